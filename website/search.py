"""A Sphinx extension that lists the site's passages, which `static/search.js` searches.

Sphinx's own search ranks whole pages, and can quote none of them when it is opened from disk.
"""

import html
import json
import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes

PASSAGES = (nodes.section, addnodes.desc)
UNSEARCHED = (nodes.title, nodes.math, nodes.math_block, addnodes.desc_signature, *PASSAGES)


def words_in(node):
    """Return a passage's own text, without its heading, its cells' code and its sub-passages."""
    if isinstance(node, nodes.Text):
        return node.astext()
    if isinstance(node, nodes.raw):
        tags = r"<style.*?</style>|<p class=.downloads.*?</p>|<[^>]*>"
        return html.unescape(re.sub(tags, " ", node.astext(), flags=re.DOTALL))
    if "cell_input" in node["classes"]:
        return ""
    words = "".join(words_in(each) for each in node.children if not isinstance(each, UNSEARCHED))
    return words if isinstance(node, nodes.Inline) else f"{words} "


def collect(app, doctree, page):
    title = app.env.titles[page].astext()
    for node in doctree.findall(lambda node: isinstance(node, PASSAGES)):
        if isinstance(node, addnodes.desc):
            signature = node[0]
            anchors, heading = signature["ids"], signature["fullname"]
            arguments = " ".join(re.findall(r"(\w+)(?:=[^,]*)?[,)]", signature.astext()))
        else:
            anchors, heading, arguments = node["ids"], node[0].astext(), ""
        if anchors:
            text = " ".join(words_in(node).split())
            address = f"{page}.html#{anchors[0]}"
            passage = {"page": title, "heading": heading, "arguments": arguments, "text": text}
            app.passages.append(passage | {"address": address})


def write(app, error):
    script = f"const PASSAGES = {json.dumps(app.passages)};\n"
    (Path(app.outdir) / "passages.js").write_text(script, encoding="utf-8")


def setup(app):
    app.passages = []
    app.connect("doctree-resolved", collect)
    app.connect("build-finished", write)
