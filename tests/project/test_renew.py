"""The digests of the source are renewed only once the stored runs have verified."""

import dataclasses

import pytest

import evaclib as ev
from evaclib import cli
from evaclib.core import sources
from evaclib.project import renew

pytestmark = pytest.mark.slow
EQUATIONS = "models/floor_field/equations.py"


@pytest.fixture
def store(tmp_path, monkeypatch):
    """The one published file of a project, stored before the floor field's source was changed."""
    door = ev.Door(wall="right", center=2, width=0.8)
    room = ev.Room.rectangle(width=4, height=4, doors=[door])
    scenario = ev.Scenario(model=ev.FloorField(), room=room, crowd=ev.Crowd.random(20))
    store = tmp_path / "data" / "results" / "01-study" / "runs.nc"
    ev.sweep(lambda: scenario, {}, replicates=3, store=store)
    (tmp_path / "notebooks").mkdir()
    monkeypatch.chdir(tmp_path)
    older = sources.present_digests() | {EQUATIONS: "older"}
    (tmp_path / "digests").write_text(
        "\n".join(f"{older[f]} - {f}" for f in older), encoding="utf-8"
    )
    monkeypatch.setattr(sources, "SHIPPED", tmp_path / "digests")
    sources.shipped_digests.cache_clear()
    assert sources.edited_models() == ["FloorField"]
    yield store
    sources.shipped_digests.cache_clear()


@pytest.fixture
def other_runs(store, monkeypatch):
    start = ev.FloorField.start
    monkeypatch.setattr(
        ev.FloorField, "start", lambda self, *a: start(dataclasses.replace(self, friction=0), *a)
    )


def test_edited_equations_are_not_published_and_do_not_verify(store, capsys):
    assert cli.main(["run", "--publish"]) == cli.main(["verify"]) == 1
    printed = capsys.readouterr()
    assert "FloorField has been edited" in printed.err
    assert f"equations edited in {EQUATIONS}" in printed.out


def test_tidier_code_is_renewed(store):
    assert (renew.main([]), sources.edited_models()) == (0, [])


def test_code_that_gives_other_runs_is_not_renewed(other_runs, capsys):
    assert (renew.main([]), sources.edited_models()) == (1, ["FloorField"])
    assert "recomputed" in capsys.readouterr().err


def test_a_correction_with_a_new_revision_is_renewed(other_runs, monkeypatch):
    monkeypatch.setattr(ev.FloorField, "revision", ev.FloorField.revision + 1)
    assert (renew.main([]), sources.edited_models()) == (0, [])


def test_nothing_is_renewed_without_stored_runs(store):
    store.unlink()
    assert (renew.main([]), sources.edited_models()) == (1, ["FloorField"])
