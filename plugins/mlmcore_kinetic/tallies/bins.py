"""From events to the totals in a filter's bins, in NumPy: the specification of `bins_kernel`.

The variance is that of a particle's total in a bin, and not of its single events.
"""

from collections.abc import Iterator

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.tallies.events import PIECE, Events
from mlmcore_kinetic.tallies.filters import POWERS, Filter, ParticleBatch

BACKLOG = 2**18  # Entries, beyond those already summed, at which they are summed again.


class Bins:
    """Each has a total for each of `width` scores."""

    def __init__(self, filter: Filter, width: int, batch: ParticleBatch) -> None:
        self.filter, self.width, self.batch = filter, width, batch
        self._keys, self._amounts = [np.zeros(0, np.intp)], [np.zeros((0, batch.sides, width))]
        self._waiting = self._summed = 0

    def cut(self, events: Events) -> Iterator[Events]:
        """Each flight is cut at the edges that it crosses, in space and in time."""
        filter, every, lasts = self.filter, np.arange(len(events)), events["lasts"]
        share = self.batch.shares[events["row"]] if filter.lasting else np.ones(len(events))
        c, grid = events["v"] / self.batch.epsilon + events["u"], filter.grid
        axes = [*zip(events["x"].T, c.T, grid.edges if grid else (), strict=False)]
        axes.append((events["t"] / share, 1 / share, np.array(filter.edges)))
        flights, moments = [every, every], [np.zeros(len(events)), lasts]
        for start, speed, edges in axes:
            low, high = np.sort([start, start + speed * lasts], axis=0)
            first = edges.searchsorted(low, "right")
            counts = np.maximum(edges.searchsorted(high) - first, 0)
            owner = every.repeat(counts)
            crossed = edges[np.arange(len(owner)) + (first + counts - counts.cumsum())[owner]]
            flights.append(owner)
            moments.append((crossed - start[owner]) / speed[owner])
        flight, moment = np.concatenate(flights), np.concatenate(moments)
        order = np.lexsort((moment, flight))
        flight, moment = flight[order], moment[order]
        starts = np.flatnonzero(flight[1:] == flight[:-1])
        owner, since, until = flight[starts], moment[starts], moment[starts + 1]

        labels = zip(("state", "material", "face"), filter.strides, strict=True)
        bins = np.sum([events[name][owner] * stride for name, stride in labels], axis=0)
        inside = np.ones(len(owner), bool)
        for start, speed, edges in axes:
            middle = start[owner] + speed[owner] * (since + until) / 2
            index = edges.searchsorted(middle, "right") - 1
            inside &= (index >= 0) & (index < len(edges) - 1)
            bins = bins * (len(edges) - 1) + index
        pieces = np.empty(len(owner), PIECE)
        pieces["since"], pieces["lasts"] = since, until - since
        pieces["event"], pieces["bin"] = owner, bins
        yield pieces[inside]

    def states(self, events: Events, pieces: Events, shares: Floats, out: list[Floats]) -> None:
        """Write x, v and u at these `shares` of the pieces. With no shares, at the events."""
        own = events[pieces["event"]] if len(shares) else events
        x, v, u = (own[name][:, : out[0].shape[1]] for name in "xvu")
        if len(shares):
            x = (
                x
                + (v / self.batch.epsilon + u)
                * (pieces["since"] + shares * pieces["lasts"])[:, None]
            )
        out[0][:], out[1][:], out[2][:] = x, v, u

    def add(self, events: Events, pieces: Events, values: Floats, by_piece: bool) -> None:
        """`values` has a row for each score, with its values on the pieces or on the events."""
        own, every = events[pieces["event"]], np.arange(len(pieces))
        weight = own["weight"] * np.where(own["lasts"] > 0, pieces["lasts"], 1)
        amounts = np.zeros((len(pieces), self.batch.sides, self.width))
        amounts[every, own["side"]] = (
            weight[:, None] * values.T[every if by_piece else pieces["event"]]
        )
        self._keys.append(own["row"].astype(np.intp) * self.filter.size + pieces["bin"])
        self._amounts.append(amounts)
        self._waiting += len(pieces) + 64
        if self._waiting > BACKLOG + self._summed:
            self._sum()

    def _sum(self) -> None:
        keys, index = np.unique(np.concatenate(self._keys), return_inverse=True)
        self._keys, self._amounts = [keys], [_by(index, np.concatenate(self._amounts), len(keys))]
        self._waiting, self._summed = 0, len(keys)

    def totals(self) -> Floats:
        """Of shape (n, bins, sides, width). If summed, the first axis has four powers instead.

        The sides are then fine minus coarse, and fine.
        """
        self._sum()
        (keys,), (amounts,), size = self._keys, self._amounts, self.filter.size
        if self.filter.cumulative:
            periods = self.filter.periods
            places, index = np.unique(keys // periods, return_inverse=True)
            series = np.zeros((len(places), periods, *amounts.shape[1:]))
            series[index, keys % periods] = amounts
            keys = np.add.outer(places * periods, np.arange(periods)).ravel()
            amounts = series.cumsum(axis=1).reshape(-1, *amounts.shape[1:])
        if not self.batch.summed:
            return _by(keys, amounts, self.batch.n * size).reshape(-1, size, *amounts.shape[1:])
        if self.batch.sides == 2:
            amounts = np.stack([amounts[:, 0] - amounts[:, 1], amounts[:, 0]], axis=1)
        return np.array([_by(keys % size, amounts**power, size) for power in POWERS])


def _by(index: np.ndarray, rows: Floats, size: int) -> Floats:
    """The sums of the rows that have each index."""
    columns = rows.reshape(len(rows), rows.shape[1] * rows.shape[2]).T
    sums = np.array([np.bincount(index, column, size) for column in columns], float)
    return sums.T.reshape(size, *rows.shape[1:])
