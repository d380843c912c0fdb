"""The one kernel that runs every program. Each instruction is a short loop over a block of paths.

A register is known by its address in a table, so inputs are read where they lie, and the new state
becomes the old by a swap. No instruction writes to a register that it reads.
"""

import enum
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.compiled import BLOCK
from mlmcore_lanes.compiling import (
    as_bits,
    as_float,
    bare_kernel,
    call_block,
    fma,
    inline,
    pointer,
    subroutine,
    widen,
)
from mlmcore_lanes.variates import LARGEST_ANGLE, ROUNDS, U, log, log_from, log_parts, sine

Integers = NDArray[np.int64]

Code = enum.IntEnum(
    "Code",
    "affine scale_add multiply_add multiply add copy spread divide maximum minimum less less_equal "
    "equal select absolute sqrt floor exp expm1 log log1p power sin cos tanh arctan erfc gate call",
)

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_SERIES = tuple(1 / math.factorial(k) for k in range(13, 0, -1))


@inline
def _near_zero(x: float) -> float:
    """e^x − 1, for |x| up to ½ ln 2."""
    total = 0.0
    for term in _SERIES:
        total = fma(total, x, term)
    return total * x


@inline
def _exp(x: float) -> float:
    """The power of 2 comes in two halves, so that it overflows and underflows as it should."""
    x = -750.0 if x < -750.0 else 750.0 if x > 750.0 else x
    whole = fma(x, 1 / math.log(2), ROUNDS) - ROUNDS
    half = fma(whole, 0.5, ROUNDS) - ROUNDS
    value = 1.0 + _near_zero(fma(whole, -_LN2_LOW, fma(whole, -_LN2_HIGH, x)))
    return value * _two_to(half) * _two_to(whole - half)


@inline
def _two_to(whole: float) -> float:
    return as_float(as_bits(whole + (ROUNDS + 1023)) << U(52))


@inline
def _log(x: float) -> float:
    small = x < 1e-300
    value = log(x * 2.0**100 if small else x) - (100 * math.log(2) if small else 0.0)
    return value if 0 < x < math.inf else -math.inf if x == 0 else x if x > 0 else math.nan


@inline
def _logs(out: Any, a: Any, n: int) -> None:
    """Two short loops are faster than one long one, and edge cases are seldom."""
    usual = True
    for p in range(n):
        out[p] = log_parts(a[p])[1]
        usual &= (a[p] >= 1e-300) & (a[p] < math.inf)
    for p in range(n if usual else 0):
        out[p] = log_from(log_parts(a[p])[0], out[p])
    for p in range(0 if usual else n):
        out[p] = _log(a[p])


@subroutine
def _copy(target: int, source: int, n: int) -> None:
    widen()
    out, a = pointer(target), pointer(source)
    for p in range(n):
        out[p] = a[p]


@subroutine
def _by_library(code: int, out: Any, a: Any, b: Any, n: int) -> None:
    for p in range(n):
        if code == Code.power:
            out[p] = a[p] ** b[p]
        elif code == Code.sin:
            out[p] = math.sin(a[p])
        elif code == Code.cos:
            out[p] = math.cos(a[p])
        elif code == Code.tanh:
            out[p] = math.tanh(a[p])
        elif code == Code.arctan:
            out[p] = math.atan(a[p])
        else:
            out[p] = math.erfc(a[p]) if code == Code.erfc else math.log1p(a[p])


@subroutine
def execute(lines: Integers, table: Integers, paths: int, last: bool) -> bool:
    """A line has its code, four registers, and two flags: for all paths at once, and for the end.

    False if a function that was called has failed.
    """
    widen()
    at = 0
    while at < len(lines):
        code, target, shared, at_end = lines[at, 0], lines[at, 1], lines[at, 5], lines[at, 6]
        first, second, third = lines[at, 2], lines[at, 3], lines[at, 4]
        at += 1
        if at_end and not last:
            continue
        n = 1 if shared else paths
        if code == Code.call:
            t, args = pointer(table[first])[0], third
            if not call_block(second, t, table[target], table[target + 1], n, args):
                return False
            continue
        out, a = pointer(table[target]), pointer(table[first])
        if code == Code.gate:
            needed = False
            for p in range(n):
                needed |= a[p] != 0
            at = at if needed else second
            continue
        b, c = pointer(table[second]), pointer(table[third])
        if code == Code.affine:
            scale, shift = b[0], c[0]
            for p in range(n):
                out[p] = a[p] * scale + shift
        elif code == Code.scale_add:
            scale = b[0]
            for p in range(n):
                out[p] = a[p] * scale + c[p]
        elif code == Code.multiply_add:
            for p in range(n):
                out[p] = a[p] * b[p] + c[p]
        elif code == Code.multiply:
            for p in range(n):
                out[p] = a[p] * b[p]
        elif code == Code.add:
            for p in range(n):
                out[p] = a[p] + b[p]
        elif code == Code.copy:
            _copy(table[target], table[first], n)
        elif code == Code.spread:
            value = a[0]
            for p in range(n):
                out[p] = value
        elif code == Code.divide:
            for p in range(n):
                out[p] = a[p] / b[p]
        elif code == Code.maximum:
            for p in range(n):
                x, y = a[p], b[p]
                out[p] = x if (x > y) | math.isnan(x) else y
        elif code == Code.minimum:
            for p in range(n):
                x, y = a[p], b[p]
                out[p] = x if (x < y) | math.isnan(x) else y
        elif code == Code.less:
            for p in range(n):
                out[p] = 1.0 if a[p] < b[p] else 0.0
        elif code == Code.less_equal:
            for p in range(n):
                out[p] = 1.0 if a[p] <= b[p] else 0.0
        elif code == Code.equal:
            for p in range(n):
                out[p] = 1.0 if a[p] == b[p] else 0.0
        elif code == Code.select:
            for p in range(n):
                x, y = b[p], c[p]
                out[p] = x if a[p] != 0 else y
        elif code == Code.absolute:
            for p in range(n):
                out[p] = abs(a[p])
        elif code == Code.sqrt:
            for p in range(n):
                out[p] = np.sqrt(a[p])
        elif code == Code.floor:
            for p in range(n):
                out[p] = np.floor(a[p])
        elif code == Code.exp:
            for p in range(n):
                out[p] = _exp(a[p])
        elif code == Code.expm1:
            for p in range(n):
                near, far = _near_zero(a[p]), _exp(a[p]) - 1.0
                out[p] = near if abs(a[p]) < 0.34 else far
        elif code == Code.log:
            _logs(out, a, n)
        elif code == Code.sin or code == Code.cos:
            quarters, far = 1.0 if code == Code.cos else 0.0, False
            for p in range(n):
                out[p] = sine(a[p], quarters)
                far |= abs(a[p]) > LARGEST_ANGLE
            _by_library(code, out, a, b, n if far else 0)
        else:
            _by_library(code, out, a, b, n)
    return True


@bare_kernel
def scan(
    once: Integers,
    each: Integers,
    table: Integers,
    carried: Integers,
    streams: Integers,
    steps: int,
    paths: int,
) -> bool:
    """Runs the lines `once`, and then `each` for every step. Register 0 counts the steps.

    `carried` has a row for each value that changes: its register, that of its next value, and its
    address. `streams` has one for each that is only read: its register, its address, and the bytes
    from one step to the next.
    """
    if not execute(once, table, min(paths, BLOCK), True):
        return False
    for start in range(0, paths, BLOCK):
        n = min(BLOCK, paths - start)
        for i in range(len(carried)):
            _copy(table[carried[i, 0]], carried[i, 2] + 8 * start, n)
        for step in range(steps):
            pointer(table[0])[0] = step
            for i in range(len(streams)):
                table[streams[i, 0]] = streams[i, 1] + 8 * start + step * streams[i, 2]
            if not execute(each, table, n, step == steps - 1):
                return False
            for i in range(len(carried)):
                old, new = carried[i, 0], carried[i, 1]
                table[old], table[new] = table[new], table[old]
        for i in range(len(carried)):
            _copy(carried[i, 2] + 8 * start, table[carried[i, 0]], n)
    return True
