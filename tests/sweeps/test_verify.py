"""`evaclib verify` draws its sample as asked, and fails when it should."""

from dataclasses import dataclass
from random import Random
from types import SimpleNamespace

import h5py
import pytest
import toy_model
import xarray as xr

import evaclib as ev
from evaclib.analysis.measures.base import Measure, variable
from evaclib.cli import main
from evaclib.sweeps.recheck import sample_of


def test_a_sample_is_drawn_as_asked():
    runs = {index: SimpleNamespace(effort=100 - index) for index in range(100)}

    def drawn(seed=0, **options):
        return list(sample_of(runs, Random(seed), **options))

    assert drawn(1) == drawn(1) != drawn(2)
    assert sorted(drawn()) == sorted(drawn(seconds=1e6)) == [*range(100)]
    assert sorted(drawn(cheap=3)) == [*range(90, 100)]
    assert sorted(drawn(cheap=20)) == [*range(80, 100)]
    assert drawn(seconds=-1) == [99]


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setenv("EVACLIB_OUTPUT", str(tmp_path))
    return ev.Study("toy")


@pytest.fixture
def results(study, tmp_path):
    measures = [ev.measures.ExitTimes()]
    study.sweep("grid", toy_model.build, {"count": [2, 3]}, replicates=2, measures=measures)
    study.simulate("watch", toy_model.build(), seed=1, record_every=0.5)
    study.stored("fit", lambda: xr.Dataset({"a": 1}), inputs={"model": toy_model.Toy()})
    return tmp_path / "results" / "toy"


def test_a_changed_value_fails(results, capsys):
    assert main(["verify", str(results), "--sample", "4"]) == 0
    assert "5 runs recomputed; 0 of 3 files failed" in capsys.readouterr().out
    with h5py.File(results / "grid.nc", "r+") as file:
        file["evacuation_time"][1, 0] *= 1 + 1e-15
        file["exit_times"][0, 1, 0] += 1e-6
    with h5py.File(results / "watch.nc", "r+") as file:
        file["x"][0, 0] += 1e-12
    assert main(["verify", str(results), "--sample", "4", "--cheap"]) == 1
    out = capsys.readouterr().out
    assert "at count=3, replicate=0: evacuation_time is" in out
    assert "at count=2, replicate=1: exit_times is" in out
    assert "2 of 3 files failed" in out


def test_a_changed_model_fails_with_or_without_a_new_revision(results, monkeypatch, capsys):
    start = toy_model.Toy.start
    monkeypatch.setattr(
        toy_model.Toy, "start", lambda _, *rest: start(toy_model.Toy(speed=1.01), *rest)
    )
    assert main(["verify", str(results), "--sample", "1"]) == 1
    assert "2 of 3 files failed" in capsys.readouterr().out
    monkeypatch.setattr(toy_model.Toy, "start", start)
    monkeypatch.setattr(toy_model.Toy, "revision", 2)
    assert main(["verify", str(results), "--sample", "1"]) == 1
    assert capsys.readouterr().out.count("stored with revision 1 of Toy, which is now at 2") == 3


def test_what_cannot_be_recomputed_is_said(study, tmp_path, capsys):
    @dataclass(frozen=True)
    class Mine(Measure):
        def __call__(self, run):
            return xr.Dataset({"answer": variable("", 1, "1", "answer")})

    study.sweep("grid", toy_model.build, {"count": [2]}, measures=[Mine()])
    assert main(["verify", str(tmp_path)]) == 0
    assert (
        "1 of 1 recomputed; not checked, as defined outside the library: Mine"
        in capsys.readouterr().out
    )
    (tmp_path / "broken.nc").write_bytes(b"\x89HDF")
    assert main(["verify", str(tmp_path)]) == 1
