"""The cells on which a weight window is constant. They are narrow where the flux may fall fast."""

import math

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.boxes import Boxes
from mlmcore_kinetic.geometry.curved import Curved
from mlmcore_kinetic.geometry.voxels import Voxels
from mlmcore_kinetic.physics.materials import looked_up
from mlmcore_kinetic.transport.prepared import PreparedMedium

FALL = 0.7  # Of the logarithm of the flux, across a cell.
DEEPEST = 400  # Cells in one layer. Nothing gets through one that asks for more.
PLAIN = 12  # Cells on an axis for a flux that falls only by leaking and spreading.
MOST_CELLS, MOST_ON_AN_AXIS = 2**15, 1024
PLACES, MOST_FACES, ACROSS = 256, 2048, 32  # Where the medium is read along an axis, and across it.


def mesh_for(prepared: PreparedMedium) -> list[Floats]:
    """The edges on three axes. An axis with no two finite places to span has one endless cell."""
    rng = np.random.default_rng(0)
    starts = prepared.starts(ACROSS, rng).x
    marks = [_marks(prepared, axis, starts) for axis in range(starts.shape[1])]
    across = starts.copy()
    for axis, own in enumerate(marks):
        across[2:, axis] = rng.uniform(own[0], own[-1], ACROSS - 2)

    measures, counts = [], np.ones(3)
    for axis, own in enumerate(marks):
        places = np.union1d(own, np.linspace(own[0], own[-1], PLACES + 1))
        x = np.repeat(across[None], len(places) - 1, axis=0)
        x[:, :, axis] = ((places[:-1] + places[1:]) / 2)[:, None]
        rates = _attenuation(prepared, x.reshape(-1, len(marks))).reshape(-1, ACROSS).max(axis=1)
        steps, layer = np.diff(places) * rates / FALL, own.searchsorted(places[:-1], "right")
        steps /= np.maximum(np.bincount(layer, steps)[layer] / DEEPEST, 1)
        steps += np.diff(places) * PLAIN / (np.ptp(places) or 1)
        measures.append((np.append(0.0, steps.cumsum()), places))
        counts[axis] = np.clip(steps.sum(), 1, MOST_ON_AN_AXIS)
    most = MOST_CELLS / math.sqrt(prepared.layout.materials.states)
    counts /= max(counts.prod() / most, 1) ** (1 / max((counts > 1).sum(), 1))
    edges = [np.array([-math.inf, math.inf])] * 3
    for axis, (measure, places) in enumerate(measures):
        if len(places) > 1:
            edges[axis] = np.interp(
                np.linspace(0, measure[-1], math.ceil(counts[axis]) + 1), measure, places
            )
    return edges


def _marks(prepared: PreparedMedium, axis: int, starts: Floats) -> Floats:
    """The finite places of walls, interfaces and grids, within the domain; or else only one."""
    geometry, domain = prepared.layout.geometry, prepared.medium.domain
    found = [np.array([domain.low[axis], domain.high[axis]])]
    if isinstance(geometry, Voxels):
        found.append(geometry.edges[axis])
    elif isinstance(geometry, Boxes) and prepared.medium.regions:
        found.append(geometry.corners(geometry.leaves)[0][:, axis])
    if isinstance(geometry, Curved):
        own = geometry.surfaces[geometry.surfaces["radial"][:, axis] > 0]
        found += [own["center"][:, axis] + side * own["radius"] for side in (-1, 1)]
    grids = (each.filter.grid for each in prepared.tallies.outputs)
    found += [grid.edges[axis][[0, -1]] for grid in grids if grid and axis < grid.dim]
    marks = np.unique(np.concatenate(found).clip(domain.low[axis], domain.high[axis]))
    marks = marks[np.isfinite(marks)]
    if not marks.size:
        return starts[:1, axis]
    marks = np.union1d(marks, [starts[:, axis].min(), starts[:, axis].max()])
    return np.union1d(marks[:: 1 + len(marks) // MOST_FACES], marks[-1:])


def _attenuation(prepared: PreparedMedium, x: Floats) -> Floats:
    """For each length, in the state that gets furthest: by diffusion, or without colliding."""
    (geometry, materials), epsilon = prepared.layout, prepared.medium.epsilon
    rows, states = geometry.materials_of(x, np.zeros_like(x))[:, None], np.arange(materials.states)
    entries, speed = rows * materials.states + states, materials.speed(rows, states)
    if not prepared.medium.regions:
        speed = speed * (math.sqrt(3) * prepared.speed / (speed.max(initial=0) or 1))
    collision = looked_up(materials.collision, entries) / epsilon**2
    absorption, leaving = looked_up(materials.absorption, entries), materials.leaving
    removal = absorption - collision * np.expm1(-leaving[entries % len(leaving)])
    resistance = absorption + collision * (1 - looked_up(materials.anisotropy, entries))
    rates = np.minimum(np.sqrt(3 * removal * resistance), absorption + collision)
    return np.asarray(
        np.divide(rates, speed, np.full(rates.shape, 1e100), where=speed > 0).min(axis=1)
    )
