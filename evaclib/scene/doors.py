"""Exits as they are drawn, made into the doors and finish lines that were meant."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from evaclib.scene.cracks import HAIRLINE, THICKEST_WALL
from evaclib.scene.outline import (
    SNAP,
    Note,
    PlanError,
    beside_edges,
    door_span,
    edges_of,
    midlines,
    place_of,
)

REACH = 0.3  # metres, a large body's radius: nobody can cross a line that is nearer to a wall
_DEEPEST_DOOR = 1.0  # metres: a polygon that reaches further into the room is a place, not a door


def fit_exits(floor: Any, exits: Sequence[Any], notes: list[Note]) -> tuple[Any, tuple[Any, ...]]:
    """Return the floor and each exit's two ends, given ends or polygons; add to `notes`.

    An exit along a wall and within `REACH` of it is put on that wall, and a wall that bends a
    little within a door is straightened. Doors and finish lines that need neither stay as they are.
    """
    edges, fitted = edges_of(floor), []
    for index, drawn in enumerate(exits):
        is_area = isinstance(drawn, shapely.Polygon)
        ends = _line_of(f"exits[{index}]", drawn, floor, edges) if is_area else drawn
        change = ""
        if not door_span(ends, edges):
            door = _on_one_wall(ends, floor, edges, overshoot=SNAP)
            if door is None and (straightened := _on_bent_wall(ends, floor)):
                floor, door = straightened
                edges = edges_of(floor)
            if door is None:
                door = _on_one_wall(ends, floor, edges, overshoot=REACH)
            if door is not None:
                moved = shapely.LineString(ends).hausdorff_distance(shapely.LineString(door))
                change, ends = f"was {100 * moved:.0f} cm off a straight wall", door
        if is_area or change:
            line = shapely.LineString(ends)
            kind = "door" if door_span(ends, edges) else "finish line"
            text = f"exit {index} {'is an area' if is_area else change}, and became a {kind}"
            notes.append(Note(f"{text} {line.length:.2f} m wide", place_of(line)))
        fitted.append(ends)
    _join_leaves(fitted, edges, notes)
    return floor, tuple(fitted)


def _on_one_wall(ends: Any, floor: Any, edges: np.ndarray, overshoot: float) -> np.ndarray | None:
    """The stretch of the nearest wall that a line runs along, unless floor lies behind that."""
    door = _along_wall(ends, edges, overshoot)
    if door is None or _is_inner_door(ends, door, floor):
        return None
    return door


def wall_faces(ends: Any, floor: Any) -> list[np.ndarray]:
    """Return the doors that a line within a wall could mean: one for each side that has floor."""
    edges, middle = edges_of(floor), np.mean(ends, axis=0)
    is_facing = beside_edges([middle, middle], edges)[1][:, 0] < 0
    heading = (edges[:, 1] - edges[:, 0]) @ np.subtract(ends[1], ends[0])
    faces = [
        _along_wall(ends, edges[is_facing & is_on_side], REACH, reach=THICKEST_WALL)
        for is_on_side in (heading > 0, heading < 0)
    ]
    return [face for face in faces if face is not None]


def _along_wall(
    ends: Any, edges: np.ndarray, overshoot: float, reach: float = REACH
) -> np.ndarray | None:
    """The stretch of the nearest wall that a line runs along, if there is one."""
    position, side, length = beside_edges(ends, edges)
    within, width = position.clip(0, length), np.hypot(*np.ptp(ends, axis=0))
    distance = abs(side).max(axis=1)
    fits = (distance <= reach + 1e-9) & (abs(position - within).max(axis=1) <= overshoot)
    fits &= (np.ptp(position, axis=1) > 0.95 * width) & (np.ptp(within, axis=1) > 0.7 * width)
    if not fits.any():
        return None
    edge = np.where(fits, distance, np.inf).argmin()
    start, along = edges[edge, 0], (edges[edge, 1] - edges[edge, 0]) / length[edge]
    return start + np.outer(within[edge], along)


def _is_inner_door(ends: Any, door: np.ndarray, floor: Any) -> bool:
    """Whether a line lies in a wall between two rooms. Taken for an exit, it would empty one."""
    middle, sill = np.mean(ends, axis=0), door.mean(axis=0)
    depth = np.hypot(*(middle - sill))
    if depth <= SNAP or shapely.intersects_xy(floor, *middle):
        return False
    behind = sill + (middle - sill) * THICKEST_WALL / depth
    return bool(floor.intersects(shapely.LineString([middle, behind])))


def _on_bent_wall(ends: Any, floor: Any) -> tuple[Any, np.ndarray] | None:
    """The floor with the wall along a line made straight, and the door in it."""
    spots, parts = shapely.points(ends), list(shapely.get_parts(floor))
    rings, owner = shapely.get_rings(parts, return_index=True)
    misses = shapely.distance(rings[:, None], spots).max(axis=1)
    nearest = int(misses.argmin())
    if misses[nearest] > REACH:
        return None
    ring = rings[nearest]
    low, high = shapely.line_locate_point(ring, spots)
    if (high - low) % ring.length > ring.length / 2:
        low, high = high, low
    stretch = (high - low) % ring.length
    door = shapely.get_coordinates(shapely.line_interpolate_point(ring, [low, high]))
    chord, drawn = door[1] - door[0], np.subtract(ends[1], ends[0])
    if abs(chord @ drawn) < 0.9 * (drawn @ drawn) or stretch > 1.02 * np.hypot(*chord) + 0.01:
        return None
    corners = shapely.get_coordinates(ring)
    after_door = (np.hypot(*np.diff(corners, axis=0).T).cumsum() - high) % ring.length
    order = after_door.argsort()
    kept = (after_door[order] > 1e-6) & (after_door[order] < ring.length - stretch - 1e-6)
    rings[nearest] = shapely.LinearRing([*door, *corners[1:][order][kept]])
    shell, *holes = rings[owner == owner[nearest]]
    parts[owner[nearest]] = shapely.Polygon(shell, holes)
    straightened = shapely.MultiPolygon(parts) if len(parts) > 1 else parts[0]
    if not straightened.is_valid or _is_inner_door(ends, door, floor):
        return None
    return straightened, door


def _line_of(name: str, area: shapely.Polygon, floor: Any, edges: np.ndarray) -> Any:
    """An exit drawn as an area: its side against a wall, or else a line through its middle."""
    if not area.is_valid or not area.area > 0.9 * area.convex_hull.area:
        raise PlanError(f"{name} must be a line or a convex polygon, such as a rectangle", area)
    if (distance := floor.distance(area)) > REACH:
        raise PlanError(f"{name} is off the plan, {distance:.3g} m from its edge", area)
    inside = area.intersection(floor)
    is_indoors = not inside.buffer(-SNAP).is_empty
    long, short = midlines(inside if is_indoors else area)

    def walls_beside(line: np.ndarray, across: np.ndarray) -> list[np.ndarray]:
        sides = [line + end - across.mean(axis=0) for end in across]
        sides.sort(key=lambda side: floor.boundary.distance(shapely.Point(side.mean(axis=0))))
        return [
            side
            for side in sides
            if _on_one_wall(side, floor, edges, REACH) is not None or _on_bent_wall(side, floor)
        ]

    axes = [(long, short, walls_beside(long, short)), (short, long, walls_beside(short, long))]
    for line, across, walls in axes:
        depth = np.hypot(*np.ptp(across, axis=0))
        # Both sides of a flat area are near one wall; those of a deeper one are near two.
        if len(walls) == 1 or (walls and (depth <= REACH + SNAP or not is_indoors)):
            is_door = depth <= _DEEPEST_DOOR + SNAP or area.area > 1.05 * inside.area
            return walls[0] if is_door else line
    spans_passage = len(axes[0][2]) == 2
    return short if spans_passage else long


def _join_leaves(exits: list[Any], edges: np.ndarray, notes: list[Note]) -> None:
    """Let doors that all but touch do so, or a post would stand between them."""
    spans = sorted((span, k) for k, ends in enumerate(exits) if (span := door_span(ends, edges)))
    for ((edge, low, high), first), ((other, next_low, next_high), second) in pairwise(spans):
        if edge == other and 1e-7 < abs(next_low - high) < HAIRLINE:
            start, end = edges[edge]
            along = (end - start) / np.hypot(*(end - start))
            exits[first] = start + np.outer([low, next_low], along)
            exits[second] = start + np.outer([next_low, next_high], along)
            x, y = exits[second][0].tolist()
            notes.append(Note(f"exits {first} and {second} were made to touch", (x, y)))
