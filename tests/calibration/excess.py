"""Where the cost above the ideal goes: `python -m tests.calibration.excess [GROUP [SEEDS]]`.

Each column is the factor that one more need adds to the least cost on the levels of a finished run.
"""

import importlib
import sys

import joblib
import numpy as np

import mlmcore
from mlmcore import planning

NEEDS = ("depth", "margin and bias", "guarded variances", "bounding the bias", "the rest")


class Watched:
    """`adaptive`, which keeps what it saw last."""

    def plan(self, problem, progress):
        self.seen = problem, progress
        return planning.next_round(problem, progress)

    def conclude(self, problem, progress):
        return planning.answer(planning.Sampling().levels(problem, progress))


def least_cost(variances, costs, budget):
    """With one sample at least on each level."""
    work = np.sqrt((variances / budget).max(axis=1) * costs)
    return np.maximum(work * work.sum(), costs).sum()


def factors(case, seed):
    watched = Watched()
    mlmcore.estimate(case.sampler(), seed=seed, n_jobs=1, estimator=watched, **case.arguments)
    problem, progress = watched.seen
    model = planning.Sampling().levels(problem, progress)
    depth = next(model.depths(progress))
    plain, costs, budget = model.table.variance, depth.allocation.costs, depth.budget(model.aim)
    steps = [
        case.ideal,
        least_cost(plain, costs, model.tolerance**2),
        least_cost(plain, costs, budget),
        least_cost(model.variances, costs, budget),
        least_cost(depth.with_doubt.variances, costs, budget),
        progress.cost,
    ]
    return np.diff(np.log(steps))


def main(group="literature", seeds=40):
    print(f"| case | {' | '.join(NEEDS)} | in all |\n|---|{'--:|' * (len(NEEDS) + 1)}")
    rows = {}
    for case in importlib.import_module(f"tests.calibration.{group}").CASES:
        if case.ideal and "estimator" not in case.options:
            runs = joblib.Parallel(-1)(joblib.delayed(factors)(case, s) for s in range(int(seeds)))
            rows[case.name] = np.mean(runs, axis=0)
    for name, logs in (rows | {"geometric mean": np.mean([*rows.values()], axis=0)}).items():
        print(f"| {name} | {' | '.join(f'{x:.2f}' for x in np.exp([*logs, logs.sum()]))} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
