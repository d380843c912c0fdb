"""A worker's copy of the sampler: it draws its tasks, and gives witnesses."""

import contextlib
import socket
import sys
import threading
import traceback
import uuid
from collections.abc import Iterator, Mapping
from types import ModuleType

import attrs

from mlmcore.interfaces.errors import MLMCError, SamplerError
from mlmcore.interfaces.hints import batch_size_of, declared_cost
from mlmcore.interfaces.levels import Term
from mlmcore.interfaces.source import Source
from mlmcore.sampling.batches import BatchSampler
from mlmcore.sampling.merging import Block, stack
from mlmcore.sampling.parallel.tasks import Task, TaskResult
from mlmcore.sampling.streams import BatchRange
from mlmcore.sampling.verification.witness import Witness, witness_size

WITNESS_SECONDS = 0.02  # On each level, but for the one sample that every worker must show.
IMPORTING = threading.RLock()
GROWTH = 8  # Witnesses come in few sizes, as the caller draws each size again.


@attrs.define
class SamplerCopy:
    """A sampler that one thread uses at a time. It imports its `modules` when it runs.

    `_pace` has the seconds per sample.
    """

    batch_sampler: BatchSampler
    modules: Mapping[str, ModuleType]
    reads: Mapping[str, object] = attrs.field(factory=dict)
    name: str = attrs.field(factory=lambda: f"{socket.gethostname()} ({uuid.uuid4().hex[:8]})")
    _pace: dict[Term, float] = attrs.field(factory=dict)
    _shown: dict[Source, Witness] = attrs.field(factory=dict)

    @contextlib.contextmanager
    def importable(self) -> Iterator[None]:
        """Within the block, `import` finds this copy's modules. Copies that have any take turns."""
        with IMPORTING if self.modules else contextlib.nullcontext():
            hidden = {name: sys.modules[name] for name in self.modules if name in sys.modules}
            sys.modules.update(self.modules)
            try:
                yield
            finally:
                for name in self.modules:
                    sys.modules.pop(name, None)
                sys.modules.update(hidden)

    def work(self, task: Task) -> TaskResult:
        blocks: list[Block] = []
        rest, reads, self.reads = task.batches, self.reads, {}
        try:
            while rest:
                attempt, rest = rest.split(1)
                stack(blocks, self.batch_sampler.draw(next(iter(attempt)), task.seed))
            for block in blocks:
                self._time(block.first.source.level, block.tally.seconds / block.tally.count)
            for source, goal in task.goals.items():
                most = witness_size(self.batch_sampler.hints, goal, blocks[0].tally)
                while size := self._next_size(source, most, required=source == task.base):
                    attempt = self._opening(source, size)
                    if not self._show(attempt, task, blocks[0]):
                        break
        except MLMCError as error:
            if error.__cause__:  # A cause does not survive the trip; a note does.
                error.add_note("".join(traceback.format_exception(error.__cause__)))
            return TaskResult(self.name, blocks, [*self._shown.values()], error, attempt, reads)
        return TaskResult(self.name, blocks, [*self._shown.values()], reads=reads)

    def _time(self, level: Term, seconds: float) -> None:
        self._pace[level] = min(seconds, self._pace.get(level, seconds))

    def _next_size(self, source: Source, most: int, *, required: bool) -> int:
        """Of the largest witness that takes no time, if it is larger than the last; else 0."""
        hints, level = self.batch_sampler.hints, source.level
        per_cost = min(
            seconds / declared_cost(hints, known) for known, seconds in self._pace.items()
        )
        per_cost = max(per_cost, hints.seconds_per_cost or 0.0)
        seconds = max(self._pace.get(level, 0.0), per_cost * declared_cost(hints, level))
        size, larger = int(required), 1
        while larger <= most and larger * seconds <= WITNESS_SECONDS:
            size, larger = larger, larger * GROWTH
        shown = self._shown[source].batches.samples if source in self._shown else 0
        return size if size > shown else 0

    def _opening(self, source: Source, size: int) -> BatchRange:
        most = batch_size_of(self.batch_sampler.hints, source.level) or size
        return BatchRange(source, 0, range(0, size, min(size, most)))

    def _show(self, batches: BatchRange, task: Task, drawn: Block) -> bool:
        """False if the sampler does not take so small a batch; one of the task's then serves."""
        try:
            known = drawn.batches == batches
            tally = drawn.tally if known else self.batch_sampler.accumulate(batches, task.seed)
        except SamplerError:
            self._shown.setdefault(drawn.first.source, Witness.of(drawn.batches, drawn.tally))
            return False
        self._shown[batches.source] = Witness.of(batches, tally)
        self._time(batches.source.level, tally.seconds / tally.count)
        return True
