"""What a checkpoint holds."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from mlmcore.sampling.checkpoint.witness_log import WitnessLog
from mlmcore.sampling.ledger import Ledger


@attrs.frozen
class Evidence:
    """What the sampler was seen to read, and the releases of the packages that it ran on.

    `files` has the digest of each file that it names, and `nearby` the size and date of others that
    it may read. `state` names the values that it changes itself. `doubts` are warnings that stay
    with the run.
    """

    reads: Mapping[str, object]
    releases: Mapping[str, str]
    files: Mapping[str, str | None] = attrs.field(factory=dict)
    state: Sequence[str] = ()
    doubts: Sequence[str] = ()
    nearby: Mapping[str, str | None] = attrs.field(factory=dict)


@attrs.frozen
class Checkpoint:
    """`run` is what must match for a run to go on: model, parameters, estimator and levels.

    Format 1 has no evidence and no witness_log, and formats 1 and 2 have all arrays as lists.
    """

    run: Mapping[str, Any]
    seed: int
    seconds: float
    ledger: Ledger
    evidence: Evidence | None = None
    witness_log: WitnessLog = attrs.field(factory=WitnessLog)
