"""Ways through a shield that are too rare for a pilot, and may yet carry most of what gets through.

Windows know neither directions nor the chances of a collision's outcomes. They would give the rest
a small error bar, and say nothing of these.
"""

from collections.abc import Iterator

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_functions.rows import point
from mlmcore_kinetic.geometry.boxes import Boxes
from mlmcore_kinetic.geometry.curved import Curved
from mlmcore_kinetic.physics.materials import looked_up
from mlmcore_kinetic.schemes.splitting.pilot import WindowPilot
from mlmcore_kinetic.transport.prepared import PreparedMedium

NARROW = 1e-4  # The chance to pass straight down a channel, below which few families would.
MATTERS = 0.01  # Of the flux at its far end.


def blind_spot(prepared: PreparedMedium, pilot: WindowPilot) -> str | None:
    """The first that is found, in words."""
    return next(_channels(prepared, pilot), None) or _unreached_state(prepared, pilot)


def _channels(prepared: PreparedMedium, pilot: WindowPilot) -> Iterator[str]:
    """Among the boxes and the cylinders of the regions."""
    (geometry, materials), domain = prepared.layout, prepared.medium.domain
    if not (prepared.medium.regions and isinstance(geometry, Boxes)):
        return
    cells = geometry.leaves
    (low, high), rows = geometry.corners(cells), geometry.material(cells)
    if isinstance(geometry, Curved):
        pairs = np.array([(i, m) for i, cell in enumerate(cells) for m in geometry.within(cell)])
        own, surfaces = pairs[:, 0], geometry.surfaces[pairs[:, 1]]
        reach = np.where(surfaces["radial"] > 0, surfaces["radius"][:, None], np.inf)
        low = np.vstack([low, np.maximum(low[own], surfaces["center"] - reach)])
        high = np.vstack([high, np.minimum(high[own], surfaces["center"] + reach)])
        rows = np.append(rows, pairs[:, 1])
    low, high, states = low[:, : domain.axes], high[:, : domain.axes], np.arange(materials.states)
    entries, widths = rows[:, None] * materials.states + states, high - low
    totals = looked_up(materials.collision + materials.absorption, entries)
    totals = (totals / materials.speed(rows[:, None], states)).min(axis=1)
    walled = widths < (domain.high - domain.low)[: domain.axes]
    for axis in range(domain.axes):
        own = np.flatnonzero(np.isfinite(widths[:, axis]))
        length = widths[own, axis]
        angles = np.where(walled[own], np.minimum(widths[own] / (4 * length[:, None]), 1), 1)
        chance = np.delete(angles, axis, 1).prod(axis=1)
        middle = np.where(np.isfinite(widths[own]), low[own], 0) + np.nan_to_num(
            widths[own] / 2, posinf=0
        )
        ends = [_flux(pilot, middle, axis, each[own, axis]) for each in (low, high)]
        through = chance * np.exp(-totals[own] * length) * np.maximum(*ends)
        for row in np.flatnonzero((chance < NARROW) & (through > MATTERS * np.minimum(*ends))):
            yield f"the narrow channel through {point(middle[row])}"


def _flux(pilot: WindowPilot, x: Floats, axis: int, places: Floats) -> Floats:
    at = np.zeros((len(x), 3))
    at[:, : x.shape[1]], at[:, axis] = x, places
    return np.asarray(pilot.flux[pilot.windows.mesh.locate(at, at)].max(axis=1))


def _unreached_state(prepared: PreparedMedium, pilot: WindowPilot) -> str | None:
    materials, medium = prepared.layout.materials, prepared.medium
    chances = materials.transitions.reshape(-1, materials.states, materials.states)
    possible = chances[:, pilot.reached].any(axis=(0, 1))
    if materials.yields.any():
        possible |= materials.spectrum[materials.yields.reshape(-1, materials.states).any(1)].any(0)
    for state in np.flatnonzero(possible & ~pilot.reached):
        name = f"state {medium.states[state].name!r}" if medium.states else f"group {state + 1}"
        return f"the rare change into the {name}"
    return None
