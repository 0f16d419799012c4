"""A figure's numbers as a LaTeX table. Labels stay text, and pdfLaTeX needs only `longtable`."""

import itertools
import math
import re
import unicodedata
from typing import Any

import pandas as pd
import xarray as xr

from evaclib.core.text import interval_text, number_text
from evaclib.view.lettering import FORMULA, is_formula, label_of, translated
from evaclib.view.tables import Data, Part, as_dataset, bound_of, parts_of, table_of

_SIGNS = {sign: rf"\{sign}" for sign in "%_&$#{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, this and the star would belong to the line break
    "*": "{*}",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "≈": r"$\approx$",
    "√": r"$\surd$",
    "∞": r"$\infty$",
    "\N{MINUS SIGN}": "$-$",
    "\N{ZERO WIDTH SPACE}": "",
    "\n": " ",
}
_GREEK_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"  # the rest look Latin
_MOST_PLAIN_COLUMNS = 3  # more share the line's width, so that their text wraps
_MOST_COLUMNS = 6


def table(data: Data, caption: str) -> str:
    """Return the numbers as LaTeX. A new table begins where the panel or the columns change."""
    pieces = [r"% Needs \usepackage{longtable}."]
    top = rf"\caption{{{from_markdown(caption.strip())}}}\\"
    parts = [(part.panel, text) for part in parts_of(data) for text in _split(_in_words(part))]
    for (panel, header), group in itertools.groupby(parts, lambda each: (each[0], [*each[1]])):
        count = len(header)
        width = rf"\dimexpr\linewidth/{count}-2\tabcolsep\relax"
        columns = "l" * count if count <= _MOST_PLAIN_COLUMNS else rf"*{{{count}}}{{p{{{width}}}}}"
        pieces += [
            r"\begingroup\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\begin{{longtable}}{{{columns}}}",
        ]
        if top:
            pieces.append(top)
        else:  # it goes on from the table above, and takes no number of its own
            pieces.insert(-1, r"\addtocounter{table}{-1}")
        if panel:
            pieces.append(rf"\multicolumn{{{count}}}{{l}}{{{_label(panel)}}}\\")
        head = [r"\hline", _row([*map(_label, header)]), r"\hline"]
        pieces += [*head, r"\endfirsthead", *head, r"\endhead"]
        pieces += [_row([*map(escaped, row)]) for _, rows in group for row in rows.values]
        pieces += [r"\hline", r"\end{longtable}", r"\endgroup"]
        top = ""
    return "\n".join(pieces) + "\n"


def _split(text: pd.DataFrame) -> list[pd.DataFrame]:
    """Return a table that is too wide for a page as several, with numbered rows."""
    if len(text.columns) <= _MOST_COLUMNS:
        return [text]
    numbers = pd.Series([str(row + 1) for row in range(len(text))], text.index, name="Row")
    step = _MOST_COLUMNS - 1
    starts = range(0, len(text.columns), step)
    return [pd.concat([numbers, text.iloc[:, at : at + step]], axis=1) for at in starts]


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _in_words(part: Part) -> pd.DataFrame:
    """Return one part as text, with each interval and bound in its value's cell."""
    frame = table_of(part.table)
    labels = {name: _heading(str(name)) for name in frame}
    if isinstance(part.table, xr.DataArray | xr.Dataset):
        data = as_dataset(part.table)
        labels |= {name: label_of(data[name]) for name in frame if name in data.variables}
    text = frame.map(_cell).astype(object)
    if {"value", "low", "high"} <= set(frame):
        ends = frame[["value", "low", "high"]].astype(float).values
        text = text.drop(columns=["low", "high"]).assign(value=[_interval(*row) for row in ends])
    for name in [name for name in frame if bound_of(name) in frame]:
        cells = zip(text[name], frame[name], frame[bound_of(name)], strict=True)
        text[name] = [_bound(value, side) if side else plain for plain, value, side in cells]
        text = text.drop(columns=bound_of(name))
    text.columns = [labels[name] for name in text]
    if part.series:
        text.insert(0, "Series", part.series, allow_duplicates=True)
    return text


def _heading(column: str) -> str:
    return column.replace("_", " ") if column.isidentifier() else column


def _bound(value: float, side: str) -> str:
    words = "unknown (runs were cut off)" if side == "unknown" else f"{side} {number_text(value)}"
    return translated(words)


def _interval(value: float, low: float, high: float) -> str:
    if math.isnan(low) or math.isnan(high):
        return _cell(value)
    if math.isinf(low) or math.isinf(high):  # such as a quantile of few runs; no bound on the value
        return f"{_cell(value)} ({_cell(low)} to {_cell(high)})"
    return translated(interval_text(value, low, high))


def _cell(value: Any) -> str:
    if not pd.api.types.is_float(value):
        return "" if value is None else str(value)
    return "" if math.isnan(value) else number_text(value, 4).replace("inf", "∞")


def _label(text: str) -> str:
    """Return a label as LaTeX. A formula in it stays one, as it does in the figure."""
    text = translated(text)
    formulas = FORMULA.findall(text) if is_formula(text) else []
    between = FORMULA.split(text) if formulas else [text]
    plain = [escaped(words.replace(r"\$", "$")) for words in between]
    formulas = [re.sub(r"(?<!\\)([%#&])", r"\\\1", formula) for formula in formulas]
    return "".join(itertools.chain(*itertools.zip_longest(plain, formulas, fillvalue="")))


def from_markdown(text: str) -> str:
    """Return Markdown as LaTeX, without its links and its marks for code and emphasis."""
    text = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", text).replace("`", "")
    return _label(re.sub(r"(\*\*?)(\S[^*]*?)\1", r"\2", text))


def escaped(text: str) -> str:
    """Return LaTeX that prints exactly this text."""
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", "".join(map(_letter, text)))


def _letter(letter: str) -> str:
    if letter in _SIGNS or letter.isascii():
        return _SIGNS.get(letter, letter)
    kind, _, _ = unicodedata.decomposition(letter).partition(" ")
    if kind in ("<super>", "<sub>"):
        return rf"\text{kind[1:-1]}script{{{escaped(unicodedata.normalize('NFKC', letter))}}}"
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "SMALL" and name != "omicron":
            return rf"$\{name}$"
        if name.title() in _GREEK_CAPITALS.split():
            return rf"$\{name.title()}$"
    return letter
