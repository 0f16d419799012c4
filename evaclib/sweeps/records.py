"""The numbers of single runs, stacked into padded arrays and taken apart again without loss.

A run's *layout* says which part of the padded arrays is its own. With it, a sweep assembled
from stored runs is identical to one computed from nothing, whatever they were stored beside.
"""

import functools
import json
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from evaclib.analysis.stats import POSSIBLE, UNFINISHED
from evaclib.core import limits


class StoredVariable(NamedTuple):
    """One variable of a run, without its values. `attrs` is JSON, so a field is hashable."""

    name: str
    dims: tuple[str, ...]
    dtype: str
    attrs: str


class Record(NamedTuple):
    """What a sweep keeps of one run. A Dataset for each run would cost far more."""

    fields: tuple[StoredVariable, ...]
    values: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return _record, tuple(self)

    def by_name(self) -> dict[str, Any]:
        return {field.name: value for field, value in zip(*self, strict=True)}

    @property
    def effort(self) -> float:
        """A number that grows with the time that the run takes to compute."""
        values = self.by_name()
        return float(values.get("person_steps", values["people"] * values["end_time"]))


@functools.lru_cache(maxsize=256)
def _shared(fields: tuple[StoredVariable, ...]) -> tuple[StoredVariable, ...]:
    """Return one object for all equal field lists, so that 100,000 runs hold it once."""
    return fields


def _record(fields: tuple[StoredVariable, ...], values: tuple[Any, ...]) -> Record:
    return Record(_shared(fields), values)


def record_of(run: xr.Dataset) -> Record:
    """Return the variables of a measured run as a record."""
    fields, values = [], []
    for name, variable in run.variables.items():
        array = variable.values
        if array.dtype.kind == "O" and all(isinstance(item, str) for item in array.flat):
            array = array.astype(str)
        if array.dtype.kind not in "biufU":
            raise ValueError(
                f"the measure variable {name!r} holds {array.dtype} values; "
                "a sweep keeps numbers, booleans and text"
            )
        attrs = json.dumps(variable.attrs, default=lambda value: value.tolist())
        dtype = "str" if array.dtype.kind == "U" else array.dtype.name
        fields.append(StoredVariable(str(name), tuple(map(str, variable.dims)), dtype, attrs))
        values.append(array.copy()[()])  # a view would keep the whole trajectory alive
    return _record(tuple(fields), tuple(values))


def _is_axis(field: StoredVariable) -> bool:
    return field.dims == (field.name,)


def _sizes(record: Record) -> dict[str, int]:
    return {
        dim: size
        for field, value in zip(*record, strict=True)
        for dim, size in zip(field.dims, value.shape, strict=True)
    }


def _labels(record: Record) -> dict[str, np.ndarray]:
    return {field.name: value for field, value in zip(*record, strict=True) if _is_axis(field)}


def _group_alike(records: Sequence[Record]) -> list[list[int]]:
    """Return the indices of records that share fields, shapes and axis labels."""
    groups: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    for index, record in enumerate(records):
        extent = tuple(
            tuple(value.tolist()) if _is_axis(field) else value.shape
            for field, value in zip(*record, strict=True)
            if field.dims
        )
        groups[record.fields, extent].append(index)
    return list(groups.values())


def _starts_with(whole: np.ndarray, part: np.ndarray) -> bool:
    return np.array_equal(whole[: len(part)], part)


def _join(dim: str, axes: list[np.ndarray]) -> np.ndarray:
    """Return one axis that holds every label of the given ones."""
    longest = max(axes, key=len)
    if all(_starts_with(longest, axis) for axis in axes):
        return longest
    if any(len(np.unique(axis)) < len(axis) for axis in axes):
        raise ValueError(f"the measure axis {dim!r} repeats a label; labels must be unique")
    return np.unique(np.concatenate(axes))


def _selection(field: StoredVariable, take: dict[str, Any], rows: Sequence[int]) -> tuple[Any, ...]:
    places = [np.arange(take[d]) if isinstance(take[d], int) else take[d] for d in field.dims]
    return np.ix_(np.array(rows), *places)


def _blank(name: str, shape: tuple[int, ...], blocks: list[np.ndarray]) -> np.ndarray:
    """Return the array for all runs; it turns to floats only where padding needs NaN."""
    limits.SWEEP_VALUES.check(math.prod(shape), f"Ask for fewer runs, or a smaller {name!r}.")
    dtype = np.result_type(*{block.dtype for block in blocks})
    if dtype.kind == "U":
        return np.full(shape, "", dtype)
    if sum(block.size for block in blocks) == math.prod(shape):
        return np.empty(shape, dtype)
    return np.full(shape, np.nan, dtype if dtype.kind == "f" else np.float64)


def _attrs(field: StoredVariable) -> dict[str, Any]:
    attrs = json.loads(field.attrs)
    return {key: np.array(v) if isinstance(v, list) else v for key, v in attrs.items()}


def stack(
    records: Sequence[Record], dims: dict[str, int]
) -> tuple[xr.Dataset, list[str], np.ndarray]:
    """Stack records in row-major order over `dims`, padding with NaN where they differ.

    Returns:
        The Dataset, the distinct layouts as JSON, and each record's index into them.
    """
    groups = _group_alike(records)
    samples = [records[rows[0]] for rows in groups]
    sizes: dict[str, int] = defaultdict(int)
    labelled: dict[str, list[np.ndarray]] = defaultdict(list)
    for sample in samples:
        for dim, size in _sizes(sample).items():
            sizes[dim] = max(sizes[dim], size)
        for dim, labels in _labels(sample).items():
            labelled[dim].append(labels)
    axes = {dim: _join(dim, parts) for dim, parts in labelled.items()}
    sizes.update({dim: len(axis) for dim, axis in axes.items()})

    layouts: list[str] = []
    layout_of = np.empty(len(records), np.int32)
    fields: dict[str, StoredVariable] = {}
    pieces: dict[str, list[tuple[Any, np.ndarray]]] = defaultdict(list)
    for rows, sample in zip(groups, samples, strict=True):
        take: dict[str, Any] = dict(_sizes(sample))
        for dim, labels in _labels(sample).items():
            if not _starts_with(axes[dim], labels):
                take[dim] = pd.Index(axes[dim]).get_indexer(pd.Index(labels)).tolist()
        layout_of[rows] = len(layouts)
        layouts.append(json.dumps({"fields": sample.fields, "take": take}))
        for column, field in enumerate(sample.fields):
            known = fields.setdefault(field.name, field)
            if known.dims != field.dims or (known.dtype == "str") != (field.dtype == "str"):
                raise ValueError(
                    f"the measure variable {field.name!r} is {known.dtype} over {known.dims} in "
                    f"one run and {field.dtype} over {field.dims} in another; it must be alike"
                )
            if not _is_axis(field):
                block = np.array([records[row].values[column] for row in rows])
                pieces[field.name].append((_selection(field, take, rows), block))

    variables = {}
    for name, field in fields.items():
        own = tuple(result_name(dim, dims) for dim in field.dims)
        if _is_axis(field):
            variable = xr.Variable(own, axes[name], _attrs(field))
        else:
            shape = tuple(sizes[dim] for dim in field.dims)
            array = _blank(name, (len(records), *shape), [block for _, block in pieces[name]])
            for where, block in pieces[name]:
                array[where] = block
            array = array.reshape(*dims.values(), *shape)
            variable = xr.Variable((*dims, *own), array, _attrs(field))
        variables[result_name(name, dims)] = variable
    return _explained(xr.Dataset(variables)), layouts, layout_of


def _explained(runs: xr.Dataset) -> xr.Dataset:
    """Note which values are possible, and which times an unfinished run lacks."""
    for name, variable in runs.data_vars.variables.items():
        if name in ("evacuation_time", "time_to_share"):
            variable.attrs["comment"] = UNFINISHED
        if variable.dtype.kind in "iuf" and not (variable.values < 0).any():
            counts_people = str(variable.attrs.get("long_name")).startswith("people ")
            if variable.dtype.kind != "f" and counts_people and "people" in runs:
                variable.encoding[POSSIBLE] = (0, float(runs["people"].max()))
            elif variable.dtype.kind != "f" or variable.attrs.get("units") in ("s", "1/s"):
                variable.encoding[POSSIBLE] = (0, math.inf)
    return runs


def result_name(name: str, dims: dict[str, int]) -> str:
    """Return the name of a result in a sweep: one that is also swept gives way."""
    return f"actual_{name}" if name in dims else name


def unstack(
    stacked: xr.Dataset, dims: dict[str, int], layouts: Sequence[str], layout_of: np.ndarray
) -> list[Record]:
    """Undo `stack`."""
    groups: dict[int, list[int]] = defaultdict(list)
    for row, layout_index in enumerate(layout_of.ravel().tolist()):
        groups[layout_index].append(row)
    arrays = {name: variable.values for name, variable in stacked.variables.items()}
    records: dict[int, Record] = {}
    for layout_index, rows in groups.items():
        layout = json.loads(layouts[layout_index])
        fields = _shared(
            tuple(StoredVariable(n, tuple(d), t, a) for n, d, t, a in layout["fields"])
        )
        columns: list[Any] = []
        for field in fields:
            array = arrays[result_name(field.name, dims)]
            where = _selection(field, layout["take"], rows)
            if _is_axis(field):
                columns.append([array[where[1].ravel()].astype(field.dtype)] * len(rows))
            else:
                flat = array.reshape(layout_of.size, *array.shape[len(dims) :])
                columns.append(flat[where].astype(field.dtype))
        for row, values in zip(rows, zip(*columns, strict=True), strict=True):
            records[row] = Record(fields, values)
    return [records[row] for row in range(layout_of.size)]
