"""The random input of paths: from a generator, or from points in the unit cube."""

import functools
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from mlmcore import InputError
from mlmcore_functions.function import Floats

BITS = 48
EVEN = 64  # Coordinates of a point that come from a net. Any further ones are plain.
NO_JUMPS = (
    "Quasi-Monte Carlo needs a fixed number of random inputs, and a path has a random number of "
    "jumps. Use the adaptive estimator."
)


class Noise(Protocol):
    @property
    def rng(self) -> np.random.Generator:
        """For jumps."""

    def increments(self, steps: int, n: int) -> tuple[Floats, Floats]:
        """The next standard normals (steps, noises, n), and extra numbers (steps, laws, n)."""

    def chances(self, count: int, n: int) -> Floats:
        """So many uniform numbers for each path, above zero."""


class RandomNoise:
    def __init__(
        self, rng: np.random.Generator, noises: int, laws: Sequence[str], *, compiled: bool
    ) -> None:
        self.rng, self._noises, self._laws, self._state = rng, noises, laws, None
        if compiled:
            from mlmcore_lanes import generator

            self._state = generator.seeded(rng)

    def increments(self, steps: int, n: int) -> tuple[Floats, Floats]:
        normals = self.numbers("normal", steps, self._noises, n)
        extras = [self.numbers(law, steps, 1, n) for law in self._laws]
        return normals, _joined(extras, steps, n)

    def chances(self, count: int, n: int) -> Floats:
        return 1 - self.rng.random((count, n))

    def numbers(self, law: str, *shape: int) -> Floats:
        """Of the law "normal", "exponential" or "uniform"."""
        if self._state is None:
            draw = self.rng.random if law == "uniform" else getattr(self.rng, f"standard_{law}")
            return np.asarray(draw(shape))
        from mlmcore_lanes import generator

        return np.reshape(getattr(generator, f"{law}s")(self._state, math.prod(shape)), shape)


class PointNoise:
    """The first coordinates fix the end of every Brownian motion, the next its middle, etc."""

    def __init__(self, points: Floats, steps: int, noises: int, laws: Sequence[str] = ()) -> None:
        from scipy.special import ndtri

        normals = ndtri(points[:, : steps * noises].T).reshape(steps, noises, -1)
        self._increments, self._rest = brownian_bridge(normals), points[:, steps * noises :].T
        parts = (self._rest[i * steps : (i + 1) * steps, None] for i in range(len(laws)))
        extras = [
            ndtri(u) if law == "normal" else -np.log(u) for law, u in zip(laws, parts, strict=True)
        ]
        self._extras, self._used = _joined(extras, steps, len(points)), 0

    @property
    def rng(self) -> np.random.Generator:
        raise InputError(NO_JUMPS)

    def increments(self, steps: int, n: int) -> tuple[Floats, Floats]:
        part, self._used = slice(self._used, self._used + steps), self._used + steps
        return self._increments[part], self._extras[part]

    def chances(self, count: int, n: int) -> Floats:
        return self._rest[-count:]


def _joined(extras: Sequence[Floats], steps: int, n: int) -> Floats:
    if len(extras) > 1:
        return np.concatenate(extras, axis=1)
    return extras[0] if extras else np.empty((steps, 0, n))


def shifted_nets(dim: int, size: int, count: int, rng: np.random.Generator) -> Floats:
    """`count` independent sets of points that fill the unit cube evenly, as (count, size, dim).

    Each is Sobol's, with its bits shifted at random, so that every point is uniform.
    """
    even = min(dim, EVEN)
    bits = np.empty((dim, count, size), np.int64)  # The engine reads it coordinate by coordinate.
    bits[:even] = _net(even, size).T[:, None] ^ rng.integers(2**BITS, size=(even, count, 1))
    bits[even:] = rng.integers(2**BITS, size=(dim - even, count, size))
    return np.asarray(np.moveaxis((bits + 0.5) / 2**BITS, 0, -1))


@functools.lru_cache(maxsize=16)
def _net(dim: int, size: int) -> NDArray[np.int64]:
    from scipy.stats import qmc

    points = qmc.Sobol(dim, bits=BITS, rng=0).random_base2(math.ceil(math.log2(size)))
    return np.asarray((points[:size] * 2**BITS).astype(np.int64))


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
