"""Any estimator of a mean, applied to another statistic."""

import attrs

from mlmcore.interfaces.estimator import Answer, Estimator, Plan, Problem, Progress
from mlmcore.interfaces.levels import Level
from mlmcore.statistics.functionals import Statistic


@attrs.frozen
class OfStatistic:
    """`estimator` sees the tallies of the statistic's influence function."""

    estimator: Estimator
    statistic: Statistic

    @property
    def needs_target(self) -> bool:
        return bool(getattr(self.estimator, "needs_target", True))

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        return self.estimator.plan(problem, self._seen(problem, progress))

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        answer = self.estimator.conclude(problem, self._seen(problem, progress))
        return answer and attrs.evolve(
            answer, estimate=self.statistic.settled(answer.estimate, answer.std_error)
        )

    def _seen(self, problem: Problem, progress: Progress) -> Progress:
        """If there are several ways through the levels, the estimator's answer says which."""
        drawn = sorted({source.level for source in progress.tallies}, key=lambda level: level.fine)
        if not (terms := _chain(drawn)):
            return attrs.evolve(progress, tallies={})
        seen = attrs.evolve(progress, tallies=self.statistic.linearised(progress.tallies, terms))
        if terms == drawn or not (answer := self.estimator.conclude(problem, seen)):
            return seen
        used = {(level.fine, level.coarse) for level in answer.levels}
        terms = _chain([level for level in drawn if (level.fine, level.coarse) in used]) or terms
        return attrs.evolve(progress, tallies=self.statistic.linearised(progress.tallies, terms))


def _chain(levels: list[Level]) -> list[Level]:
    """Terms that telescope, from the coarsest start by the shortest steps."""
    terms: list[Level] = []
    for level in levels:
        if level.coarse == (terms[-1].fine if terms else None):
            terms.append(level)
    return terms
