"""A Jupyter server extension: a saved notebook keeps the explorer's still picture.

A widget dies with its kernel, and JupyterLab would show "model not found" in the picture's place.
Installing evaclib switches this on, by `jupyter-server.json`, and so does `evaclib lab`.
"""

import re
from typing import Any

WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"
# The plain text of `view.explorer` and `view.explore_studies`. Others' widgets are left alone.
_OURS = re.compile(r"(Sliders over|A tab of sliders) .*; run this cell to \w+ them")


def keep_stills(model: dict[str, Any], **_: Any) -> None:
    """Take the explorer's live widgets out of a notebook that is about to be saved."""
    if model.get("type") != "notebook":
        return
    for cell in model["content"].get("cells", ()):
        for output in cell.get("outputs", ()):
            shown = output.get("data", {})
            if _OURS.fullmatch("".join(shown.get("text/plain", ""))):
                shown.pop(WIDGET_VIEW, None)


def _jupyter_server_extension_points() -> list[dict[str, str]]:
    return [{"module": __name__}]


def _load_jupyter_server_extension(server: Any) -> None:
    server.contents_manager.register_pre_save_hook(keep_stills)
