"""What passes between the caller and a worker, and how a round is shared out."""

from collections.abc import Iterator, Mapping

import attrs

from mlmcore.interfaces.errors import MLMCError
from mlmcore.interfaces.source import Source
from mlmcore.sampling.ledger import Ledger
from mlmcore.sampling.merging import Block
from mlmcore.sampling.streams import BatchRange
from mlmcore.sampling.throughput import Throughput
from mlmcore.sampling.verification.witness import Witness

# The least and the most work in a task of several batches. Each costs this process about 2 ms.
TASK_SECONDS = (0.02, 1.0)
TASK_VALUES = 2**19  # The most in a task whose samples travel back.


@attrs.frozen
class Task:
    """`goals` has the sources to give witnesses of, each with the samples that it is to have.

    Of `base` one sample must be shown, however dear.
    """

    batches: BatchRange
    seed: int
    base: Source
    goals: dict[Source, int]


@attrs.frozen
class TaskResult:
    """The batches that finished, the error that stopped the rest, and all witnesses so far.

    A worker's first result has what its sampler `reads`, if it may import the user's modules.
    """

    worker: str
    blocks: list[Block]
    witnesses: list[Witness]
    failure: MLMCError | None = None
    failed: BatchRange | None = None
    reads: Mapping[str, object] = attrs.field(factory=dict)


def shared_out(
    ledger: Ledger, costs: Mapping[Source, float], throughput: Throughput, workers: int, width: int
) -> Iterator[BatchRange]:
    """What the ledger owes. The longest batches go first, and tasks shrink, to finish together.

    `costs` are those of one sample, and `width` is the number of its values that travel back.
    """
    accounts = ledger.accounts
    left = sum(count * costs[source] for source, count in ledger.owed.items())
    sizes = {source: accounts[source].batch_size * cost for source, cost in costs.items()}
    shortest, longest = TASK_SECONDS
    for source in sorted(sizes, key=lambda source: -sizes[source]):
        for rest in accounts[source].pending(source):
            while rest:
                seconds = throughput.likely({source.level: sizes[source]}) or longest
                share = left / (4 * workers) / sizes[source]
                length = max(shortest / seconds, min(share, longest / seconds))
                if width:
                    length = min(length, TASK_VALUES / (accounts[source].batch_size * width))
                task, rest = rest.split(max(1, int(length)))
                left -= len(task) * sizes[source]
                yield task
