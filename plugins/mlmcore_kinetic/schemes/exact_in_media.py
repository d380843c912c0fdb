"""The levels of the exact scheme in any medium.

The resolution `FLIGHTS` stands for plain flights, and `LEAPS` for flights with leaps. Neither has a
bias. The lowest resolutions are numbers of steps of the limit equation, and `default_levels` adds
those of the diffusion solution.
"""

import math
from collections.abc import Collection

import numpy as np

from mlmcore import Hierarchy, Hints, InputError, Level
from mlmcore_kinetic.schemes.limit import levels, pairs
from mlmcore_kinetic.schemes.simulation import START_EVENTS, STOP_EVENTS, Simulation
from mlmcore_kinetic.schemes.stepping import NUMPY_BATCH
from mlmcore_kinetic.tallies.snapshot import Snapshot

FLIGHTS, LEAPS = 2**20, 2**21
MISSES = "if taken, each misses a crossing with a chance below 1e-6"
LEAPS_PAY = 0.3  # The share of the events that they must save.
STEP_SECONDS = 2.5e-8  # Of the limit equation, and as much again for each function that it reads.
NORMAL_SECONDS = 4e-7  # From a sum of flights.
BATCH_SECONDS, MOST_NORMALS = 0.5, 2**21
LANES = (8, 1024)  # Particles in a batch whose flights wait for functions.
LARGE_GRID = (2**12, 2**18)  # Cells from which batches grow with the grid, and their largest size.
MOST_BRIEF, BRIEF_EVENTS = 2**17, 2e6  # Particles whose batch would else be mostly its set-up.


def fates(simulation: Simulation, level: Level, n: int, rng: np.random.Generator) -> list[Snapshot]:
    if level.fine < FLIGHTS:
        return pairs.limit_pair(simulation, level.fine, level.coarse, n, rng)
    if level.coarse:
        return pairs.flights_and_limit(simulation, level.coarse, n, rng)
    return [simulation.fly(n, rng, leaping=level.fine == LEAPS)]


def serves_all_times(level: Level) -> bool:
    """The steps of the limit equation divide one time, and so cannot."""
    return level.fine >= FLIGHTS and not level.coarse


def cost(simulation: Simulation, level: Level) -> float:
    """In events."""
    start = START_EVENTS + STOP_EVENTS * (len(simulation.tallies.stops) - 1)
    if level.fine == LEAPS:
        return start + simulation.events - simulation.saved
    prepared = simulation.prepared
    reads = len(prepared.medium.functions) + 3 * simulation.law.dim * prepared.reads_velocity
    steps = sum(count for count in (level.fine, level.coarse) if count and count < FLIGHTS)
    seconds = steps * STEP_SECONDS * (1 + reads)
    if level.fine < FLIGHTS:
        return 1 + seconds / simulation.unit_seconds
    return start + simulation.events + (seconds + steps * NORMAL_SECONDS) / simulation.unit_seconds


def hints(simulation: Simulation) -> Hints:
    """Whether the limit's levels pay depends on the quantity, so they are not the default yet."""
    options = {"flights": Hierarchy((FLIGHTS,), None)}
    if simulation.leaps:
        leaps = {"leaps": Hierarchy((LEAPS,), None)}
        options = (
            leaps | options if simulation.saved > LEAPS_PAY * simulation.events else options | leaps
        )
    if pairs.is_possible(simulation):
        options["limit"] = Hierarchy(limit_ladder(simulation), None)
    return Hints(
        hierarchies=options,
        exact_at=FLIGHTS,
        names={FLIGHTS: "flights", LEAPS: "leaps"},
        any_pair_from=1 if "limit" in options else next(iter(options.values())).start[0],
        check_level=lambda level: check(simulation, level),
        notes={"leaps": MISSES} if next(iter(options)) == "leaps" else {},
        batch_size=lambda level: batch_size(simulation, level, cost(simulation, level)),
    )


def limit_ladder(simulation: Simulation) -> list[int]:
    return [*levels.ladder(levels.finest(simulation.events)), FLIGHTS]


def batch_size(simulation: Simulation, level: Level, events: float) -> int | None:
    """A batch pays once for each step in NumPy, each round of calls and each cell of a grid."""
    if level.fine < FLIGHTS:
        return math.ceil(min(2 * NUMPY_BATCH, MOST_NORMALS / level.fine))
    if not simulation.compiled:
        return NUMPY_BATCH
    affordable, (large, largest) = (
        BATCH_SECONDS / (events * simulation.unit_seconds),
        LARGE_GRID,
    )
    if (bins := sum(each.filter.size for each in simulation.tallies.scored)) > large:
        return math.ceil(min(8 * bins, largest, 2 * affordable))
    if simulation.prepared.medium.functions and simulation.events > levels.FEWEST_COLLISIONS:
        return int(np.clip(affordable, *LANES))
    brief = simulation.tallies.summed and MOST_BRIEF * events <= BRIEF_EVENTS
    return MOST_BRIEF if brief else None


def check(simulation: Simulation, level: Level, names: Collection[str] = ()) -> None:
    fine, coarse = level.fine, level.coarse
    if fine in (FLIGHTS, LEAPS) and not coarse:
        return
    steps = (coarse if fine == FLIGHTS else fine) or fine
    if not pairs.is_possible(simulation) or steps > levels.MOST_STEPS or fine % (coarse or 1):
        raise InputError(
            f"In this medium the exact scheme cannot draw {level}. Choose its levels by name: "
            f"{', '.join(names or hints(simulation).hierarchies)}."
        )
