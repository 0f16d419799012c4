"""Words in pictures: labels from data, and users' text shown as they wrote it."""

import contextlib
import functools
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

from evaclib.core.warn import warn

FONT = "DejaVu Sans"  # ships with matplotlib, so every machine draws the same
# Tried first, in this order, for letters that a font lacks: ours, then Windows, macOS, Linux.
FALLBACKS = (
    FONT,
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic"),
    *("PingFang SC", "Hiragino Sans GB", "Arial Unicode MS"),
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "WenQuanYi Zen Hei"),
)
words: dict[str, str] = {}  # public as `view.words`: what to write in place of each phrase
_DOLLAR = re.compile(r"(?<!\\)\$")
# Pandoc's rule: no space just inside the dollars, and no digit after. "$5 to $8" is no formula.
FORMULA = re.compile(r"(?<!\\)\$(?!\s)[^$]+(?<![\s\\])\$(?!\d)")


def label_of(values: xr.DataArray, name: str | None = None) -> str:
    """Return an axis label, "Evacuation time (s)", from `long_name` and `units` or the name."""
    text = str(values.attrs.get("long_name") or str(name or values.name or "").replace("_", " "))
    units = str(values.attrs.get("units", ""))
    return capitalised(text if units in ("", "1") else f"{text} ({units})")


def quantity_of(values: xr.DataArray) -> str:
    """Return the label of an estimate's `value`; empty if nothing says what it is."""
    return label_of(values) if values.attrs.keys() & {"long_name", "units"} else ""


def capitalised(text: str) -> str:
    """Return words with a capital first, unless they start with a symbol such as x or $k_t$."""
    return text[0].upper() + text[1:] if text[1:2].isalpha() else text


def text_of(value: Any) -> str:
    """Return a swept value as a reader would write it."""
    value = np.asarray(value).item()
    return f"{value:g}" if isinstance(value, float) else str(value)


def literal(value: Any) -> str:
    """Return a swept value as text that matplotlib does not take for a formula."""
    return text_of(value).replace("$", r"\$")


def setting_of(side: xr.DataArray, value: Any) -> str:
    """Return one value of a swept dimension in words: "door width 2 m", or a name as it is."""
    if side.dtype.kind not in "iufb":
        return literal(value)
    text = str(side.attrs.get("long_name") or str(side.name).replace("_", " "))
    units = str(side.attrs.get("units", ""))
    units = "" if units == "1" else f"per {units[2:]}" if units.startswith("1/") else units
    text += " =" if text.endswith("$") else ""
    return f"{text} {literal(value)} {units}".strip()


def translated(text: str) -> str:
    """Return text with each phrase that `words` lists replaced, the longest first."""
    if not words:
        return text
    # A translation stands for itself, so a text can be translated twice.
    phrases = {phrase: phrase for phrase in words.values() if phrase} | words
    choices = [r"\s+".join(map(re.escape, p.split())) for p in sorted(phrases, key=len)[::-1]]
    pattern = rf"(?<![^\W\d])(?:{'|'.join(choices)})(?![^\W\d])"  # not inside a word
    return re.sub(pattern, lambda found: phrases.get(" ".join(found[0].split()), found[0]), text)


def legend_label(label: str | None) -> str | None:
    """Return a label that no legend skips, as matplotlib does one that starts with "_"."""
    return f"\N{ZERO WIDTH SPACE}{label}" if label and label.startswith("_") else label


def fallback_fonts(text: str, own: str) -> tuple[list[font_manager.FontEntry], str]:
    """Return fonts for the letters that the font file `own` lacks, and the letters none has."""
    needed = {letter for letter in text if letter.isprintable()} - _letters_in(own)
    chosen = []
    for font in sorted(font_manager.fontManager.ttflist, key=_preference) if needed else []:
        if "lastresort" in font.name.lower().replace(" ", ""):  # it has only boxes
            continue
        if found := needed & _letters_in(font.fname):
            chosen.append(font)
            needed -= found
        if not needed:
            break
    return chosen, "".join(sorted(needed))


def font_of(properties: font_manager.FontProperties) -> font_manager.FontEntry:
    """Return the installed font in which matplotlib sets text with these properties."""
    file = font_manager.findfont(properties)
    return font_manager.FontEntry(fname=file, name=font_manager.get_font(file).family_name)


def _warn_of_missing(letters: str) -> None:
    """Say that these letters will be drawn as boxes, and how to mend it."""
    from matplotlib import get_cachedir

    warn(
        f"no font that matplotlib knows has {letters[:20]!r}, so pictures show boxes instead. "
        "Install one that has (for Chinese, Japanese and Korean: Noto Sans CJK), delete "
        f"fontlist-*.json in {get_cachedir()} and restart Python"
    )


@contextlib.contextmanager
def legible(figure: Figure) -> Iterator[None]:
    """Within this block the figure draws stray dollars as dollars, and any script in some font.

    The phrases in `words` are replaced. Letters that no font has give one warning for the figure,
    not one for each letter and file.
    """
    missing: set[str] = set()
    for text in figure.findobj(Text):
        said = translated(text.get_text())
        if "$" in said and not is_formula(said):
            said = _DOLLAR.sub(r"\\$", said)
        text.set_text(said)
        if not said.isascii():
            own = font_of(text.get_fontproperties())
            fonts, unknown = fallback_fonts(said, own.fname)
            missing.update(unknown)
            if names := [font.name for font in fonts]:
                # Text with a formula in it is set in the first font alone.
                first = _DOLLAR.search(said)
                text.set_fontfamily([*names, own.name] if first else [own.name, *names])
    if not missing:
        yield
        return
    _warn_of_missing("".join(sorted(missing)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def is_formula(text: str) -> bool:
    """Return whether every dollar sign in a text begins or ends a formula."""
    if _DOLLAR.search(FORMULA.sub("", text)):
        return False
    try:
        for formula in FORMULA.findall(text):
            MathTextParser("path").parse(formula)
    except ValueError:
        return False
    return True


def _preference(font: font_manager.FontEntry) -> tuple[int, bool, bool, str]:
    rank = FALLBACKS.index(font.name) if font.name in FALLBACKS else len(FALLBACKS)
    return rank, font.style != "normal", font.weight not in (400, "normal"), font.fname


@functools.lru_cache(maxsize=16)
def _letters_in(file: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, FT2Font(file).get_charmap()))
    except (OSError, RuntimeError):  # removed or damaged since matplotlib listed it
        return frozenset()
