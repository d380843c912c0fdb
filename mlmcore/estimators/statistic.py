"""Any estimator of a mean, applied to another statistic."""

import attrs
import numpy as np

from mlmcore.interfaces.estimator import Answer, Estimator, Plan, Problem, Progress
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.sampler import Floats, batch_size_of
from mlmcore.planning.verdict import MISSED
from mlmcore.statistics.functionals import Statistic

SEARCH = 2**22  # Samples of level 0, whose cost may go to finding the side of a step,
SEARCH_CALLS = 2**15  # or so many calls of a sampler with a declared batch size,
SEARCH_SECONDS = 30  # or this declared time.
ON_A_STEP = (
    "The quantile lies on a step of the distribution function, as far as the samples can tell: the "
    "law has a gap of {:.3g} there, and either side of it may be the quantile. Ask for a slightly "
    "different probability, or for the cdf at a point in the gap."
)


@attrs.frozen
class OfStatistic:
    """`estimator` sees the tallies of the statistic's influence function."""

    estimator: Estimator
    statistic: Statistic

    @property
    def needs_target(self) -> bool:
        return bool(getattr(self.estimator, "needs_target", True))

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        seen, terms = self._seen(problem, progress)
        if (
            terms
            and problem.target
            and (gaps := self._lasting_gaps(problem, progress, terms)).any()
        ):
            absolute = np.maximum(problem.target.absolute or 0.0, gaps)
            target = attrs.evolve(problem.target, absolute=tuple(absolute.tolist()))
            problem = attrs.evolve(problem, target=target)
        return self.estimator.plan(problem, seen)

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        seen, terms = self._seen(problem, progress)
        if (answer := self.estimator.conclude(problem, seen)) is None:
            return None
        answer = attrs.evolve(
            answer, estimate=self.statistic.settled(answer.estimate, answer.std_error)
        )
        if answer.converged or not (gap := self._lasting_gaps(problem, progress, terms).max()):
            return answer
        others = [text for text in answer.warnings if not text.startswith(MISSED)]
        return attrs.evolve(answer, warnings=(ON_A_STEP.format(gap), *others))

    def _lasting_gaps(self, problem: Problem, progress: Progress, terms: list[Level]) -> Floats:
        """Those that are given up on. Exactly on a step, no number of samples tells the side."""
        hints, first = problem.hints, terms[0]
        most = min(SEARCH, SEARCH_CALLS * (batch_size_of(hints, first) or SEARCH))
        searched = progress.cost >= most * progress.cost_per_sample(first, hints)
        if not searched and progress.cost * (hints.seconds_per_cost or 0.0) < SEARCH_SECONDS:
            return np.zeros(1)
        return self.statistic.gaps(progress.tallies, terms)

    def _seen(self, problem: Problem, progress: Progress) -> tuple[Progress, list[Level]]:
        """And its terms. Of several ways through the levels, the estimator's answer says which."""
        drawn = sorted({source.level for source in progress.tallies}, key=lambda level: level.fine)
        if not (terms := _chain(drawn)):
            return attrs.evolve(progress, tallies={}), terms
        seen = attrs.evolve(progress, tallies=self.statistic.linearised(progress.tallies, terms))
        if terms == drawn or not (answer := self.estimator.conclude(problem, seen)):
            return seen, terms
        used = {(level.fine, level.coarse) for level in answer.levels}
        terms = _chain([level for level in drawn if (level.fine, level.coarse) in used]) or terms
        tallies = self.statistic.linearised(progress.tallies, terms)
        return attrs.evolve(progress, tallies=tallies), terms


def _chain(levels: list[Level]) -> list[Level]:
    """Terms that telescope, from the coarsest start by the shortest steps."""
    terms: list[Level] = []
    for level in levels:
        if level.coarse == (terms[-1].fine if terms else None):
            terms.append(level)
    return terms
