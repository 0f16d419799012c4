"""The explorer in real JupyterLab and Voilà, and the report, in Chromium."""

import io
import json
import re

import nbformat
import pytest
from PIL import Image

pytest.importorskip("playwright", reason="browser tests need playwright")

import browser
from browser import until

from evaclib.core.folders import Project
from evaclib.project.report import write_report

pytestmark = [
    pytest.mark.browser,
    pytest.mark.setups,
    pytest.mark.skipif(not browser.CHROMIUM, reason="no chromium on PATH"),
]

# Move a slider, and say whether the chart's number changed before the kernel could have answered.
CHANGES_AT_ONCE = """slider => {
    const number = () => document.querySelector('.evaclib-main .evaclib-value').textContent;
    const before = number();
    slider.stepDown();
    slider.dispatchEvent(new Event('input'));
    return number() !== before;
}"""
SLIDERS = """
import evaclib as ev

def build(visibility, density):
    room = ev.Room.rectangle(width=6, height=6, doors=[ev.Door(wall="top", center=3, width=2)])
    model, crowd = ev.SocialForce.ma2017(visibility=visibility), ev.Crowd.random(density=density)
    return ev.Scenario(model=model, room=room, crowd=crowd, max_time=20)

study = ev.Study("first-room")
runs = study.sweep("grid", build, {"visibility": [2, 4, 8], "density": [0.2, 0.4, 0.6]})
people_out = runs.evacuated.isel(replicate=0)
explorer = ev.view.explorer(study, runs, build, x="density", regime=people_out)
explorer"""
ENDLESS = """
import time

class Slow(ev.CustomModel):
    def step(self, people, room, rng):
        time.sleep(1)
        return 0 * people.position

explorer.sliders["visibility"].value = 2
room, crowd = build(2, 0.2).room, ev.Crowd.random(2)
study.sweep("slow", lambda n: ev.Scenario(model=Slow(), room=room, crowd=crowd), {"n": [1]})"""


def slide_and_play(app):
    def seen():
        return [app.replayed(), app.estimate(), app.picture()]

    start = seen()
    assert app.slider("Density").evaluate(CHANGES_AT_ONCE)
    until(lambda: all(now != before for now, before in zip(seen(), start, strict=True)))
    # Quick moves that end where the visit began.
    for key in ["ArrowLeft", "ArrowRight"] * 3:
        app.slider("Visibility").press(key)
    app.slider("Density").press("ArrowRight")
    until(lambda: seen() == start)

    app.button("Play").press("Enter")
    until(lambda: app.part("clock").inner_text() != "0.0 s")
    app.seek(3)
    assert app.picture() != start[2]

    # A click on the map moves the sliders, and the kernel follows.
    app.page.locator(".evaclib-map-cell").last.click()
    until(lambda: app.replayed() != start[0])
    assert app.value("Visibility") == "8"


def test_a_visit_to_evaclib_explore(tmp_path):
    browser.copy_project(tmp_path, "01", "03")
    # A reader has saved a study that needs runs which were never published.
    (changed,) = tmp_path.glob("notebooks/01*")
    notebook = nbformat.read(changed, as_version=4)
    (cell,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    cell.source += "\nroom_size = 12"
    nbformat.write(notebook, changed)
    with browser.serve("explore", tmp_path) as address, browser.new_page() as page:
        without_token = page.request.get(address.partition("?")[0], max_redirects=0)
        assert without_token.headers["location"].startswith("/login")
        failures = {}
        page.on("requestfailed", lambda request: failures.update({request.url: request.failure}))
        app = browser.App(page, address)
        assert not any("NAME_NOT_RESOLVED" in failure for failure in failures.values()), failures
        assert "as published" in app.part("sentence").inner_text()
        assert app.fits()
        slide_and_play(app)

        app.button("Another seed").click()
        app.shows("note", "Run 2 of")
        app.button("Pin this setting").click()
        app.shows("note", re.compile("Pinned run.* out"))
        assert app.fits()

        page.get_by_text("Simulate other values").click()
        app.part("box-visibility").locator("input").fill("7.5")
        page.get_by_label("Runs", exact=True).fill("2")
        app.button("Simulate").click()
        app.shows("numbers", "visibility 7.5 m,")
        app.shows("legend", "7.5 m of sight")

        app.replayed()
        app.seek(2)
        app.button("Save figure and CSV").click()
        with page.expect_download() as download:
            app.part("status").get_by_text("PNG", exact=True).click()
        assert Image.open(io.BytesIO(download.value.path().read_bytes())).width > 1000
        (drawing,) = (tmp_path / "output").rglob("*.svg")
        assert "Current run, 2 s" in drawing.read_text(encoding="utf-8")

        page.get_by_role("tab").nth(1).click()
        app.slider("Visibility").wait_for(state="hidden")
        assert "Run 1 of" in app.replayed()
        assert app.errors == []

        # Voilà names the kernel of a page in its settings.
        settings = json.loads(page.locator("#jupyter-config-data").text_content())
        kernel = f"{address.partition('?')[0]}api/kernels/{settings['kernelId']}"
        assert page.request.get(kernel).ok
        page.goto("about:blank")  # a reload begins by leaving the page, too
        until(lambda: page.request.get(kernel).status == 404, patience=60)
    assert "Traceback" not in (tmp_path / "server.log").read_text(encoding="utf-8")


def test_a_visit_in_jupyterlab_with_a_save_a_restart_and_a_reopening(tmp_path):
    for folder in ("notebooks", "data/results"):
        (tmp_path / folder).mkdir(parents=True)
    tutorial, kernel = (
        tmp_path / "notebooks/first-room.ipynb",
        {"name": "python3", "display_name": ""},
    )
    cells = [nbformat.v4.new_code_cell(SLIDERS)]
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), tutorial)
    with browser.serve("lab", tmp_path) as address, browser.new_page() as page:
        app = browser.App(page, address)  # `evaclib lab` opens on the tutorial
        app.part("explorer").evaluate("explorer => explorer.scrollIntoView()")
        until(app.fits, patience=20)
        slide_and_play(app)

        light = app.picture()
        app.command("apputils:change-theme", theme="JupyterLab Dark")
        until(lambda: app.picture() != light)
        ink = app.part("sentence").evaluate("words => getComputedStyle(words).color")
        assert min(map(int, re.findall(r"\d+", ink))) > 200

        notebook = "jupyterapp.shell.currentWidget"
        page.evaluate(
            f"""source => {{
                {notebook}.model.sharedModel.addCell({{cell_type: 'code', source}});
                {notebook}.content.activeCellIndex = 1;
            }}""",
            ENDLESS,
        )
        app.command("notebook:run-cell")
        app.shows("banner", "Computing slow")
        until(lambda: app.value("Visibility") == "2")
        page.get_by_text("0/1 [").wait_for()  # the progress bar
        assert app.errors == []
        # Afterwards ipykernel may log its own complaint of being restarted while it is busy.
        assert "Traceback" not in (tmp_path / "server.log").read_text(encoding="utf-8")
        page.evaluate(f"{notebook}.context.save()")
        page.evaluate(f"{notebook}.sessionContext.restartKernel()")
        page.locator(".evaclib-banner").last.wait_for(state="hidden", timeout=30_000)
        page.evaluate(f"{notebook}.context.save()")
        page.reload()
        app.kernel_is_idle()
        page.locator(".jp-RenderedImage img").wait_for(timeout=60_000)
        assert not page.get_by_text(re.compile("(displaying|Loading) widget")).count()
        assert "widget-view" not in tutorial.read_text(encoding="utf-8")


def test_the_report_needs_nothing_but_itself(tmp_path):
    report = write_report(source=Project.find().root, out=tmp_path / "report.html")
    with browser.new_page() as page:
        asked, complaints = [], []
        page.on("request", lambda request: asked.append(request.url[:200]))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(report.as_uri())
        assert [url for url in asked if not url.startswith("data:")] == [report.as_uri()]
        assert complaints == []
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert widths and min(widths) > 0
        page.locator("details.study > summary").first.click()
        assert page.locator("math mfrac").first.bounding_box()["height"] > 10
        assert page.locator("code.latex").all_inner_texts() == []
        # A command that the converter does not know would be printed as it stands.
        assert [text for text in page.locator("math").all_text_contents() if "\\" in text] == []
