"""A pilot of the power iteration, which tells how large and how long a population must be.

Its fission matrix counts the sites that those of one part of the core cause in another. The second
eigenvalue gives the generations in which a wrong start fades. The left eigenvector ψ is a site's
importance, and a finite population has a bias only as far as that varies: combing it to a fixed
size takes away most when many sites, and important ones, have come together.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.schemes.criticality.generations import Generations, Offspring, Sites, resampled

SIZE, PARTS = 4096, 32  # Of the population, and of the core.
GENERATIONS, SETTLED = (16, 256), 6  # The fewest and the most; and how many relaxation times.
FEWEST_FISSIONS, LARGEST = 200, 2**20  # In a generation, and the size that this may take.
DOUBT = (0.5, 1.0, 2.0)  # The relaxation time may be off by these factors.
LEAST = 0.03  # Of k, over the size: what the parts are too coarse to show.


class Pilot(NamedTuple):
    """`k` is within about `error`, and the `sites` are those of the last generation.

    A population of N biases k by less than `crowding`/N, and needs `least` sites to live on. The
    start fades in `relaxation` generations, and `offset` is the logarithm of its mean importance.
    `blend` is the share of the track-length estimate in the mixture that varies least.
    """

    k: float
    error: float
    sites: Sites
    crowding: float
    least: int
    relaxation: float
    offset: float
    blend: float

    @classmethod
    def of(cls, generations: Generations) -> Self:
        rng, size = np.random.default_rng(0), SIZE
        while True:
            sites = generations.first_sites(size, rng)
            if (
                found := len(generations.offspring(sites, rng).yields)
            ) >= FEWEST_FISSIONS or size >= LARGEST:
                break
            size *= 4
        core, history = _Core(sites), list[Floats]()
        while True:
            offspring = generations.offspring(sites, rng)
            core.count(sites, offspring)
            counted = np.bincount(offspring.parents, offspring.yields, size)
            gap = offspring.expected - counted
            history.append(
                np.array(
                    [
                        counted.mean(),
                        gap.mean(),
                        np.mean(gap * counted),
                        np.mean(gap**2),
                        counted.var(),
                    ]
                )
            )
            sites = resampled(sites, offspring, size, rng)
            done = len(history)
            if done % GENERATIONS[0] == 0:
                relaxation, importance, shares = core.modes()
                if done >= min(SETTLED * relaxation, GENERATIONS[1]):
                    break

        counts, gaps, products, squares, variances = np.transpose(history[done // 2 :])
        # It stops short of 0, or samples in a medium that loses nothing would never vary.
        blend = float(np.clip(-products.sum() / max(squares.sum(), 1e-300), 0.02, 1))
        k = max(float(np.mean(counts + blend * gaps)), 1e-100)
        spread = max(float(shares @ importance**2) - 1, 0.0)
        square = float(variances.mean()) + k * k
        lopsided = abs(float(core.squares @ (importance - 1))) / max(core.squares.sum(), 1e-300)
        first = abs(math.log(max(float(core.first @ importance), 1e-6))) + min(spread, 1)
        noise = math.sqrt(spread * relaxation * square / size) / k
        return cls(
            k=k,
            error=math.sqrt((square * (1 + spread) - k * k + 1e-4 * k * k) / (size * len(counts))),
            sites=sites,
            crowding=square / k * (lopsided + spread) + LEAST * k,
            least=math.ceil(FEWEST_FISSIONS / 4 * size / max(found, 1)),
            relaxation=relaxation,
            offset=_remaining(first, DOUBT[-1] * relaxation, done) + 2 * noise,
            blend=blend,
        )

    def start_bias(self, idle: int, active: int) -> float:
        """The logarithms of the generations' k add up to the change in that of the importance."""
        left = [
            [_remaining(self.offset, each * self.relaxation, g) for g in (idle, idle + active)]
            for each in DOUBT
        ]
        return self.k * max(before - after for before, after in left) / active


def _remaining(offset: float, relaxation: float, generations: int) -> float:
    return math.log1p(math.expm1(min(offset, 50)) * math.exp(-generations / relaxation))


class _Core:
    """Its parts are the places nearest to each of some first sites."""

    def __init__(self, sites: Sites) -> None:
        self._axes = np.flatnonzero(np.ptp(sites.x, axis=0) > 0)  # The others are endless.
        self._centres = sites.x[: PARTS if self._axes.size else 1, self._axes]
        parts = len(self._centres)
        self._born, self._parents, self.squares = np.zeros((parts, parts)), *np.zeros((2, parts))
        self.first = np.bincount(self._part(sites), None, parts) / len(sites.x)
        self._diffusing = 0.0

    def _part(self, sites: Sites) -> Indices:
        x, centres = sites.x[:, self._axes] - self._centres[0], self._centres - self._centres[0]
        return np.asarray(
            (np.einsum("ni,ki->nk", x, 2 * centres) - (centres**2).sum(axis=1)).argmax(axis=1)
        )

    def count(self, sites: Sites, offspring: Offspring) -> None:
        before, after, parts = self._part(sites), self._part(offspring.sites), len(self._centres)
        pairs = after * parts + before[offspring.parents]
        self._born += np.bincount(pairs, offspring.yields, parts**2).reshape(parts, parts)
        self._parents += np.bincount(before, None, parts)
        self.squares += np.bincount(after, offspring.yields**2, parts)
        if self._axes.size and len(after) > 1:
            x = offspring.sites.x[:, self._axes]
            steps = np.mean((x - sites.x[offspring.parents][:, self._axes]) ** 2, axis=0)
            self._diffusing = float(np.max(2 * x.var(axis=0) / steps))

    def modes(self) -> tuple[float, Floats, Floats]:
        """The relaxation time, and each part's importance and share of the sites.

        Large parts hide a slow walk across them, which the mean squared step shows.
        """
        matrix = (
            self._born / np.maximum(self._parents, 1)
            + 1e-9 * (self._born.max() or 1) / self._parents.sum()
        )
        (values, right), (others, left) = np.linalg.eig(matrix), np.linalg.eig(matrix.T)
        shares = np.abs(right[:, values.real.argmax()])
        importance, sizes = np.abs(left[:, others.real.argmax()]), np.sort([0, *np.abs(values)])
        shares /= shares.sum()
        relaxation = max(1 / max(1 - sizes[-2] / sizes[-1], 1e-6), self._diffusing)
        return float(relaxation), importance / (importance @ shares), shares
