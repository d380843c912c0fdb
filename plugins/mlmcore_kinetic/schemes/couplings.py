"""How the fine and the coarse particles of a level depend on each other."""

import numpy as np

from mlmcore.overrides import owner
from mlmcore_kinetic.schemes.protocols import End, Route, SteppingProblem
from mlmcore_kinetic.schemes.steps import Step

LONGEST = 0.4  # Mean free times in a coarse step, up to which clocks lower the variance.
CHEAPER = 0.7  # The share of the cost at which they pay in any case.


class Correlated:
    """Shared Brownian increments, collision times and velocities: the paper's Algorithm 1."""

    beta = 1.0

    def couple(
        self,
        journey: SteppingProblem[End],
        fine: Step,
        coarse: Step,
        n: int,
        rng: np.random.Generator,
    ) -> list[End]:
        return journey.walk(fine, coarse, n, rng)


class Clocks:
    """Shared Brownian increments, and for the k-th flight one velocity and one optical depth."""

    beta = 1.0

    def couple(
        self,
        journey: SteppingProblem[End],
        fine: Step,
        coarse: Step,
        n: int,
        rng: np.random.Generator,
    ) -> list[End]:
        return journey.walk(fine, coarse, n, rng, clocks=True)

    def cost(self, journey: Route, fine: Step, coarse: Step) -> float:
        return journey.walk_cost(fine, coarse, clocks=True)


class Auto:
    """Clocks on each level where they are the better coupling, and elsewhere the paper's."""

    beta = 1.0

    def couple(
        self,
        journey: SteppingProblem[End],
        fine: Step,
        coarse: Step,
        n: int,
        rng: np.random.Generator,
    ) -> list[End]:
        return journey.walk(fine, coarse, n, rng, clocks=takes_clocks(journey, fine, coarse))

    def cost(self, journey: Route, fine: Step, coarse: Step) -> float:
        return journey.walk_cost(fine, coarse, clocks=takes_clocks(journey, fine, coarse))


def takes_clocks(journey: SteppingProblem[End] | Route, fine: Step, coarse: Step) -> bool:
    """They shift collisions in time, so the final velocities of a pair often differ.

    Long steps of `ap` have far fewer collisions than short ones, and the two couplings then give
    much the same variance.
    """
    if not journey.suits_clocks(coarse):
        return False
    depth = journey.collisions / journey.span * coarse.dt
    if not coarse.diffusion or depth <= LONGEST:
        return True
    return journey.walk_cost(fine, coarse, clocks=True) < CHEAPER * journey.walk_cost(fine, coarse)


class Independent:
    """No coupling at all, to show what coupling buys."""

    beta = 0.0

    def couple(
        self,
        journey: SteppingProblem[End],
        fine: Step,
        coarse: Step,
        n: int,
        rng: np.random.Generator,
    ) -> list[End]:
        return journey.walk(fine, None, n, rng) + journey.walk(coarse, None, n, rng)

    def cost(self, journey: Route, fine: Step, coarse: Step) -> float:
        return journey.walk_cost(fine, None) + journey.walk_cost(coarse, None)


def only_walks(coupling: object) -> bool:
    """Whether it draws both sides in one walk, as the bundled couplings do."""
    return owner(coupling, "couple") in (Auto, Clocks, Correlated)
