"""Runs as moving pictures: in a notebook, or as a GIF or MP4 file."""

import functools
import io
import math
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr
from PIL import Image

from evaclib.analysis.sight import SightRule, sight_of
from evaclib.core.atomic import write_atomically
from evaclib.core.settings import Settings
from evaclib.models.scenario import Scenario
from evaclib.view.bodies import Runs, Window, on_one_scale, titled
from evaclib.view.export import check_name, display_picture, png_bytes
from evaclib.view.film import Film
from evaclib.view.study import Study

NOTEBOOK_BYTES = 350_000
NOTEBOOK_FRAMES = 150
MAX_FRAME_RATE = 25


def watch(
    study: Study,
    name: str,
    run: Runs,
    *,
    color: str | None = "state",
    mark: str | None = None,
    window: Window | None = None,
    limits: tuple[float, float] | None = None,
    caption: str | None = None,
    width: int = 440,
    max_bytes: int = NOTEBOOK_BYTES,
) -> None:
    """Show a recorded run as a looping animation that needs no kernel and no trust.

    It is an animated PNG. Frames are skipped evenly until it fits in `max_bytes`, so a short run
    or a slice of one, `run.sel(time=slice(0, 30))`, moves most smoothly. `color`, `mark`,
    `window` and `limits` are as for `snapshot`; `width` is in pixels. A dictionary from title to
    run shows the runs side by side, on one clock.
    """
    check_name(name)
    if Settings.current().redraw:
        return
    runs = on_one_scale(titled(run), color, mark, limits)
    film = Film(runs, width=_checked(width), window=window)
    count = film.times.size
    frame_at = functools.cache(film.indexed)
    sample = [*map(frame_at, _every(math.ceil(count / 6), film.times))]
    # Only the first frame holds the axes and the key. The others hold what has changed.
    changes = len(_looping(sample, "PNG", [1] * (len(sample) - 1))) - len(png_bytes(sample[0], 6))
    typical = max(changes, 1) / max(len(sample) - 1, 1)
    step = math.ceil(count / min(NOTEBOOK_FRAMES, max(2, max_bytes / typical)))
    while True:
        chosen = _every(step, film.times)
        pause = min(max(12_000 // len(chosen), 70), 200)
        movie = _looping(map(frame_at, chosen), "PNG", [pause] * (len(chosen) - 1))
        if len(movie) <= max_bytes or len(chosen) <= 2:
            break
        step = max(step + 1, math.ceil(step * len(movie) / max_bytes))
    display_picture(movie, f"Animation {name} of {study.name}", caption, width)


def save_animation(
    run: Runs,
    path: str | os.PathLike[str],
    *,
    color: str | None = "state",
    mark: str | None = None,
    window: Window | None = None,
    limits: tuple[float, float] | None = None,
    speed: float = 4,
    width: int = 640,
) -> Path:
    """Write a recorded run to a .gif or .mp4 file and return its path.

    Where sight is limited, the film shows it as the explorer does: the haze, the floor from which
    an exit is seen, and the chains of people who see each other.

    Args:
        run: A run, or a dictionary from title to run, to show them side by side on one clock.
        speed: Simulated seconds per second of film. Frames beyond 25 a second are skipped.
        width: Pixels. The other arguments are as for `snapshot`.
    """
    path = Path(path)
    if (kind := path.suffix.lower()) not in (".gif", ".mp4"):
        raise ValueError(f"path is {str(path)!r}; it must end in .gif or .mp4")
    if not 0.01 <= speed <= 1000:
        raise ValueError(f"speed is {speed!r}; it must be from 0.01 to 1000")
    runs = titled(run)
    bodies = on_one_scale(runs, color, mark, limits)
    sights = {title: _sight_in(each) for title, each in runs.items()}
    film = Film(bodies, width=_checked(width), window=window, sights=sights)
    interval = float(np.median(np.diff(film.times))) if film.times.size > 1 else 1.0
    step = math.ceil(speed / interval / MAX_FRAME_RATE - 1e-9)
    chosen, rate = _every(step, film.times), speed / (interval * step)
    if kind == ".gif":
        # A GIF counts in hundredths of a second. Rounding each start, errors do not add up.
        starts = 10 * np.rint(100 * np.arange(len(chosen)) / rate).astype(int)
        content = _looping(map(film.indexed, chosen), "GIF", np.diff(starts).tolist())
    else:
        content = _video(film, chosen, rate)
    write_atomically(path, content)
    return path


def _sight_in(run: xr.Dataset) -> SightRule | None:
    try:
        return sight_of(run, Scenario.from_json(run.attrs["scenario"]))
    except (KeyError, ValueError):  # a measured run, or a user's model that is not defined here
        return None


def _every(step: int, times: np.ndarray) -> list[float]:
    """Return every step-th time, and the last."""
    return [*times[:-1:step], times[-1]]


def _video(film: Film, times: list[float], rate: float) -> bytes:
    import imageio_ffmpeg

    with tempfile.TemporaryDirectory() as folder:
        file, size = Path(folder) / "film.mp4", film.frame(times[0]).size
        video = imageio_ffmpeg.write_frames(str(file), size, fps=rate, macro_block_size=2)
        video.send(None)
        try:
            for time in times:
                video.send(film.frame(time).tobytes())
        finally:
            video.close()
        return file.read_bytes()


def _checked(width: int) -> int:
    if not (isinstance(width, int) and 200 <= width <= 4000 and width % 2 == 0):
        raise ValueError(f"width is {width!r}; it must be an even number from 200 to 4000 pixels")
    return width


def _looping(frames: Iterable[Image.Image], kind: str, pauses: list[int]) -> bytes:
    """Return frames with these milliseconds between them, resting on the last."""
    first, *rest = frames
    last = max([*pauses, 1000])
    file, duration = io.BytesIO(), [*pauses, last] if rest else last
    first.save(file, kind, save_all=True, append_images=rest, duration=duration, loop=0)
    return file.getvalue()
