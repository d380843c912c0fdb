"""Functions of rows that run in the machine, as kernels call them."""

import pickle

import numpy as np
import pytest

from mlmcore_functions.rows import RANDOMS, RowFunction, split
from mlmcore_functions.tracing.graph import Untraceable
from mlmcore_functions.tracing.rows import TracedRows

SCALE = [2.0]


def scaled(x):
    return SCALE[0] * x[:, 0]


def traced(call, count=1, dim=2, width=1):
    return TracedRows(RowFunction.of("f", call, tuple("xvnr"[:count]), dim, width))


@pytest.mark.parametrize(
    ("call", "count", "width"),
    [
        (lambda x: 3, 1, 1),
        (lambda x: x, 1, 2),
        (lambda x: np.array([1.0, 2.0]), 1, 2),
        (lambda x: np.cos(1e12 * x[:, 1]) + np.sin(x[:, 0]), 1, 1),
        (lambda x: np.log(np.abs(x[:, 1]) ** 200) + np.exp(-(x**2).sum(axis=1)), 1, 1),
        (lambda x, v: np.where(x > 0, v, -v[:, ::-1]), 2, 2),
        (lambda x, v, n, r: v - 2 * (v * n).sum(axis=1, keepdims=True) * n * r[:, 2:], 4, 2),
    ],
)
@pytest.mark.parametrize("n", [1, 700])
def test_it_gives_the_values_of_numpy(call, count, width, n):
    states = np.random.default_rng(1).normal(size=(n, 2 * min(count, 3) + RANDOMS * (count > 3)))
    with np.errstate(divide="ignore"):
        expected = np.asarray(call(*split(states, 2)), float).reshape(-1, width)
    found = traced(call, count, width=width)(0.0, states.T).T
    assert found == pytest.approx(np.broadcast_to(expected, found.shape), rel=1e-12)


def test_a_branch_cannot_be_traced():
    with pytest.raises(Untraceable):
        traced(lambda x: 1.0 if x[0, 0] > 0 else 2.0)


def test_it_knows_when_what_it_read_has_changed_and_a_copy_traces_anew():
    form = traced(scaled)
    assert form.is_current
    SCALE[0] += 1
    assert not form.is_current
    assert pickle.loads(pickle.dumps(form))(0.0, np.ones((2, 1))).item() == SCALE[0]
