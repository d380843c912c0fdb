"""The records that the tracking kernel and its parts read."""

from typing import Protocol

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.schemes.bank import supply as bank


class Flier(bank.Particle, Protocol):
    """`to_absorption` is the optical depth to the next candidate, and `rate` that of collisions.

    It next looks for room to leap when its collisions reach `next_look`. The fields from `guess` on
    are those of `diffusion.plain.Recorder`, and `total` is the sum for the present step.
    """

    left: float
    weight: float
    rate: float
    to_absorption: float
    collisions: float
    next_look: float
    row: int
    cell: int
    fate: int
    stalls: int
    instants: int
    guess: float
    depth: float
    step: int
    owed: int
    drawn: Floats
    total: Floats


class Fliers(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, lane: int | np.uint64) -> Flier: ...


_FORMATS = {float: "f8", int: "i8"}
FLIER = np.dtype(
    [
        *bank.PARTICLE,
        *((name, _FORMATS.get(kind, "3f8")) for name, kind in Flier.__annotations__.items()),
    ]
)


class Cell(Protocol):
    """A record of `Cells`."""

    low: Floats
    high: Floats
    collision: float
    absorption: float
    anisotropy: float
    cut: float
    axis: int
    lower: int
    beyond: bank.Integers


class Tree(Protocol):
    def __getitem__(self, node: np.uint64, /) -> Cell: ...
