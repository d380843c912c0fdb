"""What a function reads from outside its arguments: globals, closures and modules' attributes."""

import builtins
import contextlib
import hashlib
import random
import sys
import zlib
from collections.abc import Hashable, Iterator
from types import CodeType, FunctionType, ModuleType

import numpy as np

from mlmcore.bytecode import enclosed, listing

FROZEN_BYTES = 10**6  # numba copies a contiguous array up to this size, and points to any other.
_LIBRARIES = ("builtins", "math", "cmath", "numpy", "numpy.linalg")
_OF_CODE: tuple[str, ...] = (
    "code",
    "consts",
    "names",
    "varnames",
    "freevars",
    "cellvars",
    "exceptiontable",
)
_OF_CODE += ("argcount", "kwonlyargcount", "flags")


def outer_values(call: object) -> list[object]:
    """In an order that the code fixes. A module stands for the attributes that the code names."""
    function = getattr(call, "py_func", call)
    if not isinstance(function, FunctionType):
        return []
    names = listing(function.__code__).names
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    values += enclosed(function).values()
    values += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    opened: set[int] = set()
    for value in values:  # The list grows on the way.
        if isinstance(value, ModuleType) and id(value) not in opened:
            opened.add(id(value))
            values += [vars(value)[name] for name in names if name in vars(value)]
    return values


def frozen_form(value: object) -> Hashable:
    """Equal for two values if compiled code that froze one of them serves for the other."""
    if isinstance(value, np.ndarray):
        layout = (value.dtype, value.shape, value.strides)
        if value.nbytes > FROZEN_BYTES or not value.flags.forc or value.dtype.hasobject:
            return *layout, value.ctypes.data
        return *layout, zlib.crc32(data := value.tobytes()), zlib.adler32(data)
    if isinstance(value, tuple):
        return type(value).__name__, getattr(value, "_fields", ()), *map(frozen_form, value)
    if isinstance(value, int | float | complex | str | bytes | np.generic):
        return type(value).__name__, repr(value)
    return value.__name__ if isinstance(value, ModuleType) else id(value)


def lasting_digest(call: object, *more: object) -> str | None:
    """Of a function's code and of all that it reads, in terms that hold in any process.

    None unless all that is plain data, or belongs to NumPy, `math` or the builtins.
    """
    try:
        parts = [_lasting(call, own=True), _lasting(more), np.__version__, sys.version]
    except _Fleeting:
        return None
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


class _Fleeting(Exception):
    pass


def _lasting(value: object, *, own: bool = False) -> object:
    if own and isinstance(value, FunctionType):
        names, scope = listing(value.__code__).names, value.__globals__
        found = {name: scope.get(name, vars(builtins).get(name)) for name in names}
        with contextlib.suppress(ValueError):  # A variable is not bound.
            cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
            defaults = value.__defaults__, tuple((value.__kwdefaults__ or {}).items())
            # Of a library, it may read a constant that the user has put there or changed.
            reached = tuple(outer_values(value))
            return _lasting((value.__code__, tuple(found.items()), cells, defaults, reached))
    elif isinstance(value, CodeType):
        return [_lasting(getattr(value, f"co_{name}")) for name in _OF_CODE]
    elif isinstance(value, tuple):
        return type(value).__name__, getattr(value, "_fields", ()), [*map(_lasting, value)]
    elif isinstance(value, np.ndarray | np.generic):
        if value.nbytes <= FROZEN_BYTES and value.flags.forc and not value.dtype.hasobject:
            digest = hashlib.sha256(value.tobytes()).hexdigest()
            return type(value).__name__, value.dtype, value.shape, value.strides, digest
    elif value is None or type(value) in (bool, int, float, complex, str, bytes):
        return repr(value)
    elif isinstance(value, ModuleType):
        if value.__name__ in _LIBRARIES:
            return value.__name__
    else:
        name = getattr(value, "__name__", "")
        for library in _LIBRARIES:
            if name and vars(sys.modules.get(library, builtins)).get(name) is value:
                return library, name
    raise _Fleeting


def generator_states(call: object) -> list[str]:
    """Those of the random generators that `call` or the functions that it names can reach."""
    states = []
    for value in _reached(call, set()):
        owner = getattr(value, "__self__", value) if callable(value) else value
        if owner is np.random:
            owner = np.random.random.__self__  # type: ignore[attr-defined]
        if isinstance(owner, np.random.RandomState):
            state = owner.get_state(legacy=False)
            with np.printoptions(threshold=1000):
                states.append(repr(state))
        elif isinstance(owner, np.random.Generator):
            states.append(repr(owner.bit_generator.state))
        elif owner is random or type(owner) is random.Random:
            states.append(repr(owner.getstate()))
    return states


def _reached(call: object, seen: set[int]) -> Iterator[object]:
    """Through the functions of `call`'s own module, and the attributes of a method's object."""
    owner = getattr(call, "__self__", call)
    attributes = () if isinstance(owner, ModuleType) else getattr(owner, "__dict__", {}).values()
    for value in (*outer_values(getattr(call, "__func__", call)), *attributes):
        if id(value) not in seen:
            seen.add(id(value))
            yield value
            module = getattr(call, "__module__", None)
            if isinstance(value, FunctionType) and value.__module__ == module:
                yield from _reached(value, seen)
