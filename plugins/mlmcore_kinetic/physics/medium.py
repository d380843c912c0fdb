"""What particles move through."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mlmcore import InputError, fields
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.curved import Curved
from mlmcore_kinetic.geometry.domain import FACES, Domain
from mlmcore_kinetic.physics.coefficients import Coefficient, Varying
from mlmcore_kinetic.physics.laws import IsotropicLaw, VelocityLaw
from mlmcore_kinetic.physics.materials import MaterialMap
from mlmcore_kinetic.physics.profiles import Profile
from mlmcore_kinetic.physics.scattering import Scattering, entering, is_isotropic

RATES = ("collision_rate", "absorption")


@attrs.frozen(eq=False)
class InternalState:
    """`to` has the chance of each state after a collision."""

    name: str
    speed: float
    collision_rate: Varying | float
    absorption: Varying | float
    to: tuple[float, ...]


@attrs.frozen(eq=False)
class Medium:
    """A particle moves with v/epsilon + drift, and collides at the rate collision_rate/epsilon².

    In between, dv/dt = force/epsilon. Any `states` have rates of their own, and particles start in
    the first. With `regions`, those hold the rates, the anisotropy and the states.
    """

    COEFFICIENTS: ClassVar = (*RATES, "temperature", "drift", "force")

    law: VelocityLaw
    epsilon: float
    domain: Domain
    drift: Varying | Floats
    collision_rate: Varying | float = 1.0
    absorption: Varying | float = 0.0
    temperature: Varying | float = 1.0
    scattering: Scattering | None = None
    anisotropy: float = 0.0
    regions: MaterialMap | None = None
    states: tuple[InternalState, ...] = ()
    force: Coefficient | Floats | None = None

    def __attrs_post_init__(self) -> None:
        if self.anisotropy and self.scattering:
            raise InputError("Give either scattering or anisotropy, as each decides the velocity.")
        if self.anisotropy and not is_isotropic(self.law):
            raise InputError(
                "anisotropy needs one speed and uniform directions. Choose the velocity law "
                "isotropic, or write a scattering function."
            )
        if self.scattering and self.speeds != [1] * len(self.speeds):
            raise InputError(
                "A scattering function decides the whole velocity, so a state's speed cannot. "
                "Leave out one of the two."
            )
        emits = self.domain.hull and self.domain.walls[self.domain.round_face].diffuse
        if emits and not (isinstance(self.law, IsotropicLaw) or is_isotropic(self.law)):
            raise InputError(
                "Diffuse emission from a round wall needs a law with uniform directions, such as "
                "maxwellian or isotropic. Give the wall a function instead."
            )

    def rates(self, name: str) -> list[Varying | float]:
        """One of the `RATES`, for each state."""
        return [getattr(each, name) for each in self.states or [self]]

    def reads(self, name: str) -> bool:
        """Whether that rate is a function in any state."""
        return any(isinstance(rate, Coefficient) for rate in self.rates(name))

    @property
    def speeds(self) -> list[float]:
        return [state.speed for state in self.states] or [1.0]

    @property
    def _coefficients(self) -> list[object]:
        rest = (getattr(self, name) for name in self.COEFFICIENTS if name not in RATES)
        return [*(rate for name in RATES for rate in self.rates(name)), *rest]

    @property
    def functions(self) -> dict[str, Coefficient]:
        return {c.function.short_name: c for c in self._coefficients if isinstance(c, Coefficient)}

    @property
    def profiles(self) -> dict[str, Profile]:
        return {each.name: each for each in self._coefficients if isinstance(each, Profile)}

    def with_functions(self, functions: Mapping[str, Coefficient]) -> Self:
        """In place of those with the same names."""

        def changes(holder: object, names: Sequence[str]) -> dict[str, Any]:
            given = ((name, getattr(holder, name)) for name in names)
            own = ((name, each) for name, each in given if isinstance(each, Coefficient))
            return {name: functions.get(each.function.short_name, each) for name, each in own}

        states = tuple(attrs.evolve(state, **changes(state, RATES)) for state in self.states)
        return attrs.evolve(self, states=states, **changes(self, self.COEFFICIENTS))

    @property
    def has_plain_limit(self) -> bool:
        """Whether it has only what the diffusion solution and the limit equation allow for."""
        if self.states or self.force is not None or self.domain.hull:
            return False
        if self.regions and np.isinf(self.domain.bounds).any():
            return False
        layout = self.regions
        return not layout or (layout.materials.is_plain and not isinstance(layout.geometry, Curved))

    @property
    def is_uniform(self) -> bool:
        """Whether it is also unbounded, and its collisions forget the velocity."""
        remembers = self.scattering or self.anisotropy or not self.has_plain_limit
        return not (self.functions or self.domain.axes or remembers) and self.collision_rate != 0

    @property
    def flows(self) -> bool:
        pushed = self.force is not None
        return pushed or isinstance(self.drift, Varying) or bool(self.drift.any())

    def entering(self, face: int | str, n: int, rng: np.random.Generator) -> Floats:
        """Velocities from the law that come in through a face, weighted by their normal speed."""
        if isinstance(face, str):
            face = FACES.index(fields.parse_choice("face", face, FACES[: 2 * self.law.dim]))
        return entering(self.law, face, n, rng)

    def heated(self, x: Floats, v: Floats, speed: Floats | None = None) -> Floats:
        """Velocities from the law, scaled to the temperature at `x` and the first state's speed."""
        scale = self.speeds[0] if speed is None else speed[:, None]
        if not isinstance(self.temperature, Varying):
            return v * (scale * math.sqrt(self.temperature))
        return np.asarray(v * (scale * np.sqrt(self.temperature(x, v))[:, None]))
