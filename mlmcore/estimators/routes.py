"""The cheapest telescoping sum through a set of resolutions.

A sum costs (Σ √(V·C))² per unit of variance, so the best one is a shortest path whose edges are
pairs of resolutions.
"""

import bisect
import itertools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from mlmcore.interfaces.estimator import Problem, Progress
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.source import Source
from mlmcore.planning import Allocation, LevelModel

FEW = 8  # Samples that a level needs however small its variance is.
NO_GAIN = 0.01  # The share of the cost that one more resolution must be able to save.
BELOW = 4  # The ratio between candidates that are coarser than the hierarchy's start.


@attrs.frozen
class Route:
    """Increasing resolutions, and the cost of reaching the target through them."""

    resolutions: tuple[int, ...]
    cost: float


def edges(problem: Problem, resolutions: Sequence[int]) -> list[Level]:
    """The terms of a route. A pair that the hierarchy also has keeps its index, and its samples."""
    ladder = [level.fine for level in problem.hierarchy.levels(problem.hierarchy.size)]
    pairs = itertools.pairwise(resolutions)
    rest = [Level(max(1, bisect.bisect_left(ladder, fine)), fine, low) for low, fine in pairs]
    return [Level(0, resolutions[0], None), *rest]


@attrs.frozen(eq=False)
class PairVariances:
    """Variances of all pairs: measured where there are samples, and else bounded by the ladder."""

    model: LevelModel
    progress: Progress
    tolerance: Floats

    def cheapest(self, *, single: bool, hopeful: bool) -> Route:
        """With `hopeful`, pairs without samples count at their best; otherwise at their worst."""
        problem = self.model.problem
        ladder, ends = self._ladder()
        levels = problem.hierarchy.levels(len(ladder.terms))
        rungs = [level.fine for level in levels]
        start = problem.hints.any_pair_from or rungs[0]
        count = 0 if single else math.ceil(math.log(max(rungs[0] / start / 1.5, 1), BELOW))
        nodes = sorted({*(start * BELOW**power for power in range(count)), *rungs})
        steps = np.sqrt((ladder.variances / self.tolerance**2).max(axis=1)).tolist()
        best: dict[int, tuple[float, tuple[int, ...]]] = {}
        for fine in ends if single else nodes:
            alone = self._length(Level(0, fine, None), rungs, steps, hopeful)
            shortest: tuple[float, tuple[int, ...]] = (alone, (fine,))
            for coarse, (length, path) in () if single else reversed(best.items()):
                if length >= shortest[0]:
                    continue
                edge = Level(max(1, bisect.bisect_left(rungs, fine)), fine, coarse)
                if fine % coarse == 0 or edge in levels:
                    onward = length + self._length(edge, rungs, steps, hopeful)
                    shortest = min(shortest, (onward, (*path, fine)))
            best[fine] = shortest
        routes = [self._route(*best[end], share) for end, share in ends.items()]
        return min(routes, key=lambda route: route.cost)

    def _route(self, length: float, path: tuple[int, ...], share: float) -> Route:
        problem = self.model.problem
        each = sum(self.progress.cost_per_sample(e, problem.hints) for e in edges(problem, path))
        return Route(path, length**2 / share + FEW * each)

    def _ladder(self) -> tuple[Allocation, dict[int, float]]:
        """The hierarchy while depth pays, and for each end the share left for variance."""
        ends, model, before = {}, self.model, -np.inf
        for depth in model.depths(self.progress):
            finest = model.problem.hierarchy.level(len(depth.allocation.terms) - 1).fine
            whole = attrs.evolve(depth, bias=model.bias(finest))
            share = float((whole.budget(self.tolerance) / self.tolerance**2).min())
            if whole.suffices(self.tolerance):
                ends[finest] = share
                if share < before + NO_GAIN or share > 1 - NO_GAIN:
                    break
                before = share
        return depth.allocation, ends or {finest: share}

    def _length(self, edge: Level, rungs: list[int], steps: list[float], hopeful: bool) -> float:
        """√(V·C) in units of the tolerance. `steps` are the deviations of the ladder's levels."""
        whole = self._whole(edge.fine, rungs)
        if edge.coarse is None:
            least = most = whole
        else:
            first = max(1, bisect.bisect_right(rungs, edge.coarse))
            crossed = steps[first : bisect.bisect_right(rungs, edge.fine)]
            least = max(crossed, default=0.0)
            most = sum(crossed) if edge.coarse >= rungs[0] else 2 * whole
        if tally := self.progress.tallies.get(Source(edge)):
            moments = tally.correction
            guarded = moments.variance * (1 + np.nan_to_num(moments.kurtosis) / moments.count)
            deviation = float(np.sqrt(guarded / self.tolerance**2).max())
            deviation = max(deviation, least / 2)
        else:
            deviation = least if hopeful else most
        return deviation * math.sqrt(self.progress.cost_per_sample(edge, self.model.problem.hints))

    def _whole(self, resolution: int, rungs: list[int]) -> float:
        """The deviation of the quantity itself, from the nearest level that has samples."""
        table = self.model.table
        row = min(bisect.bisect_left(rungs, resolution), len(table) - 1)
        variance = np.fmax(table.fine_variance[row], self.model.variances[0])
        return float(np.sqrt(variance / self.tolerance**2).max())
