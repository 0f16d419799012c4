"""The tricks that make the multi-grid fast, for `step` and `equations`. None changes a result.

The first functions read what `tables` has worked out. The others give their plain form, after
"Plainly". Some values pass through `int` or `np.int64`, which costs nothing when compiled, and in
plain Python keeps NumPy's small integers from overflowing.
"""

from typing import Any

import numpy as np

from evaclib.core.compiled import inline
from evaclib.models.lattice.cells import UNITS
from evaclib.models.lattice.step_sets import first_and_rest
from evaclib.models.multi_grid.arrays import ONE, WINDOW, MultiGridRules, MultiGridState, Terrain
from evaclib.models.multi_grid.prefetch import prefetch

_EACH_BYTE = 0x0101010101010101
_GATHER = 0x0102040810204080  # moves the low bit of byte k to bit 56 + k


@inline
def site_of(terrain: Terrain, person: Any) -> int:
    """The site on which a person stands."""
    return person.row * terrain.columns + person.column


@inline
def after_step(terrain: Terrain, site: int, k: int) -> Any:
    """The `SITE` record of the place to which step `k` leads."""
    return terrain.sites[site + terrain.offsets[k]]


@inline
def along_step(x: float, y: float, k: int) -> float:
    """The part of the vector (x, y) that lies in the direction of step `k`."""
    return x * UNITS[k, 0] + y * UNITS[k, 1]


@inline
def cosine(here: Any, k: int, at_least: int) -> Any:
    """`equations.cosine_with_way_out` of step `k`, in 255ths; 0 if it is under `at_least`."""
    return np.int64(here.cosine[k]) * (here.cosine[k] >= at_least)


@inline
def way_out(here: Any) -> tuple[float, float]:
    """The direction (x, y) of the way out: the cosine east less west, and north less south."""
    east, north = np.int64(here.cosine[0]), np.int64(here.cosine[1])
    west, south = np.int64(here.cosine[2]), np.int64(here.cosine[3])
    return (east - west) / ONE, (north - south) / ONE


@inline
def wall_cells_under(here: Any) -> Any:
    """How many wall cells a body covers, if bodies overlap walls."""
    return here.contact[0]


@inline
def away_from_wall(here: Any) -> tuple[float, float]:
    """The unit vector that points away from the `wall_cells_under` a body."""
    return here.contact[1] / 127 - 1, here.contact[2] / 127 - 1


@inline
def wall_cells_along(here: Any, side: int) -> Any:
    """How many wall cells touch a body's east, north, west or south side, if it overlaps none."""
    return np.int64(here.contact[side])


@inline
def wall_cell_forces(rules: MultiGridRules, k: int, side: int) -> tuple[float, float]:
    """`equations.wall_cell_forces` for step `k`, and a wall on this side of the body."""
    return rules.wall_sides[k, side, 0], rules.wall_sides[k, side, 1]


@inline
def add_force_of(
    rules: MultiGridRules, state: MultiGridState, neighbour: int, weights: np.ndarray
) -> None:
    """Add a neighbour's `equations.overlap_force` or `approach_force` to each step's weight."""
    code = state.neighbours[neighbour]
    for k in range(8):
        weights[k] += rules.pairs.force[code, k]


@inline
def contact_with(rules: MultiGridRules, state: MultiGridState, neighbour: int) -> Any:
    """The cells shared with a neighbour, and x and y of the unit vector along the contact."""
    code = state.neighbours[neighbour]
    return rules.pairs.shared[code], rules.pairs.along[code, 0], rules.pairs.along[code, 1]


@inline
def byte(packed: int, k: int) -> int:
    """One of eight small counts kept in one number, so that one addition adds all eight.

    Plainly: `counts[k]`.
    """
    return packed >> 8 * k & 255


@inline
def steps_over(packed: int, cap: int) -> int:
    """The steps whose count is over the cap. Plainly: `{k for k in range(8) if counts[k] > cap}`.

    Adding 127 - cap to every byte carries into the top bit of just those that are over.
    """
    over = (packed + (127 - cap) * _EACH_BYTE) >> 7 & _EACH_BYTE
    return over * _GATHER >> 56 & 255


@inline
def steps_over_the_cap(
    rules: MultiGridRules, terrain: Terrain, state: MultiGridState, person: Any, neighbours: int
) -> int:
    """The paper's conflict rule: the steps that would put the mover or a neighbour over the cap.

    Plainly: try each step, and count the cells that each of them would then share.
    """
    barred = counts = 0
    for neighbour in range(neighbours):
        code = state.neighbours[neighbour]
        shared = 0
        if rules.in_total:
            shared = state.shared[neighbours_tile_index(rules, terrain, person, code)]
        barred |= int(rules.pairs.barred[code, rules.cap - shared])
        counts += int(rules.pairs.after[code])
    if rules.in_total:
        barred |= steps_over(counts, rules.cap)
    return barred


@inline
def toggle(taken: np.ndarray, row: int, column: int) -> None:
    """Mark a site as taken, or free it. Plainly: `taken[row, column] ^= True`."""
    strip, bit = divmod(column, WINDOW)
    taken[strip, row] ^= np.int64(1) << bit
    if strip:
        taken[strip - 1, row] ^= np.int64(1) << bit + WINDOW


@inline
def list_neighbours(rules: MultiGridRules, state: MultiGridState, person: Any) -> int:
    """Fill `state.neighbours` with all who share cells with a person, or would after a step.

    Plainly: `np.argwhere(taken[row - body : row + body + 1, column - body : column + body + 1])`,
    without the middle. Returns how many they are.
    """
    body, row = rules.body, person.row
    count, whole_line = 0, (2 << 2 * body) - 1
    strip, shift = divmod(person.column - body, WINDOW)
    for line in range(2 * body + 1):
        bits = state.taken[strip, row - body + line] >> shift & whole_line
        bits ^= (line == body) << body  # not oneself
        while bits:
            place, bits = first_and_rest(bits)
            state.neighbours[count] = line * WINDOW + place
            count += 1
    return count


@inline
def tile_index(terrain: Terrain, row: Any, column: Any) -> Any:
    """Where `state.shared` keeps a site. Plainly: `row * columns + column`.

    A tile of 8 x 8 sites is one cache line, so a person's neighbours lie close together in memory.
    """
    tile = (row >> 3) * (terrain.columns // 8 + 1) + (column >> 3)
    return 64 * tile + 8 * (row & 7) + (column & 7)


@inline
def neighbours_tile_index(rules: MultiGridRules, terrain: Terrain, person: Any, code: int) -> int:
    """The `tile_index` of the mover's neighbour with this code."""
    dy, dx = code // WINDOW - rules.body, code % WINDOW - rules.body
    return tile_index(terrain, person.row + dy, person.column + dx)


@inline
def swap(people: np.ndarray, a: int, b: int) -> None:
    """Swap two records, as two words each. Plainly: `people[[a, b]] = people[[b, a]]`."""
    words = people.view(np.int64)
    words[2 * a], words[2 * b] = words[2 * b], words[2 * a]
    words[2 * a + 1], words[2 * b + 1] = words[2 * b + 1], words[2 * a + 1]


@inline
def fetch_surroundings(
    rules: MultiGridRules, terrain: Terrain, state: MultiGridState, person: Any
) -> None:
    """Ask early for what a later mover will read, which is seldom in the cache. Plainly: `pass`."""
    rows = state.taken.shape[1]
    seen = (person.column - rules.body) // WINDOW * rows + person.row
    marked = person.column // WINDOW * rows + person.row
    prefetch(terrain.sites, site_of(terrain, person))
    for word in (seen - rules.body, seen + rules.body, marked, marked - rows):
        prefetch(state.taken, word)
    if rules.in_total:
        for row in (person.row - rules.body, person.row + rules.body):
            prefetch(state.shared, tile_index(terrain, row, person.column - rules.body))
            prefetch(state.shared, tile_index(terrain, row, person.column + rules.body))
