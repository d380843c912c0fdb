"""A property of the medium that is given as an array, and is constant on equal cells."""

from typing import Self

import attrs
import numpy as np

from mlmcore import InputError
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.domain import Domain
from mlmcore_kinetic.geometry.voxels import Voxels


@attrs.frozen(eq=False)
class Profile:
    """`values` has the three axes of the `voxels`, and one more if it is a vector."""

    name: str
    values: Floats
    voxels: Voxels

    @classmethod
    def of(cls, name: str, values: Floats, domain: Domain, *, vector: bool = False) -> Self:
        bounded = np.flatnonzero(np.isfinite(domain.high - domain.low))
        if not bounded.size:
            raise InputError(
                f"{name} is an array, which needs a bounded domain to lie on. Give `domain` as "
                "low,high for each axis of the array."
            )
        own = (domain.dim,) * vector
        if values.shape[len(bounded) :] != own or values.ndim < len(bounded):
            wanted = ", ".join([*(f"n{'xyz'[axis]}" for axis in bounded), *map(str, own)])
            raise InputError(
                f"{name} has the shape {values.shape}, and must have the shape ({wanted}): an axis "
                f"for each bounded coordinate{', and a last one for the components' * vector}."
            )
        shape = np.ones(3, int)
        shape[bounded] = values.shape[: len(bounded)]
        return cls(name, values.reshape(*shape, *own), Voxels.equal(domain, shape.tolist()))

    def __call__(self, x: Floats, v: Floats) -> Floats:
        rows = self.values.reshape(-1, *self.values.shape[3:])
        return rows.take(self.voxels.locate(x, np.zeros_like(x)), axis=0)
