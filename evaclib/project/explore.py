"""`evaclib explore`: the explorer served to this machine, or written as one page."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from evaclib.core.atomic import write_atomically
from evaclib.view.explorer.page import check_page_name, page_of
from evaclib.view.explorer.tabs import explorers_of, studies_with_sliders
from evaclib.view.explorer.topic import Topic

TITLE = "Explore the evacuation studies"
# Voilà's page would otherwise fetch icons from the internet, and wait for them.
POLICY = "frame-ancestors 'self'; style-src 'self' 'unsafe-inline' blob: data:"
ABANDONED_AFTER = 300  # seconds, for an idle kernel to which no page is connected


def write_page(path: Path, source: Path | None = None, studies: Sequence[str] = ()) -> Path:
    """Write the studies' explorers as one self-contained HTML file, and return its path.

    Args:
        path: The file; its name must end in .html or .htm.
        source: An output folder of `evaclib run`; by default the published results.
        studies: Numbers or names; by default all that have sliders.
    """
    write_atomically(check_page_name(path), whole_page(source, studies, progress=True))
    return path


def whole_page(
    source: Path | None = None, studies: Sequence[str] = (), *, progress: bool = False
) -> bytes:
    """Return the page that `write_page` writes."""
    topics = topics_of(source, studies)
    title = next(iter(topics.values())).title if len(topics) == 1 else TITLE
    return page_of(topics, title, progress=progress)


def topics_of(source: Path | None = None, studies: Sequence[str] = ()) -> dict[str, Topic]:
    """Return what each tab is about, by its name."""
    topics = {}
    for notebook in studies_with_sliders(source, studies):
        for name, explorers in explorers_of(notebook, source).items():
            for count, explorer in enumerate(explorers):
                topics[f"{name} ({count + 1})" if count else name] = explorer.topic
    return topics


def serve(
    source: Path | None = None,
    studies: Sequence[str] = (),
    *,
    port: int = 8866,
    browser: bool = True,
) -> None:
    """Serve the explorer on 127.0.0.1, at an address with a random token, until Ctrl-C.

    Args:
        source, studies: As for `write_page`.
        port: The first to try; the next free one is taken if it is in use.
        browser: Whether to open the address in the default browser.
    """
    if not 1 <= port <= 65535:
        raise ValueError(f"the port is {port}; it must be from 1 to 65535")
    studies_with_sliders(source, studies)

    import nbformat
    from traitlets.config import Config
    from voila.app import Voila

    # A kernel starts beside its notebook, but the project is found from the caller's folder.
    code = (
        f"import os\nos.chdir({str(Path.cwd())!r})\nfrom evaclib import view\n"
        f"view.explore_studies({source and str(source)!r}, studies={[*studies]!r})"
    )
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    document = nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell(code)], metadata={"title": TITLE, "kernelspec": kernel}
    )
    with tempfile.TemporaryDirectory() as folder:
        notebook = Path(folder) / "explore.ipynb"
        nbformat.write(document, notebook)
        options = [
            "--Voila.ip=127.0.0.1",
            f"--port={port}",
            "--token",
            f"--Voila.open_browser={browser}",
            "--show_tracebacks=True",
            f"--Voila.tornado_settings={ {'headers': {'Content-Security-Policy': POLICY}} }",
            f"--kernel_spec_manager_class={__package__}.kernels.ThisInterpreter",
        ]
        config = Config()
        config.VoilaConfiguration.prelaunch_hook = _allow_shutdown
        # A page that is left while it loads, or that crashes, never asks for a shutdown.
        config.MappingKernelManager.cull_idle_timeout = ABANDONED_AFTER
        config.MappingKernelManager.cull_interval = ABANDONED_AFTER // 10
        Voila.launch_instance([str(notebook), *options], config=config)


def _allow_shutdown(request: Any, **others: Any) -> None:
    """Set the cookie without which the server refuses to stop the kernel of a page that closes."""
    _ = request.xsrf_token
