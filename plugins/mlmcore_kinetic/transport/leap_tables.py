"""What a leap of k = 32, 64, 128, ... flights needs, in mean free times and mean free paths.

A leap starts at a collision, takes the time T and moves by T Y, and ends at a collision. Both T and
Y are smooth maps of standard normals, which are tabulated.
"""

import functools
import math
from typing import NamedTuple, Self

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Barriers
from mlmcore_kinetic.geometry.walls import WallKind
from mlmcore_kinetic.physics import flight_sums
from mlmcore_kinetic.physics.flight_sums import FEWEST
from mlmcore_kinetic.physics.laws import IsotropicLaw
from mlmcore_kinetic.physics.materials import MaterialMap
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.tallies.events import WALL
from mlmcore_kinetic.tallies.tallies import Tallies

# The most chance that a leap passes one face of its cube, or outlasts its time. A cube has six.
MISS = 1e-7
SIZES = 56  # So the longest leap has 2^60 flights.
INVERTED = 8  # Sizes whose tables come from inversion. The others are linear in 1/k.
LARGEST_NORMAL, INTERVALS = 6.5, 1024
RADII = np.arange(1, 141) / 10
NOISE = 1e-10  # Of a chance that comes from inversion.
NEAREST = 3  # Standard deviations of the shortest leap: less than any leap needs.


class LeapTables(NamedTuple):
    """By size: how far a leap may go along an axis, and how long it may last.

    T is `duration` at a normal z in ±`LARGEST_NORMAL`, and Y is three normals times `stretch` at
    their length.
    """

    reach: Floats
    longest: Floats
    duration: Floats
    stretch: Floats


class Leaps(NamedTuple):
    """A `mirrored` face of the `barriers` does not stop a leap, which is folded at it."""

    tables: LeapTables
    barriers: Barriers

    @classmethod
    def of(cls, medium: Medium, layout: MaterialMap, tallies: Tallies) -> Self | None:
        """None if no leap is possible."""
        law, domain, (geometry, materials) = medium.law, medium.domain, layout
        if medium.force is not None:
            return None
        if medium.functions or medium.scattering or not isinstance(law, IsotropicLaw):
            return None
        mirrored, periods = np.zeros(6, bool), np.full(3, math.inf)
        # A drift would tell the two sides of a mirror apart, and a score there needs each arrival.
        felt = any(each.filter.kind == WALL and each.tally.score for each in tallies.outputs)
        for face in domain.faces(WallKind.MIRROR):
            mirrored[face] = not (
                felt or domain.is_round(face) or materials.drift[:, face // 2].any()
            )
        for face in domain.faces(WallKind.PERIODIC):
            mirrored[face], periods[face // 2] = True, (domain.high - domain.low)[face // 2]
        closed = (mirrored[::2] & mirrored[1::2])[: law.dim]
        room = np.where(closed, math.inf, domain.high - domain.low).min()
        least = FEWEST * medium.epsilon**2 * materials.absorption
        thick = (materials.collision > least) & (materials.anisotropy == 0)
        if materials.states > 1:
            thick = thick & (np.resize(materials.leaving, thick.shape) < 1 / FEWEST)
        rates = np.broadcast_to(materials.collision, thick.shape)
        rate = float(rates.max(where=thick, initial=0)) / medium.epsilon**2
        speed = math.sqrt(materials.temperature.min()) / medium.epsilon
        speed *= materials.speeds.min() / materials.refraction.max()
        shortest = NEAREST * speed * flight_sums.spread(law, FEWEST)
        if not (rate and rate * tallies.times[-1] > FEWEST and rate * room > shortest):
            return None
        if not (
            flight_sums.is_invertible(law) and _has_its_variance(law, tables := tables_of(law))
        ):
            return None
        columns = materials.by_material()
        if any(each.filter.regions or each.factors is not None for each in tallies.outputs):
            columns = [np.arange(len(materials.collision) // materials.states, dtype=float)]
        return cls(tables, Barriers(geometry.labels(*columns), mirrored, periods))

    @classmethod
    def none(cls) -> Self:
        """For a kernel, which needs the types."""
        row, table = np.zeros(0), np.zeros((0, 0))
        return cls(
            LeapTables(row, row, table, table), Barriers(np.zeros(0, np.int32), row > 0, row)
        )


@functools.lru_cache(maxsize=8)
def tables_of(law: IsotropicLaw) -> LeapTables:
    from scipy.special import gammainccinv, ndtr

    flights = FEWEST * 2.0 ** np.arange(SIZES)
    inverted = flights[:INVERTED].astype(int).tolist()
    spread, root = flight_sums.spread(law, flights), np.sqrt(flights)
    normals = np.linspace(-LARGEST_NORMAL, LARGEST_NORMAL, INTERVALS + 1)
    chances = np.append(ndtr(-normals), MISS)
    # A Gamma variable's standard score, and so its reach, is linear in 1/√k instead.
    scores = _extended([(gammainccinv(k, chances) - k) / math.sqrt(k) for k in flights[:16]], root)
    times = flights[:, None] + root[:, None] * scores
    reach = _extended([_reach(law, k) for k in inverted], flights)[:, 0] * spread
    stretch = _extended([_stretch(law, k) for k in inverted], flights)
    return LeapTables(
        reach, times[:, -1].copy(), times[:, :-1].copy(), stretch * (spread / flights)[:, None]
    )


def _has_its_variance(law: IsotropicLaw, tables: LeapTables) -> bool:
    """On a line it has not if the density of Y has several peaks."""
    squares = np.linspace(0, LARGEST_NORMAL, INTERVALS + 1) ** 2
    mean = np.average(squares * tables.stretch[0] ** 2 / 3, weights=squares * np.exp(-squares / 2))
    return math.isclose(mean, 2 * law.covariance[0, 0] / (FEWEST + 1), rel_tol=1e-5)


def _extended(rows: list[Floats], scale: Floats) -> Floats:
    """A row for each size: those given, and then a line in 1/`scale` through the last two."""
    known, inverse = len(rows), 1 / scale
    shares = (inverse[known:] - inverse[known - 1]) / (inverse[known - 1] - inverse[known - 2])
    return np.vstack([rows, rows[-1] + shares[:, None] * (rows[-1] - rows[-2])])


def _reach(law: IsotropicLaw, flights: int) -> Floats:
    """A symmetric walk passes a level at most twice as often as it ends beyond it (Lévy)."""
    tail = np.maximum(flight_sums.displacement_tail(law, flights, 1, RADII), NOISE)
    return np.interp([-math.log(MISS)], -np.log(tail), RADII)


def _stretch(law: IsotropicLaw, flights: int) -> Floats:
    from scipy.interpolate import CubicSpline

    tail = flight_sums.mean_velocity_tail(law, flights, RADII)
    sound = np.logical_and.accumulate((tail > NOISE) & (np.diff(tail, prepend=1) < 0))
    normal, radii = flight_sums.normal_radii(tail[sound], 3), RADII[sound]
    lengths = np.linspace(0, LARGEST_NORMAL, INTERVALS + 1)
    known = np.minimum(lengths, normal[-1])
    ratio = CubicSpline(normal**2, radii / normal)(known**2)
    return np.asarray(ratio * np.divide(known, lengths, out=np.ones_like(known), where=lengths > 0))
