"""Floor plans, and a run at one moment, as report figures."""

import dataclasses
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection
from matplotlib.colors import ListedColormap, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from evaclib.models.scenario import Scenario
from evaclib.models.simulate import first_frame
from evaclib.scene.room import Room
from evaclib.view import ground, layout, style
from evaclib.view.bodies import MARKER_COLORS, DrawnRun, Window, bodies_of, window_of
from evaclib.view.lettering import legend_label, literal

STAR: dict[str, Any] = {"marker": "*", "mec": "black", "mew": 0.4, "markersize": 9, "linestyle": ""}
DOT: dict[str, Any] = {"marker": "o", "mfc": "white", "mec": "black", "mew": 0.4, "ms": 2, "ls": ""}
SQUARE = Path([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)], closed=True)
OPEN: dict[str, Any] = {"color": style.EXIT, "lw": 1.3, "linestyle": (0, (2, 0.7)), "zorder": 2.4}
CLOSED: dict[str, Any] = {"color": style.CLOSED, "lw": 3, "solid_capstyle": "butt", "zorder": 2.5}


def wall_shapes(room: Room, thickness: float) -> list[shapely.Polygon]:
    """Return walls and obstacles: a band round the floor, open at the doors, and every hole."""
    floor = room.polygon
    filled = shapely.union_all([shapely.Polygon(p.exterior) for p in shapely.get_parts(floor)])
    walls = filled.buffer(thickness, join_style="mitre").difference(floor)
    for line in exit_lines(room):
        walls = walls.difference(shapely.LineString(line).buffer(1.5 * thickness, cap_style="flat"))
    return [part for part in shapely.get_parts(walls) if part.area > 0]


def exit_lines(room: Room) -> np.ndarray:
    """Return the end points by (exit, end, axis)."""
    return np.array(room.exits, dtype=float).reshape(-1, 2, 2)


def plan(
    ax: Axes | Room | Scenario | None = None,
    room: Room | Scenario | None = None,
    *,
    window: Window | None = None,
) -> Any:
    """Draw a room to scale: grey walls and obstacles, dashed green exits, hatched zones.

    `plan(room)` returns a new matplotlib figure. `plan(ax, room)` draws on axes that you have, and
    returns them. The floor is left clear, so a plan can go over a `heatmap`.

    Args:
        room: A room, or a scenario. A scenario also shows where its crowd starts with seed 0.
        window: (left, bottom, right, top) in metres, to zoom in.
    """
    shown = ax if room is None else room
    if not isinstance(shown, Room | Scenario):
        raise ValueError(f"plan needs a Room or a Scenario, not {shown!r:.60}")
    if not isinstance(ax, Axes):
        return _figure_of(shown, window)
    if isinstance(shown, Room):
        return draw_plan(ax, shown, window)
    start = first_frame(shown, seed=0)
    bodies = bodies_of(start, None, "is_leader" if "is_leader" in start else None)
    draw_moment(ax, bodies, 0, window)
    people = {f"people ({int(start['people'])}) at the start": bodies.colors[0]}
    add_entries(ax, dataclasses.replace(bodies, key=people))
    return ax


def _figure_of(shown: Room | Scenario, window: Window | None) -> Figure:
    room = shown if isinstance(shown, Room) else shown.room
    figure, (ax,) = layout.plans([""], layout.shape_of(window_of(room, window)), None)
    plan(ax, shown, window=window)
    ax.fill([], [], fc=style.WALL, ec=style.INK, linewidth=0.4, label="wall")
    ax.plot([], [], label="exit" if room.exits else None, **OPEN)
    style.legend(figure)
    style.fit_height(figure, [ax])
    return figure


def draw_plan(ax: Axes, room: Room, window: Window | None) -> Axes:
    """Draw the walls, zones and exits, and return `ax`."""
    left, bottom, right, top = window_of(room, window)
    thickness = max(room.wall_thickness or 0, 0.008 * max(right - left, top - bottom))
    for shape in wall_shapes(room, thickness):
        wall = PathPatch(_outline(shape), fc=style.WALL, ec=style.INK, linewidth=0.4, zorder=1.5)
        ax.add_patch(wall)
    for label, hatch, area in ground.zones_of(room):
        look = {"fill": False, "ec": ground.ZONE_COLOR, "linewidth": 0.4, "hatch_linewidth": 0.4}
        ax.add_patch(PathPatch(_outline(area), hatch=5 * hatch, label=label, zorder=1.4, **look))
    for line in exit_lines(room):
        ax.plot(*line.T, **OPEN)
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", xlabel="x (m)", ylabel="y (m)")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    return ax


def shade_floor(ax: Axes, room: Room, label: str) -> None:
    """Colour the floor grey, under all else."""
    ax.add_patch(PathPatch(_outline(room.polygon), fc="0.8", ec="none", zorder=0.5, label=label))


def _outline(area: shapely.Geometry) -> Path:
    parts = shapely.get_parts(shapely.orient_polygons(area))
    rings = shapely.get_rings(parts)
    return Path.make_compound_path(*(Path(np.array(ring.coords), closed=True) for ring in rings))


def snapshot(
    ax: Axes,
    run: xr.Dataset,
    *,
    time: float,
    color: str | None = "state",
    mark: str | None = None,
    window: Window | None = None,
    limits: tuple[float, float] | None = None,
    key: bool = True,
) -> Axes:
    """Draw the recorded frame nearest to `time` (s), which becomes the title; return `ax`.

    Smoke is grey under the people, and an exit that has closed is a red bar. A star shows each
    pair of variables `<name>_x` and `<name>_y` that vary with time alone.

    Args:
        color: A variable by person, or by time and person: a state or a quantity.
        mark: A true-or-false variable; those people get a heavy outline and a dot.
        window: (left, bottom, right, top) in metres, to zoom in.
        limits: Values at the ends of a quantity's colour scale; by default the whole run's.
        key: Add a colour bar for a quantity, and name the states in a legend under the figure.
    """
    bodies = bodies_of(run, color, mark, limits)
    ax.set_title(clock(draw_moment(ax, bodies, time, window)))
    if key:
        add_entries(ax, bodies)
        add_key([ax], bodies)
    return ax


def clock(time: float) -> str:
    """Return a moment as a title, "12.5 s"."""
    return f"{round(time, 1):g} s"


def draw_moment(ax: Axes, bodies: DrawnRun, time: float, window: Window | None) -> float:
    """Draw the plan and the people in the frame nearest to `time`; return that frame's time."""
    frame = int(np.abs(bodies.time - time).argmin())
    now = float(bodies.time[frame])
    draw_plan(ax, bodies.room, window)
    draw_floor(ax, bodies, now)
    draw_people(ax, bodies, frame)
    return now


def draw_floor(ax: Axes, bodies: DrawnRun, time: float) -> list[Artist]:
    """Draw the smoke and the closed exits at `time` (s), and return what was drawn."""
    smoke, room = bodies.smoke, bodies.room
    drawn: list[Artist] = []
    if smoke:
        steps = ground.smoke_steps(smoke, smoke.at(time, room).values)
        colors = ListedColormap(ground.SMOKE_COLORS)
        drawn.append(paint_floor(ax, room, steps, colors, ground.smoke_extent(smoke, room)))
    for index, closes in bodies.closes.items():
        if closes <= time:
            drawn += ax.plot(*exit_lines(room)[index].T, **CLOSED)
    return drawn


def paint_floor(
    ax: Axes, room: Room, cells: np.ndarray, colors: ListedColormap, extent: Window
) -> Artist:
    """Colour the floor by cells that index `colors`; `extent` is (left, right, bottom, top)."""
    pixels = colors(cells, bytes=True)
    image = ax.imshow(pixels, origin="lower", extent=extent, interpolation="nearest", zorder=1)
    image.set_clip_path(_outline(room.polygon), ax.transData)
    return image


def draw_people(ax: Axes, bodies: DrawnRun, frame: int) -> list[Artist]:
    """Draw the bodies and the stars of one frame, and return what was drawn."""
    here = np.flatnonzero(np.isfinite(bodies.x[frame]))
    here = here[np.argsort(bodies.marked[frame, here], kind="stable")]
    marked, widths = bodies.marked[frame, here], 2 * bodies.radius[here]
    places = np.column_stack([bodies.x[frame, here], bodies.y[frame, here]])
    people = EllipseCollection(
        widths,
        widths,
        bodies.angle,
        units="xy",
        offsets=places,
        offset_transform=ax.transData,
        facecolors=to_rgba_array(bodies.colors)[bodies.shade[frame, here]],
        edgecolors=to_rgba_array([style.INK, bodies.mark_color])[marked.astype(int)],
        linewidths=np.where(marked, 1.2, 0.25) if marked.any() else 0.25,
        zorder=2,
    )
    if bodies.square:
        people.set_paths([SQUARE])
    drawn: list[Artist] = [ax.add_collection(people, autolim=False)]
    if marked.any():
        drawn += ax.plot(*places[marked].T, zorder=3, **DOT)
    for track, color in zip(bodies.markers.values(), itertools.cycle(MARKER_COLORS)):
        drawn += ax.plot(*track[frame], color=color, zorder=4, **STAR)
    return drawn


def add_entries(ax: Axes, bodies: DrawnRun) -> None:
    """Give the axes a legend entry for all that the run's pictures can show."""
    body: dict[str, Any] = {"marker": "s" if bodies.square else "o", "ms": 5, "linestyle": ""}
    for name, color in bodies.key.items():
        label = legend_label(literal(name))
        ax.plot([], [], color=color, mec=style.INK, mew=0.4, label=label, **body)
    if bodies.mark_label:
        label = legend_label(bodies.mark_label)
        ax.plot([], [], color="white", mec=bodies.mark_color, mew=1.2, label=label, **body)
    for name, color in zip(bodies.markers, itertools.cycle(MARKER_COLORS)):
        ax.plot([], [], color=color, label=legend_label(literal(name)), **STAR)
    if any(time <= bodies.time[-1] for time in bodies.closes.values()):
        ax.plot([], [], label="closed exit", **CLOSED)
    for label, color in ground.smoke_key(bodies.smoke, bodies.room, bodies.time[-1]).items():
        ax.plot([], [], color=color, linewidth=6, solid_capstyle="butt", label=label)


def add_key(axes: list[Axes], bodies: DrawnRun) -> None:
    """Add a colour bar beside the axes for a quantity, and their entries under the figure."""
    if bodies.scale:
        label, low, high = bodies.scale
        shades = ScalarMappable(Normalize(low, high), ListedColormap(bodies.colors))
        layout.colorbar(shades, axes, label=label, extend="max" if bodies.clipped else "neither")
    layout.shared_legend(axes)


def add_shared_key(axes: list[Axes], runs: Iterable[DrawnRun]) -> None:
    """Finish a grid of pictures of these runs: one key, and labels only along its edges."""
    layout.label_edges(axes)
    add_key(axes, max(runs, key=lambda each: each.clipped))
