"""Stored results that are not sweeps: one recorded run, or any Dataset derived from runs."""

import contextlib
import dataclasses
import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from evaclib.analysis.measures.base import Measure
from evaclib.core.atomic import is_read_only, write_atomically
from evaclib.core.values import Storable, is_own
from evaclib.sweeps import netcdf
from evaclib.sweeps.revisions import edits_noted, revision_of
from evaclib.sweeps.sweep import NotStoredError


def revision_in(value: Storable) -> int | str | None:
    """Return the revision of a model, a scenario's model or a measure; None if it has none."""
    kind = type(getattr(value, "model", value))
    has_code = hasattr(kind, "revision") or (issubclass(kind, Measure) and is_own(kind))
    return revision_of(kind).key if has_code else None


def _plain(value: Any) -> Any:
    if isinstance(value, Storable):
        return {"plain": value.to_json(), "revision": revision_in(value)}
    if isinstance(value, xr.DataArray):
        value = value.values
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise ValueError(
        f"inputs must hold numbers, text, lists, dicts, arrays, scenarios or their parts, "
        f"not {value!r:.60}"
    )


def describe_inputs(inputs: Mapping[str, Any]) -> str:
    """Return inputs as JSON, with the revision of every model among them."""
    return json.dumps(dict(inputs), default=_plain, sort_keys=True)


def read_inputs(text: str) -> tuple[dict[str, Any], list[tuple[Storable, int]]]:
    """Return the inputs that `describe_inputs` wrote, and each model with its stored revision."""
    models = []

    def revive(value: dict[str, Any]) -> Any:
        if value.keys() != {"plain", "revision"}:
            return value
        plain = Storable.from_json(value["plain"])
        if value["revision"] is not None:
            models.append((getattr(plain, "model", plain), value["revision"]))
        return plain

    return json.loads(text, object_hook=revive), models


def _same_inputs(stored: str, wanted: str) -> bool:
    """Compare inputs, giving fields added to a class since then their defaults."""
    try:
        inputs, models = read_inputs(stored)
    except ValueError:
        return stored == wanted
    current = all(revision_in(model) == revision for model, revision in models)
    return stored == wanted or (current and describe_inputs(inputs) == wanted)


def _edits_in(inputs: str) -> dict[str, str]:
    with contextlib.suppress(ValueError):
        return edits_noted(revision_of(type(model)) for model, _ in read_inputs(inputs)[1])
    return {}


def contents(root: xr.Dataset) -> xr.Dataset:
    """Return the Dataset in a file as it was before it was stored."""
    hidden = (*netcdf.FILE_ATTRS, "parameters")
    dataset = root.copy()
    dataset.attrs = {
        name: value.item() if getattr(value, "ndim", None) == 0 else value
        for name, value in root.attrs.items()
        if name not in hidden
    }
    for name, variable in root.variables.items():
        if variable.dtype.kind == "O":
            dataset[name] = (variable.dims, variable.values.astype(str), variable.attrs)
    return dataset


@dataclasses.dataclass(frozen=True)
class Single:
    """One stored Dataset of the given kind, valid for the given inputs (JSON)."""

    kind: str
    inputs: str

    def obtain(
        self,
        compute: Callable[[], xr.Dataset] | None,
        path: Path | None,
        *,
        published: Path | None = None,
        fresh: bool = False,
    ) -> tuple[xr.Dataset, bool]:
        """Return the Dataset, and whether it was reused. The arguments are those of `complete`."""
        present = self._read(path)
        candidates = [path, path and self._backup(path, self.inputs), published]
        for candidate in () if fresh else candidates:
            root = present if candidate == path else self._read(candidate)
            if (
                candidate
                and root is not None
                and _same_inputs(root.attrs["parameters"], self.inputs)
            ):
                if candidate != path:
                    self._copy(candidate, path, present)
                return contents(root), True
        edits = _edits_in(self.inputs)
        if compute is None:
            raise NotStoredError(
                ", with ".join(["it is not stored for these inputs", *edits.values()])
            )
        dataset = compute()
        if not isinstance(dataset, xr.Dataset):
            raise ValueError(f"compute must return an xarray.Dataset, not {dataset!r:.60}")
        # A sweep's counts depend on what was stored at the time.
        attrs = {k: v for k, v in dataset.attrs.items() if k not in ("reused", "computed")}
        dataset = dataset.drop_attrs(deep=False).assign_attrs(attrs | edits, parameters=self.inputs)
        content = netcdf.encode(dataset, self.kind)
        self._write(path, content, present)
        return contents(netcdf.decode(content, path)["/"]), False

    def _read(self, path: Path | None) -> xr.Dataset | None:
        return netcdf.read(path, self.kind)["/"] if path and path.exists() else None

    def _copy(self, source: Path, path: Path | None, present: xr.Dataset | None) -> None:
        """Put a reused result in the file, unless that is read-only."""
        try:
            self._write(path, source.read_bytes(), present)
        except OSError as error:
            if not is_read_only(error):
                raise

    def _write(self, path: Path | None, content: bytes, present: xr.Dataset | None) -> None:
        """Write the file, keeping what it held for other inputs: a quick run loses nothing."""
        if path:
            if present is not None and present.attrs["parameters"] != self.inputs:
                write_atomically(self._backup(path, present.attrs["parameters"]), path.read_bytes())
            write_atomically(path, content)

    @staticmethod
    def _backup(path: Path, inputs: str) -> Path:
        return path.with_name(f".{path.name}.{hashlib.sha256(inputs.encode()).hexdigest()[:16]}")
