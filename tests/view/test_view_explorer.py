"""Every callback of the explorer, called directly: widgets would swallow its exceptions."""

import base64
import io
import itertools
import json
import struct
import threading
import types
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numba import njit
from PIL import Image

import evaclib as ev
from evaclib import stats, view
from evaclib.models.floor_field.equations import THREAT_SHAPES
from evaclib.models.floor_field.step import tabulate_threat
from evaclib.project.stills import WIDGET_VIEW, keep_stills
from evaclib.view.explorer import jobs, scenery, stock
from evaclib.view.explorer.replay import outcome
from evaclib.view.explorer.saving import new_stem, still_figure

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
def make(runs, tmp_path, monkeypatch):
    monkeypatch.setattr(stock, "cache_folder", lambda: tmp_path / "cache")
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
    explorer.controls.act(words, family=1)
    return settled(explorer)


def pin(explorer):
    """Do what the browser does when its button is pressed."""
    display = explorer.controls.display
    display.pinned = None if display.pinned else explorer.topic.point(explorer.controls.current)
    return settled(explorer)


def run_of(explorer, screen="current"):
    return explorer.controls.screens[screen].run


def sent(explorer):
    """The header and the arrays of the replay that went to the browser."""
    return unpacked(explorer.controls.display.current_replay)


def unpacked(packed):
    data = zlib.decompress(packed)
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
    explorer = move(pin(make(start={"count": 14})), count=3)
    display = explorer.controls.display
    assert display.pinned["name"].startswith("count 14,")
    assert (run_of(explorer).people, run_of(explorer, "pinned").people) == (3, 14)
    assert pin(explorer).controls.pinned is None
    assert display.pinned_replay == b""


def test_the_ipywidgets_sliders_and_those_on_screen_move_each_other(make):
    explorer = move(make(), count=14, wall="top")
    assert explorer.controls.display.index == [2, 0, 1]
    explorer.controls.display.index = [0, 1, 0]
    assert [slider.value for slider in explorer.sliders.values()] == [3, 2.0, "right"]
    assert run_of(settled(explorer)).people == 3


def test_starting_points_are_changes_to_the_start(make, runs):
    topic = make(start={"wall": "top"}, examples={"Busy": {"count": 99}}).topic
    assert topic.grid.point_at(topic.examples["Busy"]) == {"count": 14, "width": 1.0, "wall": "top"}
    means = runs.evacuation_time.mean("replicate")
    assert means[make().topic.examples["Highest"]] == means.max()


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
def test_a_saved_view_holds_every_line_and_cross_and_replaces_no_other(make, runs, tmp_path):
    regime = xr.where(runs.evacuation_time.mean(["replicate", "count"]) > 8, "slow", "fast")
    options = {"measured": {"Drill": ([5], [9])}, "labels": {"width": "Door (m)"}}
    explorer = make(regime=regime, success=lambda runs: runs.people > 5, **options)
    move(pin(explorer), width=2.0)
    click(explorer, "Save figure and CSV")
    files = sorted((tmp_path / "explorer" / "toy").iterdir())
    assert [path.suffix for path in files] == [".csv", ".pdf", ".png", ".svg", ".txt"]
    table = dict(iter(pd.read_csv(files[0]).groupby("series")))
    for name, width in (("current curve", 2.0), ("pinned curve", 1.0), ("grey curves", 1.0)):
        saved = table[f"{name}: Evacuation time (s)"]
        expected = runs.evacuation_time.sel(width=width, wall="right").mean("replicate")
        np.testing.assert_allclose(saved.value, expected, rtol=1e-5)
        assert set(saved["Door (m)"]) == {width}
    assert table["Drill: Evacuation time (s)"].value.tolist() == [9]
    assert table["current curve: Success rate (%)"].value.tolist() == [0, 100, 100]
    assert "count 8, door 2 m, wall “right”" in files[4].read_text(encoding="utf-8")
    assert explorer.controls.status.widget.value.count("<a download") == 5
    assert new_stem(explorer.topic, explorer.controls.current).name.endswith("view2")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "start"), [("GIF", b"GIF89a"), ("MP4", b"ftyp"), ("web page", b"<!doctype")]
)
def test_saving_a_film_or_a_page(make, tmp_path, kind, start):
    click(make(start={"count": 3}, record_every=1), f"Save {kind}")
    (saved,) = (tmp_path / "explorer" / "toy").iterdir()
    assert start in saved.read_bytes()[:12]


def test_a_saved_page_opens_at_the_sliders_and_its_replays_are_computed_once(
    make, tmp_path, monkeypatch
):
    computed, simulate = [], stock.simulate_quietly
    monkeypatch.setattr(
        stock, "simulate_quietly", lambda *run, **how: computed.append(run) or simulate(*run, **how)
    )
    explorer, file = move(make(), count=14), tmp_path / "page.html"
    first = explorer.save(str(file)).read_bytes()
    assert b'"start":[2,0,0]' in first
    assert first.count(b'<script type="text/plain"') == len(computed) == 12
    next((tmp_path / "cache").iterdir()).write_bytes(b"damaged")
    assert explorer.save(file).read_bytes() == first
    assert len(computed) == 13
    with pytest.raises(ValueError, match=r"ends in \.html"):
        explorer.save(tmp_path / "results.nc")


def test_a_replay_is_not_reused_after_a_change_to_its_look_or_its_model(runs, make, monkeypatch):
    def serial(**changes):
        look = replace(topic.look, **changes)
        stored = runs.isel(count=0, width=0, wall=0, replicate=0)
        packed, _ = stock._obtain(stored, look, stock._recipe(look), threading.Event())
        return unpacked(packed)[0]["serial"]

    def above(height):
        return lambda run: run.assign(high=run.y > height)

    topic = make().topic
    looks = [{}, {"record_every": 1}, {"decorate": above(2)}, {"decorate": above(3)}]
    serials = [serial(**changes) for changes in looks]
    assert serial(decorate=above(3)) == serials[-1]
    monkeypatch.setattr(ev.SocialForce, "revision", 99)
    assert len({*serials, serial()}) == 5


def test_a_large_study_gets_coarser_replays_unless_it_is_a_crush(make, runs):
    look = make().topic.look
    large = runs.assign(people=runs.people * 10_000)
    wide = replace(look, window=(0, 0, 15, 15))
    assert stock.look_in_a_page(wide, runs) == wide
    assert stock.look_in_a_page(wide, large) == replace(wide, resolution=0.03, record_every=0.5)
    assert stock.look_in_a_page(replace(wide, mark="blocking"), large).resolution == 0.01


@pytest.mark.parametrize(
    "variable",
    [
        "evacuation_time",
        "time_to_share",
        "own_time",
        lambda runs: stats.mean(runs.own_time),
        lambda runs: stats.mean(stats.capped(runs) / 60),
    ],
)
def test_a_time_that_was_cut_off_is_never_a_plain_mean(runs, variable):
    cut = (runs["count"] == 14) & (runs.replicate == 0)
    times = {name: runs[name].where(~cut) for name in ("evacuation_time", "time_to_share")}
    own = runs.end_time.assign_attrs(long_name="mean time", units="s")
    stopped = runs.assign(**times, own_time=own, completed=runs.completed & ~cut)
    stopped["end_time"] = runs.end_time.where(~cut, 90)
    study = types.SimpleNamespace(name="toy", label="", figures=Path("figures", "toy"))
    topic = view.explorer(study, stopped, build, x="count", variable=variable).topic
    main, sentences = topic.summary()["quantities"][0], topic.summary()["sentences"]
    assert [words.startswith("at least ") for words in main["words"]] == [False] * 8 + [True] * 4
    assert (main["unfinished"][-1], main["interval"][-1], main["bound"][-1]) == (
        1,
        "",
        "lower bound",
    )
    assert main["basis"][-1] == "3 runs; 1 stopped unfinished at 90 s"
    assert all("at least" in sentence for sentence in sentences)
    alone = stopped.isel(count=[2], width=[0], wall=[0])
    off_grid = topic.point(topic.grid.setting({"count": 20, "width": 1.0, "wall": "right"}, alone))
    assert off_grid["estimates"][0]["words"] == main["words"][8]


def test_a_deadline_is_told_apart_from_the_end_of_a_run(make):
    main = make(variable=lambda runs: stats.evacuation_time(runs, 1)).topic.summary()["quantities"][
        0
    ]
    assert (main["words"][0], main["basis"][0]) == ("at least 1", "3 runs; 3 took over 1 s")


def test_a_run_that_stops_early_says_why():
    run = ev.simulate(replace(build(8, 1.0, "top"), stop_after=5))
    assert outcome(run).endswith("The study times only the first 5, so the run stops there.")


def test_a_map_of_numbers_may_cover_part_of_the_grid(make, runs):
    means = runs.evacuation_time.mean(["replicate", "wall"]).sel(count=[14, 8])
    regime = make(regime=means).topic.summary()["regime"]
    assert (regime["across"]["texts"], regime["across"]["index"]) == (["8", "14"], [1, 2])
    assert regime["texts"][1] == f"{float(means.sel(count=8, width=2.0)):.3g}"
    assert len(set(regime["colors"])) == 4


def test_names_along_the_curve_and_a_decorated_run(make):
    def decorate(run):
        return run.assign(height=run.y, high=run.y > 3)

    explorer = make(x="wall", decorate=decorate, color="height", mark="high")
    header, arrays = sent(move(explorer, wall="top"))
    assert arrays["marked"].sum() == (run_of(explorer).y > 3).sum() > 0
    names = [layer["name"] for layer in header["layers"]]
    assert names == ["height", "state", "high", "desired_speed", "nothing"]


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


@pytest.mark.slow
def test_a_still_picture_stands_in_without_a_kernel(make):
    bundle = make(x="wall")._repr_mimebundle_()
    others = {WIDGET_VIEW: {}, "text/plain": "IntSlider(value=0)"}
    cell = {"outputs": [{"data": bundle}, {"data": others}, {"text": "printed"}]}
    assert WIDGET_VIEW in bundle
    keep_stills({"type": "notebook", "content": {"cells": [cell, {}]}})
    assert WIDGET_VIEW not in bundle and WIDGET_VIEW in others
    assert Image.open(io.BytesIO(base64.b64decode(bundle["image/png"]))).width > 400
    assert bundle["text/plain"].startswith("Sliders over count, width, wall")


@pytest.mark.slow
def test_no_axis_label_of_a_still_picture_reaches_its_title(make):
    labels = {"second": "Share of the time that an arch blocks a door", "success": "Runs " * 6}
    explorer = make(second="time_to_share", success=lambda runs: runs.people > 5, labels=labels)
    figure = still_figure(explorer.topic, explorer.controls.current)
    figure.draw_without_rendering()
    (title,) = (text.get_window_extent() for text in figure.texts)
    assert max(ax.yaxis.label.get_window_extent().y1 for ax in figure.axes) < title.y0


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
