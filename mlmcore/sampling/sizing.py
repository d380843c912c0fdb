"""How a round is cut into batches. Neither timing nor the number of workers has a say."""

import math

from mlmcore.interfaces.sampler import Hints
from mlmcore.interfaces.tally import Source

BATCHES_PER_ROUND = 512  # Enough for hundreds of workers.
MOST_SAMPLES = 2**15  # Arrays this long stay in the processor's cache.
MOST_VALUES = 2**18  # Samples times components.
MOST_CELLS = 2**22  # Samples times resolution, for a sampler that may store whole paths.
FIRST_SAMPLES = 256  # Before the number of components is known.
SECONDS = (0.004, 0.25)  # The shortest and longest batch, by the declared time.


def batch_size(
    source: Source, samples: int, cost: float, round_cost: float, hints: Hints, width: int | None
) -> int:
    """The batch size for `samples` of cost `cost` each, with `width` values to store for each."""
    share = round_cost / BATCHES_PER_ROUND / cost
    size: float
    most: float = MOST_SAMPLES
    if hints.batch_size is not None:
        size = most = hints.batch_size
    elif hints.seconds_per_cost is not None:
        shortest, longest = (limit / (cost * hints.seconds_per_cost) for limit in SECONDS)
        size = min(max(share, shortest), longest)
    else:  # The time of a call is unknown, so balance calls against samples per call.
        size = min(max(share, math.sqrt(samples)), MOST_CELLS / source.level.fine)
    if source.sobol and hints.dimension:  # Scrambling costs as much as a thousand points.
        size = min(max(size, 4096), MOST_CELLS / hints.dimension(source.level))
    if width != 0:
        most = min(most, FIRST_SAMPLES if width is None else MOST_VALUES / width)
    batches = -(-samples // max(1, int(min(size, most))))
    return -(-samples // batches)
