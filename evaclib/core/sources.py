"""Whether a reader has edited the source of a model. Runs belong to the source that made them.

A model's source is every file that its class reaches through imports. A file's digest is that of
its syntax tree, so comments, docstrings, layout and the version of Python play no part. The file
`SHIPPED` holds the digests of the release, and `project/renew.py` renews it.
"""

import ast
import contextlib
import functools
import hashlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from evaclib.core.atomic import write_atomically

PACKAGE = Path(__file__).parents[1]
SHIPPED = PACKAGE / "models" / "digests.txt"
MODELS = {
    "SocialForce": "models/social_force/model.py",
    "MultiGrid": "models/multi_grid/model.py",
    "FloorField": "models/floor_field/model.py",
    "Trace": "models/trace/model.py",
    "CustomModel": "models/custom.py",
}
_RUNS_THEM = "models/simulate.py"
_FOLDERS = ("models", "scene", "core")
# These check input, word messages and keep files. They decide no number of a run.
_PLUMBING = re.compile(
    r"core/(atomic|compile_cache|hooks|limits|schema|settings|sources|spelling|text|values|warn)\.py"
)


class Edit(NamedTuple):
    """The files of a model that differ from the release's, and a digest of all its files."""

    files: tuple[str, ...]
    digest: str

    def __str__(self) -> str:
        return f"equations edited in {', '.join(self.files)}"


def edited_models() -> list[str]:
    """Return the names of the library's models whose source has been edited."""
    return [name for name in MODELS if _edit(name)]


def library_model(kind: type) -> str | None:
    """Return the name of the library's model that a class is, or derives from."""
    names = (base.__name__ for base in kind.__mro__ if base.__module__.startswith("evaclib."))
    return next((name for name in names if name in MODELS), None)


def edit_of(kind: type) -> Edit | None:
    """Return how the source that a class of models runs has been edited, if it has.

    Raises:
        ValueError: A file has been edited since Python started, so the edit would not be run.
    """
    if (name := library_model(kind)) is None:
        return None
    for file in filter(_has_changed, _at_start):
        if file in digests_of(name):
            raise ValueError(
                f"evaclib/{file} has been edited since Python started, so {name} would not run as "
                "it is now written. Restart Python, and run everything again. In JupyterLab, "
                "choose Kernel, then Restart Kernel and Run All Cells"
            )
    return _edit(name)


def note_import() -> None:
    """Note the source while a model is imported, since an edit might be undone before it runs."""
    for file, first in _at_start.items():
        if (source := _read(file)) != first:
            _read_on_import.setdefault(file, set()).add(source)


@functools.cache
def digests_of(model: str) -> dict[str, str]:
    """Return the digest of each of a model's files, as they were when Python started."""
    found: dict[str, str] = {}
    waiting = [MODELS[model], _RUNS_THEM]
    while waiting:
        if (file := waiting.pop()) in _at_start and file not in found:
            found[file], imported = _parsed(_at_start[file])
            waiting += imported
    return dict(sorted(found.items()))


@functools.cache
def shipped_digests() -> dict[str, str]:
    """Return the digest of each file, as it was when the stored runs were last verified."""
    return {file: digest for digest, _, file in _shipped_rows()}


def present_digests() -> dict[str, str]:
    """Return the digest of every file that any model reaches."""
    return dict(sorted(pair for model in MODELS for pair in digests_of(model).items()))


@contextlib.contextmanager
def as_if_shipped() -> Iterator[None]:
    """Count no file as edited within a `with` block, so that stored runs can be compared."""
    shipped_digests().update(present_digests())
    try:
        yield
    finally:
        shipped_digests.cache_clear()


def ship() -> None:
    """Make the present source the one to which the published runs belong."""
    digests = present_digests()
    lines = (f"{digests[file]} {_text_digest(_at_start[file])} {file}\n" for file in digests)
    write_atomically(SHIPPED, "".join(lines).encode())
    shipped_digests.cache_clear()


def _shipped_rows() -> list[list[str]]:
    """Each row has the digest of a file's syntax tree, that of its text, and its name."""
    rows = map(str.split, SHIPPED.read_text(encoding="utf-8").splitlines())
    return [row for row in rows if len(row) == 3]


@functools.cache
def _digests_at_start() -> dict[str, str]:
    """The digest of each shipped file. Parsing is slow, and a text that was shipped needs none."""
    found = {}
    for digest, text, file in _shipped_rows():
        source = _at_start.get(file, b"")
        found[file] = digest if _text_digest(source) == text else _parsed(source).digest
    return found


def _edit(model: str) -> Edit | None:
    shipped = shipped_digests()
    if shipped and shipped == _digests_at_start():
        return None
    digests = digests_of(model)
    files = tuple(file for file in digests if digests[file] != shipped.get(file))
    return Edit(files, _digest(repr(digests).encode())) if files else None


def _has_changed(file: str) -> bool:
    """Whether a file's code is, or was when a model was imported, not what it was at the start."""
    first, versions = _at_start[file], [_read(file), *_read_on_import.get(file, ())]
    return any(each != first and _parsed(each).digest != _parsed(first).digest for each in versions)


class _Parsed(NamedTuple):
    digest: str
    imported: list[str]  # files that may exist


@functools.cache
def _parsed(source: bytes) -> _Parsed:
    imported: list[str] = []

    def plain(node: Any) -> Any:
        if isinstance(node, list):
            return [plain(each) for each in node if not _does_nothing(each)]
        if not isinstance(node, ast.AST):
            return node
        if isinstance(node, ast.Constant):
            return ascii(node.value)
        if isinstance(node, ast.Import | ast.ImportFrom):
            imported.extend(_files_of(node))
        # Newer Pythons add fields, which are empty in code that the older ones can read.
        fields = ((name, plain(getattr(node, name, None))) for name in node._fields)
        return type(node).__name__, [field for field in fields if field[1] not in (None, [])]

    try:
        return _Parsed(_digest(ascii(plain(ast.parse(source))).encode()), imported)
    except (SyntaxError, ValueError):  # an edit, which Python reports when it imports the file
        return _Parsed(_text_digest(source), [])


def _does_nothing(node: Any) -> bool:
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_docstring or isinstance(node, ast.Pass)


def _files_of(node: ast.Import | ast.ImportFrom) -> Iterator[str]:
    """Yield the package's files that an import statement may run."""
    for alias in node.names:
        package, *parts = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
        for count in range(1, len(parts) + 1) if package == "evaclib" else ():
            path = "/".join(parts[:count])
            yield from (f"{path}.py", f"{path}/__init__.py")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _text_digest(source: bytes) -> str:
    return _digest(source.replace(b"\r\n", b"\n"))


def _read(file: str) -> bytes:
    try:
        return (PACKAGE / file).read_bytes()
    except OSError:  # it has been deleted
        return b""


def _read_all() -> dict[str, bytes]:
    paths = (path for folder in _FOLDERS for path in (PACKAGE / folder).rglob("*.py"))
    files = (path.relative_to(PACKAGE).as_posix() for path in paths)
    return {file: _read(file) for file in files if not _PLUMBING.fullmatch(file)}


_at_start = _read_all()
_read_on_import: dict[str, set[bytes]] = {}
