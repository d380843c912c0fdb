import functools
import json
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mlmcore
from mlmcore.statistics import sketches
from mlmcore_sde import SDE, Digital
from tests.calibration.case import both
from tests.checks import assert_mean, assert_reaches
from tests.samplers import Stable, declared, mapped, toy
from tests.truths import DATA

NORMAL = stats.norm(1)
ASKED = [
    ({"statistic": "variance"}, 1, 0.03),
    ({"statistic": "std"}, 1, 0.02),
    ({"quantile": 0.05}, NORMAL.ppf(0.05), 0.05),
    ({"quantile": [0.5, 0.9]}, NORMAL.ppf([0.5, 0.9]), 0.05),
    ({"cdf": [2, 0]}, NORMAL.cdf([2, 0]), 0.01),
]


@pytest.mark.parametrize(("asked", "truth", "target"), ASKED)
def test_each_statistic_meets_its_target(asked, truth, target, tmp_path):
    result = mlmcore.estimate(toy, target, seed=1, n_jobs=1, **asked)
    assert np.shape(result.estimate) == np.shape(truth)
    assert_reaches(result, truth, target)
    result.save(tmp_path / "r.json")
    assert mlmcore.Result.load(tmp_path / "r.json") == result


@pytest.mark.slow
@pytest.mark.parametrize(("asked", "truth", "target"), ASKED)
@pytest.mark.parametrize("way", [{"levels": "auto"}, {"estimator": "mlqmc"}, {"budget": 1e7}])
def test_other_estimators_serve_too(asked, truth, target, way):
    assert_reaches(mlmcore.estimate(Stable(), target, seed=1, **asked, **way), truth, target)


@pytest.mark.parametrize(("asked", "truth", "target"), [ASKED[0], ASKED[2], ASKED[4]])
def test_a_resumed_run_on_workers_is_the_unbroken_one(asked, truth, target, tmp_path):
    def interrupt(done, expected):
        if done > whole.cost / 2:
            raise KeyboardInterrupt

    run = functools.partial(mlmcore.estimate, toy, target, seed=1, **asked)
    whole, path = run(n_jobs=1), tmp_path / "run.json"
    with pytest.raises(mlmcore.Interrupted):
        run(checkpoint=path, progress=interrupt)
    with pytest.raises(mlmcore.InputError, match=r"statistic is .* there and 'mean' here"):
        mlmcore.estimate(toy, checkpoint=path)
    assert run(checkpoint=path, n_jobs=2) == whole


@pytest.mark.parametrize(("asked", "truth", "target"), [ASKED[0], ASKED[2], ASKED[4]])
def test_stored_sketches_resume(asked, truth, target, tmp_path):
    stored = DATA / "checkpoints-format-2" / f"{next(iter(asked))}.json"
    result = mlmcore.estimate(Stable(), target, checkpoint=shutil.copy(stored, tmp_path), **asked)
    assert result.seed == json.loads(stored.read_text())["checkpoint"]["seed"]
    assert_reaches(result, truth, target)


def test_the_variance_is_unbiased_with_two_samples_a_level():
    def wide(level, n, rng):
        z = rng.standard_normal((n, 4000))
        return both(level, lambda steps: 1e6 + steps * z)

    found = mlmcore.estimate(wide, samples=2, resolutions=[1, 3], statistic="variance", seed=1)
    assert_mean(found.estimate.mean(), found.estimate.var(), 4000, 9)


def test_each_component_has_its_own_quantiles():
    sampler = mapped(lambda x: np.column_stack([x, -3 * x]))
    result = mlmcore.estimate(sampler, 0.15, quantile=[0.2, 0.5], seed=1)
    assert result.axes == {"component": [0, 1], "probability": [0.2, 0.5]}
    assert_reaches(result, [*NORMAL.ppf([0.2, 0.5]), *-3 * NORMAL.ppf([0.8, 0.5])], 0.15)


def test_a_quantile_in_an_atom_is_that_value():
    sampler = mapped(lambda x: np.minimum(100 + x, 101.234))
    result = mlmcore.estimate(sampler, samples=20_000, quantile=0.9, seed=1)
    assert result.estimate == pytest.approx(101.234, abs=1e-9)


def test_a_far_tail_is_not_taken_from_the_first_samples():
    def rare(level, n, rng):
        u = rng.random(n)
        return (u < 0.5) + 100.0 * (u > 0.998), None

    result = mlmcore.estimate(rare, 1, quantile=0.999, resolutions=[1], truth="finest", seed=1)
    assert result.estimate == pytest.approx(100)


def test_a_distribution_function_is_monotone_whatever_the_noise():
    grid = np.linspace(-3, 5, 60)
    result = mlmcore.estimate(toy, samples=20, cdf=grid, seed=1)
    assert (np.diff(sum(row.mean for row in result.levels)) < 0).any()
    assert (np.diff([0, *result.estimate, 1]) >= 0).all()
    assert np.min(result.interval) >= 0
    assert np.max(result.interval) <= 1


@given(st.integers(0, 10**6), st.integers(1, 9000), st.sampled_from([0.0, -5.0, 1e8]))
def test_histograms_merge_to_bounded_size_and_keep_their_counts(seed, cut, offset):
    fine, coarse = offset + np.random.default_rng(seed).standard_normal((2, 9001))
    parts = (sketches.Histogram.of(fine[p], coarse[p]) for p in (slice(cut), slice(cut, None)))
    merged = sketches.unpacked(sketches.packed(sketches.Histogram.merged(*parts)))
    assert len(merged.keys) <= sketches.BINS
    x = offset + np.linspace(-5, 5, 11)
    exact = [np.less_equal.outer(side, x).sum(axis=0) for side in (fine, coarse)]
    assert np.abs(merged.below(x)[1, :2] - exact).max() <= merged.counts.max()
    assert merged.powers.sum(axis=1) == pytest.approx(
        [((fine - coarse) ** k).sum() for k in (1, 2, 3, 4)]
    )


@pytest.mark.parametrize(
    ("sampler", "said"),
    [
        (lambda: mlmcore.from_mlmc_fn(lambda level, n: [n, n]), "sums alone"),
        (lambda: declared(toy, same_law=False), "same_law=False"),
        (lambda: SDE(lambda t, x: 0, lambda t, x: 1, 0, 1, Digital(above=0)), "smoothed"),
        (lambda: mlmcore.load_model("bgk", qoi="density"), "no law"),
    ],
)
def test_samplers_without_the_law_are_refused(sampler, said):
    with pytest.raises(mlmcore.RefusedError, match=said):
        mlmcore.estimate(sampler(), statistic="variance")


def test_absorbed_particles_count_as_zero_and_not_by_weight():
    model = mlmcore.load_model("bgk", qoi="x", absorption=2, scheme="exact")
    result = mlmcore.estimate(model, 0.01, statistic="variance", seed=1)
    assert_reaches(result, 0.98 / np.e, 0.01)


def test_antithetic_averages_give_way_to_plain_paths():
    levy = SDE(
        lambda t, x: (0, 0), lambda t, x: (1, x[0]), (0, 0), 1, lambda x: x[1], engine="numpy"
    )
    assert not levy.hints().same_law
    assert_reaches(mlmcore.estimate(levy, 0.02, statistic="variance", seed=1), 0.5, 0.02)


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"quantile": 95}, "between 0 and 1"),
        ({"quantile": 0.5, "cdf": 1}, "only one"),
        ({"statistic": "var"}, "Did you mean 'variance'"),
    ],
)
def test_bad_requests_are_named(asked, said):
    with pytest.raises(mlmcore.InputError, match=said):
        mlmcore.estimate(toy, **asked)
