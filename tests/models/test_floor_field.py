"""The floor-field model against worked examples, closed forms and Kirchner's published times."""

import dataclasses
import functools
import math
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import evaclib as ev
from evaclib.models.floor_field.equations import free_steps, transition_weights
from evaclib.models.floor_field.step import spread_traces
from evaclib.models.lattice.cells import STAY

CELL, STEP = 0.4, 0.3
NAMES = ("E", "N", "W", "S", "NE", "NW", "SW", "SE", "stay")
PUBLISHED = pd.read_csv(Path(__file__).parents[2] / "data/published/kirchner2002.csv", comment="#")
kirchner, chen = ev.FloorField.kirchner2002, ev.FloorField.chen2018
old_chen = functools.partial(chen, threat_shape="logarithm")


def centre(column, row):
    return (column + 0.5) * CELL, (row + 0.5) * CELL


def square(cells, door_cells=1, wall="right"):
    side = cells * CELL
    door = ev.Door(wall=wall, center=side / 2, width=door_cells * CELL)
    return ev.Room.rectangle(width=side, height=side, doors=[door])


def started(model, room, cells, seed=0):
    crowd = ev.Crowd.at([centre(*cell) for cell in cells])
    scenario = ev.Scenario(model=model, room=room, crowd=crowd)
    return model.start(scenario, np.random.default_rng(seed))


def probabilities(engine, previous=-1):
    """Of the first person's options, by name."""
    person, weights = engine.state.people[engine.by_number[0]], np.zeros(9)
    person.previous, attacker = previous, engine.tally["attacker"]
    free = free_steps(engine.floor, person.site, engine.rules.neighbours)
    total = transition_weights(engine.rules, engine.floor, person, attacker, free, weights)
    assert STAY == 8
    return {name: weight / total for name, weight in zip(NAMES, weights, strict=True) if weight}


def first_steps(engine, repeats):
    """How often the compiled kernel makes each combination of moves from one configuration."""
    arrays = [array for array in engine.state if array is not engine.state.random]
    arrays += [engine.floor.occupant, engine.floor.dynamic]
    saved = [array.copy() for array in arrays]
    before = engine.state.people["site"][engine.by_number]
    names = dict(zip([*engine.floor.offsets.tolist(), 0], NAMES, strict=True))
    counts = Counter()
    for _ in range(repeats):
        engine.advance(1)
        counts[
            tuple(names[move] for move in engine.state.people["site"][engine.by_number] - before)
        ] += 1
        for array, values in zip(arrays, saved, strict=True):
            array[:] = values
    return counts


def normalised(scores):
    total = sum(map(math.exp, scores.values()))
    return {name: math.exp(score) / total for name, score in scores.items()}


def assert_frequencies(counts, expected):
    assert set(counts) <= set(expected)
    total = sum(counts.values())
    observed = [counts[name] for name in expected]
    assert stats.chisquare(observed, [total * p for p in expected.values()]).pvalue > 1e-3


ROOT2, ln = math.sqrt(2), math.log
# In a room of 7 x 7 cells the door cell is (7, 3). With the whole wall open, S is the column.
EXAMPLES = {
    "four neighbours, one of them taken": (
        kirchner(static_coupling=1),
        square(7),
        [(4, 3), (4, 4)],
        normalised({"E": -2, "W": -4, "S": -math.sqrt(10), "stay": -3}),
    ),
    "in a corner": (
        kirchner(static_coupling=0.5),
        square(7),
        [(0, 0)],
        normalised({"E": -(45**0.5) / 2, "N": -(53**0.5) / 2, "stay": -(58**0.5) / 2}),
    ),
    "no diagonal past a door post": (
        kirchner(neighbourhood="moore"),
        square(7),
        [(6, 4), (5, 4), (5, 5), (6, 5)],
        normalised({"S": -1, "SW": -2, "stay": -ROOT2}),
    ),
    "diagonals count by their length": (
        ev.FloorField(static_coupling=1, friction=0),
        square(7, door_cells=7),
        [(3, 0)],
        normalised({"E": 1, "N": 0, "W": -1, "NE": 1 / ROOT2, "NW": -1 / ROOT2, "stay": 0}),
    ),
    "interaction": (
        kirchner(static_coupling=0, interaction_coupling=8),
        square(7),
        [(2, 3), (4, 3), (4, 4), (1, 5)],
        normalised({"E": -2, "N": -1, "W": 0, "S": 0, "stay": 0}),
    ),
    "threat": (
        kirchner(
            static_coupling=0,
            attacker=True,
            attacker_start=centre(1, 3),
            threat_coupling=0.5,
            threat_scale=4,
        ),
        square(7),
        [(3, 3)],
        {"E": 9 / 24, "N": 5 / 24, "W": 1 / 24, "S": 5 / 24, "stay": 4 / 24},  # weight r²
    ),
    "inverse threat": (
        kirchner(
            static_coupling=0,
            attacker=True,
            attacker_start=centre(3, 5),
            threat_coupling=1,
            threat_scale=2,
            threat_shape="inverse",
        ),
        square(7),
        [(3, 3)],
        normalised({"E": -4 / 5**0.5, "N": -4, "W": -4 / 5**0.5, "S": -4 / 3, "stay": -2}),
    ),
    "the best cells tie, either side of the attacker": (
        chen(attacker_start=centre(5, 3), threat_scale=1),
        square(7, door_cells=7),
        [(3, 3)],
        # 0.32 S + 0.6 ln r: NE and SE 0.53, N and S 0.48, stay 0.42, NW and SW 0.37, E 0.32
        {"NE": 0.5, "SE": 0.5},
    ),
}


@pytest.mark.parametrize(("model", "room", "cells", "expected"), EXAMPLES.values(), ids=EXAMPLES)
def test_probabilities_and_frequencies_equal_worked_examples(model, room, cells, expected):
    engine = started(model, room, cells)
    assert probabilities(engine) == pytest.approx(expected, rel=1e-8)
    engine.pace.rate[:] = np.arange(len(cells)) == engine.by_number[0]  # the others stand
    engine.pace = engine.pace._replace(steady=False)
    counts = first_steps(engine, 4000)
    assert_frequencies(Counter({moves[0]: n for moves, n in counts.items()}), expected)


def test_traces_attract_except_ones_own_last():
    engine = started(kirchner(static_coupling=0, dynamic_coupling=ln(2)), square(7), [(3, 3)])
    east, north, west, _ = engine.state.people["site"][0] + engine.floor.offsets[:4]
    engine.floor.dynamic[[east, north, west]] = 3, 1, 2
    expected = {"E": 8 / 14, "N": 2 / 14, "W": 2 / 14, "S": 1 / 14, "stay": 1 / 14}
    assert probabilities(engine, previous=west) == pytest.approx(expected)


def test_a_mover_leaves_one_trace_and_remembers_it():
    engine = started(kirchner(static_coupling=50, dynamic_coupling=1), square(7), [(3, 3)])
    left = engine.state.people["site"][0]
    engine.advance(1)
    assert (
        np.flatnonzero(engine.floor.dynamic).tolist()
        == [left]
        == [engine.state.people["previous"][0]]
    )
    assert engine.floor.dynamic[left] == 1


def test_traces_decay_and_hop_at_their_rates_and_not_into_walls():
    model = kirchner(dynamic_coupling=1, decay=0.2, diffusion=0.4)
    engine = started(model, square(7), [(3, 0)])
    site, count = engine.state.people["site"][0], 20_000
    floor, state = engine.floor, engine.state._replace(traces=np.full(count, site, np.int32))
    floor.dynamic[site] = engine.tally["traces"] = count
    with np.errstate(over="ignore"):
        spread_traces(engine.rules, floor, state)
    east, north, west = floor.dynamic[site + floor.offsets[:3]]
    counts = {"E": east, "N": north, "W": west, "stay": floor.dynamic[site]}
    assert sum(counts.values()) == floor.dynamic.sum() == engine.tally["traces"]
    counts["gone"] = count - engine.tally["traces"]
    assert_frequencies(
        Counter(counts), {"E": 0.08, "N": 0.08, "W": 0.08, "stay": 0.56, "gone": 0.2}
    )


@pytest.mark.parametrize("friction", [0, 0.4])
def test_rivals_win_in_proportion_to_their_probabilities(friction):
    door = ev.Door(wall="right", center=CELL / 2, width=CELL)
    corridor = ev.Room.rectangle(width=6 * CELL, height=CELL, doors=[door])
    engine = started(kirchner(static_coupling=ln(2), friction=friction), corridor, [(1, 0), (3, 0)])
    alone = {"E": 4 / 7, "stay": 2 / 7, "W": 1 / 7}
    expected = {(a, b): alone[a] * alone[b] for a in alone for b in alone}
    conflict = expected.pop(("E", "W"))
    expected["E", "stay"] += conflict * (1 - friction) * 4 / 5
    expected["stay", "W"] += conflict * (1 - friction) * 1 / 5
    expected["stay", "stay"] += conflict * friction
    assert_frequencies(first_steps(engine, 20_000), expected)


@pytest.mark.slow
@pytest.mark.parametrize(("static", "dynamic", "steps"), PUBLISHED.values.tolist())
def test_kirchners_times(static, dynamic, steps):
    model = kirchner(static_coupling=static, dynamic_coupling=dynamic)
    scenario = ev.Scenario(model=model, room=square(61), crowd=ev.Crowd.random(1116), max_time=4e3)
    seeds = range(8 if dynamic == 0 else 3)
    ours = np.mean([ev.simulate(scenario, seed).evacuation_time / STEP for seed in seeds])
    assert ours == pytest.approx(steps, rel=0.07 if dynamic == 0 else 0.15)


@pytest.mark.parametrize("friction", [0, 0.2, 0.4, 0.6])
def test_outflow_follows_the_friction_law(friction):
    model = kirchner(static_coupling=10, friction=friction)
    scenario = ev.Scenario(model=model, room=square(61), crowd=ev.Crowd.random(1116), max_time=4e3)
    steps = np.mean([ev.simulate(scenario, seed).evacuation_time / STEP for seed in range(3)])
    assert 1116 / steps == pytest.approx((1 - friction) / (2 - friction), rel=0.07)


@pytest.mark.parametrize("speed", [None, 0.5, 2.0, 8.0])
@pytest.mark.parametrize("start", [(0, 50), (40, 0), (60, 10)])
def test_the_default_model_walks_at_the_desired_speed_in_any_direction(start, speed):
    crowd = ev.Crowd.at([centre(*start)], desired_speed=speed, start_delay=6)
    scenario = ev.Scenario(model=ev.FloorField(), room=square(101), crowd=crowd)
    walked = np.mean([ev.simulate(scenario, seed).evacuation_time - 6 for seed in range(5)])
    ideal = CELL * math.dist(start, (101, 50)) / (speed or CELL / STEP)
    assert 0.99 * ideal < walked < 1.12 * ideal  # eight directions lengthen a path by up to 8 %


def test_someone_on_the_exit_is_out_at_once_and_someone_with_speed_zero_stays():
    room = ev.Room.from_wkt("POLYGON ((0 0, 6 0, 6 2, 0 2, 0 0))", ["LINESTRING (3 0, 3 2)"])
    crowd = ev.Crowd.at([(3, 1), (1, 1), (5, 1)], desired_speed=[1, 0, 1])
    run = ev.simulate(ev.Scenario(model=ev.FloorField(), room=room, crowd=crowd, max_time=30), 0, 1)
    assert run.outcome.values.tolist() == ["evacuated", "inside", "evacuated"]
    assert run.exit_time[0] <= 0.6
    assert np.ptp(run.x.values[:, 1]) == np.ptp(run.y.values[:, 1]) == 0
    assert not run.completed


def test_a_thin_wall_holds_at_any_speed_and_the_sealed_are_trapped():
    plan = "MULTIPOLYGON (((0 0, 4 0, 4 4, 0 4, 0 0)), ((4.02 0, 8 0, 8 4, 4.02 4, 4.02 0)))"
    room = ev.Room.from_wkt(plan, ["LINESTRING (8 1, 8 3)"])
    crowd = ev.Crowd.at([(3.5, 2), (5, 2)], desired_speed=8)
    model = ev.FloorField(time_step=2)
    run = ev.simulate(ev.Scenario(model=model, room=room, crowd=crowd, max_time=200), 0, 2)
    assert run.trapped.values.tolist() == [True, False]
    assert run.outcome.values.tolist() == ["inside", "evacuated"]
    assert run.x[:, 0].max() < 4


def test_stop_after_does_not_change_the_run():
    model = chen(dynamic_coupling=0.1, friction=0.2)
    scenario = ev.Scenario(model=model, room=square(21), crowd=ev.Crowd.random(60))
    whole = ev.simulate(scenario, 3)
    part = ev.simulate(dataclasses.replace(scenario, stop_after=10), 3)
    assert part.evacuation_time == np.sort(whole.exit_time)[9] == part.end_time
    assert not whole.exit_time.equals(ev.simulate(scenario, 4).exit_time)


EVERYTHING = {"choice": "sample", "static_coupling": 3, "dynamic_coupling": 0.5}
CHANGES = {
    "assault_target": "injured",
    "static_coupling": 2,
    "dynamic_coupling": 1,
    "interaction_coupling": 2,
    "threat_coupling": 0.9,
    "friction": 0.5,
    "decay": 0.1,
    "diffusion": 0.8,
    "neighbourhood": "isotropic",
    "choice": "best",
    "distance": "straight",
    "cell_size": 0.5,
    "time_step": 0.2,
    "attacker_start": (1, 1),
    "attacker_speed": 0.5,
    "attraction_power": 0,
    "assault_intensity": 1,
    "threat_scale": 2,
    "threat_shape": "inverse",
    "injured_slowdown": 4,
    "dead_block": True,
}


# test_lattice_gaps.py shows the effect of `gaps`, which needs more than a plain room.
@pytest.mark.parametrize("name", sorted(vars(ev.FloorField()).keys() - {"gaps"}))
def test_every_setting_changes_the_run(name):
    pair = (
        (ev.FloorField(), ev.FloorField(attacker=True))
        if name == "attacker"
        else (
            old_chen(**EVERYTHING),
            dataclasses.replace(old_chen(**EVERYTHING), **{name: CHANGES[name]}),
        )
    )
    room, crowd = square(21, door_cells=3), ev.Crowd.random(150)
    first, second = (ev.simulate(ev.Scenario(model=m, room=room, crowd=crowd)) for m in pair)
    assert not first.exit_time.equals(second.exit_time)
    assert ev.FloorField.from_json(pair[1].to_json()) == pair[1]


@pytest.mark.parametrize(
    ("make", "settings", "words"),
    [
        (ev.FloorField, {"friction": 1.5}, "friction must be .* at most 1, not 1.5"),
        (ev.FloorField, {"static_coupling": math.nan}, "static_coupling must be a finite"),
        (ev.FloorField, {"neighbourhood": "hex"}, "neighbourhood must be one of"),
        (chen, {"threat_coupling": 1.2}, "threat_coupling must be .* at most 1"),
        (old_chen, {"interaction_coupling": 0.5}, "interaction_coupling must be .* at most 0.4"),
        (chen, {"attacker_start": (1, 2, 3)}, "attacker_start must be one finite"),
        (chen, {"assault_target": "nearest"}, "assault_target must be one of"),
    ],
)
def test_bad_settings_are_refused(make, settings, words):
    with pytest.raises(ValueError, match=words):
        make(**settings)


@pytest.mark.filterwarnings("error")
def test_control_experiments_run_without_a_word_about_a_presets_own_values():
    models = [chen(attacker=False), chen(threat_coupling=0), chen(assault_intensity=0)]
    models += [kirchner(dynamic_coupling=0), kirchner(static_coupling=0), chen(threat_coupling=1)]
    for model in models:
        scenario = ev.Scenario(model=model, room=square(7), crowd=ev.Crowd.random(3), max_time=1)
        assert ev.simulate(scenario).people == 3


def test_without_its_attacker_chens_crowd_feels_no_threat():
    first, second = (
        ev.simulate(ev.Scenario(model=model, room=square(15), crowd=ev.Crowd.random(30)))
        for model in (chen(attacker=False), chen(attacker=False, threat_coupling=0))
    )
    assert first.completed
    assert first.exit_time.equals(second.exit_time)


@pytest.mark.parametrize(
    ("make", "settings", "words"),
    [
        (ev.FloorField, {"threat_coupling": 0.6}, "there is no attacker"),
        (ev.FloorField, {"assault_intensity": 0.1}, "there is no attacker"),
        (ev.FloorField, {"decay": 0.5}, "dynamic_coupling is 0"),
        (ev.FloorField, {"choice": "best", "static_coupling": 3}, "only the ratios"),
        (kirchner, {"static_coupling": 0, "distance": "straight"}, "static_coupling is 0"),
        (chen, {"threat_shape": "linear", "threat_scale": 2}, "has no scale"),
        (chen, {"threat_coupling": 0, "threat_scale": 2}, "threat_coupling is 0"),
        (chen, {"attacker_speed": 0, "attraction_power": 1}, "attacker_speed is 0"),
        (chen, {"assault_intensity": 0, "dead_block": True}, "assault_intensity is 0"),
    ],
)
def test_idle_settings_warn(make, settings, words):
    with pytest.warns(UserWarning, match=words):
        make(**settings)


@pytest.mark.parametrize(
    ("model", "room", "crowd", "words"),
    [
        (
            chen(attacker_start=(9, 9)),
            square(7),
            ev.Crowd.random(5),
            "attacker_start=.* open floor",
        ),
        (chen(), square(7), ev.Crowd.random(49), "no cell for the attacker"),
        (kirchner(), square(7), ev.Crowd.random(50), "does not fit"),
        (kirchner(), square(7), ev.Crowd.random(5, radius=0.2), "would change nothing"),
        (kirchner(), square(7, door_cells=0.3), ev.Crowd.random(5), "too narrow"),
    ],
)
def test_scenarios_that_cannot_run_are_refused(model, room, crowd, words):
    with pytest.raises(ValueError, match=words):
        ev.Scenario(model=model, room=room, crowd=crowd)


def test_a_dynamic_field_too_large_for_memory_is_refused():
    model = ev.FloorField(dynamic_coupling=1, decay=0.01, cell_size=0.1, time_step=5)
    crowd = ev.Crowd.random(9000, desired_speed=8)
    with pytest.raises(ValueError, match=r"traces .* GB"):
        ev.simulate(ev.Scenario(model=model, room=square(30), crowd=crowd))
