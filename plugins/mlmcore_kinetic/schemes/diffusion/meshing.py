"""Where a mesh goes: the axes that matter, the places that particles reach, and the jumps."""

import itertools
import math
from typing import Self

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.walls import WallKind
from mlmcore_kinetic.schemes.diffusion.mesh import Mesh
from mlmcore_kinetic.schemes.diffusion.properties import materials_at, properties_at
from mlmcore_kinetic.schemes.diffusion.readout import scores_at
from mlmcore_kinetic.schemes.simulation import Simulation, follow, scoring_for
from mlmcore_kinetic.tallies.events import WALL
from mlmcore_kinetic.tallies.output import Output
from mlmcore_kinetic.transport.prepared import PreparedMedium
from mlmcore_kinetic.transport.settings import LoopSettings

SCOUTS, SCOUTED_EVENTS = 256, 300  # Particles that show where others go, and the events of each.
MARGIN = 0.3  # Of the stretch that they cover, on either side.
FARTHEST = 1e3  # In such stretches: a wall beyond that is never met.
OUTER = 4  # Elements that grow from there to a wall, or by half of the stretch.
TRIALS, LINES, ON_A_LINE = 1024, 16, 1024
JUMP = 0.1  # The relative change of a rate, on average over the lines, that gets an edge.
APART = 0.02  # Of an element: the least distance between two edges.


@attrs.frozen(eq=False)
class Extent:
    """The `box` holds nearly all that particles and tallies reach, and only `axes` matter.

    On each of those, `grids` are the edges of the tallies, and `jumps` the medium's, largest first.
    """

    prepared: PreparedMedium
    box: Floats
    axes: list[int]
    grids: list[list[Floats]]
    jumps: list[Floats]

    @classmethod
    def of(cls, simulation: Simulation) -> Self:
        prepared, outputs = simulation.prepared, simulation.tallies.outputs
        domain, rng = prepared.medium.domain, np.random.default_rng(0)
        given = [each.filter.grid.edges for each in outputs if each.filter.grid]
        grids = [[each[a] for each in given if a < len(each)] for a in range(domain.dim)]
        low, high = _reached(simulation, rng)
        for axis, edges in ((a, edges) for a, own in enumerate(grids) for edges in own):
            low[axis], high[axis] = min(low[axis], edges[0]), max(high[axis], edges[-1])
        width = np.where(high > low, high - low, 1.0)
        low = low - (high == low)
        low = np.where(low - domain.low <= width / 2, domain.low, low)
        box = np.array([low, np.where(domain.high - high <= width / 2, domain.high, high)])
        axes = [a for a in range(domain.dim) if _matters(simulation, box, a, rng)] or [0]
        jumps = [_jumps(prepared, box, axis, rng) for axis in axes]
        return cls(prepared, box, axes, [grids[axis] for axis in axes], jumps)

    def mesh(self, cells: int) -> Mesh:
        """With about so many elements along each axis, in the geometric mean."""
        domain, widths = self.prepared.medium.domain, np.diff(self.box, axis=0)[0, self.axes]
        shares = np.sqrt(widths / np.exp(np.log(widths).mean()))
        periodic = [2 * axis in domain.faces(WallKind.PERIODIC) for axis in self.axes]
        edges = []
        for own, axis in enumerate(self.axes):
            inner = self._inner(own, max(round(cells * shares[own]), 2))
            low = _outer(inner[::-1], domain.low[axis], periodic[own])
            high = _outer(inner, domain.high[axis], periodic[own])
            edges.append(np.concatenate([low[::-1], inner, high]))
        return Mesh(self.axes, edges, periodic, self.box.mean(axis=0))

    def _inner(self, own: int, cells: int) -> Floats:
        """Equal elements between the edges of the tallies and the jumps, if those are few."""
        low, high = self.box[:, self.axes[own]]
        width, fixed = (high - low) / cells, [low, high]
        grids = (edges if len(edges) <= cells + 1 else edges[[0, -1]] for edges in self.grids[own])
        for places in (*grids, self.jumps[own][: cells // 3]):
            known = np.sort(fixed)
            places = places[(low < places) & (places < high)]
            above = known.searchsorted(places)
            gaps = np.minimum(known[above] - places, places - known[above - 1])
            fixed += places[gaps > APART * width].tolist()
        spans = itertools.pairwise(np.unique(fixed))
        parts = (np.linspace(a, b, max(round((b - a) / width), 1), False) for a, b in spans)
        return np.concatenate([*parts, [high]])


def _reached(simulation: Simulation, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Thinned, the medium has the same diffusion limit."""
    prepared = simulation.thinned(SCOUTED_EVENTS).prepared
    ages = min(simulation.t, 8 * simulation.life) * 2.0 ** np.arange(-7, 1)
    starts, scoring = prepared.starts(SCOUTS, rng), scoring_for(prepared, None, SCOUTS, rng)
    settings = LoopSettings(np.tile(ages, (SCOUTS, 1)))
    x = np.vstack([starts.x, *follow(prepared, settings, starts, scoring, rng)[0].x])
    margin = MARGIN * np.ptp(x, axis=0)
    return x.min(axis=0) - margin, x.max(axis=0) + margin


def _outer(inner: Floats, wall: float, periodic: bool) -> Floats:
    """The edges that follow the last of `inner`."""
    end, stretch, last = inner[-1], inner[-1] - inner[0], inner[-1] - inner[-2]
    if end == wall:
        return np.zeros(0)
    if not periodic and abs(wall - end) > FARTHEST * abs(stretch):
        wall = end + stretch / 2
    count = int(np.clip(math.log2((wall - end) / last), 1, OUTER))
    return np.append(end + np.geomspace(last, wall - end, count + 1)[1:-1], wall)


def _matters(simulation: Simulation, box: Floats, axis: int, rng: np.random.Generator) -> bool:
    """Whether a wall, a grid, the medium or a score tells the places along an axis apart."""
    prepared, outputs = simulation.prepared, simulation.tallies.outputs
    domain = prepared.medium.domain
    felt = any(each.filter.kind == WALL and each.score for each in outputs)
    walls = (
        domain.faces(WallKind.VACUUM, WallKind.MIRROR, WallKind.GENERAL)
        if felt
        else domain.leaking_faces
    )
    if axis in {face // 2 for face in walls} or any(_cuts(each, axis, box) for each in outputs):
        return True
    x = rng.uniform(box[0], box[1], (TRIALS, domain.dim))
    moved, v = x.copy(), prepared.medium.law.velocities(rng, TRIALS)
    moved[:, axis] = x[::-1, axis]

    def seen(x: Floats) -> list[np.ndarray]:
        regions = [materials_at(prepared, x)] * any(each.filter.regions for each in outputs)
        return [*properties_at(prepared, x), *regions, *(scores_at(e, x, v, v) for e in outputs)]

    return not all(map(np.array_equal, seen(x), seen(moved)))


def _cuts(output: Output, axis: int, box: Floats) -> bool:
    if not (grid := output.filter.grid) or axis >= grid.dim:
        return False
    return grid.cells[axis] > 1 or grid.low[axis] > box[0, axis] or grid.high[axis] < box[1, axis]


def _jumps(prepared: PreparedMedium, box: Floats, axis: int, rng: np.random.Generator) -> Floats:
    """They are looked for on a few lines along the axis, and placed by bisection."""
    lines = rng.uniform(box[0], box[1], (LINES if box.shape[1] > 1 else 1, box.shape[1]))

    def logarithms(lines: Floats, places: Floats) -> Floats:
        x = lines.copy()
        x[:, axis] = places
        found = properties_at(prepared, x)
        return np.log([found.resistance + least, found.absorption + rare, found.temperature])

    places = np.linspace(box[0, axis], box[1, axis], ON_A_LINE + 1)
    least, rare = prepared.speed / (places[-1] - places[0]), prepared.collision * 1e-9 + 1e-300
    values = logarithms(lines.repeat(len(places), axis=0), np.tile(places, len(lines)))
    changes = np.abs(np.diff(values.reshape(3, len(lines), -1))).clip(max=2).max(axis=0)
    sizes = changes.mean(axis=0)
    chosen = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > JUMP)]
    low, high, lines = places[chosen], places[chosen + 1], lines[changes.argmax(axis=0)[chosen]]
    for _ in range(12 if len(chosen) else 0):
        a, middle, b = (logarithms(lines, each) for each in (low, (low + high) / 2, high))
        below = np.abs(middle - a).sum(axis=0) > np.abs(b - middle).sum(axis=0)
        low, high = np.where(below, [low, (low + high) / 2], [(low + high) / 2, high])
    return np.asarray((low + high) / 2)
