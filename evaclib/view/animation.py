"""Runs as moving pictures: in a notebook, or as a GIF or MP4 file."""

import contextlib
import io
import math
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr
from PIL import Image

from evaclib.analysis.sight import sight_of
from evaclib.core.atomic import write_atomically
from evaclib.core.settings import Settings
from evaclib.models.scenario import Scenario
from evaclib.view.bodies import Window, bodies_of
from evaclib.view.export import check_name, display_picture, png_bytes
from evaclib.view.stage import Stage
from evaclib.view.study import Study

NOTEBOOK_BYTES = 350_000
NOTEBOOK_FRAMES = 150
MAX_FRAME_RATE = 25


def watch(
    study: Study,
    name: str,
    run: xr.Dataset,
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
    `window` and `limits` are as for `snapshot`; `width` is in pixels.
    """
    check_name(name)
    if Settings.current().redraw:
        return
    stage = Stage(bodies_of(run, color, mark, limits), width=_checked(width), window=window)
    count = stage.bodies.time.size
    sample = np.linspace(0, count - 1, 7).astype(int)
    typical = float(np.mean([len(png_bytes(stage.indexed(index), effort=6)) for index in sample]))
    step = math.ceil(count / min(NOTEBOOK_FRAMES, max(2, 1.2 * max_bytes / typical)))
    while True:
        chosen = [*range(0, count - 1, step), count - 1]
        pause = min(max(12_000 // len(chosen), 70), 200)
        movie = _looping((stage.indexed(index) for index in chosen), "PNG", pause)
        if len(movie) <= max_bytes or len(chosen) <= 2:
            break
        step = max(step + 1, math.ceil(step * len(movie) / max_bytes))
    display_picture(movie, f"Animation {name} of {study.name}", caption, width)


def save_animation(
    run: xr.Dataset,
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
        speed: Simulated seconds per second of film. Frames beyond 25 a second are skipped.
        width: Pixels. The other arguments are as for `snapshot`.
    """
    path = Path(path)
    if (kind := path.suffix.lower()) not in (".gif", ".mp4"):
        raise ValueError(f"path is {str(path)!r}; it must end in .gif or .mp4")
    if not 0.01 <= speed <= 1000:
        raise ValueError(f"speed is {speed!r}; it must be from 0.01 to 1000")
    bodies, sight = bodies_of(run, color, mark, limits), None
    # A measured run has no scenario, and a user's own model may not be defined here.
    with contextlib.suppress(KeyError, ValueError):
        sight = sight_of(run, Scenario.from_json(run.attrs["scenario"]))
    stage = Stage(bodies, width=_checked(width), window=window, sight=sight)
    time = stage.bodies.time
    interval = float(np.median(np.diff(time))) if time.size > 1 else 1.0
    step = math.ceil(speed / interval / MAX_FRAME_RATE - 1e-9)
    rate = speed / (interval * step)
    chosen = [*range(0, time.size - 1, step), time.size - 1]
    if kind == ".gif":
        film = _looping(map(stage.indexed, chosen), "GIF", round(100 / rate) * 10)
    else:
        film = _video(stage, chosen, rate)
    write_atomically(path, film)
    return path


def _video(stage: Stage, chosen: list[int], rate: float) -> bytes:
    import imageio_ffmpeg

    with tempfile.TemporaryDirectory() as folder:
        file, size = Path(folder) / "film.mp4", stage.frame(0).size
        video = imageio_ffmpeg.write_frames(str(file), size, fps=rate, macro_block_size=2)
        video.send(None)
        try:
            for index in chosen:
                video.send(stage.frame(index).tobytes())
        finally:
            video.close()
        return file.read_bytes()


def _checked(width: int) -> int:
    if not (isinstance(width, int) and 200 <= width <= 4000 and width % 2 == 0):
        raise ValueError(f"width is {width!r}; it must be an even number from 200 to 4000 pixels")
    return width


def _looping(frames: Iterable[Image.Image], kind: str, pause: int) -> bytes:
    """Frames `pause` milliseconds apart, resting on the last."""
    first, *rest = frames
    pauses = [pause] * len(rest) + [max(pause, 1000)]
    file = io.BytesIO()
    first.save(
        file, kind, save_all=True, append_images=rest, duration=pauses if rest else pause, loop=0
    )
    return file.getvalue()
