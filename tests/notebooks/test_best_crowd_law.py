"""The law in notebook 10: its predictions, its terms, its measure of a best crowd, its sliders."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from evaclib.core.cells import run_cells
from evaclib.view.explorer.tabs import explorers_of

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def notebook():
    path = ROOT / "notebooks" / "10-best-crowd.ipynb"
    return run_cells(path, only=("parameters", "setup", "law"))


def test_the_law_still_says_what_was_predicted_for_rooms_that_were_not_fitted(notebook):
    law, predictions = notebook["law"], ROOT / "data" / "predictions" / "best-crowd.csv"
    rows = pd.read_csv(predictions, comment="#")
    assert len(rows) == 24
    for _, row in rows.iterrows():
        room = notebook["Room"](row.length, row.width, row.sight, row.door)
        assert room not in notebook["FITTED_ROOMS"]
        assert law.best(room, row.person) / room.area == pytest.approx(row.best_density, rel=0.01)
        times = law.time(room, notebook["crowds"](room), row.person)
        np.testing.assert_allclose(times, row.filter(like="time_").to_numpy(float), atol=0.01)


def test_the_distances_are_those_of_people_placed_at_random(notebook):
    room, rng = notebook["Room"](20.0, 10.0, 3.0, 2.0), np.random.default_rng(0)
    x, y = rng.uniform((0, 0), (20, 10), (100_000, 2)).T
    to_door = np.hypot(20 - x, y - y.clip(4, 6))
    # Round the wall from the middle of the door, which is seen within 1 + 3 m of there.
    place = rng.uniform(0, 60, 100_000)
    along_wall = np.where((place > 4) & (place < 56), 56 - place, 0)
    expected = to_door.mean(), to_door.max(), along_wall.mean()
    assert notebook["law"].distances(room) == pytest.approx(expected, rel=0.01)


def test_the_interval_of_a_best_crowd_holds_a_known_one(notebook):
    room, rng = notebook["square"](15, 3, 3), np.random.default_rng(0)
    true = 10 * np.exp((np.sqrt(notebook["crowds"](room)) - np.sqrt(90)) ** 2 / 50)
    held, widths = 0, []
    for _ in range(20):
        times = true[:, None] * rng.lognormal(0, 0.2, (10, 30))
        best = notebook["best_crowd"](room, xr.DataArray(times, dims=("crowd", "replicate")))
        widths.append(best.high / best.low)
        held += best.low <= 90 <= best.high
    assert held >= 16 and np.median(widths) < 1.5


def test_the_sliders_draw_the_law_over_the_runs(notebook):
    [[explorer]] = explorers_of(ROOT / "notebooks" / "10-best-crowd.ipynb", None).values()
    [line] = explorer.topic.summary()["overlays"]
    room = notebook["square"](15, 1.5, 2)
    thickest = [point for point in line["points"] if point["index"][0] == 0]
    assert len(thickest) == 10
    for point in thickest:
        expected = notebook["law"].average(room, point["place"] * room.area)
        assert point["value"] == pytest.approx(expected)
