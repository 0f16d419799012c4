"""Real JupyterLab and Voilà on loopback, and a real browser to drive the explorer in them."""

import contextlib
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

from evaclib.core.folders import Project

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
PATIENCE = 400  # seconds; a cold, busy machine has to compile the models first
LAPTOP = {"width": 1366, "height": 768}
PHONE = {"width": 360, "height": 640}
# The two commands, without their compiling in the background.
COMMAND = """import contextlib, sys
from evaclib import cli
from evaclib.project import compiling
compiling.in_the_background = contextlib.nullcontext
sys.exit(cli.main(sys.argv[1:]))"""
LAB_SETTINGS = {
    "LabApp": {
        "expose_app_in_browser": True,
        "extension_manager": "readonly",
        "check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
    }
}
# Play a setting of the page: whether the room changes, what is said of it, and its last count.
PLAY = """async ([tab, places]) => {
    const frame = () => new Promise(requestAnimationFrame);
    const part = name => document.querySelector(`.evaclib-${name}`);
    const tabs = [...document.querySelectorAll('[role=tab][aria-selected=false]')];
    tabs.find(each => each.textContent === tab)?.click();
    document.querySelectorAll('.evaclib-slider :is(input, select)').forEach((slider, axis) => {
        if (+slider.value === places[axis]) return;
        slider.value = places[axis];
        slider.dispatchEvent(new Event('input'));
    });
    do await frame(); while (part('room').ariaBusy !== 'false' || !part('stage canvas').width);
    // A room that has just appeared gets its size after this frame, and is drawn in the next.
    await frame();
    await frame();
    const bar = part('scrub input'), canvas = part('stage canvas');
    const pixels = time => {
        bar.value = time;
        bar.dispatchEvent(new Event('input'));
        const {data} = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
        return new Uint32Array(data.buffer);
    };
    const [start, later] = [pixels(0), pixels(Math.min(2, bar.max))];
    pixels(bar.max);
    const moved = start.some((pixel, at) => pixel !== later[at]);
    return [moved, part('note').textContent, part('player .evaclib-value').textContent, +bar.max];
}"""
# How many pixels lie between the top of the first slider and the bottom of the main chart.
SPAN = """() => {
    const box = name => document.querySelector(name).getBoundingClientRect();
    return box('.evaclib-main .evaclib-plot').bottom - box('.evaclib-sliders').top;
}"""
# The parts that have to be on screen together, and how far any of them sticks out, in pixels.
OVERFLOW = """() => {
    const parts = [...document.querySelectorAll(
        '.evaclib-slider, .evaclib-main, .evaclib-current canvas, .evaclib-play'
    )].filter(part => part.checkVisibility());
    const frame = parts[0].closest('.jp-WindowedPanel-outer')?.getBoundingClientRect()
        ?? {top: 0, left: 0, bottom: innerHeight, right: innerWidth};
    return Math.max(...parts.map(part => part.getBoundingClientRect()).flatMap(box => [
        frame.top - box.top, box.bottom - frame.bottom,
        frame.left - box.left, box.right - frame.right,
    ]));
}"""


def copy_project(folder, *studies):
    """Copy some studies, such as "01", with all that they read."""
    root = Project.find().root
    shutil.copytree(root / "data", folder / "data")
    (folder / "notebooks").mkdir()
    for study in studies:
        for notebook in root.glob(f"notebooks/{study}*.ipynb"):
            shutil.copy(notebook, folder / "notebooks")


@contextlib.contextmanager
def serve(name, folder):
    """Run `evaclib lab` or `evaclib explore` in the project `folder`, and yield its address."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    log, settings = folder / "server.log", folder / ".settings"
    private = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | {each: str(settings / each) for each in private}
    environment["EVACLIB_OUTPUT"] = str(folder / "output")
    (settings / "JUPYTER_CONFIG_DIR").mkdir(parents=True)
    (settings / "JUPYTER_CONFIG_DIR/jupyter_lab_config.json").write_text(json.dumps(LAB_SETTINGS))
    command = [sys.executable, "-c", COMMAND, name, "--no-browser", f"--port={port}"]
    with log.open("wb") as file:
        server = subprocess.Popen(
            command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=file, stderr=file
        )

    def announced():
        text = log.read_text(encoding="utf-8", errors="replace")
        if server.poll() is not None:
            raise RuntimeError(f"{name} did not start:\n{text}")
        found = re.search(r"(http://127\.0\.0\.1:(\d+)/\S*\?token=\w+)\n", text)
        return found and _listening(int(found[2])) and found[1]

    try:
        yield until(announced)
    finally:
        # `evaclib lab` only waits for JupyterLab. Each server shuts down its own kernels.
        process = psutil.Process(server.pid)
        (process.children()[0] if name == "lab" and process.children() else process).terminate()
        try:
            server.wait(60)
        except subprocess.TimeoutExpired:
            server.kill()


def _listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def until(condition, patience=PATIENCE):
    """Wait for `condition()` to be true, and return its value."""
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


@contextlib.contextmanager
def new_page():
    """A laptop's page in a browser that can reach nothing but loopback. Runs wait for Play."""
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=[offline, "--disable-gpu"]
        )
        page = browser.new_page(viewport=LAPTOP, reduced_motion="reduce")
        page.set_default_timeout(PATIENCE * 1000)
        yield page
        browser.close()


class App:
    """The explorer's visible tab as a user meets it, in JupyterLab, Voilà or the file."""

    def __init__(self, page, address):
        self.page, self.errors = page, []
        page.goto(address)
        if "/lab" in address:
            self.kernel_is_idle()
            self.command("notebook:run-all-cells")
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.replayed()

    def kernel_is_idle(self):
        self.page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext"
            "?.session?.kernel?.status === 'idle'"
        )

    def command(self, name, **arguments):
        """Start a command of JupyterLab."""
        self.page.evaluate("call => { jupyterapp.commands.execute(...call) }", [name, arguments])

    def part(self, name):
        return self.page.locator(f".evaclib-{name}:visible").first

    def button(self, words):
        return self.page.get_by_role("button", name=words, exact=True)

    def slider(self, label):
        return self.page.get_by_role("slider", name=re.compile(f"^{label}"))

    def value(self, label):
        return self.slider(label).get_attribute("aria-valuetext")

    def estimate(self):
        return self.part("main").locator(".evaclib-value").inner_text()

    def shows(self, name, words):
        """Wait until a part of the page says something."""
        self.page.locator(f".evaclib-{name}:visible").filter(has_text=words).first.wait_for()

    def replayed(self):
        """Wait until the room holds this setting's whole run, and return what is said of it."""
        room = self.page.locator(".evaclib-room.evaclib-current[aria-busy=false]:visible")
        done = room.locator(".evaclib-note").filter(has_text=re.compile(" out|no replay")).first
        until(lambda: self.errors or done.or_(self.part("error")).count())
        assert self.errors == []
        assert not self.part("error").count(), self.part("error").inner_text()
        return done.inner_text()

    def picture(self):
        """The pixels of the room."""
        return self.part("stage").locator("canvas").evaluate("canvas => canvas.toDataURL()")

    def seek(self, seconds):
        self.slider("Time$").evaluate(
            "(bar, time) => { bar.value = time; bar.dispatchEvent(new Event('input')) }", seconds
        )

    def legend(self):
        """The room's legend: the count beside each entry, or None."""
        entries = (
            self.part("legend")
            .locator("li")
            .evaluate_all(
                """all => all.map(li => [
                li.querySelector('span')?.textContent, li.querySelector('b')?.textContent
            ])"""
            )
        )
        return {words: count and int(count) for words, count in entries}

    def saved(self, kind):
        """The text of the file that a button of the page saves."""
        with self.page.expect_download() as download:
            self.button(f"Save {kind}").click()
        return download.value.path().read_text(encoding="utf-8-sig")

    def faults_in_replays(self, tab, topic):
        """Play every setting of a tab, and yield those that stand still or end unlike their run."""
        runs = topic.grid.runs.isel(replicate=0)
        for index in np.ndindex(runs["scenario"].shape):
            stored = runs.isel(dict(zip(topic.grid.names, index, strict=True)))
            moved, note, count, duration = self.page.evaluate(PLAY, [tab, index])
            out = f"{int(stored.evacuated)} of {int(stored.people)} out"
            ending = f"in {stored.evacuation_time:.1f} s" if stored.completed else "was stopped"
            said = out in note and ending in note and "another run" not in note
            if not (moved and said and out in count and abs(duration - stored.end_time) < 2):
                yield f"{tab} {index}: {moved=}, {note!r}, {count!r} at {duration} s"

    def slides_in_view(self):
        """Whether the screen holds all the sliders and the main chart at once."""
        return 0 < self.page.evaluate(SPAN) <= self.page.viewport_size["height"]

    def fits(self):
        """Whether sliders, main chart, room and play button are all on screen."""
        return self.page.evaluate(OVERFLOW) <= 0.5
