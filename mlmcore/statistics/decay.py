"""Whether the corrections have been seen to decay.

Small means alone prove nothing: they may be about to grow, or be passing through zero.
"""

import enum

import numpy as np

from mlmcore.interfaces.sampler import Floats
from mlmcore.statistics.table import LevelTable, threshold

FALL = 0.8  # Over the last two refinements the variance must fall below this share.
RISE = 1.3  # A variance that grows by this factor contradicts decay.
NEGLIGIBLE = 1e-3  # Corrections below this share of the target are rounding, or as good as.
SHARP = 0.05  # The relative error of a variance at which more samples would show no more.


class Decay(enum.Enum):
    SEEN = "the corrections decay"
    UNCLEAR = "the finest levels have too few samples to show that the corrections decay"
    ABSENT = "the corrections do not decay on the finest levels"
    FLAT = "fine and coarse are so weakly coupled that no decay of the corrections can be seen"
    TOO_FEW = "there are too few fine levels to show that the corrections decay"


def judge_decay(tail: LevelTable, errors: Floats, scale: Floats, *, declared: bool) -> Decay:
    """The evidence in `tail`, the corrections from where the asymptotic regime may start.

    `errors` are the standard errors of their means, and `scale` is the accuracy that matters for
    each component. A `declared` regime is believed unless the samples contradict it.
    """
    if len(tail) < (2 if declared else 3):
        return Decay.TOO_FEW
    last, errors = tail[-3:], errors[-3:]
    sizes, noise = np.abs(last.mean), last.variance_noise
    matters = np.hypot(sizes, np.sqrt(last.variance)).max(axis=0) > NEGLIGIBLE * scale
    if not matters.any():
        return Decay.SEEN

    z = threshold(3, sizes.shape[1])
    means_grow = sizes[-1] - sizes[:-1] > z * np.hypot(errors[-1], errors[:-1])
    jitter = np.exp(z * np.hypot(noise[-1], noise[0]))
    spread_grows = (last.variance[-1] > RISE * jitter * last.variance[0]) & (last.variance[0] > 0)
    spread_grows &= np.sqrt(last.variance[-1]) > NEGLIGIBLE * scale
    if (matters & (means_grow.any(axis=0) | spread_grows)).any():
        return Decay.ABSENT

    fall = sizes[0] - sizes[-1]
    stalled = (sizes[-1] > (z + 3) * errors[-1]) & (fall < 0.05 * sizes[0])
    if (matters & stalled & (sizes[0] > (z + 3) * errors[0])).any():
        return Decay.ABSENT
    if declared or _spread_falls(last, scale) or _means_fall(tail, matters):
        return Decay.SEEN
    if len(tail) > 4 and _uncoupled(tail[-4:]):
        return Decay.FLAT
    return Decay.ABSENT if _pooled(last, scale)[1].max() < SHARP else Decay.UNCLEAR


def _pooled(table: LevelTable, scale: Floats) -> tuple[Floats, Floats]:
    """Each level's variance summed over components in units of `scale`, and its relative error."""
    shares = table.variance / scale**2
    total = shares.sum(axis=1)
    return total, (shares * table.variance_noise).sum(axis=1) / np.where(total > 0, total, 1)


def _spread_falls(last: LevelTable, scale: Floats) -> bool:
    total, noise = _pooled(last, scale)
    if total[-1] == 0:  # No difference at all was seen: the guarded errors cover what was missed.
        return True
    margin = np.exp(2 * np.hypot(noise[0], noise[-1]))
    return bool(total[-1] * margin < FALL * total[0])


def _uncoupled(last: LevelTable) -> bool:
    """Whether corrections vary more than the quantity itself, and steadily so."""
    total = last.variance.sum(axis=1)
    return bool((total > last.fine_variance.sum(axis=1)).all() and total[-1] < 2 * total[0])


def _means_fall(tail: LevelTable, matters: Floats) -> bool:
    """For couplings that leave the variance alone: the means fall clearly, twice in a row.

    This counts only if no mean before was clearly smaller, since a hump ends in a zero crossing.
    """
    sizes, errors = np.abs(tail.mean), np.sqrt(tail.variance / tail.count)
    margin = 2 * np.hypot(errors[1:], errors[:-1])
    falls = 0.9 * sizes[:-1] - sizes[1:] > margin
    rises = (sizes[1:] - sizes[:-1] > 1.5 * margin).any(axis=0)
    steady = tail.variance[-1] < 2 * RISE * tail.variance[0] + (NEGLIGIBLE * sizes[-1]) ** 2
    return bool(((falls[1:] & falls[:-1]).any(axis=0) & ~rises & steady)[matters].all())
