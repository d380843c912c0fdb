"""The sources of a transport problem: in regions, at points and through walls, in any group."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry import quadrics
from mlmcore_kinetic.geometry.cells import Geometry, Indices
from mlmcore_kinetic.geometry.curved import Curved
from mlmcore_kinetic.geometry.domain import Domain
from mlmcore_kinetic.geometry.quadrics import Quadric
from mlmcore_kinetic.geometry.walls import Kind
from mlmcore_kinetic.physics.materials import looked_up
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.refraction import refracted
from mlmcore_kinetic.physics.sources import Beam, InCells, Source, Starts

RAREST = (
    1e-3  # The least share of its box that a piece may fill, if points are drawn until one hits.
)


def in_regions(geometry: Geometry, densities: Floats) -> tuple[Source, float] | None:
    """An isotropic source with these densities by material, and its strength."""
    if isinstance(geometry, Curved) or geometry.domain.hull:
        pieces = InPieces.of(geometry, densities)
        return (pieces, float(pieces.strengths[-1])) if len(pieces.strengths) else None
    emitting = np.flatnonzero(rates := geometry.integrals(densities))
    strengths = np.cumsum(rates[emitting])
    return (InCells(geometry, emitting, strengths), float(strengths[-1])) if emitting.size else None


@attrs.frozen(eq=False)
class InPieces:
    """Uniform within pieces, each of which is the part of a box that has one of the `materials`.

    Points are drawn in the box. If the piece's volume is `known`, a miss is drawn again. Otherwise
    the `strengths`, which are cumulative, count the whole box, and a miss has the weight 0.
    """

    geometry: Geometry
    low: Floats
    high: Floats
    materials: Indices
    known: np.ndarray
    strengths: Floats

    @classmethod
    def of(cls, geometry: Geometry, densities: Floats) -> Self:
        domain, hull = geometry.domain, geometry.domain.hull
        if isinstance(geometry, Curved):
            cells = geometry.leaves
        else:
            cells = np.flatnonzero(geometry.integrals(densities))
        (low, high), materials = geometry.corners(cells), geometry.material(cells)
        shares = np.full(len(cells), np.nan)
        if isinstance(geometry, Curved) or (hull and len(cells) <= 1 / RAREST):
            found = [
                piece
                for cell, *own in zip(cells.tolist(), low, high, materials.tolist(), strict=True)
                for piece in _pieces(geometry, cell, *own)
                if densities[piece[2]] and piece[3] != 0
            ]
            low, high = (np.reshape([piece[end] for piece in found], (-1, 3)) for end in (0, 1))
            materials = np.array([piece[2] for piece in found], np.intp)
            shares = np.array([piece[3] for piece in found], float)
        known = shares > RAREST
        rates = densities[materials] * _volumes(low, high) * np.where(known, shares, 1)
        low, high = (np.where(np.isinf(high - low), 0.0, e)[:, : domain.dim] for e in (low, high))
        return cls(geometry, low, high, materials, known, rates.cumsum())

    def emit(self, medium: Medium, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self.weighted(medium, n, rng)[:2]

    def weighted(
        self, medium: Medium, n: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        pieces = self.strengths[:-1].searchsorted(self.strengths[-1] * rng.random(n), "right")
        x, v, weight = np.empty((n, medium.law.dim)), medium.law.velocities(rng, n), np.ones(n)
        rows, domain = np.arange(n), medium.domain
        while rows.size:
            own, low = pieces[rows], self.low[pieces[rows]]
            x[rows] = at = np.minimum(
                low + (self.high[own] - low) * rng.random(low.shape), domain.top
            )
            misses = ~domain.holds(at)
            if isinstance(self.geometry, Curved):
                misses |= self.geometry.materials_of(at, v[rows]) != self.materials[own]
            weight[rows[misses & ~self.known[own]]] = 0
            rows = rows[misses & self.known[own]]
        return x, v, weight


def _volumes(low: Floats, high: Floats) -> Floats:
    """An endless axis counts as 1."""
    return np.asarray(np.nan_to_num(high - low, posinf=1.0).prod(axis=-1))


def _pieces(
    geometry: Geometry, cell: int, low: Floats, high: Floats, base: int
) -> list[tuple[Floats, Floats, int, float]]:
    """For each material of a cell: a box around it, and the share that it fills, or NaN."""
    layers: list[tuple[int, Quadric | None]] = []
    if isinstance(geometry, Curved):
        layers = [(each, geometry.shapes[each]) for each in geometry.within(cell)]
    if (hull := geometry.domain.hull) and hull.reach(low, high)[0] >= 1:
        return []
    hull = hull if hull and hull.reach(low, high)[1] > 1 else None
    found = []
    for depth, (material, shape) in enumerate([*layers, (base, hull)]):
        own_low, own_high = low.copy(), high.copy()
        for axis, at in zip(shape.radial, shape.center, strict=True) if shape else ():
            assert shape
            own_low[axis], own_high[axis] = (
                max(low[axis], at - shape.radius),
                min(high[axis], at + shape.radius),
            )
        above = [each for _, each in layers[:depth] if each]
        volume = _uncovered(shape, above, low, high)
        if hull and shape and not hull.holds(shape):
            volume = math.nan
        found.append((own_low, own_high, material, volume / float(_volumes(own_low, own_high))))
    return found


def _uncovered(shape: Quadric | None, above: list[Quadric], low: Floats, high: Floats) -> float:
    """In a box, the volume of a shape or of all that those `above` leave. NaN if they cross."""
    if shape and any(each.holds(shape) for each in above):
        return 0.0
    outer: list[Quadric] = []
    for each in sorted(above, key=lambda each: (len(each.center), -each.radius)):
        if not ((shape and shape.misses(each)) or any(other.holds(each) for other in outer)):
            outer.append(each)
    apart = all(a.misses(b) for a, b in itertools.combinations(outer, 2))
    if not (apart and all(shape.holds(each) for each in outer if shape)):
        return math.nan
    whole = shape.volume_in(low, high) if shape else float(_volumes(low, high))
    return whole - sum(each.volume_in(low, high) for each in outer)


@attrs.frozen(eq=False)
class Points:
    """From places with cumulative `strengths`, each in its unit direction, or with 0 in all."""

    places: Floats
    directions: Floats
    strengths: Floats

    def emit(self, medium: Medium, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        own = self.strengths[:-1].searchsorted(self.strengths[-1] * rng.random(n), "right")
        dim, aimed = medium.law.dim, np.asarray(self.directions.any(axis=1))[own]
        v = self.directions[own, :dim]
        v[~aimed] = medium.law.velocities(rng, n - int(aimed.sum()))
        return np.minimum(self.places[own, :dim], medium.domain.top), v


@attrs.frozen
class ThroughHull:
    """Uniform over a wall of a round domain, with an isotropic flux or at a `cosine`."""

    face: int
    cosine: float | None

    def area(self, domain: Domain) -> float:
        hull = domain.hull
        assert hull
        volume = hull.volume_in(domain.low, domain.high)
        if domain.is_round(self.face):
            return volume * len(hull.center) / hull.radius
        return math.pi * hull.radius**2

    def emit(self, medium: Medium, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        domain, face, hull = medium.domain, self.face, medium.domain.hull
        assert hull
        x, around = np.zeros((n, domain.dim)), rng.standard_normal((n, len(hull.center)))
        around *= hull.radius / np.linalg.norm(around, axis=1, keepdims=True)
        if not domain.is_round(face):
            around *= np.sqrt(rng.random((n, 1)))
        elif hull.ends and math.isfinite(hull.ends[0]):
            x[:] = rng.uniform(hull.ends[0], hull.ends[1], (n, 1))
        x[:, hull.radial] = hull.center + around
        x = np.minimum(domain.on_wall(face, x), domain.top)
        v = Beam(face, self.cosine, 3)(rng, n) if self.cosine else medium.entering(face, n, rng)
        if domain.is_round(face):
            v = quadrics.turned_to(domain.normal(face, x), face // 2, v)
        return x, v


class Emitter(NamedTuple):
    """A source of unit velocities in one `state`. One that has a `face` comes from outside."""

    source: Source
    strength: float
    state: int = 0
    face: int | None = None


@attrs.frozen(eq=False)
class Emitters:
    """Each particle comes from one of the `parts`, and has the speed of its group and its place."""

    parts: Sequence[Emitter]

    @property
    def is_known(self) -> bool:
        """Whether no particle has the weight 0, so that the strengths are the true ones."""
        return all(p.source.known.all() for p in self.parts if isinstance(p.source, InPieces))

    def emit(self, medium: Medium, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        starts = self.starts(medium, n, rng)
        return starts.x, starts.v

    def starts(self, medium: Medium, n: int, rng: np.random.Generator) -> Starts:
        assert medium.regions
        (geometry, materials), domain = medium.regions, medium.domain
        sums = np.cumsum([part.strength for part in self.parts])
        chosen = sums[:-1].searchsorted(sums[-1] * rng.random(n), "right") if sums[1:].size else 0
        x, v, u = np.zeros((3, n, medium.law.dim))
        state, weight, outside = np.zeros(n, np.intp), np.ones(n), np.zeros(n, bool)
        for number, (source, _, group, face) in enumerate(self.parts):
            if not (rows := np.flatnonzero(np.broadcast_to(chosen == number, n))).size:
                continue
            if isinstance(source, InPieces):
                at, heading, weight[rows] = source.weighted(medium, len(rows), rng)
            else:
                at, heading = source.emit(medium, len(rows), rng)
            if materials.refracts:
                index = looked_up(materials.refraction, geometry.materials_of(at, heading))
                if face is not None and domain.walls[face].kind is Kind.VACUUM:
                    way = heading, domain.normal(face, at), np.ones(len(at))
                    heading, outside[rows] = refracted(*way, 1 / index, rng.random(len(at)))
                else:
                    heading = heading / index[:, None]
            x[rows], v[rows], state[rows] = at, materials.speeds[group] * heading, group
        return Starts(x, v, u, state, weight, outside)
