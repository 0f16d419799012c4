"""The multi-grid model of Song, Xu, Wang and Ni (2006): the chance of each of a person's steps.

    P_k = N δ_k I_k ((1 - D) / Σδ + D_k + Σ_P f_k + Σ_W f_k)                          (Eq. 1)

The paper writes (i, j) for our step k. Eq. 1, the meanings of δ and I, and the limit on shared
cells are published. We hold only the first two pages, so the formulas for D_k and the forces f are
our reconstruction. In them, n is the side of a body in cells, s counts the cells shared, and θ is
the angle between a step and the direction away from the neighbour or wall. E, R and F are the
strengths of extrusion, repulsion and friction. A neighbour is someone with whom the mover shares
cells, or would after one step.

This is the code that runs: `step` calls `transition_weights` for each move. Some formulas are
worked out before a run for every case, by `tables`, so write them with NumPy's functions. The
functions of `shortcuts` only look things up. `arrays` explains the arguments.
"""

from typing import Any

import numpy as np

from evaclib.core.compiled import inline
from evaclib.models.lattice.step_sets import has, without
from evaclib.models.multi_grid import shortcuts
from evaclib.models.multi_grid.arrays import MultiGridRules, MultiGridState, Strengths, Terrain


@inline
def transition_weights(
    rules: MultiGridRules, terrain: Terrain, state: MultiGridState, person: Any, neighbours: int
) -> float:
    """Eq. 1, published. Fill `state.weights` with P_k / N, and return 1 / N.

    δ_k is 1 for the `free` steps: those that the walls allow, and after which nobody shares too
    many cells. Ours: a negative weight counts as 0, and with `rules.waits` N is at most its
    force-free value.
    """
    site = shortcuts.site_of(terrain, person)
    here, weights = terrain.sites[site], state.weights
    too_tight = shortcuts.steps_over_the_cap(rules, terrain, state, person, neighbours)
    free = without(here.moves, too_tight)
    if free == 0:
        return 0.0

    drift_weights(rules, here, free, weights)  # (1 - D) / Σδ + D_k
    force_free = 0.0
    if rules.waits:
        for k in range(8):
            force_free += has(free, k) * inertia(rules, person, k) * weights[k]

    for neighbour in range(neighbours):  # Σ_P f_k, by `overlap_force` or `approach_force`
        shortcuts.add_force_of(rules, state, neighbour, weights)
    if rules.from_overlap:  # Σ_W f_k
        add_wall_overlap_and_friction(rules, here, state, neighbours)
    elif rules.feels_walls and here.near_wall:  # otherwise the strengths or the contacts are all 0
        for k in range(8):
            there = shortcuts.after_step(terrain, site, k)
            weights[k] += touched_wall_force(rules, here, there, k)

    total = 0.0
    for k in range(8):
        weights[k] = has(free, k) * inertia(rules, person, k) * max(weights[k], 0.0)
        total += weights[k]
    return max(total, force_free)


@inline
def inertia(rules: MultiGridRules, person: Any, k: int) -> float:
    """I_k, published: greater than 1 for the direction of a person's previous move."""
    return rules.inertia if k == person.previous else 1.0


@inline
def drift_weights(rules: MultiGridRules, here: Any, free: int, weights: np.ndarray) -> None:
    """(1 - D) / Σδ, published, plus D_k = D c_k / Σc, ours. Both sums are over the `free` steps.

    c_k is the step's `cosine_with_way_out`. With `rules.best_only`, only the greatest c_k counts.
    """
    least = 0
    if rules.best_only:
        for k in range(8):
            least = max(least, has(free, k) * shortcuts.cosine(here, k, at_least=0))
    choices = cosines = 0
    for k in range(8):
        choices += has(free, k)
        cosines += has(free, k) * shortcuts.cosine(here, k, at_least=least)
    wander = (1 - rules.drift) / choices
    pull = rules.drift / max(cosines, 1)  # Σc is 0 if no free step leads nearer
    for k in range(8):
        weights[k] = wander + pull * shortcuts.cosine(here, k, at_least=least)


def cosine_with_way_out(distance: Any, distance_after: Any, step_length: float) -> Any:
    """c_k, ours: the fall in walking distance to the exit, per length of step; from 0 to 1."""
    return np.clip((distance - distance_after) / step_length, 0, 1)


def shared_cells(dx: Any, dy: Any, body: int) -> np.ndarray:
    """s: the cells that two bodies share when they stand (dx, dy) apart."""
    return np.maximum(body - abs(dx), 0) * np.maximum(body - abs(dy), 0)


@inline
def overlap_share(strength: float, cells: Any, body: int) -> Any:
    """A strength times 3s / n², ours: it is whole at the published limit, a third of a body."""
    return strength * cells / (body * body / 3)


# With force_rule="overlap", as in `MultiGrid.song2006`, all forces come from the cells shared now.


@inline
def overlap_force(strengths: Strengths, body: int, cells: Any, cos: Any) -> Any:
    """Extrusion and repulsion, ours: f = (3s / n²) (E cos θ + R max(cos θ, 0))."""
    share = overlap_share(1.0, cells, body)
    return share * (strengths.extrusion * cos + strengths.repulsion * np.maximum(cos, 0.0))


@inline
def friction_drag(
    grip: float, out_x: float, out_y: float, along_x: float, along_y: float
) -> tuple[float, float]:
    """Friction, ours: the vector F (3s / n²) (e · t) t, of which `grip` is F (3s / n²).

    e is the unit vector along the way out, and t is that along the contact.
    """
    drag = grip * (out_x * along_x + out_y * along_y)
    return drag * along_x, drag * along_y


@inline
def add_wall_overlap_and_friction(
    rules: MultiGridRules, here: Any, state: MultiGridState, neighbours: int
) -> None:
    """Add `overlap_force` for the wall cells under a body, and the friction of walls and people.

    Friction gives f = -(Σ drag) · u, for the unit vector u along the step.
    """
    out_x, out_y = shortcuts.way_out(here)
    drag_x = drag_y = 0.0
    for neighbour in range(neighbours):
        cells, along_x, along_y = shortcuts.contact_with(rules, state, neighbour)
        grip = overlap_share(rules.people.friction, cells, rules.body)
        x, y = friction_drag(grip, out_x, out_y, along_x, along_y)
        drag_x, drag_y = drag_x + x, drag_y + y

    cells = shortcuts.wall_cells_under(here)
    if cells > 0:
        away_x, away_y = shortcuts.away_from_wall(here)
        grip = rules.walls.friction * overlap_share(1.0, cells, rules.body)
        x, y = friction_drag(grip, out_x, out_y, -away_y, away_x)
        drag_x, drag_y = drag_x + x, drag_y + y
        for k in range(8):
            cos = shortcuts.along_step(away_x, away_y, k)
            state.weights[k] += overlap_force(rules.walls, rules.body, cells, cos)

    for k in range(8):
        state.weights[k] -= shortcuts.along_step(drag_x, drag_y, k)


# With force_rule="approach", as in `MultiGrid()`, forces also come from the cells s' that a step
# would share. Bodies only touch walls, with c wall cells along a side now and c' after the step.


def approach_force(
    strengths: Strengths, body: int, now: Any, after: Any, cos: Any, sin: Any
) -> Any:
    """Ours: f = E (3s / n²) cos θ - R max(s' - s, 0) / n - F (3 min(s, s') / n²) |sin θ|."""
    return (
        overlap_share(strengths.extrusion, now, body) * cos
        - strengths.repulsion * np.maximum(after - now, 0) / body
        - overlap_share(strengths.friction, np.minimum(now, after), body) * abs(sin)
    )


def wall_cell_forces(strengths: Strengths, body: int, cos: Any, sin: Any) -> tuple[Any, Any]:
    """The extrusion and the friction of one wall cell, ours: E cos θ / n and F |sin θ| / n."""
    return strengths.extrusion * cos / body, strengths.friction * abs(sin) / body


@inline
def touched_wall_force(rules: MultiGridRules, here: Any, there: Any, k: int) -> float:
    """Ours: f = Σ (E c cos θ - F min(c, c') |sin θ|) / n - R max(Σc' - Σc, 0) / n, Σ over sides.

    Step k leads from `here` to `there`.
    """
    force, gained = 0.0, 0
    for side in range(4):
        now, after = shortcuts.wall_cells_along(here, side), shortcuts.wall_cells_along(there, side)
        extrusion, friction = shortcuts.wall_cell_forces(rules, k, side)
        force += now * extrusion
        force -= min(now, after) * friction
        gained += after - now
    return force - rules.walls.repulsion / rules.body * max(gained, 0)
