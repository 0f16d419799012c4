"""A finished figure goes to the notebook and to files, with its caption and its numbers."""

import base64
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from PIL import Image

from evaclib.core.atomic import write_atomically
from evaclib.core.settings import Settings
from evaclib.core.text import as_text
from evaclib.view import latex, style
from evaclib.view.lettering import legible, translated
from evaclib.view.study import Study
from evaclib.view.tables import Data, csv_bytes, replicates_in, table_of

# Without dates, the same figure is the same bytes.
FORMATS: dict[str, dict[str, None]] = {
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
    "png": {},
}
PRINT_DPI = 300
DIFFERS = (
    "This run differs from the published one ({}). The text around this figure describes the "
    "published run, and may not fit."
)
HOLLOW = "A hollow marker means that some runs did not finish."
HATCHED = "Hatching means that some runs did not finish."


def show(study: Study, name: str, figure: Figure, *, caption: str, data: Data) -> None:
    """Display a figure, and save it as `name`.png with its caption (.txt) and numbers (.csv).

    Args:
        caption: What is drawn, in Markdown; it should make sense away from the notebook. It gains
            the number of runs behind an estimate, and a sentence on marks for unfinished runs.
        data: The plotted numbers: a pandas or xarray object, a mapping of columns, or a mapping
            of several such tables, which are stacked under a `series` column.
    """
    check_name(name)
    settings = Settings.current()
    caption = _completed(caption, figure, data)
    if redraw := settings.redraw:
        caption = caption if redraw.titles else f"{caption.strip()} {_take_titles(figure)}"
        redraw.written.extend(save(figure, redraw.folder / name, redraw.formats, caption, data))
        return
    pictures = _render(figure, ["png"], dpi=style.SCREEN_DPI, pil_kwargs={"compress_level": 0})
    picture = _in_256_colours(pictures["png"])
    _write(study.figures / name, {"png": picture}, caption, data)
    width = round(figure.get_figwidth() * style.MM_PER_INCH * style.PIXELS_PER_MM)
    display_picture(picture, f"Figure {name}", caption, width)
    if settings.label:
        _display(as_text(DIFFERS.format(settings.label), "em"))


def _completed(caption: str, figure: Figure, data: Data) -> str:
    """Return the caption with what it omits: the number of runs, and marks that are drawn."""
    added = []
    counts = replicates_in(data)
    if counts and not re.search(rf"\b{counts[-1]}\b\D{{0,20}}\bruns?\b", caption):
        span = " to ".join(dict.fromkeys([f"{counts[0]:,}", f"{counts[-1]:,}"]))
        added.append(f"Each simulated value is from {span} {'run' if span == '1' else 'runs'}.")
    drawn = (artist for ax in figure.axes for artist in ax.get_children())
    marks = [artist for artist in drawn if artist.get_label() == style.UNFINISHED]
    if any(isinstance(mark, Line2D) for mark in marks) and "hollow" not in caption.lower():
        added.append(HOLLOW)
    if any(isinstance(mark, Patch) for mark in marks) and "hatch" not in caption.lower():
        added.append(HATCHED)
    return " ".join([caption.rstrip(), *map(translated, added)])


def _take_titles(figure: Figure) -> str:
    """Leave each panel only its letter, such as "(a)", and return the titles for a caption."""
    titles = [" ".join(ax.get_title().split()) for ax in figure.axes]
    for ax, title in zip(figure.axes, titles, strict=True):
        ax.set_title(title[:3] if re.match(r"\([a-z]\)", title) else "")
    said = [title for title in titles if re.sub(r"^\([a-z]\)", "", title)]
    return f"Panels: {'; '.join(said)}." if said else ""


def save(
    figure: Figure,
    stem: Path,
    formats: Sequence[str],
    caption: str,
    data: Data,
) -> list[Path]:
    """Write the caption, the numbers and the figure in each format; return the files.

    The format "tex" is the numbers as a table.
    """
    contents = _render(figure, [kind for kind in formats if kind != "tex"], dpi=PRINT_DPI)
    if "tex" in formats:
        contents["tex"] = latex.table(data, caption).encode()
    return _write(stem, contents, caption, data)


def _render(figure: Figure, formats: Sequence[str], **options: Any) -> dict[str, bytes]:
    files = {kind: io.BytesIO() for kind in formats}
    with legible(figure), mpl.rc_context({"savefig.bbox": "standard"}):  # "tight" changes the width
        style.finish(figure)
        for kind, file in files.items():
            Figure.savefig(figure, file, format=kind, metadata=FORMATS[kind], **options)
    return {kind: file.getvalue() for kind, file in files.items()}


def _write(stem: Path, pictures: dict[str, bytes], caption: str, data: Data) -> list[Path]:
    contents = pictures | {"txt": f"{caption.strip()}\n".encode(), "csv": csv_bytes(table_of(data))}
    files = [stem.with_name(f"{stem.name}.{kind}") for kind in contents]
    for file, content in zip(files, contents.values(), strict=True):
        write_atomically(file, content)
    return files


def check_name(name: str) -> None:
    """Refuse a name that is not a plain file name."""
    if not re.fullmatch(r"\w[\w.-]{0,99}", name):
        raise ValueError(f"name is {name!r}; use up to 100 letters, digits, '-', '_' and '.'")


def png_bytes(picture: Image.Image, effort: int = 1) -> bytes:
    """Return a picture as PNG; `effort` runs from 1 (fast) to 9 (small)."""
    file = io.BytesIO()
    picture.save(file, "PNG", compress_level=effort)
    return file.getvalue()


def _in_256_colours(png: bytes) -> bytes:
    """Return the picture at a third of the size in bytes."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    # Pillow's own quantisers shift the hue of pale bands. Keep the commonest colours exactly,
    # then add whichever colour is served worst until the palette is full.
    # Making room for every possible colour takes longer than the counting.
    counted: Any = sorted(picture.getcolors(2**16) or picture.getcolors(2**24) or [], reverse=True)
    colors = np.array([color for _, color in counted])
    chosen: list[int] = []
    nearest, error = np.zeros(len(colors), np.uint8), np.full(len(colors), np.inf)
    for place in range(min(256, len(colors))):
        chosen.append(place if place < 128 else int(error.argmax()))
        distance = ((colors - colors[chosen[-1]]) ** 2).sum(axis=1)
        nearest[distance < error] = place
        error = np.minimum(error, distance)
    lookup = np.zeros((256, 256, 256), np.uint8)
    lookup[*colors.T] = nearest
    fewer = Image.fromarray(lookup[*np.moveaxis(np.asarray(picture), -1, 0)])
    fewer.putpalette(colors[chosen].astype(np.uint8).tobytes())
    return png_bytes(fewer, effort=7)


def display_picture(png: bytes, words: str, caption: str | None, width: int) -> None:
    """Put a picture, `width` pixels wide, and its caption in the notebook."""
    bundle = {"image/png": base64.b64encode(png).decode(), "text/plain": words}
    _display(bundle, metadata={"image/png": {"width": width}})
    if caption:
        _display({"text/markdown": caption, "text/plain": caption})


def _display(bundle: dict[str, str], **options: Any) -> None:
    from IPython import get_ipython
    from IPython.display import display

    if get_ipython() is not None:  # a script has nowhere to show it
        display(bundle, raw=True, **options)
