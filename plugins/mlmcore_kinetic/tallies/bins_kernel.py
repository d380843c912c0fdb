"""From events to the totals in a filter's bins, compiled. `bins` says what each method does.

In each bin, a lane keeps the total of the last particle that came, and enters it in the sums when
the next one does. So the work for a particle does not grow with the grid.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Integers
from mlmcore_kinetic.geometry.voxels_kernel import below
from mlmcore_kinetic.tallies.bins import Bins
from mlmcore_kinetic.tallies.events import PIECE, Event, Events, Segment
from mlmcore_kinetic.tallies.filters import ALWAYS, Filter, ParticleBatch
from mlmcore_lanes.compiling import bare_kernel, inline, select
from mlmcore_lanes.structs import packed

U = np.uint64
ROOM = 2**14  # Pieces, after which no further event is cut until they have been added.
# The totals have so many rows for each lane or particle, each of so many periods that accumulate
# and sides. If they are summed, a row ends with the number of its particle.
Layout = tuple[int, int, int]
Record = TypeVar("Record", covariant=True)


class EventRecords(Protocol[Record]):
    def __len__(self) -> int: ...
    def __getitem__(self, index: np.uint64, /) -> Record: ...


class _Grid(NamedTuple):
    shape: Integers
    edges: Floats
    times: Floats
    shares: Floats
    pace: float
    pieces: Events


class CompiledBins(Bins):
    def __init__(self, filter: Filter, width: int, batch: ParticleBatch) -> None:
        super().__init__(filter, width, batch)
        grid, size, lanes = filter.grid, filter.size, batch.lanes if batch.summed else 0
        axes = grid.edges if grid else []
        counts = [*(grid.cells if grid else ()), 1, 1, 1][:3]
        # Cells along each axis and periods; the axes of the grid; and the filter's strides.
        shape = np.array([*counts, filter.periods, len(axes), *filter.strides], np.int64)
        edges = np.zeros((3, max(counts) + 2))  # The last column has the cells in a length.
        for row, own in zip(edges, axes, strict=False):
            row[: len(own)], row[-1] = own, (len(own) - 1) / (own[-1] - own[0])
        times = np.array([-math.inf, *filter.edges, math.inf] * (filter.edges != ALWAYS))
        shares = np.ascontiguousarray(batch.shares) if filter.lasting else np.zeros(0)
        self._pieces = np.empty(ROOM + sum(counts) + filter.periods + 4, PIECE)
        self._grid = packed(_Grid(shape, edges, times, shares, 1 / batch.epsilon, self._pieces))
        periods = filter.periods if filter.cumulative else 1
        self._layout = size // periods, periods, batch.sides
        length = periods * batch.sides + batch.summed
        self._totals = np.zeros((width, (lanes or batch.n) * (size // periods) * length))
        self._sums = np.zeros((width, size * batch.sides * 4 * batch.summed))

    def cut(self, events: Events) -> Iterator[Events]:
        done, given = 0, packed(np.ascontiguousarray(events))
        while done < len(events):
            done, count = _cut(given, done, self._grid)
            yield self._pieces[:count]

    def states(self, events: Events, pieces: Events, shares: Floats, out: list[Floats]) -> None:
        _states(events, pieces, shares, 1 / self.batch.epsilon, out[0], out[1], out[2])

    def add(self, events: Events, pieces: Events, values: Floats, by_piece: bool) -> None:
        for scores, totals, sums in zip(values, self._totals, self._sums, strict=True):
            _add(events, pieces, scores, by_piece, self._layout, totals, sums)

    def totals(self) -> Floats:
        if self.batch.summed:
            for totals, sums in zip(self._totals, self._sums, strict=True):
                _finish(self._layout, totals, sums)
            return self._sums.reshape(self.width, -1, self.batch.sides, 4).transpose(3, 1, 2, 0)
        series = self._totals.reshape(self.width, self.batch.n, *self._layout)
        series = series.cumsum(axis=3) if self.filter.cumulative else series
        return np.moveaxis(series.reshape(self.width, self.batch.n, -1, self.batch.sides), 0, -1)


@inline
def _place(edges: Floats, axis: int, count: int, x: float) -> int:
    """The cell along an axis: -1 below the grid, and the count of cells above it."""
    guess = int(min(max((x - edges[axis, 0]) * edges[axis, U(edges.shape[1] - 1)], 0.0), count - 1))
    return int(guess - (x < edges[axis, U(guess)]) + (x >= edges[axis, U(guess + 1)]))


@inline
def _next_edge(edges: Floats, axis: int, count: int, index: int, x: float, speed: float) -> float:
    """When a flight from `x` leaves the cell `index` of an axis."""
    edge = index + (speed > 0)
    if speed == 0 or edge < 0 or edge > count:
        return math.inf
    return float((edges[axis, U(edge)] - x) / speed)


@inline
def _set(piece: Segment, since: float, until: float, event: int, bin: int) -> None:
    piece.since, piece.lasts, piece.event, piece.bin = since, until - since, event, bin


@bare_kernel
def _cut(events: EventRecords[Event], first: int, grid: _Grid) -> tuple[int, int]:
    """Returns the event at which to go on, and the number of pieces."""
    shape, edges, times, shares, pace = grid.shape, grid.edges, grid.times, grid.shares, grid.pace
    pieces: EventRecords[Segment] = grid.pieces
    nx, ny, nz, periods, axes, count = shape[0], shape[1], shape[2], shape[3], shape[4], 0
    stride = ny * nz * periods
    for index in range(first, len(events)):
        if count > ROOM:
            return index, count
        e = events[U(index)]
        a, b, c = pace * e.v[0] + e.u[0], pace * e.v[1] + e.u[1], pace * e.v[2] + e.u[2]
        now, lasts, group = (
            0.0,
            e.lasts,
            e.state * shape[5] + e.material * shape[6] + e.face * shape[7],
        )
        i = j = k = m = last = 0
        turns, share = False, shares[U(e.row)] if len(shares) else 1.0
        if axes > 0:
            i, last = _place(edges, 0, nx, e.x[0]), _place(edges, 0, nx, e.x[0] + a * lasts)
        if axes > 1:
            j = _place(edges, 1, ny, e.x[1])
            turns |= j != _place(edges, 1, ny, e.x[1] + b * lasts)
        if axes > 2:
            k = _place(edges, 2, nz, e.x[2])
            turns |= k != _place(edges, 2, nz, e.x[2] + c * lasts)
        if len(times):
            m = below(times, 0, periods + 2, e.t / share) - 1
            turns |= lasts > 0 and e.t + lasts > times[U(m + 2)] * share
        if not turns:  # It keeps to one row of cells, and their number is known at once.
            within = (U(j) < U(ny)) & (U(k) < U(nz)) & (U(m) < U(periods))
            row = ((group * nx * ny + j) * nz + k) * periods + m
            while i != last:
                up = int(last > i)
                until = min((edges[0, U(i + up)] - e.x[0]) / a, lasts)
                _set(pieces[U(count)], now, until, index, row + i * stride)
                count += within & (U(i) < U(nx))  # type: ignore[assignment]
                now, i = until, i + 2 * up - 1
            _set(pieces[U(count)], now, lasts, index, row + i * stride)
            count += within & (U(i) < U(nx))  # type: ignore[assignment]
            continue
        at_i = _next_edge(edges, 0, nx, i, e.x[0], a) if axes > 0 else math.inf
        at_j = _next_edge(edges, 1, ny, j, e.x[1], b) if axes > 1 else math.inf
        at_k = _next_edge(edges, 2, nz, k, e.x[2], c) if axes > 2 else math.inf
        at_m = max(times[U(m + 2)] * share - e.t, 0.0) if len(times) else math.inf
        while True:
            until = min(min(at_i, at_j), min(min(at_k, at_m), lasts))
            bin = (((group * nx + i) * ny + j) * nz + k) * periods + m
            _set(pieces[U(count)], now, until, index, bin)
            count += (U(i) < U(nx)) & (U(j) < U(ny)) & (U(k) < U(nz)) & (U(m) < U(periods))  # type: ignore[assignment]
            if until == lasts:
                break
            now = until
            if until == at_i:
                i += 1 if a > 0 else -1
                at_i = _next_edge(edges, 0, nx, i, e.x[0], a)
            elif until == at_j:
                j += 1 if b > 0 else -1
                at_j = _next_edge(edges, 1, ny, j, e.x[1], b)
            elif until == at_k:
                k += 1 if c > 0 else -1
                at_k = _next_edge(edges, 2, nz, k, e.x[2], c)
            else:
                m += 1
                at_m = times[U(m + 2)] * share - e.t
    return len(events), count


@bare_kernel
def _states(
    events: EventRecords[Event],
    pieces: EventRecords[Segment],
    shares: Floats,
    pace: float,
    x: Floats,
    v: Floats,
    u: Floats,
) -> None:
    for row in range(len(x)):
        index, time = row, 0.0
        if len(shares):
            piece = pieces[U(row)]
            index, time = piece.event, piece.since + shares[row] * piece.lasts
        e = events[U(index)]
        for axis in range(x.shape[1]):
            x[row, axis] = e.x[axis] + (pace * e.v[axis] + e.u[axis]) * time
            v[row, axis], u[row, axis] = e.v[axis], e.u[axis]


@bare_kernel
def _add(
    events: EventRecords[Event],
    pieces: EventRecords[Segment],
    scores: Floats,
    by_piece: bool,
    layout: Layout,
    totals: Floats,
    sums: Floats,
) -> None:
    """For one score. With no `sums`, a particle keeps its totals."""
    bins, periods, sides = U(layout[0]), U(layout[1]), U(layout[2])
    length, alone = periods * sides + U(len(sums) > 0), len(sums) > 0 and periods * sides == 1
    for index in range(len(pieces)):
        piece = pieces[U(index)]
        e, bin = events[U(piece.event)], U(piece.bin)
        amount = e.weight * select(e.lasts > 0, piece.lasts, 1.0)
        amount *= scores[U(index if by_piece else piece.event)]
        if alone:  # The usual case has no branch, as a new particle cannot be foreseen.
            first = (U(e.lane) * bins + bin) * U(2)
            same, total = totals[first + U(1)] == e.row, totals[first]
            totals[first], totals[first + U(1)] = select(same, total, 0.0) + amount, e.row
            _enter(sums, bin, select(same, 0.0, total))
            continue
        period = U(0)
        if periods > 1:
            bin, period = bin // periods, bin % periods
        first = (U(e.lane if len(sums) else e.row) * bins + bin) * length
        if len(sums) and totals[first + length - U(1)] != e.row:
            _settle(layout, totals, sums, first, bin)
            totals[first + length - U(1)] = e.row
        totals[first + period * sides + U(e.side)] += amount


@bare_kernel
def _finish(layout: Layout, totals: Floats, sums: Floats) -> None:
    length = layout[1] * layout[2] + 1
    for lane in range(len(totals) // (length * layout[0])):
        for bin in range(layout[0]):
            _settle(layout, totals, sums, U((lane * layout[0] + bin) * length), U(bin))


@inline
def _settle(layout: Layout, totals: Floats, sums: Floats, first: np.uint64, bin: np.uint64) -> None:
    """Enter the totals of a particle, or of a pair, in the sums."""
    periods, sides, fine, coarse = U(layout[1]), U(layout[2]), 0.0, 0.0
    for period in range(layout[1]):
        own, place = first + U(period) * sides, (bin * periods + U(period)) * sides
        fine, totals[own] = fine + totals[own], 0.0
        if sides == 2:
            coarse, totals[own + U(1)] = coarse + totals[own + U(1)], 0.0
            _enter(sums, place + U(1), fine)
        if fine != coarse:
            _enter(sums, place, fine - coarse)


@inline
def _enter(sums: Floats, place: np.uint64, value: float) -> None:
    square, first = value * value, place * U(4)
    sums[first] += value
    sums[first + U(1)] += square
    sums[first + U(2)] += square * value
    sums[first + U(3)] += square * square
