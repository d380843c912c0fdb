"""A solver that costs cells⁴, takes ten minutes at 32 cells, and has a second-order error."""

import mlmcore
from tests.calibration.case import both, plain
from tests.samplers import declared

MINUTE = 32**4 / 10


def solver(spread, error, scatter, **hints):
    """The quantity has the mean 1 and varies by `spread`.

    At 4 cells its error has the mean `error`, and varies by `scatter` times that.
    """

    def sample(level, n, rng):
        z, w = rng.standard_normal((2, n))
        return both(
            level, lambda cells: 1 + spread * z + error * (1 + scatter * w) * (4 / cells) ** 2
        )

    return declared(
        sample,
        hierarchies=mlmcore.Hierarchy((4,)),
        cost=lambda level: (level.fine**4 + (level.coarse or 0) ** 4) / MINUTE,
        **hints,
    )


def dear(target, spread, error, scatter, **hints):
    name = f"dear solver {spread:g} {error:g} {scatter:g}{' rates declared' * bool(hints)}"
    return plain(name, solver(spread, error, scatter, **hints), 1.0, target, relative=True)


SOLVERS = [(0.15, 0.02, 1.0), (0.3, 0.1, 0.5), (0.1, 0.05, 0.0), (0.2, 0.03, 3.0)]
LOOSE = [dear(0.03, *shape) for shape in SOLVERS]
DECLARED = [dear(0.03, *shape, rates=mlmcore.Rates(2, 4)) for shape in SOLVERS]
TIGHT = [dear(0.01, *shape) for shape in SOLVERS]
CASES = [*LOOSE, *DECLARED, *TIGHT]
