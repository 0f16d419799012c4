"""Frozen, validated, plain data that serialises to JSON, and the checks on its fields."""

import contextlib
import dataclasses
import functools
import inspect
import json
import math
import numbers
from collections.abc import Callable, Collection, Iterator
from contextvars import ContextVar
from types import NoneType
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, cast, get_args

import numpy as np

from evaclib.core import hooks
from evaclib.core.spelling import check_spelling, spelling_checked
from evaclib.core.warn import warn

Point = tuple[float, float]
Owner = TypeVar("Owner", bound=type)
_given: ContextVar[Collection[str] | None] = ContextVar("given", default=None)


class UndefinedClassError(ValueError):
    """JSON text names a class of the user's own that this process has not defined."""


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
) -> float:
    """`value` as a finite float within the bounds, or a ValueError that names the field."""
    value = _unwrapped(value)
    if (
        isinstance(value, numbers.Real)
        and not isinstance(value, bool)
        and math.isfinite(result := float(value))
        and (above is None or result > above)
        and (minimum is None or result >= minimum)
        and (maximum is None or result <= maximum)
    ):
        return result + 0.0  # -0.0 would serialise differently from 0.0
    bounds = {"above": above, "at least": minimum, "at most": maximum}
    allowed = " and".join(f" {word} {at:g}" for word, at in bounds.items() if at is not None)
    raise ValueError(f"{name} must be a finite number{allowed}, not {value!r}")


def integer(name: str, value: Any, *, minimum: int = 0, maximum: int | None = None) -> int:
    """`value` as an int within the bounds, or a ValueError that names the field."""
    value = _unwrapped(value)
    whole = isinstance(value, int) or (isinstance(value, float) and value.is_integer())
    in_bounds = whole and value >= minimum and (maximum is None or value <= maximum)
    if in_bounds and not isinstance(value, bool):
        return int(value)
    allowed = f"of at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
    raise ValueError(f"{name} must be a whole number {allowed}, not {value!r}")


def choice(name: str, value: Any, options: Collection[Any]) -> Any:
    """The option that equals `value`, or a ValueError that lists them."""
    value = _unwrapped(value)
    for option in options:
        if type(value) is type(option) and value == option:
            return option
    raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")


def points(name: str, value: Any) -> tuple[Point, ...]:
    """`value` as one or more finite (x, y) pairs."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 2 or array.shape[1] != 2 or not len(array):
        raise ValueError(f"{name} must be a list of one or more (x, y) pairs, not {value!r:.80}")
    if not (finite := np.isfinite(array).all(axis=1)).all():
        index = int(finite.argmin())
        raise ValueError(f"{name}[{index}] must be finite, not {tuple(array[index].tolist())}")
    return tuple(map(tuple, (array + 0.0).tolist()))


def checked(default: Any, options: Collection[Any] = (), **bounds: float) -> Any:
    """Return a dataclass field whose value is checked whenever an instance is made.

    The field's type says what it must be: a `float` or an `int` within the `bounds`, a `bool`, or
    else one of the `options`. It may be None if its type allows that.
    """
    return dataclasses.field(default=default, metadata={"options": options, "bounds": bounds})


def _checked_value(field: dataclasses.Field[Any], value: Any) -> Any:
    kinds, bounds = get_args(field.type) or [field.type], field.metadata["bounds"]
    if value is None and NoneType in kinds:
        return None
    if kinds[0] in (float, int):
        return (number if kinds[0] is float else integer)(field.name, value, **bounds)
    return choice(field.name, value, field.metadata["options"] or (True, False))


def _unwrapped(value: Any) -> Any:
    """NumPy and xarray scalars as Python's own."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


class Drawable:
    """Lets a room or a scenario show itself as a picture in Jupyter."""

    def _repr_png_(self) -> Any:
        return hooks.draw(self)._repr_png_()


class Storable:
    """Base of the frozen dataclasses that describe a run, and are stored as JSON."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _types: ClassVar[dict[str, type["Storable"]]] = {}

    def __init_subclass__(cls) -> None:
        Storable._types[_type_name(cls)] = cls
        for name, member in [] if is_own(cls) else [*vars(cls).items()]:
            if isinstance(member, classmethod) and not name.startswith("_"):  # `Room.rectangle`
                setattr(cls, name, classmethod(spelling_checked(member.__func__)))

    if not TYPE_CHECKING:  # a type checker must go on reading each class's own fields

        def __new__(cls, *_: Any, **keywords: Any) -> Self:
            check_spelling(cls.__name__, cls.__init__, keywords)
            return super().__new__(cls)

    def __post_init__(self) -> None:
        """Check the `checked` fields, even those to which a subclass gives a new default."""
        bases = (vars(base).get("__dataclass_fields__", {}) for base in type(self).__mro__)
        for field in dict.fromkeys(field for fields in bases for field in fields.values()):
            if "bounds" in field.metadata:
                self._set(field.name, _checked_value(field, getattr(self, field.name)))

    def to_json(self) -> str:
        """Return every field as JSON text. Equal values give equal text."""
        return json.dumps(self, default=_encode, separators=(",", ":"), allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Return the value that `to_json` wrote, validated again."""
        with _giving(()):
            value = _decode(json.loads(text))
        if not isinstance(value, cls):
            raise ValueError(f"the JSON text holds a {type(value).__name__}, not a {cls.__name__}")
        return value

    @classmethod
    def _from_stored(cls, fields: dict[str, Any], written: dict[str, Any]) -> Self:
        """Build a value from the decoded `fields` of the JSON object `written`.

        A class overrides this if a field that an older release did not write has a new default.
        """
        return cls(**fields)

    def _set(self, name: str, value: Any) -> None:
        """Normalise a field from `__post_init__`."""
        object.__setattr__(self, name, value)

    def _number(self, *names: str, **bounds: float) -> None:
        for name in names:
            self._set(name, number(name, getattr(self, name), **bounds))

    def _integer(self, *names: str, **bounds: int) -> None:
        for name in names:
            self._set(name, integer(name, getattr(self, name), **bounds))

    def _choice(self, name: str, options: Collection[Any]) -> None:
        self._set(name, choice(name, getattr(self, name), options))

    def _warn_unused(self, *names: str, because: str) -> None:
        """Warn of fields that the user changed from their defaults, but that have no effect."""
        unused = [
            f"{name}={getattr(self, name)!r}"
            for name in names
            if getattr(self, name) != self.__dataclass_fields__[name].default
            and self._is_given(name)
        ]
        if unused:
            warn(f"{' and '.join(unused)} will change nothing, because {because}")

    def _is_given(self, name: str) -> bool:
        """Whether a field comes from the user, rather than from a preset or a file."""
        if (given := _given.get()) is not None:
            return name in given
        return (name, getattr(self, name)) not in self._nearest_preset().items()

    def _nearest_preset(self) -> dict[str, Any]:
        """The fields of the preset, or else the defaults, from which the fewest of ours differ."""
        kind = next(base for base in type(self).__mro__ if not is_own(base))
        if not (presets := presets_of(kind)):
            return {}
        names = [field.name for field in dataclasses.fields(kind)]
        origins = [{name: getattr(each, name) for name in names} for each in [kind(), *presets]]
        return min(origins, key=lambda fields: sum(getattr(self, n) != fields[n] for n in names))


@contextlib.contextmanager
def _giving(names: Collection[str]) -> Iterator[None]:
    """Count only these fields as the user's. A preset built on another keeps the outer names."""
    token = _given.set(names if _given.get() is None else _given.get())
    try:
        yield
    finally:
        _given.reset(token)


class preset:  # in lower case, like the `classmethod` that it wraps
    """Marks a class method that takes `**overrides`, so that only those are ever warned of.

    Its help lists every field, with the preset's value as the default. A type checker takes it for
    the class itself, which has the same keywords, so no list of them is written twice.
    """

    def __init__(self, method: Any) -> None:
        self._method = method

    def __get__(self, _: object, owner: Owner) -> Owner:
        return cast(Owner, _bound_preset(self._method.__get__(None, owner), owner))


@functools.cache
def _bound_preset(build: Callable[..., Any], owner: type) -> Callable[..., Any]:
    @functools.wraps(build)
    def made(**overrides: Any) -> Any:
        with _giving(overrides):
            return build(**overrides)

    usual, fields = made(), inspect.signature(owner).parameters.values()
    keywords = [field.replace(default=getattr(usual, field.name)) for field in fields]
    vars(made)["__signature__"] = inspect.Signature(keywords, return_annotation=owner)
    return made


def is_own(kind: type) -> bool:
    """Return whether a class is the user's own, rather than the library's."""
    return not kind.__module__.startswith("evaclib.")


def _type_name(kind: type) -> str:
    """Mark the user's classes, so that none can take the place of one of the library's."""
    return f"own {kind.__name__}" if is_own(kind) else kind.__name__


@functools.cache
def presets_of(owner: type) -> list[Any]:
    """Return what each preset of a class gives without overrides."""
    members = inspect.getmembers_static(owner)
    return [getattr(owner, name)() for name, member in members if isinstance(member, preset)]


def _encode(value: Any) -> dict[str, Any]:
    if not isinstance(value, Storable):
        raise ValueError(f"{value!r:.80} is not plain data, so it cannot be written as JSON")
    fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return {"type": _type_name(type(value)), **fields}


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_decode, value))
    if not isinstance(value, dict):
        return value
    fields = {name: _decode(item) for name, item in value.items()}
    name = str(fields.pop("type", None))
    kind = _type_named(name)
    try:
        return kind._from_stored(fields, value)
    except TypeError as error:
        raise ValueError(f"the JSON text is not a valid {name}: {error}") from None


def _type_named(name: str) -> type[Storable]:
    if name not in Storable._types and not name.startswith("own "):
        hooks.load_class(name)  # importing a class registers it
    # Format version 1 did not mark the user's classes.
    if kind := Storable._types.get(name) or Storable._types.get(f"own {name}"):
        return kind
    if name.startswith("own "):
        raise UndefinedClassError(f"the JSON text needs your {name} class: run its definition")
    raise ValueError(f"the JSON text names a type, {name!r}, that this evaclib does not have")
