"""The medium and the source that a kinetic model's fields describe."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from mlmcore import InputError
from mlmcore_kinetic.geometry.domain import FACES, Domain
from mlmcore_kinetic.input import arrays, parsers
from mlmcore_kinetic.input.arrays import CellValues
from mlmcore_kinetic.input.hooks import SOURCES
from mlmcore_kinetic.physics.coefficients import Coefficient, Varying
from mlmcore_kinetic.physics.laws import VelocityLaw
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.profiles import Profile
from mlmcore_kinetic.physics.sources import Checked, Positions, Pulse, Source

Reader = Callable[[str], Any]  # From a field's name to its value.


def _vector(read: Reader, name: str, dim: int) -> Any:
    value = read(name)
    if isinstance(value, tuple) and len(value) not in (1, dim):
        raise InputError(
            f"{name} must be one number, or one for each of the {dim} coordinate(s)."
            + " An array over the domain has a last axis for them." * (name == "drift")
        )
    return value


def medium_of(read: Reader, law: VelocityLaw, epsilon: float) -> Medium:
    domain = Domain.of(law.dim, read("domain"), parsers.walls_of(read("walls")))

    def varying(name: str, value: Any, *, vector: bool = False, of_v: bool = False) -> Varying:
        if isinstance(value, CellValues):
            values = arrays.checked(name, value, signed=vector)
            return Profile.of(name, values, domain, vector=vector)
        return Coefficient.of(name, value, law.dim, vector=vector, of_v=of_v)

    def coefficient(name: str, *, of_v: bool = False) -> Varying | float:
        value = read(name)
        return value if isinstance(value, float) else varying(name, value, of_v=of_v)

    drift = _vector(read, "drift", law.dim)
    if isinstance(drift, CellValues) and drift.values.size == law.dim:
        drift = tuple(arrays.checked("drift", drift, signed=True).ravel())
    return Medium(
        law=law,
        epsilon=epsilon,
        domain=domain,
        drift=np.zeros(law.dim) + drift
        if isinstance(drift, tuple)
        else varying("drift", drift, vector=True),
        collision_rate=coefficient("collision_rate", of_v=True),
        absorption=coefficient("absorption"),
        temperature=coefficient("temperature"),
        scattering=read("scattering"),
        anisotropy=read("anisotropy"),
    )


def source_of(read: Reader, dim: int) -> Source:
    """A registered `Pulse` is placed and aimed by the model's other fields."""
    velocity, inflow, initial = (read(n) for n in ("initial_velocity", "inflow", "initial"))
    if isinstance(velocity, tuple) and len(velocity) != dim:
        raise InputError(
            f"initial_velocity must have one number for each of the {dim} coordinate(s)."
        )
    source = SOURCES.find(initial) if isinstance(initial, str) else initial
    place = Positions("point", _vector(read, "center", dim), _vector(read, "width", dim))
    if isinstance(source, Pulse) or not hasattr(source, "emit"):
        shape = source.start.shape if isinstance(source, Pulse) else source
        face = None if inflow is None else FACES.index(inflow)
        return Pulse(attrs.evolve(place, shape=shape), velocity, face)
    if velocity is not None or inflow or place != Positions():
        raise InputError(
            "This source gives the positions and the velocities itself. Leave out center, "
            "width, inflow and initial_velocity."
        )
    return Checked(source() if isinstance(source, type) else source)
