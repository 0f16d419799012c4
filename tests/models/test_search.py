"""People who explore: each rule alone, whole crowds, and the rules beside others."""

from pathlib import Path

import numpy as np
import pytest
import shapely

import evaclib as ev
from evaclib.models.extensions.search_plan import inner_doors

CALIBRATED = ev.SocialForce.calibrated
SQUARE = ev.Room.rectangle(width=15, height=15, doors=[ev.Door(wall="right", center=7.5, width=1)])
PLANS = Path(__file__).parents[2] / "data" / "plans"


def run_of(model, room, people, seed=0, every=None, **more):
    crowd = people if isinstance(people, ev.Crowd) else ev.Crowd.at(people)
    return ev.simulate(ev.Scenario(model=model, room=room, crowd=crowd, **more), seed, every)


def states(run, person=0):
    """The states that a person goes through, without repeats."""
    codes = run.state.values[:, person]
    codes = codes[np.append(True, np.diff(codes) != 0) & (codes >= 0)]
    return [run.state.flag_meanings.split()[code] for code in codes]


@pytest.mark.parametrize("preset", [CALIBRATED, ev.SocialForce.design])
def test_a_crowd_gets_out_of_the_square_room_and_no_group_stands(preset):
    run = run_of(preset(visibility=3), SQUARE, ev.Crowd.random(density=0.5), every=1, max_time=300)
    assert run.completed
    names = run.state.flag_meanings.split()
    searching = run.state.isin([names.index("lost"), names.index("follows_wall")])
    searching = searching.rolling(time=11).min() == 1
    moved = np.hypot(run.x - run.x.shift(time=10), run.y - run.y.shift(time=10))
    assert (moved.where(searching) < 1).sum("person").max() < 3


@pytest.mark.parametrize("seed", range(6))
def test_a_lone_walker_finds_a_wall_and_then_the_door_by_touch(seed):
    run = run_of(CALIBRATED(visibility=0.1), SQUARE, [(4, 7.5)], seed, every=0.25)
    assert states(run)[:3] == ["lost", "follows_wall", "sees_exit"]
    assert run.evacuation_time < (14 + 60) / 1.34


def test_news_of_the_way_passes_along_a_chain_of_people():
    chain = [(13 - 2 * k, 7.5) for k in range(6)]
    led = run_of(CALIBRATED(visibility=3), SQUARE, chain, every=0.25)
    assert states(led, 1)[:2] == ["follows_others", "sees_exit"]
    alone = run_of(CALIBRATED(visibility=3, herding=False), SQUARE, chain, every=0.25)
    assert all("follows_others" not in states(alone, person) for person in range(6))
    assert led.exit_time.mean() < alone.exit_time.mean()


def test_an_exit_once_seen_is_remembered_when_smoke_hides_it():
    field = ev.Smoke(extinction=0.0).on(SQUARE).isel(time=0, drop=True)
    thickening = field.expand_dims(time=[0, 1, 99]) + np.array([0, 5, 5])[:, None, None]
    run = run_of(CALIBRATED(), SQUARE, [(1, 1)], every=0.25, smoke=ev.Smoke(extinction=thickening))
    assert states(run) == ["sees_exit", "out"]


def test_an_inner_door_in_sight_is_tried_before_any_wall():
    floor = SQUARE.polygon - shapely.box(10, 0, 10.2, 2) - shapely.box(10, 3, 10.2, 15)
    room = ev.Room.from_wkt(floor, SQUARE.exits)
    for seed in range(3):
        run = run_of(CALIBRATED(visibility=8), room, [(6, 5)], seed, every=0.25)
        assert states(run) == ["lost", "sees_exit", "out"]
        assert run.evacuation_time < 14


def test_a_stream_seen_through_a_door_is_joined():
    floor = shapely.box(0, 0, 30, 8) - shapely.box(0, 2, 14, 2.2) - shapely.box(15, 2, 30, 2.2)
    room = ev.Room.from_wkt(floor, [[(30, 0), (30, 2)]])
    stream = [(15 - k, 1) for k in range(14)]
    crowd = ev.Crowd.at([(14.8, 4), *stream], exit=[None] + [0] * len(stream))
    assert run_of(CALIBRATED(visibility=5), room, crowd).exit_time[0] < 20


def test_the_seminar_centre_has_nine_inner_doors_and_everyone_leaves_it():
    room = ev.read_plan(PLANS / "seminar-centre.geojson")
    assert len(inner_doors(room, 0.14)) == 9
    assert run_of(CALIBRATED(visibility=2), room, ev.Crowd.random(40)).completed


def test_a_wall_that_leads_nowhere_is_left():
    room = ev.Room.from_wkt(SQUARE.polygon - shapely.box(4, 4, 11, 11), SQUARE.exits)
    round_it = [(3.5, 5), (3.5, 10), (7, 3.5), (7, 11.5), (11.5, 5)]
    assert run_of(CALIBRATED(visibility=0.5), room, round_it, max_time=200).completed


def test_an_exit_that_closes_is_forgotten_and_another_found():
    doors = [ev.Door(wall=wall, center=7.5, width=1) for wall in ("right", "left")]
    room = ev.Room.rectangle(width=15, height=15, doors=doors)
    run = run_of(CALIBRATED(visibility=5), room, [(11, 7.5)], every=0.25, exits_close={0: 1.0})
    assert states(run) == ["sees_exit", "lost", "follows_wall", "sees_exit", "out"]
    assert run.exit.item() == 1


def test_a_zone_and_smoke_slow_people_together():
    zone = ev.Zone(area=SQUARE.polygon, speed_factor=0.5)
    room = ev.Room.from_wkt(SQUARE.wkt, SQUARE.exits, zones=[zone])
    model = CALIBRATED(desired_speed=1.0, informed_share=1.0, fluctuation=0)
    run = run_of(model, room, [(1, 7.5)], every=1, smoke=ev.Smoke(extinction=3.0))
    assert float(run.vx[10, 0]) == pytest.approx(0.5 * (1 - 0.057 * 3 / 0.706), rel=1e-3)


def test_naming_one_of_ma_s_rules_keeps_ma_s_search():
    assert CALIBRATED(visibility=3).search == "explore"
    with pytest.warns(UserWarning, match="search='herd'"):
        assert CALIBRATED(visibility=3, wall_rule="follow").search == "herd"
    with pytest.warns(UserWarning, match="wall_rule='follow' will change nothing"):
        CALIBRATED(visibility=3, wall_rule="follow", search="explore")


@pytest.mark.slow
def test_a_searcher_does_not_lap_the_same_rows_of_seats():
    rows = shapely.union_all([shapely.box(4, y, 15, y + 0.3) for y in (5, 6, 7, 8)])
    room = ev.Room.from_wkt(shapely.box(0, 0, 19, 13) - rows, [[(0, 1), (0, 2.2)]])

    def most_laps(**options):
        """The most times that the walker goes round one row, in any of several runs."""
        # The aisles are no corridors here: their margin would change every path by chance.
        model, laps = ev.SocialForce.design(visibility=2, corridor_boundary_layer=0, **options), []
        for seed in range(6):
            run = run_of(model, room, [(9, 6.65)], seed, every=0.5, max_time=600)
            assert run.completed
            x, y = run.x.values[:-1, 0], run.y.values[:-1, 0]
            for row in shapely.get_parts(rows):
                turned = np.unwrap(np.arctan2(y - row.centroid.y, x - row.centroid.x))
                laps.append(np.ptp(turned) / (2 * np.pi))
        return max(laps)

    assert most_laps() < 3 < most_laps(remember_walls=False)
