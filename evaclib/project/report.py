"""All studies as one HTML page that needs no network, no scripts and no other file.

`evaclib report` and `evaclib reproduce` write it. After the contents and the scorecard, each study
shows its opening words and its main figure, and a click unfolds the rest of its notebook.
"""

import base64
import html
import itertools
import json
import mimetypes
import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import Any
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

from evaclib import __version__
from evaclib.core.atomic import write_atomically
from evaclib.core.folders import Project
from evaclib.project import reading
from evaclib.project.reading import PICTURES, Json
from evaclib.project.reproduce import Outcome
from evaclib.project.scorecard import scorecard_of

PAGE = Path(__file__).with_name("report.html")
SLIDERS = "The sliders are in the explorer, which <code>evaclib explore</code> opens."


@dataclass(frozen=True)
class Chapter:
    """An executed notebook, the folder with its verdicts, and whether both are as published."""

    notebook: Path
    results: Path
    published: bool


def write_report(*, source: Path | None = None, out: Path) -> Path:
    """Write the scorecard and each study's text, figures and animations; return the page's path.

    Nothing is executed: the page is made from notebooks that were run before.

    Args:
        source: An output folder of `evaclib run`, for just the studies run there, or the project
            folder, for the published studies. By default each study comes from the usual output
            folder if it was run there, and is otherwise as published.
    """
    if out.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"out is {str(out)!r}; it must be a file name ending in .html")
    project = Project.find()
    chapters = _chapters(project, source)
    included = {chapter.notebook.stem for chapter in chapters}
    contents, origins, sections = [], [], []
    for chapter in chapters:
        name = chapter.notebook.stem
        markdown = _markdown(project.root / "notebooks", name, included)
        title, origin, section = _section(chapter, markdown)
        link = f'<a href="#{html.escape(name)}">{name[:2]} {html.escape(title)}</a>'
        contents.append(f"<li>{link}</li>")
        origins.append(f"<tr><td>{link}</td><td>{origin}</td></tr>")
        sections.append(section)
    scorecard = scorecard_of({c.notebook: c.results for c in chapters})["text/html"]
    page = Template(PAGE.read_text(encoding="utf-8")).substitute(
        version=__version__,
        contents="\n".join(contents),
        scorecard=reading.with_links(scorecard, {name[:2]: f"#{name}" for name in included}),
        sections="\n".join(sections),
        origins="\n".join(origins),
    )
    write_atomically(out, page.encode())
    return out


def _chapters(project: Project, source: Path | None) -> list[Chapter]:
    def found(folder: Path) -> dict[str, Chapter]:
        published = (folder / "data" / "results").is_dir()
        results = folder / ("data/results" if published else "results")
        notebooks = (folder / "notebooks").glob("[0-9][0-9]-*.ipynb")
        return {path.stem: Chapter(path, results / path.stem, published) for path in notebooks}

    chapters = found(source) if source else found(project.root) | found(project.output)
    if not chapters:
        raise ValueError(
            f"{source or project.root} holds no executed notebooks; "
            "give an output folder of `evaclib run`"
        )
    # The overview is a tour of the library and has no findings of its own, so it comes last.
    return [chapters[name] for name in sorted(chapters, key=lambda n: (n[:2] == "00", n))]


def _section(chapter: Chapter, markdown: MarkdownIt) -> tuple[str, str, str]:
    """Return a study's title, where its results come from, and its part of the page."""
    try:
        document = json.loads(chapter.notebook.read_bytes())
        cells, label = document["cells"], document["metadata"].get("evaclib", {}).get("label")
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{chapter.notebook} is not a readable notebook: {error}") from None
    prose = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    heading = re.search(r"^# (.+)", prose, re.MULTILINE)
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    warnings = [f"Not the full-size study ({label})."] if label else []
    if any(output["output_type"] == "error" for cell in code for output in cell["outputs"]):
        warnings.append("This run failed part of the way through.")
    elif code and not any(cell["execution_count"] for cell in code):
        warnings.append("This notebook has not been run.")
    origin = "Published results." if chapter.published else "Run with <code>evaclib run</code>."
    if (outcome := Outcome.read(chapter.results)).findings:
        origin = f"Published full-size results: {outcome}."
    notice = html.escape(" ".join(warnings))
    parts = [f'<p class="warning">{notice}</p>'] if notice else []
    numbers = (f"{int(chapter.notebook.stem[:2])}.{count}" for count in itertools.count(1))
    opening, *others = [_cell(reading.for_reading(c), markdown, numbers) for c in cells] or [""]
    rest = "\n".join(filter(None, others))
    figures = re.findall(r"<figure data-name=.*?</figure>", rest, re.DOTALL)
    main = [figure for figure in figures if 'data-name="Figure answer"' in figure] or figures
    summary = "<summary>The whole study: method, code and all figures</summary>"
    parts += [opening, *main[:1], f'<details class="study">{summary}\n{rest}</details>']
    section = "\n".join(parts)
    return (
        heading[1] if heading else chapter.notebook.stem,
        f"{origin} <strong>{notice}</strong>",
        f'<section id="{html.escape(chapter.notebook.stem)}">\n{section}\n</section>',
    )


def _cell(cell: Json, markdown: MarkdownIt, numbers: Iterator[str]) -> str:
    source, tags = cell["source"], set(cell["metadata"].get("tags", ()))
    if "sliders" in tags:
        return f'<p class="note">{SLIDERS}</p>'
    if "scorecard" in tags:
        return '<p class="note">The <a href="#scorecard">scorecard</a> opens this report.</p>'
    if cell["cell_type"] == "markdown":
        return markdown.render(source)
    if cell["cell_type"] != "code" or not source.strip():
        return ""
    shown = bool(tags & {"parameters", "injected-parameters"})
    summary = " open><summary>Parameters" if shown else "><summary>Code"
    listing = f'<details class="code"{summary}</summary><pre>{html.escape(source)}</pre></details>'
    parts, outputs = [listing], list(cell["outputs"])
    while outputs:
        output = outputs.pop(0)
        if reading.picture_name(output):
            captioned = outputs and reading.markdown_of(outputs[0])
            caption = reading.markdown_of(outputs.pop(0)) if captioned else ""
            words = markdown.render(f"**Figure {next(numbers)}.** {caption}")
            parts.append(
                f'<figure data-name="{html.escape(reading.picture_name(output))}">'
                f"{_picture(output, caption)}<figcaption>{words}</figcaption></figure>"
            )
        else:
            parts.append(_output(output, markdown))
    return "\n".join(parts)


def _picture(output: Json, caption: str) -> str:
    kind = next(kind for kind in PICTURES if kind in output["data"])
    content = "".join(output["data"][kind])
    content = _encoded(content.encode()) if "svg" in kind else html.escape(content)
    width = output["metadata"].get(kind, {}).get("width")
    size = f' width="{int(width)}"' if width else ""
    alt = html.escape(reading.spoken(caption))
    return f'<img alt="{alt}"{size} src="data:{kind};base64,{content}">'


def _output(output: Json, markdown: MarkdownIt) -> str:
    if output["output_type"] == "error":
        return (
            f'<pre class="warning">{html.escape(output["ename"] + ": " + output["evalue"])}</pre>'
        )
    data = output.get("data", {"text/plain": output.get("text", "")})
    if "text/html" in data:
        return f'<div class="wide">{"".join(data["text/html"])}</div>'
    for kind in ("text/markdown", "text/latex"):
        if kind in data:
            return markdown.render("".join(data[kind]))
    words = html.escape("".join(data.get("text/plain", "")))
    return f'<pre class="printed">{words}</pre>' if words else ""


def _markdown(folder: Path, study: str, included: set[str]) -> MarkdownIt:
    """Return a renderer for a notebook in `folder`: equations as MathML, local pictures inside."""
    markdown = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    markdown.use(
        dollarmath_plugin,
        renderer=lambda latex, options: reading.mathml(latex, options["display_mode"]),
        double_inline=True,
        allow_labels=False,
    )

    def heading(renderer: Any, tokens: list[Any], index: int, options: Any, env: Any) -> str:
        anchor = tokens[index + 1].content.replace(" ", "-")  # as in Jupyter
        tokens[index].attrs["id"] = f"{study}/{anchor}"
        return renderer.renderToken(tokens, index, options, env)

    def link(renderer: Any, tokens: list[Any], index: int, options: Any, env: Any) -> str:
        address = urlsplit(tokens[index].attrs["href"])
        path = unquote(address.path)
        name = path.removesuffix(".ipynb") or study
        if not address.scheme:
            if name not in included:  # the file does not travel with the page, so say where it is
                env["file"] = posixpath.normpath(f"notebooks/{path}")
                return ""
            tokens[index].attrs["href"] = f"#{name}/{address.fragment}".removesuffix("/")
        return renderer.renderToken(tokens, index, options, env)

    def link_end(renderer: Any, tokens: list[Any], index: int, options: Any, env: Any) -> str:
        file = env.pop("file", None)
        if file is None:
            return "</a>"
        return "" if tokens[index - 1].content == file else f" (<code>{html.escape(file)}</code>)"

    def image(renderer: Any, tokens: list[Any], index: int, options: Any, env: Any) -> str:
        path = folder / unquote(tokens[index].attrs["src"])
        kind = mimetypes.guess_type(path)[0]
        if kind not in PICTURES or not path.is_file():
            return html.escape(tokens[index].content)
        tokens[index].attrs["src"] = f"data:{kind};base64,{_encoded(path.read_bytes())}"
        return renderer.image(tokens, index, options, env)

    markdown.add_render_rule("heading_open", heading)
    markdown.add_render_rule("link_open", link)
    markdown.add_render_rule("link_close", link_end)
    markdown.add_render_rule("image", image)
    markdown.add_render_rule("table_open", lambda *_: '<div class="wide"><table>')
    markdown.add_render_rule("table_close", lambda *_: "</table></div>")
    return markdown


def _encoded(content: bytes) -> str:
    return base64.b64encode(content).decode()
