"""How a sample's outputs, each with a name and a shape, lie in one flat vector."""

import functools
import math
from collections.abc import Mapping

import attrs
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Shape = tuple[int, ...]
Outputs = Floats | Mapping[str, Floats]  # One array for an unnamed output.


@attrs.frozen(slots=False)
class Layout:
    """`shapes` has the sampler's order, and the one name None for an unnamed output.

    In the vector, outputs are sorted by name, so the order of a dict never changes a result.
    """

    shapes: Mapping[str | None, Shape]

    @classmethod
    def of(cls, outputs: Outputs, leading: int = 0) -> "Layout":
        """Of arrays whose first `leading` axes count samples."""
        return cls({name: np.shape(each)[leading:] for name, each in by_name(outputs).items()})

    @property
    def names(self) -> list[str]:
        """Empty for an unnamed output."""
        return [name for name in self.shapes if name is not None]

    @functools.cached_property
    def places(self) -> dict[str | None, slice]:
        places, start = {}, 0
        for name in sorted(self.shapes, key=str):
            places[name] = slice(start, start := start + math.prod(self.shapes[name]))
        return places

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes.values()))

    def join(self, outputs: Outputs, leading: int = 0) -> Floats:
        """The vectors, along the last axis."""
        given = by_name(outputs)
        rows = [
            np.reshape(given[name], (*np.shape(given[name])[:leading], -1)) for name in self.places
        ]
        return np.concatenate(rows, axis=-1) if len(rows) > 1 else rows[0]

    def part(self, vectors: Floats, name: str | None) -> Floats:
        return vectors[..., self.places[name]].reshape((*vectors.shape[:-1], *self.shapes[name]))

    def split(self, vectors: Floats) -> Outputs:
        """The inverse of `join`."""
        if not self.names:
            return self.part(vectors, None)
        return {name: self.part(vectors, name) for name in self.names}

    def __str__(self) -> str:
        if not self.names:
            return f"shape {self.shapes[None]}"
        each = (f"{name!r}{f' {shape}' * bool(shape)}" for name, shape in self.shapes.items())
        return f"the outputs {', '.join(each)}"


def by_name(outputs: Outputs) -> dict[str | None, Floats]:
    return {**outputs} if isinstance(outputs, Mapping) else {None: outputs}  # type: ignore[dict-item]
