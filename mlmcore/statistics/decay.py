"""Whether the corrections have been seen to decay.

Small means alone prove nothing: they may be about to grow, or be passing through zero.
"""

import enum
import math

import attrs
import numpy as np

from mlmcore.interfaces.sampler import Floats
from mlmcore.statistics.bias import WINDOW
from mlmcore.statistics.table import LevelTable, threshold
from mlmcore.statistics.variance import MISSED_JUMPS, ORDINARY, unrefuted_variances

SLOWEST = 0.15  # The least rate that counts as decay. Plateaus drift by about this much.
SIGMAS = 2.0  # The standard errors by which decay must show, or be ruled out.
MISFIT = 0.05  # No power law is exact: the relative error of a mean square from many samples.
BETAS = np.linspace(-3, 9, 481)
BETA_PRIOR = np.exp(-(((BETAS - 1) / 2) ** 2) / 2)  # Wide: all that it does is to bound the rate.
AGREE = 1.5  # Standard errors within which more levels must bear out the rate of fewer (Lepski).
FIELD = 64  # More components than this are taken to be a field.
NEGLIGIBLE = 1e-3  # Corrections below this share of the target are rounding, or as good as.


class Decay(enum.Enum):
    """The verdict on the corrections of the finest levels."""

    SEEN = "the corrections decay"
    UNCLEAR = "the finest levels have too few samples to show that the corrections decay"
    ABSENT = "the corrections do not decay on the finest levels"
    FLAT = "fine and coarse are so weakly coupled that no decay of the corrections can be seen"
    TOO_FEW = "there are too few fine levels to show that the corrections decay"


@attrs.frozen
class Rate:
    """A rate of decay in the resolution, and its standard error."""

    value: float
    error: float


def mean_squares(table: LevelTable, scale: Floats) -> tuple[Floats, Floats]:
    """Each level's mean square, summed over components in units of `scale`, and its precision.

    The precision is one over the squared relative error. A level with too few samples to see the
    rare events of its neighbours looks precise, and is given their dispersion.
    """
    variances, means = table.variance / scale**2, (table.mean / scale) ** 2
    total = (variances + means).sum(axis=1)
    spread = variances * (np.maximum(table.kurtosis - 1, 2) * variances + 4 * means)
    dispersion = spread.sum(axis=1) / np.where(total > 0, total, 1) ** 2
    counts = table.count[:, 0]
    for rows in (range(len(table)), reversed(range(len(table)))):
        beside = 0.0
        for row in rows:
            allowance = MISSED_JUMPS * (1 + beside)
            doubt = allowance / (allowance + counts[row]) if total[row] else 1.0
            beside = dispersion[row] = dispersion[row] + doubt * max(beside - dispersion[row], 0)
    return total, 1 / (dispersion / np.maximum(counts - 1, 1) + MISFIT**2)


def decay_rate(corrections: LevelTable, scale: Floats) -> Rate:
    """The rate of the mean squares on the last three levels, or on more if those show it better."""
    _, precision = mean_squares(corrections, scale)
    total = ((unrefuted_variances(corrections) + corrections.mean**2) / scale**2).sum(axis=1)
    rates = [
        _posterior(corrections.coarse[-size:, 0], total[-size:], precision[-size:])
        for size in range(3, max(min(len(total), WINDOW), 3) + 1)
    ]
    for size, rate in enumerate(rates):
        if any(abs(rate.value - r.value) > AGREE * r.error for r in rates[:size]):
            return rates[size - 1]
    return rates[-1]


def _posterior(resolutions: Floats, squares: Floats, precision: Floats) -> Rate:
    """Each mean square has a gamma law about c N^-β. A flat prior on log c integrates out."""
    log_weights = np.log(BETA_PRIOR)
    if squares.any():
        logs = np.log(resolutions / resolutions[0])
        level = (precision * squares * np.exp(BETAS[:, None] * logs)).sum(axis=1)
        log_weights += BETAS * (precision * logs).sum() - precision.sum() * np.log(level)
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    mean = float((weights * BETAS).sum())
    return Rate(mean, math.sqrt((weights * (BETAS - mean) ** 2).sum()))


def judge_decay(
    tail: LevelTable, errors: Floats, scale: Floats, rate: Rate, *, declared: bool
) -> Decay:
    """The evidence in `tail`, the corrections from where the asymptotic regime may start.

    `errors` are the standard errors of their means, `scale` is the accuracy that matters for each
    component, and `rate` that of the variances. A `declared` regime is believed unless the samples
    contradict it.
    """
    last = tail[-3:]
    matters = np.sqrt(last.mean**2 + last.variance).max(axis=0) > NEGLIGIBLE * scale
    if not matters.any():
        return Decay.SEEN
    steady = (last.kurtosis < np.maximum(ORDINARY, last.count / 4)).all(axis=0)
    refuted = _means_persist(last, errors[-3:]) | (steady & _variance_grows(last, scale))
    if (matters & refuted & _stands_out(last, scale, matters & refuted)).any():
        return Decay.ABSENT
    if declared or rate.value > SIGMAS * rate.error or _means_fall(tail)[matters].all():
        return Decay.SEEN
    if len(tail) > 4 and _uncoupled(tail[-4:]):
        return Decay.FLAT
    too_slow = rate.value + SIGMAS * rate.error < SLOWEST and steady.any()
    return Decay.ABSENT if too_slow else Decay.UNCLEAR


def _stands_out(last: LevelTable, scale: Floats, refuted: np.ndarray) -> np.ndarray | bool:
    """In a field, the terms of the error cancel somewhere on each level, and then grow again.

    So a few components count only if they are as large as the largest were two levels before.
    """
    if len(refuted) <= FIELD or refuted.mean() > 1 / 3:
        return True
    sizes = np.sqrt(last.mean**2 + last.variance) / scale
    return np.asarray(sizes[-1] > sizes[0].max() / 2)


def _means_persist(last: LevelTable, errors: Floats) -> np.ndarray:
    """Whether the last mean is clearly above one before it, or clear of noise and no smaller."""
    sizes, z = np.abs(last.mean), threshold(3, last.mean.shape[1])
    grows = sizes[-1] - sizes[:-1] > z * np.hypot(errors[-1], errors[:-1])
    clear = (sizes > 2 * z * errors)[[0, -1]].all(axis=0)
    return np.asarray(grows.any(axis=0) | (clear & (sizes[-1] > 0.95 * sizes[0])))


def _variance_grows(last: LevelTable, scale: Floats) -> np.ndarray:
    first, final = last.variance[[0, -1]]
    noise = np.hypot(*last.variance_noise[[0, -1]])
    margin = np.exp(np.minimum(threshold(3, len(first)) * noise, 100))
    margin *= (last.fine[-1] / last.fine[0]) ** SLOWEST
    return np.asarray((final > margin * first) & (first > 0) & (final > (NEGLIGIBLE * scale) ** 2))


def _uncoupled(last: LevelTable) -> bool:
    """Whether corrections vary more than the quantity itself, and steadily so."""
    total = last.variance.sum(axis=1)
    return bool((total > last.fine_variance.sum(axis=1)).all() and total[-1] < 2 * total[0])


def _means_fall(tail: LevelTable) -> np.ndarray:
    """For couplings that leave the variance alone: the means fall clearly, twice in a row.

    This counts only if no mean before was clearly smaller, since a hump ends in a zero crossing.
    """
    sizes, errors = np.abs(tail.mean), np.sqrt(tail.variance / tail.count)
    noise = np.hypot(errors[1:], errors[:-1])
    falls = (
        sizes[:-1] * (tail.coarse[:-1] / tail.coarse[1:]) ** SLOWEST - sizes[1:] > SIGMAS * noise
    )
    twice = (falls[1:] & falls[:-1]).any(axis=0)
    rises = (sizes[1:] - sizes[:-1] > 3 * noise).any(axis=0)
    steady = tail.variance[-1] < 2.5 * tail.variance[0] + (NEGLIGIBLE * sizes[-1]) ** 2
    return np.asarray(twice & ~rises & steady)
