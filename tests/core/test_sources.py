"""Which changes to the package's files count as an edit of which model."""

import re
import runpy
import subprocess
import sys
from types import SimpleNamespace

import pytest
from package_copy import append, copy_package, reworded

import evaclib as ev
from evaclib.core import sources

ALL = [*sources.MODELS]


@pytest.fixture
def package(tmp_path):
    return copy_package(tmp_path)


def start(package):
    """Return `sources` as a Python that starts now would have it."""
    module = runpy.run_path(str(package / "core" / "sources.py"))
    module["edit_of"].__globals__["_parsed"] = sources._parsed  # its cache saves time
    return SimpleNamespace(**module)


def test_the_shipped_digests_are_those_of_the_source():
    advice = "a model's source has changed: run `python -m evaclib.project.renew`"
    assert sources.shipped_digests() == sources.present_digests(), advice


def test_every_file_of_a_model_and_every_compiled_function_is_counted():
    files = {
        path.relative_to(sources.PACKAGE).as_posix(): path for path in sources.PACKAGE.rglob("*.py")
    }
    compiled = re.compile(rb"^@(kernel|inline|subroutine|intrinsic)", re.MULTILINE)
    needed = {f for f in files if f.startswith("models/") or compiled.search(files[f].read_bytes())}
    needed = {file for file in needed if not file.startswith("analysis/")}  # those are measures
    assert needed - sources.present_digests().keys() == set()


@pytest.mark.parametrize(
    ("file", "models"),
    [
        ("models/social_force/equations.py", ["SocialForce", "Trace"]),
        ("models/multi_grid/equations.py", ["MultiGrid"]),
        ("models/floor_field/equations.py", ["FloorField"]),
        ("models/trace/equations.py", ["Trace"]),
        ("models/lattice/cells.py", ["MultiGrid", "FloorField"]),
        ("models/floor.py", ["CustomModel"]),
        ("core/numerics.py", ALL),
        ("scene/room.py", ALL),
        ("view/figures.py", []),
    ],
)
def test_an_edit_belongs_to_the_models_that_reach_the_file(package, file, models):
    append(package / file, "EDITED = 1")
    assert start(package).edited_models() == models


def test_a_file_that_the_reader_adds_is_part_of_the_edit(package):
    append(package / "models/floor_field/equations.py", "from evaclib.core.mine import RULE")
    found = []
    for rule in (1, 2):
        (package / "core/mine.py").write_text(f"RULE = {rule}", encoding="utf-8")
        found.append(start(package).edit_of(ev.FloorField))
    assert found[0].digest != found[1].digest


@pytest.mark.parametrize("other", ["1", "1.0", "True", "'1'", "-1", "None", "[]", "()", "0", "''"])
def test_values_that_python_finds_equal_or_empty_are_told_apart(other):
    digests = {sources._parsed(f"f(x={each})".encode()).digest for each in (other, "False", "0.0")}
    assert len(digests) == 3


def test_an_edit_while_python_runs_asks_for_a_restart_and_a_comment_does_not(package):
    running, file = start(package), package / "models/floor_field/equations.py"
    file.write_bytes(reworded(before := file.read_bytes()))
    assert running.edit_of(ev.FloorField) is None
    for change in ("EDITED = 1", "def ("):
        append(file, change)
        with pytest.raises(ValueError, match=r"floor_field/equations.py has been edited.*Restart"):
            running.edit_of(ev.FloorField)
    assert running.edit_of(ev.MultiGrid) is None
    file.write_bytes(before)
    assert running.edit_of(ev.FloorField) is None


def test_an_edit_that_was_imported_and_then_undone_asks_for_a_restart(package):
    running, file = start(package), package / "models/floor_field/equations.py"
    before = file.read_bytes()
    append(file, "EDITED = 1")
    running.note_import()
    file.write_bytes(before)
    with pytest.raises(ValueError, match="Restart"):
        running.edit_of(ev.FloorField)


@pytest.mark.slow
def test_deciding_needs_no_compiler():
    code = (
        "import sys, evaclib.core.sources as s; s.edited_models(); sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
