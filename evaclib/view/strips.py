"""Rows of pictures in one call: moments of a run, and maps."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from evaclib.scene.room import Room
from evaclib.view import charts, export, layout, rooms, style
from evaclib.view.bodies import Runs, Window, on_one_scale, titled, window_of
from evaclib.view.lettering import quantity_of, setting_of, text_of, translated
from evaclib.view.lines import Estimate, as_estimate, is_named
from evaclib.view.study import Study

USUAL_SHARES = (0, 0.25, 0.7)  # of a run's length
SMALLEST_ROOM = 35  # mm


def snapshots(
    study: Study,
    name: str,
    runs: Runs,
    *,
    caption: str,
    times: Sequence[float] | None = None,
    color: str | None = "state",
    mark: str | None = None,
    window: Window | None = None,
    limits: tuple[float, float] | None = None,
    columns: int | None = None,
    draw: Callable[[Axes], Any] | None = None,
) -> None:
    """Display and save a strip of snapshots, with one key, a caption and the positions.

    Args:
        runs: A recorded run, or a mapping from title to run, which gives each a row.
        times: Seconds; by default the start, a quarter and 70 % of the longest run.
        columns: Panels in a row.
        draw: Called with each panel's axes, to draw anything else.
        color, mark, window, limits: As for `snapshot`.
    """
    export.check_name(name)
    runs = titled(runs)
    bodies = on_one_scale(runs, color, mark, limits)
    if times is None:
        clocks = np.concatenate([each.time for each in bodies.values()])
        start, length = clocks.min(), np.ptp(clocks)
        times = [start + round(share * length, int(length < 10)) for share in USUAL_SHARES]
    times = np.atleast_1d(times).tolist()
    shape = layout.shape_of(window_of(next(iter(bodies.values())).room, window))
    moments = [(title, time) for title in runs for time in times]
    if columns is None and shape < 0.45:
        columns = 1 if shape < 0.25 or len(moments) < 4 else 2
    elif columns is None and len(runs) > 1 and 1 < len(times) <= 4:
        columns = len(times)
        if style.asked_width(170) < SMALLEST_ROOM * columns and len(runs) < columns:
            # A narrow figure gives each run a column, or a row would mix two runs.
            columns, moments = len(runs), [(title, time) for time in times for title in runs]
    frames = [runs[title].sel(time=time, method="nearest") for title, time in moments]
    titles = [
        ", ".join(filter(None, [title, rooms.clock(float(now["time"]))]))
        for (title, _), now in zip(moments, frames, strict=True)
    ]
    in_rows = len(runs) > 1 and len(times) > 1 and shape >= 0.45
    figure, axes = layout.plans(titles, shape, columns, keep_columns=in_rows)
    table = {}
    for ax, (title, _), now in zip(axes, moments, frames, strict=True):
        heading = ax.get_title()
        rooms.draw_moment(ax, bodies[title], float(now["time"]), window)
        rooms.add_entries(ax, bodies[title])
        if draw:
            draw(ax)
        kept = [each for each in dict.fromkeys(["x", "y", color, mark]) if each in now]
        table[heading] = now[kept].dropna("person", subset=["x"])
    rooms.add_shared_key(axes, bodies.values())
    if not re.search(r"\bruns?\b", caption):
        caption = f"{caption.rstrip()} {translated('Each panel shows one run.')}"
    export.show(study, name, figure, caption=caption, data=table)


def maps(
    study: Study,
    name: str,
    values: Estimate | Mapping[str, Estimate],
    *,
    caption: str,
    x: str = "x",
    y: str = "y",
    panels: str | None = None,
    room: Room | Sequence[Room] | None = None,
    window: Window | None = None,
    limits: tuple[float, float] | None = None,
    cmap: str | None = None,
    classes: Sequence[str] | Mapping[str, str] | None = None,
    annotate: str | xr.DataArray | None = None,
    label: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    shared: bool = True,
    columns: int | None = None,
    draw: Callable[[Axes], Any] | None = None,
) -> None:
    """Display and save one or more heat maps, with a colour bar, a caption and the numbers.

    Args:
        values: An array or an estimate over `x` and `y`, or a mapping from title to either.
        panels: A dimension with one panel for each value.
        room: A plan to draw over the maps, or one for each panel; `window` zooms in on it.
        cmap: A matplotlib colour map; by default pale to dark red over a plan, else cividis.
        label: Of the colour bar; by default the `long_name` and `units` of the values.
        shared: One colour scale for all panels; False gives each its own.
        draw: Called with each panel's axes, to draw anything else.
        limits, classes, annotate: As for `heatmap`.
    """
    export.check_name(name)
    parts: list[tuple[str, xr.Dataset, Any]] = []
    for title, given in _by_title(values).items():
        estimate = as_estimate(given)
        if panels is None:
            parts.append((str(title), estimate, annotate))
            continue
        if panels not in estimate.dims:
            raise ValueError(f"panels is {panels!r}; choose from {list(estimate.dims)}")
        for value in estimate[panels].values:
            words = ", ".join(filter(None, [str(title), setting_of(estimate[panels], value)]))
            varies = isinstance(annotate, xr.DataArray) and panels in annotate.dims
            notes = annotate.sel({panels: value}) if varies else annotate  # type: ignore[union-attr]
            parts.append((words, estimate.sel({panels: value}), notes))
    plans = list(room) if isinstance(room, Sequence) else [room] * len(parts)
    if len(plans) != len(parts):
        raise ValueError(f"room lists {len(plans)} rooms for {len(parts)} panels")
    if not parts:
        raise ValueError("values is empty; there is nothing to draw")
    titles, arrays = [title for title, _, _ in parts], [each["value"] for _, each, _ in parts]
    if plans[0]:
        figure, axes = layout.plans(titles, layout.shape_of(window_of(plans[0], window)), columns)
    else:
        figure, axes = layout.grid(titles, columns=columns)
    everything = np.concatenate([array.values.ravel() for array in arrays])
    if is_named(arrays[0]):
        classes = classes or sorted(set(map(text_of, everything)))
    elif shared and limits is None and (known := everything[np.isfinite(everything)]).size:
        limits = float(known.min()), float(known.max())
    cmap = cmap or ("YlOrRd" if room else mpl.rcParams["image.cmap"])
    for ax, (_, estimate, notes), plan in zip(axes, parts, plans, strict=True):
        look = {"limits": limits, "cmap": cmap, "classes": classes, "annotate": notes}
        charts.heatmap(ax, estimate, x=x, y=y, colorbar=False, **look)
        if plan:
            rooms.plan(ax, plan, window=window)
            white_middle = min(ax.collections[0].get_cmap()(0.5)) > 0.85
            if white_middle and estimate["value"].isnull().any():  # a blank would pass for it
                rooms.shade_floor(ax, plan, label="no value")
        ax.set(xlabel=xlabel or ax.get_xlabel(), ylabel=ylabel or ax.get_ylabel())
        if draw:
            draw(ax)
    meshes = [ax.collections[0] for ax in axes]
    for group, array in zip([meshes] if shared else [[m] for m in meshes], arrays, strict=False):
        words = label if label is not None else "" if classes else quantity_of(array)
        charts.add_colorbar(group, words, classes)
    layout.shared_legend(axes)
    layout.label_edges(axes)
    table = {
        title: estimate.assign({"note": notes} if isinstance(notes, xr.DataArray) else {})
        for title, estimate, notes in parts
    }
    export.show(study, name, figure, caption=caption, data=table.get("", table))


def _by_title(values: Any) -> Mapping[Any, Any]:
    is_estimate = isinstance(values, xr.Dataset) and "value" in values
    return values if isinstance(values, Mapping) and not is_estimate else {"": values}
