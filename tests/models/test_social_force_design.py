"""The design preset, and the limit on the flow through every narrowing."""

import json

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import run
from shapely import affinity, box

import evaclib as ev
from evaclib.models.extensions.doorways import narrowings

DESIGN = ev.SocialForce.design()
WAITING = box(-7, -3, 0, 3)


def two_rooms(width, depth=0.2, angle=0.0, end=6):
    floor = WAITING | box(0, -width / 2, depth, width / 2) | box(depth, -6, end, 6)
    shapes = floor, shapely.LineString([(end, -6), (end, 6)]), WAITING
    floor, line, waiting = (affinity.rotate(shape, angle, (0, 0)) for shape in shapes)
    return ev.Room.from_wkt(floor, [line]), waiting


def flow(room, crowd):
    result = run(DESIGN, room, crowd)
    assert result.completed
    return float(ev.measures.Flow()(result).flow)


@pytest.mark.parametrize(("width", "count"), [(0.8, 25), (1.5, 50), (3.0, 100)])
def test_an_exit_passes_the_handbooks_flow(width, count):
    room = ev.Room.from_wkt(WAITING, [[(0, -width / 2), (0, width / 2)]])
    assert flow(room, ev.Crowd.random(count)) == pytest.approx(1.3 * (width - 0.3), rel=0.1)


@pytest.mark.parametrize(
    ("width", "depth", "angle", "radius"),
    [(0.8, 0.2, 0, ev.Uniform(0.22, 0.28)), (1.2, 1.5, 33, None), (2.5, 0.05, 70, 0.23)],
)
def test_an_inner_door_does_too_with_real_bodies(width, depth, angle, radius):
    room, waiting = two_rooms(width, depth, angle)
    crowd = ev.Crowd.random(round(32 * width), region=waiting, radius=radius)
    assert flow(room, crowd) == pytest.approx(1.3 * (width - 0.3), rel=0.1)


def corridor(width, angle=0.0):
    return two_rooms(width, 8, angle, end=10)


@pytest.mark.parametrize(("width", "angle"), [(1.0, 0), (1.5, 33), (2.4, 0)])
def test_a_corridor_passes_the_handbooks_flow_for_corridors(width, angle):
    room, waiting = corridor(width, angle)
    crowd = ev.Crowd.random(round(32 * width), region=waiting)
    assert 0.9 < flow(room, crowd) / (1.3 * (width - 0.4)) < 1.04


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(0.6, 4), st.floats(0.05, 1.7) | st.floats(2.1, 5), st.floats(0, 360))
def test_a_passage_is_a_corridor_if_it_is_long(width, depth, angle):
    lines = narrowings(two_rooms(width, depth, angle)[0], only_corridors=True)
    widths = np.hypot(*(lines[:, 1] - lines[:, 0]).T)
    assert np.isclose(widths, width, atol=0.01).any() == (depth > 2)


def test_side_doors_neither_hide_a_corridor_nor_count_as_one():
    floor = box(0, 0, 20, 1.2) | box(0, 1.4, 20, 14)
    floor |= shapely.union_all([box(x, 1.2, x + 0.9, 1.4) for x in range(1, 19, 2)])
    room = ev.Room.from_wkt(floor, [[(20, 0), (20, 1.2)]])
    corridors = narrowings(room, only_corridors=True)
    assert len(corridors) > 9 and np.ptp(corridors[..., 1], axis=1) == pytest.approx(1.2)


def test_a_scenario_stored_without_the_corridors_margin_keeps_its_run():
    def stored(room, **changes):
        model, crowd = ev.SocialForce.design(**changes), ev.Crowd.random(5, region=WAITING)
        scenario = ev.Scenario(model=model, room=room, crowd=crowd)
        written = json.loads(scenario.to_json())
        del written["model"]["corridor_boundary_layer"]
        return ev.Scenario.from_json(json.dumps(written)) == scenario

    assert stored(corridor(1.2)[0], corridor_boundary_layer=0) and not stored(corridor(1.2)[0])
    # Where the margin changes nothing, the stored runs are also runs of today's preset.
    assert stored(ev.Room.from_wkt(WAITING, [[(0, -0.6), (0, 0.6)]]))
    assert stored(corridor(1.2)[0], door_flow=None)


def test_a_stair_passes_less_by_its_speed_factor():
    stair = ev.Zone(area=box(3, -5, 7, 5), speed_factor=0.5)
    room = ev.Room.from_wkt(WAITING | box(0, -1, 9, 1), [[(9, -1), (9, 1)]], zones=[stair])
    crowd = ev.Crowd.random(50, region=WAITING)
    assert flow(room, crowd) == pytest.approx(0.5 * 1.3 * (2 - 0.3), rel=0.1)


def test_a_lone_walker_never_waits_at_a_door():
    room, _ = two_rooms(0.8)
    result = run(ev.SocialForce.design(fluctuation=0), room, ev.Crowd.at([(-6, 0)]))
    assert result.evacuation_time == pytest.approx(12 / 1.19 + DESIGN.relaxation_time, rel=0.03)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(0.6, 4), st.floats(0.05, 2), st.floats(0, 360))
def test_an_inner_door_is_found_at_its_width_however_it_lies(width, depth, angle):
    lines = narrowings(two_rooms(width, depth, angle)[0])
    in_door = np.hypot(*lines.mean(axis=1).T) < depth + 0.01
    assert in_door.any()
    assert np.hypot(*(lines[in_door, 1] - lines[in_door, 0]).T) == pytest.approx(width, abs=0.01)


def test_a_round_column_makes_one_narrowing_on_each_side():
    floor = box(0, 0, 30, 4) - shapely.Point(15, 1.5).buffer(0.5, 32)
    lines = narrowings(ev.Room.from_wkt(floor, [[(30, 0), (30, 4)]]))
    assert sorted(np.hypot(*(lines[:, 1] - lines[:, 0]).T)) == pytest.approx([1, 2, 4], abs=0.01)
