"""Result files: compressed netCDF with a format version.

HDF5 only ever sees bytes in memory. It cannot then hold a file open, lock it, or leave half
of one behind when the disk fills.
"""

import functools
import io
import json
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from evaclib.core.interrupts import held_back

FORMAT_VERSION = 1
FILE_ATTRS = ("evaclib_format", "evaclib_kind", "versions")
_STRETCH = 8_000  # characters; zlib looks back 32,768, so past three other inputs


@functools.cache
def _versions() -> str:
    libraries = ("evaclib", "numba", "numpy", "scipy", "shapely", "xarray")
    return json.dumps({name: metadata.version(name) for name in libraries})


def _attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Turn what netCDF has no attribute type for (booleans, None, dicts) into JSON text."""
    return {
        name: json.dumps(value) if value is None or isinstance(value, bool | dict) else value
        for name, value in attrs.items()
    }


def _write_group(buffer: io.BytesIO, dataset: xr.Dataset, group: str | None) -> None:
    dataset = dataset.drop_encoding()
    dataset.attrs = _attrs(dataset.attrs)
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in dataset.variables.items():
        variable.attrs = _attrs(variable.attrs)
        text = variable.dtype.kind in "OUT"
        # Compression costs about 2 kB a variable, and reaches text only as characters.
        if variable.ndim and variable.size and (variable.nbytes > 2048 or text):
            encoding[name] = {"zlib": True, "complevel": 6, "shuffle": not text}
            if text:
                encoding[name].update(dtype="S1", char_dim_name=f"{name}_character")
                # Scenarios repeat their large inputs, such as smoke. With a short stretch of
                # every text in each chunk, the compression finds the repeats and keeps one.
                if max(len(str(item)) for item in variable.values.flat) > _STRETCH:
                    encoding[name]["chunksizes"] = (*variable.shape, _STRETCH)
    # Not to_netcdf(), which asks any open dask client for a lock on the buffer, and fails.
    mode = "a" if group else "w"
    with xr.backends.H5NetCDFStore.open(buffer, mode=mode, group=group, lock=False) as store:
        dataset.dump_to_store(store, encoding=encoding)


@held_back()
def encode(dataset: xr.Dataset, kind: str, groups: Mapping[str, xr.Dataset] = {}) -> bytes:
    """Return the bytes of a result file of the given kind: "sweep", "run" or "derived"."""
    buffer = io.BytesIO()
    stamp = dict(zip(FILE_ATTRS, (FORMAT_VERSION, kind, _versions()), strict=True))
    _write_group(buffer, dataset.assign_attrs(stamp), None)
    for name, group in groups.items():
        _write_group(buffer, group, name)
    return buffer.getvalue()


@held_back()
def decode(content: bytes, origin: object, kind: str | None = None) -> dict[str, xr.Dataset]:
    """Return the groups of a result file by their path, the root being "/".

    Raises:
        ValueError: The file is damaged, foreign, of another kind, or of a newer format.
    """
    advice = "It was left as it is: move it away, or use another name"
    try:
        groups = xr.open_groups(
            io.BytesIO(content), engine="h5netcdf", decode_times=False, decode_timedelta=False
        )
        for group in groups.values():
            group.load()
    except Exception as error:  # HDF5 reports damage through many exception types
        netcdf4 = content.startswith(b"\x89HDF")
        problem = "is truncated or damaged" if netcdf4 else "is not an evaclib result file"
        raise ValueError(f"{origin} {problem}. {advice}") from error
    for group in groups.values():
        group.close()
    version, found = (groups["/"].attrs.get(name) for name in FILE_ATTRS[:2])
    if not isinstance(version, int | np.integer):
        raise ValueError(f"{origin} is not an evaclib result file. {advice}")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{origin} has format version {version}, newer than the {FORMAT_VERSION} that this "
            "evaclib reads. It was left as it is: upgrade evaclib"
        )
    if kind not in (None, found):
        raise ValueError(f"{origin} holds a stored {found!r}, not a {kind!r}. {advice}")
    return {path: group.drop_encoding() for path, group in groups.items()}


def read(path: Path, kind: str | None = None) -> dict[str, xr.Dataset]:
    """Return the groups of the result file at `path`; see `decode`."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder; results are stored in a file, such as runs.nc")
    with path.open("rb") as file:
        if file.read(4) != b"\x89HDF":  # before reading gigabytes of something else
            return decode(b"", path)
    return decode(path.read_bytes(), path, kind)
