"""`Reactions`: a sampler for a network of reactions."""

import copy
from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np

from mlmcore import Hints, InputError, Level, Rates, Samples, fields
from mlmcore.values import Outputs
from mlmcore_functions.function import real
from mlmcore_sde.equation.hints import hints_of_outputs, rare_chances
from mlmcore_sde.equation.leaping import EXACT, Leaping, network_of
from mlmcore_sde.equation.parsers import arguments_field, engine_field, parse_state, time_field
from mlmcore_sde.equation.sde import joined_parts
from mlmcore_sde.functionals.functional import function_field
from mlmcore_sde.functionals.observers import parse_quantities
from mlmcore_sde.paths.coupling import ratio_of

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
    rates: Callable[..., Any] = function_field()
    x0: Any = fields.custom(attrs.NOTHING, "The initial counts.", parse_state, metavar="X[,X...]")
    t_end: float = time_field()
    qoi: Any = fields.custom(None, "", parse_quantities)
    args: tuple[float, ...] = arguments_field("rates")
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
        observers, grid, slow = ready.events.network.observers, ready.grid, "slow" in ready.notes

        def check(level: Level) -> None:
            if EXACT in level.members and not ready.can_be_exact:
                raise InputError(f"This network has no exact level: {ready.notes['bias']}.")
            if level.fine != EXACT:
                ratio_of(level)
            for steps in {*level.members} - {EXACT}:
                grid.refined(steps)

        seconds = EVENT_SECONDS[0] + EVENT_SECONDS[1] * len(self.changes)
        return Hints(
            hierarchies=ready.hierarchies,
            cost=ready.cost,
            seconds_per_cost=None
            if slow
            else seconds * (1 if ready.events.compiled else NUMPY_SLOWER),
            batch_size=SLOW_BATCH if slow else max(min(BATCH, int(1e8 / (ready.count + 1))), 64),
            asymptotic_from=ready.settled or None,
            exact_at=EXACT if ready.can_be_exact else None,
            names={EXACT: "exact"} if ready.can_be_exact else {},
            check_level=check,
            rare_chances=rare_chances(ready.counts),
            advice="If coarse leaps are unstable, more `steps` will help.",
            notes=ready.notes,
            main_parameters={"x0": self.x0, "t_end": self.t_end, "reactions": len(self.changes)},
            **hints_of_outputs(observers, lambda own: Rates(1.0), twins=False),
        )
