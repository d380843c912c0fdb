"""The multilevel best linear unbiased estimator (Schaden and Ullmann 2020)."""

from typing import ClassVar

import attrs

from mlmcore import fields
from mlmcore.estimators.budget import Budget
from mlmcore.estimators.mlblue.covariance import fewest_samples
from mlmcore.estimators.mlblue.model import WEIGHABLE, WeightedModel
from mlmcore.estimators.mlblue.verdict import explained
from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.interfaces.levels import Group, Level, Term
from mlmcore.interfaces.source import Source
from mlmcore.planning import Sampling, SumModel, answer, deepest, next_round


@attrs.frozen
class BestLinearUnbiased:
    """Samples the groups of models that pay, and weights them for the least variance."""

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
        if isinstance(model, WeightedModel):
            return explained(answer(model), model, progress)
        return (
            attrs.evolve(answer(model), notes={"weights": "those of plain MLMC"}) if model else None
        )


class _OnLevels(Sampling):
    """The levels show the bias, and those with enough samples get weights."""

    def source(self, term: Term) -> Source:
        return Source(term, cross_moments=True)

    def enough(self, term: Term, count: float) -> int:
        plain = isinstance(term, Level) and (term.coarse or count < fewest_samples(1))
        return super().enough(
            term, count if plain else max(count, fewest_samples(len(term.members)))
        )

    def opening(self, problem: Problem, progress: Progress) -> dict[Term, float]:
        """A level can have weights only if all those below it have."""
        if (first := super().opening(problem, progress)) or problem.hints.control:
            return first
        counts: list[float] = [*ladder.counts] if (ladder := self.levels(problem, progress)) else []
        ready = max((index for index, n in enumerate(counts) if n >= WEIGHABLE), default=0)
        wanted: dict[Term, float] = dict.fromkeys(problem.hierarchy.levels(ready), WEIGHABLE)
        return wanted if self.lacks(progress, wanted) else {}

    def model(self, problem: Problem, progress: Progress) -> SumModel | None:
        ladder = self.levels(problem, progress)
        return ladder and (WeightedModel.on(ladder, progress) or ladder)


class _OnAllModels(_OnLevels):
    """Where the finest model is exact and any group can be drawn, no levels are needed."""

    def opening(self, problem: Problem, progress: Progress) -> dict[Term, float]:
        """A model that costs as much as the true one can never stand in for it."""
        if progress.tallies:
            return {}
        levels = problem.hierarchy.levels(deepest(problem))[::-1]
        costs = {
            lv.fine: progress.cost_per_sample(Group([lv.fine]), problem.hints) for lv in levels
        }
        true = levels[0].fine
        return {Group(r for r, cost in costs.items() if r == true or cost < costs[true]): 1}

    def model(self, problem: Problem, progress: Progress) -> SumModel | None:
        return WeightedModel.of(problem, progress)


def _sampling(problem: Problem) -> Sampling:
    finest, exact_at = problem.hierarchy.level(deepest(problem) - 1).fine, problem.hints.exact_at
    if problem.any_group and exact_at is not None and finest >= exact_at:
        return _OnAllModels()
    return Sampling() if problem.hints.control and deepest(problem) <= 2 else _OnLevels()
