"""Starting points for round bodies, and who among them has no way out.

The social force model, Trace and users' own models call this when a run starts, and when a scenario
is checked. The lattice models place people on their cells instead.
"""

import functools
import itertools
import math

import numpy as np
import shapely

from evaclib.core import limits
from evaclib.core.compiled import kernel
from evaclib.models.space.routing import spaced
from evaclib.models.space.walls import Walls, wall_distance, walls_of
from evaclib.scene.crowd import Crowd, Traits, draw_traits, floor_for, head_count
from evaclib.scene.distributions import PerPerson, span
from evaclib.scene.room import SNAP, Area, Room

_JAMMED = 0.5  # covered share of the floor beyond which dropping discs at random stalls
_ROUNDS = 60


def check_discs(room: Room, crowd: Crowd, radius: PerPerson) -> None:
    """Refuse a random crowd that cannot be placed, with this radius unless it has its own."""
    if crowd.positions is None:
        widest = span(radius if crowd.radius is None else crowd.radius)[1]
        check_fit(room, floor_for(crowd, room), head_count(crowd, room), widest)


def check_fit(room: Room, floor: Area, count: int, radius: float) -> None:
    """Refuse more bodies of this radius (m) than `scatter` can put on the floor."""
    sparse = count * math.pi * radius**2 < 0.1 * floor.area
    if sparse and not floor.buffer(-2 * radius).is_empty:
        return
    if count > (capacity := _capacity(room, floor, radius)):
        raise ValueError(
            f"{count} people of radius {radius:g} m cannot fit on {floor.area:.4g} m² of floor: "
            f"count must be at most {capacity}, or density at most {capacity / floor.area:.2f}"
        )


def place_crowd(
    room: Room, crowd: Crowd, rng: np.random.Generator, *, speed: PerPerson, radius: PerPerson
) -> tuple[Traits, np.ndarray]:
    """Return each person's traits and starting (x, y). A crowd's own speeds and radii win."""
    traits = draw_traits(crowd, head_count(crowd, room), rng, desired_speed=speed, radius=radius)
    if crowd.positions is not None:
        return traits, np.array(crowd.positions)
    return traits, scatter(room, floor_for(crowd, room), traits.radius, rng)


def scatter(room: Room, floor: Area, radius: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return random (x, y) on the floor, one row a radius, overlapping no other and no wall.

    Discs are dropped one by one. A crowd too dense for that takes random sites of the widest
    triangular lattice that holds it.
    """
    count, largest = len(radius), float(radius.max())
    left, bottom, right, top = floor.bounds
    width, height = right - left, top - bottom
    if math.pi * (radius**2).sum() < _JAMMED * floor.area:
        cell = max(2 * largest, math.sqrt(width * height / (4 * count)))
        last = np.full((int(height / cell) + 3, int(width / cell) + 3), -1)
        earlier, found, placed = np.empty(count, int), np.empty((count, 2)), 0
        batch = min(int((4 * count + 100) * width * height / floor.area), 2_000_000)
        for _ in range(_ROUNDS):
            tries = rng.random((batch, 2)) * (width, height) + (left, bottom)
            tries = tries[shapely.contains_xy(floor, tries)]
            grid = (left - cell, bottom - cell, cell, last, earlier)
            placed = _drop(walls_of(room), tries, radius, found, placed, grid)
            if placed == count:
                return found
    for stretch in np.linspace(1.5, 1.0, 26):
        if len(sites := _lattice(room, floor, largest, stretch)) >= count:
            return rng.permutation(sites)[:count]
    raise ValueError(f"{count} people of radius {largest:g} m cannot fit; at most {len(sites)} do")


def free_radius(room: Room, start: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Return the largest radii, up to those given, at which bodies at `start` overlap nothing."""
    spots = np.asarray(shapely.points(start))
    first, second = shapely.STRtree(spots).query(spots, "dwithin", 2 * radius.max())
    first, second = first[first != second], second[first != second]
    apart = np.sqrt(((start[first] - start[second]) ** 2).sum(axis=1))
    free = np.minimum(radius, wall_distances(walls_of(room), start))
    np.minimum.at(free, first, radius[first] * apart / (radius[first] + radius[second]))
    return free


def trapped_in(
    room: Room, start: np.ndarray, radius: float, closed: frozenset[int] = frozenset()
) -> np.ndarray:
    """Return which (x, y) rows have no way to an open exit for a body of this radius (m)."""
    # Rounded down, so that runs with drawn radii share the answer.
    parts, reaches = _within_reach(room, max(math.floor(100 * radius - 0.5), 1) / 100)
    leads_out = np.delete(reaches, sorted(closed), axis=1).sum(axis=1) > 0
    if leads_out.all() or not leads_out.any():
        return np.full(len(start), not leads_out.any())
    # Of several parts that are equally near, any will do.
    person, part = shapely.STRtree(shapely.from_wkb(parts)).query_nearest(shapely.points(start))
    return ~np.isin(np.arange(len(start)), person[leads_out[part]])


@functools.lru_cache(maxsize=32)
def _within_reach(room: Room, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The separate parts of the floor that a body's centre can reach, and the exits of each.

    The parts are WKB, since Shapely's objects are not safe across threads.
    """
    lines = [shapely.LineString(ends) for ends in room.exits]
    doors = itertools.compress(lines, walls_of(room).exits["is_door"])
    doorways = [door.buffer(radius + 2 * SNAP, cap_style="flat") for door in doors]
    floor = shapely.union_all([room.polygon, *doorways])
    parts = shapely.get_parts(floor.buffer(-radius, quad_segs=4))
    return shapely.to_wkb(parts), shapely.intersects(parts[:, None], lines)


def wall_distances(walls: Walls, spots: np.ndarray) -> np.ndarray:
    """Return metres from each (x, y) row to the nearest wall; too large beyond the grid's reach."""
    distances = np.empty(len(spots))
    _wall_distances(walls, np.ascontiguousarray(spots), distances)
    return distances


@functools.lru_cache(maxsize=128)
def _capacity(room: Room, floor: Area, radius: float) -> int:
    return len(_lattice(room, floor, radius, 1.0))


def _lattice(room: Room, floor: Area, radius: float, stretch: float) -> np.ndarray:
    left, bottom, right, top = floor.bounds
    spacing, inset = 2 * radius * stretch + 1e-9, radius + 1e-9
    limits.CELLS.check((right - left) * (top - bottom) / spacing**2, "Give the crowd a region.")
    x, y = np.meshgrid(
        spaced(left + inset, right, spacing),
        spaced(bottom + inset, top, spacing * math.sqrt(3) / 2),
    )
    x[1::2] += spacing / 2
    sites = np.column_stack([x.ravel(), y.ravel()])
    sites = sites[shapely.contains_xy(floor, sites)]
    return sites[wall_distances(walls_of(room), sites) >= radius]


@kernel
def _wall_distances(walls: Walls, spots: np.ndarray, distances: np.ndarray) -> None:
    for k in range(len(spots)):
        distances[k] = wall_distance(walls, spots[k, 0], spots[k, 1])


@kernel
def _drop(
    walls: Walls,
    tries: np.ndarray,
    radius: np.ndarray,
    found: np.ndarray,
    placed: int,
    grid: tuple[float, float, float, np.ndarray, np.ndarray],
) -> int:
    """Keep each try that overlaps nothing. Each cell chains its discs from `last` via `earlier`."""
    left, bottom, cell, last, earlier = grid
    for k in range(len(tries)):
        if placed == len(radius):
            break
        x, y = tries[k, 0], tries[k, 1]
        column, row = int((x - left) / cell), int((y - bottom) / cell)
        free = wall_distance(walls, x, y) >= radius[placed]
        for near_row in range(max(row - 1, 0), min(row + 2, last.shape[0])):
            for near_column in range(max(column - 1, 0), min(column + 2, last.shape[1])):
                other = last[near_row, near_column]
                while free and other >= 0:
                    apart = (x - found[other, 0]) ** 2 + (y - found[other, 1]) ** 2
                    free = apart >= (radius[placed] + radius[other]) ** 2
                    other = earlier[other]
        if free:
            found[placed, 0], found[placed, 1] = x, y
            earlier[placed], last[row, column] = last[row, column], placed
            placed += 1
    return placed
