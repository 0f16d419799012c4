"""Redraw the studies' figures from stored results, by running the notebooks' own figure code."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from evaclib.core.atomic import write_atomically
from evaclib.core.cells import run_cells, title_of
from evaclib.core.folders import Project
from evaclib.core.settings import Redraw
from evaclib.project.reproduce import pool_of_processes

SKIPPED_TAGS = ("sliders", "watch", "scorecard", "check")  # a check would compile a model
NARROWEST, WIDEST = 50, 1000  # mm


def redraw(
    notebooks: Sequence[Path],
    *,
    formats: Sequence[str] | None = None,
    width: float | None = None,
    titles: bool = True,
    style: str | None = None,
    source: Path | None = None,
    out: Path,
) -> list[Path]:
    """Write each figure with its caption and CSV to `out`/<study>/ and return the files.

    Each study also gets methods.txt and references.bib.
    Nothing is simulated, and the same results always give the same bytes.

    Args:
        formats: Any of "pdf", "svg", "png" and "tex", a table; the first three by default.
        width: Millimetres, for every figure; by default each has its own.
        titles: If False, panels keep only their letters, and the caption gets their titles.
        style: A matplotlib style, as a file or by name.
        source: An output folder of `evaclib run`; by default the published results.
    """
    from evaclib.view import export

    formats = list(dict.fromkeys(export.FORMATS if formats is None else formats))
    if not formats or not set(formats) <= set(known := [*export.FORMATS, "tex"]):
        raise ValueError(f"formats is {formats}; it must be one or more of {known}")
    if width is not None and not NARROWEST <= width <= WIDEST:
        raise ValueError(f"width is {width:g}; it must be from {NARROWEST} to {WIDEST} mm")
    out = Project.find().writing_to(out).output
    settings = Redraw(out, formats, width, titles, read_style(style) if style else {})
    draw = partial(_redraw_one, settings=settings, source=source)
    if len(notebooks) == 1:
        return draw(notebooks[0])
    with pool_of_processes() as pool:
        return [path for paths in pool.map(draw, notebooks) for path in paths]


def read_style(style: str) -> dict[str, Any]:
    """Return the settings of a matplotlib style, given its file or the name of a built-in one."""
    import matplotlib as mpl
    import matplotlib.style
    from matplotlib import font_manager

    settings: dict[Any, Any]
    if Path(style).is_file():
        try:
            settings = dict(mpl.rc_params_from_file(style, True, use_default_template=False))
        except ValueError as error:
            raise ValueError(f"{style} is not a matplotlib style: {error}") from None
    elif style in mpl.style.library:
        settings = dict(mpl.style.library[style])
    else:
        raise ValueError(f"style is {style!r}, which is neither a file nor a style of matplotlib's")
    if not settings:
        raise ValueError(f"{style} sets nothing; a style has lines such as `font.family: serif`")
    if settings.get("text.usetex"):
        raise ValueError(f"{style} sets text.usetex, but the figures' labels are not LaTeX")
    with mpl.rc_context(settings):
        try:
            font_manager.findfont(font_manager.FontProperties(), fallback_to_default=False)
        except ValueError:
            family = mpl.rcParams["font.family"][0]
            names = ", ".join(mpl.rcParams.get(f"font.{family}", [family]))  # type: ignore[call-overload]
            raise ValueError(f"{style} asks for a font that is not installed: {names}") from None
    return settings


def _redraw_one(notebook: Path, *, settings: Redraw, source: Path | None) -> list[Path]:
    import matplotlib as mpl

    from evaclib.project.methods import methods
    from evaclib.project.references import bibliography

    folder = settings.folder / notebook.stem
    target = replace(settings, folder=folder, runs=[], provenance=[], written=[])
    with mpl.rc_context(dict(settings.style)), _without_compiling():  # type: ignore[arg-type]
        names = run_cells(notebook, skip=SKIPPED_TAGS, source=source, redraw=target)
    label = getattr(names.get("study"), "label", "")
    texts = {
        "methods.txt": methods(title_of(notebook), target.runs, target.provenance, label),
        "references.bib": bibliography(notebook),
    }
    for name, text in texts.items():
        write_atomically(folder / name, text.encode())
    return target.written + [folder / name for name in texts]


@contextlib.contextmanager
def _without_compiling() -> Iterator[None]:
    """Run as plain Python the small kernels that check a scenario or find a path's key nodes.

    A redraw calls them so seldom that compiling them would take longer.
    """
    from evaclib.models.lattice import cells
    from evaclib.models.lattice import placement as on_cells
    from evaclib.models.space import placement, routing
    from evaclib.models.trace import model as trace

    small = [
        (placement, "_wall_distances"),
        (routing, "_march"),
        (cells, "_scan"),
        (on_cells, "_claim_in_turn"),
        (trace, "nodes_of_path"),
    ]
    with contextlib.ExitStack() as stack:
        for module, name in small:
            kernel = getattr(module, name)
            stack.callback(setattr, module, name, kernel)
            setattr(module, name, getattr(kernel, "py_func", kernel))
        yield
