"""What may surprise someone who drew a plan, with the layer that caused it and the way to mend it.

`building.py` calls these once it has a floor. They add notes and faults, and never change the room.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import shapely

from evaclib.io.shapes import (
    DESCRIPTIVE,
    FLOOR,
    ROLE_CHOICES,
    SEE_PICTURE,
    SOLID,
    SPECK,
    Drawing,
    Role,
    Shape,
    geometries_of,
    is_wide,
    lines_of,
)
from evaclib.io.text import quoted
from evaclib.scene.cracks import THICKEST_WALL, grown
from evaclib.scene.doors import REACH, wall_faces
from evaclib.scene.outline import SNAP, UrgentNote, place_of, point_text
from evaclib.scene.room import Room

BODY = 0.3  # metres: nobody passes a narrower gap
_LOST_WIDTH = 0.1  # metres: an exit that loses less to an obstacle gets no note
_WALKWAY = 1.0  # metres: a narrower part of a zone beyond the floor is a wall or a pillar


def report_unused(floor: Any, drawing: Drawing) -> None:
    """Tell of the labels, and of the shapes that are not understood. There may be no floor."""
    unknown = defaultdict(list)
    is_floorless = floor is None and not drawing.having({*FLOOR, *SOLID})
    for shape in drawing.shapes:
        if shape.role == "unknown":
            unknown[shape.name].append(shape.geometry)
        elif shape.role == "label":
            drawing.note_once(f"layer {quoted(shape.name)} only describes the floor, and adds none")
            if floor is not None and shape.is_area:
                report_beyond_floor(shape, floor, drawing)
        elif shape.role in DESCRIPTIVE and is_floorless:
            drawing.note_once(f"a {shape.role} adds no floor; {_as_floor(shape, drawing)}")
    if unknown and not drawing.is_cad:  # unlike CAD, such a file holds only what is meant to count
        _refuse_unknown(unknown, drawing)
    elif floor is not None:
        for name in unknown:
            drawing.note_once(f"layer {quoted(name)} is not used")
        for name, layer in drawing.unused.items():
            if layer.role == "unknown":
                unknown[name] = list(layer.geometries)
        indoors = grown(floor, -SPECK)
        shapely.prepare(indoors)
        for name, geometries in unknown.items():
            _note_unknown(name, geometries, indoors, drawing)


def _refuse_unknown(unknown: dict[str, list[Any]], drawing: Drawing) -> None:
    floor = shapely.union_all(geometries_of(drawing.having(FLOOR)))
    roles = {}
    for name, geometries in unknown.items():
        area = shapely.area(geometries).sum()
        on_floor = shapely.area(shapely.intersection(geometries, floor)).sum()
        if not area:
            roles[name] = "wall"
        else:
            roles[name] = "obstacle" if on_floor > area / 2 else "floor"
    shapes = drawing.having({"unknown"})
    first = {shape.name: shape.place for shape in reversed(shapes)}
    listed = ", ".join(f"{quoted(name)} ({first[name]})" for name in unknown)
    drawing.fault(
        f"it is not known what kind of shape is meant by {listed}. Say what each is, as in "
        f"{drawing.argument(roles)}. {ROLE_CHOICES}",
        shapely.GeometryCollection(list(geometries_of(shapes))),
    )
    drawing.faults.insert(0, drawing.faults.pop())  # other faults often follow from it


def _note_unknown(name: str, geometries: list[Any], indoors: Any, drawing: Drawing) -> None:
    lines = np.array(lines_of(geometries), object)
    lines = lines[shapely.intersects(indoors, lines)]
    if not len(lines):
        return
    closed = lines[shapely.is_closed(lines)]
    area = shapely.area(shapely.convex_hull(closed)).sum() + SPECK * shapely.length(lines).sum()
    drawing.advise(
        f"layer {quoted(name)} is not understood, so people walk through what it shows; "
        f"if that is solid, give {drawing.argument({name: 'obstacle'})}",
        lines[shapely.length(lines).argmax()],
        min(area, indoors.area),
    )


def report_beyond_floor(shape: Shape, floor: Any, drawing: Drawing) -> None:
    """Note a stair, a zone or a label that reaches where nobody can walk."""
    beyond = shape.geometry - floor
    if beyond.area > 0.999 * shape.geometry.area:
        problem = "covers no floor, and is not used"
    elif is_wide(beyond, _WALKWAY + SNAP):
        problem = "reaches beyond the floor, where nobody can walk"
    else:
        return
    text = f"a {shape.role} ({shape.place}) {problem}; {_as_floor(shape, drawing)}"
    drawing.advise(text, beyond)


def _as_floor(shape: Shape, drawing: Drawing) -> str:
    role: Role = ("floor", shape.speed_factor) if shape.speed_factor else "floor"
    return f"if it is floor, give {drawing.argument({shape.name: role})}"


def _as_open(names: list[str], drawing: Drawing) -> str:
    return f"if that is not solid, give {drawing.argument(dict.fromkeys(names, 'ignore'))}"


def _layers(names: list[str]) -> str:
    return "layer " + " and ".join(map(quoted, names))


def sides_of(shape: Shape, floor: Any) -> list[tuple[np.ndarray, Any]]:
    """Return the face and the floor on each side of an exit within a wall, larger side first."""
    line = shape.geometry
    if shape.is_area or floor.intersects(line.centroid):
        return []
    faces = wall_faces(shapely.get_coordinates(line)[[0, -1]], floor)
    if len(faces) != 2:
        return []
    parts = shapely.get_parts(floor)
    sides = [
        (face, parts[shapely.distance(parts, shapely.Point(face.mean(axis=0))).argmin()])
        for face in faces
    ]
    return sorted(sides, key=lambda side: -side[1].area)


def misfit(shape: Shape, name: str, problem: str, floor: Any, drawing: Drawing) -> str:
    """Return why an exit does not fit the floor. `problem` is what the room itself said."""
    line = shape.geometry
    if blocking := _obstacles_at(line, floor, SNAP, drawing):
        names = list(dict.fromkeys(each.name for each in blocking))
        where = point_text(place_of(line))
        return f"{_layers(names)} stands in {name} at {where}; {_as_open(names, drawing)}"
    if sides := sides_of(shape, floor):
        answers = [
            f"for the side with {part.area:,.1f} m² of floor, give "
            f"exits=[[{point_text(face[0])}, {point_text(face[1])}]]"
            for face, part in sides
        ]
        return (
            f"{name} lies in a wall that has floor on both sides. From which side do people "
            f"leave? Beside any other exits, {'; '.join(answers)}"
        )
    if not floor.dwithin(line, REACH):
        for other in drawing.having(DESCRIPTIVE):
            if other.is_area and other.geometry.dwithin(line, REACH):
                beside = f"it is beside a {other.role} ({other.place}), which adds no floor"
                return f"{problem}; {beside}; {_as_floor(other, drawing)}"
    if shape.layer and any(other.layer != shape.layer for other in drawing.having({"exit"})):
        return f"{problem}; if it is no exit, give {drawing.argument({shape.layer: 'ignore'})}"
    return problem


def _obstacles_at(line: Any, floor: Any, distance: float, drawing: Drawing) -> list[Shape]:
    """The solids other than walls that are this near to an exit, apart from its two posts."""
    middle = line
    if isinstance(line, shapely.LineString):
        middle = shapely.LineString(line.interpolate([0.1, 0.9], normalized=True))
    solids = [shape for shape in drawing.having(SOLID) if not shape.is_wall]
    areas = geometries_of(solids)
    is_near = shapely.dwithin(areas, middle, distance) & (shapely.area(areas) < floor.area / 2)
    return [solids[index] for index in np.flatnonzero(is_near)]


def report_exits(room: Room, drawn: list[Shape], drawing: Drawing) -> None:
    """Note each exit that is blocked or narrowed, and refuse a plan whose exits are all blocked."""
    floor, inner, blocked = room.polygon, [], []
    for number, (ends, shape) in enumerate(zip(room.exits, drawn, strict=True)):
        line = shapely.LineString(ends)
        if not floor.boundary.dwithin(line.centroid, SNAP):
            inner.append(str(number))
        as_drawn = line if shape.is_area else shape.geometry
        obstacles = _obstacles_at(as_drawn, floor, BODY, drawing)
        free, is_passable = _free_width(line, as_drawn, floor, obstacles)
        is_narrowed = obstacles and free < as_drawn.length - _LOST_WIDTH
        if line.length < BODY or (is_passable and not is_narrowed):
            continue
        text = f"exit {number} has only {free:.2f} m free of its {as_drawn.length:.2f} m"
        if not is_passable:
            text += ", so nobody can pass"
            drawing.blocked.append(line)
        if names := list(dict.fromkeys(each.name for each in obstacles)):
            text += f": {_layers(names)} stands in it; {_as_open(names, drawing)}"
        note = UrgentNote(text + SEE_PICTURE, place_of(line))
        drawing.notes.append(note)
        if not is_passable:
            blocked.append((note, line))
    if len(blocked) == len(room.exits):
        for note, line in blocked:
            drawing.notes.remove(note)
            drawing.fault(str(note).removesuffix(SEE_PICTURE), line)
    if inner and drawing.is_cad:  # CAD holds much that was not drawn for us, such as arrows
        drawing.note_once(
            f"these exits are not in a wall, and whoever crosses one is out: {', '.join(inner)}"
        )


def _free_width(line: Any, as_drawn: Any, floor: Any, obstacles: list[Shape]) -> tuple[float, bool]:
    """How many metres of an exit are free, and whether a body can get through it."""
    nearby = floor & line.buffer(4 * BODY)
    free = line if nearby.boundary.buffer(SNAP).covers(line) else line & nearby
    widths = shapely.length(shapely.get_parts(free))
    covered = as_drawn & shapely.union_all(grown(geometries_of(obstacles), SNAP / 100))
    width = min(widths.sum(), as_drawn.length - covered.length)
    if min(width, widths.max(initial=0)) < BODY - 1e-6:
        return width, False
    # Where the middle of a body can be. It must come up to the exit, and not only to its ends.
    reach = nearby.buffer(SNAP / 2 - BODY / 2)
    if not reach.intersects(line.buffer(BODY / 2 + SNAP, cap_style="flat")):
        return 0.0, False
    return width, True


def report_sealed(room: Room, drawing: Drawing) -> None:
    """Note each part of the floor that has no exit, and the layer that shuts the way."""
    parts = shapely.get_parts(room.polygon)
    exits = [shapely.LineString(ends) for ends in room.exits]
    usable = [line for line in exits if line not in drawing.blocked] or exits
    with_exit = np.unique(shapely.STRtree(parts).query(usable, "dwithin", SNAP)[1])
    solids = drawing.having(SOLID)
    tree = shapely.STRtree(geometries_of(solids))
    for part in np.delete(parts, with_exit):
        drawing.sealed.append(part)
        text = "a part of the floor has no way to an exit"
        if not is_wide(part, 2 * BODY):
            drawing.note(text, part)
            continue
        around = [solids[index] for index in sorted(tree.query(part, "dwithin", THICKEST_WALL))]
        if name := _shutting_layer(part, parts[with_exit], around):
            text += f": {_layers([name])} shuts it. Draw a doorway, or {_as_open([name], drawing)}"
        elif names := list(dict.fromkeys(shape.name for shape in around)):
            text += f"; draw a doorway through {_layers(names[:5])}"
        else:
            text += "; draw a doorway as a piece of floor"
        drawing.advise(text, part)


def _shutting_layer(part: Any, open_parts: np.ndarray, around: list[Shape]) -> str | None:
    """The least layer without which a sealed part would join floor that has an exit."""
    window = part.buffer(THICKEST_WALL + BODY)
    beyond = shapely.union_all(shapely.intersection(open_parts, window))
    lines = {}
    for name in dict.fromkeys(shape.name for shape in around):
        own = geometries_of(shape for shape in around if shape.name == name)
        lines[name] = shapely.MultiLineString(lines_of(own)) & window
    bands = {name: each.buffer(BODY / 2, quad_segs=2) for name, each in lines.items()}
    for name in sorted(lines, key=lambda name: lines[name].length):
        freed = shapely.union_all([part, beyond, lines[name].buffer(THICKEST_WALL / 2)])
        freed -= shapely.union_all([band for other, band in bands.items() if other != name])
        for space in shapely.get_parts(freed):
            if (space & part).area > SNAP and (space & beyond).area > SNAP:
                return name
    return None
