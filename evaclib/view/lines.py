"""The one drawer of curves, and of the published values that go beside them."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from evaclib.analysis.bounds import cut_off
from evaclib.core.spelling import suggestion
from evaclib.view.lettering import legend_label, literal
from evaclib.view.style import GREY, UNFINISHED, letter_width

Estimate = xr.Dataset | xr.DataArray
SIDE_BY_SIDE = 0.1  # of the distance between two names, for error bars at the same name
CROSSES = "x+12"


class DrawingError(ValueError):
    """The data cannot be drawn as was asked."""

    def _render_traceback_(self) -> list[str]:
        """Jupyter shows these lines instead of a long traceback."""
        return [f"ValueError: {self}"]


def is_named(values: xr.DataArray) -> bool:
    """Return whether values are names (or yes and no) rather than quantities."""
    return values.dtype.kind not in "iuf"


def only(data: Any, *wanted: str) -> Any:
    """Return `data` with just the wanted dimensions; others may have length one."""
    if missing := [name for name in wanted if name not in data.dims]:
        hint = suggestion(str(missing[0]), list(data.dims)) or f" Choose from {list(data.dims)}."
        raise DrawingError(f"{missing[0]!r} is not a dimension of the data.{hint}")
    others = [name for name in data.dims if name not in wanted]
    if extra := [name for name in others if data.sizes[name] > 1]:
        advice = "choose one value with .sel, or draw a line for each value with by="
        if "replicate" in extra:
            advice = "summarise the replicates first, for example with stats.mean"
        raise DrawingError(f"the data also vary over {extra}; {advice}")
    return data.squeeze(others)


def as_estimate(values: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Return a dataset with `value`; a bare array becomes one without an interval."""
    if isinstance(values, xr.DataArray):
        named = {} if values.name is None else {"long_name": str(values.name).replace("_", " ")}
        return values.assign_attrs(named | values.attrs).to_dataset(name="value")
    if not isinstance(values, xr.Dataset) or "value" not in values:
        raise DrawingError(
            f"cannot draw this {type(values).__name__}; give a DataArray, or an estimate with "
            "value, low and high, such as stats.mean(runs.flow) or stats.evacuation_time(runs)"
        )
    return values


def unfinished(estimate: xr.Dataset) -> xr.DataArray:
    """Return which values of an estimate rest on runs that did not finish."""
    return cut_off(estimate["value"]) | (estimate.get("completed", 1) < 1)


def as_overlay(label: str, given: Any, x: str) -> xr.Dataset:
    """Return published, measured or predicted values as an estimate over `x`."""
    if isinstance(given, pd.Series):
        given = given.to_xarray() if given.index.nlevels > 1 else (given.index, given.values)
    if isinstance(given, xr.Dataset | xr.DataArray):
        return as_estimate(given)
    if not isinstance(given, tuple | list) or len(given) not in (2, 3):
        raise ValueError(f"{label!r} must be a DataArray, a Series, (x, y) or (x, y, error)")
    where, values, *error = (np.atleast_1d(np.asarray(each)) for each in given)
    if len(where) != len(values):
        raise ValueError(f"{label!r} has {len(where)} values of x and {len(values)} of y")
    table = xr.Dataset({"value": (x, values.astype(float))}, {x: where})
    if error:
        return table.assign(low=table["value"] - error[0], high=table["value"] + error[0])
    return table


def split(estimate: xr.Dataset, x: str, by: str | None) -> Iterator[tuple[Any, xr.Dataset]]:
    """Yield each value of `by` (None without it) and its line, in order of `x`.

    `x` is a dimension, or a coordinate that varies along one, such as a measured density.
    """
    along = x
    if x not in estimate.dims and x in estimate.coords:
        sides = [str(name) for name in estimate[x].dims if name != by]
        along = max(sides, key=estimate.sizes.__getitem__, default=x)
        if not sides:
            estimate = estimate.expand_dims(x)
    estimate = only(estimate, along, *([by] if by else []))
    for index, value in enumerate(estimate[by].values if by else [None]):
        line = estimate.isel({by: index}) if by else estimate
        line = line.assign_coords({x: line[x]})
        yield value, line if is_named(line[x]) else line.sortby(x)


def draw_line(
    ax: Axes,
    line: xr.Dataset,
    x: str,
    look: Mapping[str, Any],
    *,
    label: str | None = None,
    shift: float = 0,
    join: bool = True,
) -> None:
    """Draw values with their interval, and hollow markers where some runs did not finish.

    Args:
        look: Colour, marker and dashes, as from `series`.
        shift: How many places to the right of a name its error bar stands.
        join: A line and a band; otherwise, and for named `x`, points and error bars.
    """
    where, values = places(ax, line[x]), line["value"].values
    if is_named(line[x]):
        where, join = where + SIDE_BY_SIDE * shift, False
    join = join and len(where) > 1
    if "low" in line and "high" in line:
        ends = line["low"].values, line["high"].values
        if join:
            ax.fill_between(where, *ends, color=look["color"], alpha=0.18, linewidth=0)
        else:
            ax.vlines(where, *ends, color=look["color"], linewidth=0.8)
    points = {**look, "linestyle": "none"}
    every = len(where) // 12 if join and len(where) > 25 else 1
    drawn = look if join else points
    ax.plot(where, values, label=legend_label(label), markevery=every, **drawn)
    if (censored := unfinished(line).values & np.isfinite(values)).any():
        hollow = points | {"markerfacecolor": "white", "zorder": 3.1}
        ax.plot(where[censored], values[censored], **hollow)
        if UNFINISHED not in ax.get_legend_handles_labels()[1]:
            ax.plot([], [], "o", color=GREY, markerfacecolor="white", label=UNFINISHED)


def crosses(index: int, color: str) -> dict[str, Any]:
    """Return the look of the index-th set of published values; our own results never use it."""
    return {"color": color, "marker": CROSSES[index % len(CROSSES)], "markersize": 5.5, "zorder": 3}


def places(ax: Axes, values: xr.DataArray) -> np.ndarray:
    """Return where values lie along x. A name gets a tick, and keeps it for later lines."""
    if not is_named(values):
        return values.values
    names = [literal(value) for value in values.values]
    ax.xaxis.update_units(names)
    known = list(ax.xaxis.get_units()._mapping)  # type: ignore[no-untyped-call]
    width = ax.get_position().width * ax.figure.get_figwidth() * 25.4 / len(known)  # type: ignore[union-attr]
    letters = max(4, int(width / letter_width()))
    labels = [textwrap.fill(name, letters, break_long_words=False) for name in known]
    ax.set_xticks(range(len(known)), labels)
    ax.set_xlim(-0.5, len(known) - 0.5)
    return np.array([known.index(name) for name in names], dtype=float)
