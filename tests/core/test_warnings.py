"""Settings without effect and runs at a standstill warn once, at the user's line, and go on."""

import dataclasses
import warnings

import numpy as np
import pytest

import evaclib as ev

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROOM = ev.Room.rectangle(width=6, height=6, doors=[ev.Door(wall="right", center=3, width=1)])


def told(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    assert all(warning.filename == __file__ for warning in caught)
    return [str(warning.message) for warning in caught]


def test_a_presets_own_values_are_never_complained_of():
    for model in (
        ev.SocialForce.sticco2017(friction=0),
        dataclasses.replace(ev.SocialForce.sticco2017(), friction=0),
        ev.FloorField.chen2018(attacker=False),
    ):
        assert type(model).from_json(model.to_json()) == model


@pytest.mark.parametrize(
    ("make", "setting"),
    [
        (lambda: ev.FloorField(threat_coupling=0.6), "threat_coupling=0.6"),  # as in chen2018
        (lambda: ev.SocialForce(avoidance_range=0.5), "avoidance_range=0.5"),  # as in calibrated
        (lambda: dataclasses.replace(ev.FloorField.chen2018(), decay=0.5), "decay=0.5"),
        (
            lambda: ev.Crowd(positions=[(1, 1), (2, 2)], region=ROOM.wkt, desired_speed=np.ones(2)),
            "region=",
        ),
    ],
)
def test_a_users_idle_value_is_named_even_if_a_preset_has_it_too(make, setting):
    (message,) = told(make)
    assert message.startswith(setting)


def test_a_sweep_through_zero_warns_once_and_runs():
    def build(coupling, count):
        model = ev.FloorField(dynamic_coupling=coupling, decay=0.5)
        return ev.Scenario(model=model, room=ROOM, crowd=ev.Crowd.random(count))

    (message,) = told(lambda: ev.sweep(build, {"coupling": [0, 1], "count": [2, 3]}))
    assert "decay=0.5 will change nothing" in message


def pair(width=1.0, model=None, **crowd):
    room = ev.Room.rectangle(
        width=6, height=6, doors=[ev.Door(wall="right", center=3, width=width)]
    )
    crowd = ev.Crowd.at([(4, 2.2), (4, 3.8)], **crowd)
    return ev.Scenario(model=model or ev.SocialForce(), room=room, crowd=crowd, max_time=60)


def test_a_stalled_run_says_where_and_what_to_do():
    (message,) = told(lambda: ev.simulate(pair()))
    assert "2 people standing still near (5." in message
    assert "SocialForce.calibrated()" in message


def test_a_sweep_sums_its_stalls_up():
    (message,) = told(lambda: ev.sweep(pair, {"width": [1.0, 3.0]}, replicates=2, progress=False))
    assert "2 of the 4 runs computed" in message
    assert "2 at width=1.0 (2 people" in message


def test_waiting_and_walking_slowly_are_no_stall():
    assert not ev.simulate(pair(start_delay=100)).completed
    assert not ev.simulate(pair(width=5, desired_speed=0.02)).completed
    assert ev.simulate(pair(model=ev.SocialForce.calibrated())).completed


def test_a_run_in_which_people_walk_but_nobody_gets_out_warns():
    room = ev.Room.rectangle(width=40, height=40, doors=[ev.Door(wall="top", center=2, width=1)])
    lost = ev.SocialForce.ma2017(visibility=1)
    scenario = ev.Scenario(model=lost, room=room, crowd=ev.Crowd.at([(30, 10)]), max_time=90)
    (message,) = told(lambda: ev.simulate(scenario))
    assert "1 person still walking" in message
    assert "nobody out in the last 90 s" in message


def test_a_rule_that_switches_the_search_says_so_once():
    for preset in (ev.SocialForce.calibrated, ev.SocialForce.design):
        (message,) = told(lambda preset=preset: preset(turn_interval=1.0))
        assert "search='herd'" in message
    with pytest.warns(UserWarning, match="wall_rule"):
        assert ev.SocialForce.calibrated(wall_rule="follow").search == "herd"
    assert ev.SocialForce.calibrated(turn_interval=2.0, search="herd").search == "herd"
