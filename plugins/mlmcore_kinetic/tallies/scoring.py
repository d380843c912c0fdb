"""The tallies of one batch at work: each filter bins its events once for all of its scores."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mlmcore_functions.function import Floats, FunctionError, UndefinedError
from mlmcore_kinetic.physics.coefficients import Coefficient
from mlmcore_kinetic.tallies.bins import Bins
from mlmcore_kinetic.tallies.events import COUNTED, KINDS, PATH, SCORED, Events
from mlmcore_kinetic.tallies.filters import ALWAYS, POWERS, Edges, Filter, ParticleBatch, edges_of
from mlmcore_kinetic.tallies.scores import reads_position, width_of

if TYPE_CHECKING:
    from mlmcore_functions.frames import FrameForm

MOST_TOTALS = 2**22  # Lanes times bins.
NONE = np.zeros(0)

Listener = Callable[[Events], object]


class BoundScore(NamedTuple):
    """With no `score` it counts, or takes `factors` by material and state.

    `compiled` is the score's faster form.
    """

    filter: Filter
    score: Coefficient | None = None
    compiled: "FrameForm | None" = None
    factors: Floats | None = None


def affordable_lanes(tallies: Sequence[BoundScore], wanted: int) -> int:
    size = sum(each.filter.size * width_of(each.score) for each in tallies)
    return max(1, min(wanted, MOST_TOTALS // max(size, 1)))


class Scoring:
    """`wanted` says what the tallies make of each kind of event."""

    def __init__(
        self,
        tallies: Sequence[BoundScore],
        batch: ParticleBatch,
        rng: np.random.Generator,
        compiles: bool,
    ) -> None:
        kind = Bins
        if compiles:
            from mlmcore_kinetic.tallies.bins_kernel import CompiledBins as kind

        self.batch, self._tallies, self.wanted = batch, tallies, np.zeros(len(KINDS), np.int64)
        self._groups: dict[Filter, _Group] = {}
        self._listeners: dict[int, Listener] = {}
        for filter in dict.fromkeys(each.filter for each in tallies):
            own = {i: each for i, each in enumerate(tallies) if each.filter == filter}
            width = sum(width_of(each.score) for each in own.values())
            self._groups[filter] = group = _Group(kind(filter, width, batch), own, rng)
            level = SCORED if group.scores else COUNTED
            self.wanted[filter.kind] = max(self.wanted[filter.kind], level)

    def listen(self, kind: int, listener: Listener) -> None:
        """It gets these events too, in an array that is then used again."""
        self._listeners[kind], self.wanted[kind] = listener, max(self.wanted[kind], COUNTED)

    def take(self, kind: int, events: Events) -> None:
        if kind in self._listeners and len(events):
            self._listeners[kind](events)
        for filter, group in self._groups.items():
            if filter.kind == kind and len(events):
                group.take(events)

    @property
    def reads_regions(self) -> bool:
        own = any(each.filter.regions or each.factors is not None for each in self._tallies)
        return own or PATH in self._listeners

    @property
    def reads_times(self) -> bool:
        """Whether it matters when an event happens within a time step."""
        return any(filter.kind == PATH or filter.edges != ALWAYS for filter in self._groups)

    @property
    def edges(self) -> Edges:
        return edges_of(tuple(self._groups))

    def results(self) -> list[Floats]:
        """For each tally, of shape (sides, n or 4, periods, ...), as `Bins.totals` has them."""
        found: dict[int, Floats] = {}
        for filter, group in self._groups.items():
            totals = group.bins.totals()
            totals = totals.reshape(len(totals), *filter.shape, filter.periods, *totals.shape[2:])
            totals = np.moveaxis(totals, (-2, -3), (0, 2))
            if filter.grid:
                powers = POWERS if self.batch.summed else POWERS[:1]
                totals = totals / (filter.volume**powers).reshape(-1, *[1] * (totals.ndim - 2))
            for index, own in group.columns.items():
                found[index] = totals[..., own if own.stop - own.start > 1 else own.start]
        return [found[index] for index in range(len(self._tallies))]


class _Group:
    """The tallies that share one filter.

    A score that varies along a flight is read at a uniform point of each piece, which leaves no
    bias. Any other is read once for each event.
    """

    def __init__(
        self, bins: Bins, tallies: Mapping[int, BoundScore], rng: np.random.Generator
    ) -> None:
        self.bins, self._rng, start = bins, rng, 0
        self.columns = {
            i: slice(start, start := start + width_of(each.score)) for i, each in tallies.items()
        }
        self.scores = [
            (self.columns[i], _Reader(each.score, each.compiled))
            for i, each in tallies.items()
            if each.score
        ]
        self._tables = [
            (self.columns[i], each.factors)
            for i, each in tallies.items()
            if each.factors is not None
        ]
        self._by_piece = bins.filter.kind == PATH and any(
            reads_position(reader.score) for _, reader in self.scores
        )
        self._values = np.ones((bins.width, 0))

    def take(self, events: Events) -> None:
        for count, pieces in enumerate(self.bins.cut(events)):
            if self._by_piece or count == 0:
                self._read(events, pieces)
            self.bins.add(events, pieces, self._values, self._by_piece)

    def _read(self, events: Events, pieces: Events) -> None:
        n = len(pieces if self._by_piece else events)
        if n > self._values.shape[1]:
            self._values = np.ones((self.bins.width, n + n // 4))
        shares = self._rng.random(n) if self._by_piece else NONE
        for columns, reader in self.scores if n else ():
            self._values[columns, :n] = reader(self.bins, events, pieces, shares, n).T
        for columns, table in self._tables:
            values = table.take(events["material"] * table.shape[1] + events["state"])
            self._values[columns, :n] = values[pieces["event"]] if self._by_piece else values


class _Reader:
    """The values of a score at events, from its compiled form if it has one."""

    def __init__(self, score: Coefficient, compiled: "FrameForm | None") -> None:
        self.score, self._compiled, self._frame, self._capacity = score, compiled, NONE, 0

    def __call__(
        self, bins: Bins, events: Events, pieces: Events, shares: Floats, n: int
    ) -> Floats:
        score, compiled, rows = self.score, self._compiled, self.score.function.call

        def plain_states() -> list[Floats]:
            bins.states(events, pieces, shares, states := [*np.empty((3, n, rows.dim))])
            return states

        if compiled is None:
            return score(*plain_states())
        from mlmcore_functions import frames

        if n > self._capacity:  # As a rule, once in a batch.
            self._capacity = n + n // 4
            self._frame = frames.new_frame(self._capacity, rows.dim, rows.width, compiled.room)
            state = score.states(*plain_states())[:, -1:]
            with contextlib.suppress(UndefinedError):
                score.function.audit(0.0, state, compiled(0.0, state), [0], "when compiled")
        self._frame[frames.ROWS] = n
        *states, values = frames.blocks(self._frame, rows.dim, rows.width)
        bins.states(events, pieces, shares, states)
        if compiled.fill(self._frame) and np.isfinite(values).all():
            return values
        score(*plain_states())
        function = score.function
        raise FunctionError(
            f"{function.name} fails only when compiled. {function.remedy('when compiled')}"
        )
