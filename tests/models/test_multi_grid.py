"""The multi-grid model against worked examples, a plain reference, and exact Markov chains."""

import dataclasses
import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
import shapely
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats
from shapely import affinity

import evaclib as ev
from evaclib.models.lattice.step_sets import first_and_rest, has
from evaclib.models.multi_grid import shortcuts
from evaclib.models.multi_grid import step as kernel
from evaclib.models.multi_grid.engine import state_of
from evaclib.models.multi_grid.tables import terrain_of

FORCES = [f"{who}{f}" for who in ("", "wall_") for f in ("extrusion", "repulsion", "friction")]
STEPS = [step for step in itertools.product((-1, 0, 1), repeat=2) if any(step)]
ROOT = math.sqrt(0.5)

# The whole right side is a door, so the way out is due east everywhere.
HALL = ev.Room.rectangle(width=8, height=4, doors=[ev.Door(wall="right", center=2, width=4)])


def bare(**fields):
    return ev.MultiGrid(**dict.fromkeys(FORCES, 0) | {"inertia": 1} | fields)


def song(**fields):
    return ev.MultiGrid.song2006(**dict.fromkeys(FORCES[:3], 0) | {"inertia": 1} | fields)


def centres(corners, body=3):
    return [((x + body / 2) * 0.4 / body, (y + body / 2) * 0.4 / body) for x, y in corners]


def chances(model, corners, previous=None):
    """As the page shows them: north at the top."""
    return model.probabilities(HALL, centres(corners, model.body_cells), previous).values[::-1]


def square(wall="right", side=6, width=1.2):
    door = ev.Door(wall=wall, center=side / 2, width=width)
    return ev.Room.rectangle(width=side, height=side, doors=[door])


def run(model, room, crowd, seed=0, record_every=None, **options):
    scenario = ev.Scenario(model=model, room=room, crowd=crowd, **options)
    return ev.simulate(scenario, seed, record_every)


def worked_examples():
    # Drift 0.6 goes east, north-east and south-east as 1 : ROOT : ROOT.
    east, slant = 0.6 / (1 + 2 * ROOT), 0.6 * ROOT / (1 + 2 * ROOT)
    w = 0.4 / 8
    alone = [[w, w, w + slant], [w, 0, w + east], [w, w, w + slant]]
    yield bare(drift=0.6), [(9, 9)], None, alone
    keeps_north = [[w, 3 * w, w + slant], [w, 0, w + east], [w, w, w + slant]]
    yield bare(drift=0.6, inertia=3), [(9, 9)], (0, 1), keeps_north
    best = [[w, w, w], [w, 0, w + 0.6], [w, w, w]]
    yield bare(drift=0.6, drift_rule="best"), [(9, 9)], None, best
    w = 0.4 / 7  # the classic gas, with someone straight ahead
    gas = [[w, w, w + 0.3], [w, 0, 0], [w, w, w + 0.3]]
    yield bare(drift=0.6, body_cells=1), [(3, 3), (4, 3)], None, gas
    # A neighbour to the east shares three cells: east would make it six, the slants four.
    pair, w = [(9, 9), (11, 9)], 1 / 5
    pushed = [[w + 0.5 * ROOT, w, 0], [w + 0.5, 0, 0], [w + 0.5 * ROOT, w, 0]]
    yield bare(drift=0, extrusion=0.5), pair, None, pushed
    rubbed = [[w, w - 0.15 * 2 / 3, 0], [w, 0, 0], [w, w - 0.15 * 2 / 3, 0]]
    yield bare(drift=0, friction=0.15), pair, None, rubbed
    waits = np.array(rubbed)
    waits[1, 1] = 0.2
    yield bare(drift=0, friction=0.15, lost_weight="wait"), pair, None, waits
    # The neighbour only touches: east would share three cells, the slants two. East is clipped.
    w = 1 / 8
    held = [[w, w, w - 0.15 * 2 / 3], [w, 0, 0], [w, w, w - 0.15 * 2 / 3]]
    yield bare(drift=0, repulsion=0.15), [(9, 9), (12, 9)], None, held
    w = 1 / 5  # against the bottom wall
    off = [[w + 0.3 * ROOT, w + 0.3, w + 0.3 * ROOT], [w - 0.1, 0, w - 0.1], [0, 0, 0]]
    yield bare(drift=0, wall_extrusion=0.3, wall_friction=0.1), [(9, 0)], None, off
    w = 1 / 8
    yield bare(drift=0, wall_repulsion=0.1), [(9, 1)], None, [[w] * 3, [w, 0, w], [w - 0.1] * 3]
    # The one ahead already shares three cells with a third, so may gain none in total.
    queue = [(9, 9), (12, 9), (14, 9)]
    yield bare(drift=0), queue, None, [[1, 1, 0], [1, 0, 0], [1, 1, 0]]
    yield bare(drift=0, overlap_rule="pair"), queue, None, [[1, 1, 1], [1, 0, 1], [1, 1, 1]]
    # With forces from the overlap, touching does nothing, and a wall acts as a neighbour does.
    alone = [[1, 1, 1], [1, 0, 1], [1, 1, 1]]
    yield song(drift=0, repulsion=0.5), [(9, 9), (12, 9)], None, alone
    yield song(drift=0, repulsion=0.5), [(9, 0)], None, alone
    yield song(drift=0, repulsion=0.5), pair, None, pushed
    w = 1 / 5
    up = [[w + 0.3 * ROOT, w + 0.3, w + 0.3 * ROOT], [w, 0, w], [0, 0, 0]]
    dragged = np.add(up, [[0.1 * ROOT, 0, -0.1 * ROOT], [0.1, 0, -0.1], [0, 0, 0]])
    yield song(drift=0, repulsion=0.3, friction=0.1), [(9, 9), (9, 7)], None, dragged
    yield song(drift=0, repulsion=0.3, friction=0.1), [(9, -1)], None, dragged
    yield song(drift=0, repulsion=0.3, friction=0.1, wall_friction=0), [(9, -1)], None, up
    yield bare(drift=1), queue, None, [[0, 0, 0], [0, 1, 0], [0, 0, 0]]


@pytest.mark.parametrize(("model", "corners", "previous", "weights"), list(worked_examples()))
def test_probabilities_equal_worked_examples(model, corners, previous, weights):
    expected = np.array(weights) / np.sum(weights)
    # The cosines are kept to one part in 255.
    np.testing.assert_allclose(chances(model, corners, previous), expected, atol=4e-4)


@pytest.mark.parametrize(("model", "corners", "previous", "weights"), list(worked_examples()))
def test_sampled_steps_match_the_worked_examples(model, corners, previous, weights):
    """Thousands of copies of one neighbourhood, in which only the first person may move."""
    body, copies = model.body_cells, 40
    hall = ev.Room.rectangle(
        width=4 * copies + 8, height=4, doors=[ev.Door(wall="right", center=2, width=4)]
    )
    lattice = model._lattice(hall)
    spots = np.array(centres(corners, body))
    spots = np.concatenate([spots + np.array([4 * copy, 0]) for copy in range(copies)])
    sites, moves = lattice.site_at(*spots.T), np.arange(len(spots)) % len(corners) == 0
    pace = kernel.Pace(moves.astype(float), np.zeros(len(sites)), 1, False)
    rules, terrain, counts = model._rules(), terrain_of(lattice), np.zeros((3, 3))
    rows, columns = np.divmod(sites, lattice.shape[1])
    for seed in range(100):
        state, shared = state_of(lattice, sites, np.random.default_rng(seed)), np.zeros(len(sites))
        shared = shared.astype(np.float32)
        kernel.count_shared(rules, state, shared)
        state.shared[shortcuts.tile_index(terrain, rows, columns)] = shared
        state.people["previous"] = 1 if previous else -1
        kernel.advance(rules, terrain, pace, state, 0, 1, 0)
        after = np.sort(state.people, order="number")
        dy, dx = (after["row"] - rows)[moves], (after["column"] - columns)[moves]
        np.add.at(counts, (1 - dy, 1 + dx), 1)
    expected = np.array(weights) / np.sum(weights) * counts.sum()
    assert not counts[expected == 0].any()
    if (expected > 0).sum() > 1:
        assert stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue > 1e-3


def cells(corner, body):
    return {(corner[0] + x, corner[1] + y) for x in range(body) for y in range(body)}


def within_cap(model, corners):
    bodies = [cells(corner, model.body_cells) for corner in corners]
    combine = sum if model.overlap_rule == "total" else max
    shared = [[len(a & b) * (a is not b) for b in bodies] for a in bodies]
    return max(map(combine, shared)) <= model.body_cells**2 // 3


def reference(model, corners, previous):
    """Eq. 1 in `HALL`, from sets of cells."""
    n, (x, y), others = model.body_cells, corners[0], corners[1:]

    def solid(cell):
        return cell[0] < 0 or not 0 <= cell[1] < 10 * n

    def contact(corner, side):
        return sum(map(solid, cells((corner[0] + side[0], corner[1] + side[1]), n)))

    free = [
        (dx, dy)
        for dx, dy in STEPS
        if not any(map(solid, cells((x + dx, y + dy), n)))
        and within_cap(model, [(x + dx, y + dy), *others])
    ]
    cosines = {step: max(step[0], 0) / math.hypot(*step) for step in free}
    weights = np.zeros((3, 3))
    for step in free:
        target, (ex, ey) = (x + step[0], y + step[1]), np.divide(step, math.hypot(*step))
        weight = (1 - model.drift) / len(free)
        weight += model.drift * cosines[step] / (sum(cosines.values()) or 1)
        for other in others:
            now, after = (len(cells(each, n) & cells(other, n)) for each in ((x, y), target))
            ux, uy = np.subtract((x, y), other) / math.dist((x, y), other)
            weight += model.extrusion * 3 * now / n**2 * (ex * ux + ey * uy)
            weight -= model.repulsion * max(after - now, 0) / n
            weight -= model.friction * 3 * min(now, after) / n**2 * abs(ex * uy - ey * ux)
        gained = 0
        for sx, sy in [(1, 0), (0, 1), (-1, 0), (0, -1)]:
            now, after = contact((x, y), (sx, sy)), contact(target, (sx, sy))
            weight -= model.wall_extrusion * now / n * (ex * sx + ey * sy)
            weight -= model.wall_friction * min(now, after) / n * abs(ex * sy - ey * sx)
            gained += after - now
        weight -= model.wall_repulsion * max(gained, 0) / n
        weights[1 - step[1], 1 + step[0]] = max(weight, 0) * model.inertia ** (step == previous)
    weights[1, 1] = not weights.any()
    return weights


@pytest.mark.slow
@settings(max_examples=150)
@given(st.data(), st.integers(2, 6), st.sampled_from(["total", "pair"]), st.sampled_from(STEPS))
def test_probabilities_equal_a_plain_reference(data, body, rule, previous):
    strengths = {name: data.draw(st.floats(0.001, 0.3)) for name in FORCES}
    drift = data.draw(st.floats(0, 0.9))
    model = ev.MultiGrid(body_cells=body, overlap_rule=rule, drift=drift, inertia=2, **strengths)
    corners = [data.draw(st.tuples(st.integers(0, 2 * body), st.integers(0, 2 * body)))]
    offsets = st.tuples(st.integers(-body - 1, body + 1), st.integers(-body - 1, body + 1))
    for dx, dy in data.draw(st.lists(offsets, min_size=6, max_size=20)):
        corner = corners[0][0] + dx, corners[0][1] + dy
        if min(corner) >= 0 and within_cap(model, [*corners, corner]):
            corners.append(corner)
    weights = reference(model, corners, previous)
    assume(weights.sum() > 0.05)
    found = chances(model, corners, previous)
    np.testing.assert_allclose(found, weights / weights.sum(), atol=2e-3 / weights.sum())


@pytest.mark.slow
def test_a_lone_walker_takes_the_exact_time_of_a_biased_random_walk():
    """In a corridor one cell wide the classic gas steps forward with chance (1 + D) / 2."""
    lanes, length, forward = 400, 10, 0.7
    area = shapely.MultiPolygon([shapely.box(0, 0.8 * k, 4, 0.8 * k + 0.4) for k in range(lanes)])
    room = ev.Room.from_wkt(area, [[(4, 0.8 * k), (4, 0.8 * k + 0.4)] for k in range(lanes)])
    crowd = ev.Crowd.at([(0.2, 0.8 * k + 0.2) for k in range(lanes)])
    model = ev.MultiGrid(body_cells=1, drift=0.4, inertia=1)
    steps = np.ravel([run(model, room, crowd, seed).exit_time / 0.4 for seed in range(20)])
    chain = forward * np.eye(length, k=1) + (1 - forward) * np.eye(length, k=-1)
    chain[0, 1] = 1
    exact = np.linalg.solve(np.eye(length) - chain, np.ones(length))[0]
    assert steps.mean() == pytest.approx(exact, abs=3 * stats.sem(steps))


@st.composite
def scenarios(draw):
    width, height = draw(st.floats(3.5, 5)), draw(st.floats(3, 5))
    area = shapely.box(0, 0, width, height)
    spots = st.tuples(st.floats(1, width - 1), st.floats(0, height))
    for _ in range(draw(st.integers(0, 2))):
        area -= shapely.LineString([draw(spots), draw(spots)]).buffer(draw(st.floats(0.005, 0.2)))
    doors = [shapely.LineString([(x, 1), (x, 1 + draw(st.floats(0.8, 2)))]) for x in (0, width)]
    angle = draw(st.sampled_from([0, 90]) | st.floats(0, 360))
    area, *doors = (affinity.rotate(shape, angle, origin=(0, 0)) for shape in (area, *doors))
    body = draw(st.sampled_from([3, 1, 2, 4, 7]))
    fields = {
        "drift": draw(st.floats(0.3, 1)),
        "update": draw(st.sampled_from(["random", "fixed"])),
    }
    if body > 1:
        fields |= {name: draw(st.sampled_from([0, 0.1, 1])) for name in FORCES}
        fields["overlap_rule"] = draw(st.sampled_from(["total", "pair"]))
    if body > 2:
        fields["force_rule"] = draw(st.sampled_from(["overlap", "approach"]))
    speed = draw(st.sampled_from([None, 5.0, ev.Uniform(0, 8)]))
    try:
        room = ev.Room(wkt=area, exits=doors[: draw(st.integers(1, 2))])
    except ValueError:
        assume(False)
    crowd = ev.Crowd.random(density=draw(st.floats(0.5, 2.5)), desired_speed=speed)
    model = ev.MultiGrid(body_cells=body, gaps="sampled", **fields)  # cells stay along the axes
    return ev.Scenario(model=model, room=room, crowd=crowd, max_time=8)


@settings(max_examples=60)
@given(scenarios(), st.integers(0, 99))
def test_people_are_conserved_out_of_walls_and_within_the_cap(scenario, seed):
    model, room = scenario.model, scenario.room
    result = ev.simulate(scenario, seed, record_every=model.time_step)
    x, y, body = result.x.values, result.y.values, model.body_cells
    gone = result.time.values[:, None] > result.exit_time.values - 1e-6
    assert (np.isnan(x) == gone).all()
    assert ((result.exit >= 0) == result.exit_time.notnull()).all()
    assert result.evacuated == (result.outcome == "evacuated").sum() == (result.exit >= 0).sum()
    assert result.exit.max() < len(room.exits)
    assert shapely.intersects_xy(room.polygon, x[~gone], y[~gone]).all()

    moved = np.maximum(abs(np.diff(x, axis=0)), abs(np.diff(y, axis=0))) / model.cell_size
    assert not (moved > np.ceil(result.desired_speed.values) + 1e-6).any()
    wide, high = ((body - abs(a[:, None] - a[..., None]) / model.cell_size).clip(0) for a in (x, y))
    shared = np.nan_to_num(wide * high).round() * (1 - np.eye(x.shape[1]))
    assert (shared.sum(axis=2) == result.overlap.fillna(0)).all()
    worst = shared.sum(axis=2) if model.overlap_rule == "total" else shared
    assert worst.max() <= body**2 // 3


@pytest.mark.parametrize(("rule", "reaches"), [("total", 3), ("pair", 9)])
def test_a_jam_uses_all_the_overlap_that_its_rule_allows(rule, reaches):
    result = run(bare(overlap_rule=rule), square(), ev.Crowd.random(100), record_every=0.4)
    assert result.overlap.max() >= reaches


@pytest.mark.slow
@pytest.mark.parametrize("body", [1, 2, 3])
def test_results_do_not_depend_on_the_wall_that_holds_the_door(body):
    model, crowd = ev.MultiGrid(body_cells=body), ev.Crowd.random(60)
    times = []
    for k, wall in enumerate(["left", "right", "bottom", "top"]):
        scenario = ev.Scenario(model=model, room=square(wall), crowd=crowd)
        times.append([ev.simulate(scenario, 100 * k + s).evacuation_time.item() for s in range(80)])
    assert stats.f_oneway(*times).pvalue > 0.01
    assert np.ptp(np.mean(times, axis=1)) < 0.04 * np.mean(times)


@pytest.mark.parametrize("model", [ev.MultiGrid(), ev.MultiGrid(drift=1), bare(body_cells=1)])
@pytest.mark.parametrize("width", [0.4, 0.8])
def test_nobody_sticks_at_the_mouth_of_a_channel(model, width):
    area = shapely.box(0, 0, 4, 4) | shapely.box(4, 2, 6, 2 + width)
    room = ev.Room.from_wkt(area, [[(6, 2), (6, 2 + width)]])
    for start in [(3.8, 0.2), (3.8, 1.8), (3.8, 3.8), (0.2, 0.2)]:
        assert run(model, room, ev.Crowd.at([start]), max_time=30).completed


@pytest.mark.parametrize("make", [ev.MultiGrid, ev.MultiGrid.song2006])
def test_a_sprinter_goes_round_a_thin_wall(make):
    area = shapely.box(0, 0, 6, 12) - shapely.box(3, 0, 3.01, 11)
    room = ev.Room.from_wkt(area, [[(6, 0), (6, 1)]])
    result = run(make(drift=1), room, ev.Crowd.at([(2.7, 0.5)], desired_speed=8))
    assert 20 / 8 < result.evacuation_time < 30 / 8


def test_someone_with_no_desired_speed_stands_still_in_a_crowd():
    spots = [(5, 3), *itertools.product(np.arange(1, 4, 0.5), np.arange(1, 5, 0.5))]
    crowd = ev.Crowd.at(spots, desired_speed=[0] + [1] * 48)
    result = run(ev.MultiGrid(), square(), crowd, record_every=1, max_time=60)
    assert np.ptp(result.x[:, 0].values) == np.ptp(result.y[:, 0].values) == 0
    assert result.evacuated == 48 and not result.completed


def test_a_run_depends_on_its_seed_but_not_on_stopping():
    setting = ev.MultiGrid(), square(), ev.Crowd.random(50, desired_speed=ev.Uniform(0.5, 2))
    times = run(*setting).exit_time
    assert not times.equals(run(*setting, seed=1).exit_time)
    stopped = run(*setting, stop_after=20)
    assert stopped.evacuation_time == np.sort(times)[19]
    assert 20 <= stopped.evacuated < 25


def test_every_setting_changes_the_run():
    changes = dict.fromkeys(FORCES, 0.3) | {
        **dict(drift=0.6, inertia=2, body_cells=2, body_size=0.5, speed=1.3, max_overlap=2),
        **dict(overlap_rule="pair", drift_rule="best", lost_weight="wait", update="fixed"),
        "force_rule": "overlap",
    }
    assert {*changes, "gaps"} == {field.name for field in dataclasses.fields(ev.MultiGrid)}
    plain = run(ev.MultiGrid(), square(), ev.Crowd.random(60)).exit_time
    for name, value in changes.items():
        changed = run(ev.MultiGrid(**{name: value}), square(), ev.Crowd.random(60))
        assert not changed.exit_time.equals(plain), name


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"drift": 1.1}, "drift must be"),
        ({"inertia": 0.5}, "inertia must be"),
        ({"friction": -1}, "friction must be"),
        ({"body_cells": 2.5}, "body_cells must be"),
        ({"max_overlap": 5}, "max_overlap must be a whole number from 0 to 4"),
        ({"update": "parallel"}, "update must be one of"),
        ({"force_rule": "touch"}, "force_rule must be one of"),
        ({"gaps": None}, "gaps must be one of"),
    ],
)
def test_bad_settings_are_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        ev.MultiGrid(**fields)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"body_cells": 2, "force_rule": "overlap", "wall_friction": 1}, "cannot overlap a wall"),
        ({"body_cells": 1, "extrusion": 0.2}, "extrusion=0.2 will change nothing"),
        ({"max_overlap": 0, "overlap_rule": "pair"}, "overlap_rule='pair' will change nothing"),
        ({"body_cells": 1, "lost_weight": "wait"}, "lost_weight='wait' will change nothing"),
        ({"drift": 0, "drift_rule": "best"}, "drift_rule='best' will change nothing"),
    ],
)
def test_idle_settings_warn(fields, message):
    with pytest.warns(UserWarning, match=message):
        ev.MultiGrid(**fields)


@pytest.mark.parametrize(
    ("positions", "previous", "message"),
    [
        ([(2, 2), (2, 2)], None, "share more than 3"),
        ([(2, 2), (2, 0.05)], None, r"positions\[1\] puts a body in a wall"),
        ([(2, 2)], (2, 0), "previous must be one of"),
    ],
)
def test_impossible_neighbourhoods_are_refused(positions, previous, message):
    with pytest.raises(ValueError, match=message):
        ev.MultiGrid().probabilities(HALL, positions, previous)


def test_the_step_loop_is_compiled_without_an_allocator():
    assert kernel.advance.targetoptions["_nrt"] is False


def test_the_door_width_really_used_is_reported():
    result = run(ev.MultiGrid(), square(width=0.9), ev.Crowd.random(1))
    assert result.door_width == pytest.approx(7 * 0.4 / 3)


@pytest.mark.parametrize("force", FORCES[:3])
def test_each_force_from_the_overlap_lengthens_an_evacuation(force):
    def times(strength):
        setting = song(drift=0.4, **{force: strength}), square(), ev.Crowd.random(80)
        return [run(*setting, seed).evacuation_time.item() for seed in range(60)]

    assert stats.ttest_ind(times(0.25), times(0), alternative="greater").pvalue < 0.01


@given(st.lists(st.integers(0, 100), min_size=8, max_size=8), st.integers(0, 72))
def test_packed_counts_equal_their_plain_form(counts, cap):
    packed = int.from_bytes(bytes(counts), "little")
    assert [shortcuts.byte(packed, k) for k in range(8)] == counts
    over = shortcuts.steps_over(packed, cap)
    assert [has(over, k) for k in range(8)] == [count > cap for count in counts]


@given(st.integers(1, 2**25))
def test_the_first_of_a_set_is_its_lowest_bit(bits):
    first, rest = first_and_rest(bits)
    assert first == bin(bits)[::-1].index("1")
    assert rest == bits - 2**first


WITHOUT_PRIVATE_PARTS = """
import sys, numba, numpy as np
numba.njit(lambda: 0)()  # numba loads its own parts first
hidden = {name: sys.modules[name] for name in ("llvmlite.ir", "numba.cpython.unsafe.numbers")}
sys.modules.update(dict.fromkeys(hidden))
from evaclib.models.lattice import step_sets
from evaclib.models.multi_grid import prefetch
sys.modules.update(hidden)
assert step_sets.trailing_zeros is None and not hasattr(prefetch, "VoidType")
both = numba.njit(lambda array: (prefetch.prefetch(array, 0), step_sets.first_and_rest(40)))
assert both(np.zeros(1)) == (None, (3, 32))
"""


@pytest.mark.setups
def test_the_two_processor_instructions_have_plain_fallbacks():
    subprocess.run([sys.executable, "-c", WITHOUT_PRIVATE_PARTS], check=True)
