"""Schemes with time steps (Løvbak, Samaey and Vandewalle 2019), and their hierarchies."""

import abc
import math

import numpy as np

from mlmcore import Hierarchy, Hints, InputError, Level, Rates
from mlmcore.overrides import overridden, owner
from mlmcore_kinetic.geometry.walls import WallKind
from mlmcore_kinetic.physics.coefficients import Varying
from mlmcore_kinetic.schemes.couplings import Correlated, only_walks
from mlmcore_kinetic.schemes.infinite_medium import InfiniteMedium
from mlmcore_kinetic.schemes.protocols import (
    Coupling,
    End,
    HasCost,
    HasRate,
    Route,
    SteppingProblem,
)
from mlmcore_kinetic.schemes.simulation import Simulation
from mlmcore_kinetic.schemes.steps import Ends, Step
from mlmcore_kinetic.tallies.quantities import Smoothness
from mlmcore_kinetic.tallies.snapshot import Snapshot

SETTLED = 4  # Steps between collisions from which the corrections decay; before, they grow.
SETTLED_ROUGH = 16  # Steps in all, before which a scheme's diffusion blurs the edges of a region.
NUMPY_BATCH, BATCH_SECONDS = 8192, 0.1


def whole(steps: float) -> int:
    """The next whole number, forgiving rounding: 0.5 / 0.1**2 counts as 50."""
    return max(1, math.ceil(steps * (1 - 1e-14)))


class SteppingScheme(abc.ABC):
    """A scheme of weak order 1 that alternates transport, diffusion and collision."""

    @abc.abstractmethod
    def step(self, epsilon: float, dt: float, count: int) -> Step:
        """The numbers for `count` steps of length `dt`."""

    def fewest_steps(self, journey: Route) -> int:
        """The coarsest resolution at which the scheme works."""
        return 1

    def steps(self, journey: Route, count: int) -> Step:
        return self.step(journey.epsilon, journey.span / count, count)

    def ends(
        self,
        journey: InfiniteMedium,
        coupling: Coupling,
        level: Level,
        n: int,
        rng: np.random.Generator,
    ) -> list[Ends]:
        return _walk(journey, coupling, *self._pair(journey, level), n, rng)

    def fates(
        self,
        passage: Simulation,
        coupling: Coupling,
        level: Level,
        n: int,
        rng: np.random.Generator,
    ) -> list[Snapshot]:
        sides = _walk(passage, coupling, *self._pair(passage, level), n, rng)
        if not all(isinstance(side, Snapshot) for side in sides):
            raise InputError(
                "This coupling moves particles itself, and so cannot see the medium. Let it return "
                "what `walk` does, or use the correlated coupling."
            )
        return sides

    def admit(self, passage: Simulation, coupling: Coupling) -> None:
        known = owner(self, "step") in (AsymptoticPreserving, Classical)
        if not known or "steps" in overridden(self, SteppingScheme):
            raise InputError(
                "This scheme's own steps are for a uniform, unbounded medium and a quantity of the "
                "final state. Use the scheme exact, classical or ap."
            )
        if passage.prepared.medium.domain.hull:
            raise InputError("Time steps know only flat walls. Use the scheme exact.")
        tallies = passage.tallies
        if tallies.scored and tallies.summed and not only_walks(coupling):
            raise InputError(
                "flux needs the correlated coupling, or the scheme exact; and so does any tally "
                "on the way in a run that has a grid."
            )

    def cost(self, journey: Route, coupling: Coupling, level: Level) -> float:
        fine = self.steps(journey, level.fine)
        coarse = self.steps(journey, level.coarse) if level.coarse else None
        if coarse and isinstance(coupling, HasCost):
            return float(coupling.cost(journey, fine, coarse))
        return journey.walk_cost(fine, coarse)

    def hints(self, journey: Route, coupling: Coupling, ratio: int, texture: Smoothness) -> Hints:
        """The weak order is known only for a smooth quantity in a uniform medium.

        A wall, or a jump in a user's function, may lower it.
        """
        changes = journey.changes if isinstance(journey, Simulation) else journey.collisions
        smooth = texture is Smoothness.SMOOTH and isinstance(journey, InfiniteMedium)
        base, beta = whole(changes), coupling.beta if isinstance(coupling, HasRate) else None
        rates = Rates(1.0, beta) if smooth else Rates()
        if isinstance(journey, Simulation) and only_walks(coupling):
            rates = Rates(None, _beta(journey, coupling, self.steps(journey, base)))

        def batch_size(level: Level) -> int:
            """In a medium, a batch takes a millisecond to set up."""
            seconds = self.cost(journey, coupling, level) * journey.unit_seconds
            return int(np.clip(BATCH_SECONDS / seconds, 1, 4 * NUMPY_BATCH))

        compiled = batch_size if isinstance(journey, Simulation) else None
        return Hints(
            hierarchies={
                "geometric": Hierarchy((base,), ratio),
                "coarse-first": Hierarchy(sorted({1, base}), ratio),
            },
            rates=rates,
            asymptotic_from=max(whole(SETTLED * changes), 1 if smooth else SETTLED_ROUGH),
            any_pair_from=self.fewest_steps(journey),
            check_level=lambda level: self.check_level(journey, level),
            batch_size=compiled if journey.compiled else NUMPY_BATCH,
            advice="--scheme exact has no bias and is far cheaper for small epsilon.",
        )

    def _pair(self, journey: Route, level: Level) -> tuple[Step, Step | None]:
        self.check_level(journey, level)
        coarse = self.steps(journey, level.coarse) if level.coarse else None
        return self.steps(journey, level.fine), coarse

    def check_level(self, journey: Route, level: Level) -> None:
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


def _beta(passage: Simulation, coupling: Coupling, step: Step) -> float | None:
    """A scheme's noise puts a pair √Δt apart, and so gives it that chance of different events.

    At general walls the two lose count of each other's emissions, above all under a drift. With
    clocks, the rate depends on how smooth the medium and the quantity are.
    """
    clocks = owner(coupling, "couple") is not Correlated and passage.suits_clocks(step)
    if clocks or passage.prepared.medium.domain.faces(WallKind.GENERAL):
        return None
    return 0.5 if step.diffusion else 1.0


def _walk(
    route: SteppingProblem[End],
    coupling: Coupling,
    fine: Step,
    coarse: Step | None,
    n: int,
    rng: np.random.Generator,
) -> list[End]:
    return (
        coupling.couple(route, fine, coarse, n, rng) if coarse else route.walk(fine, None, n, rng)
    )


class AsymptoticPreserving(SteppingScheme):
    """Stable for any step, and Brownian motion in the limit of small epsilon."""

    def step(self, epsilon: float, dt: float, count: int) -> Step:
        share = dt / (epsilon**2 + dt)
        return Step(count, dt, epsilon / (epsilon**2 + dt), collision=share, diffusion=share)

    def admit(self, passage: Simulation, coupling: Coupling) -> None:
        super().admit(passage, coupling)
        medium = passage.prepared.medium
        mirrors = medium.domain.faces(WallKind.MIRROR, WallKind.GENERAL)
        causes = {
            "a collision_rate that reads the velocity": passage.prepared.reads_velocity,
            "a scattering function": medium.scattering,
            "anisotropy": medium.anisotropy,
            "states whose collision_rate varies": medium.states
            and any(isinstance(rate, Varying) for rate in medium.rates("collision_rate")),
            "reflecting walls and a law whose components are correlated": mirrors
            and np.abs(np.triu(medium.law.covariance, 1)).max()
            > 1e-9 * medium.law.covariance.max(),
        }
        if cause := next((text for text, holds in causes.items() if holds), None):
            raise InputError(
                f"With {cause}, the model has another diffusion limit than the ap scheme. Use the "
                "scheme exact, or classical."
            )


class Classical(SteppingScheme):
    """Transport at full speed. A step may be no longer than epsilon²."""

    def step(self, epsilon: float, dt: float, count: int) -> Step:
        return Step(count, dt, 1 / epsilon, collision=min(dt / epsilon**2, 1.0), diffusion=0.0)

    def fewest_steps(self, journey: Route) -> int:
        return whole(journey.collisions)
