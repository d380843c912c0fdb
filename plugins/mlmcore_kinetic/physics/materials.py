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

    The first three columns and the `yields` of an absorption have an entry for each material and
    state, of which the state counts fastest. So have the rows of `transitions`, unless they depend
    on the state alone; they hold the chances of the state after a collision. `spectrum` has those
    after a fission, and `refraction` the refractive index, by material. `speeds` is by state.
    """

    collision: Floats
    absorption: Floats
    anisotropy: Floats
    temperature: Floats
    drift: Floats
    speeds: Floats = ONE
    transitions: Floats = ONE[None]
    yields: Floats = ZERO
    spectrum: Floats = ONE[None]
    refraction: Floats = ONE

    @property
    def states(self) -> int:
        return len(self.speeds)

    @property
    def refracts(self) -> bool:
        return bool((self.refraction != 1).any())

    @property
    def is_plain(self) -> bool:
        """Whether particles have one state, whose speed is the law's, and never multiply."""
        return self.speeds.tolist() == [1] and not (self.refracts or self.yields.any())

    @property
    def leaving(self) -> Floats:
        """For each row of `transitions`, minus the logarithm of the chance to keep the state."""
        stays = self.transitions.reshape(-1, self.states, self.states).diagonal(0, 1, 2)
        return np.asarray(0.0 - np.log(np.maximum(stays.ravel(), 1e-300)))

    def speed(self, materials: Indices, states: Indices) -> Floats:
        """The factor on a velocity from the law."""
        return np.asarray(self.speeds[states] / looked_up(self.refraction, materials))

    def chances(self, materials: Indices, states: Indices) -> Floats:
        """Their rows of `transitions`."""
        return self.transitions[(materials * self.states + states) % len(self.transitions)]

    def by_material(self) -> list[Floats]:
        """Columns in which two materials agree only if particles cannot tell them apart."""
        entries = (self.collision, self.absorption, self.anisotropy)
        tables = [each.reshape(-1, min(self.states, len(each))) for each in entries]
        tables += [self.transitions.reshape(-1, self.states**2), self.drift]
        return [self.temperature, self.refraction, *(c for table in tables for c in table.T)]


class MaterialMap(NamedTuple):
    """A medium as the event loop sees it."""

    geometry: Geometry
    materials: Materials


def looked_up(column: Floats, rows: Indices) -> Floats:
    return column.take(rows, axis=0, mode="clip")


def chosen(chances: Floats, rows: Indices, uniform: Floats) -> Indices:
    """A column of each of these rows, in proportion to its entry."""
    sums = chances.cumsum(axis=1).T
    height, found = uniform * sums[-1].take(rows), np.zeros(len(rows), np.intp)
    for column in sums[:-1]:
        found += column.take(rows) <= height
    return found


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
