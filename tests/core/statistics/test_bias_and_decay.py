"""On tables whose numbers are given, so nothing here is random."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mlmcore.statistics.bias import Prior, fit_bias
from mlmcore.statistics.decay import Decay, decay_rate, judge_decay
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


def bias(levels, declared=None, beta=1.0):
    fit = fit_bias(levels, levels.mean, errors(levels), Prior.of(declared, beta))
    return fit.at(levels.fine[-1, 0])[0]


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize("alpha", [0.5, 1, 2])
def test_the_bias_of_a_power_law_is_found(alpha, declared):
    levels = table((N / 2) ** -alpha - N**-alpha, 1 / N, count=1e12)
    assert 0.9 <= bias(levels, alpha if declared else None) / N[-1] ** -alpha <= 1.25


def test_a_false_rate_gives_way_to_clear_means():
    levels = table((N / 2) ** -0.5 - N**-0.5, 1 / N)
    assert bias(levels, declared=2) == pytest.approx(N[-1] ** -0.5, rel=0.25)


def test_a_zero_crossing_is_not_taken_for_convergence():
    error = np.array([1 / n - 21 / n**2 for n in (N, N / 2)])
    levels = table(error[0] - error[1], 1 / N)
    assert abs(levels.mean[-1, 0]) < abs(error[0, -1]) / 20
    assert bias(levels, declared=1) > 0.8 * abs(error[0, -1])


def test_noise_counts_as_bias_that_could_be_there_until_samples_rule_it_out():
    few, many = (bias(table(0.0, 1.0, count=count)) for count in (100, 10_000))
    assert few > 0.02
    assert many == pytest.approx(few / 10)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.floats(-1, 1), min_size=6, max_size=6), st.sampled_from([-1e-40, -1, 1e40]))
def test_the_bias_has_the_units_of_the_quantity(means, unit):
    plain, scaled = table(means, 1 / N, 100), table(unit * np.array(means), unit**2 / N, 100)
    assert bias(scaled) == pytest.approx(abs(unit) * bias(plain), rel=1e-6, abs=0)


@pytest.mark.parametrize("beta", [0.5, 1, 4])
def test_the_rate_of_the_variances_is_found(beta):
    rate = decay_rate(table(0.0, N**-beta, count=1000), np.ones(1))
    assert rate.value == pytest.approx(beta, abs=0.01)
    assert 0.01 < rate.error < 0.1


@pytest.mark.parametrize(
    ("levels", "verdict"),
    [
        (table(1 / N, 1 / N), Decay.SEEN),
        (table(1e-3 * N, 1 / N), Decay.ABSENT),
        (table(1 / N, N / 100), Decay.ABSENT),
        (table(0.1, 1 / N), Decay.ABSENT),
        (table(1e-3 / N, 1 / N, count=5, kurtosis=20), Decay.UNCLEAR),
        (table(0.0, 2.0), Decay.FLAT),
    ],
)
def test_decay_must_be_seen(levels, verdict):
    scale = np.array([0.01])
    rate = decay_rate(levels, scale)
    assert judge_decay(levels, errors(levels), scale, rate, declared=False) is verdict


def test_a_level_that_missed_its_rare_events_gets_the_trend():
    finest = N == 64
    count, kurtosis = np.where(finest, 10, 1e6), np.where(finest, 3, 1000)
    levels = table(0.0, np.where(finest, 1e-9, 1 / N), count, kurtosis)
    assert guarded_variances(levels, beta=1)[-1, 0] == pytest.approx(1 / 64, rel=0.05)


def test_rates_are_the_exponents():
    rates = fitted_rates(table(N**-1.5, N**-2.0))
    assert (rates.alpha, rates.beta, rates.gamma) == pytest.approx((1.5, 2, 1), abs=1e-3)
