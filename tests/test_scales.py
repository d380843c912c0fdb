"""A change of units changes no answer, and extreme scales get the truth or the true reason."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import mlmcore
from mlmcore_kinetic import BGK, Transport, VelocityLaw
from mlmcore_sde import GBM, SDE, Average, Digital, ExitTime, Maximum, Merton, Survival
from tests.checks import SIGMAS, assert_level_mean, assert_reaches, sampled
from tests.samplers import mapped

RUN = {"seed": 1, "n_jobs": 1}
UNITS = st.integers(-40, 40).map(lambda power: 4.0**power)  # They and their roots round nothing.
SOME = settings(max_examples=4)
ENGINES = ["numpy", pytest.param("auto", marks=pytest.mark.slow)]


def assert_same(result, plain, unit):
    """The same random numbers, so the two differ by far less than the error."""
    assert result.converged == plain.converged
    assert result.estimate / unit == pytest.approx(plain.estimate, abs=1e-3 * np.max(plain.rmse))
    assert result.rmse / unit == pytest.approx(plain.rmse, rel=1e-3)


@SOME
@example(unit=4.0**-40)
@given(unit=UNITS)
@pytest.mark.parametrize(
    ("options", "power"),
    [
        ({}, 1),
        ({"estimator": "unbiased"}, 1),
        ({"statistic": "variance"}, 2),
        ({"statistic": "std"}, 1),
        ({"quantile": 0.3}, 1),
    ],
    ids=str,
)
def test_the_unit_of_the_quantity(options, power, unit):
    result, plain = (
        mlmcore.estimate(mapped(lambda x, u=u: u * x), 0.2 * u**power, **options, **RUN)
        for u in (unit, 1)
    )
    assert_same(result, plain, unit**power)


QUANTITIES = {
    "final": (lambda metre, second: None, lambda metre, second: metre),
    "average": (lambda metre, second: Average(), lambda metre, second: metre),
    "maximum": (lambda metre, second: Maximum(), lambda metre, second: metre),
    "digital": (lambda metre, second: Digital(above=metre), lambda metre, second: 1),
    "exit": (lambda metre, second: ExitTime(high=1.5 * metre), lambda metre, second: second),
}


@pytest.mark.slow
@SOME
@example(metre=4.0**-40, second=4.0**40)
@given(metre=UNITS, second=UNITS)
@pytest.mark.parametrize("name", QUANTITIES)
def test_the_units_of_an_equation(name, metre, second):
    quantity, unit = QUANTITIES[name]

    def run(m, s):
        drift, noise = (lambda t, x: (m - x) / s), (lambda t, x: 0.5 * x / math.sqrt(s))
        model = SDE(drift, noise, 0.8 * m, s, quantity(m, s), engine="numpy")
        return mlmcore.estimate(model, 0.02 * unit(m, s), **RUN)

    assert_same(run(metre, second), run(1.0, 1.0), unit(metre, second))


@SOME
@given(metre=st.integers(-15, 15).map(lambda power: 4.0**power))
@pytest.mark.parametrize("engine", ["numpy", pytest.param("numba", marks=pytest.mark.slow)])
def test_the_unit_of_length_in_transport(engine, metre):
    def run(m):
        region = {"box": [0, m], "total": 2 / m, "scattering": 1 / m, "source": 1 / m}
        problem = {"domain": [0, 2 * m], "walls": ["specular", "vacuum"], "region": [region]}
        return mlmcore.estimate(
            Transport(problem=problem, grid=[0, 2 * m, 2], engine=engine), samples=500, **RUN
        )

    assert_same(run(metre), run(1.0), 1)


@pytest.mark.slow
@SOME
@given(speed=st.integers(-15, 15).map(lambda power: 4.0**power))
@pytest.mark.parametrize("scheme", ["ap", "exact"])
def test_the_unit_of_velocity(scheme, speed):
    def run(c):
        law = VelocityLaw(lambda rng, n: c * rng.uniform(-3, 3, n), 3 * c**2)
        return mlmcore.estimate(BGK(velocity=law, epsilon=0.5, scheme=scheme), 0.1 * c**2, **RUN)

    assert_same(run(speed), run(1.0), speed**2)


@pytest.mark.parametrize(
    ("unit", "options"),
    [
        (1e80, {}),
        (1e45, {"statistic": "variance"}),
        (1e-100, {"statistic": "std"}),
        (1e-200, {"quantile": 0.5}),
    ],
)
def test_powers_that_floats_cannot_hold_are_refused(unit, options):
    with pytest.raises(mlmcore.MLMCError, match="rescale"):
        mlmcore.estimate(mapped(lambda x: unit * x), rel_rmse=0.1, **options, **RUN)


def closed_cube(side):
    box = [0, side] * 3
    region = {"box": box, "total": 1, "scattering": 0.5, "source": 1}
    problem = {"domain": box, "walls": "specular", "region": [region]}
    return Transport(problem=problem, grid=[0, side, 1] * 3)


@pytest.mark.slow
def test_a_small_closed_cube_has_the_flux_of_a_large_one():
    assert_level_mean(sampled(closed_cube(3e-5), 400), 2)


@pytest.mark.slow
def test_a_cube_that_is_all_crossings_is_refused_for_its_size():
    with pytest.raises(mlmcore.InputError, match="too small"):
        sampled(closed_cube(1e-7), 10)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("quantity", "truth"),
    [
        (Survival(lambda x: x, below=105.12), 0),
        (lambda x: x * (x < 105.12), 0),
        pytest.param(
            Survival(lambda x: x, below=106), 100 * math.exp(0.05), marks=pytest.mark.slow
        ),
    ],
)
def test_a_path_with_little_noise_is_on_the_right_side_of_a_barrier(quantity, truth, engine):
    model = SDE(lambda t, x: 0.05 * x, lambda t, x: 1e-6 * x, 100, 1, quantity, engine=engine)
    result = mlmcore.estimate(model, 0.01, **RUN)
    assert result.converged
    assert abs(result.estimate - truth) <= SIGMAS * result.rmse


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [1e-4, 1e-3])
def test_a_barrier_within_the_noise(sigma):
    law = stats.lognorm(sigma, scale=100 * math.exp(0.05 - sigma**2 / 2))
    truth = math.exp(-0.05) * law.expect(lambda x: x - 100, lb=law.ppf(1e-12), ub=105.12)
    model = GBM(payoff="barrier", sigma=sigma, barrier=105.12, fixings=1)
    assert_reaches(mlmcore.estimate(model, 0.02, **RUN), truth, 0.02)


@pytest.mark.slow
def test_other_noise_does_not_hide_a_sharp_jump():
    jumping = Merton(payoff="barrier", barrier=106.13, sigma=1e-6, jump_rate=0.1, jump_std=0)
    beside = SDE(
        lambda t, x: (x[0], 0.0),
        lambda t, x: (1e-4 * x[0], 1.0),
        (1, 0),
        1,
        lambda x: x[1] + 0.4 * (x[0] > 2.7),
    )
    assert_reaches(mlmcore.estimate(jumping, 0.02, **RUN), 0, 0.02)
    assert_reaches(mlmcore.estimate(beside, 0.02, **RUN), 0.4, 0.02)


def test_ordinary_noise_declares_no_start():
    assert GBM(payoff="barrier", engine="numpy").hints().asymptotic_from is None


def die(level, n, rng):
    x = rng.integers(1, 7, n).astype(float)
    return x, level.coarse and x.copy()


@pytest.mark.parametrize(
    "sampler",
    [
        die,
        pytest.param(
            mlmcore.from_solver(lambda n, rng: rng.integers(1, 7)), marks=pytest.mark.slow
        ),
    ],
    ids=["die", "solver"],
)
def test_a_quantile_on_a_step_ends_and_says_so(sampler):
    result = mlmcore.estimate(sampler, 0.05, quantile=[0.25, 0.5], **RUN)
    assert not result.converged
    assert "on a step" in result.warnings[0]
    low, high = np.array(result.interval)[:, 1]
    assert low <= 3 < 4 <= high
    assert abs(result.estimate[0] - 2) <= SIGMAS * 0.05


@pytest.mark.slow
def test_a_quantile_on_a_step_that_moves_from_level_to_level_ends_unconverged():
    """Which doubt it names first, the step or the decay, depends on the seed."""
    sampler = mlmcore.from_solver(lambda n, rng: rng.integers(1, 7) + 1 / n)
    result = mlmcore.estimate(sampler, 0.05, quantile=[0.25, 0.5], **RUN)
    assert not result.converged
    assert 3 <= result.estimate[1] <= 4 + SIGMAS * 0.05
    assert abs(result.estimate[0] - 2) <= SIGMAS * 0.05


def test_a_quantile_beside_a_step_is_found():
    assert_reaches(mlmcore.estimate(die, 0.05, quantile=0.51, **RUN), 4, 0.05)
