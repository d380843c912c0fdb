"""The whole state of a run: what each source has given, and what it still owes.

It is immutable, so a signal or the checkpoint writer always finds a consistent one.
"""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import attrs

from mlmcore.interfaces.tally import Source, Tally
from mlmcore.sampling.streams import Batch
from mlmcore.statistics.moments import pool


@attrs.frozen
class Account:
    """`tally` holds the first `batches` batches, merged in order.

    Batches that finish out of turn wait in `early`, so that rounding never depends on workers.
    """

    tally: Tally | None = None
    batches: int = 0
    goal: int = 0
    batch_size: int = 1
    early: Mapping[int, Tally] = attrs.field(factory=dict)

    @property
    def count(self) -> int:
        return self.tally.count if self.tally else 0

    @property
    def owed(self) -> int:
        """Samples that are ordered and not yet drawn."""
        return self.goal - self.count - sum(tally.count for tally in self.early.values())

    def pending(self, source: Source) -> Iterator[Batch]:
        for index, start in enumerate(range(self.count, self.goal, self.batch_size), self.batches):
            if index not in self.early:
                yield Batch(source, index, start, min(self.batch_size, self.goal - start))

    def credit(self, index: int, tally: Tally) -> "Account":
        early, merged, batches = {**self.early, index: tally}, self.tally, self.batches
        while batches in early:
            following = early.pop(batches)
            merged = pool([merged, following]) if merged else following
            batches += 1
        return Account(merged, batches, self.goal, self.batch_size, early)


@attrs.frozen
class Ledger:
    """`memory` is the estimator's. `summed` says that the sampler returns sums, not arrays."""

    accounts: Mapping[Source, Account] = attrs.field(factory=dict)
    memory: Mapping[str, Any] = attrs.field(factory=dict)
    summed: bool = False

    @property
    def tallies(self) -> dict[Source, Tally]:
        return {source: entry.tally for source, entry in self.accounts.items() if entry.tally}

    @property
    def finished(self) -> dict[Source, Tally]:
        """`tallies` with the early batches in them, for a run that stops here."""
        parts = {
            source: [*([entry.tally] if entry.tally else []), *entry.early.values()]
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

    def credit(self, batch: Batch, tally: Tally, *, summed: bool) -> "Ledger":
        entry = self.accounts[batch.source].credit(batch.index, tally)
        return Ledger({**self.accounts, batch.source: entry}, self.memory, summed)
