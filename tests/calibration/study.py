"""Runs each case over many seeds: `python -m tests.calibration.study [SEEDS [TEXT]]`."""

import sys

import attrs
import joblib
import numpy as np

import mlmcore
from tests.calibration.cases import CASES

SEEDS = 200


@attrs.frozen
class Outcome:
    """`ratio` is the achieved RMSE over the target, or with no target over the reported RMSE."""

    ratio: float
    coverage: float
    converged: float
    cost: float


def _runs(case, seeds):
    sampler = case.sampler()
    results = (
        mlmcore.estimate(sampler, case.target, seed=s, n_jobs=1, **case.options) for s in seeds
    )
    return [(r.estimate, r.rmse, *r.interval, r.converged, r.cost) for r in results]


def study(case, seeds=SEEDS, n_jobs=1):
    chunks = (range(start, min(start + 20, seeds)) for start in range(0, seeds, 20))
    parts = joblib.Parallel(n_jobs)(joblib.delayed(_runs)(case, chunk) for chunk in chunks)
    estimate, rmse, low, high, converged, cost = np.concatenate(parts).T
    achieved = np.sqrt(np.mean((estimate - case.truth) ** 2))
    return Outcome(
        achieved / (case.target or np.sqrt(np.mean(rmse**2))),
        np.mean((low <= case.truth) & (case.truth <= high)),
        converged.mean(),
        np.median(cost),
    )


def main(seeds=SEEDS, text=""):
    print("| case | target | RMSE / target | coverage | converged | median cost |")
    print("|---|--:|--:|--:|--:|--:|")
    for case in CASES:
        if text in case.name:
            found = study(case, int(seeds), n_jobs=-1)
            print(
                f"| {case.name.replace('|', '∣')} | {case.target or '-'} | {found.ratio:.2f} | "
                f"{found.coverage:.1%} | {found.converged:.1%} | {found.cost:.2g} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
