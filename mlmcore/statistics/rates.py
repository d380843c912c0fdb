"""Rates of decay and growth, fitted to the finest levels."""

import attrs
import numpy as np

from mlmcore.interfaces.levels import Rates
from mlmcore.interfaces.sampler import Floats
from mlmcore.statistics.table import LevelTable

FITTED_LEVELS = 4  # Coarser levels tell more about the start than about the limit.


def slope(resolutions: Floats, values: Floats, noise: Floats) -> tuple[float, float] | None:
    """Slope and standard error of log(values) on log(resolutions), given relative `noise`.

    Uses the last few values that stand clear of their noise. None if there are fewer than two.
    """
    usable = np.flatnonzero((values > 0) & (noise < 0.5))[-FITTED_LEVELS:]
    if len(usable) < 2:
        return None
    weights = 1 / (noise[usable] ** 2 + 0.05**2)  # No power law is exact.
    x, y = np.log(resolutions[usable]), np.log(values[usable])
    x -= np.average(x, weights=weights)
    spread = float((weights * x * x).sum())
    return float((weights * x * y).sum()) / spread, spread**-0.5


def variance_slope(table: LevelTable) -> tuple[float, float] | None:
    """The slope of the corrections' variance, summed over components.

    A level that missed its rare events looks precise, so it is given the kurtosis of those below.
    """
    kurtosis = np.vstack([table.kurtosis[:1], np.maximum.accumulate(table.kurtosis[1:])])
    table = attrs.evolve(table, kurtosis=kurtosis)
    total = table.variance[1:].sum(axis=1)
    noise = (table.variance * table.variance_noise)[1:].sum(axis=1) / np.where(total > 0, total, 1)
    return slope(table.coarse[1:, 0], total, noise)


def mean_slope(table: LevelTable) -> tuple[float, float] | None:
    """The slope of the corrections' mean; for a vector, of its length."""
    noise = (table.variance / table.count)[1:].sum(axis=1)
    size = np.sqrt(np.maximum((table.mean[1:] ** 2).sum(axis=1) - noise, 0))
    return slope(table.coarse[1:, 0], size, np.sqrt(noise) / np.where(size > 0, size, 1))


def fitted_rates(table: LevelTable) -> Rates:
    """α, β and γ as far as the samples show them."""
    alpha, beta = mean_slope(table), variance_slope(table)
    gamma = slope(table.fine[1:, 0], table.cost[1:, 0], np.zeros(len(table) - 1))
    return Rates(
        alpha=-alpha[0] if alpha else None,
        beta=-beta[0] if beta else None,
        gamma=gamma[0] if gamma else None,
    )
