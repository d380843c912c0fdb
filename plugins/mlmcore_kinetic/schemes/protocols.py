"""What a model needs of a scheme, and a scheme of a coupling."""

from typing import Protocol, TypeVar, runtime_checkable

import numpy as np

from mlmcore import Hints, Level
from mlmcore_kinetic.schemes.infinite_medium import InfiniteMedium
from mlmcore_kinetic.schemes.simulation import Simulation
from mlmcore_kinetic.schemes.steps import Ends, Step
from mlmcore_kinetic.tallies.quantities import Smoothness
from mlmcore_kinetic.tallies.snapshot import Snapshot

End = TypeVar("End", Ends, Snapshot)
Route = InfiniteMedium | Simulation


class SteppingProblem(Protocol[End]):
    """An `InfiniteMedium` or a `Simulation`."""

    @property
    def collisions(self) -> float: ...

    @property
    def span(self) -> float: ...

    def suits_clocks(self, step: Step) -> bool: ...

    def walk_cost(self, fine: Step, coarse: Step | None, *, clocks: bool = False) -> float: ...

    def walk(
        self,
        fine: Step,
        coarse: Step | None,
        n: int,
        rng: np.random.Generator,
        *,
        clocks: bool = False,
    ) -> list[End]: ...


class Coupling(Protocol):
    """It may also follow `HasRate` and `HasCost`."""

    def couple(
        self,
        journey: SteppingProblem[End],
        fine: Step,
        coarse: Step,
        n: int,
        rng: np.random.Generator,
    ) -> list[End]:
        """The fine and the coarse ends, each with exactly the law of its own steps."""


@runtime_checkable
class HasRate(Protocol):
    beta: float


@runtime_checkable
class HasCost(Protocol):
    def cost(self, journey: Route, fine: Step, coarse: Step) -> float: ...


class KineticScheme(Protocol):
    def ends(
        self,
        journey: InfiniteMedium,
        coupling: Coupling,
        level: Level,
        n: int,
        rng: np.random.Generator,
    ) -> list[Ends]: ...

    def cost(self, journey: Route, coupling: Coupling, level: Level) -> float: ...

    def hints(
        self, journey: Route, coupling: Coupling, ratio: int, texture: Smoothness
    ) -> Hints: ...


@runtime_checkable
class ServesMedia(Protocol):
    """A scheme for more than a uniform, unbounded medium."""

    def admit(self, passage: Simulation, coupling: Coupling) -> None:
        """Raises `InputError`, with the scheme that can, if this one cannot serve the medium."""

    def fates(
        self,
        passage: Simulation,
        coupling: Coupling,
        level: Level,
        n: int,
        rng: np.random.Generator,
    ) -> list[Snapshot]: ...
