import numpy as np
import pytest

import mlmcore
from tests.checks import assert_reaches


def six_sums(level, n):
    z, w = np.random.randn(2, n)
    fine = 1 + z + (1 + w) / 2**level
    y = fine - (1 + z + (1 + w) / 2 ** (level - 1) if level else 0)
    return [*(np.sum(y**p) for p in (1, 2, 3, 4)), fine.sum(), np.sum(fine**2)]


FORMS = {
    "sums and cost": lambda level, n: (np.array(six_sums(level, n)), 7 * n * 2**level),
    "two sums and cost": lambda level, n: (six_sums(level, n)[:2], 7 * n * 2**level),
    "sums alone": six_sums,
    "two sums alone": lambda level, n: tuple(six_sums(level, n)[:2]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_level_function_runs(form):
    result = mlmcore.estimate(mlmcore.from_mlmc_fn(FORMS[form]), 0.02, seed=1)
    assert_reaches(result, 1, 0.02)
    assert result.levels[2].cost_per_sample == (28 if "cost" in form else 4)


def test_global_numbers_are_reproducible_on_workers_and_left_as_they_were():
    sampler = mlmcore.from_mlmc_fn(six_sums)
    np.random.seed(5)
    alone = mlmcore.estimate(sampler, 0.05, seed=1, n_jobs=1)
    assert np.random.rand() == np.random.RandomState(5).rand()
    assert mlmcore.estimate(sampler, 0.05, seed=1, n_jobs=2) == alone


def reseeding(level, n):
    np.random.seed(0)
    return six_sums(level, n)


def own_generator(level, n):
    y = np.random.default_rng(0).normal(size=n)
    return [y.sum(), (y * y).sum()]


@pytest.mark.parametrize(
    ("function", "said"), [(reseeding, "np.random.seed"), (own_generator, "of its own")]
)
def test_level_functions_that_would_repeat_numbers_are_stopped(function, said):
    with pytest.raises(mlmcore.SamplerError, match=said):
        mlmcore.estimate(mlmcore.from_mlmc_fn(function))


def test_means_in_place_of_sums_are_stopped():
    with pytest.raises(mlmcore.SamplerError, match="sums, not means"):
        mlmcore.estimate(mlmcore.from_mlmc_fn(lambda level, n: np.divide(six_sums(level, n), n)))


def solve(resolution, rng):
    return 1 + rng.normal() + (1 + rng.normal()) / resolution


def test_a_solver_is_coupled_through_its_generator():
    result = mlmcore.estimate(
        mlmcore.from_solver(solve, coarsest=4, cost=lambda r: r * r), 0.05, seed=1
    )
    assert_reaches(result, 1, 0.05)
    assert result.levels[1].variance < 0.1
    assert result.levels[1].cost_per_sample == 8 * 8 + 4 * 4


def test_measured_cost_is_in_seconds():
    result = mlmcore.estimate(mlmcore.from_solver(solve, cost="measured"), samples=50, n_jobs=1)
    assert 0 < result.cost < result.seconds


def test_a_solver_that_ignores_rng_is_stopped():
    with pytest.raises(mlmcore.SamplerError, match="ignored `rng`"):
        mlmcore.estimate(mlmcore.from_solver(lambda resolution, rng: np.random.rand()))
