"""Leaps and the limit's levels at a precision of 0.1%: `python -m tests.calibration.thick [TEXT]`.

Each is held against a deterministic value, or where there is none against plain flights.
"""

import math
import sys

import joblib
import numpy as np

import mlmcore
from mlmcore_kinetic import BGK, Transport
from tests import media, truths

PRECISION = 1e-3


def moments(x, v):
    return np.column_stack([1 + x[:, 0], (x**2).sum(axis=1)])


def cases():
    """By name: the levels, the model and the truth."""
    exact, smooth = {"scheme": "exact"}, truths.SMOOTH
    box = {"dim": 3, "domain": (-1, 1.5, -1, 1), "walls": "vacuum,specular,diffuse,vacuum"}
    drifting = BGK(
        epsilon=0.015,
        t_end=0.2,
        drift=(1, 0, -1),
        absorption=0.5,
        temperature=1.5,
        qoi=moments,
        **box,
        **exact,
    )
    leaps = {
        "slab of thickness 100": (media.thick(100, 99.99, 1), truths.SLAB_100),
        "slab of thickness 1,000": (media.thick(1000, 1000), truths.SLAB_1000),
        "two layers and a mirror": (Transport(problem=media.LAYERS), truths.LAYERS_FLUX),
        "a block in a cube": (Transport(problem=media.CUBE, grid=(0, 1, 2)), None),
        "a drifting Maxwellian gas in 3D": (drifting, None),
    }
    limit = {
        "A, ε = 0.01": (media.smooth("A", 0.01, **exact), smooth["A"][0.01]),
        "A, ε = 0.003": (media.smooth("A", 0.003, **exact), smooth["A"][0.003]),
        "B, ε = 0.03": (media.smooth("B", 0.03, **exact), smooth["B"][0.03]),
        "run and tumble": (media.smooth("C", 0.02, **exact), smooth["C"][0.02]),
        "a mirror in 3D": (
            media.even(dim=3, domain=(0, math.inf), walls="specular"),
            truths.EVEN_MEDIUM,
        ),
        "a vacuum wall": (media.even(domain=(-1, math.inf)), None),
        "an interface": (media.even(collision_rate=media.layered), None),
        "isotropic in 3D": (
            media.even(dim=3, velocity="isotropic", collision_rate=media.lumpy),
            None,
        ),
    }
    return {
        f"{levels}: {name}": (levels, *case)
        for levels, group in (("leaps", leaps), ("limit", limit))
        for name, case in group.items()
    }


def row(name):
    levels, model, truth = cases()[name]
    options = {"rel_rmse": PRECISION, "n_jobs": 1}
    result = mlmcore.estimate(model, levels=levels, seed=1, **options)
    error, source = result.std_error, "a deterministic value"
    if truth is None:
        plain = mlmcore.estimate(model, levels="flights", seed=2, **options)
        truth, error, source = plain.estimate, np.hypot(error, plain.std_error), "plain flights"
    gap = np.abs(result.estimate - np.asarray(truth))
    return f"| {name} | {source} | {np.max(gap / truth):.3%} | {np.max(gap / error):.1f} |"


def main(text=""):
    print("| case | against | largest gap | in standard errors |\n|---|---|--:|--:|")
    jobs = (joblib.delayed(row)(name) for name in cases() if text in name)
    for line in joblib.Parallel(-1, return_as="generator")(jobs):
        print(line, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
