"""Reflection and refraction, compiled."""

import math

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.quadrics_kernel import dot
from mlmcore_lanes.compiling import inline


@inline
def refract(v: Floats, normal: Floats, speed: float, ratio: float, uniform: float) -> bool:
    """`refraction.refracted` for one particle, in place."""
    across = dot(v, normal)
    before = min(abs(across) / speed, 1.0)
    beyond = math.sqrt(max(1 - ratio * ratio * (1 - before * before), 0.0))
    s = (ratio * before - beyond) / (ratio * before + beyond)
    p = (before - ratio * beyond) / (before + ratio * beyond)
    back = beyond == 0 or 2 * uniform < s * s + p * p
    onward = -across if back else math.copysign(ratio * speed * beyond, across)
    for axis in range(3):
        along = v[axis] - across * normal[axis]
        v[axis] = (along if back else ratio * ratio * along) + onward * normal[axis]
    return back
