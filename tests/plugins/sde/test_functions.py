"""A function that is written for one state means what Python says, whichever engine runs it."""

import functools
import math
import os
import random
import subprocess
import sys
import types

import numba
import numpy as np
import pytest
from scipy import interpolate, special, stats

import mlmcore
from mlmcore import Level
from mlmcore_sde import SDE, Average
from mlmcore_sde.paths.noise import PointNoise
from tests.checks import assert_level_mean, assert_reaches

ENGINES = pytest.mark.parametrize("engine", ["numpy", pytest.param("auto", marks=pytest.mark.slow)])
BUFFER = np.zeros(2)


def zero(t, x):
    return 0.0


def one(t, x):
    return 1.0


def floors_its_argument(t, x):
    if x[0] < 0:
        x[0] = 0.0
    return 0.0, x[0]


def scales_its_argument(t, x):
    x *= -2.0
    return x


def fills_a_buffer(t, x):
    BUFFER[0], BUFFER[1] = x[1], -x[0]
    return BUFFER


def by_hand(drift, qoi, x0, t_end, steps, points):
    """Euler's paths for unit noise, with nothing but plain calls."""
    dt, values = t_end / steps, []
    normals, _ = PointNoise(points, steps, np.size(x0)).increments(steps, len(points))
    for path in normals.transpose(2, 0, 1):
        x = np.array(x0, dtype=float, ndmin=1)
        own = (lambda x: x.copy()) if np.ndim(x0) else (lambda x: float(x[0]))
        for step, z in enumerate(path):
            x = x + np.array(drift(step * dt, own(x))) * dt + math.sqrt(dt) * z
        values.append(qoi(own(x)))
    return values


@ENGINES
@pytest.mark.parametrize(
    ("drift", "qoi", "x0"),
    [
        (floors_its_argument, lambda x: x[0] + x[1], (0.5, 0)),
        (scales_its_argument, lambda x: scales_its_argument(0, x)[1], (1, 2)),
        (fills_a_buffer, lambda x: x[0], (1, 2)),
        (lambda t, x: (t > 3) * (np.mean(x) - x), lambda x: x[0], (2, 0)),
        (lambda t, x: -x * (np.max(x) > 7), lambda x: np.maximum(np.max(x) - 8, 0), (0, 0)),
        (lambda t, x: 2 ** -int(t), lambda x: x, 0),
        (lambda t, x: 3 ** -int(x > 5), lambda x: x, 0),
        (lambda t, x: 10 ** (20 * (2.49 < t < 2.51)) / 1e20, lambda x: x, 0),
        (lambda t, x: (x > 0) - (x < 0), lambda x: (x > 1) + (x > 2), 0),
    ],
)
def test_each_engine_gives_the_paths_of_plain_calls(drift, qoi, x0, engine):
    points = np.random.default_rng(1).random((200, 8 * np.size(x0)))
    points[0] = 0.99999  # A path that goes far.
    sde = SDE(drift, one, x0, 4, qoi, scheme="euler", steps=8, engine=engine)
    found = sde.sample_points(Level(0, 8, None), points).fine
    np.testing.assert_allclose(found, by_hand(drift, qoi, x0, 4, 8, points), atol=1e-12)


class Below:
    def negated(self, x):
        return ~(x > 1)

    def __call__(self, x):
        return 1.0 * self.negated(x)


@pytest.mark.parametrize(
    "qoi", [lambda x: 1.0 * ~(x > 1), Below(), functools.partial(lambda f, x: f(x), Below())]
)
def test_a_negated_comparison_stays_a_negation(qoi):
    sde = SDE(zero, one, 0, 1, qoi, engine="numpy")
    assert_reaches(mlmcore.estimate(sde, 0.01, seed=1), stats.norm.cdf(1), 0.01)


def test_a_payoff_of_a_path_is_checked_where_the_path_goes():
    asian = Average(lambda average, x: np.max([average, x]) > 2)
    row = mlmcore.diagnose(SDE(zero, one, 0, 3, asian, engine="numpy"), resolutions=[1], seed=1)
    both_below = stats.multivariate_normal(cov=[[1, 1.5], [1.5, 3]], seed=1).cdf([2, 2])
    assert_level_mean(row.levels[0], 1 - both_below)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drift", "qoi", "engine", "said"),
    [
        (zero, lambda x: x + (np.size(x) > 50), "numpy", "on arrays"),
        (lambda t, x: np.size(x) > 50, None, "numpy", "on arrays"),
        (lambda t, x: 2 ** -int(abs(t - 2 / 3) < 1e-9), None, "auto", "when compiled"),
    ],
)
def test_what_shows_only_during_the_run_ends_it(drift, qoi, engine, said):
    sde = SDE(drift, one, 0, 1, qoi, steps=1, engine=engine)
    sde.sample(Level(0, 1, None), 20, np.random.default_rng(1))
    with pytest.raises(mlmcore.SamplerError, match=said):
        sde.sample(Level(0, 3, None), 99, np.random.default_rng(1))


@pytest.mark.slow
def test_values_from_outside_are_followed_with_and_without_hints():
    settings, table = types.ModuleType("settings"), np.ones(2)
    settings.inner = types.ModuleType("inner")
    settings.inner.slope = 1.0
    sde = SDE(lambda t, x: settings.inner.slope * table[1] * (t > 0.4), zero, 0, 1, steps=2)
    for settings.inner.slope, table[1] in ((1.0, 1.0), (2.0, 1.0), (2.0, 3.0)):
        fine, _ = sde.sample(Level(0, 2, None), 1, np.random.default_rng(1))
        assert fine == settings.inner.slope * table[1] / 2
    assert sde.hints().notes["engine"] == "numba"


TABLE = np.linspace(0.4, 0.6, 20)


def from_table(t, x):
    return TABLE[int(abs(x) * 10)]


@pytest.mark.parametrize(
    ("diffusion", "engine"),
    [(from_table, "numpy"), (from_table, "numba"), (numba.njit(from_table), "auto")],
)
def test_a_table_is_not_read_past_its_end(diffusion, engine, capfd):
    with pytest.raises(mlmcore.SamplerError, match=r"diffusion\(t, x\) raised IndexError at t = "):
        mlmcore.estimate(SDE(zero, diffusion, 0, 9, engine=engine), 0.02, seed=1, n_jobs=1)
    assert not capfd.readouterr().err


@pytest.mark.parametrize(
    ("rates", "said"),
    [
        (lambda t: [1, 2, 3][int(t)], "IndexError at t = 3"),
        (lambda t: {0: 1, 1: 2, 3: 4}[int(t)], "KeyError at t = 2"),
        (interpolate.interp1d([0, 3.9], [1, 2]), r"ValueError at t = 3\.9"),
    ],
)
def test_a_table_that_ends_too_early_is_refused_with_the_time(rates, said):
    with pytest.raises(mlmcore.InputError, match=rf"drift\(t, x\) raised {said}"):
        mlmcore.estimate(SDE(lambda t, x: rates(t), one, 0, 4, engine="numpy"))


def test_a_table_that_ends_with_the_time_is_enough():
    sde = SDE(lambda t, x: [1, 2, 3][int(t)], one, 0, 3, steps=3, engine="numpy")
    assert_reaches(mlmcore.estimate(sde, 0.05, seed=1), 6, 0.05)


@pytest.mark.parametrize(
    "changes",
    [
        {"drift": lambda t, x: -1j * x},
        {"drift": lambda t, x: np.emath.sqrt(0.5 - t)},
        {"qoi": lambda x: np.exp(1j * (x - 1))},
        {"x0": np.array([1j, 1])},
        {"args": np.array([1j])},
        {"x0": (1, 1), "correlation": np.array([[1, 0.5j], [0.5j, 1]])},
    ],
)
def test_complex_numbers_are_refused(changes):
    given = {"drift": zero, "diffusion": one, "x0": 1, "t_end": 1, "engine": "numpy"}
    with pytest.raises(mlmcore.MLMCError, match=r"complex|real number|correlation must"):
        mlmcore.estimate(SDE(**given | changes), seed=1)


OWN = np.random.default_rng(0)


@pytest.mark.parametrize(
    "changes",
    [
        {"drift": lambda t, x: np.random.rand()},
        {"drift": lambda t, x: 5.0 * (np.random.rand() < 1e-9)},
        {"drift": lambda t, x: random.random() if t > 0.9 else 0.0},
        {"diffusion": lambda t, x: 1 + 1e-12 * OWN.random()},
        {"qoi": lambda x: x + np.random.default_rng().normal()},
        {"qoi": Average(lambda average, x, calls=iter(range(10**6)): next(calls))},  # noqa: B008
    ],
)
def test_randomness_and_memory_are_refused(changes):
    with pytest.raises(mlmcore.InputError, match="no random numbers and keep no state"):
        mlmcore.estimate(SDE(**{"drift": zero, "diffusion": one, "x0": 1, "t_end": 1} | changes))


def forced(t, x, start, width, wave, bell):
    pulse = (
        math.exp(-math.pi * ((t - start) / width) ** 2) if bell else 1.0 * (0 <= t - start < width)
    )
    return pulse / width + wave * math.sin(2 * math.pi * t)


@pytest.mark.parametrize(
    ("start", "width", "wave", "bell"),
    [
        (0.2, 0.02, 0, 0),
        (0.99, 0.01, 0, 0),
        (0.5137, 0.004, 0, 0),
        (0.3, 0.01, 20, 0),
        (0.41, 0.003, 0, 1),
        (0.485, 0.515, 0, 0),
    ],
)
def test_pulses_and_jumps_in_time_are_resolved(start, width, wave, bell):
    sde = SDE(forced, lambda t, x, a, b, c, d: 0.1, 0, 1, args=(start, width, wave, bell), steps=4)
    assert_reaches(mlmcore.estimate(sde, 0.01, seed=1, n_jobs=1), 1, 0.01)


@pytest.mark.slow
def test_a_pulse_that_acts_on_some_states_only_is_resolved():
    def drift(t, x):
        return 0.0, 100.0 * (0.3137 <= t < 0.3237 and x[0] > 0.5)

    sde = SDE(drift, lambda t, x: (1.0, 0.1), (0, 0), 1, lambda x: x[1], scheme="euler")
    truth = stats.norm.sf(0.5 / math.sqrt(0.3187))
    assert_reaches(mlmcore.estimate(sde, 0.03, seed=1, n_jobs=1), truth, 0.03)


@pytest.mark.parametrize(
    "drift", [lambda t, x: np.sin(9 * t) - x, lambda t, x: special.erf(t), lambda t, x: t < 0.5]
)
def test_smooth_forcing_and_a_jump_between_steps_need_no_finer_levels(drift):
    assert SDE(drift, one, 1, 1, steps=8, engine="numpy").hints().asymptotic_from is None


@pytest.mark.parametrize("args", [np.array([1.0, 0.3]), np.float32([1, 0.3]), [1, 0.3], "1,0.3"])
def test_arguments_may_be_any_sequence(args):
    sde = SDE(lambda t, x, k, s: -k * x, lambda t, x, k, s: s, 1, 1, args=args, engine="numpy")
    assert_reaches(mlmcore.estimate(sde, 0.02, seed=1), 1 / math.e, 0.02)


@pytest.mark.parametrize("rounded", [np.float32, lambda matrix: matrix.round(6)])
def test_a_singular_correlation_may_be_rounded(rounded):
    matrix = np.corrcoef(np.random.default_rng(0).normal(size=(5, 3)))
    sde = SDE(
        zero, one, [0] * 5, 1, lambda x: x * x[0], correlation=rounded(matrix), engine="numpy"
    )
    assert_level_mean(mlmcore.diagnose(sde, resolutions=[1], seed=1).levels[0], matrix[0])


@pytest.mark.slow
def test_every_bundled_model_runs_with_numba_switched_off():
    program = """if True:
        import mlmcore
        for name, parameters in [
            ("gbm", {"engine": "numba"}), ("goldstein-taylor", {}), ("bgk", {"scheme": "exact"}),
            ("bgk", {"velocity": "isotropic", "dim": 3}),
        ]:
            model = mlmcore.load_model(name, **parameters)
            result = mlmcore.estimate(model, 0.2, seed=1)
            assert abs(result.estimate - model.reference()) < 4.5 * result.rmse
            print(result.notes["engine"])
    """
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True)
    assert done.stdout.splitlines() == [b"numpy (NUMBA_DISABLE_JIT is set)"] * 4, done.stderr
