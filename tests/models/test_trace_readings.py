"""The other readings of the Trace Model's rules, and leaving out the rules that are ours."""

import dataclasses

import numpy as np
import pytest
import shapely
from scenes import run

import evaclib as ev
from evaclib import measures

CALM = dataclasses.replace(ev.Trace().forces, fluctuation=0)
LANE = ev.Room.from_wkt(shapely.box(0, 0, 400, 6), [[(399, 0), (399, 6)]])
HAIRPIN = ev.Room.from_wkt(
    shapely.box(0, 0, 20, 8) - shapely.box(0, 3.9, 16, 4.1), [[(0, 5), (0, 7)]]
)
ROUND_THE_BEND = [(3, 2), (18, 2), (18, 6), (0, 6)]


def points_kept(path, turn_rule):
    model = ev.Trace(tolerance=0.5, complementation=None, turn_rule=turn_rule)
    return model.key_nodes(path).point.values.tolist()


def test_the_latest_point_lies_past_the_corner():
    # The corner is 0.4 m from the string at the first point after it, and 0.78 m at the second.
    path = [(0, 0), (2, 0), (4, 0), (4, 0.4), (4, 0.8), (4, 3)]
    assert points_kept(path, "farthest") == points_kept(path, "line") == [0, 2, 5]
    assert points_kept(path, "latest") == [0, 3, 5]


def test_the_whole_line_misses_a_leader_who_turns_straight_back():
    path = [(0, 0), (2, 0), (4, 0), (3, 0), (1, 0)]
    assert points_kept(path, "farthest") == [0, 2, 4]
    assert points_kept(path, "line") == [0, 4]


def test_the_measure_uses_the_turn_rule_of_the_run():
    model = ev.Trace(forces=CALM, tolerance=0.8, complementation=None, turn_rule="latest")
    result = run(model, HAIRPIN, ev.Crowd.led(ROUND_THE_BEND, 0))
    track = shapely.LineString(np.column_stack([result.track_x[0], result.track_y[0]]))
    handed_out = shapely.LineString(np.column_stack([result.node_x[0], result.node_y[0]]))
    classical = track.simplify(0.8, preserve_topology=False)
    apart = shapely.hausdorff_distance(handed_out, classical, densify=0.1)
    assert apart > 0.5
    assert measures.KeyNodes(0.8)(result).hausdorff.item() == pytest.approx(apart)


@pytest.mark.parametrize(("rule", "gap"), [("linear", 2.5), ("step", 5), ("gradual", 5 / 3)])
def test_the_gap_settles_where_the_impatience_is_a_quarter(rule, gap):
    model = ev.Trace(forces=CALM, impatience_distance=10, impatience_rule=rule, give_way=False)
    crowd = ev.Crowd.led([(5, 3), (399, 3)], [(3, 3)], pace=1.25, desired_speed=1)
    end = run(model, LANE, crowd, max_time=100, record_every=10).isel(time=-1)
    assert float(end.x[0] - end.x[1]) == pytest.approx(gap, rel=0.03)


@pytest.mark.parametrize("measured", ["trail", "straight"])
def test_impatience_follows_the_gap_along_the_trail_or_through_the_wall(measured):
    model = ev.Trace(forces=CALM, impatience_distance=30, impatience_gap=measured)
    crowd = ev.Crowd.led(ROUND_THE_BEND, [(2, 2)], pace=2, desired_speed=0.5)
    now = run(model, HAIRPIN, crowd, max_time=15, record_every=15).isel(time=-1)
    straight = np.hypot(now.x[0] - now.x[1], now.y[0] - now.y[1])
    assert now.gap[1] > 3 * straight
    gap = now.gap[1] if measured == "trail" else straight
    assert float(now.vx[1]) == pytest.approx(0.5 * (1 + float(gap) / 30), rel=0.04)


@pytest.mark.parametrize("rejoin", [True, False])
def test_only_one_who_rejoins_gets_round_a_wall_that_hides_their_node(rejoin):
    crowd = ev.Crowd.led([(10, 2), *ROUND_THE_BEND[1:]], [(10, 6)])
    result = run(ev.Trace(forces=CALM, rejoin=rejoin), HAIRPIN, crowd, max_time=60)
    assert result.followers_out == rejoin


def test_followers_who_do_not_give_way_push_a_slow_leader_on():
    crowd = ev.Crowd.led([(8, 3), (399, 3)], 20, region=shapely.box(1, 1, 7, 5), pace=0.3)

    def walked(give_way):
        result = run(ev.Trace(give_way=give_way), LANE, crowd, max_time=30, record_every=30)
        return float(result.x[-1, 0]) - 8

    assert walked(True) == pytest.approx(0.3 * 30, rel=0.1)
    assert walked(False) > 1.5 * walked(True)
