"""A functional as the engines call it: checked against its equation, and with its state in rows."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeGuard

import attrs
import numpy as np

from mlmcore import InputError, MLMCError
from mlmcore.overrides import owner
from mlmcore.values import Layout, real_outputs
from mlmcore_functions.function import Floats, Function, extremes, real
from mlmcore_functions.tracing.arrays import Symbols, as_array, symbols
from mlmcore_sde.functionals.fixings import dates_of, parse_fixings
from mlmcore_sde.functionals.functional import AtDates, PathFunctional
from mlmcore_sde.functionals.ownership import is_bundled
from mlmcore_sde.functionals.pathwise import Call, Pathwise, entries
from mlmcore_sde.functionals.payoffs import payoff_of
from mlmcore_sde.functionals.quantity import (
    Quantity,
    is_tracked,
    own_methods,
    require_called,
    stops_paths,
)
from mlmcore_sde.functionals.step import ALL, Box, Paths, PathStep, state_of

LAWS = ("normal", "exponential")
CHANGING = ("advance", "observe")
SIGNATURES = {
    "initial": "initial(x0)",
    "advance": "advance(state, step)",
    "observe": "observe(state, i, t, x)",
    "is_done": "is_done(state)",
    "result": "result(state, t, x)",
}


@attrs.frozen(eq=False)
class PathObserver:
    """It ends at `t_end`. `first` is its state at time 0, which is one number if it is `single`.

    `methods` are those that the functional has, and `layout` is that of its result. A `Quantity`
    has a `payoff` of what it reads, which stands in for its `result`.
    """

    functional: PathFunctional
    t_end: float
    dates: tuple[float, ...]
    scalar: bool
    first: Floats
    single: bool
    methods: Mapping[str, Pathwise] = attrs.field(factory=dict)
    layout: Layout = Layout({None: ()})
    payoff: Function | None = None

    @classmethod
    def of(cls, functional: PathFunctional, x0: Floats, scalar: bool, t_end: float) -> Self:
        """Each method is tried at the initial state `x0`. Raises `InputError`."""
        name, x = type(functional).__name__, x0[:, None]
        if isinstance(functional, Quantity):
            require_called(functional, len(x0))
        if functional.extra not in (None, *LAWS):
            raise InputError(f"{name}.extra must be None, {LAWS[0]!r} or {LAWS[1]!r}.")
        given = functional.dates
        dates = () if given is None else dates_of(parse_fixings(f"{name}.dates", given), t_end)
        if _has(functional, "observe") and not dates and not isinstance(functional, Quantity):
            raise InputError(f"{name} has a method `observe`, so it needs `dates` to observe on.")
        first = _tried(functional, "initial", lambda: functional.initial(state_of(x, scalar, 0)))
        if isinstance(first, Mapping) or first.ndim > 1 or first.size < functional.uniforms:
            raise InputError(f"{name}.initial must return a number or a flat sequence of numbers.")
        if not isinstance(functional, Quantity):
            _require_state(functional, first)
        observer = cls(functional, t_end, dates, scalar, first.ravel(), first.ndim == 0)
        return observer._with_methods(x)

    def _with_methods(self, x: Floats) -> Self:
        functional, state, methods = self.functional, self.first[:, None], {}
        calls: dict[str, Call] = {}
        if is_tracked(functional) if _is_plain(functional) else _has(functional, "advance"):
            calls["advance"] = self._advancing(state, PathStep(0.0, 1e-3, x, x, self.scalar))
        if self.dates:
            calls["observe"] = self._observing(state, 0, x)
        if stops_paths(functional) if _is_plain(functional) else _has(functional, "is_done"):
            calls["is_done"] = self._asking(state)
        for key, call in calls.items():
            shape = () if key == "is_done" or self.single else self.first.shape
            if np.shape(value := _tried(functional, key, functools.partial(call, 0))) != shape:
                wanted = "True or False" if key == "is_done" else "the new state"
                raise InputError(
                    f"{_name(functional, key)} must return {wanted}, in the shape {shape}, and "
                    f"gave {Layout.of(value)}."
                )
            if not isinstance(functional, Quantity):
                _require_unchanged(functional, key, call)
            methods[key] = self._method(key, Layout({None: shape}))
        if _is_plain(functional):
            functional, payoff, layout = payoff_of(functional, x[:, 0], scalar=self.scalar)
            return attrs.evolve(
                self, functional=functional, methods=methods, layout=layout, payoff=payoff
            )
        state = state.copy()
        for i in range(len(self.dates)):  # As if the path stayed where it is.
            state[:, 0] = _tried(functional, "observe", lambda: self._observing(state, i, x)(0))  # noqa: B023
        layout = Layout.of(_tried(functional, "result", lambda: self._ending(state, x)(0)))
        methods["result"] = self._method("result", layout)
        return attrs.evolve(self, methods=methods, layout=layout)

    def _method(self, key: str, layout: Layout) -> Pathwise:
        return Pathwise(_name(self.functional, key), layout, self._is_trusted(key))

    def _is_trusted(self, key: str) -> bool:
        functional = self.functional
        component = getattr(functional, "component", 0)
        reads = component if callable(component) else None
        pays = getattr(functional, "f", None) if key == "result" else None
        return all(map(is_bundled, (owner(functional, key), reads, pays)))

    @property
    def is_bundled(self) -> bool:
        """Whether its steps are this plugin's own."""
        own = isinstance(self.functional, Quantity) and own_methods(self.functional)
        return not own and all(map(self._is_trusted, ("advance", "is_done")))

    @property
    def is_trusted(self) -> bool:
        """Whether all its code is this plugin's own."""
        methods = all(method.trusted for method in self.methods.values())
        held = [getattr(self.functional, name, None) for name in ("payoff", "along")]
        paid = self.payoff.trusted if self.payoff else all(map(is_bundled, held))
        return methods and self.is_bundled and paid

    @property
    def slow(self) -> list[str]:
        """The names of the functions that run path by path."""
        slow = [method.name for method in self.methods.values() if not method.vectorised]
        return slow + ["qoi"] * bool(self.payoff and not self.payoff.vectorised)

    def advanced(self, state: Floats, step: PathStep) -> Floats:
        return self._called("advance", self._advancing(state, step), state)

    def is_done(self, state: Floats) -> Floats:
        return as_array(self._called("is_done", self._asking(state), state)[0] != 0)

    def observe(self, state: Floats, i: int, x: Floats) -> None:
        """In place."""
        call = self._observing(state, i, x)
        if self.methods["observe"].trusted and isinstance(self.functional, AtDates):
            self.functional.observe(state, i, self.dates[i], x)  # No copy of all dates for each.
        else:
            state[:] = self._called("observe", call, state)

    def result(self, state: Floats, x: Floats, box: Box | None = None) -> Floats:
        """Flat, in the shape (size, n). The true path keeps to `box`, if there is one."""
        functional, payoff = self.functional, self.payoff
        if payoff is None or not isinstance(functional, Quantity):
            return self.methods["result"](self._ending(state, x), x.shape[1])
        read = functional.reading(state, self.t_end, box)
        values = payoff(read, x)
        rows = values.reshape(-1, x.shape[1])
        if payoff.vectorised and not payoff.trusted:
            payoff.audit(read, x, values, extremes(rows[0]), "on arrays")
        return rows

    def _called(self, key: str, call: Call, state: Floats) -> Floats:
        method = self.methods[key]
        if isinstance(state, Symbols):
            return as_array(symbols(entries(call(ALL if method.trusted else 0)))[:, None])
        return method(call, state.shape[1])

    def _state(self, state: Floats, paths: Paths) -> Any:
        return state_of(state, self.single, paths).copy()

    def _advancing(self, state: Floats, step: PathStep) -> Call:
        functional = self.functional
        return lambda paths: functional.advance(
            self._state(state, paths), step.seen_by(functional.extra, paths)
        )

    def _asking(self, state: Floats) -> Call:
        return lambda paths: self.functional.is_done(self._state(state, paths))

    def _observing(self, state: Floats, i: int, x: Floats) -> Call:
        return lambda paths: self.functional.observe(
            self._state(state, paths), i, self.dates[i], state_of(x, self.scalar, paths).copy()
        )

    def _ending(self, state: Floats, x: Floats) -> Call:
        return lambda paths: self.functional.result(
            self._state(state, paths), self.t_end, state_of(x, self.scalar, paths).copy()
        )


def _require_state(functional: PathFunctional, first: Floats) -> None:
    name = type(functional).__name__
    if hasattr(functional, "update") and not any(_has(functional, key) for key in CHANGING):
        raise InputError(f"{name} has a method `update`. Call it {SIGNATURES['advance']}.")
    for key in CHANGING:
        if _has(functional, key) and not first.size:
            raise InputError(
                f"{name} has a method `{key}`, so it needs a method initial(self, x0) that returns "
                "its state at time 0."
            )


def _require_unchanged(functional: PathFunctional, key: str, call: Call) -> None:
    """By a second call, so that the first may keep what it has worked out."""
    before = {**getattr(functional, "__dict__", {})}
    _tried(functional, key, lambda: call(0))
    for name, value in before.items():
        if (
            isinstance(value, float | np.number | np.ndarray)
            and vars(functional)[name] is not value
        ):
            raise InputError(
                f"{_name(functional, key)} changes self.{name}, but one object serves all paths. "
                "Keep what belongs to a path in `state`, and return it."
            )


def _has(functional: PathFunctional, method: str) -> bool:
    return owner(functional, method) is not PathFunctional


def _is_plain(functional: PathFunctional) -> TypeGuard[Quantity]:
    """Whether it is a `Quantity` whose general methods are this plugin's."""
    ours = (is_bundled(owner(functional, key)) for key in ("advance", "is_done", "result"))
    return isinstance(functional, Quantity) and all(ours)


def _name(functional: PathFunctional, key: str) -> str:
    if key == "result" and owner(functional, key) is AtDates:
        return "the function f of AtDates"
    return f"{type(functional).__name__}.{SIGNATURES[key]}"


def _tried(functional: PathFunctional, key: str, call: Callable[[], object]) -> Any:
    try:
        with np.errstate(all="ignore"):
            value = call()
        return real_outputs(value) if isinstance(value, Mapping) else real(value)
    except MLMCError:
        raise
    except Exception as error:
        raise InputError(
            f"{_name(functional, key)} fails at the initial state ({type(error).__name__}: {error})"
            ". It must take these arguments and return real numbers."
        ) from error
