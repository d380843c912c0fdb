"""Schemes with time steps (Løvbak, Samaey and Vandewalle 2019), and their hierarchies."""

import abc
import math

import numpy as np

from mlmcore import Hierarchy, Hints, InputError, Level, Rates
from mlmcore_kinetic.schemes.couplings import Coupling
from mlmcore_kinetic.schemes.journey import Journey
from mlmcore_kinetic.schemes.steps import Ends, Step
from mlmcore_kinetic.tallies.quantities import Texture

SETTLED = 4  # Steps between collisions from which the corrections decay; before, they grow.
SETTLED_ROUGH = 16  # Steps in all, before which a scheme's diffusion blurs the edges of a region.
NUMPY_BATCH = 8192


def whole(steps: float) -> int:
    """The next whole number, forgiving rounding: 0.5 / 0.1**2 counts as 50."""
    return max(1, math.ceil(steps * (1 - 1e-14)))


class SteppingScheme(abc.ABC):
    """A scheme of weak order 1 that alternates transport, diffusion and collision."""

    @abc.abstractmethod
    def step(self, epsilon: float, dt: float, count: int) -> Step:
        """The numbers for `count` steps of length `dt`."""

    def fewest_steps(self, journey: Journey) -> int:
        """The coarsest resolution at which the scheme works."""
        return 1

    def steps(self, journey: Journey, count: int) -> Step:
        return self.step(journey.epsilon, journey.t / count, count)

    def ends(
        self, journey: Journey, coupling: Coupling, level: Level, n: int, rng: np.random.Generator
    ) -> list[Ends]:
        self._check(journey, level)
        fine = self.steps(journey, level.fine)
        if level.coarse is None:
            return journey.walk(fine, None, n, rng)
        return coupling.couple(journey, fine, self.steps(journey, level.coarse), n, rng)

    def cost(self, journey: Journey, coupling: Coupling, level: Level) -> float:
        fine = self.steps(journey, level.fine)
        if level.coarse is None:
            return journey.walk_cost(fine, None)
        cost = getattr(coupling, "cost", Journey.walk_cost)
        return float(cost(journey, fine, self.steps(journey, level.coarse)))

    def hints(self, journey: Journey, coupling: Coupling, ratio: int, texture: Texture) -> Hints:
        """The rates are known only for a smooth quantity."""
        base, smooth = whole(journey.collisions), texture is Texture.SMOOTH
        return Hints(
            hierarchies={
                "geometric": Hierarchy((base,), ratio),
                "coarse-first": Hierarchy(sorted({1, base}), ratio),
            },
            rates=Rates(1.0, getattr(coupling, "beta", None)) if smooth else Rates(),
            asymptotic_from=max(
                whole(SETTLED * journey.collisions), 1 if smooth else SETTLED_ROUGH
            ),
            any_pair_from=self.fewest_steps(journey),
            check_level=lambda level: self._check(journey, level),
            batch_size=None if journey.compiled else NUMPY_BATCH,
            advice="--scheme exact has no bias and is far cheaper for small epsilon.",
        )

    def _check(self, journey: Journey, level: Level) -> None:
        if level.coarse and level.fine % level.coarse:
            raise InputError(
                f"Each resolution must be a multiple of the one before, and {level.fine} is no "
                f"multiple of {level.coarse}."
            )
        if (level.coarse or level.fine) < (fewest := self.fewest_steps(journey)):
            raise InputError(
                f"This scheme needs at least {fewest} steps here, so it cannot draw {level}. "
                "Use the geometric levels, or the ap scheme."
            )


class AsymptoticPreserving(SteppingScheme):
    """Stable for any step, and Brownian motion in the limit of small epsilon."""

    def step(self, epsilon: float, dt: float, count: int) -> Step:
        share = dt / (epsilon**2 + dt)
        return Step(count, dt, epsilon / (epsilon**2 + dt), collision=share, diffusion=share)


class Classical(SteppingScheme):
    """Transport at full speed. A step may be no longer than epsilon²."""

    def step(self, epsilon: float, dt: float, count: int) -> Step:
        return Step(count, dt, 1 / epsilon, collision=min(dt / epsilon**2, 1.0), diffusion=0.0)

    def fewest_steps(self, journey: Journey) -> int:
        return whole(journey.collisions)
