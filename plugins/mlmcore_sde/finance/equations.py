"""Drift and diffusion of the bundled models."""

from typing import Any

import numpy as np


def gbm_drift(t: float, s: Any, rate: float, sigma: float) -> Any:
    return rate * s


def gbm_diffusion(t: float, s: Any, rate: float, sigma: float) -> Any:
    return sigma * s


def basket_drift(t: float, s: Any, *rates_and_sigmas: float) -> Any:
    return [rate * price for rate, price in zip(rates_and_sigmas, s, strict=False)]


def basket_diffusion(t: float, s: Any, *rates_and_sigmas: float) -> Any:
    return [sigma * price for sigma, price in zip(rates_and_sigmas[len(s) :], s, strict=True)]


def merton_effect(t: Any, s: Any, z: Any) -> Any:
    return s * np.exp(z)


def heston_drift(t: float, x: Any, *args: float) -> Any:
    """Full truncation (Lord, Koekkoek and van Dijk 2010): a negative variance counts as zero."""
    *rates, kappa, theta, _ = args
    reverting = (kappa * (theta - np.maximum(variance, 0.0)) for variance in x[len(rates) :])
    return *(rate * price for rate, price in zip(rates, x, strict=False)), *reverting


def heston_diffusion(t: float, x: Any, *args: float) -> Any:
    volatility, xi = np.sqrt(np.maximum(x[len(x) // 2 :], 0.0)), args[-1]
    return *(volatility * x[: len(x) // 2]), *(xi * volatility)


def ou_drift(t: float, x: Any, kappa: float, theta: float, sigma: float) -> Any:
    return kappa * (theta - x)


def ou_diffusion(t: float, x: Any, kappa: float, theta: float, sigma: float) -> Any:
    return sigma
