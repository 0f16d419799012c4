"""Build the site in `output/site`, or in the folder that is given. `make site` runs this file.

The site holds the README, the manual and the notebooks with their stored outputs, and the
one-file explorer. Any warning from Sphinx, such as one about a broken link, fails the build.
"""

import argparse
import os
import shutil
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from sphinx.cmd.build import build_main

from evaclib.project.explore import write_page

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
SITE = ROOT / "output" / "site"
LISTING = ".built-files"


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


def build(site: Path, explored: Sequence[str] = ()) -> int:
    """Replace the site in this folder, and return the exit status.

    `explored` names the studies that the explorer gets; by default all.
    """
    others = [path for path in site.glob("[!.]*") if path.name != "CNAME"]
    if others and not (site / "searchindex.js").is_file():
        sys.exit(f"{site} holds other files than a site; name a new or empty folder")
    os.chdir(ROOT)
    with tempfile.TemporaryDirectory() as scratch:
        pages = Path(scratch) / "site"
        options = ["--quiet", "--fail-on-warning", "--conf-dir", HERE, "--doctree-dir", scratch]
        if status := build_main([*map(str, [*options, ROOT, pages])]):
            return status
        shutil.copyfile(pages / "README.html", pages / "index.html")
        write_page(pages / "explorer.html", studies=explored)
        install(pages, site)
    print(f"Open {site / 'index.html'} in a browser.")
    return 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=SITE)
    parser.add_argument(
        "--explore", nargs="+", default=[], metavar="STUDY", help="a small explorer"
    )
    arguments = parser.parse_args()
    sys.exit(build(arguments.folder.resolve(), arguments.explore))
