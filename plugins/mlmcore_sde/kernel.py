"""The compiled form of `stepping`. It is cached on disk, and calls the user's functions by address.

Paths go in blocks that fit the fastest cache, and each short loop runs over a block's paths.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.compiled import BLOCK, call
from mlmcore_functions.function import Floats
from mlmcore_lanes.compiling import fma, inline, kernel, widen
from mlmcore_lanes.variates import log
from mlmcore_sde.quantities import TINY, Kind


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
    component: int
    side: float
    barrier: float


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
) -> None:
    widen()
    (dim, width), noises = setup.sources.shape, dw.shape[1]
    here, new, f = np.empty((dim, BLOCK)), np.empty((dim, BLOCK)), np.empty((dim, BLOCK))
    g, moved = np.empty((dim, width, BLOCK)), np.empty((dim, width, BLOCK))
    w, scratch = np.empty((noises, BLOCK)), np.empty((5, BLOCK))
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
            call(setup.drift, now, here, f, n, setup.args)
            call(setup.diffusion, now, here, g, n, setup.args)
            if setup.tamed:
                _tame(f, dt, scratch[0], n)
            for i in range(dim):
                own = w[setup.sources[i, 0]]
                for p in range(n):
                    new[i, p] = fma(g[i, 0, p], own[p], fma(f[i, p], dt, here[i, p]))
                for k in range(1, width):
                    own = w[setup.sources[i, k]]
                    for p in range(n):
                        new[i, p] += g[i, k, p] * own[p]
            if setup.milstein:
                _milstein(setup, now, dt, here, new, g, w, f, moved, n)
            if setup.kind != Kind.NOTHING:
                parts = slice(first, first + ratio)
                _track(
                    setup,
                    running[start:],
                    dt,
                    here,
                    new,
                    g,
                    w,
                    dw[parts],
                    extra[parts],
                    start,
                    scratch,
                    n,
                )
            here, new = new, here
        for i in range(dim):
            _copy(x[i, start:], here[i], n)


@inline
def _tame(f: Floats, dt: float, squares: Floats, n: int) -> None:
    squares[:n] = 0.0
    for i in range(len(f)):
        for p in range(n):
            squares[p] += f[i, p] * f[i, p]
    for i in range(len(f)):
        for p in range(n):
            f[i, p] /= 1.0 + dt * math.sqrt(squares[p])


@inline
def _milstein(
    setup: Setup,
    t: float,
    dt: float,
    here: Floats,
    new: Floats,
    g: Floats,
    w: Floats,
    shifted: Floats,
    moved: Floats,
    n: int,
) -> None:
    (dim, width), root = setup.sources.shape, math.sqrt(dt)
    for j in range(len(w)):
        for i in range(dim):
            k = j if width > 1 else 0
            reach = root if setup.sources[i, k] == j else 0.0
            for p in range(n):
                shifted[i, p] = here[i, p] + reach * g[i, k, p]
        call(setup.diffusion, t, shifted, moved, n, setup.args)
        for i in range(dim):
            for k in range(width):
                own, mean = w[setup.sources[i, k]], dt * setup.correlation[j, setup.sources[i, k]]
                for p in range(n):
                    new[i, p] += (
                        (moved[i, k, p] - g[i, k, p]) * (w[j, p] * own[p] - mean) * (0.5 / root)
                    )


@inline
def _track(
    setup: Setup,
    running: Floats,
    dt: float,
    here: Floats,
    new: Floats,
    g: Floats,
    w: Floats,
    dw: Floats,
    extra: Floats,
    start: int,
    scratch: Floats,
    n: int,
) -> None:
    c, ratio = setup.component, len(dw)
    row, sources, share = g[c], setup.sources[c], 1.0 / ratio
    a, b, end, variance, slope = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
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
        variance[p], slope[p] = 0.0, (end[p] - a[p]) * share
    for k in range(len(row)):
        for j in range(len(row)):
            scale = setup.correlation[sources[j], sources[k]] * dt * share
            for p in range(n):
                variance[p] += scale * row[j, p] * row[k, p]
        own = w[sources[k]]
        for p in range(n if ratio > 1 else 0):
            slope[p] -= row[k, p] * own[p] * share
    for part in range(ratio - 1):
        for p in range(n):
            b[p] = a[p] + slope[p]
        for k in range(len(row)):
            increments = dw[part, sources[k], start:]
            for p in range(n):
                b[p] += row[k, p] * increments[p]
        _update(setup, running, a, b, variance, dt * share, extra[part, start:], n)
        a, b = b, a
    _update(setup, running, a, end, variance, dt * share, extra[ratio - 1, start:], n)


@kernel
def _update(
    setup: Setup,
    running: Floats,
    a: Floats,
    b: Floats,
    variance: Floats,
    dt: float,
    extra: Floats,
    n: int,
) -> None:
    widen()
    side, barrier = setup.side, setup.barrier
    if setup.kind == Kind.EXTREME:
        for p in range(n):
            reach = math.sqrt((b[p] - a[p]) ** 2 + 2.0 * variance[p] * extra[p])
            running[p] = side * max(side * running[p], 0.5 * (side * (a[p] + b[p]) + reach))
    elif setup.kind == Kind.SURVIVAL:
        for p in range(n):
            room = 2.0 * max(side * (a[p] - barrier), 0.0) * max(side * (b[p] - barrier), 0.0)
            if room <= 40.0 * variance[p]:  # Otherwise a crossing is less likely than rounding.
                running[p] *= -math.expm1(-room / (variance[p] + TINY))
    else:
        for p in range(n):
            running[p] += dt * (0.5 * (a[p] + b[p]) + math.sqrt(variance[p] * (1 / 12)) * extra[p])
