"""Maps of the time available, the time required, and their margin (Schröder et al. 2020)."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
import shapely
import xarray as xr

from evaclib.analysis.measures.base import Measure, require_frames, room_of, variable
from evaclib.analysis.measures.maps import MapCells
from evaclib.analysis.tracks import tracks_of
from evaclib.scene.room import Room
from evaclib.scene.smoke import Smoke, smoke_of, without_gaps
from evaclib.scene.smoke_fields import VALUES

_SAMPLES = 6  # points along each side of a map cell at which the smoke is read


@dataclass(frozen=True, kw_only=True)
class RequiredTime(Measure):
    """`required_time(y, x)`, or RSET: the last time at which anyone is in each cell, in seconds.

    It is NaN in cells that nobody enters, and those who are out do not count. In an unfinished
    run it is a lower bound. Pool runs with `max`. A measured run needs its room.

    Attributes:
        cell: Side of a map cell, in metres.
        every: Seconds between frames. Someone who crosses a cell between two frames is missed.
    """

    cell: float = 0.6
    every: float = 0.25

    def __post_init__(self) -> None:
        self._number("cell", "every", above=0)

    def __call__(self, run: xr.Dataset) -> xr.Dataset:
        require_frames(run, self)
        grid, (time, x, y) = MapCells(room_of(run).bounds, self.cell), tracks_of(run)
        counted = grid.hold(x, y)
        if "exit_time" in run:
            counted &= ~(time[:, None] > run["exit_time"].values)
        last, cells = np.full(grid.shape, np.nan), grid.index(x[counted], y[counted])
        np.fmax.at(last.reshape(-1), cells, time[np.nonzero(counted)[0]])
        required = variable("y x", last.astype(np.float32), "s", "required time")
        return xr.Dataset({"required_time": required}, grid.axes)


@dataclass(frozen=True, kw_only=True)
class AvailableTime(Measure):
    """`available_time(y, x)`, or ASET: when the smoke in each cell first reaches `limit`, in s.

    A cell's smoke is the mean of K over its floor; a cell without floor is NaN. Where the limit is
    never reached, `limit_reached(y, x)` is false, and the time is that of the smoke's last frame,
    since nothing is known beyond it. It is infinite if the smoke never changes.

    Attributes:
        cell: Side of a map cell, in metres.
        limit: The extinction coefficient K that is no longer tenable, in 1/m.
    """

    cell: float = 0.6
    limit: float = 0.23

    def __post_init__(self) -> None:
        self._number("cell", "limit", above=0)

    def __call__(self, run: xr.Dataset) -> xr.Dataset:
        if (smoke := smoke_of(run)) is None:
            raise ValueError("the available time needs a run with smoke: Scenario(smoke=...)")
        return _available(smoke, room_of(run), self.cell, self.limit).copy(deep=True)


@functools.lru_cache(maxsize=8)
def _available(smoke: Smoke, room: Room, cell: float, limit: float) -> xr.Dataset:
    grid, field, floor = MapCells(room.bounds, cell), without_gaps(smoke, room), room.polygon
    times, axes, shape = field["time"].values, grid.axes, grid.shape
    VALUES.check(len(times) * math.prod(shape), "Raise cell.")
    shapely.prepare(floor)
    excess, samples = np.zeros((len(times), *shape)), np.zeros(shape)
    for up, across in itertools.product(((np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5), repeat=2):
        y, x = axes["y"].values + up * cell, axes["x"].values + across * cell
        on_floor = shapely.intersects_xy(floor, x[None, :], y[:, None])
        excess += (field.sel(y=y, x=x, method="nearest").values - limit) * on_floor
        samples += on_floor
    reached, after = (excess >= 0).any(axis=0), (excess >= 0).argmax(axis=0)
    before = np.maximum(after - 1, 0)
    low, high = (np.take_along_axis(excess, k[None], axis=0)[0] for k in (before, after))
    share = -low / np.where(high > low, high - low, 1.0)
    first = np.where(after > 0, times[before] + share * (times[after] - times[before]), 0.0)
    first = np.where(reached, first.clip(0), times[-1] if len(times) > 1 else np.inf)
    available = np.where(samples > 0, first, np.nan).astype(np.float32)
    maps = {
        "available_time": variable("y x", available, "s", "available time"),
        "limit_reached": variable("y x", reached & (samples > 0), "1", "smoke reaches the limit"),
    }
    return xr.Dataset(maps, axes)


@dataclass(frozen=True, kw_only=True)
class SafetyMargin(Measure):
    """`margin(y, x)`: the available less the required time in each cell of a map, in seconds.

    It is negative where someone is still there when the smoke has reached `limit`. The result
    also holds the variables of `AvailableTime` and `RequiredTime`, `least_margin` (s), and
    `failing_area`: the number of cells with a negative margin times their area, in m². Pool runs
    with `min` over `margin`.

    Attributes:
        cell, limit, every: As in those two measures.
    """

    cell: float = 0.6
    limit: float = 0.23
    every: float = 0.25

    def __post_init__(self) -> None:
        self._number("cell", "limit", "every", above=0)

    def __call__(self, run: xr.Dataset) -> xr.Dataset:
        require_frames(run, self)
        maps = AvailableTime(cell=self.cell, limit=self.limit)(run)
        maps.update(RequiredTime(cell=self.cell, every=self.every)(run))
        margin = maps["available_time"].values - maps["required_time"].values
        failing = round(int((margin < 0).sum()) * self.cell * self.cell, 9)
        return maps.assign(
            margin=variable("y x", margin, "s", "safety margin"),
            least_margin=variable("", np.fmin.reduce(margin, axis=None), "s", "least margin"),
            failing_area=variable("", failing, "m²", "area with a negative margin"),
        )
