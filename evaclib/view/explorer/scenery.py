"""What a replay shows besides people: the plan, and the mechanism that the run's model has.

Each mechanism is recognised by the scenario's fields or the run's variables, never by the study,
so a user's own model gets those that it shares.
"""

import math
from typing import Any

import numpy as np
import shapely
import xarray as xr
from scipy import ndimage

from evaclib.analysis.sight import sight_of
from evaclib.models.floor_field.model import FloorField
from evaclib.models.scenario import Model, Scenario
from evaclib.models.space.walls import is_convex
from evaclib.scene.room import Room
from evaclib.scene.smoke import Smoke
from evaclib.view.rooms import exit_lines, wall_shapes

THREAT_POWERS = {"linear": 0, "logarithm": 1, "inverse": 2}
SMOKE_CELLS = 64  # along a side, at most
SMOKE_FRAMES = 48
# Extinction goes into one byte on a logarithmic scale: steps of 3.5 % from this many 1/m.
THINNEST_SMOKE, SMOKE_RATIO = 0.01, 1.035


def scenery_of(run: xr.Dataset, scenario: Scenario) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the `Scenery` of script/types.js, and the arrays of bytes that it refers to."""
    room, arrays = scenario.room, {}
    left, bottom, right, top = room.bounds
    thickness = max(room.wall_thickness, 0.01 * max(right - left, top - bottom))
    closings = dict(scenario.exits_close)
    smoke, field = scenario.smoke, None
    if smoke is not None and smoke.visibility is None:
        field, arrays["smoke"] = _smoke(smoke, room, float(run["time"][-1]))
    scenery = {
        "floor": _rings(room.polygon),
        "walls": [ring for shape in wall_shapes(room, thickness) for ring in _rings(shape)],
        "exits": [
            {"line": line.ravel().tolist(), "closes": closings.get(index)}
            for index, line in enumerate(exit_lines(room))
        ],
        "zones": [{"rings": _rings(z.polygon), "factor": z.speed_factor} for z in room.zones],
        "sight": _sight(run, scenario),
        "smoke": field,
        "threat": _threat(scenario.model) if "attacker_x" in run else None,
        "nodes": _nodes(run) if "node_time" in run else [],
        "sharing": "overlap" in run and run.attrs.get("body") == "square",
    }
    return scenery, arrays


def _rings(area: shapely.Geometry) -> list[list[float]]:
    rings = shapely.get_rings(shapely.get_parts(area))
    return [shapely.get_coordinates(ring).round(3).ravel().tolist() for ring in rings]


def _sight(run: xr.Dataset, scenario: Scenario) -> dict[str, Any] | None:
    if not (sight := sight_of(run, scenario)):
        return None
    return {
        "reach": sight.reach,
        "aim": sight.aim,
        "inset": sight.inset,
        "convex": is_convex(scenario.room),
    }


def _smoke(smoke: Smoke, room: Room, end: float) -> tuple[dict[str, Any], np.ndarray]:
    """Return smoke thinned to what a screen shows: its layout, and bytes by (t, y, x)."""
    whole = smoke.on(room)
    left, bottom, right, top = room.bounds
    columns, rows = (min(whole.sizes[name], SMOKE_CELLS) for name in "xy")
    x = left + (right - left) * (np.arange(columns) + 0.5) / columns
    y = bottom + (top - bottom) * (np.arange(rows) + 0.5) / rows
    row, column = (abs(whole[n].values - at[:, None]).argmin(1) for n, at in (("y", y), ("x", x)))
    # Cells in walls take the nearest value, or the haze would fade towards every wall.
    nearest = ndimage.distance_transform_edt(
        whole[0].isnull().values, return_distances=False, return_indices=True
    )
    cells = tuple(index[np.ix_(row, column)] for index in nearest)
    end = max(min(end, float(whole["time"][-1])), 1.0)
    times = np.linspace(0, end, min(SMOKE_FRAMES, math.ceil(end) + 1))
    extinction = np.nan_to_num([smoke.at(time, room).values[cells] for time in times])
    steps = np.log(np.maximum(extinction / THINNEST_SMOKE, 1)) / math.log(SMOKE_RATIO)
    layout = {
        "bounds": [left, bottom, right, top],
        "columns": columns,
        "rows": rows,
        "interval": float(times[1]),
        "factor": smoke.visibility_factor,
        "levels": [0, *(THINNEST_SMOKE * SMOKE_RATIO ** np.arange(1, 256)).round(4).tolist()],
    }
    return layout, np.rint(steps).clip(0, 255)


def _threat(model: Model) -> dict[str, float] | None:
    """Return the attacker's push over the exit's pull, as `ratio` * (`scale` / metres) ** `power`.

    The push is k_T times the slope of T, and the pull is k_S.
    """
    if not isinstance(model, FloorField) or not model.threat_coupling:
        return None
    return {
        "ratio": model.threat_coupling / max(model.static_coupling, 1e-9),
        "scale": model.cell_size * model.threat_scale,
        "power": THREAT_POWERS[model.threat_shape],
    }


def _nodes(run: xr.Dataset) -> list[dict[str, Any]]:
    """Return each leader's key nodes, as (x, y, time issued, whether for a turn)."""
    kinds = run["node_kind"].attrs["flag_meanings"].split()
    turn = run["node_kind"].values == kinds.index("turn")
    table = np.stack([run["node_x"], run["node_y"], run["node_time"], turn], axis=-1).round(3)
    leaders = np.flatnonzero(run["is_leader"].values).tolist()
    return [
        {"leader": leader, "nodes": nodes[np.isfinite(nodes).all(axis=1)].tolist()}
        for leader, nodes in zip(leaders, table, strict=True)
    ]
