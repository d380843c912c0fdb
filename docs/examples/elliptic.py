"""Darcy flow through a random square: -div(k grad p) = 0, with p = 1 at x = 0 and p = 0 at x = 1.

No water crosses the other two sides. log k is a Gaussian field, and the resolution is the number
of finite-volume cells along each side.
"""

import numpy as np
from scipy import stats
from scipy.linalg import solveh_banded

import mlmcore
from mlmcore import Exceeds, Mean, Std

MODES = np.arange(3)
SIZES = 0.3 / np.hypot(1, np.hypot.outer(MODES, MODES))
BLOCKS = 8  # The pressure is averaged over the same blocks at every resolution.


def solve(cells, inputs):
    waves = np.cos(np.pi * np.outer((np.arange(cells) + 0.5) / cells, MODES))
    k = np.exp(waves @ (SIZES * inputs["modes"]) @ waves.T)
    along_x, along_y = np.zeros((2, cells, cells))  # Conductances towards the next cell.
    along_x[:-1] = 2 / (1 / k[:-1] + 1 / k[1:])
    along_y[:, :-1] = 2 / (1 / k[:, :-1] + 1 / k[:, 1:])
    total = along_x + along_y + np.roll(along_x, 1, axis=0) + np.roll(along_y, 1, axis=1)
    total[[0, -1]] += 2 * k[[0, -1]]
    bands, inflow = np.zeros((cells + 1, cells**2)), np.zeros((cells, cells))
    bands[[0, 1, cells]] = total.ravel(), -along_y.ravel(), -along_x.ravel()
    inflow[0] = 2 * k[0]
    p = solveh_banded(bands, inflow.ravel(), lower=True).reshape(cells, cells)
    shares = np.eye(cells).repeat(BLOCKS, axis=0).reshape(BLOCKS, cells, cells).mean(axis=1)
    return {"q": 2 * k[-1] @ p[-1], "pressure": shares @ p @ shares.T}


centres = (np.arange(BLOCKS) + 0.5) / BLOCKS
model = mlmcore.from_solver(
    solve,
    inputs={"modes": stats.norm(np.zeros(SIZES.shape))},
    coarsest=4,
    cost=lambda cells: cells**2,
    hints={"outputs": {"pressure": {"axes": {"x": centres, "y": centres}}}},
)
study = {
    "flow": Mean("q"),
    "spread": Std("q"),
    "risk": Exceeds("q", 1.5),
    "field": Mean("pressure"),
}

if __name__ == "__main__":
    targets = {"flow": 0.01, "spread": 0.02}
    print(mlmcore.estimate(model, targets, rel_rmse={"risk": 0.1}, statistic=study, seed=1))
