"""`evaclib explore`: the explorer served to this machine, or written as one page."""

import tempfile
from pathlib import Path

from evaclib.core.atomic import write_atomically
from evaclib.view.explorer.page import page_of
from evaclib.view.explorer.tabs import explorers_of, studies_with_sliders

TITLE = "Explore the evacuation studies"
# Voilà's page would otherwise fetch icons from the internet, and wait for them.
POLICY = "frame-ancestors 'self'; style-src 'self' 'unsafe-inline' blob: data:"


def write_page(path: Path, source: Path | None = None) -> Path:
    """Write every study's explorer as one self-contained HTML file, and return its path.

    Args:
        path: The file; its name must end in .html or .htm.
        source: An output folder of `evaclib run`; by default the published results.
    """
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise ValueError(f"{path} cannot be the page; name a file that ends in .html")
    write_atomically(path, whole_page(source))
    return path


def whole_page(source: Path | None = None) -> bytes:
    """Return the page that `write_page` writes."""
    topics = {}
    for notebook in studies_with_sliders(source):
        for name, explorers in explorers_of(notebook, source).items():
            for count, explorer in enumerate(explorers):
                topics[f"{name} ({count + 1})" if count else name] = explorer.topic
    return page_of(topics, TITLE)


def serve(source: Path | None = None, *, port: int = 8866, browser: bool = True) -> None:
    """Serve the explorer on 127.0.0.1, at an address with a random token, until Ctrl-C.

    Args:
        source: As for `write_page`.
        port: The first to try; the next free one is taken if it is in use.
        browser: Whether to open the address in the default browser.
    """
    if not 1 <= port <= 65535:
        raise ValueError(f"the port is {port}; it must be from 1 to 65535")
    studies_with_sliders(source)

    import nbformat
    from voila.app import Voila

    # A kernel starts beside its notebook, but the project is found from the caller's folder.
    code = (
        f"import os\nos.chdir({str(Path.cwd())!r})\nfrom evaclib import view\n"
        f"view.explore_studies({source and str(source)!r})"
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
        Voila.launch_instance([str(notebook), *options])
