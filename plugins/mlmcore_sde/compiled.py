"""The stepper that runs in the kernel."""

import contextlib
from types import FunctionType
from typing import Any

import attrs
import numba
import numpy as np

from mlmcore_functions.compiled import BlockError, Compiled, NotCompiled
from mlmcore_functions.function import Floats, Function, UndefinedError, extremes
from mlmcore_sde import kernel
from mlmcore_sde.guard import Guard
from mlmcore_sde.quantity import own_methods, stops_paths
from mlmcore_sde.stepping import Stepper

AUDITED_COMPONENTS = 2


@attrs.frozen(eq=False)
class CompiledStepper(Stepper):
    """Raises `NotCompiled` if it cannot be made.

    Where compiled code fails, NumPy takes over, which names the function and the cause.
    """

    functions: tuple[Compiled, Compiled] = attrs.field(init=False)
    _setup: kernel.Setup = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        system, quantity = self.system, self.quantity
        if own := sorted(own_methods(quantity) & {"update", "time_inside"}):
            raise NotCompiled(f"{type(quantity).__name__} overrides `{own[0]}`")
        drift = Compiled(system.drift, system.dim, (system.dim,))
        diffusion = Compiled(system.diffusion, system.dim, system.sources.shape)
        guard = self.guard or Guard.none(system.dim)
        setup = kernel.Setup(
            drift.address,
            diffusion.address,
            drift.args,
            np.ascontiguousarray(system.sources),
            np.ascontiguousarray(system.correlation),
            self.scheme.milstein,
            self.scheme.tamed,
            int(quantity.kind),
            stops_paths(quantity),
            quantity.component,
            float(quantity.side),
            float(quantity.barriers[0]),
            float(quantity.barriers[1]),
            self.guard is not None,
            **guard._asdict(),
        )
        object.__setattr__(self, "functions", (drift, diffusion))
        object.__setattr__(self, "_setup", setup)

    def __reduce__(self) -> tuple[Any, ...]:
        """Addresses mean nothing in another process, which compiles for itself."""
        return type(self), (self.system, self.scheme, self.quantity, self.guard)

    @property
    def is_current(self) -> bool:
        return all(compiled.is_current for compiled in self.functions)

    def _evaluate(self, t: float, x: Floats) -> tuple[Floats, Floats]:
        drift, diffusion = self.functions
        try:
            return drift.repeated(t, x), diffusion.repeated(t, x)
        except BlockError:
            return super()._evaluate(t, x)

    def advance(
        self,
        x: Floats,
        running: Floats,
        t: float,
        dt: float,
        ratio: int,
        dw: Floats,
        extra: Floats,
        lengths: Floats | None = None,
    ) -> None:
        trusted = self.system.trusted
        before = (x, running) if trusted else (x.copy(), running.copy())
        noise = np.ascontiguousarray(dw), np.ascontiguousarray(extra)
        try:
            kernel.advance(self._setup, x, running, t, dt, ratio, *noise, lengths)
        except BlockError:
            x[:], running[:] = before
            Stepper(self.system, self.scheme, self.quantity, self.guard).advance(
                x, running, t, dt, ratio, *noise, lengths
            )

    def audit(self, t: float, x: Floats) -> None:
        if self.system.trusted:
            return
        states = x[:, sorted(extremes(*x[:AUDITED_COMPONENTS]))]
        for compiled in self.functions:
            # A path may end where a function has no value, as none is needed there.
            with contextlib.suppress(BlockError, UndefinedError):
                values, chosen = compiled(t, states), range(states.shape[1])
                compiled.function.audit(t, states, values, chosen, "when compiled")


@attrs.frozen(eq=False)
class CompiledEffect:
    """Each jump has a time of its own, which travels as one more component of the state."""

    effect: Function
    compiled: Compiled

    @classmethod
    def of(cls, effect: Function, rows: int) -> "CompiledEffect":
        joined: Any = effect.call
        if not isinstance(joined.effect, FunctionType):
            raise NotCompiled("numba compiles plain functions only")
        one = numba.njit(error_model="numpy", boundscheck=True)(joined.effect)
        one_number, one_size = (isinstance(part, int) for part in (joined.state, joined.size))
        dim = joined.size if one_size else joined.size.start

        def call(_: float, y: Floats) -> Any:
            x = y[0] if one_number else y[:dim]
            return one(y[rows], x, y[dim] if one_size else y[dim:rows])

        return cls(
            effect, Compiled(attrs.evolve(effect, call=call), rows + 1, effect.value_shape or (1,))
        )

    def __call__(self, t: Floats, states: Floats) -> Floats:
        try:
            return self.compiled(0.0, np.vstack([states, np.broadcast_to(t, states.shape[1])]))
        except BlockError:
            return self.effect(t, states)
