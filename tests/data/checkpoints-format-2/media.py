"""Runs in media, for checkpoints: `python media.py NAME RELATIVE_RMSE` prints the result."""

import sys

import numpy as np

import mlmcore


def rate(x):
    return 1 + 0.5 * np.sin(x)


def cosine(x, v):
    return np.cos(x[:, 0])


name, target = sys.argv[1:]
if name == "slab":
    region = {"box": [0, 1], "total": 100, "scattering": 99.99, "source": 1}
    problem = {"domain": [0, 1], "grid": [0, 1, 1], "region": [region]}
    model, levels = mlmcore.load_model("transport", problem=problem), None
else:
    fields = {"epsilon": 0.03, "center": 0.5, "collision_rate": rate, "qoi": cosine}
    model, levels = mlmcore.load_model("bgk", scheme="exact", **fields), "diffusion"
options = {"rel_rmse": target, "levels": levels, "checkpoint": f"{name}.json", "n_jobs": 1}
print(mlmcore.estimate(model, **options).to_json())
