"""How the fine and the coarse particles of a level depend on each other."""

from typing import Protocol

import numpy as np

from mlmcore_kinetic.schemes.journey import Journey
from mlmcore_kinetic.schemes.steps import Ends, Step


class Coupling(Protocol):
    """It may also state `beta`, and have a method `cost(journey, fine, coarse)`."""

    def couple(
        self, journey: Journey, fine: Step, coarse: Step, n: int, rng: np.random.Generator
    ) -> list[Ends]:
        """The fine and the coarse ends, each with exactly the law of its own steps."""


class Correlated:
    """Shared Brownian increments, collision times and velocities: the paper's Algorithm 1."""

    beta = 1.0

    def couple(
        self, journey: Journey, fine: Step, coarse: Step, n: int, rng: np.random.Generator
    ) -> list[Ends]:
        return journey.walk(fine, coarse, n, rng)


class Independent:
    """No coupling at all, to show what coupling buys."""

    beta = 0.0

    def couple(
        self, journey: Journey, fine: Step, coarse: Step, n: int, rng: np.random.Generator
    ) -> list[Ends]:
        return journey.walk(fine, None, n, rng) + journey.walk(coarse, None, n, rng)

    def cost(self, journey: Journey, fine: Step, coarse: Step) -> float:
        return journey.walk_cost(fine, None) + journey.walk_cost(coarse, None)
