"""Ctrl-C always stops a sweep, and never costs a finished run."""

import os
import random
import signal
import sys
import weakref

import pytest
from IPython.core.interactiveshell import InteractiveShell
from toy_model import build

import evaclib as ev
from evaclib.core import interrupts
from evaclib.sweeps import workers
from evaclib.sweeps.grid import SweepGrid
from evaclib.sweeps.store import Store

RUNS = 6


@pytest.fixture(autouse=True)
def usual_ctrl_c(monkeypatch):
    """Background jobs of a shell ignore Ctrl-C. And here, every run is followed by a checkpoint."""
    monkeypatch.setattr(workers, "_checkpoint_interval", lambda elapsed: -1)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def press():
    signal.raise_signal(signal.SIGINT)


def press_in_a_callback():
    """Python ignores any exception that is raised here."""
    weakref.finalize(set(), press)


def assert_stops_and_keeps_its_runs(store):
    finished = []
    with pytest.raises(KeyboardInterrupt):
        ev.sweep(build, {}, replicates=RUNS, store=store, progress=lambda n, _: finished.append(n))
    stored = Store(store).read(SweepGrid.of(build, {}, RUNS, 0, (), None)).runs
    assert len(stored) >= finished[-1] > 0


@pytest.mark.parametrize("ctrl_c", [press, press_in_a_callback])
def test_ctrl_c_during_every_write_is_held_back_and_then_raised(ctrl_c, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: ctrl_c())
    assert_stops_and_keeps_its_runs(tmp_path / "runs.nc")


def test_ctrl_c_while_the_whole_file_is_written_keeps_every_run(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_checkpoint_interval", lambda elapsed: 1000)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: press())
        assert_stops_and_keeps_its_runs(tmp_path / "runs.nc")
    assert ev.sweep(build, {}, replicates=RUNS, store=tmp_path / "runs.nc").computed == 0


@pytest.mark.slow
@pytest.mark.setups
def test_none_of_200_interrupts_at_random_moments_of_a_checkpoint_is_lost(tmp_path, monkeypatch):
    checkpoint, rng, calls, moment = Store.checkpoint, random.Random(0), [0], 0

    def count(frame, event, argument):
        calls[0] += 1
        if calls[0] == moment:
            sys.settrace(None)
            press()

    def interrupted(store, runs):
        calls[0], tracer = 0, sys.gettrace()
        sys.settrace(count)
        try:
            checkpoint(store, runs)
        finally:
            sys.settrace(tracer)

    monkeypatch.setattr(Store, "checkpoint", interrupted)
    ev.sweep(build, {}, replicates=3, store=tmp_path / "counted.nc", workers=1)
    most = int(0.95 * calls[0])
    for trial in range(200):
        moment = rng.randint(1, most)  # and again in the last checkpoint, as on Windows
        assert_stops_and_keeps_its_runs(tmp_path / f"{trial}.nc")


def test_a_later_ctrl_c_gets_through_if_the_work_hangs(monkeypatch):
    monkeypatch.setattr(interrupts.time, "monotonic", iter([0, 1, 60]).__next__)
    survived = 0
    with pytest.raises(KeyboardInterrupt), interrupts.held_back():
        for _ in range(3):
            press()
            survived += 1
    assert survived == 2


@pytest.mark.parametrize(("stored", "words"), [(True, "are kept"), (False, "are not kept")])
def test_jupyter_shows_two_lines_for_an_interrupted_sweep(stored, words, tmp_path):
    shown, store = [], tmp_path / "runs.nc" if stored else None

    class Shell(InteractiveShell):
        call_pdb = False

        def __init__(self):
            pass

        def _showtraceback(self, kind, error, lines):
            shown.extend(lines)

    try:
        ev.sweep(build, {}, replicates=RUNS, store=store, progress=lambda *_: press())
    except KeyboardInterrupt:
        Shell().showtraceback()
    assert len(shown) == 2
    assert words in shown[0]
