"""A real scheduler and real worker processes, on loopback."""

import json
import logging
import os
import signal
import socket

import joblib
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import mlmcore
from mlmcore.sampling.parallel import dask as connection
from tests.core.api.test_groups import RUNS
from tests.core.sampling.test_same_model import RACING, SCALED, assert_as_alone
from tests.core.sampling.test_workers import dying
from tests.samplers import Stable, calls_in, toy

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


def test_workers_that_lack_the_plugin_say_so(on_dask, modules):
    installed = modules("site-packages", only_here="def sample(level, n, rng): ...")
    with pytest.raises(mlmcore.WorkerError, match=r"only_here.*Install the model's plugin"):
        mlmcore.estimate(installed.sample)


def test_the_users_own_module_needs_no_installing(on_dask, modules):
    module = modules(scaled=SCALED)
    module.SCALE = 2.0
    assert_as_alone(module.sample, 2)


class Counted:
    """Has a large table, and notes each time that it is unpacked."""

    def __init__(self, log):
        self.log, self.table = log, np.arange(2_000_000.0)

    def __setstate__(self, state):
        vars(self).update(state)
        with self.log.open("a") as file:
            file.write(f"{os.getpid()} 1\n")

    def sample(self, level, n, rng):
        return toy(level, n, rng)


def test_a_sampler_travels_to_each_worker_once(on_dask, tmp_path):
    def received():
        return psutil.net_io_counters(pernic=True)["lo"].bytes_recv

    before = received()
    mlmcore.estimate(model := Counted(tmp_path / "log"), 0.02, seed=1)
    assert list(calls_in(model.log).values()) == [1, 1]
    assert received() - before < 10 * model.table.nbytes  # It goes to the scheduler and back, too.


def test_the_threads_of_a_worker_share_no_work_array(modules):
    options = {"n_workers": 1, "threads_per_worker": 3, "host": "127.0.0.1"}
    with Client(dashboard_address=None, **options), joblib.parallel_config(backend="dask"):
        assert_as_alone(modules(racing=RACING).Solver().sample, 1)


def test_a_cluster_that_loses_all_workers_ends_the_run():
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(dashboard_address=None, silence_logs=logging.CRITICAL, **options) as local,
        Client(local),
        joblib.parallel_config(backend="dask", wait_for_workers_timeout=2),
        pytest.raises(mlmcore.WorkerError, match=r"[Nn]o worker"),
    ):
        mlmcore.estimate(Stable(0.05), samples=10**5, progress=lambda *_: local.scale(0))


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

    # On a busy machine the workers are not restarted in time.
    with pytest.raises(mlmcore.WorkerError, match=r"died|no worker left"):
        mlmcore.estimate(sample, samples=2, resolutions=[1])


@pytest.mark.parametrize("name", RUNS)
def test_groups_are_drawn_as_they_are_alone(on_dask, name):
    make, target = RUNS[name]
    result = mlmcore.estimate(make(), target, seed=1)
    with joblib.parallel_config("sequential"):
        assert result == mlmcore.estimate(make(), target, seed=1, n_jobs=1)
