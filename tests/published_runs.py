"""Check that every notebook finds all its published runs, under the Python that runs this file.

It takes a minute and needs no compiling: whatever in a notebook would simulate or draw is left
out. `make other-python-quick` runs it. Name studies to check only those.
"""

import ast
import contextlib
import io
import linecache
import os
import sys
import tempfile
from pathlib import Path
from unittest import mock

if __name__ == "__main__":  # pytest imports this file too, in search of examples
    os.environ["NUMBA_DISABLE_JIT"] = "1"

from evaclib import view
from evaclib.core import sources
from evaclib.core.cells import as_python, read_cells
from evaclib.core.folders import Project
from evaclib.core.settings import Settings
from evaclib.models import simulate
from evaclib.project.reproduce import pool_of_processes
from evaclib.sweeps import netcdf
from evaclib.sweeps.sweep import NotStoredError

DRAWING = ("show", "figure", "plot", "snapshots", "maps", "watch", "explorer", "save_animation")


def statements(notebook):
    """Yield the code of each statement, whose source can be looked up as in Jupyter."""
    for number, cell in enumerate(read_cells(notebook), start=1):
        if cell.kind == "code" and "sliders" not in cell.tags:
            name = f"<{notebook.name}, cell {number}>"
            code = as_python(cell.source, name)
            linecache.cache[name] = (len(code), None, code.splitlines(True), name)
            for statement in ast.parse(code).body:
                yield compile(ast.Module([statement], []), name, "exec")


def problems_in(notebook):
    project, failures = Project.find(), []
    namespace = {"__name__": "__main__", "display": print}
    with (
        tempfile.TemporaryDirectory() as output,
        Settings(
            root=project.root, output=Path(output), source=project.results, write=False, silent=True
        ).applied(),
        contextlib.redirect_stdout(io.StringIO()),
        mock.patch.multiple(view, **dict.fromkeys(DRAWING, mock.DEFAULT)),
        mock.patch.object(simulate, "_frame_times", side_effect=RuntimeError("no simulating")),
        mock.patch.object(netcdf, "read", wraps=netcdf.read) as read,
    ):
        for code in statements(notebook):
            try:
                exec(code, namespace)
            except NotStoredError as error:
                return [str(error).partition(". Nothing is simulated")[0]]
            except Exception as error:  # harmless, so long as every file is still asked for
                failures.append(f"{code.co_filename} {error!r:.100}")
    asked = {call.args[0].resolve() for call in read.call_args_list}
    published = sorted((project.results / notebook.stem).resolve().glob("*.nc"))
    missed = [f"{path.name} was never asked for" for path in published if path not in asked]
    return missed and missed + failures


def main(studies):
    if sources.present_digests() != sources.shipped_digests():
        return "the digests of the models' source are not the shipped ones"
    notebooks, failed = Project.find().select(studies), 0
    with pool_of_processes() as pool:
        for notebook, problems in zip(notebooks, pool.map(problems_in, notebooks), strict=True):
            print(f"{notebook.stem}: {'; '.join(problems) or 'finds its runs'}", flush=True)
            failed += bool(problems)
    return f"{failed} notebooks fail on Python {sys.version.split()[0]}" if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
