"""An ordinary figure in one call: panels of curves, with legend, caption and numbers."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evaclib.core.spelling import spelling_checked
from evaclib.view import export, layout, style
from evaclib.view.key import Key, Line, check_by, lines_of
from evaclib.view.lettering import legend_label, quantity_of, setting_of
from evaclib.view.lines import Estimate, as_estimate, as_overlay, draw_line, is_named, split
from evaclib.view.study import Study
from evaclib.view.tables import Part, Stack

Curves: TypeAlias = Estimate | Mapping[str, Estimate]
Limits: TypeAlias = float | tuple[float | None, float | None]
Mark: TypeAlias = float | tuple[float, float]
Marks: TypeAlias = Mark | Mapping[str, Mark]


@dataclass(frozen=True)
class Panel:
    """One panel of a `figure`, with the options in which it differs from the figure's.

    `curves` is an estimate, or a mapping from legend label to estimate. It may be left out if
    `draw` fills the panel. The other fields are as for `figure`.
    """

    curves: Curves | None = None
    _: KW_ONLY
    x: str | None = None
    by: str | None = None
    published: Mapping[str, Any] | None = None
    reference: Mapping[str, Any] | None = None
    hline: Marks | None = None
    vline: Marks | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    xlim: Limits | None = None
    ylim: Limits | None = None
    log: str | None = None
    join: bool | None = None
    draw: Callable[[Axes], Any] | None = None


def figure(
    study: Study,
    name: str,
    estimates: Estimate | Panel | Mapping[str, Curves | Panel],
    *,
    caption: str,
    x: str | None = None,
    by: str | None = None,
    panels: str | None = None,
    published: Mapping[str, Any] | None = None,
    reference: Mapping[str, Any] | None = None,
    hline: Marks | None = None,
    vline: Marks | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    xlim: Limits | None = None,
    ylim: Limits | None = None,
    log: str = "",
    join: bool = True,
    draw: Callable[[Axes], Any] | None = None,
    legend: str | None = None,
    colors: Mapping[Any, str] | None = None,
    columns: int | None = None,
    aspect: float | None = None,
    sharey: bool | None = None,
    data: Mapping[str, Any] | None = None,
) -> None:
    """Display a figure of curves, and save it with its caption and numbers, as `show` does.

    Args:
        estimates: An estimate from `evaclib.stats`, or a DataArray. For several panels, a mapping
            from title to an estimate, to a mapping from legend label to estimate, or to a `Panel`.
        x: The dimension or coordinate along the horizontal axis.
        by: A dimension with one line for each value. Numbers get an ordered palette.
        panels: A dimension with one panel for each value.
        published: Other people's values by legend label, drawn as crosses: a DataArray or an
            estimate over `x` (and `by` or `panels`), a Series indexed by x, or `(x, y)` or
            `(x, y, error)`. A label such as "authors, big" takes the colour of the line "big".
        reference: Thin lines by legend label: a function of x, or values as for `published`.
        hline, vline: A number, a `(from, to)` to shade, or a mapping from legend label to either.
        xlabel, ylabel: By default the `long_name` and `units` of the data.
        xlim, ylim: `(low, high)`, either of them None to fit the data; a number is the low end.
        log: "x", "y" or "xy".
        join: False for points with error bars, which named values of `x` always get.
        draw: Called with each panel's axes, to draw anything else.
        legend: What to call `by` in the legend, such as "Drift D".
        colors: Colours by legend label or value of `by`, where a colour has a meaning.
        columns, aspect: Panels in a row, and a panel's height over its width.
        sharey: One vertical scale; by default if the panels show one quantity at like sizes.
        data: More tables for the CSV, by name, such as what `draw` shows.

    docs/figures.md has examples.
    """
    export.check_name(name)
    usual = Panel(
        x=x,
        by=by,
        published=published,
        reference=reference,
        hline=hline,
        vline=vline,
        xlabel=xlabel,
        ylabel=ylabel,
        xlim=xlim,
        ylim=ylim,
        log=log,
        join=join,
        draw=draw,
    )
    parts = _panels(estimates, panels, usual)
    lines = {title: _lines(panel, title) for title, panel in parts.items()}
    if sharey is None:
        scales = {(_ylabel(p, lines[t]), repr(p.ylim), p.log) for t, p in parts.items()}
        sharey = len(scales) == 1 and all(lines.values()) and bool(panels or _alike(lines.values()))
    key = _key(parts, lines, legend, colors or {})
    canvas, axes = layout.grid(list(parts), columns=columns, aspect=aspect, sharey=sharey)
    tables = Stack()
    for ax, (title, panel) in zip(axes, parts.items(), strict=True):
        for label, numbers in _draw(ax, panel, lines[title], key):
            tables.append(Part(title.replace(r"\$", "$"), label, _labelled(numbers, panel)))
    for ax, (title, panel) in zip(axes, parts.items(), strict=True):
        _decorate(ax, panel, lines[title], key, sharey)
    key.add_to(canvas, axes, list(lines.values()))
    tables += [Part("", label, table) for label, table in (data or {}).items()]
    if not tables:
        raise ValueError("the figure has no numbers for its CSV; give those of `draw` as `data`")
    export.show(study, name, canvas, caption=caption, data=tables)


@spelling_checked
def plot(
    estimates: Curves,
    x: str | None = None,
    by: str | None = None,
    width: float = 85,
    *,
    published: Mapping[str, Any] | None = None,
) -> Figure:
    """Return a matplotlib figure of a sweep's results, with a band for the 95 % interval.

    Jupyter shows the figure when it is the last line of a cell. `figure.savefig("a.pdf")` saves it
    at exactly `width`. To change a label, use `figure.axes[0].set_xlabel(...)`. A marker is hollow
    where some runs did not finish, and the legend then says so.

    Args:
        estimates: An estimate, such as `stats.evacuation_time(runs)` or `stats.mean(runs.flow)`.
            A dictionary from legend label to estimate gives a line for each.
        x: The swept name along the horizontal axis.
        by: Another swept name, with one line for each of its values.
        width: Of the figure, in millimetres. A journal's column is about 85 mm wide.
        published: Other people's values by legend label, as for `figure`: `{"Kretz": (x, y)}`.

    Example:
        >>> import xarray as xr
        >>> flows = xr.DataArray([[1.8, 2.0], [3.5, 3.7]], {"door": [1, 2], "replicate": [0, 1]})
        >>> figure = ev.view.plot(ev.stats.mean(flows), x="door")
        >>> round(float(figure.get_figwidth()) * 25.4)
        85
    """
    panel = Panel(estimates, x=x, by=by, published=published, join=True)
    lines = _lines(panel, "")
    key = _key({"": panel}, {"": lines}, None, {})
    canvas, (ax,) = layout.grid([""], width=width)
    _draw(ax, panel, lines, key)
    _decorate(ax, panel, lines, key, sharey=False)
    key.add_to(canvas, [ax], [lines])
    style.wrap_labels(canvas)
    return canvas


def _key(
    parts: Mapping[str, Panel],
    lines: Mapping[str, list[Line]],
    title: str | None,
    colors: Mapping[Any, str],
) -> Key:
    every = [line for each in lines.values() for line in each]
    for panel in parts.values():
        check_by(panel.by, every)
    return Key(every, title, colors, any(map(_has_more_entries, parts.values())))


def _panels(estimates: Any, across: str | None, usual: Panel) -> dict[str, Panel]:
    """Return each panel by title, with all its options filled in."""
    given = estimates if _is_several(estimates) else {"": estimates}
    if not given:
        raise ValueError("estimates is empty; there is nothing to draw")
    found = {}
    for title, part in given.items():
        own = vars(part if isinstance(part, Panel) else Panel(part))
        panel = dataclasses.replace(usual, **{k: v for k, v in own.items() if v is not None})
        if panel.log not in ("", "x", "y", "xy"):
            raise ValueError(f'log is {panel.log!r}; it must be "x", "y" or "xy"')
        if across is None:
            found[str(title)] = panel
            continue
        curves = _by_label(panel.curves)
        sides = [each[across] for each in curves.values() if across in each.dims]
        if not sides:
            raise ValueError(f"panels is {across!r}; no estimate has such a dimension")
        for value in dict.fromkeys(value for side in sides for value in side.values):
            words = ", ".join(filter(None, [str(title), setting_of(sides[0], value)]))
            found[words] = dataclasses.replace(
                panel,
                curves=_selected(curves, across, value),
                published=_selected(panel.published or {}, across, value),
                reference=_selected(panel.reference or {}, across, value),
            )
    return found


def _is_several(given: Any) -> bool:
    return isinstance(given, Mapping) and not isinstance(given, xr.Dataset)


def _by_label(curves: Any) -> dict[Any, xr.Dataset]:
    if curves is None:
        return {}
    if _is_several(curves):
        return {label: as_estimate(each) for label, each in curves.items()}
    return {None: as_estimate(curves)}


def _selected(tables: Mapping[Any, Any], name: str, value: Any) -> dict[Any, Any]:
    """Return what each table holds for one panel; all of it if it has no such dimension."""
    chosen = {}
    for label, table in tables.items():
        if name not in getattr(table, "dims", ()):
            chosen[label] = table
        elif value in table[name].values:
            chosen[label] = table.sel({name: value})
    return chosen


def _lines(panel: Panel, title: str) -> list[Line]:
    if panel.published is not None and not _is_several(panel.published):
        raise ValueError('published must be a dictionary by label, such as {"Kretz": (x, y)}')
    found = lines_of(_by_label(panel.curves), panel.x, panel.by)
    if not (found or panel.draw or panel.published or panel.reference):
        raise ValueError(f"the panel {title!r} has nothing to draw")
    return found


def _alike(panels: Iterable[list[Line]]) -> bool:
    """Return whether no panel would be dwarfed by another on one scale."""
    sizes = [max(float(abs(line.numbers["value"]).max()) for line in lines) for lines in panels]
    return max(sizes) <= 2.5 * min(sizes)


def _has_more_entries(panel: Panel) -> bool:
    marks = (panel.hline, panel.vline)
    return bool(panel.published or panel.reference) or any(isinstance(m, Mapping) for m in marks)


def _draw(ax: Axes, panel: Panel, lines: list[Line], key: Key) -> list[tuple[str, xr.Dataset]]:
    """Draw the curves and published values of one panel; return their labels and numbers."""
    x = panel.x or "x"
    key.draw(ax, lines, x, join=bool(panel.join))
    drawn = [(line.name or "", line.numbers) for line in lines]
    for source, given in (panel.published or {}).items():
        table = as_overlay(source, given, x)
        by = panel.by if panel.by in table.dims and panel.by != x else None
        for value, points in split(table, x, by):
            if points["value"].isnull().all():
                continue
            if by:
                label = f"{source}, {key.setting(Line(None, by, value, points))}"
                twins = (line for line in lines if line.by and line.value == value)
            else:
                label = source
                twins = (line for line in lines if source.endswith(f", {key.label(line)}"))
            look = key.published(label, next(twins, None))
            draw_line(ax, points, x, look, label=label, join=False)
            drawn.append((source, points))
    span = np.array([v for _, numbers in drawn for v in numbers[x].values])
    for label, given in (panel.reference or {}).items():
        if callable(given):
            if not span.size or span.dtype.kind not in "iuf":
                raise ValueError(f"reference {label!r} is a function, so it needs curves over x")
            space = np.geomspace if "x" in (panel.log or "") and span.min() > 0 else np.linspace
            where = space(np.nanmin(span), np.nanmax(span), 50)
            given = (where, [given(each) for each in where])
        ((_, points),) = split(as_overlay(label, given, x), x, None)
        draw_line(ax, points, x, key.guide(label) | {"marker": ""}, label=label)
        drawn.append((label, points))
    return drawn


def _ylabel(panel: Panel, lines: list[Line]) -> str | None:
    if panel.ylabel is not None or not lines:
        return panel.ylabel
    return quantity_of(lines[0].numbers["value"])


def _decorate(ax: Axes, panel: Panel, lines: list[Line], key: Key, sharey: bool) -> None:
    """Add a panel's guides, labels and scales, and whatever else its author draws."""
    for marks, rule, band in (
        (panel.hline, ax.axhline, ax.axhspan),
        (panel.vline, ax.axvline, ax.axvspan),
    ):
        labelled: Mapping[Any, Any] = marks if isinstance(marks, Mapping) else {None: marks}
        for label, mark in labelled.items():
            if np.ndim(mark) == 1:
                band(*mark, color="0.92", linewidth=0, zorder=0, label=legend_label(label))
            elif mark is not None:
                rule(float(mark), zorder=1, label=legend_label(label), **key.guide(label))
    if lines:
        sides = [line.numbers[panel.x] for line in lines]
        if not is_named(sides[0]):
            layout.fit_ticks(ax.xaxis, np.concatenate(sides), log="x" in (panel.log or ""))
    if "y" in (panel.log or ""):
        ax.set_yscale("log")
        layout.trim_log_bands(ax)
        layout.fit_ticks(ax.yaxis, None, log=True)
    if panel.xlabel is not None:
        ax.set_xlabel(panel.xlabel)
    if not sharey or ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
        ax.set_ylabel(_ylabel(panel, lines) or "")
    if panel.draw:
        panel.draw(ax)
    layout.limit(ax, "x", panel.xlim)
    layout.limit(ax, "y", panel.ylim)


def _labelled(numbers: xr.Dataset, panel: Panel) -> xr.Dataset:
    """Return a line's numbers under the names that its panel gives to the axes, for a table."""
    numbers = numbers.copy()
    for name, label in ((panel.x or "x", panel.xlabel), ("value", panel.ylabel)):
        if label:
            numbers.variables[name].attrs |= {"long_name": label, "units": ""}
    return numbers
