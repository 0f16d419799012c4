"""A time that was cut off stays known as a bound, whatever is computed from it."""

import copy
import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import evaclib as ev
from evaclib import stats
from evaclib.analysis.bounds import HIGHER, LOWER, cut_off, sides_of


def sweep_of(times, limit):
    times = np.array(times, float)
    coords = {"point": range(len(times)), "replicate": range(times.shape[1])}
    times = xr.DataArray(times, coords, attrs={"units": "s", "long_name": "time"})
    done = times <= limit
    return xr.Dataset(
        {"evacuation_time": times.where(done), "completed": done, "end_time": times.clip(max=limit)}
    )


OPERATIONS = {
    "selection": lambda t: t.sel(point=[2, 0]).transpose().isel(replicate=[1, 0]),
    "difference": lambda t: t.diff("point"),
    "per cent": lambda t: 100 * (t / t.sel(point=0, drop=True) - 1),
    "relative change": lambda t: (t.sel(point=1) - t.sel(point=0)) / t.sel(point=0).mean(),
    "negative": lambda t: -2 * t + 5,
    "inverse": lambda t: 1 / t,
    "product": lambda t: (t.sel(point=0) - 50) * (t.sel(point=1) - 50),
    "mean within": lambda t: t.where(t.point > 0).mean("point"),
    "extremes": lambda t: t.max("point") - t.min("replicate"),
    "median": lambda t: t.median("replicate"),
    "slope": lambda t: stats.slope(t, "point"),
    "joined": lambda t: xr.concat([t.sel(point=0), -t.sel(point=1)], "side"),
    "padded": lambda t: t.reindex(point=[1, 7]).fillna(0),
    "in a dataset": lambda t: xr.Dataset({"a": t, "b": t.sel(point=0, drop=True)}).mean("point").a,
    "copied": lambda t: pickle.loads(pickle.dumps(copy.deepcopy(t))).astype(float),
    "spread": lambda t: abs(t - 50) + t.std("replicate"),
    "estimate": lambda t: stats.mean(t).value.expand_dims(more=2),
}


@pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), limit=st.sampled_from([60, 90]))
def test_the_truth_lies_on_the_marked_side(operation, seed, limit):
    times = np.random.default_rng(seed).uniform(10, 100, (3, 3))
    truth, known = (operation(stats.capped(sweep_of(times, cut))) for cut in (np.inf, limit))
    sides, error = sides_of(known), truth.values - known.values
    assert (sides[error > 1e-9] & HIGHER).all()
    assert (sides[error < -1e-9] & LOWER).all()


@pytest.mark.parametrize("name", ["selection", "negative", "median", "joined", "padded", "copied"])
def test_a_bound_on_one_side_stays_one_and_the_rest_stays_exact(name):
    result = OPERATIONS[name](stats.capped(sweep_of([[10, 200], [20, 200], [30, 40]], 100)))
    assert {*sides_of(result).flat} - {HIGHER, LOWER} == {0}
    assert cut_off(result).any()


def test_a_bound_proves_that_one_side_is_slower_and_two_prove_nothing():
    times = stats.capped(sweep_of([[10, 11, 12], [90, 200, 300], [200, 200, 300]], 100))
    slower = stats.effect(times[1] - times[0])
    assert slower.low > 50 and slower.high == np.inf
    assert slower.words("s") == "at least 85.7 s"
    assert stats.effect(times[0] - times[1]).words() == "at most -85.7"
    for nothing in (stats.effect(times[2] - times[1]), stats.difference(times[2], times[1])):
        assert nothing[1:] == (-np.inf, np.inf)
    ratio = stats.bootstrap(lambda a, b: a / b, times[1], times[0])
    assert ratio.low > 5 and ratio.high == np.inf


def test_a_difference_within_the_limit_never_claims_more_than_the_truth():
    rng = np.random.default_rng(0)
    times = rng.exponential([[80], [40], [40]], (3, 400))
    slow, fast, alike = stats.capped(sweep_of(times, 100))
    found = stats.difference(slow, fast)
    assert 0 < found.low < 40 and found.high == np.inf
    assert np.isnan(stats.difference(fast, alike)[1:]).all()
    longer = stats.capped(sweep_of(times + 1000, 500))[0]  # two limits make no difference
    assert stats.difference(longer, stats.capped(sweep_of(times + 1000, 100))[0]).low == -np.inf


def test_a_table_says_at_least():
    estimates = stats.evacuation_time(sweep_of([[60, 62, 64], [52, 200, 200]], 100))
    assert stats.table(estimates)["time (s)"].tolist() == ["62 (57 to 67)", "at least 84"]
    assert stats.table(estimates.expand_dims(door=[1, 2])).shape == (2, 2)
    with pytest.raises(ValueError, match="needs estimates"):
        stats.table(estimates.value)


def test_intervals_are_possible_but_differences_are_not_clipped():
    runs = sweep_of([[30, 200], [29, 31]], 100)
    estimate = stats.evacuation_time(runs, 100).sel(point=0)
    assert (estimate.low, estimate.high) == (0, 100)
    times = stats.capped(runs)
    assert stats.mean(times[0] - times[1]).low < 0


def test_copies_are_named():
    runs = sweep_of([[30, 30, 30]], 100)
    with pytest.warns(UserWarning, match="copies"):
        stats.evacuation_time(runs)
    assert stats.time_in_words(runs) == "30 s (the same in all 3 runs)"


def test_a_sweep_warns_in_its_attributes_and_bounds_its_counts():
    room = ev.Room.rectangle(width=6, height=6, doors=[ev.Door(wall="top", center=3, width=0.8)])
    scenario = ev.Scenario(model=ev.FloorField(), room=room, crowd=ev.Crowd.random(2), max_time=3.5)
    runs = ev.sweep(lambda: scenario, {}, replicates=12, progress=False)
    assert 0 < runs.completed.sum() < 12
    assert "too low" in runs.evacuation_time.comment
    assert stats.effect(runs.evacuation_time, skip_missing=True).high == np.inf
    two = runs.isel(
        replicate=[int(runs.evacuated.argmin("replicate")), int(runs.evacuated.argmax("replicate"))]
    )
    out = stats.mean(two.evacuated)
    assert (out.low, out.high) == (0, 2)
