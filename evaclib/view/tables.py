"""The numbers behind a figure, as one flat table and as CSV."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from evaclib.analysis.bounds import EXACT, HIGHER, LOWER, UNKNOWN, sides_of

BOUNDS = {EXACT: "", HIGHER: "at least", LOWER: "at most", UNKNOWN: "unknown"}
# Much of Europe's Excel splits lines at semicolons, so a cell can start after one too.
_FORMULA_START = re.compile(r"^(?=\s*[=+@-]|\t)|(?<=;)(?=[=+@-])")


class Part(NamedTuple):
    """The numbers of one series in one panel. Either name may be empty."""

    panel: str
    series: str
    table: Any


class Stack(list[Part]):
    """The numbers of a whole figure."""


Table: TypeAlias = pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray
Data: TypeAlias = Table | Mapping[str, Any] | Stack


def table_of(data: Data) -> pd.DataFrame:
    """Return plotted numbers as one flat table. A column of words marks any bounds."""
    if isinstance(data, Stack):
        return _stacked(data)
    if isinstance(data, xr.DataArray | xr.Dataset):
        data = _with_bounds(as_dataset(data))
        data = data.to_dataframe() if data.dims else data.expand_dims("row").to_dataframe()
    if isinstance(data, pd.Series):
        data = data.to_frame()
    if isinstance(data, pd.DataFrame):
        unnamed = data.index.names == [None] and data.index.dtype.kind == "i"
        return data.reset_index(drop=unnamed or set(data.index.names) <= set(data.columns))
    if not isinstance(data, Mapping) or not data:
        raise ValueError(f"data is {data!r:.60}; it must be a table or a mapping of tables")
    if not _holds_tables(data):
        return pd.DataFrame(dict(data))
    parts = {name: table_of(part) for name, part in data.items()}
    column = "part" if any("series" in part for part in parts.values()) else "series"
    return pd.concat(parts, names=[column]).reset_index(level=0).reset_index(drop=True)


def parts_of(data: Data) -> Iterator[Part]:
    """Yield each of the tables that `table_of` joins, with its names."""
    if isinstance(data, Stack):
        named = list(data)
    elif _holds_tables(data):
        named = [Part("", str(name), part) for name, part in data.items()]
    else:
        yield Part("", "", data)
        return
    for panel, series, table in named:
        for inner in parts_of(table):
            yield Part(panel, ", ".join(filter(None, [series, inner.series])), inner.table)


def replicates_in(data: Data) -> list[int]:
    """Return the numbers of runs behind the estimates in these data, the smallest first."""
    arrays = [part.table for part in parts_of(data)]
    datasets = [as_dataset(each) for each in arrays if isinstance(each, xr.DataArray | xr.Dataset)]
    counts = {values.attrs.get("replicates") for each in datasets for values in each.values()}
    return sorted(int(count) for count in counts if count)


def as_dataset(data: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """Return a Dataset. An array without a name of its own becomes `value`."""
    if isinstance(data, xr.Dataset):
        return data
    return data.to_dataset(name="value" if data.name in (None, *data.coords) else data.name)


def bound_of(name: object) -> str:
    """Return the name of the column that marks the bounds in another."""
    return f"true_{name}"


def _with_bounds(data: xr.Dataset) -> xr.Dataset:
    """Turn the marks on numbers that rest on unfinished runs into variables of words."""
    variables: dict[Any, Any] = {}
    for name, values in data.items():
        variables[name] = values.copy(data=np.asarray(values.data))
        if (sides := sides_of(values)).any() and name not in ("low", "high"):
            variables[bound_of(name)] = values.dims, np.vectorize(BOUNDS.get, [object])(sides)
    return data.assign(variables)


def _holds_tables(data: Any) -> bool:
    several = isinstance(data, Mapping) and not isinstance(data, xr.Dataset)
    return several and all(isinstance(part, Table | Mapping) for part in data.values())


def _stacked(parts: Stack) -> pd.DataFrame:
    """Return one table, with `panel` and `series` where they tell rows apart."""
    frames = []
    for panel, series, table in parts:
        names = {"panel": panel, "series": series}
        frame = table_of(table).rename(columns={name: f"{name} (data)" for name in names})
        frames.append(pd.concat([pd.DataFrame(names, index=frame.index), frame], axis=1))
    whole = pd.concat(frames, ignore_index=True)
    return whole.drop(columns=[name for name in ("panel", "series") if not whole[name].any()])


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Return a table as CSV that Excel and pandas both read rightly.

    It is UTF-8, with a byte-order mark if Excel needs one to know that. Text that a spreadsheet
    would run as a formula gets an apostrophe first.
    """
    table = table.map(_as_text).rename(columns=_as_text)
    text = table.to_csv(index=False, float_format=_digits, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _digits(value: float) -> str:
    """Return six significant digits, but keep the millimetres of a map's large coordinates."""
    if 1e4 <= abs(value) < 1e15:
        return f"{value:.3f}".rstrip("0").rstrip(".")
    return f"{value:.6g}"


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return _FORMULA_START.sub("'", re.sub(r"\r\n?", "\n", cell))
