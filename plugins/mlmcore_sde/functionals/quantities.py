"""The bundled quantities of a path, which need no more than a few running numbers.

Within a step a path is taken to be a Brownian bridge with the diffusion frozen (Giles 2008). With
`fixings`, a quantity sees the path on those dates alone, through `fix`.
"""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from mlmcore import InputError
from mlmcore_functions.function import Floats, function_name
from mlmcore_functions.tracing.arrays import as_array
from mlmcore_sde.functionals.fixings import Fixings, fixings_field
from mlmcore_sde.functionals.functional import Roughness
from mlmcore_sde.functionals.quantity import (
    Quantity,
    QuantityKind,
    also_running,
    own_methods,
)
from mlmcore_sde.functionals.step import TINY, Box


@attrs.frozen
class Final(Quantity):
    """What a plain function `qoi(x)` stands for."""

    signature: ClassVar[str] = "qoi(x)"

    def label(self, x: str) -> str:
        return "E[X]" if self.payoff is None else f"E[{function_name(self.payoff, 'qoi')}(X)]"

    def value(self, read: Any, x: Any) -> Any:
        return x if self.payoff is None else self.payoff(x)


@attrs.frozen
class _OfStates(Quantity):
    """What it reads is a value of the component, and so keeps to the same range."""

    def reading(self, state: Floats, t_end: float, box: Box | None = None) -> Floats:
        read, c = super().reading(state, t_end), self.component
        if box is None or callable(c) or not own_methods(self) <= {"value"}:
            return read
        return np.asarray(read.clip(box[0][c], box[1][c]))


@attrs.frozen
class Average(_OfStates):
    """The average over time or over the `fixings`, or `payoff(average, x)` with the final x."""

    geometric: bool = False
    fixings: Fixings = fixings_field()

    @property
    def dates(self) -> Fixings:
        return self.fixings

    @property
    def kind(self) -> QuantityKind:
        if self.fixings:
            return QuantityKind.NOTHING
        return QuantityKind.LOG_AVERAGE if self.geometric else QuantityKind.AVERAGE

    @property
    def extra(self) -> str | None:
        return None if self.fixings else "normal"

    def label(self, x: str) -> str:
        return f"E[{self._paid('geometric ' * self.geometric + f'average of {x}')}]"

    def start(self, x0: float) -> tuple[float, ...]:
        if self.geometric and x0 <= 0:
            raise InputError(
                "A geometric average needs a positive state. Change x0 or `geometric`."
            )
        return (0.0,)

    @also_running
    def update(
        self, value: Floats, a: Floats, b: Floats, variance: Any, dt: Any, extra: Floats
    ) -> Floats:
        return as_array(value + dt * ((a + b) / 2 + np.sqrt(variance / 12) * extra))

    def fix(self, value: Floats, x: Floats, share: float) -> Floats:
        return value + share * (np.log(np.maximum(x, TINY)) if self.geometric else x)

    def read(self, running: Floats, t_end: float) -> Floats:
        mean = running[0] if self.fixings else running[0] / t_end
        return as_array(np.exp(mean) if self.geometric else mean)


@attrs.frozen
class Minimum(_OfStates):
    """The least value over time or on the `fixings`, or `payoff(minimum, x)` with the final x."""

    fixings: Fixings = fixings_field()

    side: ClassVar[float] = -1.0

    @property
    def dates(self) -> Fixings:
        return self.fixings

    @property
    def kind(self) -> QuantityKind:
        return QuantityKind.NOTHING if self.fixings else QuantityKind.EXTREME

    @property
    def roughness(self) -> Roughness:
        return Roughness.SMOOTH if self.fixings else Roughness.EXTREME

    @property
    def extra(self) -> str | None:
        return None if self.fixings else "exponential"

    def start(self, x0: float) -> tuple[float, ...]:
        return (-self.side * math.inf if self.fixings else x0,)

    @also_running
    def update(
        self, value: Floats, a: Floats, b: Floats, variance: Any, dt: Any, extra: Floats
    ) -> Floats:
        furthest = (self.side * (a + b) + np.sqrt((b - a) ** 2 + 2 * variance * extra)) / 2
        return as_array(self.side * np.maximum(self.side * value, furthest))

    def fix(self, value: Floats, x: Floats, share: float) -> Floats:
        return self.side * np.maximum(self.side * value, self.side * x)


@attrs.frozen
class Maximum(Minimum):
    """The greatest value over time or on the `fixings`, or `payoff(maximum, x)`."""

    side: ClassVar[float] = 1.0
