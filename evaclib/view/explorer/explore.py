"""Sliders over a sweep's stored results, beside a replay of the chosen run."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from evaclib.core.settings import Settings
from evaclib.core.values import number
from evaclib.models.scenario import Scenario
from evaclib.view.bodies import Window, window_of
from evaclib.view.explorer.controls import Explorer
from evaclib.view.explorer.grid import Grid, split_label
from evaclib.view.explorer.replay import Look
from evaclib.view.explorer.topic import Index, Overlay, Topic
from evaclib.view.lines import is_named
from evaclib.view.study import Study


def explorer(
    study: Study,
    runs: xr.Dataset,
    build: Callable[..., Scenario],
    *,
    x: str,
    variable: str | Callable[[xr.Dataset], xr.Dataset] = "evacuation_time",
    success: str | Callable[[xr.Dataset], xr.DataArray] = "completed",
    start: Mapping[str, Any] | None = None,
    labels: Mapping[str, str] | None = None,
    regime: xr.DataArray | None = None,
    decorate: Callable[[xr.Dataset], xr.Dataset] | None = None,
    color: str | None = "state",
    mark: str | None = None,
    window: Window | None = None,
    record_every: float = 0.25,
    title: str | None = None,
    examples: Mapping[str, Mapping[str, Any]] | None = None,
    meaning: Mapping[str, str] | None = None,
    second: str | Callable[[xr.Dataset], xr.Dataset] | None = None,
    about: str = "",
    source: str = "",
    suggestion: str = "",
    hints: Mapping[str, str] | None = None,
    measured: Mapping[str, Any] | None = None,
    predicted: Mapping[str, Any] | None = None,
) -> Explorer:
    """Return a slider for each swept name, the curve through their point, and its run replayed.

    Make it the last line of a cell tagged "sliders". The explore notebook runs that cell after
    only the cells tagged "parameters" and "setup". A point off the grid is simulated with
    `build` and the sweep's own measures, so derive anything else inside `variable` or `success`.
    The replay shows whatever mechanism the scenario has: sight, smoke, a threat, key nodes.

    Args:
        runs: A sweep, as `study.sweep` returned it. Swept values may be numbers or names.
        build: The function that was swept.
        x: The swept name along the curve.
        variable: What the curve shows: the name of a number per run, averaged over replicates,
            or a function from runs to an estimate from `evaclib.stats`. Evacuation times count
            an unfinished run as its time limit.
        success: What the success rate counts: the name of a true-or-false variable, or a
            function from runs to one, such as `lambda runs: runs.evacuation_time <= 100`.
            A rate that hardly varies is stated, not drawn.
        start: First value of any slider; the others start in the middle. A number goes to the
            nearest stored value.
        labels: Words with units for swept names, "variable", "second" and "success", as in
            `{"density": "Density (1/m²)"}`; by default from `long_name` and `units`.
        regime: Names or numbers over two swept dimensions, drawn as a map.
        decorate: Adds variables to a replayed run, for `color` and `mark`.
        color, mark, window: As for `snapshot`.
        record_every: Simulated seconds between the replay's frames.
        title: The question that these sliders answer.
        examples: Named starting points, such as `{"Thick smoke": {"visibility": 1}}`, each as
            changes to `start`. By default the settings with the lowest and highest `variable`.
        meaning: Plain words for a curve that "falls" and one that "rises", which go into the
            sentence under the sliders: `{"falls": "more people get out sooner"}`.
        second: Another quantity, given like `variable`, for a small chart.
        about: Two short sentences on what the sliders show. All these texts are plain text.
        source: The citation of the paper, in one line.
        suggestion: One thing to try, as a sentence.
        hints: A short line of help for each swept name: `{"gap": "The wall between the doors."}`.
        measured: Measurements of `variable` by legend label, drawn as crosses beside the curve:
            `{"Seyfried 2009": (widths, flows)}`. Each is `(x, y)`, `(x, y, error)`, a Series
            indexed by x, or a DataArray or an estimate with the coordinate `x`. If it has other
            swept names as coordinates, a point shows only while the sliders have its values.
        predicted: The same, drawn as a line. For a formula, give a DataArray over the swept names.
    """
    grid = Grid(runs, x=x, variable=variable, second=second, success=success, labels=labels or {})
    if unknown := set(meaning or {}) - {"falls", "rises"}:
        raise ValueError(f"meaning names {sorted(unknown)}; it may name only 'falls' and 'rises'")
    if unknown := set(hints or {}) - set(grid.names):
        raise ValueError(f"hints names {sorted(unknown)}; it may name only {grid.names}")
    if regime is not None:
        if regime.ndim != 2 or not set(regime.dims) <= set(grid.names):
            raise ValueError(f"regime is over {regime.dims}; it must be two of {grid.names}")
        regime = regime.sortby([name for name in regime.dims if not is_named(regime[name])])
    if window is not None:
        window_of(Scenario.from_json(runs["scenario"].values.flat[0]).room, window)
    what, along = (split_label(grid.labels[name])[0] for name in ("variable", x))
    topic = Topic(
        study=study.name,
        label=study.label,
        folder=study.figures.parent.parent / "explorer" / study.name,
        title=title or f"{what[:1].upper()}{what[1:]} against {along}",
        grid=grid,
        regime=regime,
        start=grid.index_of(start or {}, "start"),
        examples=_extremes(grid) if examples is None else _examples(grid, examples, start or {}),
        meaning=meaning or {},
        texts={"about": about, "source": source, "suggestion": suggestion},
        hints=hints or {},
        overlays=[
            Overlay(str(label), joined, grid.rows_of(label, values))
            for joined, given in ((False, measured), (True, predicted))
            for label, values in (given or {}).items()
        ],
        look=Look(
            decorate=decorate,
            color=color,
            mark=mark,
            window=window,
            record_every=number("record_every", record_every, above=0),
        ),
    )
    made = Explorer(topic, build)
    if (collected := Settings.current().explorers) is not None:
        collected.append(made)
    return made


def _examples(
    grid: Grid, examples: Mapping[str, Mapping[str, Any]], start: Mapping[str, Any]
) -> dict[str, Index]:
    places = {}
    for name, point in examples.items():
        field = f"examples[{name!r}]"
        if not isinstance(point, Mapping):
            raise ValueError(f"{field} is {point!r}; it must map swept names to values")
        places[str(name)] = grid.index_of({**start, **point}, field)
    return places


def _extremes(grid: Grid) -> dict[str, Index]:
    values = grid.estimates["variable"]["value"].values
    if np.unique(values[np.isfinite(values)]).size < 2:
        return {}
    ends = {"Lowest": np.nanargmin(values), "Highest": np.nanargmax(values)}
    return {name: tuple(map(int, np.unravel_index(at, values.shape))) for name, at in ends.items()}
