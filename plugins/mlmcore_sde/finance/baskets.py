"""The one price that an option on several assets looks at."""

from typing import Any

import attrs
import numpy as np

from mlmcore import InputError, fields
from mlmcore_functions.function import Floats
from mlmcore_sde.functionals.step import TINY

BASKETS = ("mean", "geometric", "max", "min")

Correlation = float | tuple[tuple[float, ...], ...]


@attrs.frozen
class Basket:
    """A function of the state, whose first components are the prices, one for each of `weights`."""

    kind: str
    weights: tuple[float, ...]

    def __call__(self, x: Any) -> Any:
        pairs = [*zip(self.weights, x, strict=False)]
        if self.kind == "geometric":
            return np.exp(sum(weight * np.log(np.maximum(price, TINY)) for weight, price in pairs))
        parts = np.stack([weight * price for weight, price in pairs])
        return getattr(parts, "sum" if self.kind == "mean" else self.kind)(axis=0)


def parse_correlation(name: str, value: Any) -> Correlation:
    """One number for all pairs, or a matrix. As text, its entries stand row after row."""
    rows = value if isinstance(value, str) or not np.iterable(value) else [*value]
    if isinstance(rows, list) and all(map(np.iterable, rows)):
        rows = [entry for row in rows for entry in row]
    entries = fields.parse_list(name, rows, fields.parse_number, least=-1, most=1)
    if (size := round(len(entries) ** 0.5)) ** 2 != len(entries):
        raise InputError(f"{name} must be one number or a square matrix, not {value!r}.")
    return tuple(map(tuple, np.reshape(entries, (size, size)).tolist())) if size > 1 else entries[0]


def matrix_of(correlation: Correlation, assets: int) -> Floats:
    if isinstance(correlation, float):
        return np.where(np.eye(assets, dtype=bool), 1.0, correlation)
    if len(correlation) != assets:
        raise InputError(
            f"correlation must be one number or a {assets}×{assets} matrix, with a row for each "
            f"asset, and has {len(correlation)} rows."
        )
    return np.array(correlation)
