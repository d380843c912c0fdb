import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlmcore
from mlmcore.testing import check_sampler
from mlmcore_goldstein_taylor import GoldsteinTaylor, closed_forms
from mlmcore_kinetic import Density
from tests import truths
from tests.checks import assert_level_mean, assert_mean, assert_reaches

ENGINES = ["numba", "numpy"]
TWO_SPEED = {"velocity": "two-speed"}


@pytest.mark.parametrize(
    ("name", "parameters", "count", "samples"),
    [
        ("goldstein-taylor", {}, 13, 300_000),
        ("bgk", TWO_SPEED, 13, 50_000),
        ("goldstein-taylor", {"engine": "numpy"}, 4, 20_000),
        pytest.param("goldstein-taylor", {"engine": "numpy"}, 7, 40_000, marks=pytest.mark.slow),
    ],
)
def test_level_statistics_match_the_moment_recursion(name, parameters, count, samples):
    exact = truths.exact_levels()[:count]
    resolutions = [1, *(int(row["fine"]) for row in exact)]
    model = mlmcore.load_model(name, coupling="correlated", **parameters)
    found = mlmcore.diagnose(model, resolutions=resolutions, samples=samples, seed=1, n_jobs=1)
    for row, truth in zip(found.levels[1:], exact, strict=True):
        assert_mean(row.mean, truth["variance"], samples, truth["mean"])
        assert_mean(row.fine_mean, truth["fine_variance"], samples, truth["fine_mean"])
        spread = (truth["kurtosis"] - 1) * truth["variance"] ** 2
        assert_mean(row.variance, spread, samples, truth["variance"])
        # X² has a kurtosis of at most 15, that of a squared normal.
        assert_mean(
            row.fine_variance, 14 * truth["fine_variance"] ** 2, samples, truth["fine_variance"]
        )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("scheme", ["ap", "classical"])
@pytest.mark.parametrize(
    ("epsilon", "t", "ratio"), [(0.5, 0.5, 2), (0.3, 0.4, 3), (1, 2, 5), (10, 5, 4)]
)
def test_both_paths_have_the_mean_of_their_own_scheme(engine, scheme, epsilon, t, ratio):
    model = GoldsteinTaylor(epsilon=epsilon, t_end=t, ratio=ratio, scheme=scheme, engine=engine)
    samples, below = 400_000 if engine == "numba" else 40_000, 0
    for row in mlmcore.estimate(model, samples=[samples] * 3, seed=1, n_jobs=1).levels:
        truth = truths.scheme_mean_square(scheme, epsilon, t, row.fine)
        assert_mean(row.fine_mean, row.fine_variance, samples, truth)
        assert_level_mean(row, truth - below)
        below = truth


@pytest.mark.parametrize("scheme", ["ap", "classical"])
@pytest.mark.parametrize("resolutions", [(3, 6), (3, 21), (4, 12)])
def test_the_kernels_have_the_joint_law_of_the_numpy_version(scheme, resolutions):
    """Products of fine and coarse positions and velocities tell one coupling from another."""

    def products(name, **parameters):
        model = mlmcore.load_model(
            name,
            epsilon=1,
            t_end=3,
            scheme=scheme,
            qoi=lambda x, v: np.hstack([x, v]),
            **parameters,
        )
        both = np.hstack(
            model.sample(
                mlmcore.Level(1, *resolutions[::-1]), 100_000, np.random.default_rng(len(name))
            )
        )
        return np.einsum("ni,nj->nij", both, both)

    plain = products("goldstein-taylor", engine="numpy")
    for compiled in (products("goldstein-taylor"), products("bgk", **TWO_SPEED)):
        assert_mean(compiled.mean(0), compiled.var(0) + plain.var(0), len(plain), plain.mean(0))


@given(st.sampled_from([0.1, 0.01, 0.3, 0.7, 1e-3]), st.integers(1, 10**6))
def test_rounding_adds_no_step(epsilon, steps):
    model = GoldsteinTaylor(epsilon=epsilon, t_end=steps * epsilon**2, scheme="classical")
    assert model.hints().hierarchies["geometric"].start == (steps,)


@pytest.mark.parametrize(
    ("parameters", "levels", "start"),
    [
        ({}, "coarse-first", [1, 50, 100]),
        ({"ratio": 3, "epsilon": 0.3}, "geometric", [6, 18, 54]),
        ({"epsilon": 2, "scheme": "classical"}, "coarse-first", [1, 2, 4]),
        ({"epsilon": 0.3, "coupling": "independent"}, "geometric", [6, 12, 24]),
    ],
)
def test_each_hierarchy_reaches_the_closed_form(parameters, levels, start):
    model = GoldsteinTaylor(**parameters)
    result = mlmcore.estimate(model, 0.005, levels=levels, seed=1)
    assert [row.fine for row in result.levels[:3]] == start
    assert_reaches(result, truths.mean_square(model.epsilon, 0.5), 0.005)
    assert ("does not reduce" in str(result.warnings)) == ("coupling" in parameters)


def test_the_papers_costs_are_those_of_its_tables():
    found = mlmcore.diagnose(
        GoldsteinTaylor(costs="paper"), resolutions=[1, 50, 100, 200], samples=2
    )
    assert [row.cost_per_sample for row in found.levels] == pytest.approx([0.02, 1.02, 3, 6])


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        *(("goldstein-taylor", {"scheme": scheme}) for scheme in ("ap", "classical", "exact")),
        ("bgk", {"scheme": "exact", **TWO_SPEED}),
    ],
)
def test_the_density_has_the_bessel_form(name, parameters):
    edges = np.linspace(-3.3, 3.3, 12)
    model = mlmcore.load_model(name, epsilon=1, t_end=5, qoi=Density(-3.3, 3.3, 11), **parameters)
    truth = [truths.telegraph_probability(low, low + 0.6, 1, 5) / 0.6 for low in edges[:-1]]
    assert_reaches(mlmcore.estimate(model, 0.002, seed=1), truth, 0.002)


@pytest.mark.parametrize("epsilon", [1e-8, 0.5, 30])
def test_the_exact_sampler_takes_any_epsilon(epsilon):
    model = GoldsteinTaylor(
        epsilon=epsilon, scheme="exact", qoi=lambda x, v: np.hstack([x * x, x * v])
    )
    truth = [truths.mean_square(epsilon, 0.5), -epsilon * np.expm1(-0.5 / epsilon**2)]
    assert_level_mean(mlmcore.estimate(model, samples=400_000, seed=1).levels[0], truth)


@pytest.mark.parametrize("scheme", ["ap", "classical"])
def test_the_contract_holds(scheme):
    assert (
        check_sampler(GoldsteinTaylor(epsilon=0.4, scheme=scheme, ratio=3), samples=100_000) is None
    )


def test_recorded_paths_are_the_coupled_paths():
    fine, coarse = GoldsteinTaylor(epsilon=0.5, t_end=10).paths(50, 10, n=4000, seed=1)
    assert (fine.x.shape, coarse.times[-1]) == ((51, 4000, 1), 10)
    in_block = fine.collided[1:].reshape(10, 5, -1).any(axis=1)
    assert not (coarse.collided[1:] & ~in_block).any()
    assert np.allclose(
        fine.diffusion[::5] / np.sqrt(0.2 / 0.45), coarse.diffusion / np.sqrt(1 / 1.25)
    )
    squares = coarse.x[-1] ** 2
    assert_mean(squares.mean(), squares.var(), 4000, truths.scheme_mean_square("ap", 0.5, 10, 10))


def test_the_closed_form_density_integrates_to_the_probability():
    x = np.linspace(0.1, 0.9, 2001)
    found = np.trapezoid(closed_forms.density(x, 0.3, 0.5), x)
    assert found == pytest.approx(truths.telegraph_probability(0.1, 0.9, 0.3, 0.5))
