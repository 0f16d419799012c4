"""What holds for all four models on random rooms, on any processor, and with bounds checked.

Run as a script, it checks the same properties and prints a digest of every result.
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import moves_through_walls, rooms, square, with_obstacles

import evaclib as ev
from evaclib.core.compiled import kernel

MODELS = {
    "social force": ev.SocialForce.helbing2000(desired_speed=4),
    "sight": ev.SocialForce.ma2017(visibility=2.5, wall_rule="reflect", informed_share=0.2),
    "calibrated": ev.SocialForce.calibrated(),
    "multi-grid": ev.MultiGrid(),
    "floor field": ev.FloorField.kirchner2002(dynamic_coupling=1.0, friction=0.3),
    "attack": ev.FloorField.chen2018(),
    "trace": ev.Trace(),
}
PILLARED = with_obstacles(square(), shapely.box(2, 6, 4, 6.01), shapely.Point(7.5, 4).buffer(0.4))


def scenario_for(name, room, count=25):
    crowd = ev.Crowd.random(count)
    if name == "trace":
        crowd = ev.Crowd.led(route=[room.polygon.centroid.coords[0]], followers=count - 1)
    return ev.Scenario(model=MODELS[name], room=room, crowd=crowd, max_time=20)


def check_books(name, room, count, seed):
    result = ev.simulate(scenario_for(name, room, count), seed, record_every=0.02)
    out = (result.outcome == "evacuated").values
    assert result.sizes["person"] == count
    assert int(result.evacuated) == out.sum() == np.isfinite(result.exit_time).sum()
    assert sum((result.exit == k).sum() for k in range(len(room.exits))) == out.sum()
    assert bool(result.completed) == bool((result.outcome != "inside").all())
    assert np.isfinite(result.x.values[:, (result.outcome == "inside").values]).all()
    assert not (result.exit_time > 20).any()
    assert moves_through_walls(result, room) == 0
    assert all({"units", "long_name"} <= set(values.attrs) for values in result.variables.values())


def check_random_rooms(name):
    @settings(max_examples=8, deadline=None, derandomize=True, database=None)
    @given(rooms(), st.integers(2, 30), st.integers(0, 2**32))
    def check(room, count, seed):
        check_books(name, room, count, seed)

    check()


def digest():
    total = hashlib.sha256()
    for name in MODELS:
        for room in (square(), PILLARED):
            result = ev.simulate(scenario_for(name, room), seed=7, record_every=0.5)
            for values in result.data_vars.values():
                total.update(values.values.tobytes())
    return total.hexdigest()


def in_new_process(**environment):
    command = [sys.executable, __file__]
    environment["PYTHONPATH"] = str(Path(__file__).parents[1])  # for `scenes`
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_people_are_accounted_for_and_stay_out_of_walls(name):
    check_random_rooms(name)


@pytest.mark.parametrize("name", MODELS)
def test_a_sweeps_runs_follow_from_their_seeds_on_any_number_of_workers(name):
    scenario = scenario_for(name, PILLARED)
    one, two = (
        ev.sweep(
            lambda point: scenario,
            over={"point": [0]},
            replicates=3,
            measures=[ev.measures.ExitTimes()],
            workers=workers,
            progress=False,
        ).isel(point=0)
        for workers in (1, 2)
    )
    assert one.equals(two)
    assert not np.array_equal(one.exit_times[0], one.exit_times[1], equal_nan=True)
    replay = ev.simulate(scenario, int(one.seed[0]))
    np.testing.assert_array_equal(np.sort(replay.exit_time), one.exit_times[0])


@pytest.mark.setups
def test_a_new_process_on_a_generic_processor_with_bounds_checking_gives_the_same_bits():
    """One process for both, because each setting costs a compilation of every kernel."""
    assert in_new_process(NUMBA_CPU_NAME="generic", NUMBA_BOUNDSCHECK="1") == digest()


@kernel
def read_past_the_end(values):
    return values[len(values)]


if __name__ == "__main__":
    with pytest.raises(IndexError):
        read_past_the_end(np.zeros(3))
    for model in MODELS:
        check_random_rooms(model)
    print(digest())
