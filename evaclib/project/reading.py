"""A notebook for someone who can only read it. The report and the site both show it so."""

import html
import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

from latex2mathml.converter import convert

Json = dict[str, Any]

PICTURES = ("image/png", "image/jpeg", "image/gif", "image/svg+xml")
# By the first word of a picture's plain text.
CAPTIONS = {
    "Animation": "An animation of simulated people, seen from above.",
    "Sliders": "A still picture of the sliders.",
}
EXERCISES = "*To try this, open the notebook in JupyterLab. Code does not run on this page.*"
_RUN_ALL = r"(?:\*+Run\*+,\s+(?:then|and)\s+\*+|\*+(?:Run\s+>\s+)?)Run\s+All(?:\s+Cells)?\*+"
_IN_SENTENCE = r"(?:[^.!?\n]|\n(?!\n))*"
_NEEDLESS = r"to\s+life|still\s+picture|running\s+notebook|Shift\s+and\s+Enter"  # whole sentences
# What only works in Jupyter, and what a page says in its place. The order matters.
_REWORDED = {
    r"\s+to\s+bring\s+the\s+sliders\s+to\s+life(?=\.\s+It\b)": "",
    rf"(?=\b[A-Z]){_IN_SENTENCE}(?:{_NEEDLESS}){_IN_SENTENCE}\. ?": "",
    r"(?<=same runs)\s+without\s+one\b": "",
    rf"click\s+the\s+folded\s+cell\s+below\.\s+Then\s+choose\s+{_RUN_ALL}": (
        "open the notebook in JupyterLab"
    ),
    rf"Choose\s+{_RUN_ALL}(?:,?\s+in\s+JupyterLab)?": "Run the notebook in JupyterLab",
    rf"choose\s+{_RUN_ALL}(?:,?\s+in\s+JupyterLab)?": "run the notebook in JupyterLab",
    r"Move\s+the\s+sliders": "In the explorer, move the sliders",
    r"Click\s+a\s+folded\s+cell\s+to\s+see\s+its\s+code\.": "",
    r"(?m)^#+ (?:Things to try|Try a room|Your turn).*": rf"\g<0>\n\n{EXERCISES}\n",
}
_BOOKKEEPING = re.compile(r"^.+: (?:reused|computed|[\d,]+ runs? reused, [\d,]+ computed)\n", re.M)


def for_reading(cell: Json) -> Json:
    """Return a cell without Jupyter's instructions and the counts of reused runs.

    Its animations and sliders get a caption, if they have none.
    """
    source = "".join(cell["source"])
    if cell["cell_type"] == "markdown":
        for pattern, words in _REWORDED.items():
            source = re.sub(pattern, words, source)
    outputs = {"outputs": [*_outputs(cell["outputs"])]} if "outputs" in cell else {}
    return cell | {"source": source} | outputs


def _outputs(outputs: list[Json]) -> Iterator[Json]:
    for output, following in zip(outputs, [*outputs[1:], {}], strict=False):
        if output["output_type"] == "stream":
            if text := _BOOKKEEPING.sub("", "".join(output["text"])):
                yield output | {"text": text}
            continue
        yield output
        caption = CAPTIONS.get(picture_name(output).partition(" ")[0])
        if caption and not markdown_of(following):
            yield displayed("text/markdown", caption)


def displayed(kind: str, content: str) -> Json:
    """Return a cell's output of one type, such as "text/html"."""
    return {"output_type": "display_data", "metadata": {}, "data": {kind: content}}


def markdown_of(output: Json) -> str:
    """Return an output's Markdown. After a picture, that is its caption."""
    return "".join(output.get("data", {}).get("text/markdown", ""))


def picture_name(output: Json) -> str:
    """Return the plain text of a picture, such as "Figure answer", and "" for other outputs."""
    data = output.get("data", {})
    return "".join(data.get("text/plain", "Picture")) if data.keys() & PICTURES else ""


def spoken(caption: str) -> str:
    """Return a picture's text for a screen reader: the first sentence of its caption."""
    words = " ".join(re.sub(r"[*`$\\]", "", caption).split())
    return re.split(r"(?<=[.?]) (?=[A-Z(])", words)[0] or "The picture that the code draws"


def with_links(scorecard: str, addresses: Mapping[str, str]) -> str:
    """Return the scorecard's HTML with each study's heading as a link, given those by number."""

    def link(heading: re.Match[str]) -> str:
        if heading[3] not in addresses:
            return heading[0]
        return f'{heading[1]}<a href="{html.escape(addresses[heading[3]])}">{heading[2]}</a></th>'

    return re.sub(r"(<th colspan[^>]*>)((\d\d)\b.*?)</th>", link, scorecard)


def mathml(latex: str, block: bool) -> str:
    """Return an equation as MathML, or as its source if that fails."""
    # The converter knows these environments only by their other names.
    latex = re.sub(r"\\(begin|end)\{(aligned|gathered)\}", r"\\\1{align*}", latex)
    latex = re.sub(r"\\tag\{([^{}]*)\}", r"\\qquad\\text{(\1)}", latex)
    try:
        page = convert(latex, display="block" if block else "inline")
    except Exception:  # it raises many unrelated types; the source is still readable
        return f'<code class="latex">{html.escape(latex)}</code>'
    page = re.sub(r'<(m[in]) mathvariant="([\w-]+)">([^<]*)', _in_its_own_letters, page)
    page = re.sub(r"<mi>([a-z]{2,})</mi>", r'<mi class="function">\1</mi>', page)
    # It also leaves "<" in text unescaped.
    return re.sub(r"(?<=<mtext>).*?(?=</mtext>)", lambda m: m[0].replace("<", "&lt;"), page)


def _in_its_own_letters(element: re.Match[str]) -> str:
    """Use Unicode's bold letters and the like, because Chromium ignores `mathvariant`."""
    tag, variant, letters = element.groups()
    style = f"MATHEMATICAL {variant.replace('bold-italic', 'bold italic').upper()}"
    names = (unicodedata.name(letter, "") for letter in html.unescape(letters))
    plain = (re.sub("LATIN |GREEK |LETTER ", "", name) for name in names)
    try:
        return f"<{tag}>" + "".join(unicodedata.lookup(f"{style} {name}") for name in plain)
    except KeyError:  # such as "normal", which every browser knows
        return element[0]
