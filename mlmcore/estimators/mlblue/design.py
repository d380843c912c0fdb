"""The best weights for given counts, and the groups and counts that reach a variance most cheaply.

With whiteners W and counts n, the means of all models follow by least squares from the stacked
matrix of the √n W. The best counts solve a convex problem, here by a multiplicative iteration on a
set of groups that grows as long as a neighbouring group would pay.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Self

import attrs
import numpy as np

from mlmcore.estimators.mlblue.covariance import Covariances, Subset, fewest_samples
from mlmcore.interfaces.sampler import Floats

STEPS = 20  # Of the iteration, between two looks at new groups,
LOOKS = 6  # of which there are at most so many.
FASTER = 1.4  # By how much a step grows.
WORTH_IT = 1.03  # A new group's gain over its cost.
ENTRY = 0.02  # The share of the cost with which a new group starts.


@attrs.frozen(eq=False)
class Stack:
    """The whiteners of some groups, one below the other."""

    groups: list[Subset]
    matrix: Floats
    sizes: np.ndarray

    @classmethod
    def of(cls, covariances: Covariances, groups: Iterable[Subset]) -> Self:
        groups = [*groups]
        matrix = np.concatenate([*map(covariances.whitener, groups)], axis=-2)
        return cls(groups, matrix, np.array([*map(len, groups)]))

    def _solved(self, counts: Floats) -> tuple[Floats, Floats, Floats]:
        """The weights of the whitened sums, the root of the counts by row, and the triangle."""
        roots = np.sqrt(counts).repeat(self.sizes)
        basis, triangle = np.linalg.qr(self.matrix * roots[:, None])
        return basis[..., -1] / triangle[..., -1:, -1], roots, triangle

    def _by_group(self, values: Floats, axis: int) -> Floats:
        return np.asarray(np.add.reduceat(values, self.sizes.cumsum() - self.sizes, axis=axis))

    def variances(self, counts: Floats) -> Floats:
        """Of one weighted sample of each group, in the last fit. Axes: group, component."""
        return self._by_group(self._solved(counts)[0][-1] ** 2, -1).T * counts[:, None]

    def weights(self, counts: Floats) -> Floats:
        """They sum to 1 for the true model, and to 0 for each other.

        The axes are the fit, the component, the group and the model.
        """
        whitened, roots, _ = self._solved(counts)
        weights = self._by_group(self.matrix * (whitened * roots)[..., None], -2)
        models = np.arange(weights.shape[-1])
        largest = [np.argmax(counts * [m in group for group in self.groups]) for m in models]
        weights[..., largest, models] += (models == models[-1]) - weights.sum(axis=-2)  # Rounding.
        return weights

    def slopes(self, counts: Floats) -> Floats:
        """The covariance of the estimate with that of each model's mean. Axes: component, model."""
        triangle = self._solved(counts)[2][-1]
        return np.asarray(np.linalg.inv(triangle)[..., -1] / triangle[..., -1:, -1])


@attrs.define
class Design:
    """`cost` is that of one sample, or None for a group that cannot be drawn.

    The `prices` say what a unit of each component's variance is worth in cost.
    """

    covariances: Covariances
    cost: Callable[[Subset], float | None]
    budgets: Floats
    _counts: dict[Subset, float] = attrs.field(init=False)
    _prices: Floats = attrs.field(init=False)

    def best(self) -> dict[Subset, float]:
        """The counts of the groups that have samples, and of those that are worth starting."""
        samples, models = self.covariances.samples, len(self.covariances.jumps)
        self._counts = {group: sample.count for group, sample in samples.items()}
        self._prices = self._spent / self.budgets / len(self.budgets)
        singles = ((model,) for model in range(models))
        nested = (tuple(range(size)) for size in range(2, models))
        entering = self._new([*singles, *nested, *itertools.pairwise(range(models))])
        for _ in range(LOOKS):
            spent = self._spent
            self._counts |= {group: ENTRY * spent / cost for group, cost in entering.items()}
            self._drop(self._balance())
            if not (entering := self._paying()):
                break
        while self._drop(self._balance()):
            pass
        return self._counts

    @property
    def _spent(self) -> float:
        return sum(count * (self.cost(group) or 0.0) for group, count in self._counts.items())

    def _new(self, groups: Iterable[Subset]) -> dict[Subset, float]:
        known = (g for g in groups if g not in self._counts and self.covariances.holder(g))
        return {group: cost for group in known if (cost := self.cost(group))}

    def _balance(self) -> Mapping[Subset, float]:
        """Returns each group's gain over its cost, which is 1 for those in use at the optimum."""
        stack, samples = Stack.of(self.covariances, self._counts), self.covariances.samples
        counts = np.array([*self._counts.values()])
        costs = np.array([self.cost(group) for group in stack.groups], float)
        floor = np.array([samples[g].count if g in samples else 1e-6 for g in stack.groups])
        powers, before = np.full(len(counts), 0.5), np.zeros(len(counts))
        for _ in range(STEPS):
            variances = stack.variances(counts)
            gains = variances @ self._prices / (costs * counts**2)
            # Near a tie the iteration crawls, so a count that keeps its way takes longer steps.
            spent = costs * (counts - floor) + 1e-300
            lead = np.log(np.maximum(gains, 1e-9) / max(spent @ gains / spent.sum(), 1e-9))
            powers = np.where(lead * before > 0, np.minimum(FASTER * powers, 32), 0.5)
            further, before = np.exp(np.clip((powers - 0.5) * lead, -0.5, 0.2)), lead
            counts = np.maximum(counts * np.sqrt(gains) * further, floor)
            excess = (variances / counts[:, None]).sum(axis=0) / self.budgets
            self._prices = np.maximum(self._prices * excess, 1e-9 * costs @ floor / self.budgets)
        self._counts = dict(zip(stack.groups, counts.tolist(), strict=True))
        return dict(zip(stack.groups, gains.tolist(), strict=True))

    def _drop(self, gains: Mapping[Subset, float]) -> bool:
        """New groups that are dying out, or too small for an error bar. True if there were any."""
        samples, spent = self.covariances.samples, self._spent

        def stays(group: Subset, count: float) -> bool:
            dying = gains[group] * WORTH_IT < 1 and count * (self.cost(group) or 0) < ENTRY * spent
            return group in samples or not (dying or count < fewest_samples(len(group)) / 2)

        self._counts = {group: n for group, n in self._counts.items() if stays(group, n)}
        return len(self._counts) < len(gains)

    def _paying(self) -> dict[Subset, float]:
        """The best of the groups that differ from one in use by one model, with their costs."""
        stack = Stack.of(self.covariances, self._counts)
        slopes = stack.slopes(np.array([*self._counts.values()]))
        costs, gains = self._new(self._neighbours()), {}
        for group, cost in costs.items():
            whitened = np.einsum("kim,km->ki", self.covariances.whitener(group)[-1], slopes)
            gains[group] = float((whitened**2).sum(axis=1) @ self._prices) / cost
        best = sorted(gains, key=gains.__getitem__, reverse=True)[: slopes.shape[1]]
        return {group: costs[group] for group in best if gains[group] > WORTH_IT}

    def _neighbours(self) -> Iterator[Subset]:
        for group, model in itertools.product(self._counts, range(len(self.covariances.jumps))):
            if other := tuple(sorted({*group} ^ {model})):
                yield other
