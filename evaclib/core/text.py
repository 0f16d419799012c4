"""Numbers and tables as a reader meets them."""

import html
import math
from collections.abc import Iterable, Sequence

Bundle = dict[str, str]  # the same content under the keys "text/html" and "text/plain"


def number_text(value: float | None, digits: int = 3) -> str:
    """Return a number to so many significant digits, a large one whole, and "n/a" for none."""
    if value is None or math.isnan(value):
        return "n/a"
    if abs(value) >= 10**digits - 0.5:
        return f"{value:,.0f}"
    return f"{round(value, 9) + 0.0:.{digits}g}"  # rounding noise would differ between machines


def interval_text(value: float, low: float, high: float, units: str = "") -> str:
    """Return "12.3 s (10.1 to 14.6)". An infinite end makes the value a bound: "at least 84 s"."""
    estimate = f"{number_text(value)} {units}".strip()
    if math.isnan(value):
        return "no data"
    if math.isinf(value) or (low, high) == (-math.inf, math.inf):
        return "unknown (runs were cut off)"
    if math.isinf(low) or math.isinf(high):
        return f"{'at least' if math.isinf(high) else 'at most'} {estimate}"
    if math.isnan(low) or math.isnan(high):
        return f"{estimate} (the runs give no interval)"
    return f"{estimate} ({number_text(low)} to {number_text(high)})"


def counted(count: int, thing: str, things: str = "") -> str:
    """Return "1 run" or "1,200 runs". Give `things` for an irregular plural."""
    return f"1 {thing}" if count == 1 else f"{count:,} {things or thing + 's'}"


def as_text(words: str, tag: str = "") -> Bundle:
    """Return words that stay text in a page, inside the HTML element `tag` if one is given."""
    # A dollar sign in an element of its own does not start a formula.
    page = html.escape(words).replace("\n", "<br>").replace("$", "<span>$</span>")
    return {"text/html": f"<{tag}>{page}</{tag}>" if tag else page, "text/plain": words}


def table(header: Sequence[str], rows: Iterable[Sequence[str | Bundle]]) -> Bundle:
    """Return a table. A string stays text, and may have several lines; a Bundle may hold HTML.

    A row of one cell, in a wider table, is a heading.
    """

    def line(cells: Sequence[Bundle], tag: str) -> str:
        tag, span = ("th", f' colspan="{len(header)}"') if len(cells) < len(header) else (tag, "")
        start = f'<{tag}{span} style="text-align:left;vertical-align:top">'
        return f"<tr>{''.join(start + cell['text/html'] + f'</{tag}>' for cell in cells)}</tr>\n"

    def plain(cell: Bundle) -> str:  # folded details would swamp a line of text
        return cell.get("summary", cell["text/plain"]).replace("\n", "; ")

    head, *others = [
        [as_text(cell) if isinstance(cell, str) else cell for cell in row]
        for row in [header, *rows]
    ]
    top, body = line(head, "th"), "".join(line(row, "td") for row in others)
    return {
        "text/html": f"<table>\n<thead>{top}</thead>\n<tbody>\n{body}</tbody>\n</table>",
        "text/plain": "\n".join(" | ".join(map(plain, row)) for row in [head, *others]),
    }
