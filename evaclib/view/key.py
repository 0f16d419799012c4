"""The curves of a figure: the label and look of each, the same in all its panels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evaclib.view import style
from evaclib.view.lettering import label_of, literal, setting_of
from evaclib.view.lines import DrawingError, as_estimate, crosses, draw_line, is_named, split

GUIDE_DASHES = (":", (0, (5, 2)), (0, (5, 1.5, 1, 1.5)))


@dataclass(frozen=True)
class Line:
    """One curve: the `name` that a mapping gave it, and its `value` of the dimension `by`."""

    name: str | None
    by: str | None
    value: Any
    numbers: xr.Dataset

    @property
    def identity(self) -> tuple[str | None, str | None, Any]:
        """What the same line in another panel shares with this one."""
        return self.name, self.by, self.value


def lines_of(estimates: Mapping[Any, Any], x: str | None, by: str | None) -> list[Line]:
    """Return a line for each estimate, by label, or for each of its values of `by`."""
    found = []
    for label, given in estimates.items():
        estimate = as_estimate(given)
        if x is None:
            raise DrawingError(f"x is missing. Choose it from {list(estimate.dims)}.")
        own = by if by in estimate.dims and by != x else None
        name = None if label is None else str(label)
        found += [Line(name, own, value, line) for value, line in split(estimate, x, own)]
    return found


def check_by(by: str | None, lines: Sequence[Line]) -> None:
    """Refuse a `by` that tells no lines apart."""
    if by is not None and all(line.by != by for line in lines):
        raise DrawingError(f"by is {by!r}; no estimate has such a dimension beside x")


class Key:
    """Gives out labels and looks, and draws the legend.

    Args:
        title: What to call the dimension that tells lines apart.
        colors: Colours that the author chose, by name or by value.
        overlays: Whether the legend will also name published values or guides.
        first: Give the lines the looks of `series` from this index on, whatever they show.
    """

    def __init__(
        self,
        lines: Sequence[Line],
        title: str | None = None,
        colors: Mapping[Any, str] = {},
        overlays: bool = False,
        first: int | None = None,
    ) -> None:
        self._sides = {line.by: line.numbers[line.by] for line in lines if line.by}
        if title and self._sides:
            by, side = next(iter(self._sides.items()))
            units = "" if title.endswith(")") else side.attrs.get("units", "")
            self._sides[by] = side.assign_attrs(long_name=title, units=units)
        self._title = title
        # Under a heading such as "Gap (m)", an entry such as "authors" would read wrongly.
        self._headed = not overlays and not any(line.name for line in lines)
        self._first, self._looks = first or 0, self._choose_looks(lines)
        if first is not None:
            self._looks = {line.identity: style.series(k) for k, line in enumerate(lines, first)}
        known = {each for line in lines for each in (line.name, line.value)}
        if unknown := [each for each in colors if each not in known]:
            raise ValueError(f"colors has {unknown[0]!r}, which is the label or value of no line")
        for (name, _, value), look in self._looks.items():
            look["color"] = colors.get(value, colors.get(name, look["color"]))
        self._sources: dict[str, int] = {}
        self._guides: dict[str, int] = {}

    def draw(self, ax: Axes, lines: Sequence[Line], x: str, *, join: bool = True) -> None:
        """Draw the curves of one panel, and label its horizontal axis."""
        for index, line in enumerate(lines, self._first):
            shift = index - (len(lines) - 1) / 2 if len(lines) > 1 else 0
            look = self.look(line) | {"gid": f"curve{index}"}
            draw_line(ax, line.numbers, x, look, label=self.label(line), shift=shift, join=join)
        if lines:
            ax.set_xlabel(label_of(lines[0].numbers[x]))

    def look(self, line: Line) -> dict[str, Any]:
        """Return a line's colour, marker and dashes."""
        return self._looks[line.identity]

    def label(self, line: Line) -> str | None:
        """Return a line's entry in the legend, if it has one."""
        if line.by is None:
            return line.name
        words = literal(line.value) if self._headed else self.setting(line)
        return f"{line.name}, {words}" if line.name else words

    def setting(self, line: Line) -> str:
        """Return a line's value of `by` in words, such as "gap 1 m"."""
        return setting_of(self._sides.get(line.by or "", line.numbers[line.by]), line.value)

    def published(self, label: str, twin: Line | None) -> dict[str, Any]:
        """Return the look of published values, in the colour of our line `twin` if given."""
        index = self._sources.setdefault(label, len(self._sources))
        if twin is None:
            return crosses(index, style.INK)
        return crosses(index, self.look(twin)["color"]) | {"markersize": 8}  # to show round ours

    def guide(self, label: str | None) -> dict[str, Any]:
        """Return the look of a reference line."""
        if label is None:
            return {"color": style.GREY, "linewidth": 0.6}
        index = self._guides.setdefault(label, len(self._guides))
        dashes = GUIDE_DASHES[index % len(GUIDE_DASHES)]
        return {"color": style.GREY, "linewidth": 0.8, "linestyle": dashes}

    def add_to(self, figure: Figure, axes: list[Axes], lines: list[list[Line]]) -> None:
        """Draw the legend: under the figure, or in each panel if one could not serve all."""
        quantities = {by: label_of(side) for by, side in self._sides.items() if not is_named(side)}
        # Names explain themselves, unless they are such as True or "2".
        terse = {by: label_of(side) for by, side in self._sides.items() if _is_terse(side)}
        headings = quantities | terse if self._headed else {}
        if len(quantities) > 1:  # they share the ordered palette
            for ax, own in zip(axes, lines, strict=True):
                if ax.get_legend_handles_labels()[0]:
                    style.panel_legend(ax, headings.get(own[0].by or "") if own else None)
        elif any(ax.get_legend_handles_labels()[0] for ax in axes):
            given = self._title if self._headed or not self._sides else None
            style.legend(figure, title=next(iter(headings.values()), given), axes=axes)

    def _choose_looks(self, lines: Sequence[Line]) -> dict[Any, dict[str, Any]]:
        every = list(dict.fromkeys(line.identity for line in lines))
        looks: dict[Any, dict[str, Any]] = {}
        for by in [by for by, side in self._sides.items() if not is_named(side)]:
            own = [(name, value) for name, dimension, value in every if dimension == by]
            names = list(dict.fromkeys(name for name, _ in own))
            values = sorted({value for _, value in own})
            for name, value in own:
                dashes = {"linestyle": style.series(names.index(name))["linestyle"]}
                looks[name, by, value] = style.ordered(values.index(value), len(values)) | dashes
        beside_ordered = bool(looks)
        unlabelled = (None, None, None)
        named = [each for each in every if each not in looks and each != unlabelled]
        for index, each in enumerate(named):
            warm = {"color": style.WARM[index % len(style.WARM)]}
            looks[each] = style.series(index + 1) | warm if beside_ordered else style.series(index)
        # A line without a label must not pass for one that has a label.
        looks[unlabelled] = style.series(0) | ({"color": style.GREY} if looks else {})
        return looks


def _is_terse(value: xr.DataArray) -> bool:
    return value.dtype.kind == "b" or len(literal(value.values)) < 3
