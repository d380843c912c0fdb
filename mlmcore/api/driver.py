"""The one loop of every run: the estimator plans, the sampling layer draws."""

import contextlib
import json
from collections.abc import Iterator

import attrs

from mlmcore.api.projection import planned_costs, projected_cost, projected_samples
from mlmcore.api.request import Request, draw_seed
from mlmcore.interfaces.errors import Interrupted, MLMCError, RefusedError
from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.interfaces.result import Forecast, PlannedLevel
from mlmcore.interfaces.storage import plain
from mlmcore.sampling import checkpoint
from mlmcore.sampling.batch import Drawer
from mlmcore.sampling.ledger import Ledger
from mlmcore.sampling.runner import WORTH_WORKERS, Runner
from mlmcore.sampling.signals import sigterm_interrupts
from mlmcore.sampling.workers import count_workers

WORTH_KEEPING = 60.0  # Seconds of work after which a hopeless run ends with an answer.
DRY_SECONDS = 1.0  # The longest round of a dry run after its pilot,
DRY_SHARE = 0.1  # and the share of the run that it may do in all.
IDLE_ROUNDS = 1000


@attrs.frozen
class Outcome:
    """`warnings` are those of the run itself, beside the estimator's."""

    answer: Answer
    seed: int
    progress: Progress
    warnings: list[str]


def run(request: Request) -> Outcome:
    """Raises `Interrupted`, with the `Outcome` so far, on Ctrl-C or SIGTERM."""
    with _opened(request) as (problem, runner):
        try:
            runner.fill()
            for plan in _plans(request, problem, runner):
                expected = projected_cost(request, plan, runner)
                _order(request, plan, runner)
                runner.fill(expected)
            stopped, interrupted = None, False
        except KeyboardInterrupt:
            stopped, interrupted = "The run was interrupted; this is the estimate so far.", True
        except RefusedError as error:
            if runner.pace.measured < WORTH_KEEPING:
                raise
            stopped, interrupted = f"The run stopped early. {error}", False
    progress = runner.progress
    answer = request.estimator.conclude(problem, progress)
    if answer is None:
        if interrupted:
            raise Interrupted
        raise MLMCError(stopped or f"The {request.estimator_name} estimator ended with no answer.")
    if stopped:
        answer = attrs.evolve(answer, converged=False, warnings=(stopped,))
    outcome = Outcome(answer, problem.seed, progress, runner.warnings)
    if interrupted:
        raise Interrupted(outcome)
    return outcome


def dry_run(request: Request) -> Forecast:
    """Do the first, short rounds of a run, and project the rest. A checkpoint is only read."""
    saved = request.checkpoint and checkpoint.load(
        request.checkpoint, request.identity, request.seed
    )
    problem, runner = _start(attrs.evolve(request, n_jobs=1), saved or None)
    hints, last = request.hints, Plan({})
    for last in _plans(request, problem, runner):
        progress = runner.progress
        ordered = planned_costs(Plan(last.samples), progress, hints)
        whole = sum(planned_costs(last, progress, hints).values())
        if not progress.tallies:
            projected_cost(request, last, runner)
        elif (
            runner.ledger.owed
            or runner.pace.likely(ordered) > DRY_SECONDS
            or (last.forecast and DRY_SHARE * whole < progress.cost and runner.pace.reliable)
        ):
            break
        _order(request, last, runner)
        runner.fill()
    progress = runner.progress
    samples = projected_samples(last, progress)
    costs = planned_costs(last, progress, hints)
    seconds = runner.pace.likely(costs)
    workers = count_workers(request.n_jobs) if request.n_jobs or seconds > WORTH_WORKERS else 1
    rows = tuple(
        PlannedLevel(level.index, level.fine, level.coarse, round(count), costs[level] / count)
        for level, count in sorted(samples.items(), key=lambda item: item[0].fine)
        if count
    )
    return Forecast(sum(costs.values()), seconds / workers, workers, rows)


def _start(request: Request, saved: checkpoint.Saved | None) -> tuple[Problem, Runner]:
    seed = draw_seed() if request.seed is None else request.seed
    saved = saved or checkpoint.Saved(request.identity, seed, 0.0, Ledger())
    drawer = Drawer(request.sampler, request.hints)
    runner = Runner(
        drawer, saved.seed, request.n_jobs, saved.ledger, saved.seconds, request.progress
    )
    return Problem(request.hierarchy, request.hints, request.target, saved.seed), runner


@contextlib.contextmanager
def _opened(request: Request) -> Iterator[tuple[Problem, Runner]]:
    """A new run, or the one in the checkpoint, saved for as long as the block lasts."""
    path, identity = request.checkpoint, request.identity
    with sigterm_interrupts():
        if path is None:
            yield _start(request, None)
            return
        with checkpoint.locked(path):
            problem, runner = _start(request, checkpoint.load(path, identity, request.seed))

            def state() -> checkpoint.Saved:
                return checkpoint.Saved(identity, problem.seed, runner.seconds, runner.ledger)

            with checkpoint.saving(path, state, runner.warnings):
                yield problem, runner


def _plans(request: Request, problem: Problem, runner: Runner) -> Iterator[Plan]:
    idle = 0
    while plan := request.estimator.plan(problem, progress := runner.progress):
        new = [source for source, count in plan.samples.items() if count > progress.count(source)]
        if (idle := 0 if new else idle + 1) > IDLE_ROUNDS:
            raise MLMCError(
                f"The {request.estimator_name} estimator keeps asking for samples that it has. "
                "Its `plan` must give totals per source, and None to stop."
            )
        for source in new if request.hints.check_level else ():
            request.hints.check_level(source.level)  # type: ignore[misc]
        yield plan


def _order(request: Request, plan: Plan, runner: Runner) -> None:
    whole = planned_costs(plan, runner.progress, request.hints)
    # Memory takes the form that it has after a checkpoint, so that resuming changes nothing.
    runner.order(plan.samples, json.loads(json.dumps(plain(plan.memory))), sum(whole.values()))
