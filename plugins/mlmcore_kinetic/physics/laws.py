"""Equilibrium velocity laws, and the check that their draws are what they claim."""

import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Protocol, Self, cast, runtime_checkable

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore import InputError
from mlmcore_functions.function import Floats, real

Complexes = NDArray[np.complex128]

CHECK_DRAWS = 2**18
REPEATED_DRAWS = 2**12
CHECK_SIGMAS = 5.5
ROUNDING = 3e-6  # Of a covariance, as from single precision or six decimals.
TAILS = (64, 1024)  # The largest draws, from which the tail's exponent is judged,
DEEPER = 16  # among this many times the draws if the first look suspects it.


def floats(name: str, values: Any) -> Floats:
    """A copy of what the user's function `name` returned."""
    try:
        return real(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must give an array of real numbers, but {error}.") from None


def vectors(name: str, values: object, n: int, dim: int) -> Floats:
    """The same, for one finite vector in each of `n` rows."""
    rows = floats(name, values)
    if rows.shape != (n, dim) and (*rows.shape, 1) != (n, dim):
        raise InputError(f"{name} must return shape {(n, dim)}, not {rows.shape}.")
    if not np.isfinite(rows).all():
        raise InputError(f"{name} returned NaN or infinity. It must give finite numbers.")
    return rows.reshape(n, dim)


def _is_symmetric(matrix: Floats) -> bool:
    return bool(np.allclose(matrix, matrix.T, atol=1e-8 * np.abs(matrix).max()))


def _covariance(value: Any) -> Floats:
    wanted = "a variance, one for each component, or a symmetric matrix, in 1 to 3 dimensions"
    try:
        matrix = np.atleast_1d(real(value))
    except (TypeError, ValueError):
        raise InputError(f"covariance must be {wanted}, not {value!r}.") from None
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    square = matrix.shape in ((1, 1), (2, 2), (3, 3)) and np.isfinite(matrix).all()
    if not square or not _is_symmetric(matrix) or not matrix.any():
        raise InputError(f"covariance must be {wanted}, not {value!r}.")
    if np.linalg.eigvalsh(matrix).min() < -ROUNDING * np.abs(matrix).max():
        raise InputError(f"covariance must have no negative eigenvalue, and {value!r} has one.")
    return matrix


@attrs.frozen(eq=False)
class VelocityLaw:
    """`draw(rng, n)` returns n velocities of mean zero and this `covariance`, shape (n, dim).

    `symmetric` says that, given their sizes, the components have independent fair signs. The
    `exact` scheme is then much faster for small epsilon.
    """

    draw: Callable[[np.random.Generator, int], Any]
    covariance: Floats = attrs.field(converter=_covariance)
    symmetric: bool = False
    _checked: list[Floats] = attrs.field(init=False, factory=list, repr=False)

    # What a subclass may state: that its draws are normal, that they need no check, and the
    # time of one collision in a kernel.
    gaussian: ClassVar[bool] = False
    proven: ClassVar[bool] = False
    event_seconds: ClassVar[float] = 6e-9

    def __attrs_post_init__(self) -> None:
        if not self.proven:
            _check(self)
            self._checked.append(self._first_draws())

    def _first_draws(self) -> Floats:
        return self.velocities(np.random.default_rng(1), REPEATED_DRAWS)

    def has_changed(self) -> bool:
        """Whether `draw` reads a value that is no longer the one that the law was checked with."""
        return any(not np.array_equal(then, self._first_draws()) for then in self._checked)

    @property
    def dim(self) -> int:
        return len(self.covariance)

    def velocities(self, rng: np.random.Generator, n: int) -> Floats:
        """`draw`, as floats of shape (n, dim)."""
        drawn = self.draw(rng, n)
        drawn = np.ascontiguousarray(drawn if self.proven else floats("The velocity law", drawn))
        if drawn.shape != (n, self.dim) and (drawn.shape, self.dim) != ((n,), 1):
            raise InputError(
                f"The velocity law drew shape {drawn.shape}, but {n} velocities with its "
                f"covariance have shape {(n, self.dim)}. Mend `draw` or `covariance`; in three "
                "dimensions, that is three variances such as [1, 1, 1], or a matrix."
            )
        return drawn.reshape(n, self.dim)

    def correlate(self, normals: Floats) -> Floats:
        """Standard normals of shape (n, dim), turned into normals with the law's covariance."""
        root = self._root
        if root.ndim == 1:
            return normals * root
        return np.asarray(np.einsum("ij,nj->ni", root, normals))

    @functools.cached_property
    def _root(self) -> Floats:
        if not np.triu(self.covariance, 1).any():
            return np.sqrt(np.diag(self.covariance))
        values, vectors = np.linalg.eigh(self.covariance)
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))


def _off(values: Floats, expected: float) -> bool:
    """Whether the mean of `values` is further from `expected` than chance and rounding allow."""
    error = float(values.std()) / np.sqrt(len(values))
    return bool(abs(values.mean() - expected) > CHECK_SIGMAS * error + 1e-4 * abs(expected))


def _is_heavy(v: Floats, tails: Iterable[int]) -> bool:
    """Whether P(|v| > s) falls about as slowly as 1/s², or more slowly, by Hill's estimator."""
    largest = np.sort(np.abs(v).max(axis=1))[::-1]
    return all(
        largest[k] > 0 and np.log(largest[:k] / largest[k]).mean() > (1 - 3 / np.sqrt(k)) / 2
        for k in tails
    )


def _has_no_variance(law: VelocityLaw, v: Floats) -> bool:
    """The other checks pass anything then, as their errors are as large as what they measure.

    A few fast particles among slow ones look heavy too, until there are enough of them.
    """
    if not _is_heavy(v, TAILS[:1]):
        return False
    rng = np.random.default_rng(2)
    return _is_heavy(np.vstack([law.velocities(rng, CHECK_DRAWS) for _ in range(DEEPER)]), TAILS)


def _check_transform(law: "IsotropicLaw", v: Floats) -> None:
    directions = (*v.T, v.sum(axis=1) / np.sqrt(law.dim))
    for z in np.array([0.3, 1, 3]) / np.sqrt(law.covariance[0, 0]):
        stated = law.flight_transform(np.array([z], complex))[0]
        drawn = [1 / (1 - 1j * z * along) for along in directions]
        if any(_off(each.real, stated.real) or _off(each.imag, 0.0) for each in drawn):
            raise InputError(
                f"The velocity law's flight_transform is {stated.real:.4g} at z = {z:.4g}, and its "
                "draws do not give that in every direction. Mend it, or leave it out."
            )


def _check(law: VelocityLaw) -> None:
    v = law.velocities(np.random.default_rng(0), CHECK_DRAWS)
    if not np.isfinite(v).all():
        raise InputError("The velocity law drew NaN or infinity. Mend its `draw`.")
    if not np.array_equal(law._first_draws(), law._first_draws()):
        raise InputError("The velocity law ignores `rng`. Take all its randomness from `rng`.")
    if _has_no_variance(law, v):
        raise InputError(
            "The velocity law has so heavy a tail that its variance is infinite, or too uncertain "
            "to check, and the schemes rest on that variance. Cut the law off at a greatest speed."
        )
    if any(_off(column, 0.0) for column in v.T):
        raise InputError(
            f"The velocity law must have mean zero, but its draws average {v.mean(axis=0).round(4)}"
            ". Subtract the mean, and give a steady flow as the model's `drift`."
        )
    pairs = itertools.combinations_with_replacement(range(law.dim), 2)
    if any(_off(v[:, i] * v[:, j], law.covariance[i, j]) for i, j in pairs):
        raise InputError(
            f"The velocity law declares the covariance {law.covariance.round(4).tolist()}, but "
            f"its draws have {(v.T @ v / len(v)).round(4).tolist()}. Mend one of the two."
        )
    if isinstance(law, IsotropicLaw):
        _check_transform(law, v)
    subsets = [
        list(s) for k in range(law.dim) for s in itertools.combinations(range(law.dim), k + 1)
    ]
    sizes = [np.ones(len(v)), *np.abs(v.T), *(np.abs(v) > np.median(np.abs(v), axis=0)).T]
    products = (np.sign(v[:, subset]).prod(axis=1) * size for subset in subsets for size in sizes)
    if law.symmetric and any(_off(product, 0.0) for product in products):
        raise InputError(
            "The velocity law is declared symmetric, but the signs of its components are not "
            "independent and fair. Leave out `symmetric`."
        )


@runtime_checkable
class IsotropicLaw(Protocol):
    """A velocity law that no rotation or mirror changes, and that gives the law of one flight.

    The exact scheme can then take the levels `leaps` and `limit`.
    """

    @property
    def covariance(self) -> Floats: ...

    @property
    def dim(self) -> int: ...

    def __hash__(self) -> int: ...

    def flight_transform(self, z: Complexes) -> Complexes:
        """E[1/(1 - i z v₁)] for Re z > 0: the transform of v₁ times an exponential time."""


class ProvenLaw(VelocityLaw):
    """A law whose moments are known by construction."""

    proven = True

    def __new__(cls, *given: Any, **named: Any) -> Self:
        """`attrs.evolve` names the arguments, and nothing is known of the law that it makes."""
        return cast(Self, VelocityLaw(*given, **named)) if named else object.__new__(cls)
