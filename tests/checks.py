"""Comparisons whose tolerance comes from the standard error."""

import numpy as np
import pytest

import mlmcore

SIGMAS = 4.5  # A sound sampler fails one such comparison in 150,000.


def assert_mean(mean, variance, samples, truth):
    gap = np.abs(np.subtract(mean, truth))
    assert np.all(gap <= SIGMAS * np.sqrt(np.divide(variance, samples)) + 1e-12), (mean, truth)


def assert_level_mean(row, truth):
    assert_mean(row.mean, row.variance, row.samples, truth)


def assert_reaches(result, truth, target):
    """The run says that it met `target`, and its error is within what it reports."""
    assert result.converged, result.warnings
    assert np.all(result.rmse <= target)
    assert_covers(result, truth)


def solved(model, truth, target, **options):
    result = mlmcore.estimate(model, target, seed=1, n_jobs=1, **options)
    assert_reaches(result, truth, target)
    return result


def sampled(model, samples, **options):
    """The one level of a model that needs no more."""
    result = mlmcore.estimate(model, samples=samples, seed=1, n_jobs=1, **options)
    (row,) = result.levels
    return row


def assert_same_mean(first, second):
    variance = first.variance / first.samples + second.variance / second.samples
    assert_mean(first.mean, variance, 1, second.mean)


def assert_covers(result, truth):
    """The error that is reported holds, whatever the target."""
    gap = np.abs(result.estimate - np.asarray(truth))
    assert np.all(gap <= SIGMAS * result.std_error + 1.5 * result.bias), (result.estimate, truth)


# A number of samples is divided by `fewer` for the twin.
BOTH_ENGINES = pytest.mark.parametrize(
    ("engine", "fewer"), [("numba", 1), pytest.param("numpy", 20, marks=pytest.mark.slow)]
)
