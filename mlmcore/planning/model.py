"""The statistical model of a telescoping sum: level means and variances, errors, bias and decay."""

import functools
from collections.abc import Mapping

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.estimator import Problem
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.sampler import Control, Floats, control_of
from mlmcore.interfaces.tally import Tally
from mlmcore.planning.pilot import corrections_needed, early_levels
from mlmcore.statistics.bias import WINDOW, BiasFit, Prior, fit_bias
from mlmcore.statistics.decay import Decay, Rate, decay_rate, judge_decay
from mlmcore.statistics.lookalikes import MANY, BorrowedFit, borrowed_fit
from mlmcore.statistics.table import LevelTable
from mlmcore.statistics.variance import (
    MISSED_JUMPS,
    events,
    guarded_variances,
    missed_hits,
    shared_jumps,
    stopping_bias,
)

ZERO = 5e-4  # Standard deviations within which a mean is given up on as zero.
SHARPER = 3.0  # By how much a round of samples can cut the errors of the means.


@attrs.frozen(eq=False)
class LevelModel:
    """Arrays have one column per component, also for a scalar quantity.

    `effective` replaces the sample variances where samples are not independent.
    """

    problem: Problem
    tallies: Mapping[Level, Tally]
    effective: Floats | None = None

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
    def estimate(self) -> Floats:
        return np.asarray(self.table.mean.sum(axis=0))

    @functools.cached_property
    def _control(self) -> Control | None:
        return control_of(self.problem.hints, self.levels)

    @functools.cached_property
    def random(self) -> np.ndarray:
        """Which levels have a sampling error."""
        return np.arange(len(self.levels)) >= bool(self._control and self._control.deterministic)

    @functools.cached_property
    def of_the_model(self) -> LevelTable:
        """The levels that sample the model itself, and so could see its rare events."""
        return self.table[1:] if self._control else self.table

    # Variances, and the sampling error.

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
        third = np.array([t.correction.m3 / t.count for t in self.tallies.values()])
        shares = stopping_bias(self.table, third.reshape(guarded.shape), guarded)
        counted = self.random[:, None] & ~self._unreached
        return np.where(counted, guarded + self.table.count * shares, 0.0)

    @functools.cached_property
    def _unreached(self) -> np.ndarray:
        """Which components no sample has hit, so that all they show is the noise of a control."""
        table = self.of_the_model
        applies = self._control is not None and self.problem.hints.hit_size is not None
        return np.asarray(applies & (table.fine_variance[0] == 0) & (table.fine_mean[0] == 0))

    @functools.cached_property
    def errors(self) -> Floats:
        """The standard error of each level's mean."""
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
        """Whether every sample so far, on every level, had one and the same value."""
        moved = self.of_the_model.mean[1:].any()
        return bool(self.silent.all() and not (moved or self._constant.all()))

    @functools.cached_property
    def std_error(self) -> Floats:
        """A silent component may hide a rare event, of size 1 or like those of the others."""
        if (jump := self._hits) is None:
            jump = (self.table.variance * self.table.kurtosis).max(initial=1.0)
        hidden = ~self._constant * np.sqrt(MISSED_JUMPS * jump) / self.of_the_model.count.sum()
        if self._control:
            noise = (self.table.variance / self.table.count)[self.random].sum(axis=0)
            hidden = np.hypot(hidden, np.sqrt(noise))
        return np.asarray(np.where(self.silent, hidden, np.sqrt((self.errors**2).sum(axis=0))))

    # The target.

    @functools.cached_property
    def tolerance(self) -> Floats:
        """The RMSE to plan for. A relative target counts on an estimate of at least its error."""
        if self.problem.target is None:
            return np.where(self._constant, 1.0, self.std_error)
        asked = self.problem.target.tolerance(np.maximum(np.abs(self.estimate), self.std_error))
        spread = np.sqrt(np.fmax(self.of_the_model.fine_variance[0], 0))
        return np.where(self._constant, 1.0, np.maximum(asked, self.near_zero * ZERO * spread))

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
