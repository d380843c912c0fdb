"""The compiled form of `exact_variance.walk`.

A noncentral χ² with d degrees and the centre λ is a central one, plus two more degrees for each
arrival of a Poisson process of the rate ½ up to the time λ. If the first arrival comes at τ < λ,
its two degrees and all later ones make (Z₁ + √(λ − τ))² + Z₂². So no count is needed.
"""

import math

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_lanes import generator
from mlmcore_lanes.compiling import kernel, widen
from mlmcore_lanes.variates import log

SPARE = 1.06  # Of the candidates for a gamma variate, over 95% are taken.


def walk(state: generator.LaneStates, v: Floats, degrees: float, kept: float, scale: float) -> None:
    shape = (len(v) - 1, v.shape[1])
    size, half = math.prod(shape), degrees / 2
    gammas = _gammas(state, half + (half < 1), size)
    if half < 1:  # Γ(a) is Γ(a + 1) times a uniform number to the power 1/a.
        gammas *= np.exp(np.maximum(generator.exponentials(state, size) * (-1 / half), -700))
    arrivals = generator.exponentials(state, size).reshape(shape)
    _step(v, gammas.reshape(shape), arrivals, generator.normals(state, 2, *shape), kept, scale)


def _gammas(state: generator.LaneStates, shape: float, size: int) -> Floats:
    out, filled = np.empty(size + 1), 0
    while filled < size:
        count = int(SPARE * (size - filled)) + 16
        tries = generator.normals(state, count), generator.exponentials(state, count)
        filled = _accept(*tries, shape, out, filled)
    return out[:size]


@kernel
def _accept(z: Floats, e: Floats, shape: float, out: Floats, filled: int) -> int:
    """Marsaglia and Tsang's (2000) rejection, for a shape from 1 up. The last entry is scratch."""
    widen()
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    for p in range(len(z)):
        cube = max(1 + c * z[p], 1e-100) ** 3
        e[p] += 0.5 * z[p] * z[p] + d * (1 - cube + log(cube))
        z[p] = d * cube if cube > 1e-290 else -1.0
    for p in range(len(z)):
        out[filled] = z[p]
        filled += (e[p] > 0) & (z[p] > 0) & (filled < len(out) - 1)
    return filled


@kernel
def _step(
    v: Floats, gammas: Floats, arrivals: Floats, z: Floats, kept: float, scale: float
) -> None:
    widen()
    for step in range(len(gammas)):
        now, after, first, second = v[step], v[step + 1], z[0, step], z[1, step]
        gamma, arrival = gammas[step], arrivals[step]
        for p in range(len(now)):
            left = now[p] * (kept / scale) - 2 * arrival[p]
            more = (first[p] + math.sqrt(max(left, 0.0))) ** 2 + second[p] ** 2
            after[p] = scale * (2 * gamma[p] + (more if left > 0 else 0.0))
