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
from mlmcore_kinetic.input.states import State
from mlmcore_kinetic.physics.coefficients import Coefficient, Varying
from mlmcore_kinetic.physics.laws import VelocityLaw
from mlmcore_kinetic.physics.medium import RATES, InternalState, Medium
from mlmcore_kinetic.physics.profiles import Profile
from mlmcore_kinetic.physics.sources import Checked, ParticleSource, Positions, Pulse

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

    def coefficient(name: str, value: Any) -> Varying | float:
        of_v = name.startswith("collision_rate")
        return value if isinstance(value, float) else varying(name, value, of_v=of_v)

    rates, given = {name: coefficient(name, read(name)) for name in RATES}, read("states") or {}

    def internal(name: str, state: State) -> InternalState:
        collision, absorption = (
            rates[rate]
            if (own := getattr(state, rate)) is None
            else coefficient(f"{rate} of {name}", own)
            for rate in RATES
        )
        to = np.array([(state.to or {name: 1}).get(other, 0) for other in given], float)
        return InternalState(name, state.speed, collision, absorption, tuple(to / to.sum()))

    force = _vector(read, "force", law.dim)
    if callable(force):
        force = Coefficient.of("force", force, law.dim, vector=True, of_v=True)
    elif force is not None:
        force = np.zeros(law.dim) + force if any(force) else None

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
        collision_rate=rates["collision_rate"],
        absorption=rates["absorption"],
        temperature=coefficient("temperature", read("temperature")),
        states=tuple(internal(*each) for each in given.items()),
        force=force,
        scattering=read("scattering"),
        anisotropy=read("anisotropy"),
    )


def source_of(read: Reader, dim: int) -> ParticleSource:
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
