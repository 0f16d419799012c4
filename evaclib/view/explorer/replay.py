"""A run packed into bytes for the script, which unpacks them in script/replay.js."""

import itertools
import json
import math
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from evaclib.core.text import number_text
from evaclib.models.custom import ROUNDING
from evaclib.models.scenario import Scenario
from evaclib.view.bodies import MARKER_COLORS, DrawnRun, Window, bodies_of, window_of
from evaclib.view.explorer.scenery import scenery_of

_TELLTALES = ("evacuated", "evacuation_time", ROUNDING)  # by which two runs are told apart
PLAIN = "nothing"


@dataclass(frozen=True, kw_only=True)
class Look:
    """How replays are recorded and drawn; see `explorer`."""

    decorate: Callable[[xr.Dataset], xr.Dataset] | None
    color: str | None
    mark: str | None
    window: Window | None
    record_every: float
    resolution: float = 0.01  # m


def pack(run: xr.Dataset, scenario: Scenario, look: Look, *, effort: int = 1, **more: Any) -> bytes:
    """Return a recorded run as zlib of: the header's length, the header in JSON, and arrays.

    Args:
        effort: Of compression, from 1 (fast) to 9 (small).
        more: Further entries of the header, which is a `Header` of script/types.js.
    """
    bodies = bodies_of(run, look.color, look.mark)
    scenery, arrays = scenery_of(run, scenario)
    layers: list[dict[str, Any]] = []
    for name in _colorings(run, look.color):
        colored = bodies_of(run, None if name == PLAIN else name) if layers else bodies
        arrays[f"shade {name}"] = colored.shade.T
        layers.append(_layer(name, colored))
    places = np.stack([bodies.x.T, bodies.y.T])
    origin = np.nanmin(places, axis=(1, 2), keepdims=True)
    step = max(look.resolution, float(np.nanmax(places - origin)) / 65_000)
    # Zero stands for nobody. Changes from frame to frame are small, so they compress well.
    codes = np.nan_to_num(np.rint((places - origin) / step) + 1).astype(np.uint16)
    changes = np.diff(codes, axis=2, prepend=np.uint16(0)) + np.uint16(128)
    arrays |= {"low": changes & 255, "high": changes >> 8, "marked": bodies.marked.T}
    header = {
        "frames": bodies.time.size,
        "interval": look.record_every,
        "origin": origin.ravel().tolist(),
        "step": step,
        "radius": bodies.radius.round(3).tolist(),
        "square": bodies.square,
        "angle": math.radians(run.attrs.get("body_angle", 0)),
        "exitTime": _listed(run["exit_time"].values),
        "layers": layers,
        "markers": [
            {"name": name, "color": color, "path": _listed(path.T)}
            for (name, path), color in zip(bodies.markers.items(), itertools.cycle(MARKER_COLORS))
        ],
        "markLabel": bodies.mark_label,
        "markColor": bodies.mark_color,
        "window": window_of(scenario.room, None),
        "closeUp": look.window and list(map(float, window_of(scenario.room, look.window))),
        "scenery": scenery,
        "arrays": [[name, array.size] for name, array in arrays.items()],
    }
    head = json.dumps(header | more, allow_nan=False, separators=(",", ":")).encode()
    body = b"".join(array.astype(np.uint8).tobytes() for array in arrays.values())
    return zlib.compress(struct.pack("<I", len(head)) + head + body, effort)


def outcome(run: xr.Dataset, stored: xr.Dataset | None = None) -> str:
    """Return how a run ended, in words, and say so if it is not the `stored` run that it replays.

    That happens to a model in NumPy on another kind of processor.
    """
    words = f"{int(run['evacuated'])} of {int(run['people'])} out"
    if "outcome" in run and (dead := int((run["outcome"] == "dead").sum())):
        words += f", {dead} dead,"
    if run["completed"]:
        words += f" in {float(run['evacuation_time']):.1f} s."
        if goal := json.loads(run.attrs.get("scenario", "{}")).get("stop_after"):
            words += f" The study times only the first {goal}, so the run stops there."
    else:
        words += f" when the run was stopped at {float(run['end_time']):.0f} s."
        words += f" It stalled, with {run.attrs['stalled']}." if "stalled" in run.attrs else ""
    if stored is not None:
        names = [name for name in _TELLTALES if name in stored and name in run]
        if not all(stored[name].variable.equals(run[name].variable) for name in names):
            words += f" This computer gives another run than the stored one: {outcome(stored)}"
    return words


def _listed(values: np.ndarray) -> list[Any]:
    """Return values to three decimals, with None for NaN, which JSON cannot hold."""
    return np.where(np.isfinite(values), values.round(3).astype(object), np.array(None)).tolist()


def _colorings(run: xr.Dataset, first: str | None) -> list[str]:
    """Return the variables by which people can be coloured, beginning with `first`."""
    if first is None or (first == "state" and first not in run):
        first = PLAIN
    moving = [str(name) for name in run if set(run[name].dims) == {"time", "person"}]
    others = [name for name in moving if name not in ("x", "y", "vx", "vy")]
    return list(dict.fromkeys([first, *others, "desired_speed", PLAIN]))


def _layer(name: str, bodies: DrawnRun) -> dict[str, Any]:
    state_of = {color: state for state, color in bodies.key.items()}
    scale = bodies.scale and [bodies.scale[0], *map(number_text, bodies.scale[1:])]
    states = [state_of.get(color) for color in bodies.colors]
    return {"name": name, "colors": bodies.colors, "states": states, "scale": scale}
