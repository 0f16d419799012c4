"""Sweeps on a real dask cluster of processes, on loopback."""

import os
import signal

import pytest
from toy_model import ROOM, Toy, assert_same_runs, build
from toy_project import write_project

import evaclib as ev
from evaclib.cli import main
from evaclib.sweeps.grid import SweepGrid
from evaclib.sweeps.workers import compute_packed, pack

distributed = pytest.importorskip("distributed", reason="needs the dask extra")


def walkers(count):
    model = ev.SocialForce(desired_speed=1.5)
    return ev.Scenario(model=model, room=ROOM, crowd=ev.Crowd.random(count=count), max_time=20)


@pytest.mark.setups
def test_a_cluster_gives_the_bits_of_threads_even_when_a_worker_is_killed(
    tmp_path, monkeypatch, with_toy_model
):
    options = {"over": {"count": [4, 12]}, "replicates": 20, "measures": [ev.measures.ExitTimes()]}
    threaded = ev.sweep(walkers, **options)
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=tmp_path,
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        victims = []

        def kill_a_busy_worker(done, total):
            if done >= 3 and not victims:
                load = cluster.scheduler.workers
                victims.append(pids[max(load, key=lambda address: len(load[address].processing))])
                os.kill(victims[0], getattr(signal, "SIGKILL", signal.SIGTERM))

        pids = client.run(os.getpid)
        store = tmp_path / "runs.nc"
        clustered = ev.sweep(
            walkers, executor=client, store=store, progress=kill_a_busy_worker, **options
        )
        assert_same_runs(clustered, threaded)
        assert victims[0] not in client.run(os.getpid).values()

        write_project(tmp_path / "project")
        monkeypatch.chdir(tmp_path / "project")
        before = cluster.scheduler.n_tasks
        arguments = ["run", "--quick", "--out", "output", "--scheduler", cluster.scheduler_address]
        assert main(arguments) == 0
        assert cluster.scheduler.n_tasks - before == 6
    assert main(["verify", "output", "--sample", "6"]) == 0


def test_a_worker_with_another_revision_refuses(monkeypatch):
    packed = pack(SweepGrid.of(build, {}, 1, 0, (), None), 0)
    monkeypatch.setattr(Toy, "revision", 2)
    with pytest.raises(ValueError, match="install the same evaclib"):
        compute_packed(packed, 0)


def test_a_bad_scheduler_address_is_one_message(capsys):
    assert main(["run", "--scheduler", "nonsense://127.0.0.1:0"]) == 1
    assert "no dask scheduler answers at 'nonsense://127.0.0.1:0'" in capsys.readouterr().err
