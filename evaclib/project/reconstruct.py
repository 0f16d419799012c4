"""Run a study's reconstructions, giving more runs only to those that are still undecided.

`Study.reconstruct` calls this, and describes the arguments. It tests fixed settings; the papers'
notebooks use `trial.py`, whose settings follow the words of each claim.
"""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from evaclib.analysis.claims import Check, Claim
from evaclib.analysis.reconstructions import Reconstructions, Support
from evaclib.analysis.sequential import is_open, widened
from evaclib.analysis.stats import CONFIDENCE

Choice = dict[str, Any]
Test = Callable[[xr.Dataset, Choice], Claim | Sequence[Check]]
# Takes the name of a batch, its reconstructions by number, and the runs at each point.
Sweep = Callable[[str, dict[int, Choice], int], xr.Dataset]


def _checks(test: Test, runs: xr.Dataset, index: int, choice: Choice) -> Sequence[Check]:
    found = test(runs.sel(reconstruction=index, drop=True), choice)
    checks = found.checks if isinstance(found, Claim) else found
    if not isinstance(checks, Sequence) or {type(check) for check in checks} != {Check}:
        raise ValueError(f"a test must return a Claim or a list of Checks, not {found!r:.60}")
    return checks


def _pooled(earlier: xr.Dataset, later: xr.Dataset) -> xr.Dataset:
    """Return the replicates of two batches together, for the later one's reconstructions."""
    later = later.assign_coords(replicate=later.replicate + earlier.sizes["replicate"])
    # A measure's arrays may be longer in one batch. With an index they are padded, not refused.
    batches = [
        batch.assign_coords({d: range(n) for d, n in batch.sizes.items() if d not in batch.coords})
        for batch in (earlier.sel(reconstruction=later.reconstruction), later)
    ]
    return xr.concat(batches, "replicate", "minimal", "minimal", "override", join="outer")


def judge(
    sweep: Sweep, choices: Reconstructions, tests: Sequence[Test], looks: Sequence[int]
) -> list[Support]:
    """Return each test's support. A test stops, in a reconstruction, at the look that decides."""
    found: dict[tuple[int, int], tuple[Sequence[Check], int]] = {}
    waiting = [(test, index) for test in range(len(tests)) for index in range(len(choices))]
    runs = None
    for look, (before, size) in enumerate(zip([0, *looks], looks, strict=False), 1):
        batch = sweep(str(look), {index: choices[index] for _, index in waiting}, size - before)
        runs = batch if runs is None else _pooled(runs, batch)
        for test, index in waiting:
            checks = _checks(tests[test], runs, index, choices[index])
            found[test, index] = [widened(check, len(looks), size) for check in checks], size
        waiting = [key for key in waiting if is_open(found[key][0])]
        if not waiting:
            break
    supports = []
    for test in range(len(tests)):
        every, sizes = zip(*(found[test, index] for index in range(len(choices))), strict=True)
        if len({len(checks) for checks in every}) > 1:
            raise ValueError(f"test {test + 1} must make as many checks in every reconstruction")
        supports.append(Support(choices, every, sizes))
    return supports


def confirmed(sweep: Sweep, batch: str, test: Test, support: Support, pairs: int) -> Support:
    """Return the support with `decided_by` set, if its suspected choice passes a new experiment.

    The first `pairs` reconstructions run on new seeds, with that choice at its worst level and
    at its best, and all else the same. The best level must favour the claim beyond chance.
    """
    if not pairs or not (suspect := support.suspect()):
        return support
    from scipy.stats import wilcoxon

    choices, (name, *labels) = support.choices, suspect
    levels = [choices.levels[name][label] for label in labels]
    bases = range(min(pairs, len(choices)))
    trials = dict(enumerate(choices[base] | {name: level} for base in bases for level in levels))
    runs = sweep(batch, trials, statistics.median_high(support.runs))
    margins = [_checks(test, runs, *trial)[support.weakest].margin for trial in trials.items()]
    gains = [gain for gain in np.subtract(margins[1::2], margins[::2]) if abs(gain) > 0]
    if gains and wilcoxon(gains, alternative="greater").pvalue <= 1 - CONFIDENCE:
        return replace(support, decided_by=name)
    return support
