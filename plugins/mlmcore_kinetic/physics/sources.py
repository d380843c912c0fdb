"""Where particles start, and with which velocities."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from mlmcore import InputError, MLMCError
from mlmcore_functions.function import Floats
from mlmcore_functions.rows import point
from mlmcore_kinetic.geometry.cells import Geometry, Indices
from mlmcore_kinetic.geometry.domain import FACES, Domain
from mlmcore_kinetic.physics.bundled_laws import isotropic
from mlmcore_kinetic.physics.independence import require_independent_rows
from mlmcore_kinetic.physics.laws import vectors
from mlmcore_kinetic.physics.medium import Medium

Draw = Callable[[np.random.Generator, int], ArrayLike]
FEW_CELLS = 6  # Among which comparisons choose sooner than a search does.


class ParticleSource(Protocol):
    """Where particles start, and with which velocities. Give one as the field `initial`."""

    def emit(self, medium: Medium, n: int, rng: np.random.Generator) -> Sequence[Floats]:
        """New arrays of positions within the domain, and of unscaled velocities.

        A third may give the drift of the first flight, in place of the medium's.
        """


class InitialStates(NamedTuple):
    """Positions, unscaled velocities and drifts. Each of the other arrays may be empty.

    Particles then start in the state 0 with the weight 1. One that is `outside` lies on a wall that
    has just reflected it back out.
    """

    x: Floats
    v: Floats
    u: Floats
    state: Indices = np.zeros(0, np.intp)
    weight: Floats = np.zeros(0)
    outside: NDArray[np.bool_] = np.zeros(0, bool)

    @property
    def states(self) -> Indices:
        return self.state if len(self.state) else np.zeros(len(self.x), np.intp)

    @property
    def weights(self) -> Floats:
        return self.weight if len(self.weight) else np.ones(len(self.x))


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
            v = law.velocities(rng, n) if face is None else medium.entering(face, n, rng)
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
                f"{list(domain.bounds)}. Move `center` or the source, narrow `initial` (a Gaussian "
                "has no edge), or widen the domain."
            )
        column.clip(low, top, out=column)
    if domain.hull and not (held := domain.holds(x)).all():
        raise InputError(
            f"A particle starts at x = {point(x[~held][0])}, outside the domain, a {domain.hull}. "
            "Move `center` or the source, narrow `initial`, or widen the domain."
        )
    return x


@attrs.frozen(eq=False)
class Checked:
    """A source that is chosen by name or given as an object, whose arrays are checked."""

    source: ParticleSource

    @property
    def name(self) -> str:
        return f"{type(self.source).__name__}.emit(medium, n, rng)"

    def emit(self, medium: Medium, n: int, rng: np.random.Generator) -> list[Floats]:
        try:
            given = self.source.emit(medium, n, rng)
        except MLMCError:
            raise
        except Exception as error:
            raise InputError(f"{self.name} raised {type(error).__name__}: {error}.") from error
        if not isinstance(given, tuple | list) or len(given) not in (2, 3):
            raise InputError(f"{self.name} must return the pair x, v, or with the drifts x, v, u.")
        x, *rest = (vectors(self.name, each, n, medium.law.dim) for each in given)
        return [_inside(medium.domain, medium.domain.wrapped(x)), *rest]


class Volume:
    """Particles that are uniform over the domain, with the law at the local temperature."""

    def emit(self, medium: Medium, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        x, domain = np.zeros((n, medium.law.dim)), medium.domain
        low, high = domain.low[: domain.axes], domain.high[: domain.axes]
        axes = domain.hull.radial if domain.hull and not domain.hull.ends else [*range(domain.axes)]
        if not axes or np.isinf(high - low)[axes].any():
            raise InputError("The source volume needs a domain whose ends are all finite.")
        rows = np.arange(n)
        while rows.size:
            x[rows[:, None], axes] = rng.uniform(low[axes], high[axes], (len(rows), len(axes)))
            rows = rows[~domain.holds(x[rows])]
        return x, medium.heated(x, medium.law.velocities(rng, n))


def require_independent_starts(source: ParticleSource, medium: Medium) -> None:
    dim = medium.law.dim
    if isinstance(source, Checked):

        def drawn(rng: np.random.Generator, rows: slice) -> Floats:
            return np.hstack(source.emit(medium, rows.stop - rows.start, rng))

        first, again = (drawn(np.random.default_rng(1), slice(0, 64)) for _ in "12")
        if not np.array_equal(first, again):
            raise InputError(f"{source.name} ignores `rng`. Take all its randomness from `rng`.")
        require_independent_rows(source.name, drawn)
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
class InCells:
    """Particles that are uniform within `cells`, which emit at these `rates`."""

    geometry: Geometry
    cells: Indices
    rates: Floats

    @functools.cached_property
    def strengths(self) -> Floats:
        return self.rates.cumsum()

    def part(self, rows: Indices) -> "InCells":
        return InCells(self.geometry, self.cells[rows], self.rates[rows])

    def emit(self, medium: Medium, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        heights = self.strengths[-1] * rng.random(n)
        if len(self.cells) <= FEW_CELLS:
            chosen = sum((heights >= each for each in self.strengths[:-1]), np.zeros(n, np.intp))
        else:
            chosen = self.strengths[:-1].searchsorted(heights, "right")
        if len(self.cells) < n:  # Each is then looked up once.
            lows, highs = self.geometry.corners(self.cells)
        else:
            (lows, highs), chosen = self.geometry.corners(self.cells[chosen]), np.arange(n)
        x, domain = np.zeros((n, medium.law.dim)), medium.domain
        for column, low, high, top in zip(
            x.T[: domain.axes], lows.T, highs.T, domain.top, strict=False
        ):
            low, high = np.where(np.isinf(high - low), 0.0, [low, high])
            places = rng.random(n)
            places *= (high - low).take(chosen)
            places += low.take(chosen)
            np.minimum(places, top, out=column)
        return x, medium.law.velocities(rng, n)


@attrs.frozen
class Mixture:
    """Each particle comes from `first` with the probability `share`."""

    first: ParticleSource
    second: ParticleSource
    share: float

    def emit(self, medium: Medium, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        (x, v), chosen = np.empty((2, n, medium.law.dim)), rng.random(n) < self.share
        for source, rows in ((self.first, chosen), (self.second, ~chosen)):
            if rows.any():
                x[rows], v[rows] = source.emit(medium, int(rows.sum()), rng)
        return x, v
