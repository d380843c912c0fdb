"""A few particles that tell whether the correction of a diffusion solution pays for a run.

Times are those that the costs declare, so the choice does not depend on the machine's load.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mlmcore import Demand, Hierarchy
from mlmcore_functions.function import Floats
from mlmcore_kinetic.schemes.diffusion.deposits import GROUPS
from mlmcore_kinetic.schemes.diffusion.levels import (
    MESH,
    USUAL_SECONDS,
    Corrected,
)
from mlmcore_kinetic.schemes.exact_in_media import FLIGHTS
from mlmcore_kinetic.schemes.simulation import Simulation
from mlmcore_kinetic.schemes.spreads import Spread, spreads_of
from mlmcore_kinetic.tallies.filters import edges_of
from mlmcore_kinetic.transport.settings import THICK

FEWEST_EVENTS = 25  # With fewer, a particle is all start and end.
COLLISIONS = 4000  # A particle of the pilot has at most so many.
EVENTS, SAMPLES = (1e5, 1.5e6), (4 * GROUPS, 2**14)  # Its size, with calls to Python and without.
SHORTEST = 1.0  # Seconds of a run that is worth a pilot.
SOLVES = 3000  # The solves of one group may take this part of the plain run,
SOLVING = (2e-4, 0.05)  # within these times.
BATCHES, FEWEST = 3, 200  # What any run takes. Its set-up costs as much as their solves.
SCALES = 30  # A gain from which it is taken to grow with the collisions, if the mesh does.
DEAREST = (5, 0.02)  # With no target, a particle may cost so many of the rival's, or these seconds.
WORTH = 1.5
IN_RUNS = 0.25  # What a flight costs in a run.


class Baseline(NamedTuple):
    """The levels that a run would otherwise take: a particle's `cost`, and a `gain` in variance."""

    cost: float
    gain: float = 1.0


def paying_mesh(
    corrected: Corrected, rival: Baseline, demand: Demand, strength: float
) -> int | None:
    """The resolution for level 0, or None if the rival is the better choice."""
    whole = corrected.simulation
    if whole.events < FEWEST_EVENTS:
        return None
    thinned, unit = whole.thinned(COLLISIONS), whole.unit_seconds
    n = int(np.clip(EVENTS[whole.compiled] / thinned.events, *SAMPLES))
    particle, rng = rival.cost * _in_runs(whole), np.random.default_rng(0)
    few = max(n // 4, 2 * GROUPS)
    plain = thinned.tallies.observe([thinned.fly(few, rng, leaping=False)])
    needed = _needed(spreads_of(thinned.tallies.joined(plain, strength), few), demand, few)
    seconds = math.inf if needed is None else needed * particle * unit
    if seconds / rival.gain < SHORTEST:
        return None

    solving = USUAL_SECONDS if needed is None else float(np.clip(seconds / SOLVES, *SOLVING))
    cells = corrected.cells_for(solving)
    first, second = Hierarchy((MESH + cells, FLIGHTS), None).levels(2)
    own = corrected.cost(second)
    if needed is None and own > max(DEAREST[0] * particle, DEAREST[1] / unit):
        return None
    trial = corrected if thinned.events == whole.events else Corrected(thinned)
    coarser = min(cells, trial.cells_for(solving))
    solution, spreads = (
        spreads_of(whole.tallies.joined(trial.draw(level, n, rng), strength), n)
        for level in Hierarchy((MESH + coarser, FLIGHTS), None).levels(2)
    )
    gain = _gain(
        {k: s._replace(mean=s.mean + solution[k].mean) for k, s in spreads.items()}, demand
    )
    gain *= (cells / coarser) ** 2 if gain > SCALES else 1.0

    effort = (math.sqrt(own / gain) + math.sqrt(corrected.cost(first))) ** 2
    if needed is not None:
        least = own * max(FEWEST, BATCHES * corrected.batch_size(second))
        effort = max(effort, least / needed) + BATCHES * corrected.overhead(cells) / needed
    return MESH + cells if WORTH * effort < particle / rival.gain else None


def _in_runs(simulation: Simulation) -> float:
    """Roughly the share of its cost that runs leave to a plain flight."""
    prepared, materials = simulation.prepared, simulation.prepared.layout.materials
    if prepared.medium.functions or materials.anisotropy.any() or not simulation.compiled:
        return 1.0
    filters = tuple(each.filter for each in simulation.tallies.scored)
    low, high = prepared.layout.geometry.corners(
        prepared.layout.geometry.locate(*prepared.starts(64, np.random.default_rng(0))[:2])
    )
    width = min(*edges_of(filters).apart[:3], float(np.median((high - low).min(axis=1))))
    paths = width * prepared.collision / prepared.speed / THICK
    return IN_RUNS + (1 - IN_RUNS) / (1 + paths / 4)


def _weights(
    spreads: Mapping[str | None, Spread], demand: Demand, n: float = math.inf
) -> dict[str | None, Floats]:
    """Of the outputs with a target: 1 over the variance that it allows."""
    found = {}
    for name, each in spreads.items():
        sizes = np.maximum(np.abs(each.mean), np.sqrt(each.fine / n))
        if (allowed := demand.tolerance(name, sizes)) is not None:
            found[name] = np.divide(1, allowed**2, out=np.zeros_like(sizes), where=allowed > 0)
    return found


def _needed(spreads: Mapping[str | None, Spread], demand: Demand, n: int) -> float | None:
    """Plain particles. None if there is no target, or if it is on what these have not seen."""
    weights = _weights(spreads, demand, n)
    counts = [(spreads[name].fine * each).max() for name, each in weights.items()]
    return float(max(counts, default=0.0)) or None


def _gain(spreads: Mapping[str | None, Spread], demand: Demand) -> float:
    """In variance, for the output that needs most. With no target, all outputs count alike."""
    weights = _weights(spreads, demand) or {
        name: np.full(len(each.fine), 1 / each.fine.sum())
        for name, each in spreads.items()
        if each.fine.any()
    }
    fine, left = (
        max((float(np.mean(spreads[k][side] * w)) for k, w in weights.items()), default=0.0)
        for side in (1, 2)
    )
    return fine / max(left, 1e-12 * fine) if fine else 1e-12
