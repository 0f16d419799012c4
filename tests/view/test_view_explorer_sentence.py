"""The sentence under the sliders says only what the runs support."""

import json

import numpy as np
import pytest
import xarray as xr

from evaclib import stats
from evaclib.view.explorer.grid import Grid
from evaclib.view.explorer.sentence import sentences

MEANING = {"falls": "more is better", "rises": "more is worse"}


def said(times, places=(1, 2, 3), meaning=MEANING, **options):
    """The sentences of a made-up sweep, given times by (..., density, replicate)."""
    dims = ("case", "density", "replicate")[-np.ndim(times) :]
    time = xr.DataArray(times, {"density": list(places)}, dims)
    time = time.assign_attrs(long_name="evacuation time", units="s")
    runs = xr.Dataset(
        {
            "evacuation_time": time,
            "completed": time.notnull(),
            "end_time": time.fillna(300),
            "scenario": time.isel(replicate=0),
        },
        attrs={"parameters": json.dumps({"seed": 0})},
    )
    options = {"variable": "evacuation_time", "labels": {"density": "Density (1/m²)"}} | options
    return sentences(Grid(runs, x="density", second=None, success="completed", **options), meaning)


def around(*means, spread=1.0):
    noise = np.random.default_rng(0).normal(0, spread, (len(means), 20))
    return np.array(means)[:, None] + noise - noise.mean(axis=1, keepdims=True)


def test_a_falling_and_a_rising_curve():
    assert set(said(around(90, 70, 50))) == {
        "Over the whole curve, more is better: "
        "evacuation time falls from 90 s at density 1 per m² to 50 s at 3."
    }
    assert said(around(50, 70, 90), meaning={})[0].count(", evacuation time rises with") == 1


def test_a_valley_is_told_from_the_side_that_the_setting_is_on():
    before, bottom, after = said(around(90, 50, 70))
    assert before.startswith("The curve is U-shaped. From 1 to 2 per m², more is better")
    assert before.endswith("then rises to 70 s at 3.")
    assert "at its lowest: 50 s at density 2" in bottom
    assert after.startswith("The curve is U-shaped. From 2 to 3 per m², more is worse")
    assert after.endswith("after falling from 90 s at 1.")
    assert "at its highest: 90 s" in said(around(50, 90, 70))[1]


@pytest.mark.parametrize("variable", ["evacuation_time", stats.evacuation_time])
def test_noise_is_seldom_called_a_trend(variable):
    noise = np.random.default_rng(1).normal(60, 10, (300, 8, 10))
    words = said(noise, range(8), variable=variable)[:, 0]
    assert np.mean([each.startswith(("Over", "From", "The curve")) for each in words]) < 0.08


def test_a_trend_is_not_claimed_for_a_point_where_the_curve_goes_the_other_way():
    assert said(around(52, 50, 90, spread=5))[0].startswith("From 2 to 3 per m², more is worse")


def test_runs_of_one_seed_are_compared_in_pairs():
    times = around(60, 61, 62, spread=0.1) + np.linspace(-30, 30, 20)
    assert "more is worse" in said(times)[0]
    assert "no clear difference" in said(times, variable=stats.evacuation_time)[0]


def test_unfinished_runs_make_a_lower_bound():
    times = around(290, 70, 50)
    times[0, :10] = np.nan
    assert said(times)[0].endswith("from at least 295 s at density 1 per m² to 50 s at 3.")
    times[2, 0] = np.nan
    assert said(times)[0].endswith("Unfinished runs may hide another trend.")
    assert "no run ends before the time limit" in said(np.full((3, 4), np.nan))[0]


def test_curves_that_cannot_show_a_trend():
    assert "stays at 50 s" in said(np.full((3, 4), 50.0))[0]
    assert said(around(50, 70, 90)[:, :1])[0].startswith("One run a setting")
    assert said(around(50), [1])[0].startswith("Only one density is stored")
    assert "50 s for “b” to 90 s for “a”" in said(around(90, 50), ["a", "b"])[0]


def test_a_label_that_is_a_unit_follows_its_number():
    words = said(around(90, 70, 50), labels={"density": "People per m²"})[0]
    assert "at density 1 people per m² to" in words


def test_a_plural_label_is_not_made_the_subject():
    words = said(around(90, 70, 50), labels={"variable": "People killed"})[0]
    assert "the curve falls from 90 at" in words
