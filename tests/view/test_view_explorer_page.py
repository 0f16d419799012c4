"""The self-contained page, opened from disk: its numbers, its pictures and its controls."""

import io
import re
import threading
import types
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.sparse import csgraph

pytest.importorskip("playwright", reason="browser tests need playwright")

import browser
from browser import until

import evaclib as ev
from evaclib import stats, view
from evaclib.analysis.sight import sight_of
from evaclib.project import explore
from evaclib.view.explorer import page as pages
from evaclib.view.explorer import stock
from evaclib.view.explorer.topic import REGIME_COLORS, class_key

pytestmark = [
    pytest.mark.browser,
    pytest.mark.skipif(not browser.CHROMIUM, reason="no chromium on PATH"),
]

MARKUP = "</script><b>bold</b><!--"
FLOOR = shapely.box(0, 0, 10, 8) - shapely.box(5, 0, 5.3, 5.5)
ROOM = ev.Room.from_wkt(
    FLOOR.wkt,
    [[(10, 1), (10, 2.2)], [(0, 3), (0, 4.2)]],
    zones=[ev.Zone(area=shapely.box(6, 5, 9, 7), speed_factor=0.5)],
)


def build(visibility, count):
    model = ev.SocialForce.ma2017(visibility=visibility)
    crowd = ev.Crowd.random(count)
    return ev.Scenario(model=model, room=ROOM, crowd=crowd, max_time=6, exits_close={1: 2.0})


def three_sliders(speed, width, count):
    room = ev.Room.rectangle(width=4, height=4, doors=[ev.Door(wall="top", center=2, width=width)])
    crowd = ev.Crowd.random(count, desired_speed=speed)
    return ev.Scenario(model=ev.SocialForce(), room=room, crowd=crowd, max_time=6)


def in_smoke(strength):
    smoke = ev.Smoke.from_source(ROOM, (8, 3), strength=strength, head_start=5, duration=10)
    model = ev.SocialForce.ma2017(visibility=None)
    return ev.Scenario(model=model, room=ROOM, crowd=ev.Crowd.random(60), smoke=smoke, max_time=4)


@dataclass(frozen=True, kw_only=True)
class Beeline(ev.CustomModel):
    def step(self, people, room, rng):
        return room.way_out(people.position) * people.desired_speed[:, None]


def own_model(count):
    room = ev.Room.from_wkt(FLOOR.wkt, ROOM.exits)
    return ev.Scenario(model=Beeline(), room=room, crowd=ev.Crowd.random(count), max_time=2)


def on_lattice(count):
    room = ev.Room.rectangle(width=4, height=4, doors=[ev.Door(wall="top", center=2, width=0.8)])
    return ev.Scenario(model=ev.MultiGrid(), room=room, crowd=ev.Crowd.random(count), max_time=5)


def first_run(topic):
    runs = topic.grid.setting(topic.grid.point_at(topic.start)).runs
    scenario = ev.Scenario.from_json(runs.scenario.item())
    return ev.simulate(scenario, int(runs.seed[0]), topic.look.record_every)


@pytest.fixture(scope="module")
def topics(tmp_path_factory):
    study = types.SimpleNamespace(name="toy", label=MARKUP, figures=tmp_path_factory.mktemp("toy"))

    def topic(make, over, **options):
        runs = ev.sweep(make, over, replicates=3, progress=False)
        options = {"x": [*over][-1], "variable": "evacuated"} | options
        return view.explorer(study, runs, make, **options).topic

    return {
        MARKUP: topic(
            build,
            {"visibility": [1.5, 2.5, 6.0], "count": [10, 25, 40]},
            title=MARKUP,
            labels={"variable": f"={MARKUP};=1"},
            examples={MARKUP: {"count": 40, "visibility": 6}},
            meaning={"rises": MARKUP},
            about="About.",
            suggestion="Try.",
            source=MARKUP,
            hints={"count": MARKUP},
            measured={"Drill": ([10, 30], [4, 9])},
        ),
        "Smoke": topic(in_smoke, {"strength": [8.0]}),
        "Own": topic(own_model, {"count": [5]}),
        "Lattice": topic(on_lattice, {"count": [40]}),
        "Times": topic(
            three_sliders,
            {"speed": [1.0, 1.5], "width": [1.0, 2.0], "count": [2, 16]},
            variable="evacuation_time",
            labels={"width": "Door (m)"},
            hints=dict.fromkeys(["speed", "width", "count"], "A line of help for this slider."),
            measured={"Drill": ([3, 12], [4, 5.5], [0.5, 0.25])},
            predicted={"Formula": ([2, 16], [3, 7])},
        ),
    }


@pytest.fixture(scope="module")
def toy_page(topics, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "toy.html"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stock, "cache_folder", lambda: path.with_name("cache"))
        path.write_bytes(pages.with_note(pages.page_of(topics, MARKUP), MARKUP))
    return path.as_uri()


@pytest.fixture(scope="module")
def page():
    with browser.new_page() as page:
        yield page


@pytest.fixture
def visit(page):
    apps = []

    def visit(address):
        page.goto("about:blank")
        page.set_viewport_size(browser.LAPTOP)
        page.emulate_media(color_scheme="light")
        apps.append(browser.App(page, address))
        return apps[-1]

    yield visit
    assert [error for app in apps for error in app.errors] == []


@pytest.mark.setups
def test_every_published_study_fits_and_shows_its_own_numbers(visit, page, tmp_path, monkeypatch):
    def only_the_start(topic, **_):
        runs = topic.grid.setting(topic.grid.point_at(topic.start)).runs.isel(replicate=0)
        look = stock.look_in_a_page(topic.look, topic.grid.runs.isel(replicate=0))
        start = stock._obtain(runs, look, None, threading.Event())
        return [start] * topic.grid.runs["scenario"].size

    monkeypatch.setattr(pages, "replays_of", only_the_start)
    written, address, asked = explore.topics_of(), (tmp_path / "page.html").as_uri(), []
    (tmp_path / "page.html").write_bytes(pages.page_of(written, ""))
    page.on("request", lambda request: asked.append(request.url))
    app, legends = visit(address), set()
    for name, topic in written.items():
        page.get_by_role("tab", name=name, exact=True).click()
        setting = topic.grid.setting(topic.grid.point_at(topic.start))
        stored, note = setting.runs.isel(replicate=0), app.replayed()
        assert f"{int(stored.evacuated)} of {int(stored.people)} out" in note, name
        assert not stored.completed or f"in {float(stored.evacuation_time):.1f} s" in note, name
        shown = [float(n) for n in re.findall(r"-?[\d.]+", app.estimate().replace(",", ""))]
        main = setting.estimates["variable"]
        estimate = [main[part] for part in ("value", "low", "high")]
        np.testing.assert_allclose(shown, estimate[: len(shown) or 1], 0.005, 1e-9, err_msg=name)
        cut_off = main["value"].attrs.get("units") == "s" and bool(main["completed"] < 1)
        assert app.estimate().startswith("at least") == cut_off, name
        assert app.fits(), name
        if topic.regime is not None and "helpful" in topic.regime:
            assert class_key(topic.regime)["helpful"] == REGIME_COLORS["helpful"], name
        legends |= set(app.legend())
        page.set_viewport_size(browser.PHONE)
        until(app.slides_in_view, patience=20)
        page.set_viewport_size(browser.LAPTOP)
    mechanisms = ("linked to an exit", "Pressure", "share cells", "threat", "key nodes")
    assert all(any(words in (entry or "") for entry in legends) for words in mechanisms), legends
    assert asked == [address]


def test_labels_stay_text(visit, toy_page, page):
    app = visit(toy_page)
    app.part("plot").hover()
    assert page.title() == MARKUP
    for part in ("title", "sentence", "examples", "main", "tip"):
        assert MARKUP in app.part(part).inner_text()
    assert page.locator("footer").inner_text() == MARKUP
    assert page.locator("b", has_text=re.compile("^bold$")).count() == 0


def linked_to_an_exit(places, sees_exit, sees):
    """How many are joined to someone who sees an exit, by a slow search of all pairs."""
    links = [[sees(one, other) for other in places] for one in places]
    _, group = csgraph.connected_components(np.array(links), directed=False)
    return np.isin(group, group[sees_exit]).sum()


def in_plain_view(one, other):
    return FLOOR.covers(shapely.LineString([one, other]))


def moment_of(run, time):
    """Places of those inside, and which of them the model says see an exit."""
    now = run.sel(time=time)
    now = now.isel(person=~(now.exit_time <= time).values)
    sees_exit = now.state.values == run.state.flag_meanings.split().index("sees_exit")
    return np.column_stack([now.x, now.y]), sees_exit


def test_chains_of_sight_agree_with_the_model_round_walls_and_closed_exits(visit, toy_page, topics):
    def sees(one, other):
        return np.hypot(*(one - other)) <= 2.5 and in_plain_view(one, other)

    app, run, counts = visit(toy_page), first_run(topics[MARKUP]), set()
    for time in (0, 1, 3, 5):
        app.seek(time)
        (places, sees_exit), legend = moment_of(run, time), app.legend()
        assert legend["sees exit"] == sees_exit.sum()
        assert legend["linked to an exit by sight"] == linked_to_an_exit(places, sees_exit, sees)
        counts.add(legend["linked to an exit by sight"])
    assert len(counts) > 1
    assert {"zone of other speed", "exit closed from 2 s"} <= set(legend)

    app.seek(0)
    app.part("stage").press("ArrowRight")
    places, _ = moment_of(run, 0)
    leftmost = places[:, 0].argmin()
    others = sum(sees(places[leftmost], other) for other in places) - 1
    app.shows("tip", re.compile(f"Person {leftmost}:.*Sees {others} other"))


def test_sight_through_smoke_agrees_with_a_slow_reference(visit, toy_page, topics):
    app, run = visit(f"{toy_page}#smoke"), first_run(topics["Smoke"])
    field = in_smoke(8.0).smoke.at(2).fillna(0)
    app.seek(2)
    places, _ = moment_of(run, 2)
    app.part("stage").press("ArrowLeft")
    viewer = places[places[:, 0].argmax()]

    def depth(other):
        x, y = np.linspace(viewer, other, 200).T
        cells = (
            abs(field.y.values - y[:, None]).argmin(1),
            abs(field.x.values - x[:, None]).argmin(1),
        )
        return field.values[cells].mean() * np.hypot(*(viewer - other))

    depths = np.array([depth(other) for other in places if in_plain_view(viewer, other)])
    seen = int(re.search(r"Sees (\d+)", app.part("tip").inner_text())[1]) + 1
    assert 1 < (depths <= 2.7).sum() <= seen <= (depths <= 3.3).sum() < len(depths)


def test_shared_cells_are_the_overlaps_of_the_run(visit, toy_page, topics):
    app, now = visit(f"{toy_page}#lattice"), first_run(topics["Lattice"]).sel(time=3)
    app.seek(3)
    apart = np.maximum(*(abs(at.values - at.values[:, None]) for at in (now.x, now.y)))
    assert app.legend()["pairs who share cells"] == np.triu(apart < 0.39, 1).sum() > 0


def test_playing_draws_between_frames_for_a_users_own_model(visit, toy_page):
    app, pictures = visit(f"{toy_page}#own"), set()
    app.slider("Time$").evaluate("bar => bar.step = 'any'")
    for time in (0, 0.1, 0.2):
        app.seek(time)
        pictures.add(app.picture())
    assert len(pictures) == 3
    app.part("stage").press(" ")
    app.shows("clock", "2.0 s")
    app.button("Play").wait_for()
    app.button("Stop").click()
    assert app.part("clock").inner_text() == "0.0 s"


def test_charts_answer_the_pointer_and_the_keys_and_the_address_follows(visit, toy_page, page):
    app = visit(toy_page)
    dot = app.part("main").locator(".evaclib-dot").first.bounding_box()
    page.mouse.click(dot["x"] + 3, dot["y"] + 3)
    assert (app.value("Visibility"), app.value("Count")) == ("2.5", "10")
    assert app.estimate().strip() in app.part("tip").inner_text()
    assert " of 10 out" in app.replayed()
    app.part("plot").press("ArrowDown")
    until(lambda: page.evaluate("location.hash").count("?visibility=1.5&count=10"))
    estimate = app.estimate()
    app = visit(page.evaluate("location.href"))
    assert (app.value("Visibility"), app.estimate()) == ("1.5", estimate)
    app.button(MARKUP).press("Enter")
    assert "40 out" in app.replayed()
    assert visit(f"{toy_page}#%?count=many").value("Count") == "25"


def test_every_setting_moves_and_ends_as_its_stored_run(visit, toy_page, topics):
    app = visit(toy_page)
    assert [fault for each in topics.items() for fault in app.faults_in_replays(*each)] == []


def test_the_room_has_the_crowd_and_the_sight_of_every_setting(visit, toy_page, page, topics):
    app, grid = visit(toy_page), topics[MARKUP].grid
    for index in np.ndindex(3, 3):
        point = grid.point_at(index)
        app.slider("Visibility").fill(str(index[0]))
        app.slider("Count").fill(str(index[1]))
        app.replayed()
        app.button("Stop").click()
        run = ev.simulate(build(**point), int(grid.runs.seed.values.flat[0]), 1)
        sight, (places, sees_exit) = sight_of(run, build(**point)), moment_of(run, 0)
        assert page.get_by_text(f"0 of {point['count']} out so far", exact=True).is_visible()
        # The video's chains are worked out in Python, and must be those on the screen.
        linked = sight.chains(places, 0)[0].sum()
        assert (sight.sees_exit(places, 0) == sees_exit).all()
        assert app.legend()["linked to an exit by sight"] == linked


def test_a_link_keeps_the_pinned_setting_and_a_tab_explains_itself(visit, toy_page, page):
    app = visit(toy_page)
    assert f"About. Try. {MARKUP}" in app.part("about").inner_text()
    assert app.part("help").inner_text() == MARKUP
    assert app.part("overlay").count() == 1 and "Drill" in app.part("numbers").inner_text()
    app.button("Pin this setting").click()
    app.button(MARKUP).click()
    until(lambda: "count=40&pinned-count=25" in page.evaluate("location.hash"))
    app = visit(page.evaluate("location.href"))
    assert "pinned: visibility 2.5, count 25" in app.part("numbers").inner_text()
    assert app.value("Count") == "40" and app.button("Unpin").is_visible()


def test_an_address_gives_a_friend_the_same_chart_and_the_same_numbers(visit, toy_page, page):
    app = visit(f"{toy_page}#times")
    app.slider("Door").press("End")
    assert "other values of “Door (m)”" in app.part("numbers").inner_text()
    until(lambda: "width=2" in page.evaluate("location.hash"))
    mine = app.saved("chart"), app.saved("CSV")
    app = visit(page.evaluate("location.href"))
    assert (app.saved("chart"), app.saved("CSV")) == mine


def test_saved_labels_stay_text(visit, toy_page, topics):
    app = visit(toy_page)
    table = pd.read_csv(io.StringIO(app.saved("CSV"))).query("Source != 'Drill'")
    expected = stats.mean(topics[MARKUP].grid.runs.evacuated).to_dataframe()
    for part, suffix in {"value": "", "low": ", low end of 95 % interval"}.items():
        np.testing.assert_allclose(table[f"'={MARKUP};'=1{suffix}"], expected[part], rtol=1e-12)
    assert f"={MARKUP};=1" in ElementTree.fromstring(app.saved("chart")).itertext()


def test_saved_files_hold_every_line_cross_unit_and_cut_off(visit, toy_page, page, topics):
    app = visit(f"{toy_page}#times?count=16")
    runs = topics["Times"].grid.runs.sel(width=1.0)
    assert app.estimate().startswith("at least")
    assert app.part("main").locator(".evaclib-here.evaclib-hollow").count() == 1
    table = pd.read_csv(io.StringIO(app.saved("CSV"))).set_index("Source")
    label = "Evacuation time (s)"
    assert table.loc["Drill", ["Count", label]].values.tolist() == [[3, 4], [12, 5.5]]
    assert table.loc["Formula", label].tolist() == [3, 7]
    ours, unfinished = (
        table.dropna(subset="Runs"),
        (~runs.completed).sum("replicate").values.ravel(),
    )
    assert ours[f"{label}, runs that did not finish"].tolist() == unfinished.tolist()
    assert (ours[f"{label}, kind of value"] == "lower bound").tolist() == (unfinished > 0).tolist()
    np.testing.assert_allclose(ours["Runs completed (%)"], 100 - 100 * unfinished / 3)
    light = app.saved("chart")
    words = " ".join(ElementTree.fromstring(light).itertext())
    for part in ("Drill", "Formula", "door 1 m", "at least", "lower bound", "other values"):
        assert part in words
    page.emulate_media(color_scheme="dark")
    page.locator("body[data-theme=dark]").wait_for()
    assert app.saved("chart") == light


def test_on_a_phone_the_sliders_and_their_curve_are_seen_together(visit, toy_page, page):
    app = visit(f"{toy_page}#times")
    page.set_viewport_size(browser.PHONE)
    until(app.slides_in_view, patience=20)
    assert app.slider("Door").bounding_box()["height"] >= 40


def test_controls_have_names_and_the_layout_holds_on_any_screen(visit, toy_page, page):
    app = visit(toy_page)
    roles = "button|slider|combobox|checkbox|tab|group"
    controls = re.findall(rf"- '?(?:{roles})\b(.*)", page.locator("body").aria_snapshot())
    assert len(controls) > 15
    assert all(control.startswith(' "') for control in controls), controls
    light = app.picture()
    page.emulate_media(color_scheme="dark")
    until(lambda: app.picture() != light)
    for width, height in ((360, 740), (800, 1100), (2560, 1440)):
        page.set_viewport_size({"width": width, "height": height})
        until(lambda: page.evaluate("document.documentElement.scrollWidth <= innerWidth"))
        until(lambda: app.part("stage").locator("canvas").bounding_box()["width"] > 250)


def test_a_wrong_file_or_folder_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"ends in \.html"):
        explore.write_page(tmp_path / "results.nc")
    with pytest.raises(ValueError, match="holds no results"):
        explore.write_page(tmp_path / "page.html", tmp_path)
    with pytest.raises(ValueError, match="holds no results"):
        explore.serve(tmp_path / "missing")
    with pytest.raises(ValueError, match="00-overview has no sliders"):
        explore.write_page(tmp_path / "page.html", studies=["0"])
    assert list(tmp_path.iterdir()) == []
