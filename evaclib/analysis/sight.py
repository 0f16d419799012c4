"""Who can see what, worked out from a run's positions, for measures and pictures.

This is the models' rule (`sees_exit` in social_force/equations.py) for whole arrays, so it needs no
compiler. The explorer has it in script/sight.js. tests/analysis/test_sight.py compares all three.
"""

import math
from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
import shapely
import xarray as xr

from evaclib.models.scenario import Scenario
from evaclib.models.space.walls import is_convex
from evaclib.scene.room import Room
from evaclib.scene.smoke import Smoke, sight_in

_SMOKE_SAMPLES = 24  # along each line of sight


class SightRule(NamedTuple):
    """A rule of sight. Places are arrays of (x, y) in metres, and times are in seconds.

    Attributes:
        reach: The most metres that anyone sees.
        aim: The point of an exit that people look for; see `SocialForce`.
        inset: Metres at each end of an exit that a body of the mean size does not clear.
        smoke: Uneven smoke, which hides more. Even smoke only shortens the `reach`.
        closes: The times at which exits close, by their index.
    """

    room: Room
    reach: float
    aim: str = "nearest"
    inset: float = 0.0
    smoke: Smoke | None = None
    closes: Mapping[int, float] = {}

    def sees_exit(
        self, places: np.ndarray, time: float, radii: np.ndarray | None = None
    ) -> np.ndarray:
        """Return whether an open exit is seen from each place, by bodies of these radii."""
        seen = np.zeros(len(places), bool)
        for index, (start, end) in enumerate(np.array(self.room.exits)):
            if time >= self.closes.get(index, math.inf):
                continue
            width = math.dist(start, end)
            inset = np.minimum(self.inset if radii is None else radii, width / 2)
            level = (places - start) @ (end - start) / width
            along = level.clip(inset, width - inset)
            if self.aim == "center":
                along[:] = width / 2
            elif self.aim == "center_or_edge":
                along[along == level] = width / 2
            targets = start + np.outer(along / width, end - start)
            near = np.linalg.norm(targets - places, axis=1) < self.reach
            seen[near] |= self._unhidden(places[near], targets[near], time)
        return seen

    def chains(
        self, places: np.ndarray, time: float, radii: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return who is joined to an exit by a chain of sight, and the links of those chains.

        A link is a pair: a person, and the nearest one whose own chain is one link shorter.
        """
        from scipy.sparse import coo_array, csgraph
        from scipy.spatial import KDTree

        seeing = np.flatnonzero(self.sees_exit(places, time, radii))
        if not seeing.size:
            return np.zeros(len(places), bool), np.empty((0, 2), int)
        pairs = KDTree(places).query_pairs(self.reach, output_type="ndarray")
        pairs = pairs[self._unhidden(places[pairs[:, 0]], places[pairs[:, 1]], time)]
        graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(places),) * 2)
        steps = csgraph.dijkstra(graph, directed=False, indices=seeing, min_only=True)
        first, second = steps[pairs.T]
        links = np.concatenate([pairs[first > second], pairs[first < second, ::-1]])
        lengths = np.linalg.norm(places[links[:, 0]] - places[links[:, 1]], axis=1)
        links = links[lengths.argsort(kind="stable")]
        _, shortest = np.unique(links[:, 0], return_index=True)
        return np.isfinite(steps), links[shortest]

    def _unhidden(self, here: np.ndarray, there: np.ndarray, time: float) -> np.ndarray:
        """Return whether neither smoke nor a wall lies between the two points of each row."""
        seen = np.ones(len(here), bool)
        if self.smoke is not None:
            field = self.smoke.at(time, self.room).fillna(0)
            shares = (np.arange(_SMOKE_SAMPLES)[:, None, None] + 0.5) / _SMOKE_SAMPLES
            x, y = (here + shares * (there - here)).T
            cells = _nearest(field["y"].values, y), _nearest(field["x"].values, x)
            extinction = field.values[cells].mean(axis=1)
            seen = extinction * np.linalg.norm(there - here, axis=1) <= self.smoke.visibility_factor
        if not is_convex(self.room):
            # An exit lies in a wall, which must not hide it.
            sills = shapely.MultiLineString(self.room.exits).buffer(0.01, cap_style="flat")
            floor = self.room.polygon.union(sills).buffer(1e-6, join_style="mitre")
            shapely.prepare(floor)
            lines = shapely.linestrings(np.stack([here, there], axis=1)[seen])
            seen[seen] = shapely.covers(floor, lines)
        return seen


def _nearest(centres: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the index of the nearest of evenly spaced centres."""
    steps = np.rint((places - centres[0]) / (centres[1] - centres[0]))
    return steps.astype(int).clip(0, len(centres) - 1)


def sight_of(run: xr.Dataset, scenario: Scenario, reach: float | None = None) -> SightRule | None:
    """Return the rule of sight of a run, or None if nothing limits sight.

    A `reach`, in metres, takes the place of the model's visibility and of the smoke.
    """
    model, smoke = scenario.model, scenario.smoke if reach is None else None
    if reach is None:
        own = getattr(model, "visibility", None)
        reach = sight_in(smoke, float(own) if isinstance(own, Real) else None)
    if reach == math.inf:
        return None
    exploring = getattr(model, "search", None) == "explore"  # such people ignore `aim`
    return SightRule(
        room=scenario.room,
        reach=reach,
        aim="nearest" if exploring else str(getattr(model, "aim", "nearest")),
        inset=float(run["radius"].mean()),
        smoke=smoke if smoke and smoke.visibility is None else None,
        closes=dict(scenario.exits_close),
    )
