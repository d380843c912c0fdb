"""The sources of a transport problem: in regions, at points and through walls, in any group."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry import quadrics
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.geometry.domain import Domain
from mlmcore_kinetic.geometry.walls import WallKind
from mlmcore_kinetic.physics.materials import looked_up
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.pieces import InPieces
from mlmcore_kinetic.physics.refraction import refracted
from mlmcore_kinetic.physics.sources import Beam, InCells, InitialStates, Mixture, ParticleSource

DECADES = 2  # Of strength, within which places of a source are drawn from as one part.


@attrs.frozen(eq=False)
class Points:
    """From places at these `rates`, each in its unit direction, or with 0 in all."""

    places: Floats
    directions: Floats
    rates: Floats

    def part(self, rows: Indices) -> "Points":
        return Points(self.places[rows], self.directions[rows], self.rates[rows])

    def emit(self, medium: Medium, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        sums = self.rates.cumsum()
        own = sums[:-1].searchsorted(sums[-1] * rng.random(n), "right")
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

    source: ParticleSource
    strength: float
    state: int = 0
    face: int | None = None


@attrs.frozen(eq=False)
class Emitters:
    """Each particle comes from one of the `parts`, and has the speed of its group and its place.

    The share `evenly` of the particles comes from all parts alike, and weights make up for that.
    """

    parts: Sequence[Emitter]
    evenly: float = 0.0

    @classmethod
    def evened(cls, source: ParticleSource) -> ParticleSource:
        """A transport problem's source, such that a part is drawn from however weak it is."""
        given = source.parts if isinstance(source, Emitters) else [Emitter(source, 1.0)]
        if isinstance(source, Mixture):
            given = [Emitter(source.first, source.share), Emitter(source.second, 1 - source.share)]
        parts = []
        for part in given:
            if not isinstance(own := part.source, InCells | InPieces | Points):
                parts.append(part)
                continue
            some = np.flatnonzero(own.rates)
            kinds = np.log10(own.rates[some] / own.rates.max()) // -DECADES
            for rows in (some[kinds == kind] for kind in np.unique(kinds)):
                share = float(own.rates[rows].sum() / own.rates.sum())
                parts.append(part._replace(source=own.part(rows), strength=share * part.strength))
        return cls(parts, 0.5) if len(parts) > 1 else source

    @property
    def is_known(self) -> bool:
        """Whether no particle has the weight 0, so that the strengths are the true ones."""
        return all(
            p.source.pieces["known"].all() for p in self.parts if isinstance(p.source, InPieces)
        )

    def emit(self, medium: Medium, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        starts = self.starts(medium, n, rng)
        return starts.x, starts.v

    def starts(self, medium: Medium, n: int, rng: np.random.Generator) -> InitialStates:
        assert medium.regions
        (geometry, materials), domain = medium.regions, medium.domain
        shares = np.array([part.strength for part in self.parts])
        shares /= shares.sum()
        sums = (chances := (1 - self.evenly) * shares + self.evenly / len(shares)).cumsum()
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
                if face is not None and domain.walls[face].kind is WallKind.VACUUM:
                    way = heading, domain.normal(face, at), np.ones(len(at))
                    heading, outside[rows] = refracted(*way, 1 / index, rng.random(len(at)))
                else:
                    heading = heading / index[:, None]
            x[rows], v[rows], state[rows] = at, materials.speeds[group] * heading, group
        return InitialStates(x, v, u, state, weight * (shares / chances)[chosen], outside)
