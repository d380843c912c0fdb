"""Code that declares nothing, against one bare call of it for each level."""

import numpy as np

import mlmcore
from tests.benchmarks.measure import Ratio, fastest
from tests.samplers import euler_call


def level_function(level, n):
    """A European call by Euler's scheme, step by step, refining by four."""
    steps = 4**level
    fine, coarse = np.full(n, 100.0), np.full(n, 100.0)
    for _ in range(max(steps // 4, 1)):
        moved = np.zeros(n)
        for _ in range(min(steps, 4)):
            dw = np.random.randn(n) / np.sqrt(steps)
            fine += fine * (0.05 / steps + 0.2 * dw)
            moved += dw
        coarse += coarse * (0.2 / steps + 0.2 * moved)
    fine, coarse = (np.exp(-0.05) * np.maximum(side - 100, 0) for side in (fine, coarse))
    y = fine - coarse if level else fine
    squares = y * y
    sums = [y.sum(), squares.sum(), squares @ y, squares @ squares, fine.sum(), fine @ fine]
    return sums, n * steps


def overhead(name, sampler, bare, target, goal=None):
    def run():
        return mlmcore.estimate(sampler, target, seed=1, n_jobs=1)

    rows = run().levels
    ours, theirs = fastest(run, lambda: [bare(row) for row in rows])
    detail = f"{ours:.3f} s against {theirs:.3f} s"
    return Ratio(f"{name} at {target}, over one call a level", ours / theirs, detail, most=goal)


def ratios():
    wrapped, rng = mlmcore.from_mlmc_fn(level_function, ratio=4), np.random.default_rng(1)
    for target, goal in ((0.05, None), (0.02, 3), (0.005, 3)):
        yield overhead(
            "a step-by-step level function",
            wrapped,
            lambda row: level_function(row.index, row.samples),
            target,
            goal,
        )
    yield overhead(
        "a sampler that stores whole paths",
        euler_call,
        lambda row: euler_call(mlmcore.Level(row.index, row.fine, row.coarse), row.samples, rng),
        0.02,
    )
