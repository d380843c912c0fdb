"""How kernels are compiled, and the few instructions that numba does not expose.

There is no fast-math, so a kernel rounds the same way whatever the vector width.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk if there is a folder to write to.

    numba notices changes to the kernel's own file only; after editing a helper, clear the caches.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def inline(function: Function) -> Function:
    """A helper for kernels, which LLVM always inlines so that their loops vectorise."""
    return cast(Function, numba.njit(error_model="numpy", forceinline=True)(function))


def _reinterpret(source: Any, target: Any) -> Any:
    def typer(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), emit

    return intrinsic(typer)


def _fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), emit


as_float: Callable[[Any], float] = _reinterpret(types.uint64, types.float64)
as_bits: Callable[[float], Any] = _reinterpret(types.float64, types.uint64)
fma: Callable[[float, float, float], float] = intrinsic(_fma)
