"""Estimates that say where runs were cut off, and the words in which the explorer gives them."""

import math
from typing import Any

import numpy as np
import xarray as xr

from evaclib.analysis.bounds import EXACT, HIGHER, LOWER, UNKNOWN, sides_of
from evaclib.core.text import counted, number_text

ENDS = ("value", "low", "high")
BOUNDS = {EXACT: "", HIGHER: "lower bound", LOWER: "upper bound", UNKNOWN: "uncertain"}
_AMOUNTS = {EXACT: "{}", HIGHER: "at least {}", LOWER: "at most {}", UNKNOWN: "{} (uncertain)"}


def with_cut_offs(estimate: xr.Dataset, runs: xr.Dataset) -> xr.Dataset:
    """Return an estimate with three more variables, even if its maker forgot the unfinished runs.

    `completed` is the share of runs that finished. `side` says where the true value lies, as in
    `analysis.bounds`. `stopped_at` is the time in seconds at which the other runs were stopped.
    """
    value, finished = estimate["value"], runs["completed"].astype(bool)
    completed = estimate.get("completed", finished.mean("replicate"))
    side = xr.DataArray(sides_of(value), value.coords, value.dims)
    if not side.any() and value.attrs.get("units") == "s":
        # A measure cannot mark its numbers. A time grows while its run goes on; a margin may not.
        grows = "completed" in estimate or "time" in value.attrs.get("long_name", "time").lower()
        side = (completed < 1) * (HIGHER if grows else UNKNOWN)
    stopped_at = runs["end_time"].where(~finished).max("replicate")
    return xr.Dataset(
        {end: estimate[end].copy(data=estimate[end].values) for end in ENDS}
        | {
            "completed": completed,
            "side": side,
            # More unfinished runs than were stopped means that a deadline cut them off.
            "stopped_at": stopped_at.where(completed > finished.mean("replicate") - 1e-9),
        }
    )


def amount(value: float, side: int, unit: str = "") -> str:
    """Return "64.5 s", or "at least 64.5 s" if runs that were cut off make it a lower bound."""
    return _AMOUNTS[side if math.isfinite(value) else EXACT].format(number_text(value) + unit)


def listed(estimate: xr.Dataset, runs: int, *, percent: bool) -> dict[str, list[Any]]:
    """Return the `Estimates` of script/types.js, with None for what JSON cannot hold."""
    value, low, high, completed, side, stopped_at = (
        estimate[part].values.ravel().tolist()
        for part in (*ENDS, "completed", "side", "stopped_at")
    )
    text = "{:.0%}".format if percent else number_text
    unfinished = [round((1 - share) * runs) for share in np.nan_to_num(completed, nan=1)]
    deadline = estimate["value"].attrs.get("limit")

    def interval(at: int) -> str:
        if side[at] != EXACT or not math.isfinite(value[at]):
            return ""
        if low[at] == high[at]:
            return "in every run"
        return f"[{text(low[at])}, {text(high[at])}]" if runs > 1 or percent else "in one run"

    def basis(at: int) -> str:
        if not unfinished[at]:
            return counted(runs, "run")
        fate = "did not finish in time"
        if deadline is not None:
            fate = f"took over {deadline:g} s"
        elif math.isfinite(stopped_at[at]):
            fate = f"stopped unfinished at {stopped_at[at]:.0f} s"
        return f"{counted(runs, 'run')}; {unfinished[at]} {fate}"

    places = range(len(value))
    return {
        **{
            end: [number if math.isfinite(number) else None for number in numbers]
            for end, numbers in zip(ENDS, (value, low, high), strict=True)
        },
        "words": [text(value[at]) if percent else amount(value[at], side[at]) for at in places],
        "interval": [*map(interval, places)],
        "basis": [*map(basis, places)],
        "unfinished": unfinished,
        "bound": [BOUNDS[each] for each in side],
    }
