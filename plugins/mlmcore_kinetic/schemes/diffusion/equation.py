"""The diffusion limit on a mesh, as M y' + A y = q, by finite volumes around the nodes.

The unknown y is the density times the temperature, whose gradient drives the current. A drift is
fitted exponentially (Scharfetter and Gummel 1969), so no mesh is too coarse to be stable.
"""

import itertools
import math
from typing import NamedTuple, Self

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_functions.rows import RANDOMS
from mlmcore_kinetic.geometry.walls import WallKind
from mlmcore_kinetic.physics.scattering import typical_velocities
from mlmcore_kinetic.schemes.diffusion.mesh import Matrix, Mesh, diagonal, kron
from mlmcore_kinetic.schemes.diffusion.properties import Properties, properties_at
from mlmcore_kinetic.transport.prepared import PreparedMedium

SAMPLED = (4, 2, 2)  # Points along each axis of an element, by the mesh's number of axes.
LEAK = 1e-10  # Over a particle's life. It keeps A regular if the mesh misses where particles end.
REFLECTED = 512


class BoundaryCondition(NamedTuple):
    """A wall, beside these `elements`. `trace` gives y there, and the others are per unit of y.

    So many particles are `lost` to it in unit time, and so many are `returned`.
    """

    face: int
    elements: np.ndarray
    trace: Matrix
    lost: Floats
    returned: Floats


@attrs.frozen(eq=False)
class DiffusionEquation:
    """`medium` has the means over the elements, and `content` their particles per unit of y."""

    prepared: PreparedMedium
    mesh: Mesh
    medium: Properties
    content: Floats
    boundaries: list[BoundaryCondition]
    mass: Floats
    matrix: Matrix

    @classmethod
    def of(cls, prepared: PreparedMedium, mesh: Mesh, life: float) -> Self:
        medium = _means(prepared, mesh, life)
        content, domain = mesh.volumes / medium.temperature, prepared.medium.domain
        boundaries = [
            _boundary(prepared, mesh, medium, face)
            for face in domain.faces(WallKind.VACUUM, WallKind.MIRROR, WallKind.GENERAL)
            if face // 2 in mesh.axes
            and mesh.edges[mesh.axes.index(face // 2)][-(face % 2)] == domain.bounds[face]
        ]
        losses = mesh.mean.T @ (content * (medium.absorption + LEAK / life))
        losses += sum(each.trace.T @ each.lost for each in boundaries)
        matrix = diagonal(losses) + _currents(prepared, mesh, medium)
        return cls(prepared, mesh, medium, content, boundaries, mesh.mean.T @ content, matrix)


def _means(prepared: PreparedMedium, mesh: Mesh, life: float) -> Properties:
    """In a void, a flight is taken to end once it has crossed the mesh."""
    count, top = SAMPLED[len(mesh.axes) - 1], prepared.medium.domain.top
    shares = itertools.product((np.arange(count) + 0.5) / count, repeat=len(mesh.axes))
    found = [properties_at(prepared, np.minimum(mesh.points(each), top)) for each in shares]
    means = Properties(*(np.mean(each, axis=0) for each in zip(*found, strict=True)))
    least = max(prepared.speed / max(map(np.ptp, mesh.edges)), 1 / life)
    return means._replace(resistance=np.maximum(means.resistance, least))


def _currents(prepared: PreparedMedium, mesh: Mesh, medium: Properties) -> Matrix:
    from scipy.special import exprel

    covariance = prepared.medium.law.covariance[np.ix_(mesh.axes, mesh.axes)]
    mobility = mesh.volumes / (prepared.medium.epsilon**2 * medium.resistance)
    owns, parts = range(len(mesh.axes)), []
    for own, width in enumerate(mesh.widths):
        same = [diagonal(np.ones(count)) for count in mesh.counts]
        low, high = (kron([*same[:own], end, *same[own + 1 :]]) for end in mesh.ends(own))
        share = mesh.averaged(own, diagonal(np.ones(mesh.shape[own]))).T  # Elements to their edges.
        spread = share @ (covariance[own, own] * mobility / width**2)
        flow = share @ (medium.drift[:, mesh.axes[own]] / medium.temperature * mesh.volumes / width)
        spread = np.maximum(spread, 1e-6 * np.abs(flow))
        peclet = np.divide(flow, spread, out=np.zeros_like(flow), where=spread > 0)
        up, down = (diagonal(spread / exprel(sign * peclet)) for sign in (-1, 1))
        parts.append((low - high).T @ (up @ low - down @ high))
    for pair in (pair for pair in itertools.permutations(owns, 2) if covariance[pair]):
        a, b = (mesh.averaged(own, mesh.ends(own)[1] - mesh.ends(own)[0]) for own in pair)
        areas = mesh.widths[pair[0]] * mesh.widths[pair[1]]
        parts.append(a.T @ diagonal(covariance[pair] * mobility / areas) @ b)
    return sum(parts)


def _boundary(
    prepared: PreparedMedium, mesh: Mesh, medium: Properties, face: int
) -> BoundaryCondition:
    """The extrapolation length is the variational one: 0.708 mean free paths in Milne's problem."""
    own, side, outward = mesh.axes.index(face // 2), -(face % 2), 2 * (face % 2) - 1
    numbers = np.arange(len(mesh.volumes)).reshape(mesh.shape)
    elements = numbers.take(side, own).ravel()
    trace = mesh.averaged(own, mesh.ends(own)[face % 2][[side]])
    speeds = np.maximum(outward * typical_velocities(prepared.medium.law)[:, face // 2], 0)
    first, second, third = (float(np.mean(speeds**power)) for power in (1, 2, 3))
    loss, rate = _loss(prepared, mesh, face) if first else 0.0, 0.0
    if loss:
        length = (second / first + third / second) / 2
        rate = 1 / ((1 / loss - 1) / first + length / (2 * second))
    temperature = medium.temperature[elements]
    area = (mesh.volumes / mesh.widths[own])[elements] / temperature
    speed = np.sqrt(temperature) / prepared.medium.epsilon
    blown = loss * np.maximum(outward * medium.drift[elements, face // 2], 0)
    return BoundaryCondition(
        face, elements, trace, area * (rate * speed + blown), area * (1 - loss) * first * speed
    )


def _loss(prepared: PreparedMedium, mesh: Mesh, face: int) -> float:
    """The share of arrivals that a wall keeps. Its function is tried on a few."""
    medium, axis, inward = prepared.medium, face // 2, 1 - 2 * (face % 2)
    wall, rng = medium.domain.walls[face], np.random.default_rng(0)
    loss = (1 - wall.specular - wall.diffuse) * wall.leaks
    if (reflect := prepared.reflections.get(face)) is None:
        return loss
    x = rng.choice(mesh.points(), REFLECTED)
    x[:, axis] = min(medium.domain.bounds[face], medium.domain.top[axis])
    v = medium.entering(face ^ 1, REFLECTED, rng)
    v *= np.sqrt(properties_at(prepared, x).temperature)[:, None]
    normal = inward * np.eye(x.shape[1])[[axis] * REFLECTED]
    after = reflect.unchecked(x, v, normal, rng.random((REFLECTED, RANDOMS)))
    return loss * math.fsum(inward * after[:, axis] <= 0) / REFLECTED
