"""What a release offered and stored keeps working. Never regenerate the files that this reads."""

import functools
import hashlib
import html
import json
import shutil
from pathlib import Path

import interface
import numpy as np
import pytest
import xarray as xr

import evaclib as ev
from evaclib.project.scorecard import scorecard_of

DATA = Path(__file__).parent / "data"
PATHS = [
    pytest.param(file.parent, case, digest, id=f"{file.parent.name}-{case}")
    for file in sorted(DATA.glob("release-*/paths.json"))
    for case, digest in json.loads(file.read_bytes()).items()
]


@pytest.fixture(scope="module", params=["0.1.0", "0.2.0", "0.3.0"])
def release(request):
    return DATA / f"release-{request.param}"


@pytest.fixture(scope="module")
def recorded(release):
    return json.loads((release / "interface.json").read_bytes())


@functools.cache
def scenarios_of(folder):
    return xr.load_dataset(folder / "sweep.nc", engine="h5netcdf").scenario.to_series()


@pytest.mark.parametrize("part", ["commands", "notebooks"])
def test_flags_and_notebook_parameters_remain(recorded, part):
    today = {"commands": interface.commands, "notebooks": interface.notebook_parameters}[part]()
    for name, released in recorded[part].items():
        if part == "commands":
            assert set(released) <= set(today[name]), name
        else:
            assert released.items() <= today[name].items(), name


def test_names_and_arguments_remain(recorded):
    today = interface.names()
    assert not recorded["names"].keys() - today.keys()
    for name, released in recorded["names"].items():
        if released is None:
            continue
        now = {
            argument: (at, kind, usual) for at, (argument, kind, usual) in enumerate(today[name])
        }
        for at, (argument, kind, default) in enumerate(released):
            if argument == "overrides":  # a preset takes every field of its class
                fields = {field for field, *_ in recorded["names"][name.split(".")[0]]}
                assert argument in now or fields <= now.keys(), name
                continue
            assert argument in now, (name, argument)
            if kind != "KEYWORD_ONLY":
                assert now[argument][:2] == (at, kind), (name, argument)
            if default not in (None, now[argument][2]):  # a model may have gained fields
                assert default.endswith(")"), (name, argument)
                assert now[argument][2].startswith(f"{default[:-1]}, "), (name, argument)
        added = now.keys() - {argument for argument, *_ in released}
        required = [a for a in added if now[a][2] is None and not now[a][1].startswith("VAR_")]
        assert not required, name


@pytest.mark.slow
def test_a_stored_sweep_of_all_four_models_opens_extends_and_replays(release, tmp_path):
    stored = xr.load_dataset(release / "sweep.nc", engine="h5netcdf")
    store = shutil.copy(release / "sweep.nc", tmp_path)

    def sweep(**options):
        return ev.sweep(
            lambda case: ev.Scenario.from_json(stored.scenario.sel(case=case).item()),
            {"case": stored.case.values.tolist()},
            measures=[ev.measures.ExitTimes()],
            **options,
        )

    extended, replayed = sweep(replicates=3, store=store), sweep(replicates=2)
    assert (extended.reused, extended.computed) == (2 * stored.case.size, stored.case.size)
    kept = [name for name in stored if not name.startswith(("stored_", "scenario"))]
    for runs in (extended.isel(replicate=[0, 1]), replayed):
        xr.testing.assert_equal(runs[kept], stored[kept])


@pytest.mark.parametrize(("folder", "case", "digest"), PATHS)
def test_everyone_in_a_stored_scenario_walks_the_same_path_bit_for_bit(folder, case, digest):
    run = ev.simulate(ev.Scenario.from_json(scenarios_of(folder)[case]), seed=7, record_every=1.0)
    places = np.nan_to_num(np.stack([run.x, run.y]), nan=-1).astype("<f8")
    assert hashlib.sha256(places.tobytes()).hexdigest()[:16] == digest


@pytest.mark.parametrize("version", ["0.2.0", "0.3.0"])
def test_stored_verdicts_are_shown_with_every_claim_and_its_note(version):
    folder = DATA / f"release-{version}"
    claims = json.loads((folder / "claims.json").read_bytes())["claims"]
    shown = html.unescape(scorecard_of({Path("02-two-exits.ipynb"): folder})["text/html"])
    assert len(claims) > 5
    for claim in claims:
        assert claim["statement"] in shown
        assert claim["note"] in shown
