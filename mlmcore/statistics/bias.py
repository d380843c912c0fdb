"""The bias beyond the finest level, with its uncertainty.

The last few level means are pooled through the model bias = c N^-α, as in continuation MLMC
(Collier, Haji-Ali, Nobile, von Schwerin and Tempone 2015). α is not fixed: each value on a grid
is weighted by how well it fits, so doubt about the rate widens the estimate.
"""

import attrs
import numpy as np

from mlmcore.interfaces.sampler import Floats
from mlmcore.statistics.table import LevelTable, threshold

WINDOW = 4  # Levels that are pooled.
ALPHAS = np.geomspace(0.25, 4, 17)
USUAL_ALPHA = 0.7  # The middle of the prior: between 1/2 and 1, the two commonest orders.
DECLARED_WEIGHT = 0.98  # The prior probability that a declared α is right.
MODEL_ERROR = 0.1  # How far the finest mean may lie from the power law; more on coarser levels.


@attrs.frozen(eq=False)
class BiasFit:
    """For each α (rows) and component (columns): its weight, and the bias at `resolution`.

    `covariance` is that of the fitted bias with the estimate itself: level means that came out
    too small make both too small at once. `floor` is a bound for
    components whose means follow no power law.
    """

    resolution: float
    alphas: Floats
    weights: Floats
    size: Floats
    noise: Floats
    model_error: Floats
    covariance: Floats
    floor: Floats

    def bound(self, resolution: float) -> Floats:
        """The root of the expected squared bias: the term that belongs in the RMSE."""
        doubt = self.noise**2 + 2 * self.covariance
        return self._carry(self.size**2 + doubt + self.model_error**2, resolution)

    def shown(self, resolution: float) -> Floats:
        """The part of `bound` that more samples are unlikely to take away."""
        clear = np.maximum(self.size**2 - self.noise**2, 0)
        return self._carry(clear + self.model_error**2, resolution)

    def _carry(self, squares: Floats, resolution: float) -> Floats:
        shrink = self.resolution / resolution
        expected = (self.weights * squares * shrink ** (2 * self.alphas)).sum(axis=0)
        return np.asarray(np.maximum(np.sqrt(expected), self.floor * shrink))


def _prior(declared: float | None) -> tuple[Floats, Floats]:
    weights = np.exp(-0.5 * (np.log(ALPHAS / USUAL_ALPHA) / 0.5) ** 2)
    weights /= weights.sum()
    if declared is None:
        return ALPHAS, weights
    return np.append(ALPHAS, declared), np.append(weights * (1 - DECLARED_WEIGHT), DECLARED_WEIGHT)


def fit_bias(
    window: LevelTable, errors: Floats, declared_alpha: float | None, settled: float = 1.0
) -> BiasFit:
    """Fit the corrections in `window`, whose means have standard errors `errors`.

    `settled` is the share of their final rates at which the corrections decay so far.
    """
    grid, prior = _prior(declared_alpha)
    alphas = settled * grid[:, None]
    finest = float(window.fine[-1, 0])
    sizes = np.abs(window.mean)
    unit = np.maximum(sizes, errors).max(axis=0)
    unit = np.where(unit > 0, unit, 1.0)
    # A mean that is small by chance must not count as precise.
    typical = np.maximum(sizes, (sizes * window.fine).mean(axis=0) / window.fine)
    model_error = np.minimum(MODEL_ERROR * (finest / window.fine) ** 0.8, 1.0) * typical
    precision = 1 / ((errors / unit) ** 2 + (model_error / unit) ** 2 + 1e-24)

    # Axes: α, level, component. `shape` is each level's mean for a bias of 1.
    shape = (finest / window.coarse) ** alphas[:, None] - (finest / window.fine) ** alphas[:, None]
    information = (shape**2 * precision).sum(axis=1)
    pull = shape * precision / information[:, None]  # Of each level's mean on the fit.
    size = (pull * sizes / unit).sum(axis=1)
    misfit = ((sizes / unit - shape * size[:, None]) ** 2 * precision).sum(axis=1)
    weights = prior[:, None] * np.exp((misfit.min(axis=0) - misfit) / 2)

    # A sudden drop may be a zero crossing, so no undeclared rate above 1 is carried forward.
    onward = np.minimum(alphas, max(declared_alpha or 1.0, 1.0))
    ratio = finest / window.coarse[-1, 0]
    scale = unit * (ratio**alphas - 1) / (ratio**onward - 1)

    z = threshold(3, sizes.shape[1])
    clear = sizes > z * errors
    changes_sign = (clear & (window.mean > 0)).any(axis=0) & (clear & (window.mean < 0)).any(axis=0)
    lawless = changes_sign | (misfit.min(axis=0) > z**2 + len(window))
    return BiasFit(
        resolution=finest,
        alphas=onward,
        weights=weights / weights.sum(axis=0),
        size=size * scale,
        noise=np.linalg.norm(pull * errors / unit, axis=1) * scale,
        model_error=np.linalg.norm(pull * model_error / unit, axis=1) * scale,
        covariance=(pull * errors**2).sum(axis=1) * scale / unit,
        floor=np.where(lawless, sizes.sum(axis=0), 0.0),
    )
