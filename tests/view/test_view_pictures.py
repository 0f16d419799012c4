"""Figures and animations show the numbers they are given, at the right places."""

import io
import itertools
import json
import types
from dataclasses import replace
from pathlib import Path

import imageio_ffmpeg
import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageColor, ImageSequence

import evaclib as ev
from evaclib import stats, view
from evaclib.core.settings import Redraw, Settings
from evaclib.view import animation, bodies, charts, export, film, ground, rooms, style, tables

ROOM = ev.Room.from_wkt(
    "POLYGON ((0 0, 10 0, 10 8, 0 8, 0 0), (4 5, 5 5, 5 6, 4 6, 4 5))", ["LINESTRING (10 3, 10 5)"]
)


@pytest.fixture
def run():
    """One person walks right along y = 2 and leaves; the other stands, lost, at (2, 7)."""
    time = np.arange(21) * 0.5
    x = np.column_stack([np.where(time < 9, 1 + time, np.nan), np.full(21, 2.0)])
    flags = {"flag_values": [0, 1], "flag_meanings": "sees_exit lost"}
    frames = ("time", "person")
    variables = {
        "x": (frames, x),
        "y": (frames, x * 0 + [2, 7]),
        "state": (frames, np.where(np.isnan(x), -1, [0, 1]).astype("int8"), flags),
        "radius": ("person", [0.3, 0.4]),
    }
    return xr.Dataset(variables, {"time": time}, {"room": ROOM.to_json()})


@pytest.fixture
def estimate():
    times = xr.DataArray(
        [[[30, 32], [10, 12]], [[50, np.nan], [20, 24]]],
        {"door": ["wide", "narrow"], "density": ("density", [2.0, 1.0], {"units": "1/m²"})},
        ("door", "density", "replicate"),
        attrs={"units": "s", "long_name": "evacuation time"},
    )
    return stats.evacuation_time(xr.Dataset({"evacuation_time": times, "end_time": 60.0}))


def test_curves_are_sorted_labelled_and_hollow_where_censored(estimate):
    _, (ax, below) = view.panels(2, 1)
    view.curve(ax, estimate, x="density", by="door")
    wide, narrow, hollow, _ = ax.lines
    assert wide.get_xydata().tolist() == [[1, 11], [2, 31]]
    assert (hollow.get_xydata().tolist(), hollow.get_markerfacecolor()) == ([[2, 55]], "white")
    assert wide.get_marker() != narrow.get_marker()
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == estimate.high.sel(door="wide").max()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Density (1/m²)", "Evacuation time (s)")
    view.published(ax, [1], [9], label="Theirs", error=[1])
    names = [text.get_text() for text in ax.get_legend().texts]
    assert names == ["wide", "narrow", "Theirs", "some runs did not finish"]
    view.completed(below, estimate, x="density", by="door")
    assert below.lines[1].get_ydata().tolist() == [1, 0.5]


def test_names_along_x_and_forgotten_dimensions(estimate):
    _, ax = view.panels()
    with pytest.raises(ValueError, match=r"also vary over \['density'\]"):
        view.curve(ax, estimate, x="door")
    view.curve(ax, estimate.sel(density=1), x="door")
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["wide", "narrow"]


def test_heatmap_puts_each_value_in_its_cell(estimate):
    _, (numbers, names) = view.panels(1, 2)
    view.heatmap(numbers, estimate.value, x="door", y="density", annotate="{:.0f}")
    notes = {text.get_position(): text.get_text() for text in numbers.texts}
    assert notes == {(0, 0): "31", (1, 0): "≥55", (0, 1): "11", (1, 1): "22"}
    regime = xr.where(estimate.value > 50, "slow", "fast")
    view.heatmap(names, regime, x="door", y="density", classes=["slow", "fast"])
    assert names.collections[0].get_array().tolist() == [[1, 0], [1, 1]]
    with pytest.raises(ValueError, match="must also list"):
        view.heatmap(names, regime, x="door", y="density", classes=["slow"])


@pytest.mark.slow
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 3), st.integers(1, 3), st.floats(50, 250))
def test_panels_move_to_new_rows_rather_than_shrink(rows, columns, width):
    with replace(Settings.current(), redraw=Redraw(Path(), (), width)).applied():
        figure, axes = view.panels(rows, columns)
    assert np.shape(axes) == np.empty((rows, columns)).squeeze().shape
    assert figure.get_figwidth() * 25.4 == pytest.approx(width)
    assert width / figure.axes[0].get_gridspec().ncols >= 50 - 1e-6
    down, across = figure.axes[0].get_gridspec().get_geometry()
    assert down * (across - 1) < rows * columns  # no narrower grid of as many rows holds them


@pytest.mark.parametrize(
    "colors", [(*bodies.STATE_COLORS[:6], bodies.NAMED_COLORS["out"]), charts.CLASS_COLORS[:4]]
)
def test_colours_that_carry_meaning_alone_differ_in_greyscale(colors):
    greys = [ImageColor.getcolor(color, "L") for color in colors]
    assert min(abs(a - b) for a, b in itertools.combinations(greys, 2)) >= 30


def test_walls_are_open_at_the_door_and_cover_the_obstacle():
    walls = shapely.union_all(rooms.wall_shapes(ROOM, 0.2))
    inside = shapely.contains_xy(walls, [10.1, 4.5, 10.1, 5], [1, 5.5, 4, 2])
    assert inside.tolist() == [True, True, False, False]


def test_snapshot_draws_those_present_to_scale(run):
    figure, (early, late) = view.panels(1, 2)
    view.snapshot(early, run, time=3.1)
    view.snapshot(late, run, time=99, window=(0, 4, 5, 8))
    assert early.collections[0].get_offsets().tolist() == [[4, 2], [2, 7]]
    assert early.collections[0].get_widths().tolist() == [0.6, 0.8]
    assert (early.get_title(), late.get_title(), late.get_xlim()) == ("3 s", "10 s", (0, 5))
    assert len(late.collections[0].get_offsets()) == 1
    (legend,) = figure.legends
    assert [text.get_text() for text in legend.texts] == ["sees exit", "lost"]


@pytest.mark.parametrize("body", ["disc", "square"])
def test_a_frame_has_each_body_at_its_place_and_size(run, body):
    floor = as_film(run.assign_attrs(body=body), 3)
    color = ImageColor.getrgb(bodies.bodies_of(run).key["sees exit"])
    rows, columns = np.nonzero((floor == color).all(axis=-1))
    np.testing.assert_allclose([0.5 + columns.mean() / 50, 8 - rows.mean() / 50], [4, 2], atol=0.04)
    assert rows.size == pytest.approx(14.5**2 * {"disc": np.pi, "square": 4}[body], rel=0.08)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"color": "mood"}, "color is 'mood'"),
        ({"mark": "mood"}, "mark is 'mood'"),
        ({"window": (5, 0, 1, 1)}, "window is"),
        ({"limits": (1, 0), "color": "x"}, "limits is"),
        ({"limits": (0, 1)}, "limits is"),
        ({"speed": 0}, "speed is 0"),
        ({"width": 10}, "width is 10"),
        ({"path": "film.avi"}, "must end in"),
    ],
)
def test_bad_options_are_named(run, tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        view.save_animation(run, **({"path": tmp_path / "film.gif"} | options))


def test_an_unrecorded_run_says_what_to_do(run):
    with pytest.raises(ValueError, match="record_every"):
        view.snapshot(view.panels()[1], run.drop_vars("x"), time=0)


@pytest.mark.slow
@pytest.mark.parametrize("speed", [2.3, 5])
def test_films_last_as_long_as_their_speed_says(run, tmp_path, speed):
    with Image.open(view.save_animation(run, tmp_path / "a.gif", speed=speed)) as gif:
        *pauses, _ = [frame.info["duration"] for frame in ImageSequence.Iterator(gif)]
    assert (len(pauses), sum(pauses)) == (20, pytest.approx(10_000 / speed, abs=5))
    path = view.save_animation(run, tmp_path / "-a b.mp4", speed=speed)
    frames, seconds = imageio_ffmpeg.count_frames_and_secs(str(path))
    assert (frames, seconds) == (21, pytest.approx(10.5 / speed, abs=0.55 / speed))


def test_several_runs_play_on_one_clock(run, monkeypatch):
    runs = {"Coarse": run.isel(time=slice(0, 9, 4)), "Fine": run}
    made = film.Film(bodies.on_one_scale(runs, "state", None, None), width=500)
    assert made.times.tolist() == run.time.values.tolist()
    assert [panel.ax.get_title() for panel in made.panels] == ["(a) Coarse, until 4 s", "(b) Fine"]
    shown = []
    monkeypatch.setattr(rooms, "draw_people", lambda _, of, at: shown.append(of.time[at]) or [])
    for time in (2, 3.5, 8):
        made.frame(time)
    assert shown == [2, 2, 2, 3.5, 4, 8]


@pytest.mark.slow
def test_a_dictionary_of_runs_is_saved_as_one_film(run, tmp_path):
    with Image.open(view.save_animation({"a": run, "b": run}, tmp_path / "a.gif")) as gif:
        assert (gif.n_frames, gif.width) == (21, 640)
    with pytest.raises(ValueError, match="a dictionary from title to run"):
        view.save_animation([run, run], tmp_path / "a.gif")


@pytest.mark.parametrize(("width", "count"), [(170, 2), (85, 2), (85, 3)])
def test_each_run_of_a_strip_has_a_row_or_a_column(run, monkeypatch, width, count):
    shown = []
    monkeypatch.setattr(export, "show", lambda _, __, figure, **rest: shown.append(figure))
    with replace(Settings.current(), redraw=Redraw(Path(), (), width)).applied():
        view.snapshots(None, "a", dict.fromkeys("ABC"[:count], run), times=[0, 2, 4], caption="")
    axes = shown[0].axes
    grid = np.reshape([ax.get_title()[4] for ax in axes], axes[0].get_gridspec().get_geometry())
    assert (grid == grid[:, :1]).all() or (grid == grid[:1]).all()


def test_watch_skips_frames_to_fit(run, monkeypatch):
    shown = []
    monkeypatch.setattr(animation, "display_picture", lambda png, *_: shown.append(png))
    study = types.SimpleNamespace(name="toy")
    view.watch(study, "walk", run)
    view.watch(study, "walk", run, max_bytes=len(shown[0]) // 2)
    whole, half = (Image.open(io.BytesIO(png)) for png in shown)
    assert (whole.format, whole.n_frames) == ("PNG", 21)
    assert 2 < half.n_frames < 21
    assert len(shown[1]) <= len(shown[0]) // 2


def test_show_saves_picture_caption_and_numbers(estimate, tmp_path):
    figure, ax = view.panels()
    view.curve(ax, estimate, x="density", by="door")
    study = types.SimpleNamespace(figures=tmp_path)
    data = {"ours": estimate, "=theirs": {"density": [1.0], "value": [-9.0]}}
    view.show(study, "time-0.5", figure, caption="Time.", data=data)
    table = pd.read_csv(tmp_path / "time-0.5.csv")
    assert table.value.tolist() == [31, 11, 55, 22, -9]
    assert table.series.tolist() == ["ours"] * 4 + ["'=theirs"]
    caption = f"Time. Each simulated value is from 2 runs. {export.HOLLOW}\n"
    assert (tmp_path / "time-0.5.txt").read_text("utf-8") == caption
    exact = io.BytesIO()
    figure.savefig(exact, dpi=style.SCREEN_DPI)
    saved, full = (Image.open(f).convert("RGB") for f in (tmp_path / "time-0.5.png", exact))
    assert np.abs(np.asarray(saved, int) - np.asarray(full)).max() < 24
    with pytest.raises(ValueError, match="name is"):
        view.show(study, "../time", figure, caption="", data=data)


def test_swept_names_are_not_read_as_formulas(estimate):
    figure, ax = view.panels()
    view.curve(ax, estimate.assign_coords(door=["$5_$", "$6^$"]), x="density", by="door")
    figure.draw_without_rendering()
    assert [text.get_text() for text in ax.get_legend().texts[:2]] == [r"\$5_\$", r"\$6^\$"]


@pytest.fixture
def eventful(run):
    """The run with a stair at the lower left, smoke that comes to the upper right, an exit that
    closes at 5 s, and a guide who stands at (7, 1)."""
    room = replace(ROOM, zones=[ev.Zone(area=shapely.box(0, 0, 2, 1.5), speed_factor=0.5)])
    cells = {"time": [0, 10], "y": [2, 6], "x": [2.5, 7.5]}
    field = xr.DataArray([[[0, 0], [0, 0]], [[0, 0], [0, 2.0]]], cells)
    scenario = {"smoke": json.loads(ev.Smoke(extinction=field).to_json()), "exits_close": [[0, 5]]}
    run = run.assign(guide_x=run.time * 0 + 7, guide_y=run.time * 0 + 1)
    return run.assign_attrs(room=room.to_json(), scenario=json.dumps(scenario))


def as_figure(run, time):
    figure, ax = view.panels(width=127, aspect=0.8)
    figure.set_layout_engine("none")
    view.snapshot(ax, run, time=time, window=(0.5, 0, 10.5, 8), key=False).set_position(
        (0, 0, 1, 1)
    )
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())[..., :3]


def as_film(run, time):
    """The floor of a frame, at 50 pixels to the metre."""
    made = film.Film({"": bodies.bodies_of(run)}, width=600, window=(0.5, 0, 10.5, 8))
    picture, ax = made.indexed(time), made.panels[0].ax
    box, height = ax.bbox, int(ax.figure.bbox.height)
    floor = (box.x0, height - box.y1, box.x1, height - box.y0)
    return np.asarray(picture.resize((500, 400), Image.Resampling.NEAREST, floor).convert("RGB"))


@pytest.mark.parametrize("picture", [as_figure, as_film])
def test_smoke_zones_closed_exits_and_markers_are_where_and_when_they_belong(eventful, picture):
    def around(pixels, x, y, reach=0):
        row, column = round(50 * (8 - y)), round(50 * (x - 0.5))
        return pixels[row - reach : row + reach + 1, column - reach : column + reach + 1]

    def color(pixels, x, y):
        return "#{:02x}{:02x}{:02x}".format(*around(pixels, x, y)[0, 0])

    early, late = picture(eventful, 0), picture(eventful, 10)
    places = [(7, 7), (7, 3), (3, 7), (10, 4), (7, 1)]
    sight_of_1_to_3_m, white = ground.SMOKE_COLORS[3], "#ffffff"
    expected = [sight_of_1_to_3_m, white, white, style.CLOSED, style.MARK]
    assert [color(late, *place) for place in places] == expected
    assert color(early, 7, 7) == white
    assert color(early, 10, 4) != style.CLOSED
    assert around(early, 1.3, 0.7, reach=10).min() < 230 < around(early, 3, 0.7, reach=10).min()


@pytest.mark.parametrize("picture", [as_figure, as_film])
def test_square_bodies_turn_with_their_lattice(run, picture):
    pixels = picture(run.assign_attrs(body="square", body_angle=25), 0)
    corner = 0.48 * np.exp(1j * np.radians([45 + 25, 45 - 25]))  # from the body at (2, 7)
    rows, columns = np.round([50 * (1 - corner.imag), 50 * (1.5 + corner.real)]).astype(int)
    assert (pixels[rows, columns].min(axis=1) < 255).tolist() == [True, False]


def test_a_plan_needs_no_exit():
    assert not view.plan(view.panels()[1], replace(ROOM, exits=())).lines


def test_a_strip_has_one_key_and_saves_those_present(eventful, monkeypatch):
    shown = {}
    monkeypatch.setattr(export, "show", lambda _, __, f, **rest: shown.update(rest, figure=f))
    view.snapshots(None, "strip", eventful, times=[0, 10], caption="")
    assert [ax.get_title() for ax in shown["figure"].axes] == ["(a) 0 s", "(b) 10 s"]
    assert tables.table_of(shown["data"]).x.tolist() == [1, 2, 2]
    style.finish(shown["figure"])
    assert sum(ax.get_position().width for ax in shown["figure"].axes) > 0.85
    names = [text.get_text() for text in shown["figure"].legends[0].texts]
    assert names[1:5] == ["sees exit", "lost", "guide", "closed exit"]
    assert (names[0][-3:], names[-1]) == ("0.5", "smoke, sight 1 to 3 m")


def test_the_attacker_of_a_released_run_is_a_marker(run):
    released = run.assign(attacker_x=run.time.assign_attrs(units="m"), attacker_y=run.time * 0 + 4)
    assert bodies.bodies_of(released).markers["attacker"][2].tolist() == [1, 4]


def test_a_scenario_shows_its_crowd_where_the_run_starts():
    scenario = ev.Scenario(model=ev.SocialForce(), room=ROOM, crowd=ev.Crowd.random(7), max_time=1)
    start, figure = ev.simulate(scenario, record_every=1).isel(time=0), view.plan(scenario)
    np.testing.assert_allclose(figure.axes[0].collections[0].get_offsets(), np.c_[start.x, start.y])
    assert figure.legends[0].texts[0].get_text() == "people (7) at the start"


@pytest.mark.slow
def test_a_room_a_scenario_and_a_plan_each_show_one_picture_in_jupyter():
    cells = [
        f"import evaclib as ev\nroom = ev.Room.from_json({ROOM.to_json()!r})\nroom",
        "ev.Scenario(model=ev.FloorField(), room=room, crowd=ev.Crowd.random(5))",
        "ev.view.plan(room)",
        "%matplotlib inline\nev.view.plan(room)",
    ]
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)])
    # The kernels of `evaclib lab` import the library before Jupyter's shell exists.
    assert ROOM._repr_png_()[0].startswith(b"\x89PNG")
    for cell in nbclient.execute(notebook).cells:
        assert ["image/png" in output.get("data", ()) for output in cell.outputs] == [True]


@pytest.mark.slow
def test_a_film_shows_haze_and_chains_only_where_sight_is_limited(tmp_path):
    def colors(visibility):
        model, crowd = ev.SocialForce.ma2017(visibility=visibility), ev.Crowd.random(20)
        scenario = ev.Scenario(model=model, room=ROOM, crowd=crowd, max_time=1)
        path = view.save_animation(ev.simulate(scenario, record_every=1), tmp_path / "a.gif")
        with Image.open(path) as picture:
            floor = picture.convert("RGB").crop((0, 0, picture.width, picture.height - 120))
        return {"#{:02x}{:02x}{:02x}".format(*color) for _, color in floor.getcolors()}

    assert {film.HAZE, "#def5e3", film.CHAIN} <= colors(2.5)
    assert not {film.HAZE, "#def5e3", film.CHAIN} & colors(None)


def test_without_titles_a_panel_keeps_its_letter_and_the_caption_its_title(estimate, tmp_path):
    figure, axes = view.panels(1, 2)
    for ax, title in zip(axes, ["(a) Clear\nair", "(b)"], strict=True):
        ax.set_title(title)
    redraw = Redraw(tmp_path, ["svg"], titles=False)
    with replace(Settings.current(), redraw=redraw).applied():
        view.show(None, "f", figure, caption="Times.", data={"x": [1]})
    assert [ax.get_title() for ax in axes] == ["(a)", "(b)"]
    assert (tmp_path / "f.txt").read_text("utf-8") == "Times. Panels: (a) Clear air.\n"
