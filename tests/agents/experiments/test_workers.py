"""Real workers on this machine, some of which die."""

import os
import signal
import subprocess
import time

import psutil
import pytest
from distributed import LocalCluster

import agents
from agents import sweep
from tests.support import MFG


class Fatal(agents.ExactAgent):
    def respond(self, env, concept, policy):
        return os._exit(1) if concept.temperature == 2 else super().respond(env, concept, policy)


class Where:
    def respond(self, env, concept, policy):
        raise RuntimeError(os.getpid())


def cluster_of(n_workers, folder):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder}
    return LocalCluster(n_workers=n_workers, threads_per_worker=1, processes=True, **options)


def test_a_run_that_kills_its_dask_worker_fails_alone(tmp_path):
    with cluster_of(2, tmp_path) as cluster:
        cluster.scheduler.allowed_failures = 1
        grid = {"agents": Fatal(), "methods": "gfpi", "temperatures": [1, 2, 3], "out": tmp_path}
        rows = sweep("sis", scheduler=cluster.scheduler_address, **grid)
    assert [row["converged"] for row in rows] == [True, None, True]
    assert "worker process died" in rows[1]["error"]


def test_one_thread_is_a_cluster_too_and_its_loss_ends_the_sweep(tmp_path, monkeypatch):
    monkeypatch.setattr("agents.experiments.workers._DESERTED_SECONDS", 1)
    with cluster_of(1, tmp_path) as cluster:
        options, nanny = (
            {"scheduler": cluster.scheduler_address, "out": tmp_path},
            cluster.workers[0],
        )
        assert sweep("sis", agents=Where(), **options)[0]["error"] == f"RuntimeError: {nanny.pid}"

        async def give_up():
            """As if the worker had no nanny to start it again."""

        nanny.instantiate = give_up
        assert (
            "worker process died"
            in sweep("sis", agents=Fatal(), temperatures=2, **options)[0]["error"]
        )


def test_the_workers_of_a_killed_sweep_end(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os, time\nclass Agent:\n    def respond(self, env, concept, policy):\n"
        "        os.write(1, b'%d\\n' % os.getpid())\n        time.sleep(100)"
    )
    (tmp_path / "a.toml").write_text('games = "sis"\nagents = "mine.py:Agent"\nseeds = [0, 1]')
    command = [*MFG, "sweep", "a.toml", "--workers", "2"]
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as run:
        workers = [psutil.Process(int(run.stdout.readline())) for _ in range(2)]
        run.send_signal(signal.SIGKILL)

    def is_alive(worker):
        try:
            return worker.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    for _ in range(200):
        if not any(map(is_alive, workers)):
            return
        time.sleep(0.1)
    pytest.fail("A worker outlived its sweep.")
