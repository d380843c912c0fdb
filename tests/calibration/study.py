"""Runs cases over many seeds: `python -m tests.calibration.study [GROUPS [SEEDS [PATTERN]]]`.

GROUPS are modules of this folder, with commas between them, and PATTERN picks cases by name.
"""

import importlib
import itertools
import re
import sys

import attrs
import joblib
import numpy as np
from scipy import stats

import mlmcore

SEEDS = 200
LOOKS, FALSE_PASS = (28, 40, 52, 70, 90, 120, 160, SEEDS), 0.007
GROUPS = "bundled,literature,expansions,dear,fresh,statistics,studies,sdes,processes"
GROUPS += ",ensembles,indices,reactors,clocks"


@attrs.frozen(eq=False)
class Outcome:
    """`ratio` is the achieved RMSE over the target, or with no target over the reported RMSE.

    For a vector, it and `coverage` are those of the worst component. A refused run counts as not
    converged.
    """

    ratio: float
    coverage: float
    converged: float
    costs: np.ndarray
    finest: np.ndarray

    @property
    def cost(self):
        return np.median(self.costs)


def _runs(case, seeds):
    sampler, runs = case.sampler(), []
    for seed in seeds:
        try:
            r = mlmcore.estimate(sampler, seed=seed, n_jobs=1, **case.arguments)
        except mlmcore.RefusedError:
            continue
        r = r[case.output] if case.output else r
        runs.append((r.estimate, r.rmse, *r.interval, r.converged, r.cost, r.levels[-1].fine))
    return runs


def study(case, seeds=SEEDS, n_jobs=1):
    chunks = (range(case.first_seed, case.first_seed + seeds)[k::10] for k in range(10))
    parts = joblib.Parallel(n_jobs)(joblib.delayed(_runs)(case, chunk) for chunk in chunks)
    return _outcome(case, [run for part in parts for run in part], seeds)


def study_while_in_doubt(case):
    """All seeds, unless fewer hold by a margin."""
    runs, seeds = [], range(case.first_seed, case.first_seed + SEEDS)
    for before, count in itertools.pairwise((0, *LOOKS)):
        found = _outcome(case, runs := runs + _runs(case, seeds[before:count]), count)
        if found.converged == 1 and holds_by_a_margin(found.ratio, found.coverage, count):
            break
    return found


def holds_by_a_margin(ratio, coverage, count):
    """Of cases with an RMSE of 1.3 times the target or a coverage of 85%, 1 in 35 ever does."""
    most = 1.3 * np.sqrt(stats.chi2.ppf(FALSE_PASS, count) / count)
    chance = stats.binom.sf(np.round(coverage * count) - 1, count, 0.85)
    return (ratio <= min(most, 1.1)) & (chance <= 0.011) & (coverage >= 0.92)


def _outcome(case, runs, seeds):
    columns = zip(*runs, strict=True)
    estimate, rmse, low, high, converged, costs, finest = map(np.array, columns)
    achieved = np.sqrt(np.mean((estimate - case.truth) ** 2, axis=0))
    target = case.target or np.sqrt(np.mean(rmse**2, axis=0))
    return Outcome(
        np.max(achieved / (target * np.abs(case.truth) if case.relative else target)),
        np.mean((low <= case.truth) & (case.truth <= high), axis=0).min(),
        converged.sum() / seeds,
        costs,
        finest,
    )


def main(groups=GROUPS, seeds=SEEDS, pattern=""):
    print("| case | target | RMSE / target | coverage | converged | median cost | over ideal |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for group in groups.split(","):
        for case in importlib.import_module(f"tests.calibration.{group}").CASES:
            if re.search(pattern, case.name):
                found = study(case, int(seeds), n_jobs=-1)
                target = f"{case.target:.0%}" if case.relative else case.target or "-"
                excess = f"{found.cost / case.ideal:.1f}" if case.ideal else "-"
                print(
                    f"| {case.name.replace('|', '∣')} | {target} | {found.ratio:.2f} | "
                    f"{found.coverage:.1%} | {found.converged:.1%} | {found.cost:.2g} | {excess} |",
                    flush=True,
                )


if __name__ == "__main__":
    main(*sys.argv[1:])
