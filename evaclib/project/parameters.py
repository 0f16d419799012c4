"""A notebook's parameters: read from its source, and typed on the command line."""

import ast
import contextlib
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from evaclib.core.cells import as_python, read_cells
from evaclib.core.spelling import suggestion

_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Parameters(NamedTuple):
    """The values in the cell tagged "parameters", their comments, and the quick-size values."""

    defaults: dict[str, Any]
    comments: dict[str, str]
    quick: dict[str, Any]


def read_parameters(notebook: Path) -> Parameters:
    """Return the parameters of a notebook, without executing it."""
    defaults: dict[str, Any] = {}
    comments: dict[str, str] = {}
    for cell in read_cells(notebook):
        if cell.kind != "code" or "parameters" not in cell.tags:
            continue
        source = as_python(cell.source, f"{notebook.name}, the parameters cell")
        lines = source.split("\n")
        for statement in ast.parse(source).body:
            if isinstance(statement, ast.Pass):  # what is left of a magic
                continue
            name, defaults[name] = _assignment(statement, notebook)
            last = lines[(statement.end_lineno or statement.lineno) - 1]
            after = last.encode()[statement.end_col_offset :].decode().strip()
            above = lines[statement.lineno - 2] if statement.lineno > 1 else ""
            comment = next((text for text in (after, above) if text.startswith("#")), "")
            comments[name] = comment.lstrip("# ")
    quick = defaults.pop("QUICK", {})
    if not isinstance(quick, dict) or quick.keys() - defaults.keys():
        raise ValueError(
            f"{notebook.name}: QUICK is {quick!r}; it must be a dict with keys from {[*defaults]}"
        )
    return Parameters(defaults, comments, quick)


def _assignment(statement: ast.stmt, notebook: Path) -> tuple[str, Any]:
    match statement:
        case (
            ast.Assign(targets=[ast.Name(id=name)], value=value)
            | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
        ):
            try:
                return name, ast.literal_eval(value)
            except ValueError:
                pass
    raise ValueError(
        f"{notebook.name}: the parameters cell holds `{ast.unparse(statement)}`; "
        "only lines of the form `name = literal` are allowed there"
    )


def _literal(text: str) -> Any:
    with contextlib.suppress(ValueError, SyntaxError, TypeError):
        return ast.literal_eval(text.strip())
    with contextlib.suppress(ValueError):
        if text.lstrip().startswith("{"):  # rules may be typed as JSON, with true and false
            return json.loads(text)
    return text.strip()


def _kind(value: Any) -> type:
    """Return the type that matters inside a list, where whole numbers and fractions mix."""
    return {int: float, tuple: list}.get(type(value), type(value))


def _finite(value: Any) -> bool:
    if isinstance(value, dict):
        return _finite([*value.items()])
    if isinstance(value, list | tuple | set):
        return all(map(_finite, value))
    return not isinstance(value, float) or math.isfinite(value)


def _sequence(text: str, default: Sequence[Any]) -> list[Any]:
    value = _literal(text)
    kinds = set(map(_kind, default))
    if isinstance(value, list | tuple) and (kinds != {str} or set(map(_kind, value)) == kinds):
        items = list(value)
    else:
        words = text.strip().removeprefix("[").removesuffix("]").split(",")
        items = [w.strip().strip("'\"") if kinds == {str} else _literal(w) for w in words]
    if kinds and not kinds.issuperset(map(_kind, items)):
        raise ValueError
    if default and not items:
        raise ValueError
    if default and all(isinstance(item, float) for item in default):
        return [float(item) for item in items]
    return items


def convert(name: str, text: str, default: Any) -> Any:
    """Return the text of `-p name text` as a value of the default's type."""
    value: Any
    try:
        match default:
            case bool():
                expected = "true or false"
                value = _BOOLEANS[text.strip().lower()]
            case int():
                expected = "a whole number"
                value = int(text)
            case float():
                expected = "a finite number"
                value = float(text)
            case str():
                return text
            case list() | tuple():
                expected = "a list of values"
                value = type(default)(_sequence(text, default))
            case dict():
                expected = """a dict, such as "{'name': 1.5}", with quotation marks round it,"""
                if not isinstance(value := _literal(text), dict):
                    raise ValueError
            case _:
                expected = "a Python literal"
                value = _literal(text)
                if default is not None and not isinstance(value, type(default)):
                    raise ValueError
        if not _finite(value):
            raise ValueError
    except (ValueError, KeyError):
        raise ValueError(f"-p {name} is {text!r}; it must be {expected} like {default!r}") from None
    return value


def assign(
    given: Sequence[Sequence[str]], studies: Mapping[Path, Parameters]
) -> dict[Path, dict[str, Any]]:
    """Return each notebook's share of the `-p` pairs. Every name must belong to at least one."""
    known = sorted({name for parameters in studies.values() for name in parameters.defaults})
    changed: dict[Path, dict[str, Any]] = {notebook: {} for notebook in studies}
    names = [name for name, _ in given]
    for name, text in given:
        if name not in known:
            raise ValueError(
                f"-p {name} is not a parameter of {', '.join(path.stem for path in studies)}."
                f"{suggestion(name, known)} The parameters are: {', '.join(known) or 'none'}"
            )
        if names.count(name) > 1:
            raise ValueError(f"-p {name} is given more than once; write a list as 1,2,3")
        for notebook, parameters in studies.items():
            if name in parameters.defaults:
                changed[notebook][name] = convert(name, text, parameters.defaults[name])
    return changed
