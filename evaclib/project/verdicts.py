"""The verdicts of a study, as saved beside its results in `claims.json`, and in words.

`Study` saves them. The scorecard and the commands read them, and count them by the rules here.
"""

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evaclib.analysis.outcomes import OUTCOMES, all_hold
from evaclib.core.text import interval_text, number_text

if TYPE_CHECKING:
    from evaclib.analysis.claims import Check, Claim

Saved = Mapping[str, Any]

VERDICTS_FILE = "claims.json"
HEADINGS = {
    "paper": "The paper's own claims",
    "authors": "The authors' other data",
    "base model": "The base model, against its own papers",
    "ours": "Our own aims and questions",
    "unrecorded": "Claims saved without a source",
}
_SIGNS = {
    "reproduced": "✓",
    "met": "✓",
    "calibrated": "≈",
    "inconclusive": "?",
    "not testable": "∅",
    "not reproduced": "✗",
    "missed": "✗",
}
_PASSED = ("reproduced", "calibrated", "met")
_UNDECIDED = ("inconclusive", "not testable")
_NOT_SAVED_BY_VERSION_1 = {
    "source": "unrecorded",
    "where": "",
    "note": "",
    "calibrated": False,
    "by_construction": False,
    "control": None,
    "follow_up": None,
}
BY_CONSTRUCTION = "true by construction"
DEPENDS = "depends on an unpublished rule"


def _number(value: float | None) -> float | None:
    """Round away the last bits, which differ between machines. JSON has no NaN or infinity."""
    return float(f"{value:.6g}") if value is not None and math.isfinite(value) else None


def _describe_check(check: "Check") -> dict[str, Any]:
    saved = {
        "label": check.label,
        **{name: _number(getattr(check.effect, name)) for name in ("value", "low", "high")},
        "units": check.units,
        "above": _number(check.above),
        "below": _number(check.below),
        "holds": check.holds,
    }
    optional = {
        "missing": check.missing,
        "open": [end for end in ("low", "high") if math.isinf(getattr(check.effect, end))],
        "at": ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in check.at.items()),
        "runs": check.runs,
    }
    return saved | {name: value for name, value in optional.items() if value}


def describe_claim(claim: "Claim") -> dict[str, Any]:
    """Return a claim and its verdict as plain data."""
    names = ("statement", "test", "verdict", *_NOT_SAVED_BY_VERSION_1)
    saved = {name: getattr(claim, name) for name in names} | {
        "checks": [*map(_describe_check, claim.checks)],
        "control": claim.control and describe_claim(claim.control),
        "follow_up": claim.follow_up and describe_claim(claim.follow_up),
    }
    if claim.sanity_check:
        saved["sanity_check"] = True
    if claim.support:
        saved["support"] = claim.support.counts | {"decided_by": claim.support.decided_by}
    for words in claim.readings:
        read = dataclasses.replace(claim, checks=claim.read_as(words), follow_up=None)
        reading: dict[str, Any] = {"reading": words, "verdict": read.verdict}
        reading["checks"] = [*map(_describe_check, read.checks)]
        if claim.support and words in claim.support.readings:
            reading["support"] = claim.support.readings[words].counts
        saved.setdefault("readings", []).append(reading)
    return saved


def read_verdicts(folder: Path) -> dict[str, Any] | None:
    """Return the verdicts in a study's results folder, or None if there are none."""
    path = folder / VERDICTS_FILE
    try:
        saved = json.loads(path.read_bytes())
        verdicts = {name: saved[name] for name in ("study", "label", "robustness")}
        verdicts["parameters"] = saved.get("parameters", {})
        return verdicts | {"claims": [_NOT_SAVED_BY_VERSION_1 | each for each in saved["claims"]]}
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged ({error}); run its study again") from None


def by_source(claims: Sequence[Saved]) -> dict[str, list[Saved]]:
    """Return the claims under each source that has any, the paper's own first."""
    groups = {source: [c for c in claims if c["source"] == source] for source in HEADINGS}
    return {source: group for source, group in groups.items() if group}


def passed(claim: Saved) -> bool | None:
    """Return whether a claim's test passed; None if it could not tell."""
    return None if claim["verdict"] in _UNDECIDED else claim["verdict"] in _PASSED


def by_construction(claim: Saved) -> bool:
    """Return whether a claim could not have failed, so that every count leaves it out.

    That is so if it was marked, or if it holds in its control too. One that did fail counts.
    """
    control = claim["control"]
    cannot_fail = claim["by_construction"] or (control and passed(control) and passed(claim))
    return bool(cannot_fail) and passed(claim) is not False


def support_of(claim: Saved, robustness: Saved) -> Saved:
    """Return a claim's counts of reconstructions, or else of named variants; empty if neither."""
    variants = (other for claims in robustness.values() for other in claims)
    found = [passed(other) for other in variants if other["statement"] == claim["statement"]]
    counts = {word: found.count(outcome) for outcome, word in OUTCOMES.items()}
    return claim.get("support") or (counts if found else {})


def depends_on_a_guess(claim: Saved, robustness: Saved) -> bool:
    """Return whether a claim holds in one reconstruction and fails in another, ours included."""
    support = support_of(claim, robustness)
    return all(passed(claim) is side or support.get(OUTCOMES[side]) for side in (True, False))


def caveats(claim: Saved, robustness: Saved) -> list[str]:
    """Return what must be said beside a claim's verdict."""
    applies = {
        BY_CONSTRUCTION: by_construction(claim),
        DEPENDS: depends_on_a_guess(claim, robustness),
        "after fitting": claim["calibrated"] and claim["verdict"] == "met",
        "depends on the reading": any(
            {passed(claim), passed(reading)} == {True, False}
            for reading in claim.get("readings", ())
        ),
    }
    if claim["follow_up"]:
        applies[f"new sample: {claim['follow_up']['verdict']}"] = True
        applies["first sample: inconclusive"] = (
            all_hold(c["holds"] for c in claim["checks"]) is None
        )
    return [words for words, true in applies.items() if true]


def verdict_in_words(claim: Saved) -> str:
    """Return a verdict with its sign, and under it the caveats that a table has no column for."""
    verdict = f"{_SIGNS[claim['verdict']]} {claim['verdict']}".replace(" ", "\N{NO-BREAK SPACE}")
    said = [words for words in caveats(claim, {}) if words not in (BY_CONSTRUCTION, DEPENDS)]
    return "\n".join([verdict, *said])


def control_in_words(claim: Saved) -> str:
    """Return what a claim's control switched off, and whether the claim held without it."""
    control = claim["control"]
    outcome = {
        True: "The claim holds there too.",
        False: "As expected, the claim does not hold there.",
        None: "The claim can no longer be confirmed there.",
    }[passed(control)]
    if control.get("sanity_check"):
        outcome += " It never could, so this checks our code and is no evidence for the claim."
    kind = "Sanity check" if control.get("sanity_check") else "Control"
    return f"{kind}: {control['statement'].rstrip('.')}. {outcome}"


def lacking(claim: Saved) -> str:
    """Return the settings without which some of a claim's checks have no data; empty if none."""
    empty = (check for check in claim["checks"] if check["value"] is None and "missing" in check)
    return "; and ".join(dict.fromkeys(check["missing"] for check in empty))


def effect_in_words(check: Saved) -> str:
    """Return a saved check's estimate and interval, such as "12.3 s (10.1 to 14.6)"."""
    if check["value"] is None and check["low"] is None and check["high"] is None:
        return f"no data: the sweep lacks {check['missing']}" if "missing" in check else "no data"
    value, low, high = (
        math.nan if check[n] is None else check[n] for n in ("value", "low", "high")
    )
    opened = check.get("open", ())
    low, high = -math.inf if "low" in opened else low, math.inf if "high" in opened else high
    return interval_text(value, low, high, check["units"])


def check_in_words(check: Saved) -> str:
    """Return what a saved check measured, at which setting, and its effect."""
    setting = f" ({check['at']})" if "at" in check else ""
    return f"{check['label']}{setting}: {effect_in_words(check)}"


def main_effects(claim: Saved) -> list[str]:
    """Return up to three effects. Of more, those that decide against the claim come first."""
    checks = (claim["follow_up"] or claim)["checks"]
    deciding = sorted(checks, key=lambda check: {False: 0, None: 1, True: 2}[check["holds"]])
    shown = checks if len(checks) <= 3 else deciding[:2]
    effects = [*map(check_in_words, shown)]
    if len(shown) < len(checks):
        effects.append(f"{sum(c['holds'] is True for c in checks)} of {len(checks)} checks hold")
    return ["On the new sample", *effects] if claim["follow_up"] else effects


def need_in_words(check: Saved) -> str:
    """Return the range in which a saved check's effect must lie."""
    sides = [side for side in ("above", "below") if check.get(side) is not None]
    return " and ".join(f"{side} {number_text(check[side])}" for side in sides)


def tally(claims: Sequence[Saved], robustness: Saved, brief: bool = False) -> str:
    """Return, for claims of one source, words such as "3 of 5 reproduced; 2 calibrated".

    Claims that are true by construction are named apart. Unless `brief`, each count also says
    how many of its claims get the opposite verdict in another reconstruction.
    """
    counting = [claim for claim in claims if not by_construction(claim)]
    best = "met" if claims[0]["source"] == "ours" else "reproduced"
    parts = []
    for verdict in dict.fromkeys([best, *_SIGNS] if counting else []):
        group = [claim for claim in counting if claim["verdict"] == verdict]
        fragile = 0 if brief else sum(depends_on_a_guess(claim, robustness) for claim in group)
        note = f" ({fragile} depending on an unpublished rule)" if fragile else ""
        if verdict == best:
            parts.append(f"{len(group)} of {len(counting)} {verdict}{note}")
        elif group:
            parts.append(f"{len(group)} {verdict}{note}")
    if apart := len(claims) - len(counting):
        parts.append(f"{apart} {BY_CONSTRUCTION} and not counted")
    return "; ".join(parts)
