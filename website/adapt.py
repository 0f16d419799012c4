"""A Sphinx extension that fits pages written for GitHub and Jupyter to the site.

The files themselves stay as they are, so that they read well in all three places. `conf.py`
loads this module.
"""

import html
import inspect
import json
import pkgutil
import posixpath
import re
from pathlib import Path
from urllib.parse import unquote

from docutils import nodes
from myst_parser.mdit_to_docutils.base import default_slugify
from sphinx import addnodes

from evaclib.core.values import preset
from evaclib.project import reading
from evaclib.view.explorer.tabs import tab_names

ROOT = Path(__file__).resolve().parents[1]
STUDIES = sorted(ROOT.glob("notebooks/[0-9][0-9]-*.ipynb"))
LEXERS = {
    ".py": "python",
    ".toml": "toml",
    ".cff": "yaml",
    ".yml": "yaml",
    ".txt": "text",
    "": "text",
}
EXPLORER = """# The explorer

Choose a study, and move its sliders. You can also <a href="../explorer.html">fill the window with
the explorer</a>, or read [what it shows](../docs/explorer.md).

<iframe class="explorer" src="../explorer.html" title="The explorer"></iframe>
"""
DOWNLOAD = """```{{note}}
This page shows a notebook with its stored results. To change or run its code,
[set up evaclib](../docs/commands.md#set-up) and open the notebook in JupyterLab.
<a class="notebook" download href="{name}">Download the notebook</a>{others}.
If a file opens instead, right-click its link and save it.
```"""
FOR_A_REPORT = {"methods.txt": "a paragraph of methods", "references.bib": "the references"}


def contents():
    """Return the sidebar, in the order of `docs/index.md`. The studies follow the overview."""
    trees = ["```{toctree}\n:hidden:\n\nAll pages <docs/index>\n```"]
    for section in (ROOT / "docs/index.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        entries = []
        for title, target in re.findall(r"^\| \[(.+?)\]\((.+?)\)", section, re.MULTILINE):
            path = posixpath.normpath(f"docs/{target}")
            entries.append(f"{title} <{path}>")
            if ROOT / path == STUDIES[0]:
                entries += [f"{name_of(study)} <notebooks/{study.name}>" for study in STUDIES[1:]]
        options = [":hidden:", f":caption: {section.splitlines()[0]}", ""]
        trees.append("\n".join(["```{toctree}", *options, *entries, "```"]))
    return "\n\n".join(trees)


def name_of(study):
    return f"{study.stem[:2]} {study.stem[3:].replace('-', ' ').capitalize()}"


def markdown_cell(text):
    return {"cell_type": "markdown", "metadata": {}, "source": text}


def downloads(site, folder, words_by_file):
    """Return a link from a notebook's page to each of these files that the site has."""
    return [
        f'<a download href="../{html.escape(f"{folder}/{file}")}">{words}</a>'
        for file, words in words_by_file.items()
        if (site / folder / file).is_file()
    ]


def with_downloads(outputs, site, study):
    """Yield a cell's outputs, with links to each figure's files under its caption."""
    for before, output in zip([{}, *outputs], outputs, strict=False):
        yield output
        kind, _, name = reading.picture_name(before).partition(" ")
        files = {f"{name}.{ending}": ending.upper() for ending in ("pdf", "png", "csv")}
        if kind == "Figure" and (links := downloads(site, f"figures/{study}", files)):
            line = f"Download <code>{html.escape(name)}</code> as {' '.join(links)}"
            yield reading.displayed("text/html", f'<p class="downloads">{line}</p>')


def offer_notebook(path, site, opening):
    """Return a notebook's first cell, with the offer to download it under the title."""
    others = " and ".join(downloads(site, f"figures/{path.stem}", FOR_A_REPORT))
    note = DOWNLOAD.format(name=path.name, others=f", or {others}" if others else "")
    title, _, text = opening["source"].partition("\n")
    return opening | {"source": f"{title}\n\n{note}\n{text}"}


def link_scorecard(cell):
    addresses = {study.name[:2]: f"{study.stem}.html" for study in STUDIES}
    for data in (output.get("data", {}) for output in cell["outputs"]):
        if "text/html" in data:
            data["text/html"] = reading.with_links("".join(data["text/html"]), addresses)


def cells_for_the_site(path, cells, site):
    """Yield a notebook's cells, with the plumbing folded, and links to its sliders and files."""
    tabs = iter(tab_names(path) if path in STUDIES else [])
    opening, *others = map(reading.for_reading, cells)
    for cell in [offer_notebook(path, site, opening), *others]:
        tags = cell["metadata"].setdefault("tags", [])
        if "outputs" in cell:
            cell["outputs"] = [*with_downloads(cell["outputs"], site, path.stem)]
        if "scorecard" in tags:
            link_scorecard(cell)
        if cell["cell_type"] == "markdown":
            # Jupyter keeps a heading's capitals and punctuation in its anchor, and MyST does not.
            cell["source"] = re.sub(
                r"(\]\((?:[\w-]+\.ipynb)?#)([^)\s]+)",
                lambda link: link[1] + default_slugify(unquote(link[2])),
                "".join(cell["source"]),
            )
        elif {"plumbing", "setup"} & set(tags) or "jupyter" in cell["metadata"]:  # folded there too
            only_a_log = all(output["output_type"] == "stream" for output in cell["outputs"])
            tags.append("hide-cell" if only_a_log else "hide-input")
        if "sliders" in tags and (tab := next(tabs, None)):
            address = "../explorer.html#" + re.sub(r"[^a-z0-9]+", "-", tab.lower())
            link = f'<a class="sliders" href="{address}">Move these sliders in the explorer</a>'
            yield markdown_cell(link)
        yield cell


def adapt_source(app, page, source):
    if page == app.config.root_doc:
        source[0] += "\n\n" + contents()
    elif page.startswith("notebooks/"):
        notebook = json.loads(source[0])
        cells = cells_for_the_site(ROOT / f"{page}.ipynb", notebook["cells"], Path(app.outdir))
        notebook["cells"] = [markdown_cell(EXPLORER)] if page == "notebooks/explore" else [*cells]
        for number, cell in enumerate(notebook["cells"]):
            cell["id"] = str(number)
        source[0] = json.dumps(notebook | {"nbformat_minor": 5})


def link_to_listings(app, doctree):
    """Let a link to a source file open a page that shows it, where Sphinx would download it."""
    page = app.env.docname
    for link in list(doctree.findall(addnodes.download_reference)):
        name, path = app.env.relfn2path(link["reftarget"], page)
        if Path(path).is_file() and Path(path).suffix in LEXERS:
            app.listings.add(name)
            address = app.builder.get_relative_uri(page, f"source/{name}")
            link.replace_self(nodes.reference("", "", *link.children, refuri=address))


def listings(app):
    for name in sorted(app.listings):
        path = ROOT / name
        text = path.read_text(encoding="utf-8")
        code = app.builder.highlighter.highlight_block(text, LEXERS[path.suffix])
        title = html.escape(name)
        context = {"title": title, "body": f"<h1>{title}</h1>{code}", "meta": {"hide-toc": ""}}
        yield f"source/{name}", context, "page.html"


def describe_pictures(app, doctree, page):
    """Give each picture in a notebook's output the start of its caption as its spoken text."""
    for picture in doctree.findall(nodes.image):
        if "cell_output" in picture.parent.get("classes", ()):
            caption = picture.next_node(nodes.paragraph, descend=False, siblings=True)
            picture["alt"] = reading.spoken(caption.astext() if caption else "")


def link_to_explorer(app, doctree, page):
    """Let a picture of the explorer open the explorer."""
    for picture in list(doctree.findall(nodes.image)):
        if picture["uri"] == "docs/explorer.png" and picture.parent.tagname != "reference":
            address = app.builder.get_relative_uri(page, "explorer")
            picture.replace_self(nodes.reference("", "", picture.deepcopy(), refuri=address))


def true_signature(app, kind, name, thing, options, signature, returns):
    """Mend the signatures that Sphinx gets wrong.

    For a class it would show the arguments of our check for misspelt names. Of a preset it would
    drop the first argument, which it takes for `self`.
    """
    if kind == "class" and name.startswith(("evaclib.project.", "evaclib.analysis.")):
        return "", None  # the library makes these, so their arguments concern no user
    checked = kind == "class" and signature and "**keywords" in signature
    if checked or (kind == "method" and is_preset(name)):
        fields = inspect.signature(thing).parameters.values()
        plain = [field.replace(annotation=field.empty) for field in fields]
        return str(inspect.Signature(plain)), None
    return None


def is_preset(name):
    owner, _, member = name.rpartition(".")
    return isinstance(inspect.getattr_static(pkgutil.resolve_name(owner), member, None), preset)


def write_inline_math(writer, node):
    writer.body.append(reading.mathml(node.astext(), block=False))
    raise nodes.SkipNode


def write_block_math(writer, node):
    mathml = reading.mathml(node.astext(), block=True)
    writer.body.append(f'<div class="equation">{mathml}</div>')
    raise nodes.SkipNode


def setup(app):
    app.listings = set()
    app.add_html_math_renderer("mathml", (write_inline_math, None), (write_block_math, None))
    app.connect("autodoc-process-signature", true_signature)
    app.connect("source-read", adapt_source)
    app.connect("doctree-read", link_to_listings, priority=400)  # before downloads are collected
    app.connect("doctree-resolved", describe_pictures)
    app.connect("doctree-resolved", link_to_explorer)
    app.connect("html-collect-pages", listings)
