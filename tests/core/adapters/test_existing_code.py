import random
import time

import joblib
import numpy as np
import pytest

import mlmcore
from tests.checks import assert_level_mean, assert_reaches


def six_sums(level, n, rng=np.random):
    z, w = rng.standard_normal((2, n))
    fine = 1 + z + (1 + w) / 2**level
    y = fine - (1 + z + (1 + w) / 2 ** (level - 1) if level else 0)
    return [*(np.sum(y**p) for p in (1, 2, 3, 4)), fine.sum(), np.sum(fine**2)]


FORMS = {
    "sums and cost": lambda level, n: (np.array(six_sums(level, n)), 7 * n * 2**level),
    "two sums and cost": lambda level, n: (six_sums(level, n)[:2], 7 * n * 2**level),
    "sums alone": six_sums,
    "cost and six sums": lambda level, n: [7 * n * 2**level, *six_sums(level, n)],
    "a pair": lambda level, n: np.split(six_sums(level, n), [4]),
    "a pair and cost": lambda level, n: (*np.split(six_sums(level, n), [4]), 7 * n * 2**level),
    "two of each": lambda level, n: np.take(six_sums(level, n), [0, 1, 4, 5]),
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
    assert "measured times" in result.warnings[-1]


def test_a_solver_with_an_unseeded_generator_is_stopped():
    with pytest.raises(mlmcore.SamplerError, match="ignored `rng`"):
        mlmcore.estimate(mlmcore.from_solver(lambda cells, rng: np.random.default_rng().random()))


KEPT = np.random.default_rng()
SOLVERS = {
    "np.random": lambda cells, rng: solve(cells, np.random),
    "no rng": lambda cells: solve(cells, np.random),
    "a default": lambda cells, scale=1.0: scale * solve(cells, np.random),
    "random": lambda cells, rng: 1 + random.gauss(0, 1) + random.gauss(1, 1) / cells,
    "a module's": lambda cells: solve(cells, KEPT),
    "both": lambda cells, rng: 1 + rng.normal() + (1 + np.random.randn()) / cells,
}


@pytest.mark.parametrize("name", SOLVERS)
def test_a_solver_may_draw_from_any_generator_in_reach(name):
    sampler, before = mlmcore.from_solver(SOLVERS[name], coarsest=4), KEPT.bit_generator.state
    np.random.seed(5)
    result = mlmcore.estimate(sampler, samples=200, resolutions=[4, 8], seed=1, n_jobs=1)
    assert_level_mean(result.levels[1], -1 / 8)
    assert result.levels[1].variance < 0.03  # 1/64 if the two calls share their input.
    assert not [text for text in result.warnings if "repeated" in text]
    assert np.random.rand() == np.random.RandomState(5).rand()
    assert KEPT.bit_generator.state == before
    with joblib.parallel_config("threading"):
        assert (
            mlmcore.estimate(sampler, samples=200, resolutions=[4, 8], seed=1, n_jobs=3) == result
        )


def test_a_generator_that_a_level_function_keeps_runs_on_the_seed():
    sampler = mlmcore.from_mlmc_fn(six_sums, args=np.random.default_rng())
    result = mlmcore.estimate(sampler, 0.02, seed=1, n_jobs=1)
    assert_reaches(result, 1, 0.02)
    assert result.warnings == []
    assert mlmcore.estimate(sampler, 0.02, seed=1, n_jobs=2) == result


@pytest.mark.parametrize(
    "function",
    [
        lambda level, n: six_sums(level, n, np.random.default_rng()),
        lambda level, n: (six_sums(level, n), n * 2**level * (1 + time.perf_counter() % 0.1)),
    ],
    ids=["unseeded", "timed"],
)
def test_a_run_that_its_seed_cannot_repeat_says_so(function):
    result = mlmcore.estimate(mlmcore.from_mlmc_fn(function), 0.02, seed=1, n_jobs=1)
    assert_reaches(result, 1, 0.02)
    assert "cannot be repeated from its seed" in result.warnings[0]


@pytest.mark.parametrize("args", [(3,), [3], 3, {"scale": 3}])
def test_further_arguments_and_hints_are_passed_on(args):
    def scaled(level, n, scale):
        return np.multiply(six_sums(level, n)[:2], [scale, scale**2])

    sampler = mlmcore.from_mlmc_fn(scaled, args=args, hints={"rates": (1, 2), "notes": "mine"})
    assert sampler.hints().rates == mlmcore.Rates(1, 2)
    result = mlmcore.estimate(sampler, 0.05, seed=1)
    assert_reaches(result, 3, 0.05)
    assert result.notes == {"note": "mine"}


def test_a_misspelt_hint_is_named():
    with pytest.raises(mlmcore.InputError, match="Did you mean 'rates'"):
        mlmcore.from_solver(solve, hints={"rate": (1, 2)})


def test_seven_sums_with_the_cost_last_are_stopped():
    with pytest.raises(mlmcore.SamplerError, match="with the cost first"):
        mlmcore.estimate(mlmcore.from_mlmc_fn(lambda level, n: [*six_sums(level, n), n]))


def three_meshes(level, n):
    return six_sums([0, 1, 2][level], n)


def test_a_code_that_runs_out_of_levels_is_pointed_to_its_finest():
    sampler = mlmcore.from_mlmc_fn(three_meshes)
    with pytest.raises(mlmcore.SamplerError, match=r'beyond 4.*truth="finest"'):
        mlmcore.estimate(sampler, 0.02, seed=1)
    assert 'truth="finest"' in mlmcore.estimate(sampler, 0.1, resolutions=[1, 2, 4]).warnings[0]
    with pytest.raises(mlmcore.InputError, match="levels that end"):
        mlmcore.estimate(sampler, truth="finest")


@pytest.mark.parametrize("options", [{}, {"budget": 1e5}, {"estimator": "unbiased"}])
def test_the_finest_mesh_can_be_the_truth(options):
    meshes = {"hierarchies": mlmcore.Hierarchy([10, 15, 40], None)}
    sampler = mlmcore.from_mlmc_fn(three_meshes, hints=meshes)
    result = mlmcore.estimate(sampler, 0.1, truth="finest", seed=1, **options)
    assert_reaches(result, 1.25, 0.1)
    assert result.bias == 0
    assert [row.fine for row in result.levels] == [10, 15, 40]
