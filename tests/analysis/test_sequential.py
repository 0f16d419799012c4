"""The tests of "can", "always" and a plain trend, on invented runs whose truth is known."""

import numpy as np
import pytest
from scipy import stats as oracle

import evaclib as ev
from evaclib.analysis import sequential
from evaclib.analysis.claims import outcome_of

LOOKS = [8, 32, 128]
INF = np.inf


def sampler(effects, seed, log=None):
    """Return the checks of "the effect is above 0" at a setting, whose true effect is given."""

    def checks_at(setting, runs):
        if log is not None:
            log.append((setting, runs))
        if np.isnan(effects[setting]):
            return [ev.Check("cut off", (0, -INF, INF), above=0)]
        values = effects[setting] + np.random.default_rng([*seed, setting]).normal(size=runs)
        half = oracle.t.ppf(0.975, runs - 1) * values.std(ddof=1) / runs**0.5
        effect = values.mean() + np.array([0, -half, half])
        return [ev.Check("gain", effect, above=0, at={"setting": setting})]

    return checks_at


def seek(sought, effects, seed=0, log=None):
    search, confirm = sampler(effects, [seed, 0]), sampler(effects, [seed, 1], log)
    return sequential.somewhere(sought, search, confirm, range(len(effects)), LOOKS)


@pytest.mark.parametrize(
    ("effects", "can", "always", "trend"),
    [
        ([5, 6, 7], "agree", "agree", "agree"),
        ([-5, 6, -7], "agree", "disagree", "disagree"),
        ([-5, -6, -7], "disagree", "disagree", "disagree"),
        ([-5, 0, -7], "undecided", "disagree", "disagree"),
        ([5, 0, 7], "agree", "undecided", "undecided"),
        ([-5, np.nan], "untestable", "disagree", "disagree"),
        ([5, np.nan], "agree", "untestable", "untestable"),
    ],
)
def test_the_outcome_follows_the_claims_word(effects, can, always, trend):
    assert outcome_of(seek("agree", effects)) == can
    assert outcome_of(seek("disagree", effects)) == always
    checks = sequential.everywhere(sampler(effects, [0]), range(len(effects)), LOOKS)
    assert outcome_of(checks) == trend


def test_a_search_confirms_only_its_best_setting_and_stops_when_decided():
    log = []
    [check] = seek("agree", [-5, 3, 50, -5], log=log)
    assert log == [(2, 8)]
    assert (check.at, check.runs) == ({"setting": 2}, 8)


@pytest.mark.slow
def test_searching_many_settings_without_an_effect_seldom_finds_one():
    found = [outcome_of(seek("agree", [0] * 8, seed)) for seed in range(200)]
    assert found.count("agree") <= 0.05 * 200


def test_a_few_runs_decide_nothing():
    assert outcome_of(sequential.until_decided(lambda n: sampler([99], [0])(0, n), [3])) == (
        "undecided"
    )


@pytest.mark.parametrize(
    ("effect", "needs", "verdict"),
    [
        ((9, 5, INF), {"above": 0}, "reproduced"),
        ((9, 5, INF), {"below": 0}, "not reproduced"),
        ((1, -3, INF), {"above": 0}, "inconclusive"),
        ((-9, -12, INF), {"above": 0}, "not testable"),
        ((-9, -12, INF), {"below": 0}, "not testable"),
        ((0, -1, INF), {"above": -5, "below": 5}, "not testable"),
        ((9, -INF, 12), {"above": 0}, "not testable"),
        ((0, -INF, INF), {"below": 0}, "not testable"),
    ],
)
def test_a_bound_decides_only_on_its_own_side(effect, needs, verdict):
    assert ev.Claim("", "", [ev.Check("", effect, **needs)]).verdict == verdict
