"""How the fine and the coarse particles of a level depend on each other."""

import numpy as np

from mlmcore_kinetic.schemes.protocols import End, Route, Walkable
from mlmcore_kinetic.schemes.steps import Step


class Correlated:
    """Shared Brownian increments, collision times and velocities: the paper's Algorithm 1."""

    beta = 1.0

    def couple(
        self, journey: Walkable[End], fine: Step, coarse: Step, n: int, rng: np.random.Generator
    ) -> list[End]:
        return journey.walk(fine, coarse, n, rng)


class Clocks:
    """Shared Brownian increments, and for the k-th flight one velocity and one optical depth."""

    beta = 1.0

    def couple(
        self, journey: Walkable[End], fine: Step, coarse: Step, n: int, rng: np.random.Generator
    ) -> list[End]:
        return journey.walk(fine, coarse, n, rng, clocks=True)

    def cost(self, journey: Route, fine: Step, coarse: Step) -> float:
        return journey.walk_cost(fine, coarse, clocks=True)


class Independent:
    """No coupling at all, to show what coupling buys."""

    beta = 0.0

    def couple(
        self, journey: Walkable[End], fine: Step, coarse: Step, n: int, rng: np.random.Generator
    ) -> list[End]:
        return journey.walk(fine, None, n, rng) + journey.walk(coarse, None, n, rng)

    def cost(self, journey: Route, fine: Step, coarse: Step) -> float:
        return journey.walk_cost(fine, None) + journey.walk_cost(coarse, None)
