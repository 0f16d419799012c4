"""The loop of the floor-field model: traces spread, everyone bids for a cell, and the winners move.

`engine` calls `advance`, and `arrays` says what its arguments hold.
"""

import math
from typing import Any

import numpy as np

from evaclib.core.compiled import inline, kernel
from evaclib.core.numerics import uniform
from evaclib.models.floor_field import equations
from evaclib.models.floor_field.arrays import (
    FREE,
    NOWHERE,
    OUT,
    TAKEN,
    FloorArrays,
    FloorFieldRules,
    FloorFieldState,
)
from evaclib.models.floor_field.attacker import assault, pursue
from evaclib.models.floor_field.shortcuts import is_diagonal
from evaclib.models.lattice.cells import STAY
from evaclib.models.lattice.pace import Pace, moves_due
from evaclib.models.lattice.step_sets import first_and_rest, has


@kernel
def advance(
    rules: FloorFieldRules, floor: FloorArrays, state: FloorFieldState, pace: Pace, steps: int
) -> int:
    """Take up to `steps` steps and return how many; fewer when the run is over."""
    tally = state.tally[0]
    for taken in range(steps):
        if tally.inside == 0 or tally.evacuated >= rules.stop_after:
            return taken
        spread_traces(rules, floor, state)
        leaving = tally.doorway
        for turn in range(pace.rounds):  # one round, unless someone is faster than a cell a step
            wanted = place_bids(rules, floor, state, pace, turn)
            move_winners(rules, floor, state, pace, turn, wanted)
        # Whoever has stood on an exit cell for a whole step now frees it.
        for place in range(leaving):
            floor.occupant[state.people[state.doorway[place]].site] = FREE
        tally.doorway -= leaving
        for place in range(tally.doorway):
            state.doorway[place] = state.doorway[place + leaving]
        if tally.attacker != NOWHERE:
            pursue(rules, floor, state)
            assault(rules, floor, state)
        tally.step += 1
    return steps


@kernel
def tabulate_threat(table: np.ndarray, scale: float, shape: int) -> None:
    """Fill a table with T, by the rows and the columns that lie between a cell and the attacker."""
    for dy in range(table.shape[0]):
        for dx in range(table.shape[1]):
            r = math.sqrt(max(dx * dx + dy * dy, 1))
            table[dy, dx] = equations.threat_field(r, scale, shape)


@inline
def spread_traces(rules: FloorFieldRules, floor: FloorArrays, state: FloorFieldState) -> None:
    """Let each trace meet its fate; none hops into a wall. `move_winners` leaves the new traces."""
    kept = 0
    for index in range(state.tally[0].traces):
        site = state.traces[index]
        survives, hops, k = equations.fate_of_trace(rules, uniform(state.random))
        # Yes and no count as 1 and 0 here, because a processor is slow at a random `if`.
        target = site + hops * has(floor.moves[site], k) * floor.offsets[k]
        floor.dynamic[site] -= 1
        floor.dynamic[target] += survives
        state.traces[kept] = target
        kept += survives
    state.tally[0].traces = kept


@inline
def takes_turn(rules: FloorFieldRules, person: Any) -> bool:
    """Whether a turn that is due is used, rather than lost to an injury or to diagonal steps."""
    person.turns += 1
    if equations.waits_injured(rules, person):
        return False
    if person.debt >= 0.5:
        person.debt -= 1
        return False
    return True


@inline
def place_bids(
    rules: FloorFieldRules, floor: FloorArrays, state: FloorFieldState, pace: Pace, turn: int
) -> int:
    """Let everyone choose a cell before anyone moves; return the number of cells wanted."""
    tally, weights = state.tally[0], state.weights
    wanted, step, attacker = 0, tally.step, tally.attacker
    for place in range(tally.inside):
        index = state.inside[place]
        person = state.people[index]
        if turn >= moves_due(pace, index, step) or not takes_turn(rules, person):
            continue
        free, k = equations.free_steps(floor, person.site, rules.neighbours), STAY
        if free:
            total = equations.transition_weights(rules, floor, person, attacker, free, weights)
            k = draw_step(weights, free, uniform(state.random) * total)
        person.previous = NOWHERE
        if k == STAY:
            continue
        # Chen et al.'s Eq. 2 gives every best cell the value 1.
        probability = 1.0 if rules.take_best else weights[k] / total
        target = person.site + floor.offsets[k]
        if state.bid_at[target] == NOWHERE:
            state.bid_at[target], bid = wanted, state.bids[wanted]
            bid.winner, bid.step, bid.rivals, bid.probability = index, k, 1, probability
            wanted += 1
        else:
            bid = state.bids[state.bid_at[target]]
            bid.rivals += 1
            bid.probability += probability
            # Replacing the winner with this chance makes each win in proportion to probability.
            if uniform(state.random) * bid.probability < probability:
                bid.winner, bid.step = index, k
    return wanted


@inline
def draw_step(weights: np.ndarray, free: int, drawn: float) -> int:
    """The `free` step on whose weight the number `drawn` falls; STAY if it is past them all."""
    while free:
        k, free = first_and_rest(free)
        drawn -= weights[k]
        if drawn < 0:
            return k
    return STAY


@inline
def move_winners(
    rules: FloorFieldRules,
    floor: FloorArrays,
    state: FloorFieldState,
    pace: Pace,
    turn: int,
    wanted: int,
) -> None:
    """Move one bidder into each wanted cell, unless the friction μ stops all its rivals."""
    tally = state.tally[0]
    evacuated = tally.evacuated
    for entry in range(wanted):
        bid = state.bids[entry]
        person = state.people[bid.winner]
        site, target = person.site, person.site + floor.offsets[bid.step]
        state.bid_at[target] = NOWHERE
        if rules.friction > 0 and bid.rivals > 1 and uniform(state.random) < rules.friction:
            continue
        floor.occupant[site], floor.occupant[target] = FREE, TAKEN
        person.site, person.previous = target, site
        if is_diagonal(bid.step):
            person.debt += rules.diagonal_length - 1
        if tally.traces < len(state.traces):
            state.traces[tally.traces] = site
            floor.dynamic[site] += 1
            tally.traces += 1
        if floor.exit[target] >= 0:
            person.state, state.exit[person.number] = OUT, floor.exit[target]
            part_of_step = (turn + 1) / moves_due(pace, bid.winner, tally.step)
            state.exit_time[person.number] = (tally.step + part_of_step) * rules.time_step
            state.doorway[tally.doorway] = bid.winner
            tally.doorway += 1
            tally.evacuated += 1
    if tally.evacuated > evacuated:
        kept = 0
        for place in range(tally.inside):
            state.inside[kept] = state.inside[place]
            kept += state.people[state.inside[place]].state != OUT
        tally.inside = kept
