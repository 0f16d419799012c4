"""The site builds without a warning, holds everything, and works from disk with no network."""

import inspect
import pkgutil
import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

pytest.importorskip("playwright", reason="browser tests need playwright")

import browser
from bs4 import BeautifulSoup

import evaclib as ev

ROOT = Path(__file__).parents[2]
DRAWN = "09-your-own-model"  # the one study that gets a tab and PDFs, to keep the build short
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
        assert not re.search(r"Run\s+All|runs reused|mathvariant=.bold", text), notebook.stem
        assert f'download href="{notebook.name}"' in text
        assert (site / "notebooks" / notebook.name).read_bytes() == notebook.read_bytes()
        for figure in re.findall(r'"Figure ([\w.-]+)"', notebook.read_text(encoding="utf-8")):
            for kind in ["png", "csv", "pdf"] if notebook.stem == DRAWN else ["png", "csv"]:
                assert f'href="../figures/{notebook.stem}/{figure}.{kind}"' in text
    overview = (site / "notebooks" / "00-overview.html").read_text(encoding="utf-8")
    assert re.search(r'<th colspan[^>]*><a href="02-two-exits.html">', overview)
    modules = {"evaclib": ev, "measures": ev.measures, "stats": ev.stats, "view": ev.view}
    for name, module in modules.items():
        anchors = Page(site / "docs" / "reference" / f"{name}.html").anchors
        public = set(module.__all__) - set(modules)
        assert not {each for each in public if f"{module.__name__}.{each}" not in anchors}, name


def check_signatures(site):
    """Every function and class in the reference has the code's arguments, with its defaults."""
    shown = {}
    for page in site.glob("docs/reference/*.html"):
        soup = BeautifulSoup(page.read_text(encoding="utf-8"), "html.parser")
        for entry in soup.select("dl:is(.function, .method, .class) > dt[id]"):
            shown[entry["id"]] = ", ".join(each.text for each in entry.select(".sig-param"))
    for name in ("evaclib.project.trial.Trial", "evaclib.analysis.reconstructions.Support"):
        assert shown.pop(name) == ""  # users do not make these
    assert "desired_speed=1.34" in shown["evaclib.SocialForce.calibrated"]
    assert "evaclib.project.trial.Trial.trend" in shown
    wrong = {}
    for name, arguments in shown.items():
        thing = pkgutil.resolve_name(name.replace("view.", "view:"))  # `explorer` is also a module
        coded = [
            each for each in inspect.signature(thing).parameters.values() if each.name != "self"
        ]
        # A default is shown as its value, or as the source text that gives the value.
        scope = vars(inspect.getmodule(inspect.unwrap(thing))) | {"inf": float("inf")}
        function = f"lambda {arguments}: 0".replace("<factory>", "'<factory>'")
        read = inspect.signature(eval(function, vars(ev) | scope)).parameters
        if [*map(facts, read.values())] != [*map(facts, coded)]:
            wrong[name] = arguments
    assert wrong == {}


def facts(argument):
    return argument.name, argument.kind, repr(argument.default).strip("'")


def check_in_a_browser(site, page, size):
    page.set_viewport_size(size)
    for name in ("index", "notebooks/01-density-and-visibility"):
        page.goto((site / f"{name}.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), name
    assert page.locator("math mfrac").first.bounding_box()["height"] > 10
    assert page.locator("td > details").first.bounding_box()["width"] > 150
    page.goto((site / "search.html").as_uri() + "?q=door+width")
    best = page.locator("#search-results li").all_inner_texts()[:5]
    assert any(re.match(r"Door \(Reference.*\n+\w+", each) for each in best), best
    page.goto((site / "index.html").as_uri())
    page.locator("a:has(img[src$='explorer.png'])").click()
    page.get_by_role("link", name="Home").click()
    page.wait_for_url("**/index.html")
    page.goto((site / "notebooks" / "explore.html").as_uri())
    frame = page.frame_locator("iframe.explorer")
    estimate = frame.locator(".evaclib-main .evaclib-value")
    before = estimate.inner_text()
    frame.get_by_role("slider", name=re.compile("^Door width")).press("End")
    assert estimate.inner_text() != before


def test_the_site(tmp_path):
    """One test, so that the slow build happens once however the tests are shared out."""
    site = tmp_path / "site"
    command = [sys.executable, ROOT / "website" / "build.py", site, "--only", DRAWN]
    built = subprocess.run(command, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    check_links(site)
    check_contents(site)
    check_signatures(site)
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
