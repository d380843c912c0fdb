"""From a sum of flights to standard normals: its direction is kept, and its length is mapped."""

import functools
from collections.abc import Callable

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics import flight_sums
from mlmcore_kinetic.physics.laws import IsotropicLaw
from mlmcore_kinetic.transport.draws import DrawSums

FLIGHTS = (1024, 256, 128, 85, 64, 51, 43, 37, flight_sums.FEWEST)  # Nearly even in 1/k.
RADII = np.arange(1, 66) / 10


@functools.lru_cache(maxsize=8)
def _stretch(law: IsotropicLaw) -> Callable[[Floats, Floats], Floats]:
    """The factor on the length, by 1/k and the squared length. It is smooth in both."""
    from scipy.interpolate import RectBivariateSpline

    tails = (flight_sums.displacement_tail(law, k, law.dim, RADII) for k in FLIGHTS)
    factors = [RADII, *(flight_sums.normal_radii(tail, law.dim) for tail in tails)] / RADII
    inverses = np.append(0, 1 / np.array(FLIGHTS))
    box = (0, inverses[-1], 0, RADII[-1] ** 2)
    spline: Callable[[Floats, Floats], Floats]
    spline = RectBivariateSpline(inverses, RADII**2, factors, box, kx=5).ev
    return spline


def normals_of(record: DrawSums, law: IsotropicLaw, rng: np.random.Generator) -> Floats:
    """Independent, and of shape (steps, n, dim). A step with no flights gets new ones."""
    counted = record.counts > 0
    counts = record.counts[counted].astype(float)
    sums = record.sums[counted][:, : law.dim] / flight_sums.spread(law, counts)[:, None]
    squares = np.minimum((sums**2).sum(axis=1), RADII[-1] ** 2)
    normals = np.empty((*counted.shape, law.dim))
    normals[counted] = sums * _stretch(law)(1 / counts, squares)[:, None]
    normals[~counted] = rng.standard_normal((np.count_nonzero(~counted), law.dim))
    return normals.swapaxes(0, 1)
