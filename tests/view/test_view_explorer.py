"""Every callback of the explorer, called directly: widgets would swallow its exceptions."""

import base64
import io
import itertools
import json
import struct
import threading
import types
import zlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numba import njit
from PIL import Image

import evaclib as ev
from evaclib import view
from evaclib.models.floor_field.equations import THREAT_SHAPES
from evaclib.models.floor_field.step import tabulate_threat
from evaclib.view.explorer import jobs, page, scenery

OVER = {"count": [3, 8, 14], "width": [1.0, 2.0], "wall": ["right", "top"]}
SHARE = ev.measures.TimeToShare(0.5)


def build(count, width, wall):
    room = ev.Room.rectangle(width=6, height=6, doors=[ev.Door(wall=wall, center=3, width=width)])
    crowd = ev.Crowd.random(count=count)
    return ev.Scenario(model=ev.SocialForce(), room=room, crowd=crowd, max_time=90)


@pytest.fixture(scope="module")
def runs():
    return ev.sweep(build, OVER, replicates=3, seed=7, measures=[SHARE], progress=False)


@pytest.fixture
def make(runs, tmp_path):
    study = types.SimpleNamespace(name="toy", label="", figures=tmp_path / "figures" / "toy")

    def make(**options):
        return settled(view.explorer(study, runs, build, **({"x": "count"} | options)))

    return make


def settled(explorer):
    explorer.wait()
    controls = explorer.controls
    for part in (controls, controls.off_grid, *controls.screens.values()):
        if part.status.error:
            raise part.status.error
    return explorer


def move(explorer, **point):
    for name, value in point.items():
        explorer.sliders[name].value = value
    return settled(explorer)


def click(explorer, words):
    controls = explorer.controls
    (controls.buttons | controls.examples)[words].click()
    return settled(explorer)


def run_of(explorer, screen="current"):
    return explorer.controls.screens[screen].run


def sent(explorer):
    """The header and the arrays of the replay that went to the browser."""
    data = zlib.decompress(explorer.controls.display.current_replay)
    start = 4 + struct.unpack_from("<I", data)[0]
    header, arrays = json.loads(data[4:start]), {}
    for name, size in header["arrays"]:
        arrays[name], start = np.frombuffer(data, np.uint8, size, start), start + size
    return header, arrays


def test_every_corner_has_its_own_numbers_and_replays_its_stored_run(make, runs):
    explorer = make()
    sweep = explorer.controls.display.sweep
    means = np.reshape(sweep["quantities"][0]["value"], [len(a["texts"]) for a in sweep["axes"]])
    for corner in itertools.product(*((values[0], values[-1]) for values in OVER.values())):
        point = dict(zip(OVER, corner, strict=True))
        move(explorer, **point)
        times = runs.evacuation_time.sel(point).values
        assert means[tuple(sent(explorer)[0]["index"])] == pytest.approx(times.mean())
        assert run_of(explorer).evacuation_time == times[0]
        assert f"in {times[0]:.1f} s" in explorer.controls.display.current_note["words"]


def test_the_bytes_hold_every_position_to_half_a_centimetre(make):
    explorer = make(start={"count": 14})
    (header, arrays), run = sent(explorer), run_of(explorer)
    changes = arrays["low"] + 256 * arrays["high"].astype(int) - 128
    codes = changes.reshape(2, 14, header["frames"]).cumsum(axis=2) % 65536
    places = np.where(codes, (codes - 1) * header["step"], np.nan).T + header["origin"]
    np.testing.assert_allclose(places, np.stack([run.x, run.y], axis=-1), atol=0.00501)


def test_quick_moves_end_on_the_run_that_one_move_gives(make):
    hurried, calm = make(), make(start={"count": 14, "width": 2.0})
    for step in range(20):
        hurried.sliders["count"].index = step % 3
        hurried.sliders["width"].index = step % 2
    move(hurried, count=14)
    np.testing.assert_equal(sent(hurried)[1], sent(calm)[1])


def test_the_opening_shown_early_is_the_start_of_the_whole_run(make):
    seen = []
    make(decorate=lambda run: seen.append(run) or run)
    opening, whole = seen[0], seen[-1]
    assert opening.sizes["time"] < whole.sizes["time"]
    np.testing.assert_array_equal(opening.x, whole.x[: opening.sizes["time"]])


def test_another_seed_steps_through_the_stored_runs_and_beyond(make, runs):
    explorer, seeds = make(), []
    for _ in range(4):
        seeds.append(run_of(explorer).attrs["seed"])
        click(explorer, "Another seed")
    assert seeds[:3] == runs.seed.values[0, 0, 0].tolist()
    assert len(set(seeds)) == 4
    assert "not in the mean" in explorer.controls.display.current_note["words"]


def test_a_pinned_setting_stays_while_the_sliders_move(make):
    explorer = move(click(make(start={"count": 14}), "Pin this setting"), count=3)
    display = explorer.controls.display
    assert display.pinned["name"].startswith("count 14,")
    assert (run_of(explorer).people, run_of(explorer, "pinned").people) == (3, 14)
    click(explorer, "Pin this setting")
    assert (display.pinned, display.pinned_replay) == (None, b"")


def test_starting_points_are_changes_to_the_start(make, runs):
    explorer = make(start={"wall": "top"}, examples={"Busy": {"count": 99}})
    move(explorer, wall="right", width=2.0)
    assert click(explorer, "Busy").controls.current.point == {
        "count": 14,
        "width": 1.0,
        "wall": "top",
    }
    slowest = click(make(), "Highest").controls.current.runs.evacuation_time.mean()
    assert slowest == runs.evacuation_time.mean("replicate").max()


def test_only_quantities_that_vary_get_a_chart(make):
    def drawn(**options):
        return [each["drawn"] for each in make(**options).topic.summary()["quantities"]]

    assert drawn() == [True, False]
    assert drawn(second="time_to_share", success=lambda runs: runs.people > 5) == [True] * 3


def test_a_point_off_the_grid_gets_the_sweeps_seeds_and_measures(make):
    explorer = make(variable="time_to_share")
    form, display = explorer.controls.off_grid, explorer.controls.display
    form.boxes["count"].value, form.boxes["width"].value = 20, 1.3
    form.start.click()
    settled(explorer)
    over = {"count": [20], "width": [1.3], "wall": ["right"]}
    expected = ev.sweep(build, over, replicates=3, seed=7, measures=[SHARE], progress=False)
    assert display.off_grid["estimates"][0]["value"] == pytest.approx(expected.time_to_share.mean())
    assert (display.off_grid["place"], run_of(explorer).people) == (20, 20)
    assert (form.progress.value, form.start.disabled, form.cancel.disabled) == (3, False, True)
    move(explorer, count=3)
    assert display.off_grid is None


def test_cancel_leaves_the_view_as_it_was(make):
    explorer = make()
    form = explorer.controls.off_grid
    form.boxes["count"].value, form.count.value = 30, form.count.max
    form.start.click()
    form.cancel.click()
    assert settled(explorer).controls.display.off_grid is None
    assert (form.status.words, form.start.disabled) == ("Cancelled.", False)


def test_an_impossible_value_is_explained_on_the_page(make):
    explorer = make()
    form = explorer.controls.off_grid
    form.boxes["width"].value = 50
    form.start.click()
    explorer.wait()
    assert "width=50" in form.status.widget.value
    assert not form.start.disabled


@pytest.mark.slow
def test_saving_the_view_twice_keeps_both(make, runs, tmp_path):
    regime = xr.where(runs.evacuation_time.mean(["replicate", "count"]) > 8, "slow", "fast")
    explorer = move(click(make(regime=regime), "Pin this setting"), width=2.0)
    click(click(explorer, "Save figure and CSV"), "Save figure and CSV")
    files = sorted((tmp_path / "explorer" / "toy").iterdir())
    assert [path.suffix for path in files] == [".csv", ".pdf", ".png", ".svg", ".txt"] * 2
    table = pd.read_csv(files[0])
    for name, width in (("current", 2.0), ("pinned", 1.0)):
        saved = table[table.series == f"{name} curve: Evacuation time (s)"].value
        expected = runs.evacuation_time.sel(width=width, wall="right").mean("replicate")
        np.testing.assert_allclose(saved, expected, rtol=1e-5)
    assert explorer.controls.status.widget.value.count("<a download") == 5


@pytest.mark.parametrize(
    ("kind", "start"), [("GIF", b"GIF89a"), ("MP4", b"ftyp"), ("web page", b"<!doctype")]
)
def test_saving_a_film_or_a_page(make, tmp_path, kind, start):
    click(make(start={"count": 3}), f"Save {kind}")
    (saved,) = (tmp_path / "explorer" / "toy").iterdir()
    assert start in saved.read_bytes()[:12]


def test_the_page_takes_the_named_settings_first_and_then_all_the_rest(make):
    topic = make(examples={"Few": {"count": 3, "wall": "top"}}).topic
    order = list(page.spread(topic))
    assert order[:2] == [topic.start, (0, 0, 1)]
    assert sorted(order) == list(np.ndindex(3, 2, 2))


def test_a_map_of_numbers_may_cover_part_of_the_grid(make, runs):
    means = runs.evacuation_time.mean(["replicate", "wall"]).sel(count=[14, 8])
    regime = make(regime=means).topic.summary()["regime"]
    assert (regime["across"]["texts"], regime["across"]["index"]) == (["8", "14"], [1, 2])
    assert regime["texts"][1] == f"{float(means.sel(count=8, width=2.0)):.3g}"
    assert len(set(regime["colors"])) == 4


def test_names_along_the_curve_and_a_decorated_run(make):
    def decorate(run):
        return run.assign(height=run.y, high=run.y > 3)

    explorer = make(x="wall", decorate=decorate, color="height", mark="high", title="<b>$1 $2")
    header, arrays = sent(move(explorer, wall="top"))
    assert arrays["marked"].sum() == (run_of(explorer).y > 3).sum() > 0
    names = [layer["name"] for layer in header["layers"]]
    assert names == ["height", "state", "high", "desired_speed", "nothing"]
    assert "&lt;b&gt;<span>$</span>1" in explorer.widget.children[0].children[0].value
    assert explorer._repr_mimebundle_()["image/png"]


@pytest.mark.parametrize("shape", THREAT_SHAPES)
def test_the_threat_that_is_drawn_has_the_slope_of_the_models_field(shape):
    model, field = ev.FloorField.chen2018(threat_shape=shape), np.zeros((1, 21))
    tabulate_threat.py_func(field, model.threat_scale, THREAT_SHAPES.index(shape))
    push = model.threat_coupling * (field[0, 20] - field[0, 18]) / 2
    threat = scenery._threat(model)
    drawn = threat["ratio"] * (threat["scale"] / (19 * model.cell_size)) ** threat["power"]
    assert drawn == pytest.approx(push / model.static_coupling, rel=0.01)


def test_a_failing_decorator_is_reported_not_swallowed(make):
    with pytest.raises(ZeroDivisionError):
        make(decorate=lambda run: 1 / 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "height"}, "x is 'height'"),
        ({"variable": "joy"}, "variable is 'joy'"),
        ({"second": "joy"}, "second is 'joy'"),
        ({"second": lambda runs: runs.people}, "second must return an estimate"),
        ({"start": {"height": 1}}, "start names"),
        ({"start": {"wall": "roof"}}, "'roof'"),
        ({"examples": {"Tall": {"height": 1}}}, r"examples\['Tall'\] names"),
        ({"examples": {"Tall": 1}}, "must map swept names"),
        ({"meaning": {"up": "worse"}}, "meaning names"),
        ({"labels": {"height": "Height"}}, "labels names"),
        ({"record_every": 0}, "record_every"),
        ({"window": (1, 1, 0, 0)}, "window is"),
        ({"regime": xr.DataArray([1], dims="count")}, "regime is over"),
        ({"color": "joy"}, "color is 'joy'"),
    ],
)
def test_bad_arguments_are_named(make, options, message):
    with pytest.raises(ValueError, match=message):
        make(**options)


def test_a_still_picture_stands_in_without_a_kernel(make):
    bundle = make()._repr_mimebundle_()
    assert Image.open(io.BytesIO(base64.b64decode(bundle["image/png"]))).width > 400
    assert bundle["text/plain"].startswith("Sliders over count, width, wall")


def test_compiling_is_announced_while_the_caller_stays_free():
    status, release = jobs.StatusLine("test"), threading.Event()
    job = jobs.Job(status)
    job.start(lambda _: release.wait(60) and njit(lambda: 1)())
    assert status.words == ""
    release.set()
    job.wait()
    assert "Compiling" in status.widget.value


def test_measured_and_predicted_values_belong_to_their_settings(make, runs):
    law = (runs["count"] / runs.width).sel(width=[2.0])
    topic = make(measured={"Drill": ([5, 4], [9, 7], [1, 2])}, predicted={"Law": law}).topic
    drill, line = topic.summary()["overlays"]
    first = {"place": 4, "value": 7, "low": 5, "high": 9, "index": [None] * 3}
    assert (drill["joined"], drill["points"][0]) == (False, first)
    assert [point["value"] for point in line["points"]] == [1.5, 4, 7]
    assert line["points"][0]["index"] == [None, 1, None]
