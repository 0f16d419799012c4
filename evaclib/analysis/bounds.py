"""Arrays that remember which of their numbers are only bounds.

The time of a run that was cut off is a lower bound. `stats.capped` marks it so, and the mark
follows the number through xarray's selection and arithmetic: a sum of lower bounds is one too,
subtracting one gives an upper bound, and the difference of two is no bound at all. An operation
that is not known here gives no bound either, so a mark is never lost in silence.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

# Where the true value may lie, as bits: nowhere else, higher, lower, or on either side.
EXACT, HIGHER, LOWER, UNKNOWN = 0, 1, 2, 3

_RISING = {np.add, np.positive, np.maximum, np.minimum, np.fmax, np.fmin, np.rint, np.sqrt, np.log}
_MOVING = {np.broadcast_to, np.expand_dims, np.moveaxis, np.reshape, np.roll, np.transpose}
_AVERAGING = {np.mean, np.sum, np.median, np.min, np.max}
_AVERAGING |= {np.nanmean, np.nansum, np.nanmedian, np.nanmin, np.nanmax}
_FILLING = {np.empty_like, np.full_like, np.ones_like, np.zeros_like}


def marked(values: Any, sides: Any) -> Any:
    """Return numbers with the side on which each one's true value may lie."""
    values = np.asarray(values)
    if values.dtype.kind != "f" or not np.any(sides):
        return values
    result = values.view(Bounds)
    result.sides = np.broadcast_to(sides, values.shape).astype(np.int8)
    return result


def sides_of(values: Any) -> np.ndarray:
    """Return EXACT, HIGHER, LOWER or UNKNOWN for each number of an array or a DataArray."""
    data = values.data if isinstance(values, xr.DataArray) else values
    return data.sides if isinstance(data, Bounds) else np.zeros(np.shape(data), np.int8)


def cut_off(values: xr.DataArray) -> xr.DataArray:
    """Return which of the numbers rest on a run that was cut off."""
    return xr.DataArray(sides_of(values) != EXACT, values.coords, values.dims)


def _turned(sides: np.ndarray, where: Any = True) -> np.ndarray:
    """Swap HIGHER and LOWER, as a minus sign does."""
    return np.where(where, np.array([EXACT, LOWER, HIGHER, UNKNOWN])[sides], sides)


def _sign_is_open(values: Any) -> np.ndarray:
    return sides_of(values) & np.where(np.asarray(values) < 0, HIGHER, LOWER) != 0


def _sides_of_product(left: Any, right: Any, divide: bool) -> np.ndarray:
    of_right = _turned(sides_of(right), divide)
    sides = _turned(sides_of(left), np.asarray(right) < 0) | _turned(of_right, np.asarray(left) < 0)
    lost = _sign_is_open(left) & (of_right != EXACT)
    lost |= _sign_is_open(right) & (divide | (sides_of(left) != EXACT))
    return np.where(lost, UNKNOWN, sides)


def _sides_after(ufunc: np.ufunc, *inputs: Any) -> np.ndarray:
    """Return the sides of an operation on single numbers."""
    if ufunc is np.negative:
        return _turned(sides_of(inputs[0]))
    if ufunc is np.subtract:
        return sides_of(inputs[0]) | _turned(sides_of(inputs[1]))
    if ufunc in (np.multiply, np.divide):
        return _sides_of_product(inputs[0], inputs[1], divide=ufunc is np.divide)
    sides = np.bitwise_or.reduce(np.broadcast_arrays(*map(sides_of, inputs)))
    return sides if ufunc in _RISING or ufunc.__name__ == "clip" else (sides != EXACT) * UNKNOWN


def _plain(item: Any) -> Any:
    if type(item) in (list, tuple):
        return type(item)(map(_plain, item))
    return np.asarray(item) if isinstance(item, Bounds) else item


def _moving(name: str) -> Callable[..., Any]:
    """Return a method of arrays that moves the marks as it moves the numbers."""

    def method(self: "Bounds", *arguments: Any, **options: Any) -> Any:
        both = (np.asarray(self), self.sides)
        return marked(*(getattr(each, name)(*arguments, **options) for each in both))

    return method


class Bounds(np.ndarray):
    """An array with `sides`. Make one with `marked`."""

    sides: np.ndarray

    __getitem__, copy, flatten = map(_moving, ["__getitem__", "copy", "flatten"])
    ravel, reshape, squeeze = map(_moving, ["ravel", "reshape", "squeeze"])
    transpose, __copy__, __deepcopy__ = map(_moving, ["transpose", "__copy__", "__deepcopy__"])

    def __array_finalize__(self, source: Any) -> None:
        self.sides = np.full(self.shape, UNKNOWN, np.int8)

    def __setitem__(self, key: Any, values: Any) -> None:
        np.asarray(self)[key], self.sides[key] = values, sides_of(values)

    def __reduce__(self) -> tuple[Any, ...]:
        return marked, (np.asarray(self), self.sides)

    def astype(self, *arguments: Any, **options: Any) -> Any:
        return marked(np.asarray(self).astype(*arguments, **options), self.sides)

    def round(self, *arguments: Any, **options: Any) -> Any:
        return marked(np.asarray(self).round(*arguments, **options), self.sides)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        sides: Any = UNKNOWN
        if method == "__call__" and ufunc.signature is None:
            sides = _sides_after(ufunc, *inputs)
        elif method == "reduce" and ufunc in _RISING:
            along = {name: options[name] for name in ("axis", "keepdims") if name in options}
            sides = np.bitwise_or.reduce(self.sides, **along)
        plain = {name: _plain(value) for name, value in options.items()}
        result = getattr(ufunc, method)(*_plain(inputs), **plain)
        for target in options.get("out", ()):  # as in `times -= start`
            if isinstance(target, Bounds):
                target.sides[...] = sides
        return marked(result, sides) if isinstance(result, np.ndarray | np.floating) else result

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        result = function(*_plain(arguments), **{n: _plain(v) for n, v in options.items()})
        if function in _FILLING or not isinstance(result, np.ndarray | np.floating):
            return result
        if function in _MOVING:
            return marked(result, function(self.sides, *arguments[1:], **options))
        if function in (np.concatenate, np.stack):
            return marked(
                result, function([*map(sides_of, arguments[0])], *arguments[1:], **options)
            )
        if function is np.where:
            return marked(result, np.where(_plain(arguments[0]), *map(sides_of, arguments[1:])))
        if function in (np.clip, np.round, np.around):
            return marked(result, self.sides)
        if function in _AVERAGING:
            axis = arguments[1] if len(arguments) > 1 else options.get("axis")
            sides = np.bitwise_or.reduce(self.sides, axis, keepdims=options.get("keepdims", False))
            return marked(result, sides)
        return marked(result, UNKNOWN * self.sides.any())
