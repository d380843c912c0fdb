"""On tables whose numbers are given, so nothing here is random."""

import numpy as np
import pytest

from mlmcore.statistics.bias import fit_bias
from mlmcore.statistics.decay import Decay, judge_decay
from mlmcore.statistics.rates import fitted_rates
from mlmcore.statistics.table import LevelTable
from mlmcore.statistics.variance import guarded_variances

N = 2.0 ** np.arange(1, 7)


def table(mean, variance, count=1e9, kurtosis=3.0):
    columns = (N, N / 2, count, 1.5 * N, mean, variance, kurtosis, 1.0, 1.0)
    return LevelTable(
        *(np.broadcast_to(column, N.shape)[:, None].astype(float) for column in columns)
    )


def errors(levels):
    return np.sqrt(levels.variance / levels.count)


@pytest.mark.parametrize(("alpha", "declared"), [(0.5, None), (1, None), (1, 1), (2, 2)])
def test_the_bias_of_a_power_law_is_found(alpha, declared):
    window = table((N / 2) ** -alpha - N**-alpha, 1 / N)[-4:]
    found = fit_bias(window, errors(window), declared).bound(N[-1])
    # With no declared rate the estimate leans high, towards that of a slower decay.
    assert 0.9 <= found / N[-1] ** -alpha <= (1.15 if declared else 1.5)


def test_a_zero_crossing_is_not_taken_for_convergence():
    window = table(np.array([0, 0, -0.3, -0.2, -0.1, 0.001]), 1.0)[-4:]
    assert fit_bias(window, errors(window), 1).bound(N[-1]) > 0.1


def test_noise_counts_as_bias_that_could_be_there():
    window = table(0.0, 1.0, count=100)[-4:]
    fit = fit_bias(window, errors(window), None)
    assert fit.shown(N[-1]) == 0
    assert fit.bound(N[-1]) > 0.02


@pytest.mark.parametrize(
    ("levels", "verdict"),
    [
        (table(1 / N, 1 / N), Decay.SEEN),
        (table(1e-3 * N, 1 / N), Decay.ABSENT),
        (table(1 / N, N / 100), Decay.ABSENT),
        (table(0.1, 1 / N), Decay.ABSENT),
        (table(1e-3 / N, 1 / N, count=5, kurtosis=20), Decay.UNCLEAR),
        (table(0.0, 2.0), Decay.FLAT),
        (table(1 / N, 1 / N)[:2], Decay.TOO_FEW),
    ],
)
def test_decay_must_be_seen(levels, verdict):
    assert judge_decay(levels, errors(levels), np.array([0.01]), declared=False) is verdict


def test_a_level_that_missed_its_rare_events_gets_the_trend():
    levels = table(0.0, np.where(N < 64, 1 / N, 0), count=np.where(N < 64, 1e6, 10), kurtosis=1000)
    assert guarded_variances(levels, beta=1)[-1, 0] == pytest.approx(1 / 64, rel=0.05)


def test_rates_are_the_exponents():
    rates = fitted_rates(table(N**-1.5, N**-2.0))
    assert (rates.alpha, rates.beta, rates.gamma) == pytest.approx((1.5, 2, 1), abs=1e-3)
