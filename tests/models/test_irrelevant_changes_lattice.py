"""Changes that must not matter to the multi-grid and floor-field models, and those that do.

Where a change leaves every cell as it was, the bits must be equal. Elsewhere the mean exit times
must agree within 5 %, with a standard error under 2 %, so that a change of 10 % would be seen.
"""

import dataclasses
import functools
import warnings

import numpy as np
import pytest
import shapely
import xarray as xr
from shapely import affinity, box

import evaclib as ev

pytestmark = pytest.mark.slow

MODELS = {
    "multi-grid": ev.MultiGrid(),
    "song2006": ev.MultiGrid.song2006(),
    "lattice gas": ev.MultiGrid(body_cells=1),
    "floor field": ev.FloorField(),
    "kirchner2002": ev.FloorField.kirchner2002(),
    "chen2018": ev.FloorField.chen2018(),
}
SEEDS = dict.fromkeys(MODELS, 40) | {"floor field": 120, "kirchner2002": 60, "chen2018": 300}
all_models = pytest.mark.parametrize("name", MODELS)

HALL, START = box(0, 0, 8.1, 6.3), box(0, 0, 8.1, 4)
EXITS = ([(2.3, 0), (3.4, 0)], [(8.1, 1), (8.1, 1.9)])
SPOTS = [(0.9 + 0.8 * column, 0.7 + 0.8 * row) for row in range(4) for column in range(8)]


def scenario_of(name, floor=HALL, exits=EXITS, move=lambda shape: shape, spots=None, **options):
    room = ev.Room(wkt=move(floor), exits=[move(shapely.LineString(line)) for line in exits])
    crowd = ev.Crowd.at(spots) if spots else ev.Crowd.random(40, region=move(START))
    model = MODELS[name]
    if name == "chen2018":
        # One cell's difference in the attacker's start changes the mean by about 5 %. So it is the
        # middle of a cell here, and not the centroid of the floor, which obstacles move.
        start = move(shapely.Point(4.25, 2.95)).coords[0]
        model = dataclasses.replace(model, attacker_start=start)
    return ev.Scenario(model=model, room=room, crowd=crowd, **options)


def exit_times(scenario, seeds, first=0):
    """By seed and person; NaN for the dead. The engine alone is much quicker than `simulate`."""
    generators = map(np.random.default_rng, range(first, first + seeds))
    engines = [scenario.model.start(scenario, rng) for rng in generators]
    for engine in engines:
        engine.advance(10_000)
        assert ((engine.exit >= 0) | engine.dead).all()
    return np.array([engine.exit_time for engine in engines])


def mean_and_error(scenario, seeds, first=0):
    means = np.nanmean(exit_times(scenario, seeds, first), axis=1)
    return means.mean(), means.std(ddof=1) / np.sqrt(seeds)


@functools.cache
def plain_mean(name):
    return mean_and_error(scenario_of(name), 2 * SEEDS[name])


def same_mean(before, after):
    assert np.hypot(before[1], after[1]) < 0.02 * before[0], "too noisy to tell"
    return after[0] == pytest.approx(before[0], rel=0.05)


SAME_CELLS = {
    "needless vertices": {"floor": HALL.segmentize(0.7)},
    "shifted": {"move": lambda shape: affinity.translate(shape, 13.37, -7.77)},
    "map coordinates": {"move": lambda shape: affinity.translate(shape, 500_000.13, 5_400_000.77)},
    "longer time limit": {"max_time": 5000},
}
OTHER_CELLS = {
    "far post": {"floor": HALL - box(4, 5.7, 4.1, 5.8)},
    "far slanted bench": {"floor": HALL - affinity.rotate(box(2, 5.4, 5, 5.6), 10)},
    "far alcoves": {"floor": HALL | box(1, 6, 2, 6.57) | box(-0.17, 5, 1, 5.8)},
    "turned by 90°": {"move": lambda shape: affinity.rotate(shape, 90, origin=(0, 0))},
    "turned by 217°": {"move": lambda shape: affinity.rotate(shape, 217, origin=(0, 0))},
    "mirrored": {"move": lambda shape: affinity.scale(shape, -1, 1, origin=(0, 0))},
}


@all_models
@pytest.mark.parametrize("change", SAME_CELLS)
def test_a_change_that_keeps_the_cells_keeps_the_bits(name, change):
    plain, changed = scenario_of(name), scenario_of(name, **SAME_CELLS[change])
    for seed in range(2):
        before, after = ev.simulate(plain, seed), ev.simulate(changed, seed)
        assert before.completed
        xr.testing.assert_equal(before, after)


@all_models
def test_the_order_of_exits_changes_only_their_numbers(name):
    before, after = (ev.simulate(scenario_of(name, exits=each)) for each in (EXITS, EXITS[::-1]))
    xr.testing.assert_equal(before.exit_time, after.exit_time)
    out = before.exit.values >= 0
    assert set(before.exit.values[out]) == {0, 1}
    assert (after.exit.values[out] == 1 - before.exit.values[out]).all()


@all_models
def test_the_order_of_people_does_not_matter(name):
    forward, backward = (scenario_of(name, spots=each) for each in (SPOTS, SPOTS[::-1]))
    if isinstance(MODELS[name], ev.FloorField):  # which takes people in the order of their cells
        np.testing.assert_array_equal(exit_times(forward, 3), exit_times(backward, 3)[:, ::-1])
    else:
        assert same_mean(mean_and_error(forward, 40), mean_and_error(backward, 40))


@pytest.mark.setups
@all_models
@pytest.mark.parametrize("change", OTHER_CELLS)
def test_a_change_that_moves_the_cells_keeps_the_mean(name, change):
    changed = mean_and_error(scenario_of(name, **OTHER_CELLS[change]), SEEDS[name])
    assert same_mean(plain_mean(name), changed)


@pytest.mark.setups
@all_models
def test_the_comparison_of_means_sees_people_who_are_10_percent_slower(name):
    """The control has seeds of its own, so too much noise would hide the change."""
    plain = scenario_of(name)
    if isinstance(plain.model, ev.MultiGrid):
        model = dataclasses.replace(plain.model, speed=plain.model.speed / 1.1)
    else:
        model = dataclasses.replace(plain.model, time_step=plain.model.time_step * 1.1)
    slower = mean_and_error(dataclasses.replace(plain, model=model), SEEDS[name], first=10_000)
    assert not same_mean(plain_mean(name), slower)


def slanted_door(name, kind, width, angle):
    """80 people and one door, in the outer wall or an inner one, at an angle to the other walls."""
    turn = functools.partial(affinity.rotate, angle=angle, origin=(7.5, 3))
    ends = [(7.5, 3 - width / 2), (7.5, 3 + width / 2)]
    wall, line = box(7.5, -10, 30, 20), turn(shapely.LineString(ends))
    if kind == "inner":
        wall = box(7.5, -10, 7.65, 20) - box(7, ends[0][1], 8, ends[1][1])
        line = [(13, 0), (13, 6)]
    room = ev.Room.from_wkt(box(0, 0, 13, 6) - turn(wall), [line])
    crowd = ev.Crowd.random(80, region=box(0, 0, 4, 6))
    return ev.Scenario(model=MODELS[name], room=room, crowd=crowd)


@pytest.mark.setups
@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("floor field", 0.6, 2), ("lattice gas", 0.8, 1.3), ("multi-grid", 0.8, 1.3)],
)
def test_a_slanted_door_warns_with_the_size_of_its_effect(name, least, most):
    ratios = []
    for kind, width in [("exit", 0.8), ("exit", 2.0), ("inner", 0.8)]:
        straight = mean_and_error(slanted_door(name, kind, width, 0), 10)[0]
        for angle in (10, 25, 45):
            message = rf"slanted door or aisle at \(7\.\d, [23]\.\d\) .* {least} to {most} times"
            with pytest.warns(UserWarning, match=message):
                scenario = slanted_door(name, kind, width, angle)
            ratios.append(mean_and_error(scenario, 10)[0] / straight)
    assert 0.95 * least < min(ratios) < 1
    assert 0.8 * most < max(ratios) < 1.05 * most


@pytest.mark.parametrize("name", ["floor field", "multi-grid"])
def test_a_turned_plan_and_round_pillars_raise_no_warning(name):
    pillars = shapely.MultiPoint([(3, 5), (4.5, 5)]).buffer(0.3)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        scenario_of(name, HALL - pillars, move=OTHER_CELLS["turned by 217°"]["move"])
