"""Ensembles of models on the unit square, with moments by quadrature and ideal costs."""

import functools
import itertools

import attrs
import numpy as np
from scipy.special import ndtri

import mlmcore


def square(rng, n):
    return rng.random((n, 2))


@attrs.frozen(eq=False, slots=False)
class Ensemble:
    """`priced` maps each name to a function and its cost, with the true model first."""

    priced: dict

    def __call__(self, **changes):
        """The sampler, with these further models."""
        priced = self.priced | changes
        models, costs = ({name: each[i] for name, each in priced.items()} for i in (0, 1))
        return mlmcore.from_models(models, square, costs)

    @functools.cached_property
    def _moments(self):
        x, w = np.polynomial.legendre.leggauss(200)
        points = np.stack(np.meshgrid(*[(x + 1) / 2] * 2), axis=-1).reshape(-1, 2)
        values = np.array([model(points) for model, _ in self.priced.values()])
        weights = np.outer(w, w).ravel() / 4
        return values[0] @ weights, np.cov(values, aweights=weights, bias=True)

    @property
    def truth(self):
        return self._moments[0]

    @functools.cached_property
    def ideal(self):
        """The least cost times variance over all groups, if the covariance were known."""
        covariance, costs = self._moments[1], np.array([cost for _, cost in self.priced.values()])
        numbers = range(len(costs))
        groups = [g for size in numbers for g in itertools.combinations(numbers, size + 1)]
        information = np.zeros((len(groups), *covariance.shape))
        for own, group in zip(information, groups, strict=True):
            block = np.ix_(group, group)
            own[block] = np.linalg.pinv(covariance[block], 1e-13) / costs[[*group]].sum()
        shares = np.ones(len(groups))
        for _ in range(2000):
            shares /= shares.sum()
            slopes = np.linalg.pinv(np.tensordot(shares, information, 1), 1e-15)[0]
            shares *= np.sqrt(np.abs(information @ slopes @ slopes)) + 1e-300
        return slopes[0]

    def target(self, cost):
        """The one whose ideal cost this is."""
        return float(f"{np.sqrt(self.ideal / cost):.2g}")


def power(exponent):
    return lambda u: u[:, 0] ** exponent


def wave(exponent, angle):
    mix = np.sqrt(2 * exponent + 1) * np.array([np.cos(angle), np.sin(angle)])
    return lambda u: (mix * (2 * u - 1) ** exponent).sum(axis=1)


def growth(steps):
    return lambda u: (1 + (u[:, 0] + u[:, 1] ** 2) / steps) ** steps


def above(model, threshold):
    return lambda u: 1.0 * (model(u) > threshold)


def spike(strength):
    """Lognormal-like, with a kurtosis of some hundreds."""
    return lambda u: (0.002 + u[:, 0] * u[:, 1]) ** -strength


def series(terms):
    return lambda u: sum(np.sin(k * (u[:, 0] + u[:, 1] ** 2)) / k**2 for k in range(1, terms + 1))


def of_normal(function):
    return lambda u: function(ndtri(u[:, 0]))


def useless(u):
    return np.cos(40 * u[:, 0] * u[:, 1])


# The first two are from Gorodetsky, Geraci, Eldred and Jakeman (2020).
MONOMIALS = Ensemble({f"power{5 - i}": (power(5 - i), 10.0**-i) for i in range(5)})
TUNABLE = Ensemble(
    {
        "fifth": (wave(5, np.pi / 2), 1),
        "third": (wave(3, 1.2), 0.01),
        "first": (wave(1, np.pi / 6), 0.001),
    }
)
MESHES = Ensemble({f"steps{n}": (growth(n), n**2 / 4096) for n in (64, 16, 4, 1)})
SCALED = Ensemble({"true": (growth(64), 1), "surrogate": (lambda u: 3 * growth(2)(u) - 40, 0.001)})
HALVES = Ensemble(
    {
        "true": (lambda u: np.exp(u[:, 0]) + np.sin(3 * u[:, 1]), 1),
        "left": (lambda u: u[:, 0] + u[:, 0] ** 2 / 2, 0.002),
        "right": (lambda u: -u[:, 1] * (1.05 - u[:, 1]), 0.002),
        "useless": (useless, 0.05),
    }
)
# Indicators that seldom disagree, and heavy tails. Their truths are exact.
INDICATORS = Ensemble(
    {f"edge{i}": (above(power(1), 0.7 + gap), 0.03**i) for i, gap in enumerate((0, 0.01, -0.06))}
)
SPIKES = Ensemble({f"spike{i}": (spike(s), 0.05**i) for i, s in enumerate((0.8, 0.7, 0.4))})
# A Taylor series, which is right but for the tail. The truth is √e.
TAYLOR = Ensemble(
    {"true": (of_normal(np.exp), 1), "series": (of_normal(lambda z: 1 + z + z * z / 2), 0.01)}
)
TWELVE = Ensemble({f"terms{n}": (series(n), (n / 12) ** 4) for n in range(12, 0, -1)})
