"""The trial of a paper: its claims under our rules, under a reader's, and in every reconstruction.

`Study.trial` makes one. The manual's page on claims describes the method.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from evaclib.analysis import sequential
from evaclib.analysis.claims import Check, Claim
from evaclib.analysis.measures.base import Measure
from evaclib.analysis.reconstructions import Reconstructions, Support
from evaclib.core.values import integer
from evaclib.models.scenario import Scenario
from evaclib.project.results import PooledRuns
from evaclib.sweeps.grid import SweepGrid, replicate_seed

Rules = dict[str, Any]
Build = Callable[..., Scenario]
Over = Mapping[str, Iterable[Any]]
Settings = Over | Sequence[Mapping[str, Any]] | None
Test = Callable[[xr.Dataset], Sequence[Check]]
# The words, the claim's function, the rules that switch the cause off, and perhaps True for a
# control that could never pass.
Control = tuple[str, Callable[[Rules], Claim], Rules] | tuple[str, Any, Rules, bool]

_SEARCH = -1  # a search's seeds follow from this replicate, which no sweep has


def rising(name: str, sizes: int | Sequence[int]) -> list[int]:
    """Return the numbers of runs at which to look."""
    looks = [
        integer(name, n, minimum=1) for n in (sizes if isinstance(sizes, Iterable) else [sizes])
    ]
    if not looks or looks != sorted(set(looks)):
        raise ValueError(f"{name} must rise, such as [8, 32], not {sizes!r}")
    return looks


def _each_setting(settings: Settings) -> list[dict[str, Any]]:
    if settings is None:
        return [{}]
    if isinstance(settings, Mapping):
        combinations = itertools.product(*settings.values())
        settings = [dict(zip(settings, values, strict=True)) for values in combinations]
    if not settings or not all(isinstance(setting, Mapping) for setting in settings):
        raise ValueError(
            f"settings must be a dict of lists or a list of dicts, not {settings!r:.60}"
        )
    return [dict(setting) for setting in settings]


def _checked(checks: Any) -> list[Check]:
    if not isinstance(checks, Sequence) or {type(check) for check in checks} != {Check}:
        raise ValueError(f"a test must return a list of Checks, not {checks!r:.60}")
    return [*checks]


class Trial:
    """Tests claims with as few runs as decide them. All its runs are stored in one file.

    `trend`, `can` and `always` take the same arguments, and return the checks at the setting
    that decides:

    - `test(runs)` gets the sweep over `over` at one setting, and returns a list of Checks.
    - `build(**point, **setting)` returns a Scenario.
    - `settings` is a dict of lists, whose combinations are all taken, or a list of dicts.
    - `looks` replaces the trial's own numbers of runs.

    Attributes:
        excluded: The reconstructions that the last `judge` left out, with the reason for each.
    """

    def __init__(self, runs: PooledRuns, looks: Sequence[int], seed: int) -> None:
        self._runs, self._looks = runs, rising("looks", looks)
        self._seed = self._first_seed = integer("seed", seed)
        self.excluded = pd.DataFrame()

    def runs(
        self, build: Build, over: Over, replicates: int, measures: Sequence[Measure] = ()
    ) -> xr.Dataset:
        """Return a sweep (see `evaclib.sweep`) with the seeds of the current reconstruction."""
        return self._runs.sweep(SweepGrid.of(build, over, replicates, self._seed, measures, None))

    def sequential(
        self, checks_of: Callable[[int], Sequence[Check]], looks: Sequence[int] | None = None
    ) -> list[Check]:
        """Return `checks_of(runs)` at the first number of runs that decides them."""
        with self._runs.together():
            sizes = rising("looks", looks or self._looks)
            return sequential.until_decided(lambda runs: _checked(checks_of(runs)), sizes)

    def trend(
        self,
        test: Test,
        build: Build,
        over: Over,
        settings: Settings = None,
        measures: Sequence[Measure] = (),
        looks: Sequence[int] | None = None,
    ) -> list[Check]:
        """Test a plain trend. It must hold at every setting, and fails if one excludes it."""
        return self._tested("", test, build, over, settings, measures, looks)

    def can(
        self,
        test: Test,
        build: Build,
        over: Over,
        settings: Settings = None,
        measures: Sequence[Measure] = (),
        looks: Sequence[int] | None = None,
    ) -> list[Check]:
        """Test that an effect exists: find its best setting, and confirm that on new seeds.

        The claim fails only if every setting excludes the effect.
        """
        return self._tested("agree", test, build, over, settings, measures, looks)

    def always(
        self,
        test: Test,
        build: Build,
        over: Over,
        settings: Settings = None,
        measures: Sequence[Measure] = (),
        looks: Sequence[int] | None = None,
    ) -> list[Check]:
        """Test that there is no exception: find the worst setting, and confirm it on new seeds.

        The claim holds only if it is shown at every setting.
        """
        return self._tested("disagree", test, build, over, settings, measures, looks)

    def _tested(
        self,
        sought: str,
        test: Test,
        build: Build,
        over: Over,
        settings: Settings,
        measures: Sequence[Measure],
        looks: Sequence[int] | None,
    ) -> list[Check]:
        every, sizes = _each_setting(settings), rising("looks", looks or self._looks)
        over = {name: [*values] for name, values in over.items()}

        def checks_at(seed: int, setting: dict[str, Any], runs: int) -> list[Check]:
            grid = SweepGrid.of(partial(build, **setting), over, runs, seed, measures, None)
            return [replace(check, at=setting) for check in _checked(test(self._runs.sweep(grid)))]

        confirm = partial(checks_at, self._seed)
        with self._runs.together():
            if not sought or len(every) == 1:
                return sequential.everywhere(confirm, every, sizes)
            search = partial(checks_at, replicate_seed(self._seed, _SEARCH))
            return sequential.somewhere(sought, search, confirm, every, sizes)

    @contextlib.contextmanager
    def reconstruction(self, number: int) -> Iterator[None]:
        """Use the seeds of one reconstruction, within a `with` block.

        Each has its own, so that one unlucky sample cannot sway them all.
        """
        before, self._seed = self._seed, replicate_seed(self._first_seed, _SEARCH - 1 - number)
        try:
            yield
        finally:
            self._seed = before

    def judge(
        self,
        verdicts: Callable[[Rules], Sequence[Claim]],
        rules: Mapping[str, Any],
        choices: Reconstructions | None = None,
        *,
        controls: Mapping[int, Control] | None = None,
        exclude: Callable[[Rules], str] | None = None,
        again: bool = False,
    ) -> list[Claim]:
        """Return `verdicts(rules)`, each claim with its control and its support.

        Args:
            verdicts: From a set of rules to the paper's claims, tested.
            rules: Changes to our own rules; empty for none.
            choices: The other reconstructions. They are left out if `rules` or the equations
                were changed, and under `evaclib run --verdicts`.
            controls: By the place of a claim: what is switched off, in words, the claim's own
                function, and the rules that switch it off. A fourth item, True, marks a control
                that could never pass.
            exclude: Returns why a set of rules contradicts the paper's pages, or else "".
            again: Run the reconstructions all the same, with any of `rules` that they leave alone.
        """
        changes = self._runs.changes
        others = again or not changes.skips_reconstructions
        self._runs.expect(len(choices or ()), others)
        with self._runs.together():
            claims = [*verdicts(dict(rules))]
            for place, (words, claim, off, *sanity) in (controls or {}).items():
                if not changes.verdicts_only:
                    control = Claim(words, "", claim({**rules, **off}).checks)
                    control = replace(control, sanity_check=any(sanity))
                    claims[place] = replace(claims[place], control=control)
            if choices is None or not others:
                return claims
            supports = self._supports(verdicts, rules, choices, exclude)
        return [replace(c, support=s) for c, s in itertools.zip_longest(claims, supports)]

    def _supports(
        self,
        verdicts: Callable[[Rules], Sequence[Claim]],
        rules: Mapping[str, Any],
        choices: Reconstructions,
        exclude: Callable[[Rules], str] | None,
    ) -> list[Support]:
        found, reasons = {}, {}
        for number in range(len(choices)):
            drawn = {**rules, **choices.rules(number)}
            with self.reconstruction(number):
                if exclude and (reason := exclude(drawn)):
                    reasons[number] = reason
                else:
                    found[number] = verdicts(drawn)
            self._runs.report(number + 1)
        self.excluded = choices.draws.loc[[*reasons]].assign(reason=[*reasons.values()])
        tried = choices.only([*found])
        return [Support.of(tried, claims) for claims in zip(*found.values(), strict=True)]
