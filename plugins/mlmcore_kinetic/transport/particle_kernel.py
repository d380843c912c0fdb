"""A particle and a medium as the kernels see them."""

import math
from typing import NamedTuple, Protocol, Self

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Integers, Position
from mlmcore_kinetic.geometry.kernel import Shapes
from mlmcore_kinetic.physics.materials import Materials
from mlmcore_kinetic.physics.sources import InitialStates
from mlmcore_kinetic.tallies.events import record_type
from mlmcore_kinetic.tallies.snapshot import DROPPED, INSIDE
from mlmcore_kinetic.transport.particle import States
from mlmcore_kinetic.transport.parts import Parts
from mlmcore_kinetic.transport.prepared import PreparedMedium
from mlmcore_kinetic.transport.tape import TRACKS
from mlmcore_kinetic.transport.walls import DRAWS
from mlmcore_lanes.compiling import inline

NO_FACE = -1


class Particle(Position, Protocol):
    """A record in a lane. Vectors have three entries, of which `dim` are in use.

    It `wants` the `value` of a function, or nothing. `face` is the wall that it is leaving, and
    `draws` has the random numbers for that. `to_absorption` is an optical depth.
    `entry` is that of its material and state in the table, and `speed` the factor on a draw from
    the law. It has `used` so many numbers of each track of a tape.
    """

    v: Floats
    u: Floats
    t: float
    weight: float
    to_absorption: float
    wants: int
    fate: int
    face: int
    row: int
    lane: int
    side: int
    state: int
    entry: int
    speed: float
    used: Integers
    value: Floats
    draws: Floats


def lanes_of(kind: type, count: int, side: int = 0) -> np.ndarray:
    """Records with the fields of a kind of particle."""
    particles = np.zeros(
        count, record_type(kind, index="3i8", used=f"{TRACKS}i8", draws=f"{DRAWS}f8")
    )
    particles["lane"], particles["side"] = range(count), side
    return particles


class MediumArrays(NamedTuple):
    """By face, `walls` has the mirrored share, that plus the diffuse one, and any temperature.

    `pace` is 1/ε. `force` is one that is the same everywhere. `leaving` is as in `Materials`.
    """

    has: Parts
    epsilon: float
    pace: float
    shapes: Shapes
    materials: Materials
    walls: Floats
    force: Floats
    leaving: Floats
    refracts: bool

    @classmethod
    def of(cls, prepared: PreparedMedium, has: Parts) -> Self:
        (geometry, materials), medium = prepared.layout, prepared.medium
        walls = [
            (w.specular, w.specular + w.diffuse, w.temperature or 0) for w in medium.domain.walls
        ]
        force = np.zeros(3)
        if isinstance(medium.force, np.ndarray):
            force[: medium.law.dim] = medium.force
        return cls(
            has,
            float(medium.epsilon),
            1 / medium.epsilon,
            Shapes.of(geometry, has.curved),
            Materials(*map(np.ascontiguousarray, materials)),
            np.array(walls, float).reshape(-1, 3),
            force,
            materials.leaving,
            materials.refracts,
        )


@inline
def read(column: Floats, p: Position) -> float:
    """A property of the particle's material."""
    return float(column[min(p.material, len(column) - 1)])


@inline
def read_entry(column: Floats, p: Particle) -> float:
    """One of its material and state."""
    return float(column[min(p.entry, len(column) - 1)])


@inline
def enter(medium: MediumArrays, p: Particle) -> None:
    """The particle has another material or state."""
    materials = medium.materials
    p.entry, p.speed = p.material, 1.0
    if medium.has.states:
        p.entry, p.speed = p.entry * len(materials.speeds) + p.state, materials.speeds[p.state]
    if medium.has.refraction and medium.refracts:
        p.speed /= read(materials.refraction, p)


@inline
def drawn_column(chances: Floats, row: int, skipped: int, uniform: float) -> int:
    """As `materials.chosen`, but never the column `skipped`."""
    own, found = min(row, len(chances) - 1), 0
    height = uniform * (1 - chances[own, skipped] if skipped >= 0 else 1.0)
    for column in range(chances.shape[1]):
        if column != skipped and chances[own, column] > 0:
            found, height = column, height - chances[own, column]
            if height < 0:
                break
    return found


@inline
def drift_at(materials: Materials, p: Position, axis: int) -> float:
    row = min(p.material, len(materials.drift) - 1)
    return float(materials.drift[row, axis]) if axis < materials.drift.shape[1] else 0.0


@inline
def heat(p: Particle, temperature: float) -> None:
    if temperature != 1 or p.speed != 1:
        for axis in range(3):
            p.v[axis] *= p.speed * math.sqrt(temperature)


@inline
def start(p: Particle, starts: InitialStates, row: int) -> None:
    at = row
    for axis in range(3):  # A loop of unknown length would cost more than its body.
        if axis < starts.x.shape[1]:
            p.x[axis], p.v[axis] = starts.x[at, axis], starts.v[at, axis]
            p.u[axis] = starts.u[at, axis]
    p.t, p.weight, p.row, p.fate, p.face = 0.0, 1.0, row, INSIDE, NO_FACE
    p.state = starts.state[at] if len(starts.state) else 0
    if len(starts.weight):
        p.weight, p.fate = starts.weight[at], INSIDE if starts.weight[at] else DROPPED


@inline
def store(p: Particle, states: States, stop: int) -> None:
    at, row = stop, p.row
    for axis in range(3):
        if axis < states.x.shape[2]:
            states.x[at, row, axis], states.v[at, row, axis] = p.x[axis], p.v[axis]
            states.u[at, row, axis] = p.u[axis]
    states.weight[at, row], states.fate[at, row], states.state[at, row] = p.weight, p.fate, p.state
