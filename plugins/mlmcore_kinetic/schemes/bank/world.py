"""A medium as a kernel sees it, and the collision that both kernels have."""

import math
from typing import NamedTuple, Self

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.coefficients import Coefficient
from mlmcore_kinetic.physics.domain import Wall
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.schemes.bank.supply import Integers
from mlmcore_lanes.compiling import bare_inline

VACUUM, SPECULAR, DIFFUSE, PERIODIC = map(int, Wall)


class World(NamedTuple):
    """`bounds` and `walls` are by face. A constant is unused where the medium has a function."""

    epsilon: float
    axes: int
    bounds: Floats
    top: Floats
    walls: Integers
    rate: float
    absorption: float
    temperature: float
    drift: Floats
    anisotropy: float

    @classmethod
    def of(cls, medium: Medium) -> Self:
        domain, drift = medium.domain, np.zeros(3)
        if not isinstance(medium.drift, Coefficient):
            drift[: domain.dim] = medium.drift
        rate, absorption, temperature = (
            1.0 if isinstance(given, Coefficient) else float(given)
            for given in (medium.collision_rate, medium.absorption, medium.temperature)
        )
        return cls(
            epsilon=float(medium.epsilon),
            axes=domain.axes,
            bounds=np.array(domain.bounds, float),
            top=domain.top,
            walls=np.array(domain.walls, np.int64),
            rate=rate,
            absorption=absorption,
            temperature=temperature,
            drift=drift,
            anisotropy=float(medium.anisotropy),
        )


@bare_inline
def folded(world: World, axis: int, x: float) -> float:
    """`Domain.folded` for one coordinate."""
    if axis >= world.axes:
        return x
    low, high = world.bounds[2 * axis], world.bounds[2 * axis + 1]
    if low <= x < high:
        return x
    if high - low < math.inf:
        x = low + (x - low) % ((high - low) * (1 if world.walls[2 * axis] == PERIODIC else 2))
    return float(min(max(2 * min(max(x, low), high) - x, low), world.top[axis]))


@bare_inline
def turn(v: Floats, fresh: Floats, g: float, uniform: float, dim: int, out: Floats) -> None:
    """`physics.scattering.turned` for one particle. `out` may be either of the others."""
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
