"""Quantities of the path that users write."""

import math

import numpy as np
import pytest
from scipy import stats

import mlmcore
from mlmcore import Level
from mlmcore.testing import check_sampler
from mlmcore_sde import (
    SDE,
    AtDates,
    Average,
    Digital,
    ExitTime,
    Jumps,
    Maximum,
    PathFunctional,
    Survival,
)
from tests import truths
from tests.calibration.processes import RealisedVariance, floored_returns, price
from tests.checks import assert_covers, assert_level_mean, assert_reaches, sampled

ENGINES = pytest.mark.parametrize("engine", ["numpy", "auto"])


def brownian(qoi, x0=0, **options):
    return SDE(lambda t, x: 0, lambda t, x: 1, x0, 2, qoi, **options)


def test_floored_returns_meet_their_value():
    result = mlmcore.estimate(price(AtDates(4, floored_returns)), 5e-4, seed=1, n_jobs=1)
    assert_reaches(result, 0.177806, 5e-4)
    assert result.notes["engine"] == "numba"


def test_dates_show_the_covariance_of_a_system():
    def products(x):
        return x[:, :, None, 0] * x[:, None, :, 1]

    sde = brownian(AtDates([0, 0.3, 1.1], products), (0, 0), correlation=0.5, engine="numpy")
    truth = 0.5 * np.minimum.outer([0, 0.3, 1.1], [0, 0.3, 1.1])
    assert_level_mean(sampled(sde, 20_000, resolutions=[3]), truth)


@ENGINES
def test_a_dict_gives_each_quantity_as_if_it_were_alone(engine):
    """A path that has left the barriers must go on for the others."""
    qoi = {
        "inside": Survival(above=-1, below=2),
        "top": Maximum(),
        "area": Average(lambda average, x: average**2),
        "high": Digital(above=1),
        "end": lambda x: {"square": x * x, "both": [x, x**4]},
        "dates": AtDates(2, lambda x: x[:, 0] * x[:, 1]),
    }
    result = mlmcore.estimate(brownian(qoi, engine=engine), samples=40_000, resolutions=[2], seed=1)
    truth = {
        "inside": truths.stays_between(-1, 2, 2),
        "top": 2 / math.sqrt(math.pi),
        "area": 2 / 3,
        "high": stats.norm.sf(1 / math.sqrt(2)),
        "end.square": 2,
        "end.both": [0, 12],
        "dates": 1,
    }
    assert [*result] == [*truth]
    for name, value in truth.items():
        assert_level_mean(result[name].levels[0], value)


def test_statistics_of_the_law_are_refused_for_the_smoothed_output_alone():
    sde = brownian({"high": Digital(above=1), "x": None}, engine="numpy")
    result = mlmcore.estimate(sde, 0.05, statistic={"v": mlmcore.Variance("x")}, seed=1)
    assert_covers(result["v"], 2)
    with pytest.raises(mlmcore.RefusedError, match="same_law"):
        mlmcore.estimate(sde, 0.05, statistic={"v": mlmcore.Variance("high")}, seed=1)


class Drawdown(PathFunctional):
    def initial(self, x0):
        return x0[0], 0.0

    def advance(self, state, step):
        top = self.larger(state[0], step.end[0])
        return top, self.larger(state[1], top - step.end[0])

    def result(self, state, t, x):
        return state[1]

    larger = staticmethod(np.maximum)


@pytest.mark.parametrize(
    ("larger", "engine", "notes"),
    [
        (np.maximum, "auto", {"engine": "numba"}),
        (
            max,
            "auto",
            {"slow": "Own.advance(state, step) cannot take arrays, and so run state by state"},
        ),
        (lambda a, b: np.max([a, b]), "numpy", {"engine": "numpy"}),
    ],
)
def test_any_style_of_method_means_what_it_does_for_one_path(larger, engine, notes):
    own = type("Own", (Drawdown,), {"larger": staticmethod(larger)})()
    sde = brownian(own, (0, 0), steps=4, scheme="euler", engine=engine)
    assert notes.items() <= sde.hints().notes.items()
    by_dates = AtDates(4, lambda x: (np.maximum.accumulate(x.clip(0), 1) - x).max(axis=1)[:, 0])
    level, points = Level(0, 4, None), np.random.default_rng(1).random((40, 8))
    expected = brownian(by_dates, (0, 0), scheme="euler", engine="numpy").sample_points(
        level, points
    )
    np.testing.assert_allclose(sde.sample_points(level, points).fine, expected.fine)


class JumpsAndTime(PathFunctional):
    def initial(self, x0):
        return 0.0, 0.0, 0.0

    def advance(self, state, step):
        return state[0] + (step.dt == 0), state[1] + step.dt, state[2] + step.end - step.start

    def result(self, state, t, x):
        return state[0], state[1], state[2] - x


@ENGINES
@pytest.mark.parametrize("rate", [3, lambda t, x: 3], ids=["constant", "with a clock"])
def test_a_functional_sees_each_jump_once_and_all_the_time(rate, engine):
    jumps = Jumps(rate, lambda rng, n: rng.random(n), lambda t, x, z: x + z)
    sde = brownian(JumpsAndTime(), jumps=jumps, engine=engine)
    first, second = mlmcore.diagnose(sde, resolutions=[4, 8], samples=2000, seed=1).levels
    assert_level_mean(first, [6, 2, 0])
    assert second.variance.max() < 1e-25


def test_a_function_of_the_state_can_be_watched():
    """The sum of two Brownian motions with the correlation −½ is one itself."""
    total = lambda x: x[0] + x[1]  # noqa: E731
    qoi = [
        Survival(component=total, above=-1, below=2),
        Maximum(component=total),
        Digital(total, 1),
    ]
    truth = [truths.stays_between(-1, 2, 2), 2 / math.sqrt(math.pi), stats.norm.sf(0.5**0.5)]
    assert_level_mean(
        sampled(brownian(qoi, (0, 0), correlation=-0.5), 40_000, resolutions=[2]), truth
    )


@pytest.mark.slow
@ENGINES
@pytest.mark.parametrize(
    "qoi", [RealisedVariance(), {"t": ExitTime(np.sqrt, low=90), "a": AtDates([0.3, 1], np.sqrt)}]
)
def test_they_keep_the_contract(qoi, engine):
    assert check_sampler(price(qoi, engine=engine, steps=4), samples=40_000) is None


class KeptOnSelf(RealisedVariance):
    time = 0.0

    def advance(self, state, step):
        self.time += step.dt
        return state


def own(**members):
    return type("Own", (RealisedVariance,), members)()


@pytest.mark.parametrize(
    ("qoi", "said"),
    [
        (lambda: AtDates(3, lambda x: x[-1]), r"last date is x\[:, -1\]"),
        (lambda: AtDates([0.5, 3], np.sqrt), "after t_end"),
        (lambda: AtDates([0.5, 0.2], np.sqrt), "increasing order"),
        (lambda: AtDates(3, 5), "f must be a function"),
        (lambda: AtDates(3, lambda x: x + np.random.rand()), "no random numbers"),
        (lambda: own(advance=lambda self, state, step: None), "advance.state, step. fails"),
        (lambda: own(advance=lambda self, state, step: (state, 1)), "must return the new state"),
        (lambda: own(observe=lambda self, state, i, t, x: state), "needs `dates`"),
        (lambda: own(initial=PathFunctional.initial), "needs a method initial"),
        (lambda: type("Own", (PathFunctional,), {"update": max})(), "Call it advance"),
        (KeptOnSelf, "changes self.time"),
        (lambda: own(extra="gamma"), "extra must be"),
        (PathFunctional, "needs a method result"),
        (lambda: RealisedVariance, "Pass an instance"),
        (lambda: {"a": 3}, r"qoi\['a'\] must be a function"),
        (dict, "empty dict"),
        (lambda: [np.sqrt, lambda x: [x, x]], "must have one shape"),
    ],
)
def test_a_bad_quantity_names_the_fix(qoi, said):
    with pytest.raises(mlmcore.InputError, match=said):
        price(qoi(), engine="numpy").hints()
