"""A cheap adaptive run at a looser target, to learn rates and bias before the real work."""

import attrs

from mlmcore.estimators.adaptive import Adaptive
from mlmcore.interfaces.estimator import Plan, Problem, Progress, Target


def scout(problem: Problem, progress: Progress, looseness: float) -> Plan | None:
    """The next round of an adaptive run whose target is `looseness` times that of `problem`."""
    target = problem.target or Target()
    absolute, relative = (
        values and tuple(looseness * value for value in values)
        for values in (target.absolute, target.relative)
    )
    plan = Adaptive().plan(attrs.evolve(problem, target=Target(absolute, relative)), progress)
    if plan is None:
        return None
    # The real work costs at least about this; the scout's own forecast would hide a hopeless job.
    forecast = {level: count * looseness for level, count in plan.forecast.items()}
    return Plan(plan.samples, forecast, progress.memory)
