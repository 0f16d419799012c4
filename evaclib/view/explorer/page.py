"""Explorers as one web page that holds its script, its numbers and a replay of every setting."""

import base64
import hashlib
import html
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from evaclib.view.explorer import bundle
from evaclib.view.explorer.stock import replays_of
from evaclib.view.explorer.topic import Topic

# The script comes before the replays, and does not wait for them, so a large page opens at once.
PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>{styles}</style>
</head>
<body class="evaclib-page">
<noscript>This page needs JavaScript. It makes no requests.</noscript>
<footer></footer>
<script type="application/json" id="tabs">{tabs}</script>
<script type="module" async>{script}</script>
{replays}
</body>
</html>
"""


def check_page_name(path: Path) -> Path:
    """Return a path, unless a page must not be written there."""
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise ValueError(f"{path} cannot be the page; name a file that ends in .html")
    return path


def page_of(topics: Mapping[str, Topic], title: str, *, progress: bool = False) -> bytes:
    """Return the page, with a tab of each name in `topics`."""
    blocks: dict[bytes, int] = {}
    tabs, opening = [], set()
    for name, topic in topics.items():
        runs, replays = topic.grid.runs, []
        seeds = runs["seed"].isel(replicate=0).broadcast_like(runs["scenario"]).values.flat
        for (packed, ending), seed in zip(replays_of(topic, progress=progress), seeds, strict=True):
            words = f"Run 1 of {runs.sizes['replicate']} (seed {seed}): {ending}"
            replays.append({"block": blocks.setdefault(packed, len(blocks)), "words": words})
        tabs.append({"name": name, "sweep": topic.summary(), "replays": replays})
        opening.add(replays[np.ravel_multi_index(topic.start, runs["scenario"].shape)]["block"])
    in_order = sorted(blocks.items(), key=lambda block: block[1] not in opening)
    script = bundle.script("page.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return PAGE.format(
        policy=f"default-src 'none'; script-src 'sha256-{digest}'; "
        "style-src 'unsafe-inline'; img-src data:",
        title=html.escape(title),
        styles=bundle.styles("view.css", "page.css"),
        # No label can end the element if no "<" is left in it.
        tabs=json.dumps(tabs, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        replays="\n".join(
            f'<script type="text/plain" id="replay-{number}">'
            f"{base64.b64encode(packed).decode()}</script>"
            for packed, number in in_order
        ),
        script=script,
    ).encode()


def with_note(page: bytes, note: str) -> bytes:
    """Return a page with plain text at its foot."""
    return page.replace(b"<footer>", f"<footer>{html.escape(note)}".encode(), 1)
