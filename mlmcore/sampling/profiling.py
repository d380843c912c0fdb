"""How a sampler does its work, from a probe of a few small calls. It sizes the batches.

Timing would tell more, but a seed's result depends on the batches, and so must not depend on a
clock.
"""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from mlmcore.interfaces.errors import MLMCError
from mlmcore.interfaces.hints import declared_cost
from mlmcore.interfaces.levels import Level, Term, size_of
from mlmcore.interfaces.source import Source
from mlmcore.sampling.batches import BatchSampler
from mlmcore.sampling.probe import probe
from mlmcore.sampling.streams import Batch
from mlmcore.sampling.verification.reader import Reads, read

FEW, MORE = 2, 5  # The samples in the two calls that are compared.
LEVELS = 3  # The first ones are probed, and tell of the rest.
LONGEST_AXIS = 4096  # A longer array is more likely a table to look values up in.
LABEL = 2**31 + 1  # Of sources that no estimator uses.
# Code that uses these spends its time waiting, for one sample after another.
WAITING = ("http", "httpx", "requests", "socket", "subprocess", "umbridge", "urllib")


@attrs.frozen
class Footprint:
    """A call on one level. `per_sample` says that it loops over its samples."""

    resolution: int
    per_sample: bool
    operations: int = 0
    sample_bytes: float = 0.0


@attrs.frozen
class CallProfile:
    """Of a sampler that works on all its samples at once.

    One that is `stepwise` loops over the steps, and pays for each of them in every call.
    """

    stepwise: bool
    last: Footprint
    growth: int  # The power of the resolution with which the memory grows.
    least_bytes: int = 0

    def sample_bytes(self, resolution: int) -> float:
        seen = self.last.sample_bytes * max(resolution / self.last.resolution, 1) ** self.growth
        return seen if self.stepwise else max(seen, self.least_bytes)


@attrs.define
class Profiler:
    batch_sampler: BatchSampler
    _footprints: dict[Term, Footprint] = attrs.field(factory=dict)

    def profile(self, levels: Sequence[Term]) -> CallProfile | None:
        """From the first of `levels`. None for a sampler that makes one sample after another."""
        if not levels or self._waits():
            return None
        prints: list[Footprint] = []
        for level in self._probed(levels):
            if level not in self._footprints:
                self._footprints[level] = self._footprint(level)
            prints.append(self._footprints[level])
            if prints[-1].per_sample:
                return None
        before, last = prints[-2:] if len(prints) > 1 else prints * 2
        if before.resolution == last.resolution:  # Then only the number of operations can tell.
            return CallProfile(last.operations > last.resolution > 16, last, 1, self._least_bytes())
        rise = math.log(max(last.sample_bytes, 1) / max(before.sample_bytes, 1))
        growth = math.ceil(rise / math.log(last.resolution / before.resolution) - 0.05)
        # Level 0 has no coarse side, so it does half the operations of level 1 in any case.
        stepwise = last.operations > before.operations * (1 if len(prints) > 2 else 2.5)
        return CallProfile(stepwise, last, min(max(growth, 0), 3), self._least_bytes())

    @functools.cached_property
    def _reads(self) -> Reads:
        return read(self.batch_sampler.sampler)

    def _waits(self) -> bool:
        reads = self._reads
        runs_commands = {"popen", "system"} & reads.names and reads.uses_package("os")
        return bool(runs_commands or "sleep" in reads.names or reads.uses_package(*WAITING))

    def _least_bytes(self) -> int:
        """A temporary that the probe misses is often a sample times a basis or a grid."""
        held = (each for each in self._reads.entries.values() if isinstance(each, np.ndarray))
        return 8 * min(max((axis for each in held for axis in each.shape), default=0), LONGEST_AXIS)

    def _probed(self, terms: Sequence[Term]) -> Sequence[Term]:
        """Groups differ in their members too, so only levels show what the resolution does."""
        if all(isinstance(term, Level) for term in terms):
            return sorted(terms, key=lambda level: level.members)[:LEVELS]
        return [min(terms, key=lambda term: declared_cost(self.batch_sampler.hints, term))]

    def _footprint(self, level: Term) -> Footprint:
        """The first call is left out, as it may fill a cache."""
        source = Source(level, LABEL)
        try:
            self.batch_sampler.draw(Batch(source, 1, 0, 1), 0)
            few, more = (probe(self.batch_sampler, Batch(source, n, 0, n)) for n in (FEW, MORE))
        except MLMCError:  # The run's own batches will tell, if it matters.
            return Footprint(size_of(level), per_sample=True)
        loops = any(_once_a_sample(few.counts[place], n) for place, n in more.counts.items())
        added = max((more.held - few.held).values(), default=0) / (MORE - FEW)
        return Footprint(size_of(level), loops, more.counts.total(), added)


def _once_a_sample(few: int, more: int) -> bool:
    """Whether a thing happens equally often for each sample, and at most twice besides."""
    each, rest = divmod(more - few, MORE - FEW)
    return each > 0 and not rest and few - FEW * each in (0, 1, 2)
