"""The box, sphere or cylinder that particles move in, and its walls."""

import functools
import math
from decimal import Decimal
from typing import Self

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore import InputError, fields
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry import quadrics
from mlmcore_kinetic.geometry.quadrics import Quadric
from mlmcore_kinetic.geometry.walls import Wall, WallKind

AXES = ("x", "y", "z")
FACES = tuple(axis + side for axis in AXES for side in "-+")  # Face f is across axis f // 2.


def equal_edges(low: float, high: float, cells: int) -> Floats:
    """Each is the float that one would type: -0.3, and not -1 + 7 * 0.1."""
    ends = Decimal(repr(low)), Decimal(repr(high))
    scale = 10 ** max(0, *(-int(end.as_tuple().exponent) for end in ends))
    first, last = (int(end * scale) for end in ends)
    if max(abs(first), abs(last), scale) * cells > 2**53:
        return np.linspace(low, high, cells + 1)
    steps = np.arange(cells + 1)
    return np.asarray((first * (cells - steps) + last * steps) / (cells * scale))


def parse_bound(name: str, value: object) -> float:
    """A number, or an infinity."""
    if str(value).strip().lower().lstrip("+-") in ("inf", "infinity"):
        return float(str(value))
    return fields.parse_number(name, value)


def flattened(value: object) -> object:
    """Numbers may be grouped by coordinate, as in [[0, 1], [0, 2]]."""
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(rows, list | tuple) and all(isinstance(row, list | tuple) for row in rows):
        return [item for row in rows for item in row]
    return rows


def parse_box(name: str, value: object) -> tuple[float, ...]:
    """low,high for each leading coordinate."""
    box = fields.parse_list(name, flattened(value), parse_bound)
    if len(box) not in (2, 4, 6) or any(a >= b for a, b in zip(box[::2], box[1::2], strict=True)):
        raise InputError(
            f"{name} must be low,high for each of one to three coordinates, with low below high, "
            f"not {list(box)}."
        )
    return box


@attrs.frozen
class Domain:
    """`bounds` and `walls` have an entry for each face. The other coordinates are unbounded.

    With a `hull`, the bounds are those of the box around it. Its round wall then stands for all the
    faces that touch it, and goes by the number of the first.
    """

    dim: int
    bounds: tuple[float, ...] = ()
    walls: tuple[Wall, ...] = ()
    hull: Quadric | None = None

    @classmethod
    def of(
        cls, dim: int, given: tuple[float, ...] | Quadric | None, walls: tuple[Wall, ...]
    ) -> Self:
        hull, bounds = (given, given.bounds) if isinstance(given, Quadric) else (None, given or ())
        if len(bounds) > 2 * dim:
            raise InputError(f"domain has {len(bounds) // 2} coordinates, and the model {dim}.")
        if not bounds and walls != (Wall(),):
            raise InputError("walls need a domain. Give low,high for each leading coordinate.")
        bare = cls(dim, bounds, (), hull)
        if len(walls) not in (1, len(bare.sides)):
            raise InputError(
                f"walls must be one name, or one for each of {', '.join(bare.sides)}; "
                f"got {len(walls)}."
            )
        walls = tuple(walls[side if len(walls) > 1 else 0] for side in bare.side_of)
        if hull and walls[bare.round_face].periodic:
            raise InputError("A round wall cannot be periodic. Make it specular or diffuse.")
        for face, wall in enumerate(walls):
            opposite = face ^ 1
            if wall.periodic and (not walls[opposite].periodic or math.isinf(bounds[face])):
                raise InputError(
                    f"The wall {FACES[face]} is periodic, so {FACES[opposite]} must be periodic "
                    "too, and both must be finite."
                )
        return cls(dim, bounds, walls, hull)

    @functools.cached_property
    def surface(self) -> quadrics.Surfaces:
        """The hull's record, or none."""
        return quadrics.surfaces_of([self.hull] if self.hull else [])

    def is_round(self, face: int) -> bool:
        return self.hull is not None and face // 2 in self.hull.radial

    @property
    def round_face(self) -> int:
        return 2 * self.hull.radial[0] if self.hull else -1

    @property
    def sides(self) -> tuple[str, ...]:
        """The names of the walls, as users give them and tallies list them."""
        if not self.hull:
            return FACES[: len(self.bounds)]
        ends = [name for name in FACES if self.hull.ends and name[0] == self.hull.axis]
        return ("surface", *ends)

    @property
    def side_of(self) -> list[int]:
        """For each face, its place among the `sides`."""
        sides = self.sides
        return [sides.index(name) if name in sides else 0 for name in FACES[: len(self.bounds)]]

    def normal(self, face: int, x: Floats) -> Floats:
        """Inward, at points on a wall."""
        if self.is_round(face):
            return quadrics.inward_normal(self.surface, x)
        return np.tile((1 - 2 * (face % 2)) * np.eye(self.dim)[face // 2], (len(x), 1))

    def on_wall(self, face: int, x: Floats) -> Floats:
        """The nearest points on it."""
        if self.is_round(face):
            return quadrics.projected(self.surface, x)
        x = x.copy()
        x[:, face // 2] = min(self.bounds[face], self.top[face // 2])
        return x

    def holds(self, x: Floats) -> NDArray[np.bool_]:
        """For points of the box, whether they are within the hull or on it."""
        if not self.hull:
            return np.ones(len(x), bool)
        return np.asarray(quadrics.height(self.surface, x) <= self.surface["near"])

    @property
    def axes(self) -> int:
        return len(self.bounds) // 2

    @property
    def low(self) -> Floats:
        return np.array([*self.bounds[::2], *[-math.inf] * (self.dim - self.axes)])

    @property
    def high(self) -> Floats:
        return np.array([*self.bounds[1::2], *[math.inf] * (self.dim - self.axes)])

    @property
    def top(self) -> Floats:
        """Where particles on a high wall are put, so that a table by cell can be read there."""
        return np.nextafter(self.high, -math.inf)

    def faces(self, *kinds: WallKind) -> list[int]:
        """Those that particles can reach."""
        return [
            face
            for face, wall in enumerate(self.walls)
            if wall.kind in kinds
            and math.isfinite(self.bounds[face])
            and (face == self.round_face or not self.is_round(face))
        ]

    @property
    def leaking_faces(self) -> list[int]:
        return [face for face in self.faces(*WallKind) if self.walls[face].leaks]

    @property
    def leaking_axes(self) -> list[int]:
        """Those across which a particle cannot wander for ever."""
        bounded = np.isfinite(self.high - self.low)
        axes = {face // 2 for face in self.leaking_faces if bounded[face // 2]}
        return sorted(
            axes.union(self.hull.radial) if self.hull and self.round_face // 2 in axes else axes
        )

    def wrapped(self, x: Floats) -> Floats:
        """A copy of `x`, brought inside across periodic walls."""
        x = x.copy()
        for face in self.faces(WallKind.PERIODIC)[::2]:
            (low, high), column = self.bounds[face : face + 2], x[:, face // 2]
            outside = (column < low) | (column >= high)
            column[outside] = low + (column[outside] - low) % (high - low)
        return x

    def folded(self, x: Floats) -> Floats:
        """Points outside are wrapped across periodic walls, and mirrored at all others."""
        x = self.wrapped(x)
        for column, low, high, top in zip(
            x.T[: self.axes], self.low, self.high, self.top, strict=False
        ):
            outside = np.flatnonzero((column < low) | (column > top))
            places = column[outside]
            if math.isfinite(high - low):
                places = low + (places - low) % (2 * (high - low))
            column[outside] = (2 * places.clip(low, high) - places).clip(low, top)
        return x

    def turns(self, x: Floats) -> Floats:
        """The factor, 1 or -1, that folding `x` gives each component of a velocity."""
        x, low, high = self.wrapped(x), self.low, self.high
        finite = np.isfinite(high - low)
        x[:, finite] = low[finite] + (x[:, finite] - low[finite]) % (2 * (high - low)[finite])
        return np.where((low <= x) & (x <= high), 1.0, -1.0)
