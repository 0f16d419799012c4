"""A reader edits the equations in a copy of the package, and then undoes the edit.

Each session is a new Python, which runs this file. Nothing is compiled.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from package_copy import append, copy_package, reworded, with_another_factor

import evaclib as ev

pytestmark = [pytest.mark.slow, pytest.mark.setups]

FOLDERS = {
    "SocialForce": "social_force",
    "MultiGrid": "multi_grid",
    "FloorField": "floor_field",
    "Trace": "trace",
}
RELEASES = sorted((Path(__file__).parents[1] / "data").glob("release-*/sweep.nc"))


def scenario_of(model):
    room = ev.Room.rectangle(width=3, height=2, doors=[ev.Door(wall="right", center=1, width=1)])
    crowd = (
        ev.Crowd.led([(1.5, 1), (3, 1)], followers=1) if model == "Trace" else ev.Crowd.random(2)
    )
    return ev.Scenario(model=getattr(ev, model)(), room=room, crowd=crowd, max_time=0.05)


def use(model):
    """Return what a notebook learns of one model's stored results."""
    study, scenario, computed = ev.Study(model), scenario_of(model), []

    def derive():
        computed.append(True)
        return xr.Dataset({"answer": 1})

    runs = study.sweep("sweep", lambda: scenario, {}, replicates=2)
    run, derived = study.simulate("run", scenario), study.stored("derived", derive, {"s": scenario})
    return {
        "computed": [runs.computed, len(computed)],
        "edited": [
            each.attrs.get("edited") for each in (runs, run, derived, ev.simulate(scenario))
        ],
        "label": study.label,
        "revision": runs.revision.item(),
    }


def computed_of_release(path):
    stored = xr.load_dataset(path, engine="h5netcdf")
    return ev.sweep(
        lambda case: ev.Scenario.from_json(stored.scenario.sel(case=case).item()),
        {"case": stored.case.values.tolist()},
        replicates=stored.sizes["replicate"],
        measures=[ev.measures.ExitTimes()],
        store=shutil.copy(path, f"{path.parent.name}.nc"),
    ).computed


def session(stage):
    found = {model: use(model) for model in FOLDERS}
    if stage == "reworded":
        found["releases"] = [computed_of_release(path) for path in RELEASES]
    if stage == "edited":
        append(Path(ev.__file__).parent / "models/floor_field/equations.py", "AGAIN = 1")
        found["refusals"] = []
        for attempt in (lambda: use("FloorField"), lambda: ev.simulate(scenario_of("FloorField"))):
            with pytest.raises(ValueError) as refusal:
                attempt()
            found["refusals"].append(str(refusal.value))
    Path("found.json").write_text(json.dumps(found), encoding="utf-8")


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reader")
    package, found = copy_package(folder), {}
    paths = os.pathsep.join(map(str, [folder, Path(__file__).parents[1]]))
    settings = {
        "PYTHONPATH": paths,
        "NUMBA_DISABLE_JIT": "1",
        "EVACLIB_OUTPUT": str(folder / "out"),
    }
    files = [package / "models" / name / "equations.py" for name in FOLDERS.values()]
    model_file = package / "models/floor_field/model.py"
    released = {file: file.read_bytes() for file in [*files, model_file]}
    new_field = released[model_file].replace(b"    gaps: str", b"    mine: int = 0\n    gaps: str")
    assert new_field != released[model_file]
    stages = {
        "first": {},
        "edited": {f: with_another_factor(released[f]) for f in files} | {model_file: new_field},
        "reworded": {file: reworded(source) for file, source in released.items()},
    }
    for stage, changes in stages.items():
        for file, source in changes.items():
            file.write_bytes(source)
        command = [sys.executable, __file__, stage]
        subprocess.run(command, cwd=folder, env=os.environ | settings, check=True)
        found[stage] = json.loads((folder / "found.json").read_bytes())
    return found


def test_runs_belong_to_the_source_that_made_them(sessions, subtests):
    """One test, so that the sessions run once however the tests are shared out."""
    for model, folder in FOLDERS.items():
        first, edited, undone = (sessions[stage][model] for stage in sessions)
        with subtests.test(f"an edit to {model} reuses no run, and every result says so"):
            assert edited["computed"] == first["computed"] == [2, 1]
            assert edited["revision"] < 0
            for words in [*edited["edited"], edited["label"]]:
                assert "equations edited" in words and f"{folder}/equations.py" in words
        with subtests.test(f"with other comments and the edit undone, {model} reuses every run"):
            assert undone == first | {"computed": [0, 0]}
            assert not any([*undone["edited"], undone["label"]])
    assert sessions["reworded"]["releases"] == [0] * len(RELEASES) != []
    assert ["Restart Python" in words for words in sessions["edited"]["refusals"]] == [True, True]


if __name__ == "__main__":
    session(sys.argv[1])
