"""A real scheduler and real worker processes, on loopback."""

import json
import logging
import os
import signal
import socket

import joblib
import pytest
from distributed import Client, LocalCluster

import mlmcore
from mlmcore.sampling import cluster as connection
from tests.core.sampling.test_workers import dying
from tests.samplers import toy

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as local:
        yield local


@pytest.fixture
def on_dask(cluster):
    with Client(cluster) as client, joblib.parallel_config(backend="dask"):
        client.wait_for_workers(2)
        yield client


def test_a_killed_worker_changes_nothing(on_dask, tmp_path):
    result = mlmcore.estimate(dying(tmp_path / "died"), 0.05, seed=1)
    assert (tmp_path / "died").exists()
    with joblib.parallel_config("sequential"):
        assert result.levels == mlmcore.estimate(toy, 0.05, seed=1, n_jobs=1).levels


def test_the_command_line_needs_only_the_address(cluster, cli):
    line = "run goldstein-taylor --rmse 0.02 --seed 1 --json"
    there, here = cli(line, "--scheduler", cluster.scheduler_address), cli(line)
    assert json.loads(there.out)["levels"] == json.loads(here.out)["levels"]


def test_workers_that_lack_the_plugin_say_so(on_dask, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("def sample(level, n, rng): ...")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(mlmcore.WorkerError, match=r"only_here.*Install the model's plugin"):
        mlmcore.estimate(__import__("only_here").sample)


def test_an_unreachable_scheduler_says_so(cli, monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 1)
    with socket.socket() as reserved:  # Bound but not listening, so it refuses.
        reserved.bind(("127.0.0.1", 0))
        done = cli(f"run gbm --scheduler tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert done.status == 1
    assert "Cannot reach a Dask scheduler" in done.err


def test_workers_that_keep_dying_end_the_run(on_dask):
    def sample(level, n, rng):
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(mlmcore.WorkerError, match="died"):
        mlmcore.estimate(sample, samples=2, resolutions=[1])
