"""The bias of a large field, fitted on a few components and carried over to those like them.

The fit scales with the level means and their errors, and ignores their common sign. So components
whose levels follow one pattern have one bias, in units of their finest correction.
"""

import attrs
import numpy as np

from mlmcore.interfaces.sampler import Floats
from mlmcore.statistics.bias import BiasFit, Prior, fit_bias
from mlmcore.statistics.table import LevelTable

MANY = 4096  # Components, from which fitting each would take longer than many a run.
CHOSEN = 512  # Half of them are spread evenly, and half are those least like the rest.
CANDIDATES = 8192


@attrs.frozen(eq=False)
class BorrowedFit:
    """As a `BiasFit`. Each component is `like` one of those in `fit`, but for its signed `unit`."""

    fit: BiasFit
    like: np.ndarray
    unit: Floats

    @property
    def prior(self) -> Prior:
        return self.fit.prior

    @property
    def means(self) -> Floats:
        return np.asarray(self.fit.means[:, self.like] * self.unit)

    @property
    def gains(self) -> Floats:
        return np.asarray(self.fit.gains[:, self.like])

    def at(self, resolution: float) -> Floats:
        return np.asarray(self.fit.at(resolution)[self.like] * np.abs(self.unit))


def borrowed_fit(window: LevelTable, means: Floats, errors: Floats, prior: Prior) -> BorrowedFit:
    sizes = np.hypot(means, errors)
    unit = np.maximum(sizes[-1], 1e-6 * sizes.max(axis=0))
    unit *= np.where(means.sum(axis=0) < 0, -1, 1)
    safe = np.where(unit == 0, 1.0, unit)
    means, errors = means / safe, errors / np.abs(safe)
    patterns = np.arcsinh(2 * np.vstack([means, errors])).T
    chosen = _chosen(patterns)
    fit = fit_bias(window, means[:, chosen], errors[:, chosen], prior)
    return BorrowedFit(fit, _nearest(patterns, patterns[chosen]), unit)


def _chosen(patterns: Floats) -> np.ndarray:
    even = np.linspace(0, len(patterns) - 1, CHOSEN // 2).astype(int)
    gaps = ((patterns - patterns[even[_nearest(patterns, patterns[even])]]) ** 2).sum(axis=1)
    far = np.argsort(gaps, kind="stable")[-CANDIDATES:]
    gaps, candidates, added = gaps[far], patterns[far], []
    for _ in range(CHOSEN // 2):
        added.append(index := gaps.argmax())
        gaps = np.minimum(gaps, ((candidates - candidates[index]) ** 2).sum(axis=1))
    return np.append(even, far[added])


def _nearest(patterns: Floats, among: Floats) -> np.ndarray:
    from scipy.spatial import KDTree

    return np.asarray(KDTree(among).query(patterns)[1])
