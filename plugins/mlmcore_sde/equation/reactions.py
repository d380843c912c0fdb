"""`Reactions`: a sampler for a network of reactions."""

import copy
import functools
from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np

from mlmcore import Hints, InputError, Level, Rates, Samples, fields
from mlmcore.values import Outputs
from mlmcore_functions.function import real
from mlmcore_sde.equation.leaping import EXACT, Leaping, network_of
from mlmcore_sde.equation.orders import hints_of
from mlmcore_sde.equation.sde import (
    engine_field,
    joined_parts,
    parse_arguments,
    parse_function,
    parse_state,
    ratio_of,
)
from mlmcore_sde.functionals.watches import parse_quantities

EVENT_SECONDS = 3e-9, 1.5e-9  # Of an event in the machine, and more for each reaction.
NUMPY_SLOWER = 12
BATCH, SLOW_BATCH = 4096, 256


def _changes(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    try:
        matrix = real(value)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim not in (1, 2) or not matrix.size or not np.isfinite(matrix).all():
        raise InputError(
            f"{name} must have a row for each reaction, with the change of each species, such as "
            f"[[-2, 1], [2, -1]]; got {value!r}."
        )
    return tuple(map(tuple, matrix.reshape(len(matrix), -1).tolist()))


@attrs.frozen
class Reactions:
    """Reaction k adds row k of `changes` to the counts x, at the rate that `rates(t, x)` gives it.

    The levels take ever shorter leaps, and the last is exact unless the rates read the time.
    """

    changes: Any = fields.custom(attrs.NOTHING, "", _changes)
    rates: Callable[..., Any] = fields.custom(attrs.NOTHING, "", parse_function)
    x0: Any = fields.custom(attrs.NOTHING, "The initial counts.", parse_state, metavar="X[,X...]")
    t_end: float = fields.custom(
        attrs.NOTHING, "The final time.", functools.partial(fields.parse_number, above=0)
    )
    qoi: Any = fields.custom(None, "", parse_quantities)
    args: tuple[float, ...] = attrs.field(
        default=(), kw_only=True, converter=functools.partial(parse_arguments, "args")
    )
    steps: int | None = fields.integer(
        None, "The leaps on the coarsest level. [default: chosen by a pilot]", least=1
    )
    engine: str = engine_field()
    _has_law: bool = attrs.field(init=False, default=False, eq=False, repr=False)
    _parts: dict[str, Leaping] = attrs.field(init=False, factory=dict, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        network_of(self, with_law=False)

    @property
    def _ready(self) -> Leaping:
        if not self._parts or not self._parts["ready"].events.is_current:
            self._parts["ready"] = Leaping.of(self, with_law=self._has_law)
        return self._parts["ready"]

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples:
        ready = self._ready
        with np.errstate(all="ignore"):
            sizes = np.diff([*range(0, n, BATCH), n]).tolist()
            parts: list[list[Outputs]] = [ready.values(level, size, rng) for size in sizes]
        return Samples(*joined_parts(parts))

    def with_law(self) -> Self:
        twin = copy.copy(self)
        object.__setattr__(twin, "_has_law", True)
        object.__setattr__(twin, "_parts", {})
        return twin

    def hints(self) -> Hints:
        """The unit of cost is one event of an exact path."""
        ready = self._parts["ready"] = Leaping.of(self, with_law=self._has_law)
        watches, grid, slow = ready.events.network.watches, ready.grid, "slow" in ready.notes

        def check(level: Level) -> None:
            if EXACT in level.members and not ready.can_be_exact:
                raise InputError(f"This network has no exact level: {ready.notes['bias']}.")
            if level.fine != EXACT:
                ratio_of(level)
            for steps in {*level.members} - {EXACT}:
                grid.refined(steps)

        outputs = {
            name: hints_of(own, twins=False)
            for name, own in {**watches.by_output(), None: watches.each}.items()
        }
        seconds = EVENT_SECONDS[0] + EVENT_SECONDS[1] * len(self.changes)
        return Hints(
            hierarchies=ready.hierarchies,
            cost=ready.cost,
            seconds_per_cost=None
            if slow
            else seconds * (1 if ready.events.compiled else NUMPY_SLOWER),
            batch_size=SLOW_BATCH if slow else max(min(BATCH, int(1e8 / (ready.count + 1))), 64),
            rates=Rates(1.0, 1.0),
            asymptotic_from=ready.settled or None,
            exact_at=EXACT if ready.can_be_exact else None,
            names={EXACT: "exact"} if ready.can_be_exact else {},
            check_level=check,
            advice="If coarse leaps are unstable, more `steps` will help.",
            notes=ready.notes,
            main_parameters={"x0": self.x0, "t_end": self.t_end, "reactions": len(self.changes)},
            **outputs.pop(None),
            outputs={name: own for name, own in outputs.items() if name},
        )
