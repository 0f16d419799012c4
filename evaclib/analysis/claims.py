"""A paper's claim, the checks that test it, and the verdict that follows from them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from evaclib.analysis.outcomes import OUTCOMES, UNTESTABLE, all_hold
from evaclib.analysis.stats import Effect
from evaclib.core.values import choice


@dataclass(frozen=True)
class Check:
    """One measured effect, and the range in which the claim says it lies.

    Attributes:
        label: What was measured.
        effect: The estimate with its confidence interval.
        units: Of the effect and the bounds.
        above: The claim needs the effect to exceed this.
        below: The claim needs the effect to be less than this. Give both to claim "about equal".
        missing: If the effect is NaN because the sweep lacks a setting, that setting in words,
            such as "a visibility of 2 m". It is shown in place of the effect.
        at: The setting at which a trial measured the effect.
        runs: How many runs at each point it took.
    """

    label: str
    effect: Effect
    _: KW_ONLY
    units: str = ""
    above: float | None = None
    below: float | None = None
    missing: str = ""
    at: Mapping[str, Any] = field(default_factory=dict, hash=False)
    runs: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "effect", Effect(*map(float, self.effect)))
        low, high = self._range
        if not low < high or (self.above is None and self.below is None):
            raise ValueError(
                f"check {self.label!r} needs `above`, `below`, or both with above < below; "
                f"got above={self.above} and below={self.below}"
            )

    @property
    def _range(self) -> tuple[float, float]:
        return (
            -math.inf if self.above is None else self.above,
            math.inf if self.below is None else self.below,
        )

    @property
    def margin(self) -> float:
        """How far the estimate lies inside the claimed range; negative if it lies outside."""
        low, high = self._range
        return min(self.effect.value - low, high - self.effect.value)

    @property
    def holds(self) -> bool | None:
        """True if the whole interval is in the range, False if none of it is, else None."""
        low, high = self._range
        above = self.above is None or low < self.effect.low
        if above and (self.below is None or self.effect.high < high):
            return True
        if self.effect.high <= low or self.effect.low >= high:
            return False
        return None

    @property
    def testable(self) -> bool:
        """False if the effect rests on cut-off runs, so that more runs would not decide it."""
        (value, least, most), (low, high) = self.effect, self._range
        if self.holds is not None or not (least == -math.inf or most == math.inf):
            return True
        if least == -math.inf and most == math.inf:
            return False
        # A bound decides by passing an end of the range. Chance may yet move it by `reach`.
        reach = value - least if most == math.inf else most - value
        if most == math.inf:
            return value + reach > (low if high == math.inf else high)
        return value - reach < (high if low == -math.inf else low)


def outcome_of(checks: Iterable[Check]) -> str:
    """Return "agree", "disagree", "undecided" or "untestable"."""
    checks = [*checks]
    holds = all_hold(check.holds for check in checks)
    if holds is None and not all(check.testable for check in checks):
        return UNTESTABLE
    return OUTCOMES[holds]


@dataclass(frozen=True)
class Claim:
    """A statement and its test.

    Attributes:
        statement: The claim, in our words.
        test: How it is tested, fixed before the full run.
        checks: All must hold.
        source: Whose claim it is: a sentence of the "paper", the "authors" in their other
            material, the papers of the "base model", or "ours".
        where: Its place in the source, such as "Abstract, sentence 4".
        calibrated: Whether a free parameter was tuned to make the checks hold.
        by_construction: Whether it follows from the model's definitions, and so could not fail.
        control: The same test with the mechanism switched off, as its statement says. If that
            passes too, the claim is reported as true by construction.
        follow_up: The same test on a new sample. It settles an inconclusive first one.
        note: What a reader must know, such as a rule that was chosen after seeing results.
        sanity_check: Marks a control that could never pass, such as one whose two sides are the
            same runs. It checks our code, and is no evidence for the claim.
        support: How the claim fares in other reconstructions, from `Trial.judge`.
        readings: Other readings of a vague word, applied to the same runs. Each is given as other
            bounds for the checks, such as {"under half": {"below": 0.5}}, or as its own checks.

    Example:
        >>> saving = ev.Check("time saved", ev.stats.Effect(4, 1, 7), units="s", above=0)
        >>> ev.Claim("A wider door is faster.", "Paired runs.", [saving]).verdict
        'reproduced'
    """

    statement: str
    test: str
    checks: Sequence[Check]
    _: KW_ONLY
    source: str = "paper"
    where: str = ""
    calibrated: bool = False
    by_construction: bool = False
    control: "Claim | None" = None
    follow_up: "Claim | None" = None
    note: str = ""
    sanity_check: bool = False
    support: Any = None
    readings: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "checks", tuple(self.checks))
        if not self.checks:
            raise ValueError(f"claim {self.statement!r} needs at least one check")
        choice("source", self.source, ("paper", "authors", "base model", "ours"))
        for name in ("calibrated", "by_construction", "sanity_check"):
            object.__setattr__(self, name, bool(getattr(self, name)))
        for name in ("control", "follow_up"):
            if not isinstance(other := getattr(self, name), Claim | None):
                raise ValueError(f"{name} must be a Claim, not {other!r:.60}")
        if self.support is not None and not hasattr(self.support, "decided_by"):
            raise ValueError(f"support must be one result of reconstruct, not {self.support!r:.60}")

    def read_as(self, reading: str) -> list[Check]:
        """Return the checks under one of the `readings`."""
        given = self.readings[reading]
        if isinstance(given, Mapping):
            return [replace(check, **given) for check in self.checks]
        return [*given]

    @property
    def _outcome(self) -> str:
        outcome = outcome_of(self.checks)
        settled = outcome in ("agree", "disagree")
        return self.follow_up._outcome if self.follow_up and not settled else outcome

    @property
    def verdict(self) -> str:
        """One of "reproduced", "calibrated", "not reproduced", "inconclusive", "not testable".

        A claim of "ours" is "met" or "missed" instead of the first three. A claim is not testable
        if so many runs were cut off that the comparison says nothing.
        """
        if self._outcome == UNTESTABLE:
            return "not testable"
        if self._outcome == "undecided":
            return "inconclusive"
        if self.source == "ours":
            return "met" if self._outcome == "agree" else "missed"
        if self._outcome == "disagree":
            return "not reproduced"
        return "calibrated" if self.calibrated else "reproduced"
