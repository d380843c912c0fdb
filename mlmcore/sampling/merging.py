"""The one order in which batches merge, wherever and whenever they finish.

A block is 2^k consecutive batches, from a number that 2^k divides. Two blocks merge only into
the block that they are the halves of. So a worker can merge its own batches before they travel,
and yet rounding never depends on how the work was shared out.
"""

from typing import NamedTuple

import attrs

from mlmcore.interfaces.moments import Accumulator
from mlmcore.interfaces.sampler import Floats
from mlmcore.sampling.streams import Batch, BatchRange
from mlmcore.statistics.moments import pool


def are_halves(left: range, right: range) -> bool:
    """Whether the blocks with these batch numbers make up one block."""
    return (
        left.stop == right.start and len(left) == len(right) and left.start % (2 * len(left)) == 0
    )


class Rows(NamedTuple):
    """One batch's samples from number `start` on: the fine values, and then any coarse ones."""

    start: int
    cost_per_sample: float
    values: Floats


@attrs.frozen
class Block:
    """Finished batches from `first` on, with a fingerprint for each, or None.

    Two batches with one fingerprint hold the same numbers. `summed` says that the sampler
    returned sums, not arrays, and `aliased` that it returned one array as fine and as coarse.
    """

    first: Batch
    tally: Accumulator
    fingerprints: tuple[int | None, ...]
    summed: bool
    aliased: bool = False
    rows: tuple[Rows, ...] = ()

    @property
    def indices(self) -> range:
        return range(self.first.index, self.first.index + len(self.fingerprints))

    @property
    def batches(self) -> BatchRange:
        first = self.first
        starts = range(first.start, first.start + self.tally.count, first.size)
        return BatchRange(first.source, first.index, starts)

    def batch(self, index: int) -> Batch:
        first = self.first
        before = (index - first.index) * first.size
        size = min(first.size, self.tally.count - before)
        return Batch(first.source, index, first.start + before, size)


def stack(blocks: list[Block], new: Block) -> None:
    """Put the next block of a source on `blocks`, merged as far as it goes.

    Blocks of unequal shape stay apart, so that whoever receives them sees the fault.
    """
    while blocks and are_halves(blocks[-1].indices, new.indices):
        if blocks[-1].tally.layout != new.tally.layout:
            break
        left = blocks.pop()
        tally = pool([left.tally, new.tally])
        fingerprints, aliased = left.fingerprints + new.fingerprints, left.aliased or new.aliased
        new = Block(left.first, tally, fingerprints, new.summed, aliased, left.rows + new.rows)
    blocks.append(new)
