"""Witnesses of a run's first samples on each level, which a resumed run can draw again."""

from collections.abc import Mapping

import attrs

from mlmcore.interfaces.levels import Term
from mlmcore.sampling.merging import Block
from mlmcore.sampling.verification.witness import Witness

SECONDS = 5.0  # Of sampling on each level,
MOST = 200  # in no more witnesses than this.


@attrs.frozen
class WitnessLog:
    """Witnesses double in size, so that a short look and a long one are both on offer."""

    levels: Mapping[Term, tuple[Witness, ...]] = attrs.field(factory=dict)

    @property
    def witnesses(self) -> list[Witness]:
        return [witness for own in self.levels.values() for witness in own]

    def extended(self, block: Block) -> "WitnessLog":
        level = block.first.source.level
        own = self.levels.get(level, ())
        if len(own) >= MOST or sum(witness.seconds for witness in own) > SECONDS:
            return self
        new = Witness.of(block.batches, block.tally)
        earlier = sum(witness.batches.samples for witness in own[:-1])
        if own and own[-1].batches.samples < earlier and (joined := own[-1].joined(new)):
            own, new = own[:-1], joined
        return WitnessLog({**self.levels, level: (*own, new)})
