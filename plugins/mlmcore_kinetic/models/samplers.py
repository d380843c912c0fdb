"""From a level to samples: a scheme moves particles, and the tallies observe them."""

import abc
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, Self

import attrs
import numpy as np

from mlmcore import Hints, InputError, Level, RefusedError, Samples, Sums
from mlmcore.overrides import overridden, owner
from mlmcore.values import each_output
from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.sources import ParticleSource, Positions, Pulse
from mlmcore_kinetic.schemes import default_levels, exact, exact_in_media, exact_under_force
from mlmcore_kinetic.schemes.criticality.levels import require_finite_families
from mlmcore_kinetic.schemes.diffusion.levels import Corrected, uses_mesh
from mlmcore_kinetic.schemes.infinite_medium import FastFlights, InfiniteMedium
from mlmcore_kinetic.schemes.protocols import Coupling, KineticScheme, Route, ServesMedia
from mlmcore_kinetic.schemes.simulation import EVENT_SECONDS, STOP_EVENTS, Simulation
from mlmcore_kinetic.schemes.splitting.levels import SPLIT, Splitting
from mlmcore_kinetic.tallies.events import PATH
from mlmcore_kinetic.tallies.instants import FinalState, Mass
from mlmcore_kinetic.tallies.scores import reads_position
from mlmcore_kinetic.tallies.snapshot import Snapshot, roulette
from mlmcore_kinetic.tallies.tallies import Observations, Tallies
from mlmcore_kinetic.transport.prepared import PreparedMedium
from mlmcore_lanes.switch import is_disabled

MOST_STORED = 2**20  # Particles times stops.


@attrs.define(eq=False, kw_only=True)
class KineticSampler(abc.ABC):
    """Results are scaled by `strength`.

    With `analog`, a particle has no weight: it survives with that probability.
    """

    medium: Medium
    tallies: Tallies
    scheme: KineticScheme
    coupling: Coupling
    engine: str
    strength: float = 1.0
    analog: bool = False

    @property
    def compiles(self) -> bool:
        return self.engine == "numba" and not is_disabled()

    @abc.abstractmethod
    def _runs(
        self, level: Level, n: int, rng: np.random.Generator
    ) -> Iterator[tuple[Tallies, list[Snapshot]]]:
        """For each set of particles that the level needs: what it serves, and its two sides."""

    @abc.abstractmethod
    def work(self, level: Level) -> float:
        """The cost of a sample."""

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples | Sums:
        if self.tallies.summed and n > 1 and n * len(self.tallies.stops) > MOST_STORED:
            first, second = (self.sample(level, size, rng) for size in (n // 2, n - n // 2))
            assert isinstance(first, Sums)
            assert isinstance(second, Sums)
            pairs = (first.correction, second.correction), (first.fine, second.fine)
            return Sums(*(each_output(np.add, *pair) for pair in pairs))
        found: Observations = {}
        for tallies, sides in self._runs(level, n, rng):
            found |= tallies.observe(roulette(sides, rng) if self.analog else sides)
        return self.tallies.joined(found, self.strength)

    def with_law(self) -> Self:
        if self.tallies.summed:
            raise RefusedError(
                "A density or a flux is summed over the particles as they go, so it has no law of "
                "its own, and neither has any other tally of its run. Ask for quantities of each "
                "particle alone, such as qoi='x'."
            )
        return attrs.evolve(self, analog=True)

    def _hints(self, last: Route, ratio: int, papers_costs: bool) -> Hints:
        """`last` is the route to the last time."""
        hints = self.scheme.hints(last, self.coupling, ratio, self.tallies.texture)
        known: dict[Level, float] = {}  # Automatic levels ask for the same ones very often.

        def work(level: Level) -> float:
            if level not in known:
                known[level] = float(self.work(level))
            return known[level]

        def papers(level: Level) -> float:
            steps = len(self.tallies.times) * (level.fine + (level.coarse or 0))
            return steps / (last.collisions or 1.0)

        cost, seconds, notes = work, last.unit_seconds, dict(hints.notes)
        if papers_costs:
            first = hints.hierarchies["geometric"].level(0)
            cost, seconds = papers, seconds * work(first) / papers(first)
        if isinstance(last, Simulation):
            notes |= last.prepared.notes
            hints = attrs.evolve(hints, rare_chances=last.rare_changes)
        if self.engine == "numba" and not self.compiles:
            notes["engine"] = "numpy (NUMBA_DISABLE_JIT is set)"
        return attrs.evolve(
            hints, cost=cost, seconds_per_cost=seconds, notes=notes, **self._of_outputs(last)
        )

    def _of_outputs(self, last: Route) -> dict[str, Any]:
        if isinstance(last, Simulation):
            tallies, every = last.tallies, last.of_outputs(self.strength)
        else:
            tallies, every = self.tallies, self.tallies.hints(self.medium.domain, self.strength)
        found: dict[str, dict[str, Any]] = {}
        common: dict[str, Any] = {}
        for each in tallies.outputs:
            own = every[each.name]
            if each.name is None:
                return own
            if (
                isinstance(each.observer, FinalState)
                and each.observer.is_opaque
                and not each.tally.times
            ):
                common = {"axes": each.axes}  # Its function may return outputs of any names.
            else:
                found[each.name] = own
        return common | {"outputs": found}


@attrs.define(eq=False, kw_only=True)
class MediumSampler(KineticSampler):
    """In any medium. Exact flights serve all times with one particle.

    On other levels a resolution counts the steps to each time, which so has its own particles.
    """

    source: ParticleSource
    _whole: Simulation | None = attrs.field(init=False, default=None)
    _each: list[Simulation] = attrs.field(init=False, factory=list)
    _corrected: Corrected | None = attrs.field(init=False, default=None)
    _splitting: Splitting | None = attrs.field(init=False, default=None)

    @functools.cached_property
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

    @property
    def simulation(self) -> Simulation:
        """For all the tallies."""
        if self._whole is None:
            scheme = self._serving
            prepared = PreparedMedium.of(self.medium, self.source, self.tallies, self.compiles)
            self._require_observable(prepared.tallies)
            require_finite_families(prepared)
            whole = Simulation.of(prepared, prepared.tallies, self.analog)
            scheme.admit(whole, self.coupling)
            self._whole, self._each = whole, []
        return self._whole

    @property
    def corrected(self) -> Corrected:
        whole = self.simulation
        if self._corrected is None or self._corrected.simulation is not whole:
            self._corrected = Corrected(whole)
        return self._corrected

    @property
    def splitting(self) -> Splitting | None:
        """None if particles cannot split here."""
        whole = self.simulation
        if (
            self.analog
            or exact_under_force.applies(whole)
            or not default_levels.is_plain(self.scheme)
        ):
            return None
        if self._splitting is None or self._splitting.simulation is not whole:
            self._splitting = Splitting(whole, self.strength)
        return self._splitting

    def _uses_mesh(self, level: Level) -> bool:
        return uses_mesh(level) and default_levels.can_correct(self.scheme, self.simulation)

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples | Sums:
        if self._whole and not self._whole.prepared.is_current:
            self._whole = None
        if self._uses_mesh(level):
            return self.tallies.joined(self.corrected.draw(level, n, rng), self.strength)
        return super().sample(level, n, rng)

    def _require_observable(self, tallies: Tallies) -> None:
        for each in tallies.outputs:
            if each.is_instant and math.inf in each.times and not isinstance(each.observer, Mass):
                raise InputError(
                    "With t_end = inf no particle is left to observe. Set qoi to flux, which is "
                    "the steady density, or to absorbed or outflow."
                )
            if (
                self.analog
                and each.filter.kind == PATH
                and each.score
                and reads_position(each.score)
            ):
                raise RefusedError(
                    "A score that reads x is taken at random points of the path, so its tally has "
                    "only a mean. Estimate that."
                )

    def _simulations(self, level: Level) -> Sequence[Simulation]:
        whole, flies = self.simulation, isinstance(self.scheme, exact.Exact)
        at_once = exact_in_media.serves_all_times(level) or exact_under_force.applies(whole)
        if len(whole.tallies.times) == 1 or (flies and at_once):
            return [whole]
        if not self._each:
            parts = map(whole.tallies.until, whole.tallies.times)
            self._each = [Simulation.of(whole.prepared, part, self.analog) for part in parts]
        return self._each

    def _runs(
        self, level: Level, n: int, rng: np.random.Generator
    ) -> Iterator[tuple[Tallies, list[Snapshot]]]:
        if level == SPLIT and (splitting := self.splitting):
            yield splitting.simulation.tallies, splitting.flown(n, rng)
            return
        for each in self._simulations(level):
            if each.t == 0:
                yield each.tallies, [each.fly(n, rng, leaping=False)] * (1 + bool(level.coarse))
            else:
                yield each.tallies, self._serving.fates(each, self.coupling, level, n, rng)

    def work(self, level: Level) -> float:
        if self._uses_mesh(level):
            return self.corrected.cost(level)
        if level == SPLIT and self.splitting:
            return self.splitting.cost
        moving = (each for each in self._simulations(level) if each.t)
        return sum(self.scheme.cost(each, self.coupling, level) for each in moving)

    def hints(self, ratio: int, papers_costs: bool = False) -> Hints:
        """Each run starts from the user's functions as they behave then."""
        self._whole = None
        hints = self._hints(self.simulation, ratio, papers_costs)
        hints = default_levels.offered(hints, self.scheme, self.corrected, self.strength)
        return self.splitting.offered(hints) if self.splitting else hints


@attrs.define(eq=False, kw_only=True)
class UniformSampler(KineticSampler):
    """In a uniform, unbounded medium, the start and the drift are added to displacements.

    A constant collision `rate` and `temperature` only rescale epsilon and those displacements.
    These kernels know one time each. So plain flights to several times go to the event loop, unless
    the law can draw them at once.
    """

    positions: Positions
    infinite_media: list[InfiniteMedium] = attrs.field(init=False)
    rate: float = attrs.field(init=False)
    temperature: float = attrs.field(init=False)
    absorption: float = attrs.field(init=False)
    drift: Floats = attrs.field(init=False)
    _parts: list[Tallies] = attrs.field(init=False)
    _loop: MediumSampler | None = attrs.field(init=False, default=None)

    def __attrs_post_init__(self) -> None:
        medium, times = self.medium, self.tallies.times
        constants = np.array([medium.collision_rate, medium.temperature, medium.absorption], float)
        self.rate, self.temperature, self.absorption = constants.tolist()
        self.drift, epsilon = np.asarray(medium.drift), medium.epsilon / math.sqrt(self.rate)
        reads = self.tallies.reads_velocity
        self.infinite_media = [
            InfiniteMedium(medium.law, epsilon, t, self.compiles, reads) for t in times
        ]
        self._parts = [*map(self.tallies.until, times)]
        at_once = isinstance(medium.law, FastFlights) and self.compiles
        if len(times) > 1 and type(self.scheme) is exact.Exact and not at_once:
            shared = {
                field.name: getattr(self, field.name) for field in attrs.fields(KineticSampler)
            }
            shared["medium"] = attrs.evolve(medium, absorption=0.0)
            self._loop = MediumSampler(source=Pulse(), **shared)

    def _loop_for(self, level: Level) -> MediumSampler | None:
        return self._loop if (level.fine, level.coarse) == (exact.FLIGHTS, None) else None

    def _runs(
        self, level: Level, n: int, rng: np.random.Generator
    ) -> Iterator[tuple[Tallies, list[Snapshot]]]:
        if loop := self._loop_for(level):
            flown, start = loop.simulation.fly(n, rng, leaping=False), self._starts(n, rng)
            *earlier, last = (
                Snapshot(stop.x + start, stop.v, math.exp(-self.absorption * t))
                for stop, t in zip(flown.stops, self.tallies.times, strict=True)
            )
            yield self.tallies, [last._replace(earlier=earlier)]
        else:
            for tallies, infinite in zip(self._parts, self.infinite_media, strict=True):
                yield tallies, self._ends(infinite, level, n, rng)

    def _starts(self, n: int, rng: np.random.Generator) -> Floats:
        infinite = self.infinite_media[0]
        return self.positions.draw(n, infinite.law.dim, rng, lambda: infinite.normals(n, rng))

    def _ends(
        self, infinite: InfiniteMedium, level: Level, n: int, rng: np.random.Generator
    ) -> list[Snapshot]:
        ends = [(end.x, end.v) for end in self.scheme.ends(infinite, self.coupling, level, n, rng)]
        if self.rate != 1 or self.temperature != 1:
            speed = math.sqrt(self.temperature)
            ends = [(x * (speed / math.sqrt(self.rate)), v * speed) for x, v in ends]
        shift = self._starts(n, rng) + self.drift * infinite.t
        survival = math.exp(-self.absorption * infinite.t)
        return [Snapshot(x + shift if shift.any() else x, v, survival) for x, v in ends]

    def work(self, level: Level) -> float:
        if self._loop_for(level):
            last = self.infinite_media[-1]
            events = STOP_EVENTS * len(self.infinite_media) + last.collisions
            return events * (EVENT_SECONDS / last.unit_seconds if last.compiled else 1)
        return sum(self.scheme.cost(each, self.coupling, level) for each in self.infinite_media)

    def hints(self, ratio: int, papers_costs: bool = False) -> Hints:
        return self._hints(self.infinite_media[-1], ratio, papers_costs)

    def mean_squares(self, times: Sequence[float]) -> list[float]:
        """The true E[X²] at each time, if the positions have a named shape."""
        share = {"point": 0.0, "box": 1 / 12, "gaussian": 1.0}[str(self.positions.shape)]
        variances = np.diag(self.medium.law.covariance) * self.temperature / self.rate
        start, values = share * np.square(self.positions.width), []
        for t in times:
            mean = self.positions.center + self.drift * t
            moments = attrs.evolve(self.infinite_media[0], t=t).spread * variances + mean**2 + start
            values.append(math.exp(-self.absorption * t) * float(moments.sum()))
        return values
