"""Changes that must not matter to the Trace Model.

Bodies move in continuous space, so a change in the last bit of a coordinate grows until the runs
differ. Then the mean exit times must agree within 5 %, with a standard error under 2 %, so that a
change of 10 % would be seen.
"""

import functools

import numpy as np
import pytest
import shapely
import xarray as xr
from shapely import affinity, box

import evaclib as ev

pytestmark = pytest.mark.slow

MODELS = {"trace": ev.Trace(), "direct": ev.Trace(follow="direct")}
both_models = pytest.mark.parametrize("name", MODELS)

HALL = box(0, 0, 9, 8)
EXITS = ([(6, 0), (7.1, 0)], [(0, 6), (0, 7)])
ROUTE = [(2, 3.5), (5, 3.5)]  # it ends short of an exit, so the leader also has to find the way
SPOTS = [(0.5 + 0.55 * column, 1.6 + 0.55 * row) for row in range(3) for column in range(4)]


def scenario_of(name, floor=HALL, exits=EXITS, move=lambda shape: shape, spots=SPOTS, **options):
    def moved(points):
        return shapely.get_coordinates(move(shapely.MultiPoint(points))).tolist()

    room = ev.Room(wkt=move(floor), exits=[moved(line) for line in exits])
    crowd = ev.Crowd.led(moved(ROUTE), moved(spots) if spots else len(SPOTS))
    return ev.Scenario(model=MODELS[name], room=room, crowd=crowd, **options)


@functools.cache
def mean_and_error(name, change=None, seeds=12):
    scenario = scenario_of(name, **OTHER_BITS.get(change, {}))
    runs = [ev.simulate(scenario, seed) for seed in range(seeds)]
    assert all(run.completed for run in runs)
    means = [float(run.exit_time.mean()) for run in runs]
    return np.mean(means), np.std(means, ddof=1) / np.sqrt(seeds)


SAME_BITS = {
    "longer time limit": {"max_time": 5000},
    "needless vertices": {"floor": HALL.segmentize(0.7)},
    "order of exits": {"exits": EXITS[::-1]},
}
OTHER_BITS = {
    "far post": {"floor": HALL - box(7, 7.3, 7.1, 7.4)},
    "shifted far away": {"move": lambda shape: affinity.translate(shape, 500_000.13, 5_400_000.77)},
    "turned by 217°": {"move": lambda shape: affinity.rotate(shape, 217, origin=(0, 0))},
    "mirrored": {"move": lambda shape: affinity.scale(shape, -1, 1, origin=(0, 0))},
    "order of people": {"spots": SPOTS[::-1]},
}


@both_models
@pytest.mark.parametrize("change", SAME_BITS)
def test_a_change_that_keeps_the_coordinates_keeps_the_bits(name, change):
    before, after = (ev.simulate(scenario_of(name, **each)) for each in ({}, SAME_BITS[change]))
    assert before.completed
    xr.testing.assert_equal(before.drop_vars("exit"), after.drop_vars("exit"))


@pytest.mark.setups
@both_models
@pytest.mark.parametrize("change", OTHER_BITS)
def test_another_change_keeps_the_mean(name, change):
    (before, error), (after, other_error) = mean_and_error(name), mean_and_error(name, change)
    assert np.hypot(error, other_error) < 0.02 * before
    assert after == pytest.approx(before, rel=0.05)


@pytest.mark.parametrize("change", ["far post", "turned by 217°", "mirrored"])
def test_followers_who_gather_round_their_leader_start_as_near_to_them(change):
    def mean_distance(options):
        scenario, distances = scenario_of("trace", spots=None, **options), []
        for seed in range(30):
            frame = scenario.model.start(scenario, np.random.default_rng(seed)).frame()
            x, y = frame["x"].values, frame["y"].values
            distances.append(np.hypot(x[1:] - x[0], y[1:] - y[0]))
        return np.mean(distances)

    assert mean_distance(OTHER_BITS[change]) == pytest.approx(mean_distance({}), rel=0.05)
