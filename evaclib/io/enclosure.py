"""The floor that walls and exits enclose, or the gaps that leave it open. `walls.py` calls this.

The walls and exits are thickened a little, which closes the slips of a hand drawing. Each space
that is then cut off from the outside is a room, and gets back what the thickening took from it.
Walls and exits are arrays of Shapely lines and polygons, and all lengths are in metres.
"""

from typing import Any

import numpy as np
import shapely

from evaclib.io.shapes import Drawing, Shape, is_wide, lines_of
from evaclib.io.text import quoted
from evaclib.scene.cracks import THICKEST_WALL, grown
from evaclib.scene.doors import REACH
from evaclib.scene.outline import SNAP, place_of, point_text

_SLIP = 0.026  # half of the widest gap that is closed
_SEAM = 1e-4  # two rooms with only a line between them overlap by this, and so join
_WIDEST_GAPS = (4.0, 16.0)  # gaps are looked for up to the first width, and then up to the second


def within_gaps(exits: list[Shape], walls: np.ndarray, drawing: Drawing) -> list[Shape]:
    """Return the exits, each no wider than the gap in the wall that it is drawn across."""
    tree, result = shapely.STRtree(walls), []
    for shape in exits:
        line = shape.geometry
        free = shapely.get_parts(line - grown(_near(tree, line, 2 * SNAP), SNAP))
        ways = [line & grown(part, SNAP) for part in free if part.length > REACH]
        if shape.is_area or not ways or shapely.length(ways).sum() > line.length - SNAP:
            ways = [line]
        else:
            drawing.note("an exit was shortened to the gap in its wall", line)
        result += [shape._replace(geometry=way) for way in ways]
    return result


def enclosed_floor(walls: np.ndarray, exits: np.ndarray, places: str, drawing: Drawing) -> Any:
    """Return the floor; or None, with a fault for each gap in the walls on these `places`."""
    # Other doors count as shut. The rooms on both sides of an inner door are joined again below.
    doors = np.array(drawing.doors, object)
    doors = np.delete(doors, _beside(shapely.centroid(doors), exits))
    drawn = [*walls, *_seals(walls, [*exits, *doors])]
    barrier = shapely.union_all(grown(drawn, _SLIP))
    spaces = shapely.get_parts(_filled(barrier) - barrier)
    rooms = spaces[is_wide(spaces, THICKEST_WALL - 2 * _SLIP)]  # the others are within walls
    floor = grown(shapely.union_all(grown(rooms, _SLIP + _SEAM)), -_SEAM)
    floor = shapely.transform(floor.simplify(_SEAM / 100), lambda xy: xy.round(9))
    # An exit that is an area may reach far out of its door; a line has its room at its middle.
    spots = np.where(shapely.area(exits) > 0, exits, shapely.centroid(exits))
    if len(open_exits := np.delete(exits, _beside(spots, rooms))):
        _report_gaps(barrier, open_exits, places, drawing)
        return None
    outside = shapely.get_parts(_wrapped(barrier, _WIDEST_GAPS[0]) - _filled(barrier))
    outside = outside[is_wide(outside, 2 * THICKEST_WALL)]
    if shapely.area(outside).sum() > floor.area:  # most of the building is lost
        _report_gaps(barrier, shapely.point_on_surface(outside), places, drawing)
        return None
    for door in doors[shapely.dwithin(floor.boundary, shapely.centroid(doors), SNAP)]:
        drawing.note("a door to the outside is not marked as an exit, and stays shut", door)
    undrawn = floor.boundary - shapely.union_all(grown(drawn, 5 * _SEAM))
    for gap in shapely.get_parts(shapely.line_merge(undrawn)):
        drawing.note("a small gap between two walls was closed", gap)
    for space in outside:
        text = "a space between walls is open to the outside, and is not floor"
        drawing.advise(text + _closing_layers(_gaps(space.boundary, barrier), drawing), space)
    return floor


def _beside(shapes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The indices of the shapes that have at most a wall between them and one of the others."""
    return shapely.STRtree(others).query(shapes, "dwithin", THICKEST_WALL)[0]


def _report_gaps(barrier: Any, open_exits: np.ndarray, places: str, drawing: Drawing) -> None:
    """Add a fault for each gap through which the space beside these exits reaches the outside.

    The gaps are where a wrapping round the building touches that space.
    """
    subject = f"no floor is drawn, and the walls ({places})"
    for width in (*_WIDEST_GAPS, None):
        wrapped = _wrapped(barrier, width) if width else barrier.convex_hull
        spaces = shapely.get_parts(grown(wrapped, -_SLIP) - barrier)
        spaces = spaces[is_wide(spaces, THICKEST_WALL)]
        near, space = shapely.STRtree(spaces).query(open_exits, "dwithin", THICKEST_WALL)
        if len(set(near)) == len(open_exits):
            break
    rims = shapely.union_all(shapely.boundary(spaces[np.unique(space)]))
    gaps = _gaps(rims, barrier)
    advice = _closing_layers(gaps, drawing)
    for gap in gaps:
        size = np.hypot(*np.subtract(gap.coords[0], gap.coords[-1])) + 2 * _SLIP
        drawing.fault(
            f"{subject} leave a gap of {size:.2f} m at {point_text(place_of(gap))}; close it, or "
            f"draw an exit across it{advice}",
            gap,
        )
        advice = ""  # it covers all the gaps
    for lone in np.delete(open_exits, near) if drawing.faults else open_exits:
        where = point_text(place_of(lone))
        drawing.fault(f"{subject} enclose no room beside the exit at {where}", lone)


def _gaps(rims: Any, barrier: Any) -> np.ndarray:
    return shapely.get_parts(shapely.line_merge(rims - grown(barrier, 5 * _SEAM)))


def _closing_layers(gaps: np.ndarray, drawing: Drawing) -> str:
    """Advice that names the layers which are not used, but have lines across these gaps."""
    closing = {}
    # A layer that is known to hold something else, such as a grid, is the less likely cause.
    for name, layer in sorted(drawing.unused.items(), key=lambda item: item[1].role == "ignore"):
        if not len(gaps):
            break
        tree = shapely.STRtree(lines_of(layer.geometries))
        rests = [gap - _near(tree, gap, THICKEST_WALL).buffer(REACH) for gap in gaps]
        is_closed = shapely.length(rests) < 0.1 * shapely.length(gaps)
        if is_closed.any():
            closing[name], gaps = "wall", gaps[~is_closed]
    if not closing:
        return ""
    return (
        f". The unused layer {', '.join(map(quoted, closing))} would close the walls; "
        f"if it holds walls, windows or shut doors, give {drawing.argument(closing)}"
    )


def _near(tree: shapely.STRtree, shape: Any, distance: float) -> Any:
    """The parts of the walls that are within about this distance of a shape."""
    around = shape.buffer(distance)
    return shapely.union_all(shapely.intersection(tree.geometries[tree.query(around)], around))


def _seals(walls: np.ndarray, exits: list[Any]) -> list[Any]:
    """Lines that shut each exit's doorway, though the exit may stop short of the door posts."""
    tree, seals = shapely.STRtree(walls), []
    for drawn in exits:
        if drawn.area:
            near = _near(tree, drawn, REACH)
            posts = sorted(shapely.get_parts(near.buffer(_SLIP)), key=drawn.distance)
            seals += [shapely.shortest_line(near & posts[0], near & each) for each in posts[1:2]]
        else:
            links = [
                shapely.shortest_line(end, _near(tree, end, REACH)) for end in drawn.boundary.geoms
            ]
            seals += [drawn, *(link for link in links if link and link.length > _SLIP)]
    return seals


def _wrapped(barrier: Any, width: float) -> Any:
    """The building with its gaps closed: grown by half their width, filled, and shrunk again."""
    shells = shapely.get_parts(_filled(barrier))
    return grown(_filled(shapely.union_all(grown(shells, width / 2))), -width / 2)


def _filled(area: Any) -> Any:
    return shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(area))))
