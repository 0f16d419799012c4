"""Draw a sample of stored runs, compute them again, and compare.

`evaclib verify` does this from a file alone, and `evaclib reproduce` from a notebook's own
definitions. A sweep does it before it reuses runs of the user's own classes, whose results may
depend on a file that has changed.
"""

import math
import random
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import xarray as xr

from evaclib.models.custom import ROUNDING
from evaclib.models.scenario import Scenario
from evaclib.models.simulate import simulate_quietly
from evaclib.sweeps.compare import Finding
from evaclib.sweeps.grid import RunKey, SweepGrid
from evaclib.sweeps.records import Record, record_of
from evaclib.sweeps.workers import compute_record


def sample_of(
    runs: Mapping[int, Record], rng: random.Random, cheap: int = 0, seconds: float = math.inf
) -> Iterator[int]:
    """Yield the numbers of stored runs in a random order, for the caller to recompute one by one.

    Args:
        cheap: If above 0, draw only from the shortest tenth, or this many if that is more.
        seconds: If given, begin with the shortest run, and skip any that would end after this.
    """
    order = sorted(runs, key=lambda index: runs[index].effort)
    if cheap:
        order = order[: max(cheap, len(order) // 10)]
    fixed = 1 if seconds < math.inf else 0
    started, done = time.perf_counter(), 0.0
    for index in order[:fixed] + rng.sample(order[fixed:], len(order[fixed:])):
        spent, effort = time.perf_counter() - started, runs[index].effort + 1
        if not done or spent * (1 + effort / done) <= seconds:
            yield index
            done += effort


def recheck_sweep(grid: SweepGrid, runs: Mapping[RunKey, Record], seconds: float) -> Finding:
    """Recompute the shortest of a sweep's `runs`, then others at random for about `seconds`."""
    records = {index: runs[key] for index, key in enumerate(grid.keys) if key in runs}
    finding = Finding(stored=len(records))
    if records:  # loading the model says nothing of how long a run takes, so do that first
        shortest = min(records, key=lambda index: records[index].effort) // grid.replicates
        simulate_quietly(replace(grid.scenarios[shortest], max_time=1e-3), 0, None)
    for index in sample_of(records, random.Random(), seconds=seconds):
        key, point = grid.keys[index], index // grid.replicates
        replicates = grid.keys[point * grid.replicates : (point + 1) * grid.replicates]
        stored = [runs[each] for each in dict.fromkeys([key, *replicates]) if each in runs]
        compute = partial(compute_record, grid.scenarios[point], grid.measures)
        finding.compare(stored, key.seed, compute, place=f"at {grid.describe(index)}: ")
    return finding


def recheck_run(
    stored: xr.Dataset,
    scenario: Scenario,
    seed: int,
    record_every: float | None,
    *,
    opening: bool = False,
) -> Finding:
    """Compare a stored run, trajectories and all, with the same run computed anew.

    Args:
        opening: Compare only the positions in the first quarter of a recording.
    """
    finding, frames = Finding(stored=1), stored.sizes.get("time", 0) // 4 * opening
    if frames:  # a run that is cut short repeats the first frames of the whole one
        scenario = replace(scenario, max_time=float(stored["time"][frames]))
        finding.notes.append("first quarter only")

    def compared(run: xr.Dataset) -> Record:
        if frames:
            run = run[[n for n in ("x", "y", ROUNDING) if n in run]].isel(time=slice(frames))
        return record_of(run)

    def compute(seed: int) -> Record:
        return compared(simulate_quietly(scenario, seed, record_every))

    finding.compare([compared(stored)], seed, compute, exact=True)
    return finding
