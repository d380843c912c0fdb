"""The compiled form of `stepping`. It is cached on disk, and calls the user's functions by address.

Paths go in blocks that fit the fastest cache, and each short loop runs over a block's paths.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload
from numpy.typing import NDArray

from mlmcore_functions.compiled import BLOCK, call
from mlmcore_functions.function import Floats
from mlmcore_lanes.compiling import fma, inline, kernel, widen
from mlmcore_lanes.variates import log
from mlmcore_sde.quantities import IMAGES, NARROW, TINY
from mlmcore_sde.quantity import Kind


class Setup(NamedTuple):
    """`drift` and `diffusion` are the addresses of compiled functions."""

    drift: int
    diffusion: int
    args: Floats
    sources: NDArray[np.int64]
    correlation: Floats
    milstein: bool
    tamed: bool
    kind: int
    stops: bool
    component: int
    side: float
    low: float
    high: float
    guarded: bool
    floor: Floats
    ceiling: Floats
    reach: Floats
    bounces: NDArray[np.bool_]
    blanks: bool
    explodes: bool


def _at(value: Any, p: int) -> float:
    """A length is one number for all paths or, between jumps, one for each."""
    raise TypeError("Only compiled code calls this.")


@overload(_at, jit_options={"forceinline": True}, strict=False)  # type: ignore[untyped-decorator]
def _at_for(value: Any, p: Any) -> Any:
    return (lambda value, p: value[p]) if isinstance(value, types.Array) else lambda value, p: value


def _length(lengths: Any, whole: float, first: int, count: int, start: int, out: Floats) -> Any:
    """Of `count` increments from `first` on, which is `whole` unless there are `lengths`."""
    raise TypeError("Only compiled code calls this.")


@overload(_length, jit_options={"forceinline": True}, strict=False)  # type: ignore[untyped-decorator]
def _length_for(lengths: Any, whole: Any, first: Any, count: Any, start: Any, out: Any) -> Any:
    def summed(lengths: Any, whole: float, first: int, count: int, start: int, out: Floats) -> Any:
        out[:] = 0.0
        for part in range(first, first + count):
            own = lengths[part, start : start + BLOCK]
            for p in range(len(own)):
                out[p] += own[p]
        return out

    if isinstance(lengths, types.Array):
        return summed
    return lambda lengths, whole, first, count, start, out: whole


@inline
def _copy(target: Any, source: Any, n: int) -> None:
    for p in range(n):
        target[p] = source[p]


@kernel
def advance(
    setup: Setup,
    x: Floats,
    running: Floats,
    t: float,
    dt: float,
    ratio: int,
    dw: Floats,
    extra: Floats,
    lengths: Floats | None,
) -> None:
    widen()
    (dim, width), noises = setup.sources.shape, dw.shape[1]
    here, new, f = np.empty((dim, BLOCK)), np.empty((dim, BLOCK)), np.empty((dim, BLOCK))
    g, moved = np.empty((dim, width, BLOCK)), np.empty((dim, width, BLOCK))
    w, scratch = np.empty((noises, BLOCK)), np.empty((9, BLOCK))
    clipped = np.empty((2, dim, BLOCK if setup.guarded else 0))
    for start in range(0, x.shape[1], BLOCK):
        n = min(BLOCK, x.shape[1] - start)
        for i in range(dim):
            _copy(here[i], x[i, start:], n)
        for step in range(len(dw) // ratio):
            now, first = t + step * dt, step * ratio
            for j in range(noises):
                own, increments = dw[first, j, start:], dw[first + ratio - 1, j, start:]
                for p in range(n):
                    w[j, p] = own[p] + increments[p] if ratio > 1 else own[p]
                for part in range(first + 1, first + ratio - 1):
                    increments = dw[part, j, start:]
                    for p in range(n):
                        w[j, p] += increments[p]
            h, seen = _length(lengths, dt, first, ratio, start, scratch[8]), here
            if setup.guarded:
                seen = _inside(setup, here, clipped[0], n)
            call(setup.drift, now, seen, f, n, setup.args)
            call(setup.diffusion, now, seen, g, n, setup.args)
            if setup.guarded:
                _limit_drift(setup, f, seen, h, n)
                _limit_diffusion(setup, g, h, n)
            if setup.tamed:
                _tame(f, h, scratch[0], n)
            for i in range(dim):
                own = w[setup.sources[i, 0]]
                for p in range(n):
                    new[i, p] = fma(g[i, 0, p], own[p], fma(f[i, p], _at(h, p), here[i, p]))
                for k in range(1, width):
                    own = w[setup.sources[i, k]]
                    for p in range(n):
                        new[i, p] += g[i, k, p] * own[p]
            if setup.milstein:
                _milstein(setup, now, h, seen, new, g, w, f, moved, n)
            if setup.guarded:
                _reflect(setup, new, n)
            if setup.kind != Kind.NOTHING:
                end = _inside(setup, new, clipped[1], n) if setup.guarded else new
                value, before = running[0, start:], scratch[6]
                if setup.kind == Kind.EXIT:
                    _copy(before, value, n)
                increment = (first, ratio, start, dt / ratio)
                _track(setup, value, h, seen, end, g, w, dw, extra, lengths, increment, scratch, n)
                if setup.kind == Kind.EXIT:
                    _add_time(running[1, start:], before, value, running[2, start:], h, n)
                for i in range(dim if setup.stops else 0):
                    for p in range(n):
                        new[i, p] = here[i, p] if value[p] == 0 else new[i, p]
            here, new = new, here
        for i in range(dim):
            _copy(x[i, start:], here[i], n)


@inline
def _clip(value: float, low: float, high: float) -> float:
    """NaN stays NaN."""
    return low if value < low else high if value > high else value


@kernel
def _inside(setup: Setup, x: Floats, out: Floats, n: int) -> Floats:
    for i in range(len(x)):
        for p in range(n):
            out[i, p] = _clip(x[i, p], setup.floor[i], setup.ceiling[i])
    return out


@kernel
def _reflect(setup: Setup, x: Floats, n: int) -> None:
    for i in range(len(x)):
        for p in range(n if setup.bounces[i] else 0):
            x[i, p] = 2 * _clip(x[i, p], setup.floor[i], setup.ceiling[i]) - x[i, p]


@kernel
def _limit_drift(setup: Setup, f: Floats, x: Floats, dt: Any, n: int) -> None:
    for i in range(len(f)):
        for p in range(n):
            most = setup.reach[i] / max(_at(dt, p), TINY)
            if not (setup.explodes and f[i, p] * x[i, p] > 0):
                f[i, p] = _clip(f[i, p], -most, most)


@kernel
def _limit_diffusion(setup: Setup, g: Floats, dt: Any, n: int) -> None:
    for i in range(len(g)):
        for k in range(g.shape[1]):
            for p in range(n):
                most = setup.reach[i] / math.sqrt(max(_at(dt, p), TINY))
                blank = setup.blanks and math.isnan(g[i, k, p])
                g[i, k, p] = 0.0 if blank else _clip(g[i, k, p], -most, most)


@kernel
def _add_time(time: Floats, before: Floats, after: Floats, chance: Floats, dt: Any, n: int) -> None:
    for p in range(n):
        drawn = _clip((before[p] - chance[p]) / max(before[p] - after[p], TINY), 0.0, 1.0)
        time[p] += _at(dt, p) * (drawn if chance[p] > 0 else 0.5 * (before[p] + after[p]))


@inline
def _tame(f: Floats, dt: Any, squares: Floats, n: int) -> None:
    squares[:n] = 0.0
    for i in range(len(f)):
        for p in range(n):
            squares[p] += f[i, p] * f[i, p]
    for i in range(len(f)):
        for p in range(n):
            f[i, p] /= 1.0 + _at(dt, p) * math.sqrt(squares[p])


@inline
def _milstein(
    setup: Setup,
    t: float,
    dt: Any,
    here: Floats,
    new: Floats,
    g: Floats,
    w: Floats,
    shifted: Floats,
    moved: Floats,
    n: int,
) -> None:
    dim, width = setup.sources.shape
    for j in range(len(w)):
        for i in range(dim):
            k = j if width > 1 else 0
            moves = 1.0 if setup.sources[i, k] == j else 0.0
            for p in range(n):
                shifted[i, p] = here[i, p] + moves * math.sqrt(_at(dt, p)) * g[i, k, p]
        if setup.guarded:
            _inside(setup, shifted, shifted, n)
        call(setup.diffusion, t, shifted, moved, n, setup.args)
        if setup.guarded:
            _limit_diffusion(setup, moved, dt, n)
        for i in range(dim):
            for k in range(width):
                own, shared = w[setup.sources[i, k]], setup.correlation[j, setup.sources[i, k]]
                for p in range(n):
                    h = _at(dt, p)
                    square, scale = w[j, p] * own[p] - h * shared, 0.5 / max(math.sqrt(h), TINY)
                    new[i, p] += (moved[i, k, p] - g[i, k, p]) * square * scale


@inline
def _track(
    setup: Setup,
    value: Floats,
    dt: Any,
    here: Floats,
    new: Floats,
    g: Floats,
    w: Floats,
    dw: Floats,
    extra: Floats,
    lengths: Floats | None,
    increment: tuple[int, int, int, float],
    scratch: Floats,
    n: int,
) -> None:
    """`increment` has the step's first one, their number, the first path and their length."""
    c, (first, ratio, start, whole) = setup.component, increment
    row, sources = g[c], setup.sources[c]
    a, b, end, rate, rest = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    if setup.kind == Kind.LOG_AVERAGE:
        for k in range(len(row)):
            for p in range(n):
                row[k, p] = row[k, p] / here[c, p] if here[c, p] > TINY else 0.0
        for p in range(n):
            a[p], end[p] = log(max(here[c, p], TINY)), log(max(new[c, p], TINY))
    else:
        _copy(a, here[c], n)
        _copy(end, new[c], n)
    for p in range(n):
        rate[p], rest[p] = 0.0, end[p] - a[p]
    for k in range(len(row)):
        for j in range(len(row)):
            shared = setup.correlation[sources[j], sources[k]]
            for p in range(n):
                rate[p] += shared * row[j, p] * row[k, p]
        own = w[sources[k]]
        for p in range(n if ratio > 1 else 0):
            rest[p] -= row[k, p] * own[p]
    for part in range(first, first + ratio):
        length = _length(lengths, whole, part, 1, start, scratch[5])
        if part == first + ratio - 1:
            b = end
        else:
            for p in range(n):
                b[p] = a[p] + rest[p] * (_at(length, p) / max(_at(dt, p), TINY))
            for k in range(len(row)):
                increments = dw[part, sources[k], start:]
                for p in range(n):
                    b[p] += row[k, p] * increments[p]
        _update(setup, value, a, b, rate, length, extra[part, start:], n)
        a, b = b, a


@kernel
def _update(
    setup: Setup, value: Floats, a: Floats, b: Floats, rate: Floats, dt: Any, extra: Floats, n: int
) -> None:
    widen()
    side, low, high = setup.side, setup.low, setup.high
    if setup.kind == Kind.EXTREME:
        for p in range(n):
            reach = math.sqrt((b[p] - a[p]) ** 2 + 2.0 * _at(dt, p) * rate[p] * extra[p])
            value[p] = side * max(side * value[p], 0.5 * (side * (a[p] + b[p]) + reach))
    elif setup.kind >= Kind.SURVIVAL:
        for p in range(n):
            variance = _at(dt, p) * rate[p] + TINY
            below, above = (a[p] - low) * (b[p] - low), (high - a[p]) * (high - b[p])
            if not (low < a[p] < high and low < b[p] < high):
                value[p] = 0.0
            elif value[p] and min(below, above) <= 20.0 * variance:  # Else it stays, to rounding.
                value[p] *= _stays(a[p], b[p], low, high, variance)
    else:
        for p in range(n):
            h = _at(dt, p)
            value[p] += h * (0.5 * (a[p] + b[p]) + math.sqrt(rate[p] * (h / 12)) * extra[p])


@inline
def _stays(a: float, b: float, low: float, high: float, variance: float) -> float:
    first, last = (a - low, b - low) if low > -math.inf else (high - a, high - b)
    stays, width = -math.expm1(-2.0 * first * last / variance), high - low
    if width == math.inf:
        return stays
    if not variance < NARROW * width * width:
        return 0.0
    for image in range(1, 2 + int(IMAGES * math.sqrt(variance) / width)):
        for shift in (image * width, -image * width):
            stays += math.exp(-2.0 * shift * (shift + last - first) / variance)
            stays -= math.exp(-2.0 * (shift + first) * (shift + last) / variance)
    return _clip(stays, 0.0, 1.0)
