"""The model, as a velocity law with faster samplers of its own."""

from typing import Any, Self, cast

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore_goldstein_taylor.closed_forms import Floats
from mlmcore_kinetic import Clock, KineticModel, Step, VelocityLaw


def signs(rng: np.random.Generator, n: int) -> Floats:
    return np.where(rng.integers(2, size=(n, 1), dtype=bool), 1.0, -1.0)


def fly(span: float, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Σ τ v and the last v of exact flights over `span` mean free times, in constant time.

    Half of the collisions reverse the particle. Given their number, the gaps between them are
    uniform spacings, so the share of time spent in the first direction has a beta law.
    """
    reversals = rng.poisson(span / 2, n)
    forward, backward = (
        rng.standard_gamma(reversals // 2 + 1),
        rng.standard_gamma((reversals + 1) // 2),
    )
    first = signs(rng, n)
    lead = (forward - backward) / (forward + backward)
    return first * (span * lead)[:, None], first * (1.0 - 2 * (reversals & 1))[:, None]


class _TwoSpeeds(VelocityLaw):
    """It follows `FastSteps`, `FastClocks`, `FastFlights` and `IsotropicLaw`."""

    proven = True
    event_seconds, clock_seconds = 1.5e-9, 7e-10
    sum_flights = staticmethod(fly)

    def __new__(cls, *given: Any, **named: Any) -> Self:
        """The law that `attrs.evolve` makes, by naming the arguments, has no fast samplers."""
        return cast(Self, VelocityLaw(*given, **named)) if named else object.__new__(cls)

    def flight_transform(self, z: NDArray[np.complex128]) -> NDArray[np.complex128]:
        return np.asarray(1 / (1 + z * z))

    def sum_steps(self, clock: Clock, n: int, rng: np.random.Generator) -> Floats:
        from mlmcore_goldstein_taylor.kernel import transport

        return transport(clock, n, rng)

    def sum_clocks(self, fine: Step, coarse: Step, n: int, rng: np.random.Generator) -> Floats:
        from mlmcore_goldstein_taylor.clocks_kernel import sum_clocks

        return sum_clocks(fine, coarse, n, rng)


_LAW = _TwoSpeeds(signs, 1.0, True)


@attrs.frozen(kw_only=True)
class GoldsteinTaylor(KineticModel):
    """Particles on a line with the velocities ±1/epsilon."""

    def law(self) -> VelocityLaw:
        return _LAW
