import time

import numpy as np
import pytest

import mlmcore
from mlmcore import Hierarchy, Hints
from mlmcore.sampling.batches import BatchSampler
from mlmcore.sampling.profiling import Profiler
from tests.calibration.case import both
from tests.samplers import toy


def stepwise(level, n, rng):
    def path(steps):
        x = np.ones(n)
        for _ in range(steps):
            x += x * rate / steps
        return x

    rate = 0.3 * rng.standard_normal(n)
    return both(level, path)


def one_by_one(level, n, rng):
    rates = [0.3 * rng.standard_normal() for _ in range(n)]
    return both(level, lambda steps: np.array([(1 + rate / steps) ** steps for rate in rates]))


def waiting(level, n, rng):
    time.sleep(1e-9 * n)
    return toy(level, n, rng)


def field(level, n, rng):
    """It holds a hundred numbers for each cell of a square."""
    z = rng.standard_normal((n, 1))
    return both(level, lambda cells: np.mean(z + np.full(100 * cells**2, 1 / cells), axis=1))


def profile(sampler):
    return Profiler(BatchSampler(sampler, Hints())).profile(Hierarchy().levels(3))


def sizes(sampler, **options):
    """Of the calls on each resolution."""
    found = {}

    def noted(level, n, rng):
        found.setdefault(level.fine, []).append(n)
        return sampler(level, n, rng)

    mlmcore.estimate(noted, seed=1, n_jobs=1, **options)
    return found


def test_the_profile_of_a_sampler_is_seen():
    assert profile(stepwise).stepwise
    assert not profile(toy).stepwise
    assert profile(one_by_one) is None
    assert profile(waiting) is None
    assert 1 <= profile(field).sample_bytes(32) / (800 * 32**2) < 3


def test_a_loop_over_steps_gets_a_round_in_one_call():
    calls = sizes(stepwise, samples=500, resolutions=[16, 32, 64, 128])
    assert max(calls[128]) == 500 - 8


@pytest.mark.parametrize("sampler", [one_by_one, waiting])
def test_a_solver_gets_its_samples_singly(sampler):
    calls = sizes(sampler, samples=70, resolutions=[1, 2, 4])
    assert np.median(calls[4]) == 1


def test_memory_is_bounded_where_a_sample_is_large():
    calls = sizes(field, samples=[20_000, 64, 4000], resolutions=[1, 2, 8])
    assert max(calls[8]) * 800 * 8**2 <= 2**25
    assert max(calls[1]) > 256


def test_neither_workers_nor_a_resume_change_the_batches(tmp_path):
    def interrupt(done, expected):
        if done > whole.cost / 3:
            raise KeyboardInterrupt

    run = {"rmse": 1e-3, "seed": 1}
    whole = mlmcore.estimate(stepwise, n_jobs=1, **run)
    with pytest.raises(mlmcore.Interrupted):
        mlmcore.estimate(stepwise, checkpoint=tmp_path / "run", progress=interrupt, **run)
    assert mlmcore.estimate(stepwise, checkpoint=tmp_path / "run", n_jobs=2, **run) == whole
