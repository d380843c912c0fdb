"""The random input of paths: from a generator, or from points in the unit cube."""

import math
from typing import Protocol

import numpy as np

from mlmcore import InputError
from mlmcore_functions.function import Floats

NO_JUMPS = (
    "Quasi-Monte Carlo needs a fixed number of random inputs, and a path has a random number of "
    "jumps. Use the adaptive estimator."
)


class Noise(Protocol):
    @property
    def rng(self) -> np.random.Generator:
        """For jumps."""

    def increments(self, steps: int, n: int) -> tuple[Floats, Floats]:
        """The next standard normals (steps, noises, n), and the quantity's extra numbers."""

    def chances(self, n: int) -> Floats:
        """One uniform number for each path, above zero."""


class RandomNoise:
    def __init__(
        self, rng: np.random.Generator, noises: int, extra: str | None, *, compiled: bool
    ) -> None:
        self.rng, self._noises, self._extra, self._state = rng, noises, extra, None
        if compiled:
            from mlmcore_lanes import generator

            self._state = generator.seeded(rng)

    def increments(self, steps: int, n: int) -> tuple[Floats, Floats]:
        normals = self._numbers("normal", steps, self._noises, n)
        return normals, self._numbers(self._extra, steps, n) if self._extra else np.empty(
            (steps, 0)
        )

    def chances(self, n: int) -> Floats:
        return 1 - self.rng.random(n)

    def _numbers(self, law: str, *shape: int) -> Floats:
        if self._state is None:
            draw = self.rng.standard_normal if law == "normal" else self.rng.standard_exponential
            return draw(shape)
        from mlmcore_lanes import generator

        fill = generator.normals if law == "normal" else generator.exponentials
        return fill(self._state, math.prod(shape)).reshape(shape)


class PointNoise:
    """The first coordinates fix the end of every Brownian motion, the next its middle, etc."""

    def __init__(self, points: Floats, steps: int, noises: int, extra: str | None) -> None:
        from scipy.special import ndtri

        normals = ndtri(points[:, : steps * noises].T).reshape(steps, noises, -1)
        self._increments, self._rest = brownian_bridge(normals), points[:, steps * noises :].T
        self._extras, self._used = np.empty((steps, 0)), 0
        if extra:
            self._extras = ndtri(self._rest) if extra == "normal" else -np.log(self._rest)

    @property
    def rng(self) -> np.random.Generator:
        raise InputError(NO_JUMPS)

    def increments(self, steps: int, n: int) -> tuple[Floats, Floats]:
        part, self._used = slice(self._used, self._used + steps), self._used + steps
        return self._increments[part].copy(), self._extras[part]

    def chances(self, n: int) -> Floats:
        return np.asarray(self._rest[-1])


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
