"""Adaptive multilevel Monte Carlo: the default estimator."""

import attrs

from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.planning.points import RANDOM
from mlmcore.planning.stopping import next_round
from mlmcore.planning.verdict import answer


@attrs.frozen
class Adaptive:
    """Adds samples and levels until the RMSE is within the target, and the samples show it."""

    def plan(self, problem: Problem, progress: Progress) -> Plan | None:
        return next_round(problem, progress)

    def conclude(self, problem: Problem, progress: Progress) -> Answer | None:
        model = RANDOM.model(problem, progress)
        return answer(model) if model else None
