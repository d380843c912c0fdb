"""Checks on a coupling, from the samples of consecutive levels."""

import attrs
import numpy as np

from mlmcore.interfaces.sampler import Floats
from mlmcore.statistics.table import LevelTable, threshold

ENOUGH_EVENTS = 30  # Samples over kurtosis, below which a variance is not to be trusted.
FEWEST = 8
RESOLVED = 0.1  # The relative error up to which a mean rests on many events.
ROUNDING = 1e-12  # Of a mean: a smaller spread is none.


def checkable(table: LevelTable, *, controlled: bool = False) -> LevelTable:
    """The leading levels that follow each other and have enough samples to be checked.

    A control on level 0 knows components that the model's samples have hardly hit. Chance
    explains any gap there, so those are left out.
    """
    if controlled and len(table) == 2:
        rare = table.fine_variance[1] >= table.count[1] * (RESOLVED * table.fine_mean[1]) ** 2
        blanked = {
            name: np.where(rare, 0.0, getattr(table, name)) for name in ("mean", "fine_mean")
        }
        # With no error of its own, the control is as good as any number of samples.
        count = table.count if table.variance[0].any() else table.count[[1, 1]]
        table = attrs.evolve(table, count=count, **blanked)
    sound = (table.coarse[1:] == table.fine[:-1]) & (
        np.minimum(table.count[1:], table.count[:-1]) >= FEWEST
    )
    return table[: 1 + int(np.cumprod(sound).sum())]


def is_biased(table: LevelTable) -> bool:
    return bool((consistency(table) > 1).any())


def consistency(table: LevelTable) -> Floats:
    """Per level, the gap between its coarse mean and the fine mean below, over what chance allows.

    The coarse mean is the fine mean minus the correction's, so its standard deviation is at most
    the sum of theirs; if the coupling is right it is also that of the level below. Level 0 gets 0.
    """
    below, above = table[:-1], table[1:]
    gap = np.abs(above.fine_mean - above.mean - below.fine_mean)
    spread = np.sqrt(np.maximum(above.fine_variance, below.fine_variance))
    error = np.hypot(spread / np.sqrt(above.count), spread / np.sqrt(below.count))
    error += np.sqrt(above.variance / above.count)
    # A rare event seen on one side only, of the largest size that the samples hint at.
    jump = np.sqrt(np.fmax(table.variance * table.kurtosis, table.fine_variance).max(axis=0))
    error += jump / np.minimum(above.count, below.count)
    error += 1e-12 * np.abs(np.nan_to_num(table.fine_mean)).max(axis=0)
    ratio = gap / np.where(error > 0, error, 1) / threshold(3.5, max(gap.size, 1))
    return np.concatenate([[0.0], ratio.max(axis=1)])


def coupling_warnings(table: LevelTable) -> list[str]:
    """What these samples show to be wrong with the coupling, in plain words."""
    found = []
    if (biased := np.flatnonzero(consistency(table) > 1)).size:
        found.append(
            f"The coupling is biased on level {_listed(biased)}: the coarse mean differs from the "
            "fine mean one level below by more than chance allows, so the levels do not add up to "
            "the right answer. Make the coarse path follow exactly the scheme of the level below."
        )
    last = table[-1:]
    kept = last.variance * np.exp(-2 * last.variance_noise)
    varies = last.fine_variance.sum() > np.sum((ROUNDING * last.fine_mean) ** 2)
    if len(table) > 1 and varies and kept.sum() > last.fine_variance.sum():
        found.append(
            "The coupling does not reduce variance: on the finest level, fine minus coarse varies "
            "more than fine alone. Drive both with the same random numbers, go to finer levels, "
            "or use the single-level estimator."
        )
    return found


def kurtosis_warnings(table: LevelTable) -> list[str]:
    """Which levels have too few samples for their kurtosis."""
    weights = table.variance / np.maximum(table.variance.sum(axis=1, keepdims=True), 1e-300)
    kurtosis = (table.kurtosis * weights).sum(axis=1)
    rare = np.flatnonzero((kurtosis > 100) & (table.count[:, 0] < ENOUGH_EVENTS * kurtosis))
    if not rare.size:
        return []
    return [
        f"The kurtosis reaches {kurtosis[rare].max():.0f} on level {_listed(rare)}: a few rare "
        "samples make up the variance there, so mean and variance are rough. Take "
        f"{ENOUGH_EVENTS * kurtosis[rare].max():.0e} samples or more to measure them."
    ]


def _listed(rows: np.ndarray) -> str:
    return ", ".join(map(str, rows))
