"""Build the site in `output/site`, or in the folder that is given. `make site` runs this file.

The site holds the README, the manual and the notebooks with their stored outputs, the notebooks
and figures to download, and the one-file explorer. Any warning from Sphinx, such as one about a
broken link, fails the build.
"""

import argparse
import os
import shutil
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from sphinx.cmd.build import build_main

from evaclib.core.folders import Project
from evaclib.project.explore import whole_page
from evaclib.project.figures import redraw

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
SITE = ROOT / "output" / "site"
LISTING = ".built-files"
WAY_BACK = b"""<style>
nav { padding-right: 5em; }
.back { position: absolute; top: 0; right: 4px; padding: 11px 12px; color: inherit; }
</style>
<a class="back" href="index.html" target="_top">Home</a>
"""


def files_in(folder: Path) -> dict[str, Path]:
    """Return the files under a folder, by their path from there."""
    files = filter(Path.is_file, folder.rglob("*"))
    return {path.relative_to(folder).as_posix(): path for path in files}


def install(pages: Path, site: Path) -> None:
    """Copy the pages into `site`. Delete nothing there but what an earlier build wrote."""
    listing, new = site / LISTING, files_in(pages)
    earlier = listing.read_text(encoding="utf-8").splitlines() if listing.is_file() else []
    for name, path in files_in(site).items():
        if name in earlier and name not in new:
            path.unlink()
    shutil.copytree(pages, site, dirs_exist_ok=True)
    listing.write_text("".join(f"{name}\n" for name in sorted(new)), encoding="utf-8")


def write_downloads(pages: Path, only: Sequence[str]) -> None:
    """Write the notebooks, and the figures under their own names. A PDF has to be drawn anew."""
    shutil.copytree(ROOT / "figures", pages / "figures")
    redraw(Project.find().select(list(only)), formats=["pdf", "png"], out=pages / "figures")
    (pages / "notebooks").mkdir()
    for notebook in ROOT.glob("notebooks/*.ipynb"):
        shutil.copy(notebook, pages / "notebooks")


def write_explorer(pages: Path, only: Sequence[str]) -> None:
    page = whole_page(studies=only, progress=True)
    (pages / "explorer.html").write_bytes(page.replace(b"<footer>", WAY_BACK + b"<footer>", 1))


def build(site: Path, only: Sequence[str] = ()) -> int:
    """Replace the site in this folder, and return the exit status.

    `only` names the studies that get a tab in the explorer and figures as PDF; by default all.
    """
    others = [path for path in site.glob("[!.]*") if path.name != "CNAME"]
    if others and not (site / "searchindex.js").is_file():
        sys.exit(f"{site} holds other files than a site; name a new or empty folder")
    os.chdir(ROOT)
    with tempfile.TemporaryDirectory() as scratch:
        pages = Path(scratch) / "site"
        write_downloads(pages, only)
        options = ["--quiet", "--fail-on-warning", "--conf-dir", HERE, "--doctree-dir", scratch]
        if status := build_main([*map(str, [*options, ROOT, pages])]):
            return status
        shutil.copyfile(pages / "README.html", pages / "index.html")
        write_explorer(pages, only)
        install(pages, site)
    print(f"Open {site / 'index.html'} in a browser.")
    return 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=SITE)
    parser.add_argument(
        "--only", nargs="+", default=[], metavar="STUDY", help="sliders and PDFs of these alone"
    )
    arguments = parser.parse_args()
    sys.exit(build(arguments.folder.resolve(), arguments.only))
