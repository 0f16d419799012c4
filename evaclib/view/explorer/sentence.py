"""One sentence for each setting, saying what the curve through it does.

A rise or fall is mentioned only if its 95 % interval excludes zero. The interval is widened for
the number of points (Bonferroni), because the lowest and highest are picked from the data.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from evaclib.analysis.bounds import EXACT
from evaclib.view.explorer.estimates import amount
from evaclib.view.explorer.grid import Grid, split_label
from evaclib.view.lettering import text_of
from evaclib.view.lines import is_named

_NOUNS = "time|speed|flow|rate|share|margin|pressure|density|distance|delay"
_SINGULAR = re.compile(rf"^(\w+ )?({_NOUNS})\b")
Leg = tuple[int, int]  # from one point of a curve to a later one


@dataclass(frozen=True)
class Curve:
    """Estimates along x. `samples`, by (point, replicate), lets runs of one seed be compared."""

    value: np.ndarray
    margin: np.ndarray
    completed: np.ndarray
    side: np.ndarray
    samples: np.ndarray | None

    def change(self, leg: Leg) -> float:
        """Return the change over a leg, or 0 if chance could explain it."""
        start, end = leg
        change, level = self.value[end] - self.value[start], 1 - 0.025 / len(self.value)
        if self.samples is None:
            widening = special.ndtri(level) / special.ndtri(0.975)
            margin = widening * np.hypot(self.margin[start], self.margin[end])
        else:
            paired = self.samples[end] - self.samples[start]
            margin = special.stdtrit(paired.size - 1, level) * paired.std(ddof=1) / paired.size**0.5
        return float(change) if abs(change) > margin + 1e-9 else 0.0

    def legs(self) -> list[Leg]:
        """Return the two sides of a clear valley or peak, or the one largest change, or nothing."""
        known = np.flatnonzero(np.isfinite(self.value))
        turns = int(np.nanargmin(self.value)), int(np.nanargmax(self.value))
        shapes = [[(int(known[0]), turn), (turn, int(known[-1]))] for turn in turns]
        shapes = [[leg for leg in shape if self.change(leg)] for shape in shapes]
        return max(shapes, key=lambda legs: (len(legs), sum(abs(self.change(leg)) for leg in legs)))


def sentences(grid: Grid, meaning: Mapping[str, str]) -> np.ndarray:
    """Return the sentence of every stored setting, in an array shaped like the grid."""
    order = [*(name for name in grid.names if name != grid.x), grid.x]
    estimate, samples = grid.estimates["variable"].transpose(*order), grid.samples()
    value = estimate["value"].values
    margin = (estimate["high"].values - estimate["low"].values) / 2
    completed, side = estimate["completed"].values, estimate["side"].values
    each_run = None
    if samples is not None:
        samples = samples.broadcast_like(estimate["value"])
        each_run = samples.transpose(*order, "replicate").values.astype(float)
    words, result = _Words(grid, meaning), np.empty(value.shape, dtype=object)
    for at in np.ndindex(value.shape[:-1]):
        runs = None if each_run is None else each_run[at]
        result[at] = words.along(Curve(value[at], margin[at], completed[at], side[at], runs))
    return np.moveaxis(result, -1, grid.names.index(grid.x))


class _Words:
    """Puts one grid's curves into English."""

    def __init__(self, grid: Grid, meaning: Mapping[str, str]) -> None:
        self.meaning, self.named = meaning, is_named(grid.runs[grid.x])
        self.what, self.unit = split_label(grid.labels["variable"])
        # A label such as "People killed" cannot be the subject of "rises".
        self.what = self.what if _SINGULAR.search(self.what) else "the curve"
        self.x, self.x_unit = split_label(grid.labels[grid.x])
        if " per " in self.x and not self.x_unit:  # the label is a unit: "People per m²"
            self.x, self.x_unit = grid.x.replace("_", " "), f" {self.x}"
        self.places = [text_of(value) for value in grid.values[grid.x]]
        self.replicates = grid.runs.sizes["replicate"]

    def along(self, curve: Curve) -> list[str]:
        """Return the sentence for each point of a curve."""
        count = len(self.places)
        if not np.isfinite(curve.value).any():
            return ["These runs give no value."] * count
        if not curve.completed.any() and curve.side.any():
            return [
                f"On this curve no run ends before the time limit, whatever the {self.x}."
            ] * count
        lowest, highest = int(np.nanargmin(curve.value)), int(np.nanargmax(curve.value))
        if count == 1:
            return [f"Only one {self.x} is stored, so there is no curve to describe."]
        least, most = self._at(curve, lowest, first=True), self._at(curve, highest)
        span = f"{self.what} ranges from {least} to {most}"
        if self.replicates == 1:
            words = f"One run a setting cannot show a trend: {span}."
        elif not self.named and (legs := curve.legs()):
            return [self._trend(curve, legs, here) for here in range(count)]
        elif curve.change((lowest, highest)):
            verdict = "matters" if self.named else "has no clear trend"
            words = f"On this curve, {self.x} {verdict}: {span}."
        elif curve.side.any():
            words = f"Runs that were cut off hide whether {self.x} matters: {span}."
        elif curve.value[lowest] == curve.value[highest]:
            same = self._amount(curve, lowest)
            words = f"On this curve, {self.x} makes no difference: {self.what} stays at {same}."
        else:
            words = (
                f"On this curve, {self.x} makes no clear difference: {span}, which may be chance."
            )
        return [words] * count

    def _trend(self, curve: Curve, legs: list[Leg], here: int) -> str:
        """Tell first of the side of the curve on which the point `here` lies, and name it."""
        verbs = ["falls" if curve.change(leg) < 0 else "rises" for leg in legs]
        (start, turn), end = legs[0], legs[-1][1]
        shape = "is U-shaped" if verbs[0] == "falls" else "has a peak"
        opening = f"The curve {shape}. " if len(legs) == 2 else ""
        # If the lower end of a change is only a bound, the true change may go either way.
        lower_ends = [min(leg, key=lambda at: curve.value[at]) for leg in legs]
        sure = all(curve.side[at] == EXACT for at in lower_ends)
        closing = "." if sure else ". Unfinished runs may hide another trend."
        if len(legs) == 2 and here == turn:
            extreme = "lowest" if verbs[0] == "falls" else "highest"
            others = f"{self._at(curve, start)} and {self._at(curve, end)}"
            best = self._at(curve, turn, first=True)
            return (
                f"{opening}Here {self.what} is at its {extreme}: {best}, against {others}{closing}"
            )
        side = int(len(legs) == 2 and here > turn)
        verb, (left, right) = verbs[side], legs[side]
        detail = f"from {self._at(curve, left, first=True)} to {self._at(curve, right)}"
        if side:
            earlier = "falling" if verbs[0] == "falls" else "rising"
            detail += f", after {earlier} from {self._at(curve, start)}"
        elif len(legs) == 2:
            detail += f", then {verbs[1]} to {self._at(curve, end)}"
        opening += self._stretch(legs[side])
        if verb in self.meaning:
            return f"{opening}, {self.meaning[verb]}: {self.what} {verb} {detail}{closing}"
        return f"{opening}, {self.what} {verb} with {self.x}: {detail}{closing}"

    def _stretch(self, leg: Leg) -> str:
        """Return the part of the curve that a trend is about. Single steps in it may differ."""
        if leg == (0, len(self.places) - 1):
            return "Over the whole curve"
        return f"From {self.places[leg[0]]} to {self.places[leg[1]]}{self.x_unit}"

    def _amount(self, curve: Curve, at: int) -> str:
        return amount(curve.value[at], curve.side[at], self.unit)

    def _at(self, curve: Curve, at: int, *, first: bool = False) -> str:
        place = self.places[at]
        if self.named:
            return f"{self._amount(curve, at)} for “{place}”"
        if first:  # a long name would make a riddle of the sentence, and the unit says enough
            name = "" if self.x_unit and self.x.count(" ") > 1 else f"{self.x} "
            place = f"{name}{place}{self.x_unit}"
        return f"{self._amount(curve, at)} at {place}"
