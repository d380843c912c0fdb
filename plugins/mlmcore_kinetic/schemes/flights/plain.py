"""Exact flights in NumPy, one collision at a time: the specification of the flight kernels."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.laws import VelocityLaw

TYPICAL = 1.5  # Half of the bins lie below this many standard deviations of a velocity.


def bin_scales(law: VelocityLaw) -> Floats:
    """A length ℓ goes into bin ⌊bins · ℓ / (ℓ + scale)⌋."""
    return TYPICAL * np.sqrt(np.diag(law.covariance)) + 1e-300


def _flights(
    span: float, n: int, rng: np.random.Generator
) -> Iterator[tuple[NDArray[np.intp], Floats, NDArray[np.bool_]]]:
    """The particles still under way, their next flight times, and which end in a collision."""
    rows, left = np.arange(n), np.full(n, span)
    while rows.size:
        wait = rng.standard_exponential(rows.size)
        collides = wait < left
        yield rows, np.minimum(wait, left), collides
        rows, left = rows[collides], (left - wait)[collides]


def flight_times(span: float, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Σ τ² over all flights but the last, and the last τ."""
    squares, last = np.zeros(n), np.zeros(n)
    for rows, tau, collides in _flights(span, n, rng):
        squares[rows] += tau**2 * collides
        last[rows] = tau
    return squares, last


def fly(
    law: VelocityLaw, span: float, bins: int, n: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Σ τ v, the last v, and for each bin the count, the count of plus signs and the length."""
    total, last, sorted_lengths = (
        np.zeros((n, law.dim)),
        np.zeros((n, law.dim)),
        np.zeros((3, n, law.dim, bins)),
    )
    for rows, tau, collides in _flights(span, n, rng):
        last[rows] = v = law.velocities(rng, rows.size)
        total[rows] += (move := tau[:, None] * v)
        if bins:
            length, counted = np.abs(move), collides[:, None] & (move != 0)
            which = np.minimum((bins * length / (length + bin_scales(law))).astype(int), bins - 1)
            entries = np.stack([counted, counted & (move > 0), counted * length])
            sorted_lengths[:, rows[:, None], np.arange(law.dim), which] += entries
    return total, last, sorted_lengths
