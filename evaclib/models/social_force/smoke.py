"""Smoke as the kernels see it: how far one sees through it, and how fast one walks in it."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from evaclib.core.compiled import inline, subroutine
from evaclib.core.warn import warn
from evaclib.scene.room import Room
from evaclib.scene.smoke import FURTHEST_SIGHT, Smoke, without_gaps

SPEED_LAWS = (None, "fds-evac", "fridolf")
NO_LAW, FDS_EVAC, FRIDOLF = range(3)

_NOW = np.dtype(
    [
        ("time", float),
        ("before", np.int64),  # the frames between which it lies
        ("after", np.int64),
        ("share", float),  # of the later one
        ("least", float),  # K, anywhere
    ]
)
_LINE = np.dtype([*[(name, float) for name in ("x0", "y0", "x1", "y1", "time")], ("clear", bool)])
_REMEMBERED = 2048  # lines
_STARTS, _RISES, _FALLS = range(3)  # kinds of line: by their start, or by their middle and slope
_QUADRANTS = ((1, 1), (1, -1), (-1, -1), (-1, 1))
_BLOCK = 0.4  # metres
_MOST_BLOCKS = 5e5  # over all frames


class Haze(NamedTuple):
    """K in 1/m by (frame, row, column), with each frame's time and its least K.

    Even smoke is not `uneven`: the visibility alone then limits sight. Most lines of sight need
    no tracing cell by cell, as blocks of cells settle them. K in a block lies between `thinnest`
    and `thickest`. `bounds[frame, row, column, kind]` holds the squared lengths below which all
    lines of a kind in that block are clear, and above which none is.
    """

    extinction: np.ndarray
    times: np.ndarray
    least: np.ndarray
    thinnest: np.ndarray
    thickest: np.ndarray
    bounds: np.ndarray
    now: np.ndarray  # one _NOW
    traced: np.ndarray  # of _LINE
    blocks_per_cell: float = 1.0
    left: float = 0.0
    bottom: float = 0.0
    columns_per_metre: float = 1.0
    rows_per_metre: float = 1.0
    uneven: bool = False
    visibility_factor: float = 1.0
    law: int = NO_LAW


def haze_of(smoke: Smoke | None, room: Room, law: str | None) -> Haze:
    """Return one run's smoke. Without smoke, it changes nothing."""
    now, traced = np.zeros(1, _NOW), np.zeros(_REMEMBERED, _LINE)
    if smoke is None:
        air, zero, bounds = np.zeros((1, 1, 1)), np.zeros(1), np.zeros((1, 1, 1, 3, 2))
        return Haze(air, zero, zero, air, air, bounds, now, traced)
    return _shared_haze(smoke, room)._replace(law=SPEED_LAWS.index(law), now=now, traced=traced)


@functools.lru_cache(maxsize=8)
def _shared_haze(smoke: Smoke, room: Room) -> Haze:
    field = without_gaps(smoke, room)
    values, x, y = field.values, field["x"].values, field["y"].values
    width, height = (float(at[-1] - at[0]) / (len(at) - 1) for at in (x, y))
    side = min(width, height)
    cells = max(round(_BLOCK / side), math.ceil(math.sqrt(values.size / _MOST_BLOCKS)))
    thinnest, thickest = (_by_block(values, extreme, cells) for extreme in (np.minimum, np.maximum))
    depth = smoke.visibility_factor
    clear = _reach(thickest, np.maximum, cells * side, depth) * (1 - 1e-9)
    hidden = _reach(thinnest, np.minimum, cells * side, depth) * (1 + 1e-9)
    return Haze(
        extinction=values,
        times=np.array(field["time"].values),
        least=values.min(axis=(1, 2)),
        thinnest=thinnest,
        thickest=thickest,
        bounds=np.stack([clear * clear, hidden * hidden], axis=-1),
        now=np.zeros(0, _NOW),
        traced=np.zeros(0, _LINE),
        blocks_per_cell=1 / cells,
        left=float(x[0]) - width / 2,
        bottom=float(y[0]) - height / 2,
        columns_per_metre=1 / width,
        rows_per_metre=1 / height,
        uneven=smoke.visibility is None,
        visibility_factor=depth,
    )


def _by_block(values: np.ndarray, extreme: np.ufunc, cells: int) -> np.ndarray:
    """Return the extreme of K in blocks `cells` across."""
    for axis in (1, 2):
        values = extreme.reduceat(values, np.arange(0, values.shape[axis], cells), axis)
    return np.ascontiguousarray(values)


def _reach(blocks: np.ndarray, extreme: np.ufunc, side: float, depth: float) -> np.ndarray:
    """Return how long a line of each kind can be, in each block.

    K is as extreme as it may be, and may sum to `depth`. A block is at least `side` metres across.
    """
    blocks = extreme(blocks, np.concatenate([blocks[1:], blocks[-1:]]))  # up to the next frame
    quadrants = np.array([blocks] * 4)  # the extreme of K so far, in each direction from a block
    length, summed = np.zeros((2, 3, *blocks.shape))
    growth = np.array([side, 2 * side, 2 * side])[:, None, None, None]
    for _ in range(math.ceil(FURTHEST_SIGHT / side)):
        # Each free end of the line grows by one block, so it may meet the next ring of blocks.
        for quadrant, (up, right) in zip(quadrants, _QUADRANTS, strict=True):
            for lines in (quadrant[:, ::up], quadrant.swapaxes(1, 2)[:, ::right]):
                lines[:, :-1] = extreme(lines[:, :-1], lines[:, 1:])
        met = np.array([extreme.reduce(quadrants), *(quadrants[:2] + quadrants[2:]) / 2])
        length += ((depth - summed) / met.clip(1e-12)).clip(0, growth)
        summed += growth * met
        if summed.min() > depth:
            break
    return np.ascontiguousarray(np.moveaxis(length, 0, -1))


def warn_if_outlasted(smoke: Smoke, end_time: float) -> None:
    """Warn if a run went on after the last frame of smoke that changes."""
    times = np.zeros(1) if smoke.visibility else smoke.on()["time"].values
    if len(times) > 1 and end_time > times[-1] + 1e-6:
        warn(
            f"the smoke is known only up to {times[-1]:g} s, but people are inside for longer. "
            "It was held as it then was; a real fire would make more"
        )


@inline
def set_time(haze: Haze, time: float) -> None:
    """Move the smoke on to `time` seconds."""
    now, times, last = haze.now[0], haze.times, len(haze.times) - 1
    while now.before < last and times[now.before + 1] <= time:
        now.before += 1
    before = now.before
    now.after = after = min(before + 1, last)
    now.time, now.share = time, 0.0
    if after > before and time > times[before]:
        now.share = (time - times[before]) / (times[after] - times[before])
    now.least = haze.least[before] + now.share * (haze.least[after] - haze.least[before])


@inline
def _in_cells(haze: Haze, x: float, y: float) -> tuple[float, float]:
    """A point's distance from the grid's corner, in columns and rows."""
    return (x - haze.left) * haze.columns_per_metre, (y - haze.bottom) * haze.rows_per_metre


@inline
def _within(index: int, count: int) -> np.uint64:
    """Beyond the grid's edge, the edge's value holds. Unsigned indices are quicker."""
    return np.uint64(min(max(index, 0), count - 1))


@inline
def slowed(haze: Haze, x: float, y: float, speed: float) -> float:
    """The speed in the smoke at (x, y) of someone who would walk at `speed` in clear air."""
    if haze.law == NO_LAW:
        return speed
    values, now, (x, y) = haze.extinction, haze.now[0], _in_cells(haze, x, y)
    row, column = _within(int(y), values.shape[1]), _within(int(x), values.shape[2])
    before = values[now.before, row, column]
    extinction = before + now.share * (values[now.after, row, column] - before)
    if haze.law == FDS_EVAC:
        return speed * max(0.1, 1 - 0.057 * extinction / 0.706)
    return min(speed, max(0.2, speed - 0.34 * (3 - 2 / max(extinction, 1e-9))))


@inline
def furthest(haze: Haze, visibility: float) -> float:
    """Metres beyond which nobody sees just now, wherever they stand."""
    least = haze.now[0].least
    return min(visibility, haze.visibility_factor / least) if haze.uneven and least else visibility


@inline
def _bounds_at(haze: Haze, x: float, y: float, kind: int) -> tuple[float, float]:
    bounds, frame, (x, y) = haze.bounds, haze.now[0].before, _in_cells(haze, x, y)
    row = _within(int(y * haze.blocks_per_cell), bounds.shape[1])
    column = _within(int(x * haze.blocks_per_cell), bounds.shape[2])
    return bounds[frame, row, column, kind, 0], bounds[frame, row, column, kind, 1]


@inline
def sight_from(haze: Haze, x: float, y: float) -> tuple[float, float]:
    """The squared metres within which uneven smoke hides nothing, and beyond which it hides all."""
    return _bounds_at(haze, x, y, _STARTS) if haze.uneven else (math.inf, math.inf)


@inline
def clear_between(haze: Haze, x0: float, y0: float, x1: float, y1: float) -> bool:
    """Whether uneven smoke lets one point be seen from another, at most 30 m away."""
    if not haze.uneven:
        return True
    squared = (x1 - x0) ** 2 + (y1 - y0) ** 2
    kind = _RISES if (x1 - x0) * (y1 - y0) > 0 else _FALLS
    clear, hidden = _bounds_at(haze, (x0 + x1) / 2, (y0 + y1) / 2, kind)
    if not clear < squared <= hidden:
        return squared <= clear
    # The person at the other end asks about the same line a moment later.
    if x1 < x0:
        x0, y0, x1, y1 = x1, y1, x0, y0
    line, time = haze.traced[int(1e9 * squared) % _REMEMBERED], haze.now[0].time
    same = line.x0 == x0 and line.y0 == y0 and line.x1 == x1 and line.y1 == y1
    if not same or line.time != time:
        line.x0, line.y0, line.x1, line.y1, line.time = x0, y0, x1, y1, time
        most = haze.visibility_factor / math.sqrt(squared)
        line.clear = _mean_is_within(haze, x0, y0, x1, y1, most)
    return line.clear


@inline
def _mean_is_within(haze: Haze, x0: float, y0: float, x1: float, y1: float, most: float) -> bool:
    """Whether the mean of K along a line is no more than `most`."""
    (x0, y0), (x1, y1) = _in_cells(haze, x0, y0), _in_cells(haze, x1, y1)
    now, scale = haze.now[0], haze.blocks_per_cell
    if scale < 1:
        in_blocks = x0 * scale, y0 * scale, x1 * scale, y1 * scale
        if mean_along(haze.thinnest, now, *in_blocks) > most:
            return False
        if mean_along(haze.thickest, now, *in_blocks) <= most:
            return True
    return mean_along(haze.extinction, now, x0, y0, x1, y1) <= most


@subroutine
def mean_along(frames: np.ndarray, now: Any, x0: float, y0: float, x1: float, y1: float) -> float:
    """The present mean along a line, given in columns and rows (Amanatides and Woo 1987)."""
    earlier, later = frames[now.before], frames[now.after]
    column, row = math.floor(x0), math.floor(y0)
    # Shares of the line: that cross one whole cell, and at which the next border is reached.
    per_column, per_row = 1 / max(abs(x1 - x0), 1e-12), 1 / max(abs(y1 - y0), 1e-12)
    next_column = per_column * (column + 1 - x0 if x1 >= x0 else x0 - column)
    next_row = per_row * (row + 1 - y0 if y1 >= y0 else y0 - row)
    before = after = done = 0.0
    while done < 1:
        reached = min(next_column, next_row, 1.0)
        cell = _within(row, frames.shape[1]), _within(column, frames.shape[2])
        before += (reached - done) * earlier[cell]
        after += (reached - done) * later[cell]
        done = reached
        if next_column < next_row:
            column += 1 if x1 >= x0 else -1
            next_column += per_column
        else:
            row += 1 if y1 >= y0 else -1
            next_row += per_row
    return before + now.share * (after - before)
