"""A replay of every setting, for the one-file page. Each is computed once on a machine."""

import contextlib
import functools
import hashlib
import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from tqdm import tqdm

import evaclib
from evaclib.core.atomic import write_atomically
from evaclib.core.fingerprint import fingerprint
from evaclib.models.custom import ROUNDING, rounding_digest
from evaclib.models.scenario import Scenario
from evaclib.models.simulate import simulate_quietly
from evaclib.sweeps.revisions import revision_of
from evaclib.view import bodies
from evaclib.view.explorer import replay, scenery
from evaclib.view.explorer.replay import Look, outcome, pack
from evaclib.view.explorer.topic import Topic

# A study with more recorded positions than this, over all its settings, gets coarser replays.
MANY_POSITIONS = 500_000
PIXELS = 500  # across the room on a laptop's screen
LONGEST_INTERVAL = 0.5  # s


class Stocked(NamedTuple):
    """The first run of one setting, packed, with words on how it ended."""

    packed: bytes
    ending: str


def replays_of(topic: Topic, *, progress: bool = False) -> list[Stocked]:
    """Return the replay of each setting, in the order of the flattened grid."""
    runs = topic.grid.runs.isel(replicate=0)
    runs = runs[[name for name in runs if set(runs[name].dims) <= set(topic.grid.names)]]
    look, cancel = look_in_a_page(topic.look, runs), threading.Event()
    recipe = _recipe(look)
    settings = [
        runs.isel(dict(zip(topic.grid.names, index, strict=True)))
        for index in np.ndindex(runs["scenario"].shape)
    ]
    # Settings that build the same scenario share a run.
    identities = [(stored["scenario"].item(), int(stored["seed"])) for stored in settings]
    distinct = dict(zip(identities, settings, strict=True))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        try:
            coming = pool.map(lambda run: _obtain(run, look, recipe, cancel), distinct.values())
            bar = tqdm(
                coming,
                desc=f"Replays of {topic.study}",
                total=len(distinct),
                disable=None if progress else True,  # None: only on a terminal
                leave=False,
                delay=1,
            )
            made = dict(zip(distinct, bar, strict=True))
        finally:
            cancel.set()
            pool.shutdown(cancel_futures=True)
    return [made[identity] for identity in identities]


def look_in_a_page(look: Look, runs: xr.Dataset) -> Look:
    """Return a look with no more detail than the eye can use, if the study is large.

    Walkers need a pixel's precision and two frames a second. A look with a `mark` keeps its detail:
    the arches of a crush are brief, and are drawn only where bodies touch to the centimetre.
    """
    positions = float((runs["people"] * runs["end_time"]).sum()) / look.record_every
    if positions <= MANY_POSITIONS or look.mark:
        return look
    room = Scenario.from_json(runs["scenario"].values.flat[0]).room
    left, bottom, right, top = bodies.window_of(room, look.window)
    pixel = min(round(max(right - left, top - bottom) / PIXELS, 2), 0.04)
    return replace(
        look,
        resolution=max(look.resolution, pixel),
        record_every=look.record_every * max(int(LONGEST_INTERVAL / look.record_every), 1),
    )


def cache_folder() -> Path:
    """Return the folder of replays. It lies beside the compiled models, and may be deleted."""
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(root or Path.home() / ".cache", "evaclib", "replays")


def _obtain(stored: xr.Dataset, look: Look, recipe: str | None, cancel: threading.Event) -> Stocked:
    text, seed = stored["scenario"].item(), int(stored["seed"])
    scenario = Scenario.from_json(text)
    revision = revision_of(type(scenario.model))
    inputs = [text, seed, revision.key, recipe, outcome(stored)]
    if ROUNDING in stored:  # a model in NumPy gives another run where NumPy rounds differently
        inputs.append(rounding_digest())
    key = hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:32]
    file = None
    if recipe and not revision.unknown:
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            file = cache_folder() / key
            return _read(file)
    run = simulate_quietly(scenario, seed, look.record_every, cancel=cancel)
    run = look.decorate(run) if look.decorate else run
    packed = pack(run, scenario, look, effort=6, serial=key, whole=True)
    made = Stocked(packed, outcome(run, stored))
    if file:
        content = json.dumps(made.ending).encode() + b"\n" + made.packed
        with contextlib.suppress(OSError):  # a page can do without the cache
            write_atomically(file, hashlib.sha256(content).digest() + content)
    return made


def _read(file: Path) -> Stocked:
    whole = file.read_bytes()
    digest, content = whole[:32], whole[32:]
    if hashlib.sha256(content).digest() != digest:
        raise ValueError(f"{file} is damaged")
    ending, packed = content.split(b"\n", 1)
    return Stocked(packed, json.loads(ending))


def _recipe(look: Look) -> str | None:
    """Return text that changes with all that turns a run into bytes; None if that is unknown."""
    members = {"decorate": staticmethod(look.decorate), "__module__": "__main__"}  # type: ignore[arg-type]
    decoration = fingerprint(type("Decoration", (), members), "decorate")
    if decoration.unknown:
        return None
    return f"{_packing_code()} {decoration.whole} {replace(look, decorate=None)}"


@functools.cache
def _packing_code() -> str:
    sources = (Path(str(module.__file__)).read_bytes() for module in (replay, scenery, bodies))
    return f"{evaclib.__version__} {hashlib.sha256(b''.join(sources)).hexdigest()}"
