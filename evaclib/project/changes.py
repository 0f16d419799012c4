"""How a run of a study differs from the published one, and how long it may then take."""

import ast
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from evaclib.core.folders import Project
from evaclib.core.settings import Settings
from evaclib.core.text import counted
from evaclib.project import verdicts
from evaclib.project.parameters import read_parameters

COSTS_FILE = "costs.json"  # in `data`: the CPU seconds of each published result
_WORTH_SAYING = 30  # seconds


def _duration(seconds: float) -> str:
    return "under a minute" if seconds < 45 else f"about {counted(round(seconds / 60), 'minute')}"


class Changes:
    """What a reader has changed: parameters, rules, equations, or the notebook's own code.

    Attributes:
        parameters: The value of each parameter as text, to be saved with the verdicts.
        rules: Whether the paper's rules are changed.
        edits: What was found to differ while the notebook ran, in words.
    """

    def __init__(
        self, name: str, project: Project, settings: Settings, given: Mapping[str, Any] | None
    ) -> None:
        self._name, self._project = name, project
        self.published = verdicts.read_verdicts(project.results / name)
        self.verdicts_only = settings.verdicts
        self.watched = given is not None and not settings.publishing
        self.parameters: dict[str, str] = {}
        self.rules = False
        self.edits: dict[str, None] = {}
        self._reached: set[str] = set()
        self._announced = False
        notebook = project.root / "notebooks" / f"{name}.ipynb"
        if given is not None and notebook.is_file():
            names = read_parameters(notebook).defaults
            self.parameters = {name: repr(given[name]) for name in names if name in given}
        if given is not None and self.watched and self.published and not settings.quick:
            before = self.published["parameters"]
            found = {
                n: given[n]
                for n in self.parameters
                if n in before and _differs(given[n], before[n])
            }
            settings = replace(settings, changed={**found, **settings.changed})
        self._settings = settings

    @property
    def label(self) -> str:
        """How the run differs, as far as is known yet; empty if it does not."""
        return "; ".join(filter(None, [self._settings.label, *self.edits]))

    @property
    def skips_reconstructions(self) -> bool:
        """Whether the reader is asking about one set of rules, and so need not wait for others."""
        edited = any("equations" in edit for edit in self.edits)
        return not self._settings.publishing and (self.verdicts_only or self.rules or edited)

    def note_other_runs(self) -> None:
        """Note that runs are asked for which were not published, if nothing explains that yet."""
        if self.watched and not self.label:
            self.edits["the notebook's code asks for other runs"] = None

    def note_verdicts(self, claims: Sequence[verdicts.Saved]) -> None:
        """Note a verdict that is not the published one, if nothing explains that yet."""
        before = {c["statement"]: c["verdict"] for c in (self.published or {}).get("claims", ())}
        differs = any(before.get(c["statement"], c["verdict"]) != c["verdict"] for c in claims)
        if differs and self.watched and not self.label:
            self.edits["the notebook's code gives other verdicts"] = None

    def reach(self, result: str) -> None:
        self._reached.add(result)

    def waiting_time(self, result: str, share: float = 1) -> str:
        """Return, before the first long computation, how long all that is left may take.

        Args:
            result: The name of the result that is about to be computed.
            share: How much of it is to be computed, beside the published one.
        """
        file = self._project.root / "data" / COSTS_FILE
        if self._announced or self._settings.quick or not file.is_file():
            return ""
        costs = json.loads(file.read_bytes()).get(self._name, {})
        if result not in costs:
            return ""
        later = {name: seconds for name, seconds in costs.items() if name not in self._reached}
        if "trial" in later and self.skips_reconstructions:
            later["trial"] /= 1 + ast.literal_eval(self.parameters.get("reconstructions", "0"))
        cores = self._settings.workers or os.cpu_count() or 1
        this = share * costs[result] / cores
        whole = this + (0 if self.verdicts_only else sum(later.values()) / cores)
        self._announced = whole > _WORTH_SAYING
        words = f"New runs are needed, on {counted(cores, 'core')}. These take {_duration(this)}."
        if whole > this:
            words += f" If the later experiments change too, all take {_duration(whole)}."
        words += (
            " That is for the published sizes on our computer: more people or runs take longer."
            " You can interrupt, and finished runs are kept."
        )
        return words if self._announced else ""


def _differs(value: Any, published: str) -> bool:
    return repr(value) != published and (
        hasattr(value, "shape") or value != ast.literal_eval(published)
    )
