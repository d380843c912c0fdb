"""The limit counts the time spent, and a run that reaches it keeps its estimate."""

import concurrent.futures
import signal
import time
from pathlib import Path

import joblib
import numpy as np
import pytest

import mlmcore
from mlmcore.api import calls
from mlmcore.runtime import deadline
from mlmcore_kinetic import Transport
from tests.checks import SIGMAS
from tests.samplers import declared, toy

HOURS = 1.5 / 3600  # Ample for all but the samples that hang, on a busy machine too.


@pytest.fixture(autouse=True)
def short_limits(monkeypatch):
    monkeypatch.setattr(deadline, "LEAST_SECONDS", 0.0)


def hangs_on_a_fine_level(level, n, rng):
    for _ in range(6000 * (level.index > 3)):
        time.sleep(0.01)
    return toy(level, n, rng)


def assert_stopped(result):
    assert not result.converged
    assert "stopped early" in result.warnings[0]


@pytest.mark.parametrize("in_a_thread", [False, True])
def test_a_sample_that_never_ends_is_stopped(in_a_thread, tmp_path):
    def run():
        options = {"seed": 1, "n_jobs": 1, "checkpoint": tmp_path / "run.json"}
        return mlmcore.estimate(hangs_on_a_fine_level, 0.03, max_hours=HOURS, **options)

    with concurrent.futures.ThreadPoolExecutor() as pool:
        result = pool.submit(run).result() if in_a_thread else run()
    assert_stopped(result)
    assert "had not finished" in result.warnings[0]
    assert abs(result.estimate - (1 + 1 / 8)) < SIGMAS * result.std_error
    assert (tmp_path / "run.json").exists()


def test_a_run_with_no_target_that_is_stopped_has_the_status_3(cli):
    Path("m.py").write_text(f"from {__name__} import hangs_on_a_fine_level as model")
    done = cli(
        f"run m.py:model --samples 50,50,50,50,50 --jobs 1 --max-hours {HOURS} --output r.json"
    )
    assert done.status == 3
    assert_stopped(mlmcore.Result.load("r.json"))


@pytest.mark.slow
def test_short_rounds_add_up():
    class Endless:
        needs_target = False

        def plan(self, problem, progress):
            source = mlmcore.Source(problem.hierarchy.level(0))
            return (
                mlmcore.Plan({source: progress.count(source) + 10})
                if progress.seconds < 60
                else None
            )

        def conclude(self, problem, progress):
            ((source, tally),) = progress.tallies.items()
            mean = tally.fine.mean
            return mlmcore.Answer(mean, 0 * mean, 0 * mean, True, {source.level: tally})

    assert_stopped(mlmcore.estimate(toy, estimator=Endless(), max_hours=HOURS, n_jobs=1))


@pytest.mark.slow
def test_workers_are_stopped_too():
    with joblib.parallel_config("loky"):
        result = mlmcore.estimate(hangs_on_a_fine_level, 0.03, max_hours=HOURS, seed=1, n_jobs=2)
    assert_stopped(result)


@pytest.mark.slow
def test_a_slow_particle_is_stopped_within_its_kernel():
    regions = [
        {"box": [0, 1], "total": 1, "scattering": 0.5, "source": 1},
        {"box": [1, 2], "total": 100},
        {"box": [2, 3], "total": 1e6, "scattering": 1e6, "anisotropy": 0.5, "source": 1e-5},
    ]
    model = Transport(problem={"domain": [0, 3], "region": regions}, qoi="absorbed")
    assert_stopped(mlmcore.estimate(model, 5e-4, max_hours=2 * HOURS, seed=1, n_jobs=1))


@pytest.mark.parametrize("by_hand", [False, True])
def test_a_swallowed_interruption_stops_the_run_and_gives_no_sample(by_hand):
    def sample(level, n, rng):
        try:
            if by_hand and level.index > 3:
                signal.raise_signal(signal.SIGINT)
            return hangs_on_a_fine_level(level, n, rng)
        except BaseException:
            return np.full(n, -999.0), np.zeros(n)

    try:
        result = mlmcore.estimate(sample, 0.03, max_hours=1 if by_hand else HOURS, seed=1, n_jobs=1)
    except mlmcore.Interrupted as stop:
        result = stop.result
    assert (result.converged, len(result.levels)) == (False, 4)


def test_a_sweep_keeps_the_targets_that_it_has_reached(monkeypatch):
    monkeypatch.setattr(calls, "SWEEP_WORTH_KEEPING", 1e-9)
    done = mlmcore.sweep(declared(toy, seconds_per_cost=1e-7), [0.2, 1e-9], seed=1, n_jobs=1)
    assert done.targets == (0.2,)
    assert "lacks the targets from 1e-09" in done.results[0].warnings[0]
