"""Choosing an exit, exits that close, and zones that change speed."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import moves_through_walls, run
from shapely import box

import evaclib as ev
from evaclib.models.extensions.exit_choice import choose
from evaclib.models.extensions.zones import speed_factor, zones_of

CALIBRATED = ev.SocialForce.calibrated()
QUICKEST = ev.SocialForce.calibrated(exit_choice="quickest")
DOORS = [[(0, 3.5), (0, 4.5)], [(14, 3.5), (14, 4.5)]]
HALL = ev.Room.from_wkt(box(0, 0, 14, 8), DOORS)
WITH_PILLAR = ev.Room.from_wkt(box(0, 0, 14, 8) - box(7, 3, 8, 5), DOORS)
ON_THE_LEFT = ev.Crowd.random(90, region=box(0, 0, 6, 8))
ROOMS = pytest.mark.parametrize("room", [HALL, WITH_PILLAR], ids=["convex", "pillar"])


@ROOMS
def test_the_quickest_exit_beats_the_nearest_without_dithering(room):
    nearest, quickest = (run(model, room, ON_THE_LEFT) for model in (CALIBRATED, QUICKEST))
    assert (nearest.exit == 0).all()
    assert quickest.evacuation_time < 0.75 * nearest.evacuation_time
    assert quickest.exit_changes.max() <= 2
    assert quickest.exit_changes.mean() < 0.2


def test_the_choice_is_the_plain_rule_applied_one_person_at_a_time():
    scenario = ev.Scenario(model=QUICKEST, room=HALL, crowd=ON_THE_LEFT)
    engine = QUICKEST.start(scenario, np.random.default_rng(3))
    people, routes, flows = engine.world.people, engine.extra.routes, np.array([0.9, 2.0])
    beside = people["y"] - people["y"].clip(3.5 + people["radius"], 4.5 - people["radius"])
    distances = np.hypot([people["x"], 14 - people["x"]], beside)
    goals = routes.goals.copy()
    for person in distances.min(axis=0).argsort():
        ahead = [((goals == k) & (distances[k] < distances[k, person])).sum() for k in (0, 1)]
        times = distances[:, person] / people["desired_speed"][person] + ahead / flows
        times[goals[person]] *= 0.9
        goals[person] = times.argmin()
    assert (goals != routes.goals).any()
    choose(engine.world, routes, np.full(90, -1), np.ones(90, bool), flows, 1)
    assert (goals == routes.goals).all()


@ROOMS
def test_people_cross_each_other_to_their_assigned_exits(room):
    assigned = [0, 1] * 20
    result = run(QUICKEST, room, ev.Crowd.random(40, exit=assigned))
    assert result.exit.values.tolist() == assigned


def test_someone_assigned_walks_past_another_door_in_the_same_wall():
    room = ev.Room.from_wkt(box(0, 0, 14, 3), [[(4, 0), (6, 0)], [(12, 0), (13, 0)]])
    crowd = ev.Crowd.random(25, region=box(0, 0, 3.5, 3), exit=1)
    assert (run(CALIBRATED, room, crowd).exit == 1).all()


def test_those_without_an_assigned_exit_choose_and_the_assigned_need_no_sight():
    crowd = ev.Crowd.at([(2, 4), (2, 6)], exit=[np.nan, 1])
    model = ev.SocialForce.calibrated(visibility=3)
    assert run(model, HALL, crowd).exit.values.tolist() == [0, 1]


def test_an_assigned_exit_out_of_reach_warns_and_is_replaced():
    room = ev.Room.from_wkt(box(0, 0, 6, 8) | box(8, 0, 14, 8), DOORS)
    with pytest.warns(UserWarning, match="1 person assigned to exit 1 cannot reach it"):
        result = run(CALIBRATED, room, ev.Crowd.at([(3, 4), (10, 4)], exit=1))
    assert result.exit.values.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("exits", "fault"),
    [(2, "numbered from 0 to 1"), ([0, 1], "2 values, but there are 3"), (-1, "whole number")],
)
def test_impossible_assignments_are_refused(exits, fault):
    with pytest.raises(ValueError, match=fault):
        ev.Scenario(model=CALIBRATED, room=HALL, crowd=ev.Crowd.random(3, exit=exits))


@ROOMS
@pytest.mark.parametrize("model", [CALIBRATED, ev.SocialForce.design(exit_choice="quickest")])
def test_a_queue_turns_from_a_door_that_closes(model, room):
    crowd = ev.Crowd.random(40, region=box(0, 0, 4, 8), exit=[0, None] * 20)
    result = run(model, room, crowd, exits_close={0: 6.123}, record_every=0.1)
    assert result.completed
    assert 4 < result.exit_time[result.exit == 0].max() <= 6.123
    assert moves_through_walls(result, room) == 0
    assert np.hypot(result.vx, result.vy).max() < 2  # nobody is thrown back by the door


@pytest.mark.filterwarnings("ignore:.*stand")
@pytest.mark.parametrize("closing", [0, 3])
def test_with_every_exit_closed_people_are_trapped(closing):
    crowd = ev.Crowd.at([(0, 4), (2, 4), (7, 1)])
    result = run(CALIBRATED, HALL, crowd, exits_close={0: closing, 1: closing}, max_time=15)
    assert result.trapped.values.tolist() == [not closing, not closing, True]
    assert (result.trapped == (result.outcome == "inside")).all()


def test_a_closed_finish_line_is_plain_floor():
    room = ev.Room.from_wkt(box(0, 0, 14, 2), [[(5, 0), (5, 2)], [(14, 0), (14, 2)]])
    result = run(CALIBRATED, room, ev.Crowd.at([(1, 1)]), exits_close={0: 1})
    assert result.exit.item() == 1


@pytest.mark.parametrize("factor", [0.5, 0.7, 1.5])
def test_a_zone_scales_the_walking_speed(factor):
    stair = ev.Zone(area=box(3, 0, 13, 2), speed_factor=factor)
    room = ev.Room.from_wkt(box(0, 0, 16, 2), [[(16, 0), (16, 2)]], zones=[stair])
    model = ev.SocialForce.calibrated(fluctuation=0)
    result = run(model, room, ev.Crowd.at([(1, 1)]), record_every=0.05).dropna("time")
    enters, leaves = np.interp([3, 13], result.x.squeeze(), result.time)
    assert leaves - enters == pytest.approx(10 / (1.34 * factor), rel=0.05)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_the_smallest_factor_of_the_zones_round_a_point_holds(seed):
    rng = np.random.default_rng(seed)
    centres = shapely.points(rng.uniform(2, 6, (3, 2)))
    discs = shapely.buffer(centres, rng.uniform(1, 2, 3), quad_segs=2)
    areas = [discs[0] - discs[0].centroid.buffer(0.5), discs[1] | box(9, 1, 10, 2), discs[2]]
    factors = rng.uniform(0.2, 2, 3)
    zones = [ev.Zone(area=a, speed_factor=f) for a, f in zip(areas, factors, strict=True)]
    arrays = zones_of(ev.Room.from_wkt(HALL.wkt, DOORS, zones=zones))
    for x, y in rng.uniform(0, (11, 8), (30, 2)):
        expected = min(factors[shapely.contains_xy(areas, x, y)], default=1.0)
        assert speed_factor(arrays, x, y) == expected


def lobby(door):
    """A hall with a 1.8 m exit, and a 3 m exit behind a lobby whose door has this width."""
    wall = box(20, 0, 20.2, 8) - box(20, 4 - door / 2, 20.2, 4 + door / 2)
    return ev.Room.from_wkt(box(0, 0, 23, 8) - wall, [[(0, 3.1), (0, 4.9)], [(23, 2.5), (23, 5.5)]])


@pytest.mark.slow
@pytest.mark.parametrize("door", [0.9, 1.5])
def test_the_quickest_way_is_judged_by_its_narrowest_door(door):
    crowd = ev.Crowd.random(150, region=box(0, 0, 20, 8))
    flows = 1.3 * (np.array([1.8, door]) - 0.3)
    result = run(ev.SocialForce.design(exit_choice="quickest"), lobby(door), crowd)
    assert result.evacuation_time == pytest.approx(150 / flows.sum(), rel=0.15)
    assert (result.exit == 1).mean() == pytest.approx(flows[1] / flows.sum(), abs=0.06)
    assert result.exit_changes.mean() < 0.3


@pytest.mark.slow
def test_a_door_that_both_ways_share_sends_nobody_to_the_far_exit():
    wall = box(0, 3, 30, 3.2) - box(4, 3, 4.9, 3.2)
    room = ev.Room.from_wkt(box(0, 0, 30, 9) - wall, [[(0, 0.5), (0, 2.5)], [(30, 0), (30, 3)]])
    crowd = ev.Crowd.random(50, region=box(0, 3.2, 10, 9))
    assert (run(ev.SocialForce.design(exit_choice="quickest"), room, crowd).exit == 0).all()
