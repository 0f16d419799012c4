"""Frames of a run as bitmaps, a few milliseconds each, for animations.

The plan and key are drawn once, and bodies are stamped onto a copy.
"""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import shapely
from PIL import Image, ImageChops, ImageColor, ImageDraw, ImageFont

from evaclib.analysis.sight import SightRule
from evaclib.core.text import number_text
from evaclib.view import ground, lettering, style
from evaclib.view.bodies import MARKER_COLORS, DrawnRun, Window, window_of
from evaclib.view.rooms import exit_lines, wall_shapes

LINE = 20  # pixels for a line of text
OVERSAMPLE = 4
HATCH = 9  # pixels between the lines of a zone
HAZE, LIT, CHAIN = "#d3d6da", "#def5e3", "#00694d"  # as in the explorer
LIT_CELL = 4  # pixels along a cell of the floor from which an exit is seen


class Stage:
    """Draws the frames of one run, `width` pixels wide and at most about as high.

    With a `sight`, it also draws the haze, the floor from which an exit is seen, and the chains of
    people who see each other.
    """

    def __init__(
        self,
        bodies: DrawnRun,
        *,
        width: int = 480,
        window: Window | None = None,
        sight: SightRule | None = None,
    ) -> None:
        self.bodies, self._sight = bodies, sight
        self._lit: dict[object, Image.Image] = {}
        self._font = ImageFont.truetype(lettering.font_file(), 12)
        left, bottom, right, top = window_of(bodies.room, window)
        self._scale = width / max(right - left, top - bottom)
        self._floor_size = (width, max(1, round((top - bottom) * self._scale)))
        self._left = (left + right - width / self._scale) / 2
        self._top = top
        self._floor = self._draw_floor()
        self._smoke_cells = self._locate_smoke()
        self._surround = self._draw_surround()
        self._palette = self._choose_palette()
        # Half-pixel steps keep the number of distinct stamps small.
        self._radii = (np.maximum(np.round(2 * bodies.radius * self._scale), 5) / 2).tolist()

    def frame(self, index: int, *, smooth: bool = True) -> Image.Image:
        """Return the picture of one recorded frame."""
        bodies, floor = self.bodies, self._floor_at(float(self.bodies.time[index]))
        here = np.flatnonzero(np.isfinite(bodies.x[index]))
        here = here[np.argsort(bodies.marked[index, here], kind="stable")]
        places = self._pixels(np.column_stack([bodies.x[index, here], bodies.y[index, here]]))
        shape = "square" if bodies.square else "disc"
        if self._sight:
            self._draw_chains(floor, index, self._sight)
        for person, place in zip(here.tolist(), places.tolist(), strict=True):
            color = bodies.colors[bodies.shade[index, person]]
            mark = bodies.mark_color if bodies.marked[index, person] else None
            stamp = _stamp(shape, self._radii[person], color, mark, smooth)
            _put(floor, stamp.rotate(bodies.angle, expand=True) if bodies.angle else stamp, *place)
        for track, color in zip(bodies.markers.values(), itertools.cycle(MARKER_COLORS)):
            if np.isfinite(track[index]).all():
                _put(floor, _stamp("star", 11, color), *self._pixels(track[index]))
        picture = self._surround.copy()
        picture.paste(floor, (0, LINE))
        clock = f"{bodies.time[index]:.1f} s    {here.size} in view"
        ImageDraw.Draw(picture).text((8, 3), clock, fill=style.INK, font=self._font)
        return picture

    def indexed(self, index: int) -> Image.Image:
        """Return the same with hard edges and one palette, which compresses much better."""
        picture = self.frame(index, smooth=False)
        return picture.quantize(palette=self._palette, dither=Image.Dither.NONE)

    def _pixels(self, points: np.ndarray) -> np.ndarray:
        return (points - [self._left, self._top]) * [self._scale, -self._scale]

    def _inside(self, area: shapely.Geometry) -> np.ndarray:
        """Return which pixels of the floor, by row and column, lie in the area."""
        shapely.prepare(area)
        x, y = self._metres()
        return shapely.contains_xy(area, x, y[:, None])

    def _metres(self) -> tuple[np.ndarray, np.ndarray]:
        across, down = ((np.arange(size) + 0.5) / self._scale for size in self._floor_size)
        return self._left + across, self._top - down

    def _locate_smoke(self) -> np.ndarray | None:
        """Return each pixel's cell of smoke as a flat index, -1 off the floor."""
        smoke, room = self.bodies.smoke, self.bodies.room
        if smoke is None:
            return None
        left, right, bottom, top = ground.smoke_extent(smoke, room)
        (x, y), (_, rows, columns) = self._metres(), smoke.on(room).shape
        column = np.clip((x - left) / (right - left) * columns, 0, columns - 1).astype(int)
        row = np.clip((y - bottom) / (top - bottom) * rows, 0, rows - 1).astype(int)
        return np.where(self._inside(room.polygon), columns * row[:, None] + column, -1)

    def _floor_at(self, time: float) -> Image.Image:
        """Return the floor with its smoke and closed exits."""
        bodies, floor = self.bodies, self._floor.copy()
        if bodies.smoke:
            steps = ground.smoke_steps(bodies.smoke, bodies.smoke.at(time, bodies.room).values)
            haze = Image.fromarray(np.append(steps, 0).astype(np.uint8)[self._smoke_cells])
            haze.putpalette(_rgb(ground.SMOKE_COLORS).tobytes())
            floor = ImageChops.darker(floor, haze.convert("RGB"))
        if self._sight:
            floor = ImageChops.multiply(floor, self._haze(time, self._sight))
        for index, line in enumerate(exit_lines(bodies.room)):
            if bodies.closes.get(index, math.inf) <= time:
                ends = self._pixels(line).ravel().tolist()
                ImageDraw.Draw(floor).line(ends, fill=style.CLOSED, width=7)
        return floor

    def _haze(self, time: float, sight: SightRule) -> Image.Image:
        """Return a tint for the floor: green where an exit is seen, and hazy elsewhere."""
        smoke = self.bodies.smoke
        # Uneven smoke moves, so it is looked at every two seconds.
        moment = 2 * (time // 2) if smoke and smoke.visibility is None else None
        key = moment, *(time >= closes for closes in self.bodies.closes.values())
        if key not in self._lit:
            x, y = np.meshgrid(*(each[LIT_CELL // 2 :: LIT_CELL] for each in self._metres()))
            lit = sight.sees_exit(np.column_stack([x.ravel(), y.ravel()]), time).reshape(x.shape)
            lit = np.asarray(Image.fromarray(lit).resize(self._floor_size))
            tints = _rgb(["white", "white" if smoke else HAZE, LIT])
            self._lit = {
                key: Image.fromarray(tints[self._inside(self.bodies.room.polygon) * (1 + lit)])
            }
        return self._lit[key]

    def _draw_chains(self, floor: Image.Image, index: int, sight: SightRule) -> None:
        bodies, pen = self.bodies, ImageDraw.Draw(floor)
        places = np.column_stack([bodies.x[index], bodies.y[index]])
        places = places[shapely.contains_xy(bodies.room.polygon, *places.T)]
        for pair in sight.chains(places, float(bodies.time[index]))[1]:
            pen.line(self._pixels(places[[*pair]]).ravel().tolist(), fill=CHAIN)

    def _draw_floor(self) -> Image.Image:
        room, (width, height) = self.bodies.room, self._floor_size
        floor = Image.new("RGB", (2 * width, 2 * height), "white")
        pen = ImageDraw.Draw(floor)
        shapes = wall_shapes(room, max(room.wall_thickness or 0, 4 / self._scale))
        # Outermost first, so that clearing a hole does not wipe out what stands in it.
        for shape in sorted(shapes, key=lambda shape: -shape.envelope.area):
            for ring in (shape.exterior, *shape.interiors):
                points = (2 * self._pixels(np.array(ring.coords))).ravel().tolist()
                pen.polygon(points, fill="white" if ring != shape.exterior else style.WALL)
                pen.line(points, fill=style.INK, width=2)
        for line in exit_lines(room):
            pen.line((2 * self._pixels(line)).ravel().tolist(), fill=style.EXIT, width=5)
        floor = floor.reduce(2)
        for _, hatch, area in ground.zones_of(room):
            lines = _hatched(hatch, width, height) & self._inside(area)
            floor.paste(ground.ZONE_COLOR, mask=Image.fromarray(lines))
        return floor

    def _entries(self) -> list[tuple[str, Image.Image]]:
        """Return the name and sign of all that the pictures can show."""
        bodies = self.bodies
        shape = "square" if bodies.square else "disc"
        entries = [(name, _stamp(shape, 6, color)) for name, color in bodies.key.items()]
        if bodies.mark_label:
            entries.append((bodies.mark_label, _stamp(shape, 6, "#ffffff", bodies.mark_color)))
        for name, color in zip(bodies.markers, itertools.cycle(MARKER_COLORS)):
            entries.append((name, _stamp("star", 8, color)))
        if any(time <= bodies.time[-1] for time in bodies.closes.values()):
            entries.append(("closed exit", Image.new("RGBA", (12, 6), style.CLOSED)))
        for label, hatch, _ in ground.zones_of(bodies.room):
            sign = Image.new("RGBA", (14, 14), ground.ZONE_COLOR)
            sign.putalpha(Image.fromarray(_hatched(hatch, 14, 14)))
            entries.append((label, sign))
        for label, color in ground.smoke_key(bodies.smoke, bodies.room, bodies.time[-1]).items():
            entries.append((label, Image.new("RGBA", (14, 12), color)))
        if self._sight:
            entries.append(("an exit is seen from here", Image.new("RGBA", (14, 12), LIT)))
            entries.append(("linked to an exit by sight", Image.new("RGBA", (14, 2), CHAIN)))
        return entries

    def _draw_surround(self) -> Image.Image:
        """White space for the floor, with a ruler above it and the key below."""
        bodies, (width, height) = self.bodies, self._floor_size
        entries = self._entries()
        every_word = "".join(name for name, _ in entries) + (bodies.scale or [""])[0]
        if missing := lettering.fallback_fonts(every_word)[1]:
            lettering.warn_of_missing(missing)
        picture = Image.new("RGB", (width, height + LINE * (len(entries) + 4)), "white")
        pen = ImageDraw.Draw(picture)

        def write(x: float, y: float, words: str, anchor: str = "lm") -> float:
            pen.text((x, y), words, fill=style.INK, font=_font_for(words), anchor=anchor)
            return x + _font_for(words).getlength(words)

        longest = width / 5 / self._scale
        decade = 10 ** math.floor(math.log10(longest))
        metres = max(step * decade for step in (1, 2, 5) if step * decade <= longest * 1.001)
        start = width - 10 - metres * self._scale
        pen.line([start, 10, width - 10, 10], fill=style.INK, width=2)
        write(start - 5, 10, f"{number_text(metres)} m", "rm")
        x, y = 8.0, height + LINE + LINE // 2
        if bodies.scale:
            label, low, high = bodies.scale
            x = write(x, y, f"{label}   {number_text(low)}") + 5
            for color in bodies.colors:
                pen.rectangle([x, y - 5, x + 4, y + 5], fill=color)
                x += 4
            x = write(x + 6, y, number_text(high)) + 16
        for name, stamp in entries:
            if x > 8 and x + 18 + _font_for(name).getlength(name) > width:
                x, y = 8, y + LINE
            _put(picture, stamp, x + 6, y)
            x = write(x + 17, y, name) + 14
        return picture.crop((0, 0, width, 2 * ((y + LINE // 2) // 2 + 1)))  # even, for video

    def _choose_palette(self) -> Image.Image:
        bodies = self.bodies
        colors = [*bodies.colors, style.EXIT, bodies.mark_color, style.WALL, style.INK]
        colors += MARKER_COLORS[: len(bodies.markers)]
        colors += [style.CLOSED] if bodies.closes else []
        colors += [ground.ZONE_COLOR] if bodies.room.zones else []
        colors += ground.SMOKE_COLORS[1:] if bodies.smoke else []
        colors += [HAZE, LIT, CHAIN] if self._sight else []
        greys = np.linspace(0, 255, 4)[:, None].repeat(3, axis=1)
        palette = Image.new("P", (1, 1))
        palette.putpalette(np.vstack([_rgb(colors), greys]).astype(np.uint8).tobytes())
        return palette


def _rgb(colors: Sequence[str]) -> np.ndarray:
    return np.array([ImageColor.getrgb(color) for color in colors], dtype=np.uint8)


def _font_for(words: str) -> ImageFont.FreeTypeFont:
    fonts, _ = lettering.fallback_fonts(words)
    return ImageFont.truetype(fonts[0].fname if fonts else lettering.font_file(), 12)


def _hatched(hatch: str, width: int, height: int) -> np.ndarray:
    """Return which pixels lie on the lines of one of matplotlib's hatches."""
    row, column = np.indices((height, width))
    slopes = {"/": row + column, "\\": row - column, "|": column, "-": row}
    strokes = {"x": "/\\", "+": "|-"}.get(hatch, hatch)
    return np.any([slopes[stroke] % HATCH == 3 for stroke in strokes], axis=0)


def _put(picture: Image.Image, stamp: Image.Image, x: float, y: float) -> None:
    picture.paste(stamp, (round(x - stamp.width / 2), round(y - stamp.height / 2)), stamp)


@lru_cache(maxsize=2048)
def _stamp(
    shape: str, radius: float, color: str, mark: str | None = None, smooth: bool = True
) -> Image.Image:
    """Return one body on a clear ground, outlined in `mark`; `radius` is in pixels."""
    fine = OVERSAMPLE if smooth else 1
    side = fine * round(2 * min(radius, 1000))
    stamp = Image.new("RGBA", (side, side))
    pen, middle = ImageDraw.Draw(stamp), (side - 1) / 2
    if shape == "star":
        angles = np.arange(10) * np.pi / 5
        spokes = middle * np.tile([1, 0.45], 5)
        corners = middle + np.column_stack([spokes * np.sin(angles), -spokes * np.cos(angles)])
        pen.polygon(corners.ravel().tolist(), fill=color, outline="black", width=fine)
        return stamp.reduce(fine)
    draw = pen.rectangle if shape == "square" else pen.ellipse
    edge = max(fine, round(middle / 3)) if mark else fine
    draw([0, 0, side - 1, side - 1], color, mark or style.INK, edge)
    if mark:
        pen.ellipse([middle * 2 / 3] * 2 + [middle * 4 / 3] * 2, "white", "black", fine // 2)
    return stamp.reduce(fine)
