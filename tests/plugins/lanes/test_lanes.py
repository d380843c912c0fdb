import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mlmcore_lanes import generator, variates
from mlmcore_lanes.generator import LANES

# From the state 1, 2, 3, 4 in Blackman and Vigna's xoshiro256plusplus.c, as recorded in the tests
# of Rust's rand_xoshiro.
REFERENCE = [
    41943041,
    58720359,
    3588806011781223,
    3591011842654386,
    9228616714210784205,
    9973669472204895162,
    14011001112246962877,
    12406186145184390807,
    15849039046786891736,
    10450023813501588000,
]


@numba.njit
def outputs(state, count):
    return [[generator.next_bits(state, lane) for lane in range(LANES)] for _ in range(count)]


log = numba.njit(lambda x: variates.log(x))
uniform = numba.njit(lambda bits: variates.uniform(bits))
sine = numba.njit(lambda x, quarters: variates.sine(x, quarters))
direction = numba.njit(lambda bits: variates.direction(bits))


def test_every_lane_is_xoshiro256_plus_plus():
    state = np.repeat(np.array([1, 2, 3, 4], np.uint64), LANES)
    assert outputs(state, 10) == [[value] * LANES for value in REFERENCE]


@given(st.floats(1e-300, 1e300))
def test_the_logarithm_has_double_precision(x):
    assert log(x) == pytest.approx(np.log(x), rel=1e-15, abs=1e-18)


@given(st.floats(-variates.LARGEST_ANGLE, variates.LARGEST_ANGLE), st.integers(-99, 99))
def test_the_sine_and_the_cosine_have_double_precision(far, turns):
    for x in (far, far / 1e8, turns * np.pi / 2):
        found = sine(x, 0.0), sine(x, 1.0)
        assert found == pytest.approx((np.sin(x), np.cos(x)), rel=1e-15, abs=1e-300)


@given(st.integers(0, 2**64 - 1))
def test_variates_stay_in_range_for_any_bits(bits):
    assert 0 < uniform(np.uint64(bits)) < 1
    assert np.hypot(*direction(np.uint64(bits))) == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize(
    ("fill", "law"), [(generator.normals, stats.norm), (generator.exponentials, stats.expon)]
)
def test_the_laws_hold_into_the_tails_and_neighbours_are_independent(fill, law):
    n = 2**21
    values = fill(generator.seeded(np.random.default_rng(1)), n)
    edges = law.ppf(
        [0, 1e-5, 1e-4, 1e-3, *np.linspace(0.01, 0.99, 99), 1 - 1e-3, 1 - 1e-4, 1 - 1e-5, 1]
    )
    assert (
        stats.chisquare(np.histogram(values, edges)[0], n * np.diff(law.cdf(edges))).pvalue > 1e-5
    )
    for series in (values, values**2):
        for lag in (1, LANES, 2 * LANES):
            assert abs(np.corrcoef(series[lag:], series[:-lag])[0, 1]) < 4.5 / np.sqrt(n)
