"""A room from the shapes of a `Drawing`, whatever file they came from: `room_of`.

The shapes are checked and put in metres, `walls.py` settles what is floor and what is solid, and
the floor is mended and given its exits. Every fault that is found on the way goes into one error.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from evaclib.io.layers import STAIR_UP
from evaclib.io.shapes import SOLID, STOREY, Drawing, Shape
from evaclib.io.text import quoted
from evaclib.io.walls import settled
from evaclib.scene.cracks import mend_floor, union_of, valid_parts
from evaclib.scene.doors import fit_exits
from evaclib.scene.outline import SNAP, Note, PlanError, all_faults
from evaclib.scene.room import Room, Zone, area_wkt, drawn_exits

# Without `unit`, a plan beyond these is taken for a drawing in another unit.
_WIDEST_PLAN = 1000.0
_WIDEST_EXIT = 40.0
_NARROWEST_PLAN = 0.5


def in_metres(geometries: list[Any], scale: float | None) -> list[Any]:
    """Return geometries in metres, given the length of their unit."""
    return list(shapely.transform(np.array(geometries, object), lambda xy: xy * (scale or 1.0)))


def room_of(drawing: Drawing, more_exits: list[Any], wall_thickness: float) -> Room:
    """Return the room that a drawing shows, which may have no exit. The drawing ends in metres."""
    if unused := sorted(drawing.layers.keys() - drawing.labels):
        drawing.notes.append(Note(f"no shape is on the layer {', '.join(map(quoted, unused))}"))
    _check_scale(drawing)
    scaled = in_metres([shape.geometry for shape in drawing.shapes], drawing.scale)
    drawing.left_out = in_metres(drawing.left_out, drawing.scale)
    drawing.doors = in_metres(drawing.doors, drawing.scale)
    drawing.shapes = [
        shape._replace(geometry=geometry, height=shape.height * (drawing.scale or 1.0))
        for shape, geometry in zip(drawing.shapes, scaled, strict=True)
    ]
    try:
        shapes = [part for shape in drawing.shapes for part in _valid(shape, drawing)]
        exits = _exits(shapes, drawing)
        for each in drawn_exits(more_exits, shapely.GeometryCollection(scaled)):
            exits.append(Shape("", shapely.LineString(each) if isinstance(each, tuple) else each))
        shapes, exits = settled([each for each in shapes if not each.is_exit], exits, drawing)
        _check_storeys(shapes, drawing)
        shapes = _with_overlays(shapes, drawing)
        floor = _floor(shapes, drawing)
        room = _room(floor, exits, _zones(shapes, floor, drawing), wall_thickness, drawing)
    except PlanError as error:
        raise all_faults([*drawing.faults, error]) from None
    if room is None or drawing.faults:
        raise all_faults(drawing.faults)
    if drawing.is_cad and room.exits:
        _note_surprises(room, drawing)
    return room


def _note_surprises(room: Room, drawing: Drawing) -> None:
    """CAD drawings hold much that was not drawn for us, such as arrows and lines across doors."""
    floor, exits = room.polygon, [shapely.LineString(ends) for ends in room.exits]
    if inner := [
        str(k) for k, line in enumerate(exits) if not floor.boundary.dwithin(line.centroid, SNAP)
    ]:
        drawing.note_once(
            f"these exits are not in a wall, and whoever crosses one is out: {', '.join(inner)}"
        )
    parts = shapely.get_parts(floor)
    for part in np.delete(parts, shapely.STRtree(parts).query(exits, "dwithin", SNAP)[1]):
        drawing.note("a part of the floor has no way to an exit", part)


def _room(
    floor: Any, exits: list[Shape], zones: tuple[Zone, ...], wall_thickness: float, drawing: Drawing
) -> Room | None:
    """The room, or else None and a fault for each exit that does not fit."""

    def attempt(numbers: Sequence[int], zones: tuple[Zone, ...], notes: list[Note]) -> Room | None:
        def name(match: re.Match[str]) -> str:
            number = numbers[int(match[1])]
            place = exits[number].place
            return f"exit {number} ({place})" if place else f"exits[{number}]"

        try:
            drawn = drawn_exits([exits[k].geometry for k in numbers], floor)
            mended, fitted = fit_exits(floor, drawn, notes)
            return Room(wkt=mended, exits=fitted, wall_thickness=wall_thickness, zones=zones)
        except PlanError as error:
            drawing.fault(re.sub(r"exits\[(\d+)\]", name, str(error)), error.place)
            return None

    if room := attempt(range(len(exits)), zones, drawing.notes):
        return room
    attempt([k for k in range(len(exits)) if attempt([k], (), [])], zones, [])
    return None


def _valid(shape: Shape, drawing: Drawing) -> list[Shape]:
    if not shape.is_area:
        return [shape]
    parts = valid_parts(shape.geometry, shape.place, drawing.notes, drawing.faults)
    if not parts and shape.role in SOLID:  # a wall that is drawn there and back
        parts = [shapely.LineString(shape.geometry.exterior)]
    return [shape._replace(geometry=part) for part in parts]


def _check_scale(drawing: Drawing) -> None:
    for place, geometry, *_ in drawing.shapes:
        if not np.isfinite(shapely.get_coordinates(geometry)).all():
            raise ValueError(f"{place}: every coordinate must be a finite number")
    if all(shape.is_exit for shape in drawing.shapes):
        formats = "a plan must be WKT, GeoJSON or DXF"
        advice = "outline the floor, or mark the walls as walls" if drawing.shapes else formats
        raise PlanError(f"there is no POLYGON of walkable floor; {advice}")
    lines = [shape.geometry for shape in drawing.shapes if shape.is_exit and not shape.is_area]
    others = [shape.geometry for shape in drawing.shapes if shape.is_area or not shape.is_exit]
    bounds = shapely.total_bounds(others)
    extent, scale = (bounds[2:] - bounds[:2]).max(), drawing.scale or 1.0
    widths = [line.length for line in lines]
    narrowest = min(widths, default=0)
    if extent * scale < _NARROWEST_PLAN:
        cause = "degrees of longitude and latitude" if extent < _NARROWEST_PLAN else "a larger unit"
        raise ValueError(
            f"the plan is only {extent:.3g} across, so it seems to be in {cause}; "
            "export it in metres, from a GIS in a projected system such as UTM"
        )
    if drawing.scale is None and (extent > _WIDEST_PLAN or narrowest > _WIDEST_EXIT):
        small = narrowest > 400 if widths else extent > 3 * _WIDEST_PLAN
        name, guess = ("millimetres", "mm") if small else ("centimetres", "cm")
        door = f" and its narrowest exit {narrowest:g} wide" if widths else ""
        raise ValueError(
            f"the plan is {extent:g} across{door}, so it seems to be in {name}; "
            f"give unit={guess!r}, or unit='m' if it really is that large"
        )


def _check_storeys(shapes: list[Shape], drawing: Drawing) -> None:
    floors = [shape for shape in shapes if shape.is_floor]
    if not any(abs(shape.height) > 0 for shape in floors):
        return
    pieces = [shape.geometry for shape in floors]
    for one, other in shapely.STRtree(pieces).query(pieces, predicate="intersects").T:
        rise = floors[other].height - floors[one].height
        if rise >= STOREY and not pieces[one].touches(pieces[other]):
            drawing.fault(
                f"{floors[other].place} is {rise:.3g} m above {floors[one].place}; "
                "export one storey at a time",
                pieces[other],
            )


def _floor(shapes: list[Shape], drawing: Drawing) -> Any:
    floors = [shape for shape in shapes if shape.is_floor]
    solids = [shape.geometry for shape in shapes if shape.role in SOLID]
    pieces = [shape.geometry for shape in floors]
    for outer, inner in shapely.STRtree(pieces).query(pieces, predicate="covers").T:
        if floors[inner].role != "floor" and not pieces[inner].covers(pieces[outer]):
            drawing.fault(
                f"the polygon in {floors[inner].place} lies inside the one in "
                f"{floors[outer].place}, so it would vanish; if it is an obstacle, make it a hole "
                'or, in GeoJSON, give it the property "type": "obstacle"',
                pieces[inner],
            )
    floor = union_of(pieces)
    area_wkt("the room", floor)
    if (floor := mend_floor(floor, pieces, solids, drawing.notes)).is_empty:
        raise PlanError("walls and obstacles cover the whole floor; check what each layer holds")
    # One spelling for one shape, so that stored runs are found again from any format.
    return shapely.normalize(floor)


def _with_overlays(shapes: list[Shape], drawing: Drawing) -> list[Shape]:
    """Stairs and zones that lie over other floor only change its speed, and so open no wall."""
    is_zone = [shape.role == "stair" or shape.speed_factor is not None for shape in shapes]
    if not any(is_zone):
        return shapes
    level = [shape for shape, zone in zip(shapes, is_zone, strict=True) if not zone]
    floor, result = union_of([shape.geometry for shape in level if shape.is_floor]), []
    for shape, zone in zip(shapes, is_zone, strict=True):
        if zone and shape.is_floor:
            area, factor = shape.geometry, shape.speed_factor
            covered = area.intersection(floor).area / area.area
            if shape.role == "stair":
                factor = factor or (STAIR_UP if covered > 0.999 else None)
                text = f"a stair slows people to {factor} of their speed"
                advice = "a stair counts as level floor; give it a speed_factor, or use layers"
                drawing.note(text if factor else advice, area)
            role = "overlay" if factor and covered > 0.5 else "floor"
            shape = shape._replace(role=role, speed_factor=factor)
        result.append(shape)
    return result


def _zones(shapes: list[Shape], floor: Any, drawing: Drawing) -> tuple[Zone, ...]:
    zones = []
    for place, polygon, role, _, factor, _ in shapes:
        if factor is None or factor == 1 or role not in ("floor", "overlay"):
            continue
        if floor.intersection(polygon).area:
            zones.append(Zone(area=polygon, speed_factor=factor))
        else:
            drawing.note(f"a stair or zone ({place}) covers no floor, and is not used", polygon)
    return tuple(zones)


def _exits(shapes: list[Shape], drawing: Drawing) -> list[Shape]:
    """The exits in the order of the file, each once."""
    exits = [shape for shape in shapes if shape.is_exit]
    has_marked_exit = any(shape.role == "exit" for shape in exits)
    for place, line, role, *_ in exits:
        if role and "exit" not in role and has_marked_exit:
            drawing.fault(
                f"{place}: this line is marked {quoted(role)}, but every line counts as an exit; "
                "remove it, or mark it as an exit like the others",
                line,
            )
        elif role and "exit" not in role:
            drawing.note_once(f"each line that is marked {quoted(role)} counts as an exit")
    drawn = np.array([shape.geometry for shape in exits], object)
    first, second = shapely.STRtree(drawn).query(drawn, "dwithin", SNAP)
    first, second = first[first < second], second[first < second]
    repeats = set(second[shapely.hausdorff_distance(drawn[first], drawn[second]) <= SNAP])
    for index in sorted(repeats):
        drawing.note(f"an exit on {exits[index].place} is drawn twice", drawn[index], area=0)
    return [shape for index, shape in enumerate(exits) if index not in repeats]
