"""A project with one small study, for the tests of the commands."""

import nbformat

PARAMETERS = """\
counts = [2, 4, 6]  # people, where a = b is no obstacle
# runs at each point
replicates = 8
speed = 1.0
size = (1, 2)
plan = ""
QUICK = {"replicates": 3, "counts": [2, 6]}"""
SETUP = """\
import sys
from pathlib import Path
from toy_model import build
import evaclib as ev
study = ev.Study("01-toy")
runs = study.sweep(
    "grid", lambda count: build(count, speed), over={"count": counts}, replicates=replicates
)"""
RESULTS = """\
run = study.simulate("watch", build(), seed=1, record_every=0.5)
total = study.stored("total", lambda: runs[["people"]].sum(), inputs={"n": replicates})
growth = ev.Check("growth", (2.0, 1.0, 3.0), units="s", above=0)
study.claims([ev.Claim("More people take longer", "a test", [growth])])
study.figures.mkdir(parents=True, exist_ok=True)
(study.figures / "plot.csv").write_text(str(int(total.people)), "utf-8")
if plan:
    print(Path(plan).read_text("utf-8"), size, sys.executable)"""


def write_project(root):
    cell = nbformat.v4.new_code_cell
    cells = [
        nbformat.v4.new_markdown_cell("# A toy study"),
        cell(PARAMETERS, metadata={"tags": ["parameters"]}),
        cell(SETUP, metadata={"tags": ["setup"]}),
        cell(RESULTS),
    ]
    kernel = {"name": "not-installed", "display_name": "Another Python"}
    (root / "notebooks").mkdir(parents=True)
    (root / "data" / "results").mkdir(parents=True)
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(notebook, root / "notebooks" / "01-toy.ipynb")


def files(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def empty_page(*arguments):
    """Stands in for the explorer's page, in another process too."""
    return b"<footer>"
