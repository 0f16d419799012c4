"""`evaclib figures` gives what a report needs: a style, tables, methods and references."""

import re
import subprocess
import sys

import matplotlib as mpl
import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

import evaclib as ev
from evaclib import cli
from evaclib.core.settings import Settings
from evaclib.project.figures import read_style
from evaclib.project.references import bibliography

STUDY = """
import evaclib as ev

def build(door, limit=60):
    doors = [ev.Door(wall="right", center=2, width=door)]
    room = ev.Room.rectangle(width=6, height=4, doors=doors)
    return ev.Scenario(model=ev.FloorField(), room=room, crowd=ev.Crowd.random(12), max_time=limit)

study = ev.Study("01-toy")
runs = study.sweep("doors", build, {"door": [0.8, 1.6]}, replicates=3, units={"door": "m"})
again = study.sweep("again", build, {"door": [0.8]}, replicates=3)
brief = study.simulate("brief", build(0.8, limit=1), seed=1)
study.provenance([("Cells", "0.4 m", "published", ""), ("Ties", "at random", "ours", "Varied")])
"""
FIGURE = """
time = ev.stats.evacuation_time(runs)
ev.view.figure(study, "time", time, x="door", ylabel="Time $t_e$ (s)", caption="Times.")
"""
REFERENCES = """## References

We hold only some pages.

- Y. Ma, E. W. M. Lee and R. K. K. Yuen (2017). Smoke & fire, 100 % of a_b for $5.
  *Physics Letters A* 381. We hold two pages.
- Helbing, D., Farkas, I. and Vicsek, T. (2000). Escape panic. *Nature* 407, 487-490.
  [doi:10.1038/35035023](https://doi.org/10.1038/35035023).
- Ma et al. (2017), on `walls`. <https://example.org/a_b>
- Isobe (2004), and Xue (2020), on sight.

## Appendix

- Not a reference.
"""


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    cells = [
        new_markdown_cell("# A toy"),
        *map(new_code_cell, (STUDY, FIGURE)),
        new_markdown_cell(REFERENCES),
    ]
    (tmp_path / "data" / "results").mkdir(parents=True)
    (tmp_path / "notebooks").mkdir()
    nbformat.write(new_notebook(cells=cells), path := tmp_path / "notebooks" / "01-toy.ipynb")
    monkeypatch.chdir(tmp_path)
    return path


@pytest.mark.slow
def test_one_command_gives_a_styled_figure_its_table_and_the_methods(notebook, tmp_path):
    with Settings(root=tmp_path, output=tmp_path / "mine").applied():
        exec(STUDY, {})
    style = "font.family: serif\nfont.size: 9\nlegend.fontsize: medium\nsavefig.bbox: tight\n"
    (tmp_path / "journal.mplstyle").write_text(style, "utf-8")
    before = mpl.rcParams["font.family"]
    command = "figures 1 --from mine --out paper --style journal.mplstyle --format pdf tex"
    assert cli.main([*command.split(), "--width", "85"]) == 0
    assert mpl.rcParams["font.family"] == before

    made = {path.name: path.read_bytes() for path in (tmp_path / "paper" / "01-toy").iterdir()}
    kinds = ("pdf", "tex", "csv", "txt")
    assert made.keys() == {"methods.txt", "references.bib", *(f"time.{kind}" for kind in kinds)}
    assert set(re.findall(rb"/BaseFont /(?:\w+\+)?(\w+)", made["time.pdf"])) == {b"DejaVuSerif"}
    points = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", made["time.pdf"])[1])
    assert points / 72 * 25.4 == pytest.approx(85)
    assert b"Door (m) & Time $t_e$ (s) &" in made["time.tex"]
    assert made["time.txt"] == b"Times. Each simulated value is from 3 runs.\n"

    title, paragraph, experiments = made["methods.txt"].decode().split("\n\n")
    for words in (
        f"evaclib {ev.__version__}.",
        "7 runs of the floor field model",  # the runs of "again" are among those of "doors"
        "6 m by 4 m, and had 1 exit of 0.8 to 1.6 m.",
        "The time limit was 1 to 60 s; 1 run ended there",
        "our own choice or reconstruction: Ties (at random).",
    ):
        assert words in paragraph
    assert title == "A toy" and "Cells" not in paragraph
    assert experiments.startswith("- doors: It used 6 runs of the floor field model, at 2 settings")


def test_references_hold_what_the_notebook_says_and_no_more(notebook):
    entries = {
        key: (kind, dict(re.findall(r"^  (\w+) = {(.*)},$", body, re.M)))
        for kind, key, body in re.findall(r"@(\w+){(\w+),(.*?)\n}", bibliography(notebook), re.S)
    }
    assert list(entries) == ["evaclib", "ma2017", "helbing2000", "ma2017b", "isobe"]
    assert entries["ma2017"][1] == {
        "author": "Y. Ma and E. W. M. Lee and R. K. K. Yuen",
        "year": "2017",
        "title": r"{Smoke \& fire, 100 \% of a\_b for \$5}",
        "journal": "Physics Letters A",
        "volume": "381",
    }
    kind, helbing = entries["helbing2000"]
    assert (kind, helbing["pages"], helbing["doi"]) == ("article", "487--490", "10.1038/35035023")
    assert helbing["author"] == "Helbing, D. and Farkas, I. and Vicsek, T."
    assert entries["ma2017b"][1]["author"] == "Ma and others"
    assert entries["isobe"][1]["note"] == "Isobe (2004), and Xue (2020), on sight"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "neither a file nor a style"),
        ("", "sets nothing"),
        ("font.size: large print", "is not a matplotlib style"),
        ("text.usetex: True", "text.usetex"),
        ("font.family: serif\nfont.serif: No Such Font", "not installed: No Such Font"),
    ],
)
def test_a_style_that_cannot_be_honoured_is_refused(tmp_path, text, message):
    if text is not None:
        (tmp_path / "a.mplstyle").write_text(text, "utf-8")
    with pytest.raises(ValueError, match=message):
        read_style(str(tmp_path / "a.mplstyle"))


@pytest.mark.setups
def test_figures_calls_no_kernel(notebook, tmp_path):
    """In a new process, where no kernel is loaded yet. The crowd is dense enough to be checked."""
    scenarios = """
import evaclib as ev
room = ev.Room.from_wkt("POLYGON ((0 0, 4 0, 4 4, 2 4, 2 2, 0 2, 0 0))", [[(2, 4), (4, 4)]])
for model in (ev.SocialForce(), ev.FloorField(), ev.MultiGrid()):
    ev.Scenario(model=model, room=room, crowd=ev.Crowd.random(15))
    ev.Scenario(model=model, room=room, crowd=ev.Crowd.at([(1, 1)]))
"""
    check = new_code_cell("ev.simulate(None)", metadata={"tags": ["check"]})
    nbformat.write(new_notebook(cells=[new_code_cell(scenarios), check]), notebook)
    script = """
import sys, evaclib.cli, numba.core.dispatcher
numba.core.dispatcher.Dispatcher.compile = lambda kernel, _: sys.exit(f"it needs {kernel}")
sys.exit(evaclib.cli.main(["figures", "1"]))
"""
    subprocess.run([sys.executable, "-c", script], check=True)
