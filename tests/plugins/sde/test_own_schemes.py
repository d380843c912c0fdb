"""Schemes from outside."""

import math

import numpy as np
import pytest

import mlmcore
from mlmcore import Level
from mlmcore_sde import SDE, Average, Merton, Scheme
from tests import truths
from tests.calibration.processes import platen
from tests.checks import assert_level_mean, assert_reaches


def scheme(step, **members):
    members = {"weak_order": 1, "strong_order": 0.5, "step": staticmethod(step), **members}
    return type("Own", (Scheme,), members)()


def in_place(sde, t, h, x, dw):
    f, g = sde.drift(t, x), sde.diffusion(t, x)
    x += h * f
    x += sde.product(g, dw)
    return x


def by_a_library(sde, t, h, x, dw):
    return np.linalg.solve(np.eye(sde.dim), in_place(sde, t, h, x, dw))


def system(own, **options):
    noise = lambda t, x: ((0.3, 0.2 * np.sin(x[1]), 0), (0.1 * x[0], 0.2, 0.1))  # noqa: E731
    drift = lambda t, x: (-x[0], x[0])  # noqa: E731
    return SDE(drift, noise, (1, 2), 1, Average(), correlation=0.3, scheme=own, **options)


@pytest.mark.parametrize(
    ("step", "engine", "said"),
    [
        (in_place, "auto", "numba"),
        (in_place, "numpy", "numpy"),
        (by_a_library, "auto", "numpy (Own cannot be compiled, as it needs true numbers)"),
    ],
)
def test_eulers_scheme_from_outside_gives_the_paths_of_the_bundled_one(step, engine, said):
    level, own = Level(1, 6, 2), system(scheme(step), engine=engine)
    assert own.hints().notes == {"scheme": "Own", "engine": said}
    points = np.random.default_rng(1).random((50, own.hints().dimension(level)))
    expected = system("euler", engine="numpy").sample_points(level, points)
    np.testing.assert_allclose(own.sample_points(level, points), expected)


def test_a_scheme_of_weak_order_two_has_it():
    """Its mean of the linear equation is the Taylor series of the exponential, to h²."""
    sde = SDE(lambda t, x: x, lambda t, x: 0.1 * x, 1, 1, scheme=platen())
    first, second = mlmcore.diagnose(sde, resolutions=[1, 2], samples=20_000, seed=1).levels
    assert_level_mean(first, 2.5)
    assert_level_mean(second, 1.625**2 - 2.5)


def test_a_scheme_that_divides_by_the_step_serves_between_jumps():
    result = mlmcore.estimate(Merton(scheme=platen()), 0.2, seed=1, n_jobs=1)
    assert_reaches(result, truths.MERTON_PRICE, 0.2)


def test_an_order_that_is_too_high_is_not_believed():
    sde = SDE(lambda t, x: x, lambda t, x: 0.1, 1, 1, scheme=scheme(in_place, weak_order=3))
    assert_reaches(mlmcore.estimate(sde, 0.003, seed=1, n_jobs=1), math.e, 0.003)


def heun(sde, t, h, x, dw):
    ahead = in_place(sde, t, h, x.copy(), dw)
    return (x + in_place(sde, t + h, h, ahead, dw)) / 2


@pytest.mark.parametrize(
    ("own", "said"),
    [
        (scheme(heun), "Stratonovich"),
        (
            scheme(lambda sde, t, h, x, dw: in_place(sde, t, h, x, dw * h**0.5)),
            "variance h already",
        ),
        (scheme(lambda sde, t, h, x, dw: in_place(sde, t, h / (1 + h * x.std()), x, dw)), "axis 0"),
        (scheme(lambda *given: in_place(*given) + 1e-30 * np.random.rand()), "random numbers"),
        (scheme(lambda sde, t, h, x, dw: x + sde.diffusion(t, x) * dw), "sde.product"),
        (scheme(lambda sde, t, h, x, dw: x[0]), "must return the new states"),
        (scheme(in_place, weak_order=None), "must declare its `weak_order`"),
        (scheme(in_place, needs_commuting_noise=True), "does not commute"),
        (Scheme, "cannot be made"),
        ("milstien", "milstein"),
    ],
)
def test_a_bad_scheme_is_refused_with_the_cause(own, said):
    with pytest.raises(mlmcore.InputError, match=said):
        system(own).hints()
