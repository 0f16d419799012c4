"""The loop of the multi-grid model: people move one by one, each by a step drawn from Eq. 1.

`engine` calls these kernels, and `arrays` says what their arguments hold.
"""

from typing import Any

import numpy as np

from evaclib.core.compiled import inline, kernel
from evaclib.core.numerics import below, uniform
from evaclib.models.lattice.cells import STAY, STEPS
from evaclib.models.lattice.pace import Pace, moves_due
from evaclib.models.lattice.step_sets import has
from evaclib.models.multi_grid import shortcuts
from evaclib.models.multi_grid.arrays import MultiGridRules, MultiGridState, Terrain
from evaclib.models.multi_grid.equations import transition_weights

_AHEAD = 6  # how many turns early a mover's surroundings are fetched from memory


@kernel
def advance(
    rules: MultiGridRules,
    terrain: Terrain,
    pace: Pace,
    state: MultiGridState,
    first: int,
    steps: int,
    remain: int,
) -> int:
    """Take steps from number `first` until only `remain` people are inside; return how many."""
    for step in range(first, first + steps):
        if state.inside[0] <= remain:
            return step - first
        for turn in range(pace.rounds):  # one round, unless someone is faster than a cell a step
            if rules.shuffled:
                for last in range(state.inside[0] - 1, 0, -1):
                    shortcuts.swap(state.people, last, below(state.random, last + 1))
            _round(rules, terrain, pace, state, step, turn)
    return steps


@inline
def _round(
    rules: MultiGridRules, terrain: Terrain, pace: Pace, state: MultiGridState, step: int, turn: int
) -> None:
    """Give everyone who is due one move, and drop from the list those who leave."""
    kept, inside = 0, state.inside[0]
    for index in range(inside):
        later = state.people[min(index + _AHEAD, inside - 1)]
        shortcuts.fetch_surroundings(rules, terrain, state, later)
        person = state.people[index]
        due = moves_due(pace, person.number, step)
        if turn < due and _move(rules, terrain, state, person):
            state.exit[person.number] = terrain.exit[shortcuts.site_of(terrain, person)]
            state.exit_step[person.number] = step + (turn + 1) / due
        else:
            state.people[kept] = person
            kept += 1
    state.inside[0] = kept


@inline
def _move(rules: MultiGridRules, terrain: Terrain, state: MultiGridState, person: Any) -> bool:
    """Draw one step and take it. Returns whether the person has left."""
    site = shortcuts.site_of(terrain, person)
    here = terrain.sites[site]
    neighbours = shortcuts.list_neighbours(rules, state, person)
    total = transition_weights(rules, terrain, state, person, neighbours)
    if total > 0:
        k = _draw(state.weights, total * uniform(state.random))
        if k == STAY:
            return False
        leaves = has(here.leaves, k) == 1
    elif here.moves == 0 and terrain.exit[site] >= 0:  # started on a finish line
        k, leaves = -1, True
    else:
        return False
    shortcuts.toggle(state.taken, person.row, person.column)
    if rules.in_total and neighbours:
        _update_shared(rules, terrain, state, person, neighbours, -1 if leaves else k)
    if k >= 0:
        person.row += STEPS[k, 1]
        person.column += STEPS[k, 0]
        person.previous = k
    if not leaves:
        shortcuts.toggle(state.taken, person.row, person.column)
    return leaves


@inline
def _draw(weights: np.ndarray, target: float) -> int:
    """The step on whose weight `target` falls; STAY if it is past them all."""
    chosen, passed = 0, 0.0
    for k in range(8):
        passed += weights[k]
        chosen += passed <= target
    return chosen


@inline
def _update_shared(
    rules: MultiGridRules,
    terrain: Terrain,
    state: MultiGridState,
    person: Any,
    neighbours: int,
    k: int,
) -> None:
    """Update the shared cells for a person about to take step `k`, or to leave (-1)."""
    own = 0
    for neighbour in range(neighbours):
        code = state.neighbours[neighbour]
        after = shortcuts.byte(rules.pairs.after[code], k) if k >= 0 else 0
        index = shortcuts.neighbours_tile_index(rules, terrain, person, code)
        state.shared[index] += after - rules.pairs.shared[code]
        own += after
    state.shared[shortcuts.tile_index(terrain, person.row, person.column)] = 0
    if k >= 0:
        row, column = person.row + STEPS[k, 1], person.column + STEPS[k, 0]
        state.shared[shortcuts.tile_index(terrain, row, column)] = own


@kernel
def occupy(state: MultiGridState) -> None:
    """Mark where everyone stands."""
    for index in range(state.inside[0]):
        shortcuts.toggle(state.taken, state.people[index].row, state.people[index].column)


@kernel
def count_shared(rules: MultiGridRules, state: MultiGridState, shared: np.ndarray) -> None:
    """Fill `shared`, by person, with the cells shared with each neighbour, summed."""
    for index in range(state.inside[0]):
        person, cells = state.people[index], 0
        for neighbour in range(shortcuts.list_neighbours(rules, state, person)):
            cells += rules.pairs.shared[state.neighbours[neighbour]]
        shared[person.number] = cells
