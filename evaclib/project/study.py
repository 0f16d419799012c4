"""What a study's notebook needs: stored results, tables, and a record of its verdicts."""

import dataclasses
import json
import os
import sys
import zlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from IPython.core.getipython import get_ipython
from IPython.display import display

from evaclib.analysis.claims import Claim
from evaclib.analysis.measures.base import Measure
from evaclib.analysis.reconstructions import Reconstructions, Support
from evaclib.core.atomic import write_atomically
from evaclib.core.cells import read_cells
from evaclib.core.folders import Project
from evaclib.core.settings import Settings
from evaclib.core.spelling import spelling_checked, suggestion
from evaclib.core.text import as_text, number_text, table
from evaclib.core.values import choice, integer, number
from evaclib.models.scenario import Scenario
from evaclib.models.simulate import simulate
from evaclib.project import scorecard, verdicts
from evaclib.project.changes import Changes
from evaclib.project.reconstruct import Choice, Test, confirmed, judge
from evaclib.project.results import PooledRuns, Results, file_name
from evaclib.project.trial import Trial, rising
from evaclib.sweeps.compare import Finding, differences
from evaclib.sweeps.grid import SweepGrid, replicate_seed
from evaclib.sweeps.recheck import recheck_run
from evaclib.sweeps.records import record_of
from evaclib.sweeps.single import Single

_SOURCES = {
    "published": "published",
    "authors": "from the authors' other material",
    "ours": "our reconstruction",
}


def _running_notebook(settings: Settings) -> Path | None:
    """Return the file of the notebook that is being executed, if that is known."""
    if settings.notebook:
        return settings.root / "notebooks" / f"{settings.notebook}.ipynb"
    in_editor = getattr(get_ipython(), "user_ns", {}).get("__vsc_ipynb_file__")
    name = in_editor or os.environ.get("JPY_SESSION_NAME")
    return Path(name) if name and name.endswith(".ipynb") else None


def _refuse_a_copy(name: str, settings: Settings) -> None:
    """Refuse a copied notebook that would overwrite the verdicts of its original."""
    running, original = _running_notebook(settings), settings.root / "notebooks" / f"{name}.ipynb"
    if not (running and running.stem != name and running.is_file() and original.is_file()):
        return
    code = "\n".join(cell.source for cell in read_cells(running) if cell.kind == "code")
    lines = [line.strip() for line in code.splitlines() if "Study(" in line and name in line]
    if lines and ".claims(" in code:
        raise ValueError(
            f"{running.name} has the line `{lines[0]}`, and would overwrite the verdicts of that "
            f"study. Write {running.stem!r} there instead"
        )


class Study:
    """The link between a notebook and its files.

    It reads the published `data/results/<name>` and writes only under the output folder.

    Args:
        name: The notebook's file name, without `.ipynb`.
        parameters: The notebook's `globals()`. With them, the study knows when a reader has
            changed a parameter in JupyterLab, and flags the text that describes the published run.

    Attributes:
        quick: Whether this is a run at quick size.
        figures: The folder for this run's figures.
    """

    def __init__(self, name: str, parameters: Mapping[str, Any] | None = None) -> None:
        self.name = file_name("a study's name", name)
        self._settings = settings = Settings.current()
        self._project = Project(settings.root, settings.output).writing_to(None)
        if settings.write:
            _refuse_a_copy(name, settings)
        self.quick = settings.quick
        self.figures = settings.output / "figures" / name
        self._changes = Changes(name, self._project, settings, parameters)
        self._results = Results(name, self._project, settings, self._changes)
        self._claims: dict[str, dict[str, Any]] = {}
        self._robustness: dict[str, list[dict[str, Any]]] = {}
        if self.label and parameters is not None:
            self._flag("The answer above, and other fixed text, describe the published run")

    def __repr__(self) -> str:
        return f"Study({self.name!r})"

    @property
    def label(self) -> str:
        """How this run differs from the published study; empty if it does not."""
        return self._changes.label

    @property
    def resources(self) -> dict[str, Any]:
        """The `workers` and `executor` of this run, for a plain `sweep` inside `stored`."""
        return self._results.resources

    def check_rules(
        self,
        rules: Mapping[str, Any],
        model: type,
        *,
        also: Collection[str] = (),
        settings: Collection[str] = (),
    ) -> None:
        """Refuse a reader's `rules` if they name one that does not exist.

        Args:
            model: The class of the paper's model, whose fields are the rules.
            also: Rules that the notebook itself applies.
            settings: Fields that the experiment sets, and that are therefore no rules.
        """
        if not isinstance(rules, Mapping):
            raise ValueError(f'rules must be a dict, such as {{"name": 1.5}}, not {rules!r:.60}')
        known = sorted({*(field.name for field in dataclasses.fields(model)), *also} - {*settings})
        for name in rules:
            if name not in known:
                fault = "is set by the experiment itself" if name in settings else "is not a rule"
                hint = "" if name in settings else suggestion(str(name), known)
                raise ValueError(f"{name!r} {fault}.{hint} The rules are: {', '.join(known)}")
        self._changes.rules = bool(rules)

    @spelling_checked
    def sweep(
        self,
        name: str,
        build: Callable[..., Scenario],
        over: Mapping[str, Iterable[Any]],
        *,
        replicates: int = 1,
        seed: int = 0,
        measures: Sequence[Measure] = (),
        units: Mapping[str, str] | None = None,
    ) -> xr.Dataset:
        """Return a sweep (see `evaclib.sweep`) stored under `name`, and say how much was reused."""
        grid = SweepGrid.of(build, over, replicates, seed, measures, units)
        return self._results.sweep(name, grid)

    def trial(self, looks: Sequence[int], seed: int = 0) -> Trial:
        """Return what tests the paper's claims under a set of rules.

        Args:
            looks: The rising numbers of runs at each point, such as [8, 32, 128], after which a
                claim is judged. It stops once it is decided, and its intervals pay for the looks.
            seed: Decides the seeds of all the runs.
        """
        return Trial(PooledRuns(self._results), looks, seed)

    def reconstruct(
        self,
        name: str,
        choices: Reconstructions,
        build: Callable[..., Scenario],
        over: Mapping[str, Iterable[Any]],
        tests: Sequence[Test],
        *,
        replicates: int | Sequence[int],
        seed: int = 0,
        measures: Sequence[Measure] = (),
        confirm: int = 8,
    ) -> list[Support]:
        """Apply tests at fixed settings in every reconstruction, and return each one's support.

        The runs are ordinary sweeps with one more dimension, `reconstruction`. They are stored as
        `name`-1, `name`-2 and so on, one for each look.

        Args:
            build: `build(choice, **point)` returns a Scenario. `choice` is a dict with the value
                of every open choice, and `point` has one value of each name in `over`.
            over: The few points that the tests need.
            tests: Each `test(runs, choice)` gets the sweep of one reconstruction, and returns a
                Claim or a list of Checks.
            replicates: Runs at each point. A rising list, such as [8, 32, 128], gives the totals
                at which to look; only undecided reconstructions go on to the next. The intervals
                are widened to pay for the looks.
            confirm: In how many reconstructions a choice that stands out is tried again on new
                seeds, at its worst and its best level. With fewer than 5, none can be confirmed.
        """
        looks = rising("replicates", replicates)
        if not isinstance(tests, Sequence) or not tests or not all(map(callable, tests)):
            raise ValueError(f"tests must be a list of functions, not {tests!r:.60}")
        points = {key: [*values] for key, values in over.items()}

        def sweep(batch: str, drawn: dict[int, Choice], size: int) -> xr.Dataset:
            return self.sweep(
                f"{name}-{batch}",
                lambda reconstruction, **point: build(drawn[reconstruction], **point),
                {"reconstruction": sorted(drawn), **points},
                replicates=size,
                seed=replicate_seed(seed, zlib.crc32(batch.encode())),  # new seeds for each batch
                measures=measures,
            )

        supports = zip(tests, judge(sweep, choices, tests, looks), strict=True)
        return [
            confirmed(sweep, f"confirm-{place}", test, support, confirm)
            for place, (test, support) in enumerate(supports, 1)
        ]

    @spelling_checked
    def simulate(
        self, name: str, scenario: Scenario, seed: int = 0, record_every: float | None = None
    ) -> xr.Dataset:
        """Return one run (see `evaclib.simulate`) stored under `name`."""
        inputs: dict[str, Any] = {
            "scenario": scenario,
            "seed": integer("seed", seed),
            "record_every": record_every and number("record_every", record_every, above=0),
        }
        run = self._results.single(name, "run", lambda: simulate(**inputs), inputs)
        if self._settings.recheck is not None:
            self._results.rechecked(name, recheck_run(run, **inputs))
        return run

    def stored(
        self, name: str, compute: Callable[[], xr.Dataset], inputs: Mapping[str, Any]
    ) -> xr.Dataset:
        """Return `compute()`, stored under `name` and reused while `inputs` stay the same.

        Put into `inputs` all that decides the result. Models and scenarios bring their revision.
        """
        result = self._results.single(name, "derived", compute, inputs)
        if self._settings.recheck is not None:
            anew = record_of(Single("derived", "{}").obtain(compute, None)[0])
            found = differences(record_of(result), anew, exact=False, whole=True)
            self._results.rechecked(name, Finding(problems=[*found]))
        return result

    def data(self, name: str) -> Path:
        """Return the path of a file under the project's `data` folder."""
        path = self._project.root / "data" / name
        if not path.exists():
            raise ValueError(f"the project's data folder has no {name!r}")
        return path

    def results_of(self, study: str) -> Path:
        """Return the folder from which a scorecard should take another study's verdicts."""
        newer = self._settings.scorecard
        if newer and (newer / study / verdicts.VERDICTS_FILE).is_file():
            return newer / study
        return self._project.results / study

    def _scorecard(self) -> None:
        """Display every study's verdicts, for `view.scorecard`."""
        folders = {path: self.results_of(path.stem) for path in self._project.notebooks()}
        self._display(scorecard.scorecard_of(folders))

    def say(self, markdown: str, *, published: bool = False) -> None:
        """Display prose, in Markdown, that holds computed numbers.

        Args:
            published: The prose describes the published run. It is flagged if this run differs.
        """
        if published and self.label:
            self._flag("The next passage describes the published run")
        self._display({"text/markdown": markdown, "text/plain": markdown})

    def agree(self, what: str, difference: float, tolerance: float) -> None:
        """Say whether a notebook's plain copy of a rule matches the library's, and go on.

        Args:
            what: What was compared, in the plural, such as "The headings of 80 people".
            difference: The greatest difference found; NaN if there was nothing to compare.
        """
        if difference <= tolerance:
            self.say(f"{what} agree with the library's to within {tolerance:g}.")
        elif difference > tolerance:
            self.say(
                f"**{what} now differ from the library's, by up to {number_text(float(difference))}"
                ".** The plain copy above shows the published rules, and the library runs "
                "yours. Every result in this notebook comes from the library."
            )
        else:
            self.say(f"{what} could not be compared with the library's in this run.")

    def table(self, frame: pd.DataFrame | pd.Series) -> None:
        """Display a whole table, with fractions to four significant digits."""
        frame = pd.DataFrame(frame)
        if frame.index.names != [None] or not pd.api.types.is_integer_dtype(frame.index):
            frame = frame.reset_index(names=[n or "" for n in frame.index.names])

        def text(value: Any) -> str:
            if isinstance(value, tuple):
                return " ".join(map(text, value)).strip()
            return number_text(value, 4) if pd.api.types.is_float(value) else str(value)

        rows = [[*map(text, row)] for row in frame.itertuples(index=False)]
        self._display(table([*map(text, frame.columns)], rows))

    def provenance(self, items: Iterable[tuple[str, Any, str, str]]) -> None:
        """Display where each rule and parameter comes from.

        Args:
            items: Rows of item, value, source and note. The source is "published", "authors"
                (their other material) or "ours".
        """
        items = list(items)
        if self._settings.redraw:
            self._settings.redraw.provenance.extend(items)
        rows = [
            [item, str(value), _SOURCES[choice(f"the source of {item!r}", source, _SOURCES)], note]
            for item, value, source, note in items
        ]
        self._display(table(["Item", "Value", "Source", "Note"], rows))

    def claims(self, claims: Iterable[Claim]) -> None:
        """Display the verdicts on claims, and save them for the scorecard."""
        saved = [verdicts.describe_claim(claim) for claim in claims]
        self._changes.note_verdicts(saved)
        self._claims.update({claim["statement"]: claim for claim in saved})
        self._conclude(scorecard.claims_table(saved, self._robustness))
        if self.label and self._changes.published:
            self._display(scorecard.comparison_table(saved, self._changes.published["claims"]))

    def robustness(self, variants: Mapping[str, Iterable[Claim]]) -> None:
        """Display and save the verdicts on the claims under other reconstructions."""
        saved = {name: [*map(verdicts.describe_claim, claims)] for name, claims in variants.items()}
        self._robustness.update(saved)
        self._conclude(scorecard.robustness_table(saved))

    def _conclude(self, shown: dict[str, str]) -> None:
        if self._settings.write or self._settings.recheck is not None:
            labels = [self.label, "verdicts only" if self._settings.verdicts else ""]
            record: dict[str, Any] = {"study": self.name, "label": "; ".join(filter(None, labels))}
            if self._changes.parameters:
                record["parameters"] = self._changes.parameters
            record |= {"claims": [*self._claims.values()], "robustness": self._robustness}
            text = json.dumps(record, indent=1, ensure_ascii=False)
            write_atomically(self._results.folder / verdicts.VERDICTS_FILE, f"{text}\n".encode())
        if self.label:
            note = f"Not the published study ({self.label}): these verdicts are not its findings."
            self._display(as_text(note, "strong"))
        self._display(shown)

    def _flag(self, words: str) -> None:
        note = f"This run differs from the published one ({self.label}). {words}, and may not fit."
        self._display(as_text(note, "strong"))

    def _display(self, bundle: dict[str, str]) -> None:
        if self._settings.silent:
            return
        if get_ipython() is None:
            # On Windows, output that goes to a file may have no code for "✓".
            encoding = sys.stdout.encoding or "utf-8"
            print(bundle["text/plain"].encode(encoding, "replace").decode(encoding))
        else:
            display(bundle, raw=True)
