"""The bundled quantities that ask on which side of a barrier a path lies."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from mlmcore import InputError, fields
from mlmcore_functions.function import Floats, real
from mlmcore_functions.tracing.arrays import as_array, where_needed
from mlmcore_sde.functionals.fixings import Fixings, fixings_field
from mlmcore_sde.functionals.functional import Roughness
from mlmcore_sde.functionals.quantity import (
    Quantity,
    QuantityKind,
    also_running,
    component_field,
    own_methods,
)
from mlmcore_sde.functionals.step import TINY, Box, Component, PathStep

IMAGES = 4.5  # Standard deviations of a step within which the barriers' mirror images count.
NARROW = 8.0  # A step's variance over the squared width, from which no path stays inside.


def _barriers(names: str, low: float | None, high: float | None) -> tuple[float, float]:
    ends = (-math.inf if low is None else low, math.inf if high is None else high)
    if (low is None and high is None) or ends[0] >= ends[1]:
        raise InputError(
            f"Give {names} or both, the first less than the second; got {low} and {high}."
        )
    return ends


@attrs.frozen
class _Inside(Quantity):
    """The first running number is the probability that the path has kept between its barriers."""

    def __attrs_post_init__(self) -> None:
        _ = self.barriers

    def start(self, x0: float) -> tuple[float, ...]:
        low, high = self.barriers
        if not (self.dates or low < x0 < high):
            raise InputError(
                f"The path starts at {x0:g}, on or beyond its barrier. Move the barrier."
            )
        return (1.0,)

    def fix(self, value: Floats, x: Floats, share: float) -> Floats:
        low, high = self.barriers
        return value * ((low < x) & (x < high))

    @also_running
    def update(
        self, value: Floats, a: Floats, b: Floats, variance: Any, dt: Any, extra: Floats
    ) -> Floats:
        """By the method of images."""
        low, high = self.barriers
        first, last = (end - low if math.isfinite(low) else high - end for end in (a, b))
        width, variance = high - low, variance + TINY
        inside = (np.minimum(first, last) > 0) & (np.maximum(first, last) < width)
        first, last = np.where(inside, first, 0.0), np.where(inside, last, 0.0)
        stays = -np.expm1(-2 * first * last / variance)
        if math.isfinite(width):
            inside &= variance / width / width < NARROW
            stays = stays - np.exp(-2 * (width - first) * (width - last) / variance)
            stays = stays + _images(first, last, np.where(inside, variance, TINY), width, 1)
        return as_array(value * np.where(inside, np.clip(stays, 0, 1), 0.0))


def _images(first: Floats, last: Floats, variance: Floats, width: float, number: int) -> Any:
    """The terms of the mirror images from this `number` on, but for the other barrier's own."""
    shift, change = number * width, last - first

    def terms() -> Any:
        total = sum(np.exp(-2 * s * (s + change) / variance) for s in (shift, -shift))
        for s in (shift, -shift - width):
            total = total - np.exp(-2 * (s + first) * (s + last) / variance)
        more = number <= IMAGES * math.sqrt(NARROW)
        return total + _images(first, last, variance, width, number + 1) if more else total

    return where_needed(shift * (shift - np.abs(change)) < IMAGES**2 * variance, terms)


class _Sided:
    """The levels `above` and `below`, of which most contracts have one."""

    __slots__ = ()
    above: float | None
    below: float | None

    @property
    def side(self) -> float:
        """1 if the path is to be above `barrier`, and -1 if below."""
        return -1.0 if self.above is None else 1.0

    @property
    def barrier(self) -> float:
        """The level, or the lower of two."""
        return (self.below if self.above is None else self.above) or 0.0

    @property
    def barriers(self) -> tuple[float, float]:
        low, high = _barriers("`above`, `below`", self.above, self.below)
        return (low, self.barrier) if self.above is None else (self.barrier, high)


@attrs.frozen
class Survival(_Sided, _Inside):  # type: ignore[override]
    """The probability of staying `above` one barrier, `below` another, or between the two.

    It is multiplied by `payoff(x)` if that is given. With `fixings`, only those dates count.
    """

    above: float | None = fields.number(None, "")
    below: float | None = fields.number(None, "")
    fixings: Fixings = fixings_field()

    signature: ClassVar[str] = "payoff(x)"

    @property
    def dates(self) -> Fixings:
        return self.fixings

    @property
    def kind(self) -> QuantityKind:
        return QuantityKind.NOTHING if self.fixings else QuantityKind.SURVIVAL

    @property
    def roughness(self) -> Roughness:
        return Roughness.JUMP if self.fixings else Roughness.SMOOTHED_JUMP

    @property
    def is_smoothed(self) -> bool:
        return not self.fixings

    def label(self, x: str) -> str:
        event = f"{self._between(x)} {'on all fixings' if self.fixings else 'throughout'}"
        return f"P({event})" if self.payoff is None else f"E[{self._paid('X')} if {event}]"

    def value(self, read: Any, x: Any) -> Any:
        return read if self.payoff is None else read * real(self.payoff(x))


@attrs.frozen
class ExitTime(_Inside):
    """The time at which the path leaves (`low`, `high`), capped at `t_end`; or `payoff(time)`.

    The second running number is the time. For its mean, it is the integral of the probability of
    being inside. For a payoff, the path leaves when that probability falls below the third.
    """

    low: float | None = fields.number(None, "")
    high: float | None = fields.number(None, "")

    signature: ClassVar[str] = "payoff(value)"

    @property
    def kind(self) -> QuantityKind:
        return QuantityKind.EXIT

    @property
    def roughness(self) -> Roughness:
        return Roughness.SMOOTHED_JUMP if self.is_smoothed else Roughness.JUMP

    @property
    def barriers(self) -> tuple[float, float]:
        return _barriers("`low`, `high`", self.low, self.high)

    @property
    def is_smoothed(self) -> bool:
        return self.payoff is None and "value" not in own_methods(self)

    def label(self, x: str) -> str:
        return f"E[{self._paid(f'exit time from {self._between(x)}')}]"

    @property
    def uniforms(self) -> int:
        return int(not self.is_smoothed)

    def start(self, x0: float) -> tuple[float, ...]:
        return (*super().start(x0), 0.0, 0.0)

    def advance(self, state: Floats, step: PathStep) -> Floats:
        before = state[0].copy()
        state = super().advance(state, step)
        state[1] += step.dt * self.time_inside(before, state[0], state[2])
        return state

    @staticmethod
    def time_inside(before: Floats, after: Floats, chance: Floats) -> Floats:
        """The share of a step, over which the probability falls linearly. 0 stands for no draw."""
        drawn = np.clip((before - chance) / np.maximum(before - after, TINY), 0, 1)
        return np.where(chance > 0, drawn, (before + after) / 2)

    def read(self, running: Floats, t_end: float) -> Floats:
        """A path that never left has exactly the final time, whatever its steps add up to."""
        return np.where(running[1] > t_end * (1 - 1e-12), t_end, running[1])

    def value(self, read: Any, x: Any) -> Any:
        return read if self.payoff is None else self.payoff(read)


@attrs.frozen
class Digital(_Sided, Quantity):  # type: ignore[override]
    """`amount` if the final value is `above` or `below` a level, smoothed over the last step."""

    payoff: None = attrs.field(default=None, init=False)
    component: Component = component_field()
    above: float | None = fields.number(None, "")
    below: float | None = fields.number(None, "")
    amount: float = fields.number(1.0, "")

    def __attrs_post_init__(self) -> None:
        _ = self.barriers

    @property
    def roughness(self) -> Roughness:
        return Roughness.SMOOTHED_JUMP

    @property
    def is_smoothed(self) -> bool:
        return True

    def label(self, x: str) -> str:
        return f"{self.amount:g} × " * (self.amount != 1) + f"P({self._between(x)})"

    def initial(self, x0: Any) -> Floats:
        return np.append(super().initial(x0), [0.0, 0.0])

    def advance(self, state: Floats, step: PathStep) -> Floats:
        state[-2], state[-1] = step.ending(self.component)
        return state

    def reading(self, state: Floats, t_end: float, box: Box | None = None) -> Floats:
        running = state[:-2].copy()
        running[0] = self.probability(state[-2], state[-1])
        return super().reading(running, t_end)

    def probability(self, mean: Floats, variance: Floats) -> Floats:
        from scipy.special import ndtr

        (low, high), spread = self.barriers, np.sqrt(variance + TINY)
        if math.isinf(low):
            return as_array(ndtr((high - mean) / spread))
        beyond = ndtr((mean - high) / spread) if math.isfinite(high) else 0.0
        return as_array(ndtr((mean - low) / spread) - beyond)

    def value(self, read: Any, x: Any) -> Any:
        return self.amount * read
