"""Adaptive multi-index Monte Carlo (Haji-Ali, Nobile and Tempone 2016; Robbe et al. 2018)."""

from typing import ClassVar

import attrs

from mlmcore import fields
from mlmcore.estimators.budget import Budget
from mlmcore.estimators.mimc.indices import first_indices, term_at
from mlmcore.estimators.mimc.model import IndexModel
from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.interfaces.levels import Term
from mlmcore.planning import Sampling, answer, next_round, pilot_size

BIASED = (
    "The coupling is biased at the resolution {}: the terms up to there do not add up to the mean "
    "of that model. A model's values must not depend on the others that are drawn with it."
)


@attrs.frozen
class MultiIndex:
    """Refines each direction of a resolution on its own, as far as that pays."""

    uses_groups: ClassVar[bool] = True

    budget: float | None = fields.number(None, "The cost to spend, in the model's units.", above=0)

    @property
    def needs_target(self) -> bool:
        return self.budget is None

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        if self.budget is not None:
            return Budget(self.budget).plan_for(problem, progress, _sampling(problem))
        return next_round(problem, progress, _sampling(problem))

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        model = _sampling(problem).model(problem, progress)
        if not isinstance(model, IndexModel) or not (odd := model.inconsistent()):
            return answer(model) if model else None
        found = answer(model)
        warning = BIASED.format(odd.members[0])
        return attrs.evolve(found, converged=False, warnings=(*found.warnings, warning))


class _OnAnIndexSet(Sampling):
    def opening(self, problem: Problem, progress: Progress) -> dict[Term, float]:
        directions = tuple(problem.hints.directions)
        terms = [term_at(directions, index) for index in first_indices(directions)]
        if all(self.source(term) in progress.tallies for term in terms):
            return {}
        return {term: pilot_size(problem, progress, term) for term in terms}

    def model(self, problem: Problem, progress: Progress) -> IndexModel | None:
        return IndexModel.of(problem, progress)


def _sampling(problem: Problem) -> Sampling:
    """With one direction, the indices are the levels."""
    return _OnAnIndexSet() if problem.hints.directions else Sampling()
