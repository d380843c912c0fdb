"""Two cores, checkpoints, and many workers."""

import tempfile
import time
from pathlib import Path

import joblib
import numpy as np
from joblib.externals.loky import get_reusable_executor

import mlmcore
from mlmcore.sampling.checkpoint import autosave
from mlmcore.sampling.parallel import processes
from tests.benchmarks.measure import Ratio, fastest, seconds
from tests.samplers import declared, toy

WORKERS = 64
SLEEP = 4e-3  # Seconds for a unit of cost.


def two_cores(model):
    quick = mlmcore.estimate(model, 0.001, seed=1, n_jobs=1)
    target = 0.001 * (quick.seconds / 70) ** 0.5  # So that two cores need over half a minute.
    runs = []
    for jobs in (2, 1, 2, 1, 2, 1, 2):  # In this order a drift in the machine's speed cancels.
        runs.append(mlmcore.estimate(model, target, seed=1, n_jobs=jobs))
        processes.dismiss_idle()  # Each run pays for starting its workers.
    assert all(run == runs[0] for run in runs)
    times = np.array([run.seconds for run in runs])
    one, two = times[1::2], (times[:-1:2] + times[2::2]) / 2
    each = ", ".join(f"{ratio:.2f}" for ratio in one / two)
    detail = f"{one.mean():.0f} s over {two.mean():.0f} s; one by one {each}"
    return Ratio("speed on two cores over one", one.mean() / two.mean(), detail, 1.8)


def separate_runs(model):
    """What the machine itself allows: its cores may slow each other down."""
    run = joblib.delayed(mlmcore.estimate)(model, 7e-4, seed=1, n_jobs=1)
    with joblib.Parallel(2) as pool:
        pool([run, run])  # Loads the kernels in both workers.
        times = [np.mean([done.seconds for done in pool([run] * n)]) for n in (2, 1, 2, 1, 2)]
    get_reusable_executor().shutdown()
    alone, together = np.mean(times[1::2]), np.mean(times[::2])
    detail = f"{alone:.1f} s alone, {together:.1f} s side by side"
    return Ratio("speed of two separate one-core runs over one", 2 * alone / together, detail)


def checkpoints(model):
    """Two runs differ by more than 2% by chance, so the saves themselves are timed."""
    spent, save = [], autosave.save
    autosave.save = lambda *arguments: spent.append(seconds(lambda: save(*arguments)))
    try:
        with tempfile.TemporaryDirectory() as folder:
            run = mlmcore.estimate(
                model, 5e-4, seed=1, n_jobs=1, checkpoint=Path(folder, "run.json")
            )
    finally:
        autosave.save = save
    return Ratio(
        "share of a run spent saving checkpoints",
        sum(spent) / run.seconds,
        f"{len(spent)} saves in {run.seconds:.0f} s",
        most=0.02,
    )


def many_workers():
    """Only the samples that count are work; the witnesses are not."""

    def sleeper(level, n, rng):
        time.sleep(SLEEP * n * (level.fine + (level.coarse or 0)))
        return toy(level, n, rng)

    with joblib.parallel_config("threading", n_jobs=WORKERS):
        run = mlmcore.estimate(declared(sleeper), 0.005, seed=1)
    return Ratio(
        f"share of the time that {WORKERS} sleeping workers are busy",
        SLEEP * run.cost / WORKERS / run.seconds,
        f"a run of {run.seconds:.0f} s",
        0.8,
    )


def ratios():
    model = mlmcore.load_model("goldstein-taylor")
    fastest(lambda: mlmcore.estimate(model, seed=1, n_jobs=1), rounds=1)
    yield two_cores(model)
    yield separate_runs(model)
    yield checkpoints(model)
    yield many_workers()
