"""A time step as numbers, and what a walk of such steps ends with."""

import math
from typing import NamedTuple, Self

import attrs

from mlmcore_functions.function import Floats

NEVER = 2.0**-60  # Stands in for a probability of zero, whose logarithm is needed.
SLOWEST = 1e-300  # Stands in for a rate of zero, whose inverse is needed.


@attrs.frozen
class Step:
    """`count` steps of length `dt`.

    In each, a particle moves by `speed * v * dt` plus a normal of covariance
    `2 * dt * diffusion * Σ`, and then with probability `collision` draws a new velocity v.
    """

    count: int
    dt: float
    speed: float
    collision: float
    diffusion: float

    @property
    def rate(self) -> float:
        """Minus the logarithm of the probability of no collision."""
        return -math.log1p(-self.collision) if self.collision < 1 else -math.log(NEVER)


class Ends(NamedTuple):
    """Displacements and unscaled final velocities, each of shape (n, dim)."""

    x: Floats
    v: Floats


class Clock(NamedTuple):
    """The collisions of a coupled pair as one stream of events among the fine steps.

    A step has an event when its uniform number passes the lower of the two thresholds, and `rate`
    belongs to that one. The gap to the next event is then ⌊E / rate⌋ for an exponential E. The
    fractional part that is left over decides whose threshold was passed: that of the fine path
    if it is below `fine_share`, and that of the coarse path if it is below `coarse_share`.
    """

    steps: float
    ratio: float
    rate: float
    fine_share: float
    coarse_share: float

    @classmethod
    def of(cls, fine: Step, coarse: Step | None) -> Self:
        coarse = coarse or fine
        ratio = fine.count // coarse.count
        rate = max(fine.rate, coarse.rate / ratio, SLOWEST)
        shares = fine.rate / rate, coarse.rate / ratio / rate
        return cls(float(fine.count), float(ratio), rate, *shares)

    @property
    def events(self) -> float:
        """How many a particle has on average."""
        return self.steps * -math.expm1(-self.rate)
