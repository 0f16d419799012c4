"""All studies at once: a tab of sliders for each."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import ipywidgets as widgets

from evaclib.core.cells import SLIDER_TAGS, SLIDERS_FILE, read_cells, run_cells
from evaclib.core.folders import Project
from evaclib.sweeps.sweep import NotStoredError
from evaclib.view.explorer.controls import Explorer
from evaclib.view.explorer.jobs import StatusLine
from evaclib.view.explorer.saving import drawing

AS_PUBLISHED = "as published, because your changed notebook needs other runs"


def explore_studies(
    source: str | os.PathLike[str] | None = None, *, studies: Sequence[str] = ()
) -> "Tabs":
    """Return every study's `explorer`, a tab each, built from its notebook when first opened.

    Args:
        source: An output folder of `evaclib run`, whose studies get tabs; by default the
            published results.
        studies: Numbers or names, such as `["1", "trace"]`, to show only those.
    """
    folder = None if source is None else Path(source)
    return Tabs(studies_with_sliders(folder, studies), folder)


def studies_with_sliders(source: Path | None, studies: Sequence[str] = ()) -> list[Path]:
    """Return the notebooks that have sliders and, with a `source`, results in that folder."""
    chosen = Project.find().select([studies] if isinstance(studies, str) else [*map(str, studies)])
    if studies and (bare := [notebook.stem for notebook in chosen if not tab_names(notebook)]):
        raise ValueError(f"{bare[0]} has no sliders: none of its cells is tagged 'sliders'")
    notebooks = [notebook for notebook in chosen if tab_names(notebook)]
    if not notebooks:
        raise ValueError("no notebook of this project has a cell tagged 'sliders'")
    if source is None:
        return notebooks
    results = source / "results" if (source / "results").is_dir() else source
    notebooks = [notebook for notebook in notebooks if (results / notebook.stem).is_dir()]
    if not notebooks:
        raise ValueError(
            f"{source} holds no results of a study with sliders; "
            "give an output folder of `evaclib run`"
        )
    return notebooks


def tab_names(notebook: Path) -> list[str]:
    """Return a name for each cell of sliders: "Two exits", or "Two exits: gap" among several."""
    study = notebook.stem[3:].replace("-", " ").capitalize()
    cells = [cell.source for cell in read_cells(notebook) if "sliders" in cell.tags]
    if len(cells) == 1:
        return [study]
    found = [re.search(r"""\bx=["'](\w+)""", cell) for cell in cells]
    words = [match[1].replace("_", " ") for match in found if match]
    distinct = len(set(words)) == len(cells)
    return [f"{study}: {word}" for word in (words if distinct else range(1, len(cells) + 1))]


def explorers_of(notebook: Path, source: Path | None) -> dict[str, list[Explorer]]:
    """Run a notebook's cells on stored results, and return its explorers by `tab_names`."""
    try:
        made = _made_by(notebook, source)
    except NotStoredError:
        published = Project.find().results / notebook.stem / SLIDERS_FILE
        if source is not None or not published.is_file():
            raise
        made = _made_by(published, None)
        for explorer in made:
            explorer.topic = replace(explorer.topic, label=AS_PUBLISHED)
    if not made:
        raise ValueError(f"the sliders cell of {notebook.name} does not call view.explorer")
    *names, last = tab_names(notebook)
    tabs = {name: made[at : at + 1] for at, name in enumerate(names)}
    return tabs | {last: made[len(names) :]}


def _made_by(cells: Path, source: Path | None) -> list[Explorer]:
    made: list[Explorer] = []
    with drawing:
        run_cells(cells, only=SLIDER_TAGS, source=source, explorers=made)
    return made


class Tabs:
    """The widgets of `explore_studies`. Display it to use it."""

    def __init__(self, notebooks: list[Path], source: Path | None) -> None:
        self._source = source
        self._notebooks = {name: notebook for notebook in notebooks for name in tab_names(notebook)}
        self.explorers: dict[str, list[Explorer]] = {}
        pages = [widgets.VBox() for _ in self._notebooks]
        self.widget = widgets.Tab(pages, titles=list(self._notebooks)).add_class("evaclib-tabs")
        self.widget.observe(self._opened, "selected_index")
        self._opened()

    def _repr_mimebundle_(self, **_: object) -> dict[str, object]:
        words = "A tab of sliders for each study; run this cell to see them"
        return self.widget._repr_mimebundle_() | {"text/plain": words}

    def _opened(self, _: object = None) -> None:
        if (index := self.widget.selected_index) is None:
            return
        name, page = self.widget.titles[index], self.widget.children[index]
        status = StatusLine("loading")
        with status.reporting():
            if name not in self.explorers:
                status.say("Loading the stored results…")
                page.children = [status.widget]
                self.explorers |= explorers_of(self._notebooks[name], self._source)
            page.children = [explorer.widget for explorer in self.explorers[name]]
        if status.error:
            page.children = [status.widget]
