"""A journey through any medium. It knows where particles start, and what becomes of them."""

import math
from typing import Self

import attrs
import numpy as np

from mlmcore_kinetic.physics import steady
from mlmcore_kinetic.physics.laws import VelocityLaw
from mlmcore_kinetic.schemes.leaps.tables import Leaps
from mlmcore_kinetic.schemes.marching.plain import March
from mlmcore_kinetic.schemes.steps import Step
from mlmcore_kinetic.schemes.terrain import Terrain
from mlmcore_kinetic.schemes.tracking.course import Course
from mlmcore_kinetic.tallies.fates import INSIDE, Fates
from mlmcore_kinetic.tallies.grids import Grid
from mlmcore_kinetic.tallies.kinds import Flux, Tally

# So many particles are followed for ever longer times, until they have this many events in all:
# with calls to Python, and without.
REHEARSED, REHEARSED_EVENTS = 64, (2e4, 5e5)
# In a steady state, a particle is taken to be endless after this many collisions, plus this many
# times the mean. Lifetimes have an exponential tail.
ENDLESS = (3e5, 300)
EVENT_SECONDS, FUNCTION_SECONDS, NUMPY_SECONDS = 1.5e-8, 1.5e-8, 1.5e-7
START_EVENTS = 5  # What the start and the tally of a particle cost.


@attrs.frozen(eq=False)
class Passage:
    """Up to the time `t`, which may be infinite. Time in the cells of `grid` is scored.

    With a `lasting` source, particles start at uniform times before `t`. A tally that
    `reads_survivors` sees only the particles that are inside at `t`. On average a particle has
    `events` events in its `life`, of which `leaps` would have `saved` some.
    """

    terrain: Terrain
    t: float
    grid: Grid | None
    lasting: bool
    reads_survivors: bool
    leaps: Leaps | None
    events: float
    saved: float
    life: float

    @classmethod
    def of(cls, terrain: Terrain, t: float, tally: Tally, lasting: bool) -> Self:
        grid = tally.grid if isinstance(tally, Flux) else None
        if math.isinf(t) and grid:
            starts = terrain.starts(4096, t, np.random.default_rng(0))
            steady.require_finite_flux(terrain.medium, grid.dim, starts.x, starts.v)
        leaps, lasting = Leaps.of(terrain.medium, terrain.cells, t), lasting and math.isfinite(t)
        events, saved, _ = work = _rehearsed(terrain, leaps, t, REHEARSED)
        if leaps:  # From a wall, only one particle in many gets deep enough to leap.
            affordable = (
                REHEARSED_EVENTS[_is_compiled(terrain)] / 4 / (events - saved + START_EVENTS)
            )
            work = _rehearsed(terrain, leaps, t, max(int(affordable), REHEARSED))
        return cls(terrain, t, grid, lasting, tally.reads_survivors, leaps, *work)

    def thinned(self, events: float) -> Self:
        """With a larger epsilon if need be, so that a particle has no more than so many events."""
        share = min(events / self.events, 1.0)
        return attrs.evolve(self, terrain=self.terrain.thinned(share), events=share * self.events)

    @property
    def law(self) -> VelocityLaw:
        return self.terrain.medium.law

    @property
    def epsilon(self) -> float:
        return self.terrain.medium.epsilon

    @property
    def compiled(self) -> bool:
        """Whether no step or flight waits for NumPy."""
        return _is_compiled(self.terrain)

    @property
    def span(self) -> float:
        """The time that a resolution divides into steps."""
        return self.t if math.isfinite(self.t) else 1.0

    @property
    def collisions(self) -> float:
        """How many there are in that time, where the rate is greatest."""
        return self.span * self.terrain.collision

    @property
    def changes(self) -> float:
        """The same for the most frequent of collisions, absorptions and crossings of the domain."""
        return self.span * self.terrain.fastest

    @property
    def unit_seconds(self) -> float:
        """Roughly the time of one event or one step."""
        if self.terrain.compiled is None:
            return NUMPY_SECONDS
        return EVENT_SECONDS + FUNCTION_SECONDS * len(self.terrain.medium.functions)

    @property
    def _most_collisions(self) -> float:
        least, factor = ENDLESS
        return (
            least + factor * max(self.events, self.terrain.longest)
            if math.isinf(self.t)
            else math.inf
        )

    def fly(self, n: int, rng: np.random.Generator, *, leaping: bool) -> Fates:
        terrain, leaps = self.terrain, self.leaps if leaping else None
        starts = terrain.starts(n, self.t, rng)
        if self.lasting:
            starts.left[:] *= rng.random(n)
        course = Course(terrain.cells, self.grid, self._most_collisions, leaps)
        return terrain.track(course, starts, rng)[0]

    def walk(
        self, fine: Step, coarse: Step | None, n: int, rng: np.random.Generator
    ) -> list[Fates]:
        """As `Journey.walk`. Of the steps' numbers it reads whether they diffuse, and no other."""
        longer, steady_state = coarse or fine, math.isinf(self.t)
        blocks = float(longer.count)
        if steady_state:
            blocks = (
                self._most_collisions / (self.terrain.fastest * longer.dt)
                + ENDLESS[1] * self.life / longer.dt
            )
        ratio, ap = fine.count // longer.count, fine.diffusion > 0
        plan = March(fine.dt, ratio, blocks, coarse is not None, ap, steady_state)
        return self.terrain.march(self.terrain.starts(n, self.t, rng), self.grid, plan, rng)

    def walk_cost(self, fine: Step, coarse: Step | None) -> float:
        return START_EVENTS + sum(max(self.life / step.dt, 1) for step in (fine, coarse) if step)


def _is_compiled(terrain: Terrain) -> bool:
    return terrain.compiled is not None and not terrain.in_numpy


def _rehearsed(
    terrain: Terrain, leaps: Leaps | None, t: float, n: int
) -> tuple[float, float, float]:
    """A particle's events, those that leaps save, and its life. They only size the work."""
    first = horizon = 16 / max(terrain.fastest, 1e-100)
    while True:
        horizon, rng = min(horizon, t), np.random.default_rng(0)
        starts = terrain.starts(n, horizon, rng)
        fates, work = terrain.track(Course(terrain.cells, None, math.inf, leaps), starts, rng)
        lived, gone = float((horizon - starts.left).sum()), int(np.sum(fates.fate != INSIDE))
        enough = work.events > REHEARSED_EVENTS[_is_compiled(terrain)] or horizon > 1e18 * first
        if horizon == t or lived == 0:
            share = 1 / n
        elif enough or gone == n:
            share = min(t / lived, 1 / max(gone, 1))
        else:
            horizon *= 4
            continue
        return share * (work.events + work.saved), share * work.saved, share * lived
