"""Several statistics from the same samples, and functions of means."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mlmcore
from mlmcore import Cdf, Exceeds, Mean, OfMeans, Quantile, Std
from mlmcore.planning import levels
from mlmcore.statistics.folds import Folds
from mlmcore.values import Layout
from tests.calibration.studies import STATISTICS, TRUTHS, second_order
from tests.checks import SIGMAS, assert_covers, assert_reaches
from tests.samplers import GROWTH, Growth, declared, mapped, stop_after, toy

RUN = {"seed": 1, "n_jobs": 1}


@pytest.mark.slow
def test_every_statistic_meets_its_own_target_in_one_run():
    targets = {name: 2 * target for name, (_, target) in TRUTHS.items()}
    result = mlmcore.estimate(
        Growth(), targets, rel_rmse={"chance": 0.2}, statistic=STATISTICS, **RUN
    )
    for name, (truth, _) in TRUTHS.items():
        assert_reaches(result[name], truth, targets[name])
    assert_reaches(result["chance"], GROWTH.sf(2), 0.2 * result["chance"].estimate)


def test_statistics_agree_with_those_asked_for_alone():
    asked = {
        "s": Std("x"),
        "c": Cdf("x", [1.2, 0.9]),
        "e": Exceeds("x", [1.2, 0.9]),
        "q": "quantile(x,0.3)",
    }
    options = {"samples": [3000] * 3, **RUN}
    result = mlmcore.estimate(Growth(), statistic=asked, **options)
    for name, each in asked.items():
        alone = mlmcore.estimate(Growth(), statistic=each, **options)
        assert np.array_equal(
            [alone.estimate, alone.rmse], [result[name].estimate, result[name].rmse]
        )
    assert result["e"].estimate == pytest.approx(1 - result["c"].estimate)
    assert result["e"].std_error == pytest.approx(result["c"].std_error)
    assert_covers(result["e"], GROWTH.sf([1.2, 0.9]))


def test_a_statistic_with_no_name_is_taken_of_each_output():
    result = mlmcore.estimate(Growth(), samples=[900, 300, 100], quantile=[0.2, 0.7], **RUN)
    assert result["powers"].estimate.shape == (2, 2, 2)
    assert_covers(result["powers"], GROWTH.ppf([0.2, 0.7]) ** np.array([[[1], [2]], [[3], [4]]]))


@pytest.mark.parametrize("samples", [40, 5000])
def test_a_linear_function_of_means_has_the_error_of_that_output(samples):
    def outputs(x):
        return {"a": x, "b": x + 0.01 * x * x, "gap": 0.01 * x * x}

    asked = {"direct": Mean("gap"), "of means": OfMeans(lambda m: m["b"] - m["a"])}
    result = mlmcore.estimate(mapped(outputs), samples=[samples] * 4, statistic=asked, **RUN)
    assert result["of means"].estimate == pytest.approx(result["direct"].estimate, rel=1e-7)
    noise = SIGMAS / math.sqrt(2 * 511) if samples > 512 else 0.02  # Of a spread from 512 groups.
    assert result["of means"].std_error == pytest.approx(result["direct"].std_error, rel=noise)


def test_a_function_may_read_a_large_field_and_return_one():
    weights = np.linspace(1, 2, 300)
    sampler = mapped(lambda x: {"p": np.outer(x + 9, weights), "unread": np.outer(x, weights)})
    shares = OfMeans(lambda m: m["p"] / m["p"].sum())
    result = mlmcore.estimate(sampler, samples=[9, 9], statistic=shares, **RUN)
    assert result.estimate == pytest.approx(weights / weights.sum())
    assert [*shares.terms(sampler(mlmcore.Level(0, 1, None), 2, np.random.default_rng(1))[0])] == [
        "p"
    ]


def test_a_mean_over_rare_events_waits_for_enough_of_them():
    """With one event seen, the ratio has no spread at all."""
    for seed in range(4):
        result = mlmcore.estimate(
            Growth(),
            0.1,
            statistic=STATISTICS["tail mean"],
            resolutions=[64],
            truth="finest",
            seed=seed,
            n_jobs=1,
        )
        assert result.levels[0].samples * GROWTH.sf(2) > 10
        assert_reaches(result, TRUTHS["tail mean"][0], 0.1)


@pytest.mark.parametrize("f", [lambda m: 1 / (m - m), lambda m: math.log(-m)])
def test_a_function_with_no_value_gives_nan_and_says_so(f):
    result = mlmcore.estimate(toy, samples=[50, 50], statistic=OfMeans(f), **RUN)
    assert math.isnan(result.estimate)
    assert not result.converged
    assert "no finite value" in result.warnings[0]


@given(st.lists(st.integers(1, 700), min_size=1, max_size=4))
def test_groups_keep_the_mean_of_their_samples_and_equal_sizes(sizes):
    parts = np.split(np.arange(float(sum(sizes)))[:, None] ** 2, np.cumsum(sizes)[:-1])
    whole, *rest = (Folds.of([part, part], Layout({None: ()})) for part in parts)
    for each in rest:
        whole = whole.merged(each)
    assert whole.mean[0] == pytest.approx(np.vstack(parts).mean())
    assert whole.sizes.sum() == sum(sizes)


def test_a_rare_chance_of_a_smooth_solver_needs_no_more_levels_than_its_values():
    for seed in range(4):
        result = mlmcore.estimate(
            second_order,
            rel_rmse=0.2,
            statistic=Exceeds("q", 1.5),
            levels=mlmcore.Hierarchy([4]),
            seed=seed,
            n_jobs=1,
        )
        assert len(result.levels) == 4
        assert result.converged


@pytest.mark.parametrize("order", [1.25, 1.5, 2])
def test_the_bias_of_a_chance_follows_the_order_of_its_values(order):
    """Enough samples show the bias of the finest level, which a wrong order would misjudge."""

    def shifted(level, n, rng):
        z = rng.standard_normal(n)
        return tuple(k and z + 2 / k**order for k in (level.fine, level.coarse))

    options = {"samples": [100_000] * 4, "levels": mlmcore.Hierarchy([2]), **RUN}
    result = mlmcore.estimate(shifted, statistic=Exceeds(None, 0), **options)
    assert 0.8 < result.bias / (stats.norm.cdf(2 / 16**order) - 0.5) < 1.6


def test_a_chance_does_not_pay_for_the_levels_that_another_output_needs():
    def both(level, n, rng):
        fine, coarse = second_order(level, n, rng)
        slow = [k and 1 / k + 1e-3 * fine["q"] for k in (level.fine, level.coarse)]
        return fine | {"slow": slow[0]}, coarse and coarse | {"slow": slow[1]}

    asked = {"risk": Exceeds("q", 1.5), "slow": Mean("slow")}
    result = mlmcore.estimate(
        both, {"risk": 0.01, "slow": 0.002}, statistic=asked, levels=mlmcore.Hierarchy([4]), **RUN
    )
    assert result.levels[-1].fine >= 512
    assert result.levels[-1].samples < 50  # To rule out a crossing there would take over 100.
    assert_reaches(result["risk"], GROWTH.sf(1.5), 0.01)


@pytest.mark.slow
def test_a_solver_is_searched_for_a_chance_that_its_relative_target_needs(monkeypatch):
    monkeypatch.setattr("mlmcore.planning.evidence.SEARCH_CALLS", 128)
    sampler = mlmcore.from_solver(lambda n, rng: rng.random())
    asked = {"statistic": Exceeds(None, 1 - 1 / 625), "resolutions": [1], "truth": "finest"}
    result = mlmcore.estimate(declared(sampler.sample, batch_size=1), rel_rmse=0.45, **asked, **RUN)
    assert_reaches(result, 1 / 625, 0.45 * result.estimate)


def test_a_faulty_function_with_no_target_fails_before_the_run_is_spent():
    asked, heard = {"m": Mean("x"), "f": OfMeans(lambda m: m["x"].nothing)}, []
    with pytest.raises(mlmcore.InputError, match="AttributeError"):
        mlmcore.estimate(Growth(), {"m": 0.1}, statistic=asked, progress=lambda *a: heard.append(a))
    assert not heard


def test_sketches_resume_and_must_be_the_same(tmp_path):
    asked = {
        name: STATISTICS[name]
        for name in ("mean", "std", "quantile", "chance", "ratio", "skewness")
    }
    options = {"samples": [2000, 600, 100], "statistic": asked, **RUN}
    path = tmp_path / "run.json"
    with pytest.raises(mlmcore.Interrupted):
        mlmcore.estimate(Growth(), checkpoint=path, progress=stop_after(8), **options)
    asked["field"] = Mean("powers")  # A further mean needs nothing that was not kept.
    assert mlmcore.estimate(Growth(), checkpoint=path, **options) == mlmcore.estimate(
        Growth(), **options
    )
    asked["chance"] = Exceeds("x", 3)
    with pytest.raises(mlmcore.InputError, match="another run: statistic"):
        mlmcore.estimate(Growth(), checkpoint=path, **options)


def waves(level, n, rng):
    """Two terms of the error, which cancel somewhere on each level."""
    z, w, x = *rng.standard_normal((2, n, 1)), np.linspace(0, 1, 5000)
    return tuple(
        k and z + (1 + w) * np.sin(7 * x) / k**2 + w * np.cos(3 * x) / k
        for k in (level.fine, level.coarse)
    )


@pytest.mark.slow
def test_the_bias_of_a_large_field_is_that_of_a_fit_to_each_cell(monkeypatch):
    borrowed = mlmcore.estimate(waves, samples=[50] * 5, **RUN)
    monkeypatch.setattr(levels, "MANY", math.inf)
    own = mlmcore.estimate(waves, samples=[50] * 5, **RUN)
    assert not np.array_equal(borrowed.bias, own.bias)
    assert borrowed.bias == pytest.approx(own.bias, rel=0.15)
    assert borrowed.warnings == []


@pytest.mark.slow
def test_one_cell_of_a_field_that_does_not_converge_is_still_seen():
    def singular(level, n, rng):
        sides = zip(waves(level, n, rng), (level.fine, level.coarse), strict=True)
        return tuple(k and side + np.log(k) * (np.arange(5000) == 7) for side, k in sides)

    assert "do not decay" in mlmcore.estimate(singular, samples=[50] * 6, **RUN).warnings[0]


@pytest.mark.parametrize(
    ("statistic", "said"),
    [
        (lambda: {"m": Mean("y")}, "Unknown output 'y'"),
        (lambda: {"m": Mean()}, "names no output"),
        (lambda: Quantile(0.5, 0.9), "first argument is the name"),
        (lambda: OfMeans(lambda m: m["y"]), "reads 'y'"),
        (lambda: type("Own", (Std,), {"value": abs})("x"), "Own overrides `value`"),
        (lambda: {"m": len}, "wrap a function of the means"),
        (lambda: "a=mean(x),a=std(x)", "'a' twice"),
        (lambda: "exceeds(x)", "has no default"),
        (lambda: "men(x)", "Did you mean 'mean'"),
    ],
)
def test_mistakes_are_named(statistic, said):
    with pytest.raises(mlmcore.InputError, match=said):
        mlmcore.estimate(Growth(), statistic=statistic(), **RUN)
