"""Whether a recomputed run is the stored one. Used by `verify.py` and `recheck.py`.

A compiled model must give the stored bits. So must a model in NumPy, on a processor whose NumPy
rounds as the storing one's did. Elsewhere a last bit grows into another run, so that only the
statistics can be compared.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evaclib.models.custom import ROUNDING
from evaclib.sweeps.records import Record

# Measures use NumPy, whose last bits depend on the processor. The runs themselves do not.
_MEASURE_TOLERANCE = 1e-9
_EXACT = ("evacuation_time", "end_time")
_SAMPLE = 8  # runs from which the scatter is estimated
_ERRORS = 6  # standard errors; chance exceeds that in 1 of 2,000 comparisons with such a sample
_LEAST_SHARE = 0.05  # is always allowed, since runs that ignore their seed show no scatter
_BY_SCATTER = "NumPy rounds differently here, so runs in NumPy were compared within their scatter"


@dataclass
class Finding:
    """What came of checking one stored result: counts of runs, and remarks in words."""

    recomputed: int = 0
    stored: int = 0
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def compare(
        self,
        stored: Sequence[Record],
        seed: int,
        compute: Callable[[int], Record],
        *,
        exact: bool = False,
        whole: bool = True,
        place: str = "",
    ) -> None:
        """Recompute one run, and note how it differs.

        Args:
            stored: That run, followed by any other replicates of its scenario.
            seed: Its seed.
            compute: Returns the run of a seed.
            exact, whole: As for `differences`.
            place: Words to go before each problem.
        """
        computed = compute(seed)
        found = list(differences(stored[0], computed, exact=exact, whole=whole))
        ours = computed.by_name().get(ROUNDING)
        if found and ours is not None and ours != stored[0].by_name().get(ROUNDING):
            others = [compute(seed ^ count) for count in range(1, _SAMPLE)]
            found = list(_beyond_scatter(stored, [computed, *others]))
            if _BY_SCATTER not in self.notes:
                self.notes.append(_BY_SCATTER)
        self.recomputed += 1
        self.problems += [place + difference for difference in found]


def differences(stored: Record, computed: Record, *, exact: bool, whole: bool) -> Iterator[str]:
    """Yield each difference in words: to the bit if `exact`, and missing variables if `whole`."""
    old, new = _results(stored), _results(computed)
    if whole:
        yield from (f"{name} is no longer computed" for name in sorted(old.keys() - new.keys()))
    for name, value in new.items():
        if name not in old:
            yield f"{name} is not stored"
        elif old[name].shape != value.shape:
            yield f"{name} has shape {old[name].shape}, recomputed {value.shape}"
        else:
            same = old[name] == value
            if value.dtype.kind == "f":
                error = 0 if exact or name in _EXACT else _MEASURE_TOLERANCE
                same = np.isclose(old[name], value, rtol=error, atol=error, equal_nan=True)
            if not np.all(same):
                first = np.argmin(same)
                was, now = (np.ravel(values)[first].item() for values in (old[name], value))
                yield f"{name} is {was!r}, recomputed {now!r}"


def _results(record: Record) -> dict[str, Any]:
    return {name: value for name, value in record.by_name().items() if name != ROUNDING}


def _beyond_scatter(stored: Sequence[Record], computed: Sequence[Record]) -> Iterator[str]:
    """Yield each result whose median differs by more than chance allows.

    Medians are not thrown by the odd run that jams. The scatter is that of the recomputed runs,
    so that wrong stored numbers cannot widen it.
    """
    for name in _results(computed[0]):
        old, new = _sizes(stored, name), _sizes(computed, name)
        if old and len(new) > _SAMPLE / 2:
            was, now = np.median(old), np.median(new)
            # A median scatters 1.25 times as much as a mean.
            error = 1.25 * np.std(new, ddof=1) * np.sqrt(1 / len(old) + 1 / len(new))
            if abs(was - now) > max(_ERRORS * error, _LEAST_SHARE * now, _MEASURE_TOLERANCE):
                yield f"{name} is typically {was:.4g}, recomputed {now:.4g}: beyond the scatter"


def _sizes(records: Sequence[Record], name: str) -> list[float]:
    """Return the mean absolute value of a result, for each run in which it holds a number."""
    results = (np.asarray(record.by_name().get(name, np.nan)) for record in records)
    numbers = (each[np.isfinite(each)] for each in results if each.dtype.kind != "U")
    return [np.abs(each.astype(float)).mean() for each in numbers if each.size]
