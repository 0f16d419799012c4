"""A sweep's file, and the checkpoints beside it.

The file's root group is the sweep last asked for; runs outside it are kept in further groups.
While runs are computed they go to small files in `<name>.parts`, each written once, so that
checkpoints cost time in proportion to the new runs. A finished sweep folds them into the file.
"""

import contextlib
import functools
import glob
import json
import tempfile
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from filelock import FileLock

from evaclib.core.atomic import write_atomically
from evaclib.core.sources import edit_of
from evaclib.models.scenario import Scenario
from evaclib.sweeps import netcdf
from evaclib.sweeps.grid import RunKey, SweepGrid
from evaclib.sweeps.records import Record, stack, unstack
from evaclib.sweeps.revisions import describe_measures, read_measures

Runs = dict[RunKey, Record]


def _with_layouts(dataset: xr.Dataset, layouts: list[str], layout_of: xr.Variable) -> xr.Dataset:
    texts = np.array(layouts, object)
    return dataset.assign(stored_layout=layout_of, stored_layouts=("stored_layouts_index", texts))


def _tables(runs: Mapping[RunKey, Record]) -> dict[str, xr.Dataset]:
    """Return runs of any scenarios as groups of a file, one for each set of variables."""
    alike = defaultdict(list)
    for key, record in runs.items():
        alike[key.measures, record.fields].append(key)
    tables: dict[str, xr.Dataset] = {}
    for (measures, _), keys in alike.items():
        table, layouts, layout_of = stack([runs[key] for key in keys], {"stored_run": len(keys)})
        points: dict[tuple[str, int], int] = {}
        point_of = [points.setdefault((key.scenario, key.revision), len(points)) for key in keys]
        table = table.assign(
            seed=("stored_run", np.array([key.seed for key in keys], np.int64)),
            stored_point=("stored_run", np.array(point_of, np.int32)),
            scenario=("stored_points", np.array([text for text, _ in points], object)),
            revision=("stored_points", np.array([revision for _, revision in points], np.int32)),
        )
        table.attrs["parameters"] = json.dumps({"measures": json.loads(measures)})
        layout = xr.Variable("stored_run", layout_of)
        tables[f"other_runs_{len(tables)}"] = _with_layouts(table, layouts, layout)
    return tables


def runs_in(group: xr.Dataset, origin: Path) -> list[tuple[RunKey, Record]]:
    """Return the runs in one group of a file, in the group's order."""
    try:
        layout_of = group.variables["stored_layout"]
        dims = {str(dim): size for dim, size in layout_of.sizes.items()}
        records = unstack(group, dims, group["stored_layouts"].values.tolist(), layout_of.values)
        measures = json.dumps(json.loads(group.attrs["parameters"])["measures"])
        texts, revisions, seeds = (
            group.variables[name].values.ravel().tolist()
            for name in ("scenario", "revision", "seed")
        )
        if "stored_point" in group:
            point_of = group["stored_point"].values.tolist()
        else:
            point_of = [index // dims["replicate"] for index in range(len(seeds))]
        return [
            (RunKey(texts[point], revisions[point], measures, seed), record)
            for point, seed, record in zip(point_of, seeds, records, strict=True)
        ]
    except (KeyError, IndexError, ValueError) as error:
        raise ValueError(
            f"{origin} was changed by another program and is no longer a store ({error!r}). "
            "It was left as it is: move it away, or use another name"
        ) from error


def _with_upgraded_keys(runs: Runs, grid: SweepGrid) -> Runs:
    """Write stored keys as today's classes would, with any fields added since at their defaults."""
    current, edited = {key.scenario for key in grid.keys}, functools.cache(edit_of)

    @functools.cache
    def scenario(text: str) -> str:
        with contextlib.suppress(ValueError):  # of another evaclib: keep it as it is
            # A field that a reader's edit has added will be gone when the edit is undone.
            if text not in current and not edited(type((read := Scenario.from_json(text)).model)):
                return read.to_json()
        return text

    @functools.cache
    def measures(text: str) -> str:
        with contextlib.suppress(ValueError):
            return describe_measures(read_measures(text))
        return text

    return {
        RunKey(scenario(key.scenario), key.revision, measures(key.measures), key.seed): record
        for key, record in runs.items()
    }


class Contents(NamedTuple):
    """The runs of a store, its checkpoint files, and whether it needs no rewriting for a grid."""

    runs: Runs
    parts: list[Path]
    current: bool


class Store:
    """The file at `path`. Any number of processes may use it at once."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self._parts = self.path.with_name(f"{self.path.name}.parts")

    def read(self, grid: SweepGrid, upgrade: bool = True) -> Contents:
        """Return what is stored. It takes no lock, so a read-only folder will do."""
        runs: Runs = {}
        parts = sorted(self._parts.glob("*.nc"))
        # Checkpoints first: one that vanishes meanwhile is by then in the file.
        for part in parts:
            with contextlib.suppress(FileNotFoundError):
                for name, group in netcdf.read(part, "checkpoint").items():
                    runs.update(runs_in(group, part) if name != "/" else ())
        current = False
        if self.path.exists():
            groups = netcdf.read(self.path, "sweep")
            root = runs_in(groups["/"], self.path)
            current = groups.pop("/").attrs["parameters"] == grid.parameters
            current = current and not parts and [key for key, _ in root] == grid.keys
            others = [run for group in groups.values() for run in runs_in(group, self.path)]
            runs = {**dict(others), **dict(root), **runs}
        if upgrade and not current:
            runs = _with_upgraded_keys(runs, grid)
        return Contents(runs, parts, current)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers out. The system drops the lock of a process that dies."""
        lock = FileLock(self.path.with_name(f".{self.path.name}.lock"))
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            held = lock.acquire()
        except OSError as error:
            problem = f"new runs cannot be stored in {self.path}; use a folder that you may write"
            raise OSError(error.errno, f"{error.strerror}: {problem}") from error
        with held:
            yield

    def set_aside(self) -> Path:
        """Move the file and its checkpoints into a new hidden folder beside it, and return that."""
        with self.locked():
            folder = Path(tempfile.mkdtemp(".outdated", f".{self.path.name}.", self.path.parent))
            for path in filter(Path.exists, (self.path, self._parts)):
                path.rename(folder / path.name)
        return folder

    def checkpoint(self, runs: Runs) -> None:
        """Keep newly computed runs, without touching earlier ones."""
        content = netcdf.encode(xr.Dataset(), "checkpoint", _tables(runs))
        with self.locked():
            write_atomically(self._parts / f"{uuid.uuid4().hex}.nc", content)

    def save(self, grid: SweepGrid, runs: Runs, upgrade: bool = True) -> xr.Dataset:
        """Make the file show `grid`, keeping all else that anyone has stored; return the sweep."""
        dataset, layouts, layout_of = grid.assemble(runs)
        layout = xr.Variable([*grid.dims], layout_of.reshape(*grid.dims.values()))
        with self.locked():
            stored = self.read(grid, upgrade)
            asked = set(grid.keys)
            others = _tables({key: run for key, run in stored.runs.items() if key not in asked})
            root = _with_layouts(dataset, layouts, layout)
            write_atomically(self.path, netcdf.encode(root, "sweep", others))
            # With the lock held, any half-written file is that of a process that was killed.
            abandoned = [*self.path.parent.glob(f".{glob.escape(self.path.name)}.*.tmp")]
            for path in [*stored.parts, *abandoned, *self._parts.glob(".*.tmp")]:
                path.unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                self._parts.rmdir()
        return dataset
