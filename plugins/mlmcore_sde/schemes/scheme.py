"""What a scheme is, and what it may ask of the equation."""

import abc
from collections.abc import Mapping
from typing import ClassVar, Protocol

import mlmcore
from mlmcore_functions.function import Floats

Time = float | Floats  # One number, or between jumps one for each path.


class Coefficients(Protocol):
    """An equation of `dim` components and `noises` Brownian motions, for states (dim, n).

    `correlation` is that of the Brownian motions, in the shape (noises, noises, 1).
    """

    @property
    def dim(self) -> int: ...

    @property
    def noises(self) -> int: ...

    @property
    def correlation(self) -> Floats: ...

    def drift(self, t: Time, x: Floats) -> Floats:
        """In the shape (dim, n)."""

    def diffusion(self, t: Time, x: Floats) -> Floats:
        """In the shape (dim, n) if each component has its own noise, and else (dim, noises, n)."""

    def product(self, g: Floats, dw: Floats) -> Floats:
        """What the increments `dw`, of shape (noises, n), add to the state at the diffusion `g`."""

    def column(self, g: Floats, j: int) -> Floats:
        """How each component responds to the Brownian motion `j`."""


class Scheme(abc.ABC):
    """One step for an Itô equation, in NumPy. The compiled engine runs the same code.

    An `antithetic` scheme pairs each fine path with one that takes the increments of every coarse
    step in reverse. One that `needs_commuting_noise` is refused for other equations.
    """

    weak_order: ClassVar[float]
    strong_order: ClassVar[float]
    antithetic: ClassVar[bool] = False
    needs_commuting_noise: ClassVar[bool] = False

    @abc.abstractmethod
    def step(self, sde: Coefficients, t: float, h: Time, x: Floats, dw: Floats) -> Floats:
        """The states a time `h` after `x`, given the Brownian increments `dw` over that time."""


@mlmcore.hookspec
def mlmcore_sde_schemes() -> Mapping[str, type[Scheme]] | None:
    """Subclasses of `Scheme`, for `scheme=` and `--scheme`."""


SCHEMES = mlmcore.Catalog("scheme", mlmcore_sde_schemes)
