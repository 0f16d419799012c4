"""Notebook 11: its reader of digitised curves, and its ranking of rule sets."""

import csv
import itertools
import re
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import evaclib as ev

ROOT = Path(__file__).parents[2]
CELLS = {
    cell.id: cell for cell in nbformat.read(ROOT / "notebooks/11-question-a-paper.ipynb", 4).cells
}


@pytest.fixture
def notebook():
    names = {"csv": csv, "itertools": itertools, "re": re, "np": np, "pd": pd}
    names |= {"chi2": stats.chi2, "norm": stats.norm, "t": stats.t}
    for cell in ("q11-parameters", "q11-reader", "q11-rank"):
        exec(CELLS[cell].source, names)
    return names


def read(notebook, folder, text, encoding="utf-8"):
    (folder / "curve.csv").write_bytes(text.encode(encoding))
    return notebook["read_curve"](folder / "curve.csv").to_dict()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0.04987, 91.5\n1.00213, 48\n",
        "x,Curve1\r\n1,48\r\n0.05,91.5\r\n\r\n",
        "Figure 1\n\nDichte (1/m²);Zeit\n0,05; 91,5\n1;48\n;\n",
        '"0,05","91,5"\n"1","48"',
        "# from Fig. 1, 2017\n5e-2\t9.15E+01\n1\t48\n",
        "  .05   91.5\n  1.0   48\n",
    ],
)
def test_a_digitisers_file_is_read(notebook, tmp_path, text, encoding):
    assert read(notebook, tmp_path, text, encoding) == {0.05: 91.5, 1.0: 48}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\nNaN,91.5\n1,48", "Line 2 .* two numbers"),
        ("#N/A,91.5\n1,48", "Line 1 .* two numbers"),
        ("0,05,91,5", "two numbers"),
        ("91.5,0.05", "order of the columns"),
        ("0.05,1.5", "units"),
        ("0.201,90\n0.199,60", "Line 2 .* repeats a density"),
        ("0.05,140", "above the deadline"),
        ("x,y", "no line"),
    ],
)
def test_a_doubtful_file_is_refused(notebook, tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(notebook, tmp_path, text)


def runs_of(times, limit=np.inf):
    times = xr.DataArray(times, dims=("rule_set", "density", "replicate"))
    times = times.assign_coords(density=range(times.sizes["density"]))
    ended = {"evacuation_time": times.where(times < limit), "end_time": times.clip(max=limit)}
    return xr.Dataset(ended | {"completed": times < limit})


def ranked(notebook, runs, times, capped=True, error=1e-9):
    sets = [{"rule": number} for number in range(runs.sizes["rule_set"])]
    return notebook["rank"](sets, runs, pd.Series(times).rename_axis("density"), 20, capped, error)


def test_the_true_rules_are_rejected_one_time_in_a_hundred(notebook):
    rng = np.random.default_rng(0)
    # Each row's runs are moved by the chance error of another curve of 20 runs.
    times = rng.normal(50, 10, (20_000, 3, 6)) - rng.normal(0, 10 / 20**0.5, (20_000, 3, 1))
    assert ranked(notebook, runs_of(times), [50, 50, 50]).fits.mean() == pytest.approx(
        0.99, abs=0.003
    )


def test_a_cut_off_time_can_be_too_slow_but_never_too_fast(notebook):
    runs = runs_of([[[38.0, 40, 42]], [[90, 200, 300]]], limit=100)
    assert ranked(notebook, runs, [500], capped=False).fits.to_dict() == {0: False, 1: True}
    assert ranked(notebook, runs, [40], capped=False).fits.to_dict() == {0: True, 1: False}
    assert "cut off" in notebook["conclusion"](ranked(notebook, runs, [500], capped=False))
    assert "None of the 2" in notebook["conclusion"](ranked(notebook, runs, [500]))


def test_a_rule_is_decided_only_if_one_of_its_levels_fits(notebook):
    table = pd.DataFrame({"a": [0, 0, 1], "b": [0, 1, 1], "c": [0, 1, 2], "misfit": 0, "bounds": 0})
    words = notebook["conclusion"](table.assign(fits=[True, True, False]))
    assert "decides `a`: only 0" in words and "cannot decide `b`" in words
    assert "`c`, it only rules out 2" in words


@pytest.mark.slow
def test_the_example_is_the_simulation_that_it_says_it_is(notebook):
    points = notebook["read_curve"](ROOT / "data" / "curves" / "example.csv")
    scenario = ev.Scenario(
        model=ev.SocialForce.ma2017(visibility=2.0, **notebook["SETS"][18]),
        room=ev.Room.rectangle(
            width=15, height=15, doors=[ev.Door(wall="right", center=7.5, width=5)]
        ),
        crowd=ev.Crowd.random(density=1.0),
        max_time=100,
    )
    runs = ev.sweep(lambda: scenario, {}, replicates=20, seed=19, workers=1, progress=False)
    assert points[1.0] == pytest.approx(runs.evacuation_time.fillna(100).values.mean(), abs=0.05)
