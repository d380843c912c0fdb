"""What the checks of the model cost. Two runs differ by more by chance, so the checks are timed."""

import contextlib
import time

import numpy as np

import mlmcore
from mlmcore.runtime.deadline import Deadline
from mlmcore.sampling.parallel.copies import WITNESS_SECONDS
from mlmcore.sampling.parallel.pool import WorkerPool
from mlmcore.sampling.parallel.processes import dismiss_idle
from mlmcore.sampling.verification.workers import WorkerCheck
from mlmcore_functions.function import Function
from mlmcore_functions.tracing import functions
from mlmcore_sde import SDE
from mlmcore_sde.equation import preparation
from mlmcore_sde.paths.compiled import CompiledStepper
from tests.benchmarks.measure import Ratio, fastest, seconds


@contextlib.contextmanager
def timed(*places):
    """Adds up the time in these functions, each given as its owner and its name."""
    spent, running = [], []

    def wrapped(function):
        def wrapper(*arguments, **options):
            running.append(time.perf_counter())
            try:
                return function(*arguments, **options)
            finally:
                started = running.pop()
                spent.extend([] if running else [time.perf_counter() - started])

        return wrapper

    originals = [(owner, name, getattr(owner, name)) for owner, name in places]
    for owner, name, function in originals:
        setattr(owner, name, wrapped(function))
    try:
        yield spent
    finally:
        for original in originals:
            setattr(*original)


def default_run(model):
    """It runs on one core with no checkpoint, so only the time limit watches it."""

    def watch():
        for _ in range(2):
            with Deadline(24).during(""):
                pass

    run, checks = fastest(lambda: mlmcore.estimate(model, seed=1), watch)
    detail = f"{1e3 * checks:.2f} ms of {run:.2f} s, warm"
    return Ratio("share of the checks in the default run", checks / run, detail, most=0.1)


def two_cores(model):
    """The checks in the caller, and the most that each worker may spend on witnesses."""
    quick = mlmcore.estimate(model, 0.001, seed=1, n_jobs=1)
    target = 0.001 * (quick.seconds / 60) ** 0.5
    dismiss_idle()
    places = [(WorkerPool, "_send"), (WorkerCheck, "admit")]
    with timed(*places) as spent:
        run = mlmcore.estimate(model, target, seed=1, n_jobs=2)
    assert not run.warnings
    checks = sum(spent) + 2 * len(run.levels) * WITNESS_SECONDS
    detail = f"at most {checks:.2f} s of {run.seconds:.0f} s"
    return Ratio(
        "share of the checks in a run on two cores", checks / run.seconds, detail, most=0.1
    )


def own_equation(engine, rmse):
    model = SDE(
        lambda t, x: np.sin(3 * t) - x, lambda t, x: 0.5 * np.cos(x), 1, 1, np.square, engine=engine
    )
    mlmcore.estimate(model, seed=1, n_jobs=1)
    places = [(preparation, "trial_run"), (functions, "agrees"), (functions.Traced, "_recorded")]
    places += [(Function, "audit"), (CompiledStepper, "audit")]
    with timed(*places) as spent:
        run = seconds(lambda: mlmcore.estimate(model, rmse, seed=1, n_jobs=1))
    detail = f"{sum(spent):.2f} s of {run:.1f} s"
    return Ratio(f"share of the checks for a user's SDE in {engine}", sum(spent) / run, detail)


def ratios():
    model = mlmcore.load_model("goldstein-taylor")
    yield default_run(model)
    yield two_cores(model)
    yield own_equation("numba", 1e-4)
    yield own_equation("numpy", 2e-4)
