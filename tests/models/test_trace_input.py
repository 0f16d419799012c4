"""Bad routes, parties and settings are refused with a message that says why; idle ones warn."""

import dataclasses
import warnings

import pytest
import shapely
import xarray as xr
from scenes import run, square, with_obstacles

import evaclib as ev
from evaclib.core.values import presets_of
from evaclib.models.trace.forces import HONOURED

ROOM = with_obstacles(square(15), shapely.box(6, 6, 8, 8))
ROUTE = [(2, 2), (9, 2), (9, 9)]


def scenario(crowd):
    return ev.Scenario(model=ev.Trace(), room=ROOM, crowd=crowd)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"route": [(2, 2), (2, 7), (12, 7)]}, r"route\[1\].*route\[2\].*wall.*\(6.00, 7.00\)"),
        ({"route": [(2, 2), (20, 2)]}, r"wall.*\(15.00, 2.00\)"),
        ({"route": [(2, 7.5), (15, 7.5)]}, r"wall.*\(6.00, 7.50\)"),
        ({"route": [(2, 2), (7, 7)]}, "runs into a wall or an obstacle"),
        ({"route": [(7, 7), (2, 2)]}, r"route\[0\].*inside an obstacle"),
        ({"route": [(-1, 2), (2, 2)]}, r"route\[0\].*outside the room"),
        ({"route": [(15, 7.5), (12, 7)]}, "on an exit"),
        ({"route": [(12, 7.5), (16, 7.5), (20, 7.5)]}, "never be walked"),
        ({"route": [(12, 7.5), (15, 7.5), (12, 3)]}, "never be walked"),
        ({"route": []}, "route must be"),
        ({"route": "POINT (1 1)"}, "route must be"),
        ({"route": [(2, 2), (float("nan"), 2)]}, r"route\[1\] must be finite"),
        ({"followers": -1}, "followers must be a whole number"),
        ({"followers": 2.5}, "followers must be a whole number"),
        ({"followers": None}, "followers must be a whole number"),
        ({"followers": 10**7}, "the limit is"),
        ({"followers": 5000}, "followers=5000.*cannot fit"),
        ({"followers": [(3, 3), (7, 7)]}, r"followers\[1\].*inside an obstacle"),
        ({"followers": [(2, 2)]}, r"followers\[0\].*same point as route\[0\]"),
        ({"followers": 50, "region": shapely.box(0, 0, 1, 1)}, "cannot fit"),
        ({"region": shapely.box(20, 20, 25, 25)}, "does not overlap"),
        ({"pace": 0}, "pace must be a finite number above 0"),
        ({"pace": [1, 1, 1]}, "3 values, but the route has 2 legs"),
        ({"pauses": [1, 1]}, "2 values, but the route has 3 points"),
        ({"pauses": [0, -1, 0]}, r"pauses\[1\]"),
        ({"desired_speed": [1] * 5}, "5 values, but there are 6 people"),
        ({"desired_speed": [1] * 6, "pace": 1}, "6 values, but there are 5 followers"),
    ],
)
def test_a_bad_party_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        scenario(ev.Crowd.led(**{"route": ROUTE, "followers": 5} | options))


@pytest.mark.parametrize(
    "route",
    [
        [(12, 3)],
        [(12, 3), (12, 3), (12, 5), (12, 5)],
        [(12, 3), (15, 7.5)],
        [(12, 7.5), (14.99, 7.5)],
        [(12, 7.5), (17, 7.5)],
        [(12, 7.5), (15, 7.5), (17, 7.5)],
        shapely.LineString([(12, 3), (12, 7)]),
    ],
)
def test_a_route_may_end_before_on_or_beyond_the_door(route):
    assert run(ev.Trace(), ROOM, ev.Crowd.led(route, 3), max_time=60).completed


def test_the_error_names_the_party():
    with pytest.raises(ValueError, match=r"party 1: the route from route\[0\]"):
        scenario(ev.Crowd.led(ROUTE, 3) + ev.Crowd.led([(2, 7), (12, 7)], 3))


def test_parties_that_share_a_region_must_fit_together():
    region = shapely.box(0, 0, 3, 3)
    with pytest.raises(ValueError, match="cannot fit"):
        scenario(sum(ev.Crowd.led([(4, y)], 40, region=region) for y in (1, 2)))


def test_only_led_crowds_add_up_and_their_traits_belong_to_the_parties():
    with pytest.raises(ValueError, match=r"only crowds made by Crowd\.led"):
        ev.Crowd.led(ROUTE, 3) + ev.Crowd.random(3)
    with pytest.warns(UserWarning, match="each party has its own"):
        dataclasses.replace(ev.Crowd.led(ROUTE, 3), desired_speed=1)


@pytest.mark.parametrize("model", ["SocialForce", "MultiGrid", "FloorField"])
def test_other_models_refuse_a_led_crowd(model):
    with pytest.raises(ValueError, match=f"{model} has no leaders.*Trace"):
        ev.Scenario(model=getattr(ev, model)(), room=ROOM, crowd=ev.Crowd.led(ROUTE, 3))


def test_trace_refuses_a_crowd_without_a_leader():
    with pytest.raises(ValueError, match=r"Trace needs .*Crowd\.led"):
        scenario(ev.Crowd.random(3))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"follow": "leader"}, "follow must be one of 'trace', 'direct'"),
        ({"tolerance": -1}, "tolerance must be"),
        ({"complementation": False}, "complementation must be"),
        ({"hurry": 1}, "hurry must be"),
        ({"forces": "helbing"}, "forces must be a SocialForce"),
    ],
)
def test_a_bad_setting_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        ev.Trace(**settings)


def short_run(model, **party):
    crowd = ev.Crowd.led(**{"route": [(12, 5), (13, 7.5), (15, 7.5)], "followers": 12} | party)
    return run(model, ROOM, crowd, max_time=30).drop_attrs()


@pytest.mark.parametrize(
    ("used", "idle", "message"),
    [
        ({"impatience_distance": None}, {"hurry": 3}, "hurry=3.0"),
        ({"follow": "direct"}, {"tolerance": 1, "reach": 2}, "tolerance=1.0 and reach=2.0"),
        ({"follow": "direct"}, {"without_node": "wait"}, "without_node='wait'"),
        *[
            ({"forces": make()}, {"forces": make(**{name: value})}, f"{name}={value!r}")
            for make, name, value in [
                (ev.SocialForce, "visibility", 3.0),
                (ev.SocialForce, "aim", "center"),
                (ev.SocialForce, "time_gap", 0.77),
                (ev.SocialForce.calibrated, "time_gap", 1.5),
            ]
        ],
    ],
)
def test_an_idle_setting_warns_once_and_changes_nothing(used, idle, message):
    with pytest.warns(UserWarning, match=f"^{message} will change nothing") as caught:
        result = short_run(ev.Trace(**used | idle))
    assert [warning.filename for warning in caught] == [__file__]
    xr.testing.assert_equal(result, short_run(ev.Trace(**used)))


@pytest.mark.parametrize(
    ("used", "idle"),
    [
        ({"followers": [(3, 3)]}, {"region": shapely.box(0, 0, 5, 5)}),
        ({"followers": 0, "pace": 1}, {"desired_speed": 2}),
        ({}, {"pauses": [0, 0, 5]}),
    ],
)
def test_an_idle_setting_of_a_party_warns_once_and_changes_nothing(used, idle):
    with pytest.warns(UserWarning, match=f"{next(iter(idle))}.* will change nothing") as caught:
        result = short_run(ev.Trace(), **used | idle)
    assert len(caught) == 1
    xr.testing.assert_equal(result, short_run(ev.Trace(), **used))


def test_presets_their_copies_and_stored_models_raise_no_warning():
    with pytest.warns(UserWarning, match="time_gap"):
        odd = ev.Trace(forces=ev.SocialForce(time_gap=1))
    with warnings.catch_warnings(action="error"):
        for forces in presets_of(ev.SocialForce):
            ev.Trace(forces=forces)
            ev.Trace(forces=dataclasses.replace(forces, mass=40))
        assert ev.Trace.from_json(odd.to_json()) == odd


def test_a_run_names_the_forces_that_it_left_unused():
    crowd = ev.Crowd.led(ROUTE, 3)
    result = run(ev.Trace(forces=ev.SocialForce.calibrated()), ROOM, crowd)
    assert result.completed
    assert {"time_gap", "crowd_avoidance"} <= set(result.unused_forces.split())
    assert "unused_forces" not in run(ev.Trace(), ROOM, crowd).attrs


def test_a_field_added_to_the_forces_later_is_reported_as_unused():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class LaterForce(ev.SocialForce):
        politeness: float = 0.0

    with pytest.warns(UserWarning, match="politeness=1 will change nothing"):
        ev.Trace(forces=LaterForce(politeness=1))


@pytest.mark.parametrize("name", [name for name in vars(ev.SocialForce()) if name in HONOURED])
def test_every_honoured_field_of_the_forces_changes_the_run(name):
    usual = dataclasses.replace(ev.Trace().forces, desired_speed=4, repulsion=200)
    value = getattr(usual, name)
    other = not value if isinstance(value, bool) else 0.5 * value if value else 0.1
    one, two = (
        short_run(ev.Trace(forces=forces), followers=30)
        for forces in (usual, dataclasses.replace(usual, **{name: other}))
    )
    assert not one.exit_time.equals(two.exit_time)


@pytest.mark.parametrize(
    "measure", [ev.measures.KeyNodes(), ev.measures.Following(), ev.measures.Straying()]
)
def test_measures_of_tracing_refuse_other_runs(measure):
    result = run(ev.Trace(), ROOM, ev.Crowd.led(ROUTE, 1), max_time=1, record_every=1)
    with pytest.raises(ValueError, match="needs a run of the Trace model"):
        measure(result.drop_vars("track_x"))
