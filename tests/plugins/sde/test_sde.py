import math
import pickle

import cloudpickle
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mlmcore
from mlmcore import Level
from mlmcore.testing import check_sampler
from mlmcore_sde import SDE, Average, Digital, ExitTime, Maximum, Minimum, Survival
from mlmcore_sde.paths.noise import brownian_bridge
from tests import truths
from tests.checks import assert_level_mean, assert_reaches


def drift(t, x):
    return t - x[0], 0


def matrix(t, x):
    return (0.3, 0.2 * np.sin(x[1]), 0), (0.1 * x[0], 0.2, 0.1 * t)


QUANTITIES = [
    None,
    Average(),
    Average(geometric=True, component=1),
    Minimum(),
    Maximum(lambda top, x: top - x[1]),
    Survival(above=0.5),
    Survival(lambda x: x[0], below=2.5, component=1),
    Digital(below=0.8),
    Survival(above=0.5, below=1.2),
    ExitTime(low=0.5, high=1.2),
    ExitTime(np.square, high=1.1),
]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["euler", "antithetic", "tamed"])
@pytest.mark.parametrize("qoi", QUANTITIES, ids=lambda qoi: type(qoi).__name__)
def test_the_kernel_gives_the_paths_of_the_numpy_version(scheme, qoi):
    level, values, equation = Level(1, 12, 4), [], (drift, matrix)
    if qoi is not None and scheme != "antithetic":  # The scan of time is most of this test.
        equation = (lambda t, x: drift(0.5, x), lambda t, x: matrix(0.5, x))
    for engine in ("numba", "numpy"):
        sde = SDE(*equation, (1, 2), 1, qoi, correlation=0.3, scheme=scheme, engine=engine)
        points = np.random.default_rng(1).random((300, sde.hints().dimension(level)))
        values.append(sde.sample_points(level, points))
    np.testing.assert_allclose(*values, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("qoi", QUANTITIES, ids=lambda qoi: type(qoi).__name__)
def test_many_paths_from_one_state_take_the_first_step_that_few_do(qoi):
    sde, level = SDE(drift, matrix, (1, 2), 1, qoi, correlation=0.3), Level(1, 2, 1)
    points = np.random.default_rng(1).random((5000, sde.hints().dimension(level)))
    many, few = (np.array(sde.sample_points(level, own)) for own in (points, points[:100]))
    np.testing.assert_allclose(many[:, :100], few, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("qoi", QUANTITIES, ids=lambda qoi: type(qoi).__name__)
def test_the_coarse_mean_is_that_of_the_level_below(qoi):
    sde = SDE(drift, matrix, (1, 2), 1, qoi, correlation=0.3)
    assert check_sampler(sde, resolutions=[1, 3, 6], samples=100_000) is None


def brownian(qoi, **options):
    return SDE(lambda t, x: 0, lambda t, x: 1, 0, 2, qoi, engine="numpy", **options)


@pytest.mark.parametrize(
    ("qoi", "truth"),
    [
        (Average(lambda average, x: [average**2, average * x]), [2 / 3, 1]),
        (Minimum(), -2 / math.sqrt(math.pi)),
        (Maximum(), 2 / math.sqrt(math.pi)),
        (Survival(below=1), 2 * stats.norm.cdf(1 / math.sqrt(2)) - 1),
        (Survival(above=-1, below=2), truths.stays_between(-1, 2, 2)),
        (Average(lambda average, x: average**2, fixings=2), 5 / 4),
        (Maximum(fixings=2), 1 / math.sqrt(2 * math.pi)),
        (Minimum(fixings=[0, 2]), -1 / math.sqrt(math.pi)),
        (Survival(above=0, fixings=2), 3 / 8),
        (Digital(above=1, amount=3), 3 * stats.norm.sf(1 / math.sqrt(2))),
    ],
)
def test_bridges_make_brownian_motion_exact_at_any_step(qoi, truth):
    first, second = mlmcore.diagnose(
        brownian(qoi), resolutions=[2, 6], samples=100_000, seed=1
    ).levels
    assert_level_mean(first, truth)
    assert_level_mean(second, np.zeros_like(truth))


@pytest.mark.parametrize(
    ("diffusion", "correlation", "truth"),
    [
        (2, None, [4, 0, 4]),
        ((1, 2), -0.5, [1, -1, 4]),
        (((1,), (2,)), None, [1, 2, 4]),
        (((1, 1), (0, 2)), [[1, 0.5], [0.5, 1]], [3, 3, 4]),
        ((1, 2), 1, [1, 2, 4]),
    ],
)
def test_each_kind_of_noise_has_its_covariance(diffusion, correlation, truth):
    moments = lambda x: (x[0] ** 2, x[0] * x[1], x[1] ** 2)  # noqa: E731
    sde = SDE(
        lambda t, x: 0,
        lambda t, x: diffusion,
        (0, 0),
        1,
        moments,
        correlation=correlation,
        engine="numpy",
    )
    assert_level_mean(
        mlmcore.diagnose(sde, resolutions=[2], samples=100_000, seed=1).levels[0], truth
    )


def clark_cameron(**options):
    """dx = dW₁ and dy = x dW₂: y is a Lévy area, and E[cos y] = cosh(t)^(-1/2)."""
    return SDE(lambda t, x: 0, lambda t, x: (1, x[0]), (0, 0), 1, lambda x: np.cos(x[1]), **options)


@pytest.mark.parametrize(
    ("sde", "beta"),
    [
        (mlmcore.load_model("gbm", scheme="euler"), 1),
        (mlmcore.load_model("gbm"), 2),
        (clark_cameron(scheme="euler"), 1),
        (clark_cameron(), 2),
    ],
)
def test_the_variance_decays_at_the_schemes_rate(sde, beta):
    found = mlmcore.diagnose(sde, resolutions=[8, 16, 32, 64, 128], samples=20_000, seed=1)
    assert found.rates.beta == pytest.approx(beta, abs=0.15)


def test_noise_that_does_not_commute_gets_the_antithetic_coupling():
    result = mlmcore.estimate(clark_cameron(), 0.002, seed=1)
    assert result.notes == {"scheme": "antithetic", "engine": "numba"}
    assert_reaches(result, math.cosh(1) ** -0.5, 0.002)
    with pytest.raises(mlmcore.InputError, match="antithetic"):
        clark_cameron(scheme="milstein")
    separate = SDE(lambda t, x: x, lambda t, x: np.sin(x), (1, 2), 1, engine="numpy")
    assert separate.hints().notes["scheme"] == "milstein"


@pytest.mark.slow
def test_taming_saves_a_drift_that_euler_blows_up():
    def cubic(scheme):
        return SDE(
            lambda t, x: -(x**3),
            lambda t, x: 2,
            3,
            4,
            lambda x: x**4,
            scheme=scheme,
            steps=16,
            engine="numpy",
        )

    with pytest.raises(mlmcore.SamplerError, match="tamed"):
        mlmcore.estimate(cubic("euler"), seed=1)
    # In the stationary law, which it has reached, Itô's formula for x² gives E[x⁴] = σ²/2.
    assert_reaches(mlmcore.estimate(cubic("tamed"), 0.1, seed=1), 2, 0.1)


@pytest.mark.parametrize(
    ("function", "x0", "t_end", "truth"),
    [
        (lambda t, x: np.cos(2 * np.pi * t), 0, 8, 0),
        (
            lambda t, x: np.sin(2 * np.pi * t) ** 2 - x,
            0,
            4,
            -math.expm1(-4) * (1 - 1 / (1 + 16 * math.pi**2)) / 2,
        ),
        (lambda t, x: 50 * (2 - x), 1, 1, 2),
    ],
)
def test_level_0_resolves_periodic_forcing_and_stiffness(function, x0, t_end, truth):
    sde = SDE(function, lambda t, x: 0.5, x0, t_end, engine="numpy")
    assert_reaches(mlmcore.estimate(sde, 0.02, seed=1), truth, 0.02)


def plain_python(x):
    return -x


@pytest.mark.parametrize(
    ("function", "notes"),
    [
        (lambda t, x: np.array([-x[0] if x[0] > -99 else 0.0, -x[1]]), {"engine": "numba"}),
        (lambda t, x: [-x[0], -x[1]], {"engine": "numba"}),
        (lambda t, x: plain_python(x) * np.sum(x) / (x[0] + x[1]), {"engine": "numba"}),
        (lambda t, x: plain_python(x.astype("f8").clip(-99, 99)), {"engine": "numba"}),
        (
            lambda t, x: plain_python(np.nan_to_num(np.asarray(x, float))),
            {"engine": "numpy (numba cannot compile drift)"},
        ),
        (
            lambda t, x: plain_python(x) * math.fsum(x) / (x[0] + x[1]),
            {"slow": "drift cannot take arrays, and so run state by state"},
        ),
    ],
)
def test_any_style_of_function_gives_the_same_paths_and_says_how_it_runs(function, notes):
    level, points = Level(1, 4, 2), np.random.default_rng(1).random((20, 8))
    sde = SDE(function, lambda t, x: 0.1, (1, 2), 1)
    assert notes.items() <= sde.hints().notes.items()
    plain = SDE(lambda t, x: -x, lambda t, x: 0.1, (1, 2), 1, engine="numpy")
    np.testing.assert_allclose(sde.sample_points(level, points), plain.sample_points(level, points))


def test_a_changed_outer_variable_reaches_the_compiled_function():
    speed = 1.0
    sde = SDE(lambda t, x: speed, lambda t, x: 1e-9, 0, 1)
    assert mlmcore.estimate(sde, samples=10).estimate == pytest.approx(1)
    speed = 2.0
    assert mlmcore.estimate(sde, samples=10).estimate == pytest.approx(2)


def test_a_compiled_model_travels_to_workers():
    model = mlmcore.load_model("gbm", payoff="lookback")
    alone = mlmcore.estimate(model, 0.05, seed=1, n_jobs=1)
    assert mlmcore.estimate(pickle.loads(cloudpickle.dumps(model)), 0.05, seed=1, n_jobs=2) == alone


@given(st.integers(1, 40))
def test_the_bridge_is_orthogonal_and_starts_with_the_end(steps):
    matrix = brownian_bridge(np.eye(steps)[:, None, :])[:, 0]
    assert matrix @ matrix.T == pytest.approx(np.eye(steps))
    assert matrix.sum(axis=0) == pytest.approx(math.sqrt(steps) * np.eye(steps)[0])


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"drift": lambda x: x}, "drift.t, x. fails"),
        ({"drift": lambda t, x: (1, 2, 3)}, "must return 2"),
        ({"diffusion": lambda t, x: np.ones((3, 2))}, "matrix of 2 row"),
        ({"correlation": 1.5}, "negative eigenvalue"),
        ({"args": (1.0, np.ones(2))}, "args must be a finite number"),
        ({"t_end": 0}, "above 0"),
        ({"qoi": Average(component=2)}, "below 2"),
        ({"qoi": Survival(above=5)}, "beyond its barrier"),
    ],
)
def test_bad_equations_name_the_fix(changes, said):
    given = {"drift": drift, "diffusion": matrix, "x0": (1, 2), "t_end": 1}
    with pytest.raises(mlmcore.InputError, match=said):
        SDE(**given | changes)
