"""The attacker's turn, which `step` takes after everyone else's: a move, and then an assault.

That a first hit injures and a second kills is published by Chen et al. (2018). The choice of the
attacker's cell and of the victim is our reconstruction.
"""

import math

from evaclib.core.compiled import inline, subroutine
from evaclib.core.numerics import below, direction, uniform
from evaclib.models.floor_field import arrays
from evaclib.models.floor_field.arrays import FloorArrays, FloorFieldRules, FloorFieldState
from evaclib.models.floor_field.equations import attraction, free_steps
from evaclib.models.floor_field.shortcuts import is_diagonal, site_of_living
from evaclib.models.lattice.cells import STAY, STEPS
from evaclib.models.lattice.step_sets import has

_TIE = 1e-9


@subroutine
def pursue(rules: FloorFieldRules, floor: FloorArrays, state: FloorFieldState) -> None:
    """Step to the free cell best aligned with the attraction; stay if none lies that way."""
    tally = state.tally[0]
    step, site = tally.step, tally.attacker
    if int((step + 1) * rules.attacker_speed + _TIE) == int(step * rules.attacker_speed + _TIE):
        return
    x, y = attraction(rules, floor, state)
    if x == 0 and y == 0 and tally.inside > 0:
        x, y = direction(state.random)  # else two people at equal distances freeze the scene
    free = free_steps(floor, site, rules.neighbours)
    best, chosen, ties = 2 * _TIE, STAY, 0
    for k in range(rules.neighbours):
        if has(free, k) and floor.exit[site + floor.offsets[k]] < 0:
            length = math.sqrt(2) if is_diagonal(k) else 1.0
            alignment = (x * STEPS[k, 0] + y * STEPS[k, 1]) / length
            if alignment > best + _TIE:
                best, chosen, ties = alignment, k, 1
            elif alignment > best - _TIE:
                ties += 1
                chosen = k if below(state.random, ties) == 0 else chosen
    if chosen != STAY:
        tally.attacker = site + floor.offsets[chosen]
        floor.occupant[site], floor.occupant[tally.attacker] = arrays.FREE, arrays.BLOCKED


@subroutine
def assault(rules: FloorFieldRules, floor: FloorArrays, state: FloorFieldState) -> None:
    """With probability `assault_intensity`, hit one person on an adjacent cell, or each of them."""
    if uniform(state.random) >= rules.assault_intensity:
        return
    site, target, candidates, only_injured = state.tally[0].attacker, 0, 0, False
    for k in range(rules.neighbours):
        beside = site + floor.offsets[k]
        no_wall = has(floor.moves[site], k)
        if not (no_wall and floor.occupant[beside] == arrays.TAKEN and floor.exit[beside] < 0):
            continue
        if rules.assault_target == arrays.EVERYONE:
            _hit(rules, floor, state, beside)
            continue
        if rules.assault_target == arrays.THE_INJURED:
            injured = state.people[state.inside[_place_of(state, beside)]].state == arrays.INJURED
            if injured and not only_injured:
                candidates, only_injured = 0, True
            if only_injured and not injured:
                continue
        # Replacing the target with this chance makes all candidates equally likely.
        candidates += 1
        target = beside if below(state.random, candidates) == 0 else target
    if candidates:
        _hit(rules, floor, state, target)


@inline
def _place_of(state: FloorFieldState, site: int) -> int:
    """Where `state.inside` lists the person on a site."""
    place = 0
    while site_of_living(state, place) != site:
        place += 1
    return place


@subroutine
def _hit(rules: FloorFieldRules, floor: FloorArrays, state: FloorFieldState, site: int) -> None:
    tally, place = state.tally[0], _place_of(state, site)
    person, now = state.people[state.inside[place]], (tally.step + 1) * rules.time_step
    if person.state == arrays.UNHURT:
        person.state, state.injury_time[person.number] = arrays.INJURED, now
    else:
        person.state, state.death_time[person.number] = arrays.DEAD, now
        floor.occupant[site] = arrays.BLOCKED if rules.dead_block else arrays.FREE
        tally.inside -= 1
        state.inside[place] = state.inside[tally.inside]
