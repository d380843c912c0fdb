"""What the samples of a pilot say of each output."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mlmcore import Samples, Sums
from mlmcore.values import real_outputs
from mlmcore_functions.function import Floats


class Spread(NamedTuple):
    """Of one output on one level: the `mean` of its corrections, and two variances."""

    mean: Floats
    fine: Floats
    correction: Floats

    @property
    def share(self) -> Floats:
        """Of the samples that score, if all that do score alike."""
        return np.asarray(self.mean**2 / np.maximum(self.mean**2 + self.fine, 1e-300))


def spreads_of(drawn: Samples | Sums, n: int) -> dict[str | None, Spread]:
    def by_name(side: object) -> Mapping[str | None, Floats]:
        found = real_outputs(side)
        return {**found} if isinstance(found, Mapping) else {None: found}  # type: ignore[dict-item]

    found = {}
    if isinstance(drawn, Sums):
        for name, own in by_name(drawn.correction).items():
            sides = by_name(drawn.fine)[name] / n, own / n
            found[name] = [sides[1][0], *(np.maximum(s[1] - s[0] ** 2, 0) for s in sides)]
    else:
        for name, fine in by_name(drawn.fine).items():
            coarse = 0.0 if drawn.coarse is None else by_name(drawn.coarse)[name]
            found[name] = [
                (fine - coarse).mean(axis=0),
                fine.var(axis=0),
                (fine - coarse).var(axis=0),
            ]
    return {
        name: Spread(*(np.asarray_chkfinite(each).ravel() for each in own))
        for name, own in found.items()
    }
