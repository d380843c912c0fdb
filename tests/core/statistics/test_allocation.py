import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlmcore.statistics.allocation import optimal_samples, spend, top_up

POSITIVE = st.floats(1e-3, 1e3)
LEVELS = st.lists(st.tuples(POSITIVE, POSITIVE, POSITIVE), min_size=1, max_size=8).map(
    lambda rows: np.array(rows).T
)


@given(LEVELS, POSITIVE)
def test_no_other_allocation_is_cheaper(levels, target):
    variances, costs, other = levels
    best = optimal_samples(variances, costs, target)
    assert (variances / best).sum() == pytest.approx(target)
    rival = other * (variances / other).sum() / target
    assert best @ costs <= (rival @ costs) * (1 + 1e-9)


@given(LEVELS, POSITIVE)
def test_topping_up_meets_every_budget_and_takes_nothing_back(levels, budget):
    first, costs, floor = levels
    variances, budgets = np.column_stack([first, first[::-1]]), np.array([budget, 2 * budget])
    counts = top_up(variances, costs, budgets, floor)
    assert (counts >= floor).all()
    assert ((variances / counts[:, None]).sum(axis=0) <= budgets * (1 + 1e-9)).all()


@given(LEVELS, st.floats(1.01, 100))
def test_spending_uses_the_whole_cost(levels, factor):
    variances, costs, floor = levels
    counts = spend(variances, costs, factor * floor @ costs, floor)
    assert (counts >= floor).all()
    assert counts @ costs == pytest.approx(factor * floor @ costs)
