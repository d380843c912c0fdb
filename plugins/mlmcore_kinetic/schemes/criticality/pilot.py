"""A pilot of the power iteration, which tells how large and how long a population must be.

Its fission matrix counts the sites that those of one part of the core cause in another. The second
eigenvalue gives the generations in which a wrong start fades. The left eigenvector ψ is a site's
importance, and a finite population has a bias only as far as that varies: combing it to a fixed
size takes away most when many sites, and important ones, have come together.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from mlmcore import InputError
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.schemes.criticality.controls import TERMS, Controls
from mlmcore_kinetic.schemes.criticality.generations import Generations, Offspring, Sites, resampled
from mlmcore_kinetic.tallies.events import Events

SIZE, PARTS, BANK = 4096, 32, 2**17  # Of the population; of the core; and the most sites kept.
GENERATIONS = (16, 512)  # The fewest and the most.
SETTLED, UNSETTLED = 10, 3  # Relaxation times: that are sought, and below which little is known.
FEWEST_FISSIONS, LARGEST = 100, 2**18  # In a generation, and the size that this may take.
DOUBT = (0.5, 1.0, 2.0)  # The relaxation time may be off by these factors.
LEAST = 0.03  # Of k, over the size: what the parts are too coarse to show.


class TooSubcritical(InputError):
    """k is too small for a population to live on."""


class PopulationPilot(NamedTuple):
    """`k` is within about `error`, and the `sites` are those of its later generations.

    A population of N biases k by less than `crowding`/N, and needs `least` sites to live on. The
    start fades in `relaxation` generations, and `offset` is the logarithm of its mean importance.
    With these `weights` on the `controls`, a particle's score has about this `variance`.

    If the pilot was too short to settle, the core has several `zones` of which any may turn out
    to be the most reactive. Half of the sites are then first ones, so that none has died out. In
    any case k is below the greatest yield, which is `headroom` above the pilot's.
    """

    k: float
    error: float
    sites: Sites
    crowding: float
    least: int
    relaxation: float
    offset: float
    controls: Controls
    weights: Floats
    variance: float
    zones: float
    headroom: float

    @classmethod
    def of(cls, generations: Generations) -> Self:
        rng, size = np.random.default_rng(0), SIZE
        while True:
            sites = generations.first_sites(size, rng)
            found = len(generations.offspring(sites, None, rng).yields)
            if found >= FEWEST_FISSIONS:
                break
            if size >= LARGEST:
                raise TooSubcritical(
                    f"Only {found} of {size:,} particles from fission cause another, so k is too "
                    "near 0 to find. Check the units of lengths and cross sections, and that the "
                    "groups of the spectrum lead to those with nu_fission."
                )
            size *= 4
        core, fit = _Core(sites), _Fit(generations.controls(sites), size)
        done, banks, relaxation = 0, list[Sites](), math.inf
        while done < min(SETTLED * relaxation, GENERATIONS[1]):
            for _ in range(GENERATIONS[0]):
                offspring = generations.offspring(sites, fit.take, rng)
                core.count(sites, offspring)
                fit.end_generation(offspring)
                sites = resampled(sites, offspring, size, rng)
                banks.append(sites.taken(np.arange(0, size, size // SIZE)))
            done, (relaxation, importance, shares) = len(banks), core.modes()

        k, square, weights, variance = fit.result()
        spread = max(float(shares @ importance**2) - 1, 0.0)
        lopsided = abs(float(core.squares @ (importance - 1))) / max(core.squares.sum(), 1e-300)
        first = abs(math.log(max(float(core.first @ importance), 1e-6))) + min(spread, 1)
        independent = SIZE * (1 + done / (4 * relaxation))
        noise = math.sqrt(spread * relaxation * square / independent) / k
        headroom = max(generations.yields.max() - k, 0) + 4 * math.sqrt(
            variance / (size * done / 2)
        )
        variance += square * min(spread, 1) / 2 + 1e-6 * k * k
        crowding, zones = square / k * (lopsided + spread) + LEAST * k, 1.0
        if done < UNSETTLED * relaxation:
            zones, banks = core.zones(done / UNSETTLED), banks[: 3 * done // 4]
            banks += [generations.first_sites(SIZE, rng) for _ in range(done // 4)]
            # A zone dies out by chance, unless its advantage is above its sites' relative variance.
            crowding = (
                square / k * min(lopsided + spread, 1) / 2 + zones * (square / k - 0.9 * k) / 5
            )
        x, material = (np.concatenate(each) for each in zip(*banks[done // 2 :], strict=True))
        return cls(
            k=k,
            error=math.sqrt(2 * variance / (size * done)),
            sites=Sites(x, material).taken(np.arange(0, len(x), 1 + len(x) // BANK)),
            crowding=crowding,
            least=math.ceil(FEWEST_FISSIONS / 2 * size / max(found, 1)),
            relaxation=relaxation,
            offset=_remaining(first, DOUBT[-1] * relaxation, 3 * done // 4) + 2 * noise,
            controls=fit.controls,
            weights=weights,
            variance=variance,
            zones=zones,
            headroom=float(headroom),
        )

    def start_bias(self, idle: int, active: int) -> float:
        """The logarithms of the generations' k add up to the change in that of the importance."""

        def worst(offset: float, times: Iterable[float]) -> float:
            changes = (
                _remaining(offset, t, idle) - _remaining(offset, t, idle + active) for t in times
            )
            return self.k * max(changes) / active

        if self.zones == 1:
            return worst(self.offset, (each * self.relaxation for each in DOUBT))
        times = (idle + active) / 1.5 ** np.arange(12)
        return max(
            worst(math.log(2), times), min(worst(math.log(2 * self.zones), times), self.headroom)
        )


def _remaining(offset: float, relaxation: float, generations: int) -> float:
    return math.log1p(math.expm1(min(offset, 50)) * math.exp(-generations / relaxation))


class _Fit:
    """Least squares for the controls, over the later half of the generations."""

    def __init__(self, controls: Controls, size: int) -> None:
        self.controls, self._terms, self._products = (
            controls,
            np.zeros((TERMS, size)),
            list[Floats](),
        )

    def take(self, flights: Events) -> None:
        rows = flights["row"].astype(np.intp)
        for totals, term in zip(self._terms, self.controls.terms(flights).T, strict=True):
            totals += np.bincount(rows, term, len(totals))

    def end_generation(self, offspring: Offspring) -> None:
        counted = np.bincount(offspring.parents, offspring.yields, self._terms.shape[1])
        self._terms[0] -= counted
        columns = np.vstack([np.ones_like(counted), counted, self._terms])
        self._products.append(np.einsum("in,jn->ij", columns, columns) / len(counted))
        self._terms[:] = 0

    def result(self) -> tuple[float, float, Floats, float]:
        """k, the mean squared yield, the weights, and the variance that they leave."""
        products = np.mean(self._products[len(self._products) // 2 :], axis=0)
        weights = -np.linalg.lstsq(
            products[2:, 2:], products[2:, 1] - products[2:, 0] * products[0, 1], 1e-9
        )[0]
        # Samples must vary even in a medium that loses nothing. The rounding hides that of LAPACK.
        weights[0] = max(weights[0], 0.02)
        mixture = np.append(1.0, weights := weights.astype(np.float32).astype(float))
        k = max(float(products[0, 1:] @ mixture), 1e-100)
        variance = float(mixture @ products[1:, 1:] @ mixture) - k * k
        return k, float(products[1, 1]), weights, max(variance, 0.0)


class _Core:
    """Its parts are the places nearest to each of some first sites."""

    def __init__(self, sites: Sites) -> None:
        self._axes = np.flatnonzero(np.ptp(sites.x, axis=0) > 0)  # The others are endless.
        self._centres = sites.x[: PARTS if self._axes.size else 1, self._axes]
        parts = len(self._centres)
        self._born, self._parents, self.squares = np.zeros((parts, parts)), *np.zeros((2, parts))
        self.first = np.bincount(self._part(sites), None, parts) / len(sites.x)
        self._diffusing, self._sizes = np.zeros(1), np.ones(1)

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
            self._diffusing = 2 * x.var(axis=0) / steps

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
        relaxation = max(1 / max(1 - sizes[-2] / sizes[-1], 1e-6), self._diffusing.max())
        self._sizes = sizes / sizes[-1]
        return float(relaxation), importance / (importance @ shares), shares

    def zones(self, generations: float) -> float:
        """How many modes outlast so many generations."""
        walking = np.maximum(np.sqrt(self._diffusing / generations), 1).prod()
        return float(max(np.sum(self._sizes > 1 - 1 / generations), walking, 2))
