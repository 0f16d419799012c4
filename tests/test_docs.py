"""The manual's Python examples run, and its links lead somewhere."""

import re
import sys
import textwrap
import types
from pathlib import Path

import pytest

from evaclib.core.folders import Project
from evaclib.project.scorecard import readme_with_scorecard

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
DATA_PAGE = ROOT / "data" / "README.md"
EXAMPLE = re.compile(r"^ *```python\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def pages_with(pattern):
    found = [page for page in PAGES if re.search(pattern, page.read_text(encoding="utf-8"))]
    return [page.relative_to(ROOT).as_posix() for page in found]


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with(EXAMPLE))
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EVACLIB_OUTPUT", str(tmp_path / "output"))
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)  # dataclasses look their module up
    text = (ROOT / page).read_text(encoding="utf-8")
    for block in EXAMPLE.finditer(text):
        # Blank lines in front make a traceback's line numbers those of the page.
        source = "\n" * text.count("\n", 0, block.start(1)) + textwrap.dedent(block[1])
        exec(compile(source, ROOT / page, "exec"), vars(module))


@pytest.mark.slow
def test_the_data_page_reads_every_run_and_keeps_the_unfinished_ones(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec("\n".join(EXAMPLE.findall(DATA_PAGE.read_text(encoding="utf-8"))), names)
    assert names["time"].mean() > names["point"]["evacuation_time"].mean()
    table = names["all_runs"]("data/results/01-density-and-visibility/grid.nc")
    assert len(table) >= names["runs"]["completed"].size and not table["completed"].all()


def test_links_lead_to_files():
    broken = [
        f"{page.name}: {target}"
        for page in [*PAGES, DATA_PAGE]
        for target in re.findall(r"\]\(([^)#:\s]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
        if not (page.parent / target).exists()
    ]
    assert not broken


def test_the_readmes_scorecard_is_that_of_the_published_results():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert "<!-- scorecard -->\n\n**The papers make" in readme
    current = readme_with_scorecard(Project(ROOT, ROOT / "output"))
    assert readme == current, "refresh it with `evaclib run 0 --publish`"
