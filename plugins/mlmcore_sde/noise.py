"""The random input of paths: from a generator, or from points in the unit cube."""

import math
from collections.abc import Callable

import numpy as np

from mlmcore_functions.function import Floats

# From the first step and the number of steps to standard normals of shape (steps, noises, n),
# and the quantity's extra numbers of shape (steps, n), if it has any.
Noise = Callable[[int, int], tuple[Floats, Floats | None]]


def random_noise(
    rng: np.random.Generator, noises: int, extra: str | None, n: int, compiled: bool
) -> Noise:
    if compiled:
        from mlmcore_lanes import generator

        state = generator.seeded(rng)

    def numbers(law: str, *shape: int) -> Floats:
        if not compiled:
            return (
                rng.standard_normal(shape) if law == "normal" else rng.standard_exponential(shape)
            )
        fill = generator.normals if law == "normal" else generator.exponentials
        return fill(state, math.prod(shape)).reshape(shape)

    return lambda first, steps: (
        numbers("normal", steps, noises, n),
        numbers(extra, steps, n) if extra else None,
    )


def point_noise(points: Floats, steps: int, noises: int, extra: str | None) -> Noise:
    """The first coordinates fix the end of every Brownian motion, the next its middle, etc."""
    from scipy.special import ndtri

    normals = ndtri(points[:, : steps * noises].T).reshape(steps, noises, -1)
    increments, rest = brownian_bridge(normals), points[:, steps * noises :].T
    extras = ndtri(rest) if extra == "normal" else -np.log(rest)

    def noise(first: int, count: int) -> tuple[Floats, Floats | None]:
        part = slice(first, first + count)
        return increments[part].copy(), extras[part] if extra else None

    return noise


def brownian_bridge(normals: Floats) -> Floats:
    """An orthogonal map along the first axis, from normals by importance to normals by time."""
    steps = len(normals)
    path = np.zeros((steps + 1, *normals.shape[1:]))
    path[steps] = math.sqrt(steps) * normals[0]
    known, used = np.array([0, steps]), 1
    while used < steps:
        gaps = np.diff(known) > 1
        left, right = known[:-1][gaps], known[1:][gaps]
        middle = (left + right) // 2
        share = ((middle - left) / (right - left))[:, None, None]
        spread = np.sqrt(share * (right - middle)[:, None, None])
        fresh = normals[used : used + len(middle)]
        path[middle] = path[left] + share * (path[right] - path[left]) + spread * fresh
        known, used = np.union1d(known, middle), used + len(middle)
    return np.diff(path, axis=0)
