"""Test a claim with as few runs as decide it, over the settings that its own words allow.

Nothing here simulates: `project/trial.py` passes in functions that return checks.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from scipy import special

from evaclib.analysis.claims import Check, outcome_of
from evaclib.analysis.outcomes import UNTESTABLE
from evaclib.analysis.stats import CONFIDENCE, Effect

Checks = list[Check]
Setting = TypeVar("Setting")

_FEWEST_RUNS = 5  # the scatter of fewer is too uncertain to decide by
_MOST_UNDECIDED = 2  # settings that a search follows up in vain before it gives up


def widened(check: Check, looks: int, runs: int) -> Check:
    """Return a check with its interval widened, to pay for looking at the data `looks` times.

    Each look may then be wrong `looks` times less often (Bonferroni's rule). The factor is exact
    for Student's interval over `runs` replicates, and approximate for other intervals.
    """
    if looks == 1:
        return check
    wide, usual = (special.stdtrit(max(runs - 1, 1), (1 - CONFIDENCE) / 2 / n) for n in (looks, 1))
    value, *ends = check.effect
    stretch = float(wide / usual) - 1
    ends = [end + stretch * (end - value) if end != value else end for end in ends]
    return replace(check, effect=Effect(value, *ends))


def _at_look(checks: Checks, looks: int, runs: int) -> Checks:
    def judged(check: Check) -> Check:
        if runs < _FEWEST_RUNS and check.testable:
            return replace(check, effect=Effect(check.effect.value, math.nan, math.nan))
        return widened(check, looks, runs)

    return [replace(judged(check), runs=runs) for check in checks]


def is_open(checks: Sequence[Check]) -> bool:
    """Return whether more runs could decide the checks."""
    lacking = any(check.missing and math.isnan(check.effect.value) for check in checks)
    return outcome_of(checks) == "undecided" and not lacking


def until_decided(
    checks_of: Callable[[int], Checks], looks: Sequence[int], dear: str = "", tries: int = 1
) -> Checks:
    """Return the checks at the first number of runs that decides them, or else at the last.

    Args:
        dear: An outcome that other settings may give as well, and that one alone would settle.
        tries: How many settings share the chance of giving it falsely.
    """
    for runs in looks:
        found = checks_of(runs)
        checks = _at_look(found, len(looks), runs)
        if outcome_of(checks) == dear:
            checks = _at_look(found, len(looks) * tries, runs)
        if not is_open(checks):
            break
    return checks


def _promise(checks: Checks, sign: int = 1) -> tuple[float, float]:
    """Return how far the weakest check lies inside its range, times `sign`.

    The first number is in half widths of its interval. The second, in the effect's own units,
    ranks the checks that have no interval.
    """

    def distance(check: Check) -> tuple[float, float]:
        value, low, high = check.effect
        half = min(value - low, high - value)
        margin = 0.0 if math.isnan(value) else check.margin
        return margin / max(half, 1e-12) if math.isfinite(half) else 0.0, margin

    in_widths, margin = min(map(distance, checks))
    return sign * in_widths, sign * margin


def everywhere(
    checks_at: Callable[[Setting, int], Checks], settings: Sequence[Setting], looks: Sequence[int]
) -> Checks:
    """Test every setting until one disagrees, and return the checks of the least favourable."""
    found = []
    for setting in settings:
        checks = until_decided(
            lambda runs: checks_at(setting, runs),  # noqa: B023 - called at once
            looks,
            "disagree",
            len(settings),
        )
        if outcome_of(checks) == "disagree":
            return checks
        found.append(checks)
    order = [UNTESTABLE, "undecided", "agree"]
    return min(found, key=lambda checks: (order.index(outcome_of(checks)), _promise(checks)))


def somewhere(
    sought: str,
    search: Callable[[Setting, int], Checks],
    confirm: Callable[[Setting, int], Checks],
    settings: Sequence[Setting],
    looks: Sequence[int],
) -> Checks:
    """Seek a setting with the outcome `sought`, and return the checks of the deciding one.

    The search only ranks the settings, or rules one out. The outcome must then come from
    `confirm`, whose seeds are new. The opposite outcome needs every setting to show it.
    """
    sign = -1 if sought == "agree" else 1
    searched = [(_at_look(search(s, looks[0]), len(looks), looks[0]), s) for s in settings]
    searched.sort(key=lambda pair: (outcome_of(pair[0]) == UNTESTABLE, _promise(pair[0], sign)))
    found: list[Checks] = []
    for rank, (checks, setting) in enumerate(searched):
        if outcome_of(checks) == sought or is_open(checks):
            # The most promising setting has the usual chance of an error; the others share as much.
            checks = until_decided(
                lambda runs: confirm(setting, runs),  # noqa: B023 - called at once
                looks,
                sought,
                len(settings) - 1 if rank else 1,
            )
        if outcome_of(checks) == sought:
            return checks
        found.append(checks)
        if sum(map(is_open, found)) == _MOST_UNDECIDED:
            break
    order = ["undecided", UNTESTABLE, "agree", "disagree"]
    return min(found, key=lambda checks: (order.index(outcome_of(checks)), _promise(checks, sign)))
