"""Run a scenario over a grid of values and replicates, reusing whatever is stored."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from evaclib.analysis.measures.base import Measure
from evaclib.core.atomic import is_read_only
from evaclib.core.interrupts import explained, held_back
from evaclib.core.spelling import spelling_checked
from evaclib.core.warn import warn
from evaclib.models.scenario import Scenario
from evaclib.models.stalls import sweep_warning
from evaclib.sweeps.grid import SweepGrid
from evaclib.sweeps.recheck import recheck_sweep
from evaclib.sweeps.revisions import edits_noted
from evaclib.sweeps.store import Runs, Store
from evaclib.sweeps.time_limits import under_other_limits
from evaclib.sweeps.workers import Progress, Workers

_SPOT_CHECK = 0.1  # seconds


class NotStoredError(ValueError):
    """Results are asked for that are not stored, where simulating is forbidden."""


@spelling_checked
def sweep(
    build: Callable[..., Scenario],
    over: Mapping[str, Iterable[Any]],
    *,
    replicates: int = 1,
    seed: int = 0,
    measures: Sequence[Measure] = (),
    units: Mapping[str, str] | None = None,
    store: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | Progress = True,
    cancel: threading.Event | None = None,
) -> xr.Dataset:
    """Run every combination of the swept values, `replicates` times each.

    The result has the same bits whatever the workers, the order, or what was stored before.

    Args:
        build: Takes one value of each swept name, by keyword, and returns a Scenario.
        over: The values of each name: numbers, strings or booleans.
        replicates: Runs at each point. Replicate k has the same seed at every point.
        seed: Decides the seeds of the replicates.
        measures: What to keep of each run besides its scalars. Arrays whose length differs
            between runs are padded with NaN.
        units: Units of the swept values, for labels.
        store: A netCDF file. Runs in it are reused, new ones are added, and none is dropped.
            An interrupted sweep resumes from it. If the model or a measure is your own class, a
            few stored runs are first recomputed, to see that they are still right.
        workers: Number of threads; by default one for each core.
        executor: A dask `Client` or a `concurrent.futures.Executor`, instead of threads.
        progress: Whether to show a bar with the time left, or a function to call with the
            numbers of runs done and to do.
        cancel: Set this from another thread to end the sweep with `CancelledError`.

    Returns:
        A Dataset with one dimension for each swept name, and `replicate`. It holds each run's
        scalars, measures and `seed`, and each point's `scenario` (JSON) and model `revision`.
        A result whose name is also swept is called `actual_<name>`. The attributes `reused` and
        `computed` count runs. If a model's source was edited, `edited` names the files.

    Example:
        >>> def build(width):
        ...     door = ev.Door(wall="right", center=3, width=width)
        ...     room = ev.Room.rectangle(width=6, height=6, doors=[door])
        ...     return ev.Scenario(model=ev.FloorField(), room=room, crowd=ev.Crowd.random(20))
        >>> runs = ev.sweep(build, {"width": [0.8, 1.6]}, replicates=3, progress=False)
        >>> dict(runs.evacuation_time.sizes)
        {'width': 2, 'replicate': 3}
    """
    if store is not None and not isinstance(store, str | os.PathLike):
        raise ValueError(f"store must be the path of a file, not {store!r:.60}")
    pool = Workers(threads=workers, executor=executor, progress=progress, cancel=cancel)
    grid = SweepGrid.of(build, over, replicates, seed, measures, units)
    return complete(grid, pool, None if store is None else Store(Path(store).expanduser()))


def complete(
    grid: SweepGrid,
    workers: Workers | None,
    store: Store | None,
    *,
    published: Store | None = None,
    fresh: bool = False,
    inspect: Callable[[Runs], None] | None = None,
) -> xr.Dataset:
    """Return the sweep of a grid, computing only the runs that are not stored.

    Args:
        grid: The runs asked for.
        workers: Who computes; None forbids it.
        store: Read first, and written.
        published: Read for what `store` lacks; never written.
        fresh: Reuse nothing.
        inspect: Is shown the runs, once all are there.
    """
    # Read even when fresh, so that a file which may not be overwritten is refused at once.
    stored = store.read(grid) if store else None
    runs: Runs = stored.runs if stored and not fresh else {}
    spot_check = workers and runs and any(each.own for each in grid.revisions.values())
    shipped: Runs = {}
    if published and not fresh and (spot_check or any(key not in runs for key in grid.keys)):
        shipped = published.read(grid).runs
    runs = shipped | runs
    runs |= under_other_limits(grid, runs)
    if store and spot_check:
        # Published runs are left to `evaclib reproduce`, so that "Run All" computes nothing.
        unpublished = {key: run for key, run in runs.items() if key not in shipped}
        if problems := recheck_sweep(grid, unpublished, _SPOT_CHECK).problems:
            warn(
                f"the stored runs are out of date ({problems[0]}). Your own model or measure "
                "seems to read something that has changed, such as a file. All runs are computed "
                f"again, and the old ones are kept in {store.set_aside()}"
            )
            runs = {}
    for kind, revision in grid.revisions.items():
        if revision.unknown and (store or published):
            warn(
                f"stored runs cannot be reused with {kind.__name__}: {revision.unknown}. "
                "Do that outside the class, and give it the result as a field or a global"
            )
    absent = [index for index, key in enumerate(grid.keys) if key not in runs]
    if absent and workers is None:
        lack = f"{len(absent):,} of {len(grid.keys):,} runs are not stored"
        lack = ", with ".join([lack, *edits_noted(grid.revisions.values()).values()])
        raise NotStoredError(f"{lack}, such as {grid.describe(absent[0])}")

    stalls: dict[int, str] = {}
    if absent and workers:
        with explained(kept=store is not None):
            dataset, stalls = _compute(grid, absent, runs, workers, store)
    elif store and stored and not stored.current:
        dataset = _rearranged(store, grid, runs)
    else:
        dataset = grid.assemble(runs)[0]
    if inspect:
        inspect(runs)
    dataset.attrs.update(reused=len(grid.keys) - len(absent), computed=len(absent))
    dataset.encoding["measures"] = grid.measures  # for the explorer, off the grid
    if stalls:
        named = [(grid.point_of(index), stalls[index]) for index in sorted(stalls)]
        warn(sweep_warning(named, len(absent)))
    return dataset


def _compute(
    grid: SweepGrid, absent: list[int], runs: Runs, workers: Workers, store: Store | None
) -> tuple[xr.Dataset, dict[int, str]]:
    """Add the absent runs to `runs` and to the store. Return the sweep, and its stalls."""

    def keep(batch: Runs) -> None:
        runs.update(batch)
        if store:
            store.checkpoint(batch)

    if store:
        with store.locked():  # fails now, not after the work, if the folder is read-only
            pass
    # Points that build the same scenario share their runs. Taking one replicate of every
    # point after another makes the estimate of the time left honest.
    distinct = {grid.keys[index]: index for index in absent}.values()
    order = sorted(distinct, key=lambda index: index % grid.replicates)
    with held_back() as let_interrupt:
        unsaved, stalls = workers.compute(grid, order, keep, let_interrupt)
        runs.update(unsaved)
        try:
            return (store.save(grid, runs) if store else grid.assemble(runs)[0]), stalls
        except BaseException:
            if store and unsaved:  # a small checkpoint may fit where the whole file does not
                with contextlib.suppress(OSError):
                    store.checkpoint(unsaved)
            raise


def _rearranged(store: Store, grid: SweepGrid, runs: Runs) -> xr.Dataset:
    """Return a sweep with no new runs, and make the file show it unless that is read-only."""
    try:
        return store.save(grid, runs)
    except OSError as error:
        if not is_read_only(error):
            raise
        return grid.assemble(runs)[0]
