"""`evaclib figures`, `evaclib report` and the scorecard, on a small project of their own."""

import ast
import json
import re
import xml.etree.ElementTree as ET
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from evaclib import view
from evaclib.core.cells import read_cells
from evaclib.core.folders import Project
from evaclib.project import reading
from evaclib.project.figures import SKIPPED_TAGS, redraw
from evaclib.project.report import write_report
from evaclib.project.scorecard import refresh_readme, scorecard_of

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
FIGURE = """
import evaclib as ev
study = ev.Study("01-toy")
figure, axes = ev.view.panels(1, 2)
for ax in axes:
    ax.plot([1, 2], [3, 5], label="walkers")
    ax.set(xlabel="Door width (m)", ylabel="Time (s)")
ev.view.legend(figure)
ev.view.show(study, "time", figure, caption="A caption.", data={"width": [1, 2], "time": [3, 5]})
"""
PROSE = r"""# Toy <i>study</i>

Mass $m_i$; see [the other](02-other.ipynb) and [a page](../docs/limits.md).
Go [on](#What-next?). To change it, click the folded cell below. Then choose *Run*, and
*Run All Cells*. If you see only a still picture, choose *Run*, then *Run All
Cells*, to bring the sliders to life. It is quick.

## What next?

$$\begin{aligned} a &= \frac{b}{c} \\ d &= \text{e<f} \end{aligned}$$
"""


def claim(statement, verdict):
    check = {"label": "slope", "value": 2, "low": 1, "high": 3, "units": "s", "holds": True}
    return {"statement": statement, "verdict": verdict, "checks": [check], "source": "paper"}


def add_study(notebooks, results, name, cells, label="", verdict="reproduced"):
    notebooks.mkdir(parents=True, exist_ok=True)
    metadata = {"evaclib": {"label": label}} if label else {}
    nbformat.write(new_notebook(cells=cells, metadata=metadata), notebooks / f"{name}.ipynb")
    variants = {"a": [claim("T < 5 <b>", verdict)], "b": [claim("T < 5 <b>", "inconclusive")]}
    record = {"study": name, "label": label, "claims": variants["a"], "robustness": variants}
    (results / name).mkdir(parents=True)
    (results / name / "claims.json").write_text(json.dumps(record), "utf-8")


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EVACLIB_OUTPUT", str(tmp_path / "output"))
    outputs = [
        new_output("display_data", {"image/png": "AAAA", "text/plain": "Figure time"}),
        new_output("stream", text="u: 1,700 runs reused, 0 computed\n<script>printed"),
    ]
    cells = [
        new_markdown_cell(PROSE),
        new_code_cell(FIGURE, outputs=outputs, execution_count=1),
        new_code_cell("1 / 0", metadata={"tags": ["watch"]}),
        new_code_cell("1 / 0", metadata={"tags": ["sliders"]}),
    ]
    folders = tmp_path / "notebooks", tmp_path / "data" / "results"
    add_study(*folders, "01-toy", cells)
    add_study(*folders, "02-other", [new_markdown_cell("# Published other")])
    return tmp_path


@pytest.mark.setups
def test_figures_are_the_same_bytes_twice_with_text_as_text_at_85_mm(project):
    notebooks = [project / "notebooks" / "01-toy.ipynb"]
    first = redraw(notebooks, width=85, out=project / "a")
    # With two notebooks, each is drawn in a new process.
    second = redraw([*notebooks, notebooks[0].with_stem("02-other")], width=85, out=project / "b")
    assert [path.suffix for path in first[:5]] == [".pdf", ".svg", ".png", ".txt", ".csv"]
    assert [path.read_bytes() for path in first] == [path.read_bytes() for path in second[:7]]
    pdf, svg = first[0].read_bytes(), ET.parse(first[1]).getroot()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert float(svg.get("width").removesuffix("pt")) == pytest.approx(85 / 25.4 * 72)
    texts = list(svg.iter("{http://www.w3.org/2000/svg}text"))
    assert "Door width (m)" in [text.text for text in texts]
    assert min(float(re.search(r"([\d.]+)px", text.get("style"))[1]) for text in texts) >= 7
    (alone, *_) = redraw(notebooks, formats=["svg"], width=85, out=project / "c")
    assert alone.read_bytes() == first[1].read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width": 3}, "width is 3"),
        ({"width": float("nan")}, "width is nan"),
        ({"formats": ["bmp"]}, "formats is"),
        ({"out": "figures"}, "would overwrite"),
    ],
)
def test_figures_refuses_bad_options(project, options, message):
    with pytest.raises(ValueError, match=message):
        redraw([], **(options | {"out": project / options.get("out", "new")}))


def test_the_report_from_published_notebooks_alone(project):
    page = write_report(out=project / "report.html").read_text("utf-8")
    assert page.count(": 1 of 1 reproduced") == 2
    assert 'src="data:image/png;base64,AAAA"' in page
    assert '<a href="#02-other">the other</a> and a page (<code>docs/limits.md</code>)' in page
    assert 'href="#01-toy/What-next?"' in page and 'id="01-toy/What-next?"' in page
    assert "To change it, open the notebook in JupyterLab. It is quick." in page
    assert "reused" not in page
    assert page.index("Contents") < page.index('href="#02-other"') < page.index("The papers make")
    assert re.search(r'<th colspan[^>]*><a href="#02-other">02 Published other', page)
    assert "&lt;script&gt;printed" in page and "<script" not in page
    inline, block = map(ET.fromstring, re.findall(r"<math.*?</math>", page))
    assert (inline.get("display"), len(block.findall(".//{*}mtr"))) == ("inline", 2)


def test_the_report_opens_with_the_findings_and_numbers_its_figures(project):
    def picture(name):
        return new_output("display_data", {"image/png": "AAAA", "text/plain": f"Figure {name}"})

    outputs = [picture("a"), picture("answer"), new_output("display_data", {"text/markdown": "B."})]
    cells = [new_markdown_cell("# Third"), new_code_cell("1", outputs=outputs, execution_count=1)]
    add_study(project / "notebooks", project / "data" / "results", "03-third", cells)
    page = write_report(out=project / "report.html").read_text("utf-8")
    assert (
        page.index("The papers make 3") < page.index("<section") < page.index("Published results")
    )
    shown, folded = page[page.index('id="03-third"') :].split('<details class="study">')
    assert re.findall(r"Figure 3\.\d", folded) == ["Figure 3.1", "Figure 3.2"]
    assert "<strong>Figure 3.2.</strong> B.</p>" in shown and "Figure 3.1" not in shown
    assert 'alt="B."' in shown


@pytest.mark.parametrize("notebook", sorted(NOTEBOOKS.glob("[0-9f]*.ipynb")), ids=lambda p: p.stem)
def test_a_page_asks_for_nothing_that_only_jupyter_can_do(notebook):
    """If this fails, reword the notebook, or teach `reading` the new wording."""
    cells = map(reading.for_reading, json.loads(notebook.read_bytes())["cells"])
    prose = " ".join(cell["source"] for cell in cells if cell["cell_type"] == "markdown")
    jupyter = r".{0,60}(?:Run All|Shift and|lick (?:the|a) folded|to life|still picture).{0,60}"
    assert re.findall(jupyter, " ".join(prose.split())) == []


def test_an_animation_without_a_caption_gets_one():
    film = new_output("display_data", {"image/png": "AAAA", "text/plain": "Animation run of 08"})
    own = new_output("display_data", {"text/markdown": "Mine."})
    outputs = reading.for_reading(new_code_cell("1", outputs=[film, own, film]))["outputs"]
    assert [*map(reading.markdown_of, outputs)] == ["", "Mine.", "", reading.CAPTIONS["Animation"]]


@pytest.mark.parametrize(
    ("latex", "letters"),
    [
        (r"\mathbf e_i", "\N{MATHEMATICAL BOLD SMALL E}i"),
        (r"\mathbf{F}", "\N{MATHEMATICAL BOLD CAPITAL F}"),
        (r"\mathbf 0", "\N{MATHEMATICAL BOLD DIGIT ZERO}"),
        (r"\mathrm d", "d"),
    ],
)
def test_vectors_are_bold_letters_because_chromium_ignores_mathvariant(latex, letters):
    mathml = reading.mathml(latex, block=False)
    assert "".join(ET.fromstring(mathml).itertext()) == letters and '"bold"' not in mathml


def test_only_the_readmes_marked_blocks_are_refreshed(project):
    readme = project / "README.md"
    blocks = [f"<!-- scorecard{study} -->stale<!-- end of scorecard -->" for study in ("", " 02")]
    readme.write_text("A\n{}\nB\n{}\nC\n".format(*blocks), "utf-8")
    refresh_readme(Project.find())
    assert [line for line in readme.read_text("utf-8").splitlines() if line[:1] not in "<"] == [
        "A",
        "**The papers make 2 claims that could have failed. Our verdicts: 2 reproduced.**",
        "B",
        "*Claims: 1 of 1 reproduced. Holding in most other reconstructions: 0 of 1.*",
        "C",
    ]


def test_a_quick_run_replaces_its_study_and_is_labelled(project):
    output = project / "output"
    failed = new_code_cell(
        "f()", outputs=[new_output("error", ename="E", evalue="v", traceback=[])]
    )
    cells = [new_markdown_cell("# Quick other"), failed]
    add_study(
        output / "notebooks", output / "results", "02-other", cells, "quick size", "calibrated"
    )
    mixed, only, published = (
        write_report(source=source, out=project / "report.html").read_text("utf-8")
        for source in (None, output, project)
    )
    assert "Toy" in mixed and "Quick other" in mixed and "Published other" not in mixed
    assert "Not the full-size study (quick size). This run failed" in mixed
    assert "findings: quick size): 0 of 1 reproduced; 1 calibrated" in mixed
    assert "Some of these come from a quick or changed run" in mixed
    assert "Toy" not in only and "quick size" not in published


def test_the_report_refuses_an_empty_folder_and_other_file_types(project):
    with pytest.raises(ValueError, match="holds no executed notebooks"):
        write_report(source=project / "nowhere", out=project / "report.html")
    with pytest.raises(ValueError, match=r"ending in \.html"):
        write_report(out=project / "notebooks" / "01-toy.ipynb")


def test_the_scorecard_counts_agreeing_reconstructions_and_keeps_text_as_text(project):
    results = project / "data" / "results"
    unfinished = [new_code_cell("study.claims([])")]
    add_study(project / "notebooks", project / "elsewhere", "03-unfinished", unfinished)
    (results / "02-other" / "claims.json").unlink()
    notebooks = sorted((project / "notebooks").iterdir())
    card = scorecard_of({path: results / path.stem for path in notebooks})
    lines = card["text/plain"].splitlines()
    assert "03-unfinished has no verdicts: it has not run to its end." in lines
    assert "01 Toy <i>study</i>: 1 of 1 reproduced" in lines
    assert "T < 5 <b> | ✓\xa0reproduced | 1\xa0agree, 1\xa0undecided | " in lines
    assert "slope: 2 s (1 to 3)" in card["text/html"] and "<i>" not in card["text/html"]
    assert "T &lt; 5 &lt;b&gt;" in card["text/html"]


@pytest.mark.parametrize(
    "magic",
    ["%matplotlib inline", "%%time", "!echo hello", "ev?", "if True:\n    %time x = 1\nassert x"],
)
def test_magics_do_not_stop_figures(project, magic):
    cells = [new_code_cell(f"{magic}\ny = %time 5 % 3\nassert y == 2\n{FIGURE}")]
    add_study(project / "notebooks", project / "elsewhere", "03-magic", cells)
    notebook = project / "notebooks" / "03-magic.ipynb"
    assert len(redraw([notebook], formats=["svg"], out=project / "a")) == 5


@pytest.mark.parametrize("line", ["%run other.py", "files = !ls", "1 +"])
def test_a_line_that_cannot_run_outside_jupyter_is_named(project, line):
    add_study(project / "notebooks", project / "elsewhere", "03-bad", [new_code_cell(line)])
    with pytest.raises(ValueError, match=re.escape(f"03-bad.ipynb, cell 1>, `{line}`")):
        redraw([project / "notebooks" / "03-bad.ipynb"], out=project / "a")


def test_a_broken_study_shows_its_error_in_its_tab(project):
    (page,) = view.explore_studies().widget.children
    assert "ZeroDivisionError" in page.children[0].value


@pytest.mark.parametrize(
    "notebook", sorted(NOTEBOOKS.glob("[0-9]*.ipynb")), ids=lambda path: path.stem
)
def test_no_figure_needs_a_cell_that_the_figures_command_skips(notebook):
    skipped, kept, read = set(), set(), set()
    for cell in read_cells(notebook):
        left_out = not set(cell.tags).isdisjoint(SKIPPED_TAGS)
        for node in ast.walk(ast.parse(cell.source if cell.kind == "code" else "")):
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                (skipped if left_out else kept).add(node.id)
            elif isinstance(node, ast.Name) and not left_out:
                read.add(node.id)
            elif isinstance(node, ast.arg):
                kept.add(node.arg)
            elif isinstance(node, ast.FunctionDef):
                (skipped if left_out else kept).add(node.name)
    assert not (skipped - kept) & read
