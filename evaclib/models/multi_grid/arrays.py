"""What the arrays of a multi-grid run hold. `engine` and `tables` fill them for `step`.

Lengths are in cells. A site is the flat index, row * columns + column, of a body's lower left cell.
Step k is `lattice.cells.STEPS[k]`, and a set of steps is a byte with bit k for step k.
"""

from typing import NamedTuple

import numpy as np

from evaclib.core.records import record_type

WINDOW = 32  # a neighbour at (dx, dy) has the code (dy + body) * WINDOW + dx + body
ONE = 255  # a cosine of 1, as a byte

# Someone inside: their site, their number in the crowd, and their previous step (-1 for none).
PERSON = record_type([(name, "i4") for name in ("row", "column", "number", "previous")])

# All that a move needs to know about a site, in 16 bytes so that one read from memory brings it.
_SITE_FIELDS = [
    ("cosine", "8u1"),  # of each step with the way out, from 0 to ONE
    ("contact", "4u1"),  # with the walls; `tables.terrain_of` says what the four bytes hold
    ("moves", "u1"),  # the set of steps that the walls allow
    ("leaves", "u1"),  # the set of steps that end on an exit
    ("near_wall", "u1"),  # whether a body touches a wall here, or can after one step
    ("padding", "u1"),
]
SITE = record_type(_SITE_FIELDS)


class Strengths(NamedTuple):
    """How strongly people, or walls, act on a mover: E, R and F in `equations`."""

    extrusion: float
    repulsion: float
    friction: float


class NeighbourTables(NamedTuple):
    """What one neighbour does to the mover. The first index is the neighbour's code.

    Attributes:
        shared: Cells that the two share.
        after: The same after each step, as the eight bytes of one number.
        force: By step, the term f of Eq. 1, without `equations.friction_drag`.
        barred: By the cells that the neighbour may still gain, the set of steps that give more.
        along: The unit vector along the contact, in which that drag acts.
    """

    shared: np.ndarray
    after: np.ndarray
    force: np.ndarray
    barred: np.ndarray
    along: np.ndarray


class MultiGridRules(NamedTuple):
    """The parameters of `MultiGrid` as the kernel reads them, and the tables that follow.

    Attributes:
        body: n, the side of a body.
        cap: The most cells that may be shared.
        in_total: Whether the cap holds for the sum over all neighbours, or only for each.
        best_only: Whether all the drift goes to the steps with the greatest cosine.
        shuffled: Whether people take their turns in a new order in each step.
        waits: Whether weight that the forces take away becomes the chance of staying.
        from_overlap: Whether `force_rule` is "overlap", rather than "approach".
        wall_sides: By step and side of the body, the two `equations.wall_cell_forces`.
        feels_walls: Whether any strength of the walls is above 0.
    """

    body: int
    cap: int
    in_total: bool
    drift: float
    best_only: bool
    inertia: float
    shuffled: bool
    waits: bool
    from_overlap: bool
    people: Strengths
    walls: Strengths
    pairs: NeighbourTables
    wall_sides: np.ndarray
    feels_walls: bool


class Terrain(NamedTuple):
    """Each site's `SITE` record and exit (or -1), and what each step adds to a site."""

    sites: np.ndarray
    exit: np.ndarray
    offsets: np.ndarray
    columns: int


class MultiGridState(NamedTuple):
    """All that changes in a run.

    Attributes:
        people: `PERSON` records in the order of their turns; those still inside come first.
        inside: One number, how many those are.
        taken: Bit b of `taken[s, row]` is set if someone stands on column `WINDOW` * s + b. Strips
            overlap by half, so all the neighbours in a row are in one word, and the rows follow
            each other in memory.
        shared: At `shortcuts.tile_index`, the cells that the person on a site shares with all
            others. It is kept only if the cap holds in total.
        exit_step: By person, when they left, in steps.
        exit: By person, the exit used.
        random: The state of the random generator.
        weights: Working space for the mover's eight weights.
        neighbours: Working space for the code of each of the mover's neighbours.
    """

    people: np.ndarray
    inside: np.ndarray
    taken: np.ndarray
    shared: np.ndarray
    exit_step: np.ndarray
    exit: np.ndarray
    random: np.ndarray
    weights: np.ndarray
    neighbours: np.ndarray
