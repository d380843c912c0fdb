"""True values that share no code with the product, each with its source."""

import csv
import math
from pathlib import Path

import numpy as np
from scipy import integrate, special

DATA = Path(__file__).parent / "data"

# Spot = strike = 100, rate 0.05, sigma 0.2, one year, barrier 85 (the problems of Giles 2008).
# Prices from QuantLib; the arithmetic Asian one from a PDE solution.
PRICES = {
    "european": 10.4505836,
    "digital": 0.5323248,
    "barrier": 9.9492703,
    "lookback": 17.2168022,
    "geometric-asian": 5.5468186,
    "asian": 5.76309,
}
HESTON_PRICE = 10.4596717  # v0 = theta = 0.04, kappa = 5, xi = 0.25, rho = -0.5; QuantLib.

# Ganapol's plane pulse (AZURV1): isotropic unit velocities in 3D, epsilon = 1, no absorption.
PULSE_AT_ZERO = {1: 0.675465, 5: 0.234609, 10: 0.160066}
PULSE_WITHIN_ONE_AT_5 = 0.445165


def exact_levels():
    """Level statistics of E[X²] for epsilon = 0.1, t = 0.5 and the AP coupling.

    They come from a moment recursion, with no sampling.
    """
    with (DATA / "exact-levels.csv").open() as file:
        return [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]


def mean_square(epsilon, t):
    """E[X²] for velocities of unit variance."""
    return 2 * t + 2 * epsilon**2 * math.expm1(-t / epsilon**2)


def scheme_mean_square(scheme, epsilon, t, steps):
    """E[X²] after `steps` steps, summed from the correlations q^k of the velocities."""
    dt = t / steps
    if scheme == "ap":
        speed, q = epsilon / (epsilon**2 + dt), epsilon**2 / (epsilon**2 + dt)
    else:
        speed, q = 1 / epsilon, max(1 - dt / epsilon**2, 0)
    lags = np.arange(1, steps)
    pairs = steps + 2 * ((steps - lags) * q**lags).sum()
    return 2 * (1 - q) * t * (scheme == "ap") + (speed * dt) ** 2 * pairs


def telegraph_probability(low, high, epsilon, t):
    """P(low <= X < high) for the Goldstein-Taylor model, from its Bessel density and two atoms."""
    low, high, t = low / epsilon, high / epsilon, t / epsilon**2

    def density(x):
        s = math.sqrt(t * t - x * x)
        return math.exp((s - t) / 2) * (special.ive(0, s / 2) + t / s * special.ive(1, s / 2)) / 4

    inside = integrate.quad(density, max(low, -t), min(high, t))[0] if low < t and high > -t else 0
    return inside + math.exp(-t / 2) / 2 * sum(low <= atom < high for atom in (-t, t))


def heston_call(v0, kappa, theta, xi, rho, spot=100, strike=100, rate=0.05, t=1):
    """Lewis's formula, with the characteristic function in the form of Albrecher et al. (2007)."""

    def integrand(u):
        z = u - 0.5j
        b = kappa - rho * xi * 1j * z
        d = np.sqrt(b * b + xi**2 * (1j * z + z * z))
        g, decay = (b - d) / (b + d), np.exp(-d * t)
        level = kappa * theta * ((b - d) * t - 2 * np.log((1 - g * decay) / (1 - g)))
        exponent = (level + v0 * (b - d) * (1 - decay) / (1 - g * decay)) / xi**2
        return np.exp(1j * u * (math.log(spot / strike) + rate * t) + exponent).real / (
            u * u + 0.25
        )

    integral = integrate.quad(integrand, 0, 2000, limit=2000)[0]
    return spot - math.sqrt(spot * strike) * math.exp(-rate * t / 2) * integral / math.pi
