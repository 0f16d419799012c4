"""What is floor and what is solid, in a plan that is drawn with lines: `settled`.

Lines do not say what lies between them, so these rules decide. All lengths are in metres.

- An outline within the floor's outline is a hole in it.
- A closed outline of wall is solid, unless it goes round the floor or holds an exit.
- Two lines of wall that run close together are the faces of one wall.
- Any other line is a thin wall, unless it runs along the edge of the floor or of a solid.
- Where no floor is drawn, `enclosure.py` finds it. Where rooms are drawn, it finds their doorways.
- Rooms' labels, or one unknown layer, may stand in for a floor, but never reach beyond the walls.
- Lines that run close together on a layer of stairs are the steps of one stair.
"""

from typing import Any

import numpy as np
import shapely

from evaclib.io.enclosure import enclosed_floor, within_gaps
from evaclib.io.layers import is_plain_floor
from evaclib.io.shapes import (
    FLOOR,
    SEE_PICTURE,
    SOLID,
    SPECK,
    Drawing,
    Shape,
    UnusedLayer,
    geometries_of,
    is_wide,
)
from evaclib.io.text import quoted
from evaclib.scene.cracks import THICKEST_WALL, grown, union_of
from evaclib.scene.doors import REACH
from evaclib.scene.outline import SNAP, Note, PlanError, all_faults, point_text

_THIN_WALL = 0.05  # the thickness given to a wall that is drawn as one line
_DOUBLE_WALL = 0.51  # lines of wall that are closer than this have no way between them
_ROOM = 2.0  # an outline that is wider than this may be a room
_STEP = 0.45  # the deepest step of a stair
_DOORWAY = 2.5  # the widest gap between two rooms that is taken for a door
_MOSTLY = 0.9
_CRUMB = 0.02  # square metres: shrinking can leave this much where two single lines meet


def settled(exits: list[Shape], drawing: Drawing) -> tuple[list[Shape], list[Shape]]:
    """Return the polygons of the floor, the solids and the zones; and the exits."""
    solids, floors = drawing.having(SOLID), drawing.having(FLOOR)
    is_usable, enclosed = _reaches(floors, exits), []
    if solids and exits and not (is_usable and _is_surely_floor(floors, drawing)):
        trial = Drawing(drawing.layers, 1.0, doors=drawing.doors, unused=dict(drawing.unused))
        if guesses := drawing.having({"guess"}):
            trial.unused[guesses[0].name] = UnusedLayer("unknown", geometries_of(guesses))
        found, shortened = _from_walls(solids, exits, trial)
        if enclosed := [shape for shape in found if shape.is_floor]:
            exits = shortened
            if _is_much_the_same(guesses, enclosed) and _reaches(guesses, exits):
                _take("guess", "floor", drawing)
            elif not is_usable:
                drawing.notes += trial.notes
                drawing.recast(FLOOR, "label")
                return found + _zones(drawing), exits
        elif not floors and not _stand_in(exits, drawing):
            raise all_faults(trial.faults)
    if not drawing.having(FLOOR) and (stand_in := _stand_in(exits, drawing)):
        _take(*stand_in, drawing)
        return settled(exits, drawing)
    floors = _with_holes(_without_lines(drawing.having(FLOOR), drawing), drawing)
    if enclosed:
        floors = _within(enclosed, floors, drawing)
    if not (areas := [shape.geometry for shape in floors if shape.is_floor]):
        if drawing.faults:
            raise drawing.faults.pop()
        raise PlanError("there is no POLYGON of walkable floor, and no walls and exits enclose one")
    if drawing.is_cad and exits and any(shape.is_wall for shape in solids):
        doorways = _doorways(union_of(areas), solids, exits, drawing)
        floors, areas = floors + doorways, [*areas, *geometries_of(doorways)]
    if any(shape.is_outline or not shape.is_area or shape.role == "window" for shape in solids):
        solids = _on_floor(solids, areas, exits, drawing)
    return floors + solids + _zones(drawing), exits


def _names(shapes: list[Shape]) -> str:
    return "layer " + ", ".join(dict.fromkeys(quoted(shape.name) for shape in shapes))


def _reaches(shapes: list[Shape], exits: list[Shape]) -> bool:
    """Whether an exit lies on one of the polygons, or in the wall beside it."""
    areas = geometries_of(shape for shape in shapes if shape.is_area)
    return shapely.STRtree(areas).query(geometries_of(exits), "dwithin", THICKEST_WALL).size > 0


def _stand_in(exits: list[Shape], drawing: Drawing) -> tuple[str, str] | None:
    """What may serve where nothing else gives a floor: the role that it has, and its new one.

    That is rooms' outlines which fill most of the building, or the one layer of unknown meaning.
    """
    labels, guesses, solids = (drawing.having(roles) for roles in ({"label"}, {"guess"}, SOLID))
    wide = [shape for shape in guesses if is_wide(shape.geometry, _DOUBLE_WALL)]
    is_hollow = shapely.area(geometries_of(wide)).sum() < _spread(guesses) / 2
    are_walls = bool(exits) and is_hollow and not _reaches(wide, exits)
    walls = [shape for shape in solids if shape.is_wall]
    if are_walls:
        walls += guesses
    are_rooms = shapely.area(geometries_of(labels)).sum() > _spread(walls) / 2
    if are_rooms and (_reaches(labels, exits) or not (walls or guesses)):
        rims = shapely.STRtree(shapely.boundary(geometries_of(wide)))
        if rims.query(geometries_of(exits), "dwithin", THICKEST_WALL).size:
            one, other = (drawing.argument({each[0].name: "floor"}) for each in (guesses, labels))
            raise PlanError(
                f"{_names(guesses)} or {_names(labels)} may be the floor; give {one} or {other}"
            )
        return "label", "floor"
    if guesses and (not solids or _spread(guesses) > 0.3 * _spread(solids)):
        return "guess", "wall" if are_walls else "floor"
    return None


def _take(role: str, taken_for: str, drawing: Drawing) -> None:
    """Let the shapes with this role stand in for the floor or the walls, and say so."""
    shapes = drawing.having({role})
    other = drawing.argument(dict.fromkeys((shape.name for shape in shapes), "ignore"))
    text = f"{_names(shapes)} was taken for the {taken_for}; if it is not, give {other}"
    drawing.notes.append(Note(text + SEE_PICTURE, area=shapely.area(geometries_of(shapes)).sum()))
    is_bare = taken_for == "floor" and not drawing.is_cad  # one within another is then a fault
    drawing.recast({role}, "" if is_bare else taken_for)


def _is_surely_floor(floors: list[Shape], drawing: Drawing) -> bool:
    """A layer named "Floor boxes" may be something else."""
    names = {shape.layer.lower() for shape in floors} - drawing.layers.keys()
    return not drawing.is_cad or all(map(is_plain_floor, names))


def _is_much_the_same(shapes: list[Shape], others: list[Shape]) -> bool:
    area, other = (shapely.area(geometries_of(each)).sum() for each in (shapes, others))
    return bool(0.7 * other < area < 1.4 * other)


def _within(enclosed: list[Shape], floors: list[Shape], drawing: Drawing) -> list[Shape]:
    """The parts of a doubtful floor that are inside the outer walls."""
    inside = shapely.union_all([shapely.Polygon(shape.geometry.exterior) for shape in enclosed])
    result = []
    for shape in floors:
        outside = shape.geometry - inside
        if not shape.is_floor or not is_wide(outside, SNAP / 10):
            result.append(shape)
            continue
        if is_wide(outside, THICKEST_WALL):
            text = f"a part of {shape.place} is outside the walls, and is not used; if it is floor"
            drawing.advise(f"{text}, give {drawing.argument({shape.name: 'floor'})}", outside)
        parts = shapely.get_parts(shape.geometry & inside)
        result += [shape._replace(geometry=part) for part in parts if part.area]
    return result


def _zones(drawing: Drawing) -> list[Shape]:
    return _without_lines(_with_steps_joined(drawing.having({"stair", "zone"})), drawing)


def _spread(shapes: list[Shape]) -> float:
    """The area within a string that is pulled tight round the shapes."""
    return float(shapely.GeometryCollection(list(geometries_of(shapes))).convex_hull.area)


def _between(lines: np.ndarray, width: float) -> np.ndarray:
    """The areas between lines that are closer than `width`: grown until they merge, then shrunk."""
    merged = shapely.union_all(grown(lines, width / 2))
    areas = shapely.get_parts(grown(grown(merged, -(width + SNAP) / 2), SNAP / 2))
    return areas[shapely.area(areas) > _CRUMB]


def _with_steps_joined(shapes: list[Shape]) -> list[Shape]:
    """The shapes, with an area in place of the steps of each stair that has no outline."""
    for place in dict.fromkeys(each.place for each in shapes if each.role == "stair"):
        own = [each for each in shapes if each.place == place]
        outlined = shapely.union_all(
            grown(geometries_of([each for each in own if each.is_area]), SNAP)
        )
        loose = [each for each in own if not each.is_area and not outlined.covers(each.geometry)]
        flights = [own[0]._replace(geometry=area) for area in _between(geometries_of(loose), _STEP)]
        stairs = shapely.union_all([outlined, *grown(geometries_of(flights), SNAP)])
        steps = {id(each) for each in own if not each.is_area and stairs.covers(each.geometry)}
        shapes = [each for each in shapes if id(each) not in steps] + flights
    return shapes


def _doorways(floor: Any, solids: list[Shape], exits: list[Shape], drawing: Drawing) -> list[Shape]:
    """Floor for the doorways between rooms' outlines. Larger spaces without floor get a note."""
    rooms, doorways = shapely.STRtree(shapely.get_parts(floor)), []
    if len(rooms) == 1 and floor.area > 0.7 * _spread(solids):
        return []
    found, _ = _from_walls(solids, exits, Drawing({}, 1.0, doors=drawing.doors))
    enclosed = shapely.union_all(geometries_of([shape for shape in found if shape.is_floor]))
    for space in shapely.get_parts(enclosed - grown(floor, SNAP / 4)):
        is_short = space.length < 2 * (_DOORWAY + THICKEST_WALL)
        if is_wide(space, THICKEST_WALL):
            drawing.advise("a space within the walls is not drawn as floor, and is not used", space)
        elif is_short and len(rooms.query(space, "dwithin", SNAP / 2)) > 1:
            drawing.note("a gap in the wall between two rooms became a doorway", space)
            doorways.append(Shape("a doorway", grown(space, SNAP / 2) & enclosed, "floor"))
    return doorways


def _without_lines(shapes: list[Shape], drawing: Drawing) -> list[Shape]:
    """The polygons. A line that nearly goes round is a fault, and any other is left out."""
    for place, line, role, *_ in (shape for shape in shapes if not shape.is_area):
        start, end = line.coords[0], line.coords[-1]
        if role == "floor" and np.hypot(*np.subtract(start, end)) < line.length / 2:
            where = f"between {point_text(start)} and {point_text(end)}"
            drawing.fault(f"{place}: the outline is not closed {where}", line.boundary)
        else:
            drawing.note(f"a line on {place} encloses nothing and is not used", line)
            drawing.left_out.append(line)
    return [shape for shape in shapes if shape.is_area]


def _with_holes(shapes: list[Shape], drawing: Drawing) -> list[Shape]:
    """CAD has no holes: an outline within the floor is one. A hatch and its outline are one."""
    floors = [k for k, shape in enumerate(shapes) if shape.role == "floor" and drawing.is_cad]
    areas, result = geometries_of([shapes[k] for k in floors]), dict(enumerate(shapes))
    shells = np.asarray(shapely.polygons(shapely.get_exterior_ring(areas)))
    for outer, inner in shapely.STRtree(shapely.buffer(shells, -SNAP)).query(shells, "covers").T:
        shape = shapes[floors[inner]]
        if shells[inner].area >= _MOSTLY * shells[outer].area:
            is_copy = shells[inner].area > 0.999 * shells[outer].area
            if is_copy and areas[inner].interiors and not areas[outer].interiors:
                result.pop(floors[outer], None)  # or it would fill the hatch's islands
        elif shape.is_outline or areas[outer].intersects(areas[inner].representative_point()):
            text = f"an outline within the floor, on {shape.place}, became an obstacle"
            if shape.layer != shapes[floors[outer]].layer:
                text += f"; if it is none, give {drawing.argument({shape.name: 'ignore'})}"
            drawing.advise(text, shape.geometry)
            result[floors[inner]] = shape._replace(role="obstacle")
    return list(result.values())


def _hollow(solids: list[Shape], exits: list[Shape], width: float) -> set[int]:
    """Which outlines are wide enough for a room, and have an exit in them or in their wall."""
    wide = [k for k, each in enumerate(solids) if each.is_outline and is_wide(each.geometry, width)]
    rooms = shapely.buffer(geometries_of([solids[k] for k in wide]), THICKEST_WALL)
    return {wide[k] for k in shapely.STRtree(geometries_of(exits)).query(rooms, "covers")[0]}


def _on_floor(
    solids: list[Shape], floors: list[Any], exits: list[Shape], drawing: Drawing
) -> list[Shape]:
    """The solids of a plan whose floor is drawn."""
    floor, tree = union_of(floors), shapely.STRtree(floors)
    if any(shape.role == "window" for shape in solids):
        indoors = floor.buffer(-REACH)  # a window in an outer wall takes no floor
        shapely.prepare(indoors)
        solids = [s for s in solids if s.role != "window" or indoors.intersects(s.geometry)]
    hollow = {k for k in _hollow(solids, exits, _ROOM) if solids[k].is_wall}
    largest, margins = max(shapely.area(floors)), []
    for k, j in tree.query(geometries_of(solids), "intersects").T:
        shape, piece = solids[k], floors[j]
        if not shape.is_outline or shape.geometry.area < 0.5 * piece.area:
            continue
        is_room = piece.area == largest or (shape.is_wall and is_wide(piece, _ROOM))
        shell = shapely.Polygon(shape.geometry.exterior)
        if is_room and (k in hollow or (shape.geometry & piece).area > _MOSTLY * piece.area):
            hollow.add(k)  # and where the floor's outline is the wall's far side, that is wall
            for part in shapely.get_parts(piece - shell):
                if is_wide(part, SNAP) and not is_wide(part, _ROOM / 2):
                    margins.append(Shape(shape.place, part, "wall"))
    areas, lines = _areas_and_lines(solids, hollow, floor, drawing)
    return areas + margins + _thin_walls(lines, areas + margins, floor, drawing)


def _from_walls(
    solids: list[Shape], exits: list[Shape], drawing: Drawing
) -> tuple[list[Shape], list[Shape]]:
    """The floor, solids and exits of a plan whose floor is not drawn; or else faults."""
    hollow, half = _hollow(solids, exits, _ROOM / 2), _spread(solids) / 2
    hollow = {k for k in hollow if solids[k].is_wall or solids[k].geometry.area > half}
    areas, lines = _areas_and_lines(solids, hollow, None, drawing)
    walls = geometries_of(areas + lines)
    exits = within_gaps(exits, walls, drawing)
    places = ", ".join(list(dict.fromkeys(shape.place for shape in solids))[:5])
    if (floor := enclosed_floor(walls, geometries_of(exits), places, drawing)) is None:
        return [], exits
    text = "no floor is drawn, so it is what the walls and exits enclose"
    drawing.notes.append(Note(text, area=floor.area))
    floors = [Shape("the enclosed floor", part, "floor") for part in shapely.get_parts(floor)]
    return floors + _thin_walls(lines, areas, floor, drawing), exits


def _areas_and_lines(
    solids: list[Shape], hollow: set[int], floor: Any, drawing: Drawing
) -> tuple[list[Shape], list[Shape]]:
    """What is solid, with double lines filled, and all lines. Without a floor, all are walls."""
    areas = [shape for k, shape in enumerate(solids) if shape.is_area and k not in hollow]
    lines = [shape for shape in solids if not shape.is_area] + [
        solids[k]._replace(geometry=shapely.LineString(ring))
        for k in sorted(hollow)
        for ring in shapely.get_rings(solids[k].geometry)
    ]
    for shape in areas:
        may_be_room = shape.is_outline and (floor is None or shape.is_wall)
        if may_be_room and is_wide(shape.geometry, _ROOM):
            lost = shape.geometry if floor is None else shape.geometry & floor
            text = f"a closed outline on {shape.place} is solid, though it may be a room"
            text += "; if it is one, leave a gap for its door. If nothing on that layer is solid, "
            text += f"give {drawing.argument({shape.name: 'ignore'})}"
            drawing.advise(text, shape.geometry, lost.area)
    faces = geometries_of([shape for shape in lines if floor is None or shape.is_wall])
    between = _between(faces, _DOUBLE_WALL)
    if floor is not None:
        between = between[_reach_into(floor, between)]
    for wall in between:
        drawing.note("the space between two lines of wall became solid", wall)
    return areas + [Shape("a double line", wall, "wall") for wall in between], lines


def _reach_into(floor: Any, geometries: np.ndarray) -> Any:
    inside = grown(floor, -SNAP / 4)
    shapely.prepare(inside)
    return shapely.intersects(inside, geometries)


def _thin_walls(
    lines: list[Shape], areas: list[Shape], floor: Any, drawing: Drawing
) -> list[Shape]:
    """A wall for each stretch of line that is not the edge of the floor or of a solid."""
    lines = [
        each for each, on in zip(lines, _reach_into(floor, geometries_of(lines)), strict=True) if on
    ]
    if not lines:
        return []
    rings = shapely.get_rings([*shapely.get_parts(floor), *geometries_of(areas)])
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    edges = shapely.linestrings(
        np.stack([corners[:-1], corners[1:]], axis=1)[ring[:-1] == ring[1:]]
    )
    tree, walls = shapely.STRtree(edges), []
    for shape in lines:
        line = shape.geometry
        near = shapely.union_all(grown(edges[tree.query(line, "dwithin", SNAP / 2)], SNAP / 2))
        is_along = (shapely.length(_merged(line & near)) > SPECK).any()
        for part in _merged(line - near) if is_along else [line]:
            if part.length >= SPECK:
                wall = grown(part, _THIN_WALL / 2)
                drawing.note(f"a line on {shape.place} became a wall 5 cm thick", part, wall.area)
                walls.append(shape._replace(geometry=wall))
    return walls


def _merged(lines: Any) -> np.ndarray:
    return shapely.get_parts(shapely.line_merge(lines))
