"""The diffusion solution: `python -m tests.calibration.corrected [agreement|seeds] [TEXT]`.

`agreement` holds each kind of medium against plain flights at a precision of 0.1%, on the model's
own mesh and on one that is far too coarse. `seeds` checks the error bars over 200 seeds.
"""

import sys

import joblib
import numpy as np

import mlmcore
from mlmcore_kinetic import Region
from tests import diffusive, media, truths

PRECISION, SEEDS = 1e-3, 200


def agreement(name):
    """A component below a third of its output's largest has the absolute error of that third.

    The exchange with a wall is a small difference of large sums, and has no target of its own.
    """
    model = diffusive.CASES[name]()
    rough = mlmcore.estimate(model, samples=20_000, levels="flights", seed=0, n_jobs=1)
    least = {k: PRECISION / 3 * np.abs(rough[k].estimate).max() for k in rough if k != "exchange"}
    options = {
        "rmse": least or PRECISION / 3 * np.max(rough.estimate),
        "rel_rmse": dict.fromkeys(least, PRECISION) or PRECISION,
    }
    plain, *ours = (
        mlmcore.estimate(model, seed=seed, n_jobs=1, **options, **levels)
        for seed, levels in enumerate(
            [{"levels": "flights"}, {"levels": "diffusion"}, {"resolutions": diffusive.COARSE}], 1
        )
    )
    gaps = []
    for run in ours:
        gap = np.abs(diffusive.flat(run, "estimate") - diffusive.flat(plain, "estimate"))
        error = np.hypot(diffusive.flat(run, "std_error"), diffusive.flat(plain, "std_error"))
        gaps.append(
            f"{np.max(gap / np.maximum(error, 1e-12)):.1f}" + " (warns)" * bool(run.warnings)
        )
    return f"| {name} | {len(gap)} | {' | '.join(gaps)} |"


def beam(qoi):
    zone, inflow = diffusive.region([0, 1], 60, 59.9), {"face": "x-", "cosine": 1}
    return diffusive.regions(zone, inflow=inflow, grid=[0, 1, 4], qoi=qoi)


def tail():
    """Few particles reach the region."""
    return diffusive.gas(epsilon=0.05, qoi=Region(2.5, 9), domain=(-50, 50))


def calibrated():
    """By name: the model, its truth and the target."""
    smooth = truths.SMOOTH
    return {
        "the smooth slab, τ = 30": (lambda: media.smooth_slab(30), truths.SMOOTH_SLAB[30], 0.01),
        "the smooth slab, τ = 100": (lambda: media.smooth_slab(100), truths.SMOOTH_SLAB[100], 0.01),
        "a beam's flux": (lambda: beam("flux"), truths.BEAM_FLUX, 0.02),
        "a beam's outflow": (lambda: beam("outflow"), truths.BEAM_OUTFLOW, 0.02),
        "E[cos X]": (lambda: media.smooth("A", 0.03, scheme="exact"), smooth["A"][0.03], 0.002),
        "the same with drift, heat and absorption": (
            lambda: media.smooth("B", 0.03, scheme="exact"),
            smooth["B"][0.03],
            0.004,
        ),
        "a user's source": (diffusive.CASES["a user's source"], None, 0.01),
        "a chance of 0.6%": (tail, None, 0.1),
        "a smooth square": (lambda: media.smooth_square(20, grid=(0, 1, 4) * 2), None, 0.03),
    }


def seeds(name, count=SEEDS):
    """The RMSE over the target, and the coverage: the worst and the mean over the components."""
    make, truth, target = calibrated()[name]
    model = make()
    if truth is None:
        plain = mlmcore.estimate(
            model, rel_rmse=target / 30, levels="flights", seed=count, n_jobs=1
        )
        truth = diffusive.flat(plain, "estimate")
    runs = [
        mlmcore.estimate(model, rel_rmse=target, levels="diffusion", seed=seed, n_jobs=1)
        for seed in range(count)
    ]
    gaps, errors = (np.array([diffusive.flat(r, k) for r in runs]) for k in ("estimate", "rmse"))
    gaps -= truth
    covered = (np.abs(gaps) <= 2 * errors).mean(axis=0)
    missed = np.max(np.sqrt((gaps**2).mean(axis=0)) / (target * np.abs(truth)))
    return missed, covered.min(), covered.mean(), sum(bool(run.warnings) for run in runs)


def seeds_row(name):
    return "| {} | {:.2f} | {:.1%} | {:.1%} | {} |".format(name, *seeds(name))


def main(part="", text=""):
    parts = {
        "agreement": (
            agreement,
            diffusive.CASES,
            "components | largest gap, in errors | too coarse",
        ),
        "seeds": (seeds_row, calibrated(), "RMSE / target | lowest coverage | mean | warnings"),
    }
    for row, names, header in (each for name, each in parts.items() if part in ("", name)):
        print(f"| case | {header} |\n|---|" + "--:|" * (1 + header.count("|")))
        jobs = (joblib.delayed(row)(name) for name in names if text in name)
        for line in joblib.Parallel(-1, return_as="generator")(jobs):
            print(line, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
