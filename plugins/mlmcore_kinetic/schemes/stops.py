"""The times at which the event loop stops each particle, and the snapshots that it leaves."""

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.physics.sources import InitialStates
from mlmcore_kinetic.tallies.events import EVENT, Events
from mlmcore_kinetic.tallies.snapshot import DROPPED, INSIDE, Snapshot
from mlmcore_kinetic.tallies.tallies import Tallies
from mlmcore_kinetic.transport.particle import States


def stops_of(tallies: Tallies, n: int, rng: np.random.Generator) -> tuple[Floats, Floats, Indices]:
    """Each particle's, sorted; its share of a lasting source; and where each stop went.

    The last has a single column, unless the order differs from one particle to the next.
    """
    wanted = tallies.stops
    stops, shares = np.full((n, len(wanted)), [s.t for s in wanted]), np.zeros(0)
    order = np.arange(len(wanted))[:, None]
    if any(lasting := [stop.lasting for stop in wanted]):
        shares = 1 - rng.random(n)
        stops[:, lasting] *= shares[:, None]
        if not all(lasting):
            order = stops.argsort(axis=1).argsort(axis=1).T
            stops.sort(axis=1)
    return stops, shares, order


def snapshots(states: States) -> list[Snapshot]:
    return [
        Snapshot(x, v, w, fate, u, state=s) for x, v, u, w, fate, s in zip(*states, strict=True)
    ]


def of_families(instants: list[Events], starts: InitialStates, order: Indices) -> list[Snapshot]:
    """Each has one more particle, which counts for nothing, as a function may need a row."""
    events, (n, dim), found = np.concatenate([np.zeros(1, EVENT), *instants]), starts.x.shape, []
    events["x"][0, :dim], events["v"][0, :dim] = starts.x[0], starts.v[0]
    for places in np.broadcast_to(order, (len(order), n)):
        own = events[(events["face"] == places[events["row"]]) | (np.arange(len(events)) == 0)]
        x, v, u = (np.ascontiguousarray(own[name][:, :dim]) for name in "xvu")
        fate, kin = np.where(own["weight"] == 0, DROPPED, INSIDE), own["row"].astype(np.int64)
        found.append(Snapshot(x, v, own["weight"], fate, u, (), (), own["state"], kin, n))
    return found
