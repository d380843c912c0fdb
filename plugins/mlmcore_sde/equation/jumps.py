"""Jumps at the times of a point process."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import attrs
import numpy as np

from mlmcore import InputError, fields
from mlmcore_functions.examples import Example, agrees, drawing_nothing, examined, quietly
from mlmcore_functions.function import Floats, Form, Function, FunctionError, extremes, real
from mlmcore_sde.equation.joined import Joined
from mlmcore_sde.functionals.ownership import is_bundled
from mlmcore_sde.paths.coupling import require_finite
from mlmcore_sde.paths.system import System

TRIED = 24  # Jumps on which the functions are checked before a run.
FOLLOWED = 3  # States that take some jumps, to show a rate where only jumps lead.

Rate = float | Callable[..., Any]


def _rate(name: str, value: Any) -> Rate:
    rate: Rate = value if callable(value) else fields.parse_number(name, value, least=0)
    return rate


def _function(name: str, value: Any) -> Any:
    if not callable(value):
        raise InputError(f"The jumps' {name} must be a function, not {value!r}.")
    return value


@attrs.frozen
class Jumps:
    """At the times of a Poisson process of this `rate`, x becomes `effect(t, x, z)`.

    The rate is a number, or a function `rate(t, x)`. `size(rng, n)` draws z for n jumps, in the
    shape (n,) or (n, k).
    """

    rate: Rate = fields.custom(attrs.NOTHING, "", _rate)
    size: Callable[[np.random.Generator, int], Any] = fields.custom(attrs.NOTHING, "", _function)
    effect: Callable[..., Any] = fields.custom(attrs.NOTHING, "", _function)

    def sizes(self, rng: np.random.Generator, n: int) -> Floats:
        """With the jumps along the last axis."""
        try:
            z = real(self.size(rng, n))
        except Exception as error:
            raise FunctionError(f"size(rng, n) raised {type(error).__name__}: {error}") from error
        z = np.full(n, z) if z.ndim == 0 and self._is_constant(z) else z
        if n == 1 and z.shape[:1] != (1,):  # As SciPy's laws drop an axis of length one.
            z = z[None]
        if z.ndim not in (1, 2) or len(z) != n:
            raise FunctionError(
                f"size(rng, n) gave the shape {z.shape} for n = {n}; it must be (n,) or (n, k)"
            )
        return z.T

    def _is_constant(self, z: Floats) -> bool:
        return all(np.array_equal(self.size(np.random.default_rng(s), 1), z) for s in range(32))


def parse_jumps(value: Any) -> "Jumps | tuple[Jumps, ...] | None":
    if value is None or isinstance(value, Jumps):
        return value
    if not (isinstance(value, list | tuple) and all(isinstance(each, Jumps) for each in value)):
        raise InputError(
            f"jumps must be Jumps(rate, size, effect) or a list of such, not {value!r}."
        )
    return tuple(value)


@attrs.frozen(eq=False)
class CheckedJumps:
    """`Jumps` whose functions have been checked against an equation."""

    jumps: Jumps
    effect: Function
    examples: Sequence[Example] = ()
    rate: Function | None = None
    fast: Form | None = None

    @classmethod
    def of(cls, jumps: Jumps, system: System, t_end: float) -> Self:
        try:
            z, again = (jumps.sizes(np.random.default_rng(0), TRIED) for _ in range(2))
        except FunctionError as error:
            raise InputError(f"{error}.") from error.__cause__
        if not np.array_equal(z, again):
            raise InputError("size(rng, n) must take all its random numbers from `rng`.")
        dim, trusted = system.dim, is_bundled(jumps.effect)
        joined = Joined.of(jumps.effect, dim, scalar=system.scalar, single=z.ndim == 1)
        states = np.vstack([np.resize(system.probes.T, (TRIED, dim)).T, z])
        effect = Function("effect(t, x, z)", joined, trusted=trusted).started(0.0, states[:, 0])
        if effect.value_shape not in ((dim,), () if dim == 1 else None):
            raise InputError(
                f"effect must return the new state, {dim} number(s) as x0 has; it gave the shape "
                f"{effect.shape}."
            )
        rate = _rate_function(jumps.rate, system) if callable(jumps.rate) else None
        if trusted:
            return cls(jumps, effect, rate=rate)
        with quietly(), drawing_nothing(effect.name, joined.call):
            return cls(jumps, *examined(effect, [(np.linspace(0, t_end, TRIED), states)]), rate)

    @property
    def constant(self) -> float | None:
        return None if callable(self.jumps.rate) else self.jumps.rate

    @property
    def is_slow(self) -> bool:
        return not (self.effect.vectorised or self.fast)

    def compiled(self) -> Self:
        """With a compiled form of an effect that cannot take arrays, if numba can make one."""
        from mlmcore_functions.compiled import NotCompiled
        from mlmcore_sde.equation.effects import CompiledEffect

        with contextlib.suppress(NotCompiled):
            if self.is_slow:
                fast = CompiledEffect.of(self.effect, len(self.examples[0].x))
                if agrees(self.effect, fast, self.examples):
                    return attrs.evolve(self, fast=fast)
        return self

    def rates(self, t: float, x: Floats) -> Floats:
        if self.rate is None:
            return np.full(x.shape[1], self.constant)
        rates = self.rate(t, x).reshape(-1)
        if not (valid := (rates >= 0) & (rates < np.inf)).all():
            require_finite(x)
            where = self.rate.where(t, x[:, valid.argmin()])
            raise FunctionError(
                f"rate(t, x) is {rates[valid.argmin()]:g} {where}. It must be finite and not "
                "negative wherever a step can lead, as np.maximum(rate, 0) is"
            )
        return rates

    def sizes(self, rng: np.random.Generator, n: int) -> Floats:
        return self.jumps.sizes(rng, n)

    def after(self, t: Floats, x: Floats, z: Floats) -> Floats:
        states = np.vstack([x, z])
        values = (self.fast or self.effect)(t, states)
        if not (self.is_slow or self.effect.trusted):
            how = "when compiled" if self.fast else "on arrays"
            self.effect.audit(t, states, values, extremes(states[-1]), how)
        return values.reshape(x.shape)


def with_states_after_jumps(
    clouds: Sequence[tuple[float, Floats]], jumpers: Sequence[CheckedJumps]
) -> Iterator[tuple[float, Floats]]:
    """Each cloud of states, and some that lie up to two jumps of each kind further on."""
    rng = np.random.default_rng(0)
    for t, x in clouds:
        reached = [x[:, :FOLLOWED]]
        for each in 2 * [*jumpers]:
            with contextlib.suppress(FunctionError):
                n = reached[-1].shape[1]
                reached.append(each.after(np.full(n, t), reached[-1], each.sizes(rng, n)))
        every = np.hstack([x, *reached[1:]])
        yield t, every[:, np.isfinite(every).all(axis=0)]


def _rate_function(call: Callable[..., Any], system: System) -> Function:
    rate = Function("rate(t, x)", call, scalar=system.scalar).started(0.0, system.probes[:, 0])
    if rate.value_shape not in ((), (1,)):
        raise InputError(
            f"rate(t, x) must return one number, and gave the shape {rate.shape}. For several "
            "kinds of jump, give a list of Jumps."
        )
    return rate
