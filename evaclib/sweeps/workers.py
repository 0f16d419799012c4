"""Spread runs over threads or a cluster, with progress, checkpoints and a prompt Ctrl-C."""

import contextlib
import functools
import itertools
import os
import pickle
import queue
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple, TextIO

import cloudpickle
from tqdm import tqdm

from evaclib.analysis.measures.base import Measure, measure_run
from evaclib.core.values import integer
from evaclib.models.scenario import Scenario
from evaclib.sweeps.grid import RunKey, SweepGrid
from evaclib.sweeps.records import Record, record_of
from evaclib.sweeps.revisions import revision_of

Progress = Callable[[int, int], object]

_IN_FLIGHT = 2_000  # runs handed to a cluster at once; bounds the scheduler's memory


class Result(NamedTuple):
    """What is kept of a run, and who was left standing where if it stalled."""

    record: Record
    stall: str


def compute_run(
    scenario: Scenario,
    seed: int,
    measures: Sequence[Measure],
    cancel: threading.Event | None = None,
) -> Result:
    """Return the result of one run."""
    run = measure_run(scenario, seed, measures, cancel=cancel)
    return Result(record_of(run), run.attrs.get("stalled", ""))


def compute_record(scenario: Scenario, measures: Sequence[Measure], seed: int) -> Record:
    """Return what a sweep would keep of one run."""
    return compute_run(scenario, seed, measures).record


def pack(grid: SweepGrid, point: int) -> bytes:
    """Return what another process needs for the runs at a point, with any notebook's classes."""
    scenario = grid.scenarios[point]
    kinds = map(type, [scenario.model, *grid.measures])
    revisions = {kind: grid.revisions[kind].shared for kind in kinds}
    try:
        return cloudpickle.dumps((scenario, grid.measures, revisions))
    except Exception as error:  # pickling fails in many ways
        raise ValueError(
            f"your model or measure cannot be sent to another process ({error}); "
            "leave out `executor` to use threads"
        ) from error


@functools.lru_cache(maxsize=16)
def _unpack(packed: bytes) -> tuple[Scenario, Sequence[Measure]]:
    try:
        scenario, measures, revisions = pickle.loads(packed)
    except (ImportError, AttributeError) as error:
        raise ValueError(
            f"a worker cannot load the scenario or a measure ({error}); "
            "install the same evaclib, and your own modules, on every machine"
        ) from None
    for kind, wanted in revisions.items():
        if (found := revision_of(kind).shared) != wanted:
            raise ValueError(
                f"a worker has revision {found} of {kind.__name__}, not {wanted}; install the "
                "same evaclib, and your own modules, on every machine, and restart the workers"
            )
    return scenario, measures


def compute_packed(packed: bytes, seed: int) -> Result:
    """Return the result of one run, in another process."""
    scenario, measures = _unpack(packed)
    return compute_run(scenario, seed, measures)


def connect(address: str) -> Any:
    """Return a client of the dask scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('a scheduler needs the dask extra: pip install -e ".[dask]"') from None
    try:
        return Client(address, timeout=5, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no dask scheduler answers at {address!r}: {error}") from None


class _NotebookLine:
    """A file for the progress bar: one line of a cell's output, which is empty in the end.

    A widget would show an error once the notebook has been saved and opened again.
    """

    encoding = "utf-8"

    def __init__(self) -> None:
        self._shown: Any = None

    @classmethod
    def if_in_jupyter(cls) -> Any:
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        return cls() if getattr(shell, "kernel", None) is not None else None

    def write(self, text: str) -> None:
        from IPython.display import display

        line = {"text/plain": text.strip()} if text.strip() else {}
        if self._shown is not None:
            self._shown.update(line, raw=True)
        elif line:
            self._shown = display(line, raw=True, display_id=True)


def _checkpoint_interval(elapsed: float) -> float:
    """Seconds. A crash loses a twentieth of the work at most, and files stay few."""
    return min(max(2, elapsed / 20), 300)


@dataclass(frozen=True, kw_only=True)
class Workers:
    """Who computes the runs, who hears of their progress, and what stops them."""

    threads: int | None = None
    executor: Any = None
    progress: bool | Progress = True
    cancel: threading.Event | None = None
    title: str = "sweep"
    terminal: TextIO | None = None
    banner: Callable[..., Any] | None = None  # makes a widget that repeats the bar in `words`

    def __post_init__(self) -> None:
        if self.threads is not None:
            threads = integer("workers", self.threads, minimum=1, maximum=4096)
            object.__setattr__(self, "threads", threads)
        if self.executor is not None and self.threads is not None:
            raise ValueError("give workers or executor, not both: an executor has its own workers")
        dask = hasattr(self.executor, "get_executor")
        if not (self.executor is None or dask or isinstance(self.executor, Executor)):
            raise ValueError(
                "executor must be a dask Client or a concurrent.futures.Executor, "
                f"not {self.executor!r:.60}"
            )
        if not isinstance(self.progress, bool) and not callable(self.progress):
            raise ValueError(f"progress must be True, False or a function, not {self.progress!r}")

    def compute(
        self,
        grid: SweepGrid,
        indices: Sequence[int],
        keep: Callable[[dict[RunKey, Record]], None],
        let_interrupt: Callable[[], None],
    ) -> tuple[dict[RunKey, Record], dict[int, str]]:
        """Compute some runs of a grid, and pass them to `keep` in batches.

        Return the last batch, and the stalls by index of run.
        On failure or Ctrl-C the last batch goes to `keep` as well. The caller holds Ctrl-C back,
        and `let_interrupt` is called whenever it is safe to raise it.
        """
        batch: dict[RunKey, Record] = {}
        stalls: dict[int, str] = {}
        started = kept = time.monotonic()

        def take(index: int, result: Result) -> None:
            batch[grid.keys[index]] = result.record
            if result.stall:
                stalls[index] = result.stall

        try:
            with (
                self.bar(len(indices)) as report,
                contextlib.closing(self._run(grid, indices, take)) as counts,
            ):
                for done in counts:
                    report(done, len(indices))
                    now = time.monotonic()
                    if batch and now - kept > _checkpoint_interval(now - started):
                        keep(batch)
                        batch, kept = {}, now
                    let_interrupt()
        except BaseException:
            if batch:
                keep(batch)
            raise
        return batch, stalls

    def _run(
        self, grid: SweepGrid, indices: Sequence[int], take: Callable[[int, Result], None]
    ) -> Generator[int, None, None]:
        """Give each finished run to `take`, however this ends. Yield their number often."""
        with self._pool() as (pool, in_flight):
            stop = threading.Event()
            packed = functools.lru_cache(maxsize=_IN_FLIGHT)(functools.partial(pack, grid))

            def submit(index: int) -> Future[Result]:
                point, seed = index // grid.replicates, grid.keys[index].seed
                if not isinstance(pool, ThreadPoolExecutor):
                    return pool.submit(compute_packed, packed(point), seed)
                return pool.submit(compute_run, grid.scenarios[point], seed, grid.measures, stop)

            waiting, done = iter(indices), 0
            running: dict[Future[Result], int] = {}
            finished: queue.SimpleQueue[Future[Result]] = queue.SimpleQueue()
            try:
                while True:
                    if self.cancel is not None and self.cancel.is_set():
                        raise CancelledError
                    for index in itertools.islice(waiting, in_flight - len(running)):
                        future = submit(index)
                        running[future] = index
                        future.add_done_callback(finished.put)
                    if not running:
                        return
                    try:
                        future = finished.get(timeout=0.1)
                    except queue.Empty:
                        yield done
                        continue
                    index = running[future]
                    if future.cancelled():
                        raise ConnectionError("the executor dropped a run; has it shut down?")
                    if isinstance(error := future.exception(), ValueError):
                        raise ValueError(f"at {grid.describe(index)}: {error}") from error
                    if error is not None:
                        error.add_note(f"in the run at {grid.describe(index)}")
                    take(index, future.result())
                    del running[future]
                    yield (done := done + 1)
            finally:
                stop.set()
                for future, index in running.items():
                    # Some have finished, and were still in the queue.
                    if not future.cancel() and future.done() and not future.exception():
                        take(index, future.result())

    @contextlib.contextmanager
    def _pool(self) -> Iterator[tuple[Executor, int]]:
        """Yield an executor, and the number of runs to hand it at once."""
        if hasattr(self.executor, "get_executor"):
            yield self.executor.get_executor(pure=False), _IN_FLIGHT
        elif self.executor is not None:
            yield self.executor, _IN_FLIGHT
        else:
            affinity = getattr(os, "sched_getaffinity", None)
            threads = self.threads or (len(affinity(0)) if affinity else os.cpu_count()) or 1
            pool = ThreadPoolExecutor(threads, thread_name_prefix="evaclib")
            try:
                yield pool, 8 * threads
            finally:
                pool.shutdown(wait=False, cancel_futures=True)  # one may be busy compiling

    @contextlib.contextmanager
    def bar(self, total: int, unit: str = "run") -> Iterator[Progress]:
        """Yield a function that reports how many of `total` are done."""
        if not isinstance(self.progress, bool):
            yield self.progress
            return
        logged = self.terminal is not None and not self.terminal.isatty()
        with tqdm(
            total=total,
            desc=self.title,
            unit=unit,
            file=self.terminal or _NotebookLine.if_in_jupyter(),
            disable=not self.progress,
            leave=False,
            delay=0.5,
            miniters=0,
            mininterval=15 if logged else 0.25,
            smoothing=0,
        ) as bar:
            banner = self.banner(words=f"Computing {self.title.strip()}") if self.banner else None

            def report(done: int, _: int) -> None:
                if bar.update(done - bar.n) and banner:
                    words = "Computing {desc}: {n:,} of {total:,} {unit}s, time left {remaining}"
                    banner.words = bar.format_meter(**{**bar.format_dict, "bar_format": words})

            try:
                yield report
            finally:
                if banner:
                    banner.words = ""  # hides it, even if the browser is too late to hear the rest
                    banner.close()
