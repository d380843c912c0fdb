import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlmcore.statistics.moments import merge, moments_from_powers, moments_of

VALUES = st.lists(st.floats(-1e3, 1e3).map(lambda x: round(x, 6)), min_size=1, max_size=30)


@given(st.lists(VALUES, min_size=1, max_size=5))
def test_merged_batches_have_the_moments_of_the_whole(batches):
    merged = functools.reduce(merge, (moments_of(np.array(batch)) for batch in batches))
    whole = np.concatenate(batches)
    assert merged.count == len(whole)
    assert merged.mean == pytest.approx(whole.mean(), abs=1e-9)
    for power, found in ((2, merged.m2), (3, merged.m3), (4, merged.m4)):
        deviations = (whole - whole.mean()) ** power
        assert found == pytest.approx(deviations.sum(), abs=1e-6 * np.abs(deviations).sum() + 1e-12)


@given(st.floats(-1e12, 1e12), st.integers(1, 100))
def test_a_constant_has_exactly_no_variance(value, count):
    found = merge(*[moments_of(np.full(count, value))] * 2)
    assert (found.mean, found.variance) == (value, 0)


def test_an_offset_leaves_the_variance_alone():
    values = np.random.default_rng(1).normal(size=(1000, 2))
    found = merge(moments_of(1e9 + values[:300]), moments_of(1e9 + values[300:]))
    assert found.variance == pytest.approx(values.var(axis=0, ddof=1), rel=1e-6)


def test_sums_of_powers_give_the_same_moments():
    values = np.random.default_rng(1).exponential(size=500)
    found = moments_from_powers(500, np.array([(values**p).sum() for p in (1, 2, 3, 4)]))
    assert found.variance == pytest.approx(values.var(ddof=1))
    assert found.kurtosis == pytest.approx(
        ((values - values.mean()) ** 4).mean() / values.var() ** 2
    )
