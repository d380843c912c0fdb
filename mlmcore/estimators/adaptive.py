"""Adaptive multilevel Monte Carlo: the default estimator."""

import attrs

from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.planning import Sampling, answer, next_round


@attrs.frozen
class Adaptive:
    """Adds samples and levels until the RMSE is within the target, and the samples show it."""

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        return next_round(problem, progress)

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        model = Sampling().model(problem, progress)
        return answer(model) if model else None
