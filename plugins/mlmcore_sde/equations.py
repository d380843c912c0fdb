"""Drift and diffusion of the bundled models. With parameters as arguments, each compiles once."""

from typing import Any

import numpy as np


def gbm_drift(t: float, s: Any, rate: float, sigma: float) -> Any:
    return rate * s


def gbm_diffusion(t: float, s: Any, rate: float, sigma: float) -> Any:
    return sigma * s


def merton_effect(t: Any, s: Any, z: Any) -> Any:
    return s * np.exp(z)


def heston_drift(t: float, x: Any, rate: float, kappa: float, theta: float, xi: float) -> Any:
    """Full truncation (Lord, Koekkoek and van Dijk 2010): a negative variance counts as zero."""
    return rate * x[0], kappa * (theta - np.maximum(x[1], 0.0))


def heston_diffusion(t: float, x: Any, rate: float, kappa: float, theta: float, xi: float) -> Any:
    volatility = np.sqrt(np.maximum(x[1], 0.0))
    return volatility * x[0], xi * volatility


def ou_drift(t: float, x: Any, kappa: float, theta: float, sigma: float) -> Any:
    return kappa * (theta - x)


def ou_diffusion(t: float, x: Any, kappa: float, theta: float, sigma: float) -> Any:
    return sigma
