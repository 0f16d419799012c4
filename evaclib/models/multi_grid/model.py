"""`MultiGrid`: the parameters of the multi-grid model, their checks, and the paper's preset.

The rule that these parameters enter is in `equations.py`, beside this file.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import shapely
import xarray as xr

from evaclib.core.values import checked, choice, points, preset
from evaclib.models.lattice.cells import STEPS
from evaclib.models.lattice.placement import place
from evaclib.models.lattice.raster import CellSettings
from evaclib.models.lattice_model import GAPS, LatticeModel
from evaclib.models.multi_grid import equations
from evaclib.models.multi_grid.arrays import MultiGridRules, Strengths
from evaclib.models.multi_grid.engine import MultiGridEngine, state_of
from evaclib.models.multi_grid.shortcuts import list_neighbours, tile_index
from evaclib.models.multi_grid.step import count_shared
from evaclib.models.multi_grid.tables import neighbour_tables, terrain_of, wall_table
from evaclib.models.scenario import Scenario
from evaclib.scene.room import Room

_FROM_PEOPLE = ("extrusion", "repulsion", "friction")
_FROM_WALLS = ("wall_extrusion", "wall_repulsion", "wall_friction")
_USUAL_STRENGTH = 0.1


@dataclass(frozen=True, kw_only=True)
class MultiGrid(LatticeModel):
    """Lattice gas in which a body covers 3 x 3 cells and may share some (Song et al. 2006).

    A force of strength 1 changes the weight of a step by up to about 1, which is the sum of all
    the force-free weights. A strength left as None is 0.1, or 0 if bodies cannot share cells, so
    that `MultiGrid(body_cells=1)` is the classic lattice gas. `song2006` is our closest reading
    of the paper.

    Attributes:
        drift: Bias towards the exit, D, from 0 (random walk) to 1.
        inertia: Weight of the previous direction, I, at least 1.
        extrusion: Strength of the push away from those who share cells with the mover.
        repulsion: Strength of the penalty on a step that shares more cells; with
            `force_rule="overlap"`, of the bonus on a step away from those who share cells.
        friction: Strength of the penalty on a step that slides past those who share cells; with
            `force_rule="overlap"` it also favours sliding back, away from the exit.
        wall_extrusion: As `extrusion`, for walls. With `force_rule="overlap"`, None follows it.
        wall_repulsion: The same for `repulsion`.
        wall_friction: The same for `friction`.
        body_cells: Side of a body, n, in cells, from 1 to 12.
        body_size: Side of a body, in metres.
        speed: In m/s. A step lasts as long as one cell takes at this speed. Someone whose desired
            speed differs gets proportionally more or fewer moves.
        max_overlap: Cells that may be shared, up to half a body; None for a third, rounded down.
        overlap_rule: Whether that cap holds for the "total" over all neighbours, or for each
            "pair".
        drift_rule: Whether the drift is shared among the free steps by their "cosine" with the way
            out, or goes to the "best" of them.
        lost_weight: Whether to "renormalise" the weights that the forces leave, or to let what they
            take away be the chance to "wait".
        update: Whether people take turns in a new "random" order each step, or in one "fixed"
            order drawn at the start.
        force_rule: With "overlap" all forces come from the cells shared now, and bodies overlap
            walls as they do each other. With "approach" they also come from the cells that a step
            would share, and bodies only touch walls.
        gaps: With "fitted" the lattice turns with the plan, and gives inner doors and aisles their
            width in whole cells. With "sampled" they fall on the cells as they may.
    """

    revision: ClassVar[int] = 1
    _slant_effect: ClassVar[str] = "0.8 to 1.3"

    drift: float = checked(0.8, minimum=0, maximum=1)
    inertia: float = checked(1.2, minimum=1, maximum=1000)
    extrusion: float | None = checked(None, minimum=0, maximum=1000)
    repulsion: float | None = checked(None, minimum=0, maximum=1000)
    friction: float | None = checked(None, minimum=0, maximum=1000)
    wall_extrusion: float | None = checked(None, minimum=0, maximum=1000)
    wall_repulsion: float | None = checked(None, minimum=0, maximum=1000)
    wall_friction: float | None = checked(None, minimum=0, maximum=1000)
    body_cells: int = checked(3, minimum=1, maximum=12)
    body_size: float = checked(0.4, minimum=0.1, maximum=2)
    speed: float = checked(1.0, minimum=0.05, maximum=20)
    max_overlap: int | None = None
    overlap_rule: str = checked("total", ("total", "pair"))
    drift_rule: str = checked("cosine", ("cosine", "best"))
    lost_weight: str = checked("renormalise", ("renormalise", "wait"))
    update: str = checked("random", ("random", "fixed"))
    force_rule: str = checked("approach", ("approach", "overlap"))
    gaps: str = checked("fitted", GAPS)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_overlap is not None:
            self._integer("max_overlap", minimum=0, maximum=self.body_cells**2 // 2)
        self._warn_of_idle_settings()

    def _warn_of_idle_settings(self) -> None:
        if self._cap == 0:
            forces = [name for name in _FROM_PEOPLE if getattr(self, name)]
            self._warn_unused(*forces, "overlap_rule", because="these bodies cannot share cells")
        if self.force_rule == "overlap" and not self._cells.overlap:
            forces = [name for name in _FROM_WALLS if getattr(self, name)]
            self._warn_unused(*forces, because="these bodies cannot overlap a wall")
        if not any(map(any, self._strengths())):
            self._warn_unused("lost_weight", because="there are no forces")
        if self.drift == 0:
            self._warn_unused("drift_rule", because="there is no drift")

    @preset
    @classmethod
    def song2006(cls, **overrides: Any) -> Self:
        """Return the model with every force taken from the overlapped cells, as the paper says.

        The formulas are our reconstruction. Walls act with the people's strengths unless theirs
        are set.

        >>> ev.MultiGrid.song2006(drift=0.4, extrusion=0, repulsion=0.25, friction=0).force_rule
        'overlap'
        """
        paper: dict[str, Any] = {"force_rule": "overlap"}
        return cls(**paper | overrides)

    @property
    def cell_size(self) -> float:
        """Side of a cell, in metres."""
        return self.body_size / self.body_cells

    @property
    def time_step(self) -> float:
        """Seconds a step."""
        return self.cell_size / self.speed

    def probabilities(
        self,
        room: Room,
        positions: Sequence[Sequence[float]],
        previous: Sequence[int] | None = None,
    ) -> xr.DataArray:
        """Return the chance of each step (dy, dx) for the first of some people; (0, 0) is staying.

        Args:
            room: Where they stand.
            positions: Centres in metres, each moved to the nearest site. Bodies may overlap.
            previous: The first person's last step, as (dx, dy) in cells; None for none.
        """
        lattice, rules = self._lattice(room), self._rules()
        spots = np.array(points("positions", positions))
        sites = lattice.site_at(*spots.T)
        fits = (lattice.indoors[sites] | (lattice.moves[sites] > 0)) & (lattice.exit[sites] < 0)
        misplaced = np.flatnonzero(~fits | ~shapely.intersects_xy(room.polygon, spots))
        if len(misplaced):
            raise ValueError(f"positions[{misplaced[0]}] puts a body in a wall or past an exit")
        state = state_of(lattice, sites, np.random.default_rng(0))
        shared = np.zeros(len(sites), np.float32)
        count_shared(rules, state, shared)
        rows, columns = np.divmod(sites, lattice.shape[1])
        pairs = equations.shared_cells(columns - columns[:, None], rows - rows[:, None], rules.body)
        if np.triu(pairs, 1).max() > rules.cap or (rules.in_total and shared.max() > rules.cap):
            raise ValueError(f"positions has bodies that share more than {rules.cap} cells")
        terrain = terrain_of(lattice)
        state.shared[tile_index(terrain, rows, columns)] = shared
        if previous is not None:
            steps = [tuple(step) for step in STEPS.tolist()]
            state.people["previous"][0] = steps.index(choice("previous", tuple(previous), steps))
        neighbours = list_neighbours(rules, state, state.people[0])
        total = equations.transition_weights(rules, terrain, state, state.people[0], neighbours)
        chances = np.zeros((3, 3))
        if total > 0:
            chances[STEPS[:, 1] + 1, STEPS[:, 0] + 1] = state.weights / total
        chances[1, 1] = max(0.0, round(1 - chances.sum(), 12))
        attrs = {"units": "1", "long_name": "transition probability"}
        return xr.DataArray(chances, {"dy": [-1, 0, 1], "dx": [-1, 0, 1]}, None, "chance", attrs)

    def start(self, scenario: Scenario, rng: np.random.Generator) -> MultiGridEngine:
        crowd = place(self._lattice(scenario.room), scenario, rng, time_step=self.time_step)
        remain = len(crowd.site) - (scenario.stop_after or len(crowd.site))
        return MultiGridEngine(self._rules(), crowd, rng, self.time_step, remain)

    @property
    def _cap(self) -> int:
        return self.body_cells**2 // 3 if self.max_overlap is None else self.max_overlap

    @property
    def _cells(self) -> CellSettings:
        # A body of two cells is all rim, and its core must stay clear of the walls.
        overlaps_walls = self.force_rule == "overlap" and self.body_cells > 2
        return CellSettings(
            self.cell_size, self.body_cells, self.gaps, self._cap if overlaps_walls else 0
        )

    def _strengths(self) -> tuple[Strengths, Strengths]:
        """Those of people and of walls, with a value in the place of each None."""

        def filled(names: Sequence[str], unset: Sequence[float]) -> Strengths:
            given = [getattr(self, name) for name in names]
            return Strengths(*(b if a is None else a for a, b in zip(given, unset, strict=True)))

        usual = [_USUAL_STRENGTH if self._cap else 0.0] * 3
        people = filled(_FROM_PEOPLE, usual)
        if self.force_rule == "approach":
            return people, filled(_FROM_WALLS, usual)
        no_force = Strengths(0.0, 0.0, 0.0)
        return people, filled(_FROM_WALLS, people) if self._cells.overlap else no_force

    def _rules(self) -> MultiGridRules:
        body, (people, walls) = self.body_cells, self._strengths()
        in_total = self.overlap_rule == "total" and self._cap > 0
        from_overlap = self.force_rule == "overlap"
        return MultiGridRules(
            body=body,
            cap=self._cap,
            in_total=in_total,
            drift=self.drift,
            best_only=self.drift_rule == "best",
            inertia=self.inertia,
            shuffled=self.update == "random",
            waits=self.lost_weight == "wait",
            from_overlap=from_overlap,
            people=people,
            walls=walls,
            pairs=neighbour_tables(body, self._cap, in_total, people, from_overlap),
            wall_sides=wall_table(walls, body),
            feels_walls=any(walls),
        )
