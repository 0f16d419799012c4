"""The frames of an animation, drawn by the code that draws snapshots.

The figure is drawn once, and a floor again only when it changes. A frame adds the people to a copy.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba_array
from PIL import Image, ImageDraw, ImageFont

from evaclib.analysis.sight import SightRule
from evaclib.view import ground, layout, rooms, style
from evaclib.view.bodies import MARKER_COLORS, DrawnRun, Window, window_of
from evaclib.view.lettering import fallback_fonts, font_of, legible, translated

HAZE, LIT, CHAIN = "#d3d6da", "#7cd79040", "#00694d"  # as in the explorer; LIT is a tint
LIT_CELL = 4  # pixels along a cell of the floor from which an exit is seen
LIT_INTERVAL = 2  # seconds between looks at that floor, in smoke that moves
SMALLEST_BODY = 2.5  # pixels of radius


class Film:
    """Draws runs side by side, `width` pixels wide in all.

    A run that has one of the `sights` also shows the haze, the floor from which an exit is seen,
    and the chains of people who see each other.

    Attributes:
        times: The clock, in seconds. A run that has ended rests on its last frame.
    """

    def __init__(
        self,
        runs: Mapping[str, DrawnRun],
        *,
        width: int,
        window: Window | None = None,
        sights: Mapping[str, SightRule | None] | None = None,
    ) -> None:
        first, self.times = next(iter(runs.values())), _common_clock(list(runs.values()))
        titles = [_title(title, each, self.times[-1]) for title, each in runs.items()]
        shape = layout.shape_of(window_of(first.room, window))
        millimetres = float(np.clip(width / style.PIXELS_PER_MM, 60, 170))
        figure, axes = layout.plans(titles, shape, 1 if shape < 0.3 else None, width=millimetres)
        figure.set_dpi((width + 1e-6) / figure.get_figwidth())
        self.panels = [
            _Panel(ax, each, window, (sights or {}).get(title))
            for ax, (title, each) in zip(axes, runs.items(), strict=True)
        ]
        rooms.add_shared_key(axes, runs.values())
        clock = figure.suptitle("0 s in view", animated=True)  # it only keeps the clock's place
        self._canvas = cast(Any, figure.canvas)
        with legible(figure):
            style.finish(figure)
            self._canvas.draw()
        # Matplotlib would take longer over the clock's few letters than over all the people.
        own = font_of(clock.get_fontproperties()).fname
        others, _ = fallback_fonts(clock.get_text(), own)
        size = float(clock.get_fontsize()) * figure.dpi / 72
        self._font = ImageFont.truetype(others[0].fname if others else own, size)
        self._blank = self._canvas.copy_from_bbox(figure.bbox)
        self._palette = _palette(self.panels, figure.get_facecolor())

    def frame(self, time: float, *, smooth: bool = True) -> Image.Image:
        """Return the picture at `time` seconds."""
        self._canvas.restore_region(self._blank)
        counts = ", ".join(str(panel.draw(time, smooth)) for panel in self.panels)
        picture = Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
        clock = translated(f"{time:.1f} s    {counts} in view")
        ImageDraw.Draw(picture).text((self._font.size / 2, 3), clock, style.INK, self._font)
        return picture.crop((0, 0, picture.width, picture.height // 2 * 2))  # even, for video

    def indexed(self, time: float) -> Image.Image:
        """Return the same with hard edges and one palette, which compresses much better."""
        picture = self.frame(time, smooth=False)
        return picture.quantize(palette=self._palette, dither=Image.Dither.NONE)


class _Panel:
    """One run of a film, on its axes."""

    def __init__(
        self, ax: Axes, bodies: DrawnRun, window: Window | None, sight: SightRule | None
    ) -> None:
        self.ax, self.bodies, self.sight = ax, bodies, sight
        rooms.draw_plan(ax, bodies.room, window)
        self._plan = [*ax.patches, *ax.lines]
        for artist in self._plan:
            artist.set_animated(True)  # it goes over the smoke, so it is drawn with the floor
        rooms.add_entries(ax, bodies)
        if sight:
            ax.fill([], [], color=LIT, linewidth=0, label="an exit is seen from here")
            ax.plot([], [], color=CHAIN, linewidth=0.6, label="linked to an exit by sight")
        self._floor: dict[object, Any] = {}
        self._lit: dict[object, np.ndarray] = {}

    def draw(self, time: float, smooth: bool) -> int:
        """Draw the last frame up to `time`, and return how many people it shows."""
        bodies, canvas = self.bodies, self.ax.figure.canvas
        frame = max(int(np.searchsorted(bodies.time, time + 1e-6)) - 1, 0)
        time = float(bodies.time[frame])
        drifting = bodies.smoke is not None and bodies.smoke.visibility is None
        closed = tuple(time >= closes for closes in bodies.closes.values())
        if (key := (drifting and time, closed)) in self._floor:
            canvas.restore_region(self._floor[key])  # type: ignore[attr-defined]
        else:
            floor = rooms.draw_floor(self.ax, bodies, time)
            floor += self._haze(time, (drifting and time // LIT_INTERVAL, closed))
            self._paint(floor, staying=self._plan)
            self._floor = {key: canvas.copy_from_bbox(self.ax.bbox)}  # type: ignore[attr-defined]
        pixel = self.ax.viewLim.width / self.ax.bbox.width
        visible = replace(bodies, radius=np.maximum(bodies.radius, SMALLEST_BODY * pixel))
        people = [*self._chains(frame), *rooms.draw_people(self.ax, visible, frame)]
        for artist in people:
            artist.set(antialiased=smooth, snap=bodies.square and not bodies.angle)
        self._paint(people)
        return int(np.isfinite(bodies.x[frame]).sum())

    def _paint(self, passing: list[Artist], staying: Iterable[Artist] = ()) -> None:
        for artist in sorted([*passing, *staying], key=Artist.get_zorder):
            self.ax.draw_artist(artist)
        for artist in passing:
            artist.remove()

    def _haze(self, time: float, key: object) -> list[Artist]:
        """Tint the floor: green where an exit is seen, and hazy elsewhere unless smoke is drawn."""
        if self.sight is None:
            return []
        left, bottom, right, top = self.ax.viewLim.extents
        if key not in self._lit:
            columns, rows = np.ceil(np.divide(self.ax.bbox.size, LIT_CELL))
            x = left + (right - left) * (np.arange(columns) + 0.5) / columns
            y = bottom + (top - bottom) * (np.arange(rows) + 0.5) / rows
            cells = np.stack(np.meshgrid(x, y), axis=-1)
            lit = self.sight.sees_exit(cells.reshape(-1, 2), time)
            self._lit = {key: lit.reshape(cells.shape[:2]).astype(np.uint8)}
        tints = ListedColormap(["none" if self.bodies.smoke else HAZE, LIT])
        extent = left, right, bottom, top
        return [rooms.paint_floor(self.ax, self.bodies.room, self._lit[key], tints, extent)]

    def _chains(self, frame: int) -> list[Any]:
        if self.sight is None:
            return []
        bodies = self.bodies
        places = np.column_stack([bodies.x[frame], bodies.y[frame]])
        inside = shapely.contains_xy(bodies.room.polygon, *places.T)
        _, links = self.sight.chains(places[inside], bodies.time[frame], bodies.radius[inside])
        gaps = np.full((len(links), 1, 2), np.nan)  # one broken line is drawn faster than many
        points = np.concatenate([places[inside][links], gaps], axis=1).reshape(-1, 2)
        return self.ax.plot(*points.T, color=CHAIN, linewidth=0.6, zorder=1.9)


def _title(title: str, bodies: DrawnRun, end: float) -> str:
    """Return a panel's title, which says so if its run ends before the film does."""
    last = bodies.time[-1]
    return title if last >= end else f"{title}, until {rooms.clock(last)}"


def _common_clock(runs: list[DrawnRun]) -> np.ndarray:
    """Return times that span all the runs, as close together as the frames of the finest."""
    intervals = [np.median(np.diff(each.time)) for each in runs if each.time.size > 1]
    if len(runs) == 1 or not intervals:
        return runs[0].time
    start, end = min(each.time[0] for each in runs), max(each.time[-1] for each in runs)
    steps = np.ceil((end - start) / min(intervals) - 1e-6)
    return np.append(start + min(intervals) * np.arange(steps), end)


def _palette(panels: list[_Panel], paper: Any) -> Image.Image:
    """Return the colours that these panels can show, and a few greys for the lettering."""
    floors = [paper]
    colors: list[Any] = [style.EXIT, style.WALL, style.INK, "0", "0.4", "0.7", "1"]
    for panel in panels:
        bodies = panel.bodies
        colors += [*bodies.colors, bodies.mark_color, *MARKER_COLORS[: len(bodies.markers)]]
        if bodies.closes:
            colors.append(style.CLOSED)
        if bodies.room.zones:
            colors.append(ground.ZONE_COLOR)
        if bodies.smoke:
            floors += ground.SMOKE_COLORS
    if any(panel.sight for panel in panels):
        (tint,) = to_rgba_array(LIT)
        lit = to_rgba_array(floors)[:, :3] * (1 - tint[3]) + tint[:3] * tint[3]
        colors += [HAZE, CHAIN, *lit]
    levels = np.rint(255 * to_rgba_array([*colors, *floors])[:, :3]).astype(np.uint8)
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.unique(levels, axis=0)[:256].tobytes())
    return palette
