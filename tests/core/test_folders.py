"""Which project a command works on."""

import shutil

import pytest
from toy_project import write_project

from evaclib.core.cells import run_cells
from evaclib.core.folders import Project


@pytest.mark.parametrize("deleted", ["data/results", "data"])
def test_a_project_without_its_results_is_still_the_users(deleted, tmp_path, monkeypatch):
    write_project(tmp_path)
    shutil.rmtree(tmp_path / deleted)
    monkeypatch.chdir(tmp_path / "notebooks")
    (notebook,) = Project.find().notebooks()
    assert notebook.samefile("01-toy.ipynb")
    with pytest.raises(ValueError, match=r"not stored.*evaclib run 01-toy"):
        run_cells(notebook)


def test_other_peoples_numbered_notebooks_are_no_project(tmp_path, monkeypatch):
    (tmp_path / "notebooks").mkdir()
    (tmp_path / "notebooks" / "01-clean-data.ipynb").write_text("{}", encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    assert not Project.find().root.samefile(tmp_path)
