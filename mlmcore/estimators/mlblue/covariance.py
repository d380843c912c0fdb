"""The covariance of any group of models, from the samples of a group that holds it.

It is kept as a factor, which comes from regressing each model on the cheaper ones. A matrix would
lose nearly equal models to rounding. Models are numbered by cost with the true one last, and each
is in units of its own spread. Arrays begin with the axes fit and component.
"""

import functools
from collections.abc import Mapping
from typing import Self

import attrs
import numpy as np

from mlmcore.interfaces.moments import CrossMoments
from mlmcore.interfaces.sampler import Floats

Subset = tuple[int, ...]  # Rising numbers of models.

FOLDS = 8  # The weights for each are fitted to the others.
ROUNDING = 1e-14  # Of a value: a smaller residual is none.
SHARPEST = 1e-7  # Of a model's spread: no residual is trusted to be smaller.


def fewest_samples(models: int) -> int:
    """For a group of so many: enough for a regression, and for an error bar."""
    return FOLDS * (2 + (models - 1) // 4)


@attrs.frozen(eq=False)
class Sample:
    """Of one group. `rows` are deviations from `mean`, with the axes model, component and row."""

    rows: Floats
    sizes: Floats
    mean: Floats

    @classmethod
    def of(cls, cross: CrossMoments, order: list[int]) -> Self:
        return cls(np.moveaxis(cross.deviations[:, order], 0, -1), cross.sizes, cross.mean[order])

    @property
    def count(self) -> float:
        return float(self.sizes.sum())

    @functools.cached_property
    def folds(self) -> np.ndarray:
        """For each fold, which rows are in it."""
        return np.asarray(np.arange(len(self.sizes)) % FOLDS == np.arange(FOLDS)[:, None])

    @functools.cached_property
    def variance(self) -> Floats:
        return np.asarray((self.sizes * self.rows**2).sum(axis=-1) / (len(self.sizes) - 1))

    @functools.cached_property
    def jump(self) -> Floats:
        """The squared size of the events that make up the variance."""
        squares = (self.sizes * self.rows) ** 2
        total = squares.sum(axis=-1)
        return np.asarray(
            (squares * (squares / np.where(total > 0, total, 1)[..., None])).sum(axis=-1)
        )

    def part(self, components: np.ndarray, units: Floats) -> Self:
        rows, mean = self.rows[:, components], self.mean[:, components]
        return type(self)(rows / units[..., None], self.sizes, mean / units)


@attrs.frozen(eq=False)
class Covariances:
    """The last fit is to all samples. With `crossed`, one without each fold comes before it.

    `jumps` has the squared size of a rare event for each model and component.
    """

    samples: Mapping[Subset, Sample]
    jumps: Floats
    crossed: bool
    _factors: dict[Subset, tuple[Floats, Floats]] = attrs.field(init=False, factory=dict)
    _whiteners: dict[Subset, Floats] = attrs.field(init=False, factory=dict)

    def holder(self, group: Subset) -> Subset | None:
        """The group with the most samples that has all these models."""
        holders = (whole for whole in self.samples if {*group} <= {*whole})
        return max(holders, key=lambda whole: self.samples[whole].count, default=None)

    def whitener(self, group: Subset) -> Floats:
        """W with WᵀW the inverse of the group's covariance, and a column for every model."""
        if group not in self._whiteners:
            factor, _ = self._rows(group)
            root = np.asarray(np.linalg.qr(np.swapaxes(factor, -1, -2), mode="r"))
            whitener = np.zeros((*root.shape[:-1], len(self.jumps)))
            whitener[..., group] = np.swapaxes(np.linalg.inv(root), -1, -2)
            self._whiteners[group] = whitener
        return self._whiteners[group]

    def allowance(self, group: Subset, weights: Floats) -> Floats:
        """The part of a weighted sum's variance that stands for events which were not seen."""
        factor, shares = self._rows(group)
        return np.asarray(
            (np.einsum("ki,kij->kj", weights, factor[-1]) ** 2 * shares[-1]).sum(axis=-1)
        )

    def _rows(self, group: Subset) -> tuple[Floats, Floats]:
        whole = self.holder(group)
        assert whole, "A group is considered only if its covariance is known."
        if whole not in self._factors:
            self._factors[whole] = self._factor(self.samples[whole], self.jumps[[*whole]])
        factor, shares = self._factors[whole]
        return factor[..., [*map(whole.index, group)], :], shares

    def _factor(self, sample: Sample, jumps: Floats) -> tuple[Floats, Floats]:
        """F with FFᵀ the covariance, and the share of each column that is an allowance.

        Each residual gets one more event than it has shown. One that is zero, as between two
        indicators that have always agreed, gets an event of the size of the model's own.
        """
        kept = np.vstack([~sample.folds[: FOLDS * self.crossed], np.ones(len(sample.sizes), bool)])
        sizes, freedom = (kept * sample.sizes)[:, None], kept.sum(axis=1, keepdims=True) - 1
        rows = sample.rows[:, None]
        centre = (rows * sizes).sum(axis=-1, keepdims=True) / sizes.sum(axis=-1, keepdims=True)
        residuals, models = np.sqrt(sizes) * (rows - centre), len(rows)
        noise = ROUNDING * (1 + np.abs(sample.mean[:, None])) * np.sqrt(sizes.max())
        noise = np.repeat(noise, len(kept), axis=1)
        factor = np.zeros((*residuals.shape[1:3], models, models))
        shares = np.zeros(factor.shape[:-1])
        for i, own in enumerate(residuals):
            squares = own**2
            total = squares.sum(axis=-1)
            varies = total > freedom * noise[i] ** 2
            total = np.where(varies, total, np.inf)
            seen = np.where(varies, total, 0) / np.maximum(freedom - i, 1)
            unseen = np.where(
                varies, seen * (squares**2).sum(axis=-1) / total**2, jumps[i] / sample.count
            )
            variance = np.maximum(seen + unseen, SHARPEST**2)
            slopes = np.einsum("mfkg,fkg->mfk", residuals[i + 1 :], own) / total
            residuals[i + 1 :] -= slopes[..., None] * own
            noise[i + 1 :] += np.abs(slopes) * noise[i]
            factor[..., i, i], shares[..., i] = np.sqrt(variance), 1 - seen / variance
            factor[..., i + 1 :, i] = np.moveaxis(slopes, 0, -1) * factor[..., i, i, None]
        return factor, shares
