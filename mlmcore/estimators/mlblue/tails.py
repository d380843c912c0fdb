"""Models part most in their tails, so a regression is trusted only once it has been there.

The kurtosis of a model's own many samples tells how rare its large values are.
"""

import numpy as np

from mlmcore.estimators.mlblue.weighing import Weighing
from mlmcore.interfaces.estimator import Progress
from mlmcore.interfaces.levels import Term
from mlmcore.interfaces.sampler import Floats

EVENTS = 10  # Large values that a regression must have seen,
HARMLESS = 0.5  # unless one more would move the estimate by this share of the target at most.


def seek_tails(weighing: Weighing, progress: Progress, tolerance: Floats) -> dict[Term, float]:
    """For each model: more samples of its largest group with coarser ones, if all have too few."""
    drawn = {source.level: tally for source, tally in progress.tallies.items()}
    by_count = sorted(drawn, key=lambda term: drawn[term].count)
    kurtoses = {term.members[0]: np.ravel(drawn[term].fine.kurtosis) for term in by_count}
    wanted: dict[Term, float] = {}
    for model in weighing.models:
        own = [
            t for t in by_count if t.members[0] == model and t.members[1:] and t in weighing.sums
        ]
        needed = 0.0
        for member in {member for term in own for member in term.members} & kurtoses.keys():
            weight = sum(
                weighing.sums[term].weights[term.members.index(member)]
                for term in own
                if member in term.members
            )
            kurtosis = np.nan_to_num(kurtoses[member])
            jump = weight * weighing.spreads[weighing.models.index(member)] * np.sqrt(kurtosis)
            harmless = np.abs(jump) / (HARMLESS * tolerance)
            needed = max(needed, np.minimum(EVENTS * kurtosis, harmless).max())
        if (lacking := needed - sum(drawn[term].count for term in own)) > 0:
            wanted[own[-1]] = drawn[own[-1]].count + lacking
    return wanted
