"""Compiling drift and diffusion, each into a loop over one block of states."""

import functools
import math
import warnings
from typing import Any

import attrs
import cloudpickle
import numba
import numpy as np
from numba import types
from numba.extending import overload, register_jitable
from numba.np.unsafe.ndarray import to_fixed_tuple

from mlmcore_sde import kernel
from mlmcore_sde.functions import Floats, Function
from mlmcore_sde.kernel import BLOCK
from mlmcore_sde.stepping import Stepper

_POINTER = types.CPointer(types.float64)
_SIGNATURE = types.int64(types.float64, _POINTER, _POINTER, types.int64, _POINTER)


class NotCompiled(Exception):
    """Says which function numba cannot take."""


def _store(out: Floats, row: int, p: int, value: Any) -> int:
    """Write the numbers in `value` into column `p`, from `row` on. Returns the next row."""
    raise TypeError("Only compiled code calls this.")


@overload(_store, jit_options={"forceinline": True}, strict=False)  # type: ignore[untyped-decorator]
def _store_for(out: Any, row: Any, p: Any, value: Any) -> Any:
    def number(out: Floats, row: int, p: int, value: Any) -> int:
        if row < len(out):
            out[row, p] = value
        return row + 1

    def entries(out: Floats, row: int, p: int, value: Any) -> int:
        return _store(out, _store(out, row, p, value[0]), p, value[1:])

    def sequence(out: Floats, row: int, p: int, value: Any) -> int:
        for index in range(len(value)):
            row = _store(out, row, p, value[index])
        return row

    if isinstance(value, types.BaseTuple):  # Its entries may differ in type.
        return entries if len(value) else lambda out, row, p, value: row
    if isinstance(value, types.Array) and value.ndim == 0:
        return lambda out, row, p, value: _store(out, row, p, value.item())
    return number if isinstance(value, types.Number | types.Boolean) else sequence


@functools.lru_cache(maxsize=64)
def _block_function(
    call: Any, constants: object, dim: int, rows: int, count: int, scalar: bool, single: bool
) -> Any:
    """numba freezes what a function reads from outside, so `constants` is part of the key.

    Only the bundled functions are cached on disk: a cache would not notice edits to a user's.
    """
    bundled = getattr(call, "__module__", None) == f"{__package__}.equations"
    options = {"error_model": "numpy", "forceinline": True}
    one = (register_jitable if bundled else numba.njit)(**options)(getattr(call, "py_func", call))

    def block(t: float, x_pointer: Any, out_pointer: Any, n: int, args_pointer: Any) -> int:
        x, out = numba.carray(x_pointer, (dim, BLOCK)), numba.carray(out_pointer, (rows, BLOCK))
        args = to_fixed_tuple(numba.carray(args_pointer, count), count)[1:]
        for p in range(n):
            if scalar:
                filled = _store(out, 0, p, one(t, x[0, p], *args))
            else:
                filled = _store(out, 0, p, one(t, x[:, p], *args))
            if single:
                for row in range(1, rows):
                    out[row, p] = out[0, p]
            elif filled != rows:
                return 0
        return 1  # After an exception numba returns 0.

    compile_with = functools.partial(numba.cfunc, _SIGNATURE, error_model="numpy")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            try:
                return compile_with(cache=bundled)(block)
            except RuntimeError:  # There is no folder to cache in.
                return compile_with()(block)
        except Exception:
            return None


def _evaluate(block: Any, args: Floats, shape: tuple[int, ...], t: float, x: Floats) -> Floats:
    out = np.empty((math.prod(shape), x.shape[1]))
    kernel.evaluate(block.address, args, t, np.ascontiguousarray(x), out)
    return out.reshape(*shape, -1)


def _compile(name: str, function: Function, shape: tuple[int, ...], probes: Floats) -> Any:
    try:
        constants: object = cloudpickle.dumps(function.call)
    except Exception:
        constants = object()
    key = (
        len(probes),
        math.prod(shape),
        1 + len(function.args),
        function.scalar,
        not function.shape,
    )
    hashable = getattr(function.call, "__hash__", None) is not None
    block = _block_function(function.call, constants, *key) if hashable else None
    if block is None:
        raise NotCompiled(f"numba cannot compile {name}")

    def values(t: float, x: Floats) -> Floats:
        found = _evaluate(block, np.array([0.0, *function.args]), shape, t, x)
        return found.reshape(-1, x.shape[1])[: math.prod(function.shape)].reshape(
            *function.shape, -1
        )

    if not function.agrees_with(values, 0.0, probes):
        raise NotCompiled(f"{name} gives other values when compiled")
    return block


@attrs.frozen(eq=False)
class CompiledStepper(Stepper):
    """Raises `NotCompiled` if it cannot be made."""

    _blocks: tuple[Any, Any] = attrs.field(init=False)
    _setup: kernel.Setup = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        system, quantity = self.system, self.quantity
        drift = _compile("drift", system.drift, (system.dim,), system.probes)
        diffusion = _compile("diffusion", system.diffusion, system.sources.shape, system.probes)
        setup = kernel.Setup(
            drift.address,
            diffusion.address,
            np.array([0.0, *system.drift.args]),  # One entry more, as numba has no empty tuples.
            np.ascontiguousarray(system.sources),
            np.ascontiguousarray(system.correlation),
            self.scheme.milstein,
            self.scheme.tamed,
            int(quantity.kind),
            quantity.component,
            quantity.side,
            quantity.barrier,
        )
        object.__setattr__(self, "_blocks", (drift, diffusion))  # They own the addresses.
        object.__setattr__(self, "_setup", setup)

    def __reduce__(self) -> tuple[Any, ...]:
        """Addresses mean nothing in another process, which compiles for itself."""
        return type(self), (self.system, self.scheme, self.quantity)

    def coefficients(self, t: float, x: Floats) -> tuple[Floats, Floats]:
        (drift, diffusion), args, system = self._blocks, self._setup.args, self.system
        return _evaluate(drift, args, (system.dim,), t, x), _evaluate(
            diffusion, args, system.sources.shape, t, x
        )

    def advance(
        self, x: Floats, running: Floats, t: float, dt: float, ratio: int, dw: Floats, extra: Floats
    ) -> None:
        kernel.advance(
            self._setup,
            x,
            running,
            t,
            dt,
            ratio,
            np.ascontiguousarray(dw),
            np.ascontiguousarray(extra),
        )
