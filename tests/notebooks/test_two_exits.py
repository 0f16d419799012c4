"""The two-exits study: its stored results against the authors' values, and its hardest case."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scenes import moves_through_walls
from scipy.stats import ttest_ind

import evaclib as ev
from evaclib import measures

DATA = Path(__file__).parents[2] / "data"
RESULTS = DATA / "results" / "02-two-exits"


def stored(name):
    return xr.load_dataset(RESULTS / f"{name}.nc", engine="h5netcdf")


def published(name):
    return pd.read_csv(DATA / "published" / f"sticco2017-{name}.csv", comment="#")


def mean_times(name, **point):
    return stored(name).evacuation_time.sel(point, drop=True).mean("replicate", skipna=False)


def test_every_time_is_within_10_percent_of_the_authors_and_5_on_average():
    by_gap = xr.concat([mean_times("gap", desired_speed=4), mean_times("more-gaps")], "gap")
    others = published("other-crowds").set_index(["people", "gap"]).time
    series = [
        (by_gap, published("gap").set_index("gap").time, 15),
        (mean_times("speed"), published("speed").set_index(["gap", "desired_speed"]).time, 20),
        (mean_times("gap", desired_speed=8), others[225], 8),
        (mean_times("large"), others[961], 6),
    ]
    for ours, theirs, count in series:
        differences = abs(ours / theirs.to_xarray() - 1)
        assert differences.count() == count
        assert differences.max() <= 0.10
        assert differences.mean() <= 0.05


def test_the_compared_runs_use_the_unchanged_preset():
    for name in ("gap", "more-gaps", "speed", "large"):
        for text in stored(name).scenario.values.flat:
            model = ev.Scenario.from_json(text).model
            assert model == ev.SocialForce.sticco2017(desired_speed=model.desired_speed)


def test_small_clusters_are_within_015_of_the_authors():
    table = published("blocking").dropna()
    for people, runs in {225: stored("gap").sel(desired_speed=4), 961: stored("large")}.items():
        theirs = table[(table.people == people) & table.gap.isin(runs.gap.values)]
        assert len(theirs) == 5
        ours = runs.small_blocked.mean(["door", "replicate"]).sel(gap=theirs.gap.values)
        assert (runs.people == people).all()
        assert ours.values == pytest.approx(theirs.small.values, abs=0.15)


def test_every_cell_of_the_pressure_maps_is_within_15_percent_of_the_authors():
    runs, theirs = stored("authors-maps"), published("pressure-maps").set_index(["gap", "y"])
    ours = runs.pressure_map.weighted(runs.pressure_samples).mean("replicate")
    assert ours.values.reshape(theirs.shape) == pytest.approx(theirs.values, rel=0.15)


def test_the_usual_time_step_agrees_with_explicit_steps_of_a_tenth_of_a_millisecond():
    explicit, usual = stored("explicit"), stored("gap").evacuation_time
    for case in explicit.case.values:
        fine = explicit.sel(case=case)
        scenario = ev.Scenario.from_json(fine.scenario.item())
        assert (scenario.model.time_step, scenario.model.implicit_friction) == (1e-4, False)
        gap = round(np.ptp(np.array(scenario.room.exits)[..., 1]) - 2.4, 6)
        coarse = usual.sel(gap=abs(gap), desired_speed=scenario.model.desired_speed)
        assert ttest_ind(coarse, fine.evacuation_time, equal_var=False).pvalue > 0.05, case


def test_the_published_verdicts_are_those_of_the_full_size_study():
    record = json.loads((RESULTS / "claims.json").read_text(encoding="utf-8"))
    large = stored("large")
    assert record["label"] == ""
    assert large.sizes["gap"] >= 6 and large.sizes["replicate"] >= 5
    assert all(np.isfinite(c["value"]) for claim in record["claims"] for c in claim["checks"])
    own = [claim for claim in record["claims"] if claim["source"] == "paper"]
    assert own and all(claim["where"] and claim["control"] for claim in own)
    for claim in own:
        assert sum(claim["support"][word] for word in ("agree", "undecided", "disagree")) >= 16


def test_the_reconstructions_vary_rules_and_no_setting():
    models = {
        ev.Scenario.from_json(text).model for text in stored("other-times").scenario.values.flat
    }
    assert all(model.body_stiffness == 0 and model.desired_speed == 4 for model in models)
    others = models - {ev.SocialForce.sticco2017()}
    assert len(others) == len(models) - 1 >= 16
    # All four ways to build a wall are among them, and so the one that matches the authors' times.
    assert len({(model.wall_end_forces, model.wall_friction) for model in others}) == 4


def test_the_false_claims_are_false_in_the_authors_data():
    by_gap, by_speed = published("gap").set_index("gap"), published("speed")
    error = np.hypot(*by_gap.standard_deviation[[0, 0.2]]) / np.sqrt(30)
    assert by_gap.time[0.2] + 3 * error < 1.1 * by_gap.time[0]
    assert by_gap.time[5] > 1.25 * by_gap.time[0]
    close = by_speed[by_speed.gap == 1].set_index("desired_speed").time
    assert close[4] > 2 * close[2]


@pytest.mark.slow
def test_961_people_at_8_metres_a_second_stay_inside_the_walls_and_finite():
    doors = [ev.Door(wall="right", center=center, width=1.2) for center in (18.9, 21.1)]
    room = ev.Room.rectangle(width=40, height=40, doors=doors)
    places = 0.65 + 1.3 * np.arange(31)
    crowd = ev.Crowd.at([(x, y) for x in places for y in places])
    model = ev.SocialForce.sticco2017(desired_speed=8)
    # The crowd hits the wall, and the pressure peaks, well within this time.
    scenario = ev.Scenario(model=model, room=room, crowd=crowd, max_time=30)
    run = ev.simulate(scenario, seed=1, record_every=0.1)

    inside = ~(run.time >= run.exit_time).values
    pressure = measures.Pressure()(run).pressure
    for values in (run.x, run.y, run.vx, run.vy, pressure):
        assert np.isfinite(values.values[inside]).all()
    assert shapely.contains_xy(room.polygon, run.x.values[inside], run.y.values[inside]).all()
    assert moves_through_walls(run, room) == 0
    in_doorway = run.y.values[(run.x.values > 40) & (run.x.values < 40.12)]
    assert in_doorway.size > 20
    assert (abs(abs(in_doorway - 20) - 1.1) < 0.6).all()
    assert pressure.max() > 30_000
