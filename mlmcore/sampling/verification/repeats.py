"""A seed must repeat a run, and no batch may repeat another."""

import attrs

from mlmcore.interfaces.errors import MLMCError, SamplerError
from mlmcore.interfaces.hints import batch_size_of, declared_cost
from mlmcore.interfaces.levels import Term
from mlmcore.interfaces.moments import Accumulator
from mlmcore.interfaces.source import Source
from mlmcore.sampling.batches import BatchSampler
from mlmcore.sampling.merging import Block
from mlmcore.sampling.streams import BatchRange
from mlmcore.sampling.verification.witness import LOOSE, Witness

MOST, SHARE = 64, 0.01  # The samples that are drawn twice, and their share of the level.
REMEMBERED = 4096  # Fingerprints of recent batches, on each level.
UNSEEDED = (
    "This run cannot be repeated from its seed: the code draws from a generator that mlmcore "
    "cannot seed, so it is not reproducible and gets one core only. Draw from `rng`, or from "
    "`np.random`."
)
TIMED = (
    "This run cannot be repeated from its seed: its costs are measured times, so the sample "
    "counts are not reproducible. Declare the costs to mend that."
)


def why_unrepeatable(
    batch_sampler: BatchSampler, seed: int, level: Term, tally: Accumulator, *, vouched: bool
) -> list[str]:
    """A warning, or none. `vouched` says that workers have been seen to repeat the samples."""
    if (
        vouched
        and abs(tally.cost / (tally.count * declared_cost(batch_sampler.hints, level)) - 1) < 1e-9
    ):
        return []
    size = int(min(max(SHARE * tally.count, 1), MOST))
    step = min(size, batch_size_of(batch_sampler.hints, level) or size)
    batches = BatchRange(Source(level), 0, range(0, size, step))
    try:
        first, second = (batch_sampler.accumulate(batches, seed) for _ in range(2))
    except MLMCError:  # Perhaps only workers can draw them.
        return []
    if not Witness.of(batches, first).is_like(Witness.of(batches, second), LOOSE):
        return [UNSEEDED]
    return [] if first.cost == second.cost else [TIMED]


@attrs.define
class Fingerprints:
    """Of recent batches, each with the label of its source and its number."""

    _seen: dict[Term, dict[int, tuple[int, int]]] = attrs.field(factory=dict)

    def require_fresh(self, block: Block, seed: int) -> None:
        source = block.first.source
        if source.sobol:
            return
        seen = self._seen.setdefault(source.level, {})
        if len(seen) > REMEMBERED:
            seen.clear()
        for index, fingerprint in zip(block.indices, block.fingerprints, strict=True):
            name = (source.label, index)
            if fingerprint is not None and (first := seen.setdefault(fingerprint, name)) != name:
                raise SamplerError(
                    f"On {source.level}, batches {first[1]} and {index} repeat the same numbers, "
                    "so the error would be far too small. Take all randomness from `rng` and set "
                    f"no seed in the sampler. Replay it with {block.batch(index).replay(seed)}"
                )
