"""An axis of an index set is a chain of levels, so the model of those serves for its bias."""

import functools
from collections.abc import Iterator, Mapping
from typing import Self

import attrs
import numpy as np

from mlmcore.estimators.mimc.indices import Index, moved, term_at
from mlmcore.interfaces.estimator import Problem, Progress
from mlmcore.interfaces.hints import Hints
from mlmcore.interfaces.levels import Level, Term
from mlmcore.interfaces.moments import Accumulator
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.source import Source
from mlmcore.planning import Depth, LevelModel

LEAST_ORDER = 0.5  # Mixed terms are taken to fall no more slowly, unless they are seen to.


@attrs.frozen(eq=False, slots=False)
class Axis:
    """`model` and `progress` have its terms as levels."""

    direction: int
    origin: Index
    model: LevelModel
    progress: Progress

    @classmethod
    def of(
        cls,
        direction: int,
        problem: Problem,
        progress: Progress,
        tallies: Mapping[Index, Accumulator],
    ) -> Self:
        directions, own = tuple(problem.hints.directions), problem.hints
        origin, hierarchy = (0,) * len(directions), directions[direction]

        def cost(level: Level) -> float:
            term = term_at(directions, moved(origin, direction, level.index))
            return progress.cost_per_sample(term, own)

        kept = {name: getattr(own, name) for name in ("rates", "seconds_per_cost", "constant")}
        chain = attrs.evolve(problem, hierarchy=hierarchy, hints=Hints(cost=cost, **kept))
        levels: dict[Term, Accumulator] = {}
        while tally := tallies.get(moved(origin, direction, len(levels))):
            levels[hierarchy.level(len(levels))] = tally
        seen = Progress({Source(level): tally for level, tally in levels.items()})
        return cls(direction, origin, LevelModel(chain, levels), seen)

    def index(self, step: int) -> Index:
        return moved(self.origin, self.direction, step)

    @property
    def last(self) -> int:
        return len(self.model.terms) - 1

    def resolution(self, step: int) -> int:
        hierarchy = self.model.problem.hierarchy
        return hierarchy.level(min(step, hierarchy.size - 1) if not hierarchy.ratio else step).fine

    def depth(self, step: int) -> Depth:
        """If the axis went on to that step."""
        depths, further = self._depths
        while len(depths) <= step - self.last:
            depths.append(next(further))
        return depths[step - self.last]

    @functools.cached_property
    def _depths(self) -> tuple[list[Depth], Iterator[Depth]]:
        return [], self.model.depths(self.progress)

    def shrinking(self, step: int, rate: float) -> float:
        """By how much a value that has this rate falls from the step before to this one."""
        return float((self.resolution(step - 1) / self.resolution(step)) ** rate)

    @property
    def limit(self) -> Floats:
        """The ratio of one mean to the one before, beyond the last step."""
        finest, ratio = self.resolution(self.last), self.model.problem.hierarchy.ratio or 2
        here, there = (self.model.lasting_bias(each) for each in (finest, ratio * finest))
        fitted = np.where(here > 0, there / np.where(here > 0, here, 1), 1)
        return np.asarray(np.minimum(fitted, ratio**-LEAST_ORDER))

    @property
    def onset(self) -> int:
        """The first step at which the direction takes effect."""
        table = self.model.table
        sizes = ((table.mean**2 + table.variance) / self.model.tolerance**2).sum(axis=1)[1:]
        return 1 + int(np.argmax(sizes >= sizes.max() / 100)) if sizes.size else 0
