"""Sums of the hat functions and their gradients at points, compiled. See `deposits`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices, Integers
from mlmcore_kinetic.schemes.diffusion.deposits import GROUPS, Deposits
from mlmcore_kinetic.schemes.diffusion.mesh import Mesh
from mlmcore_kinetic.tallies.bins_kernel import EventRecords
from mlmcore_kinetic.tallies.events import Event, Events
from mlmcore_lanes.compiling import bare_kernel, inline

U = np.uint64
GUESSES = 8  # For each element.

Side = tuple[np.uint64, np.uint64, float, float]  # Two nodes, the second's hat, and its slope.


class Lookup(NamedTuple):
    """With a row for each axis of the mesh. `guesses` are elements at equal distances.

    `scales` has the place of the first guess, and their number in a unit of length.
    """

    axes: Integers
    elements: Integers
    nodes: Integers
    edges: Floats
    inverses: Floats
    scales: Floats
    guesses: NDArray[np.int32]


class CompiledDeposits(Deposits):
    def __init__(self, mesh: Mesh, slots: int, groups: int) -> None:
        super().__init__(mesh, slots, groups)
        count, most = len(mesh.axes), max(mesh.shape)
        edges, inverses = np.zeros((2, count, most + 1))
        scales, guesses = np.zeros((count, 2)), np.zeros((count, GUESSES * most), np.int32)
        for own, given in enumerate(mesh.edges):
            widths = np.diff(given)
            edges[own, : len(given)], inverses[own, : len(widths)] = given, 1 / widths
            usual = np.flatnonzero(widths < 2 * np.median(widths))
            places, step = np.linspace(
                given[usual[0]], given[usual[-1] + 1], guesses.shape[1], False, retstep=True
            )
            scales[own] = places[0], 1 / step
            guesses[own] = given[1:-1].searchsorted(places + step / 2)
        sizes = (np.array(each, np.int64) for each in (mesh.axes, mesh.shape, mesh.counts))
        self._lookup = Lookup(
            next(sizes), next(sizes), next(sizes), edges, inverses, scales, guesses
        )

    def add(
        self,
        slots: Indices,
        rows: Indices,
        x: Floats,
        values: Floats,
        vectors: Floats | None = None,
    ) -> None:
        points = np.zeros((len(x), 7))
        points[:, : x.shape[1]], points[:, 6] = x, values
        if vectors is not None:
            points[:, 3 : 3 + x.shape[1]] = vectors
        places = slots.astype(np.int64) * self.loads.shape[1] + rows % GROUPS
        _add(self._lookup, places * self.mesh.size, points, self.loads.reshape(-1))

    def add_probes(self, events: Events, kicks: Floats, absorption: Floats, pace: float) -> None:
        sizes = self.loads.shape[1:]
        _add_probes(self._lookup, events, kicks, absorption, pace, sizes, self.loads.reshape(-1))


@inline
def _side(lookup: Lookup, own: int, x: float, along: float) -> Side:
    edges, last = lookup.edges, lookup.elements[own] - 1
    place = (x - lookup.scales[own, 0]) * lookup.scales[own, 1]
    index = np.int64(lookup.guesses[own, U(min(max(place, 0.0), lookup.guesses.shape[1] - 1.0))])
    while x >= edges[own, U(index + 1)] and index < last:
        index += 1
    while x < edges[own, U(index)] and index > 0:
        index -= 1
    inverse = lookup.inverses[own, U(index)]
    share = (x - edges[own, U(index)]) * inverse
    if not edges[own, U(index)] <= x <= edges[own, U(index + 1)]:
        share, inverse = 1.0 if share > 0 else 0.0, 0.0
    return U(index), U(index + 1 if index + 1 < lookup.nodes[own] else 0), share, along * inverse


@inline
def _line(loads: Floats, first: np.uint64, side: Side, value: float, weight: float) -> None:
    """`value` times the hats, and `weight` times their slopes."""
    high = value * side[2] + weight * side[3]
    loads[first + side[0]] += value - high
    loads[first + side[1]] += high


@inline
def _plane(
    loads: Floats, first: np.uint64, step: np.uint64, a: Side, b: Side, value: float, weight: float
) -> None:
    high, part = value * a[2] + weight * a[3], weight * a[2]
    _line(loads, first + a[0] * step, b, value - high, weight - part)
    _line(loads, first + a[1] * step, b, high, part)


@inline
def _cube(
    lookup: Lookup, loads: Floats, first: np.uint64, a: Side, b: Side, c: Side, value: float
) -> None:
    high, step = value * a[2] + a[3], U(lookup.nodes[2])
    stride = step * U(lookup.nodes[1])
    _plane(loads, first + a[0] * stride, step, b, c, value - high, 1 - a[2])
    _plane(loads, first + a[1] * stride, step, b, c, high, a[2])


@inline
def _deposit(
    lookup: Lookup, loads: Floats, first: np.uint64, x: Floats, along: Floats, value: float
) -> None:
    axes = lookup.axes
    a = _side(lookup, 0, x[U(axes[0])], along[U(axes[0])])
    if len(axes) == 1:
        _line(loads, first, a, value, 1.0)
        return
    b = _side(lookup, 1, x[U(axes[1])], along[U(axes[1])])
    if len(axes) == 2:
        _plane(loads, first, U(lookup.nodes[1]), a, b, value, 1.0)
    else:
        _cube(lookup, loads, first, a, b, _side(lookup, 2, x[2], along[2]), value)


@bare_kernel
def _add(lookup: Lookup, places: Integers, points: Floats, loads: Floats) -> None:
    for row in range(len(places)):
        _deposit(lookup, loads, U(places[row]), points[row, :3], points[row, 3:], points[row, 6])


@bare_kernel
def _add_probes(
    lookup: Lookup,
    events: EventRecords[Event],
    kicks: Floats,
    absorption: Floats,
    pace: float,
    sizes: tuple[int, ...],
    loads: Floats,
) -> None:
    """It writes over the kicks."""
    for index in range(len(events)):
        e, along = events[U(index)], kicks[U(index)]
        for axis in range(3):
            along[axis] = e.weight * (along[axis] - e.lasts * (pace * e.v[axis] + e.u[axis]))
        value = e.weight * e.lasts * absorption[U(min(index, len(absorption) - 1))]
        first = ((e.face + 1) * sizes[0] + (e.row & (GROUPS - 1))) * sizes[1]
        _deposit(lookup, loads, U(first), e.x, along, value)
