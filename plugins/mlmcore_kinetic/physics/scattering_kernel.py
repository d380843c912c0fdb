"""Anisotropic scattering, compiled."""

import math

from mlmcore_functions.function import Floats
from mlmcore_lanes.compiling import inline


@inline
def turn(v: Floats, fresh: Floats, g: float, uniform: float, dim: int, out: Floats) -> None:
    """`scattering.turned` for one particle. `out` may be either of the others."""
    speed = math.sqrt(v[0] * v[0] + v[1] * v[1] + v[2] * v[2])
    size = math.sqrt(fresh[0] * fresh[0] + fresh[1] * fresh[1] + fresh[2] * fresh[2])
    ahead, aside = 0.0, 1.0
    if speed > 0:
        c = (v[0] * fresh[0] + v[1] * fresh[1] + v[2] * fresh[2]) / (speed * size)
        if dim == 1:
            cosine = math.copysign(1.0, g) if uniform < abs(g) else c
        elif dim == 2:
            cosine = (c * (1 + g * g) + 2 * g) / (1 + g * g + 2 * g * c)
        else:
            cosine = c + g * (3 + c * c) / 2 + g * g * c + g * g * g * (c * c - 1) / 2
            cosine /= (1 + g * c) * (1 + g * c)
        aside = math.sqrt(max(1 - cosine * cosine, 0.0) / max(1 - c * c, 1e-15))
        ahead = (cosine - aside * c) * size / speed
    for axis in range(3):
        out[axis] = ahead * v[axis] + aside * fresh[axis]
