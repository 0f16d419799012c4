import itertools
import json
import re
import threading
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from types import SimpleNamespace
from typing import ClassVar

import numpy as np
import pytest
import toy_model
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from toy_model import Ragged, Toy, assert_same_runs, build

import evaclib as ev
from evaclib.analysis.measures.base import Measure, variable
from evaclib.core.values import Storable

OVER = {"count": [2, 5], "speed": [0.5, 1, 2]}


def counts(runs):
    return runs.attrs["reused"], runs.attrs["computed"]


def test_every_run_can_be_replayed_from_the_file_alone(tmp_path):
    ev.sweep(build, OVER, replicates=3, store=tmp_path / "runs.nc", units={"speed": "m/s"})
    runs = xr.load_dataset(tmp_path / "runs.nc", engine="h5netcdf")
    assert dict(runs.evacuation_time.sizes) == {"count": 2, "speed": 3, "replicate": 3}
    assert runs.speed.units == "m/s"
    assert runs.attrs["evaclib_format"] == 1
    assert json.loads(runs.attrs["parameters"])["over"] == OVER
    assert "numba" in json.loads(runs.attrs["versions"])
    for count, speed, replicate in np.ndindex(2, 3, 3):
        stored = runs.isel(count=count, speed=speed, replicate=replicate)
        scenario = ev.Scenario.from_json(stored.scenario.item())
        assert scenario == build(OVER["count"][count], OVER["speed"][speed])
        replay = ev.simulate(scenario, seed=int(stored["seed"]))
        assert replay.evacuation_time.item() == stored.evacuation_time.item()


def test_seeds_depend_on_the_sweep_seed_and_the_replicate_only():
    small = ev.sweep(build, {"count": [5]}, replicates=2, seed=7)["seed"].values
    large = ev.sweep(build, {"count": [2, 5]}, replicates=4, seed=7)["seed"].values
    other = ev.sweep(build, {"count": [5]}, replicates=4, seed=8)["seed"].values
    assert (large[:, :2] == small).all()
    assert len({*large[0], *other[0]}) == 8


def test_workers_and_executors_give_the_same_bits():
    options = {"replicates": 4, "measures": [Ragged()]}
    one = ev.sweep(build, OVER, workers=1, **options)
    assert_same_runs(one, ev.sweep(build, OVER, workers=3, **options))
    with ThreadPoolExecutor(2) as pool:
        assert_same_runs(one, ev.sweep(build, OVER, executor=pool, **options))


def test_only_new_runs_are_computed_and_none_is_lost(tmp_path):
    def sweep(values, replicates, **options):
        store = tmp_path / "runs.nc"
        return counts(
            ev.sweep(build, {"count": values}, replicates=replicates, store=store, **options)
        )

    assert sweep([2, 3], 2) == (0, 4)
    assert sweep([3, 4], 3) == (2, 4)
    assert sweep([3], 1, measures=[ev.measures.ExitTimes()]) == (0, 1)
    assert sweep([3], 1, seed=1) == (0, 1)
    assert sweep([4, 3, 2], 2) == (6, 0)
    assert sweep([3], 1, measures=[ev.measures.ExitTimes()]) == (1, 0)


def test_a_complete_store_is_not_written_again(tmp_path):
    store = tmp_path / "runs.nc"
    first = ev.sweep(build, OVER, store=store)
    before = store.stat()
    assert_same_runs(first, ev.sweep(build, OVER, store=store))
    assert (store.stat().st_ino, store.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)


@pytest.mark.slow
@settings(max_examples=4)
@given(
    st.lists(
        st.lists(st.integers(1, 7), min_size=1, max_size=3, unique=True), min_size=3, max_size=3
    )
)
def test_a_sweep_does_not_depend_on_what_was_stored_before(tmp_path_factory, grids):
    store = tmp_path_factory.mktemp("store") / "runs.nc"
    options = {"replicates": 2, "measures": [Ragged(), ev.measures.ExitTimes()]}
    for values in grids:
        reused = ev.sweep(build, {"count": values}, store=store, **options)
        assert_same_runs(reused, ev.sweep(build, {"count": values}, **options))


def test_arrays_of_different_lengths_are_padded_and_aligned():
    runs = ev.sweep(build, {"count": [2, 6]}, measures=[ev.measures.ExitTimes(), Ragged()])
    for count in (2, 6):
        point = runs.sel(count=count, replicate=0)
        times = np.sort(ev.simulate(build(count), seed=int(point["seed"])).exit_time.values)
        np.testing.assert_array_equal(point.exit_times, [*times, *[np.nan] * (6 - count)])
        expected = [(times.astype(int) == second).sum() for second in runs.second.values]
        np.testing.assert_array_equal(point.leavers.fillna(0), expected)


def test_strings_and_booleans_can_be_swept(tmp_path):
    def labelled(kind, many):
        return build(count=9 if many else 1, speed={"lent é": 1, "fast": 2}[kind])

    over = {"kind": np.array(["lent é", "fast"]), "many": [False, True]}
    first = ev.sweep(labelled, over, store=tmp_path / "runs.nc")
    again = ev.sweep(labelled, over, store=tmp_path / "runs.nc")
    assert_same_runs(first, again)
    assert counts(again) == (4, 0)
    on_disk = xr.load_dataset(tmp_path / "runs.nc", engine="h5netcdf")
    assert on_disk.people.sel(kind="lent é", many=True).item() == 9


def test_one_point_needs_no_swept_name(tmp_path):
    for expected in ((0, 2), (2, 0)):
        runs = ev.sweep(build, {}, replicates=2, store=tmp_path / "runs.nc")
        assert (runs.evacuation_time.dims, counts(runs)) == (("replicate",), expected)


def test_a_result_gives_way_to_a_swept_name(tmp_path):
    for _ in range(2):
        runs = ev.sweep(lambda people: build(people + 1), {"people": [1, 2]}, store=tmp_path / "a")
        assert runs.actual_people.values.ravel().tolist() == [2, 3]


@pytest.mark.parametrize("name", ["value", "low", "end_time"])
def test_a_swept_name_that_statistics_use_is_warned_of_before_any_run(name):
    def built(**point):
        assert f"the name {name!r}" in str(caught[0].message)
        return build()

    with pytest.warns(UserWarning, match="choose another name") as caught:
        assert ev.sweep(built, {name: [1, 2]}).sizes[name] == 2


def test_a_new_revision_is_computed_again(tmp_path, monkeypatch):
    ev.sweep(build, OVER, store=tmp_path / "runs.nc")
    monkeypatch.setattr(Toy, "revision", 2)
    runs = ev.sweep(build, OVER, store=tmp_path / "runs.nc")
    assert counts(runs) == (0, 6)
    assert (runs.revision == 2).all()


def test_a_field_added_with_a_default_keeps_stored_runs(tmp_path, monkeypatch):
    ev.sweep(build, OVER, store=tmp_path / "runs.nc")
    monkeypatch.setattr(Storable, "_types", dict(Storable._types))

    @dataclass(frozen=True, kw_only=True)
    class Toy(toy_model.Toy):
        novelty: float = 0.0

    monkeypatch.setattr(toy_model, "Toy", Toy)
    runs = ev.sweep(build, OVER, store=tmp_path / "runs.nc")
    assert "novelty" in runs.scenario.values[0, 0]
    assert counts(runs) == (6, 0)


def test_an_edited_measure_is_computed_again(tmp_path):
    def result(measure):
        return ev.sweep(build, {}, measures=[measure], store=tmp_path / "runs.nc").answer.item()

    @dataclass(frozen=True)
    class Mine(Measure):
        def __call__(self, run):
            return xr.Dataset({"answer": variable("", 1, "1", "answer")})

    assert result(Mine()) == 1

    @dataclass(frozen=True)
    class Mine(Measure):
        def __call__(self, run):
            return xr.Dataset({"answer": variable("", 2, "1", "answer")})

    assert result(Mine()) == 2


def test_a_failing_run_is_named_and_the_others_are_kept(tmp_path):
    @dataclass(frozen=True)
    class Fussy(Measure):
        refuses: ClassVar[int] = 4

        def __call__(self, run):
            if run.people == self.refuses:
                raise ValueError("too many")
            return xr.Dataset()

    options = {"measures": [Fussy()], "store": tmp_path / "runs.nc", "workers": 1}
    with pytest.raises(ValueError, match="at count=4, replicate=0: too many"):
        ev.sweep(build, {"count": [2, 3, 4]}, **options)
    assert counts(ev.sweep(build, {"count": [2, 3]}, **options)) == (2, 0)


@pytest.mark.parametrize("accident", [KeyboardInterrupt, ZeroDivisionError])
def test_runs_that_finished_but_wait_in_the_queue_are_kept(accident, tmp_path):
    class AtOnce(Executor):
        def submit(self, function, *arguments):
            future = Future()
            future.set_result(function(*arguments))
            return future

    def progress(done, total):
        raise accident

    options = {"replicates": 5, "store": tmp_path / "runs.nc"}
    with pytest.raises(accident):
        ev.sweep(build, {}, executor=AtOnce(), progress=progress, **options)
    assert ev.sweep(build, {}, **options).reused == 5


def test_progress_counts_up_and_cancel_stops():
    cancel, seen = threading.Event(), []

    def progress(done, total):
        seen.append((done, total))
        if done == 5:
            cancel.set()

    with pytest.raises(CancelledError):
        ev.sweep(build, OVER, replicates=5, progress=progress, cancel=cancel)
    assert seen == sorted(seen)
    assert seen[-1] == (5, 30)


@pytest.mark.slow
def test_the_bar_estimates_the_time_left(capsys):
    ev.sweep(lambda: build(pause=0.02), {}, replicates=8, workers=1)
    assert re.search(r"[1-8]/8 \[\d\d:\d\d<\d\d:\d\d", capsys.readouterr().err)


@pytest.mark.slow
def test_in_jupyter_the_bar_is_a_line_of_text_that_is_emptied(monkeypatch):
    shown = []

    def display(line, **_):
        shown.append(line)
        return SimpleNamespace(update=display)

    monkeypatch.setattr("IPython.get_ipython", lambda: SimpleNamespace(kernel=object()))
    monkeypatch.setattr("IPython.display.display", display)
    ev.sweep(lambda: build(pause=0.02), {}, replicates=8, workers=1)
    assert re.search(r"[1-8]/8", shown[0]["text/plain"])
    assert shown[-1] == {}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"over": [1]}, "over must map"),
        ({"over": {"count": 3}}, r"over\['count'\] must be a list"),
        ({"over": {"count": "abc"}}, "must be a list"),
        ({"over": {"count": []}}, "one or more"),
        ({"over": {"count": [1, "a"]}}, "all of one kind"),
        ({"over": {"count": [float("nan")]}}, "not NaN"),
        ({"over": {"count": [1, 1.0]}}, "repeat"),
        ({"over": {"seed": [1]}}, "the name 'seed'"),
        ({"over": {"stored_layout": [1]}}, "result files use"),
        ({"over": {"count": np.arange(6_000_000)}}, r"6,000,000 runs.*over\['count'\] fewer"),
        ({"over": {"count": itertools.repeat(1)}}, "fewer values"),
        ({"over": {"cuont": [1]}}, "cuont"),
        ({"over": {"speed": [1, -1]}}, "at speed=-1: speed must be"),
        ({"build": lambda **_: None}, "must return a Scenario"),
        ({"replicates": 0}, "replicates must be"),
        ({"replicates": 10**9}, "GB"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"executor": "dask"}, "executor must be"),
        ({"executor": ThreadPoolExecutor(), "workers": 2}, "not both"),
        ({"measures": [Ragged]}, "measures must be"),
        ({"units": {"width": "m"}}, "units must map"),
        ({"store": 3}, "store must be"),
        ({"store": "."}, "is a folder"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        ev.sweep(**{"build": build, "over": OVER, **arguments})
