"""What a face of the domain does to a particle. `transport.walls` carries it out."""

import enum
from collections.abc import Callable

import attrs
from numpy.typing import ArrayLike

from mlmcore import InputError, fields


class WallKind(enum.IntEnum):
    """Leaps, time steps and the diffusion limit treat the first three in ways of their own."""

    VACUUM = 0
    MIRROR = 1
    PERIODIC = 2
    GENERAL = 3


def _function(name: str, value: object) -> object:
    if not callable(value):
        raise InputError(f"{name} must be a function f(x, v, normal, random), not {value!r}.")
    return value


@attrs.frozen(kw_only=True)
class Wall:
    """It mirrors the share `specular`, and emits the share `diffuse` anew. `reflect` gets the rest.

    With no such function the rest is lost, and so is a particle that it does not turn inward.
    """

    specular: float = fields.number(0.0, "The share that is mirrored.", least=0, most=1)
    diffuse: float = fields.number(0.0, "The share that is emitted anew.", least=0, most=1)
    temperature: float | None = fields.number(None, "That of diffuse emission.", above=0)
    reflect: Callable[..., ArrayLike] | None = fields.custom(None, "The new velocity.", _function)
    periodic: bool = False

    def __attrs_post_init__(self) -> None:
        kept = self.specular + self.diffuse
        if kept > 1 + 1e-12:
            raise InputError(f"A wall's specular and diffuse shares add up to {kept:g}, above 1.")
        if self.temperature and not self.diffuse:
            raise InputError("A wall's temperature acts on its diffuse share. Set `diffuse` too.")
        if self.reflect and kept > 1 - 1e-12:
            raise InputError(
                "A wall's `reflect` gets the particles that its specular and diffuse shares leave, "
                "and these leave none. Lower them."
            )
        if self.periodic and (kept or self.reflect):
            raise InputError("A periodic wall lets all particles through, and takes nothing else.")

    @property
    def kind(self) -> WallKind:
        if self.periodic or self.specular == 1:
            return WallKind.PERIODIC if self.periodic else WallKind.MIRROR
        return (
            WallKind.GENERAL if self.specular or self.diffuse or self.reflect else WallKind.VACUUM
        )

    @property
    def leaks(self) -> bool:
        """Whether particles may be lost to it."""
        return not self.periodic and self.specular + self.diffuse < 1 - 1e-12
