"""The whole state of a run: what each source has given, and what it still owes.

It is immutable, so a signal or the checkpoint writer always finds a consistent one.
"""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import attrs

from mlmcore.interfaces.moments import Accumulator
from mlmcore.interfaces.source import Source
from mlmcore.sampling.merging import Block, are_halves
from mlmcore.sampling.streams import BatchRange
from mlmcore.statistics.moments import pool


@attrs.frozen
class Account:
    """`tally` holds the first `batches` batches.

    Until the round ends its blocks wait in `blocks`, each under the number of its first batch.
    """

    tally: Accumulator | None = None
    batches: int = 0
    goal: int = 0
    batch_size: int = 1
    blocks: Mapping[int, Accumulator] = attrs.field(factory=dict)

    @property
    def count(self) -> int:
        return self.tally.count if self.tally else 0

    @property
    def owed(self) -> int:
        """Samples that are ordered and not yet drawn."""
        return self.goal - self.count - sum(tally.count for tally in self.blocks.values())

    def pending(self, source: Source) -> Iterator[BatchRange]:
        """The gaps between the finished blocks."""
        rest = BatchRange(source, self.batches, range(self.count, self.goal, self.batch_size))
        for first, tally in sorted(self.blocks.items()):
            gap, rest = rest.split(first - rest.index)
            _, rest = rest.split(len(self._indices(first, tally)))
            if gap:
                yield gap
        if rest:
            yield rest

    def credit(self, block: Block) -> "Account":
        blocks, indices, tally = dict(self.blocks), block.indices, block.tally
        while (first := indices.start ^ len(indices)) in blocks:
            other = self._indices(first, blocks[first])
            if are_halves(other, indices):
                indices, tally = range(first, indices.stop), pool([blocks.pop(first), tally])
            elif are_halves(indices, other):
                indices, tally = range(indices.start, other.stop), pool([tally, blocks.pop(first)])
            else:
                break
        blocks[indices.start] = tally
        if self.owed > block.tally.count:
            return Account(self.tally, self.batches, self.goal, self.batch_size, blocks)
        parts = [self.tally, *(blocks[first] for first in sorted(blocks))]
        batches = self.batches + len(range(self.count, self.goal, self.batch_size))
        return Account(pool(filter(None, parts)), batches, self.goal, self.batch_size)

    def _indices(self, first: int, tally: Accumulator) -> range:
        return range(first, first + len(range(0, tally.count, self.batch_size)))


@attrs.frozen
class Ledger:
    """`memory` is the estimator's. `summed` and `aliased` say what they say of a `Block`.

    `spooled` has the length and the checksum of the spool, if the run keeps its samples in one.
    """

    accounts: Mapping[Source, Account] = attrs.field(factory=dict)
    memory: Mapping[str, Any] = attrs.field(factory=dict)
    summed: bool = False
    aliased: bool = False
    spooled: tuple[int, int] | None = None

    @property
    def finished(self) -> dict[Source, Accumulator]:
        """All that each source has given, the round under way included."""
        parts = {
            source: [*([entry.tally] if entry.tally else []), *entry.blocks.values()]
            for source, entry in self.accounts.items()
        }
        return {source: pool(tallies) for source, tallies in parts.items() if tallies}

    @property
    def owed(self) -> dict[Source, int]:
        return {source: entry.owed for source, entry in self.accounts.items() if entry.owed}

    def order(self, orders: Mapping[Source, tuple[int, int]], memory: Mapping[str, Any]) -> Self:
        """Start a round. `orders` gives each source's new goal and its batch size."""
        accounts = dict(self.accounts)
        for source, (goal, size) in orders.items():
            entry = accounts.get(source, Account())
            accounts[source] = attrs.evolve(entry, goal=goal, batch_size=size)
        return attrs.evolve(self, accounts=accounts, memory=memory)

    def credit(self, block: Block, spooled: tuple[int, int] | None = None) -> "Ledger":
        source = block.first.source
        entry = self.accounts[source].credit(block)
        aliased = self.aliased or block.aliased
        return Ledger({**self.accounts, source: entry}, self.memory, block.summed, aliased, spooled)
