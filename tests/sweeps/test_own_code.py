"""Models and measures written outside the package: stored, never stale, and sent to workers."""

import functools
import importlib
import linecache
import multiprocessing
import sys
import types
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import h5py
import numpy as np
import pytest
import scipy.io
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from toy_model import build

import evaclib as ev
from evaclib.core.values import Storable
from evaclib.models.floor import Floor
from evaclib.sweeps.grid import SweepGrid
from evaclib.sweeps.revisions import revision_of
from evaclib.sweeps.workers import compute_packed, pack

BENT = ev.Room.from_wkt(
    "POLYGON ((0 0, 8 0, 8 8, 6 8, 6 2, 0 2, 0 0))", exits=["LINESTRING (6 8, 8 8)"]
)
MEASURE = """
import functools, threading
from dataclasses import dataclass
import numpy as np, pandas as pd, xarray as xr
import evaclib as ev
{before}
@dataclass(frozen=True)
class {name}(ev.measures.Measure):
    {member}
    def __call__(self, run):
        return xr.Dataset({{"value": float({expression})}})
"""


@pytest.fixture
def notebook(monkeypatch):
    """Run code as a cell of a notebook, and return the namespace."""
    module = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", module)
    monkeypatch.setattr(Storable, "_types", dict(Storable._types))

    def cell(source):
        name = f"<cell {hash(source)}>"
        linecache.cache[name] = (len(source), None, source.splitlines(True), name)
        exec(compile(source, name, "exec", dont_inherit=True), vars(module))
        return module

    return cell


def measure(before="", expression="1", member="", name="Mine"):
    return MEASURE.format(before=before, expression=expression, member=member, name=name)


def swept(kind, **options):
    return ev.sweep(build, {}, measures=[kind()], progress=False, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "parts",
    [
        ("LIMIT = {}", "LIMIT"),
        ("LIMIT = {}", "sum(LIMIT for _ in [0])"),
        ("LIMIT = {}\ndef inner(): return LIMIT\ndef outer(): return inner()", "outer()"),
        ("def limit(): return {}", "limit()"),
        ("def limit(value={}): return value", "limit()"),
        ("limit = (lambda k: lambda: k)({})", "limit()"),
        ("table = dict(a=[lambda: {}])", "table['a'][0]()"),
        ("@functools.cache\ndef limit(): return {}", "limit()"),
        ("limit = functools.partial(max, {})", "limit(0)"),
        ("limits = np.arange(2000.0); limits[999] = {}", "limits[999]"),
        ("limits = pd.DataFrame(dict(a=[{}]))", "limits.a[0]"),
        ("limits = xr.DataArray([{}])", "limits[0]"),
        ("door = ev.Door(wall='top', center=9, width={})", "door.width"),
        ("class Box:\n def get(self): return {}\nbox = Box()", "box.get()"),
        ("class Box: pass\nbox = Box(); box.limit = {}", "box.limit"),
        ("", "self.LIMIT", "LIMIT = {}"),
        ("", "self.limit()", "def limit(self): return {}"),
        ("", "self.limit", "def __post_init__(self): object.__setattr__(self, 'limit', {})"),
    ],
)
def test_a_change_to_what_a_measure_reaches_is_computed_again(parts, notebook, tmp_path):
    def sweep_with(limit):
        kind = notebook(measure(*(part.format(limit) for part in parts))).Mine
        runs = swept(kind, store=tmp_path / "runs.nc")
        return runs.value.item(), runs.computed

    assert [sweep_with(limit) for limit in (2, 9, 2)] == [(2, 1), (9, 1), (2, 0)]


@pytest.mark.parametrize(
    ("before", "expression", "cause"),
    [
        ("LIMIT = 2", "globals()['LIMIT']", "`globals`"),
        ("", "np.loadtxt(['2'])", "`loadtxt`"),
        ("lock = threading.Lock()", "lock.locked()", "`lock`"),
        ("rng = np.random.default_rng(1)", "rng.random()", "`rng`"),
    ],
)
def test_what_cannot_be_known_is_computed_again_with_the_reason(
    before, expression, cause, notebook, tmp_path
):
    kind = notebook(measure(before, expression)).Mine
    for _ in range(2):
        with pytest.warns(UserWarning, match=f"cannot be reused with Mine.*{cause}"):
            assert swept(kind, store=tmp_path / "runs.nc").computed == 1


def write_hdf5(path, limit):
    with h5py.File(path, "w") as file:
        file["limit"] = limit


@pytest.mark.parametrize(
    ("write", "expression"),
    [
        (write_hdf5, "h5py.File(PATH)['limit'][()]"),
        (lambda path, x: scipy.io.savemat(path, {"x": x}), "scipy.io.loadmat(PATH)['x'].item()"),
    ],
)
def test_a_change_to_a_file_that_a_measure_reads_is_noticed(write, expression, notebook, tmp_path):
    path, store = str(tmp_path / "limit.mat"), tmp_path / "runs.nc"
    kind = notebook(measure(f"import h5py, scipy.io\nPATH = {path!r}", expression)).Mine
    write(path, 2)
    assert [swept(kind, store=store, replicates=3).computed for _ in range(2)] == [3, 0]
    write(path, 9)
    with pytest.warns(UserWarning, match="out of date .*value is 2.0, recomputed 9.0"):
        assert swept(kind, store=store).value == 9
    more = swept(kind, store=store, replicates=3)  # the two that were not asked for are gone too
    assert (more.computed, more.value.values.tolist()) == (2, [9, 9, 9])
    assert len(list(tmp_path.glob("*.outdated/runs.nc"))) == 1


def test_a_measure_that_reaches_nothing_keeps_its_released_key(notebook):
    source = """
import xarray as xr, evaclib as ev, dataclasses
@dataclasses.dataclass(frozen=True)
class SpeedError(ev.measures.Measure):
    def __call__(self, run):
        error = abs(100 * (40 / run.exit_time / run.desired_speed - 1))
        return xr.Dataset({"speed_error": error.mean(skipna=False)})
"""
    assert revision_of(notebook(source).SpeedError).key == "own code aa27101ace3b"


def test_a_key_is_the_same_on_every_python_and_system(notebook, monkeypatch):
    table = "limits = pd.DataFrame(dict(a=[1, 2]))"
    kind = notebook(measure(table, "limits.a[self.row]", "row: int = 0")).Mine
    for ending in ("\n", "\r\n"):
        monkeypatch.setattr("os.linesep", ending)
        assert revision_of(kind).key == "own code 66db5760ca23"


def test_a_users_class_does_not_replace_the_librarys(notebook):
    library = ev.measures.ExitTimes()
    own = notebook(measure(name="ExitTimes")).ExitTimes()
    for each in (library, own):
        assert ev.measures.Measure.from_json(each.to_json()) == each


@pytest.mark.slow
def test_a_process_pool_runs_a_notebooks_measure_as_it_is_now(notebook, with_toy_model):
    cells = notebook(measure("LIMIT = 2", "LIMIT"))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert swept(cells.Mine, executor=pool).value == 2
        cells.LIMIT = 9
        assert swept(cells.Mine, executor=pool).value == 9


def test_a_worker_refuses_another_revision_of_a_measure(notebook, tmp_path, monkeypatch):
    (tmp_path / "my_limits.py").write_text("LIMIT = 2\n", encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    own = notebook(measure("import my_limits", "my_limits.LIMIT")).Mine
    changes = {
        own: (importlib.import_module("my_limits"), "LIMIT"),
        ev.measures.ExitTimes: (ev.measures.ExitTimes, "revision"),
    }
    for kind, (holder, name) in changes.items():
        packed = pack(SweepGrid.of(build, {}, 1, 0, [kind()], None), 0)
        monkeypatch.setattr(holder, name, 9, raising=False)
        with pytest.raises(ValueError, match=f"a worker has revision .* of {kind.__name__}"):
            compute_packed(packed, 0)


@dataclass(frozen=True)
class Ghosts(ev.CustomModel):
    noise: float = 0.0

    def step(self, people, room, rng):
        stray = self.noise * rng.standard_normal(people.position.shape)
        return people.desired_speed[:, None] * room.way_out(people.position) + stray


def test_a_custom_model_walks_round_a_corner_in_the_time_of_the_shortest_way():
    crowd = ev.Crowd.at([(1, 1), (7, 8)], desired_speed=1.0, start_delay=[2, 0])
    run = ev.simulate(ev.Scenario(model=Ghosts(), room=BENT, crowd=crowd), record_every=0.5)
    assert 2 + np.hypot(5, 1) + 6 < run.exit_time[0] < 2 + np.hypot(5, 1) + 6.8
    assert run.exit_time[1] == 0
    assert (run.x.sel(time=slice(0, 2), person=0) == 1).all()


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_nobody_passes_a_wall_and_recording_changes_nothing(seed):
    scenario = ev.Scenario(model=Ghosts(30), room=BENT, crowd=ev.Crowd.random(10), max_time=3)
    run = ev.simulate(scenario, seed, record_every=0.05)
    present = run.x.notnull().values
    assert shapely.contains_xy(BENT.polygon, run.x.values[present], run.y.values[present]).all()
    assert run.exit_time.equals(ev.simulate(scenario, seed).exit_time)


@given(st.floats(0.01, 5.9), st.floats(0.01, 1.99))
def test_the_nearest_wall_is_shapelys(x, y):
    (offsets,) = Floor(BENT, 0.2).nearest_walls([(x, y)], 3)
    boundary = BENT.polygon.boundary
    assert np.hypot(*offsets[0]) == pytest.approx(boundary.distance(shapely.Point(x, y)))
    assert shapely.distance(boundary, shapely.points(offsets + np.array([x, y]))).max() < 1e-9


def test_a_custom_model_is_swept_stored_measured_and_verified(notebook, tmp_path, capsys):
    from evaclib.cli import main

    cells = notebook(
        "import evaclib as ev\nHASTE = 1\nclass Hasty(ev.CustomModel):\n"
        "    def step(self, people, room, rng): return HASTE * room.way_out(people.position)"
    )
    scenario = ev.Scenario(model=cells.Hasty(), room=BENT, crowd=ev.Crowd.at([(7, 4)]))
    options = {"measures": [ev.measures.ExitTimes()], "store": tmp_path / "runs.nc"}
    sweep = functools.partial(ev.sweep, lambda: scenario, {}, **options)
    assert (sweep().evacuation_time.item(), sweep().computed) == (pytest.approx(4, abs=0.05), 0)
    cells.HASTE = 2
    assert sweep().evacuation_time.item() == pytest.approx(2, abs=0.05)
    assert ev.Scenario.from_json(sweep().scenario.item()) == scenario
    assert main(["verify", str(options["store"])]) == 0
    assert "1 of 1 recomputed" in capsys.readouterr().out
    del Storable._types["own Hasty"]
    assert main(["verify", str(options["store"])]) == 0
    assert "not checked" in capsys.readouterr().out


SUBCLASS = """
import dataclasses, evaclib as ev, toy_model
HASTE = 1
@dataclasses.dataclass(frozen=True, kw_only=True)
class Mine(ev.{}):
    {}
"""
START = "def start(self, scenario, rng): return toy_model.Toy(speed=HASTE).start(scenario, rng)"


@pytest.mark.parametrize("model", ["SocialForce", "MultiGrid", "FloorField", "Trace"])
def test_a_global_that_a_subclass_of_a_library_model_uses_gives_new_runs(model, notebook, tmp_path):
    cells, room = notebook(SUBCLASS.format(model, START)), build().room
    crowd = ev.Crowd.led([(2, 3), (6, 3)], followers=1) if model == "Trace" else ev.Crowd.random(2)
    scenario, found = ev.Scenario(model=cells.Mine(), room=room, crowd=crowd), []
    for haste in (1, 2, 1):
        cells.HASTE = haste
        runs = ev.sweep(lambda: scenario, {}, store=tmp_path / "runs.nc")
        found.append((runs.computed, runs.evacuation_time.item() * haste))
    assert found == [(computed, found[0][1]) for computed in (1, 1, 0)]


def test_a_subclass_with_only_new_defaults_keeps_its_released_key(notebook):
    assert revision_of(notebook(SUBCLASS.format("FloorField", "friction: float = 0")).Mine).key == 1


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("def step(self, *_): pass", r"Bad.step must return velocities of shape \(1, 2\)"),
        ("def step(self, *_): return [[float('nan'), 0]]", "NaN or infinite, at 0 s"),
        ("time_step = 0.01\n def step(self, *_): pass", "time_step would be ignored"),
    ],
)
def test_mistakes_in_a_custom_model_are_named(body, message, notebook):
    kind = notebook(f"import evaclib as ev\nclass Bad(ev.CustomModel):\n {body}").Bad
    with pytest.raises(ValueError, match=message):
        ev.simulate(ev.Scenario(model=kind(), room=BENT, crowd=ev.Crowd.at([(7, 4)])))
