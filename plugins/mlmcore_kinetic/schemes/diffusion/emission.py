"""A source as the diffusion solution sees it."""

import functools
import math
from typing import NamedTuple, Self

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.sources import (
    Checked,
    InCells,
    Mixture,
    ParticleSource,
    Positions,
    Pulse,
    Volume,
)
from mlmcore_kinetic.schemes.diffusion.mesh import Mesh
from mlmcore_kinetic.schemes.diffusion.properties import properties_at
from mlmcore_kinetic.transport.prepared import PreparedMedium

MOST_CELLS = 2**21  # That emit, or that their edges span.
DEEPEST = 0.25  # Of the mesh.


class Emission(NamedTuple):
    """`load` has the mean of each hat function at the start, unless it must be sampled.

    What comes through the `face` is taken to start at the place `inside`, where its first flights
    end. If the velocities are `centred`, their mean is zero at every place.
    """

    load: Floats | None
    centred: bool
    face: int | None
    inside: float

    @classmethod
    def of(cls, prepared: PreparedMedium, mesh: Mesh) -> Self:
        source = prepared.source
        parts = (source.first, source.second) if isinstance(source, Mixture) else (source,)
        faces = [each.face for each in parts if isinstance(each, Pulse) and each.face is not None]
        face = faces[0] if faces and faces[0] // 2 in mesh.axes else None
        inside = 0.0 if face is None else _inside(prepared, mesh, face)
        centred = not faces and all(map(_is_centred, parts))
        known = is_known(prepared)
        return cls(_load(source, prepared, mesh, inside) if known else None, centred, face, inside)

    def places(self, prepared: PreparedMedium, x: Floats) -> Floats:
        if self.face is None:
            return x
        x = x.copy()
        x[_on_face(prepared, x, self.face), self.face // 2] = self.inside
        return x


def is_known(prepared: PreparedMedium, source: ParticleSource | None = None) -> bool:
    """Whether the load has a closed form. Others' sources can only be drawn from."""
    source, domain = source or prepared.source, prepared.medium.domain
    if type(source) is Mixture:
        return is_known(prepared, source.first) and is_known(prepared, source.second)
    if type(source) is InCells:
        return len(source.cells) <= MOST_CELLS and (
            math.prod(len(ends) for ends, _ in _stretches(source, range(3))) <= MOST_CELLS
        )
    if type(source) is not Pulse or type(start := source.start) is not Positions:
        return _is_volume(source)
    if callable(start.shape):
        return False
    reach = {"point": 0, "box": 0.5, "gaussian": 9}[start.shape] * np.array(start.width)
    ends = start.center + np.outer([-1, 1], reach + np.zeros(domain.dim))
    wraps = np.abs(domain.wrapped(ends) - ends).any(axis=0) & (ends[1] != domain.high)
    return not (wraps | (domain.wrapped(ends)[0] != ends[0])).any()


def _is_volume(source: ParticleSource) -> bool:
    return isinstance(source, Checked) and type(source.source) is Volume


def _is_centred(source: ParticleSource) -> bool:
    plain = type(source) is Pulse and source.velocity is None
    return plain or type(source) is InCells or _is_volume(source)


def _on_face(prepared: PreparedMedium, x: Floats, face: int) -> np.ndarray:
    domain = prepared.medium.domain
    return np.asarray(x[:, face // 2] == min(domain.bounds[face], domain.top[face // 2]))


def _inside(prepared: PreparedMedium, mesh: Mesh, face: int) -> float:
    x, v, *_ = prepared.starts(1024, np.random.default_rng(0))
    rows, depth = _on_face(prepared, x, face), 0.0
    if rows.any():
        speed = np.abs(v[rows, face // 2]).mean() / prepared.medium.epsilon
        deepest = DEEPEST * np.ptp(mesh.edges[mesh.axes.index(face // 2)])
        depth = speed / max(properties_at(prepared, x[rows]).resistance.mean(), speed / deepest)
    return prepared.medium.domain.bounds[face] + (1 - 2 * (face % 2)) * depth


def _load(source: ParticleSource, prepared: PreparedMedium, mesh: Mesh, inside: float) -> Floats:
    if isinstance(source, Mixture):
        first, second = (_load(s, prepared, mesh, inside) for s in (source.first, source.second))
        return source.share * first + (1 - source.share) * second
    if isinstance(source, InCells):
        return _of_cells(source, mesh)
    domain, factors = prepared.medium.domain, []
    pulse = source if isinstance(source, Pulse) else Pulse()
    fills = pulse is not source or (pulse.face is not None and pulse.start == Positions())
    centers, widths = (
        each + np.zeros(domain.dim) for each in (pulse.start.center, pulse.start.width)
    )
    for own, axis in enumerate(mesh.axes):
        center, width = centers[axis], widths[axis] * (pulse.start.shape != "point")
        ends = center - width / 2, center + width / 2
        if pulse.face is not None and axis == pulse.face // 2:
            ends, width = (inside, inside), 0.0
        elif fills and math.isfinite(domain.high[axis] - domain.low[axis]):
            ends = domain.low[axis], domain.high[axis]
        if pulse.start.shape == "gaussian" and width:
            ramps = _normal_ramps(mesh.edges[own], center, width)
        else:
            ramps = _uniform_ramps(mesh.edges[own], np.array([ends]))
        factors.append(_hats(mesh, own, ramps)[0])
    return np.asarray(functools.reduce(np.multiply.outer, factors).ravel())


def _stretches(source: InCells, axes: range | list[int]) -> list[tuple[Floats, np.ndarray]]:
    """By axis: the different pairs of ends that its cells have, and which one each has."""
    (low, high), found = source.geometry.corners(source.cells), []
    for axis in axes:
        bounded = axis < source.geometry.domain.axes
        keys = low[:, axis] + 1j * high[:, axis] if bounded else np.zeros(len(low), complex)
        ends, index = np.unique(keys, return_inverse=True)
        found.append((np.column_stack([ends.real, ends.imag]), index))
    return found


def _of_cells(source: InCells, mesh: Mesh) -> Floats:
    ends, index = zip(*_stretches(source, [*mesh.axes]), strict=True)
    load = np.zeros([*map(len, ends)])
    np.add.at(load, index, np.diff(source.strengths, prepend=0) / source.strengths[-1])
    for own, edges in enumerate(mesh.edges):  # Each turn moves the first axis to the end.
        load = np.einsum("i...,ij->...j", load, _hats(mesh, own, _uniform_ramps(edges, ends[own])))
    return load.ravel()


def _uniform_ramps(edges: Floats, ends: Floats) -> Floats:
    """For each pair of ends and each element, the mean share of it that lies below a start."""
    low, high = ((each[:, None] - edges[:-1]) / np.diff(edges) for each in ends.T)
    a, b = low.clip(0, 1), high.clip(0, 1)
    integral = (b - a) * (a + b) / 2 + np.maximum(high, 1) - np.maximum(low, 1)
    return np.where(low >= 1, 1.0, np.divide(integral, high - low, out=a, where=high > low))


def _normal_ramps(edges: Floats, center: float, width: float) -> Floats:
    from scipy.special import ndtr

    z = (center - edges) / width
    excess = width * (np.exp(-z * z / 2) / math.sqrt(2 * math.pi) + z * ndtr(z))
    return np.asarray(-np.diff(excess) / np.diff(edges))[None]


def _hats(mesh: Mesh, own: int, ramps: Floats) -> Floats:
    hats = -np.diff(ramps, prepend=1, append=0)
    if mesh.periodic[own]:
        hats[:, 0] += hats[:, -1]
    return hats[:, : mesh.counts[own]]
