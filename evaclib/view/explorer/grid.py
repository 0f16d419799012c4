"""The numbers that the explorer shows for each setting of its sliders."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import pandas as pd
import xarray as xr

from evaclib.analysis import stats
from evaclib.analysis.measures.base import Measure
from evaclib.sweeps.revisions import read_measures
from evaclib.view.explorer.estimates import with_cut_offs
from evaclib.view.lettering import label_of, text_of
from evaclib.view.lines import as_overlay, is_named
from evaclib.view.tables import table_of

Point = dict[str, Any]
Estimator = Callable[[xr.Dataset], xr.Dataset]
Criterion = Callable[[xr.Dataset], xr.DataArray]


@dataclass(frozen=True, kw_only=True, eq=False)
class Setting:
    """One point, on the stored grid or off it.

    Attributes:
        index: The place on each slider of the closest stored point.
        stored: Whether the runs are the sweep's own, rather than simulated on request.
        runs: The point's own runs, over `replicate`.
        estimates: Each quantity at the point, by role: "variable", "second" and "success".
        curves: The same along x, through the closest stored point.
    """

    point: Point
    index: tuple[int, ...]
    stored: bool
    runs: xr.Dataset
    estimates: dict[str, xr.Dataset]
    curves: dict[str, xr.Dataset]


class Grid:
    """A sweep with its estimates worked out once, so that a slider only has to look them up."""

    def __init__(
        self,
        runs: xr.Dataset,
        *,
        x: str,
        variable: str | Estimator,
        second: str | Estimator | None,
        success: str | Criterion,
        labels: Mapping[str, str],
    ) -> None:
        if "replicate" not in runs.dims or "scenario" not in runs or "parameters" not in runs.attrs:
            raise ValueError("runs is not a sweep; it must come from study.sweep or evaclib.sweep")
        self.names = [str(name) for name in runs["scenario"].dims]
        if x not in self.names:
            raise ValueError(f"x is {x!r}; it must be one of the swept names {self.names}")
        given = {"variable": variable, "second": second, "success": success}
        self._sources: dict[str, Any] = {k: v for k, v in given.items() if v is not None}
        named = {role: name for role, name in given.items() if isinstance(name, str)}
        for role, name in named.items():
            if name not in runs:
                raise ValueError(f"{role} is {name!r}; it must be one of {list(runs)}")
        allowed = [*self.names, *given, *named.values()]
        if unknown := set(labels) - set(allowed):
            raise ValueError(f"labels names {sorted(unknown)}; it may name only {allowed}")
        self.runs = runs.sortby([name for name in self.names if not is_named(runs[name])])
        self.x = x
        self._arguments = json.loads(runs.attrs["parameters"])
        self._measures = runs.encoding.get("measures")
        self.seed: int = self._arguments["seed"]
        self.values = {name: self.runs[name].values.tolist() for name in self.names}
        self.estimates = self._estimate(self.runs)
        self.labels = {name: labels.get(name, label_of(runs[name])) for name in self.names}
        for role, estimate in self.estimates.items():
            usual = label_of(estimate["value"])
            if role == "success":
                usual = "Runs completed" if success == "completed" else "Success rate"
            self.labels[role] = labels.get(role, labels.get(named.get(role, role), usual))

    def measures(self) -> list[Measure]:
        """Return the measures that the sweep took."""
        if self._measures is not None:
            return list(self._measures)
        return [measure for measure, _ in read_measures(json.dumps(self._arguments["measures"]))]

    def samples(self) -> xr.DataArray | None:
        """Return each run's own value of `variable`; None if a function hides them."""
        variable = self._sources["variable"]
        if callable(variable):
            return None
        if self._is_timed(variable):
            return stats.capped(self.runs, variable=variable)
        return self.runs[variable]

    def _is_timed(self, name: str) -> bool:
        """Return whether a variable is a time that runs lack only if they were cut off."""
        lacking = self.runs[name].isnull()
        seconds = self.runs[name].attrs.get("units") == "s"
        timed = seconds and lacking.any() and not (lacking & self.runs["completed"]).any()
        return name == "evacuation_time" or bool(timed)

    def _estimate(self, runs: xr.Dataset) -> dict[str, xr.Dataset]:
        estimates = {}
        for role, source in self._sources.items():
            if role == "success":
                estimate = stats.share(source(runs) if callable(source) else runs[source])
            elif callable(source):
                estimate = source(runs)
            elif self._is_timed(source):
                estimate = stats.evacuation_time(runs, variable=source)
            else:
                estimate = stats.mean(runs[source])
            if not isinstance(estimate, xr.Dataset) or {"value", "low", "high"} - set(estimate):
                raise ValueError(f"{role} must return an estimate, such as stats.mean(...) gives")
            if extra := set(estimate["value"].dims) - set(self.names):
                raise ValueError(f"{role} also varies over {extra}; it must be one number per run")
            if role == "success":  # an unfinished run is a known failure
                estimate = estimate.assign(completed=1.0)
            whole = with_cut_offs(estimate, runs).broadcast_like(runs["scenario"])
            estimates[role] = whole.transpose(*self.names)
        return estimates

    def setting(self, point: Point, runs: xr.Dataset | None = None) -> Setting:
        """Return a stored point, or a summary of the one-point sweep `runs` made for another."""
        index = dict(zip(self.names, self.index_of(point), strict=True))
        others = {name: place for name, place in index.items() if name != self.x}
        own = index if runs is None else dict.fromkeys(self.names, 0)
        estimates = self.estimates if runs is None else self._estimate(runs)
        return Setting(
            point=point,
            index=tuple(index.values()),
            stored=runs is None,
            runs=(self.runs if runs is None else runs).isel(own),
            estimates={role: whole.isel(own) for role, whole in estimates.items()},
            curves={role: whole.isel(others) for role, whole in self.estimates.items()},
        )

    def index_of(self, point: Mapping[str, Any], field: str = "the point") -> tuple[int, ...]:
        """Return the sliders' places closest to a point, and the middle for any that it omits."""
        if unknown := set(point) - set(self.names):
            raise ValueError(f"{field} names {sorted(unknown)}; it may name only {self.names}")
        places = []
        for name, values in self.values.items():
            value = point.get(name, values[(len(values) - 1) // 2])
            if value not in values:
                if is_named(self.runs[name]) or not isinstance(value, Real):
                    raise ValueError(f"{field}[{name!r}] is {value!r}; it must be one of {values}")
                value = values[abs(self.runs[name].values - float(value)).argmin()]
            places.append(values.index(value))
        return tuple(places)

    def rows_of(self, label: str, given: Any) -> pd.DataFrame:
        """Return measured or predicted values as rows: swept values, `value`, `low` and `high`."""
        table = as_overlay(label, given, self.x)
        if self.x not in table.coords:
            raise ValueError(f"{label!r} has no coordinate {self.x!r}, so it cannot be drawn")
        rows = table_of(table)
        for name in set(rows) & set(self.names) - {self.x}:
            rows = rows[rows[name].isin(self.values[name])]
        return rows.dropna(subset=[self.x, "value"]).sort_values(self.x, kind="stable")

    def point_at(self, index: tuple[int, ...]) -> Point:
        """Return the stored point at these places of the sliders."""
        return {name: self.values[name][at] for name, at in zip(self.names, index, strict=True)}

    def describe(self, point: Point) -> str:
        """Return a point by its sliders' labels: "door width 2 m, density 0.4 per m²"."""
        parts = []
        for name, value in point.items():
            (words, unit), text = split_label(self.labels[name]), text_of(value)
            parts.append(
                f"{words} “{text}”" if is_named(self.runs[name]) else f"{words} {text}{unit}"
            )
        return ", ".join(parts)


def split_label(label: str) -> tuple[str, str]:
    """Return "door width" and " m" for "Door width (m)": words and unit as prose has them."""
    match = re.fullmatch(r"(.+?)\s*\(([^()]+)\)", label)
    words, unit = match.groups() if match else (label, "")
    if words[1:2].islower():
        words = words[0].lower() + words[1:]
    return words, f" per {unit[2:]}" if unit.startswith("1/") else f" {unit}".rstrip()
