"""A journey through a uniform, unbounded medium, where only displacements matter."""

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


@runtime_checkable
class FastSteps(Protocol):
    """A velocity law with a kernel of its own for the schemes with time steps."""

    def sum_steps(self, clock: Clock, n: int, rng: np.random.Generator) -> Floats:
        """The fine and coarse sums of velocities over all steps, then the final velocities.

        The shape is (4, n, dim).
        """


@runtime_checkable
class FastFlights(Protocol):
    """A velocity law that draws exact flights in constant time."""

    def sum_flights(self, span: float, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Σ τ v over `span` mean free times, and the last v, each of shape (n, dim)."""


@attrs.frozen(eq=False)
class Journey:
    """From time 0 to `t`, with collisions at rate 1/epsilon² and velocities v/epsilon."""

    law: VelocityLaw
    epsilon: float
    t: float
    compiled: bool = True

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

    def walk(self, fine: Step, coarse: Step | None, n: int, rng: np.random.Generator) -> list[Ends]:
        """Where `n` particles end with the steps `fine`, and, correlated with them, `coarse`."""
        if not self.compiled:
            return plain.walk(self.law, fine, coarse, n, rng)
        moved = self._sum_steps(Clock.of(fine, coarse), n, rng)
        steps = [fine, coarse] if coarse else [fine]
        # All Brownian increments of a path add up to one normal, which both paths share.
        diffuses = any(step.diffusion for step in steps)
        brownian = self.law.correlate(self.normals(n, rng)) if diffuses else 0.0
        for x, step in zip(moved, steps, strict=False):
            x *= step.speed * step.dt
            x += math.sqrt(2 * self.t * step.diffusion) * brownian
        return [Ends(moved[side], moved[2 + side]) for side in range(len(steps))]

    def _sum_steps(self, clock: Clock, n: int, rng: np.random.Generator) -> Floats:
        if isinstance(self.law, FastSteps):
            return self.law.sum_steps(clock, n, rng)
        from mlmcore_kinetic.schemes.walk.kernel import transport

        return transport(self.law, clock, n, rng)

    @property
    def unit_seconds(self) -> float:
        """Roughly the time of one unit of `walk_cost`."""
        return (self.law.event_seconds if self.compiled else STEP_SECONDS) * (1 + self.law.dim) / 2

    def walk_cost(self, fine: Step, coarse: Step | None) -> float:
        """Steps in NumPy. A kernel pays for collisions only, however small the step."""
        if not self.compiled:
            return fine.count + (coarse.count if coarse else 0)
        return Clock.of(fine, coarse).events + 1 + SAMPLE_SECONDS / self.law.event_seconds
