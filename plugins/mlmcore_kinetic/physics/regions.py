"""A medium made of regions of constant cross sections, in one or more energy groups."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore import InputError
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Geometry
from mlmcore_kinetic.geometry.curved import Curved
from mlmcore_kinetic.geometry.domain import Domain
from mlmcore_kinetic.geometry.quadrics import Quadric
from mlmcore_kinetic.geometry.regions import painted
from mlmcore_kinetic.geometry.voxels import Voxels
from mlmcore_kinetic.physics.materials import ONE, MaterialMap, Materials

ByGroup = float | tuple[float, ...]  # One number holds for all groups.
Matrix = float | tuple[tuple[float, ...], ...]  # With one number, scattering keeps the group.
ROUNDING = 1e-12


def optional(default: object = None) -> Any:
    """A field that a checkpoint leaves out while it is at its default."""
    return attrs.field(default=default, metadata={"optional": True})


@attrs.frozen
class Zone:
    """A region of a problem file. `box` is low,high for each coordinate, or empty among voxels.

    A `shape` takes the place of the box.
    """

    box: tuple[float, ...]
    total: ByGroup
    scattering: Matrix = 0.0
    source: ByGroup = 0.0
    anisotropy: ByGroup = 0.0
    name: str | None = optional()
    shape: Quadric | None = optional()
    nu_fission: ByGroup = optional(0.0)
    spectrum: ByGroup = optional(1.0)
    index: float = optional(1.0)

    def __attrs_post_init__(self) -> None:
        """A sensitivity changes the values after the file has been checked."""
        given = (self.scattering, self.source, self.nu_fission, self.spectrum)
        if min(map(_least, given)) < 0 or self.index <= 0 or np.abs(self.anisotropy).max() >= 1:
            raise InputError(f"{self} needs values that are not negative, and |g| < 1.")
        if _least(self.absorption) < 0:
            raise InputError(f"{self} needs 0 <= scattering <= total.")

    def extent(self, domain: Domain) -> Floats:
        """The low and the high end on each of the domain's axes, of a box around the region."""
        own = self.shape.bounds if self.shape else self.box
        whole = np.reshape(domain.bounds, (-1, 2))
        return np.asarray(
            np.reshape([*own, *domain.bounds[len(own) :]], (-1, 2)).clip(whole[:, :1], whole[:, 1:])
        )

    @property
    def scattered(self) -> Floats | float:
        """Out of each group, into any."""
        return (
            self.scattering
            if isinstance(self.scattering, float | int)
            else np.sum(self.scattering, axis=1)
        )

    @property
    def absorption(self) -> Floats | float:
        if isinstance(self.total, float) and isinstance(self.scattering, float):
            return self.total - self.scattering
        rest = np.subtract(self.total, self.scattered)
        return np.where(np.abs(rest) <= ROUNDING * np.asarray(self.total), 0.0, rest)


def _least(values: object) -> float:
    return values if isinstance(values, float) else float(np.min(np.asarray(values)))


def layout_of(
    domain: Domain,
    zones: Sequence[Zone],
    labels: NDArray[np.uint16] | None,
    speeds: Sequence[float],
) -> tuple[MaterialMap, Floats, bool]:
    """Also the source density by material and group, and whether any of the domain is left void.

    Material i is the zone i, and the one after the last is the void. Later regions cover earlier
    ones, and a zone that is nowhere to be seen is taken to be void.
    """
    geometry: Geometry
    used: np.ndarray
    if labels is None:
        places = np.array([zone.box or zone.extent(domain).ravel() for zone in zones])
        geometry = boxes = painted(domain, places, [zone.shape for zone in zones])
        used = boxes.nodes["material"][boxes.leaves]
        used = np.append(used, boxes.listed) if isinstance(boxes, Curved) else used
    else:
        labels = labels.reshape(*labels.shape, *[1] * (3 - labels.ndim))
        voxels, (merged,) = Voxels.equal(domain, labels.shape).merged([labels])
        geometry = attrs.evolve(voxels, materials=(used := np.asarray(merged, np.uint16)))
    seen, void, groups = np.zeros(len(zones) + 1, bool), Zone((), 0.0), len(speeds)
    seen[used] = True
    shown = [zone if visible else void for zone, visible in zip((*zones, void), seen, strict=True)]

    def table(name: str) -> Floats:
        found = np.empty((len(shown), groups))
        for row, zone in enumerate(shown):
            found[row] = getattr(zone, name)
        return found

    scattered, absorption, fission = table("scattered"), table("absorption"), table("nu_fission")
    index, spectrum = table("index")[:, 0].copy(), table("spectrum")
    transitions = np.tile(np.eye(groups), (len(shown) if groups > 1 else 1, 1, 1))
    for own, zone, sums in zip(transitions, shown, scattered[..., None], strict=False):
        if isinstance(zone.scattering, tuple):
            np.divide(zone.scattering, sums, out=own, where=sums > 0)
    speed = np.divide.outer(speeds, index).T
    materials = Materials(
        (scattered * speed).ravel(),
        (absorption * speed).ravel(),
        table("anisotropy").ravel(),
        ONE,
        np.zeros((1, domain.dim)),
        np.array(speeds, float),
        transitions.reshape(-1, groups),
        np.divide(fission, absorption, out=np.zeros_like(fission), where=absorption > 0).ravel(),
        spectrum / spectrum.sum(axis=1, keepdims=True),
        index,
    )
    return MaterialMap(geometry, materials), table("source"), bool(seen[-1])
