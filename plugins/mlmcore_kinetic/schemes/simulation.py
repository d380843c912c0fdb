"""Particles in any medium, from their source up to the last time that the tallies ask for."""

import math
from typing import Any, Self

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics import steady
from mlmcore_kinetic.physics.emitters import Emitters
from mlmcore_kinetic.physics.laws import VelocityLaw
from mlmcore_kinetic.physics.sources import InitialStates
from mlmcore_kinetic.schemes.steps import Step
from mlmcore_kinetic.schemes.stops import of_families, snapshots, stops_of
from mlmcore_kinetic.schemes.timesteps import plain
from mlmcore_kinetic.tallies.events import COLLISION, PATH, TIME, Events
from mlmcore_kinetic.tallies.filters import ParticleBatch
from mlmcore_kinetic.tallies.scoring import BoundScore, Listener, Scoring, affordable_lanes
from mlmcore_kinetic.tallies.snapshot import INSIDE, Snapshot
from mlmcore_kinetic.tallies.tallies import Tallies
from mlmcore_kinetic.transport import loop
from mlmcore_kinetic.transport.families import Windows
from mlmcore_kinetic.transport.leap_tables import Leaps
from mlmcore_kinetic.transport.particle import States
from mlmcore_kinetic.transport.prepared import LANES_FOR_PYTHON, PreparedMedium
from mlmcore_kinetic.transport.settings import LoopSettings, Work
from mlmcore_kinetic.transport.tape import Tape, TapeEnded

# So many particles are followed for ever longer times, until they have this many events in all:
# with calls to Python, and without.
TRIAL, TRIAL_EVENTS = 64, (2e4, 5e5)
# In a steady state, a particle is taken to be endless after this many collisions, plus this many
# times the mean. Lifetimes have an exponential tail.
ENDLESS = (3e5, 300)
EVENT_SECONDS, FUNCTION_SECONDS, NUMPY_SECONDS = 1.5e-8, 1.5e-8, 1.5e-7
START_EVENTS = 5  # What the start and the tally of a particle cost.
STOP_EVENTS = 3  # What it costs to observe it at one more instant.
RUNNING = 12  # Events of a particle, from which runs may pay.
STEPPING_LANES = 64
RARE = 0.02
TAPED = (
    1.5,
    8,
)  # A tape's first length over a particle's events: up to a time, and in a steady state.


@attrs.frozen(eq=False)
class Simulation:
    """A particle has about `events` events in its `life`, and `leaps` would have `saved` some.

    If it is `analog`, a particle's totals are its own, and not only right on average. That may
    rule out `shortcuts`.
    """

    prepared: PreparedMedium
    tallies: Tallies
    analog: bool
    shortcuts: bool
    leaps: Leaps | None
    events: float
    saved: float
    life: float

    @classmethod
    def of(cls, prepared: PreparedMedium, tallies: Tallies, analog: bool = False) -> Self:
        t, filters = tallies.times[-1], [each.filter for each in tallies.scored]
        counted = [each.filter for each in tallies.scored if not each.score]
        axes = [
            f.grid.dim if f.grid else 1 for f in counted if f.kind == PATH and f.edges[-1] > 1e300
        ]
        if math.isinf(t) and axes:
            starts = prepared.starts(4096, np.random.default_rng(0))
            steady.require_finite_flux(prepared.medium, min(axes), starts)
        shortcuts = not (analog and any(each.kind in (PATH, COLLISION) for each in filters))
        leaps = Leaps.of(prepared.medium, prepared.layout, tallies) if shortcuts else None
        events, saved, _ = work = _tried(prepared, leaps, t, TRIAL)
        if leaps:  # From a wall, only one particle in many gets deep enough to leap.
            affordable = TRIAL_EVENTS[_is_compiled(prepared)] / 4 / (events - saved + START_EVENTS)
            work = _tried(prepared, leaps, t, max(int(affordable), TRIAL))
        return cls(prepared, tallies, analog, shortcuts, leaps, *work)

    @property
    def t(self) -> float:
        """It may be infinite."""
        return self.tallies.times[-1]

    def thinned(self, events: float) -> Self:
        """With a larger epsilon if need be, so that a particle has no more than so many events."""
        share = min(events / self.events, 1.0)
        return attrs.evolve(self, prepared=self.prepared.thinned(share), events=share * self.events)

    @property
    def law(self) -> VelocityLaw:
        return self.prepared.medium.law

    @property
    def epsilon(self) -> float:
        return self.prepared.medium.epsilon

    @property
    def compiled(self) -> bool:
        """Whether no step or flight waits for NumPy."""
        return _is_compiled(self.prepared)

    @property
    def span(self) -> float:
        """The time that a resolution divides into steps."""
        return self.t if math.isfinite(self.t) else 1.0

    @property
    def collisions(self) -> float:
        """How many there are in that time, where the rate is greatest."""
        return self.span * self.prepared.collision

    @property
    def changes(self) -> float:
        """The same for the most frequent of collisions, absorptions and crossings of the domain."""
        return self.span * self.prepared.fastest

    @property
    def unit_seconds(self) -> float:
        """Roughly the time of one event or one step."""
        if self.prepared.compiled is None:
            return NUMPY_SECONDS
        return EVENT_SECONDS + FUNCTION_SECONDS * len(self.prepared.medium.functions)

    @property
    def most_collisions(self) -> float:
        least, factor = ENDLESS
        return (
            least + factor * max(self.events, self.prepared.longest)
            if math.isinf(self.t)
            else math.inf
        )

    @property
    def rare_changes(self) -> list[float]:
        """The chances that a particle has those changes of state that few particles have."""
        states = enumerate(self.prepared.medium.states)
        chances = {p * self.events for i, own in states for j, p in enumerate(own.to) if i != j}
        return sorted(each for each in chances if 0 < each < RARE)

    def of_outputs(self, strength: float) -> dict[str | None, dict[str, Any]]:
        """The hints of each."""
        materials = self.prepared.layout.materials
        known = not isinstance(source := self.prepared.source, Emitters) or source.is_known
        return self.tallies.hints(
            self.prepared.medium.domain,
            strength,
            (self.prepared.speed, self.life),
            absorbs=bool(materials.absorption.any()),
            conserved=known and not materials.yields.any(),
        )

    def fly(self, n: int, rng: np.random.Generator, *, leaping: bool) -> Snapshot:
        """One particle serves all the stops."""
        return self.flown(n, rng, leaps=self.leaps if leaping else None)[0]

    @property
    def tape_length(self) -> int:
        return math.ceil(TAPED[math.isinf(self.t)] * self.events) + 16

    def flown(
        self,
        n: int,
        rng: np.random.Generator,
        *,
        leaps: Leaps | None = None,
        windows: Windows | None = None,
        steps: tuple[int, ...] = (1,),
        shared: bool = False,
        listener: Listener | None = None,
    ) -> list[Snapshot]:
        """A side for each number of `steps` in a leg. Their random numbers may be `shared`."""
        prepared, tallies = self.prepared, self.tallies
        starts, (stops, shares, order) = prepared.starts(n, rng), stops_of(tallies, n, rng)
        observes = any(each.is_instant for each in tallies.outputs)
        tape = Tape(prepared.medium, n, self.tape_length, rng) if shared else None
        runs, most = self.shortcuts and self.events > RUNNING and not windows, self.most_collisions
        settings = LoopSettings(
            stops, most, leaps, None, runs, observes, None, windows, steps, tape
        )
        kin, states = settings.has_families(prepared.layout.materials), None
        instants: list[Events] = []
        while states is None:
            scoring = scoring_for(prepared, tallies, n, rng, len(steps), shares=shares)
            if kin and observes:
                scoring.listen(TIME, lambda events: instants.append(events.copy()))
            if listener:
                scoring.listen(PATH, listener)
            try:
                states = follow(prepared, settings, starts, scoring, rng)[0]
            except TapeEnded as end:
                assert tape
                tape.lengthen(end.track)
        found = of_families(instants, starts, order) if kin else snapshots(states)
        for each in found if observes and prepared.medium.domain.axes else ():
            np.minimum(each.x, prepared.medium.domain.top, out=each.x)  # It may be just on a wall.
        if not kin and (order != np.arange(len(order))[:, None]).any():
            found = snapshots(States(*(each[order, np.arange(n)] for each in states)))
        results, sides, count = scoring.results(), [], stops.shape[1]
        for side in range(len(steps)):
            *earlier, last = found[side * count : (side + 1) * count]
            scores = results if tallies.summed else [each[side] for each in results]
            sides.append(last._replace(earlier=earlier, scores=scores))
        return sides

    def walk(
        self,
        fine: Step,
        coarse: Step | None,
        n: int,
        rng: np.random.Generator,
        *,
        clocks: bool = False,
    ) -> list[Snapshot]:
        """As `InfiniteMedium.walk`. Of the steps' numbers it reads only whether they diffuse.

        A scattering function draws for both sides at once, and so has no clocks.
        """
        clocks = (clocks or not coarse) and not self.prepared.medium.scattering
        longer, steady_state = coarse or fine, math.isinf(self.t)
        blocks = float(longer.count)
        if steady_state:
            blocks = (
                self.most_collisions / (self.prepared.fastest * longer.dt)
                + ENDLESS[1] * self.life / longer.dt
            )
        ratio, ap = fine.count // longer.count, fine.diffusion > 0
        plan = plain.StepPlan(fine.dt, ratio, blocks, coarse is not None, ap, steady_state, clocks)
        prepared, sides, step = self.prepared, 1 + plan.coupled, plain.step
        if prepared.compiled is not None:
            from mlmcore_kinetic.schemes.timesteps.kernel import step
        lanes = STEPPING_LANES if self.compiled else None
        scoring = scoring_for(prepared, self.tallies, n, rng, sides, lanes=lanes)
        found = snapshots(step(prepared, plan, prepared.starts(n, rng), scoring, rng))
        results, summed = scoring.results(), self.tallies.summed
        return [
            each._replace(weight=1.0, scores=results if summed else [r[side] for r in results])
            for side, each in enumerate(found)
        ]

    def suits_clocks(self, step: Step) -> bool:
        """In `ap`, each length of a step has its own chances for the next state."""
        medium = self.prepared.medium
        apart = medium.scattering or (medium.states and step.diffusion)
        return not (apart or self.tallies.reads_velocity)

    def walk_cost(self, fine: Step, coarse: Step | None, *, clocks: bool = False) -> float:
        return START_EVENTS + sum(max(self.life / step.dt, 1) for step in (fine, coarse) if step)


def scoring_for(
    prepared: PreparedMedium,
    tallies: Tallies | None,
    n: int,
    rng: np.random.Generator,
    sides: int = 1,
    *,
    shares: Floats | None = None,
    lanes: int | None = None,
) -> Scoring:
    scored: list[BoundScore] = tallies.scored if tallies else []
    summed, lanes = bool(tallies and tallies.summed), min(n, lanes or prepared.lanes)
    lanes = affordable_lanes(scored, lanes) if summed else lanes
    shares = np.zeros(0) if shares is None else shares
    batch = ParticleBatch(n, sides, summed, prepared.medium.epsilon, shares, lanes)
    return Scoring(scored, batch, rng, prepared.compiled is not None)


def follow(
    prepared: PreparedMedium,
    settings: LoopSettings,
    starts: InitialStates,
    scoring: Scoring,
    rng: np.random.Generator,
) -> tuple[States, Work]:
    """The event loop of the engine in use."""
    if prepared.compiled is None:
        return loop.follow(prepared, settings, starts, scoring, rng)
    from mlmcore_kinetic.transport import loop_kernel

    return loop_kernel.follow(prepared, settings, starts, scoring, rng)


def _is_compiled(prepared: PreparedMedium) -> bool:
    return prepared.compiled is not None and prepared.lanes < LANES_FOR_PYTHON


def _tried(
    prepared: PreparedMedium, leaps: Leaps | None, t: float, n: int
) -> tuple[float, float, float]:
    """A particle's events, those that leaps save, and its life. They only size the work."""
    first = horizon = 16 / max(prepared.fastest, 1e-100)
    while True:
        horizon, rng = min(horizon, t), np.random.default_rng(0)
        starts, scoring = prepared.starts(n, rng), scoring_for(prepared, None, n, rng)
        settings = LoopSettings(np.full((n, 1), horizon), leaps=leaps, runs=leaps is not None)
        states, work = follow(prepared, settings, starts, scoring, rng)
        gone = int(np.sum(states.fate != INSIDE))
        enough = work.events > TRIAL_EVENTS[_is_compiled(prepared)] or horizon > 1e18 * first
        if horizon == t or work.lived == 0:
            share = 1 / n
        elif enough or gone == n:
            share = min(t / work.lived, 1 / max(gone, 1))
        else:
            horizon *= 4
            continue
        if math.isinf(t) and not gone and _only_functions_end(prepared, work.events / n):
            raise steady.never_ends("nothing absorbs particles, and the walls have kept none")
        return share * (work.events + work.saved), share * work.saved, share * work.lived


def _only_functions_end(prepared: PreparedMedium, events: float) -> bool:
    """Whether only the functions of walls can end particles, which have met those by now."""
    walls, absorbs = (
        prepared.medium.domain.leaking_faces,
        prepared.layout.materials.absorption.any(),
    )
    return (
        not absorbs and events > 10 * prepared.longest and {*walls} <= prepared.reflections.keys()
    )
