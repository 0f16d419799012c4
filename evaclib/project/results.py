"""A study's stored results: which files are read and written, and who computes what they lack."""

import contextlib
import dataclasses
import functools
import json
import random
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr
from IPython.core.getipython import get_ipython

from evaclib.core.atomic import write_atomically
from evaclib.core.folders import Project
from evaclib.core.interrupts import explained
from evaclib.core.settings import Settings
from evaclib.core.text import counted
from evaclib.project.changes import Changes
from evaclib.project.reproduce import RECHECK_FILE
from evaclib.sweeps.compare import Finding
from evaclib.sweeps.grid import RunKey, SweepGrid
from evaclib.sweeps.pool import Pool
from evaclib.sweeps.recheck import recheck_sweep
from evaclib.sweeps.single import Single, describe_inputs
from evaclib.sweeps.store import Runs, Store
from evaclib.sweeps.sweep import NotStoredError, complete
from evaclib.sweeps.workers import Workers, connect

_TRIAL = "trial"
_RECHECKED_SWEEPS = 6  # of a trial's hundreds


def file_name(what: str, name: Any) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.+ -]*", name):
        raise ValueError(f"{what} must be letters, digits, spaces and _ . + -, not {name!r}")
    return name


def _banner(words: str) -> Any:
    from evaclib.project.banner import Banner  # slow to import

    return Banner(words=words)


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Announced(Workers):
    """Workers who first say that they are needed."""

    before: Callable[[], None]

    def compute(self, *arguments: Any, **options: Any) -> Any:
        self.before()
        return super().compute(*arguments, **options)


class Results:
    """Reads a study's published results, and writes only under the output folder."""

    def __init__(self, name: str, project: Project, settings: Settings, changes: Changes) -> None:
        self.settings, self.changes, self._name = settings, changes, name
        self.folder = settings.output / "results" / name
        self._published = (settings.source or project.results) / name
        self._findings: dict[str, dict[str, Any]] = {}

    @functools.cached_property
    def resources(self) -> dict[str, Any]:
        address = self.settings.scheduler
        return {"workers": self.settings.workers, "executor": address and connect(address)}

    def sweep(self, name: str, grid: SweepGrid) -> xr.Dataset:
        """Return the sweep of a grid, stored under `name`."""

        def recheck(stored: Runs) -> None:
            if self.settings.recheck is not None:
                self.rechecked(name, recheck_sweep(grid, stored, self.settings.recheck))

        own, published = self.files(name)
        runs = self.complete(
            grid,
            self.workers(name, lambda: self.announce(name)),
            Store(own) if own else None,
            Store(published),
            recheck,
        )
        self.tell_counts(name, runs.attrs["reused"], runs.attrs["computed"])
        return runs

    def single(
        self, name: str, kind: str, compute: Callable[[], xr.Dataset], inputs: Mapping[str, Any]
    ) -> xr.Dataset:
        """Return one run or one derived result, stored under `name`."""
        allowed = compute if self.settings.source is None else None
        own, published = self.files(name)
        with self._explaining_absence(published):
            dataset, reused = Single(kind, describe_inputs(inputs)).obtain(
                allowed, own, published=published, fresh=self.settings.fresh
            )
        self._note_edits(dataset)
        if self.settings.redraw and kind == "run":
            self.settings.redraw.runs.append((name, dataset))
        self.tell(f"{name}: {'reused' if reused else 'computed'}")
        return dataset

    def files(self, name: str) -> tuple[Path | None, Path]:
        """Return the file that this run may write, and the one that it only reads."""
        file = file_name("the name of a stored result", name) + ".nc"
        self.changes.reach(name)
        return (self.folder / file if self.settings.write else None), self._published / file

    def workers(self, title: str, before: Callable[[], None]) -> Workers | None:
        """Return who computes, or None if nothing may be simulated."""
        if self.settings.source is not None:
            return None
        in_jupyter = getattr(get_ipython(), "kernel", None) is not None
        return _Announced(
            threads=self.resources["workers"],
            executor=self.resources["executor"],
            title=f"  {title}",
            terminal=sys.__stdout__ if self.settings.terminal else None,
            banner=_banner if in_jupyter and not self.settings.terminal else None,
            before=before,
        )

    def complete(
        self,
        grid: SweepGrid,
        workers: Workers | None,
        own: Store | None,
        published: Store,
        inspect: Callable[[Runs], None],
    ) -> xr.Dataset:
        fresh = self.settings.fresh and not isinstance(published, Pool)  # a pool sees to it
        with self._explaining_absence(published.path):
            runs = complete(grid, workers, own, published=published, fresh=fresh, inspect=inspect)
        self._note_edits(runs)
        if self.settings.redraw:
            self.settings.redraw.runs.append((published.path.stem, runs))
        watched = self.changes.watched and not self.settings.fresh
        if watched and not self.changes.label and published.path.is_file():
            known = published.read(grid).runs
            if any(key not in known for key in grid.keys):
                self.changes.note_other_runs()
        return runs

    def announce(self, name: str, share: float = 1) -> None:
        if words := self.changes.waiting_time(name, share):
            self.tell(words)

    def rechecked(self, name: str, finding: Finding) -> None:
        self._findings[name] = dataclasses.asdict(finding)
        write_atomically(self.folder / RECHECK_FILE, json.dumps(self._findings).encode())

    def tell_counts(self, name: str, reused: int, computed: int) -> None:
        self.tell(f"{name}: {counted(reused, 'run')} reused, {computed:,} computed")

    def tell(self, line: str) -> None:
        if not self.settings.silent:
            print(line)
        if self.settings.terminal:
            print(f"  {line}", file=sys.__stdout__, flush=True)

    def _note_edits(self, result: xr.Dataset) -> None:
        if edited := result.attrs.get("edited"):
            self.changes.edits[edited] = None

    @contextlib.contextmanager
    def _explaining_absence(self, published: Path) -> Iterator[None]:
        try:
            yield
        except NotStoredError as error:
            output = self.settings.output
            output = output.relative_to(Path.cwd()) if Path.cwd() in output.parents else output
            raise NotStoredError(
                f"{published}: {error}. Nothing is simulated here. If you changed the notebook, "
                f"run it in JupyterLab or with `evaclib run {self._name}`. Then give this command "
                f"the option `--from {output}`, so that it reads the new results"
            ) from None


class PooledRuns:
    """The many small sweeps of a trial, which share one file and one bar of progress."""

    def __init__(self, results: Results) -> None:
        self._results, self.changes = results, results.changes
        own, published = results.files(_TRIAL)
        fresh = results.settings.fresh
        self._own = Pool(own, fresh) if own else None
        self._published = Pool(published, fresh)
        self._used: set[RunKey] = set()
        self._computed, self._finding = 0, Finding()
        self._to_recheck: list[tuple[SweepGrid, Runs]] = []
        self._closing: contextlib.ExitStack | None = None
        self._bar: Callable[[int, int], object] | None = None
        self._done, self._sets, self._share = 0, 1, 1.0

    def expect(self, reconstructions: int, run: bool) -> None:
        """Say how many other sets of rules there are, and whether they will be run."""
        self._done, self._sets = 0, 1 + reconstructions * run
        self._share = self._sets / (1 + reconstructions)

    def report(self, done: int) -> None:
        """Say how many sets of rules are done."""
        self._done = done

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Write the file once, at the end of the outermost `with` block."""
        if self._closing:
            yield
            return
        used, computed = len(self._used), self._computed
        with explained(kept=True), contextlib.ExitStack() as self._closing:
            self._closing.callback(self._close)
            yield
        if new := len(self._used) - used:
            computed = self._computed - computed
            self._results.tell_counts(_TRIAL, new - computed, computed)
            self._recheck()

    def sweep(self, grid: SweepGrid) -> xr.Dataset:
        def inspect(runs: Runs) -> None:
            if self._results.settings.recheck is not None:
                self._to_recheck.append((grid, runs))

        workers = self._results.workers(_TRIAL, self._start)
        if workers:
            workers = dataclasses.replace(workers, progress=self._progress)
        with self.together():
            runs = self._results.complete(grid, workers, self._own, self._published, inspect)
            self._used.update(grid.keys)
            self._computed += runs.attrs["computed"]
        return runs

    def _start(self) -> None:
        workers = self._results.workers(_TRIAL, self._start)
        if self._bar is None and workers and self._closing:
            self._results.announce(_TRIAL, self._share)
            self._bar = self._closing.enter_context(workers.bar(self._sets, "rule set"))

    def _progress(self, done: int, total: int) -> None:
        if self._bar:
            self._bar(self._done, self._sets)

    def _close(self) -> None:
        self._closing = self._bar = None
        if self._own:
            self._own.close()

    def _recheck(self) -> None:
        if (seconds := self._results.settings.recheck) is None:
            return
        count = min(_RECHECKED_SWEEPS, len(self._to_recheck))
        for grid, runs in random.sample(self._to_recheck, count):
            found = recheck_sweep(grid, runs, seconds)
            self._finding.recomputed += found.recomputed
            self._finding.problems += found.problems
            self._finding.notes += found.notes
        self._to_recheck.clear()
        self._finding.stored = len(self._used)
        self._results.rechecked(_TRIAL, self._finding)
