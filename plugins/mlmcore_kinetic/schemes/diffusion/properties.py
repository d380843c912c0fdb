"""What the diffusion limit needs to know of a medium at a point.

Particles correct whatever it gets wrong. So a function that has no value where no particle goes is
no error here, and is given one that does no harm.
"""

from typing import NamedTuple

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.physics.coefficients import Coefficient
from mlmcore_kinetic.physics.materials import looked_up
from mlmcore_kinetic.transport.prepared import PreparedMedium

HUGE, COLDEST = 1e100, 1e-6


class Properties(NamedTuple):
    """Rates are per unit time. `resistance` is the one at which a velocity is forgotten."""

    collision: Floats
    resistance: Floats
    absorption: Floats
    temperature: Floats
    drift: Floats


def materials_at(prepared: PreparedMedium, x: Floats) -> Indices:
    geometry = prepared.layout.geometry
    return geometry.material(geometry.locate(x, np.zeros_like(x)))


def properties_at(prepared: PreparedMedium, x: Floats) -> Properties:
    medium, materials = prepared.medium, prepared.layout.materials
    rows, tried = materials_at(prepared, x), x.clip(*prepared.scanned)

    def read(given: object, column: Floats, v: Floats = x, least: float = 0.0) -> Floats:
        if not isinstance(given, Coefficient):
            return looked_up(column, rows)
        return np.asarray(np.nan_to_num(given.unchecked(tried, v)).clip(least, HUGE))

    temperature = read(medium.temperature, materials.temperature)
    temperature = np.maximum(temperature, COLDEST * (temperature.max() or 1.0))
    drift = read(medium.drift, materials.drift, least=-HUGE)
    if prepared.reads_velocity:  # The longer flights in one direction act as a drift.
        sizes = np.sqrt(np.outer(temperature, medium.law.dim * np.diag(medium.law.covariance)))
        velocities = [sign * axis * sizes for axis in np.eye(x.shape[1]) for sign in (1, -1)]
        rates = np.array([read(medium.collision_rate, materials.collision, v) for v in velocities])
        free = 1 / np.maximum(rates, 1 / HUGE)
        drift = drift + np.einsum("kn,kni->ni", free / free.sum(0), velocities) / medium.epsilon
        rate = 1 / free.mean(axis=0)
    else:
        rate = read(medium.collision_rate, materials.collision, np.zeros_like(x))
    collision, absorption = rate / medium.epsilon**2, read(medium.absorption, materials.absorption)
    resistance = collision * (1 - looked_up(materials.anisotropy, rows)) + absorption
    return Properties(collision, resistance, absorption, temperature, drift)
