"""The statistical model of a sum of independent terms: its error, and the target for that."""

import functools
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from mlmcore.interfaces.estimator import Problem, Progress
from mlmcore.interfaces.levels import Term, size_of
from mlmcore.interfaces.moments import Accumulator
from mlmcore.interfaces.sampler import Floats
from mlmcore.planning.allocation import Allocation, Depth
from mlmcore.planning.pilot import Counts
from mlmcore.statistics.decay import Decay
from mlmcore.statistics.table import LevelTable
from mlmcore.statistics.variance import MISSED_JUMPS, events

AIM = 0.95  # Of the target: stopping on estimated errors favours runs that underestimate them.
ZERO = 5e-4  # Standard deviations within which a mean is given up on as zero.


@attrs.frozen(eq=False, slots=False)
class SumModel:
    """Of terms that add up to the truth. Arrays have one column per component, also for a scalar.

    A subclass for terms that leave a bias gives `bias`, `decay`, `depths` and `seek_decay`.
    """

    problem: Problem
    tallies: Mapping[Term, Accumulator]

    @functools.cached_property
    def terms(self) -> list[Term]:
        return list(self.tallies)

    @functools.cached_property
    def table(self) -> LevelTable:
        return LevelTable.from_tallies(self.tallies)

    @property
    def counts(self) -> Floats:
        return self.table.count[:, 0]

    @functools.cached_property
    def estimate(self) -> Floats:
        return np.asarray(self.table.mean.sum(axis=0))

    @functools.cached_property
    def watching(self) -> np.ndarray:
        """Which terms sample the model itself, and so could see its rare events."""
        return np.ones(len(self.terms), bool)

    @functools.cached_property
    def of_the_model(self) -> LevelTable:
        return self.table[self.watching]

    # The sampling error.

    @functools.cached_property
    def variances(self) -> Floats:
        """Of one sample of each term, with one more rare event than was seen."""
        return self.table.variance * (1 + self.table.kurtosis / self.table.count)

    @functools.cached_property
    def errors(self) -> Floats:
        """The standard error of each term's mean."""
        return np.asarray(np.sqrt(self.variances / self.table.count))

    @functools.cached_property
    def events(self) -> Floats:
        """How many events the standard error rests on."""
        return np.asarray(events(self.of_the_model).sum(axis=0))

    @functools.cached_property
    def silent(self) -> np.ndarray:
        """Which components have never varied."""
        return np.asarray(~self.variances.any(axis=0))

    @functools.cached_property
    def _constant(self) -> np.ndarray:
        """Which of those are declared never to vary."""
        declared = np.isin(np.arange(len(self.silent)), self.problem.hints.constant)
        return np.asarray(self.silent & declared)

    @property
    def blind(self) -> bool:
        """Whether every sample so far, of every term, had one and the same value."""
        moved = self.of_the_model.mean[1:].any()
        return bool(self.silent.all() and not (moved or self._constant.all()))

    def _hidden(self, jump: Floats | None = None) -> Floats:
        """A silent component may hide a rare event, of size 1 or like those of the others."""
        if jump is None:
            jump = (self.table.variance * self.table.kurtosis).max(initial=1.0)
        seen = self.of_the_model.count.sum()
        return np.asarray(~self._constant * np.sqrt(MISSED_JUMPS * jump) / seen)

    @functools.cached_property
    def std_error(self) -> Floats:
        plain = np.sqrt((self.errors**2).sum(axis=0))
        return np.asarray(np.where(self.silent, self._hidden(), plain))

    # The target.

    @functools.cached_property
    def tolerance(self) -> Floats:
        """The RMSE to reach. A relative target counts on an estimate of at least its error."""
        if self.problem.target is None:
            return np.where(self._constant, 1.0, self.std_error)
        asked = self.problem.target.tolerance(np.maximum(np.abs(self.estimate), self.std_error))
        spread = np.sqrt(np.fmax(self.of_the_model.fine_variance[0], 0))
        return np.where(self._constant, 1.0, np.maximum(asked, self.near_zero * ZERO * spread))

    @property
    def aim(self) -> Floats:
        """The RMSE to plan for."""
        return AIM * self.tolerance

    @property
    def near_zero(self) -> np.ndarray:
        """Which components have only a relative target, and cannot be told from zero."""
        target = self.problem.target
        relative = target is not None and np.equal(target.absolute or 0.0, 0.0)
        return np.asarray(relative & (np.abs(self.estimate) < 3 * self.std_error))

    def within_target(self, rmse: Floats) -> np.ndarray:
        """Which components meet the target with this error."""
        target = self.problem.target
        return np.asarray(rmse <= (target.tolerance(self.estimate) if target else np.inf))

    # The bias, and further terms.

    def bias(self) -> Floats:
        """Its root mean square. NaN if nothing is known."""
        return np.zeros_like(self.estimate)

    @functools.cached_property
    def decay(self) -> Decay:
        return Decay.SEEN

    @property
    def diverges(self) -> bool:
        """Whether the search for decay has failed, so that samples would polish a wrong number."""
        return self.decay is Decay.ABSENT and self.problem.hierarchy.ratio is not None

    @property
    def exhausted(self) -> bool:
        """Whether the search for decay has gone as deep as it may."""
        return True

    @property
    def vanishes(self) -> bool:
        """Whether the last corrections have all been zero."""
        return False

    @property
    def finest(self) -> str:
        """The finest resolution, for messages."""
        return str(max(map(size_of, self.terms)))

    @property
    def allocation(self) -> Allocation:
        """At the present depth."""
        return Allocation(self.terms, self.variances, self.table.cost[:, 0], self.counts)

    def depths(self, progress: Progress) -> Iterator[Depth]:
        """The present terms, and then more and more, with less bias each time."""
        yield Depth(self.allocation, self.bias())

    def seek_decay(self, progress: Progress) -> Counts | None:
        """The counts that would tell more of the decay, if it is in doubt."""
        return None
