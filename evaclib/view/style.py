"""The look of a report figure: type, colours, and panels that rearrange to fit the width."""

import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from numbers import Real
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend

from evaclib.core.settings import Settings
from evaclib.view.lettering import FONT, font_of, legible, translated

MM_PER_INCH = 25.4
SCREEN_DPI, PIXELS_PER_MM = 200, 4.7  # of a picture in a notebook
NARROWEST, WIDEST = 20, 5000  # mm
PAGE, TALLEST_PLAN = 220, 110  # mm
UNFINISHED = "some runs did not finish"
INK = "#222222"
GREY = "#5f5f5f"
WALL = "#b4b4b4"
EXIT = "#009e73"
CLOSED = "#b2182b"
MARK = "#d55e00"
# Okabe and Ito's colours. Markers and dashes repeat the distinction for greyscale.
COLORS = ("#0072b2", "#e69f00", "#222222", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#888888")
WARM = ("#d55e00", "#e69f00", "#cc79a7")  # beside the ordered palette, which has no such hues
MARKERS = ("o", "s", "^", "D", "v", "p", "<", ">")
DASHES = ("-", "--", "-.", ":")

SETTINGS: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": "medium",
    "figure.titlesize": "medium",
    "figure.labelsize": "medium",
    "legend.framealpha": 0.8,
    "legend.edgecolor": "none",
    "legend.labelspacing": 0.3,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 2.4,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLORS),
    "image.cmap": "cividis",
    "savefig.dpi": 300,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "evaclib",
}
SMALL_TYPE = ("xtick.labelsize", "ytick.labelsize", "legend.fontsize", "legend.title_fontsize")
_derived: list[tuple[str, Any]] = []  # what `style` has set to go with the font


class ReportFigure(Figure):
    """A figure whose labels are saved as they were written, in whatever script.

    Attributes:
        plans: Panels drawn to scale, to which `finish` fits the figure's height.
        grown: Inches that `legend` has added to its height.
    """

    plans: Sequence[Axes] = ()
    grown = 0.0

    def savefig(self, *args: Any, **options: Any) -> None:
        # A style's "tight" box would change the width. The layout leaves no margin to trim.
        with legible(self), mpl.rc_context({"savefig.bbox": "standard"}):
            super().savefig(*args, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """Jupyter calls this to show the figure."""
        self.savefig(file := io.BytesIO(), format="png", dpi=SCREEN_DPI)
        return file.getvalue(), {"width": round(self.get_figwidth() * MM_PER_INCH * PIXELS_PER_MM)}


def style() -> None:
    """Make the report style matplotlib's default, except for what the user has set."""
    redraw = Settings.current().redraw
    asked = redraw.style if redraw else {}
    if mpl.rcParams["svg.hashsalt"] != SETTINGS["svg.hashsalt"]:  # else it is in force already
        unset = [name for name in SETTINGS if _is_default(name) and name not in asked]
        mpl.rcParams.update({name: SETTINGS[name] for name in unset})
    for name, value in _to_go_with_the_font().items():
        if name not in asked and (_is_default(name) or (name, mpl.rcParams[name]) in _derived):
            mpl.rcParams[name] = value
            if (name, value) not in _derived:
                _derived.append((name, value))


def _to_go_with_the_font() -> dict[Any, Any]:
    """Return smaller type for ticks and legends, and the same font for formulas."""
    settings: dict[Any, Any] = dict.fromkeys(SMALL_TYPE, 7 / 8 * mpl.rcParams["font.size"])
    font = font_of(FontProperties()).name
    if font == FONT:
        return settings | {"mathtext.fontset": "dejavusans"}
    if font == "DejaVu Serif":
        return settings | {"mathtext.fontset": "dejavuserif"}
    name = re.sub(r"[-:,\\]", r"\\\g<0>", font)  # these signs have a meaning in a font's pattern
    shapes = {"rm": "", "sf": "", "cal": ":italic", "it": ":italic", "bf": ":bold"}
    settings |= {f"mathtext.{kind}": name + shape for kind, shape in shapes.items()}
    return settings | {"mathtext.fontset": "custom"}


def _is_default(name: Any) -> bool:
    now, default = mpl.rcParams[name], mpl.rcParamsDefault[name]
    # A number that the user set is another object, even if it equals the default: 10 pt, say.
    return now is default if isinstance(now, float) else bool(now == default)


def _users_colors() -> list[Any]:
    """Return the colours for lines that the user has chosen; empty if none."""
    if _is_default("axes.prop_cycle"):
        return []
    colors = mpl.rcParams["axes.prop_cycle"].by_key().get("color", [])
    return [] if tuple(colors) == COLORS else colors


def series(index: int) -> dict[str, Any]:
    """Return the colour, marker and dashes of the index-th line, as keywords for `Axes.plot`."""
    colors = _users_colors() or COLORS
    return {
        "color": colors[index % len(colors)],
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": DASHES[index % len(DASHES)],
    }


def ordered(rank: int, count: int) -> dict[str, Any]:
    """Return the look of one of `count` lines of a quantity: the higher its rank, the darker."""
    if count == 1 or count <= len(_users_colors()):
        return series(rank)
    lightest = 0.72 if count < 5 else 0.85
    color = to_hex(mpl.colormaps["viridis"](lightest * (1 - rank / (count - 1))))
    return series(rank) | {"color": color, "linestyle": "-"}


def asked_width(own: float) -> float:
    """Return a figure's millimetres: those that `evaclib figures` was given, or else its own."""
    redraw = Settings.current().redraw
    return (redraw and redraw.width) or own


def panels(
    rows: int = 1,
    columns: int = 1,
    *,
    aspect: float = 0.75,
    width: float | None = None,
    min_panel: float = 50,
    sharex: bool = False,
    sharey: bool = False,
) -> tuple[Figure, Any]:
    """Return a figure in the report style and its axes, shaped as by `pyplot.subplots`.

    Type keeps its size at any width. When a narrower figure is asked for, panels move onto
    more rows rather than shrink below `min_panel`; the returned array keeps its shape.

    Args:
        rows, columns: The grid of panels at the figure's own width.
        aspect: Height over width of one panel, labels included.
        width: Millimetres; by default 120 for one column of panels and 170 for more.
        min_panel: Narrowest legible panel, mm. About 35 suits snapshots and small maps.
        sharex, sharey: Give all panels the same limits.
    """
    sizes = {"rows": rows, "columns": columns, "aspect": aspect, "min_panel": min_panel}
    for name, size in sizes.items():
        if not (isinstance(size, Real) and 0 < float(size) < math.inf):
            raise ValueError(f"{name} is {size!r}; it must be a positive number")
    if width is not None and not (isinstance(width, Real) and NARROWEST <= float(width) <= WIDEST):
        raise ValueError(
            f"width is {width!r}; it must be a number of millimetres from {NARROWEST} to {WIDEST}, "
            "such as 85 for a column of 8.5 cm"
        )
    style()
    own_width = width or (120 if columns == 1 else 170)
    width = asked_width(own_width)
    across = max(1, min(columns, int(width / min(min_panel, own_width / columns) + 1e-9)))
    down = math.ceil(rows * columns / across)
    across = math.ceil(rows * columns / down)  # two and two, rather than three and one
    # A stacked panel grows wider but not taller, or the figure would outgrow a page.
    height = down * aspect * min(width / across, max(width, own_width) / columns)
    if across == 1 < columns:  # in a journal's column, flatter panels leave room for the text
        height = min(height, down * width * (0.6 if down == 2 else 0.48))
    figure = ReportFigure(figsize=(width / MM_PER_INCH, height / MM_PER_INCH), layout="constrained")
    FigureCanvasAgg(figure)
    grid = figure.add_gridspec(down, across)
    axes = np.empty(rows * columns, dtype=object)
    for index in range(axes.size):
        axes[index] = figure.add_subplot(
            grid[divmod(index, across)],
            sharex=axes[0] if sharex else None,
            sharey=axes[0] if sharey else None,
        )
    return figure, axes[0] if axes.size == 1 else axes.reshape(rows, columns).squeeze()


def legend(
    figure: Figure, *, title: str | None = None, axes: Sequence[Axes] | None = None
) -> Legend:
    """Put one legend under the figure, in as many columns as fit, and return it.

    It takes the place of the legends of `axes`, by default all panels.
    """
    figure.legends.clear()
    entries: dict[str, Any] = {}
    for ax in figure.axes if axes is None else axes:
        handles, labels = ax.get_legend_handles_labels()
        for handle, label in zip(handles, labels, strict=True):
            entries.setdefault(label, handle)
        if (own := ax.get_legend()) is not None:
            if title is None:
                title = own.get_title().get_text() or None
            own.remove()
    room = figure.get_figwidth() * MM_PER_INCH - 2
    letters = int((room - 10) / letter_width())
    entries = dict(sorted(entries.items(), key=lambda entry: entry[0] == UNFINISHED))
    labels = [_wrapped(label, letters) for label in entries]
    columns = _fitting_columns(labels, room)
    # The figure grows by the legend's further lines, so that the panels keep their height.
    lines = math.ceil(len(labels) / columns) + bool(title)
    taller = 2.45 * letter_width() * max(lines - 1, 0) / MM_PER_INCH
    figure.set_figheight(figure.get_figheight() + taller - getattr(figure, "grown", 0))
    figure.grown = taller  # type: ignore[attr-defined]
    handles = list(entries.values())
    return figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, title=title or None
    )


def panel_legend(ax: Axes, title: str | None) -> None:
    """Give one panel its own legend, if it has entries."""
    entries = zip(*ax.get_legend_handles_labels(), strict=True)
    if ordered := sorted(entries, key=lambda entry: entry[1] == UNFINISHED):
        ax.legend(*zip(*ordered, strict=True), title=title or None)


def letter_width() -> float:
    """Return the mean width of a letter in a legend, in millimetres."""
    return 1.35 / 8 * float(mpl.rcParams["font.size"])


def _fitting_columns(labels: list[str], room: float) -> int:
    """Return the fewest columns that give a legend `room` mm wide its fewest lines."""
    widths = np.array([letter_width() * (7.8 + _letters_wide(label)) for label in labels])
    for lines in range(1, len(labels)):
        columns = math.ceil(len(labels) / lines)
        if sum(column.max() for column in np.array_split(widths, columns)) <= room:
            return columns
    return 1


def _letters_wide(words: str) -> int:
    """Return about how many Latin letters wide the longest line is."""
    if "$" in words:  # a formula's markup takes no room
        words = re.sub(r"[$_^{}]|\\[a-zA-Z]+(?=[a-zA-Z])", "", words)
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in words)
    return max(map(len, words.split("\n"))) + wide


def finish(figure: Figure) -> None:
    """Lay a figure out once and for all, so that every format shows the same."""
    wrap_labels(figure)
    if engine := figure.get_layout_engine():
        if plans := getattr(figure, "plans", ()):
            fit_height(figure, plans)
        # Plans keep their proportions, and the layout needs more passes to settle round them.
        for _ in range(3 if any(ax.get_aspect() == 1 for ax in figure.axes) and not plans else 1):
            engine.execute(figure)
        if any([_clear_legend(ax) for ax in figure.axes]):
            engine.execute(figure)
    with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)  # "none" would make each savefig draw twice


def fit_height(figure: Figure, plans: Sequence[Axes]) -> None:
    """Give the figure the height at which plans fill their columns, up to that of a page."""
    rows = _rows(figure)
    shape = max(ax.get_data_ratio() for ax in plans)
    for ax in plans:
        ax.set_aspect("auto")  # so that the layout shows how much room there is
    for _ in range(2):
        figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
        width, height = plans[0].get_position().size * figure.get_size_inches()
        wanted = min(shape * width, TALLEST_PLAN / MM_PER_INCH)
        whole = figure.get_figheight() + rows * (wanted - height)
        figure.set_figheight(round(min(whole, max(PAGE, 40 * rows) / MM_PER_INCH), 2))
    for ax in plans:
        ax.set_aspect("equal")


def _clear_legend(ax: Axes) -> bool:
    """Raise the top of the axes if their legend found no place that hides no line."""
    key = ax.get_legend()
    if key is None or not ax.get_autoscaley_on() or ax.get_aspect() != "auto":
        return False
    ax.get_ylim()  # settles the limits
    box = key.get_window_extent()
    lines = (line.get_transform().transform_path(line.get_path()) for line in ax.lines)
    if not any(len(line) and line.intersects_bbox(box, filled=False) for line in lines):
        return False
    share = min(box.height / ax.bbox.height + 0.02, 0.45)
    top = (ax.transAxes + ax.transData.inverted()).transform((0, 1 / (1 - share)))[1]
    ax.set_ylim(top=top)
    return True


def wrap_labels(figure: Figure) -> None:
    """Break titles and axis labels that are longer than their panel."""
    width, height = figure.get_size_inches() * MM_PER_INCH
    for ax in figure.axes:
        cell = ax.get_subplotspec()
        down, across = cell.get_topmost_subplotspec().get_geometry()[:2] if cell else (0, 0)
        room_x = width / across - 6 if across else width
        room_y = height / (down or _rows(figure)) - 4
        for text, room in ((ax.title, room_x), (ax.xaxis.label, room_x), (ax.yaxis.label, room_y)):
            text.set_text(_wrapped(text.get_text(), max(14, int(room / (1.15 * letter_width())))))


def _wrapped(words: str, letters: int) -> str:
    words = translated(words)
    return words if "$" in words or "\n" in words else textwrap.fill(words, letters)


def _rows(figure: Figure) -> int:
    grid = figure.axes[0].get_gridspec()
    return grid.nrows if grid else 1
