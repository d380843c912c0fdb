"""The samples of groups, each as the samples of one weighted sum.

Weights that are fitted to samples look best on those very samples. So each fold of a group's
samples is weighted by a fit to all other folds: the estimate has no bias, and its error is measured
on samples that the weights have not seen.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import attrs
import numpy as np

from mlmcore.estimators.mlblue.covariance import FOLDS, Covariances, Sample, Subset
from mlmcore.estimators.mlblue.design import Stack
from mlmcore.interfaces.levels import Member, Term
from mlmcore.interfaces.moments import CrossMoments, Moments
from mlmcore.interfaces.sampler import Floats

MOST_VALUES = 2**18  # Of the samples, that are worked on at a time.


@attrs.frozen(eq=False)
class WeightedSum:
    """`weights` has a row for each member.

    Beside the `moments`, `unseen` is the variance to allow for events that no sample has shown, and
    `fitted` the variance that the covariances predict.
    """

    weights: Floats
    moments: Moments
    unseen: Floats
    fitted: Floats


@attrs.frozen(eq=False, slots=False)
class Weighing:
    """`models` go by cost, with the true one last."""

    models: Sequence[Member]
    crosses: Mapping[Term, CrossMoments]
    samples: Mapping[Subset, Sample]

    @classmethod
    def of(cls, models: Sequence[Member], crosses: Mapping[Term, CrossMoments]) -> Self:
        samples = {}
        for term, cross in crosses.items():
            numbers = [*map(models.index, term.members)]
            samples[tuple(sorted(numbers))] = Sample.of(cross, np.argsort(numbers).tolist())
        return cls(models, crosses, samples)

    @functools.cached_property
    def terms(self) -> dict[Subset, Term]:
        return dict(zip(self.samples, self.crosses, strict=True))

    def _largest(self, name: str) -> Floats:
        """Over the groups, for each model and component."""
        found = np.zeros((len(self.models), next(iter(self.samples.values())).mean.shape[1]))
        for group, sample in self.samples.items():
            found[[*group]] = np.maximum(found[[*group]], getattr(sample, name))
        return found

    @functools.cached_property
    def spreads(self) -> Floats:
        return np.sqrt(self._largest("variance"))

    @functools.cached_property
    def units(self) -> Floats:
        return np.where(self.spreads > 0, self.spreads, 1.0)

    @functools.cached_property
    def jumps(self) -> Floats:
        """In those units. Folds that average many samples blur them, so they have a bound."""
        events = 3 * self._largest("variance")
        for group, sample in self.samples.items():
            own = sample.jump - 4 * sample.variance * sample.count / len(sample.sizes)
            events[[*group]] = np.maximum(events[[*group]], own)
        return np.where(self.spreads > 0, events / self.units**2, 1.0)

    def covariances(self, components: np.ndarray, *, crossed: bool = False) -> Covariances:
        units = self.units[:, components]
        parts = {g: sample.part(components, units[[*g]]) for g, sample in self.samples.items()}
        return Covariances(parts, self.jumps[:, components], crossed)

    def _chunks(self) -> Iterator[np.ndarray]:
        size = max(sample.rows[:, 0].size for sample in self.samples.values())
        count = self.units.shape[1]
        yield from np.array_split(np.arange(count), min(-(-count * size // MOST_VALUES), count))

    def predicted(self, counts: Mapping[Subset, float]) -> Floats:
        """The variance of one sample of each of these groups, with the weights for these counts."""
        each = np.array([*counts.values()])
        parts = [
            Stack.of(self.covariances(chunk), counts).variances(each) for chunk in self._chunks()
        ]
        return np.asarray(np.hstack(parts) * self.spreads[-1] ** 2)

    @functools.cached_property
    def sums(self) -> dict[Term, WeightedSum]:
        parts = [[*self._weighed(chunk)] for chunk in self._chunks()]
        found, scale = {}, self.units[-1]
        for (term, cross), own in zip(self.crosses.items(), zip(*parts, strict=True), strict=True):
            weights, mean, rows, unseen, fitted = (
                np.concatenate(each, axis=-1) for each in zip(*own, strict=True)
            )
            numbers = [*map(self.models.index, term.members)]
            moments = cross.moments(mean * scale, rows * scale)
            variances = (each * self.spreads[-1] ** 2 for each in (unseen, fitted))
            found[term] = WeightedSum((weights * scale / self.units)[numbers], moments, *variances)
        return found

    def _weighed(self, components: np.ndarray) -> Iterator[tuple[Floats, ...]]:
        """For each group, with the component as the last axis. Each fold has an equal share."""
        covariances = self.covariances(components, crossed=True)
        stack = Stack.of(covariances, self.samples)
        counts = np.array([sample.count for sample in self.samples.values()])
        every, fitted = stack.weights(counts)[:FOLDS], stack.variances(counts)
        for place, (group, sample) in enumerate(covariances.samples.items()):
            weights, folds = every[:, :, place][..., group], sample.folds.argmax(axis=0)
            shares = sample.count / FOLDS / (sample.folds @ sample.sizes)
            rows = np.einsum("gki,ikg->gk", (weights * shares[:, None, None])[folds], sample.rows)
            shift, average = (
                np.einsum("g,gk->k", sample.sizes, rows) / sample.count,
                weights.mean(axis=0),
            )
            mean = shift + np.einsum("ki,ik->k", average, sample.mean)
            unseen = covariances.allowance(group, average)
            yield every[:, :, place].mean(axis=0).T, mean, rows - shift, unseen, fitted[place]
