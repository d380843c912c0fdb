import numpy as np
import pytest
from scipy import stats

import mlmcore
from mlmcore import Level
from mlmcore.testing import check_sampler
from mlmcore_kinetic import BGK, Density, Moment, Region, VelocityTable
from tests import truths
from tests.checks import assert_level_mean, assert_mean, assert_reaches

SKEWED = VelocityTable([(2, 1), (-1, 0), (0, -1)], [1, 2, 1])
WITH_ZEROS = VelocityTable([(1, 0), (-1, 0), (0, 2), (0, -2)], [3, 3, 1, 1])
LAWS = {
    **{
        (name, dim): np.eye(dim) / (dim if name == "isotropic" else 1)
        for name in ("maxwellian", "isotropic", "two-speed")
        for dim in (1, 2, 3)
    },
    (SKEWED, 2): np.array([[1.5, 0.5], [0.5, 0.5]]),
    (WITH_ZEROS, 2): np.diag([0.75, 1.0]),
}
SOME_LAWS = [("maxwellian", 2), ("isotropic", 3), ("two-speed", 1), (SKEWED, 2), (WITH_ZEROS, 2)]


@pytest.mark.parametrize("scheme", ["ap", "classical", "exact"])
@pytest.mark.parametrize(("velocity", "dim"), LAWS)
def test_second_moments_are_the_covariance_times_the_closed_form(velocity, dim, scheme):
    model = BGK(velocity=velocity, dim=dim, scheme=scheme, epsilon=0.4, qoi="xx")
    truth = truths.mean_square(0.4, 0.5) * LAWS[velocity, dim].ravel()
    assert_reaches(mlmcore.estimate(model, 0.01, seed=1), truth, 0.01)


def reads_velocity(x, v):
    return np.column_stack([x[:, 0], (x * v).sum(axis=1), v[:, -1] * (x[:, 0] > 0.2)])


@pytest.mark.parametrize("scheme", ["ap", "classical"])
@pytest.mark.parametrize(("velocity", "dim"), SOME_LAWS)
def test_the_coarse_law_is_the_level_below(velocity, dim, scheme):
    model = BGK(velocity=velocity, dim=dim, scheme=scheme, epsilon=0.5, ratio=3, qoi=reads_velocity)
    assert check_sampler(model, resolutions=[2, 6, 12], samples=40_000) is None


@pytest.mark.parametrize("engine", ["numba", "numpy"])
@pytest.mark.parametrize("epsilon", [1.0, 0.2])
@pytest.mark.parametrize(("velocity", "dim"), [law for law in SOME_LAWS if law[0] is not SKEWED])
def test_the_normal_built_from_the_flights_is_exactly_normal(velocity, dim, epsilon, engine):
    """With so few flights, any construction that is only nearly normal fails."""
    n, spread = 60_000, truths.mean_square(epsilon, 0.5) * np.diag(LAWS[velocity, dim])
    model = BGK(
        velocity=velocity,
        dim=dim,
        scheme="exact",
        epsilon=epsilon,
        engine=engine,
        qoi=lambda x, v: np.hstack([x, v]),
    )
    fine, coarse = model.sample(Level(1, 2, 1), n, np.random.default_rng(1))
    z, v = coarse[:, :dim] / np.sqrt(spread), coarse[:, dim:]
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-5
    assert stats.kstest((z * z).sum(axis=1), "chi2", (dim,)).pvalue > 1e-5
    assert_mean((z * v).mean(axis=0), (z * v).var(axis=0), n, 0)
    assert_mean((squares := fine[:, :dim] ** 2).mean(axis=0), squares.var(axis=0), n, spread)


@pytest.mark.parametrize(
    ("velocity", "dim", "share"), [("maxwellian", 1, 0.002), ("isotropic", 3, 0.06)]
)
def test_two_levels_remove_most_of_the_variance(velocity, dim, share):
    result = mlmcore.estimate(
        BGK(velocity=velocity, dim=dim, scheme="exact", epsilon=0.01), 0.005, seed=1
    )
    assert_reaches(result, truths.mean_square(0.01, 0.5), 0.005)
    assert result.levels[1].variance < share * result.levels[0].variance


@pytest.mark.parametrize(
    "parameters", [{"epsilon": 1}, {"epsilon": 0.01, "velocity": SKEWED, "dim": 2}]
)
def test_plain_flights_serve_where_two_levels_do_not_pay_or_apply(parameters):
    result = mlmcore.estimate(BGK(scheme="exact", **parameters), 0.2, seed=1)
    assert [(row.fine, row.coarse) for row in result.levels] == [(2, None)]


@pytest.mark.parametrize("scheme", ["ap", "classical", "exact"])
def test_the_plane_pulse(scheme):
    pulse = {"velocity": "isotropic", "dim": 3, "epsilon": 1, "scheme": scheme}
    region = BGK(t_end=5, qoi=Region(-1, 1), **pulse)
    assert_reaches(mlmcore.estimate(region, 0.003, seed=1), truths.PULSE_WITHIN_ONE_AT_5, 0.003)
    # Averaging over this cell changes the density by less than a third of the target.
    centre = BGK(times=list(truths.PULSE_AT_ZERO), qoi=Density(-0.04, 0.04, 1), **pulse)
    result = mlmcore.estimate(centre, 0.02, seed=1)
    assert_reaches(result, list(truths.PULSE_AT_ZERO.values()), 0.02)
    assert result.axes == {"time": [1, 5, 10], "x": [0]}


@pytest.mark.parametrize(
    ("initial", "variance"),
    [("point", 0), ("box", 0.75), ("gaussian", 9), (lambda rng, n: rng.laplace(size=(n, 2)), 2)],
)
def test_start_drift_and_absorption(initial, variance):
    model = BGK(
        dim=2,
        epsilon=0.5,
        times=[0.5, 2],
        initial=initial,
        center=1,
        width=3,
        drift=(2, -1),
        absorption=0.3,
        scheme="exact",
    )
    t = np.array([0.5, 2])
    spread = np.array([truths.mean_square(0.5, time) for time in t])
    truth = np.exp(-0.3 * t) * (2 * (spread + variance) + (1 + 2 * t) ** 2 + (1 - t) ** 2)
    assert_level_mean(mlmcore.estimate(model, samples=200_000, seed=1).levels[0], truth)
    assert callable(initial) or model.reference() == pytest.approx(truth)


def test_a_density_is_the_cells_regions():
    """The counts give the same statistics as one indicator for each cell."""
    cells = [Region((x, y), (x + 1, y + 0.5)) for x in (-1, 0) for y in (0, 0.5, 1)]
    by_cell = lambda x, v: np.column_stack([cell(x, v) for cell in cells]) / 0.5  # noqa: E731
    models = [
        BGK(dim=2, epsilon=0.5, absorption=1, times=[0.3, 0.5], qoi=qoi)
        for qoi in (Density((-1, 0), (1, 1.5), (2, 3)), by_cell)
    ]
    sums, (fine, coarse) = (m.sample(Level(1, 4, 2), 500, np.random.default_rng(1)) for m in models)
    for power in (1, 2, 3, 4):
        assert sums.correction[power - 1] == pytest.approx(((fine - coarse) ** power).sum(axis=0))
        assert sums.fine[power - 1] == pytest.approx((fine**power).sum(axis=0))


def test_moments():
    x = np.array([[2.0, 3.0, 5.0]])
    assert Moment((2, 1))(x, x) == 12


@pytest.mark.parametrize(
    ("parameters", "said"),
    [
        ({"dim": 4}, "up to 3"),
        ({"velocity": "maxwelian"}, "Did you mean 'maxwellian'"),
        ({"velocity": SKEWED}, "Set dim to 2"),
        ({"drift": (1, 2)}, "one for each"),
        ({"grid": "-1,1,5"}, "Set qoi to density"),
        ({"qoi": "density", "grid": "-1,1"}, "low,high,cells"),
        ({"qoi": "region", "region": "1,-1"}, "low below a high"),
        ({"qoi": Moment((1, 1))}, "reads 2 coordinates"),
    ],
)
def test_bad_models_name_the_fix(parameters, said):
    with pytest.raises(mlmcore.InputError, match=said):
        BGK(**parameters)
