"""Which parts of a kernel a run needs. The others are not compiled, and cost it nothing."""

from collections.abc import Iterable
from typing import NamedTuple, Self

from mlmcore_kinetic.geometry.curved import Curved
from mlmcore_kinetic.transport.prepared import PreparedMedium
from mlmcore_lanes.structs import Part


class Parts(NamedTuple):
    """A kernel tests the part first, and then whether this run uses it.

    `walls` stands for cells and events too, which time steps can do without.
    """

    walls: Part
    functions: Part
    anisotropy: Part
    shortcuts: Part
    probes: Part
    draws: Part
    states: Part
    forces: Part
    families: Part
    refraction: Part
    curved: Part

    @classmethod
    def of(cls, prepared: PreparedMedium, bundles: Iterable[set[str]], **more: object) -> Self:
        """Those of the medium and `more`, with all that share a bundle with one.

        Each choice is a compilation of its own, and bundles keep those few.
        """
        medium, (geometry, materials) = prepared.medium, prepared.layout
        wanted = {
            "walls": medium.domain.axes,
            "functions": prepared.awaited or medium.scattering,
            "anisotropy": materials.anisotropy.any(),
            "states": materials.speeds.tolist() != [1],
            "forces": medium.force is not None,
            "families": materials.yields.any(),
            "refraction": materials.refracts,
            "curved": medium.domain.hull or isinstance(geometry, Curved),
        }
        needed = {name for each in (wanted, more) for name, is_used in each.items() if is_used}
        needed = needed.union(*(bundle for bundle in bundles if bundle & needed))
        return cls(*(True if name in needed else None for name in cls._fields))
