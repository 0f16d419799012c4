"""Building the site into a folder deletes none of the user's files."""

import runpy
from pathlib import Path

import pytest
from toy_project import files

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def script():
    pytest.importorskip("sphinx")
    return runpy.run_path(str(Path(__file__).parents[2] / "website" / "build.py"))


def written(folder, names, text):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text)
    return folder


def test_only_the_pages_of_an_earlier_build_are_deleted(script, tmp_path):
    own = [".git/HEAD", "CNAME", "docs/mine.html"]
    site = written(tmp_path / "site", own, b"mine")
    script["install"](written(tmp_path / "a", ["index.html", "docs/gone.html"], b"old"), site)
    script["install"](written(tmp_path / "b", ["index.html"], b"new"), site)
    (site / script["LISTING"]).unlink()
    assert files(site) == dict.fromkeys(own, b"mine") | {"index.html": b"new"}


def test_a_folder_of_other_files_is_refused(script, tmp_path):
    with pytest.raises(SystemExit, match="other files than a site"):
        script["build"](written(tmp_path, ["index.html"], b"mine"))
