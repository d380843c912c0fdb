"""From a problem's regions, inflow and points to one source."""

import math
from collections.abc import Iterator

import numpy as np

from mlmcore import InputError
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.domain import AXES, Domain
from mlmcore_kinetic.geometry.walls import WallKind
from mlmcore_kinetic.input.problem import TransportProblem
from mlmcore_kinetic.input.sources import Inflow
from mlmcore_kinetic.physics.emitters import (
    Emitter,
    Emitters,
    Points,
    ThroughHull,
)
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.pieces import in_regions
from mlmcore_kinetic.physics.regions import ByGroup
from mlmcore_kinetic.physics.sources import Beam, Mixture, ParticleSource, Pulse

WEAKEST = 1e-6  # Of a part that a `Mixture` can tell from nothing with ten digits.
COUNTED = 2**16  # Draws from which a strength is told that has no closed form.


def source_of(
    problem: TransportProblem, medium: Medium, densities: Floats
) -> tuple[ParticleSource, float]:
    """The source and its strength, for each unit of the coordinates along which it is endless."""
    assert medium.regions
    parts, domain = list[Emitter](), medium.domain
    for group, column in enumerate(densities.T):
        if column.any() and (found := in_regions(medium.regions.geometry, column)):
            parts.append(Emitter(*found, group))
    if problem.inflow:
        parts += _inflow(problem.inflow, domain)
    parts = [part for part in (*parts, *_points(problem, domain)) if part.strength]
    if not parts:
        covered = any(np.any(zone.source) for zone in problem.regions)
        raise InputError(
            "The problem has no source: "
            + (
                "later regions cover all that have one, or no voxel has their label. Put them last."
                if covered
                else "give a region a `source`, or add an [inflow] with a `face` or a [[source]] "
                'with a `point`. For a reactor\'s k-effective, set qoi = "k".'
            )
        )
    strength = float(sum(part.strength for part in parts))
    if not 1e-70 < strength < 1e70:
        raise InputError(f"The source strength, {strength:g}, is too extreme. Choose other units.")
    if (
        len(parts) > 2
        or min(p.strength for p in parts) < WEAKEST * strength
        or not medium.has_plain_limit
    ):
        return Emitters(parts), strength
    if len(parts) == 1:
        return parts[0].source, strength
    return Mixture(parts[0].source, parts[1].source, parts[0].strength / strength), strength


def told_strength(source: ParticleSource, medium: Medium, strength: float) -> str:
    """Less what the particles of weight 0 stand for."""
    if not isinstance(source, Emitters) or source.is_known:
        return f"{strength:.6g}"
    weights = source.starts(medium, COUNTED, np.random.default_rng(0)).weights
    return f"about {strength * weights.mean():.2g}"


def _shares(strength: ByGroup) -> tuple[float, ...]:
    return strength if isinstance(strength, tuple) else (strength,)


def _inflow(inflow: Inflow, domain: Domain) -> Iterator[Emitter]:
    face = next(
        f for f in domain.faces(*WallKind) if domain.sides[domain.side_of[f]] == inflow.face
    )
    source: ParticleSource
    if domain.hull:
        source = through = ThroughHull(face, inflow.cosine)
        area = through.area(domain)
    else:
        beam = None if inflow.cosine is None else Beam(face, inflow.cosine, domain.dim)
        widths = np.nan_to_num(domain.high - domain.low, posinf=1.0)[: domain.axes]
        source, area = (
            Pulse(velocity=beam, face=face),
            math.prod(np.delete(widths, face // 2).tolist()),
        )
    return (Emitter(source, area * own, g, face) for g, own in enumerate(_shares(inflow.strength)))


def _points(problem: TransportProblem, domain: Domain) -> Iterator[Emitter]:
    """Those of one group that enter by the same wall, or by none, go together."""
    alike: dict[tuple[int, int | None], list[tuple[Floats, Floats, float]]] = {}
    for each in problem.sources:
        heading, face = np.array(each.direction or (0.0, 0.0, 0.0)), each.wall(domain)
        heading /= np.linalg.norm(heading) or 1.0
        place = np.array(each.point)[None, : domain.dim].clip(domain.low, domain.high)
        place = place if domain.holds(place).all() else domain.on_wall(domain.round_face, place)
        for group, strength in enumerate(_shares(each.strength)):
            alike.setdefault((group, face), []).append((place[0], heading, strength))
    for (group, face), points in alike.items():
        places, headings, strengths = map(np.array, zip(*points, strict=True))
        yield Emitter(Points(places, headings, strengths), float(strengths.sum()), group, face)


def endless_axes(problem: TransportProblem, domain: Domain) -> list[int]:
    """Those of the domain along which a source has no end. All must then be uniform along them."""
    found = set()
    for number, zone in enumerate(problem.regions, 1):
        if np.any(zone.source):
            found |= {
                *require_uniform(
                    problem, domain, zone.extent(domain), f"The source of region {number}"
                )
            }
    if inflow := problem.inflow:
        extent = np.array(domain.bounds).reshape(-1, 2)
        extent[[i for i in range(domain.axes) if AXES[i] == inflow.face[0]]] = 0
        found |= {*require_uniform(problem, domain, extent, "The inflow")}
    return sorted(found)


def require_uniform(
    problem: TransportProblem, domain: Domain, extent: Floats, what: str
) -> list[int]:
    """Along the axes on which `extent` has no end, which are returned."""
    axes = np.flatnonzero(np.isinf(extent).any(axis=1)).tolist()
    for axis in axes:
        if not (
            np.isinf(extent[axis]).all()
            and all(np.isinf(z.extent(domain)[axis]).all() for z in problem.regions)
        ):
            raise InputError(
                f"{what} has no end along {AXES[axis]}, and the problem is not uniform along it. "
                "Give it ends there."
            )
    return axes
