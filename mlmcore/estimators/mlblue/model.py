"""The model of weighted groups that the stopping rule goes by."""

import functools
from collections.abc import Iterator, Mapping
from typing import Self, cast

import attrs
import numpy as np

from mlmcore.estimators.mlblue.covariance import FOLDS, Subset, fewest_samples
from mlmcore.estimators.mlblue.design import Design
from mlmcore.estimators.mlblue.tails import seek_tails
from mlmcore.estimators.mlblue.weighing import Weighing
from mlmcore.interfaces.estimator import Problem, Progress
from mlmcore.interfaces.levels import Group, Level, Member, Term, size_of
from mlmcore.interfaces.moments import Accumulator, Moments
from mlmcore.interfaces.sampler import Floats
from mlmcore.planning import Allocation, Decay, Depth, LevelModel, SumModel

WEIGHABLE = 32  # Samples on a level, below which plain weights are safer than fitted ones.
HARDEST = 8  # Components that the choice of groups looks at.
MISSED = 3  # Events, as both the weights and the counts favour groups that have seen too few.
CHEAPEST = 1e-7  # Of the true model: no sample counts as cheaper, as the run has work of its own.
FOR_VARIANCE = (0.9, 0.6)  # The likely share of the mean square error: with no bias, and with one.


@attrs.frozen(eq=False, slots=False)
class WeightedModel(SumModel):
    """Its tallies are those of the weighted sums.

    With a `ladder`, its levels come first. They show the bias, and the finest keep plain weights.
    """

    weighing: Weighing
    progress: Progress
    ladder: LevelModel | None = None

    @classmethod
    def of(
        cls,
        problem: Problem,
        progress: Progress,
        ladder: LevelModel | None = None,
        finest: float = np.inf,
    ) -> Self | None:
        """With weights for the groups whose models are no finer than `finest`."""
        drawn = {
            source.level: tally
            for source, tally in progress.tallies.items()
            if tally.count >= FOLDS and size_of(source.level) <= finest
        }
        if not (crosses := {term: tally.cross for term, tally in drawn.items() if tally.cross}):
            return None
        *others, true = sorted({member for term in crosses for member in term.members})
        others.sort(key=lambda member: progress.cost_per_sample(Group([member]), problem.hints))
        weighing = Weighing.of([*others, true], crosses)
        tallies = dict(ladder.tallies if ladder else {})
        for term, own in weighing.sums.items():
            tallies[term] = _with_correction(drawn[term], own.moments)
        return cls(problem, tallies, weighing, progress, ladder)

    @classmethod
    def on(cls, ladder: LevelModel, progress: Progress) -> Self | None:
        """None while fewer than two levels can have weights."""
        ready = [
            bool(tally.cross) and tally.count >= WEIGHABLE for tally in ladder.tallies.values()
        ]
        if (count := int(np.cumprod(ready).sum())) < 2:
            return None
        return cls.of(ladder.problem, progress, ladder, ladder.levels[count - 1].fine)

    @property
    def true(self) -> Member:
        """The finest model with weights."""
        return self.weighing.models[-1]

    @functools.cached_property
    def watching(self) -> np.ndarray:
        return np.array([bool(self.ladder) or self.true in term.members for term in self.terms])

    @functools.cached_property
    def variances(self) -> Floats:
        table, sums = self.table, self.weighing.sums
        found = table.variance * (1 + MISSED * table.kurtosis / table.count)
        for row, term in enumerate(self.terms):
            if term in sums:
                found[row] = np.maximum(found[row], table.variance[row] + sums[term].unseen)
            if self.ladder and term in self.ladder.tallies:  # It knows of the levels around.
                guarded, plain = self.ladder.variances[row], self.ladder.table.variance[row]
                raised = table.variance[row] * guarded / np.where(plain > 0, plain, np.inf)
                found[row] = np.maximum(found[row], raised) if term in sums else guarded
        return np.asarray(found)

    @functools.cached_property
    def events(self) -> Floats:
        table = self.table
        return np.asarray(
            ((table.variance > 0) * table.count / np.maximum(table.kurtosis, 3)).sum(axis=0)
        )

    @property
    def blind(self) -> bool:
        return (
            self.ladder.blind
            if self.ladder
            else bool(self.silent.all() and not self._constant.all())
        )

    def bias(self) -> Floats:
        return self.ladder.bias() if self.ladder else super().bias()

    @functools.cached_property
    def decay(self) -> Decay:
        return self.ladder.decay if self.ladder else Decay.SEEN

    @property
    def exhausted(self) -> bool:
        return not self.ladder or self.ladder.exhausted

    @property
    def vanishes(self) -> bool:
        return bool(self.ladder and self.ladder.vanishes)

    def seek_decay(self, progress: Progress) -> dict[Term, float] | None:
        if self.ladder:
            return self.ladder.seek_decay(progress)
        return seek_tails(self.weighing, progress, self.tolerance)

    def depths(self, progress: Progress) -> Iterator[Depth]:
        """The ladder's, each with the best groups in place of its coarse levels."""
        best = self.allocation
        if not self.ladder:
            yield Depth(best, self.bias())
            return
        levels = len(self.ladder.terms)
        for depth in self.ladder.depths(progress):
            plain, doubt = depth.allocation, np.asarray(depth.doubt)
            joined = Allocation(
                [*best.terms, *plain.terms[levels:]],
                np.vstack([best.variances, plain.variances[levels:]]),
                np.append(best.costs, plain.costs[levels:]),
                np.append(best.floor, plain.floor[levels:]),
                np.append(best.checked, np.ones(depth.beyond, bool)),
            )
            doubt = np.insert(doubt, [levels] * (len(best.terms) - levels), 0.0, axis=0)
            yield attrs.evolve(depth, allocation=joined, doubt=doubt)

    @property
    def allocation(self) -> Allocation:
        return self._best

    @functools.cached_property
    def _best(self) -> Allocation:
        """With the variances that the weights for the best counts would give.

        A group keeps the excess that its samples show over the prediction for the present weights.
        """
        weighing, counts = self.weighing, self._design()
        variances = dict(zip(self.terms, self.variances, strict=True))
        checked, floor = (
            dict.fromkeys(self.terms, True),
            dict(zip(self.terms, self.counts, strict=True)),
        )
        for (group, count), predicted in zip(
            counts.items(), weighing.predicted(counts), strict=True
        ):
            if own := weighing.sums.get(term := self._term(group)):
                share = np.minimum(predicted / np.where(own.fitted > 0, own.fitted, np.inf), 1)
                excess = (variances[term] - own.fitted) * np.where(own.fitted > 0, share, 1)
                variances[term] = predicted + excess
                checked[term] = (
                    count > floor[term]
                    or len(group) == len(weighing.models)
                    or bool(self.ladder and term in self.ladder.tallies)
                )
            else:
                variances[term], checked[term], floor[term] = (
                    predicted,
                    True,
                    fewest_samples(len(group)),
                )
        costs = {term: self._cost(term) for term in floor}
        spent = sum(count * costs[self._term(group)] for group, count in counts.items())
        if pilot := self._wider_pilot(spent):
            variances[pilot], checked[pilot] = np.zeros_like(self.estimate), True
            floor[pilot] = fewest_samples(len(pilot.members))
            costs[pilot] = self._cost(pilot)
        columns = (np.array([*each.values()]) for each in (variances, costs, floor, checked))
        return Allocation([*floor], *columns)

    def _design(self) -> Mapping[Subset, float]:
        weighing, share = self.weighing, FOR_VARIANCE[bool(self.bias().any())]
        budgets = self.tolerance**2 * (share if self.problem.target else 1 / 3)
        ahead = np.where(weighing.spreads[-1] > 0, self.std_error**2 / budgets, 0)
        hardest = np.argsort(-ahead, kind="stable")[: min(HARDEST, np.count_nonzero(ahead))]
        if not hardest.size:
            return {group: sample.count for group, sample in weighing.samples.items()}

        @functools.cache
        def cost(group: Subset) -> float | None:
            term, least = self._term(group), self.problem.hints.any_pair_from or np.inf
            alone = len(group) == 1 and size_of(term) >= least
            drawable = self.problem.any_group or alone or term in self.tallies
            return self._cost(term) if drawable else None

        units = weighing.units[-1, hardest]
        return Design(weighing.covariances(hardest), cost, budgets[hardest] / units**2).best()

    def _cost(self, term: Term) -> float:
        own, true = (
            self.progress.cost_per_sample(each, self.problem.hints)
            for each in (term, Group([self.true]))
        )
        return own if self.ladder else max(own, CHEAPEST * true)

    def _term(self, group: Subset) -> Term:
        if term := self.weighing.terms.get(group):
            return term
        members = sorted(cast("int", self.weighing.models[number]) for number in group)[::-1]
        return (
            Level(0, members[0], None)
            if len(group) == 1 and not self.problem.any_group
            else Group(members)
        )

    def _wider_pilot(self, total: float) -> Group | None:
        """Levels show pairs only. This has all the coarse models, as far as that costs little."""
        if not (self.ladder and self.problem.any_group):
            return None
        models, widest = sorted(self.weighing.models), max(map(len, self.weighing.samples))
        for size in range(len(models), widest, -1):
            pilot = Group(models[:size][::-1])
            if fewest_samples(size) * self._cost(pilot) < 0.02 * total:
                return pilot
        return None


def _with_correction(tally: Accumulator, flat: Moments) -> Accumulator:
    arrays = (
        np.reshape(each, tally.fine.mean.shape) for each in (flat.mean, flat.m2, flat.m3, flat.m4)
    )
    return attrs.evolve(tally, correction=Moments(flat.count, *arrays))
