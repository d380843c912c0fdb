"""A medium's functions at a mesh of points, as far out as particles may go.

The mesh is closest where particles start. A feature between its points is missed, so nothing
that must be exact may rest on it.
"""

import functools
import math
from typing import Self

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore import InputError
from mlmcore_functions.function import Floats, FunctionError
from mlmcore_kinetic.physics.coefficients import Coefficient, Varying, values_of
from mlmcore_kinetic.physics.independence import require_independent_rows
from mlmcore_kinetic.physics.medium import RATES, Medium
from mlmcore_kinetic.physics.profiles import Profile
from mlmcore_kinetic.physics.scattering import scattered, typical_velocities
from mlmcore_kinetic.physics.sources import ParticleSource, require_independent_starts

STARTS, STARTS_ONE_BY_ONE = 4096, 512
POINTS = (1, 2**15, 2**18, 2**18)  # In the mesh, by the number of coordinates that rates read,
POINTS_ONE_BY_ONE = 2**12  # and for a function that cannot take arrays.
VELOCITIES = 16  # At each point, for a rate that reads the velocity.
CORE = 2.0  # Particles mostly stay within this many of their spreads from the start.
REACHES = (100.0, 10.0, CORE)  # In spreads. A function may be undefined beyond one of them.
DEEPEST = 8.0  # Standard deviations of their diffusion, beyond which no particle goes.
EXAMPLES = 48
GENERATIONS = 32  # Of a scattering function, whose velocities are looked at.

Examples = list[tuple[Floats, Floats]]


@attrs.frozen(eq=False)
class PhaseSpaceSample:
    """Roughly where particles go, and which velocities they have. The extreme ones are first.

    `origin` has the corners of the box that their starts and the drift span, and `limits` those of
    a box that they cannot leave.
    """

    center: Floats
    spread: Floats
    speed: Floats
    velocities: Floats
    medium: Medium
    origin: Floats
    limits: Floats

    @classmethod
    def of(cls, medium: Medium, x: Floats, v: Floats, t: float, rng: np.random.Generator) -> Self:
        few = slice(EXAMPLES)
        drawn = typical_velocities(medium.law)
        heat = math.sqrt(values_of(medium.temperature, x[few], v[few]).max())
        seen = [v, *(heat * speed * drawn for speed in sorted({*medium.speeds})), v[:256]]
        for _ in range(GENERATIONS if medium.scattering else 0):
            seen.append(scattered(medium.scattering, rng, x[:256], seen[-1]))  # type: ignore[arg-type]
        velocities = np.concatenate(seen)
        rms = np.sqrt(np.maximum((v**2).mean(axis=0), (velocities**2).mean(axis=0)))
        rms = np.maximum(rms, np.sqrt((seen[-2] ** 2).mean(axis=0))) if medium.states else rms
        rate, absorption = (
            min(float(values_of(given, x[few], v[few]).mean()) for given in medium.rates(name))
            for name in RATES
        )
        flow = np.abs(values_of(medium.drift, x[few], v[few])).mean(axis=0)
        domain, speed = medium.domain, rms / medium.epsilon
        lives = [t, 3 / absorption if absorption else math.inf]
        for axis in domain.leaking_axes:
            if fastest := max(speed[axis], flow[axis]):
                crossing = (domain.high - domain.low)[axis] / fastest
                lives.append(crossing * (1 + min(crossing * rate / medium.epsilon**2, 1e100)))
        life = min(lives) if min(lives) < 1e100 else 1.0
        free = min(life, 2 * medium.epsilon**2 / rate) if rate else life
        if medium.force is not None:
            push = np.abs(values_of(medium.force, x[few], v[few])).mean(axis=0)
            flow = flow + push * free / (2 * medium.epsilon**2)
        spread = speed * math.sqrt(life * free) + flow * life + x.std(axis=0)
        norms = (velocities**2).sum(axis=1, keepdims=True)
        columns = np.hstack([velocities, -velocities, norms, -norms])
        velocities = np.vstack([velocities[columns.argmax(axis=0)], velocities])
        origin = np.array([x.min(axis=0) - flow * life, x.max(axis=0) + flow * life])
        spread, limits = np.where(spread > 0, spread, 1.0), np.array([domain.low, domain.high])
        return cls(x.mean(axis=0), spread, speed + flow, velocities, medium, origin, limits)

    def places(self, axis: int, shares: Floats, reach: float) -> Floats:
        """From shares of the way along an axis to coordinates. A finite side is reached."""
        center, scale, (low, high) = self.center[axis], self.spread[axis] / 2, self.limits[:, axis]
        if high - low <= 8 * scale:
            return np.asarray(low + (high - low) * shares)
        ends = (
            math.asinh((bound - center) / scale if math.isfinite(bound) else 2 * side * reach)
            for bound, side in ((low, -1), (high, 1))
        )
        places: Floats = center + scale * np.sinh(np.interp(shares, (0, 1), [*ends]))
        return places.clip(low, high)

    def states(self, n: int, reach: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
        x = [self.places(axis, rng.random(n), reach) for axis in range(len(self.center))]
        return np.column_stack(x), rng.choice(self.velocities, n)


@attrs.frozen(eq=False)
class Scan:
    """The greatest collision and absorption rate per unit time that is seen in each mesh cell.

    The first axis of `collisions` and `absorptions` is the state.

    `medium` has its functions examined. An axis that neither rate reads has a single cell. An
    array shows as its least value. `examples` are states on which to examine further functions.
    """

    medium: Medium
    cloud: PhaseSpaceSample
    examples: Examples
    edges: list[Floats]
    collisions: Floats
    absorptions: Floats
    reads_velocity: bool
    t: float

    @classmethod
    def of(cls, medium: Medium, source: ParticleSource, t: float) -> Self:
        rng = np.random.default_rng(0)
        medium, cloud, examples = _examined(medium, source, t, rng)
        for reach in REACHES:
            try:
                scan = cls._within(medium, cloud, examples, reach, t, rng)
                limits = scan._penetrated(DEEPEST if scan._merely_diffuses else DEEPEST**2)
                if (limits == cloud.limits).all():
                    return scan
                narrower = attrs.evolve(cloud, limits=limits)
                return cls._within(medium, narrower, examples, reach, t, rng)
            except FunctionError as error:
                failure = error
        raise InputError(f"{failure}.") from failure.__cause__

    @classmethod
    def _within(
        cls,
        medium: Medium,
        cloud: PhaseSpaceSample,
        examples: Examples,
        reach: float,
        t: float,
        rng: np.random.Generator,
    ) -> Self:
        given = [medium.rates(name) for name in RATES]
        rates = [rate for own in given for rate in own if isinstance(rate, Coefficient)]
        fast = all(rate.function.vectorised for rate in rates)
        read = _arguments_read(rates, cloud, reach, 2**14 if fast else 2**8, rng)
        axes, reads_velocity = read[:-1], read[-1]
        points = min(POINTS[sum(axes)], POINTS[-1] if fast else POINTS_ONE_BY_ONE)
        count = round(points ** (1 / max(sum(axes), 1)))
        edges = [
            cloud.places(axis, np.linspace(0, 1, (count if used else 1) + 1), reach)
            for axis, used in enumerate(axes)
        ]
        middles = [
            (e[:-1] + e[1:]) / 2 if len(e) > 2 else [c]
            for e, c in zip(edges, cloud.center, strict=True)
        ]
        x = np.stack(np.meshgrid(*middles, indexing="ij"), axis=-1)
        places = x.reshape(-1, len(axes))
        collision, absorption = (
            np.reshape(
                [_greatest(rate, cloud, places, reads_velocity, rng) for rate in own],
                (-1, *x.shape[:-1]),
            )
            for own in given
        )
        with np.errstate(over="ignore"):
            collision = np.minimum(collision / medium.epsilon**2, 1e200)
        return cls(
            medium,
            cloud,
            examples,
            edges,
            collision,
            np.minimum(absorption, 1e200),
            reads_velocity,
            t,
        )

    @functools.cached_property
    def collision(self) -> Floats:
        return np.asarray(self.collisions.max(axis=0))

    @functools.cached_property
    def absorption(self) -> Floats:
        return np.asarray(self.absorptions.max(axis=0))

    @property
    def _merely_diffuses(self) -> bool:
        """Whether nothing helps particles further than the rate and their first speed tell."""
        medium = self.medium
        remembers = self.reads_velocity or medium.scattering or medium.anisotropy
        return not (remembers or medium.flows or isinstance(medium.temperature, Varying))

    def _penetrated(self, deviations: float) -> Floats:
        """The corners of the box that diffusion leaves only by so many standard deviations.

        A rate that grows holds particles back: along an axis, ∫ dx √(rate/2)/speed is a Brownian
        motion. The least rate across the axis counts.
        """
        limits, dim = self.cloud.limits.copy(), len(self.edges)
        for axis, (edges, (first, last)) in enumerate(
            zip(self.edges, self.cloud.origin.T, strict=True)
        ):
            rate = self.collisions.min(axis=tuple(set(range(dim + 1)) - {axis + 1}))
            allowed = deviations * math.sqrt(self.t) * float(self.cloud.speed[axis])
            if len(rate) == 1 or not allowed < math.inf:
                continue
            for side, outside in enumerate((np.minimum(edges, first), np.maximum(edges, last))):
                order = slice(None, None, 2 * side - 1)
                beyond = np.cumsum((np.diff(outside) * np.sqrt(rate / 2))[order]) > allowed
                if beyond[:-1].any():
                    limits[side, axis] = edges[order][1 + beyond.argmax()]
        return limits

    @property
    def box(self) -> Floats:
        """The low and the high corner of the mesh, within the domain."""
        corners = np.array([edges[[0, -1]] for edges in self.edges]).T
        return np.asarray(np.minimum(corners, self.medium.domain.top))

    @functools.cached_property
    def core(self) -> Floats:
        """Each cell's share of the volume in which particles mostly stay."""
        cloud, volume, (low, high) = self.cloud, np.ones(()), self._penetrated(CORE)
        low = np.maximum(low, cloud.center - CORE * cloud.spread)
        high = np.minimum(high, cloud.center + CORE * cloud.spread)
        for edges, *ends in zip(self.edges, low, high, strict=True):
            lengths = np.diff(np.clip(edges, *ends))
            volume = np.multiply.outer(volume, lengths / lengths.sum())
        return volume

    def mean(self, rate: Floats) -> float:
        return float((rate * self.core).sum())

    def peak(self, rate: Floats) -> float:
        return float(rate[self.core > 0].max())


def _examined(
    medium: Medium, source: ParticleSource, t: float, rng: np.random.Generator
) -> tuple[Medium, PhaseSpaceSample, Examples]:
    """Functions are called row by row until they are known to take arrays."""
    count = STARTS
    if isinstance(medium.temperature, Coefficient):
        cold = attrs.evolve(medium, temperature=1.0)
        medium.temperature.started(*source.emit(cold, 1, rng)[:2])
        count = STARTS_ONE_BY_ONE
    x, v = source.emit(medium, count, rng)[:2]
    for coefficient in medium.functions.values():
        coefficient.started(x, v)
    if medium.scattering:
        first, again = (scattered(medium.scattering, np.random.default_rng(1), x, v) for _ in "12")
        if not np.array_equal(first, again):
            raise InputError("scattering ignores `rng`. Take all its randomness from `rng`.")
        scattering = medium.scattering
        require_independent_rows(
            "scattering(rng, x, v)", lambda rng, rows: scattered(scattering, rng, x[rows], v[rows])
        )
    require_independent_starts(source, medium)
    cloud = PhaseSpaceSample.of(medium, x, v, t, rng)
    groups = [(x[:EXAMPLES], v[:EXAMPLES]), *(cloud.states(EXAMPLES, r, rng) for r in REACHES[1:])]
    functions = {name: each.examined(groups) for name, each in medium.functions.items()}
    return medium.with_functions(functions), cloud, groups


def _arguments_read(
    rates: list[Coefficient],
    cloud: PhaseSpaceSample,
    reach: float,
    n: int,
    rng: np.random.Generator,
) -> list[bool]:
    """For each coordinate, and then for the velocity, whether a rate changes with it."""
    (x, v), (other_x, other_v) = cloud.states(n, reach, rng), cloud.states(n, reach, rng)
    changes = [(np.where(mask, other_x, x), v) for mask in np.eye(x.shape[1], dtype=bool)]
    values = [(rate, rate.unchecked(x, v)) for rate in rates]
    return [
        any(not np.array_equal(rate.unchecked(*changed), was, True) for rate, was in values)
        for changed in (*changes, (x, other_v))
    ]


def _greatest(
    rate: Varying | float,
    cloud: PhaseSpaceSample,
    x: Floats,
    reads_velocity: bool,
    rng: np.random.Generator,
) -> Floats:
    """Over the velocities. A rate with no value counts as 0, and is an error near the start."""
    if not isinstance(rate, Coefficient):
        return np.full(len(x), rate.values.min() if isinstance(rate, Profile) else rate)
    greatest, extremes = np.zeros(len(x)), 2 * x.shape[1] + 2
    near = _is_near(cloud, x)
    for trial in range(VELOCITIES if reads_velocity and rate.reads_velocity else 1):
        chosen = (
            np.full(len(x), trial)
            if trial < extremes
            else rng.integers(len(cloud.velocities), size=len(x))
        )
        values = rate.unchecked(x, v := cloud.velocities[chosen])
        if (wrong := near & ~(values >= 0)).any() and not (reads_velocity and trial < extremes):
            rate(x[wrong][:1], v[wrong][:1])
        greatest = np.fmax(greatest, values)
    return greatest


def _is_near(cloud: PhaseSpaceSample, x: Floats) -> NDArray[np.bool_]:
    domain = cloud.medium.domain
    near = np.isfinite(domain.high - domain.low) | (np.abs(x - cloud.center) < cloud.spread / 2)
    return np.asarray(near.all(axis=1) & domain.holds(x))
