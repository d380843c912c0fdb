"""A medium made of regions of constant cross sections, for particles of unit speed."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore import InputError
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Geometry
from mlmcore_kinetic.geometry.domain import Domain
from mlmcore_kinetic.geometry.regions import painted
from mlmcore_kinetic.geometry.voxels import Voxels
from mlmcore_kinetic.physics.materials import ONE, Layout, Materials


@attrs.frozen
class Zone:
    """A region of a problem file. `box` is low,high for each coordinate, or empty among voxels."""

    box: tuple[float, ...]
    total: float
    scattering: float = 0.0
    source: float = 0.0
    anisotropy: float = 0.0
    name: str | None = attrs.field(default=None, metadata={"optional": True})

    def __attrs_post_init__(self) -> None:
        """A sensitivity changes the values after the file has been checked."""
        if not (
            0 <= self.scattering <= self.total and self.source >= 0 and abs(self.anisotropy) < 1
        ):
            raise InputError(f"{self} needs 0 <= scattering <= total, source >= 0 and |g| < 1.")


def layout_of(
    domain: Domain, zones: Sequence[Zone], labels: NDArray[np.uint16] | None
) -> tuple[Layout, Floats, bool]:
    """Also each material's source density, and whether any of the domain is left void.

    Material i is the zone i, and the one after the last is the void. Later boxes cover earlier
    ones, and a zone that is nowhere to be seen has rates of zero.
    """
    geometry: Geometry
    if labels is None:
        geometry = boxes = painted(domain, np.array([zone.box for zone in zones]))
        used = boxes.nodes["material"][boxes.leaves]
    else:
        labels = labels.reshape(*labels.shape, *[1] * (3 - labels.ndim))
        voxels, (used,) = Voxels.equal(domain, labels.shape).merged([labels])
        geometry = attrs.evolve(voxels, materials=np.asarray(used, np.uint16))
    seen = np.zeros(len(zones) + 1, bool)
    seen[used] = True
    rows = [(z.total, z.scattering, z.source, z.anisotropy) for z in (*zones, Zone((), 0.0))]
    total, scattering, source, anisotropy = (np.array(rows, float).T * seen).copy()
    materials = Materials(
        scattering, total - scattering, anisotropy, ONE, np.zeros((1, domain.dim))
    )
    return Layout(geometry, materials), source, bool(seen[-1])
