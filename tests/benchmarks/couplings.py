"""The variance of a level with the paper's coupling, over that with clocks."""

import functools

import numpy as np

import mlmcore
from tests import media
from tests.benchmarks.measure import Ratio

MODELS = {
    "Goldstein-Taylor": (functools.partial(mlmcore.load_model, "goldstein-taylor"), 200_000),
    "a varying rate": (media.varying, 10_000),
}


def ratios():
    for name, (load, n) in MODELS.items():
        for scheme in ("ap", "classical"):
            pair = [load(scheme=scheme, coupling=each) for each in ("correlated", "clocks")]
            (first,) = pair[0].hints().hierarchies["geometric"].start
            for steps in (1, 4, 16, 64):
                level = mlmcore.Level(1, 2 * steps * first, steps * first)
                drawn = (each.sample(level, n, np.random.default_rng(1)) for each in pair)
                old, new = (np.var(np.subtract(*sides)) for sides in drawn)
                job = f"{name}, {scheme}, {steps} coarse steps in a mean free time"
                yield Ratio(job, old / new, f"{old:.2g} over {new:.2g}")
