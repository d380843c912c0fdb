"""Quantities of a path that need no more than one running number for each path.

Within a step a path is taken to be a Brownian bridge with the diffusion frozen (Giles 2008). The
`update` methods are the specification of what the kernel does.
"""

import enum
from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np

from mlmcore import InputError, fields
from mlmcore_functions.function import Floats

TINY = 1e-300


class Kind(enum.IntEnum):
    NOTHING = 0
    AVERAGE = 1
    LOG_AVERAGE = 2
    EXTREME = 3
    SURVIVAL = 4


@attrs.frozen
class Quantity:
    """Reads the component `component` of the state. `payoff` turns what it read into the answer."""

    payoff: Callable[..., Any] | None = None
    component: int = fields.integer(0, "", least=0)

    signature: ClassVar[str] = "payoff(value, x)"
    kind: ClassVar[Kind] = Kind.NOTHING
    roughness: ClassVar[int] = 0  # Which of a scheme's `betas` applies.
    extra: ClassVar[str | None] = None  # The law of one more random number for each step.
    side: ClassVar[float] = 0.0
    barrier: ClassVar[float] = 0.0

    def start(self, x0: float) -> float:
        return 0.0

    def update(
        self, running: Floats, a: Floats, b: Floats, variance: Floats, dt: float, extra: Floats
    ) -> Floats:
        """After a bridge from `a` to `b`, whose free end would have this `variance`."""
        return running

    def read(self, running: Floats, t_end: float) -> Floats:
        return running

    def value(self, read: Any, x: Any) -> Any:
        """The quantity, from what was read along the path and from the final state."""
        return read if self.payoff is None else self.payoff(read, x)


@attrs.frozen
class Final(Quantity):
    """What a plain function `qoi(x)` stands for."""

    signature: ClassVar[str] = "qoi(x)"

    def value(self, read: Any, x: Any) -> Any:
        return x if self.payoff is None else self.payoff(x)


@attrs.frozen
class Average(Quantity):
    """The time average, or `payoff(average, x)` with the final state x."""

    geometric: bool = False
    extra: ClassVar[str | None] = "normal"

    @property
    def kind(self) -> Kind:  # type: ignore[override]
        return Kind.LOG_AVERAGE if self.geometric else Kind.AVERAGE

    def start(self, x0: float) -> float:
        if self.geometric and x0 <= 0:
            raise InputError(
                "A geometric average needs a positive state. Change x0 or `geometric`."
            )
        return 0.0

    def update(
        self, running: Floats, a: Floats, b: Floats, variance: Floats, dt: float, extra: Floats
    ) -> Floats:
        return running + dt * ((a + b) / 2 + np.sqrt(variance / 12) * extra)

    def read(self, running: Floats, t_end: float) -> Floats:
        return np.exp(running / t_end) if self.geometric else running / t_end


@attrs.frozen
class Minimum(Quantity):
    """The least value over time, or `payoff(minimum, x)` with the final state x."""

    kind: ClassVar[Kind] = Kind.EXTREME
    roughness: ClassVar[int] = 1
    extra: ClassVar[str | None] = "exponential"
    side: ClassVar[float] = -1.0

    def start(self, x0: float) -> float:
        return x0

    def update(
        self, running: Floats, a: Floats, b: Floats, variance: Floats, dt: float, extra: Floats
    ) -> Floats:
        furthest = (self.side * (a + b) + np.sqrt((b - a) ** 2 + 2 * variance * extra)) / 2
        return self.side * np.maximum(self.side * running, furthest)


@attrs.frozen
class Maximum(Minimum):
    """The greatest value over time, or `payoff(maximum, x)` with the final state x."""

    side: ClassVar[float] = 1.0


@attrs.frozen
class _Bounded(Quantity):
    above: float | None = fields.number(None, "")
    below: float | None = fields.number(None, "")

    roughness: ClassVar[int] = 2

    def __attrs_post_init__(self) -> None:
        if (self.above is None) == (self.below is None):
            raise InputError(f"{type(self).__name__} needs exactly one of `above` and `below`.")

    @property
    def side(self) -> float:  # type: ignore[override]
        return -1.0 if self.above is None else 1.0

    @property
    def barrier(self) -> float:  # type: ignore[override]
        return self.above or self.below or 0.0


@attrs.frozen
class Survival(_Bounded):
    """The probability of staying `above` or `below` a barrier, times `payoff(x)` if given."""

    signature: ClassVar[str] = "payoff(x)"
    kind: ClassVar[Kind] = Kind.SURVIVAL

    def start(self, x0: float) -> float:
        if self.side * (x0 - self.barrier) <= 0:
            raise InputError(
                f"The path starts at {x0:g}, on or beyond its barrier. Move the barrier."
            )
        return 1.0

    def update(
        self, running: Floats, a: Floats, b: Floats, variance: Floats, dt: float, extra: Floats
    ) -> Floats:
        first, last = (np.maximum(self.side * (end - self.barrier), 0) for end in (a, b))
        return np.asarray(running * -np.expm1(-2 * first * last / (variance + TINY)))

    def value(self, read: Any, x: Any) -> Any:
        return read if self.payoff is None else read * np.asarray(self.payoff(x))


@attrs.frozen
class Digital(_Bounded):
    """`amount` if the final value is `above` or `below` a level, smoothed over the last step."""

    payoff: None = attrs.field(default=None, init=False)
    amount: float = fields.number(1.0, "")

    def probability(self, mean: Floats, variance: Floats) -> Floats:
        from scipy.special import ndtr

        return np.asarray(ndtr(self.side * (mean - self.barrier) / np.sqrt(variance + TINY)))

    def value(self, read: Any, x: Any) -> Any:
        return self.amount * read
