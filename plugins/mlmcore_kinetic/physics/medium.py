"""What particles move through."""

import math
from typing import ClassVar

import attrs
import numpy as np

from mlmcore import InputError, fields
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.domain import FACES, Domain
from mlmcore_kinetic.physics.coefficients import Coefficient, Varying
from mlmcore_kinetic.physics.laws import VelocityLaw
from mlmcore_kinetic.physics.materials import Layout
from mlmcore_kinetic.physics.profiles import Profile
from mlmcore_kinetic.physics.scattering import Scattering, entering, is_isotropic


@attrs.frozen(eq=False)
class Medium:
    """A particle moves with v/epsilon + drift, and collides at the rate collision_rate/epsilon².

    With `regions`, those hold the rates and the anisotropy.
    """

    COEFFICIENTS: ClassVar = ("collision_rate", "absorption", "temperature", "drift")

    law: VelocityLaw
    epsilon: float
    domain: Domain
    drift: Varying | Floats
    collision_rate: Varying | float = 1.0
    absorption: Varying | float = 0.0
    temperature: Varying | float = 1.0
    scattering: Scattering | None = None
    anisotropy: float = 0.0
    regions: Layout | None = None

    def __attrs_post_init__(self) -> None:
        if self.anisotropy and self.scattering:
            raise InputError("Give either scattering or anisotropy, as each decides the velocity.")
        if self.anisotropy and not is_isotropic(self.law):
            raise InputError(
                "anisotropy needs one speed and uniform directions. Choose the velocity law "
                "isotropic, or write a scattering function."
            )

    @property
    def functions(self) -> dict[str, Coefficient]:
        given = {name: getattr(self, name) for name in self.COEFFICIENTS}
        return {name: value for name, value in given.items() if isinstance(value, Coefficient)}

    @property
    def profiles(self) -> dict[str, Profile]:
        given = {name: getattr(self, name) for name in self.COEFFICIENTS}
        return {name: value for name, value in given.items() if isinstance(value, Profile)}

    @property
    def is_uniform(self) -> bool:
        """Whether it is also unbounded, and its collisions forget the velocity."""
        remembers = self.scattering or self.anisotropy
        return not (self.functions or self.domain.axes or remembers) and self.collision_rate != 0

    @property
    def flows(self) -> bool:
        return isinstance(self.drift, Varying) or bool(self.drift.any())

    def entering(self, face: int | str, n: int, rng: np.random.Generator) -> Floats:
        """Velocities from the law that come in through a face, weighted by their normal speed."""
        if isinstance(face, str):
            face = FACES.index(fields.parse_choice("face", face, FACES[: 2 * self.law.dim]))
        return entering(self.law, face, n, rng)

    def heated(self, x: Floats, v: Floats) -> Floats:
        """Velocities from the law, scaled to the temperature at `x`."""
        if not isinstance(self.temperature, Varying):
            return v * math.sqrt(self.temperature)
        return np.asarray(v * np.sqrt(self.temperature(x, v))[:, None])
