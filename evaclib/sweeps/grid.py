"""The runs that a sweep asks for, and the key that identifies each."""

import hashlib
import inspect
import itertools
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from evaclib.analysis.measures.base import Measure, frame_interval
from evaclib.core import limits
from evaclib.core.values import integer
from evaclib.core.warn import each_once, warn
from evaclib.models.scenario import Scenario
from evaclib.sweeps.records import Record, stack
from evaclib.sweeps.revisions import Revision, describe_measures, edits_noted, revision_of

_RESERVED = ("replicate", "seed", "scenario", "revision")
_IN_FILES = ("stored_layout", "stored_layouts", "stored_layouts_index", "stored_point")
_IN_STATISTICS = ("value", "low", "high", "resample", "completed", "evacuation_time", "end_time")


class RunKey(NamedTuple):
    """Everything that decides the numbers kept of a run. Scenario and measures are JSON."""

    scenario: str
    revision: int
    measures: str
    seed: int


def replicate_seed(seed: int, replicate: int) -> int:
    """Return the seed of one replicate. Its 53 bits survive JSON, CSV and a cast to float."""
    digest = hashlib.sha256(f"{seed} {replicate}".encode()).digest()
    return int.from_bytes(digest[:8], "big") >> 11


def _axis(name: Any, given: Any) -> list[Any]:
    """Return the values of one swept name as Python's own numbers, strings or booleans."""
    if not isinstance(name, str) or not name.isidentifier() or name in _RESERVED:
        raise ValueError(f"over has the name {name!r}; it must be an identifier not in {_RESERVED}")
    if name in _IN_FILES:
        raise ValueError(f"over has the name {name!r}, which result files use; choose another")
    if name in _IN_STATISTICS:
        warn(
            f"over has the name {name!r}, which evaclib's statistics and figures use for "
            "something else. To use them on this sweep, choose another name; stored runs are reused"
        )
    ordered = isinstance(given, Iterable) and not isinstance(given, str | bytes | set | Mapping)
    if not ordered or getattr(given, "ndim", 1) != 1:
        raise ValueError(f"over[{name!r}] must be a list of values, not {given!r:.60}")
    if not isinstance(given, Sized):  # a generator may never end
        given = list(itertools.islice(given, limits.RUNS.most + 1))
    limits.RUNS.check(len(given), f"Give over[{name!r}] fewer values.")
    values = [value.item() if getattr(value, "ndim", None) == 0 else value for value in given]
    kinds = {float if type(value) is int else type(value) for value in values}
    if kinds not in ({float}, {str}, {bool}) or any(value != value for value in values):
        raise ValueError(
            f"over[{name!r}] must hold one or more numbers (not NaN), strings or booleans, all of "
            f"one kind, not {values!r:.80}. To sweep over objects, sweep over their names"
        )
    if len(set(values)) < len(values):
        raise ValueError(f"over[{name!r}] must not repeat a value, as {values!r:.80} does")
    return values


def describe_point(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in point.items())


def _built(build: Callable[..., Scenario], point: dict[str, Any]) -> Scenario:
    try:
        scenario = build(**point)
    except ValueError as error:
        if not point:
            raise
        raise ValueError(f"at {describe_point(point)}: {error}") from error
    if not isinstance(scenario, Scenario):
        raise ValueError(f"build must return a Scenario, not {scenario!r:.60}")
    return scenario


@dataclass(frozen=True)
class SweepGrid:
    """A validated sweep. Its runs are in row-major order over `dims`, the replicate last."""

    over: dict[str, list[Any]]
    units: dict[str, str]
    seed: int
    measures: tuple[Measure, ...]
    scenarios: list[Scenario]
    replicates: int
    keys: list[RunKey]
    revisions: dict[type, Revision]

    @classmethod
    def of(
        cls,
        build: Callable[..., Scenario],
        over: Mapping[str, Iterable[Any]],
        replicates: int,
        seed: int,
        measures: Sequence[Measure],
        units: Mapping[str, str] | None,
    ) -> "SweepGrid":
        """Check the arguments of `sweep`, and build every scenario before any is run."""
        if not isinstance(over, Mapping):
            raise ValueError(f"over must map names to lists of values, not {over!r:.60}")
        axes = {name: _axis(name, values) for name, values in over.items()}
        replicates = integer("replicates", replicates, minimum=1)
        seed = integer("seed", seed, maximum=2**63 - 1)
        limits.RUNS.check(math.prod(map(len, axes.values())) * replicates, "Split the sweep.")
        units = dict(units or {})
        if units.keys() - axes.keys() or not all(isinstance(u, str) for u in units.values()):
            raise ValueError(f"units must map names from {[*axes]} to text, not {units!r}")
        if not isinstance(measures, Sequence) or not all(isinstance(m, Measure) for m in measures):
            raise ValueError(
                f"measures must be a list like [measures.ExitTimes()], not {measures!r:.80}"
            )
        frame_interval(measures)
        try:
            inspect.signature(build).bind(**axes)
        except TypeError as error:
            raise ValueError(f"build must be a function of {[*axes]}: {error}") from None

        points = (dict(zip(axes, at, strict=True)) for at in itertools.product(*axes.values()))
        with each_once():
            scenarios = [_built(build, point) for point in points]
        kinds = dict.fromkeys(map(type, [*(scenario.model for scenario in scenarios), *measures]))
        revisions = {kind: revision_of(kind) for kind in kinds}
        measured = describe_measures((m, revisions[type(m)].key) for m in measures)
        seeds = [replicate_seed(seed, replicate) for replicate in range(replicates)]
        smoke = sum(len(each.smoke.to_json()) for each in scenarios if each.smoke is not None)
        limits.SMOKE_TEXT.check(smoke, "Sweep fewer points, or read the smoke with a larger cell.")
        texts = [(each.to_json(), int(revisions[type(each.model)].key)) for each in scenarios]
        keys = [RunKey(text, revision, measured, s) for text, revision in texts for s in seeds]
        return cls(axes, units, seed, tuple(measures), scenarios, replicates, keys, revisions)

    @property
    def dims(self) -> dict[str, int]:
        return {name: len(v) for name, v in self.over.items()} | {"replicate": self.replicates}

    @property
    def parameters(self) -> str:
        """The arguments of the sweep, as JSON."""
        arguments = {"over": self.over, "units": self.units, "replicates": self.replicates}
        measures = json.loads(self.keys[0].measures)
        return json.dumps({**arguments, "seed": self.seed, "measures": measures})

    def describe(self, index: int) -> str:
        """Return the swept values and replicate of one run, in words."""
        at = map(int, np.unravel_index(index, tuple(self.dims.values())))
        axes = {**self.over, "replicate": range(self.replicates)}
        return describe_point({name: axes[name][i] for name, i in zip(axes, at, strict=True)})

    def point_of(self, index: int) -> str:
        """Return the swept values of one run, in words."""
        return self.describe(index).rpartition("replicate=")[0].removesuffix(", ")

    def assemble(self, runs: Mapping[RunKey, Record]) -> tuple[xr.Dataset, list[str], np.ndarray]:
        """Return the sweep's Dataset, and the layouts from `stack`."""
        dims = self.dims
        dataset, layouts, layout_of = stack([runs[key] for key in self.keys], dims)
        if taken := [name for name in _RESERVED if name in dataset.variables]:
            raise ValueError(f"a measure gives {taken[0]!r}; the names {_RESERVED} are reserved")
        shape, points = tuple(dims.values()), self.keys[:: self.replicates]
        seeds = np.array([key.seed for key in self.keys], np.int64).reshape(shape)
        texts = np.array([key.scenario for key in points], object).reshape(shape[:-1])
        revisions = np.array([key.revision for key in points], np.int32).reshape(shape[:-1])
        dataset = dataset.assign(
            seed=([*dims], seeds, {"units": "1", "long_name": "seed"}),
            scenario=([*self.over], texts, {"units": "1", "long_name": "scenario as JSON"}),
            revision=([*self.over], revisions, {"units": "1", "long_name": "model revision"}),
        )
        units = {**self.units, "replicate": "1"}
        for name, values in {**self.over, "replicate": range(self.replicates)}.items():
            attrs = {"units": units.get(name, ""), "long_name": name.replace("_", " ")}
            dataset.coords[name] = (name, np.array(values), attrs)
        dataset.attrs = {"parameters": self.parameters, "seed": self.seed}
        dataset.attrs |= edits_noted(self.revisions.values())
        return dataset, layouts, layout_of
