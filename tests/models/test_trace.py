"""Leaders and followers on the force engine."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import moves_through_walls, rooms, run, square, with_obstacles

import evaclib as ev
from evaclib import measures

PLANS = Path(__file__).parents[2] / "data" / "plans"
ROOM = square(15, door=1.0)
ROUTE = [(2, 2), (9, 2), (9, 9)]
CALM = dataclasses.replace(ev.Trace().forces, fluctuation=0)
LANE = ev.Room.from_wkt(shapely.box(0, 0, 400, 6), [[(399, 0), (399, 6)]])
HAIRPIN = ev.Room.from_wkt(
    shapely.box(0, 0, 20, 8) - shapely.box(0, 3.9, 16, 4.1), [[(0, 5), (0, 7)]]
)


def named(result, state):
    return result.state == result.state.flag_meanings.split().index(state)


def nearest_pass(result, point):
    return np.hypot(result.x - point[0], result.y - point[1]).min("time")


def test_a_party_whose_route_ends_short_of_the_exit_walks_it_and_gets_out():
    result = run(ev.Trace(), ROOM, ev.Crowd.led(route=ROUTE, followers=30), record_every=0.1)
    assert result.completed
    assert (result.people, result.followers, result.followers_out) == (31, 30, 30)
    assert (result.x[0, 0], result.y[0, 0]) == ROUTE[0]
    assert result.is_leader.values.nonzero()[0].tolist() == [0]
    for corner in ROUTE[1:]:
        assert nearest_pass(result, corner)[0] < 0.35
        assert nearest_pass(result, corner).max() < 2
    assert moves_through_walls(result, ROOM) == 0


@pytest.fixture(scope="module")
def school():
    classes = pd.read_csv(PLANS / "school-classes.csv")
    pupils = {"desired_speed": ev.Uniform(0.9, 1.1), "radius": ev.Uniform(0.16, 0.2)}
    crowd = sum(
        ev.Crowd.led(row.route, 30, region=row.seats, pace=1.2, **pupils)
        for row in classes.itertuples()
    )
    room = ev.read_plan(PLANS / "school.wkt")
    return ev.Scenario(model=ev.Trace(), room=room, crowd=crowd, max_time=240)


@pytest.mark.setups
def test_over_30_seeds_pupils_arrive_and_none_passes_through_a_desk_or_wall(school):
    arrived = 0
    for seed in range(30):
        result = ev.simulate(school, seed, record_every=0.2)
        arrived += int(result.followers_out)
        assert measures.ThroughWalls()(result).through_walls == 0
    assert arrived >= 0.99 * 30 * 120


def test_direct_pursuit_strands_pupils(school):
    direct = dataclasses.replace(school, model=ev.Trace(follow="direct"))
    for seed in range(3):
        result = ev.simulate(direct, seed)
        assert result.followers_out < 0.9 * 120
        assert (result.outcome[result.is_leader] == "evacuated").all()


def test_late_followers_trace_a_hairpin_that_defeats_direct_pursuit():
    route = [(3, 2), (18, 2), (18, 6), (0, 6)]
    crowd = ev.Crowd.led(route, 10, start_delay=[0] + [40] * 10)
    assert run(ev.Trace(), HAIRPIN, crowd, max_time=120).followers_out == 10
    assert run(ev.Trace(follow="direct"), HAIRPIN, crowd, max_time=120).followers_out == 0
    blind = ev.Trace(tolerance=None, complementation=None)
    assert run(blind, HAIRPIN, crowd, max_time=120).followers_out == 0


@pytest.mark.parametrize("follow", ["trace", "direct"])
@pytest.mark.parametrize("rest", [[(2, 13)], [(13, 13), (13, 7.5), (15, 7.5)], []])
def test_changing_the_rest_of_the_route_leaves_the_past_unchanged(follow, rest):
    one, other = (
        run(ev.Trace(follow=follow), ROOM, ev.Crowd.led(ROUTE + end, 20), record_every=0.05)
        for end in ([(3, 6), (3, 12)], rest)
    )
    # Until the leader is at the last point that the routes share, nothing may differ.
    leader = one.isel(person=0)
    fork = float(one.time[(np.hypot(leader.x - 9, leader.y - 9) < 0.4).values.argmax()])
    names = ["x", "y", "vx", "vy", "state", "gap", "nodes_ahead"]
    past, future = slice(0, fork), slice(fork, fork + 5)
    assert fork > 10
    xr.testing.assert_equal(one[names].sel(time=past), other[names].sel(time=past))
    assert not one.x.sel(time=future).equals(other.x.sel(time=future))


@pytest.mark.parametrize(
    "route",
    [[(2, 7), (12, 7), (4, 7), (4, 13)], [(2, 4), (12, 4), (12, 10), (6, 10), (6, 1)]],
    ids=["turns back", "crosses itself"],
)
@pytest.mark.parametrize("delay", [0, 60])
def test_followers_walk_all_of_a_route_that_doubles_over_itself(route, delay):
    crowd = ev.Crowd.led(route, 5, start_delay=[0] + [delay] * 5)
    result = run(ev.Trace(), ROOM, crowd, record_every=0.1)
    assert result.completed
    for corner in route[1:]:
        assert nearest_pass(result, corner).max() < 2


@pytest.mark.parametrize("seed", range(3))
def test_a_party_makes_way_for_a_leader_who_turns_back_in_a_dead_end(seed):
    corridor = ev.Room.from_wkt(shapely.box(0, 0, 30, 1.5), [[(0, 0.1), (0, 1.4)]])
    crowd = ev.Crowd.led([(15, 0.75), (29, 0.75), (0, 0.75)], 20)
    assert run(ev.Trace(), corridor, crowd, seed=seed, max_time=200).completed


@settings(max_examples=15)
@given(rooms(), st.integers(0, 1000), st.integers(0, 20))
def test_a_party_gets_out_of_any_room(room, seed, followers):
    rng, clear = np.random.default_rng(seed), room.polygon.buffer(-0.45)
    spots = rng.uniform(clear.bounds[:2], clear.bounds[2:], (40, 2))
    route = [spots[shapely.contains_xy(clear, spots)][0]]
    for spot in spots[:15]:
        if clear.contains(shapely.LineString([route[-1], spot])):
            route.append(spot)
    result = run(ev.Trace(), room, ev.Crowd.led(route, followers), seed=seed, record_every=0.1)
    assert result.completed
    assert moves_through_walls(result, room) == 0


def test_a_run_issues_the_nodes_that_its_track_calls_for():
    model = ev.Trace()
    result = run(model, ROOM, ev.Crowd.led(ROUTE, 10)).isel(party=0)
    nodes = model.key_nodes(np.column_stack([result.track_x, result.track_y]))
    np.testing.assert_array_equal(result.node_x, nodes.x)
    np.testing.assert_array_equal(result.node_kind, nodes.kind)
    assert (result.key_nodes, result.raw_points) == (result.sizes["node"], result.sizes["point"])
    assert (np.diff(result.node_time) >= 0).all()


@pytest.mark.parametrize(("pace", "hurry", "distance"), [(1.4, 2, 15), (1.8, 2, 15), (2, 3, 20)])
def test_the_gap_settles_where_the_impatient_speed_equals_the_pace(pace, hurry, distance):
    model = ev.Trace(forces=CALM, hurry=hurry, impatience_distance=distance)
    crowd = ev.Crowd.led([(5, 3), (399, 3)], [(3, 3)], pace=pace, desired_speed=1)
    end = run(model, LANE, crowd, max_time=150, record_every=10).isel(time=-1)
    expected = distance * (pace - 1) / (hurry - 1)
    assert float(end.x[0] - end.x[1]) == pytest.approx(expected, rel=0.01)
    assert float(end.gap[1]) == pytest.approx(expected, rel=0.01)


def test_without_impatience_the_gap_grows_at_the_difference_of_speeds():
    crowd = ev.Crowd.led([(5, 3), (399, 3)], [(3, 3)], pace=1.5, desired_speed=1)
    model = ev.Trace(forces=CALM, impatience_distance=None)
    kept = measures.Following()(run(model, LANE, crowd, max_time=60, record_every=1))
    assert float(kept.last_gap[60] - kept.last_gap[20]) == pytest.approx(20, rel=0.001)
    assert float(kept.follower_speed[60]) == pytest.approx(1)
    assert float(kept.leader_speed[60]) == pytest.approx(1.5)
    assert kept.supplied[20:].all()


def test_a_leader_keeps_each_pace_and_pause_and_is_not_pushed_on():
    route = [(5, 3), (25, 3), (55, 3)]
    crowd = ev.Crowd.led(route, 30, pace=[0.8, 1.5], pauses=[0, 40, 0])
    result = run(ev.Trace(forces=CALM), LANE, crowd, max_time=85, record_every=0.5)
    leader = result.isel(person=0)
    assert float(leader.vx.sel(time=20)) == pytest.approx(0.8, rel=0.03)
    assert float(leader.vx.sel(time=80)) == pytest.approx(1.5, rel=0.03)
    paused = named(leader, "waiting")
    assert int(paused.sum()) == 80
    assert abs(leader.x[paused] - 25).max() < 0.5
    assert np.hypot(result.vx, result.vy).sel(time=60).mean() < 0.1


def test_each_person_has_their_own_speed_and_delay():
    crowd = ev.Crowd.led(
        [(20, 3), (399, 3)],
        [(9, 1), (9, 2.2), (9, 3.6), (9, 5)],
        desired_speed=[2, 0, 0.5, 1, 1.5],
        start_delay=[3, 0, 0, 8, 0],
    )
    model = ev.Trace(forces=CALM, impatience_distance=None)
    result = run(model, LANE, crowd, max_time=40, record_every=0.5)
    speed = np.hypot(result.vx, result.vy)
    np.testing.assert_allclose(speed[-1], [2, 0, 0.5, 1, 1.5], atol=0.01)
    assert speed.sel(time=3).max() < 0.01
    assert speed.sel(time=8)[3] < 0.05 < speed.sel(time=8)[2]


def test_parties_follow_their_own_leaders_to_their_own_exits():
    doors = [ev.Door(wall=wall, center=7.5, width=1.2) for wall in ("left", "right")]
    room = ev.Room.rectangle(width=15, height=15, doors=doors)
    east = ev.Crowd.led("LINESTRING (6 7, 16 7.5)", 12, radius=0.18)
    west = ev.Crowd.led([(9, 8), (0, 7.5)], 15, pace=0.9)
    result = run(ev.Trace(), room, east + west, record_every=1)
    assert result.exit.values.tolist() == [1] * 13 + [0] * 16
    assert result.leader.values.tolist() == [0] * 13 + [13] * 16
    assert result.radius.values.tolist() == [0.18] * 13 + [0.2] * 16
    spots = shapely.points(result.x[0], result.y[0])
    assert np.sort(shapely.distance(spots[:, None], spots))[:, 1].min() >= 0.36


def test_followers_start_in_sight_of_their_leader():
    result = run(ev.Trace(), HAIRPIN, ev.Crowd.led([(8, 3.4)], 40), max_time=1, record_every=1)
    assert result.y[0].max() < 3.9


@pytest.mark.parametrize("point", [(0.05, 0.05), (7, 14.97), (4.98, 4.98)])
def test_a_route_may_pass_closer_to_a_wall_than_a_body_can(point):
    room = with_obstacles(ROOM, shapely.box(5, 5, 6, 6))
    route = [(3, 9), point, (9, 3) if point[0] < 6 else (12, 9)]
    assert run(ev.Trace(), room, ev.Crowd.led(route, 8), max_time=120).completed


def test_a_party_in_a_sealed_room_is_reported_trapped():
    floor = shapely.box(0, 0, 6, 6) | shapely.box(7, 0, 12, 6)
    room = ev.Room.from_wkt(floor, [[(12, 2), (12, 4)]])
    result = run(ev.Trace(), room, ev.Crowd.led([(2, 2), (4, 4)], 5), max_time=20)
    assert result.trapped.all()
    assert not result.completed


@pytest.mark.parametrize(
    "change",
    [
        {"follow": "direct"},
        {"tolerance": 0.5},
        {"tolerance": 0},
        {"tolerance": None},
        {"complementation": 3},
        {"complementation": None},
        {"impatience_distance": 5},
        {"impatience_distance": None},
        {"hurry": 1.5},
        {"reach": 0.5},
        {"stride": 0.3},
        {"without_node": "wait"},
        {"forces": CALM},
    ],
    ids=lambda change: next(iter(change)),
)
def test_every_setting_changes_the_run_and_the_party_still_gets_out(change):
    usual, changed = (
        run(model, ROOM, ev.Crowd.led(ROUTE, 15)) for model in (ev.Trace(), ev.Trace(**change))
    )
    assert changed.completed
    assert not usual.exit_time.equals(changed.exit_time)


def test_key_nodes_measure_on_a_route_with_known_corners():
    crowd = ev.Crowd.led([(2, 2), (12, 2), (12, 7.5), (15, 7.5)], 0, pace=0.5)
    found = measures.KeyNodes([0.5, 50])(run(ev.Trace(forces=CALM), ROOM, crowd))
    for name in ("online_nodes", "classical_nodes", "matched_nodes"):
        assert found[name].values.tolist() == [4, 2]
    assert found.hausdorff.max() < 0.3
    assert float(found.longest_wait) == pytest.approx(5 / 0.5, abs=0.8)


def test_the_controls_of_the_key_nodes_measure_on_a_track_with_known_answers():
    result = run(ev.Trace(), ROOM, ev.Crowd.led(ROUTE, 0), max_time=1).drop_dims("point")

    def found(rule, track):
        x, y = np.array(track, float).T
        given = result.assign(track_x=(("party", "point"), [x]), track_y=(("party", "point"), [y]))
        return measures.KeyNodes(0.5, rule)(given).squeeze()

    # Three even nodes put the middle one 3 m before the corner.
    even = found("even", [(x, 0) for x in range(9)] + [(8, 1), (8, 2)])
    assert (even.online_nodes, even.matched_nodes) == (3, 2)
    assert float(even.hausdorff) == pytest.approx(3 * 2 / np.hypot(3, 2))
    # The classical algorithm gives (2, 0) while the route ends at (3, 0.9), and then withdraws it.
    repeated = found("repeated", [(0, 0), (2, 0), (3, 0.9), (4, 0.9), (4, 9)])
    assert (repeated.online_nodes, repeated.classical_nodes) == (4, 3)


def test_straying_on_a_corner_that_a_late_follower_walks_or_cuts():
    crowd = ev.Crowd.led([(3, 2), (9.5, 2), (9.5, 7.5), (15, 7.5)], [(2, 2)], start_delay=[0, 30])
    traced, direct, stuck = (
        run(ev.Trace(follow=follow, forces=CALM), ROOM, crowd, record_every=0.5, max_time=limit)
        for follow, limit in [("trace", 60), ("direct", 60), ("trace", 25)]
    )
    found = measures.Straying()(direct)
    cut = shapely.LineString([(2, 2), (15, 7.2)]).distance(shapely.Point(9.5, 2))
    assert float(found.off_path) == pytest.approx(cut, abs=0.3)
    assert found.time_lost == direct.exit_time[1] - direct.exit_time[0]
    assert measures.Straying()(traced).off_path < ev.Trace().reach
    assert float(measures.Straying()(stuck).time_lost) == pytest.approx(25 - stuck.exit_time[0])
    alone = run(ev.Trace(), ROOM, ev.Crowd.led(ROUTE, 0), record_every=0.5)
    assert measures.Straying()(alone).isnull().to_dataarray().all()


def test_through_walls_counts_a_person_who_was_moved_through_one():
    result = run(ev.Trace(), HAIRPIN, ev.Crowd.led([(3, 2)], 4), record_every=0.2)
    assert measures.ThroughWalls()(result).through_walls == 0
    result.y[3, 2] = 6
    assert measures.ThroughWalls()(result).through_walls == 1


def test_the_revision_rises_with_that_of_the_forces():
    from evaclib.models.trace import model

    assert ev.Trace.revision == ev.SocialForce.revision + model._STEERING_REVISION
