"""The levels of the exact scheme under a force.

Collisions are still exact. A resolution is the number of the integrator's steps in each leg of a
flight, so that every step is refined, however short the flights are.
"""

import math

import numpy as np

from mlmcore import Hierarchy, Hints, Level, Rates
from mlmcore_kinetic.schemes.simulation import START_EVENTS, Simulation
from mlmcore_kinetic.schemes.stepping import NUMPY_BATCH
from mlmcore_kinetic.tallies.snapshot import Snapshot

MOST_TAPED = 2**20  # Particles times the length of a track.
LANES, BATCH_SECONDS = 1024, 0.25


def applies(simulation: Simulation) -> bool:
    return simulation.prepared.medium.force is not None


def fates(
    simulation: Simulation, level: Level, n: int, rng: np.random.Generator, *, shared: bool
) -> list[Snapshot]:
    steps = (level.fine, level.coarse) if level.coarse else (level.fine,)
    return simulation.flown(n, rng, steps=steps, shared=shared and len(steps) > 1)


def most_at_once(simulation: Simulation) -> int:
    """Particles whose tapes are held together."""
    return max(MOST_TAPED // simulation.tape_length, 1)


def cost(simulation: Simulation, level: Level) -> float:
    """In events. With one step, a leg has two."""
    sides = (steps for steps in (level.fine, level.coarse) if steps)
    return sum(START_EVENTS + simulation.events * (1 + steps) / 2 for steps in sides)


def hints(simulation: Simulation, ratio: int, independent: bool) -> Hints:
    """The order is 2 only where the force is smooth, which is not known, so the run finds it."""

    def batch_size(level: Level) -> int:
        affordable = BATCH_SECONDS / (cost(simulation, level) * simulation.unit_seconds)
        size = min(max(affordable, 8), 8 * LANES) if simulation.compiled else NUMPY_BATCH
        return math.ceil(min(size, most_at_once(simulation)) if level.coarse else size)

    return Hints(
        hierarchies={"geometric": Hierarchy((1,), ratio)},
        rates=Rates(None, 0.0 if independent else None),
        any_pair_from=1,
        batch_size=batch_size,
    )
