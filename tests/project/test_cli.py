"""The command line and `Study`, on a small project of their own."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import nbformat
import numpy as np
import pytest
import toy_model
from toy_project import files, write_project

import evaclib as ev
from evaclib.cli import main
from evaclib.core.cells import run_cells
from evaclib.project.parameters import convert, read_parameters


@pytest.fixture
def project(tmp_path, monkeypatch, with_toy_model):
    root = tmp_path / "études {de} fuite"
    write_project(root)
    monkeypatch.chdir(root)
    monkeypatch.delenv("EVACLIB_OUTPUT")
    return root


def published(root):
    return {name: content for name, content in files(root).items() if "output/" not in name}


@pytest.mark.slow
def test_a_quick_run_is_labelled_and_changes_nothing_published(project, monkeypatch, capfd):
    plan = "a 'plan'.txt" if os.name == "nt" else 'a "plan".txt'  # Windows forbids the latter
    (project / "mine").mkdir()
    (project / "mine" / plan).write_text("my own plan", "utf-8")
    (project / "mine" / "random.py").write_text("raise SystemExit", "utf-8")
    monkeypatch.chdir(project / "mine")
    before = published(project)
    changes = ["-p", "replicates", "2", "-p", "plan", plan, "-p", "size", "3,4"]
    assert main(["run", "toy", "--quick", "--workers", "1", *changes]) == 0
    out, err = capfd.readouterr()
    assert "01-toy (quick size; changed parameters: replicates = 2" in out
    assert re.search("reproduced +More people take longer", out)
    assert "grid: 0 runs reused, 4 computed" in err
    assert published(project) == before
    executed = (project / "output/notebooks/01-toy.ipynb").read_text("utf-8")
    assert f"my own plan (3, 4) {json.dumps(sys.executable)[1:-1]}" in executed
    assert "Not the published study (quick size" in executed

    notebook = project / "notebooks/01-toy.ipynb"
    replayed = run_cells(notebook, only=["parameters", "setup"], source=project / "output")
    assert dict(replayed["runs"].sizes) == {"count": 2, "replicate": 2}
    assert replayed["study"].quick
    assert "run" not in replayed
    with pytest.raises(ValueError, match=r"24 of 24 runs are not stored.*`--from .*output`"):
        run_cells(notebook)


@pytest.mark.slow
def test_publishing_replaces_the_study_by_exactly_what_it_asks_for(project, capfd):
    ev.Study("01-toy").sweep("grid", toy_model.build, over={"count": [2, 9]})
    (project / "data/results/01-toy").mkdir()
    (project / "data/results/01-toy/obsolete.nc").write_text("", "utf-8")
    assert main(["run", "1", "--publish"]) == 0
    assert "grid: 1 run reused, 23 computed" in capfd.readouterr().err
    after = published(project)
    results = {
        f"data/results/01-toy/{n}" for n in ("grid.nc", "watch.nc", "total.nc", "claims.json")
    }
    assert after.keys() == {*results, "figures/01-toy/plot.csv", "notebooks/01-toy.ipynb"}
    assert b"other_runs" not in after["data/results/01-toy/grid.nc"]
    text = after["notebooks/01-toy.ipynb"].decode()
    assert "grid: 24 runs reused, 0 computed" in text
    assert not re.search("papermill|injected|études|full-size", text)
    assert main(["verify"]) == main(["list"]) == 0
    assert "own claims: 1 of 1 reproduced" in capfd.readouterr().out

    shutil.rmtree(project / "output")
    again = ev.Study("01-toy").sweep("grid", toy_model.build, over={"count": [2, 3]}, replicates=8)
    assert (again.attrs["reused"], again.attrs["computed"]) == (8, 8)
    assert main(["run", "--fresh", "--out", "output/other"]) == 0
    said = capfd.readouterr().err.replace("\r\n", "\n")  # as Windows ends a kernel's lines
    assert "grid: 0 runs reused, 24 computed\n  watch: computed" in said
    assert published(project) == after
    fresh = files(project / "output/other/results/01-toy")
    assert fresh["grid.nc"] == after["data/results/01-toy/grid.nc"]


@pytest.mark.slow
def test_reproduce_recomputes_and_fails_on_one_wrong_bit(project, monkeypatch, capfd):
    from toy_project import empty_page

    from evaclib.project import compiling, explore
    from evaclib.view.explorer import tabs

    monkeypatch.setattr(
        compiling, "in_the_background", contextlib.nullcontext
    )  # nothing to compile
    monkeypatch.setattr(tabs, "tab_names", lambda notebook: ["Toy"])  # it has no sliders
    monkeypatch.setattr(explore, "whole_page", empty_page)
    assert main(["run", "--publish"]) == main(["reproduce", "--seconds", "60"]) == 0
    out = capfd.readouterr().out
    assert "25 of 25 runs recomputed, all match; 1 derived result recomputed too" in out
    assert "1 of 1 reproduced" in out
    for page in ("report.html", "explorer.html"):
        assert re.search("25 of (the )?25", (project / "output" / page).read_text("utf-8"))

    with h5py.File(project / "data/results/01-toy/grid.nc", "r+") as file:
        file["evacuation_time"][1, 3] = np.nextafter(file["evacuation_time"][1, 3], 0)
    with h5py.File(project / "data/results/01-toy/watch.nc", "r+") as file:
        file["x"][1, 0] = np.nextafter(file["x"][1, 0], 0)
    with h5py.File(project / "data/results/01-toy/total.nc", "r+") as file:
        file["people"][...] += 1
    claims = project / "data/results/01-toy/claims.json"
    claims.write_bytes(claims.read_bytes().replace(b'"value": 2.0', b'"value": 2.1'))
    assert main(["reproduce", "--seconds", "60"]) == 1
    out = capfd.readouterr().out
    assert "grid at count=4, replicate=3: evacuation_time is" in out
    assert "watch x is" in out
    assert "total people is 97, recomputed 96" in out
    assert "the verdicts differ" in out


@pytest.mark.setups
def test_a_console_that_lacks_a_character_is_no_obstacle():
    command = [sys.executable, "-m", "evaclib.cli", "list", "1"]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONIOENCODING": "gbk"}, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"densit" in done.stdout


@pytest.mark.slow
def test_an_error_in_a_notebook_is_one_message(project, capfd):
    assert main(["run", "-p", "speed", "-1"]) == 1
    err = capfd.readouterr().err
    assert "01-toy: at count=2: speed must be a finite number above 0, not -1.0" in err
    assert "Traceback" not in err


@pytest.mark.parametrize("arguments", ["--debug run 9", "run 9 --debug"])
def test_debug_shows_the_traceback(project, capsys, arguments):
    assert main(arguments.split()) == 1
    assert "Traceback" in capsys.readouterr().err


@pytest.mark.setups
def test_a_kernel_has_the_commands_evaclib(project):
    """The working folder holds a copy, which `PYTHONPATH` puts before the installed one."""
    shutil.copytree(Path(ev.__file__).parent, project / "evaclib")
    code = "import evaclib, pathlib; pathlib.Path('found').write_bytes(evaclib.__file__.encode())"
    cell = nbformat.v4.new_code_cell(code)
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), project / "notebooks/02-where.ipynb")
    command = [sys.executable, "-P", "-m", "evaclib.cli", "run", "where"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(project)}, check=True)
    assert (project / "evaclib/__init__.py").samefile((project / "found").read_text("utf-8"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run 9", "'9' is not a study; give the number or name of one of: 01-toy"),
        ("run -p replicats 3", "Did you mean replicates?"),
        ("run -p QUICK 3", "not a parameter"),
        ("run -p replicates 2.5", "must be a whole number"),
        ("run -p speed nan", "must be a finite number"),
        ("run -p counts 1,two", "must be a list"),
        ("run -p speed 1 -p speed 2", "more than once"),
        ("run --publish --quick", "only a full-size run"),
        ("run --publish -p speed 2", "only a full-size run"),
        ("run --out .", "would overwrite"),
        ("run --out data/results", "would overwrite"),
        ("verify", "no stored results"),
        ("verify missing.nc", "does not exist"),
        ("init .", "already holds notebooks, data"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(project, capsys, arguments, message):
    before = files(project)
    assert main(arguments.split()) == 1
    assert message in capsys.readouterr().err
    assert files(project) == before


@pytest.mark.parametrize(
    ("default", "text", "expected"),
    [
        (0.5, "1e-3", 0.001),
        (0.5, "2", 2.0),
        (True, "False", False),
        ("a", "007", "007"),
        ([1.0], "3", [3.0]),
        ([1], "[2, 3.5]", [2, 3.5]),
        ([1], "2, 3", [2, 3]),
        (["a"], "left, 2", ["left", "2"]),
        (["a"], "1,2", ["1", "2"]),
        ([(1, 2)], "[(3, 4)]", [(3, 4)]),
        (None, "12", 12),
        (None, "__import__('os')", "__import__('os')"),
        ({"a": 1}, "{'b': 2}", {"b": 2}),
    ],
)
def test_a_parameter_takes_the_type_of_its_default(default, text, expected):
    assert repr(convert("name", text, default)) == repr(expected)


def test_list_shows_parameters_and_their_comments(project, capsys):
    assert main(["list", "01-toy"]) == 0
    out = capsys.readouterr().out
    assert "A toy study" in out
    assert "people, where a = b is no obstacle" in out
    assert "replicates = 8  (quick: 3)\n      runs at each point" in out


def test_the_shipped_notebooks_have_readable_parameters_and_name_themselves():
    overview, *studies = sorted((Path(__file__).parents[2] / "notebooks").glob("[0-9]*.ipynb"))
    assert overview.stem == "00-overview" and len(studies) >= 10
    for notebook in studies:
        assert read_parameters(notebook).quick
        assert f'Study(\\"{notebook.stem}\\"' in notebook.read_text("utf-8")


def test_a_derived_result_follows_its_inputs_and_their_revisions(project, monkeypatch):
    calls = []

    def compute():
        calls.append(1)
        return ev.simulate(toy_model.build()).assign_attrs(flag=True)

    def stored(speed):
        ev.Study("01-toy").stored("fit", compute, inputs={"model": toy_model.Toy(speed=speed)})
        return len(calls)

    assert [stored(1), stored(1), stored(2), stored(1), stored(2)] == [1, 1, 2, 2, 2]
    monkeypatch.setattr(toy_model.Toy, "revision", 2)
    assert stored(2) == 3


def test_a_stored_run_equals_the_simulated_one(project):
    direct = ev.simulate(toy_model.build(), seed=3, record_every=1)
    for _ in range(2):
        stored = ev.Study("01-toy").simulate("one", toy_model.build(), seed=3, record_every=1)
        toy_model.assert_same_runs(stored, direct)
        assert stored.attrs == direct.attrs


def test_text_in_tables_stays_text(project, monkeypatch):
    shown = []
    monkeypatch.setattr(ev.Study, "_display", lambda _, bundle: shown.append(bundle))
    study = ev.Study("01-toy")
    study.provenance([("<script>", 0.3, "ours", "a & b")])
    assert "&lt;script&gt;" in shown[0]["text/html"]
    assert "<script> | 0.3 | our reconstruction | a & b" in shown[0]["text/plain"]
    with pytest.raises(ValueError, match="must be one of 'published'"):
        study.provenance([("radius", 0.3, "guessed", "")])
    with pytest.raises(ValueError, match="name of a stored result"):
        study.simulate("../outside", toy_model.build())
