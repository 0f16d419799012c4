"""The site builds without a warning, holds everything, and works from disk with no network."""

import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

pytest.importorskip("playwright", reason="browser tests need playwright")

import browser

import evaclib as ev

ROOT = Path(__file__).parents[2]
pytestmark = [pytest.mark.setups, pytest.mark.browser]


class Page(HTMLParser):
    """A page's anchors, its links, and the files that it loads."""

    def __init__(self, path):
        super().__init__()
        self.anchors, self.links, self.loads = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.anchors.add(given.get("id"))
        if address := given.get("href") or given.get("src"):
            (self.links if tag in ("a", "use") else self.loads).append(address)


def check_links(site):
    pages = {path.resolve(): Page(path) for path in site.rglob("*.html")}
    broken = []
    for path, page in pages.items():
        assert not [each for each in page.loads if urlsplit(each).netloc], path
        for address in map(urlsplit, page.links + page.loads):
            if address.scheme:
                continue
            target = (path.parent / unquote(address.path)).resolve() if address.path else path
            anchor = unquote(address.fragment) if target.name != "explorer.html" else ""
            if not target.exists() or (anchor and anchor not in pages[target].anchors):
                broken.append(f"{path.name}: {address.geturl()}")
    assert broken == []


def check_contents(site):
    for notebook in ROOT.glob("notebooks/[0-9f]*.ipynb"):
        text = (site / "notebooks" / f"{notebook.stem}.html").read_text(encoding="utf-8")
        assert "_images/" in text, notebook.stem
    modules = {"evaclib": ev, "measures": ev.measures, "stats": ev.stats, "view": ev.view}
    for name, module in modules.items():
        anchors = Page(site / "docs" / "reference" / f"{name}.html").anchors
        public = set(module.__all__) - set(modules)
        assert not {each for each in public if f"{module.__name__}.{each}" not in anchors}, name


def check_in_a_browser(site, page, size):
    page.set_viewport_size(size)
    for name in ("index", "notebooks/01-density-and-visibility"):
        page.goto((site / f"{name}.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), name
    assert page.locator("math mfrac").first.bounding_box()["height"] > 10
    page.goto((site / "search.html").as_uri() + "?q=visibility")
    page.locator(
        "#search-results a", has_text=re.compile("Density and visibility")
    ).first.wait_for()
    page.goto((site / "notebooks" / "explore.html").as_uri())
    frame = page.frame_locator("iframe.explorer")
    estimate = frame.locator(".evaclib-main .evaclib-value")
    before = estimate.inner_text()
    frame.get_by_role("slider", name=re.compile("^Visibility")).press("End")
    assert estimate.inner_text() != before


def test_the_site(tmp_path):
    """One test, so that the slow build happens once however the tests are shared out."""
    site = tmp_path / "site"
    command = [sys.executable, ROOT / "website" / "build.py", site, "--explore", "your-own-room"]
    built = subprocess.run(command, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    check_links(site)
    check_contents(site)
    if not browser.CHROMIUM:
        pytest.skip("the site is built and whole, but there is no chromium to try it in")
    with browser.new_page() as page:
        asked, errors = [], []
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", lambda error: errors.append(str(error)))
        for size in (browser.LAPTOP, {"width": 375, "height": 740}):
            check_in_a_browser(site, page, size)
    assert errors == []
    assert [url for url in asked if not url.startswith(("file:", "data:", "blob:"))] == []
