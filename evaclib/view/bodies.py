"""What a picture of a run shows: where the bodies are, their colours, and which are marked."""

import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.colors import to_hex

from evaclib.scene.room import Room
from evaclib.scene.smoke import Smoke, smoke_of
from evaclib.view import style
from evaclib.view.lettering import label_of

Window = tuple[float, float, float, float]
Runs = xr.Dataset | Mapping[str, xr.Dataset]

# Lightness differs from each to the next, so states stay apart in greyscale.
STATE_COLORS = ("#56b4e9", "#f7ec5c", "#0072b2", "#bdbdbd", "#c2559a", "#4a0d25", "#009e73")
NAMED_COLORS = {"dead": "#000000", "lost": "#4a0d25", "out": "#ffffff"}
MARKER_COLORS = (style.MARK, "#f0e442", "#cc79a7", "#ffffff")
MARK_ON_SHADES = "#0072b2"  # the usual red would be lost among them
SHADES = 24
DEFAULT_RADIUS = 0.2  # m; measured trajectories do not say how wide people are


@dataclass(frozen=True, kw_only=True)
class DrawnRun:
    """The arrays behind snapshots and animations.

    Attributes:
        angle: Degrees by which square bodies are turned, anticlockwise, with their lattice.
        shade: Index into `colors`, by (time, person).
        key: Name and colour of each state that occurs; empty for a quantity.
        scale: Label, lowest and highest value when colour shows a quantity.
        clipped: Whether some values lie above that scale.
        markers: Positions by (time, 2) of whatever moves and is not one of the people, by name.
            A run has one for each pair of variables `<name>_x` and `<name>_y` over time alone.
        closes: Seconds at which exits close, by their index.
    """

    room: Room
    time: np.ndarray
    x: np.ndarray
    y: np.ndarray
    radius: np.ndarray
    square: bool
    angle: float
    shade: np.ndarray
    colors: tuple[str, ...]
    key: dict[str, str]
    scale: tuple[str, float, float] | None
    clipped: bool
    marked: np.ndarray
    mark_label: str | None
    mark_color: str
    markers: dict[str, np.ndarray]
    smoke: Smoke | None
    closes: dict[int, float]


def bodies_of(
    run: xr.Dataset,
    color: str | None = "state",
    mark: str | None = None,
    limits: tuple[float, float] | None = None,
) -> DrawnRun:
    """Return what to draw of a recorded run. A run without a `state` is drawn in one colour."""
    if "x" not in run or "time" not in run["x"].dims:
        raise ValueError("run holds no positions; simulate it with record_every, for example 0.5")
    if "room" not in run.attrs:
        raise ValueError("run has no 'room' attribute; it must hold the room as JSON")
    x = _per_frame(run, "x", "x")
    present = np.isfinite(x)
    shade = np.zeros(x.shape, dtype=int)
    colors: tuple[str, ...] = STATE_COLORS[:1]
    key: dict[str, str] = {}
    scale, clipped = None, False
    if color is not None and (color != "state" or color in run):
        values = _per_frame(run, "color", color)
        if states := _states(run[color]):
            unused = itertools.cycle(STATE_COLORS)
            colors = tuple(NAMED_COLORS.get(name) or next(unused) for name in states.values())
            for index, (code, name) in enumerate(states.items()):
                shade[values == code] = index
                if (values[present] == code).any():
                    key[name.replace("_", " ")] = colors[index]
        else:
            known = values[present & np.isfinite(values)]
            low, high = limits or (np.quantile(known, [0, 0.995]) if known.size else (0, 1))
            high = high if high > low else low + 1
            share = np.nan_to_num((values - low) / (high - low))
            shade = np.clip(share * SHADES, 0, SHADES - 1).astype(int)
            colors = tuple(map(to_hex, mpl.colormaps["YlOrRd"](np.linspace(0, 1, SHADES))))
            scale = (label_of(run[color]), float(low), float(high))
            clipped = bool((share[present] > 1 + 1e-3).any())
    if limits is not None and (scale is None or not limits[0] < limits[1]):
        raise ValueError(f"limits is {limits!r}; it must be (low, high), with a quantity as color")
    radius = run["radius"].values if "radius" in run else np.full(x.shape[1], np.nan)
    return DrawnRun(
        room=Room.from_json(run.attrs["room"]),
        time=run["time"].values,
        x=x,
        y=_per_frame(run, "y", "y"),
        radius=np.nan_to_num(radius, nan=DEFAULT_RADIUS),
        square=run.attrs.get("body") == "square",
        angle=float(run.attrs.get("body_angle", 0)),
        shade=shade,
        colors=colors,
        key=key,
        scale=scale,
        clipped=clipped,
        marked=present & (_per_frame(run, "mark", mark) > 0 if mark else False),
        mark_label=label_of(run[mark]).lower() if mark else None,
        mark_color=MARK_ON_SHADES if scale else style.MARK,
        markers=_markers(run),
        smoke=smoke_of(run),
        closes=dict(json.loads(run.attrs.get("scenario", "{}")).get("exits_close", ())),
    )


def titled(runs: Runs) -> dict[str, xr.Dataset]:
    """Return runs by title. A single run has the title ""."""
    if isinstance(runs, xr.Dataset):
        return {"": runs}
    if not isinstance(runs, Mapping) or not all(isinstance(r, xr.Dataset) for r in runs.values()):
        raise ValueError(f"give a run, or a dictionary from title to run, not {runs!r:.60}")
    if not runs:
        raise ValueError("runs is empty; there is nothing to draw")
    return dict(zip(map(str, runs), runs.values(), strict=True))  # type: ignore[arg-type]


def on_one_scale(
    runs: Mapping[str, xr.Dataset],
    color: str | None,
    mark: str | None,
    limits: tuple[float, float] | None,
) -> dict[str, DrawnRun]:
    """Return what to draw of each run. If colour shows a quantity, they share its scale."""
    bodies = {title: bodies_of(run, color, mark, limits) for title, run in runs.items()}
    scales = [each.scale for each in bodies.values() if each.scale]
    if len(scales) < 2:
        return bodies
    limits = min(low for _, low, _ in scales), max(high for _, _, high in scales)
    return {title: bodies_of(run, color, mark, limits) for title, run in runs.items()}


def window_of(room: Room, window: Window | None) -> Window:
    """Return the part of the plan to draw: as asked, or the whole room with a margin."""
    if window is None:
        left, bottom, right, top = room.bounds
        margin = max(0.05 * max(right - left, top - bottom), 0.6)
        return left - margin, bottom - margin, right + margin, top + margin
    finite = len(window) == 4 and all(map(math.isfinite, window))
    if not (finite and window[0] < window[2] and window[1] < window[3]):
        raise ValueError(f"window is {window!r}; it must be (left, bottom, right, top) in metres")
    return window


def _markers(run: xr.Dataset) -> dict[str, np.ndarray]:
    moving = _variables_over(run, {"time"})
    names = [name.removesuffix("_x") for name in moving if name.endswith("_x")]
    return {
        name.replace("_", " "): np.column_stack([run[f"{name}_x"], run[f"{name}_y"]])
        for name in names
        if f"{name}_y" in moving and run[f"{name}_x"].attrs.get("units", "m") == "m"
    }


def _per_frame(run: xr.Dataset, field: str, name: str) -> np.ndarray:
    allowed = _variables_over(run, {"person"}, {"time", "person"})
    if name not in allowed:
        raise ValueError(f"{field} is {name!r}; it must be one of {allowed}")
    sizes = {side: run.sizes[side] for side in ("time", "person")}
    return run.variables[name].set_dims(sizes).transpose("time", "person").values


def _variables_over(run: xr.Dataset, *dims: set[str]) -> list[str]:
    return [str(name) for name in run.data_vars if set(run.variables[name].dims) in dims]


def _states(values: xr.DataArray) -> dict[object, str]:
    """Name by code, for a variable that holds states rather than a quantity."""
    if "flag_meanings" in values.attrs:
        codes = np.atleast_1d(values.attrs["flag_values"]).tolist()
        names = values.attrs["flag_meanings"].split()
        return {code: name for code, name in zip(codes, names, strict=True) if code >= 0}
    if values.dtype.kind == "b":
        return {False: "others", True: label_of(values).lower()}
    if values.dtype.kind not in "iuf":
        return {name: str(name) for name in np.unique(values.values)}
    return {}
