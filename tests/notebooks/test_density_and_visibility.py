"""The study of density and visibility: its stored results, its verdicts and its sliders."""

import json
from pathlib import Path

import pytest
import xarray as xr
from scipy.stats import ttest_rel, wilcoxon

import evaclib as ev
from evaclib.view.explorer.tabs import explorers_of

ROOT = Path(__file__).parents[2]
STUDY = "01-density-and-visibility"
RESULTS = ROOT / "data" / "results" / STUDY


def stored(name):
    return xr.load_dataset(RESULTS / f"{name}.nc", engine="h5netcdf")


def times_within_the_papers_protocol(name):
    """Each run's time, with 100 s for a failed one. The runs must use the unchanged preset."""
    runs = stored(name)
    for text in runs.scenario.values.flat:
        scenario = ev.Scenario.from_json(text)
        assert scenario.max_time == 100
        assert scenario.model == ev.SocialForce.ma2017(visibility=scenario.model.visibility)
    return runs.evacuation_time.fillna(100)


def test_the_u_also_passes_a_test_by_ranks():
    times = times_within_the_papers_protocol("u")
    for end in (0.1, 1.0):
        extra = times.sel(density=end) - times.sel(density=0.5)
        assert wilcoxon(extra, alternative="greater").pvalue < 0.001


def test_the_wider_door_is_also_slower_on_the_sliders_seeds():
    runs = stored("grid").sel(visibility=5, density=0.3, door_width=[3, 6])
    narrower, wider = runs.evacuation_time.fillna(100).clip(max=100)
    assert ttest_rel(wider, narrower, alternative="greater").pvalue < 0.01
    assert set(runs.seed.values.flat).isdisjoint(stored("trial").seed.values.flat)


def test_every_claim_has_support_from_32_reconstructions():
    record = json.loads((RESULTS / "claims.json").read_text(encoding="utf-8"))
    assert record["label"] == "" and len(record["claims"]) == 4
    for claim in record["claims"]:
        outcomes = ("agree", "undecided", "disagree", "untestable")
        assert sum(claim["support"][word] for word in outcomes) == 32
    assert "reproduced" not in [claim["control"]["verdict"] for claim in record["claims"][:3]]


@pytest.mark.slow
def test_the_sentence_under_the_sliders_agrees_with_the_map_everywhere():
    [[explorer]] = explorers_of(ROOT / "notebooks" / f"{STUDY}.ipynb", None).values()
    topic = explorer.topic
    sentences = topic.grid.runs.scenario.copy()
    sentences.values.flat = topic.summary()["sentences"]
    names = {(1, 1): "U-shaped", (1, 0): "helpful", (0, 1): "harmful", (0, 0): "unclear"}
    for (visibility, door_width), name in topic.regime.to_series().items():
        first = sentences.sel(visibility=visibility, door_width=door_width).values[0]
        assert name == names["falls" in first, "rises" in first], (visibility, door_width, first)
        assert not first.split(":")[0].count("rises") or name == "harmful"
    assert topic.regime.sel(visibility=2, door_width=2) == "U-shaped"
