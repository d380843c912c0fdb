"""A source within regions, of which some may be round."""

import itertools
import math
from typing import NamedTuple, Self

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Geometry, Indices
from mlmcore_kinetic.geometry.curved import Curved
from mlmcore_kinetic.geometry.quadrics import SURFACE, Quadric, surfaces_of
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.sources import InCells

RAREST = 1e-3  # The least share of the draws that must hit a piece, if they go on until one does.
FEW_CELLS = 1000  # Of a round domain, which are each looked at.

# Points are drawn in a box, or else between `inner` and the radius of a `shell`, within the box.
PIECE = np.dtype(
    [
        ("low", "f8", 3),
        ("high", "f8", 3),
        ("shell", SURFACE),
        ("inner", "f8"),
        ("material", "i8"),
        ("known", "?"),
    ]
)


def in_regions(geometry: Geometry, densities: Floats) -> "tuple[InCells | InPieces, float] | None":
    """An isotropic source with these densities by material, and its strength."""
    source: InCells | InPieces
    if isinstance(geometry, Curved) or geometry.domain.hull:
        source = InPieces.of(geometry, densities)
    else:
        emitting = np.flatnonzero(rates := geometry.integrals(densities))
        source = InCells(geometry, emitting, rates[emitting])
    return (source, float(source.rates.cumsum()[-1])) if source.rates.size else None


@attrs.frozen(eq=False)
class InPieces:
    """Uniform within `pieces`, each of which is what one material fills of a cell.

    If a piece's volume is known, a draw that misses it is repeated. Otherwise its entry of `rates`
    counts all that is drawn from, and a miss has the weight 0.
    """

    geometry: Geometry
    pieces: np.ndarray
    rates: Floats

    @classmethod
    def of(cls, geometry: Geometry, densities: Floats) -> Self:
        curved = isinstance(geometry, Curved)
        cells = (
            geometry.leaves
            if isinstance(geometry, Curved)
            else np.flatnonzero(geometry.integrals(densities))
        )
        (low, high), materials = geometry.corners(cells), geometry.material(cells)
        pieces, volumes = np.zeros(len(cells), PIECE), _volumes(low, high)
        pieces["low"], pieces["high"], pieces["material"] = low, high, materials
        if curved or len(cells) <= FEW_CELLS:
            found = [
                piece
                for cell, *own in zip(cells.tolist(), low, high, materials.tolist(), strict=True)
                for piece in _pieces(geometry, densities, cell, *own)
            ]
            pieces = np.array([piece.record for piece in found], PIECE)
            volumes = np.array([piece.volume for piece in found], float)
        endless = np.isinf(pieces["high"] - pieces["low"])
        pieces["low"][endless] = pieces["high"][endless] = 0
        return cls(geometry, pieces, densities[pieces["material"]] * volumes)

    def part(self, rows: Indices) -> "InPieces":
        return InPieces(self.geometry, self.pieces[rows], self.rates[rows])

    def emit(self, medium: Medium, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self.weighted(medium, n, rng)[:2]

    def weighted(
        self, medium: Medium, n: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        sums, dim = self.rates.cumsum(), medium.law.dim
        chosen = sums[:-1].searchsorted(sums[-1] * rng.random(n), "right")
        x, v, weight = np.empty((n, dim)), medium.law.velocities(rng, n), np.ones(n)
        rows, domain = np.arange(n), medium.domain
        while rows.size:
            own = self.pieces[chosen[rows]]
            low, high = own["low"], own["high"]
            at = low + (high - low) * rng.random(low.shape)
            if (shells := np.flatnonzero(own["shell"]["radius"])).size:
                at[shells] = _in_shells(own[shells], at[shells], rng)
            misses = ((at < low) | (at > high)).any(axis=1)
            x[rows] = at = np.minimum(at.clip(low, high)[:, :dim], domain.top)
            misses |= ~domain.holds(at)
            if isinstance(self.geometry, Curved):
                misses |= self.geometry.materials_of(at, v[rows]) != own["material"]
            weight[rows[misses & ~own["known"]]] = 0
            rows = rows[misses & own["known"]]
        return x, v, weight


def _in_shells(pieces: np.ndarray, x: Floats, rng: np.random.Generator) -> Floats:
    """Along a cylinder's axis they stay at `x`."""
    shell = pieces["shell"]
    around, power = rng.standard_normal(x.shape) * shell["radial"], shell["radial"].sum(axis=1)
    hollow = (pieces["inner"] / shell["radius"]) ** power
    radius = shell["radius"] * rng.uniform(hollow, 1) ** (1 / power)
    around *= (radius / np.linalg.norm(around, axis=1))[:, None]
    return np.where(shell["radial"] > 0, shell["center"] + around, x)


def _volumes(low: Floats, high: Floats) -> Floats:
    """An endless axis counts as 1."""
    return np.asarray(np.nan_to_num(high - low, posinf=1.0).prod(axis=-1))


class _Piece(NamedTuple):
    record: tuple[object, ...]
    volume: float


def _pieces(
    geometry: Geometry, densities: Floats, cell: int, low: Floats, high: Floats, base: int
) -> list[_Piece]:
    """Those of a cell that emit."""
    layers: list[tuple[int, Quadric | None]] = []
    if isinstance(geometry, Curved):
        layers = [(each, geometry.shapes[each]) for each in geometry.within(cell)]
    if (hull := geometry.domain.hull) and hull.reach(low, high)[0] >= 1:
        return []
    hull, found = hull if hull and hull.reach(low, high)[1] > 1 else None, []
    for depth, (material, shape) in enumerate([*layers, (base, hull)]):
        above = [each for _, each in layers[:depth] if each]
        if not densities[material] or (volume := _uncovered(shape, above, low, high)) <= 0:
            continue
        if hull and shape and not hull.holds(shape):
            volume = math.nan
        corners, shell, inner = np.array([low, high]), None, 0.0
        drawn = float(_volumes(low, high))
        if shape:
            ball = np.add.outer([-shape.radius, shape.radius], shape.center)
            corners[:, shape.radial] = ball.clip(low[shape.radial], high[shape.radial])
            around, drawn = corners.copy(), float(_volumes(*corners))
            around[:, shape.radial] = ball
            cores = (each for each in above if attrs.evolve(each, radius=shape.radius) == shape)
            inner = max((each.radius for each in cores), default=0.0)
            hollow = shape.volume_in(*around) * (1 - (inner / shape.radius) ** len(shape.center))
            shell, drawn = (shape, hollow) if hollow < drawn / 2 else (None, drawn)
        known = volume > RAREST * drawn
        record = (*corners, surfaces_of([shell])[0], inner, material, known)
        found.append(_Piece(record, volume if known else drawn))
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
