"""The explorer's view as a report figure: saved with its numbers, or shown without a kernel."""

import base64
import html
import io
import re
import textwrap
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from evaclib.view import charts, export, style
from evaclib.view.explorer.estimates import BOUNDS, ENDS
from evaclib.view.explorer.grid import Setting
from evaclib.view.explorer.sentence import sentences
from evaclib.view.explorer.topic import Overlay, Topic, class_key
from evaclib.view.lettering import legible, text_of
from evaclib.view.lines import is_named
from evaclib.view.rooms import snapshot
from evaclib.view.tables import table_of

# Widget callbacks arrive on other threads, and matplotlib is not thread-safe.
drawing = threading.RLock()
STILL = "A still picture. For the sliders, choose Run > Run All Cells."
LARGEST_LINK = 5_000_000  # bytes
LINE, UNDER_THE_PANELS = 0.14, 0.7  # inches, for a line of text and for labels and key


def still_picture(topic: Topic, setting: Setting) -> bytes:
    """Return a PNG of one setting's charts under its sentence."""
    with drawing:
        figure, picture = still_figure(topic, setting), io.BytesIO()
        with legible(figure):
            style.finish(figure)
            figure.savefig(picture, format="png", dpi=130)
        return picture.getvalue()


def still_figure(topic: Topic, setting: Setting) -> Figure:
    """Return the figure of `still_picture`."""
    figure, _ = _charts(topic, {"Current": setting}, rooms=0, family=None)
    sentence = sentences(topic.grid, topic.meaning)[setting.index]
    letters = int(16 * figure.get_figwidth())
    lines = [STILL, *textwrap.wrap(sentence, letters)]
    figure.suptitle("\n".join(lines))
    # The labels are broken to fit the panels' height, so all else needs height of its own.
    style.wrap_labels(figure)
    figure.set_figheight(figure.get_figheight() + LINE * len(lines) + UNDER_THE_PANELS)
    return figure


def save_view(
    topic: Topic,
    settings: Mapping[str, Setting],
    runs: Mapping[str, xr.Dataset],
    *,
    time: float,
    color: str | None,
    family: str | None,
) -> list[Path]:
    """Write the charts and the rooms at `time` (s), with caption and numbers; return the files.

    `family` is the swept name whose other values are drawn as grey curves.
    """
    grid, look = topic.grid, topic.look
    caption = "Means with 95 % intervals."
    drawn = _relatives(topic, settings["Current"], family)
    for setting in settings.values():
        drawn += [*setting.curves.values(), *setting.estimates.values()]
    if any((each["completed"] < 1).any() for each in drawn):
        bounds = any(each["side"].any() for each in drawn)
        caption += " Hollow markers: some runs did not finish"
        caption += ", so that a time is only a bound." if bounds else "."
    with drawing:
        figure, rooms = _charts(topic, settings, rooms=len(runs), family=family)
        for ax, (name, setting) in zip(rooms, settings.items(), strict=True):
            run = runs[name]
            snapshot(ax, run, time=time, color=color, mark=look.mark, window=look.window)
            ax.set_title(f"{name} run, {ax.get_title()}")
            caption += (
                f" {name}: {grid.describe(setting.point)}; "
                f"{setting.runs.sizes['replicate']} runs; seed {run.attrs['seed']} shown."
            )
        caption += f" Results: {topic.label}." if topic.label else ""
        stem = new_stem(topic, settings["Current"])
        table = _table(topic, settings, family)
        return export.save(figure, stem, list(export.FORMATS), caption, table)


def new_stem(topic: Topic, setting: Setting) -> Path:
    """Return a file name for this setting, without a suffix, that no earlier save has."""
    words = "-".join(f"{name}-{text_of(value)}" for name, value in setting.point.items())
    words = re.sub(r"[^\w.-]+", "-", words).replace("_", "-")[:120]
    taken = {path.stem for path in topic.folder.glob("*")}
    names = (f"{words}-view{count}" for count in range(1, len(taken) + 2))
    return topic.folder / next(name for name in names if name not in taken)


def download_link(path: Path) -> str:
    """Return HTML with the file inside a link, because Voilà serves no files of its own."""
    if path.stat().st_size > LARGEST_LINK:
        return f"{html.escape(path.name)} is too large for a link"
    content = base64.b64encode(path.read_bytes()).decode()
    target = f"data:application/octet-stream;base64,{content}"
    return f'<a download="{html.escape(path.name)}" href="{target}">{path.suffix[1:].upper()}</a>'


def _charts(
    topic: Topic, settings: Mapping[str, Setting], rooms: int, family: str | None
) -> tuple[Figure, list[Axes]]:
    """Return a figure of the charts, and its panels that are left for rooms."""
    grid, regime = topic.grid, topic.regime
    roles = list(filter(topic.is_drawn, grid.estimates))
    used = len(roles) + (regime is not None)
    count = used + rooms
    columns = count if count <= 3 and not rooms else 2
    figure, _ = style.panels(-(-count // columns), columns, aspect=0.95 if columns > 2 else 0.8)
    axes = list(figure.axes)
    for spare in axes[count:]:
        spare.remove()
    _draw_relatives(axes[0], topic, settings["Current"], family)
    for ax, role in zip(axes, roles, strict=False):
        for series, setting in enumerate(settings.values()):
            _draw_curve(ax, topic, role, setting, series)
        if legend := ax.get_legend():
            legend.remove()
    if regime is not None:
        ax, (across, up) = axes[used - 1], map(str, regime.dims)
        classes = class_key(regime) if is_named(regime) else None
        charts.heatmap(ax, regime, x=across, y=up, classes=classes)
        ax.set(xlabel=grid.labels[across], ylabel=grid.labels[up])
        for series, setting in enumerate(settings.values()):
            sides = [(regime[name], setting.point[name]) for name in (across, up)]
            cell = [charts.cell_centres(side)[side.values == at] for side, at in sides]
            if all(centre.size for centre in cell):
                ax.plot(*cell, **_ring(series) | {"color": "white"})
    if axes[0].get_legend_handles_labels()[0]:
        style.legend(figure, axes=axes[:1])
    return figure, axes[used:count]


def _draw_curve(ax: Axes, topic: Topic, role: str, setting: Setting, series: int) -> None:
    grid = topic.grid
    others = {name: at for name, at in grid.point_at(setting.index).items() if name != grid.x}
    label = (grid.describe(others) or None) if role == "variable" else None
    charts.curve(ax, setting.curves[role], x=grid.x, label=label, series=series)
    here, estimate = topic.point(setting)["place"], setting.estimates[role]
    ax.plot([here, here], [estimate["low"], estimate["high"]], color="black", linewidth=0.8)
    hollow = {"markerfacecolor": "white"} if estimate["completed"] < 1 else {}
    ax.plot([here], [estimate["value"]], **_ring(series) | hollow)
    ax.set(xlabel=grid.labels[grid.x], ylabel=grid.labels[role])
    for label, joined, rows in (
        _overlays(topic, setting) if role == "variable" and not series else ()
    ):
        places = topic.places(grid.x, rows[grid.x].tolist())
        ax.plot(places, rows["value"], "k-" if joined else "kx", lw=0.8, label=label)
        if "low" in rows and "high" in rows and not joined:
            ax.vlines(places, rows["low"], rows["high"], color="black", linewidth=0.6)
    if role == "success":
        ax.set_ylim(-0.08, 1.08)
        ax.yaxis.set_major_formatter(PercentFormatter(1))


def _overlays(topic: Topic, setting: Setting) -> list[Overlay]:
    """Return the measured and predicted values that belong to a setting."""
    grid, shown = topic.grid, []
    for label, joined, rows in topic.overlays:
        for name, value in grid.point_at(setting.index).items():
            if name in rows and name != grid.x:
                rows = rows[rows[name] == value]
        if len(rows):
            shown.append(Overlay(label, joined, rows))
    return shown


def _relatives(topic: Topic, setting: Setting, family: str | None) -> list[xr.Dataset]:
    """Return the grey curves: those of the other values of the slider `family`."""
    grid = topic.grid
    if family is None or is_named(grid.runs[grid.x]):
        return []
    index = dict(zip(grid.names, setting.index, strict=True))
    del index[grid.x]
    places = [place for place in range(len(grid.values[family])) if place != index[family]]
    return [grid.estimates["variable"].isel(index | {family: place}) for place in places]


def _draw_relatives(ax: Axes, topic: Topic, setting: Setting, family: str | None) -> None:
    grid = topic.grid
    look: dict[str, Any] = {"color": "0.7", "linewidth": 0.6, "zorder": 1}
    look |= {"marker": "o", "markersize": 2, "markerfacecolor": "white"}
    for count, curve in enumerate(_relatives(topic, setting, family)):
        x, y = topic.places(grid.x, grid.values[grid.x]), curve["value"].values
        label = None if count else f"other values of “{grid.labels[str(family)]}”"
        ax.plot(x, y, label=label, markevery=curve["completed"].values < 1, **look)
        end = text_of(curve[family].item())
        ax.annotate(end, (x[-1], y[-1]), (2, -2), textcoords="offset points", color="0.4", size=5)


def _table(topic: Topic, settings: Mapping[str, Setting], family: str | None) -> dict[str, Any]:
    """Return every number in the charts, by series, under the sliders' own labels."""
    grid, current = topic.grid, settings["Current"]

    def rows(estimate: xr.Dataset, role: str) -> pd.DataFrame:
        table = table_of(estimate).drop(columns=["stopped_at", "row"], errors="ignore")
        table[[*ENDS]] *= 100 if role == "success" else 1
        table["kind of value"] = [BOUNDS[side] or "estimate" for side in table.pop("side")]
        return table

    series = {}
    for name, setting in settings.items():
        for role, curve in setting.curves.items():
            label = grid.labels[role] + (" (%)" if role == "success" else "")
            series[f"{name.lower()} curve: {label}"] = rows(curve, role)
            series[f"{name.lower()} point: {label}"] = rows(setting.estimates[role], role)
    label = grid.labels["variable"]
    if relatives := [rows(curve, "variable") for curve in _relatives(topic, current, family)]:
        series[f"grey curves: {label}"] = pd.concat(relatives, ignore_index=True)
    for overlay in _overlays(topic, current):
        series[f"{overlay.label}: {label}"] = overlay.rows.reset_index(drop=True)
    if topic.regime is not None:
        series["regime map"] = table_of(topic.regime.rename("regime"))
    columns = {name: grid.labels[name] for name in grid.names}
    columns["completed"] = "share of runs that finished"
    return {name: table.rename(columns=columns) for name, table in series.items()}


def _ring(series: int) -> dict[str, Any]:
    ring = {"markersize": 7, "markeredgecolor": "black", "linestyle": "none", "zorder": 4}
    return style.series(series) | ring
