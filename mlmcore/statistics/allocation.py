"""How many samples each level should get."""

import numpy as np

from mlmcore.interfaces.sampler import Floats


def optimal_samples(variances: Floats, costs: Floats, target_variance: float) -> Floats:
    """Samples per level that reach `target_variance` at the least total cost (Giles 2015)."""
    total = float(np.sqrt(variances * costs).sum())
    return np.sqrt(variances / costs) * total / target_variance


def top_up(variances: Floats, costs: Floats, budgets: Floats, floor: Floats) -> Floats:
    """The cheapest counts from `floor` up that keep each component within its variance budget.

    `variances` has shape (levels, components). Levels that hold more than their optimal share
    leave more of the budget to the others.
    """
    shares = variances / budgets
    shape = optimal_samples(shares.max(axis=1), costs, 1.0)
    if not shape.any():
        return floor
    low, high = 0.0, 1.0
    for _ in range(20):
        middle = (low + high) / 2
        enough = (shares / np.maximum(floor, middle * shape)[:, None]).sum(axis=0).max() <= 1
        low, high = (low, middle) if enough else (middle, high)
    return np.maximum(floor, high * shape)


def spend(variances: Floats, costs: Floats, total_cost: float, floor: Floats) -> Floats:
    """The counts from `floor` up with the least variance that cost `total_cost` in all."""
    shape = np.sqrt(variances / costs) if variances.any() else 1 / costs
    free = shape > 0
    while free.any():
        left = total_cost - (floor * costs)[~free].sum()
        counts = shape * left / (shape * costs)[free].sum()
        if (counts[free] >= floor[free]).all():
            return np.where(free, counts, floor)
        free &= counts >= floor
    return floor
