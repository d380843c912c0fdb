"""What fills the cells of a geometry, as a table with a row for each material."""

import math
from typing import NamedTuple

import numpy as np

from mlmcore import InputError
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Geometry, Indices
from mlmcore_kinetic.geometry.voxels import Voxels
from mlmcore_kinetic.physics.profiles import Profile

MOST_REFINED = 2**24  # Voxels that arrays of different shapes may be brought to.
ONE, ZERO = np.ones(1), np.zeros(1)


class Materials(NamedTuple):
    """A column that is the same for all has a single row. Each row of `drift` is a vector.

    Collisions come at the rate `collision`/ε². Where the medium has a function for a rate, its
    column is a majorant. The column of any other function is not read.
    """

    collision: Floats
    absorption: Floats
    anisotropy: Floats
    temperature: Floats
    drift: Floats


class Layout(NamedTuple):
    """A medium as the event loop sees it."""

    geometry: Geometry
    materials: Materials


def looked_up(column: Floats, rows: Indices) -> Floats:
    return column.take(rows, axis=0, mode="clip")


def common_voxels(profiles: dict[str, Profile]) -> tuple[Voxels, dict[str, Floats]]:
    """A geometry on which all the profiles are constant, and their columns."""
    shapes = {name: each.voxels.shape for name, each in profiles.items()}
    shape = [math.lcm(*counts) for counts in zip(*shapes.values(), strict=True)]
    if math.prod(shape) > max(MOST_REFINED, *map(math.prod, shapes.values())):
        listed = " and ".join(f"{name} has {own}" for name, own in shapes.items())
        raise InputError(
            f"The arrays have cells that do not line up: {listed}. Give them one shape."
        )
    arrays = []
    for profile in profiles.values():
        values = profile.values
        for axis, count in enumerate(shape):
            if values.shape[axis] < count:
                values = values.repeat(count // values.shape[axis], axis)
        arrays.append(values)
    voxels, merged = Voxels.equal(profile.voxels.domain, shape).merged(arrays)
    columns = (np.asarray(each, float).reshape(-1, *each.shape[3:]) for each in merged)
    return voxels, dict(zip(profiles, columns, strict=True))
