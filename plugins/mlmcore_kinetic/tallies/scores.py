"""A user's score: a function of the position, the velocity, and perhaps the drift."""

import inspect
from collections.abc import Sequence
from types import FunctionType

import numpy as np

from mlmcore import InputError
from mlmcore.bytecode import listing
from mlmcore_functions.examples import quietly
from mlmcore_functions.function import Floats, real
from mlmcore_functions.rows import RowFunction
from mlmcore_kinetic.physics.coefficients import Coefficient, UserFunction, arguments_of

STATE = ("x", "v", "u")


def examined_score(
    name: str, call: UserFunction, groups: Sequence[Sequence[Floats]]
) -> Coefficient:
    """`groups` are states x, v and u to try it on. The first state tells how many values it has."""
    count, first = len(names := arguments_of(call, STATE)), [each[:1].copy() for each in groups[0]]
    if count > 3 or names[0] == "v" or "t" in names:
        raise InputError(
            f"The {name} must be a function f(x, v) or f(x, v, u), not f({', '.join(names)})."
        )
    dim = first[0].shape[1]
    try:
        with quietly():
            shape = real(getattr(call, "py_func", call)(*first[:count])).shape
        if (len(shape) == 2 and shape[0] != 1) or len(shape) > 2:
            raise ValueError(f"it returned shape {shape} for one state")
    except Exception as error:
        raise InputError(
            f"The {name} fails where particles start ({type(error).__name__}: {error}). It gets "
            f"arrays of shape (n, {dim}), and must return real numbers of shape (n,) or (n, k). "
            "The first coordinate is x[:, 0]."
        ) from error
    function = RowFunction.of(name, call, STATE[:count], dim, shape[-1] if shape else 1)
    return Coefficient(function, vector=True).examined(groups)


def width_of(score: Coefficient | None) -> int:
    return score.function.call.width if score else 1


def typical(score: Coefficient | None) -> Floats:
    """Roughly how large each of its values is, where particles mostly are."""
    if score is None:
        return np.ones(1)
    sizes = np.nan_to_num(np.abs(score.examples[-1].values), posinf=0.0).mean(axis=1)
    return np.where(sizes > 0, sizes, score.function.size or 1.0)


def reads_position(score: Coefficient) -> bool:
    """If it does not, its value holds for a whole flight."""
    return reads(score.function.call.call, 0)


def reads(call: object, argument: int) -> bool:
    """False only if the code never names its argument in this place."""
    function = getattr(call, "__func__", getattr(call, "py_func", call))
    if not isinstance(function, FunctionType):
        return True
    code, place = function.__code__, argument + inspect.ismethod(call)
    if code.co_argcount <= place:
        return bool(code.co_flags & inspect.CO_VARARGS)
    if {"locals", "vars", "eval"} & {*listing(code).names}:
        return True
    return code.co_varnames[place] in listing(code).operands()
