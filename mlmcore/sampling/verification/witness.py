"""Witnesses: a few samples that are drawn twice, to show that two samplers are one model."""

import attrs
import numpy as np

from mlmcore.interfaces.hints import Hints
from mlmcore.interfaces.moments import Accumulator
from mlmcore.interfaces.sampler import Floats
from mlmcore.sampling.streams import BatchRange

SAMPLES = (64, 2**15)  # On each level, if they are cheap: the usual number, and for rare events.
SOLVER_SHARE = 0.02  # Of a level's samples, for a sampler that makes one in each call.
GROUPS = 16  # The components of a vector are summed in this many groups.
# What rounding may change: a share of the standard error, where there is one; a share of the
# value, where there is none; and a share of the value in any case.
OF_THE_ERROR, OF_A_LONE_VALUE, OF_ANY_VALUE = 1e-4, 1e-6, 1e-12


@attrs.frozen(eq=False)
class Witness:
    """The sums of the corrections and of the fine values in `batches`, and their rounding."""

    batches: BatchRange
    sums: Floats
    slack: Floats
    seconds: float

    @classmethod
    def of(cls, batches: BatchRange, tally: Accumulator) -> "Witness":
        correction, fine = tally.correction, tally.fine
        spread = np.sqrt(np.fmax(fine.m2, correction.m2))
        size = tally.count * np.fmax(np.abs(fine.mean), np.abs(correction.mean))
        slack = np.where(spread > 0, OF_THE_ERROR * spread, OF_A_LONE_VALUE * size)
        means = (correction.mean, np.nan_to_num(fine.mean))  # Level functions may not tell `fine`.
        sums = tally.count * np.array([_grouped(mean) for mean in means])
        return cls(batches, sums, _grouped(slack + OF_ANY_VALUE * size), tally.seconds)

    def joined(self, following: "Witness") -> "Witness | None":
        """One witness for both, if `following` has the batches that come next."""
        starts = self.batches.starts
        whole = attrs.evolve(
            self.batches, starts=range(starts.start, following.batches.starts.stop, starts.step)
        )
        if whole.split(len(self.batches)) != (self.batches, following.batches):
            return None
        slack = np.hypot(self.slack, following.slack)
        return Witness(whole, self.sums + following.sums, slack, self.seconds + following.seconds)

    def is_like(self, other: "Witness", leeway: float = 1.0) -> bool:
        """Whether `other` is of the same samples, but for `leeway` times their rounding."""
        if self.sums.shape != other.sums.shape:
            return False
        return bool(
            (np.abs(self.sums - other.sums) <= leeway * np.minimum(self.slack, other.slack)).all()
        )


def witness_size(hints: Hints, samples: int, seen: Accumulator) -> int:
    """The most samples to draw again, on a level that has this many, and of which some are `seen`.

    One sample in about `kurtosis` is an event, and without events two models look alike.
    """
    usual, most = SAMPLES
    kurtosis = np.where(seen.correction.m2 > 0, seen.correction.kurtosis, np.inf)
    size = int(np.clip(usual * np.nan_to_num(kurtosis, nan=0, posinf=most).min() / 4, usual, most))
    return min(size, int(SOLVER_SHARE * samples)) if hints.batch_size == 1 else size


def _grouped(values: Floats) -> Floats:
    """The weights are uneven, or mass that moves from one cell to another would not show."""
    index = np.arange(np.size(values))
    weighted = np.ravel(values) * (2 + np.sin(index))
    return np.asarray(np.bincount(index % GROUPS, weighted), dtype=float)


# Times rounding, for a sampler that repeats itself no better, as a solver with a warm start.
LOOSE = 300.0
