"""The widget in which the script draws, and the replays that the kernel makes for it."""

import dataclasses
import itertools
import threading

import anywidget
import traitlets
import xarray as xr

from evaclib.models.scenario import Scenario
from evaclib.models.simulate import simulate_quietly
from evaclib.view.explorer import bundle
from evaclib.view.explorer.jobs import Job, Status
from evaclib.view.explorer.replay import Look, outcome, pack

# A run's opening seconds do not depend on its time limit, so they can be shown long before the
# whole run is known.
OPENINGS = (4.0, 40.0)
SETTLE = 0.04  # seconds to wait for a further slider move before simulating


class Display(anywidget.AnyWidget):
    """The sliders, the charts and the rooms; script/widget.js is its other half.

    Attributes:
        index: The place of each slider. Both halves change it, and `off_grid` and `pinned`.
        off_grid, pinned: A `Point` of script/types.js, or None.
        actions: The words on the buttons that the kernel answers.
    """

    _esm = bundle.script("widget.js")
    _css = bundle.styles("view.css", "widget.css")
    sweep = traitlets.Dict().tag(sync=True)
    actions = traitlets.List(traitlets.Unicode()).tag(sync=True)
    index = traitlets.List(traitlets.Int()).tag(sync=True)
    off_grid = traitlets.Any().tag(sync=True)
    pinned = traitlets.Any().tag(sync=True)
    current_replay = traitlets.Bytes().tag(sync=True)
    pinned_replay = traitlets.Bytes().tag(sync=True)
    current_note = traitlets.Dict().tag(sync=True)
    pinned_note = traitlets.Dict().tag(sync=True)


class Screen:
    """The run behind one of the two rooms, "current" or "pinned"."""

    def __init__(self, name: str, display: Display, look: Look, lock: threading.RLock) -> None:
        self._name, self._display, self._look, self._lock = name, display, look, lock
        self._serials = itertools.count()
        self.status = Status(lambda **note: display.set_trait(f"{name}_note", note))
        self.job = Job(self.status)
        self.run: xr.Dataset | None = None  # once it is whole

    def load(
        self,
        scenario: Scenario,
        seed: int,
        title: str,
        index: tuple[int, ...],
        stored: xr.Dataset | None = None,
    ) -> None:
        """Replay a run in the background. The old picture stays until the new one is ready.

        `stored` is what the sweep holds of that run, if anything.
        """
        look, limit, serial = self._look, scenario.max_time, next(self._serials)

        def replay(cancel: threading.Event) -> None:
            if cancel.wait(SETTLE):
                return
            for seconds in (*(opening for opening in OPENINGS if 2 * opening < limit), limit):
                part = dataclasses.replace(scenario, max_time=seconds)
                run = simulate_quietly(part, seed, look.record_every, cancel=cancel)
                whole = seconds == limit or bool(run["completed"])
                run = look.decorate(run) if look.decorate else run
                packed = pack(run, scenario, look, serial=serial, whole=whole, index=index)
                with self._lock:
                    if cancel.is_set():
                        return
                    self._display.set_trait(f"{self._name}_replay", packed)
                    ending = outcome(run, stored) if whole else "still replaying…"
                    self.status.say(f"{title}: {ending}")
                    if whole:
                        self.run = run
                        return

        self.job.cancel()
        self.run = None
        self.status.say(f"{title}: replaying…")
        self.job.start(replay)

    def clear(self) -> None:
        """Take the run away."""
        self.job.cancel()
        self.run = None
        self._display.set_trait(f"{self._name}_replay", b"")

    def whole_run(self) -> xr.Dataset:
        """Return the run, after waiting for it."""
        self.job.wait()
        if self.run is None:
            raise ValueError("the replay is not ready; save again when the room has appeared")
        return self.run
