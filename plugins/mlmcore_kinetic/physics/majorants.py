"""The cells and materials of a medium, with majorants where a rate is a function (Woodcock).

Candidates for an event come at the majorant, and one is taken with the probability rate/majorant.
One that fails costs variance and no bias: see `excess` in the event loop.
"""

import math

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.boxes import Boxes, Cut, partition
from mlmcore_kinetic.geometry.voxels import Voxels
from mlmcore_kinetic.physics.coefficients import Coefficient, Varying
from mlmcore_kinetic.physics.materials import ONE, MaterialMap, Materials, common_voxels
from mlmcore_kinetic.physics.medium import RATES
from mlmcore_kinetic.physics.profiles import Profile
from mlmcore_kinetic.physics.scan import Scan

MARGIN = 1.05  # Over the greatest value seen,
MARGIN_OF_VELOCITY = 1.25  # and if only some velocities could be tried.
FLOOR = 0.05  # Of the mean. Without candidates, a feature that the scan missed would go unseen.
MOST_CELLS = 400
SLACK = 0.15  # A cell is left whole if it wastes less than this share of its candidates,
CROSSING = 0.5  # or fewer than this many while a particle crosses it.

Window = tuple[slice, ...]


def layout_of(scan: Scan) -> MaterialMap:
    """Voxels if the medium has arrays, and else a tree whose boxes follow the majorants."""
    medium = scan.medium
    if medium.regions:
        return medium.regions
    majorants = [_majorants(scan, state) for state in range(len(medium.speeds))]
    bounds = {
        rate.function.short_name: own[which] * scale
        for which, (name, scale) in enumerate(zip(RATES, (medium.epsilon**2, 1), strict=True))
        for rate, own in zip(medium.rates(name), majorants, strict=True)
        if isinstance(rate, Coefficient)
    }
    collision, absorption = np.max(majorants, axis=0)
    geometry: Voxels | Boxes
    if medium.profiles:
        geometry, columns = common_voxels(medium.profiles)
        columns |= {name: _on_voxels(scan, bound, geometry) for name, bound in bounds.items()}
    else:
        divider = _Divider(scan, collision + absorption, _presence(scan))
        whole = tuple(slice(0, size) for size in collision.shape)
        nodes, leaves = partition(medium.domain, whole, divider, MOST_CELLS)
        nodes["material"][[*leaves]] = range(len(leaves))
        geometry, windows = Boxes(medium.domain, nodes), leaves.values()
        columns = {name: np.array([b[w].max() for w in windows]) for name, b in bounds.items()}

    def column(given: Varying | Floats | float, unread: Floats = ONE) -> Floats:
        if isinstance(given, Coefficient):
            return columns.get(given.function.short_name, unread)
        return columns[given.name] if isinstance(given, Profile) else np.array([given], float)

    def entries(name: str) -> Floats:
        own = [*map(column, medium.rates(name))]
        if len(own) == 1:
            return own[0]
        count = math.prod(geometry.shape) if isinstance(geometry, Voxels) else len(geometry.leaves)
        return np.column_stack([np.broadcast_to(each, count) for each in own]).ravel()

    materials = Materials(
        entries("collision_rate"),
        entries("absorption"),
        np.array([medium.anisotropy], float),
        column(medium.temperature),
        column(medium.drift, np.zeros((1, medium.law.dim))),
        np.array(medium.speeds, float),
        np.array([state.to for state in medium.states] or [(1.0,)], float),
    )
    return MaterialMap(geometry, materials)


def _on_voxels(scan: Scan, bound: Floats, voxels: Voxels) -> Floats:
    """The greatest over the cells of the scan that each voxel meets."""
    for axis, (mesh, edges) in enumerate(zip(scan.edges, voxels.edges, strict=False)):
        holding = mesh[1:-1].searchsorted(edges)
        last = bound.take(holding[1:], axis)
        bound = np.maximum(np.maximum.reduceat(bound, holding[:-1], axis), last)
    return bound.ravel()


def _majorants(scan: Scan, state: int) -> tuple[Floats, Floats]:
    """Per unit time, on the mesh of the scan. A rate that is a number is its own."""
    medium, cloud, t = scan.medium, scan.cloud, scan.t
    width = np.minimum(medium.domain.high - medium.domain.low, cloud.spread)
    once = max(1 / t, float((cloud.speed / width).max()))
    margin = MARGIN_OF_VELOCITY if scan.reads_velocity else MARGIN
    collision, absorption = (
        np.maximum(margin * _widened(seen), max(FLOOR * scan.mean(seen), once))
        if isinstance(rate, Coefficient)
        else seen
        for rate, seen in (
            (medium.rates("collision_rate")[state], scan.collisions[state]),
            (medium.rates("absorption")[state], scan.absorptions[state]),
        )
    )
    return collision, absorption


def _widened(values: Floats) -> Floats:
    """The greatest of each value and its neighbours, as a jump may lie anywhere between them."""
    for axis in range(values.ndim):
        rows = np.arange(size := values.shape[axis])
        neighbours = (values.take(np.clip(rows + step, 0, size - 1), axis) for step in (-1, 1))
        values = np.maximum(values, np.maximum(*neighbours))
    return values


def _presence(scan: Scan) -> Floats:
    """How likely particles are in each cell of the mesh, with generous tails."""
    presence = np.ones(())
    for edges, center, spread in zip(scan.edges, scan.cloud.center, scan.cloud.spread, strict=True):
        presence = np.multiply.outer(presence, np.diff(np.arctan((edges - center) / spread)))
    return presence


@attrs.frozen(eq=False)
class _Divider:
    """Halves a window of the mesh across the axis along which the bound varies most."""

    scan: Scan
    bound: Floats
    presence: Floats

    def __call__(self, window: Window, low: object, high: object) -> Cut[Window] | None:
        values, presence = self.bound[window], self.presence[window]
        greatest = values.max()
        waste = 1 - values / greatest if greatest else values
        best = None
        for axis, (part, edges) in enumerate(zip(window, self.scan.edges, strict=True)):
            crossing = (edges[part.stop] - edges[part.start]) / max(
                self.scan.cloud.speed[axis], 1e-50
            )
            variation = (np.ptp(waste, axis=axis)).mean()
            pays = waste.max() > SLACK and math.log(greatest * waste.mean()) > math.log(
                CROSSING / crossing
            )
            if variation and pays and (best is None or variation > best[0]):
                best = variation, axis
        if best is None:
            return None
        axis, part = best[1], window[best[1]]
        middle = (part.start + part.stop) // 2
        lower, upper = (
            (*window[:axis], half, *window[axis + 1 :])
            for half in (slice(part.start, middle), slice(middle, part.stop))
        )
        gain = float((presence * np.log(greatest / np.maximum(values, 1e-200 * greatest))).sum())
        return Cut(axis, float(self.scan.edges[axis][middle]), lower, upper, gain)
