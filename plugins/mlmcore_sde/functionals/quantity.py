"""The functionals that read one number along the path, and pay a function of it."""

import enum
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

import attrs
import numpy as np

from mlmcore import InputError, fields
from mlmcore.overrides import overridden, owner
from mlmcore_functions.function import Floats, function_name, real
from mlmcore_sde.functionals.functional import PathFunctional, Roughness, count_of
from mlmcore_sde.functionals.ownership import is_bundled
from mlmcore_sde.functionals.step import Box, Component, PathStep

Update = TypeVar("Update", bound=Callable[..., Floats])

_COMPUTING = {"start", "update", "fix", "time_inside", "probability", "read", "value"}
_COMPUTING |= {"initial", "advance", "observe", "result", "is_done"}


def also_running(update: Update) -> Update:
    """Lets a call name the first argument `running`, as programs for the first release do."""

    @functools.wraps(update)
    def call(*given: object, **named: object) -> Floats:
        if "running" in named:
            named["value"] = named.pop("running")
        return update(*given, **named)

    return cast(Update, call)


class QuantityKind(enum.IntEnum):
    NOTHING = 0
    AVERAGE = 1
    LOG_AVERAGE = 2
    EXTREME = 3
    SURVIVAL = 4
    EXIT = 5


def component_field() -> Any:
    def parse(name: str, value: Any) -> Component:
        return (
            cast(Component, value)
            if callable(value)
            else fields.parse_integer(name, value, least=0)
        )

    return fields.custom(0, "", parse, metavar="INTEGER")


@attrs.frozen
class Quantity(PathFunctional):
    """Reads one `component` of the state, or a function of it. `payoff` makes that the answer.

    `update` takes in one Brownian bridge, and `fix` one date.
    """

    payoff: Callable[..., Any] | None = None
    component: Component = component_field()

    signature: ClassVar[str] = "payoff(value, x)"
    side: ClassVar[float] = 0.0
    barrier: ClassVar[float] = 0.0

    @property
    def kind(self) -> QuantityKind:
        """What is done in each step."""
        return QuantityKind.NOTHING

    @property
    def roughness(self) -> Roughness:
        return Roughness.SMOOTH

    @property
    def barriers(self) -> tuple[float, float]:
        return -math.inf, math.inf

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

    def seen(self, x: Any, *, scalar: bool) -> Any:
        """Its component of the state `x`."""
        if callable(self.component):
            return self.component(x)
        return x if scalar else x[self.component]

    def initial(self, x0: Any) -> Any:
        return np.ravel(self.start(float(self.seen(x0, scalar=not np.ndim(x0)))))

    def advance(self, state: Floats, step: PathStep) -> Floats:
        # Bridges within a step leave the law of this plugin's updates unchanged, and no other's.
        whole, log = "update" in own_methods(self), self.kind == QuantityKind.LOG_AVERAGE
        for bridge in step.bridges(self.component, log=log, whole=whole):
            state[0] = _taken(self.update(state[0], *(map(_copy, bridge) if whole else bridge)))
        return state

    def observe(self, state: Floats, i: int, t: float, x: Any) -> Floats:
        seen = self.seen(x, scalar=np.ndim(x) < state.ndim)
        state[0] = _taken(self.fix(state[0], seen, 1 / count_of(self.dates)))
        return state

    def result(self, state: Floats, t: float, x: Any) -> Any:
        return self.value(
            self.reading(state.reshape(len(state), -1), t).reshape(state.shape[1:]), x
        )

    def is_done(self, state: Floats) -> Any:
        return stops_paths(self) and state[0] == 0

    def reading(self, state: Floats, t_end: float, box: Box | None = None) -> Floats:
        """If there is one running number, `read` may treat `state` as that."""
        read = np.asanyarray(self.read(state, t_end))
        return read[0] if read.shape == (1, state.shape[1]) else read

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


def _copy(value: Any) -> Any:
    return value.copy() if isinstance(value, np.ndarray) else value


def _taken(value: Any) -> Any:
    """An assignment would read a masked entry as its number, and drop an imaginary part."""
    return real(value) if np.ma.isMaskedArray(value) or np.iscomplexobj(value) else value


def own_methods(quantity: Quantity) -> set[str]:
    """What a user's subclass computes in its own way, so that no shortcut may assume it."""
    ours = next(filter(is_bundled, type(quantity).__mro__))
    return set() if ours is type(quantity) else overridden(quantity, ours) & _COMPUTING


def is_tracked(quantity: Quantity) -> bool:
    """Whether it sees each step."""
    own = not quantity.dates and "update" in own_methods(quantity)
    return (
        quantity.kind != QuantityKind.NOTHING or own or owner(quantity, "advance") is not Quantity
    )


def stops_paths(quantity: Quantity) -> bool:
    """Whether a path that has left need go no further. A subclass may pay just those paths."""
    survival = quantity.kind == QuantityKind.SURVIVAL and not own_methods(quantity)
    return survival or quantity.kind == QuantityKind.EXIT


def require_called(quantity: Quantity, dim: int) -> None:
    """Raises unless its component is there, and each method that it overrides will be called."""
    name, own = type(quantity).__name__, own_methods(quantity)
    if not callable(quantity.component) and quantity.component >= dim:
        raise InputError(f"component must be below {dim}, the length of x0.")
    if quantity.dates and "update" in own and "fix" not in own:
        raise InputError(
            f"{name} overrides `update`, and with fixings only `fix` is called. Override that too, "
            "or leave the fixings out."
        )
    if hasattr(quantity, "probability") and "update" in own:
        raise InputError(
            f"{name} overrides `update`, and a Digital reads the final state alone. Override "
            "`probability`, or subclass Survival."
        )


def first_read(quantity: Quantity, x0: float) -> float:
    """A value that the quantity might read, to try its payoff on."""
    value = float(np.ravel(quantity.start(x0))[0])
    return value if value and math.isfinite(value) else x0
