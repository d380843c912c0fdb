"""What further statistics, a large field and saved samples add to a run."""

import runpy
import tempfile
import time
from pathlib import Path

import numpy as np

import mlmcore
from tests.benchmarks.measure import Ratio, fastest, peak_megabytes

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "elliptic.py"
TARGETS = {"flow": ("rmse", 0.01), "spread": ("rmse", 0.02), "risk": ("rel_rmse", 0.1)}
TARGETS |= {"field": ("rmse", 0.003)}
SEEDS = range(10)


def four_in_one():
    example = runpy.run_path(EXAMPLE)

    def cost(*names):
        asked = {"statistic": {name: example["study"][name] for name in names}}
        for name in names:
            asked.setdefault(TARGETS[name][0], {})[name] = TARGETS[name][1]
        runs = (mlmcore.estimate(example["model"], seed=seed, **asked) for seed in SEEDS)
        return np.array([run.cost for run in runs])

    together, alone = cost(*TARGETS), np.array([cost(name) for name in TARGETS])
    each = together / alone.max(axis=0)
    detail = f"{together.mean():.3g} against {', '.join(f'{c:.3g}' for c in alone.mean(axis=1))}"
    detail += f"; by seed from {each.min():.2f} to {each.max():.2f}"
    ratio = together.mean() / alone.mean(axis=1).max()
    return Ratio("the cost of four statistics, over the dearest alone", ratio, detail, most=1.2)


def large_field(target, jobs):
    shapes = np.sin(np.outer([7, 3], np.linspace(0, 1, 100_000)))

    def solve(cells, rng, with_field):
        end, (z, w) = time.perf_counter() + 0.01, rng.standard_normal(2)
        q = 1 + z + (1 + w) / cells**2
        field = q * shapes[0] + w * (1 + 1 / cells) * shapes[1]
        while time.perf_counter() < end:
            pass
        return {"q": q, "field": field} if with_field else {"q": q}

    def run(with_field):
        sampler = mlmcore.from_solver(solve, args=with_field)
        return lambda: mlmcore.estimate(sampler, {"q": target}, seed=1, n_jobs=jobs)

    wide, narrow = fastest(run(True), run(False), rounds=1)
    name = f"a field of 100,000 with no target, at {target} on {jobs} core(s), over none"
    return Ratio(name, wide / narrow, f"{wide:.1f} s against {narrow:.1f} s", most=2)


def saved_samples(suffix):
    with tempfile.TemporaryDirectory() as folder:
        path = repr(f"{folder}/samples{suffix}")
        program = (
            "import mlmcore; model = mlmcore.load_model('gbm'); "
            f"mlmcore.estimate(model, samples=[{{}}, 99], n_jobs=2, save_samples={path}); "
            f"mlmcore.analyse({path})"
        )
        few, many = (peak_megabytes(program.format(count)) for count in (10**6, 10**7))
    name = f"the memory to write and read 10 million samples as {suffix}, over a million"
    return Ratio(name, many / few, f"{many:.0f} MB against {few:.0f} MB", most=1.2)


def ratios():
    yield four_in_one()
    yield from (large_field(*each) for each in ((0.4, 1), (0.1, 1), (0.1, 2)))
    yield from map(saved_samples, (".csv", ".parquet"))
