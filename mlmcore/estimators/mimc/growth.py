"""Larger and larger index sets, as the terms so far predict them."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from mlmcore.estimators.mimc.axes import Axis
from mlmcore.estimators.mimc.boundary import IndexBoundary
from mlmcore.estimators.mimc.indices import (
    Index,
    extents,
    face_of,
    missing,
    moved,
    parents,
    term_at,
)
from mlmcore.interfaces.estimator import Problem, Progress
from mlmcore.interfaces.sampler import Floats
from mlmcore.planning import Allocation, Depth

ALIKE = 1.5  # Terms whose profits are within this factor of the best come in together,
STRIDE = 0.8  # until the bias is at most this share of that of the set before, or it is deeper.
NEGLIGIBLE = 1e-4  # A smaller share of the bias is not worth a term.
BESIDE_STUCK = 0.02  # Nor is this share of the bias that directions leave which have ended.
FIRST = (2, 8)  # The samples of a new mixed term: the most if they cost less than an average term.
MOST_TERMS = 5000


@attrs.frozen(eq=False)
class Candidate:
    """A term, which lies so many steps `beyond` those with samples."""

    variance: Floats
    cost: float
    floor: float
    beyond: int = 0


@attrs.define
class Growth:
    """Adds the terms with the most profit: the bias that they take away, over what they cost."""

    problem: Problem
    progress: Progress
    tolerance: Floats
    axes: Sequence[Axis]
    boundary: IndexBoundary
    entries: dict[Index, Candidate]
    sizes: dict[Index, Floats]
    _profits: dict[Index, float] = attrs.field(init=False, factory=dict)

    def depths(self) -> Iterator[Depth]:
        yield (depth := self._depth())
        self._offer([*self.entries])
        while self._profits and len(self.entries) < MOST_TERMS:
            before, beyond = (depth.bias / self.tolerance).max(), depth.beyond
            while self._profits and (depth.bias / self.tolerance).max() > STRIDE * before:
                least = max(self._profits.values()) / ALIKE
                new = missing(
                    (i for i, each in self._profits.items() if each >= least), self.entries
                )
                for index in new:
                    self.entries[index], self.sizes[index] = self._predicted(index)
                    self._profits.pop(index, None)
                self._offer(new, NEGLIGIBLE * before)
                if (depth := self._depth()).beyond > beyond:
                    break
            yield depth
            if not before > 0:
                return

    def _ends(self) -> list[int]:
        return np.max([*self.entries], axis=0).tolist()  # type: ignore[no-any-return]

    def _depth(self) -> Depth:
        directions, ends = tuple(self.problem.hints.directions), self._ends()
        variances, costs, floor, beyond = (
            np.array([getattr(entry, name) for entry in self.entries.values()])
            for name in ("variance", "cost", "floor", "beyond")
        )
        depths = [axis.depth(end) for axis, end in zip(self.axes, ends, strict=True)]
        now = [
            axis.model.bias(axis.resolution(end)) for axis, end in zip(self.axes, ends, strict=True)
        ]
        mixed, doubt = self.boundary.beyond(self.sizes), np.zeros_like(variances)
        lasting, rows = np.sum([depth.bias for depth in depths], axis=0) + mixed, [*self.entries]
        for axis, depth, own in zip(self.axes, depths, now, strict=True):
            # The biases add up before they are squared, so each axis's doubt weighs more.
            factor = (sum(now) + mixed + lasting) / np.maximum(own + depth.bias, 1e-300)
            places = [rows.index(axis.index(step)) for step in range(axis.last + 1)]
            doubt[places] += np.nan_to_num(factor) * np.asarray(depth.doubt)[: len(places)]
        terms = [term_at(directions, index) for index in rows]
        return Depth(Allocation(terms, variances, costs, floor), lasting, doubt, int(beyond.max()))

    def _offer(self, indices: Sequence[Index], least: float = 0.0) -> None:
        """The terms that follow these on their faces, whatever the terms on other faces are."""
        ends = extents(tuple(self.problem.hints.directions))
        work = sum(map(self._work, self.entries.values()))
        stuck = sum(
            axis.depth(step).bias
            for axis, step, end in zip(self.axes, self._ends(), ends, strict=True)
            if step + 1 == end
        )
        ahead = (
            moved(index, i) for index in indices for i in face_of(index) if index[i] + 1 < ends[i]
        )
        for index in dict.fromkeys(index for index in ahead if index not in self.entries):
            entry, size = self._predicted(index)
            needed = missing([index], self.entries)[:-1]
            price = max(2 * work * self._work(entry), entry.floor * entry.cost)
            price += FIRST[0] * sum(map(self._cost, needed))
            gain = float((size * (size > BESIDE_STUCK * stuck) / self.tolerance).max())
            if gain > least:
                self._profits[index] = gain / price

    def _work(self, entry: Candidate) -> float:
        return float(np.sqrt((entry.variance / self.tolerance**2).max() * entry.cost))

    def _cost(self, index: Index) -> float:
        term = term_at(tuple(self.problem.hints.directions), index)
        return self.progress.cost_per_sample(term, self.problem.hints)

    def _predicted(self, index: Index) -> tuple[Candidate, Floats]:
        """The term and its size, from those of its parents that are in the set."""
        known = [(i, parent) for i, parent in parents(index) if parent in self.entries]
        beyond = 1 + min(self.entries[parent].beyond for _, parent in known)
        if len(face := face_of(index)) == 1:
            axis, step = self.axes[face[0]], index[face[0]]
            own, size = (
                axis.depth(step).allocation,
                axis.depth(step - 1).bias - axis.depth(step).bias,
            )
            return Candidate(own.variances[-1], own.costs[-1], own.floor[-1], beyond), np.abs(size)
        variances = [
            self.entries[parent].variance
            * self.axes[i].shrinking(index[i], max(self.axes[i].model.beta, 1))
            for i, parent in known
        ]
        cost, average = self._cost(index), self.progress.cost / len(self.progress.tallies)
        entry = Candidate(
            np.min(variances, axis=0), cost, float(np.clip(average // cost, *FIRST)), beyond
        )
        return entry, self.boundary.predicted(index, self.sizes)  # type: ignore[return-value]
