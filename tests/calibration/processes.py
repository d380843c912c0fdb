"""Users' schemes and functionals, strips, Greeks, early exercise, reactions and mean fields."""

import math
import runpy
from pathlib import Path

import numpy as np

from mlmcore_sde import (
    GBM,
    SDE,
    AtDates,
    Average,
    ExitTime,
    Heston,
    Jumps,
    PathFunctional,
    Reactions,
)
from tests import truths
from tests.calibration.case import Case

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "own_sde_scheme.py"


def platen():
    return runpy.run_path(EXAMPLE)["Platen"]()


def price(qoi, **options):
    return SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * x, 100, 1, qoi, **options)


def floored_returns(x):
    returns = x / np.column_stack([np.full(len(x), 100.0), x[:, :-1]]) - 1
    return math.exp(-0.05) * np.maximum(returns, 0).sum(axis=1)


class RealisedVariance(PathFunctional):
    def initial(self, x0):
        return 0.0

    def advance(self, state, step):
        return state + np.log(step.end / step.start) ** 2

    def result(self, state, t, x):
        return state / t


def hawkes(qoi=None, **options):
    """The mean follows m′ = 2 − 1.25 m."""
    excite = Jumps(lambda t, x: x, lambda rng, n: rng.exponential(1, n), lambda t, x, z: x + z)
    calm = Jumps(0.5, lambda rng, n: 0.5, lambda t, x, z: x * z)
    return SDE(lambda t, x: 2 * (1 - x), lambda t, x: 0, 1, 2, qoi, jumps=[excite, calm], **options)


def switching():
    """A price whose volatility is 0.1 or 0.4, and changes at the rates 2 and 1."""
    flip = Jumps(lambda t, x: 2 - x[1], lambda rng, n: 0, lambda t, x, z: (x[0], 1 - x[1]))
    noise = lambda t, x: (0.1 + 0.3 * x[1], 0)  # noqa: E731
    return SDE(lambda t, x: 0, noise, (0, 0), 1, lambda x: x[0] ** 2, jumps=flip)


def spikes(rate):
    """They fade within the coarsest step, so that the corrections rest on them too."""
    spike = Jumps(rate, lambda rng, n: 2000, lambda t, x, z: x + z)
    return SDE(lambda t, x: -2 * x, lambda t, x: 0.1, 0, 1, jumps=spike)


def bursts():
    return Reactions([1, 1000], lambda t, x: (1, 5e-4), 0, 1)


def induced():
    return Reactions([1, -1], lambda t, x: (5 + 20 * (t > 0.3), x), 0, 1)


def dimers(qoi=lambda x: x[0], **options):
    rates = lambda t, x: (0.005 * x[0] * (x[0] - 1), x[1])  # noqa: E731
    return Reactions([[-2, 1], [2, -1]], rates, (200, 0), 1, qoi, **options)


def kuramoto(**options):
    def drift(t, x, m):
        return 2 * (m[0] * np.cos(x) - m[1] * np.sin(x))

    field = lambda x: (np.sin(x), np.cos(x))  # noqa: E731
    return SDE(drift, lambda t, x, m: 1, 0, 1, np.cos, mean_field=field, **options)


def own_noise(qoi=np.square, **options):
    """dX = −X dt + (1 + E[X²])^½ dW, so that v = E[X²] follows v′ = 1 − v."""
    noise = lambda t, x, m: np.sqrt(1 + m)  # noqa: E731
    return SDE(lambda t, x, m: -x, noise, 0, 1, qoi, mean_field=np.square, **options)


def greek(name, payoff, truth, target):
    by = {"delta": "spot", "gamma": ("spot", "spot"), "vega": "sigma"}[name]
    options = {"sensitivity": {name: by}}
    return Case(f"{payoff} {name}", lambda: GBM(payoff=payoff), truth, target, options, output=name)


def asian_vega():
    up, down = (GBM(payoff="geometric-asian", sigma=0.2 + h).reference() for h in (1e-4, -1e-4))
    return (up - down) / 2e-4


STRIP = {"strike": [70, 100, 130], "maturities": [0.25, 1]}
HESTON_STRIP = [
    [truths.heston_call(0.04, 1.5, 0.04, 0.6, -0.7, strike=k, t=t) for k in STRIP["strike"]]
    for t in STRIP["maturities"]
]
BASKET = {"sigma": [0.2, 0.3, 0.4], "correlation": 0.5, "basket": "geometric"}
PUT = {"option": "put", "spot": 36, "strike": 40, "rate": 0.06}
MAX_CALL = {"spot": [100, 100], "basket": "max", "dividend": 0.1, "t_end": 3, "exercise": 9}
HAWKES = 1.6 - 0.6 * math.exp(-2.5)
SPIKES, INDUCED = -0.2 * math.expm1(-2), -5 * math.expm1(-1) - 20 * math.expm1(-0.7)
CASES = [
    Case("a scheme from outside", lambda: GBM(scheme=platen()), 10.450584, 0.03),
    Case("floored returns", lambda: price(AtDates(4, floored_returns)), 0.177806, 5e-4),
    Case("realised variance", lambda: price(RealisedVariance()), 0.04, 2e-4),
    Case("a strip", lambda: GBM(**STRIP), GBM(**STRIP).reference(), 0.02, relative=True),
    Case(
        "a strip of digitals",
        lambda: GBM(payoff="digital", **STRIP),
        GBM(payoff="digital", **STRIP).reference(),
        1e-3,
    ),
    Case(
        "a Heston strip",
        lambda: Heston(kappa=1.5, xi=0.6, rho=-0.7, **STRIP),
        np.array(HESTON_STRIP),
        0.03,
    ),
    Case("a geometric basket", lambda: GBM(**BASKET), 11.148268, 0.05),
    Case(
        "a barrier on it",
        lambda: GBM(payoff="barrier", **BASKET),
        GBM(payoff="barrier", **BASKET).reference(),
        0.08,
    ),
    greek("delta", "european", 0.636831, 5e-4),
    greek("gamma", "european", 0.018762, 1e-4),
    greek("vega", "european", 37.524035, 0.08),
    greek("delta", "digital", 0.018762, 1e-4),
    greek("delta", "barrier", 0.701605, 5e-3),
    greek("vega", "geometric-asian", asian_vega(), 0.05),
    Case("a put with 50 dates", lambda: GBM(exercise=50, **PUT), 4.47781, 0.03),
    Case("a call on the larger of two", lambda: GBM(**MAX_CALL), 13.902, 0.1),
    Case("Hawkes", hawkes, HAWKES, 0.02),
    Case("switching", switching, 0.01 + 0.15 * 2 / 3 * (1 + math.expm1(-3) / 3), 2e-3),
    Case("rare spikes", lambda: spikes(2e-4), SPIKES, 0.05),
    Case("rare spikes at a varying rate", lambda: spikes(lambda t, x: 2e-4), SPIKES, 0.05),
    Case("rare bursts", bursts, 1.5, 0.1),
    Case("births that are switched on", induced, INDUCED, 0.15),
    Case("dimers", dimers, 103.921703, 0.1),
    Case(
        "ten thousand births",
        lambda: Reactions([1, -1], lambda t, x: (1e4, x), 0, 2, Average()),
        1e4 * (1 + math.expm1(-2) / 2),
        1.5,
    ),
    Case(
        "births that quicken",
        lambda: Reactions([1, -1], lambda t, x: (100 * t, x), 0, 2),
        100 * (1 + math.exp(-2)),
        0.4,
    ),
    Case(
        "extinction",
        lambda: Reactions([-1], lambda t, x: x, 30, 40, ExitTime(low=0)),
        sum(1 / k for k in range(1, 31)),
        0.02,
    ),
    Case("Kuramoto", kuramoto, 0.853821, 3e-3),
    Case("Kuramoto by mimc", kuramoto, 0.853821, 3e-3, {"estimator": "mimc"}),
    Case("noise from the law", own_noise, -math.expm1(-1), 0.01),
]
