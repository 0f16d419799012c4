"""Curves with their uncertainty, published values, and maps of swept results."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from evaclib.analysis.bounds import HIGHER, LOWER, sides_of
from evaclib.view import layout, style
from evaclib.view.key import Key, check_by, lines_of
from evaclib.view.lettering import label_of, legend_label, literal, quantity_of, text_of
from evaclib.view.lines import as_estimate, crosses, is_named, only, unfinished

# Light to dark, so that classes stay apart in greyscale; no red or green, which judge.
CLASS_COLORS = ("#f0e442", "#56b4e9", "#aa4499", "#12355b", "#f2f2f2", "#009e73", "#000000")
SIGNS = {HIGHER: "≥", LOWER: "≤"}  # before a number that is only a bound


def curve(
    ax: Axes,
    estimate: xr.Dataset,
    *,
    x: str,
    by: str | None = None,
    label: str | None = None,
    series: int | None = None,
) -> Axes:
    """Draw an estimate from `evaclib.stats` against `x`: a line and its confidence band.

    A marker is hollow where some runs hit the time limit; `completed` plots that share. Named
    values of `x` get error bars instead of a line.

    Args:
        estimate: `value`, `low` and `high`, with no dimensions left but `x` and `by`.
        by: Dimension with one line for each of its values.
        label: Legend entry; with `by`, it goes before each value.
        series: Index of the first line's look; by default the next unused on these axes, or
            an ordered palette if `by` is a quantity and these are the first lines.

    Returns:
        `ax`, as do the other functions here that take axes.

    Example:
        >>> import xarray as xr
        >>> flows = xr.DataArray([[1.8, 2.0], [3.5, 3.7]], {"width": [1, 2], "replicate": [0, 1]})
        >>> figure, ax = ev.view.panels()
        >>> ev.view.curve(ax, ev.stats.mean(flows), x="width").lines[0].get_ydata()
        array([1.9, 3.6])
    """
    lines = lines_of({label: estimate}, x, by)
    check_by(by, lines)
    first = (len(_curves(ax)) or None) if series is None else series
    Key(lines, first=first).draw(ax, lines, x)
    ax.set_ylabel(quantity_of(lines[0].numbers["value"]))
    style.panel_legend(ax, label_of(estimate[by]) if by and not label else None)
    return ax


def completed(
    ax: Axes,
    estimate: xr.Dataset,
    *,
    x: str,
    by: str | None = None,
    label: str | None = None,
    series: int | None = None,
) -> Axes:
    """Draw the share of runs that ended before the time limit, in the looks `curve` uses."""
    if "completed" not in estimate:
        raise ValueError(
            f"estimate holds {list(estimate)}; it must hold 'completed', "
            "as the result of stats.evacuation_time does"
        )
    curve(ax, as_estimate(estimate["completed"]), x=x, by=by, label=label, series=series)
    ax.set(ylabel="Runs completed", ylim=(-0.04, 1.04))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return ax


def published(
    ax: Axes,
    x: ArrayLike,
    y: ArrayLike,
    *,
    label: str,
    error: ArrayLike | None = None,
    series: int | None = None,
) -> Axes:
    """Overlay other people's values as crosses, which our own results never use.

    Args:
        label: Legend entry, naming the source.
        error: Half-length of error bars; say in the caption what they are.
        series: Take the colour of that line of `curve`; black by default.
    """
    color = style.INK if series is None else style.series(series)["color"]
    color = _curves(ax).get(f"curve{series}", color)
    look = crosses(series or 0, color) | {"linestyle": "none", "elinewidth": 0.6}
    ax.errorbar(x, y, yerr=error, label=legend_label(label), **look)
    old = ax.get_legend()
    style.panel_legend(ax, old.get_title().get_text() if old else None)
    return ax


def heatmap(
    ax: Axes,
    values: xr.DataArray | xr.Dataset,
    *,
    x: str,
    y: str,
    limits: tuple[float, float] | None = None,
    cmap: str = "cividis",
    classes: Sequence[str] | Mapping[str, str] | None = None,
    annotate: str | xr.DataArray | None = None,
    colorbar: bool = True,
) -> Axes:
    """Draw numbers, or names of classes such as regimes, over two dimensions.

    With up to 12 values a side, each gets an equal cell, centred on 0, 1, 2, ...; longer numeric
    sides, and sides named x or y, are drawn to scale. Missing values are left blank. A cell is
    hatched where some runs did not finish.

    Args:
        values: An array, or an estimate such as `stats.evacuation_time(runs)`.
        limits: Values at the ends of the colour scale.
        classes: For names: all of them, in the order of the key, or a mapping to their colours.
        annotate: Write in each cell: a format such as "{:.0f}", or an array of what to write.
    """
    estimate = only(as_estimate(values), x, y).transpose(y, x)
    estimate = estimate.sortby([name for name in (x, y) if _to_scale(estimate[name])])
    shown, cut = estimate["value"], unfinished(estimate).values
    shading: dict[str, Any]
    if named := is_named(shown):
        colors = list(classes.values()) if isinstance(classes, Mapping) else None
        classes = list(classes or sorted({text_of(name) for name in shown.values.flat}))
        numbers = class_numbers(shown, classes)
        palette = ListedColormap(colors) if colors else class_colors(len(classes))
        shading = {"cmap": palette, "vmin": -0.5, "vmax": len(classes) - 0.5}
    elif classes is not None:
        raise ValueError(f"classes is {classes!r}; it is allowed only when the values are names")
    else:
        numbers = shown.values.astype(float)
        low, high = limits or (None, None)
        shading = {"cmap": mpl.colormaps[cmap], "vmin": low, "vmax": high}
    across, up = cell_centres(shown[x]), cell_centres(shown[y])
    mesh = ax.pcolormesh(
        _edges(across), _edges(up), numbers, rasterized=numbers.size > 400, **shading
    )
    for axis, name, centres in ((ax.xaxis, x, across), (ax.yaxis, y, up)):
        if not _to_scale(shown[name]):
            axis.set_ticks(centres, [literal(value) for value in shown[name].values])
        axis.set_label_text(label_of(shown[name]))
    fills = mesh.to_rgba(numbers)
    dark = (fills[..., 3] > 0) & (fills[..., :3] @ [0.3, 0.59, 0.11] < 0.52)
    if cut.any():
        _hatch(ax, _edges(across), _edges(up), {"white": cut & dark, "black": cut & ~dark})
    if annotate is not None:
        notes = shown if isinstance(annotate, str) else annotate.reindex_like(shown)
        sides = sides_of(notes := notes.transpose(y, x))
        for cell, note in np.ndenumerate(notes.values):
            if note == note:  # not NaN
                text = annotate.format(note) if isinstance(annotate, str) else literal(note)
                ax.text(
                    across.item(cell[1]),
                    up.item(cell[0]),
                    SIGNS.get(sides.item(*cell), "") + text,
                    color="white" if dark[cell] else "black",
                    bbox={"fc": fills[cell], "ec": "none", "pad": 0.5} if cut[cell] else None,
                    fontsize=0.8 * mpl.rcParams["font.size"],
                    ha="center",
                    va="center",
                )
    if colorbar:
        add_colorbar([mesh], "" if named else quantity_of(shown), classes)
        layout.shared_legend([ax])
    return ax


def _hatch(ax: Axes, across: np.ndarray, up: np.ndarray, cells: dict[str, np.ndarray]) -> None:
    """Hatch cells between these edges, in the colour under which they are listed."""
    look: dict[str, Any] = {"fill": False, "hatch": "////", "linewidth": 0, "hatch_linewidth": 0.4}
    for color, chosen in cells.items():
        rows, columns = np.nonzero(chosen)
        x, y = across[columns[:, None] + [0, 1, 1, 0]], up[rows[:, None] + [0, 0, 1, 1]]
        outline = Path.make_compound_path_from_polys(np.stack([x, y], axis=-1))
        ax.add_artist(PathPatch(outline, edgecolor=color, **look))
    ax.fill([], [], edgecolor="black", label=style.UNFINISHED, **look)


def add_colorbar(
    meshes: Sequence[Any], label: str, classes: Sequence[str] | Mapping[str, str] | None
) -> None:
    """Put one key beside these maps; an arrow at an end says that values go beyond it."""
    axes, scale = [mesh.axes for mesh in meshes], meshes[0].norm
    shown = np.ma.concatenate([mesh.get_array().ravel() for mesh in meshes])
    under, over = bool((shown < scale.vmin).any()), bool((shown > scale.vmax).any())
    extend = "both" if under and over else "min" if under else "max" if over else "neither"
    bar = layout.colorbar(meshes[0], axes, label=label, extend=extend)
    bar.outline.set_linewidth(0.4)
    if classes:
        bar.set_ticks(range(len(classes)), labels=[*map(literal, classes)])


def class_colors(count: int) -> ListedColormap:
    """Return colours for that many classes."""
    if count > len(CLASS_COLORS):
        return ListedColormap(mpl.colormaps["viridis"](np.linspace(0, 1, count)))
    return ListedColormap(CLASS_COLORS[:count])


def class_numbers(values: xr.DataArray, classes: list[str]) -> np.ndarray:
    """Return each name's place in `classes`."""
    names = [text_of(name) for name in values.values.flat]
    if unknown := set(names) - set(classes):
        raise ValueError(f"classes is {classes}; it must also list {sorted(unknown)}")
    return np.array([classes.index(name) for name in names], dtype=float).reshape(values.shape)


def cell_centres(side: xr.DataArray) -> np.ndarray:
    """Return where `heatmap` puts each value of one side."""
    return side.values.astype(float) if _to_scale(side) else np.arange(side.size, dtype=float)


def _to_scale(side: xr.DataArray) -> bool:
    return not is_named(side) and (side.size > 12 or side.name in ("x", "y"))


def _edges(centres: np.ndarray) -> np.ndarray:
    if centres.size == 1:
        return centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _curves(ax: Axes) -> dict[str, Any]:
    """Return the colour of each line that `curve` has drawn on these axes."""
    drawn = {str(line.get_gid()): line.get_color() for line in ax.lines}
    return {gid: color for gid, color in drawn.items() if gid.startswith("curve")}
