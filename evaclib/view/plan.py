"""`view.plan`: a room, or a plan's file with each layer in the role that it was given."""

import itertools
import os
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle, PathPatch

from evaclib.io.plans import Reading, Unit, read_drawing
from evaclib.io.shapes import SEE_PICTURE, SOLID, Drawing, Layers, lines_of
from evaclib.io.text import FilePath
from evaclib.models.scenario import Scenario
from evaclib.scene.cracks import THICKEST_WALL, grown
from evaclib.scene.outline import SNAP, ranked
from evaclib.scene.room import WALL_THICKNESS, Room
from evaclib.view import ground, layout, rooms, style
from evaclib.view.bodies import Window
from evaclib.view.lettering import legend_label, literal

_FLOOR = "#dcebf7"
_PERSON = 0.5  # metres across the shoulders
_LAYERS_NAMED = 30
_NOTES_RINGED = 12  # more large rings would hide the plan
_MANY_COLORS = ("#cc3399", "#7b3294", "#a6611a", "#0072b2", "#e41a1c", "#4d9221", "#00a0b0")
# Each role's words in the key, the colours that its layers take in turn, and its lines.
_ROLES: dict[str, tuple[str, tuple[str, ...], dict[str, Any]]] = {
    "floor": ("floor", ("#0072b2", "#56b4e9"), {"lw": 0.3}),
    "wall": ("wall", ("#222222", "#a6611a", "#7b3294", "#888888"), {"lw": 1.2, "zorder": 2.2}),
    "obstacle": ("obstacle", ("#e69f00", "#8c6d31", "#cc79a7"), {"lw": 0.8}),
    "exit": ("exit", (style.EXIT, "#66c2a5"), {"lw": 2.2, "zorder": 2.4}),
    "stair": ("stair", ("#7b3294", "#cc79a7"), {"lw": 0.8, "ls": "-."}),
    "zone": ("zone", ("#56b4e9", "#7b3294"), {"lw": 0.8, "ls": "-."}),
    "label": ("label, adds no floor", ("#0072b2", "#7b3294"), {"lw": 0.7, "ls": "--"}),
    "unknown": ("not understood", _MANY_COLORS, {"lw": 1.1, "ls": ":"}),
    "ignore": ("ignored", ("#999999", "#bfa76f", "#7fa6a6"), {"lw": 0.6, "ls": ":"}),
}
_RING: dict[str, Any] = {"marker": "o", "mfc": "none", "linestyle": "", "zorder": 5}


def plan(
    ax: Axes | Room | Scenario | FilePath | None = None,
    room: Room | Scenario | FilePath | None = None,
    *,
    window: Window | None = None,
    exits: Iterable[Any] | None = None,
    unit: Unit | None = None,
    layers: Layers | None = None,
) -> Any:
    """Draw a room to scale, or show how a plan's file is read.

    `plan(room)` returns a new matplotlib figure. `plan(ax, room)` draws on axes that you have, and
    returns them. A room has grey walls and obstacles, dashed green exits and hatched zones. Its
    floor is left clear, so it can go over a `heatmap`.

    `plan("building.dxf")` draws each layer in the role that it was given, with a scale bar and a
    person. It marks gaps, sealed rooms and blocked exits, and works even if the plan is refused.

    Args:
        room: A room, a scenario, or a file that `read_plan` takes. A scenario also shows where its
            crowd starts with seed 0.
        window: (left, bottom, right, top) in metres, to zoom in.
        exits, unit, layers: How to read a file, as in `read_plan`.
    """
    shown = ax if room is None else room
    if isinstance(shown, Room | Scenario):
        if any(option is not None for option in (exits, unit, layers)):
            raise ValueError("exits, unit and layers say how to read a file, but this is no file")
        return rooms.plan(ax if isinstance(ax, Axes) else None, shown, window=window)
    if not isinstance(shown, str | os.PathLike):
        raise ValueError(f"plan needs a Room or a Scenario, or a plan's file, not {shown!r:.60}")
    reading = read_drawing(shown, exits, unit, WALL_THICKNESS, layers)
    grouped = _by_layer(reading.drawing)
    if not grouped:
        raise reading.error or ValueError("the file holds nothing to draw")
    window = window or _window(grouped)
    if isinstance(ax, Axes):
        _draw(ax, Path(shown).name, reading, grouped, window)
        return ax
    height = min(layout.shape_of(window), 0.65) + 0.3
    figure, axes = style.panels(width=170, aspect=height)
    _draw(axes, Path(shown).name, reading, grouped, window)
    style.legend(figure)
    style.fit_height(figure, [axes])
    return figure


def _by_layer(drawing: Drawing) -> dict[tuple[str, str], list[Any]]:
    """The lines on each layer, by its role and its name, in the order of the key."""
    found = defaultdict(list)
    for shape in drawing.shapes:
        role = {"": "floor", "room": "floor", "guess": "unknown"}.get(shape.role, shape.role)
        if role in SOLID:
            role = "wall" if shape.is_wall else "obstacle"
        found[role, shape.layer or "no label"].append(shape.geometry)
    for name, layer in drawing.unused.items():
        found[layer.role, name].extend(layer.geometries)
    found["ignore", "door swings and stray lines"].extend(drawing.left_out)
    grouped = {}
    for key, shapes in found.items():
        finite = [each for each in shapes if np.isfinite(shapely.get_coordinates(each)).all()]
        if lines := lines_of(finite):
            grouped[key] = lines

    def rank(key: tuple[str, str]) -> tuple[int, float]:
        return list(_ROLES).index(key[0]), -shapely.length(grouped[key]).sum()

    return {key: grouped[key] for key in sorted(grouped, key=rank)}


def _window(grouped: dict[tuple[str, str], list[Any]]) -> Window:
    """What is used and what lies near it, but no far title block; and a strip for the scale."""
    everything = np.array(list(itertools.chain(*grouped.values())), object)
    used = [lines for (role, _), lines in grouped.items() if role not in ("unknown", "ignore")]
    core = shapely.box(*shapely.total_bounds(list(itertools.chain(*used)) or everything))
    nearby = everything[shapely.covers(core.buffer(core.length / 8), everything)]
    left, bottom, right, top = shapely.total_bounds([core, *nearby])
    size = max(right - left, top - bottom, 4 * _PERSON)
    right = max(right, left + 0.7 * size)
    margin = 0.04 * size
    return left - margin, bottom - 3 * margin - _PERSON, right + margin, top + margin


def _draw(
    ax: Axes, name: str, reading: Reading, grouped: dict[tuple[str, str], list[Any]], window: Window
) -> None:
    drawing, room, error = reading
    look: dict[str, Any]
    if (floor := room.polygon if room else drawing.floor) is not None:
        look = {"fc": _FLOOR, "ec": "none", "zorder": 0.5, "label": "where people can walk"}
        ax.add_patch(PathPatch(rooms._outline(floor), **look))
        if not (solid := _solid(floor, drawing)).is_empty:
            look = {"fc": style.WALL, "ec": "none", "zorder": 0.4, "label": "solid"}
            ax.add_patch(PathPatch(rooms._outline(solid), **look))
    for label, hatch, area in ground.zones_of(room) if room else ():
        look = {"fill": False, "ec": ground.ZONE_COLOR, "lw": 0, "hatch_linewidth": 0.4}
        ax.add_patch(PathPatch(rooms._outline(area), hatch=3 * hatch, label=label, **look))
    colors = {role: itertools.cycle(each) for role, (_, each, _) in _ROLES.items()}
    for count, ((role, layer), lines) in enumerate(grouped.items()):
        words, _, look = _ROLES[role]
        label, color = f"{literal(layer[:40])}: {words}", next(colors[role])
        if count >= _LAYERS_NAMED:
            label, color = f"further layers: {words}", _ROLES[role][1][0]
        corners = [shapely.get_coordinates(line) for line in lines]
        ax.add_collection(LineCollection(corners, color=color, label=legend_label(label), **look))
    _mark_trouble(ax, reading)
    _draw_scale(ax, window)
    if room:
        title = f"{name}: {room.area:,.1f} m² of floor"
    else:
        lines = str(error).splitlines()
        cause = lines[1].removeprefix("- ") if lines[0].endswith("faults:") else lines[0]
        cause = re.split(r"[;.] ", cause.removeprefix(f"{name}: "))[0]
        title = textwrap.fill(f"{name} is refused: {cause}", 105, max_lines=2, placeholder=" ...")
    left, bottom, right, top = window
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", xlabel="x (m)", ylabel="y (m)")
    ax.set_title(literal(title), color=style.INK if room else style.CLOSED)


def _solid(floor: Any, drawing: Drawing) -> Any:
    """The holes in a floor, the walls between its rooms, and the solids at its edge."""
    joined = shapely.get_parts(grown(floor, THICKEST_WALL / 2))
    filled = shapely.union_all(shapely.polygons(shapely.get_exterior_ring(joined)))
    drawn = [shape.geometry for shape in drawing.having(SOLID) if shape.is_area]
    drawn = [area for area in drawn if area.area < floor.area / 2]  # not an outline round it all
    solid = shapely.union_all([grown(filled, -THICKEST_WALL / 2 - SNAP), *drawn])
    return shapely.MultiPolygon([part for part in shapely.get_parts(solid - floor) if part.area])


def _mark_trouble(ax: Axes, reading: Reading) -> None:
    """Number the exits, and mark sealed floor, blocked exits, notes and faults."""
    drawing, room, error = reading
    look: dict[str, Any]
    box = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "linewidth": 0.5}
    for number, ends in enumerate(room.exits if room else ()):
        ax.plot(*np.transpose(ends), color=style.EXIT, lw=2.2, solid_capstyle="butt", zorder=2.4)
        look = {"textcoords": "offset points", "fontsize": 6, "bbox": box, "zorder": 6}
        ax.annotate(str(number), np.mean(ends, axis=0), (7, 7), **look)
    for part in drawing.sealed:
        look = {"fill": False, "ec": style.MARK, "hatch": "////", "lw": 0, "hatch_linewidth": 0.5}
        ax.add_patch(PathPatch(rooms._outline(part), label="floor with no way out", **look))
    for line in drawing.blocked:
        look = {"color": style.CLOSED, "ms": 9, "mew": 2, "zorder": 5.5}
        ax.plot(*line.centroid.coords[0], "x", label="blocked exit", **look)
    placed = [note for note in ranked(drawing.notes) if note.place]
    serious = [note for note in placed if note.text.endswith(SEE_PICTURE)][:_NOTES_RINGED]
    if rings := [note.place for note in serious if note.place]:
        ax.plot(*np.transpose(rings), ms=11, mec=style.MARK, label="serious note", **_RING)
    if small := [note.place for note in placed if note.place and note not in serious]:
        ax.plot(*np.transpose(small), ms=4, mec=style.GREY, mew=0.5, label="other note", **_RING)
    if (place := getattr(error, "place", None)) is not None:
        parts = shapely.get_parts(shapely.get_parts(place))
        spots = shapely.get_coordinates(shapely.centroid(parts))
        ax.plot(*spots.T, ms=15, mec=style.CLOSED, mew=1.5, label="gap or other fault", **_RING)
        corners = [shapely.get_coordinates(line) for line in lines_of(parts)]
        ax.add_collection(LineCollection(corners, color=style.CLOSED, lw=1.5, zorder=4))


def _draw_scale(ax: Axes, window: Window) -> None:
    """A bar of a round length, and a person seen from above. Both show a wrong unit at once."""
    left, bottom, right, top = window
    longest, margin = (right - left) / 5, 0.035 * max(right - left, top - bottom)
    power = 10 ** np.floor(np.log10(longest))
    length = max(step * power for step in (1, 2, 5) if step * power <= longest * 1.000001)
    x, y = left + margin, bottom + margin + _PERSON / 2
    words: dict[str, Any] = {
        "textcoords": "offset points",
        "va": "center",
        "fontsize": 7,
        "zorder": 6,
    }
    ax.plot([x, x + length], [y, y], color=style.INK, lw=2.5, solid_capstyle="butt", zorder=6)
    ax.annotate(f"{length:g} m", (x + length, y), (4, 0), **words)
    x = left + 0.45 * (right - left)
    ax.add_patch(Circle((x, y), _PERSON / 2, fc=style.COLORS[0], ec=style.INK, lw=0.4, zorder=6))
    ax.annotate(f"a person, {_PERSON} m wide", (x + _PERSON / 2, y), (4, 0), **words)
