"""Drawing reconstructions, judging a claim in each, and finding the choice that decides it."""

import hashlib
import itertools
import json
import math
import zlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import evaclib as ev
from evaclib.analysis.sequential import widened
from evaclib.project import verdicts
from evaclib.project.reconstruct import confirmed, judge


def listed(*sizes, count=32):
    return ev.Reconstructions({f"c{k}": ([*range(n)], "open") for k, n in enumerate(sizes)}, count)


def invented(effect, noise=1.0, seed=0, log=None):
    """Return a stand-in for a sweep, whose runs scatter round a known effect."""

    def sweep(batch, drawn, size):
        if log is not None:
            log.append((batch, sorted(drawn), size))
        rng = np.random.default_rng([seed, zlib.crc32(batch.encode())])
        values = [effect(drawn[k]) + noise * rng.standard_normal(size) for k in sorted(drawn)]
        coords = {"reconstruction": sorted(drawn), "replicate": range(size)}
        ragged = np.zeros((len(drawn), size, size))
        data = {"gain": ([*coords], values), "ragged": ([*coords, "rank"], ragged)}
        return xr.Dataset(data, coords)

    return sweep


def gains(runs, choice):
    return [ev.Check("gain", ev.stats.effect(runs.gain), above=0)]


def test_few_combinations_are_all_taken():
    assert [tuple(each.values()) for each in listed(2, 3)] == [*itertools.product([0, 1], range(3))]


def test_the_draws_never_change():
    """Stored studies depend on them, with any SciPy and on any processor."""
    text = "".join(listed(3, 2, 4, 2, 2, 3, 2, 2, 5).draws.to_numpy().ravel())
    assert hashlib.sha256(text.encode()).hexdigest()[:12] == "534696b88a09"


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(2, 4), min_size=3, max_size=8))
def test_draws_differ_and_use_every_level(sizes):
    draws = listed(*sizes).draws
    assert len(draws) == len(draws.drop_duplicates()) == min(32, math.prod(sizes))
    assert draws.nunique().tolist() == sizes


def test_no_two_choices_move_in_step():
    draws = listed(*[2] * 12).draws
    for one, other in itertools.combinations(draws, 2):
        assert (pd.crosstab(draws[one], draws[other]) == 8).all(axis=None)


@pytest.mark.parametrize("bad", [[1, 2], ([1], "why"), ([1, 1], "why"), ([1, 2], ""), ("ab", "c")])
def test_a_choice_needs_levels_and_a_reason(bad):
    with pytest.raises(ValueError, match="'door' needs two or more different levels and a reason"):
        ev.Reconstructions({"door": bad})


@pytest.mark.parametrize("name", ["value", "runs", "outcome", "above"])
def test_a_choice_may_have_any_name_and_an_array_of_levels(name):
    choices = ev.Reconstructions({name: (np.array([1.0, 2.0]), "Not given.")})
    [support] = judge(invented(lambda choice: 50), choices, [gains], [5])
    assert support.table.outcome.tolist() == ["agree"] * 2
    assert support.table.iloc[:, 0].tolist() == ["1.0", "2.0"]
    ev.view.specification_curve(ev.Study("mine"), "curve", support, caption="Any.")


def test_widening_gives_students_interval_at_the_stricter_level():
    values = xr.DataArray([1.0, 4, 2, 8, 5], dims="replicate")
    check = ev.Check("x", ev.stats.effect(values), above=0)
    assert widened(check, 1, 5) == check
    assert widened(check, 5, 5).effect == pytest.approx(ev.stats.effect(values, confidence=0.99))


def test_only_undecided_reconstructions_get_more_runs():
    log = []
    sweep = invented(lambda choice: [-50, 0.5, 50][choice["c0"]], log=log)
    [support] = judge(sweep, listed(3), [gains], [3, 200, 900])
    assert log == [("1", [0, 1, 2], 3), ("2", [1], 197)]
    assert support.outcomes == ["disagree", "agree", "agree"]
    assert support.runs == (3, 200, 3)


def test_a_check_that_lacks_its_setting_gets_no_more_runs():
    def lacking(runs, choice):
        return [ev.Check("x", [math.nan] * 3, above=0, missing="runs that end")]

    [support] = judge(invented(lambda choice: 0), listed(2), [lacking], [3, 30])
    assert (support.outcomes, support.runs) == (["undecided"] * 2, (3, 3))


@pytest.mark.slow
def test_three_looks_at_no_effect_err_no_more_than_one_would():
    [support] = judge(invented(lambda choice: 0), listed(10, 15, count=150), [gains], [4, 16, 64])
    assert support.counts["undecided"] >= 0.93 * 150


@pytest.mark.slow
def test_the_deciding_choice_is_named_only_if_new_seeds_confirm_it():
    sweep = invented(lambda choice: 4 * choice["c2"] - 2 + 0.3 * choice["c0"])
    [support] = judge(sweep, listed(3, 2, 2, 4, 2), [gains], [8])
    assert support.suspect() == ("c2", "0", "1")
    assert confirmed(sweep, "new", gains, support, 8).decided_by == "c2"
    refuted = confirmed(invented(lambda choice: 1), "new", gains, support, 8)
    assert refuted.decided_by is None and "No single choice stands out" in str(refuted)


@pytest.mark.slow
def test_chance_and_a_claim_that_always_holds_name_no_choice():
    choices = listed(3, 2, 2, 4, 2, 2)
    [always] = judge(invented(lambda choice: 20 + 9 * choice["c1"]), choices, [gains], [4])
    assert always.suspect() is None
    named = 0
    for seed in range(60):
        effects = np.random.default_rng(seed).normal(size=32)
        checks = [[ev.Check("x", (e, e - 0.1, e + 0.1), above=0)] for e in effects]
        named += type(always)(choices, checks, [4] * 32).suspect() is not None
    assert named <= 6


@pytest.mark.slow
def test_a_study_stores_the_runs_and_saves_the_support(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("EVACLIB_OUTPUT", str(tmp_path))
    choices = ev.Reconstructions({"people": ({"few": 2, "many": 30}, "Not given.")})

    def build(choice, width):
        door = ev.Door(wall="top", center=2, width=width)
        room = ev.Room.rectangle(width=4, height=4, doors=[door])
        return ev.Scenario(
            model=ev.FloorField(), room=room, crowd=ev.Crowd.random(choice["people"])
        )

    def faster(runs, choice):
        change = ev.stats.effect(ev.stats.capped(runs).diff("width"))
        return ev.Claim("Wider is faster", "", [ev.Check("change", change, below=-3)])

    for computed in (24, 0):
        study = ev.Study("mine")
        [support] = study.reconstruct(
            "doors", choices, build, {"width": [0.4, 2]}, [faster], replicates=6
        )
        assert f"reused, {computed} computed" in capsys.readouterr().out
    study.claims([ev.Claim("Wider is faster", "", support.checks[1], support=support)])
    ev.view.specification_curve(study, "curve", support, caption="Doors.")
    [saved] = json.loads(next(tmp_path.rglob("claims.json")).read_bytes())["claims"]
    counts = {"agree": 1, "undecided": 0, "disagree": 1, "untestable": 0}
    assert saved["support"] == counts | {"decided_by": None}
    assert pd.read_csv(study.figures / "curve.csv").people.tolist() == ["many", "few"]


def test_a_check_without_data_says_what_it_lacks():
    check = ev.Check("x", [math.nan] * 3, units="%", above=0, missing="a visibility of 2 m")
    known = ev.Check("y", [2.0, 1.0, 3.0], above=0, missing="a door that the sweep does have")
    saved = verdicts.describe_claim(ev.Claim("A", "", [check, check, known]))
    words = verdicts.effect_in_words(saved["checks"][0])
    assert words == "no data: the sweep lacks a visibility of 2 m"
    assert verdicts.lacking(saved) == "a visibility of 2 m"


def test_unfinished_runs_never_print_as_a_plain_mean():
    times = {"evacuation_time": [40.0, 42, 44], "end_time": [40.0, 42, 44], "completed": [True] * 3}
    runs = xr.Dataset({name: ("replicate", values) for name, values in times.items()})
    assert ev.stats.time_in_words(runs) == "42 s (95 % interval: 37 to 47)"
    assert (
        ev.stats.time_in_words(runs, 30) == "at least 30 s (3 of 3 runs had not finished by 30 s)"
    )
