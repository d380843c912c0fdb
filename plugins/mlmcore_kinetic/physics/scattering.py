"""Collisions that remember the velocity, and particles that come off a wall."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mlmcore import InputError
from mlmcore_functions.function import Floats, FunctionError
from mlmcore_kinetic.geometry.domain import FACES
from mlmcore_kinetic.physics.laws import VelocityLaw, vectors

Scattering = Callable[[np.random.Generator, Floats, Floats], ArrayLike]

PROBES = 2**16
LARGEST_DRAW = 2**15


def scattered(scattering: Scattering, rng: np.random.Generator, x: Floats, v: Floats) -> Floats:
    """The user's function, which gets copies."""
    name = "scattering(rng, x, v)"
    try:
        outgoing = scattering(rng, x.copy(), v.copy())
    except Exception as error:
        raise FunctionError(
            f"{name} raised {type(error).__name__}: {error}. It gets arrays of shape "
            f"(n, {x.shape[1]}) for any n from 1 up"
        ) from error
    return vectors(name, outgoing, *x.shape)


@functools.lru_cache(maxsize=8)
def typical_velocities(law: VelocityLaw) -> Floats:
    return law.velocities(np.random.default_rng(3), PROBES)


def is_isotropic(law: VelocityLaw) -> bool:
    """Whether it has one speed and uniform directions, by its second and fourth moments."""
    v, dim = typical_velocities(law), law.dim
    speeds = np.linalg.norm(v, axis=1)
    if np.ptp(speeds) > 1e-6 * speeds.max():
        return False
    directions = v / speeds[:, None]
    round_covariance = np.allclose(law.covariance / speeds[0] ** 2, np.eye(dim) / dim, atol=1e-4)
    fourth = (directions**4).mean(axis=0)
    return round_covariance and np.allclose(fourth, 3 / (dim * (dim + 2)), atol=0.01)


def turned(v: Floats, fresh: Floats, g: Floats, uniform: Floats) -> Floats:
    """Henyey and Greenstein's law about the direction of `v`, from isotropic `fresh` velocities.

    The cosine between the two is mapped to one of that law, and the azimuth is kept, so g = 0
    gives `fresh`. On a line, where that cosine is a mere sign, `uniform` decides.
    """
    dim, size = v.shape[1], np.linalg.norm(fresh, axis=1)
    speed = np.linalg.norm(v, axis=1)
    ahead = v / np.where(speed > 0, speed, 1)[:, None]
    along = np.einsum("ij,ij->i", fresh, ahead)
    c = along / size
    if dim == 1:
        cosine = np.where(uniform < np.abs(g), np.sign(g), c)
    elif dim == 2:
        cosine = (c * (1 + g * g) + 2 * g) / (1 + g * g + 2 * g * c)
    else:
        cosine = (c + g * (3 + c * c) / 2 + g * g * c + g**3 * (c * c - 1) / 2) / (1 + g * c) ** 2
    aside = np.sqrt(np.maximum(1 - cosine**2, 0) / np.maximum(1 - c * c, 1e-15))
    result = (size * cosine)[:, None] * ahead + aside[:, None] * (fresh - along[:, None] * ahead)
    return np.where(speed[:, None] > 0, result, fresh)


def entering(law: VelocityLaw, face: int, n: int, rng: np.random.Generator) -> Floats:
    """Velocities into the domain through `face`: the law, weighted by the normal speed.

    They are drawn by rejection, against twice the greatest speed in `PROBES` draws.
    """
    axis, inward = face // 2, 1 - 2 * (face % 2)
    speeds = np.maximum(inward * typical_velocities(law)[:, axis], 0)
    if not speeds.any():
        raise InputError(
            f"No velocity of the law points inward at the face {FACES[face]}. Give the law a "
            "component across that face, or choose another face or wall."
        )
    bound, accepted, missing = 2 * speeds.max(), [np.zeros((0, law.dim))], n
    while missing > 0:
        v = law.velocities(rng, min(int(1.2 * missing * bound / speeds.mean()) + 16, LARGEST_DRAW))
        accepted.append(v[bound * rng.random(len(v)) < inward * v[:, axis]])
        missing -= len(accepted[-1])
    return np.concatenate(accepted)[:n]
