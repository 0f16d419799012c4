"""Who could learn of an exit by watching others."""

from dataclasses import dataclass

import numpy as np
import shapely
import xarray as xr

from evaclib.analysis.measures.base import (
    FIRST_FRAME,
    Measure,
    measured,
    require_frames,
    room_of,
    variable,
)
from evaclib.analysis.sight import SightRule, sight_of
from evaclib.core import limits
from evaclib.core.values import checked
from evaclib.models.scenario import Scenario


@dataclass(frozen=True)
class SightChain(Measure):
    """`linked_share`: the share of people joined to an exit by a chain of sight, at the start.

    Two people are joined if they are within `visibility` and no wall is between them. A chain ends
    with someone who sees an open exit, by the model's own rule: see `aim` in `SocialForce`.

    Attributes:
        visibility: In metres; None for the run's own, from its model and any even smoke.

    Example:
        One person sees the door, the second sees the first, and two stand too far from both.

        >>> door = ev.Door(wall="top", center=3, width=1)
        >>> room = ev.Room.rectangle(width=6, height=6, doors=[door])
        >>> crowd = ev.Crowd.at([(3, 5), (3, 3.5), (1, 1), (2, 1)])
        >>> model = ev.SocialForce.ma2017(visibility=2)
        >>> run = ev.simulate(ev.Scenario(model=model, room=room, crowd=crowd, max_time=0.1), 0, 1)
        >>> ev.measures.SightChain()(run).linked_share.item()
        0.5
    """

    visibility: float | None = checked(None, above=0)
    every = FIRST_FRAME
    revision = 2

    def __call__(self, run: xr.Dataset) -> xr.Dataset:
        require_frames(run, self)
        sight = self._rule(run)
        present = np.isfinite(run.x.values[0])
        places = np.column_stack([run.x.values[0], run.y.values[0]])[present]
        crowded = min(np.pi * sight.reach**2 / max(shapely.multipoints(places).envelope.area, 1), 1)
        limits.PAIRS.check(crowded * len(places) ** 2 / 2, "Lower the visibility.")
        radii = np.nan_to_num(run["radius"].values[present]) if "radius" in run else None
        linked, _ = sight.chains(places, float(run["time"][0]), radii)
        name = "share linked to an exit by sight"
        return measured(linked_share=variable("", linked.mean(), "1", name))

    def _rule(self, run: xr.Dataset) -> SightRule:
        sight = None
        if "scenario" in run.attrs:
            sight = sight_of(run, Scenario.from_json(run.attrs["scenario"]), self.visibility)
        elif self.visibility:  # a measured run
            sight = SightRule(room_of(run), self.visibility)
        if sight is None:
            raise ValueError("SightChain needs a visibility, and this run's model has none")
        if sight.smoke:
            raise ValueError("SightChain needs a visibility, since this run's smoke is uneven")
        return sight
