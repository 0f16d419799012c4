"""Run one scenario on any model and return it as a Dataset.

Every run goes through here, in a sweep too. The model's `start` returns an `Engine`. This file
advances it until the run ends, takes frames on the way, and collects the results.
"""

import dataclasses
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError

import numpy as np
import xarray as xr

from evaclib.core import limits
from evaclib.core.schema import Quantity, described, run_of
from evaclib.core.sources import edit_of
from evaclib.core.spelling import spelling_checked
from evaclib.core.values import integer, number
from evaclib.core.warn import warn
from evaclib.models import stalls
from evaclib.models.engine import Engine
from evaclib.models.scenario import Scenario
from evaclib.scene.crowd import head_count

_SLICE = 0.05  # seconds of computing between looks at Ctrl-C and `cancel`


@spelling_checked
def simulate(
    scenario: Scenario,
    seed: int = 0,
    record_every: float | None = None,
    *,
    cancel: threading.Event | None = None,
    progress: Callable[[float], None] | None = None,
) -> xr.Dataset:
    """One run. The same scenario and seed always give the same bits.

    Args:
        scenario: What to simulate.
        seed: Decides everything random.
        record_every: Seconds between frames of the trajectories; None for no trajectories.
            A frame shows the last step at or before its time.
        cancel: Set this from another thread to end the run with `CancelledError`.
        progress: Called many times a second with the seconds simulated so far.

    Returns:
        A Dataset with `evacuation_time` (NaN unless `completed`), `people` and `evacuated`; each
        person's `exit_time`, `exit` and `outcome`; and, if recorded, `x` and `y` over `time` and
        `person`. A run that has stopped making progress when its time is up warns, and says where
        in its attribute `stalled`. If the model's source was edited, `edited` names the files.

    Example:
        >>> door = ev.Door(wall="right", center=3, width=1.2)
        >>> room = ev.Room.rectangle(width=6, height=6, doors=[door])
        >>> scenario = ev.Scenario(model=ev.FloorField(), room=room, crowd=ev.Crowd.random(20))
        >>> int(ev.simulate(scenario, seed=1).evacuated)
        20
    """
    edit = edit_of(type(scenario.model)) if isinstance(scenario, Scenario) else None
    run = simulate_quietly(scenario, seed, record_every, cancel=cancel, progress=progress)
    if edit:
        run.attrs["edited"] = str(edit)
    if "stalled" in run.attrs:
        warn(stalls.run_warning(run.attrs["stalled"]))
    return run


def simulate_quietly(
    scenario: Scenario,
    seed: int,
    record_every: float | None,
    *,
    cancel: threading.Event | None = None,
    progress: Callable[[float], None] | None = None,
) -> xr.Dataset:
    """Return the run that `simulate` does, leaving any warning to the caller."""
    if not isinstance(scenario, Scenario):
        raise ValueError(f"scenario must be a Scenario, not {scenario!r:.60}")
    seed = integer("seed", seed, maximum=2**63 - 1)
    frame_times = _frame_times(scenario, record_every)
    engine = scenario.model.start(scenario, np.random.default_rng(seed))
    clock = _Clock(engine, stalls.watched_from(scenario.max_time), cancel, progress)
    frames = []
    for frame_time in frame_times:
        running = clock.run_until(frame_time)
        frames.append(engine.frame())
        if not running:
            break
    clock.run_until(scenario.max_time)

    variables = _results(scenario, engine, clock.steps * engine.time_step) | engine.extras()
    if frames:
        variables |= described(time=frame_times[: len(frames)])
        for name, (dims, _, attrs) in frames[0].items():
            values = np.array([frame[name].values for frame in frames])
            variables[name] = Quantity(("time", *dims), values, attrs)
    attrs = {"scenario": scenario.to_json(), "room": scenario.room.to_json(), "seed": seed}
    if clock.running and clock.watched is not None:
        stall = stalls.stall_in(engine, clock.watched, clock.watch_from, scenario.max_time)
        attrs |= {"stalled": stall} if stall else {}
    return run_of(variables, attrs | engine.attrs)


def first_frame(scenario: Scenario, seed: int) -> xr.Dataset:
    """Return a run that ends at its first frame: everyone stands where the whole run starts."""
    return simulate_quietly(dataclasses.replace(scenario, max_time=1e-9), seed, record_every=1)


class _Clock:
    """Advances an engine in slices short enough to interrupt."""

    def __init__(
        self,
        engine: Engine,
        watch_from: float,
        cancel: threading.Event | None,
        progress: Callable[[float], None] | None,
    ) -> None:
        self.engine, self.cancel, self.progress = engine, cancel, progress
        self.watch_from = watch_from
        self.watched: np.ndarray | None = None  # where everyone stood then
        self.steps = 0
        self.running = True
        self.slice = 1 + 20_000 // len(engine.exit)

    def run_until(self, moment: float) -> bool:
        """Advance to the last step at or before `moment`; False once the run is over."""
        if self.watched is None and moment > self.watch_from and self.run_until(self.watch_from):
            self.watched = stalls.where_all_stand(self.engine)
        last = int(moment / self.engine.time_step + 1e-6)
        while self.running and self.steps < last:
            if self.cancel is not None and self.cancel.is_set():
                raise CancelledError
            asked, started = min(self.slice, last - self.steps), time.perf_counter()
            taken = self.engine.advance(asked)
            spent = max(time.perf_counter() - started, 1e-6)
            self.slice = max(1, min(4 * asked, int(asked * _SLICE / spent)), self.slice // 4)
            self.steps += taken
            self.running = taken == asked
            if self.progress is not None:
                self.progress(self.steps * self.engine.time_step)
        return self.running


def _frame_times(scenario: Scenario, record_every: float | None) -> np.ndarray:
    if record_every is None:
        return np.empty(0)
    interval = number("record_every", record_every, above=0)
    frames = np.floor(scenario.max_time / interval + 1e-6) + 1
    advice = "Raise record_every or lower max_time."
    limits.POSITIONS.check(frames * head_count(scenario.crowd, scenario.room), advice)
    limits.FRAMES.check(frames, advice)
    return (np.arange(frames) * interval).round(9)


def _results(scenario: Scenario, engine: Engine, end_time: float) -> dict[str, Quantity]:
    out = engine.exit >= 0
    times = np.sort(engine.exit_time[out])[: scenario.stop_after]
    completed = len(times) == scenario.stop_after or bool((out | engine.dead).all())
    duration = np.nan if not completed else times[-1] if len(times) else end_time
    outcome = np.where(out, "evacuated", np.where(engine.dead, "dead", "inside"))
    speed, radius, delay = engine.traits
    return described(
        person=np.arange(len(out)),
        exit_time=engine.exit_time,
        exit=engine.exit,
        outcome=outcome,
        trapped=engine.trapped & ~out,
        desired_speed=speed,
        radius=radius,
        start_delay=delay,
        people=len(out),
        evacuated=int(out.sum()),
        completed=completed,
        evacuation_time=duration,
        end_time=end_time,
    )
