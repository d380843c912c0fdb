"""What a plan will cost in all, and the refusal of hopeless ones."""

import collections
import math

import numpy as np

from mlmcore.api.request import Request
from mlmcore.interfaces.errors import RefusedError
from mlmcore.interfaces.estimator import Plan, Progress
from mlmcore.interfaces.hints import Hints, declared_cost
from mlmcore.interfaces.levels import Level, Term, label_of, size_of
from mlmcore.interfaces.rows import PlannedGroup, PlannedLevel
from mlmcore.runtime.durations import duration
from mlmcore.sampling.runner import Runner
from mlmcore.statistics.statistic import Mean

SURE_AFTER = 2.0  # Seconds of sampling. Before that a projection counts only if it is
BLATANT = 30.0  # this many times the limit.
WORTH_KEEPING = 60.0  # Seconds of sampling, or a tenth of the limit if that is less.


def projected_samples(plan: Plan, progress: Progress) -> dict[Term, float]:
    """The samples of each level at the end of the run."""
    counts: dict[Term, float] = collections.defaultdict(float)
    for source in {**progress.tallies, **plan.samples}:
        counts[source.level] += max(plan.samples.get(source, 0), progress.count(source))
    for level, count in plan.forecast.items():
        counts[level] = max(counts[level], min(count, 1e250))
    return dict(counts)


def planned_costs(plan: Plan, progress: Progress, hints: Hints) -> dict[Term, float]:
    samples = projected_samples(plan, progress)
    return {level: n * progress.cost_per_sample(level, hints) for level, n in samples.items()}


def planned_rows(plan: Plan, progress: Progress, hints: Hints) -> tuple[PlannedLevel, ...]:
    """They list their members if any of them is a group, or has a name."""
    samples = {term: n for term, n in projected_samples(plan, progress).items() if n}
    listed = any(not isinstance(t, Level) or hints.names.keys() & t.members for t in samples)
    rows = []
    for number, term in enumerate(sorted(samples, key=size_of)):
        index, coarse = (term.index, term.coarse) if isinstance(term, Level) else (number, None)
        row = (
            index,
            size_of(term),
            coarse,
            round(samples[term]),
            progress.cost_per_sample(term, hints),
        )
        labels = [label_of(hints.names, member) for member in term.members]
        rows.append(PlannedGroup(*row, labels) if listed else PlannedLevel(*row))
    return tuple(rows)


def projected_cost(request: Request, plan: Plan, runner: Runner) -> float:
    """The cost of the whole run. Raises `RefusedError` if it would take too long."""
    progress, hints = runner.progress, request.hints
    costs = planned_costs(plan, progress, hints)
    cost = sum(costs.values())
    slow_pilot = not progress.tallies and runner.throughput.at_least(cost) > SURE_AFTER
    target = request.study.target(None) if request.study.wanted == Mean() else None
    if slow_pilot and hints.rough_variance and target and target.absolute:
        variances = np.ravel(hints.rough_variance())
        samples = (variances / target.tolerance(variances * 0) ** 2).max()
        cost = max(cost, float(samples) * max(declared_cost(hints, term) for term in costs))
    limit, spent = 3600 * request.max_hours, 0.0
    if runner.throughput.measured >= SURE_AFTER:
        spent = request.deadline.spent
    elif progress.tallies:
        limit *= BLATANT
    if spent + (rest := runner.throughput.at_least(cost - progress.cost)) > limit:
        workers = runner.worker_count
        if (seconds := spent + rest / workers) > limit:
            raise RefusedError(_refusal(request, cost, seconds, workers))
    return cost


def is_worth_keeping(request: Request, runner: Runner) -> bool:
    """Whether a run that cannot finish in time has done enough to end with an answer."""
    enough = min(WORTH_KEEPING, 3600 * request.max_hours / 10)
    return runner.throughput.measured >= max(SURE_AFTER, enough)


def _refusal(request: Request, cost: float, seconds: float, workers: int) -> str:
    helps = "Ask for less"
    if request.target and request.estimator.needs_target:
        factor = math.sqrt(seconds / (3600 * request.max_hours))
        helps = f"Loosen the target by a factor of about {factor:.2g}"
    return (
        f"This run would cost about {cost:.2g} and take at least {duration(seconds)} on {workers} "
        f"worker(s); the limit is {request.max_hours:g} hours. {request.hints.advice}"
        f"{' ' * bool(request.hints.advice)}{helps}, use more workers, or lift the limit with "
        "--max-hours inf (max_hours in Python)."
    )
