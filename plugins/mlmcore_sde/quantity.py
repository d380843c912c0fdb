"""What every quantity of a path is, and how the engines call one that a user has subclassed."""

import enum
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

import attrs
import numpy as np

from mlmcore import fields
from mlmcore.overrides import overridden
from mlmcore_functions.function import Floats, function_name
from mlmcore_sde.fixings import Fixings

Update = TypeVar("Update", bound=Callable[..., Floats])

_COMPUTING = {"start", "update", "fix", "time_inside", "probability", "read", "value"}


def also_running(update: Update) -> Update:
    """Lets a call name the first argument `running`, as programs for the first release do."""

    @functools.wraps(update)
    def call(*given: object, **named: object) -> Floats:
        if "running" in named:
            named["value"] = named.pop("running")
        return update(*given, **named)

    return cast(Update, call)


class Kind(enum.IntEnum):
    NOTHING = 0
    AVERAGE = 1
    LOG_AVERAGE = 2
    EXTREME = 3
    SURVIVAL = 4
    EXIT = 5


class Roughness(enum.IntEnum):
    """Which of a scheme's `betas` applies."""

    SMOOTH = 0
    EXTREME = 1
    SMOOTHED_JUMP = 2
    JUMP = 3


@attrs.frozen
class Quantity:
    """Reads the component `component` of the state. `payoff` turns what it read into the answer."""

    payoff: Callable[..., Any] | None = None
    component: int = fields.integer(0, "", least=0)

    signature: ClassVar[str] = "payoff(value, x)"
    side: ClassVar[float] = 0.0
    barrier: ClassVar[float] = 0.0

    @property
    def dates(self) -> Fixings:
        return None

    @property
    def kind(self) -> Kind:
        """What is done in each step."""
        return Kind.NOTHING

    @property
    def roughness(self) -> Roughness:
        return Roughness.SMOOTH

    @property
    def extra(self) -> str | None:
        """The law of one more random number for each step."""
        return None

    @property
    def barriers(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def is_smoothed(self) -> bool:
        """Whether a path gives a conditional mean in place of the quantity."""
        return False

    def label(self, x: str) -> str:
        """What a report calls its mean, if it calls the component `x`."""
        read = f"{type(self).__name__.lower()} of {x}"
        return f"E[{self._paid(read)}]"

    def _paid(self, value: str) -> str:
        return value if self.payoff is None else f"{function_name(self.payoff, 'payoff')}({value})"

    def _between(self, x: str) -> str:
        low, high = self.barriers
        if math.isinf(high):
            return f"{x} > {low:g}"
        return f"{low:g} < " * math.isfinite(low) + f"{x} < {high:g}"

    def start(self, x0: float) -> tuple[float, ...]:
        """The running numbers of a path."""
        return (0.0,)

    @also_running
    def update(
        self, value: Floats, a: Floats, b: Floats, variance: Any, dt: Any, extra: Floats
    ) -> Floats:
        """The first running number after a bridge from `a` to `b`, with this free `variance`."""
        return value

    def fix(self, value: Floats, x: Floats, share: float) -> Floats:
        """The first running number after a fixing, which is `share` of all."""
        return value

    def read(self, running: Floats, t_end: float) -> Floats:
        return np.asarray(running[0])

    def value(self, read: Any, x: Any) -> Any:
        """The quantity, from what was read along the path and from the final state."""
        return read if self.payoff is None else self.payoff(read, x)


def own_methods(quantity: Quantity) -> set[str]:
    """What a user's subclass computes in its own way, so that no shortcut may assume it."""
    ours = next(k for k in type(quantity).__mro__ if k.__module__.startswith(f"{__package__}."))
    return overridden(quantity, ours) & _COMPUTING


def is_tracked(quantity: Quantity) -> bool:
    """Whether `update` is called in each step."""
    return quantity.kind != Kind.NOTHING or (
        not quantity.dates and "update" in own_methods(quantity)
    )


def stops_paths(quantity: Quantity) -> bool:
    """Whether a path that has left need go no further. A subclass may pay just those paths."""
    survival = quantity.kind == Kind.SURVIVAL and not own_methods(quantity)
    return survival or quantity.kind == Kind.EXIT


def started(quantity: Quantity, x0: float, n: int) -> Floats:
    """The running numbers of `n` paths. If there is one, `start` may give it as a number."""
    return np.array(quantity.start(x0), dtype=float).reshape(-1, 1).repeat(n, axis=1)


def reading(quantity: Quantity, running: Floats, t_end: float) -> Floats:
    """If there is one running number, `read` may treat `running` as that."""
    read = np.asanyarray(quantity.read(running, t_end))
    return read[0] if read.shape == (1, running.shape[1]) else read
