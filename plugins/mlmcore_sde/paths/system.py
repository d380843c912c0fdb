"""An equation dX = f dt + G dW, with its shapes and its kind of noise worked out."""

import functools
from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore import InputError
from mlmcore_functions.function import Floats, Form, Function, FunctionError, real
from mlmcore_sde.functionals.ownership import is_bundled

PROBES = 23
ROUNDING = 1e-6  # Of a correlation, as from single precision or six decimals.


@attrs.frozen(eq=False)
class System:
    """G is kept as (dim, width): entry (i, k) multiplies the Brownian motion `sources[i, k]`.

    So diagonal noise has width 1. `correlation` is that of the Brownian motions, and `probes` are
    states around the initial one, which comes first. In a mean field, the functions' states end
    with so many `means`. `forms` stand in for the functions while a step is traced.
    """

    drift: Function
    diffusion: Function
    sources: NDArray[np.int64]
    correlation: Floats
    probes: Floats
    scalar: bool
    means: int = 0
    forms: tuple[Form, ...] = ()

    @classmethod
    def of(
        cls,
        drift: Callable[..., Any],
        diffusion: Callable[..., Any],
        x0: Any,
        args: tuple[float, ...],
        correlation: Any,
        arguments: str = "t, x",
    ) -> Self:
        """Messages say that the functions take these `arguments`."""
        scalar, dim, probes = np.ndim(x0) == 0, np.size(x0), probes_around(x0)
        f, g = (
            Function(name, call, args, scalar, trusted=is_bundled(call)).started(0.0, probes[:, 0])
            for name, call in (
                (f"drift({arguments})", drift),
                (f"diffusion({arguments})", diffusion),
            )
        )
        if f.shape not in ((), (dim,)):
            raise InputError(
                f"drift must return {dim} number(s), as x0 has; it gave shape {f.shape}."
            )
        shape = g.value_shape
        if scalar and len(shape) == 1:
            sources = np.arange(shape[0])[None]
        elif shape in ((), (dim,)):
            sources = np.arange(dim)[:, None]
        elif len(shape) == 2 and shape[0] == dim and shape[1]:
            sources = np.tile(np.arange(shape[1]), (dim, 1))
        else:
            raise InputError(
                f"diffusion must return a number, {dim} number(s) for diagonal noise, or a matrix "
                f"of {dim} row(s) with a column for each Brownian motion; it gave shape {g.shape}."
            )
        return cls(f, g, sources, _correlation(correlation, sources.max() + 1), probes, scalar)

    @property
    def dim(self) -> int:
        return len(self.sources)

    @property
    def noises(self) -> int:
        return len(self.correlation)

    @property
    def is_diagonal(self) -> bool:
        return self.sources.shape == (self.noises, 1)

    @property
    def trusted(self) -> bool:
        return self.drift.trusted and self.diffusion.trusted

    @functools.cached_property
    def _mixing(self) -> Floats | None:
        """A lower triangular root of the correlation, even if singular. None for independence."""
        if not np.triu(self.correlation, 1).any():
            return None
        return np.asarray(np.linalg.cholesky(self.correlation + 2e-12 * np.eye(self.noises)))

    def mixed(self, z: Floats) -> Floats:
        """Independent increments, with the noises along the last axis but one, made correlated."""
        return z if self._mixing is None else self._mixing @ z

    def f(self, t: Any, x: Floats) -> Floats:
        """Shape (dim, n)."""
        drift = self.forms[0] if self.forms else self.drift
        return np.broadcast_to(drift(t, x), (self.dim, x.shape[1]))

    def g(self, t: Any, x: Floats) -> Floats:
        """Shape (dim, width, n)."""
        diffusion = self.forms[1] if self.forms else self.diffusion
        values, shape = diffusion(t, x), (*self.sources.shape, x.shape[1])
        return values.reshape(shape) if self.diffusion.shape else np.broadcast_to(values, shape)

    def column(self, g: Floats, source: int) -> Floats:
        """How each component responds to one Brownian motion."""
        return np.asarray((g * (self.sources == source)[..., None]).sum(axis=1))

    def variance_rate(self, row: Floats, component: int) -> Floats:
        """The variance per unit time of one component, from its `row` of G."""
        own = self.sources[component]
        return np.asarray(np.einsum("jn,jk,kn->n", row, self.correlation[np.ix_(own, own)], row))

    def commutes(self, t_end: float) -> bool:
        """Whether G_j·∇G_k = G_k·∇G_j at the probes, so that Milstein needs no Lévy areas."""
        for i in range(self.probes.shape[1] if self.noises > 1 else 0):
            x, t = self.probes[:, i : i + 1], t_end * i / self.probes.shape[1]
            try:
                with np.errstate(all="ignore"):
                    g, step = self.g(t, x), 1e-6 * np.sqrt(t_end)
                    moved = [
                        self.g(t, x + step * self.column(g, j)) - g for j in range(self.noises)
                    ]
                    turns = np.array(
                        [[self.column(m, k) for k in range(self.noises)] for m in moved]
                    )
            except FunctionError:
                continue
            slack = 1e-4 * np.abs(turns).max(axis=(0, 1)) + 1e-13 * np.abs(g).max(axis=1)
            if (np.abs(turns - turns.swapaxes(0, 1)) > slack).any():
                return False
        return True


def probes_around(x0: Any) -> Floats:
    start = np.atleast_1d(x0)[:, None]
    noise = np.random.default_rng(0).normal(size=(len(start), PROBES))
    return np.asarray(start + noise * np.linspace(0, 0.6, PROBES) * np.where(start, abs(start), 1))


def _correlation(given: Any, size: int) -> Floats:
    wrong = InputError(
        f"correlation must be one number or a {size}×{size} matrix, one row for each Brownian "
        f"motion: symmetric, with ones on its diagonal and no negative eigenvalue. Got {given!r}."
    )
    try:
        matrix = real(0.0 if given is None else given)
    except (TypeError, ValueError):
        raise wrong from None
    if matrix.ndim == 0:
        matrix = np.where(np.eye(size, dtype=bool), 1.0, matrix)
    if matrix.shape != (size, size) or not np.allclose(matrix, matrix.T, atol=ROUNDING):
        raise wrong
    values, vectors = np.linalg.eigh(matrix)
    if not (np.allclose(np.diag(matrix), 1) and values[0] > -size * ROUNDING):
        raise wrong
    if values[0] > -1e-12:
        return matrix
    matrix = (vectors * np.maximum(values, 0)) @ vectors.T
    return np.asarray(matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))))
