"""One file for the runs of many small sweeps, such as those that test a paper's claims.

A `Store` reads and writes its file for every sweep. A pool reads it once, and writes on `close`.
"""

import re
import time
from collections import defaultdict
from pathlib import Path

import xarray as xr

from evaclib.core.interrupts import held_back
from evaclib.sweeps.grid import SweepGrid
from evaclib.sweeps.store import Contents, Runs, Store

_LIMIT = re.compile(r'"max_time": ?[^,}]+')
_CHECKPOINT_INTERVAL = 20  # seconds


class Pool(Store):
    """A store whose runs stay in memory between sweeps. A `fresh` one reads no old run."""

    def __init__(self, path: Path, fresh: bool = False) -> None:
        super().__init__(path)
        self._file = Store(path)
        self._by_scene: dict[str, Runs] = defaultdict(dict)  # whatever the time limit
        self._loaded = self._upgraded = fresh
        self._unwritten: Runs = {}
        self._written_at = time.monotonic()
        self._shown: tuple[SweepGrid, Runs] | None = None  # the sweep in the file's root
        self._changed = False

    def read(self, grid: SweepGrid, upgrade: bool = True) -> Contents:
        """Return the stored runs of a grid's scenarios, under any time limit."""
        if not self._loaded:
            self._loaded = True
            stored = self._file.read(grid, upgrade=False)
            self._changed = bool(stored.parts)
            self._add(stored.runs)
        found = self._of_scenes(grid)
        # Parsing every stored scenario takes seconds, so wait until a run seems to be absent.
        if upgrade and not self._upgraded and any(key not in found for key in grid.keys):
            self._upgraded = True
            self._add(self._file.read(grid).runs)
            found = self._of_scenes(grid)
        return Contents(found, [], current=False)

    def checkpoint(self, runs: Runs) -> None:
        self._add(runs)
        self._unwritten |= runs
        self._changed = True
        if time.monotonic() - self._written_at > _CHECKPOINT_INTERVAL:
            self._write_checkpoint()

    def save(self, grid: SweepGrid, runs: Runs, upgrade: bool = True) -> xr.Dataset:
        """Keep a grid's runs, and return its sweep."""
        used, known = {key: runs[key] for key in grid.keys}, self._of_scenes(grid)
        self._shown = self._shown or (grid, used)
        if new := {key: run for key, run in used.items() if key not in known}:
            self.checkpoint(new)
        return grid.assemble(runs)[0]

    def set_aside(self) -> Path:
        self._by_scene.clear()
        self._unwritten.clear()
        return super().set_aside()

    @held_back()
    def close(self) -> None:
        """Write whatever the file lacks. The pool can still be used afterwards."""
        self._write_checkpoint()
        if self._changed and self._shown:
            self._file.save(*self._shown, upgrade=False)
            self._changed = False

    @held_back()
    def _write_checkpoint(self) -> None:
        if self._unwritten:
            self._file.checkpoint(self._unwritten)
        self._unwritten, self._written_at = {}, time.monotonic()

    def _add(self, runs: Runs) -> None:
        by_text: dict[str, Runs] = defaultdict(dict)
        for key, run in runs.items():
            by_text[key.scenario][key] = run
        for text, some in by_text.items():
            self._by_scene[_LIMIT.sub("", text)] |= some

    def _of_scenes(self, grid: SweepGrid) -> Runs:
        found: Runs = {}
        for key in grid.keys[:: grid.replicates]:
            found |= self._by_scene[_LIMIT.sub("", key.scenario)]
        return found
