"""The law of many flights together, by Fourier inversion of that of one.

Time is in mean free times, so k flights take the time T = Σ τ, which is Gamma(k), and have the
displacement S = Σ τ v. Their mean velocity Y = S/T is independent of T. Each function here takes
its argument in standard deviations of one component.
"""

import functools
import math

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.laws import IsotropicLaw

FEWEST = 32  # Flights, from which the integrands have died out within `_rule`.


@functools.cache
def _rule() -> tuple[Floats, Floats]:
    """Gauss and Legendre's nodes and weights for the frequencies from 0 to 28."""
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(224)
    return 14 * (nodes + 1), 14 * weights


def spread(law: IsotropicLaw, flights: Floats | float) -> Floats:
    """The standard deviation of a component of S."""
    return np.asarray(np.sqrt(2 * law.covariance[0, 0] * flights))


def is_invertible(law: IsotropicLaw) -> bool:
    """Not so if many particles rest, or a few are far faster than the others."""
    last = np.asarray(_rule()[0][-1:] / spread(law, FEWEST), complex)
    return bool(np.abs(law.flight_transform(last))[0] ** FEWEST < 1e-12)


def displacement_tail(law: IsotropicLaw, flights: int, dim: int, radii: Floats) -> Floats:
    """The chance that the first `dim` components of S together are longer than each radius."""
    from scipy.special import jv

    s, weights = _rule()
    transform = law.flight_transform(np.asarray(s / spread(law, flights), complex)).real ** flights
    phase, half = radii[:, None] * s, dim / 2
    ball = 2 * (phase / 2) ** half * jv(half, phase) / math.gamma(half)
    return np.asarray(1 - (ball * (transform * weights / s)).sum(axis=1))


def mean_velocity_tail(law: IsotropicLaw, flights: int, radii: Floats) -> Floats:
    """The same for Y, as the first components of an isotropic vector in three dimensions.

    Y₁ ≤ y if Σ τ (v₁ - y) ≤ 0, whose transform is ψ^k. The same ψ gives the density of Y₁
    (Cifarelli and Regazzini 1990). Y₁ is the vector's length times a uniform number.
    """
    s, weights = _rule()
    shift = 1 + 1j * radii[:, None] * s / flights
    z = np.asarray(s / spread(law, flights) / shift, complex)
    psi = (law.flight_transform(z) / shift) ** flights
    above = 0.5 + (psi.imag * (weights / s)).sum(axis=1) / math.pi
    density = (flights - 1) / flights * (psi.real * weights).sum(axis=1) / math.pi
    return np.asarray(2 * above + 2 * radii * density)


def normal_radii(tail: Floats, dim: int) -> Floats:
    """The lengths that `dim` standard normals exceed with these chances."""
    from scipy.special import gammainccinv

    return np.asarray(np.sqrt(2 * gammainccinv(dim / 2, tail)))
