"""The inflow and the point sources of a problem file."""

import math

import attrs
import numpy as np

from mlmcore import InputError, fields
from mlmcore_kinetic.geometry.domain import Domain
from mlmcore_kinetic.geometry.walls import WallKind
from mlmcore_kinetic.input.keys import by_group, table_of
from mlmcore_kinetic.physics.regions import ByGroup, optional

ROUNDING = 1e-9  # By so much of its coordinates a point may lie outside.


@attrs.frozen
class Inflow:
    """A `strength` that is one number is that of the first group."""

    face: str
    cosine: float | None = fields.number(None, "", above=0, most=1)
    strength: ByGroup = optional(1.0)


@attrs.frozen
class PointSource:
    """With no `direction` it is isotropic. A `strength` that is one number is the first group's."""

    point: tuple[float, ...]
    strength: ByGroup = 1.0
    direction: tuple[float, ...] | None = None

    def wall(self, domain: Domain) -> int | None:
        """The face through which a beam enters, if it starts on one."""
        x = np.array([self.point])[:, : domain.dim]
        slack = ROUNDING * (np.abs(x).max() + (domain.hull.radius if domain.hull else 0))
        if (np.abs(x.clip(domain.low, domain.high) - x) > slack).any() or not (
            domain.holds(x).all() or np.abs(domain.on_wall(domain.round_face, x) - x).max() <= slack
        ):
            raise InputError(f"point {list(self.point)} lies outside the domain. Move it inside.")
        heading = np.array([self.direction or (0, 0, 0)])[:, : domain.dim]
        for face in domain.faces(*WallKind):
            with np.errstate(invalid="ignore"):
                near = np.abs(domain.on_wall(face, x) - x).max() <= slack + 1e-300
                if near and (domain.normal(face, x) * heading).sum() > 0:
                    return face
        return None


def parse_inflow(given: object, domain: Domain, groups: int) -> Inflow:
    given = {"face": given} if isinstance(given, str) else given
    table = table_of(given, ("face", "cosine", "strength"), ["face"])
    face = fields.parse_choice("face", table["face"], domain.sides)
    if not any(domain.sides[domain.side_of[each]] == face for each in domain.faces(*WallKind)):
        raise InputError(f"the face {face} is at infinity. Choose another, or bound the domain.")
    cosine = table.get("cosine")
    cosine = None if cosine is None else fields.parse_number("cosine", cosine, above=0, most=1)
    return Inflow(face, cosine, by_group("strength", table.get("strength", 1), groups))


def parse_point(given: object, domain: Domain, groups: int) -> PointSource:
    table = table_of(given, ("point", "strength", "direction"), ["point"])
    direction = _vector("direction", table["direction"], domain) if "direction" in table else None
    if direction and not 0 < math.hypot(*direction) < math.inf:
        raise InputError("direction must not be zero. Leave it out for an isotropic source.")
    strength = by_group("strength", table.get("strength", 1), groups)
    source = PointSource(_vector("point", table["point"], domain), strength, direction)
    source.wall(domain)
    return source


def _vector(name: str, given: object, domain: Domain) -> tuple[float, ...]:
    numbers = fields.parse_list(name, given, fields.parse_number)
    if len(numbers) not in (domain.axes, 3):
        counts = " or ".join(map(str, sorted({domain.axes, 3})))
        raise InputError(f"{name} must have {counts} coordinates, not {list(numbers)}.")
    return (*numbers, 0.0, 0.0)[:3]
