"""Exact values for a particle that starts at 0. They are for checking; no estimator reads them."""

import numpy as np
from numpy.typing import NDArray

from mlmcore_kinetic import Step

Floats = NDArray[np.float64]


def mean_square(step: Step) -> float:
    """E[X²] after all steps. Velocities k steps apart have the correlation q^k."""
    n, p = step.count, step.collision
    q, never = 1 - p, -np.expm1(-n * step.rate)
    pairs = n * (1 + q) / p - 2 * q * never / p**2
    return float(2 * step.diffusion * step.dt * n + (step.speed * step.dt) ** 2 * pairs)


def density(x: Floats, epsilon: float, t: float) -> Floats:
    """The continuous part of the law of X. Atoms of exp(-t/2ε²)/2 lie at ±t/ε besides."""
    from scipy.special import ive

    x, t = np.asarray(x) / epsilon, t / epsilon**2
    s = np.sqrt(np.maximum(t * t - x * x, 1e-200))
    inside = np.exp((s - t) / 2) * (ive(0, s / 2) + t / s * ive(1, s / 2)) / (4 * epsilon)
    return np.where(np.abs(x) < t, inside, 0.0)
