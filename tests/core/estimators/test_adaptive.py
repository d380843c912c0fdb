"""The default estimator on the inputs that have broken other Monte Carlo libraries."""

import numpy as np
import pytest

import mlmcore
from tests.checks import assert_reaches
from tests.samplers import declared, mapped, toy


def test_the_result_is_its_levels():
    result = mlmcore.estimate(toy, 0.01, seed=1)
    assert_reaches(result, 1, 0.01)
    assert result.estimate == pytest.approx(sum(row.mean for row in result.levels))
    assert result.rmse == pytest.approx(np.hypot(result.std_error, result.bias))
    assert result.bias >= 1 / result.levels[-1].fine  # Doubt about the rate counts as bias.
    assert result.interval[1] - result.estimate >= 1.96 * result.std_error + result.bias


def test_with_declared_rates_the_reported_bias_is_near_the_true_one():
    result = mlmcore.estimate(declared(toy, rates=mlmcore.Rates(1, 2)), samples=10_000, seed=1)
    assert result.bias == pytest.approx(1 / result.levels[-1].fine, rel=0.15)


def test_every_sample_drawn_is_used():
    drawn = []

    def counted(level, n, rng):
        drawn.append(n)
        return toy(level, n, rng)

    result, traced = mlmcore.estimate(counted, 0.02, seed=1, n_jobs=1), 3 * (1 + 2 + 5)
    assert sum(drawn) == sum(row.samples for row in result.levels) + traced


def test_a_dear_sampler_gets_a_small_pilot():
    result = mlmcore.estimate(declared(toy, seconds_per_cost=0.5), 0.5, seed=1, n_jobs=1)
    assert result.converged
    assert sum(row.samples for row in result.levels) < 300


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-12), (0, 1e12)])
def test_offset_and_scale_change_nothing(offset, scale):
    plain = mlmcore.estimate(toy, 0.02, seed=1)
    result = mlmcore.estimate(mapped(lambda x: offset + scale * x), 0.02 * scale, seed=1)
    assert_reaches(result, offset + scale, 0.02 * scale)
    assert result.cost == pytest.approx(plain.cost, rel=0.01)


@pytest.mark.parametrize(
    ("convert", "truth"),
    [
        (lambda x: x > 1, 0.5),
        (lambda x: (x > 1).astype(np.uint8), 0.5),
        (lambda x: np.rint(x).astype(int), 1),
        (np.float32, 1),
    ],
)
def test_any_real_type_works(convert, truth):
    assert_reaches(mlmcore.estimate(mapped(convert), 0.01, seed=1), truth, 0.01)


def test_targets_may_be_relative_or_per_component():
    pair = mapped(lambda x: np.column_stack([x, 100 * x]))
    assert_reaches(result := mlmcore.estimate(pair, [0.1, 1], seed=1), [1, 100], [0.1, 1])
    assert result.rmse[1] > 0.5
    result = mlmcore.estimate(pair, rel_rmse=0.02, seed=1)
    assert_reaches(result, [1, 100], 0.02 * result.estimate)
    with pytest.raises(mlmcore.InputError, match="3 targets"):
        mlmcore.estimate(pair, [1, 1, 1])


def level_free(draw):
    def sample(level, n, rng):
        values = draw(n, rng)
        return values, level.coarse and values

    return sample


def test_corrections_that_are_exactly_zero_converge():
    result = mlmcore.estimate(level_free(lambda n, rng: rng.normal(size=n)), 0.005, seed=1)
    assert_reaches(result, 0, 0.005)
    assert result.cost < 3 / 0.005**2


def test_a_relative_target_on_a_zero_mean_ends():
    result = mlmcore.estimate(level_free(lambda n, rng: rng.normal(size=n)), rel_rmse=0.1, seed=1)
    assert not result.converged
    assert "absolute target" in result.warnings[0]


def test_a_rare_event_is_found():
    result = mlmcore.estimate(level_free(lambda n, rng: rng.random(n) < 1e-4), rel_rmse=0.2, seed=1)
    assert_reaches(result, 1e-4, 0.2 * result.estimate)


def test_an_event_never_seen_is_not_called_zero():
    result = mlmcore.estimate(level_free(lambda n, rng: rng.random(n) < 1e-12), seed=1)
    assert not result.converged
    assert result.std_error > 0
    assert "never varied" in result.warnings[0]


@pytest.mark.parametrize(
    "growth", [lambda steps, z: np.log(steps) + z / steps, lambda steps, z: steps**0.5 * z]
)
def test_a_hierarchy_that_diverges_is_not_converged(growth):
    def sample(level, n, rng):
        z = rng.normal(size=n)
        return growth(level.fine, z), level.coarse and growth(level.coarse, z)

    result = mlmcore.estimate(sample, 0.05, seed=1)
    assert not result.converged
    assert "do not decay" in result.warnings[0]


def test_given_resolutions_that_are_too_coarse_say_so():
    result = mlmcore.estimate(toy, 0.01, resolutions=[1, 3, 6, 24], seed=1)
    assert [row.fine for row in result.levels] == [1, 3, 6, 24]
    assert not result.converged
    assert "finer resolutions" in result.warnings[0]


def test_an_exact_level_ends_the_hierarchy():
    result = mlmcore.estimate(declared(toy, exact_at=2), 0.01, seed=1)
    assert (len(result.levels), result.bias) == (2, 0)


def biased(level, n, rng):
    fine, coarse = toy(level, n, rng)
    return fine, level.coarse and coarse + 0.5 / level.coarse


def uncoupled(level, n, rng):
    return toy(level, n, rng)[0], toy(level, n, rng)[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "said"), [(biased, "is biased"), (uncoupled, "does not reduce")]
)
def test_a_bad_coupling_is_named_by_a_run_and_by_diagnose(sampler, said):
    for record in (mlmcore.estimate(sampler, 0.02, seed=1), mlmcore.diagnose(sampler, seed=1)):
        assert said in " ".join(record.warnings)
    assert not mlmcore.estimate(biased, 0.02, seed=1).converged
    assert not mlmcore.diagnose(toy, seed=1).warnings
