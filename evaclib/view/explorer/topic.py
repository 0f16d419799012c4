"""What one explorer is about, and the same as plain data for the script (script/types.js)."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import Normalize, to_hex

from evaclib.analysis.bounds import sides_of
from evaclib.core.text import number_text
from evaclib.view.charts import class_colors
from evaclib.view.explorer.estimates import amount, listed
from evaclib.view.explorer.grid import Grid, Setting, split_label
from evaclib.view.explorer.replay import Look
from evaclib.view.explorer.sentence import sentences
from evaclib.view.lettering import label_of, text_of
from evaclib.view.lines import is_named

Index = tuple[int, ...]
# A success rate is drawn if over this share of settings are more than ten points off its median.
UNUSUAL = 0.2
# Classes whose name says whether they are good news. They differ in lightness too.
REGIME_COLORS = {
    "helpful": "#2b7bba",
    "U-shaped": "#f3d573",
    "harmful": "#dd7a45",
    "unclear": "#d9dde1",
    "no clear effect": "#d9dde1",
}


class Overlay(NamedTuple):
    """Measured points or a predicted line beside the main curve. `Grid.rows_of` makes the rows."""

    label: str
    joined: bool
    rows: pd.DataFrame


@dataclass(frozen=True, kw_only=True, eq=False)
class Topic:
    """The checked arguments of `explorer`.

    Attributes:
        study: The study's name.
        label: How its results differ from the full-size study; empty if they do not.
        folder: Where saved files go.
        start, examples: Places of the sliders.
        texts: "about", "source" and "suggestion".
    """

    study: str
    label: str
    folder: Path
    title: str
    grid: Grid
    regime: xr.DataArray | None
    start: Index
    examples: dict[str, Index]
    meaning: Mapping[str, str]
    texts: Mapping[str, str]
    hints: Mapping[str, str]
    overlays: list[Overlay]
    look: Look

    def summary(self) -> dict[str, Any]:
        """Return a `Sweep`: all that the script needs to chart any stored setting."""
        grid = self.grid
        axes = [
            {
                "name": name,
                "label": grid.labels[name],
                "hint": self.hints.get(name, ""),
                "word": split_label(grid.labels[name])[0],
                "unit": split_label(grid.labels[name])[1],
                "texts": _distinct_texts(values),
                "places": self.places(name, values),
                "named": is_named(grid.runs[name]),
            }
            for name, values in grid.values.items()
        ]
        quantities = [
            {"label": grid.labels[role], "percent": role == "success", "drawn": self.is_drawn(role)}
            | listed(estimate, grid.runs.sizes["replicate"], percent=role == "success")
            for role, estimate in grid.estimates.items()
        ]
        return {
            "study": self.study,
            "title": self.title,
            "label": self.label,
            **self.texts,
            "axes": axes,
            "overlays": [self._overlay(overlay) for overlay in self.overlays],
            "x": grid.names.index(grid.x),
            "start": self.start,
            "examples": [{"name": name, "index": at} for name, at in self.examples.items()],
            "runs": grid.runs.sizes["replicate"],
            "quantities": quantities,
            "regime": None if self.regime is None else self._map(self.regime),
            "sentences": sentences(grid, self.meaning).ravel().tolist(),
        }

    def point(self, setting: Setting) -> dict[str, Any]:
        """Return a setting as the script's `Point`."""
        runs, x = setting.runs.sizes["replicate"], self.grid.x
        lists = [
            listed(estimate, runs, percent=role == "success")
            for role, estimate in setting.estimates.items()
        ]
        return {
            "index": setting.index,
            "place": self.places(x, [setting.point[x]])[0],
            "name": self.grid.describe(setting.point),
            "stored": setting.stored,
            "estimates": [{part: values[0] for part, values in each.items()} for each in lists],
        }

    def is_drawn(self, role: str) -> bool:
        """Return whether a quantity gets a chart: a side one must vary, or it shows nothing."""
        values = self.grid.estimates[role]["value"].values
        known = values[np.isfinite(values)]
        if role == "success":
            return bool(known.size and np.mean(abs(known - np.median(known)) > 0.101) > UNUSUAL)
        return role == "variable" or np.unique(known).size > 1

    def places(self, name: str, values: list[Any]) -> list[float]:
        """Return where values lie along an axis. Names, and infinite values, are evenly spaced."""
        stored = self.grid.values[name]
        if is_named(self.grid.runs[name]) or not np.isfinite(stored).all():
            axis = self.grid.names.index(name)
            return [self.grid.index_of({name: value})[axis] for value in values]
        return [float(value) for value in values]

    def _overlay(self, overlay: Overlay) -> dict[str, Any]:
        grid, rows = self.grid, overlay.rows
        points = rows.reindex(columns=["value", "low", "high"]).astype(float)
        points["place"] = self.places(grid.x, rows[grid.x].tolist())
        # A point shows where each slider has the place given here; None stands for any place.
        sliders = pd.DataFrame(index=rows.index, columns=grid.names)
        for name in set(rows) & set(grid.names) - {grid.x}:
            sliders[name] = rows[name].map(grid.values[name].index)
        points["index"] = sliders.values.tolist()
        records = json.loads(points.to_json(orient="records"))
        return {"label": overlay.label, "joined": overlay.joined, "points": records}

    def _map(self, regime: xr.DataArray) -> dict[str, Any]:
        grid, sides = self.grid, []
        for name in map(str, regime.dims):
            axis, values = grid.names.index(name), regime[name].values.tolist()
            known = [value in grid.values[name] for value in values]
            places = [
                grid.index_of({name: value})[axis] if stored or not is_named(regime[name]) else -1
                for value, stored in zip(values, known, strict=True)
            ]
            texts = list(map(text_of, values))
            sides.append({"axis": axis, "texts": texts, "index": places, "stored": known})
        # Names have no unit, though they inherit that of the numbers they were made from.
        titled = regime.assign_attrs(units="") if is_named(regime) else regime
        cells = regime.values.ravel()
        if is_named(regime):
            texts = list(map(text_of, cells))
            key = class_key(regime)
            colors = [key[text] for text in texts]
        else:
            cells = cells.astype(float)
            texts = list(map(amount, cells.tolist(), sides_of(regime).ravel()))
            finite = cells[np.isfinite(cells)]
            low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
            scale, palette = Normalize(low, high), mpl.colormaps["cividis"]
            colors = [to_hex(color, keep_alpha=True) for color in palette(scale(cells))]
            key = {number_text(at): to_hex(palette(scale(at))) for at in np.linspace(low, high, 4)}
        return {
            "label": label_of(titled) or "Regime",
            "across": sides[0],
            "up": sides[1],
            "texts": texts,
            "colors": colors,
            "key": list(key.items()),
        }


def _distinct_texts(values: list[Any]) -> list[str]:
    texts = list(map(text_of, values))
    return texts if len(set(texts)) == len(texts) else list(map(str, values))


def class_key(regime: xr.DataArray) -> dict[str, str]:
    """Return the colour of each name in a map."""
    texts = list(map(text_of, regime.values.flat))
    if set(texts) <= set(REGIME_COLORS):
        return {name: color for name, color in REGIME_COLORS.items() if name in texts}
    names = sorted(set(texts))
    return {name: to_hex(class_colors(len(names))(at)) for at, name in enumerate(names)}
