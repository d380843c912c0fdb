"""Which terms a run starts with, where their samples come from, and the model of them."""

import math
from collections.abc import Mapping
from typing import ClassVar

import attrs
import numpy as np

from mlmcore.interfaces.estimator import Problem, Progress
from mlmcore.interfaces.levels import Term
from mlmcore.interfaces.moments import Accumulator
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.source import Source
from mlmcore.planning.levels import LevelModel
from mlmcore.planning.pilot import Counts, deepest, opening, pilot_size, whole_batches
from mlmcore.planning.sums import SumModel
from mlmcore.statistics.allocation import spend
from mlmcore.statistics.moments import pool


class Sampling:
    """Random samples on the levels of the hierarchy. A subclass may change either.

    The variance of a term's mean falls as samples^-order.
    """

    order: ClassVar[float] = 1.0

    def opening(self, problem: Problem, progress: Progress) -> Counts:
        """The counts that a run must begin with; none, once it has them."""
        pilot: Counts = {level: pilot_size(problem, progress, level) for level in opening(problem)}
        if not self.sources(pilot).keys() <= progress.tallies.keys():
            return pilot
        return whole if self.lacks(progress, whole := whole_batches(problem)) else {}

    def enough(self, term: Term, count: float) -> int:
        """The fewest samples that a term can have, from `count` up."""
        return max(math.ceil(count), 2)

    def sources(self, counts: Mapping[Term, float]) -> dict[Source, int]:
        """The order that gives each term enough for its count."""
        return {self.source(term): self.enough(term, count) for term, count in counts.items()}

    def source(self, term: Term) -> Source:
        return Source(term)

    def lacks(self, progress: Progress, counts: Mapping[Term, float]) -> bool:
        """Whether these counts need more samples than there are."""
        return any(n > progress.count(source) for source, n in self.sources(counts).items())

    def spend(self, variances: Floats, costs: Floats, total: float, floor: Floats) -> Floats:
        """The counts from `floor` up with the least variance that cost at most `total`."""
        counts = np.floor(spend(variances, costs, total, floor))
        cheapest = np.where((variances > 0) | ~variances.any(), costs, np.inf).argmin()
        counts[cheapest] += max(total - counts @ costs, 0) // costs[cheapest]
        return np.asarray(counts)

    def levels(self, problem: Problem, progress: Progress) -> LevelModel | None:
        """The model of the levels up to the first one without samples; None if that is level 0."""
        tallies: dict[Term, Accumulator] = {}
        for level in map(problem.hierarchy.level, range(deepest(problem))):
            if (tally := progress.tallies.get(self.source(level))) is None:
                break
            tallies[level] = tally
        return LevelModel(problem, tallies) if tallies else None

    def model(self, problem: Problem, progress: Progress) -> SumModel | None:
        """What the stopping rule goes by."""
        return self.levels(problem, progress)


@attrs.frozen
class SobolSampling(Sampling):
    """Independent scramblings of Sobol points, whose spread gives the error."""

    order: ClassVar[float] = 1.6  # Between 1, and the 3 of smooth integrands in few dimensions.

    scramblings: int

    def enough(self, term: Term, count: float) -> int:
        """Sobol points are balanced in powers of two."""
        return self.scramblings << max(1, math.ceil(math.log2(count / self.scramblings) - 1e-9))

    def sources(self, counts: Mapping[Term, float]) -> dict[Source, int]:
        return {
            source: self.enough(term, count) // self.scramblings
            for term, count in counts.items()
            for source in self._scramblings(term)
        }

    def spend(self, variances: Floats, costs: Floats, total: float, floor: Floats) -> Floats:
        """Double the level that gains most for its cost, as Giles and Waterhouse do."""
        counts = floor.copy()
        while (affordable := counts * costs <= total - counts @ costs).any():
            worth = variances * (floor / counts) ** (self.order - 1) / (counts**2 * costs)
            counts[np.where(affordable, worth, -1).argmax()] *= 2
        return counts

    def levels(self, problem: Problem, progress: Progress) -> LevelModel | None:
        # A variance from few scramblings is raised by one standard error of its own.
        caution = 1 + math.sqrt(2 / (self.scramblings - 1))
        tallies, effective = dict[Term, Accumulator](), []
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

    def _scramblings(self, level: Term) -> list[Source]:
        return [Source(level, label, sobol=True) for label in range(self.scramblings)]
