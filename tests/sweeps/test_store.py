"""No accident damages a store, and a rerun equals an uninterrupted one."""

import dataclasses
import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from toy_model import Ragged, assert_same_runs, build

import evaclib as ev
from evaclib.sweeps import netcdf
from evaclib.sweeps.grid import SweepGrid
from evaclib.sweeps.records import Record
from evaclib.sweeps.store import Store
from evaclib.sweeps.workers import compute_run

SAMPLE = Path(__file__).parents[1] / "data" / "format-1.nc"
CHILD = """
import signal, sys, evaclib as ev
# Background jobs of a shell ignore Ctrl-C, and pass that on.
signal.signal(signal.SIGINT, signal.default_int_handler)
from toy_model import build
store, pause, replicates, *counts = sys.argv[1:]
def progress(done, total):
    print(done, flush=True)
    if not started:
        started.append(sys.stdin.readline())
started = []
try:
    ev.sweep(lambda count: build(count, pause=float(pause)), {"count": [*map(int, counts)]},
             replicates=int(replicates), store=store, workers=1, progress=progress)
except KeyboardInterrupt:
    print("interrupted", flush=True)
"""


@pytest.fixture
def store(tmp_path):
    return tmp_path / "my runs {1} [é].nc"


@pytest.fixture
def start(with_toy_model):
    """Start a sweep in another process. It waits at its first run until it is sent a line."""
    children = []

    def start(*arguments):
        command = [sys.executable, "-c", CHILD, *map(str, arguments)]
        child = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            bufsize=1,
        )
        children.append(child)
        return child

    yield start
    for child in children:
        child.kill()
        child.communicate()


def resume(store, monkeypatch, pause, replicates, counts):
    """Finish a child's sweep without its pauses, and check it against one from nothing."""
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    arguments = {"over": {"count": counts}, "replicates": replicates}
    runs = ev.sweep(lambda count: build(count, pause=pause), store=store, **arguments)
    assert_same_runs(runs, ev.sweep(lambda count: build(count, pause=pause), **arguments))
    assert [path for path in store.parent.iterdir() if path.suffix != ".lock"] == [store]
    return runs.attrs["reused"]


@pytest.mark.slow
def test_a_killed_sweep_resumes(store, start, monkeypatch):
    child = start(store, 0.05, 100, 2)
    child.stdin.write("\n")
    while not list(store.parent.glob("*.parts/*.nc")):
        assert child.stdout.readline()
    child.kill()
    child.wait()
    # What a kill in the middle of a write leaves behind.
    store.with_name(f".{store.name}.0123.tmp").write_bytes(b"\x89HDF")
    assert 0 < resume(store, monkeypatch, 0.05, 100, [2]) < 100


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX to send Ctrl-C to one process")
def test_ctrl_c_keeps_every_finished_run(store, start, monkeypatch):
    child = start(store, 0.05, 100, 2)
    child.stdin.write("\n")
    while int(child.stdout.readline()) < 2:
        pass
    child.send_signal(signal.SIGINT)
    assert child.communicate()[0].endswith("interrupted\n")
    assert 2 <= resume(store, monkeypatch, 0.05, 100, [2]) < 100


def test_ctrl_c_stops_runs_that_would_take_for_ever():
    def interrupt(done, total):
        raise KeyboardInterrupt

    def endless():
        return dataclasses.replace(build(speed=1e-7, pause=0.01), max_time=1e7)

    with pytest.raises(KeyboardInterrupt):
        ev.sweep(endless, {}, replicates=4, workers=2, progress=interrupt)
    for thread in threading.enumerate():
        if thread.name.startswith("evaclib"):
            thread.join(60)
            assert not thread.is_alive()


@pytest.mark.setups
def test_two_processes_share_one_store(store, start, monkeypatch):
    children = [start(store, 0.0, 10, 2, 3), start(store, 0.0, 10, 3, 4)]
    for child in children:  # both have read the empty store before either writes
        child.stdout.readline()
    for child in children:
        child.stdin.write("\n")
    for child in children:
        child.communicate()
        assert child.returncode == 0
    assert resume(store, monkeypatch, 0.0, 10, [2, 3, 4]) == 30


@pytest.mark.parametrize(("room_for", "reused"), [(0, 2), (1, 4)])
def test_a_full_disk_damages_nothing(store, monkeypatch, room_for, reused):
    """The disk has room for no file, or for a checkpoint but not for the whole store."""

    def fsync(descriptor):
        if next(attempts) != 1 or not room_for:
            os.ftruncate(descriptor, 100)
            raise OSError(errno.ENOSPC, "No space left on device")

    attempts = itertools.count()
    ev.sweep(build, {"count": [2]}, replicates=2, store=store)
    before = store.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*stored before is intact"):
            ev.sweep(build, {"count": [2, 3]}, replicates=2, store=store)
    assert store.read_bytes() == before
    assert resume(store, monkeypatch, 0.0, 2, [2, 3]) == reused


@pytest.mark.parametrize("cause", [errno.EACCES, errno.EROFS])
def test_a_read_only_store_gives_its_runs_and_refuses_new_ones(store, monkeypatch, cause):
    def refuse(*_, **__):  # a folder's permissions stop neither root nor Windows
        raise OSError(cause, os.strerror(cause))

    whole = ev.sweep(build, {"count": [2, 3]}, replicates=2, store=store)
    monkeypatch.setattr("filelock.FileLock.acquire", refuse)
    part = ev.sweep(build, {"count": [3]}, replicates=2, store=store)
    assert (part.reused, part.computed) == (2, 0)
    assert_same_runs(part, whole.sel(count=[3]))
    with pytest.raises(OSError, match="new runs cannot be stored in"):
        ev.sweep(build, {"count": [4]}, store=store)


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["evaclib_format"] = netcdf.FORMAT_VERSION + 1


def flip_stored_bits(path):
    with h5py.File(path) as file:
        offset = file["scenario"].id.get_chunk_info(0).byte_offset
    content = bytearray(path.read_bytes())
    content[offset + 5] ^= 0xFF
    path.write_bytes(content)


def resave(path):
    xr.load_dataset(path, engine="h5netcdf")[["evacuated"]].to_netcdf(path, engine="h5netcdf")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-500]), "truncated or damaged"),
        (flip_stored_bits, "truncated or damaged"),
        (lambda path: path.write_bytes(b""), "not an evaclib result file"),
        (lambda path: path.write_text("my thesis"), "not an evaclib result file"),
        (lambda path: xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf"), "not an evaclib"),
        (lambda path: path.write_bytes(netcdf.encode(xr.Dataset(), "run")), "holds a stored 'run'"),
        (newer, "format version 2.*upgrade evaclib"),
        (resave, "changed by another program"),
    ],
)
def test_a_file_that_is_not_a_store_is_refused_and_left_alone(store, spoil, message):
    shutil.copyfile(SAMPLE, store)
    spoil(store)
    before = store.read_bytes()
    with pytest.raises(ValueError, match=message):
        ev.sweep(build, {"count": [2]}, store=store)
    assert store.read_bytes() == before


def test_format_version_1_stays_readable(store):
    """The sample holds counts 2 and 3 as its sweep, and 4 among its other runs."""
    shutil.copyfile(SAMPLE, store)
    options = {"over": {"count": [2, 3, 4]}, "replicates": 2, "measures": [ev.measures.ExitTimes()]}
    runs = ev.sweep(build, store=store, **options)
    assert runs.attrs["reused"] == 6
    kept = ["evacuation_time", "exit_times", "seed"]
    assert_same_runs(runs[kept], ev.sweep(build, **options)[kept])


def test_a_checkpoint_writes_only_its_own_runs(store):
    grid = SweepGrid.of(build, {"count": [3]}, 6, 0, [Ragged()], None)
    runs = {
        key: compute_run(grid.scenarios[0], key.seed, grid.measures).record for key in grid.keys
    }
    Store(store).checkpoint({key: runs[key] for key in grid.keys[:4]})
    (first,) = store.parent.glob("*.parts/*.nc")
    before = first.stat()
    Store(store).checkpoint({key: runs[key] for key in grid.keys[4:]})
    (second,) = set(first.parent.iterdir()) - {first}
    assert first.stat().st_mtime_ns == before.st_mtime_ns
    assert netcdf.read(second)["/other_runs_0"].sizes["stored_run"] == 2
    assert Store(store).read(grid).runs.keys() == runs.keys()


def test_a_large_sweep_makes_a_small_file(store):
    over = {"count": range(1, 21), "speed": np.linspace(1, 2, 24)}
    grid = SweepGrid.of(build, over, 30, 0, (), None)
    fields, values = compute_run(grid.scenarios[0], 0, ()).record
    rng = np.random.default_rng(0)
    runs = {
        key: Record(
            fields, tuple(np.float64(rng.random()) if v.dtype == float else v for v in values)
        )
        for key in grid.keys
    }
    saved = Store(store).save(grid, runs)
    assert store.stat().st_size < 400_000
    again = ev.sweep(build, over, replicates=30, store=store)
    assert again.attrs["reused"] == 14_400
    assert_same_runs(saved, again)
