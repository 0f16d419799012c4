"""A digest of a user's class and of all the code and data that its methods reach.

Stored runs are keyed on it, so that editing a function or a global is enough to have them computed
again. Installed libraries count by name only. Functions count by their source, which is the same
on every machine, and by their bytecode where no source can be trusted.
"""

import ast
import dataclasses
import dis
import functools
import hashlib
import importlib
import inspect
import io
import linecache
import pickle
import random
import re
import site
import sys
import textwrap
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

_UNSEEN_CALLS = {"open", "eval", "exec", "globals", "input", "__import__"}
_UNSEEN_ATTRIBUTES = re.compile(
    r"read(_\w+)?|(load|open)(txt|_data\w+)?|genfromtxt|fromfile|environ|getenv|import_module"
)
_TIME_LIMIT = re.compile(r"max_time|scenario|PeopleOut")  # the ways to learn a run's time limit
# From Python 3.14 on, a class holds its annotations as a function.
_UNHASHED = {"revision", "_abc_impl", "__annotate__", "__annotate_func__"}


class Fingerprint(NamedTuple):
    """The digests of a class.

    Attributes:
        whole: Of all that it reaches. New every time if something is `unknown`.
        imported: Of the part in the user's own modules, which a worker imports for itself.
        unknown: Why its results cannot be told from its code and data; empty if they can.
        sees_limit: Whether its results may depend on the time limit of a run that ended earlier.
        empty: Whether the user wrote nothing in it but fields.
    """

    whole: str
    imported: str
    unknown: str
    sees_limit: bool
    empty: bool


def fingerprint(kind: type, method: str = "") -> Fingerprint:
    """Return the digests of a class, whose work is done by `method` if it is not the library's."""
    walk, main = _Walk(kind), getattr(kind, method, None)
    walk.describe(main)
    walk.describe(kind, but=method)
    source = _source(main) if isinstance(main, FunctionType) else ""
    # Alone, the first part is the key of format version 1.
    parts = [f"{getattr(kind, 'revision', 1)} {source}".replace('"', "'")]
    parts += [text for text, _ in walk.parts if text != source]
    imported = [text for text, is_imported in walk.parts if is_imported]
    whole = uuid.uuid4().hex[:12] if walk.unknown else _digest("\n".join(parts).encode())
    sees_limit = any(map(_TIME_LIMIT.search, parts))
    shared, empty = _digest("\n".join(imported).encode()), not (walk.parts or walk.unknown)
    return Fingerprint(whole, shared, walk.unknown, sees_limit, empty)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


class _Walk:
    """Collects `parts`: each function and named value met, and whether a worker imports it."""

    def __init__(self, kind: type) -> None:
        self.package = kind.__module__.partition(".")[0]
        self.parts: list[tuple[str, bool]] = []
        self.unknown = ""
        self.seen: dict[int, Any] = {}

    def is_users(self, module: str | None) -> bool:
        """Whether a module is the user's own, rather than Python's or an installed library's."""
        package = (module or "").partition(".")[0]
        if package == "evaclib":
            return False
        if package in (self.package, "__main__") or package not in sys.modules:
            return True
        file = getattr(sys.modules.get(module or ""), "__file__", None)
        if package in sys.stdlib_module_names:
            return False
        folders = [*site.getsitepackages(), site.getusersitepackages()]
        installed = file and (
            "site-packages" in file or any(map(Path(file).is_relative_to, folders))
        )
        return not installed

    def describe(self, value: Any, but: str = "") -> str:
        """Return text that changes when the value does, and add the code in it to `parts`."""
        match value:
            case None | bool() | int() | float() | complex() | str() | bytes() | range():
                return f"{value.item() if isinstance(value, np.generic) else value!r}"
            case tuple() | list():
                return f"[{', '.join(map(self.describe, value))}]"
            case set() | frozenset():
                return f"{{{', '.join(sorted(map(self.describe, value)))}}}"
            case xr.DataArray() | xr.Dataset():
                return self.describe(value.to_dict(data="array"))
            case pd.DataFrame() | pd.Series():
                return self.describe(value.to_csv(lineterminator="\n"))
            case Mapping():
                return self.describe(list(value.items()))
            case np.ndarray() | np.generic() if not value.dtype.hasobject:
                return f"{value.dtype.str}{value.shape} {_digest(value.tobytes())}"
            case ModuleType():
                return value.__name__
            case np.random.Generator() | np.random.RandomState() | random.Random():
                raise TypeError("a random generator changes as it is used")
            case MethodType():
                return self.describe([value.__func__, value.__self__])
            case staticmethod() | classmethod():
                return self.describe(value.__func__)
            case property():
                return self.describe(value.fget)
            case functools.cached_property():
                return self.describe(value.func)
            case type() | FunctionType():
                self.visit(value, but)
                return value.__name__
        if callable(value) and hasattr(value, "__wrapped__"):  # cached, or compiled by numba
            return self.describe(value.__wrapped__)
        return self.pickled(value)

    def pickled(self, value: Any) -> str:
        file = io.BytesIO()

        class Pickler(pickle.Pickler):
            def persistent_id(_, inner: Any) -> str | None:
                known = type | FunctionType | ModuleType | set | frozenset | str | np.ndarray
                if inner is value or getattr(getattr(inner, "dtype", None), "hasobject", False):
                    return None
                return self.describe(inner) if isinstance(inner, known) else None

        Pickler(file, protocol=4).dump(value)
        return _digest(file.getvalue())

    def visit(self, code: type | FunctionType, but: str) -> None:
        if id(code) in self.seen:
            return
        self.seen[id(code)] = code
        if isinstance(code, type):
            for base in code.__mro__:
                self.members(base, but if self.is_users(base.__module__) else None)
        elif self.is_users(code.__globals__.get("__name__")):
            self.function(code)
        elif hasattr(code, "__wrapped__"):  # a library's decorator round the user's function
            self.describe(code.__wrapped__)

    def members(self, kind: type, but: str | None) -> None:
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        skipped = {but, *_UNHASHED, *(field.name for field in fields)}
        skipped.update(getattr(kind, "_fields", ()))
        for name, member in sorted(vars(kind).items()) if but is not None else ():
            own = getattr(inspect.unwrap(member), "__qualname__", "").startswith(kind.__qualname__)
            written = own and isinstance(member, FunctionType) and not _is_generated(member)
            if name not in skipped and (written or not name.startswith("__")):
                self.note(name, member, _is_imported(kind))

    def function(self, function: FunctionType) -> None:
        imported = _is_imported(function)
        self.parts.append((_source(function), imported))
        code, space = function.__code__, function.__globals__
        steps = [step for inner in _nested(code) for step in dis.get_instructions(inner)]

        def used(*kinds: str) -> list[str]:
            return sorted({step.argval for step in steps if step.opname in kinds})

        names = used("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
        attributes = used("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR")
        unseen = [name for name in names if name in _UNSEEN_CALLS and name not in space]
        unseen += filter(_UNSEEN_ATTRIBUTES.fullmatch, [*attributes, *names])
        reached = {name: space[name] for name in names if name in space}
        cells = map(_contents, function.__closure__ or ())
        reached.update(zip(code.co_freevars, cells, strict=True))
        reached.pop("__class__", None)
        if function.__defaults__ or function.__kwdefaults__:
            reached["its defaults"] = [function.__defaults__, function.__kwdefaults__]
        for name in used("IMPORT_NAME"):
            reached[name] = _imported(name)
        if unseen := [name for name in unseen if not self.is_own_name(reached.get(name))]:
            self.unknown = f"{function.__name__} uses `{unseen[0]}`, so it may read anything"
        for name, value in reached.items():
            self.reach(name, value, sorted({*attributes, *used("IMPORT_FROM")}), imported)

    def is_own_name(self, value: Any) -> bool:
        """Whether a name such as `load` is the user's own value or function, and so is followed."""
        return value is not None and (not callable(value) or self.is_users(value.__module__))

    def reach(self, name: str, value: Any, attributes: list[str], imported: bool) -> None:
        if not isinstance(value, ModuleType):
            self.note(name, value, imported)
        elif self.is_users(value.__name__) and name.count(".") < 5:
            for attribute in filter(vars(value).__contains__, attributes):
                self.reach(f"{name}.{attribute}", vars(value)[attribute], attributes, True)

    def note(self, name: str, value: Any, imported: bool) -> None:
        try:
            self.parts.append((f"{name} = {self.describe(value)}", imported))
        except Exception:  # pickling fails in many ways
            self.unknown = f"it uses `{name}`, a {type(value).__name__}, which cannot be compared"


def _is_generated(function: FunctionType) -> bool:
    """Whether `dataclass` or `NamedTuple` wrote a method, differently in each Python."""
    code = inspect.unwrap(function).__code__
    return code.co_filename == "<string>" and code.co_qualname != function.__qualname__


def _is_imported(code: type | FunctionType) -> bool:
    return code.__module__ != "__main__" and "<locals>" not in code.__qualname__


def _imported(name: str) -> ModuleType | None:
    try:
        return importlib.import_module(name)
    except (ImportError, ValueError):
        return None


def _contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return None


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _source(function: FunctionType) -> str:
    code = function.__code__
    try:
        text = textwrap.dedent(inspect.getsource(code))
        # A module's file may have been edited since it was imported.
        if not _is_imported(function) or code in _compiled(code.co_filename):
            return ast.unparse(ast.parse(text)).replace('"', "'")  # Pythons differ in quotes
    except (OSError, SyntaxError):  # typed at a prompt, or a lambda inside an expression
        pass
    constants = (c for inner in _nested(code) for c in inner.co_consts)
    plain = [sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in constants]
    steps = [(inner.co_code, inner.co_names) for inner in _nested(code)]
    return repr((steps, [c for c in plain if not isinstance(c, CodeType)]))


def _compiled(file: str) -> list[CodeType]:
    return list(_nested(compile("".join(linecache.getlines(file)), file, "exec")))
