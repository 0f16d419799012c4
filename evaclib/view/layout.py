"""What the one-call figures share: a grid of lettered panels, and axes that fit their data."""

import math
import string
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure

from evaclib.core.warn import warn
from evaclib.view import style
from evaclib.view.lettering import capitalised

NARROW = 4  # inches; a figure has no room for a colour bar at its side below this
MOST_PANELS = len(string.ascii_lowercase)


def columns_for(count: int) -> int:
    """Return how many panels stand in a row: up to three, and four as two rows of two."""
    return 2 if count == 4 else min(count, 3)


def grid(
    titles: Sequence[str],
    *,
    columns: int | None = None,
    aspect: float | None = None,
    sharey: bool = False,
    min_panel: float | None = None,
    width: float | None = None,
) -> tuple[Figure, list[Axes]]:
    """Return a figure and one panel for each title, lettered if there are several."""
    count = len(titles)
    if not 0 < count <= MOST_PANELS:
        raise ValueError(f"the figure would have {count} panels; choose 1 to {MOST_PANELS}")
    if columns is not None and not (isinstance(columns, int) and columns > 0):
        raise ValueError(f"columns is {columns!r}; it must be a whole number above 0")
    columns = min(columns or columns_for(count), count)
    rows = math.ceil(count / columns)
    if aspect is None:
        aspect = {1: 0.72, 2: 0.82}.get(columns, 1.1) * (1 if rows == 1 else 0.88)
    min_panel = min_panel or (50 if count < 5 else 40)
    figure, axes = style.panels(
        rows, columns, aspect=aspect, width=width, min_panel=min_panel, sharey=sharey
    )
    axes = list(np.ravel(axes))
    for spare in axes[count:]:
        spare.remove()
    for ax, letter, title in zip(axes, string.ascii_lowercase, titles, strict=False):
        title = capitalised(title)
        lettered = count == 1 or title.startswith(f"({letter})")
        ax.set_title(title if lettered else f"({letter}) {title}".strip())
    return figure, axes[:count]


def shape_of(window: Sequence[float]) -> float:
    """Return the height over the width of (left, bottom, right, top)."""
    left, bottom, right, top = window
    return (top - bottom) / (right - left)


def plans(
    titles: list[str],
    shape: float,
    columns: int | None,
    *,
    width: float | None = None,
    keep_columns: bool = False,
) -> tuple[Figure, list[Axes]]:
    """Return a grid whose panels suit plans `shape` times as high as they are wide.

    With `keep_columns`, a narrower figure gets smaller panels instead of more rows.
    """
    if columns is None and shape > 1.4:
        columns = 5
    across = min(columns or columns_for(len(titles)), len(titles)) or 1
    width = width or (120 if across == 1 and shape > 0.35 else 170)  # mm
    each = width / across
    height = min(shape * each, style.TALLEST_PLAN) + 25  # ample; `style.finish` trims it
    least = 26 if shape > 1.4 else 35 if shape > 0.75 and len(titles) > 2 else 55
    least = 1 if keep_columns else least
    figure, axes = grid(titles, columns=columns, aspect=height / each, min_panel=least, width=width)
    figure.plans = axes  # type: ignore[attr-defined]
    return figure, axes


def label_edges(axes: list[Axes]) -> None:
    """Name each axis once for each row and column of panels."""
    across = axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    for index, ax in enumerate(axes):
        if index % across:
            ax.set_ylabel("")
        if index + across < len(axes):
            ax.set_xlabel("")


def shared_legend(axes: Sequence[Axes]) -> None:
    """If these axes have entries, name them under the figure. Other panels keep their legends."""
    figure = axes[0].get_figure(root=True)
    if figure is not None and any(ax.get_legend_handles_labels()[0] for ax in axes):
        style.legend(figure, axes=[other for other in figure.axes if other.get_legend() is None])


def colorbar(shades: ScalarMappable, axes: Sequence[Axes], *, label: str, extend: str) -> Colorbar:
    """Put one colour bar beside these axes, and return it."""
    if len(axes) == 1:
        shrink = 0.8 if axes[0].get_aspect() == 1 else 1
        return axes[0].figure.colorbar(
            shades, ax=axes[0], label=label, extend=extend, shrink=shrink
        )
    rows, columns = axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    where: dict[str, Any] = {"shrink": 0.8 / rows**0.5, "aspect": 20 * rows**0.5, "pad": 0.02}
    if rows > columns or axes[0].figure.bbox.width / axes[0].figure.dpi < NARROW:
        where = {"location": "bottom", "shrink": 0.7, "aspect": 25, "pad": 0.01}
    return axes[0].figure.colorbar(shades, ax=list(axes), label=label, extend=extend, **where)


def fit_ticks(axis: Axis, values: np.ndarray | None, *, log: bool) -> None:
    """Put whole-number ticks on counts, and plain numbers on a logarithmic axis."""
    if not log:
        if values is not None and values.dtype.kind in "iu":
            axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
        return
    if values is not None and (values <= 0).any():
        warn(f"a logarithmic axis cannot show the points at {values.min():g}; they are left out")
    if axis.get_scale() != "log":
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    axis.set_minor_formatter(ticker.NullFormatter())
    low, high = axis.get_view_interval()
    if high / low > 1e5 or low < 1e-5:
        return
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    swept = np.unique([] if values is None else values[values > 0])
    if 1 < len(swept) <= 7 and np.diff(np.log(swept)).min() > np.log(high / low) / 9:
        axis.set_major_locator(ticker.FixedLocator(swept.tolist()))
        axis.set_minor_locator(ticker.NullLocator())
    elif high / low < 5:
        axis.set_major_locator(ticker.MaxNLocator(5))
    elif high / low < 200:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))


def trim_log_bands(ax: Axes) -> None:
    """Keep an interval that reaches nearly to zero from stretching a logarithmic axis."""
    shared = ax.get_shared_y_axes().get_siblings(ax)
    lines = [line for each in shared for line in each.lines]
    values = np.concatenate([[], *(np.asarray(line.get_ydata(), float) for line in lines)])
    if (values > 0).any() and ax.get_ylim()[0] < (lowest := values[values > 0].min() / 2.5):
        top = np.nanmax([each.dataLim.y1 for each in shared])
        ax.set_ylim(lowest, top * (top / lowest) ** 0.05 if np.isfinite(top) else None)


def limit(ax: Axes, name: str, limits: Any) -> None:
    """Set the ends of the axis "x" or "y"; an end that is None fits the data, with a margin."""
    if limits is None:
        return
    low, high = (limits, None) if np.ndim(limits) == 0 else limits
    shared = getattr(ax, f"get_shared_{name}_axes")().get_siblings(ax)
    ends = [end for each in shared for end in getattr(each.dataLim, f"interval{name}")]
    ends = [end for end in ends if np.isfinite(end)]
    if ends and getattr(ax, f"get_{name}scale")() == "linear":
        if high is None and low is not None and max(ends) > low:
            high = max(ends) + 0.06 * (max(ends) - low)
            if min(ends) == low:  # or the axis would cut those markers in half
                low -= 0.025 * (high - low)
        elif low is None and high is not None and min(ends) < high:
            low = min(ends) - 0.06 * (high - min(ends))
    ax.set(**{f"{name}lim": (low, high)})
