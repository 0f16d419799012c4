"""Plain names for reading the arrays of a run, for `equations`, `step` and `attacker`."""

from evaclib.core.compiled import inline
from evaclib.models.floor_field.arrays import FloorArrays, FloorFieldState
from evaclib.models.lattice.cells import STEPS


@inline
def beside(floor: FloorArrays, site: int, k: int) -> int:
    """The site to which step `k` leads."""
    return site + floor.offsets[k]


@inline
def is_diagonal(k: int) -> bool:
    """Whether step `k` is a diagonal one."""
    return k >= 4


@inline
def offset_between(floor: FloorArrays, start: int, end: int) -> tuple[int, int]:
    """The vector (dx, dy) from one site to another."""
    dy = end // floor.columns - start // floor.columns
    return end - start - dy * floor.columns, dy


@inline
def plus_step(dx: int, dy: int, k: int) -> tuple[int, int]:
    """The vector (dx, dy) with step `k` added."""
    return dx + STEPS[k, 0], dy + STEPS[k, 1]


@inline
def threat_at(floor: FloorArrays, dx: int, dy: int) -> float:
    """`equations.threat_field` at (dx, dy) from the attacker, from `step.tabulate_threat`."""
    return floor.threat[abs(dy) * floor.columns + abs(dx)]


@inline
def site_of_living(state: FloorFieldState, place: int) -> int:
    """The site of the person who has this place in the list of the living who are still inside."""
    return state.people[state.inside[place]].site
