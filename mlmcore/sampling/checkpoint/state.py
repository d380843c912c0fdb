"""What a checkpoint holds."""

from collections.abc import Mapping
from typing import Any

import attrs

from mlmcore.sampling.checkpoint.evidence import Evidence
from mlmcore.sampling.checkpoint.witness_log import WitnessLog
from mlmcore.sampling.ledger import Ledger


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
