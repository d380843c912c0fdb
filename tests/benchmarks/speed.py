"""Whole runs on one core, against the paper, plain Monte Carlo and QMCPy."""

import importlib.util
import math
import tracemalloc

import numba
import numpy as np

import mlmcore
from tests import truths
from tests.benchmarks.measure import Ratio, fastest, peak_megabytes

TABLE_3_STEPS = 8.7e10
OURS = """import mlmcore
def run(seed):
    model = mlmcore.load_model("gbm", payoff="geometric-asian")
    return mlmcore.estimate(model, 0.005, seed=seed, n_jobs=1).estimate
"""
QMCPY = """import qmcpy
def run(seed):
    option = qmcpy.FinancialOption(
        qmcpy.IIDStdUniform(seed=seed), option="ASIAN", asian_mean="GEOMETRIC", volatility=0.2,
        start_price=100, strike_price=100, interest_rate=0.05, t_final=1)
    return float(qmcpy.CubMLMC(option, rmse_tol=0.005).integrate()[0])
"""


def runner(model, target, **options):
    return lambda: mlmcore.estimate(model, target, seed=1, n_jobs=1, **options)


def against_the_paper():
    plain, level, n = (
        mlmcore.load_model("goldstein-taylor", engine="numpy", coupling="correlated"),
        mlmcore.Level(4, 800, 400),
        8192,
    )
    model, rng = mlmcore.load_model("goldstein-taylor"), np.random.default_rng(1)
    steps, *runs = fastest(
        lambda: plain.sample(level, n, rng),
        runner(model, 0.001),
        runner(model, 0.001, levels="auto"),
        rounds=3,
    )
    step = steps / n / (level.fine + level.coarse)
    for name, run, goal in zip(
        ("its hierarchy", "`--levels auto`"), runs, (300, 1000), strict=True
    ):
        detail = f"{run:.2f} s; NumPy takes {1e9 * step:.1f} ns a step"
        yield Ratio(
            f"the paper's problem at 0.001, {name}, against its Table 3",
            TABLE_3_STEPS * step / run,
            detail,
            goal,
        )


@numba.njit
def plain_flights(rng, n, epsilon, t, isotropic):
    """The sum of |X|² over n particles, written as a practitioner would."""
    total = 0.0
    for _ in range(n):
        x, y, z, left = 0.0, 0.0, 0.0, t / epsilon**2
        while left > 0:
            tau = min(rng.standard_exponential(), left)
            left -= tau
            if isotropic:
                height, angle = 2 * rng.random() - 1, 2 * math.pi * rng.random()
                across = tau * math.sqrt(1 - height * height)
                x, y, z = (
                    x + tau * height,
                    y + across * math.cos(angle),
                    z + across * math.sin(angle),
                )
            else:
                x += tau * rng.standard_normal()
        total += epsilon**2 * (x * x + y * y + z * z)
    return total


def against_flights(name, goal, **law):
    """Plain flights are timed on a few particles, and scaled to our run's standard error."""
    model, rng, n = (
        mlmcore.load_model("bgk", scheme="exact", epsilon=0.01, **law),
        np.random.default_rng(1),
        1024,
    )
    run, flights = runner(model, 5e-4), mlmcore.Level(0, 2, None)
    ours, plain, tuned = fastest(
        run,
        lambda: plain_flights(rng, n, 0.01, 0.5, bool(law)),
        lambda: model.sample(flights, n, rng),
        rounds=2,
    )
    result = run()
    scale = result.levels[0].variance / result.std_error**2 / n
    yield Ratio(
        f"`bgk` exact, {name}, ε = 0.01, at 5e-4, against plain numba flights",
        scale * plain / ours,
        f"{ours:.2f} s against {scale * plain:.0f} s",
        goal,
    )
    yield Ratio(
        "the same against our own tuned flights", scale * tuned / ours, f"{scale * tuned:.0f} s"
    )


def against_qmcpy():
    if not importlib.util.find_spec("qmcpy"):
        yield Ratio("against QMCPy", math.nan, "install the `benchmark` extra", 5)
        return
    runs, errors, working = [], [], []
    for program in (OURS, QMCPY):
        exec(program, scope := {})
        runs.append(lambda run=scope["run"]: [run(seed) for seed in range(8)])
        errors.append(math.dist(runs[-1](), [truths.PRICES["geometric-asian"]] * 8) / math.sqrt(8))
        tracemalloc.start()
        scope["run"](0)
        working.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    ours, theirs = (total / 8 for total in fastest(*runs, rounds=1))
    detail = f"{ours:.2f} s against {theirs:.2f} s; "
    detail += f"achieved RMSE {errors[0]:.4f} and {errors[1]:.4f}"
    yield Ratio(
        "geometric Asian call at 0.005, against QMCPy's `CubMLMC`", theirs / ours, detail, 30
    )
    ours, theirs = (peak_megabytes(f"{program}\nrun(0)") for program in (OURS, QMCPY))
    yield Ratio(
        "its peak process memory, QMCPy over ours",
        theirs / ours,
        f"{theirs:.0f} MB over {ours:.0f} MB",
        3,
    )
    yield Ratio(
        "its peak memory in arrays, QMCPy over ours",
        working[1] / working[0],
        f"{working[1]:.0f} MB over {working[0]:.1f} MB",
        3,
    )


def ratios():
    yield from against_the_paper()
    yield from against_flights("Maxwellian 1D", 200)
    runs = (runner(mlmcore.load_model("bgk", scheme="exact", epsilon=e), 5e-4) for e in (0.01, 0.1))
    small, large = fastest(*runs, rounds=3)
    yield Ratio(
        "its time at ε = 0.01 over that at 0.1",
        small / large,
        f"{small:.2f} s over {large:.2f} s",
        most=2,
    )
    yield from against_flights("isotropic 3D", 10, velocity="isotropic", dim=3)
    yield from against_qmcpy()
