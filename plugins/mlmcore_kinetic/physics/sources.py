"""Where particles start, and with which velocities."""

import functools
import math
from collections.abc import Callable
from typing import Protocol

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mlmcore import InputError
from mlmcore_functions.function import Floats
from mlmcore_functions.rows import point
from mlmcore_kinetic.physics.domain import FACES, Domain
from mlmcore_kinetic.physics.independence import require_independent_rows
from mlmcore_kinetic.physics.laws import isotropic, vectors
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.scattering import entering

Draw = Callable[[np.random.Generator, int], ArrayLike]


class Source(Protocol):
    def emit(self, medium: Medium, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """New arrays of positions within the domain, and of unscaled velocities."""

    def positions(self, medium: Medium, n: int, rng: np.random.Generator) -> Floats:
        """The positions alone."""


@attrs.frozen
class Positions:
    """`shape` is point, box, gaussian, or a function. Each is placed at `center`."""

    shape: str | Draw = "point"
    center: tuple[float, ...] = (0.0,)
    width: tuple[float, ...] = (1.0,)

    def draw(
        self, n: int, dim: int, rng: np.random.Generator, normals: Callable[[], Floats]
    ) -> Floats:
        """Of a shape that broadcasts to (n, dim)."""
        center: Floats = np.array(self.center)
        if callable(self.shape):
            return center + vectors("initial(rng, n)", self.shape(rng, n), n, dim)
        if self.shape == "box":
            return center + self.width * (rng.random((n, dim)) - 0.5)
        return center + self.width * normals() if self.shape == "gaussian" else center


@attrs.frozen
class Pulse:
    """Particles from `start`, or through a `face`. The law gives what `velocity` does not.

    They are uniform over the face, unless `start` differs from the default.
    """

    start: Positions = attrs.field(factory=Positions)
    velocity: tuple[float, ...] | Draw | None = None
    face: int | None = None

    def positions(self, medium: Medium, n: int, rng: np.random.Generator) -> Floats:
        law, domain, face = medium.law, medium.domain, self.face
        x = np.zeros((n, law.dim))
        x += self.start.draw(n, law.dim, rng, lambda: rng.standard_normal(x.shape))
        if face is not None:
            if self.start == Positions():
                bounded = np.isfinite(width := domain.high - domain.low)
                x[:, bounded] = domain.low[bounded] + width[bounded] * rng.random(
                    (n, bounded.sum())
                )
            x[:, face // 2] = domain.bounds[face]
        return _inside(domain, x if face is not None else domain.wrapped(x))

    def emit(self, medium: Medium, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        law, face, x = medium.law, self.face, self.positions(medium, n, rng)
        if self.velocity is None:
            v = law.velocities(rng, n) if face is None else entering(law, face, n, rng)
            return x, medium.heated(x, v)
        given = self.velocity(rng, n) if callable(self.velocity) else np.tile(self.velocity, (n, 1))
        v = vectors("initial_velocity(rng, n)", given, n, law.dim)
        if face is not None and ((1 - 2 * (face % 2)) * v[:, face // 2] <= 0).any():
            raise InputError(
                f"initial_velocity must point into the domain at the inflow {FACES[face]}. Change "
                "its sign, or the face."
            )
        return x, v


def _inside(domain: Domain, x: Floats) -> Floats:
    for column, low, high, top in zip(
        x.T[: domain.axes], domain.low, domain.high, domain.top, strict=False
    ):
        if low <= column.min() and column.max() <= top:
            continue
        slack = 1e-12 * np.abs(column)
        if (outside := (column + slack < low) | (column - slack > high)).any():
            raise InputError(
                f"A particle starts at x = {point(x[outside][0])}, outside the domain "
                f"{list(domain.bounds)}. Move `center`, narrow `initial` (a Gaussian has no edge), "
                "or widen the domain."
            )
        column.clip(low, top, out=column)
    return x


def require_independent_starts(source: Source, dim: int) -> None:
    if not isinstance(source, Pulse):
        return
    for name, draw in (
        ("initial(rng, n)", source.start.shape),
        ("initial_velocity(rng, n)", source.velocity),
    ):
        if callable(draw) and not isinstance(draw, Beam):
            require_independent_rows(name, functools.partial(_drawn, name, draw, dim))


def _drawn(name: str, draw: Draw, dim: int, rng: np.random.Generator, rows: slice) -> Floats:
    n = rows.stop - rows.start
    return vectors(name, draw(rng, n), n, dim)


@attrs.frozen
class Beam:
    """Unit velocities in three dimensions, at one angle to a face's normal and any azimuth.

    It gives their first `dim` components.
    """

    face: int
    cosine: float
    dim: int

    def __call__(self, rng: np.random.Generator, n: int) -> Floats:
        aside = math.sqrt(1 - self.cosine**2) * isotropic(2).velocities(rng, n)
        ahead = (1 - 2 * (self.face % 2)) * self.cosine
        return np.insert(aside, self.face // 2, ahead, axis=1)[:, : self.dim]


@attrs.frozen(eq=False)
class Boxes:
    """Particles that are uniform within boxes, which have these cumulative `strengths`.

    `low` and `widths` have a row for each axis of the domain.
    """

    low: Floats
    widths: Floats
    strengths: Floats

    def positions(self, medium: Medium, n: int, rng: np.random.Generator) -> Floats:
        chosen = self.strengths[:-1].searchsorted(self.strengths[-1] * rng.random(n), "right")
        x = np.zeros((n, medium.law.dim))
        for column, low, width in zip(x.T, self.low, self.widths, strict=False):
            column[:] = low.take(chosen) + width.take(chosen) * rng.random(n)
        return _inside(medium.domain, x)

    def emit(self, medium: Medium, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self.positions(medium, n, rng), medium.law.velocities(rng, n)


@attrs.frozen
class Mixture:
    """Each particle comes from `first` with the probability `share`."""

    first: Source
    second: Source
    share: float

    def positions(self, medium: Medium, n: int, rng: np.random.Generator) -> Floats:
        return self.emit(medium, n, rng)[0]

    def emit(self, medium: Medium, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        (x, v), chosen = np.empty((2, n, medium.law.dim)), rng.random(n) < self.share
        for source, rows in ((self.first, chosen), (self.second, ~chosen)):
            if rows.any():
                x[rows], v[rows] = source.emit(medium, int(rows.sum()), rng)
        return x, v
