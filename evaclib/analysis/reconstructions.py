"""The choices that a paper leaves open, and how a claim fares when they are made in other ways.

A *reconstruction* is one complete guess at a paper's rules: one level of every open choice.
`Reconstructions` lists the choices and draws such guesses. A `Trial` runs them, and sums up each
claim as a `Support`. Nothing here simulates.
"""

import copy
import hashlib
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from evaclib.analysis.claims import Check, Claim, outcome_of
from evaclib.analysis.outcomes import OUTCOMES, UNTESTABLE
from evaclib.analysis.stats import CONFIDENCE
from evaclib.core.text import counted
from evaclib.core.values import integer

_SOBOL_DIMENSIONS = 128  # to choose from
_SHUFFLES = 999
_SCORES = {"agree": 1, "undecided": 0, UNTESTABLE: 0, "disagree": -1}


class Reconstructions:
    """The open choices of a study, and the combinations of them that are tested.

    Args:
        choices: For each choice, named in plain words: the name of its rule, its levels, and the
            reason why it is open. The levels are a list, or a dict from a label to any value. The
            rule's name may be left out; it is then the choice's own.
        count: How many combinations to draw. If there are no more than that, all are taken.

    Attributes:
        levels: Each choice's values, by their labels.
        table: The choices, their levels, what to type for each, and the reasons, for `Study.table`.
        draws: The label of each choice's level, with one row for each reconstruction.

    Example:
        >>> choices = ev.Reconstructions(
        ...     {
        ...         "inertia": ([1.2, 2.0], "The paper says only that it is above 1."),
        ...         "order of moving": ("update", ["random", "fixed"], "It does not say."),
        ...     }
        ... )
        >>> len(choices), choices.rules(1)
        (4, {'inertia': 1.2, 'update': 'fixed'})
    """

    def __init__(self, choices: Mapping[str, Sequence[Any]], count: int = 32) -> None:
        if not isinstance(choices, Mapping) or not choices:
            raise ValueError(f"choices must map names to (levels, reason), not {choices!r:.60}")
        self.levels = {name: _labelled(name, given) for name, given in choices.items()}
        labels = [[*levels] for levels in self.levels.values()]
        rows = _draw([*map(len, labels)], integer("count", count, minimum=1, maximum=1024))
        drawn = [[labels[column][level] for column, level in enumerate(row)] for row in rows]
        self.draws = pd.DataFrame(drawn, columns=[*choices])
        listed = [(name, "; ".join(self.levels[name]), choices[name][-1]) for name in choices]
        self.table = pd.DataFrame(listed, columns=["Open choice", "Levels", "Why it is open"])
        self._rules = {name: given[0] for name, given in choices.items() if len(given) == 3}
        if self._rules:
            self.table.insert(2, "What to type in rules", [*map(self._typed, choices)])

    def _typed(self, name: str) -> str:
        rule = json.dumps(self._rules.get(name, name))
        values = (
            json.dumps(v) if isinstance(v, str) else repr(v) for v in self.levels[name].values()
        )
        return "\n".join(f"{rule}: {value}" for value in values)

    def __len__(self) -> int:
        return len(self.draws)

    def __getitem__(self, index: int) -> dict[str, Any]:
        """Return the value of every choice in one reconstruction."""
        return {name: self.levels[name][label] for name, label in self.draws.iloc[index].items()}

    def rules(self, index: int) -> dict[str, Any]:
        """Return one reconstruction as a set of rules."""
        return {self._rules.get(name, name): value for name, value in self[index].items()}

    def only(self, indices: Sequence[int]) -> "Reconstructions":
        """Return some of the reconstructions. Their `draws` keep their numbers."""
        some = copy.copy(self)
        some.draws = self.draws.iloc[[*indices]]
        return some


def _labelled(name: str, given: Any) -> dict[str, Any]:
    """Return a choice's levels by their labels."""
    match given:
        case [
            *rule,
            Mapping() | list() | tuple() | range() | np.ndarray() as levels,
            str(reason),
        ] if reason.strip() and [*map(type, rule)] in ([], [str]):
            levels = levels.tolist() if isinstance(levels, np.ndarray) else levels
            values = levels.values() if isinstance(levels, Mapping) else levels
            labelled = dict(zip(map(str, levels), values, strict=True))
            if len(labelled) == len(levels) > 1:
                return labelled
    raise ValueError(
        f"the choice {name!r} needs two or more different levels and a reason, "
        f"such as ([50, 200], 'The paper gives no number.'), not {given!r:.80}"
    )


def _draw(sizes: list[int], count: int) -> list[tuple[int, ...]]:
    """Return `count` different rows of level numbers, or all rows if there are no more.

    They come from a Sobol sequence, which spreads points more evenly than chance does. SciPy gives
    the plain sequence, whose numbers are a published table. We scramble it ourselves, in whole
    numbers, so that the draws are the same with any SciPy and on any processor.
    """
    if math.prod(sizes) <= count:
        return [*itertools.product(*map(range, sizes))]
    from scipy.stats import qmc

    # More points than needed, since two points may fall on the same levels.
    points = qmc.Sobol(_SOBOL_DIMENSIONS, scramble=False).random_base2(count.bit_length() + 5)
    digest = hashlib.shake_128(b"reconstructions").digest(4 * _SOBOL_DIMENSIONS)
    scrambled = (points * 2**32).astype(np.int64) ^ np.frombuffer(digest, ">u4").astype(np.int64)
    columns: list[np.ndarray] = []

    def unevenness(column: np.ndarray) -> int:
        pairs = (np.bincount((other * max(sizes) + column)[:count]) for other in columns)
        return sum(int((times**2).sum()) for times in pairs)

    # In a short sequence some dimensions move in step, and their effects could not be told apart.
    # So each choice takes the dimension that pairs most evenly with the choices before it.
    for size in sizes:
        columns.append(min((scrambled.T * size) >> 32, key=unevenness))
    return [*dict.fromkeys(map(tuple, np.transpose(columns).tolist()))][:count]


@dataclass(frozen=True, eq=False)
class Support:
    """How one claim fared in each reconstruction. As text, it is a sentence that says so.

    Attributes:
        choices: The reconstructions.
        checks: The claim's checks in each of them.
        runs: The runs at each point that each of them took.
        decided_by: The choice that decides the claim, if one stands out.
        readings: The support under each other reading of the claim.
        thresholds: Those readings that only move a bound of ours. A reconstruction disagrees only
            if it does so under all of them.
    """

    choices: Reconstructions
    checks: Sequence[Sequence[Check]]
    runs: Sequence[int]
    decided_by: str | None = None
    readings: Mapping[str, "Support"] = field(default_factory=dict)
    thresholds: Sequence[str] = ()

    @classmethod
    def of(cls, choices: Reconstructions, claims: Sequence[Claim]) -> "Support":
        """Return the support of a claim that was tested in each reconstruction on its own seeds."""
        runs = [max(check.runs for check in claim.checks) for claim in claims]
        readings = {
            words: cls(choices, [claim.read_as(words) for claim in claims], runs)
            for words in claims[0].readings
        }
        thresholds = [
            words for words, how in claims[0].readings.items() if isinstance(how, Mapping)
        ]
        support = cls(choices, [c.checks for c in claims], runs, None, readings, thresholds)
        if len({*map(len, support.checks)}) > 1:
            raise ValueError(
                f"{claims[0].statement!r} needs as many checks in every reconstruction"
            )
        suspect = support.suspect(by=[_SCORES[outcome] for outcome in support.outcomes])
        return replace(support, decided_by=suspect and suspect[0])

    @property
    def outcomes(self) -> list[str]:
        """For each reconstruction, "agree", "undecided", "disagree" or "untestable"."""
        outcomes = [*map(outcome_of, self.checks)]
        for words in self.thresholds:
            for place, other in enumerate(self.readings[words].outcomes):
                if outcomes[place] == "disagree" and other != "disagree":
                    outcomes[place] = "undecided"
        return outcomes

    @property
    def counts(self) -> dict[str, int]:
        """How many reconstructions "agree", are "undecided", "disagree" and are "untestable"."""
        outcomes = self.outcomes
        return {word: outcomes.count(word) for word in (*OUTCOMES.values(), UNTESTABLE)}

    @property
    def weakest(self) -> int:
        """The place of the check that holds least often. Its effect stands for the claim's."""
        holding = [[check.holds is True for check in each] for each in self.checks]
        return int(np.sum(holding, axis=0).argmin())

    @property
    def table(self) -> pd.DataFrame:
        """A row for each reconstruction: its levels, the weakest check's effect, the outcome.

        A choice that has the name of another column is called `name (choice)`.
        """
        draws, place = self.choices.draws, self.weakest
        found = pd.DataFrame([each[place].effect for each in self.checks], draws.index)
        found = found.assign(outcome=self.outcomes, runs=self.runs)
        return draws.rename(columns={name: f"{name} (choice)" for name in found}).join(found)

    def suspect(self, by: Sequence[float] | None = None) -> tuple[str, str, str] | None:
        """Return the choice that explains most of the effect, with its worst and its best level.

        It is None if shuffled effects single out some choice as strongly more than 1 time in 20,
        or if the claim fares no better at the best level. Effects count by their rank, so that one
        jammed room does not decide. `by` gives other numbers to explain than the effects.
        """
        draws, count, place = self.choices.draws, len(self.choices), self.weakest
        margins = pd.Series(by or [each[place].margin for each in self.checks], draws.index)
        ranks = (margins.rank() - (margins.count() + 1) / 2).fillna(0)
        # The legacy generator's stream is frozen, so the answer does not change with NumPy.
        shuffle = np.random.RandomState(0).permutation
        samples = np.array([ranks, *(shuffle(ranks.values) for _ in range(_SHUFFLES))])
        chance = []
        for name in draws:
            member = pd.get_dummies(draws[name]).to_numpy(float)
            explained = ((samples @ member) ** 2 / member.sum(axis=0)).sum(axis=1)
            # Kruskal and Wallis's test, which is fair between choices with more and fewer levels.
            statistic = (count - 1) * explained / ((ranks**2).sum() or 1)
            chance.append(special.chdtrc(max(member.shape[1] - 1, 1), statistic))
        least = np.min(chance, axis=0)
        name = draws.columns[np.argmin(chance, axis=0)[0]]
        by_level = ranks.groupby(draws[name]).mean()
        worst, best = by_level.idxmin(), by_level.idxmax()
        score = pd.Series(self.outcomes, draws.index).map(_SCORES)
        fares = score.groupby(draws[name]).mean()
        stands_out = np.mean(least <= least[0] * (1 + 1e-9)) <= 1 - CONFIDENCE
        return (name, worst, best) if stands_out and fares[best] > fares[worst] else None

    def __str__(self) -> str:
        *counts, untestable = self.counts.values()
        verbs = [("agrees", "agree"), ("is undecided", "are undecided"), ("disagrees", "disagree")]
        said = [counted(count, *verb) for count, verb in zip(counts, verbs, strict=True)]
        words = "Of {} reconstructions, {}, {} and {}.".format(len(self.runs), *said)
        if untestable:
            words += f" In {untestable}, too many runs were cut off to test the claim."
        if self.decided_by:
            return f"{words} The choice that matters most is: {self.decided_by}."
        return words if len({*self.outcomes}) == 1 else f"{words} No single choice stands out."
