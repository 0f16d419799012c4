"""The floor-field model: how a person chooses a cell, the four fields, and the attacker's pull.

    p_ij = N exp(k_S S_ij + k_D D_ij + k_I I_ij + k_T T_ij) (1 - n_ij)

p_ij is the probability of moving to cell (i, j), and n_ij is 1 if that cell is occupied. Without D
this is Eq. 1 of Chen, Tong, Shi and Qin (2018). With only S and D it is the rule of Kirchner and
Schadschneider (2002). We hold only the first two pages of Chen et al., which name the fields and
the attraction but give no formulas for them.

Two parts of their paper are folded into simpler forms that do the same. They are Eq. 2, which
gives N (see `weight`), and the two sub-steps (see `waits_injured`).

This is the code that runs: `step` and `attacker` call it. The functions of `shortcuts` only look
things up, and `arrays` explains the arguments. Lengths are in cells.
"""

import math
from typing import Any

import numpy as np

from evaclib.core.compiled import inline
from evaclib.core.numerics import exp_unclipped, log, unit
from evaclib.models.floor_field import arrays, shortcuts
from evaclib.models.floor_field.arrays import FloorArrays, FloorFieldRules, FloorFieldState
from evaclib.models.lattice.cells import STAY
from evaclib.models.lattice.lattice import Lattice
from evaclib.models.lattice.step_sets import first_and_rest, in_both, with_step

THREAT_SHAPES = ("logarithm", "inverse", "linear")
LOGARITHM, INVERSE, LINEAR = range(3)

_TIE = 1e-9  # exponents closer than this differ only by rounding
_NEGLIGIBLE = -40.0  # a weight below exp(-40) vanishes when added to 1


@inline
def transition_weights(
    rules: FloorFieldRules, floor: FloorArrays, person: Any, attacker: int, free: int, weights: Any
) -> float:
    """Eq. 1, published. Fill `weights` with p / N for the `free` steps and STAY; return 1 / N.

    Each exponent is taken relative to staying, which N undoes. Ours: with "isotropic" neighbours,
    a diagonal step's exponent is divided by its length.
    """
    dx = dy = 0
    if rules.threat_coupling > 0:
        dx, dy = shortcuts.offset_between(floor, attacker, person.site)
    staying = exponent(rules, floor, person, person.site, dx, dy, 0.0)

    best, steps = 0.0, free
    while steps:
        k, steps = first_and_rest(steps)
        target = shortcuts.beside(floor, person.site, k)
        target_dx, target_dy = shortcuts.plus_step(dx, dy, k)
        gain = exponent(rules, floor, person, target, target_dx, target_dy, staying)
        if shortcuts.is_diagonal(k):
            gain /= rules.diagonal_length
        weights[k], best = gain, max(best, gain)

    weights[STAY] = weight(rules, -best)
    total, steps = weights[STAY], free
    while steps:
        k, steps = first_and_rest(steps)
        weights[k] = weight(rules, weights[k] - best)
        total += weights[k]
    return total


@inline
def exponent(
    rules: FloorFieldRules,
    floor: FloorArrays,
    person: Any,
    site: int,
    dx: int,
    dy: int,
    base: float,
) -> float:
    """k_S S + k_D D + k_I I + k_T T - `base`, on a site that is (dx, dy) from the attacker."""
    total = rules.static_coupling * floor.static[site] - base
    if rules.dynamic_coupling > 0:
        total += rules.dynamic_coupling * dynamic_field(floor, site, person)
    if rules.interaction_coupling > 0:
        total += rules.interaction_coupling * interaction_field(floor, site, person)
    if rules.threat_coupling > 0:
        total += rules.threat_coupling * shortcuts.threat_at(floor, dx, dy)  # `threat_field`
    return total


@inline
def weight(rules: FloorFieldRules, below_best: float) -> float:
    """The exponential of an exponent less the greatest one, so that it cannot overflow.

    Chen et al.'s Eq. 2 rescales the nine weights p' to (p' - min p') / (max p' - min p'), and their
    people take the best cell. Rescaling keeps the order, so the best cell is the one with the
    greatest exponent. We give it 1, as Eq. 2 does, and give 0 to the others, which nobody takes.
    """
    if rules.take_best:
        return 1.0 if below_best > -_TIE else 0.0
    return exp_unclipped(max(below_best, _NEGLIGIBLE))


@inline
def free_steps(floor: FloorArrays, site: int, neighbours: int) -> int:
    """1 - n_ij, published: the steps that the walls allow and that lead to a free cell."""
    free = 0
    for k in range(neighbours):
        target = shortcuts.beside(floor, site, k)
        free = with_step(free, k, only_if=floor.occupant[target] == arrays.FREE)
    return in_both(free, floor.moves[site])


def static_field(lattice: Lattice, distance: str) -> np.ndarray:
    """S: minus the distance to the nearest exit cell, and 0 where there is no way out.

    The "straight" distance is Kirchner and Schadschneider's. The "walking" one is ours.
    """
    cells = lattice.distance / lattice.cell_size
    if distance == "straight":
        from scipy import ndimage  # slow to import

        cells = ndimage.distance_transform_edt(lattice.exit.reshape(lattice.shape) < 0).ravel()
    return np.where(np.isfinite(lattice.distance), -cells, 0.0)


@inline
def dynamic_field(floor: FloorArrays, site: int, person: Any) -> Any:
    """D, after Kirchner and Schadschneider: the traces on a site, less the one just left there."""
    own = 1 if site == person.previous else 0
    return max(floor.dynamic[site] - own, 0)


@inline
def fate_of_trace(rules: FloorFieldRules, chance: float) -> tuple[bool, bool, int]:
    """Whether a trace survives a step, whether it hops, and by which of the four straight steps.

    After Kirchner and Schadschneider, it vanishes with the probability `decay`, and one that
    survives hops with the probability `diffusion`. `chance` is a random number from 0 to 1. Its
    highest values decay, and its lowest hop, a quarter of them each way.
    """
    survival = 1 - rules.decay
    hopping = survival * rules.diffusion
    k = int(chance / hopping * 4) % 4 if hopping > 1e-12 else 0
    return chance < survival, chance < hopping, k


@inline
def interaction_field(floor: FloorArrays, site: int, person: Any) -> float:
    """I, ours: minus the share of the eight cells round a site that hold someone else."""
    people = 0
    for k in range(8):
        people += floor.occupant[shortcuts.beside(floor, site, k)] == arrays.TAKEN
    others = people if site == person.site else people - 1
    return -(others / 8)


@inline
def threat_field(r: float, scale: float, shape: int) -> float:
    """T, ours: R ln r, -R² / r or r, at the distance r from the attacker.

    At r = R, the `scale`, all three have the slope 1.
    """
    if shape == LOGARITHM:
        return scale * log(r)
    if shape == INVERSE:
        return scale * (-scale / r)
    return r


@inline
def attraction(rules: FloorFieldRules, floor: FloorArrays, state: FloorFieldState) -> Any:
    """The direction (x, y) in which the crowd pulls the attacker; (0, 0) if the pulls cancel.

    That the attacker follows the resultant is published. Ours: each living person pulls with the
    strength r^-n, where n is the `attraction_power`.
    """
    tally = state.tally[0]
    x = y = strongest = 0.0
    for place in range(tally.inside):
        site = shortcuts.site_of_living(state, place)
        dx, dy = shortcuts.offset_between(floor, tally.attacker, site)
        nearness = 1 / math.sqrt(dx * dx + dy * dy)
        pull = nearness  # this makes (dx, dy) a unit vector
        for _ in range(rules.attraction_power):
            pull *= nearness
        x, y = x + pull * dx, y + pull * dy
        strongest = max(strongest, pull)
    # Scaled so that `unit` tells a distant crowd from pulls that cancel.
    return unit(x / strongest, y / strongest) if strongest > 0 else (0.0, 0.0)


@inline
def waits_injured(rules: FloorFieldRules, person: Any) -> bool:
    """Published, for a slowdown of 2: the injured move only in turns 2, 4, 6 and so on.

    Chen et al. divide their time into two sub-steps. The unhurt move in both, and the injured only
    in the second. One step of ours is one such sub-step, so nothing else needs dividing.
    """
    return person.state == arrays.INJURED and person.turns % rules.injured_slowdown != 0
