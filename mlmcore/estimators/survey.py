"""What the samples of a telescoping sum say: estimate, error, bias and decay."""

import functools
from collections.abc import Mapping
from typing import Self

import attrs
import numpy as np

from mlmcore.estimators.pilot import deepest
from mlmcore.interfaces.estimator import Answer, Problem, Progress
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.tally import Source, Tally
from mlmcore.statistics.bias import WINDOW, BiasFit, fit_bias
from mlmcore.statistics.decay import Decay, judge_decay
from mlmcore.statistics.rates import variance_slope
from mlmcore.statistics.table import LevelTable
from mlmcore.statistics.variance import MISSED_JUMPS, guarded_variances

ZERO = 5e-4  # Standard deviations within which a mean is given up on as zero.
LEAST_SETTLED = (0.55, 0.5)  # With a declared weak order, and without.


@attrs.frozen(eq=False)
class Survey:
    """Arrays have one column per component, also for a scalar quantity.

    `effective` replaces the sample variances where samples are not independent.
    """

    problem: Problem
    tallies: Mapping[Level, Tally]
    effective: Floats | None = None

    @classmethod
    def of(cls, problem: Problem, progress: Progress) -> Self | None:
        """The hierarchy's levels up to the first one without samples; None if that is level 0."""
        tallies = {}
        for index in range(deepest(problem)):
            level = problem.hierarchy.level(index)
            if Source(level) not in progress.tallies:
                break
            tallies[level] = progress.tallies[Source(level)]
        return cls(problem, tallies) if tallies else None

    @functools.cached_property
    def levels(self) -> list[Level]:
        return list(self.tallies)

    @functools.cached_property
    def table(self) -> LevelTable:
        return LevelTable.from_tallies(self.tallies)

    @property
    def counts(self) -> Floats:
        return self.table.count[:, 0]

    @functools.cached_property
    def _variance_slope(self) -> tuple[float, float] | None:
        return variance_slope(self.table)

    @functools.cached_property
    def beta(self) -> float:
        """The rate by which variances carry over to finer levels."""
        declared, fitted = self.problem.hints.rates.beta, self._variance_slope
        if declared is not None:
            return (
                min(declared, max(-fitted[0] + 3 * fitted[1], declared / 2)) if fitted else declared
            )
        return float(np.clip(-fitted[0] - fitted[1], 0.0, 2.0)) if fitted else 1.0

    @functools.cached_property
    def variances(self) -> Floats:
        guarded = guarded_variances(self.table, self.beta)
        return guarded if self.effective is None else guarded - self.table.variance + self.effective

    @functools.cached_property
    def errors(self) -> Floats:
        """The standard error of each level's mean."""
        return np.asarray(np.sqrt(self.variances / self.table.count))

    @property
    def estimate(self) -> Floats:
        return np.asarray(self.table.mean.sum(axis=0))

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
        """Whether every sample so far, on every level, had one and the same value."""
        return bool(self.silent.all() and not (self.table.mean[1:].any() or self._constant.all()))

    @functools.cached_property
    def std_error(self) -> Floats:
        """A silent component may hide a rare event, of size 1 or like those of the others."""
        jump = max(1.0, float((self.table.variance * self.table.kurtosis).max()))
        hidden = ~self._constant * np.sqrt(MISSED_JUMPS * jump) / self.counts.sum()
        return np.asarray(np.where(self.silent, hidden, np.sqrt((self.errors**2).sum(axis=0))))

    @functools.cached_property
    def tolerance(self) -> Floats:
        """The RMSE to plan for. A relative target counts on an estimate of at least its error."""
        if self.problem.target is None:
            return np.where(self._constant, 1.0, self.std_error)
        asked = self.problem.target.tolerance(np.maximum(np.abs(self.estimate), self.std_error))
        spread = np.sqrt(np.fmax(self.table.fine_variance[0], 0))
        return np.where(self._constant, 1.0, np.maximum(asked, self._near_zero * ZERO * spread))

    @property
    def _near_zero(self) -> np.ndarray:
        """Which components have only a relative target, and cannot be told from zero."""
        target = self.problem.target
        relative = target is not None and target.absolute is None
        return np.asarray(relative & (np.abs(self.estimate) < 3 * self.std_error))

    @property
    def exact(self) -> bool:
        exact_at = self.problem.hints.exact_at
        return exact_at is not None and self.levels[-1].fine >= exact_at

    @functools.cached_property
    def _tail(self) -> int:
        """The first correction in the asymptotic regime."""
        start = self.problem.hints.asymptotic_from or 0
        return sum(level.coarse is None or level.coarse < start for level in self.levels)

    @functools.cached_property
    def fit(self) -> BiasFit | None:
        first = max(self._tail, len(self.levels) - WINDOW)
        if self.exact or first == len(self.levels):
            return None
        alpha = self.problem.hints.rates.alpha
        return fit_bias(self.table[first:], self.errors[first:], alpha, self._settled)

    @property
    def _settled(self) -> float:
        """How near their limit the rates are, by the variances, which are measured best."""
        rates, slope = self.problem.hints.rates, self._variance_slope
        if rates.beta == 0 or self.decay is Decay.FLAT or not self.table.variance[1:].any():
            return 1.0  # The variances say nothing.
        least = LEAST_SETTLED[rates.alpha is None]
        if slope is None:
            return least if rates.beta is None else 1.0
        return float(np.clip(-slope[0] / (rates.beta or 1.0), least, 1.0))

    def bias(self, resolution: int | None = None, *, shown: bool = False) -> Floats:
        """The bias at `resolution`, by default the finest so far. NaN if nothing is known."""
        resolution, exact_at = resolution or self.levels[-1].fine, self.problem.hints.exact_at
        if exact_at is not None and resolution >= exact_at:
            return np.zeros_like(self.estimate)
        if self.fit is None:
            return np.full_like(self.estimate, np.nan)
        return self.fit.shown(resolution) if shown else self.fit.bound(resolution)

    @functools.cached_property
    def decay(self) -> Decay:
        if self.exact:
            return Decay.SEEN
        declared = self.problem.hints.asymptotic_from is not None
        tail = slice(self._tail, None)
        return judge_decay(self.table[tail], self.errors[tail], self.tolerance, declared=declared)

    def within_target(self, rmse: Floats) -> np.ndarray:
        """Which components meet the target with this error."""
        target = self.problem.target
        return np.asarray(rmse <= (target.tolerance(self.estimate) if target else np.inf))

    def answer(self, ladder: "Survey | None" = None) -> Answer:
        """The conclusion. Bias and decay come from `ladder` if these levels cannot show them."""
        ladder = ladder or self
        bias = ladder.bias(self.levels[-1].fine)
        doubts = self._doubts(ladder.decay, bias)
        shape = self.tallies[self.levels[0]].correction.mean.shape
        estimate, error, bias = (a.reshape(shape) for a in (self.estimate, self.std_error, bias))
        return Answer(estimate, error, bias, not doubts, self.tallies, tuple(doubts))

    def _doubts(self, decay: Decay, bias: Floats) -> list[str]:
        samples, finest = f"{self.counts.sum():,.0f} samples", self.levels[-1].fine
        if self.blind:
            return [
                f"The quantity never varied in {samples}. It may be constant, or an event too "
                "rare to have been seen, and then the error is a guess. Use importance sampling "
                "or a less extreme event, or take more samples with the fixed estimator."
            ]
        if decay is not Decay.SEEN:
            return [
                f"The bias is not under control: {decay.value} (up to resolution {finest}). "
                + _REMEDIES[decay]
            ]
        missed = ~self.within_target(np.hypot(self.std_error, bias))
        if (hidden := np.flatnonzero(missed & self.silent)).size:
            return [
                f"{hidden.size} component(s), first number {hidden[0]}, never varied in {samples} "
                "and may hide a rare event. Give them an absolute target, or leave them out."
            ]
        if (missed & self._near_zero).any():
            cause, remedy = "the estimate cannot be told from zero", "Give an absolute target too."
        elif not self.within_target(bias / 0.9).all():
            remedy = "Add finer resolutions or loosen the target."
            cause = f"the finest resolution, {finest}, leaves a bias of about {bias.max():.2g}"
        else:
            remedy, cause = "Allow more samples or loosen the target.", "there are too few samples"
        return [f"The target is not reached: {cause}. {remedy}"] if missed.any() else []


_REMEDIES = {
    Decay.TOO_FEW: "Add finer resolutions.",
    Decay.UNCLEAR: "Take more samples there.",
    Decay.ABSENT: "Check with `diagnose` that the scheme converges, or start from finer levels.",
    Decay.FLAT: "Couple fine and coarse, or declare where the asymptotic regime starts.",
}
