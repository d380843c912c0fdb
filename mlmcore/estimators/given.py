"""The estimator for samples that are given, whose one plan is all that the target still takes."""

import attrs

from mlmcore.estimators.study import largest
from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.planning import Sampling, SumModel, answer, next_round
from mlmcore.planning.evidence import seek_events, seek_variation
from mlmcore.planning.verdict import MISSED

FEW_EVENTS = f"{MISSED}: the error rests on too few rare events to be trusted. Take more samples."


@attrs.frozen
class GivenSamples:
    sampling: Sampling

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        model = self.sampling.model(problem, progress)
        if model is None or _verdict(model).converged:
            return None
        if (plan := next_round(problem, progress, self.sampling)) is None:
            return None
        final = dict(plan.forecast)
        if len(final) < len(model.terms):  # The levels do not yet show how deep to go.
            present = model.allocation
            budget = model.aim**2 / 2
            counts = present.floor * (present.cheapest(budget) / present.floor) ** (
                1 / self.sampling.order
            )
            final = present.by_term(counts)
        return largest([plan, Plan(self.sampling.sources(final))])

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        model = self.sampling.model(problem, progress)
        return _verdict(model) if model else None


def _verdict(model: SumModel) -> Answer:
    found = answer(model)
    if found.converged and model.problem.target and (seek_variation(model) or seek_events(model)):
        return attrs.evolve(found, converged=False, warnings=(FEW_EVENTS,))
    return found
