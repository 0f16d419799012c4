"""Recording a run, and writing its scenario as JSON, change no bit of it, in any model."""

import pytest
import xarray as xr
from shapely import box

import evaclib as ev

FORCES = ev.SocialForce
QUICK = {"time_step": 0.01}  # the engine divides a step that is too long
FLOOR = box(0, 0, 8, 6) - box(4, 2.6, 4.8, 3.4)
EXITS = [[(0, 2.2), (0, 3.8)], [(8, 2.2), (8, 3.8)]]
ROOM = ev.Room.from_wkt(FLOOR, EXITS)
SLOW = ev.Zone(area=box(5, 0, 7, 6), speed_factor=0.6)
CROWD = ev.Crowd.random(24)
UNEVEN = ev.Crowd.random(24, desired_speed=ev.Uniform(0.5, 2))
PARTIES = ev.Crowd.led(
    [(1, 1), (6, 1), (6, 3)], 8, pace=[1, 1.4], pauses=1, desired_speed=ev.Normal(1.2, 0.1)
) + ev.Crowd.led([(2, 5)], [(3, 5), (2.6, 4.4)], start_delay=[0, 1, 2])

CASES = {
    "social force": {"model": FORCES(**QUICK)},
    "helbing2000": {"model": FORCES.helbing2000(**QUICK)},
    "ma2017": {"model": FORCES.ma2017(visibility=None)},
    "ma2017 in smoke": {"model": FORCES.ma2017(visibility=4, informed_share=0.5)},
    "sticco2017": {"model": FORCES.sticco2017(**QUICK)},
    "far forces": {"model": FORCES.sticco2017(far_interval=0.02)},
    "calibrated": {"model": FORCES.calibrated()},
    "calibrated in smoke": {"model": FORCES.calibrated(visibility=3)},
    "design": {"model": FORCES.design()},
    "design with every rule": {
        "model": FORCES.design(exit_choice="quickest"),
        "room": ev.Room.from_wkt(FLOOR, EXITS, zones=[SLOW]),
        "crowd": ev.Crowd.random(20, exit=[None, 0, 1, None] * 5, start_delay=ev.Uniform(0, 4)),
        "exits_close": {0: 5.55},
    },
    "multi-grid": {"model": ev.MultiGrid(), "crowd": UNEVEN},
    "song2006": {"model": ev.MultiGrid.song2006()},
    "lattice gas": {"model": ev.MultiGrid(body_cells=1)},
    "floor field": {"model": ev.FloorField(), "crowd": UNEVEN},
    "kirchner2002": {"model": ev.FloorField.kirchner2002()},
    "chen2018": {"model": ev.FloorField.chen2018(dynamic_coupling=0.1, friction=0.2)},
    "trace": {"model": ev.Trace(), "crowd": PARTIES},
    "direct pursuit": {"model": ev.Trace(follow="direct"), "crowd": PARTIES},
}


@pytest.mark.parametrize("case", CASES)
def test_a_recorded_copy_of_a_scenario_gives_the_same_run(case):
    scenario = ev.Scenario(**{"room": ROOM, "crowd": CROWD, "max_time": 30} | CASES[case])
    copy = ev.Scenario.from_json(scenario.to_json())
    assert (copy, hash(copy)) == (scenario, hash(scenario))
    plain = ev.simulate(scenario, 3)
    assert plain.evacuated > 5
    for interval in (0.013, 0.25):  # neither is a whole number of every model's steps
        recorded = ev.simulate(copy, 3, record_every=interval)
        xr.testing.assert_equal(plain, recorded[list(plain)])
