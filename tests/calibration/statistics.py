"""Variances, quantiles and distribution functions, of an SDE, a solver and a kinetic model."""

import functools

import numpy as np
from scipy import integrate, optimize, special, stats

import mlmcore
from mlmcore_sde import SDE
from tests.calibration.case import Case, both

LOGNORMAL = stats.lognorm(0.2, scale=100 * np.exp(0.03))
MODES = np.arange(1, 9)


def end_state():
    return SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * x, 100, 1)


def _mean_flow(normals, x, weights):
    """The integral of u, where a u' = constant - x. The midpoint rule gives finite volumes."""
    resistance = weights * np.exp(-(0.5 * normals / MODES) @ np.cos(np.pi * np.outer(MODES, x)))
    return resistance @ x**2 - (resistance @ x) ** 2 / resistance.sum(axis=1)


def elliptic(level, n, rng):
    """The mean of u, where -(a u')' = 1 on (0, 1) with u = 0 at both ends and a lognormal a."""
    z = rng.standard_normal((n, len(MODES)))
    return both(level, lambda cells: _mean_flow(z, (np.arange(cells) + 0.5) / cells, 1 / cells))


@functools.cache
def flows():
    """Of the equation itself, by Gauss's rule at two million Sobol points."""
    x, weights = special.roots_sh_legendre(32)
    sobol = stats.qmc.Sobol(len(MODES), rng=0)
    parts = (special.ndtri(sobol.random(2**15) + 2.0**-31) for _ in range(64))
    return np.concatenate([_mean_flow(z, x, weights) for z in parts])


def telegraph_cdf(x, epsilon=0.1, t=0.5):
    """The telegraph process: an atom on each front, and Bessel functions between."""
    speed, rate = 1 / epsilon, 0.5 / epsilon**2

    def density(y):
        z = rate * np.sqrt(t * t - (y / speed) ** 2)
        bessels = special.ive(0, z) + rate * t * special.ive(1, z) / z
        return rate / (2 * speed) * np.exp(z - rate * t) * bessels

    return 0.5 + integrate.quad(density, 0, x)[0]


def telegraph_quantile(p):
    return optimize.brentq(lambda x: telegraph_cdf(x) - p, -4.9, 4.9)


def position():
    return mlmcore.load_model("goldstein-taylor", qoi="x")


def four(name, sampler, truths, thresholds, targets, long=(), **options):
    """`truths` and `targets` are for the variance, the two quantiles and the function."""
    asked = [{"statistic": "variance"}, {"quantile": 0.01}, {"quantile": 0.5}, {"cdf": thresholds}]
    names = ["variance", "1% quantile", "median", "distribution function"]
    return [
        Case(f"{name}, {label}", sampler, truth, target, options | own, long=label in long)
        for label, own, truth, target in zip(names, asked, truths, targets, strict=True)
    ]


PRICES, FLOWS, PLACES = [80, 100, 130], [0.06, 0.08, 0.11], [-2, 0, 0.5]
CASES = [
    *four(
        "lognormal",
        end_state,
        [LOGNORMAL.var(), *LOGNORMAL.ppf([0.01, 0.5]), LOGNORMAL.cdf(PRICES)],
        PRICES,
        [8, 0.6, 0.25, 0.004],
        long=["1% quantile", "median"],
    ),
    *four(
        "elliptic",
        lambda: elliptic,
        [
            flows().var(),
            *np.quantile(flows(), [0.01, 0.5]),
            np.less_equal.outer(flows(), FLOWS).mean(axis=0),
        ],
        FLOWS,
        [5e-6, 6e-4, 2e-4, 0.005],
        long=["1% quantile", "median", "distribution function"],
        levels=mlmcore.Hierarchy((8,)),
    ),
    *four(
        "position",
        position,
        [0.98, telegraph_quantile(0.01), 0.0, np.array([*map(telegraph_cdf, PLACES)])],
        PLACES,
        [0.03, 0.08, 0.03, 0.01],
    ),
]
