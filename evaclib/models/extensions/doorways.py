"""A limit on the flow through every narrowing of a plan, as in a hand calculation.

This is the rule behind `door_flow`, which `SocialForce.design()` uses. A doorway is any line from
wall to wall at which the floor narrows. The extended steering calls `take_turns`, which slows those
who approach one so that they pass it one by one, a fixed time (the headway) apart.
"""

import functools
from typing import NamedTuple

import numpy as np
import shapely

from evaclib.core.compiled import inline, subroutine
from evaclib.models.extensions.zones import speed_factor, zones_of
from evaclib.models.forces.arrays import World
from evaclib.models.forces.motion import now
from evaclib.models.forces.states import WAITING
from evaclib.models.space.walls import Walls, crossing, indexed, local, nearby, sees, walls_of
from evaclib.scene.room import SNAP, Room, edges_of

_WIDEST = 10.0  # metres: a wider gap between walls is open floor
_FREE = 0.49  # of a gap's width: the least distance from its middle to any wall
_APPROACH = 1.5  # metres before a doorway at which people start to wait their turn
_BESIDE = 0.3  # metres by which a heading may miss a doorway, as when rounding its post
_SLIMMEST = 0.15  # metres: the radius to which a body may shrink before a doorway
_CATCH_UP = 0.5  # seconds of unused capacity that can be made up for
_CORRIDOR = 2.0  # metres: a passage that keeps its width for this long is a corridor, not a door
_PACE = 0.25  # metres between the places at which a passage is tried for that


class Doorways(NamedTuple):
    """Lines across the narrowings, and whose turn it is at each.

    Those who approach doorway d are a chain of entries: `last[d]`, then `earlier[entry]`, to -1.
    """

    lines: Walls
    headway: np.ndarray  # seconds from one person to the next
    due: np.ndarray  # the time at which the next person may pass
    was_at: np.ndarray  # each person's (x, y) at the last update
    last: np.ndarray
    earlier: np.ndarray
    person: np.ndarray  # by entry
    distance: np.ndarray  # by entry, in metres


class DoorLimit(NamedTuple):
    """The fields of the model that limit the flow; see `SocialForce`."""

    door_flow: float
    boundary_layer: float
    corridor_boundary_layer: float


@functools.lru_cache(maxsize=16)
def capacities(room: Room, limit: DoorLimit) -> tuple[np.ndarray, np.ndarray]:
    """Return the people a second that pass each exit, and each doorway, on level floor."""

    def capacity(lines: np.ndarray) -> np.ndarray:
        in_corridor = limit.corridor_boundary_layer * _in_corridor(room, _ends(lines))
        width, layer = lines["length"], np.maximum(limit.boundary_layer, in_corridor)
        return limit.door_flow * np.maximum(width - 2 * layer, width / 2)  # at least half counts

    return capacity(walls_of(room).exits), capacity(doorway_lines(room)[0].segments)


def doorways_in(room: Room, world: World, limit: DoorLimit) -> Doorways:
    """Return the doorways of one run; none if the limit's `door_flow` is 0."""
    lines, headway, entries = world.walls, np.empty(0), 0
    if limit.door_flow:
        lines, factors = doorway_lines(room)
        headway = 1 / (factors * capacities(room, limit)[1])
        entries = len(world.people) * int(np.diff(lines.first).max())
    return Doorways(
        lines=lines,
        headway=headway,
        due=np.zeros(len(headway)),
        was_at=np.column_stack([world.people["x"], world.people["y"]]),
        last=np.empty(len(headway), np.int64),
        earlier=np.empty(entries, np.int64),
        person=np.empty(entries, np.int64),
        distance=np.empty(entries),
    )


@functools.lru_cache(maxsize=16)
def doorway_lines(room: Room) -> tuple[Walls, np.ndarray]:
    """Return the doorways, and the factor by which a zone on either side lowers their flow."""
    ends, zones = narrowings(room), zones_of(room)
    middles, along = ends.mean(axis=1), ends[:, 1] - ends[:, 0]
    across = along[:, ::-1] * (SNAP, -SNAP) / np.sqrt((along**2).sum(axis=1, keepdims=True))
    factors = [
        min(1.0, speed_factor(zones, *middle + step), speed_factor(zones, *middle - step))
        for middle, step in zip(middles, across, strict=True)
    ]
    return indexed(ends, room, _APPROACH + _BESIDE), np.array(factors, float)


def narrowings(room: Room, *, only_corridors: bool = False) -> np.ndarray:
    """Return lines from wall to wall, as (line, start or end, x or y), in metres.

    They are the exits, the ends of zones, and the shortest lines from a jutting corner to the wall
    that faces it. So they include inner doors, the mouths of corridors and gaps in furniture.
    With `only_corridors`, they are only those in a passage that keeps their width for 2 m or
    more, and that is no stair.
    """
    floor, drawn = room.polygon, [_ends(walls_of(room).exits)]
    for zone in room.zones:
        edges = edges_of(shapely.MultiPolygon(_polygons(zone.polygon & floor)))
        middles = shapely.points(edges.mean(axis=1))
        drawn.append(edges[~shapely.dwithin(floor.boundary, middles, 0.15)])
    lines = np.concatenate(drawn)
    wall_to_wall = np.all(shapely.dwithin(floor.boundary, shapely.points(lines), 0.15), axis=1)
    lines = np.concatenate([lines[wall_to_wall], _gaps(floor.simplify(0.005))])
    return lines[_in_corridor(room, lines)] if only_corridors else lines


def _ends(segments: np.ndarray) -> np.ndarray:
    starts = np.column_stack([segments["x"], segments["y"]])
    along = np.column_stack([segments["along_x"], segments["along_y"]])
    return np.stack([starts, starts + along * segments["length"][:, None]], axis=1)


def _in_corridor(room: Room, lines: np.ndarray) -> np.ndarray:
    """Mark the lines that still reach from wall to wall when they are moved along their passage.

    They are tried further than a corridor's length each way, since side doors break its walls.
    """
    floor, walls = room.polygon, room.polygon.boundary
    shapely.prepare(walls)
    along = lines[:, 1] - lines[:, 0]
    width = np.sqrt((along**2).sum(axis=1))
    forward = along[:, ::-1] * (1, -1) / width[:, None]
    paces = round(2 * _CORRIDOR / _PACE)
    shifts = _PACE * (np.arange(-paces, paces) + 0.5)
    moved = lines[:, None] + shifts[:, None, None] * forward[:, None, None]  # line, shift, end
    fits = np.all(shapely.dwithin(walls, shapely.points(moved), 0.02), axis=2)
    fits &= shapely.contains_xy(floor, *np.moveaxis(moved.mean(axis=2), -1, 0))
    stairs = shapely.union_all([zone.polygon for zone in room.zones if zone.speed_factor < 1])
    on_stairs = shapely.dwithin(stairs, shapely.points(lines.mean(axis=1)), SNAP)
    return (fits.sum(axis=1) * _PACE >= _CORRIDOR) & (width <= _WIDEST) & ~on_stairs


def _polygons(shape: shapely.Geometry) -> list[shapely.Polygon]:
    return [part for part in shapely.get_parts(shape) if part.area > 0]


def _gaps(floor: shapely.Geometry) -> np.ndarray:
    """Return the lines from a corner to a wall that are the diameter of a circle of free floor."""
    edges = edges_of(floor)  # type: ignore[arg-type]
    tree = shapely.STRtree(np.asarray(shapely.linestrings(edges)))
    widest = _widest_gaps(edges[:, 0], tree)
    corner, wall = tree.query(shapely.points(edges[:, 0]), "dwithin", widest)
    start, along = edges[corner, 0], edges[wall, 1] - edges[wall, 0]
    share = ((start - edges[wall, 0]) * along).sum(axis=1) / (along**2).sum(axis=1)
    end = edges[wall, 0] + share.clip(0, 1)[:, None] * along
    width, middle = np.sqrt(((end - start) ** 2).sum(axis=1)), (start + end) / 2
    kept = np.flatnonzero((width > 0.1) & shapely.contains_xy(floor, middle))
    _, clear = tree.query_nearest(
        shapely.points(middle[kept]), return_distance=True, all_matches=False
    )
    kept = kept[clear > _FREE * width[kept]]
    # Narrowest first. The numbers settle ties, since the tree's order differs between systems.
    kept = kept[np.lexsort((wall[kept], corner[kept], width[kept].round(6)))]
    kept = kept[_distinct(middle[kept], width[kept])]
    return np.stack([start[kept], end[kept]], axis=1)


def _widest_gaps(corners: np.ndarray, walls: shapely.STRtree) -> np.ndarray:
    """Return the metres within which each corner's gaps end. Among many pillars they are few.

    A wide gap holds a large circle of free floor, which starts at the corner. So if walls come
    close to a whole ring round the corner, no gap reaches beyond twice the ring's radius.
    """
    turns = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    spokes, widest = np.column_stack([np.cos(turns), np.sin(turns)]), np.full(len(corners), _WIDEST)
    for radius in (1, 1.5, 2, 3):
        undecided = np.flatnonzero(widest == _WIDEST)
        ring = shapely.points((corners[undecided, None] + radius * spokes).reshape(-1, 2))
        # A gap may pass between two spokes, and its circle need not quite touch the corner.
        close = 0.8 * radius - (0.5 - _FREE) * _WIDEST
        walled = np.isin(np.arange(len(ring)), walls.query(ring, "dwithin", close)[0])
        widest[undecided[walled.reshape(-1, len(spokes)).all(axis=1)]] = 2 * radius
    return widest


def _distinct(middles: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Mark the first line across each gap. One gap is found from each of its corners."""
    spots = np.asarray(shapely.points(middles))
    tree, distinct = shapely.STRtree(spots), np.ones(len(spots), bool)
    for line, width in enumerate(widths):
        if distinct[line]:
            near = tree.query(spots[line], "dwithin", width / 2)
            apart = np.sqrt(((middles[near] - middles[line]) ** 2).sum(axis=1))
            distinct[near[(near > line) & (apart < 0.35 * width)]] = False
    return distinct


@subroutine
def take_turns(world: World, doorways: Doorways) -> None:
    """Slow those who approach a doorway, so that they reach it one headway apart."""
    for doorway in range(len(doorways.last)):
        doorways.last[doorway] = -1
    entries = 0
    for k in range(len(world.people)):
        if world.people[k].present:
            entries = _note_doorways(world, doorways, k, entries)
    for doorway in range(len(doorways.last)):
        # While a turn is overdue, those behind are released one by one, so none blocks the door.
        first_turn = doorways.due[doorway] - now(world)
        entry = doorways.last[doorway]
        while entry >= 0:
            turn = first_turn + _place_in_line(doorways, doorway, entry) * doorways.headway[doorway]
            if turn > 0:
                person = world.people[doorways.person[entry]]
                person.speed = min(person.speed, doorways.distance[entry] / turn)
            entry = doorways.earlier[entry]


@inline
def _note_doorways(world: World, doorways: Doorways, index: int, entries: int) -> int:
    """Count a person through the doorways that they crossed, and enter them at those ahead."""
    person, lines = world.people[index], doorways.lines
    x, y = person.x, person.y
    low, high = nearby(lines, x, y)
    for k in range(low, high):
        doorway = lines.members[k]
        line, headway = lines.segments[doorway], doorways.headway[doorway]
        along, side = local(line, x, y)
        heading_along = person.heading_x * line.along_x + person.heading_y * line.along_y
        heading_across = person.heading_y * line.along_x - person.heading_x * line.along_y
        approaches = (side > 0) == (heading_across < 0)
        if crossing(line, doorways.was_at[index, 0], doorways.was_at[index, 1], x, y) >= 0:
            if approaches:  # pushed back, and will be counted again
                doorways.due[doorway] -= headway
            else:
                doorways.due[doorway] = max(doorways.due[doorway], now(world) - _CATCH_UP) + headway
        if not approaches or person.exit >= 0 or person.state == WAITING or person.speed == 0:
            continue
        distance = abs(side / heading_across)
        along += distance * heading_along
        if not (distance < _APPROACH and -_BESIDE < along < line.length + _BESIDE):
            continue
        middle_x = line.x + line.along_x * line.length / 2
        middle_y = line.y + line.along_y * line.length / 2
        if world.walls.convex or sees(world.walls, x, y, middle_x, middle_y):
            doorways.person[entries], doorways.distance[entries] = index, distance
            doorways.earlier[entries], doorways.last[doorway] = doorways.last[doorway], entries
            entries += 1
            # Shoulders turn, so that two people never wedge.
            person.radius = min(person.radius, max(line.length / 4, _SLIMMEST))
    doorways.was_at[index, 0], doorways.was_at[index, 1] = x, y
    return entries


@inline
def _place_in_line(doorways: Doorways, doorway: int, entry: int) -> int:
    place, other, own = 0, doorways.last[doorway], doorways.distance[entry]
    while other >= 0:
        place += doorways.distance[other] < own or (
            doorways.distance[other] == own and other < entry
        )
        other = doorways.earlier[other]
    return place
