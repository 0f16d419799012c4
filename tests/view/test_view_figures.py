"""A figure made in one call shows, and saves, the numbers and words that it was given."""

import csv
import io
import re
import types
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import font_manager
from matplotlib.colors import to_hex
from PIL import Image, ImageColor

from evaclib import stats, view
from evaclib.view import export, tables


@pytest.fixture
def times():
    """10 s for each m of visibility, and 1 s for each person per m², through the wide door."""
    visibility = xr.DataArray([8.0, 1.0, 2.0], dims="visibility", attrs={"units": "m"})
    density = xr.DataArray([2.0, 1.0], dims="density", attrs={"units": "1/m²"})
    door = xr.DataArray([1, 2], {"door": ["wide", "narrow"]})
    values = (10 * visibility + density) * door + xr.DataArray([-1, 1], dims="replicate")
    values = values.assign_coords(visibility=visibility, density=density)
    return stats.mean(values.drop_attrs(deep=False).assign_attrs(units="s", long_name="time"))


@pytest.fixture
def draw(monkeypatch):
    """Call a one-call form, and return what it would save."""
    shown = []
    monkeypatch.setattr(export, "show", lambda _, __, figure, **rest: shown.append((figure, rest)))

    def call(form, *values, **options):
        form(None, "name", *values, caption="Words.", **options)
        figure, rest = shown.pop()
        legend = [text.get_text() for key in figure.legends for text in key.texts]
        rest["caption"] = export._completed(rest["caption"], figure, rest["data"])
        table = tables.table_of(rest["data"])
        return types.SimpleNamespace(
            figure=figure, axes=figure.axes, legend=legend, table=table, caption=rest["caption"]
        )

    return call


def labelled(ax):
    return {line.get_label(): line for line in ax.lines}


def test_panels_by_one_dimension_and_lines_by_another(draw, times):
    made = draw(view.figure, times, x="density", by="visibility", panels="door", ylim=0)
    wide, narrow = made.axes
    assert (wide.get_title(), narrow.get_title()) == ("(a) Wide", "(b) Narrow")
    assert labelled(narrow)["8"].get_xydata().tolist() == [[1, 162], [2, 164]]
    assert (wide.get_xlabel(), wide.get_ylabel()) == ("Density (1/m²)", "Time (s)")
    assert wide.get_ylim() == narrow.get_ylim() == (0, pytest.approx(1.06 * times.high.max()))
    assert made.figure.legends[0].get_title().get_text() == "Visibility (m)"
    saved = made.table.set_index(["visibility", "density", "door"]).to_xarray()
    xr.testing.assert_equal(saved.high, times.high.reindex_like(saved))


def test_a_higher_value_is_darker_in_whatever_order_it_was_swept(draw, times):
    wide = times.sel(door="wide")
    by_hand = view.curve(view.panels()[1], wide, x="density", by="visibility")
    for ax in (by_hand, draw(view.figure, wide, x="density", by="visibility").axes[0]):
        greys = [ImageColor.getcolor(to_hex(labelled(ax)[v].get_color()), "L") for v in "128"]
        assert np.diff(greys).max() < -30


def test_a_label_keeps_its_look_and_a_dwarfed_panel_its_scale(draw, times):
    one = times.sel(door="wide", visibility=1)
    panels = {"First": {"a": one, "b": one + 1}, "Second": {"b": 100 * one}, "Third": one}
    first, second, third = draw(view.figure, panels, x="density", colors={"a": "red"}).axes
    looks = [(line.get_color(), line.get_marker()) for ax in (first, second) for line in ax.lines]
    assert (looks[0][0], looks[1]) == ("red", looks[2])
    assert third.lines[0].get_color() not in [color for color, _ in looks]
    assert first.get_ylim()[1] < 50 < second.get_ylim()[1]


def test_published_values_and_guides(draw, times):
    ours = times.sel(door="wide")
    made = draw(
        view.figure,
        ours,
        x="density",
        by="visibility",
        published={"theirs": ours.value.sel(visibility=[2]) + 5, "one": ([1.5], [40], [2])},
        reference={"square": lambda density: density**2},
        hline={"limit": 60},
        log="x",
    )
    lines = labelled(made.axes[0])
    assert made.legend[2:] == ["visibility 2 m", "theirs, visibility 2 m", "one", "square", "limit"]
    theirs = lines["theirs, visibility 2 m"]
    assert theirs.get_xydata().tolist() == [[1, 26], [2, 27]]
    assert theirs.get_color() == lines["visibility 2 m"].get_color()
    np.testing.assert_allclose(lines["square"].get_ydata(), lines["square"].get_xdata() ** 2)
    assert made.table.query("series == 'one'")[["low", "high"]].values.tolist() == [[38, 42]]
    assert made.axes[0].get_xscale() == "log"


def test_a_log_axis_fits_the_values_of_all_panels_rather_than_their_bands(draw, times):
    wide = times.sel(visibility=8).assign(low=lambda each: each.value * 1e-4)
    for ax in draw(view.figure, wide, x="density", panels="door", log="y").axes:
        low, high = ax.get_ylim()
        assert 20 < low < wide.value.min() < wide.high.max() < high < 250
        assert ax.yaxis.get_major_formatter()(50) == "50"


def test_x_can_be_a_coordinate_that_differs_between_lines(draw, times):
    wide = times.sel(door="wide").assign_coords(reach=times.density * times.visibility)
    ax = draw(view.figure, wide, x="reach", by="visibility").axes[0]
    assert labelled(ax)["8"].get_xydata().tolist() == [[8, 81], [16, 82]]


def test_a_name_keeps_its_place_when_lines_list_different_names(draw, times):
    both = times.sel(density=1, visibility=1)
    lines = view.Panel({"both": both, "one": both.sel(door=["narrow"])})
    ax = draw(view.figure, lines, x="door").axes[0]
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["wide", "narrow"]
    assert labelled(ax)["one"].get_xdata().round().tolist() == [1]


@pytest.fixture
def capped():
    """Two runs at four points. One run, at 2 per m² and a door of 1 m, was cut off at 60 s."""
    times = xr.DataArray(
        [[[20, 24], [50, np.nan]], [[10, 12], [30, 32]]],
        {"door": [1, 2], "density": [1, 2]},
        ("door", "density", "replicate"),
        attrs={"units": "s", "long_name": "time"},
    )
    return stats.capped(xr.Dataset({"evacuation_time": times, "end_time": 60.0}))


WAYS_TO_A_MEAN = {
    "estimate": stats.mean,
    "its value": lambda times: stats.mean(times).value,
    "xarray's mean": lambda times: times.mean("replicate"),
    "in minutes": lambda times: stats.mean(times / 60)[["value", "low", "high"]],
}


@pytest.mark.parametrize("mean", WAYS_TO_A_MEAN.values(), ids=WAYS_TO_A_MEAN)
def test_a_cut_off_time_is_marked_on_a_line_in_its_key_caption_and_csv(draw, capped, mean):
    made = draw(view.figure, mean(capped), x="density", by="door")
    hollow = [line for line in made.axes[0].lines if line.get_markerfacecolor() == "white"]
    assert [x for line in hollow for x in line.get_xdata()] == [2]
    assert made.legend[-1] == "some runs did not finish"
    assert made.caption.endswith(export.HOLLOW)
    marked = made.table[made.table.true_value == "at least"]
    assert marked[["door", "density"]].values.tolist() == [[1, 2]]


@pytest.mark.parametrize("mean", WAYS_TO_A_MEAN.values(), ids=WAYS_TO_A_MEAN)
def test_a_cut_off_time_is_marked_on_a_map_in_its_key_caption_and_csv(draw, capped, mean):
    made = draw(view.maps, mean(capped), x="density", y="door", annotate="{:.0f}")
    corners = np.concatenate([patch.get_path().vertices for patch in made.axes[0].patches[:2]])
    assert {*map(tuple, corners)} - {(0, 0)} == {(0.5, -0.5), (1.5, -0.5), (1.5, 0.5), (0.5, 0.5)}
    bounds = [text.get_position() for text in made.axes[0].texts if text.get_text()[0] == "≥"]
    assert (bounds, made.legend) == ([(1, 0)], ["some runs did not finish"])
    assert made.caption.endswith(export.HATCHED)
    assert made.table.true_value.tolist() == ["", "at least", "", ""]


def test_a_heat_map_by_hand_takes_an_estimate_and_has_its_key(capped):
    figure, ax = view.panels()
    view.heatmap(ax, stats.mean(capped), x="density", y="door")
    assert ax.collections[0].get_array().tolist() == [[22, 55], [11, 31]]
    assert [text.get_text() for text in figure.legends[0].texts] == ["some runs did not finish"]


def test_a_time_saved_against_a_cut_off_one_is_marked_on_its_own_side(capped):
    mean = stats.mean(capped).value.sel(density=2)
    data = {"saved": mean.sel(door=2) - mean.sel(door=1), "same": (mean - mean).sel(door=1)}
    assert tables.table_of(data).true_value.tolist() == ["at most", "unknown"]


def test_nothing_speaks_of_unfinished_runs_if_all_finished(draw, capped):
    for form, options in ((view.figure, {"by": "door"}), (view.maps, {"y": "door"})):
        made = draw(form, stats.mean(capped).sel(door=[2]), x="density", **options)
        assert made.caption == "Words. Each simulated value is from 2 runs."
        assert "true_value" not in made.table and "some runs did not finish" not in made.legend


@pytest.mark.parametrize("width", [8.5, "85", 0, float("nan")])
def test_a_width_that_is_not_in_millimetres_is_named(capped, width):
    with pytest.raises(ValueError, match=r"width is .*millimetres"):
        view.plot(stats.mean(capped), x="density", by="door", width=width)


def test_a_plot_takes_published_values(capped):
    plot = view.plot(stats.mean(capped), "density", "door", published={"Kretz": ([1], [15])})
    assert labelled(plot.axes[0])["Kretz"].get_xydata().tolist() == [[1, 15]]
    with pytest.raises(ValueError, match="published must be a dictionary"):
        view.plot(stats.mean(capped), "density", "door", published=([1], [15]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": None}, "x is missing"),
        ({"x": "mood"}, "'mood' is not a dimension"),
        ({"by": "mood"}, "by is 'mood'"),
        ({"panels": "mood"}, "panels is 'mood'"),
        ({"log": "z"}, "log is 'z'"),
        ({"columns": 0}, "columns is 0"),
        ({"published": {"theirs": [1.0]}}, "'theirs' must be"),
        ({"published": {"theirs": ([1, 2], [1])}}, "2 values of x and 1 of y"),
        ({"colors": {"mood": "red"}}, "colors has 'mood'"),
    ],
)
def test_bad_options_are_named(draw, times, options, message):
    with pytest.raises(ValueError, match=message):
        draw(view.figure, times.sel(door="wide", visibility=1), **{"x": "density"} | options)


def test_raw_replicates_are_not_drawn(draw, times):
    raw = times.value.sel(door="wide", visibility=1).expand_dims(replicate=2)
    with pytest.raises(ValueError, match=r"stats\.mean"):
        draw(view.figure, raw, x="density")


def test_maps_share_one_scale(draw, times):
    made = draw(view.maps, times.value, x="density", y="visibility", panels="door")
    wide, narrow, bar = made.axes
    assert wide.collections[0].get_clim() == narrow.collections[0].get_clim() == (11, 164)
    assert (bar.get_ylabel(), made.table.value.sum()) == ("Time (s)", times.value.sum())


def test_labels_that_start_with_an_underscore_stay_in_legends(draw, times):
    one = times.sel(visibility=1).assign_coords(door=["_wide", "narrow"])
    ax = view.curve(view.panels()[1], one, x="density", by="door")
    view.published(ax, [1], [1], label="_theirs")
    by_hand = [text.get_text() for text in ax.get_legend().texts]
    at_once = draw(view.figure, one, x="density", by="door", published={"_theirs": (1, 1)}).legend
    for legend in (by_hand, at_once):
        assert [words.lstrip("\N{ZERO WIDTH SPACE}") for words in legend] == [
            "_wide",
            "narrow",
            "_theirs",
        ]


def test_dollars_are_formulas_only_where_they_are_meant_to_be():
    figure, ax = view.panels()
    for words in ("$5 to $8", "$a_$", "US$", "$k_T$ = 1"):
        ax.text(0, 0, words)
    figure.savefig(svg := io.StringIO(), format="svg")
    shown = [f">{text.get_text()}<".replace("\\", "") in svg.getvalue() for text in ax.texts]
    assert shown == [True, True, True, False]


def font_with(letter, path):
    """A font whose one letter is a full square."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in [(0, 1000), (1000, 1000), (1000, 0)]:
        pen.lineTo(corner)
    pen.closePath()
    font = FontBuilder(1000)
    font.setupGlyphOrder([".notdef", "square"])
    font.setupCharacterMap({ord(letter): "square"})
    font.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
    font.setupHorizontalMetrics({".notdef": (1000, 0), "square": (1000, 0)})
    font.setupHorizontalHeader(ascent=1000, descent=0)
    font.setupNameTable({"familyName": "One Square", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)
    return path


@pytest.mark.slow
@pytest.mark.parametrize("words", ["门", "门 $k_T$"])
def test_chinese_is_drawn_in_any_font_that_has_it_or_warns_once(words, tmp_path, monkeypatch):
    manager = font_manager.fontManager
    own = [font for font in manager.ttflist if font.name.startswith(("DejaVu", "STIX", "cm"))]
    monkeypatch.setattr(manager, "ttflist", own)

    def saved():
        figure, ax = view.panels(width=40)
        ax.set_axis_off()
        ax.text(0, 0.3, words, fontsize=30)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            export.save(figure, tmp_path / "f", ["pdf", "png"], "", {"x": [1]})
        ink = (np.asarray(Image.open(tmp_path / "f.png").convert("L")) < 50).astype(int)
        return [str(each.message) for each in caught], (ink.sum(axis=0) > 120).sum()

    (message,), _ = saved()
    assert "'门'" in message
    manager.addfont(font_with("门", tmp_path / "square.ttf"))
    assert saved() == ([], pytest.approx(30 / 72 * export.PRINT_DPI, abs=3))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.text('=+-@;,"\t\r\n a²门', min_size=1), st.floats(-1e7, 1e7))
def test_any_label_stays_text_in_a_csv(label, number):
    content = tables.csv_bytes(pd.DataFrame({"label": [label], "value": [number]}))
    assert content.isascii() or content.startswith(b"\xef\xbb\xbf")  # or Excel misreads it
    _, (cell, _) = csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""))
    assert not cell.lstrip().startswith(tuple("=+-@"))
    assert not any(part.startswith(tuple("=+-@")) for part in cell.split(";"))
    table = pd.read_csv(io.BytesIO(content), keep_default_na=False)
    assert table.label[0].replace("'", "") == label.replace("\r\n", "\n").replace("\r", "\n")
    assert table.value[0] == pytest.approx(number, rel=1e-5)
    assert table.value[0] == pytest.approx(number, abs=0.006)


def test_a_figure_that_cannot_be_drawn_leaves_the_old_files(tmp_path):
    figure, _ = view.panels(width=40)
    files = export.save(figure, tmp_path / "f", ["svg"], "Old.", {"x": [1]})
    before = [file.read_bytes() for file in files]
    with pytest.raises(ValueError, match="must be a table"):
        export.save(figure, tmp_path / "f", ["svg"], "New.", 3)
    assert [file.read_bytes() for file in files] == before


def test_a_plot_needs_no_study_and_is_saved_at_exactly_its_width(times, tmp_path):
    wide = times.sel(door="wide")
    figure = view.plot(wide.assign(completed=1.0 * (wide.value < 50)), x="density", by="visibility")
    figure.savefig(tmp_path / "a.pdf")
    box = re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", (tmp_path / "a.pdf").read_bytes())
    assert float(box[1]) / 72 * 25.4 == pytest.approx(85, abs=1e-6)
    assert labelled(figure.axes[0])["8"].get_xydata().tolist() == [[1, 81], [2, 82]]
    assert figure.legends[0].texts[-1].get_text() == "some runs did not finish"
    assert view.plot(wide.sel(visibility=1), x="density").legends == []


@pytest.mark.parametrize(
    ("x", "message"), [(None, r"x is missing.*\['density'\]"), ("densty", "Did you mean density")]
)
def test_a_plot_names_the_x_that_was_meant_in_one_line(times, x, message):
    with pytest.raises(ValueError, match=message) as caught:
        view.plot(times.sel(door="wide", visibility=1), x=x)
    assert len(caught.value._render_traceback_()) == 1
