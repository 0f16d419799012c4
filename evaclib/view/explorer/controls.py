"""The explorer's sliders and buttons, and what they do in the kernel."""

import base64
import dataclasses
import functools
import os
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import ipywidgets as widgets

from evaclib.core.atomic import write_atomically
from evaclib.models.scenario import Scenario
from evaclib.sweeps.grid import replicate_seed
from evaclib.view.animation import save_animation
from evaclib.view.explorer import saving
from evaclib.view.explorer.grid import Setting
from evaclib.view.explorer.jobs import Job, StatusLine
from evaclib.view.explorer.offgrid import OffGrid
from evaclib.view.explorer.page import check_page_name, page_of
from evaclib.view.explorer.player import Display, Screen
from evaclib.view.explorer.replay import PLAIN
from evaclib.view.explorer.topic import Topic
from evaclib.view.lettering import text_of
from evaclib.view.lines import is_named


class Explorer:
    """What `explorer` returns. Display it to use it; nothing is replayed before then."""

    def __init__(self, topic: Topic, build: Callable[..., Scenario]) -> None:
        self.topic, self._build = topic, build

    @functools.cached_property
    def controls(self) -> "Controls":
        """The live widgets and their state."""
        return Controls(self.topic, self._build)

    @property
    def widget(self) -> widgets.VBox:
        """The whole explorer, to place among other widgets."""
        return self.controls.widget

    @property
    def sliders(self) -> dict[str, widgets.ValueWidget]:
        """An ipywidgets slider for each swept name, linked both ways to the one on screen."""
        return self.controls.sliders

    def save(self, file: str | os.PathLike[str]) -> Path:
        """Write this explorer as one web page, which needs neither Python nor a network.

        The page holds a replay of every setting, and opens at the sliders' present one.

        Args:
            file: Its name must end in .html or .htm.
        """
        path, topic = check_page_name(Path(file)), self.topic
        if "controls" in vars(self):
            topic = self.controls.topic_on_screen()
        write_atomically(path, page_of({topic.study: topic}, topic.title))
        return path

    def wait(self) -> None:
        """Return when simulations, replays and saving have ended."""
        controls = self.controls
        replays = [screen.job for screen in controls.screens.values()]
        for job in (controls.off_grid.job, *replays, controls.job):
            job.wait()

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        """The widgets, and a still picture for readers without a kernel."""
        picture = saving.still_picture(self.topic, self.controls.current)
        names = ", ".join(self.topic.grid.names)
        return self.widget._repr_mimebundle_() | {
            "image/png": base64.b64encode(picture).decode(),
            "text/plain": f"Sliders over {names}; run this cell to move them",
        }


class Controls:
    """The kernel's half of a `Display`: it replays, simulates and saves what the browser shows."""

    def __init__(self, topic: Topic, build: Callable[..., Scenario]) -> None:
        self._topic, self._grid, self._lock = topic, topic.grid, threading.RLock()
        self._actions: dict[str, Callable[[], None]] = {
            "Another seed": self._another_seed,
            "Save figure and CSV": lambda: self._save(self._write_view),
            "Save GIF": lambda: self._save(functools.partial(self._write_film, "gif")),
            "Save MP4": lambda: self._save(functools.partial(self._write_film, "mp4")),
            "Save web page": lambda: self._save(self._write_page),
        }
        self.display = Display(sweep=topic.summary(), actions=[*self._actions])
        self.screens = {
            name: Screen(name, self.display, topic.look, self._lock)
            for name in ("current", "pinned")
        }
        self.off_grid = OffGrid(self._grid, build, self._show)
        self.status = StatusLine("status")
        self.job = Job(self.status)
        self.sliders = {name: self._slider(name) for name in self._grid.names}
        self.pinned: Setting | None = None
        self.replicate = 0
        self._seen: dict[str, Any] = {}  # the clock, the colouring and the grey curves on screen
        self._showing = False
        more = widgets.Accordion([self.off_grid.widget], titles=["Simulate other values"])
        parts = [self.display, self.status.widget, more.add_class("evaclib-more")]
        self.widget = widgets.VBox(parts).add_class("evaclib-explorer")
        self._show(self._stored(topic.start))
        self.display.observe(self._moved, ["index", "off_grid"])
        self.display.observe(self._pin, "pinned")
        self.display.on_msg(lambda _, message, __: self.act(message["action"], **message["seen"]))

    def act(self, action: str, **seen: Any) -> None:
        """Do what a button says."""
        self._seen = seen
        with self.status.reporting():
            self._actions[action]()

    def topic_on_screen(self) -> Topic:
        """Return the topic, starting where the sliders are."""
        return dataclasses.replace(self._topic, start=self.current.index)

    def _slider(self, name: str) -> widgets.ValueWidget:
        values = self._grid.values[name]
        listed = is_named(self._grid.runs[name]) or len(values) == 1
        slider = (widgets.Dropdown if listed else widgets.SelectionSlider)(
            options=[(text_of(value), value) for value in values],
            description=self._grid.labels[name],
            style={"description_width": "initial"},
        )
        slider.observe(self._slid, "value")
        return slider

    def _stored(self, index: Sequence[int]) -> Setting:
        return self._grid.setting(self._grid.point_at(tuple(index)))

    def _slid(self, _: object) -> None:
        with self.status.reporting(), self._lock:
            if not self._showing:
                point = {name: slider.value for name, slider in self.sliders.items()}
                self._show(self._grid.setting(point))

    def _moved(self, _: object) -> None:
        with self.status.reporting(), self._lock:
            index = tuple(self.display.index)
            shown = self.current.stored and self.current.index == index
            if not (self._showing or self.display.off_grid or shown):
                self._show(self._stored(index))

    def _show(self, setting: Setting) -> None:
        with self._lock:
            self.current, self._showing = setting, True
            try:
                with self.display.hold_sync():
                    self.display.index = [*setting.index]
                    self.display.off_grid = None if setting.stored else self._topic.point(setting)
                for slider, place in zip(self.sliders.values(), setting.index, strict=True):
                    slider.index = place
            finally:
                self._showing = False
            self._replay("current", "Run", setting)
            self.off_grid.fill(setting.point)

    def _replay(self, screen: str, title: str, setting: Setting) -> None:
        runs = setting.runs
        count = runs.sizes["replicate"]
        stored = runs.isel(replicate=self.replicate) if self.replicate < count else None
        if stored is not None:
            which, seed = f"{self.replicate + 1} of {count}", int(stored["seed"])
        else:
            which = f"{self.replicate + 1}, not in the mean"
            seed = replicate_seed(self._grid.seed, self.replicate)
        scenario = Scenario.from_json(runs["scenario"].item())
        title = f"{title} {which} (seed {seed})"
        self.screens[screen].load(scenario, seed, title, setting.index, stored)

    def _another_seed(self) -> None:
        with self._lock:
            self.replicate += 1
            self._replay("current", "Run", self.current)

    def _pin(self, _: object) -> None:
        with self.status.reporting(), self._lock:
            if point := self.display.pinned:
                self.pinned = self._stored(point["index"]) if point["stored"] else self.current
                self._replay("pinned", "Pinned run", self.pinned)
            else:
                self.pinned = None
                self.screens["pinned"].clear()

    def _save(self, write: Callable[[], list[Path]]) -> None:
        def work(_: threading.Event) -> None:
            files = write()
            self.status.say(f"Saved in {files[0].parent}. Download: ")
            self.status.widget.value += ", ".join(map(saving.download_link, files))

        self.status.say("Saving…")
        self.job.start(work)

    def _coloring(self) -> str | None:
        color = self._seen.get("color") or self._topic.look.color
        return None if color == PLAIN else color

    def _write_view(self) -> list[Path]:
        settings = {"Current": self.current} | ({"Pinned": self.pinned} if self.pinned else {})
        runs = {name: self.screens[name.lower()].whole_run() for name in settings}
        time, family = self._seen.get("time", 0), self._seen.get("family", -1)
        return saving.save_view(
            self._topic,
            settings,
            runs,
            time=time,
            color=self._coloring(),
            family=self._grid.names[family] if family >= 0 else None,
        )

    def _write_film(self, kind: str) -> list[Path]:
        look, path = self._topic.look, f"{saving.new_stem(self._topic, self.current)}.{kind}"
        run, color = self.screens["current"].whole_run(), self._coloring()
        return [save_animation(run, path, color=color, mark=look.mark, window=look.window)]

    def _write_page(self) -> list[Path]:
        topic = self.topic_on_screen()
        path = Path(f"{saving.new_stem(topic, self.current)}.html")
        write_atomically(path, page_of({topic.study: topic}, topic.title))
        return [path]
