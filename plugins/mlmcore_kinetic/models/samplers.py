"""From a level to samples: a scheme moves particles to each time, and a tally observes them."""

import abc
import math
from collections.abc import Mapping, Sequence
from typing import Self

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore import Hints, InputError, Level, RefusedError, Samples, Sums
from mlmcore.overrides import overridden, owner
from mlmcore.values import each_output
from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.domain import Wall
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.sources import Positions, Source
from mlmcore_kinetic.schemes import pilot
from mlmcore_kinetic.schemes.exact import Exact
from mlmcore_kinetic.schemes.journey import Journey
from mlmcore_kinetic.schemes.passage import Passage
from mlmcore_kinetic.schemes.protocols import Coupling, Route, Scheme, ServesMedia
from mlmcore_kinetic.schemes.terrain import Terrain
from mlmcore_kinetic.tallies.fates import ABSORBED, INSIDE, Fates
from mlmcore_kinetic.tallies.kinds import POWERS, FinalState, Histogram, Observed, Share, Tally
from mlmcore_kinetic.tallies.quantities import Texture
from mlmcore_lanes.switch import is_disabled


@attrs.define(eq=False, kw_only=True)
class Sampler(abc.ABC):
    """Each time of observation has particles of its own. Results are scaled by `strength`.

    With `analog`, a particle has no weight: it survives with that probability.
    """

    times: tuple[float, ...]
    scheme: Scheme
    coupling: Coupling
    tally: Tally
    engine: str
    strength: float = 1.0
    analog: bool = False

    @property
    def compiles(self) -> bool:
        return self.engine == "numba" and not is_disabled()

    @property
    @abc.abstractmethod
    def routes(self) -> Sequence[Route]:
        """One for each time."""

    @abc.abstractmethod
    def _fates(self, index: int, level: Level, n: int, rng: np.random.Generator) -> list[Fates]:
        """Of the fine particles, and of the coarse ones if there are any."""

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples | Sums:
        fates = (self._fates(i, level, n, rng) for i in range(len(self.times)))
        observed = [self.tally.observe(_roulette(f, rng) if self.analog else f) for f in fates]
        sides = observed[0]
        if len(observed) > 1:
            sides = [*map(_by_time, zip(*observed, strict=True))]
        summed = self.tally.texture is Texture.CELLS
        if self.strength != 1:
            factor = self.strength**POWERS if summed else self.strength
            sides = [each_output(lambda each: np.multiply(each, factor), side) for side in sides]
        return Sums(sides[0], sides[1]) if summed else Samples(*sides)

    def with_law(self) -> Self:
        if self.tally.texture is Texture.CELLS:
            raise RefusedError(
                "A density or a flux is summed over the particles as they go, so it has no law of "
                "its own. Ask for a quantity of each particle, such as qoi='x'."
            )
        return attrs.evolve(self, analog=True)

    def hints(self, ratio: int, papers_costs: bool = False) -> Hints:
        routes = self.routes
        last = max(routes, key=lambda route: route.t)
        hints = self.scheme.hints(last, self.coupling, ratio, self.tally.texture)

        known: dict[Level, float] = {}  # Automatic levels ask for the same ones very often.

        def work(level: Level) -> float:
            if level not in known:
                known[level] = sum(self.scheme.cost(each, self.coupling, level) for each in routes)
            return float(known[level])

        def papers(level: Level) -> float:
            return len(routes) * (level.fine + (level.coarse or 0)) / (last.collisions or 1.0)

        cost, seconds = work, last.unit_seconds
        if papers_costs:
            first = hints.hierarchies["geometric"].level(0)
            cost, seconds = papers, seconds * work(first) / papers(first)
        notes, axes = dict(hints.notes), dict(self.tally.axes)
        if isinstance(last, Passage):
            notes |= last.terrain.notes
        if self.engine == "numba" and not self.compiles:
            notes["engine"] = "numpy (NUMBA_DISABLE_JIT is set)"
        axes = {"time": list(self.times), **axes} if len(routes) > 1 else axes
        return attrs.evolve(hints, cost=cost, seconds_per_cost=seconds, notes=notes, axes=axes)


def _by_time(parts: Sequence[Observed]) -> Observed:
    """A named output gains an axis. Masks stay, so that the core can refuse what is missing."""

    def joined(*arrays: NDArray[np.generic]) -> NDArray[np.generic]:
        module = np.ma if any(map(np.ma.is_masked, arrays)) else np
        apart = isinstance(parts[0], Mapping) or arrays[0].ndim > 2
        return module.stack(arrays, axis=1) if apart else module.column_stack(arrays)  # type: ignore[no-any-return]

    found: Observed = each_output(joined, *parts)
    return found


def _roulette(sides: list[Fates], rng: np.random.Generator) -> list[Fates]:
    """Fine and coarse share the number that decides, so they mostly share their fate."""
    if all(np.all(side.weight == 1) for side in sides):
        return sides
    if any(np.min(side.weight) < 0 or np.max(side.weight) > 1 for side in sides):
        raise RefusedError(
            "Particles have weights that are no probabilities, as a rate has exceeded its bound or "
            "absorption is negative, so the quantity has only a mean. Estimate that."
        )
    chance, found = rng.random(len(sides[0].x)), []
    for side in sides:
        fate = np.where(chance < side.weight, INSIDE if side.fate is None else side.fate, ABSORBED)
        found.append(side._replace(weight=1.0, fate=fate))
    return found


@attrs.define(eq=False, kw_only=True)
class UniformSampler(Sampler):
    """In a uniform, unbounded medium, the start and the drift are added to displacements.

    A constant collision `rate` and `temperature` only rescale epsilon and those displacements.
    """

    medium: Medium
    positions: Positions
    journeys: list[Journey] = attrs.field(init=False)
    rate: float = attrs.field(init=False)
    temperature: float = attrs.field(init=False)
    absorption: float = attrs.field(init=False)
    drift: Floats = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        medium = self.medium
        constants = np.array([medium.collision_rate, medium.temperature, medium.absorption], float)
        self.rate, self.temperature, self.absorption = constants.tolist()
        self.drift, epsilon = np.asarray(medium.drift), medium.epsilon / math.sqrt(self.rate)
        self.journeys = [Journey(medium.law, epsilon, t, self.compiles) for t in self.times]

    @property
    def routes(self) -> Sequence[Route]:
        return self.journeys

    def _fates(self, index: int, level: Level, n: int, rng: np.random.Generator) -> list[Fates]:
        journey = self.journeys[index]
        ends = [(end.x, end.v) for end in self.scheme.ends(journey, self.coupling, level, n, rng)]
        if self.rate != 1 or self.temperature != 1:
            speed = math.sqrt(self.temperature)
            ends = [(x * (speed / math.sqrt(self.rate)), v * speed) for x, v in ends]
        shift = self.positions.draw(n, journey.law.dim, rng, lambda: journey.normals(n, rng))
        shift, survival = shift + self.drift * journey.t, math.exp(-self.absorption * journey.t)
        return [Fates(x + shift if shift.any() else x, v, survival) for x, v in ends]

    def mean_squares(self) -> list[float]:
        """The true E[X²] at each time, if the positions have a named shape."""
        share = {"point": 0.0, "box": 1 / 12, "gaussian": 1.0}[str(self.positions.shape)]
        variances = np.diag(self.medium.law.covariance) * self.temperature / self.rate
        start, values = share * np.square(self.positions.width), []
        for journey in self.journeys:
            mean = self.positions.center + self.drift * journey.t
            moments = journey.spread * variances + mean**2 + start
            values.append(math.exp(-self.absorption * journey.t) * float(moments.sum()))
        return values


@attrs.define(eq=False, kw_only=True)
class MediumSampler(Sampler):
    """In any medium. A `lasting` source emits until the time of observation, and not at 0 alone."""

    medium: Medium
    source: Source
    lasting: bool = False
    _passages: list[Passage] = attrs.field(init=False, factory=list)

    def _serving(self) -> ServesMedia:
        if not isinstance(self.scheme, ServesMedia):
            raise InputError(
                "This scheme knows only a uniform, unbounded medium. Use the scheme exact."
            )
        if "ends" in overridden(self.scheme, owner(self.scheme, "fates")):
            raise InputError(
                f"{type(self.scheme).__name__} overrides `ends`, and in a medium only `fates` is "
                "called. Override that too, or use a uniform, unbounded medium."
            )
        return self.scheme

    def _prepare(self) -> None:
        scheme = self._serving()
        terrain = Terrain.of(self.medium, self.source, max(self.times), self.compiles)
        if math.inf in self.times and isinstance(self.tally, FinalState | Histogram):
            raise InputError(
                "With t_end = inf no particle is left to observe. Set qoi to flux, which is the "
                "steady density, or to absorbed or outflow."
            )
        passages = [Passage.of(terrain, t, self.tally, self.lasting) for t in self.times]
        scheme.admit(passages[0], self.coupling)
        self._passages = passages

    @property
    def routes(self) -> list[Passage]:
        if not self._passages or not self._passages[0].terrain.is_current:
            self._prepare()
        return self._passages

    def _fates(self, index: int, level: Level, n: int, rng: np.random.Generator) -> list[Fates]:
        return self._serving().fates(self.routes[index], self.coupling, level, n, rng)

    def hints(self, ratio: int, papers_costs: bool = False) -> Hints:
        """Each run starts from the user's functions as they behave then."""
        self._passages = []
        hints = super().hints(ratio, papers_costs)
        if "diffusion" in hints.hierarchies and isinstance(self.scheme, Exact):
            hints = pilot.with_best_levels(hints, max(self.routes, key=lambda p: p.t), self.tally)
        constant = self._constant_components()
        width = len(self.medium.domain.bounds) if "face" in hints.axes else 1
        places = [i * width + each for i, row in enumerate(constant) for each in row]
        return attrs.evolve(hints, constant=places)

    def _constant_components(self) -> list[list[int]]:
        """For each time, the shares that must be 0, or 1 if the particles have no other fate."""
        if not isinstance(self.tally, Share):
            return []
        fates = self.medium.domain.faces(Wall.VACUUM)
        fates += [ABSORBED] * bool(self.routes[0].terrain.cells["absorption"].any())
        counted = range(self.tally.faces) if self.tally.faces else [self.tally.fate]
        possible = (fates + [INSIDE] * math.isfinite(t) for t in self.times)
        return [
            [i for i, fate in enumerate(counted) if fate not in own or len(own) == 1]
            for own in possible
        ]
