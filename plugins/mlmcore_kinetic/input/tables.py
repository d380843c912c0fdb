"""A velocity law given as a table of velocities and weights, in Python or in a file."""

import itertools
import os
from typing import Self, TypeGuard

import attrs
import numpy as np

from mlmcore import InputError, fields
from mlmcore_functions.function import Floats
from mlmcore_kinetic.input.table_files import read_table
from mlmcore_kinetic.physics.laws import ProvenLaw, VelocityLaw

ROUNDING = 1e-6  # A mean below this share of the typical speed is rounding, and is removed.


def _is_finite_array(value: object, ndim: int) -> TypeGuard[Floats]:
    """Then its entries need not be read one by one."""
    if type(value) is not np.ndarray or value.dtype != float:
        return False
    return value.ndim == ndim and value.size > 0 and bool(np.isfinite(value).all())


def _rows(value: object) -> tuple[tuple[float, ...], ...]:
    if _is_finite_array(value, 2) and value.shape[1] <= 3:
        return tuple(map(tuple, value.tolist()))
    rows = fields.parse_list(
        "velocities", value, lambda n, row: fields.parse_list(n, row, fields.parse_number)
    )
    if {len(row) for row in rows} not in ({1}, {2}, {3}):
        raise InputError("All velocities must have the same number of components, from 1 to 3.")
    return rows


def _weights(value: object) -> tuple[float, ...]:
    if _is_finite_array(value, 1) and value.min() >= 0:
        return tuple(value.tolist())
    return fields.parse_list("weights", value, fields.parse_number, least=0)


@attrs.frozen
class VelocityTable:
    """Discrete velocities. The weights need not add up to 1. `path` is the file it came from."""

    velocities: tuple[tuple[float, ...], ...] = attrs.field(converter=_rows)
    weights: tuple[float, ...] = attrs.field(converter=_weights)
    path: str | None = attrs.field(default=None, kw_only=True, eq=False)

    def __attrs_post_init__(self) -> None:
        if len(self.weights) != len(self.velocities) or not any(self.weights):
            raise InputError("A velocity table needs one weight for each velocity, not all zero.")

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Read a text file. It may have a title and a header, and comments after `#`."""
        return cls(*read_table(path), path=os.fspath(path))

    def law(self) -> VelocityLaw:
        velocities, weights = np.array(self.velocities), np.array(self.weights)
        velocities, weights = velocities[weights > 0], weights[weights > 0] / weights.sum()
        mean = weights @ velocities
        if (np.abs(mean) > ROUNDING * np.sqrt(weights @ velocities**2)).any():
            raise InputError(
                f"The velocity table must have mean zero, but its mean is {mean}. Change the "
                "weights or subtract the mean, and give a steady flow as the model's `drift`."
            )
        symmetric = _is_symmetric(velocities, weights)
        velocities = velocities if symmetric else velocities - mean
        covariance = np.einsum("k,ki,kj->ij", weights, velocities, velocities)
        thresholds = np.cumsum(weights)[:-1]
        return ProvenLaw(
            lambda rng, n: velocities.take(thresholds.searchsorted(rng.random(n), "right"), axis=0),
            np.diag(covariance) if symmetric else covariance,
            symmetric,
        )


def _is_symmetric(velocities: Floats, weights: Floats) -> bool:
    """Whether mirroring any one component leaves the table as it is."""
    mass: dict[tuple[float, ...], float] = {}
    for velocity, weight in zip(velocities.tolist(), weights, strict=True):
        mass[tuple(velocity)] = mass.get(tuple(velocity), 0.0) + weight
    return all(
        abs(mass.get((*v[:i], -v[i], *v[i + 1 :]), 0.0) - mass[v]) <= 1e-12 * mass[v]
        for v, i in itertools.product(mass, range(velocities.shape[1]))
    )
