"""Ensembles of models. Their truths and ideal costs come from quadrature."""

import collections
import json

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mlmcore
from tests import ensembles
from tests.checks import assert_covers, assert_reaches
from tests.ensembles import HALVES, MESHES, MONOMIALS, SCALED, growth, square
from tests.samplers import declared, toy


def run(sampler, target, **options):
    return mlmcore.estimate(sampler, target, **{"seed": 1, "n_jobs": 1, **options})


def weights_of(result):
    sums = collections.defaultdict(float)
    for row in result.levels:
        for member, weight in zip(row.members, row.weights, strict=True):
            sums[member] += weight
    return sums


@pytest.mark.parametrize("each", [MONOMIALS, HALVES, SCALED])
def test_it_reaches_the_target_near_the_ideal_cost(each):
    result = run(each(), target := each.target(1000))
    assert result.estimator == "mlblue"
    assert_reaches(result, each.truth, target)
    assert result.cost < 1.5 * each.ideal / target**2
    true, *others = each.priced
    assert weights_of(result) == pytest.approx({true: 1, **dict.fromkeys(others, 0)}, abs=1e-12)
    assert sum(row.mean for row in result.levels) == pytest.approx(result.estimate)


@pytest.mark.parametrize(
    "extra",
    [
        (ensembles.useless, 0.3),
        SCALED.priced["surrogate"],
        (growth(64), 0.999),
        (lambda u: 1e9 + 1e-3 * growth(2)(u), 0.002),
        (lambda u: np.ones(len(u)), 0.01),
    ],
    ids=["useless", "duplicate", "duplicate of the true", "badly scaled", "constant"],
)
def test_a_model_that_adds_nothing_costs_only_its_pilot(extra):
    target = SCALED.target(3000)
    result = run(SCALED(extra=extra), target)
    assert_reaches(result, SCALED.truth, target)
    assert result.cost < 1.3 * SCALED.ideal / target**2


def test_a_model_that_is_dearer_than_the_true_one_is_never_called():
    result = run(SCALED(dear=(pytest.fail, 2)), 0.02)
    assert result.notes["left out"] == "dear"


def test_the_report_names_models_weights_and_gain():
    result = run(HALVES(), HALVES.target(1000))
    assert result.notes["models used"] == "true, left, right"
    assert result.notes["left out"] == "useless"
    plain = HALVES._moments[1][0, 0] / result.std_error**2
    said = float(result.notes["gain"].split()[-4])
    assert said == pytest.approx(plain / result.cost, rel=0.25)  # The variance is of some hundreds.
    assert "weight" in str(result)


def test_twelve_models_are_cut_to_a_few_groups():
    each = ensembles.TWELVE
    result = run(each(), 5e-4)
    assert_reaches(result, each.truth, 5e-4)
    assert len(result.levels) <= 24
    assert result.cost < each._moments[1][0, 0] / 5e-4**2 / 10  # The ideal is a 45th.


def test_indicators_that_agree_in_the_pilot_are_not_taken_for_one():
    edges = {
        name: (ensembles.above(ensembles.power(1), x), c)
        for name, x, c in [("a", 0.7, 1), ("b", 0.702, 1e-3)]
    }
    assert_reaches(run(ensembles.Ensemble(edges)(), 3e-4), 0.3, 3e-4)


def test_a_surrogate_whose_events_the_pilot_misses_does_no_harm():
    rare = ensembles.above(ensembles.power(1), 0.999)
    assert_reaches(run(SCALED(rare=(rare, 1e-4)), 0.005), SCALED.truth, 0.005)


@pytest.mark.slow
def test_a_regression_is_tried_in_the_tail_of_its_surrogate():
    """The series has a kurtosis of 11, and 20 samples may show a hundredth of the residual."""
    for seed in range(50):
        result = run(ensembles.TAYLOR(), 0.05, seed=seed)
        assert_reaches(result, np.exp(0.5), 0.05)
        assert sum(row.samples for row in result.levels if "true" in row.members) >= 50


@pytest.mark.slow
def test_a_change_of_weights_never_ends_a_run():
    """This surrogate barely pays, so early rounds take it up and drop it again."""
    sampler = mlmcore.from_models(
        {"true": lambda z: np.exp(z[0] / 2) + z[1] / 5, "cheap": lambda z: z[0] + z[0] ** 2 / 4},
        lambda rng, n: rng.normal(size=(n, 2)).T,
        {"true": 1, "cheap": 0.3},
    )
    assert all(run(sampler, 0.005, seed=seed).converged for seed in range(60))


def test_a_surrogate_that_is_declared_free_is_not_sampled_for_ever():
    result = run(SCALED(surrogate=(growth(2), 1e-30)), 0.03)
    assert_reaches(result, SCALED.truth, 0.03)
    assert sum(row.samples for row in result.levels) < 1e7


def test_models_that_draw_from_np_random_share_it_and_follow_the_seed():
    def noisy(model):
        return lambda u: model(u) + np.random.normal(0, 3, len(u))

    models = {"true": noisy(growth(64)), "cheap": noisy(growth(2))}
    sampler = mlmcore.from_models(models, square, {"true": 1, "cheap": 0.01})
    result = run(sampler, 0.05)
    assert_reaches(result, SCALED.truth, 0.05)
    assert result.cost < 3**2 / 0.05**2 / 5
    assert run(sampler, 0.05) == result


def test_a_true_model_that_never_varies_is_not_called_converged():
    models = {"true": lambda u: np.zeros(len(u)), "cheap": growth(2)}
    result = run(mlmcore.from_models(models, square, {"true": 1, "cheap": 0.1}), 0.1)
    assert not result.converged
    assert "never varied" in result.warnings[0]


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.floats(-12, 12), st.floats(-1e4, 1e4))
def test_the_scale_and_the_shift_of_a_surrogate_change_nothing(seed, exponent, shift):
    def estimate(surrogate):
        models = {"true": growth(64), "cheap": surrogate}
        return run(mlmcore.from_models(models, square, {"true": 1, "cheap": 0.1}), 0.3, seed=seed)

    moved = estimate(lambda u: -(10**exponent) * (growth(2)(u) + shift))
    assert moved.estimate == pytest.approx(estimate(growth(2)).estimate, abs=1e-6)


def scaled_pairs(level, n, rng):
    """Resolution 2 is the true model, and 1 is three times a good surrogate."""
    u = square(rng, n)
    return tuple(
        r and SCALED.priced["true" if r == 2 else "surrogate"][0](u)
        for r in (level.fine, level.coarse)
    )


def test_on_pairs_it_is_mlmc_with_optimal_weights():
    sampler = declared(scaled_pairs, cost=lambda level: 1.001 if level.coarse else 0.001)
    plain, weighted = (
        run(sampler, 0.01, resolutions=[1, 2], truth="finest", estimator=name)
        for name in ("adaptive", "mlblue")
    )
    assert_reaches(weighted, SCALED.truth, 0.01)
    assert weighted.cost < 1.5 * SCALED.ideal / 0.01**2 < plain.cost / 10


@pytest.mark.parametrize("sampler", [toy, declared(toy, any_pair_from=1)])
def test_on_endless_levels_it_bounds_the_bias(sampler):
    result = run(sampler, 0.01, estimator="mlblue")
    assert_reaches(result, 1, 0.01)
    finest = max(row.fine for row in result.levels)
    assert result.bias == pytest.approx(1 / finest, rel=0.5)
    assert weights_of(result)[finest] == pytest.approx(1)


def test_a_solver_gets_groups_of_several_meshes():
    def solve(steps, rng):
        return growth(steps)(rng.random((1, 2)))[0]

    sampler = mlmcore.from_solver(solve, levels=[1, 4, 16, 64], cost=lambda steps: steps**2)
    result = run(sampler, 0.03, truth="finest", estimator="mlblue")
    assert_reaches(result, MESHES.truth, 0.03)
    assert max(len(row.members) for row in result.levels) == 4


def test_a_sampler_of_sums_keeps_plain_weights():
    def sums(level, n, rng):
        fine, coarse = toy(level, n, rng)
        step = fine if coarse is None else fine - coarse
        return mlmcore.Sums([np.sum(step**power) for power in (1, 2, 3, 4)])

    result = run(sums, 0.05, estimator="mlblue")
    assert_reaches(result, 1, 0.05)
    assert "plain" in result.notes["weights"]


def test_a_model_that_depends_on_its_group_is_found_out():
    @attrs.frozen
    class Leaky:
        inner: object

        def hints(self):
            return self.inner.hints()

        def sample(self, level, n, rng): ...

        def sample_group(self, members, n, rng):
            return [each + len(members) for each in self.inner.sample_group(members, n, rng)]

    result = run(Leaky(SCALED()), 0.01)
    assert not result.converged
    assert "the model surrogate differs" in result.warnings[0]


def outputs(scale, steps):
    return lambda u: {"q": scale * growth(steps)(u), "f": (u[:, :, None] + [0, 1 / steps]) ** 2}


def named():
    models = {"true": outputs(1, 64), "cheap": outputs(3, 4)}
    return mlmcore.from_models(models, square, {"true": 1, "cheap": 0.01})


def test_named_outputs_have_weights_of_their_own():
    result = run(named(), {"q": 0.01, "f": 0.003})
    assert_reaches(result["q"], SCALED.truth, 0.01)
    assert_reaches(result["f"], [[1 / 3, 1 / 3 + 1 / 64 + 1 / 64**2]] * 2, 0.003)
    assert result["q"].levels[0].weights[1] == pytest.approx(-0.44, abs=0.05)
    assert result["f"].levels[0].weights[1].shape == (2, 2)


def test_other_statistics_hold_their_errors():
    models = {"true": lambda z: 100 + z, "cheap": lambda z: 100 + z + 0.1 * np.sin(3 * z)}
    sampler = mlmcore.from_models(
        models, lambda rng, n: rng.standard_normal(n), {"true": 1, "cheap": 0.01}
    )
    statistic = "var=variance,std=std,risk=exceeds(101),cdf=cdf(99,100)"
    result = run(sampler, 0.01, statistic=statistic)
    truths = {"var": 1, "std": 1, "risk": stats.norm.sf(1), "cdf": stats.norm.cdf([-1, 0])}
    for name, truth in truths.items():
        assert_reaches(result[name], truth, 0.01)
    assert result.cost < 2 / 0.01**2 / 4  # A quarter of plain Monte Carlo for the variance.


def test_a_budget_is_kept():
    result = run(MONOMIALS(), None, budget=500)
    assert result.estimator == "mlblue"
    assert 450 < result.cost <= 500
    assert_covers(result, MONOMIALS.truth)
    assert result.rmse**2 * 500 < 2 * MONOMIALS.ideal


def test_costs_are_measured_once_and_inputs_may_be_distributions():
    models = {"true": lambda x: np.exp(x["k"]), "linear": lambda x: x["k"].__iadd__(1)}
    sampler = mlmcore.from_models(models, {"k": stats.uniform()})
    result = run(sampler, 0.01)
    assert_reaches(result, np.e - 1, 0.01)
    assert "measured" in result.notes["costs"]
    assert run(sampler, 0.01) == result


def test_the_models_are_a_chain_for_other_estimators():
    result = run(MESHES(), 0.01, estimator="adaptive", resolutions="steps64,steps4")
    assert_reaches(result, MESHES.truth, 0.01)
    assert [*result.names.values()] == ["steps4", "steps64"]
    assert " steps64 " in str(result)


@pytest.mark.parametrize(
    ("models", "costs", "words"),
    [
        ([growth(1)], None, "must map the names"),
        ({}, None, "must map the names"),
        ({"a": 1}, None, "The model 'a' must be a function"),
        ({"a": growth(1)}, [1], "must map each model's name"),
        ({"a": growth(1), "b": growth(2)}, {"a": 1}, "lacks 'b'"),
        ({"fine": growth(1)}, {"fnie": 1}, "Did you mean 'fine'"),
        ({"a": growth(1)}, {"a": 0}, "The cost of 'a'"),
    ],
)
def test_bad_arguments_are_named(models, costs, words):
    with pytest.raises(mlmcore.InputError, match=words):
        mlmcore.from_models(models, square, costs)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda u: 1 / 0, "the model 'bad' raised ZeroDivisionError"),
        (lambda u: u[:, 0] * np.nan, r"NaN in \d+ 'bad' value"),
        (lambda u: u.sum(), "'bad' values of shape"),
        (lambda u: {"q": u[:, 0]}, "'q' as 'bad'"),
    ],
)
def test_a_bad_model_is_named(model, words):
    with pytest.raises(mlmcore.SamplerError, match=words + ".*sample_group"):
        run(SCALED(bad=(model, 0.1)), 0.1)


@pytest.mark.parametrize("options", [{"quantile": 0.5}, {"save_samples": "samples.csv"}])
def test_what_needs_a_chain_is_refused_at_once(options):
    with pytest.raises(mlmcore.RefusedError, match='estimator="adaptive"'):
        run(SCALED(), 0.1, **options)


def test_the_command_line_runs_an_ensemble(cli, tmp_path):
    (tmp_path / "e.py").write_text("from tests.ensembles import SCALED\nmodel = SCALED()\n")
    found = json.loads(cli(f"run {tmp_path}/e.py:model --rmse 0.05 --seed 1 --json").out)
    assert found["levels"][0]["members"] == ["true", "surrogate"]
    assert "true, surrogate" in cli(f"run {tmp_path}/e.py:model --dry-run").out
