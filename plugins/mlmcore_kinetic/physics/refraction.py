"""Fresnel's reflection and Snell's refraction of unpolarised light, whose speed is 1/index."""

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats


def refracted(
    v: Floats, normal: Floats, speed: Floats, ratio: Floats, uniform: Floats
) -> tuple[Floats, NDArray[np.bool_]]:
    """The velocities after an interface, and which are reflected.

    `ratio` is the index before it over that beyond. The `speed` is given, as in a slab `v` may have
    only its first component.
    """
    across = (v * normal).sum(axis=1)
    before = np.minimum(np.abs(across) / speed, 1)
    beyond = np.sqrt(np.maximum(1 - ratio**2 * (1 - before**2), 0))
    with np.errstate(invalid="ignore"):
        s = (ratio * before - beyond) / (ratio * before + beyond)
        p = (before - ratio * beyond) / (before + ratio * beyond)
    back = (beyond == 0) | (2 * uniform < s * s + p * p)
    along = np.where(back, 1, ratio**2)[:, None] * (v - across[:, None] * normal)
    onward = np.where(back, -across, np.copysign(ratio * speed * beyond, across))
    return along + onward[:, None] * normal, back
