"""Resumes one of the checkpoints in this folder: `python script.py NAME`. Never edit the models."""

import sys

import numpy as np

import mlmcore
from mlmcore_sde import SDE

SPREAD = 0.3


def compound(level, n, rng):
    rate = SPREAD * rng.standard_normal(n)
    fine = (1 + rate / level.fine) ** level.fine
    return fine, level.coarse and (1 + rate / level.coarse) ** level.coarse


class Compound:
    def __init__(self, scale):
        self.scale = scale

    def sample(self, level, n, rng):
        fine, coarse = compound(level, n, rng)
        return self.scale * fine, level.coarse and self.scale * coarse


def level_function(number, n):
    rate = SPREAD * np.random.randn(n)
    y = (1 + rate / 2**number) ** 2**number
    y -= (1 + rate / 2 ** (number - 1)) ** 2 ** (number - 1) if number else 0
    return [np.sum(y**power) for power in (1, 2, 3, 4)]


def solve(resolution, rng):
    return (1 + SPREAD * rng.standard_normal() / resolution) ** resolution


MODELS = {
    "function": (lambda: compound, 0.002),
    "class": (lambda: Compound(2.0), 0.004),
    "level-function": (lambda: mlmcore.from_mlmc_fn(level_function), 0.002),
    "solver": (lambda: mlmcore.from_solver(solve), 0.01),
    "sde": (lambda: SDE(lambda t, x: t - x, lambda t, x: SPREAD, 1, 1), 0.003),
}

if __name__ == "__main__":
    build, rmse = MODELS[sys.argv[1]]
    print(mlmcore.estimate(build(), rmse, checkpoint=f"{sys.argv[1]}.json", n_jobs=1).to_json())
