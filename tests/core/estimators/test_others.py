import numpy as np
import pytest

import mlmcore
from mlmcore import Level, Sums
from tests.checks import assert_level_mean, assert_reaches
from tests.samplers import Stable, declared, euler_call, toy


def test_fixed_draws_what_it_is_told():
    result = mlmcore.estimate(toy, samples=[5000, 700, 3], seed=1)
    assert (result.estimator, [row.samples for row in result.levels]) == ("fixed", [5000, 700, 3])
    assert_level_mean(result.levels[1], -0.5)


def test_counts_beyond_32_bits():
    def summed(level, n, rng):
        total = rng.normal(n, n**0.5)
        return Sums([total, rng.chisquare(n - 1) + total**2 / n])

    sampler = declared(summed, batch_size=2**31, exact_at=1)
    result = mlmcore.estimate(sampler, samples=2**34 + 1, seed=1, max_hours=np.inf, n_jobs=1)
    assert result.levels[0].samples == 2**34 + 1
    assert result.std_error == pytest.approx(2**-17, rel=1e-3)
    assert_level_mean(result.levels[0], 1)


def test_single_level_is_one_level_with_its_bias_known():
    result = mlmcore.estimate(toy, 0.02, estimator="single-level", seed=1)
    assert_reaches(result, 1, 0.02)
    assert len(result.levels) == 1
    assert result.cost > 3 * mlmcore.estimate(toy, 0.02, seed=1).cost


def test_auto_drops_to_one_level_where_all_cost_the_same():
    flat = declared(toy, any_pair_from=1, cost=lambda level: 1.0)
    result = mlmcore.estimate(flat, 0.003, levels="auto", seed=1)
    assert_reaches(result, 1, 0.003)
    assert len(result.levels) == 1
    assert result.cost < mlmcore.estimate(flat, 0.003, seed=1).cost / 4


def test_auto_adds_a_coarser_level_where_that_pays():
    late = declared(toy, any_pair_from=1, hierarchies={"late": mlmcore.Hierarchy((256,))})
    result = mlmcore.estimate(late, 0.002, levels="auto", seed=1)
    assert_reaches(result, 1, 0.002)
    assert result.levels[0].fine < 256
    assert result.cost < 256 / 0.002**2 / 3


def test_auto_needs_the_declaration():
    with pytest.raises(mlmcore.InputError, match="any_pair_from"):
        mlmcore.estimate(toy, levels="auto")


def test_a_sampler_that_goes_by_the_index_is_caught():
    def by_index(level, n, rng):
        return toy(Level(0, 2**level.index, level.coarse), n, rng)

    assert not mlmcore.estimate(by_index, 0.02, estimator="single-level", seed=1).converged


@pytest.mark.parametrize("budget", [30, 1e3, 1e6])
def test_a_budget_is_kept(budget):
    result = mlmcore.estimate(toy, budget=budget, seed=1)
    assert 0.95 * budget <= result.cost <= budget


def test_a_budget_buys_what_the_adaptive_run_gets():
    adaptive = mlmcore.estimate(euler_call, 0.05, seed=1)
    assert mlmcore.estimate(euler_call, budget=adaptive.cost, seed=2).rmse < 1.3 * adaptive.rmse


def test_a_time_budget_goes_by_the_clock_that_it_is_shown():
    from mlmcore.estimators.budget import Budget

    class Clocked(Budget):
        """Each unit of cost takes a microsecond."""

        def plan(self, problem, progress):
            timed = mlmcore.Progress(progress.tallies, progress.memory, 1e-6 * progress.cost)
            return super().plan(problem, timed)

    assert mlmcore.estimate(toy, estimator=Clocked(seconds=0.5), seed=1).cost == pytest.approx(
        5e5, rel=0.05
    )


def test_a_budget_too_small_for_anything_is_refused():
    with pytest.raises(mlmcore.RefusedError, match="too small"):
        mlmcore.estimate(toy, budget=1)


def test_mlqmc_beats_random_numbers_on_a_smooth_problem():
    result = mlmcore.estimate(Stable(), 0.002, estimator="mlqmc", seed=1)
    assert_reaches(result, 1, 0.002)
    assert result.cost < mlmcore.estimate(Stable(), 0.002, seed=1).cost / 5
    assert all(np.log2(row.samples).is_integer() for row in result.levels)


def test_mlqmc_rounds_given_samples_up_to_balanced_sets():
    result = mlmcore.estimate(Stable(), samples=[1000, 128, 2], scramblings=8, seed=1)
    assert (result.estimator, [row.samples for row in result.levels]) == ("mlqmc", [1024, 128, 16])
    assert result.std_error < mlmcore.estimate(Stable(), samples=[1024, 128, 16], seed=1).std_error


@pytest.mark.parametrize("budget", [40, 1e5])
def test_mlqmc_keeps_a_budget(budget):
    result = mlmcore.estimate(Stable(), estimator="mlqmc", budget=budget, seed=1)
    assert budget / 2 < result.cost <= budget
    assert all(np.log2(row.samples).is_integer() for row in result.levels)
    if budget > 40:
        assert_reaches(result, 1, mlmcore.estimate(Stable(), budget=budget, seed=1).rmse / 2)


def test_mlqmc_takes_samples_or_a_budget():
    with pytest.raises(mlmcore.InputError, match="not both"):
        mlmcore.estimate(Stable(), estimator="mlqmc", budget=1e5, samples=64)


def test_mlqmc_needs_the_opt_in():
    with pytest.raises(mlmcore.InputError, match="does not support quasi-Monte Carlo"):
        mlmcore.estimate(toy, estimator="mlqmc")


@pytest.mark.slow
def test_unbiased_has_no_bias_where_its_pilot_has_much():
    """The pilot's finest level has a bias of several standard errors of this mean."""
    runs = [mlmcore.estimate(toy, 0.1, estimator="unbiased", seed=seed) for seed in range(100)]
    estimates = np.array([run.estimate for run in runs])
    assert abs(estimates.mean() - 1) < 4.5 * estimates.std() / 10
    assert all(run.converged and run.bias == 0 for run in runs)


def test_unbiased_counts_a_jump_beyond_its_pilot():
    """The first sample at the resolution 128 is off by 1, on a level that is due a few."""
    first = []

    def jumping(level, n, rng):
        fine, coarse = toy(level, n, rng)
        if level.fine == 128 and not first:
            first.append(n)
            fine[0] += 1
        return fine, coarse

    result = mlmcore.estimate(jumping, 0.05, estimator="unbiased", seed=1, n_jobs=1)
    assert first[0] < 20  # So the jump alone would be more than the target.
    assert next(row.samples for row in result.levels if row.fine == 128) > 20
    assert_reaches(result, 1, 0.05)


def test_unbiased_refuses_rates_that_are_too_slow():
    with pytest.raises(mlmcore.RefusedError, match="infinite variance or infinite expected cost"):
        mlmcore.estimate(euler_call, 0.05, estimator="unbiased", seed=1)
