"""The bundled model with a choice of velocity laws."""

import os
from pathlib import Path
from typing import Any

import attrs

from mlmcore import InputError, fields
from mlmcore_kinetic.input.tables import VelocityTable
from mlmcore_kinetic.models.kinetic import KineticModel
from mlmcore_kinetic.physics.bundled_laws import LAWS
from mlmcore_kinetic.physics.laws import VelocityLaw


def _velocity(name: str, value: Any) -> Any:
    if isinstance(value, VelocityLaw | VelocityTable):
        return value
    if isinstance(value, list | tuple) and len(value) == 2:
        return VelocityTable(*value)
    if isinstance(value, os.PathLike):
        return VelocityTable.read(value)
    try:
        return fields.parse_choice(name, value, LAWS)
    except InputError:
        if isinstance(value, str) and (
            Path(value).suffix or os.sep in value or Path(value).is_file()
        ):
            return VelocityTable.read(value)
        raise


@attrs.frozen(kw_only=True)
class BGK(KineticModel):
    """Linear BGK transport in one to three dimensions, with any velocity law."""

    dim: int = fields.integer(1, "The number of dimensions.", least=1, most=3)
    velocity: Any = fields.custom(
        "maxwellian",
        f"One of {', '.join(LAWS)}; or a file with one velocity and its weight on each line.",
        _velocity,
        metavar="NAME|FILE",
    )

    def law(self) -> VelocityLaw:
        if isinstance(self.velocity, str):
            return LAWS[self.velocity](self.dim)
        law = self.velocity if isinstance(self.velocity, VelocityLaw) else self.velocity.law()
        if law.dim != self.dim:
            raise InputError(
                f"The velocities have {law.dim} component(s), and dim is {self.dim}. Set dim to "
                f"{law.dim}; in a file, the last number of each line is the weight."
            )
        return law
