"""How a round is cut into batches. Neither timing nor the number of workers has a say.

Many workers need many batches. But a sampler that loops over steps in NumPy pays for each step
in every call, and needs large ones. So fine levels get the longest batches, which go out first,
and the short ones of coarse levels fill the gaps at the end of a round. A sampler that
declares neither its speed nor a batch size is judged by its `profile`.
"""

import math

import attrs

from mlmcore.interfaces.hints import Hints, UnlessMany, batch_size_of
from mlmcore.interfaces.levels import Level, size_of
from mlmcore.interfaces.source import Source
from mlmcore.sampling.profiling import CallProfile

PARTS = (192, 768)  # A batch is this part of a round: on fine levels, and on the cheapest.
HARMLESS = 2e-4  # A share of the whole run that workers can well wait for.
MOST_SAMPLES = 2**15  # Arrays this long stay in the processor's cache.
MOST_VALUES = 2**18  # Samples times components.
MOST_CELLS = 2**22  # Samples times resolution, for a sampler that may store whole paths.
FIRST_SAMPLES = 256  # Before the number of components is known.
MOST_BYTES = 2**25  # In the arrays that a sampler is seen to hold.
STEPWISE_SAMPLES = 2**12  # From here on, NumPy spends more time on an array than on the call.
VECTOR_CELLS = 2**17  # Samples times resolution, from which other calls cost little of their own,
VECTOR_PARTS = 16  # unless a round would have fewer batches than this: compiled code may be dear.
SOLVER_PARTS, SOLVER_SAMPLES = 128, 32  # A solver's fewest batches on a level, and largest one.
SECONDS = (0.004, 0.25)  # The shortest and longest batch, by the declared time.


@attrs.frozen
class Round:
    """`cheapest` is the least cost of a sample in it, and `run_cost` the forecast for the run.

    `width` is the number of values to store for a sample: None if not yet known, 0 for sums.
    """

    cost: float
    cheapest: float
    run_cost: float
    width: int | None
    profile: CallProfile | None = None

    def batch_size(self, source: Source, samples: int, cost: float, hints: Hints) -> int:
        """For `samples` that cost `cost` each."""
        parts = max(PARTS[0], PARTS[1] * math.sqrt(self.cheapest / cost))
        size = max(self.cost / parts, HARMLESS * self.run_cost) / cost
        most: float = MOST_SAMPLES
        if (declared := batch_size_of(hints, source.level)) is not None:
            if isinstance(hints.batch_size, UnlessMany):
                declared = max(declared, min(samples // SOLVER_PARTS, SOLVER_SAMPLES))
            size = most = declared
        elif hints.seconds_per_cost is not None:
            shortest, longest = (limit / (cost * hints.seconds_per_cost) for limit in SECONDS)
            size = min(max(size, shortest), longest)
        else:
            least = math.sqrt(samples) if self.width is None else 0
            resolution = size_of(source.level)
            if profile := self.profile:
                least = VECTOR_CELLS / resolution
                few = min(least, self.cost / VECTOR_PARTS / cost)
                least = max(least, STEPWISE_SAMPLES) if profile.stepwise else few
                most = min(most, MOST_BYTES / max(profile.sample_bytes(resolution), 1))
            size = min(max(size, least), MOST_CELLS / resolution)
        if source.sobol and hints.dimension and isinstance(source.level, Level):
            # Scrambling costs as much as a thousand points.
            size = min(max(size, 4096), MOST_CELLS / hints.dimension(source.level))
        if self.width != 0:
            most = min(most, FIRST_SAMPLES if self.width is None else MOST_VALUES / self.width)
        batches = -(-samples // max(1, int(min(size, most))))
        return -(-samples // batches)
