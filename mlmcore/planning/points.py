"""Where the samples of a level come from: random numbers, or scrambled Sobol points."""

import math
from collections.abc import Mapping
from typing import ClassVar, Protocol

import attrs
import numpy as np

from mlmcore.interfaces.estimator import Problem, Progress
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.tally import Source
from mlmcore.planning.model import LevelModel
from mlmcore.planning.pilot import deepest
from mlmcore.statistics.allocation import spend
from mlmcore.statistics.moments import pool


class Points(Protocol):
    """The variance of a level's mean falls as samples^-ORDER."""

    ORDER: ClassVar[float]

    def enough(self, count: float) -> int:
        """The fewest samples that a level can have, from `count` up."""

    def sources(self, counts: Mapping[Level, float]) -> dict[Source, int]:
        """The order that gives each level enough for its count."""

    def spend(self, variances: Floats, costs: Floats, total: float, floor: Floats) -> Floats:
        """The counts from `floor` up with the least variance that cost at most `total`."""

    def model(self, problem: Problem, progress: Progress) -> LevelModel | None:
        """Of the levels up to the first one without samples; None if that is level 0."""


class RandomPoints:
    ORDER: ClassVar[float] = 1.0

    def enough(self, count: float) -> int:
        return max(math.ceil(count), 2)

    def sources(self, counts: Mapping[Level, float]) -> dict[Source, int]:
        return {Source(level): self.enough(count) for level, count in counts.items()}

    def spend(self, variances: Floats, costs: Floats, total: float, floor: Floats) -> Floats:
        counts = np.floor(spend(variances, costs, total, floor))
        cheapest = np.where((variances > 0) | ~variances.any(), costs, np.inf).argmin()
        counts[cheapest] += max(total - counts @ costs, 0) // costs[cheapest]
        return np.asarray(counts)

    def model(self, problem: Problem, progress: Progress) -> LevelModel | None:
        tallies = {}
        for level in map(problem.hierarchy.level, range(deepest(problem))):
            if Source(level) not in progress.tallies:
                break
            tallies[level] = progress.tallies[Source(level)]
        return LevelModel(problem, tallies) if tallies else None


RANDOM = RandomPoints()


@attrs.frozen
class SobolPoints:
    """Independent scramblings, whose spread gives the error."""

    ORDER: ClassVar[float] = 1.6  # Between 1, and the 3 of smooth integrands in few dimensions.

    scramblings: int

    def enough(self, count: float) -> int:
        """Sobol points are balanced in powers of two."""
        return self.scramblings << max(1, math.ceil(math.log2(count / self.scramblings) - 1e-9))

    def sources(self, counts: Mapping[Level, float]) -> dict[Source, int]:
        return {
            source: self.enough(count) // self.scramblings
            for level, count in counts.items()
            for source in self._scramblings(level)
        }

    def spend(self, variances: Floats, costs: Floats, total: float, floor: Floats) -> Floats:
        """Double the level that gains most for its cost, as Giles and Waterhouse do."""
        counts = floor.copy()
        while (affordable := counts * costs <= total - counts @ costs).any():
            worth = variances * (floor / counts) ** (self.ORDER - 1) / (counts**2 * costs)
            counts[np.where(affordable, worth, -1).argmax()] *= 2
        return counts

    def model(self, problem: Problem, progress: Progress) -> LevelModel | None:
        # A variance from few scramblings is raised by one standard error of its own.
        caution = 1 + math.sqrt(2 / (self.scramblings - 1))
        tallies, effective = {}, []
        for level in map(problem.hierarchy.level, range(deepest(problem))):
            sources = self._scramblings(level)
            if not all(source in progress.tallies for source in sources):
                break
            parts = [progress.tallies[source] for source in sources]
            tallies[level] = pool(parts)
            means = np.array([part.correction.mean for part in parts]).reshape(len(parts), -1)
            spread = (means - means[0]).var(axis=0, ddof=1)
            effective.append(caution * spread * tallies[level].count / len(parts))
        return LevelModel(problem, tallies, np.array(effective)) if tallies else None

    def _scramblings(self, level: Level) -> list[Source]:
        return [Source(level, label, sobol=True) for label in range(self.scramblings)]
