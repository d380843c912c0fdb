"""The records that the tracking kernel and its parts read, and a particle's place in the tree."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.cells import LEAF
from mlmcore_kinetic.schemes.bank import supply as bank
from mlmcore_kinetic.schemes.bank.world import World
from mlmcore_kinetic.schemes.diffusion.plain import Record
from mlmcore_kinetic.schemes.leaps.tables import Leaps
from mlmcore_lanes.compiling import bare_inline

ROOT = np.int32(0)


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
    matter: float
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


class Setting(NamedTuple):
    """`leaking` marks the axes along which a particle is sure to reach an open wall.

    Flights are taken in runs where the rate of collisions is above `thick`.
    """

    world: World
    cells: Tree
    leaking: NDArray[np.bool_]
    most: float
    thick: float
    leaps: Leaps
    stack: NDArray[np.int32]
    saved: Floats
    record: Record


@bare_inline
def enter(setting: Setting, p: Flier, node: np.int32) -> None:
    p.cell = int(node)
    while setting.cells[np.uint64(p.cell)].axis != LEAF:
        cell = setting.cells[np.uint64(p.cell)]
        x, heading = p.x[cell.axis], p.v[cell.axis] * (1 / setting.world.epsilon) + p.u[cell.axis]
        p.cell = cell.lower + ((x > cell.cut) | ((x == cell.cut) & (heading >= 0)))
