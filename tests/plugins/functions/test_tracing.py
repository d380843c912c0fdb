"""The machine computes what NumPy does."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from mlmcore_functions.tracing.arrays import where_needed
from mlmcore_functions.tracing.graph import Untraceable
from mlmcore_functions.tracing.program import Program

RNG = np.random.default_rng(1)
ENDS = [np.inf, -np.inf, np.nan, 0.0, 1e-310, 709.5, -740.0]
X = np.append(RNG.normal(size=1000) * 10 ** RNG.uniform(-5, 3, 1000), ENDS)


def compiled(function):
    values = np.empty((1, len(X)))
    program = Program.of(lambda state, inputs, *_: function(inputs[0][0])[None], 1, [1])
    program.scan(values, 1, [X[None, None]])
    return values[0]


@pytest.mark.parametrize(
    "function",
    [
        *(np.exp, np.expm1, np.log, np.log1p, np.sqrt, np.sin, np.cos, np.tan, np.arctan),
        *(np.tanh, np.sinh, np.cosh, np.floor, np.ceil, np.sign, np.isnan, np.isfinite),
        *(special.ndtr, special.expit, special.erfc),
        lambda x: x**3,
        lambda x: abs(x) ** -1.5,
        lambda x: abs(x) ** 0.7,
        lambda x: 2**x,
        lambda x: np.clip(x, -1, 2),
        lambda x: np.where((x > 0) & ~(x >= 3) | (x == 0), x, -x),
        lambda x: (x > 0) + (x > 1),
        lambda x: np.stack([x > 0, x > 1]).sum(axis=0),
        lambda x: np.stack([x, 2 * x, x * x]).mean(axis=0),
        lambda x: np.max(np.stack([x, x * x]), axis=0),
        lambda x: np.linalg.norm(np.stack([x, x + 1]), axis=0),
        lambda x: np.einsum("k,kn->n", [2.0, 3.0], np.stack([x, abs(x)])),
        lambda x: np.array([2.0, 3.0]) @ np.stack([x, abs(x)]),
        lambda x: where_needed(x > 9, lambda: x * x + where_needed(x > 700, lambda: np.log(x))),
    ],
)
def test_each_function_has_the_values_of_numpy(function):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(function), 1.0 * function(X), rtol=1e-12, atol=1e-307)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x if x > 0 else -x,
        lambda x: x * math.exp(x[0]),
        lambda x: X[x.astype(int)],
        lambda x: np.add(np.zeros(1), x, out=np.zeros(1)),
        lambda x: np.sort(np.stack([x, -x]), axis=0)[0],
        special.gamma,
    ],
)
def test_what_needs_true_numbers_is_refused(function):
    with pytest.raises(Untraceable):
        compiled(function)


OPERATIONS = [
    np.add,
    np.subtract,
    np.multiply,
    np.maximum,
    lambda a, b: np.where(a < b, a, -b),
    lambda a, b: a / (1 + b * b),
    lambda a, b: where_needed(a > 1.5, lambda: a * b + a),
]
PLACES = st.integers(0, 99)


@given(
    st.lists(st.tuples(st.sampled_from(OPERATIONS), PLACES, PLACES), max_size=12),
    st.tuples(PLACES, PLACES, PLACES),
    st.sampled_from([1, 5, 300]),
)
def test_any_program_takes_the_steps_of_numpy(lines, results, n):
    """Values are shared, constant or dead at random, and rows stay, swap or are never read."""

    def step(state, inputs, count, numbers):
        values = [*state, *inputs[0], count, numbers[0], 0.0, 1.0, -0.5]
        for operation, a, b in lines:
            values.append(
                np.clip(operation(values[a % len(values)], values[b % len(values)]), -9, 9)
            )
        return np.stack([values[i % len(values)] + 0 * state[0] for i in results])

    rng = np.random.default_rng(n)
    expected, inputs = rng.normal(size=(3, n)), rng.normal(size=(4, 2, n))
    found = expected.copy()
    Program.of(step, 3, [2], 1).scan(found, 4, [inputs], [1.7])
    for count, given_now in enumerate(inputs):
        expected = step(expected, [given_now], count, [1.7])
    np.testing.assert_array_equal(found, expected)
