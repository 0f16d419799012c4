"""Sight, herding, lone walkers and the way round obstacles."""

import dataclasses
import math

import numpy as np
import pytest
import shapely
from scenes import run, square, with_obstacles

import evaclib as ev
from evaclib.models.forces.states import STATES
from evaclib.models.space.routing import march


def states(result, frame=0):
    return [STATES[code] for code in result.state.values[frame]]


def unit(vector):
    return vector / np.linalg.norm(vector, axis=-1, keepdims=True)


@pytest.mark.parametrize("screen", [None, shapely.box(4, 2, 4.05, 12)])
@pytest.mark.parametrize("visibility", [1.5, 3.0, 8.0])
def test_headings_follow_the_papers_equations(visibility, screen):
    room = with_obstacles(square(15, 2), screen) if screen else square(15, 2)
    model = ev.SocialForce.ma2017(visibility=visibility)
    scenario = ev.Scenario(model=model, room=room, crowd=ev.Crowd.random(90))
    engine = model.start(scenario, np.random.default_rng(1))
    engine.advance(10)  # ends on an update of the headings
    people = engine.world.people
    position, velocity, heading = (
        np.column_stack([people[x], people[y]])
        for x, y in [("x", "y"), ("vx", "vy"), ("heading_x", "heading_y")]
    )
    followers = 0
    for k, here in enumerate(position):
        door = np.array([15, np.clip(here[1], 6.8, 8.2)])
        blocked = [
            bool(screen) and shapely.LineString([here, to]).intersects(screen) for to in position
        ]
        group = (np.linalg.norm(position - here, axis=1) <= visibility) & ~np.array(blocked)
        if math.dist(here, door) < visibility:
            assert STATES[people["state"][k]] == "sees_exit"
            assert heading[k] == pytest.approx(unit(door - here), abs=0.15 if screen else 1e-12)
        elif group.sum() == 1:
            assert STATES[people["state"][k]] == "lost"
        else:
            to_centre = position[group].mean(axis=0) - here
            weight = math.exp(-np.linalg.norm(to_centre))
            alignment = unit(unit(velocity[group]).sum(axis=0))
            expected = unit(weight * alignment + (1 - weight) * unit(to_centre))
            assert heading[k] == pytest.approx(expected, abs=1e-7)
            followers += 1
    assert followers > 20


def test_a_wall_hides_the_exit_and_other_people():
    room = with_obstacles(square(), shapely.box(8, 2, 8.01, 8))
    crowd = ev.Crowd.at([(7.5, 5), (8.5, 5)])
    result = run(ev.SocialForce.ma2017(visibility=5), room, crowd, record_every=1, max_time=1)
    assert states(result) == ["lost", "sees_exit"]


def test_a_lone_walker_turns_at_the_stated_rate():
    model = ev.SocialForce.ma2017(visibility=1, turn_interval=2)
    scenario = ev.Scenario(model=model, room=square(2000), crowd=ev.Crowd.at([(1000, 1000)]))
    engine, headings = model.start(scenario, np.random.default_rng(0)), []
    for _ in range(20_000):  # 1000 s
        engine.advance(5)
        headings.append(engine.world.people["heading_x"][0])
    assert np.count_nonzero(np.diff(headings)) == pytest.approx(500, abs=3 * math.sqrt(500))
    assert np.mean(np.square(np.unique(headings))) == pytest.approx(0.5, abs=0.05)


def test_following_the_wall_always_finds_the_door_and_ignoring_it_does_not():
    def found(rule):
        model = ev.SocialForce.ma2017(visibility=1.2, turn_interval=None, wall_rule=rule)
        runs = [run(model, square(), ev.Crowd.random(1), seed=k, max_time=90) for k in range(12)]
        return sum(bool(result.completed) for result in runs)

    assert found("follow") == 12
    assert found("none") < 8


def test_the_informed_share_knows_the_way():
    model = ev.SocialForce.ma2017(visibility=1, informed_share=0.25)
    result = run(model, square(), ev.Crowd.random(40), record_every=1, max_time=1)
    assert states(result).count("knows_way") == 10


def test_fast_marching_converges_on_the_straight_line_distance():
    def worst_error(cells):
        start = np.full((cells + 1, cells + 1), np.inf)
        start[0, 0] = 0
        distance = march(np.full(start.shape, 10 / cells), start)
        return abs(distance - 10 / cells * np.hypot(*np.indices(start.shape))).max()

    assert worst_error(200) < 0.01 * math.hypot(10, 10)
    assert worst_error(400) < 0.6 * worst_error(200)


def test_a_walker_leaves_a_dead_end_by_nearly_the_shortest_way():
    cup = shapely.box(4, 3, 7, 7).difference(shapely.box(3, 3.1, 6.9, 6.9))
    room = with_obstacles(square(), cup)
    result = run(ev.SocialForce(), room, ev.Crowd.at([(6, 5)]), record_every=0.1)
    inside = result.sel(time=slice(0, float(result.evacuation_time)))
    walked = np.hypot(inside.x.diff("time"), inside.y.diff("time")).sum()
    # A string pulled taut round the corners, 0.4 m clear of them.
    taut = shapely.LineString([(6, 5), (3.6, 6.7), (3.6, 7.4), (7.2, 7.4), (10, 5.3)]).length
    assert walked == pytest.approx(taut, rel=0.15)


def test_the_nearest_exit_is_the_nearest_on_foot():
    doors = [ev.Door(wall=wall, center=1.5, width=1.2) for wall in ("left", "right")]
    room = ev.Room.rectangle(width=10, height=10, doors=doors)
    crowd = ev.Crowd.at([(7, 1.5)])
    assert run(ev.SocialForce(), room, crowd).exit.item() == 1
    screened = with_obstacles(room, shapely.box(8, 0, 8.1, 8))
    assert run(ev.SocialForce(), screened, crowd).exit.item() == 0


CHANGES = {
    "desired_speed": 2.0, "radius": 0.25, "mass": 60, "relaxation_time": 0.4, "repulsion": 1000,
    "repulsion_range": 0.1, "body_stiffness": 1e4, "friction": 1e4, "wall_repulsion": 500,
    "wall_range": 0.05, "wall_end_forces": False, "wall_friction": False, "aim": "center",
    "walk_on": 0.0, "fluctuation": 0.1, "initial_speed_spread": 0.1, "visibility": 3.0,
    "informed_share": 0.5, "turn_interval": 0.2, "wall_rule": "reflect", "time_step": 0.001,
    "heading_interval": 0.04, "cutoff": 5, "implicit_friction": False, "time_gap": 0.5,
    "crowd_avoidance": 1.0, "personal_space": 0.2, "sidestep": True, "crowd_flow": 1.0,
    "avoidance_range": 0.5, "exit_choice": "quickest", "door_flow": 0.5, "boundary_layer": 0.3,
    "herding": False, "search": "explore", "smoke_speed": "fridolf", "far_interval": 0.02,
    "wayfinding": "field",
}  # fmt: skip
NEEDS = {
    "crowd_avoidance": {"wayfinding": "field"},
    "wayfinding": {"visibility": None},
    "personal_space": {"time_gap": 0.5},
    "sidestep": {"time_gap": 0.5},
    "avoidance_range": {"crowd_avoidance": 1.0, "visibility": None},
    "exit_choice": {"visibility": None},
    "boundary_layer": {"door_flow": 0.5},
}


# These need a lobby, rows of seats and a corridor, as in the tests of exits, search and design.
SETTINGS = {f.name for f in dataclasses.fields(ev.SocialForce)}
SETTINGS -= {"inner_queues", "remember_walls", "corridor_boundary_layer"}


@pytest.mark.parametrize("name", sorted(SETTINGS))
def test_every_setting_changes_the_run(name):
    def trace(**change):
        usual = {"desired_speed": 3.0, "visibility": 1.0} | NEEDS.get(name, {})
        crowd = ev.Crowd.at([(1, 1), *[(x, y) for x in (4.7, 5.5) for y in (2.2, 2.9, 3.6)]])
        room = with_obstacles(square(6), shapely.box(2, 4.5, 3, 5))
        if name == "exit_choice":
            room = ev.Room.from_wkt(room.wkt, [*room.exits, [(4, 6), (5.8, 6)]])
        smoke = ev.Smoke(extinction=2) if name == "smoke_speed" else None
        model = ev.SocialForce(**usual | change)
        return run(model, room, crowd, record_every=1, max_time=10, smoke=smoke).x

    assert not trace().equals(trace(**{name: CHANGES[name]}))


@pytest.mark.parametrize(
    "setting",
    [
        {"wall_rule": "follow"},
        {"informed_share": 0.5},
        {"wall_range": 0.05, "wall_repulsion": 0},
        {"sidestep": True},
        {"avoidance_range": 1},
        {"boundary_layer": 0.2},
    ],
)
def test_a_setting_without_effect_warns(setting):
    with pytest.warns(UserWarning, match=f"{next(iter(setting))}=.* will change nothing"):
        ev.Scenario(model=ev.SocialForce(**setting), room=square(), crowd=ev.Crowd.random(1))


def test_a_chain_of_sight_shares_a_sweep_with_any_frame_rate():
    crowd = ev.Crowd.at([(9, 5), (7.5, 5), (1, 1), (1, 2)])
    scenario = ev.Scenario(
        model=ev.SocialForce(visibility=2), room=square(), crowd=crowd, max_time=2
    )
    wanted = [ev.measures.SightChain(), ev.measures.Clogging()]
    assert ev.sweep(lambda: scenario, {}, measures=wanted, progress=False).linked_share == 0.5
