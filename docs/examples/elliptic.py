"""Flow through a random layer: -(a u')' = 1 on (0, 1) with u(0) = u(1) = 0, and the mean of u.

log a is a Gaussian field. The resolution is the number of finite-volume cells.
"""

import numpy as np
from scipy.linalg import solve_banded

import mlmcore

MODES = np.arange(1, 9)


def solve(cells, rng):
    # The random input is drawn the same way at every resolution, which couples the levels.
    amplitudes = 0.5 * rng.standard_normal(len(MODES)) / MODES
    midpoints = (np.arange(cells) + 0.5) / cells
    a = np.exp(np.cos(np.pi * np.outer(midpoints, MODES)) @ amplitudes)
    bands = np.array([-a[:-1], a[:-1] + a[1:], -a[1:]]) * cells**2
    return solve_banded((1, 1), bands, np.ones(cells - 1)).sum() / cells


model = mlmcore.from_solver(solve, coarsest=8)

if __name__ == "__main__":
    print(mlmcore.estimate(model, rel_rmse=0.005, seed=1))
