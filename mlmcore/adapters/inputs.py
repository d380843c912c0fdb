"""A solver's random inputs, as SciPy's distributions."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.sampler import Floats

Draws = dict[str, Any]
CELLS = 2**52  # Uniform numbers are the middles of so many cells, and so never 0 or 1.


@attrs.frozen
class _Input:
    """`inverse` maps uniform numbers of shape (n, *shape) to draws. Without one there is `rvs`."""

    law: Any
    shape: tuple[int, ...] = ()
    inverse: Callable[[Floats], Any] | None = None


class Inputs:
    """Independent inputs, each drawn by its inverse distribution function if it has one."""

    def __init__(self, laws: object) -> None:
        if not isinstance(laws, Mapping) or not laws or not all(isinstance(k, str) for k in laws):
            raise InputError(
                'inputs must map names to distributions, as in {"k": scipy.stats.lognorm(1)}, not '
                f"{laws!r}."
            )
        self._inputs = {name: _read(name, law) for name, law in laws.items()}

    def dimension(self) -> int:
        """How many uniform numbers make one draw. Raises `InputError` if they cannot."""
        for name, each in self._inputs.items():
            if each.inverse is None:
                raise InputError(
                    f"The input {name!r} has no inverse distribution function (`ppf`), which mlqmc "
                    "needs. Build it from independent inputs, or use another estimator."
                )
        return sum(math.prod(each.shape) for each in self._inputs.values())

    def at(self, points: Floats) -> list[Draws]:
        """The first inputs take the first coordinates, which Sobol points fill best."""
        ends = np.cumsum([math.prod(each.shape) for each in self._inputs.values()])
        parts = zip(self._inputs.items(), np.split(points, ends[:-1], axis=1), strict=True)
        return _rows({name: _inverted(each, part) for (name, each), part in parts})

    def drawn(self, n: int, rng: np.random.Generator) -> list[Draws]:
        return _rows(self.columns(n, rng))

    def columns(self, n: int, rng: np.random.Generator) -> Draws:
        """For each input, an array of `n` draws."""

        def column(each: _Input) -> Any:
            if each.inverse is None:
                return np.array([np.squeeze(each.law.rvs(random_state=rng)) for _ in range(n)])
            return _inverted(each, (rng.integers(CELLS, size=(n, *each.shape)) + 0.5) / CELLS)

        return {name: column(each) for name, each in self._inputs.items()}


def _inverted(each: _Input, uniforms: Floats) -> Any:
    assert each.inverse
    return each.inverse(uniforms.reshape(len(uniforms), *each.shape))


def _rows(columns: Mapping[str, Any]) -> list[Draws]:
    rows = zip(*columns.values(), strict=True)
    return [
        {
            name: each if np.ndim(each) else each.item()
            for name, each in zip(columns, row, strict=True)
        }
        for row in rows
    ]


def _read(name: str, law: Any) -> _Input:
    from scipy import special, stats

    if isinstance(law, stats.rv_continuous | stats.rv_discrete) and law.numargs:
        raise InputError(
            f"The input {name!r} lacks its parameters. Write {law.name}({law.shapes}) with values."
        )
    if type(law).__name__ == "multivariate_normal_frozen":
        sizes, axes = np.linalg.eigh(law.cov)
        root = (axes * np.sqrt(np.maximum(sizes, 0)))[:, ::-1]
        return _Input(
            law, (law.dim,), lambda u: law.mean + np.einsum("nj,ij->ni", special.ndtri(u), root)
        )
    if inverse := getattr(law, "ppf", None) or getattr(law, "icdf", None):
        median = np.asarray(inverse(0.5), float)
        if not np.isfinite(median).all():
            raise InputError(f"The input {name!r} has no finite median. Check its parameters.")
        if isinstance(getattr(law, "dist", law), stats.rv_discrete):
            return _Input(law, median.shape, lambda u: _whole(inverse(u), law))
        return _Input(law, median.shape, inverse)
    if not callable(getattr(law, "rvs", None)):
        raise InputError(
            f"The input {name!r} is {law!r}, which is no distribution. Give one of SciPy's, and "
            "pass constants in `args`."
        )
    return _Input(law)


def _whole(values: Floats, law: Any) -> Any:
    """Counts come as integers, as SciPy's own draws do."""
    kind = np.asarray(getattr(getattr(law, "dist", law), "xk", 0)).dtype.kind
    return values.astype(int) if kind == "i" and np.array_equal(values, values.round()) else values
