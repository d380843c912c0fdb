"""The model of an index set that the stopping rule goes by."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from mlmcore.estimators.mimc.axes import Axis
from mlmcore.estimators.mimc.boundary import IndexBoundary
from mlmcore.estimators.mimc.growth import Candidate, Growth
from mlmcore.estimators.mimc.indices import (
    Directions,
    Index,
    box,
    extents,
    face_of,
    first_indices,
    missing,
    moved,
    parents,
    term_at,
)
from mlmcore.interfaces.estimator import Problem, Progress
from mlmcore.interfaces.levels import Term
from mlmcore.interfaces.moments import Accumulator
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.source import Source
from mlmcore.planning import Decay, Depth, SumModel, pilot_size

MISSED_JUMPS = 3  # After no event in n trials, 3/n bounds its probability at 95%.
CHECKABLE = 8  # Samples, from which a term's mean is held against the others.
SIGMAS = 5.0
_WORST_FIRST = (Decay.ABSENT, Decay.TOO_FEW, Decay.UNCLEAR, Decay.FLAT, Decay.SEEN)


@attrs.frozen(eq=False, slots=False)
class IndexModel(SumModel):
    """`indices` are those of the terms, with the smaller ones first."""

    indices: list[Index]
    progress: Progress

    @classmethod
    def of(cls, problem: Problem, progress: Progress) -> Self | None:
        """Of the largest closed set that has samples."""
        directions, tallies = tuple(problem.hints.directions), dict[Index, Accumulator]()
        ends, layer = extents(directions), [(0,) * len(directions)]
        while layer:
            for index in layer:
                closed = all(moved(index, i, -1) in tallies for i in face_of(index))
                if closed and (tally := progress.tallies.get(Source(term_at(directions, index)))):
                    tallies[index] = tally
            ahead = {
                moved(index, i)
                for index in layer
                if index in tallies
                for i, end in enumerate(ends)
                if index[i] + 1 < end
            }
            layer = sorted(ahead)
        terms: dict[Term, Accumulator] = {
            term_at(directions, i): tally for i, tally in tallies.items()
        }
        return cls(problem, terms, [*tallies], progress) if tallies else None

    @property
    def _directions(self) -> Directions:
        return tuple(self.problem.hints.directions)

    @functools.cached_property
    def _axes(self) -> list[Axis]:
        tallies = dict(zip(self.indices, self.tallies.values(), strict=True))
        return [
            Axis.of(i, self.problem, self.progress, tallies) for i in range(len(self._directions))
        ]

    def _by_index(self, rows: Floats) -> dict[Index, Floats]:
        return dict(zip(self.indices, rows, strict=True))

    @functools.cached_property
    def variances(self) -> Floats:
        """A mixed term is guarded as a level is, with the terms before it as the level below."""
        table, found = self.table, self._by_index(self.table.variance)
        jumps = self._by_index(table.variance * table.kurtosis)
        for axis in self._axes:
            found |= {axis.index(step): row for step, row in enumerate(axis.model.variances)}
        for index, count in zip(self.indices, self.counts, strict=True):
            if face := face_of(index):
                below = np.min([jumps[moved(index, i, -1)] for i in face], axis=0)
                jumps[index] = np.where(jumps[index] > 0, jumps[index], below)
            if len(face) > 1:
                found[index] = found[index] + jumps[index] / count
                for i, parent in parents(index):
                    axis, allowance = self._axes[i], MISSED_JUMPS * jumps[parent]
                    trend = found[parent] * axis.shrinking(index[i], axis.model.beta)
                    doubt = allowance / np.where(allowance > 0, allowance + count * trend, 1)
                    found[index] = found[index] + doubt * np.maximum(trend - found[index], 0) / len(
                        face
                    )
        return np.array([*found.values()])

    # The bias.

    @functools.cached_property
    def _is_open(self) -> bool:
        """Whether all terms of the opening have samples. If not, nothing is known of the bias."""
        return not missing(first_indices(self._directions), {*self.indices})

    @functools.cached_property
    def _boundary(self) -> tuple[IndexBoundary, dict[Index, Floats]]:
        means, errors = self._by_index(self.table.mean), self._by_index(self.errors)
        boundary = IndexBoundary.fitted(means, errors, [axis.limit for axis in self._axes])
        return boundary, boundary.sizes(means, errors)

    def bias(self) -> Floats:
        return self._bias

    @functools.cached_property
    def _bias(self) -> Floats:
        if not self._is_open:
            return np.full_like(self.estimate, np.nan)
        boundary, sizes = self._boundary
        return np.asarray(sum(axis.model.bias() for axis in self._axes) + boundary.beyond(sizes))

    @functools.cached_property
    def _unseen(self) -> list[Index]:
        """Where directions take effect late, their first mixed terms say nothing of the later."""
        onsets, origin = [axis.onset for axis in self._axes], self._axes[0].origin
        wanted = [
            moved(moved(origin, i, onsets[i]), j, onsets[j])
            for i, j in itertools.combinations(range(len(onsets)), 2)
        ]
        return missing([*first_indices(self._directions), *wanted], {*self.indices})

    @functools.cached_property
    def decay(self) -> Decay:
        found = {axis.model.decay for axis in self._axes} | {
            Decay.TOO_FEW if self._unseen else Decay.SEEN
        }
        return min(found, key=_WORST_FIRST.index)

    @property
    def exhausted(self) -> bool:
        return any(a.model.exhausted and a.model.decay is not Decay.SEEN for a in self._axes)

    @property
    def finest(self) -> str:
        return " × ".join(axis.model.finest for axis in self._axes)

    def seek_decay(self, progress: Progress) -> dict[Term, float] | None:
        wanted: dict[Term, float] = {}
        for axis in self._axes:
            for step, count in enumerate((axis.model.seek_decay(axis.progress) or {}).values()):
                term = term_at(self._directions, axis.index(step))
                wanted[term] = max(count, wanted.get(term, 0))
        for term in (term_at(self._directions, index) for index in self._unseen):
            wanted.setdefault(term, pilot_size(self.problem, progress, term))
        return wanted or None

    def depths(self, progress: Progress) -> Iterator[Depth]:
        if not self._is_open:
            return super().depths(progress)
        rows = zip(self.indices, self.variances, self.table.cost[:, 0], self.counts, strict=True)
        entries, (boundary, sizes) = (
            {index: Candidate(*rest) for index, *rest in rows},
            self._boundary,
        )
        about = self.problem, progress, self.tolerance, self._axes, boundary
        return Growth(*about, entries, dict(sizes)).depths()

    def inconsistent(self) -> Term | None:
        """The first term whose finest model has another mean than the terms up to it add up to."""
        table, rows = self.table, {index: row for row, index in enumerate(self.indices)}
        allowed = math.sqrt(SIGMAS**2 + 2 * math.log(table.mean.size))
        spread = np.sqrt(np.fmax.reduce(table.fine_variance))
        jump = np.fmax(np.sqrt((table.variance * table.kurtosis).max(axis=0)), spread)
        for index, row in rows.items():
            inside, count = [rows[each] for each in box(index)], self.counts[row]
            gap = np.abs(table.mean[inside].sum(axis=0) - table.fine_mean[row])
            error = np.sqrt((self.errors[inside] ** 2).sum(axis=0)) + spread / math.sqrt(count)
            error += jump / count + 1e-12 * np.abs(table.fine_mean[row])
            if count >= CHECKABLE and (gap > allowed * error).any():
                return self.terms[row]
        return None
