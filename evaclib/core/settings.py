"""How one execution of a notebook is to behave."""

import contextlib
import dataclasses
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from evaclib.core.folders import Project

SETTINGS_VARIABLE = "EVACLIB_SETTINGS"


@dataclass(frozen=True)
class Redraw:
    """What `evaclib figures` asks of `view.show`, and the files that it has written.

    Attributes:
        width: Millimetres, for every figure; None for each one's own.
        titles: Whether panels keep their titles. If not, the titles go into the caption.
        style: Matplotlib settings, which stand before those of the report style.
        runs: Each sweep or single run that the notebook used, after its name.
        provenance: The rows that it gave to `Study.provenance`.
    """

    folder: Path
    formats: Sequence[str]
    width: float | None = None
    titles: bool = True
    style: Mapping[str, Any] = field(default_factory=dict)
    runs: list[tuple[str, Any]] = field(default_factory=list)
    provenance: list[tuple[str, Any, str, str]] = field(default_factory=list)
    written: list[Path] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What a notebook's caller tells its `Study` and figures. The defaults suit JupyterLab.

    Attributes:
        root: The project folder.
        output: The output folder.
        source: The one results folder to read. With it, nothing is simulated.
        scorecard: A results folder whose verdicts stand before the published ones.
        write: Whether results and verdicts are saved.
        fresh: Whether to compute even what is stored.
        recheck: Seconds for which to recompute stored runs of each sweep, and compare.
        notebook: The name of the notebook that is being executed, if a command executes it.
        publishing: Whether this run is to become the published one.
        verdicts: Whether only the cells that give the verdicts are executed.
        quick: Whether the notebook's QUICK parameters were injected.
        changed: Parameters that the user set.
        workers: Threads for each sweep.
        scheduler: Address of a dask scheduler to use instead of threads.
        terminal: Whether progress goes to the terminal that started the kernel.
        silent: Whether to display nothing.
        redraw: Where figures go instead of into the notebook.
        explorers: A list that collects what each call of `view.explorer` makes.
    """

    root: Path
    output: Path
    source: Path | None = None
    scorecard: Path | None = None
    write: bool = True
    fresh: bool = False
    recheck: float | None = None
    notebook: str | None = None
    publishing: bool = False
    verdicts: bool = False
    quick: bool = False
    changed: Mapping[str, Any] = field(default_factory=dict)
    workers: int | None = None
    scheduler: str | None = None
    terminal: bool = False
    silent: bool = False
    redraw: Redraw | None = None
    explorers: list[Any] | None = None

    @property
    def label(self) -> str:
        """How this execution differs from the full-size study; empty if it does not."""
        parts = ["quick size"] if self.quick else []
        if self.changed:
            changes = ", ".join(f"{name} = {value!r}" for name, value in self.changed.items())
            parts.append(f"changed parameters: {changes}")
        return "; ".join(parts)

    def to_json(self) -> str:
        return json.dumps(dataclasses.asdict(self), default=os.fspath)

    @classmethod
    def current(cls) -> "Settings":
        """Return the settings of a caller in this process, of `evaclib run`, or the defaults."""
        if (settings := _applied.get()) is not None:
            return settings
        if text := os.environ.get(SETTINGS_VARIABLE):
            values = json.loads(text)
            for name in ("root", "output", "source", "scorecard"):
                values[name] = values[name] and Path(values[name])
            return cls(**values)
        project = Project.find()
        return cls(root=project.root, output=project.output)

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        """Make these the current settings, within a `with` block."""
        token = _applied.set(self)
        try:
            yield
        finally:
            _applied.reset(token)


_applied: ContextVar[Settings | None] = ContextVar("settings", default=None)
