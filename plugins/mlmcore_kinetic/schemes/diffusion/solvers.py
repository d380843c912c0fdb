"""Linear solvers. Any that is linear in the right-hand side leaves no bias, however rough it is.

So multigrid takes a fixed number of cycles, and never stops by a residual.
"""

from collections.abc import Callable

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.schemes.diffusion.mesh import Matrix

Solver = Callable[[Floats], Floats]  # For right-hand sides in rows.

LARGEST_FACTORED = 4000  # Nodes in three dimensions, beyond which factors fill in too much.
TOLERANCE, MOST_CYCLES = 1e-3, 12


def solver_of(matrix: Matrix, axes: int) -> Solver:
    from scipy.sparse.linalg import splu

    if axes == 3 and matrix.shape[0] > LARGEST_FACTORED and (solver := _multigrid(matrix)):
        return solver
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A" if axes > 1 else "NATURAL")
    return lambda rows: np.asarray(factors.solve(rows.T).T)


def _multigrid(matrix: Matrix) -> Solver | None:
    """None if it converges too slowly."""
    import pyamg

    matrix = matrix.tocsr()
    matrix.indices, matrix.indptr = matrix.indices.astype("i4"), matrix.indptr.astype("i4")
    sweeps = (("gauss_seidel", {"sweep": sweep}) for sweep in ("forward", "backward"))
    smoothers = dict(zip(("presmoother", "postsmoother"), sweeps, strict=True))
    levels = pyamg.ruge_stuben_solver(matrix, coarse_solver="splu", max_coarse=200, **smoothers)
    cycle = levels.aspreconditioner().matvec

    def solved(row: Floats, cycles: int) -> Floats:
        y = cycle(row)
        for _ in range(cycles - 1):
            y += cycle(row - matrix @ y)
        return np.asarray(y)

    load = matrix.diagonal()
    y = cycle(load)
    for cycles in range(2, MOST_CYCLES + 1):
        y += (change := cycle(load - matrix @ y))
        if np.abs(change).max() < 5 * TOLERANCE * np.abs(y).max():  # A cycle gains about fivefold.
            return lambda rows, cycles=cycles: np.array([solved(row, cycles) for row in rows])  # type: ignore[misc]
    return None
