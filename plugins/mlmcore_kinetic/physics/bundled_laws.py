"""The bundled velocity laws."""

import functools

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.laws import Complexes, ProvenLaw, VelocityLaw
from mlmcore_lanes.switch import is_disabled


class _Maxwellian(ProvenLaw):
    gaussian = True

    def flight_transform(self, z: Complexes) -> Complexes:
        from scipy.special import erfcx

        return np.asarray(np.sqrt(np.pi / 2) / z * erfcx(np.sqrt(0.5) / z))


class _OnLine(ProvenLaw):
    def flight_transform(self, z: Complexes) -> Complexes:
        return np.asarray(1 / (1 + z * z))


class _OnCircle(ProvenLaw):
    def flight_transform(self, z: Complexes) -> Complexes:
        return np.asarray(1 / np.sqrt(1 + z * z))


class _OnSphere(ProvenLaw):
    def flight_transform(self, z: Complexes) -> Complexes:
        return np.asarray(np.arctan(z) / z)


@functools.cache
def maxwellian(dim: int) -> VelocityLaw:
    """Independent standard normals."""

    def draw(rng: np.random.Generator, n: int) -> Floats:
        from mlmcore_lanes.generator import normals, seeded

        if is_disabled():
            return rng.standard_normal((n, dim))
        return normals(seeded(rng), n, dim)

    return _Maxwellian(draw, [1.0] * dim, True)


def signs(rng: np.random.Generator, n: int, dim: int = 1) -> Floats:
    return np.where(rng.integers(2, size=(n, dim), dtype=bool), 1.0, -1.0)


@functools.cache
def two_speed(dim: int) -> VelocityLaw:
    """±1 in each component."""
    kind = _OnLine if dim == 1 else ProvenLaw
    return kind(functools.partial(signs, dim=dim), [1.0] * dim, True)


@functools.cache
def isotropic(dim: int) -> VelocityLaw:
    """Unit speed in a uniform direction."""

    def draw(rng: np.random.Generator, n: int) -> Floats:
        from mlmcore_kinetic.physics.directions import directions

        if is_disabled():
            normals = rng.standard_normal((n, dim))
            return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))
        return directions(rng, n, dim)

    if dim == 1:
        return two_speed(1)
    return (_OnCircle if dim == 2 else _OnSphere)(draw, [1 / dim] * dim, True)


@functools.cache
def cosines() -> VelocityLaw:
    """One component of a uniform direction in space, which is all that a slab needs."""

    def draw(rng: np.random.Generator, n: int) -> Floats:
        from mlmcore_kinetic.physics.directions import directions

        return rng.uniform(-1, 1, (n, 1)) if is_disabled() else directions(rng, n, 1)

    return _OnSphere(draw, 1 / 3, True)


LAWS = {"maxwellian": maxwellian, "isotropic": isotropic, "two-speed": two_speed}
