"""With NUMBA_DISABLE_JIT=1 every model runs as plain Python, without a warning, to the same bits.

Run as a script, it writes the results of the tiny scenes to the file that its argument names.
"""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
import shapely
import xarray as xr

import evaclib as ev

pytestmark = pytest.mark.setups

MODELS = {
    "multi-grid": ev.MultiGrid(),
    "song2006": ev.MultiGrid.song2006(drift_rule="best", lost_weight="wait"),
    "large bodies": ev.MultiGrid(body_cells=8, max_overlap=32, speed=0.5),
    "lattice gas": ev.MultiGrid(body_cells=1, update="fixed"),
    "floor field": ev.FloorField(),
    "kirchner2002": ev.FloorField.kirchner2002(dynamic_coupling=1.0, friction=0.3),
    "chen2018": ev.FloorField.chen2018(assault_intensity=1, assault_target="injured"),
    "curved threat": ev.FloorField.chen2018(threat_shape="logarithm", dead_block=True),
    "trace": ev.Trace(),
    "social force": ev.SocialForce(),
    "ma2017": ev.SocialForce.ma2017(),
    "calibrated": ev.SocialForce.calibrated(),
}


def run(name):
    """A few people leave a room of 4 by 3 m with a pillar. Forces take many steps, so fewer do."""
    floor = shapely.box(0, 0, 4, 3) - shapely.box(2.4, 2.0, 2.8, 2.4)
    room = ev.Room.from_wkt(floor, [[(4, 0.8), (4, 2.0)]])
    crowd = ev.Crowd.random(8, desired_speed=ev.Uniform(1, 2))
    model, seconds = MODELS[name], 4
    if isinstance(model, ev.SocialForce):
        crowd, seconds = ev.Crowd.at([(3.6, 1.4), (3.1, 1.2), (2.1, 2.3)]), 1.5
    elif model.led:
        crowd, seconds = ev.Crowd.led([(2.9, 0.6), (3.1, 1.4)], [(2.4, 0.6), (2.1, 2.3)]), 3
    scenario = ev.Scenario(model=model, room=room, crowd=crowd, max_time=seconds)
    return ev.simulate(scenario, seed=1, record_every=0.5)


@pytest.fixture(scope="module")
def plain_runs(tmp_path_factory):
    file = tmp_path_factory.mktemp("plain") / "runs.pickle"
    command = [sys.executable, "-W", "error::RuntimeWarning", __file__, str(file)]
    subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
    return pickle.loads(file.read_bytes())


@pytest.mark.parametrize("name", MODELS)
def test_plain_python_gives_the_bits_of_the_compiled_run(name, plain_runs):
    compiled = run(name)
    assert compiled.evacuated > 0
    xr.testing.assert_identical(plain_runs[name], compiled)


if __name__ == "__main__":
    from evaclib.models.multi_grid.step import advance

    assert not hasattr(advance, "py_func"), "the kernels were compiled after all"
    Path(sys.argv[1]).write_bytes(pickle.dumps({name: run(name) for name in MODELS}))
