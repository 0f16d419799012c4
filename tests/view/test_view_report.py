"""Figures take the user's style and language, and their numbers go into LaTeX as text."""

import io
import re

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_hex

from evaclib import stats, view
from evaclib.view import export, latex, tables


@pytest.fixture(autouse=True)
def as_in_a_new_session():
    with mpl.rc_context():
        mpl.rcdefaults()
        yield


@pytest.fixture
def estimate():
    times = xr.DataArray(
        [[[20, 21], [50, np.nan]], [[10, 11], [30, 31]]],
        {"door": [1, 2], "density": ("density", [1, 2], {"units": "1/m²"})},
        ("door", "density", "replicate"),
        attrs={"units": "s", "long_name": "time"},
    )
    return stats.evacuation_time(xr.Dataset({"evacuation_time": times, "end_time": 60.0}))


@pytest.mark.parametrize(
    ("font", "name"), [("serif", "DejaVuSerif"), ("STIXGeneral", "STIXGeneral")]
)
def test_a_pdf_has_only_the_users_font_and_keeps_its_width(estimate, tmp_path, font, name):
    mpl.rcParams.update({"font.family": font, "savefig.bbox": "tight"})
    figure = view.plot(estimate, x="density", by="door")
    figure.axes[0].set_title("$k_T$ = 1 per m²")
    figure.savefig(tmp_path / "own.pdf")
    export.save(figure, tmp_path / "saved", ["pdf"], "", estimate)
    for pdf in (path.read_bytes().decode("latin-1") for path in tmp_path.glob("*.pdf")):
        assert set(re.findall(r"/BaseFont /(?:\w+\+)?(\w+)", pdf)) == {name}
        points = float(re.search(r"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1])
        assert points / 72 * 25.4 == pytest.approx(85)


@pytest.mark.parametrize("first_figure", [False, True])
def test_the_users_size_and_colours_hold_before_and_after_a_first_figure(estimate, first_figure):
    if first_figure:
        assert view.panels()[1].xaxis.label.get_fontsize() == 8
    mpl.rcParams.update({"font.size": 10, "axes.prop_cycle": mpl.cycler(color=["r", "k"])})
    ax = view.plot(estimate, x="density", by="door").axes[0]
    assert (ax.xaxis.label.get_fontsize(), ax.get_xticklabels()[0].get_fontsize()) == (10, 8.75)
    assert {to_hex(line.get_color()) for line in ax.lines[:2]} == {"#ff0000"}
    assert to_hex(ax.lines[-1].get_color()) == "#000000"


def test_words_are_replaced_once_and_only_whole(estimate, monkeypatch):
    german = {"some runs did not finish": "nicht alle Läufe endeten", "Time": "Time (Zeit)"}
    for phrase, translation in (german | {"Dens": "wrong"}).items():
        monkeypatch.setitem(view.words, phrase, translation)
    figure = view.plot(estimate, x="density", by="door")
    for _ in range(2):
        figure.savefig(svg := io.StringIO(), format="svg")
    said = set(re.findall(r">([^<>]+)</text>", svg.getvalue()))
    assert {"nicht alle Läufe endeten", "Time (Zeit) (s)", "Density (1/m²)"} <= said


def test_a_table_has_units_intervals_and_bounds(estimate):
    lines = latex.table(estimate.sel(door=1, drop=True), "Mean *times*.").splitlines()
    assert r"\caption{Mean times.}\\" in lines
    assert r"Density (1/m\textsuperscript{2}) & Time (s) & Share of runs completed \\" in lines
    assert [line for line in lines if line[0].isdigit()] == [
        r"1 & 20.5 (14.1 to 26.9) & 1 \\",
        r"2 & at least 55 & 0.5 \\",
    ]


def test_labels_stay_text_in_a_table_and_formulas_stay_formulas():
    frame = pd.DataFrame({"$k_T$ & τ": ["5 % of a_b & $x$", "[-1]"], "$5 to $8": [1.0, np.nan]})
    text = latex.table(tables.Stack([tables.Part("100 %", "", frame)]), "")
    assert r"{100 \%}" in text
    assert r"$k_T$ \& $\tau$ & \$5 to \$8 \\" in text
    assert r"5 \% of a\_b \& \$x\$ & 1 \\" in text
    assert r"{[}$-$1] &  \\" in text


def test_a_wide_table_is_split_and_loses_no_column():
    text = latex.table(pd.DataFrame([range(8)], columns=list("abcdefgh")), "")
    assert r"1 & 0 & 1 & 2 & 3 & 4 \\" in text
    assert r"Row & f & g & h \\" in text
