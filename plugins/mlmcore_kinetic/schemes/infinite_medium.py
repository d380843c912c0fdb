"""Particles in a uniform, unbounded medium, where only displacements matter."""

import math
from typing import Protocol, runtime_checkable

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.laws import VelocityLaw
from mlmcore_kinetic.schemes.steps import Clock, Ends, Step
from mlmcore_kinetic.schemes.walk import plain

STEP_SECONDS = 1e-8  # Of one particle's step in NumPy.
SAMPLE_SECONDS = 1.2e-8  # For what a compiled sample needs besides its events.
CLOCK_STEPS = 3  # What a collision by clocks costs in NumPy.


@runtime_checkable
class FastSteps(Protocol):
    """A velocity law with a kernel of its own for the schemes with time steps."""

    def sum_steps(self, clock: Clock, n: int, rng: np.random.Generator) -> Floats:
        """The fine and coarse sums of velocities over all steps, then the final velocities.

        The shape is (4, n, dim).
        """


@runtime_checkable
class FastClocks(Protocol):
    """A velocity law with a kernel of its own for the coupling by clocks.

    It takes `clock_seconds` for each collision.
    """

    clock_seconds: float

    def sum_clocks(self, fine: Step, coarse: Step, n: int, rng: np.random.Generator) -> Floats:
        """As `FastSteps.sum_steps`. The two steps may be the same."""


@runtime_checkable
class FastFlights(Protocol):
    """A velocity law that draws exact flights in constant time."""

    def sum_flights(self, span: float, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Σ τ v over `span` mean free times, and the last v, each of shape (n, dim)."""


@attrs.frozen(eq=False)
class InfiniteMedium:
    """From time 0 to `t`, with collisions at rate 1/epsilon² and velocities v/epsilon.

    `reads_velocity` is false if no quantity depends on the final velocity.
    """

    law: VelocityLaw
    epsilon: float
    t: float
    compiled: bool = True
    reads_velocity: bool = True

    @property
    def collisions(self) -> float:
        """How many a particle has on average."""
        return self.t / self.epsilon / self.epsilon

    @property
    def span(self) -> float:
        """The time that a resolution divides into steps."""
        return self.t

    @property
    def spread(self) -> float:
        """The exact E[X Xᵀ] over the law's covariance: 2t - 2ε²(1 - exp(-t/ε²))."""
        c = self.collisions
        share = c / 2 - c * c / 6 + c**3 / 24 if c < 1e-3 else 1 + math.expm1(-c) / c
        return 2 * self.t * share

    def normals(self, n: int, rng: np.random.Generator) -> Floats:
        """Standard normals of shape (n, dim)."""
        if not self.compiled:
            return rng.standard_normal((n, self.law.dim))
        from mlmcore_lanes.generator import normals, seeded

        return normals(seeded(rng), n, self.law.dim)

    def walk(
        self,
        fine: Step,
        coarse: Step | None,
        n: int,
        rng: np.random.Generator,
        *,
        clocks: bool = False,
    ) -> list[Ends]:
        """Where `n` particles end with the steps `fine`, and, correlated with them, `coarse`.

        They share their collisions step by step, or with `clocks` by their number.
        """
        if self._takes_clocks(coarse, clocks):
            moved = self._sum_clocks(fine, coarse or fine, n, rng)
        elif self.compiled:
            moved = self._sum_steps(Clock.of(fine, coarse), n, rng)
        else:
            return plain.walk(self.law, fine, coarse, n, rng)
        steps = [fine, coarse] if coarse else [fine]
        # All Brownian increments of a path add up to one normal, which both paths share.
        diffuses = any(step.diffusion for step in steps)
        brownian = self.law.correlate(self.normals(n, rng)) if diffuses else 0.0
        for x, step in zip(moved, steps, strict=False):
            x *= step.speed * step.dt
            x += math.sqrt(2 * self.t * step.diffusion) * brownian
        return [Ends(moved[side], moved[2 + side]) for side in range(len(steps))]

    def suits_clocks(self, step: Step) -> bool:
        return not self.reads_velocity

    def _takes_clocks(self, coarse: Step | None, clocks: bool) -> bool:
        """A single path has the same law either way."""
        return clocks if coarse else self.compiled and isinstance(self.law, FastClocks)

    def _sum_clocks(self, fine: Step, coarse: Step, n: int, rng: np.random.Generator) -> Floats:
        if not self.compiled:
            return plain.sum_clocks(self.law, fine, coarse, n, rng)
        if isinstance(self.law, FastClocks):
            return self.law.sum_clocks(fine, coarse, n, rng)
        from mlmcore_kinetic.schemes.walk.kernel import sum_clocks

        return sum_clocks(self.law, fine, coarse, n, rng)

    def _sum_steps(self, clock: Clock, n: int, rng: np.random.Generator) -> Floats:
        if isinstance(self.law, FastSteps):
            return self.law.sum_steps(clock, n, rng)
        from mlmcore_kinetic.schemes.walk.kernel import transport

        return transport(self.law, clock, n, rng)

    @property
    def unit_seconds(self) -> float:
        """Roughly the time of one unit of `walk_cost`."""
        return (self.law.event_seconds if self.compiled else STEP_SECONDS) * (1 + self.law.dim) / 2

    def walk_cost(self, fine: Step, coarse: Step | None, *, clocks: bool = False) -> float:
        """Steps in NumPy. Clocks and kernels pay for collisions only, however small the step."""
        law, events = self.law, Clock.of(fine, coarse).events
        clocks = self._takes_clocks(coarse, clocks)
        if not self.compiled:
            steps = fine.count + (coarse.count if coarse else 0)
            return CLOCK_STEPS * (events + 1) if clocks else steps
        if clocks and isinstance(law, FastClocks):
            events *= law.clock_seconds / law.event_seconds
        return events + 1 + SAMPLE_SECONDS / law.event_seconds
