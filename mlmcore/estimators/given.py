"""The estimator for samples that are given, whose one plan is all that the target still takes."""

import attrs

from mlmcore.estimators.study import largest
from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.planning.allocation import Allocation
from mlmcore.planning.evidence import seek_events, seek_variation
from mlmcore.planning.model import LevelModel
from mlmcore.planning.points import Points
from mlmcore.planning.stopping import AIM, next_round
from mlmcore.planning.verdict import MISSED, answer

FEW_EVENTS = f"{MISSED}: the error rests on too few rare events to be trusted. Take more samples."


@attrs.frozen
class Given:
    points: Points

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        model = self.points.model(problem, progress)
        if model is None or _verdict(model).converged:
            return None
        if (plan := next_round(problem, progress, self.points)) is None:
            return None
        final = dict(plan.forecast)
        if len(final) < len(model.levels):  # The levels do not yet show how deep to go.
            present = Allocation.of(model)
            budget = (AIM * model.tolerance) ** 2 / 2
            counts = present.floor * (present.cheapest(budget) / present.floor) ** (
                1 / self.points.ORDER
            )
            final = present.by_level(counts)
        return largest([plan, Plan(self.points.sources(final))])

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        model = self.points.model(problem, progress)
        return _verdict(model) if model else None


def _verdict(model: LevelModel) -> Answer:
    found = answer(model)
    if found.converged and model.problem.target and (seek_variation(model) or seek_events(model)):
        return attrs.evolve(found, converged=False, warnings=(FEW_EVENTS,))
    return found
