import math
import subprocess
import time

import numpy as np
import pytest
from scipy import stats

import mlmcore
from mlmcore import Hierarchy, Hints, from_mlmc_fn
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


def drawn_first(level, n, rng):
    rates = stats.norm.ppf(rng.random(n))
    values = np.empty(n)
    for i in range(n):
        values[i] = math.exp(rates[i])
    return both(level, lambda steps: values * (1 + 1 / steps))


def as_a_list(level, n, rng):
    values = np.array([math.exp(z) for z in rng.normal(size=n).tolist()])
    return both(level, lambda steps: values * (1 + 1 / steps))


def vectorized(level, n, rng):
    values = np.vectorize(math.exp)(rng.normal(size=n))
    return both(level, lambda steps: values * (1 + 1 / steps))


def masked_and_shuffled(level, n, rng):
    rng.shuffle(z := rng.normal(size=(n, 8)))
    values = np.ma.masked_greater(z, 2).mean(axis=1).filled(0)
    return both(level, lambda steps: values * (1 + 1 / steps))


def out_of_sight(level, n, rng, basis=np.ones((4, 4000))):  # noqa: B008
    values = np.exp(np.asarray(rng.normal(size=(n, 4))) @ basis).mean(axis=1)
    return both(level, lambda steps: values * (1 + 1 / steps))


def events(rng):
    count = 0
    while rng.random() < 0.8:
        count += 1
    return count


def event_by_event(level, n, rng):
    counts = np.array([events(rng) for _ in range(n)])
    return both(level, lambda steps: counts * (1 + 1 / steps))


def all_until_done(level, n, rng):
    counts, alive = np.zeros(n), np.ones(n, bool)
    while alive.any():
        alive[alive] = rng.random(alive.sum()) < 0.8
        counts += alive
    return both(level, lambda steps: counts * (1 + 1 / steps))


def calls_a_program(level, n, rng):
    if n < 0:
        subprocess.run(["solver"])
    return toy(level, n, rng)


def global_steps(level, n):
    x = np.ones(n)
    for dw in np.random.randn(2**level, n):
        x += x * dw * np.random.rand(n) / 2**level
    return [x.sum(), x @ x]


def own_generator(level, n, rng):
    own, x = np.random.default_rng(rng.integers(2**63)), np.ones(n)
    for _ in range(level.fine):
        x += x * own.normal(size=n) / level.fine
    return both(level, lambda steps: x + 1 / steps)


def global_samples(level, n):
    x = np.array([np.random.randn(2**level).mean() for _ in range(n)])
    return [x.sum(), x @ x]


def global_matrices(level, n):
    z = np.random.randn(n, 1)
    matrices = z + np.zeros(100 * 4**level)
    x = matrices.mean(axis=1)
    return [x.sum(), x @ x]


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


@pytest.mark.parametrize("sampler", [stepwise, own_generator, from_mlmc_fn(global_steps)])
def test_a_loop_over_steps_is_seen(sampler):
    assert profile(sampler).stepwise


@pytest.mark.parametrize(
    "sampler",
    [
        one_by_one,
        drawn_first,
        as_a_list,
        vectorized,
        event_by_event,
        waiting,
        calls_a_program,
        from_mlmc_fn(global_samples),
    ],
)
def test_a_loop_over_samples_is_seen(sampler):
    assert profile(sampler) is None


def test_work_on_whole_arrays_is_seen():
    assert not profile(toy).stepwise
    assert profile(all_until_done) is not None
    assert profile(masked_and_shuffled) is not None


def test_a_basis_stands_for_the_temporaries_that_are_not_seen():
    assert profile(out_of_sight).sample_bytes(1) >= 8 * 4000


@pytest.mark.parametrize("sampler", [field, from_mlmc_fn(global_matrices)])
def test_memory_is_seen(sampler):
    assert 1 <= profile(sampler).sample_bytes(32) / (800 * 32**2) < 3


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
