"""The levels of the exact scheme in any medium.

The resolution `FLIGHTS` stands for plain flights, and `LEAPS` for flights with leaps. Neither has a
bias. Any lower resolution is a number of steps of the limit equation.
"""

import math

import numpy as np

from mlmcore import Hierarchy, Hints, InputError, Level
from mlmcore_kinetic.schemes.diffusion import levels, pairs
from mlmcore_kinetic.schemes.passage import START_EVENTS, Passage
from mlmcore_kinetic.schemes.stepping import NUMPY_BATCH
from mlmcore_kinetic.tallies.fates import Fates

FLIGHTS, LEAPS = 2**20, 2**21
MISSES = "if taken, each misses a crossing with a chance below 1e-6"
LEAPS_PAY = 0.3  # The share of the events that they must save.
STEP_SECONDS = 2.5e-8  # Of the limit equation, and as much again for each function that it reads.
NORMAL_SECONDS = 4e-7  # From a sum of flights.
BATCH_SECONDS, MOST_NORMALS = 0.5, 2**21
BANK = (8, 1024)  # Particles in a batch whose flights wait for functions.
LARGE_GRID = (2**12, 2**18)  # Cells from which batches grow with the grid, and their largest size.


def fates(passage: Passage, level: Level, n: int, rng: np.random.Generator) -> list[Fates]:
    if level.fine < FLIGHTS:
        return pairs.limit_pair(passage, level.fine, level.coarse, n, rng)
    if level.coarse:
        return pairs.flights_and_limit(passage, level.coarse, n, rng)
    return [passage.fly(n, rng, leaping=level.fine == LEAPS)]


def cost(passage: Passage, level: Level) -> float:
    """In events."""
    if level.fine == LEAPS:
        return START_EVENTS + passage.events - passage.saved
    terrain = passage.terrain
    reads = len(terrain.medium.functions) + 3 * passage.law.dim * terrain.reads_velocity
    steps = sum(count for count in (level.fine, level.coarse) if count and count < FLIGHTS)
    seconds = steps * STEP_SECONDS * (1 + reads)
    if level.fine < FLIGHTS:
        return 1 + seconds / passage.unit_seconds
    return START_EVENTS + passage.events + (seconds + steps * NORMAL_SECONDS) / passage.unit_seconds


def hints(passage: Passage) -> Hints:
    """Whether diffusion levels pay depends on the quantity, so they are not the default yet."""
    options = {"flights": Hierarchy((FLIGHTS,), None)}
    if passage.leaps:
        leaps = {"leaps": Hierarchy((LEAPS,), None)}
        options = leaps | options if passage.saved > LEAPS_PAY * passage.events else options | leaps
    if pairs.is_possible(passage):
        options["diffusion"] = Hierarchy(diffusion_ladder(passage), None)
    return Hints(
        hierarchies=options,
        exact_at=FLIGHTS,
        any_pair_from=1 if "diffusion" in options else next(iter(options.values())).start[0],
        check_level=lambda level: check(passage, level),
        notes={"leaps": MISSES} if next(iter(options)) == "leaps" else {},
        batch_size=lambda level: _batch_size(passage, level),
    )


def diffusion_ladder(passage: Passage) -> list[int]:
    return [*levels.ladder(levels.finest(passage.events)), FLIGHTS]


def _batch_size(passage: Passage, level: Level) -> int | None:
    """A batch pays once for each step in NumPy, each round of calls and each cell of a grid."""
    if level.fine < FLIGHTS:
        return math.ceil(min(2 * NUMPY_BATCH, MOST_NORMALS / level.fine))
    if not passage.compiled:
        return NUMPY_BATCH
    affordable, (large, largest) = (
        BATCH_SECONDS / (cost(passage, level) * passage.unit_seconds),
        LARGE_GRID,
    )
    if passage.grid and passage.grid.size > large:
        return math.ceil(min(8 * passage.grid.size, largest, 2 * affordable))
    if passage.terrain.medium.functions and passage.events > levels.FEWEST_COLLISIONS:
        return int(np.clip(affordable, *BANK))
    return None


def check(passage: Passage, level: Level) -> None:
    fine, coarse = level.fine, level.coarse
    if fine in (FLIGHTS, LEAPS) and not coarse:
        return
    steps = (coarse if fine == FLIGHTS else fine) or fine
    if not pairs.is_possible(passage) or steps > levels.MOST_STEPS or fine % (coarse or 1):
        raise InputError(
            f"In this medium the exact scheme cannot draw {level}. Choose its levels by name: "
            f"{', '.join(hints(passage).hierarchies)}."
        )
