"""A notebook's cells, and their execution in this process from stored results."""

import ast
import contextlib
import io
import json
import linecache
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from evaclib.core.atomic import write_atomically
from evaclib.core.folders import Project
from evaclib.core.settings import Redraw, Settings

RUN_FILE = "run.json"
SLIDERS_FILE = "sliders.json"
SLIDER_TAGS = ("parameters", "setup", "sliders")
_WRAPPER = re.compile(r"(\s*(?:[\w, ]+=\s*)?)%(?:time|prun)\s+(?=[^\s-])")
_IDLE = re.compile(r"(\s*)(%%(time|prun|capture)\b|%(?!%|run\b|store\b)\w|!|\?|[\w.]+\?\??\s*$)")
_IDLE_CELL = re.compile(r"%%(timeit|html|markdown|latex|svg|javascript|js|bash|sh)\b")


class Cell(NamedTuple):
    kind: str
    source: str
    tags: tuple[str, ...]


def read_cells(notebook: Path) -> list[Cell]:
    """Return the cells of a notebook. Plain JSON is much quicker to import than nbformat."""
    try:
        return [
            Cell(
                cell["cell_type"], "".join(cell["source"]), tuple(cell["metadata"].get("tags", ()))
            )
            for cell in json.loads(notebook.read_bytes())["cells"]
        ]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{notebook} is not a readable notebook: {error}") from None


def title_of(notebook: Path) -> str:
    """Return a notebook's first main heading, or "" if it has none."""
    prose = "\n".join(cell.source for cell in read_cells(notebook) if cell.kind == "markdown")
    return next((line[2:] for line in prose.splitlines() if line.startswith("# ")), "")


def keep_sliders(notebook: Path, results: Path) -> None:
    """Copy the cells that the explorer runs to a study's results, for when the notebook changes."""
    cells = [cell for cell in read_cells(notebook) if set(cell.tags) & set(SLIDER_TAGS)]
    if any("sliders" in cell.tags for cell in cells):
        kept = [
            {"cell_type": kind, "metadata": {"tags": tags}, "source": source.splitlines(True)}
            for kind, source, tags in cells
        ]
        text = json.dumps({"cells": kept}, indent=1, ensure_ascii=False)
        write_atomically(results / SLIDERS_FILE, f"{text}\n".encode())


def as_python(source: str, name: str) -> str:
    """Return a cell as plain Python, line for line.

    `%time` and its like leave the code that they wrap. Shell commands, help, and magics that set
    up a session are left out, since no stored result can depend on them.
    """
    while True:
        try:
            ast.parse(source)
            return source
        except SyntaxError as error:
            lines, at = source.split("\n"), (error.lineno or 1) - 1
            line = lines[min(at, len(lines) - 1)]
            if wrapper := _WRAPPER.match(line):
                lines[at] = wrapper[1] + line[wrapper.end() :]
            elif idle := _IDLE.match(line):
                lines[at] = f"{idle[1]}pass"
            elif _IDLE_CELL.match(line):
                return ""
            else:
                magic = re.search(r"(^|=)\s*[%!]", line)
                cause = "works only in Jupyter: write it as Python" if magic else error.msg
                raise ValueError(f"{name}, `{line.strip()}`: {cause}") from None
            source = "\n".join(lines)


def describe_run(settings: Settings, parameters: Mapping[str, Any]) -> bytes:
    """Return the record from which `run_cells` repeats an execution by `evaclib run`."""
    literals = {name: repr(value) for name, value in parameters.items()}  # JSON has no tuples
    record = {"quick": settings.quick, "changed": [*settings.changed], "parameters": literals}
    return json.dumps(record, indent=1).encode()


def run_cells(
    notebook: Path,
    *,
    only: Collection[str] | None = None,
    skip: Collection[str] = (),
    source: Path | None = None,
    redraw: Redraw | None = None,
    explorers: list[Any] | None = None,
) -> dict[str, Any]:
    """Execute a notebook's code here, silently, with its `Study` forbidden to simulate or store.

    Args:
        notebook: The notebook file.
        only: Run only the cells with one of these tags.
        skip: Leave out the cells with one of these tags.
        source: An output folder of `evaclib run`, or a folder of results by study. It is read
            with the parameters it was made with. By default, the published results.
        redraw, explorers: As in `Settings`.

    Returns:
        The namespace that the cells leave.
    """
    from IPython.display import display

    project = Project.find()
    results = project.results if source is None else source.resolve()
    if (results / "results").is_dir():
        results /= "results"
    if source is not None and not results.is_dir():
        raise ValueError(f"{source} is not a folder; give an output folder of `evaclib run`")
    run_file = results / notebook.stem / RUN_FILE
    run = json.loads(run_file.read_bytes()) if run_file.is_file() else {}
    parameters = {name: ast.literal_eval(text) for name, text in run.get("parameters", {}).items()}
    settings = Settings(
        root=project.root,
        output=project.output,
        source=results,
        scorecard=results,
        write=False,
        quick=run.get("quick", False),
        changed={name: parameters[name] for name in run.get("changed", ())},
        silent=True,
        redraw=redraw,
        explorers=explorers,
    )
    namespace: dict[str, Any] = {"__name__": "__main__", "display": display}
    with settings.applied(), contextlib.redirect_stdout(io.StringIO()):
        for number, cell in enumerate(read_cells(notebook), start=1):
            tags = set(cell.tags)
            wanted = tags.isdisjoint(skip) and (only is None or not tags.isdisjoint(only))
            if cell.kind == "code" and wanted:
                # Tracebacks, and the keys of measures defined in a notebook, need the source.
                name = f"<{notebook.name}, cell {number}>"
                code = as_python(cell.source, name)
                linecache.cache[name] = (len(code), None, code.splitlines(True), name)
                exec(compile(code, name, "exec"), namespace)
                if "parameters" in tags:
                    namespace.update(parameters)
    return namespace
