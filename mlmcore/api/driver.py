"""The one loop of every run: the estimator plans, the sampling layer draws."""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping

import attrs

from mlmcore.api.progress_bar import metering
from mlmcore.api.projection import (
    is_worth_keeping,
    planned_costs,
    planned_rows,
    projected_cost,
)
from mlmcore.api.request import Request, draw_seed
from mlmcore.estimators.study import Finding
from mlmcore.interfaces.errors import Interrupted, MLMCError, RefusedError
from mlmcore.interfaces.estimator import Answer, Plan, Problem, Progress
from mlmcore.interfaces.hints import check_term
from mlmcore.interfaces.levels import Group
from mlmcore.interfaces.result import Forecast
from mlmcore.interfaces.source import Source
from mlmcore.interfaces.storage import PathLike, plain
from mlmcore.runtime.deadline import TimeUp
from mlmcore.runtime.faults import without_exit
from mlmcore.runtime.restoring import restoring
from mlmcore.runtime.signals import sigterm_interrupts
from mlmcore.sampling.batches import BatchSampler
from mlmcore.sampling.checkpoint.autosave import saving
from mlmcore.sampling.checkpoint.evidence import ModelInputs
from mlmcore.sampling.checkpoint.file import locked
from mlmcore.sampling.checkpoint.resuming import ResumeCheck, resumable
from mlmcore.sampling.checkpoint.state import Checkpoint
from mlmcore.sampling.checkpoint.witness_log import WitnessLog
from mlmcore.sampling.ledger import Ledger
from mlmcore.sampling.parallel.backends import count_workers
from mlmcore.sampling.runner import WORTH_WORKERS, Runner
from mlmcore.sampling.samples import spool
from mlmcore.sampling.samples.writing import SampleFile
from mlmcore.statistics.study import Name

DRY_SECONDS = 1.0  # The longest round of a dry run after its pilot,
DRY_SHARE = 0.1  # and the share of the run that it may do in all.
IDLE_ROUNDS = 1000
WORKERS_START = 10.0  # Seconds that the time limit allows workers for starting and compiling.
INTERRUPTED = "The run was interrupted; this is the estimate so far."
STOPPED = "The run stopped early; this is the estimate so far."
ALIASED = (
    "The sampler returned its fine and its coarse values in the same memory. If it reuses one work "
    "array, the second solve has overwritten the first and the estimate is wrong: copy the first "
    "result. If it is exact on every level, return `x, x.copy()`."
)


@attrs.frozen
class Outcome:
    """`warnings` are those of the run itself. If it was `stopped` early, that says why."""

    findings: Mapping[Name, Finding]
    seed: int
    progress: Progress
    warnings: list[str]
    stopped: str | None = None


@without_exit("The model", Runner.tell)
def run(request: Request) -> Outcome:
    """Raises `Interrupted`, with the `Outcome` so far, on Ctrl-C or SIGTERM."""
    stop: BaseException | None = None
    with _opened(request) as (problem, runner):
        try:
            _sample(request, problem, runner)
        except (KeyboardInterrupt, TimeUp) as error:
            stop = error
        except RefusedError as error:
            if not is_worth_keeping(request, runner):
                raise
            stop = error
    progress, interrupted = runner.progress, isinstance(stop, KeyboardInterrupt)
    findings = request.estimator.conclude(problem, progress)
    if not findings:
        if interrupted:
            raise Interrupted
        raise stop or MLMCError(f"The {request.estimator_name} estimator ended with no answer.")
    stopped = None if stop is None else INTERRUPTED if interrupted else f"{STOPPED} {stop}"
    warnings = [ALIASED] * runner.ledger.aliased + runner.warnings
    outcome = Outcome(findings, problem.seed, progress, warnings, stopped)
    if interrupted:
        raise Interrupted(outcome)
    return outcome


def _sample(request: Request, problem: Problem, runner: Runner) -> None:
    plans = _plans(request, problem, runner)

    def draw(plan: Plan) -> None:
        expected = projected_cost(request, plan, runner)
        _order(request, plan, runner)
        runner.fill(expected)

    if not runner.progress.tallies:
        with request.deadline.during("The first round of samples"):
            if runner.ledger.owed:
                runner.fill()
            elif first := next(plans, None):
                draw(first)
    with request.deadline.during("The sampling", "Ask for less, use more workers"):
        runner.fill()
        for plan in plans:
            draw(plan)
        runner.check_repeatable()


@without_exit("The model", Runner.tell)
def dry_run(request: Request) -> Forecast:
    """Do the first, short rounds of a run, and project the rest. A checkpoint is only read."""
    saved = request.checkpoint and resumable(request.checkpoint, request.identity, request.seed)
    problem, runner = _start(attrs.evolve(request, n_jobs=1), saved or None)
    if saved and request.checkpoint:
        _admit(request, runner, request.checkpoint, saved)
    hints, last = request.hints, Plan({})
    for last in _plans(request, problem, runner):
        progress = runner.progress
        ordered = planned_costs(Plan(last.samples), progress, hints)
        whole = sum(planned_costs(last, progress, hints).values())
        if not progress.tallies:
            projected_cost(request, last, runner)
        elif (
            runner.ledger.owed
            or runner.throughput.likely(ordered) > DRY_SECONDS
            or (last.forecast and DRY_SHARE * whole < progress.cost and runner.throughput.reliable)
        ):
            break
        _order(request, last, runner)
        with request.deadline.during("A round" if progress.tallies else "The first round"):
            runner.fill()
    progress = runner.progress
    costs = planned_costs(last, progress, hints)
    seconds = runner.throughput.likely(costs)
    workers = count_workers(request.n_jobs) if request.n_jobs or seconds > WORTH_WORKERS else 1
    rows = planned_rows(last, progress, hints)
    return Forecast(sum(costs.values()), seconds / workers, workers, rows)


def _start(
    request: Request, saved: Checkpoint | None, *, keeps_rows: bool = False
) -> tuple[Problem, Runner]:
    seed = draw_seed() if request.seed is None else request.seed
    saved = saved or Checkpoint({}, seed, 0.0, Ledger())
    batch_sampler = BatchSampler(request.drawn, request.hints, request.study, keeps_rows)
    runner = Runner(batch_sampler, saved.seed, request.n_jobs, saved.ledger, saved.seconds)
    runner.report = request.progress if callable(request.progress) else None
    any_group = hasattr(request.drawn, "sample_group")
    return Problem(request.hierarchy, request.hints, request.target, saved.seed, any_group), runner


def _admit(
    request: Request, runner: Runner, path: PathLike, saved: Checkpoint | None
) -> ModelInputs:
    """Raises `InputError` if `saved` has the samples of another model."""
    with request.deadline.during("The check of the checkpoint"):
        inputs = ModelInputs(request.sampler, request.parameters, os.fspath(path))
        check = ResumeCheck(inputs, request.hints, runner.redraw)
        runner.witness_log = check.admit(saved, os.fspath(path)) if saved else WitnessLog()
    runner.warnings += inputs.evidence.doubts
    return inputs


@contextlib.contextmanager
def _opened(request: Request) -> Iterator[tuple[Problem, Runner]]:
    """A new run, or the one in the checkpoint, saved for as long as the block lasts."""
    path, saved = request.checkpoint, None
    with sigterm_interrupts(), contextlib.ExitStack() as stack:
        if path is not None:
            stack.enter_context(locked(path))
            saved = resumable(path, identity := request.identity, request.seed)
        ledger, doubts = saved.ledger if saved else Ledger(), list[str]()
        kept = stack.enter_context(spool.opened(request.save_samples, path, ledger, doubts))
        problem, runner = _start(request, saved, keeps_rows=kept is not None)
        runner.spool, runner.warnings = kept, doubts
        last = stack.enter_context(contextlib.ExitStack())  # After the checkpoint is safe.
        stack.callback(runner.close)
        request.deadline.extend(WORKERS_START * runner.asks_for_workers)
        if path is not None:
            inputs = _admit(request, runner, path, saved)

            def state() -> Checkpoint:
                log = (
                    runner.witness_log or WitnessLog()
                )  # First, so it is never ahead of the ledger.
                ledger, evidence = runner.ledger, inputs.evidence
                if kept:
                    kept.sync()
                return Checkpoint(identity, problem.seed, runner.seconds, ledger, evidence, log)

            stack.enter_context(saving(path, state, runner.warnings))
            stack.callback(inputs.note_state)
        if kept and request.save_samples:
            runner.sample_file = file = SampleFile(
                request.save_samples,
                kept,
                lambda: request.estimator.sources(problem, runner.progress),
            )
            last.callback(lambda: file.write(runner.ledger, runner.warnings))
        if request.progress is True:
            runner.report = stack.enter_context(
                metering(lambda: _leading(request, problem, runner))
            )
        with restoring():  # Before the files that the sampler names are looked at again.
            yield problem, runner


def _leading(request: Request, problem: Problem, runner: Runner) -> dict[Name, Answer]:
    """The answer so far for one statistic that steers the run, if there is one."""
    findings = request.estimator.conclude(problem, runner.progress, leading=True)
    return {name: finding.answer for name, finding in findings.items()}


def _plans(request: Request, problem: Problem, runner: Runner) -> Iterator[Plan]:
    idle = 0
    while plan := request.estimator.plan(problem, progress := runner.progress):
        new = [source for source, count in plan.samples.items() if count > progress.count(source)]
        if (idle := 0 if new else idle + 1) > IDLE_ROUNDS:
            raise MLMCError(
                f"The {request.estimator_name} estimator keeps asking for samples that it has. "
                "Its `plan` must give totals per source, and None to stop."
            )
        for source in new:
            _require_drawable(request, problem, source)
        yield plan


def _require_drawable(request: Request, problem: Problem, source: Source) -> None:
    asks, group = (
        f"The {request.estimator_name} estimator asks for",
        isinstance(source.level, Group),
    )
    if (group or source.cross_moments) and not request.study.of_means:
        raise MLMCError(f"{asks} groups or cross-moments, so it must declare `uses_groups = True`.")
    if group and source.sobol:
        raise MLMCError(f"{asks} Sobol points for {source.level}. Only levels can have them.")
    if group and not problem.any_group:
        raise RefusedError(
            f"{asks} {source.level}, and this model draws levels only. Give it a method "
            "sample_group(members, n, rng), or use another estimator."
        )
    check_term(request.hints, source.level)


def _order(request: Request, plan: Plan, runner: Runner) -> None:
    whole = planned_costs(plan, runner.progress, request.hints)
    # Memory takes the form that it has after a checkpoint, so that resuming changes nothing.
    runner.order(plan.samples, json.loads(json.dumps(plain(plan.memory))), sum(whole.values()))
