"""Statistics over the replicates of a sweep, with 95 % confidence intervals.

A run that hit its time limit is censored: its time is known only to exceed the limit. Nothing here
drops such a run, or takes its time as exact: see `bounds`. Replicate k has the same seed at every
point of a sweep, so contrasts are formed within each replicate first, and the replicates are the
independent samples.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from evaclib.analysis.bounds import EXACT, HIGHER, LOWER, UNKNOWN, marked, sides_of
from evaclib.core.text import interval_text, number_text
from evaclib.core.values import number
from evaclib.core.warn import warn

__all__ = [
    "Effect",
    "bootstrap",
    "capped",
    "difference",
    "effect",
    "evacuation_time",
    "mean",
    "quantile",
    "share",
    "slope",
    "table",
    "time_in_words",
]

CONFIDENCE = 0.95
_OVER = "replicate"
# In a variable's `encoding`, which selection keeps and arithmetic drops: its possible range.
POSSIBLE = "possible"
# The `comment` of a time that unfinished runs lack.
UNFINISHED = (
    "NaN where a run was cut off. A plain .mean() leaves those runs out, and so is too low: "
    "use evaclib.stats.evacuation_time, or fill in end_time for a lower bound"
)


class Effect(NamedTuple):
    """An estimate and the ends of its confidence interval.

    An end is infinite if runs that were cut off leave the true value open on that side.
    """

    value: float
    low: float
    high: float

    def words(self, units: str = "") -> str:
        """Return text such as "12.3 s (10.1 to 14.6)" or "at least 84 s"."""
        return interval_text(*self, units)


def capped(
    runs: xr.Dataset, limit: float | None = None, variable: str = "evacuation_time"
) -> xr.DataArray:
    """Return each run's time in seconds, counting the unfinished and any above `limit` as it.

    Without `limit`, unfinished runs count as the time at which they were cut off. Such a time is
    a lower bound. The result remembers that through selection and arithmetic, so that statistics,
    claims and figures treat it as one. `.values` gives the bare numbers.
    """
    times, end = runs[variable], runs["end_time"]
    if limit is None:
        filled = times.fillna(end)
    else:
        limit = number("limit", limit, above=0)
        cut_short = times.isnull() & ~runs["completed"].astype(bool) & (end < limit - 0.5)
        if cut_short.any():
            raise ValueError(
                f"limit={limit:g} s is later than the {float(end.where(cut_short).min()):g} s "
                "at which some runs were cut off; lower it, or raise max_time"
            )
        filled = times.fillna(limit).clip(max=limit)
    # A point that the runs lack is NaN, and no bound.
    cut = (times.values != filled.values) & ~np.isnan(filled.values)
    result = filled.copy(data=marked(filled.values, cut * HIGHER))
    result.attrs = {name: value for name, value in times.attrs.items() if name != "comment"}
    if limit is not None:
        result.attrs["limit"] = limit
    result.encoding = {POSSIBLE: (0, limit or math.inf)}
    return result


def evacuation_time(
    runs: xr.Dataset, limit: float | None = None, variable: str = "evacuation_time"
) -> xr.Dataset:
    """Return the `mean` of `capped` times, with the share of runs `completed` within the limit."""
    finished = runs[variable] <= (math.inf if limit is None else limit)
    if finished.all() and _are_copies(runs[variable]):
        warn(
            "every replicate took the same time, so the runs seem to be copies, and their interval "
            "says nothing. A model without chance needs a random start, such as Crowd.random"
        )
    return mean(capped(runs, limit, variable)).assign(completed=_completed(finished))


def _completed(finished: xr.DataArray) -> xr.DataArray:
    share = finished.mean(_OVER)
    share.attrs = {"units": "1", "long_name": "share of runs completed"}
    return share


def _are_copies(times: xr.DataArray) -> bool:
    return times.sizes[_OVER] > 1 and not np.ptp(times.values, times.get_axis_num(_OVER)).any()


def time_in_words(
    runs: xr.Dataset, limit: float | None = None, variable: str = "evacuation_time"
) -> str:
    """Return the mean time at one point of a sweep, as words to follow "the mean time is".

    If some runs had not finished, the true mean is unknown, and the words say so.

    Example:
        >>> times = {"evacuation_time": [40, 50, float("nan")], "end_time": [40, 50, 60]}
        >>> runs = xr.Dataset({name: ("replicate", values) for name, values in times.items()})
        >>> ev.stats.time_in_words(runs)
        'at least 50 s (1 of 3 runs had not finished by 60 s)'
    """
    times, count = capped(runs, limit, variable), runs.sizes[_OVER]
    if times.size != count:
        raise ValueError(f"the runs vary over {times.dims}; choose one point with runs.sel(...)")
    estimate = mean(times)
    value, low, high = (number_text(estimate[end].item()) for end in Effect._fields)
    if cut := int((runs[variable] != times).sum()):
        end = number_text(float(times.max()))
        return f"at least {value} s ({cut} of {count} runs had not finished by {end} s)"
    if _are_copies(times):
        return f"{value} s (the same in all {count} runs)"
    return f"{value} s (95 % interval: {low} to {high})" if count > 1 else f"{value} s (one run)"


def mean(
    values: xr.DataArray, *, skip_missing: bool = False, confidence: float = CONFIDENCE
) -> xr.Dataset:
    """Return the mean over replicates (`value`) with Student's t interval (`low`, `high`).

    NaN is refused unless `skip_missing` says that it marks a run with nothing to measure. If some
    values rest on runs that were cut off, `completed` gives the share that do not. The interval of
    a time or a count is kept within what is possible.

    Example:
        >>> times = xr.DataArray([10.0, 12.0, 14.0], dims="replicate")
        >>> {name: round(float(part), 1) for name, part in ev.stats.mean(times).items()}
        {'value': 12.0, 'low': 7.0, 'high': 17.0}
    """
    # In NumPy, since a study's reconstructions call this thousands of times and xarray is slow.
    template, axis = values.count(_OVER), values.get_axis_num(_OVER)
    sides = _sides(values)
    average, low, high = _student(values, values.to_numpy(), axis, skip_missing, confidence)
    low, high = np.clip([low, high], *values.encoding.get(POSSIBLE, (-math.inf, math.inf)))
    ends = (marked(end, np.bitwise_or.reduce(sides, axis)) for end in (average, low, high))
    estimate = _estimate(*(template.copy(data=end) for end in ends), runs=values)
    if sides.any():
        estimate["completed"] = _completed(values.copy(data=sides == EXACT))
    return estimate


def _sides(values: xr.DataArray) -> np.ndarray:
    """Return the marks of values. Leaving out the runs that did not finish makes a bound too."""
    if values.attrs.get("comment") != UNFINISHED:
        return sides_of(values)
    side = HIGHER if POSSIBLE in values.encoding else UNKNOWN
    return sides_of(values) | values.isnull().values * side


def _student(
    values: xr.DataArray, data: np.ndarray, axis: int, skip_missing: bool, confidence: float
) -> tuple[Any, Any, Any]:
    """Return the mean of `data`, which are made from `values`, and the ends of its interval."""
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence!r}")
    data = data.astype(float)
    count = np.sum(~np.isnan(data), axis)
    if not skip_missing and (missing := data.size - count.sum()):
        raise ValueError(
            f"{missing} values of {values.name or 'the data'} are NaN. For unfinished runs use "
            "stats.evacuation_time or stats.capped; to leave them out pass skip_missing=True"
        )
    freedom = np.where(count > 1, count - 1, np.nan)
    with np.errstate(invalid="ignore"):  # a point with nothing to measure gives NaN
        average = np.nansum(data, axis) / count
        squares = np.nansum((data - np.expand_dims(average, axis)) ** 2, axis)
        half = (squares / freedom / count) ** 0.5 * special.stdtrit(freedom, (1 + confidence) / 2)
        return average, average - half, average + half


def share(happened: xr.DataArray) -> xr.Dataset:
    """Return the share of replicates in which something happened, with Wilson's interval."""
    if not happened.fillna(0).isin([0, 1]).all():
        raise ValueError(
            f"{happened.name or 'the data'} must be true or false; for numbers use mean"
        )
    count, z = happened.sizes[_OVER], special.ndtri((1 + CONFIDENCE) / 2)
    value = happened.astype(float).mean(_OVER, skipna=False)
    centre = (value + z * z / (2 * count)) / (1 + z * z / count)
    half = z / (1 + z * z / count) * (value * (1 - value) / count + (z / (2 * count)) ** 2) ** 0.5
    low, high = (centre - half).clip(0, value), (centre + half).clip(value, 1)
    runs = happened.drop_attrs(deep=False).assign_attrs(units="1", long_name="share of runs")
    return _estimate(value, low, high, runs=runs)


def quantile(runs: xr.Dataset, level: float, variable: str = "evacuation_time") -> xr.Dataset:
    """Return the time by which a share `level` of runs had finished, with a rank interval.

    Unfinished runs rank last. The value or a bound is infinite where it falls on one of them, or
    where there are too few replicates to bound it.
    """
    level = number("level", level, above=0, maximum=1)
    times = runs[variable].transpose(..., _OVER)
    count, tail = times.sizes[_OVER], (1 - CONFIDENCE) / 2
    ordered = np.sort(times.fillna(np.inf).values)
    padding = [(0, 0)] * (times.ndim - 1) + [(1, 1)]
    ordered = np.pad(ordered, padding, constant_values=(0, np.inf))
    cumulative = special.bdtr(np.arange(count + 1), count, level)
    low, high = np.searchsorted(cumulative, [tail, 1 - tail])
    template = times.isel({_OVER: 0}, drop=True)
    value, lower, upper = (
        template.copy(data=ordered[..., rank])
        for rank in (max(math.ceil(level * count - 1e-9), 1), low, high + 1)
    )
    completed = times.notnull().mean(_OVER)
    return _estimate(value, lower, upper, runs=times).assign(completed=completed)


def slope(values: xr.DataArray, along: str) -> xr.DataArray:
    """Return each replicate's least-squares slope against the coordinate `along`."""
    offset = values[along] - values[along].mean()
    return (values * offset).sum(along, skipna=False) / (offset**2).sum()


def effect(
    values: xr.DataArray, *, skip_missing: bool = False, confidence: float = CONFIDENCE
) -> Effect:
    """Return the mean of one number a replicate, such as a difference, with its t interval.

    Any other dimension is averaged within each replicate first. If the values rest on runs that
    were cut off, the interval has no end on the side where the truth may lie. So a difference
    with such runs on both sides says nothing; `difference` can still tell which is slower.
    """
    others = [name for name in values.dims if name != _OVER]
    samples = values.astype(float).mean(others, skipna=skip_missing) if others else values
    values.get_axis_num(_OVER)  # refuses values without replicates
    estimate = _student(values, samples.to_numpy(), 0, skip_missing, confidence)
    return _opened(Effect(*map(float, estimate)), _sides(values))


def _opened(estimate: Effect, sides: Any) -> Effect:
    side = np.bitwise_or.reduce(sides, axis=None)
    low = -math.inf if side & LOWER else estimate.low
    return Effect(estimate.value, low, math.inf if side & HIGHER else estimate.high)


def difference(times: xr.DataArray, less: xr.DataArray) -> Effect:
    """Return the effect `times - less`, for `capped` times that may both have cut-off runs.

    If both have, they are compared by their means within the earliest time at which a run was cut
    off. A limit hides a part of any difference, so this shows which side is slower within that
    time, and by at least how much. It never shows that the two are alike: an interval that
    would hold zero has NaN for its ends. If most pairs are two bounds, the ends are infinite.

    Example:
        >>> import xarray as xr
        >>> def within_60(*times):
        ...     times = xr.DataArray(np.array(times, float), dims="replicate")
        ...     runs = {"evacuation_time": times.where(times < 60), "end_time": times.clip(max=60)}
        ...     return ev.stats.capped(xr.Dataset(runs))
        >>> slow, fast = within_60(99, 99, 99, 99, 55, 58), within_60(99, 20, 22, 25, 21, 24)
        >>> ev.stats.difference(slow, fast).words("s")
        'at least 30.2 s'
    """
    times, less = xr.broadcast(times, less)
    first, second = sides_of(times), sides_of(less)
    if not (first.any() and second.any()) or ((first | second) & LOWER).any():
        return effect(times - less)
    limit = min(times.values[first != EXACT].min(), less.values[second != EXACT].min())
    within = np.minimum(times.values, limit) - np.minimum(less.values, limit)
    found = effect(times.copy(data=within))
    if found.low > 0 or found.high < 0:
        return _opened(found, HIGHER if found.low > 0 else LOWER)
    if np.mean(np.minimum(times.values, less.values) >= limit) > 0.5:
        return _opened(found, UNKNOWN)
    return Effect(found.value, math.nan, math.nan)


def bootstrap(
    statistic: Callable[..., Any], *samples: xr.DataArray, resamples: int = 2000
) -> Effect:
    """Return any function of the means over replicates, with a percentile interval.

    `statistic` gets the mean of each sample as a DataArray, with one more dimension, `resample`,
    which it must keep while it reduces the others. Replicates are resampled together. Noise
    inflates a statistic such as an absolute error, so the interval is widened to hold the estimate.
    """
    count = samples[0].sizes[_OVER]
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), resamples)
    weights = xr.DataArray(np.vstack([np.ones(count), draws]) / count, dims=("resample", _OVER))

    def resampled(sample: xr.DataArray) -> xr.DataArray:
        means = xr.dot(weights, sample.copy(data=sample.values.astype(float)), dim=_OVER)
        sides = np.bitwise_or.reduce(sides_of(sample), sample.get_axis_num(_OVER))
        return means.copy(data=marked(means.values, sides))

    result = statistic(*map(resampled, samples))
    values = np.asarray(result)
    if values.shape != (resamples + 1,):
        raise ValueError("statistic must reduce every dimension but 'resample'")
    tails = [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]
    low, high = np.quantile(values[1:], tails, method="nearest") if count > 1 else (np.nan, np.nan)
    value = float(values[0])
    estimate = Effect(value, float(np.minimum(low, value)), float(np.maximum(high, value)))
    return _opened(estimate, sides_of(result))


def table(estimates: xr.Dataset | Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """Return estimates as a table of text, such as "64.5 (57.5 to 71.5)" or "at least 84".

    The last of several dimensions makes the columns. With a dict of estimates, each is a column.
    For a report, use the table's `to_html()` or `to_latex(escape=True)`.

    Example:
        >>> times = xr.DataArray([10.0, 12.0, 14.0], dims="replicate", attrs={"units": "s"})
        >>> ev.stats.table({"Time": ev.stats.mean(times)}).to_dict("list")
        {'Time (s)': ['12 (7.03 to 17)']}
    """
    if isinstance(estimates, xr.Dataset) or not isinstance(estimates, Mapping):
        column = _in_words(estimates)
        if column.index.nlevels == 1:
            return column.to_frame()
        wide = column.unstack(sort=False)
        return wide.rename_axis(columns=f"{column.name} at {wide.columns.name}")
    return pd.concat(map(_in_words, estimates.values(), estimates), axis=1)


def _in_words(estimate: Any, name: Any = "") -> pd.Series:
    if not isinstance(estimate, xr.Dataset) or {*Effect._fields} - {*estimate}:
        raise ValueError(
            f"a table needs estimates, such as stats.evacuation_time(runs), not {estimate!r:.60}"
        )
    value = estimate["value"]
    ends = (estimate[end].transpose(*value.dims).values.ravel() for end in Effect._fields)
    words = [
        _opened(Effect(*numbers), side).words()
        for *numbers, side in zip(*ends, sides_of(value).ravel(), strict=True)
    ]
    index = value.to_series().index if value.dims else pd.RangeIndex(1)
    if value.dims:
        index = index.set_names([_heading(value[dim], "") for dim in value.dims])
    return pd.Series(words, index, name=_heading(value, name))


def _heading(values: xr.DataArray, name: str) -> str:
    name, units = name or values.attrs.get("long_name", values.name), values.attrs.get("units", "")
    return name if units in ("", "1") else f"{name} ({units})"


def _estimate(*ends: xr.DataArray, runs: xr.DataArray) -> xr.Dataset:
    if taken := [name for name in Effect._fields if name in runs.coords]:
        raise ValueError(
            f"an estimate has a part called {taken[0]!r}, and so has the sweep. Rename the "
            f"sweep's first, as in runs.rename({taken[0]}='setting')"
        )
    attrs = runs.attrs | {"replicates": runs.sizes[_OVER]}
    parts = zip(Effect._fields, ends, strict=True)
    return xr.Dataset({name: part.assign_attrs(attrs) for name, part in parts})
