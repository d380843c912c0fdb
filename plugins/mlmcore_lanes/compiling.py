"""How kernels are compiled, and the few instructions that numba does not expose.

There is no fast-math, so a kernel rounds the same way whatever the vector width.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from mlmcore_lanes.cache import cache_for
from mlmcore_lanes.pipeline import Helper, Kernel

Function = TypeVar("Function", bound=Callable[..., Any])
_ALWAYS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function, **more: bool) -> Function:
    """Compile on first use, and cache on disk if there is a folder to write to."""
    compiled = numba.njit(nogil=True, pipeline_class=Kernel, **_ALWAYS, **more)(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
        compiled._cache = cache_for(function)
    return cast(Function, compiled)


def bare_kernel(function: Function) -> Function:
    """A kernel that makes no arrays, and so need not count references to those that it has."""
    return kernel(function, _nrt=False)


def entry_point(function: Function, signature: Any, identity: str | None = "", **more: bool) -> Any:
    """Compiled now, for kernels to call at its `address`.

    A closure needs an `identity` that tells its code from any other's. With None it is not cached.
    """
    options = {"error_model": "numpy", **more}
    compiled: Any = CFunc(function, (signature.args, signature.return_type), {}, options, Kernel)
    if identity is not None:
        compiled._cache = cache_for(function, identity)
        function.__qualname__ += identity  # Or one that is loaded could clash with another.
    compiled.compile()
    return compiled


def subroutine(function: Function, **more: bool) -> Function:
    """A helper that only kernels call, and that makes no arrays."""
    options = {"_nrt": False, "no_cpython_wrapper": True, **_ALWAYS, **more}
    compiled = numba.njit(pipeline_class=Helper, **options)(function)
    if template := getattr(compiled, "get_call_template", None):
        compiled.get_call_template = lambda args, kws: template([*map(_general, args)], kws)
    return cast(Function, compiled)


def _general(kind: Any) -> Any:
    """numba alone would compile a helper anew for each constant given, and each width."""
    kind = types.unliteral(kind)
    return types.int64 if kind == types.int32 else kind


def inline(function: Function) -> Function:
    """A subroutine that LLVM always inlines, so that loops vectorise."""
    return subroutine(function, forceinline=True)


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


def _select(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.float64(types.boolean, types.float64, types.float64), emit


def _call_block(typing: Any, address: Any, t: Any, x: Any, out: Any, n: Any, args: Any) -> Any:
    """Call int64 f(double, double*, double*, int64, double*), with all pointers as integers.

    A kernel that gets its callee this way does not depend on it, and so can be cached.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, t, x, out, n, args = arguments
        pointer = t.type.as_pointer()
        x, out, args = (builder.inttoptr(value, pointer) for value in (x, out, args))
        kind = ir.FunctionType(n.type, [t.type, pointer, pointer, n.type, pointer])
        return builder.call(builder.inttoptr(address, kind.as_pointer()), [t, x, out, n, args])

    return types.int64(address, types.float64, x, out, types.int64, args), emit


def _call_frame(typing: Any, address: Any, frame: Any) -> Any:
    """The same for int64 f(int64)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.int64(address, frame), emit


def _pointer_to(number: Any) -> Any:
    kind = types.CPointer(number)

    def typer(typing: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(kind))

        return kind(types.int64), emit

    return intrinsic(typer)


def _widen(typing: Any) -> Any:
    """Ask for 512-bit vectors in the calling kernel; on Intel, LLVM would stop at 256."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        attributes = builder.function.attributes
        if isinstance(attributes, set):  # llvmlite's own `add` knows no attribute with a value.
            set.add(attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), emit


select: Callable[[bool, float, float], float] = intrinsic(_select)
call_block: Callable[[int, float, int, int, int, int], int] = intrinsic(_call_block)
call_frame: Callable[[int, int], int] = intrinsic(_call_frame)
pointer: Callable[[int], Any] = _pointer_to(types.float64)
integers: Callable[[int], Any] = _pointer_to(types.int64)
widen: Callable[[], None] = intrinsic(_widen)
as_float: Callable[[Any], float] = _reinterpret(types.uint64, types.float64)
as_bits: Callable[[float], Any] = _reinterpret(types.float64, types.uint64)
fma: Callable[[float, float, float], float] = intrinsic(_fma)
