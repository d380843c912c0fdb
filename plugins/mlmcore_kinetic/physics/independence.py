"""Whether a user's random function treats each row on its own, as particles must be treated."""

from collections.abc import Callable

import numpy as np

from mlmcore import InputError
from mlmcore_functions.function import Floats

ROWS, CALLS, SINGLE_CALLS = 64, 64, 3
SIGMAS = 6.0

# From a generator and some of the rows to the values for them.
Drawn = Callable[[np.random.Generator, slice], Floats]


def require_independent_rows(name: str, drawn: Drawn) -> None:
    rng = np.random.default_rng(4)
    together = _features(np.array([drawn(rng, slice(0, ROWS)) for _ in range(CALLS)]))
    if any(map(_share_draws, together)):
        raise InputError(
            f"{name} uses one random number for many particles. Draw one for each row, as with "
            "size=n or size=len(v)."
        )
    rows = [slice(row, row + 1) for row in range(ROWS)]
    alone = np.array([np.vstack([drawn(rng, row) for row in rows]) for _ in range(SINGLE_CALLS)])
    if any(map(_differ, _features(alone), together)):
        raise InputError(
            f"{name} gives other values for one particle than for many. Let no row depend on the "
            "others or on their number: give a norm or a sum axis=1."
        )


def _features(values: Floats) -> list[Floats]:
    """Each component and the length, by call and row."""
    return [*np.moveaxis(values, -1, 0), np.linalg.norm(values, axis=-1)]


def _share_draws(values: Floats) -> bool:
    """Independent rows have a mean squared correlation of 1/(calls - 1)."""
    varies = np.ptp(values, axis=0) > 1e-5 * np.abs(values).max()
    if (count := int(varies.sum())) < 2:
        return False
    squares = ((np.corrcoef(values[:, varies].T) ** 2).sum() - count) / 2
    return bool(squares > 3 * count * (count - 1) / 2 / (CALLS - 1) + 20)


def _differ(alone: Floats, together: Floats) -> bool:
    """By how far a value lies towards either end of those that its row has in a batch."""
    gaps, rounding = alone[:, None] - together, 1e-5 * np.abs(together).max()
    ranks = ((gaps > rounding).astype(float) - (gaps < -rounding)).mean(axis=1)
    error = 1 / np.sqrt(3 * ranks.size)  # Ranks are uniform in ±1, or narrower where values tie.
    return bool(max(abs(ranks.mean()), np.abs(ranks).mean() - 0.5) > SIGMAS * error)
