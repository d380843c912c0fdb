"""The statistical model of a telescoping sum: level means and variances, bias and decay."""

import functools
from collections.abc import Iterator
from typing import cast

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.estimator import Progress
from mlmcore.interfaces.hints import Control, control_of
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.sampler import Floats
from mlmcore.planning.allocation import Allocation, Depth
from mlmcore.planning.evidence import seek_decay
from mlmcore.planning.pilot import Counts, corrections_needed, deepest, early_levels, pilot_size
from mlmcore.planning.sums import ZERO, SumModel
from mlmcore.statistics import rates
from mlmcore.statistics.bias import WINDOW, BiasFit, Prior, fit_bias
from mlmcore.statistics.decay import Decay, Rate, decay_rate, judge_decay
from mlmcore.statistics.lookalikes import MANY, BorrowedFit, borrowed_fit
from mlmcore.statistics.variance import guarded_variances, missed_hits, shared_jumps

SHARPER = 3.0  # By how much a round of samples can cut the errors of the means.
SPAN = 2**14  # The refinement after which corrections that have not decayed are given up on.


@attrs.frozen(eq=False, slots=False)
class LevelModel(SumModel):
    """Of consecutive levels from level 0 on.

    `effective` replaces the sample variances where samples are not independent.
    """

    effective: Floats | None = None

    @property
    def levels(self) -> list[Level]:
        return cast("list[Level]", self.terms)

    @functools.cached_property
    def _control(self) -> Control | None:
        return control_of(self.problem.hints, self.levels)

    @functools.cached_property
    def _random(self) -> np.ndarray:
        """Which levels have a sampling error."""
        return np.arange(len(self.levels)) >= bool(self._control and self._control.deterministic)

    @functools.cached_property
    def watching(self) -> np.ndarray:
        return np.arange(len(self.levels)) >= bool(self._control)

    # Variances, and the sampling error.

    @property
    def variance_slope(self) -> tuple[float, float] | None:
        """A plain fit of the variances' exponent, and its standard error, if they show one."""
        return rates.variance_slope(self.table)

    @property
    def mean_slope(self) -> tuple[float, float] | None:
        """The same for the means."""
        return rates.mean_slope(self.table)

    @functools.cached_property
    def rate(self) -> Rate:
        """β as the samples show it, with each component in units of its own spread."""
        spread = np.sqrt(np.fmax(self.table.fine_variance, self.table.variance).max(axis=0))
        if self.problem.target:
            spread = np.maximum(self.problem.target.tolerance(self.estimate), ZERO * spread)
        return decay_rate(self.table[self._first :], np.where(spread > 0, spread, 1.0))

    @functools.cached_property
    def beta(self) -> float:
        """The rate by which variances carry over to finer levels."""
        declared, rate = self.problem.hints.rates.beta, self.rate
        if declared is not None:
            return min(declared, max(rate.value + 3 * rate.error, declared / 2))
        return max(rate.value - rate.error, 0.0)

    @functools.cached_property
    def _hits(self) -> Floats | None:
        """The squared size of a hit in each component, if the sampler says that they are alike."""
        if (declared := self.problem.hints.hit_size) is None:
            return None
        if (sizes := np.ravel(declared)).size not in (1, self.estimate.size):
            raise InputError(
                f"The hint `hit_size` has {sizes.size} numbers. Give one, or one for each of the "
                f"{self.estimate.size} components."
            )
        return shared_jumps(self.of_the_model, sizes + np.zeros_like(self.estimate))

    @functools.cached_property
    def variances(self) -> Floats:
        guarded = guarded_variances(self.table, self.beta)
        if self._hits is not None:
            guarded[int(bool(self._control))] += missed_hits(self.of_the_model, self._hits)
        if self.effective is not None:
            return guarded - self.table.variance + self.effective
        return np.where(self._random[:, None] & ~self._unreached, guarded, 0.0)

    @functools.cached_property
    def _unreached(self) -> np.ndarray:
        """Which components no sample has hit, so that all they show is the noise of a control."""
        table = self.of_the_model
        applies = self._control is not None and self.problem.hints.hit_size is not None
        return np.asarray(applies & (table.fine_variance[0] == 0) & (table.fine_mean[0] == 0))

    def _hidden(self, jump: Floats | None = None) -> Floats:
        hidden = super()._hidden(self._hits)
        if self._control:
            noise = (self.table.variance / self.table.count)[self._random].sum(axis=0)
            hidden = np.hypot(hidden, np.sqrt(noise))
        return hidden

    # Means, and the bias.

    @property
    def exact(self) -> bool:
        return self._is_exact(self.levels[-1].fine)

    def _is_exact(self, resolution: int) -> bool:
        exact_at = self.problem.hints.exact_at
        return exact_at is not None and resolution >= exact_at

    @functools.cached_property
    def _first(self) -> int:
        """The first correction in the asymptotic regime."""
        return early_levels(self.problem, self.levels)

    @property
    def window(self) -> slice:
        """The levels that the bias is fitted to."""
        return slice(max(self._first, len(self.levels) - WINDOW), len(self.levels))

    @functools.cached_property
    def _fit(self) -> BiasFit | BorrowedFit | None:
        window = self.table[self.window]
        if self.exact or not len(window):
            return None
        hints = self.problem.hints
        silent = hints.rates.beta == 0 or self.decay is Decay.FLAT  # The variances say nothing.
        beta = self.beta if hints.rates.beta is not None else self.rate.value
        asymptotic = hints.asymptotic_from is not None
        prior = Prior.of(hints.rates.alpha, 1.0 if silent else beta, asymptotic=asymptotic)
        return self._fitted(window.mean, self.errors[self.window], prior)

    def _fitted(self, means: Floats, errors: Floats, prior: Prior) -> BiasFit | BorrowedFit:
        """Each component that has a target gets a fit of its own."""
        borrows = self.problem.target is None and means.shape[1] > MANY
        return (borrowed_fit if borrows else fit_bias)(
            self.table[self.window], means, errors, prior
        )

    @functools.cached_property
    def _confirmed(self) -> BiasFit | BorrowedFit | None:
        if (fit := self._fit) is None:
            return None
        errors = self.errors[self.window] / SHARPER
        return self._fitted(fit.means, errors, fit.prior)

    @property
    def gains(self) -> Floats:
        """By how much the mean of each level in the window moves the fitted bias."""
        return self._fit.gains if self._fit else np.zeros_like(self.errors[self.window])

    def bias(self, resolution: int | None = None) -> Floats:
        """The bias at `resolution`, by default the finest so far. NaN if nothing is known."""
        resolution = resolution or self.levels[-1].fine
        if self._is_exact(resolution) or self._fit is None:
            return np.full_like(self.estimate, 0.0 if self._is_exact(resolution) else np.nan)
        here, there = self._fit.at(self.levels[-1].fine), self._fit.at(resolution)
        # Noise that hides a part of the bias also moves the estimate, and the same way.
        covariance = np.maximum(-(self.gains * self.errors[self.window] ** 2).sum(axis=0), 0)
        return np.asarray(there * np.sqrt(1 + 2 * covariance / np.where(here > 0, here, 1) ** 2))

    def lasting_bias(self, resolution: int | None = None) -> Floats:
        """What would be left of `bias` if many more samples confirmed the fitted means."""
        resolution, bias = resolution or self.levels[-1].fine, self.bias(resolution)
        if self._is_exact(resolution) or self._confirmed is None:
            return bias
        return np.asarray(np.minimum(self._confirmed.at(resolution), bias))

    @functools.cached_property
    def decay(self) -> Decay:
        if self.exact:
            return Decay.SEEN
        tail, declared = slice(self._first, None), self.problem.hints.asymptotic_from is not None
        if len(self.levels[tail]) < corrections_needed(self.problem):
            return Decay.TOO_FEW
        table, errors = self.table[tail], self.errors[tail]
        return judge_decay(table, errors, self.tolerance, self.rate, declared=declared)

    # Further levels.

    @property
    def exhausted(self) -> bool:
        problem = self.problem
        start = max(problem.hierarchy.start[-1], problem.hints.asymptotic_from or 0)
        return len(self.levels) == deepest(problem) or self.levels[-1].fine >= SPAN * start

    @property
    def vanishes(self) -> bool:
        return not (self.table.mean[-1].any() or self.table.variance[-1].any())

    @property
    def allocation(self) -> Allocation:
        return attrs.evolve(super().allocation, checked=self._random)

    def depths(self, progress: Progress) -> Iterator[Depth]:
        problem, last, ahead = self.problem, self.levels[-1], self.allocation
        yield self._depth(ahead, last.fine)
        # Too hopeful a guess costs one more round; too fearful a one wastes or refuses a run.
        hopeful = problem.hints.rates.beta is None and self.decay is not Decay.FLAT
        beta = max(self.beta, 1.0) if hopeful else self.beta
        for level in map(problem.hierarchy.level, range(len(self.levels), deepest(problem))):
            shrink, last = ((last.coarse or last.fine) / last.fine) ** beta, level
            ahead = Allocation(
                [*ahead.terms, level],
                np.vstack([ahead.variances, ahead.variances[-1] * shrink]),
                np.append(ahead.costs, progress.cost_per_sample(level, problem.hints)),
                np.append(ahead.floor, pilot_size(problem, progress, level)),
            )
            yield self._depth(ahead, level.fine)

    def _depth(self, allocation: Allocation, finest: int) -> Depth:
        lasting, window = self.lasting_bias(finest), self.window
        removable = np.nan_to_num(self.bias(finest) ** 2 - lasting**2)
        shares = (self.gains * self.errors[window]) ** 2
        total, doubt = shares.sum(axis=0), np.zeros_like(allocation.variances)
        doubt[window] = (
            removable * shares / np.where(total > 0, total, 1) * self.counts[window, None]
        )
        return Depth(allocation, lasting, doubt, len(allocation.terms) - len(self.levels))

    def seek_decay(self, progress: Progress) -> Counts | None:
        return seek_decay(self, progress)
