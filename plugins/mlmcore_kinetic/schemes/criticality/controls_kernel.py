"""The controls of k, compiled. `controls` says what they are."""

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.schemes.criticality.controls import Controls
from mlmcore_kinetic.tallies.bins_kernel import EventRecords
from mlmcore_kinetic.tallies.events import Event
from mlmcore_lanes.compiling import bare_kernel, select

U = np.uint64


@bare_kernel
def add(controls: Controls, flights: EventRecords[Event], weights: Floats, totals: Floats) -> None:
    center, scale = controls.center, controls.scale
    for index in range(len(flights)):
        e = flights[U(index)]
        entry, turn = U(e.material * controls.states + e.state), 0.0
        x, y = (e.x[0] - center[0]) * scale[0], (e.x[1] - center[1]) * scale[1]
        z = (e.x[2] - center[2]) * scale[2]
        for axis in range(3):
            own = 1 + 4 * axis
            slope = weights[own + 1] * x + weights[own + 2] * y + weights[own + 3] * z
            turn += e.v[axis] * (weights[own] + slope)
        track = select(e.lasts > 0, e.lasts, e.weight) * controls.rates[entry]
        totals[U(e.row)] += weights[0] * track + e.departs * controls.slowness[entry] * turn
