"""Arrays over the domain, as a field of a model holds them: given in Python, or in a file."""

import os
from pathlib import Path

import attrs
import numpy as np
from numpy.typing import DTypeLike

from mlmcore import InputError
from mlmcore.values import NotReal, real
from mlmcore_functions.function import Floats

MOST_COPIED = 2**22  # Values. A larger array of doubles is used where it lies.


@attrs.frozen(eq=False, repr=False)
class CellValues:
    """An array that compares as a whole. `path` is the file that it came from."""

    values: np.ndarray
    path: str | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CellValues) and np.array_equal(self.values, other.values)

    def __hash__(self) -> int:
        return hash(self.values.shape)

    def __repr__(self) -> str:
        return f"<array of shape {self.values.shape}>"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)


def is_file(value: object) -> bool:
    text = isinstance(value, str) and value.strip().lower().endswith((".npy", ".npz"))
    return text or isinstance(value, os.PathLike)


def read_array(name: str, file: str | os.PathLike[str]) -> np.ndarray:
    try:
        with Path(file).open("rb") as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)
    except (OSError, ValueError, EOFError, MemoryError) as error:
        cause = (
            getattr(error, "strerror", None) or "It is no whole array of numbers in NumPy's format"
        )
        raise InputError(
            f"{name}: cannot read {os.fspath(file)!r}. {cause}. Give a file that numpy.save wrote."
        ) from None


def cell_values(name: str, value: object) -> CellValues:
    if isinstance(value, CellValues):
        return value
    path = os.fspath(value) if is_file(value) else None  # type: ignore[call-overload]
    given = read_array(name, path) if path else value
    if type(given) is np.ndarray and given.dtype == float and given.size > MOST_COPIED:
        return CellValues(np.ascontiguousarray(given), path)
    try:
        return CellValues(np.ascontiguousarray(real(given)), path)
    except (NotReal, ValueError) as error:
        fault = error if isinstance(error, NotReal) else "rows of different lengths"
        raise InputError(f"{name} must be an array of real numbers, but has {fault}.") from None


def checked(name: str, given: CellValues, *, signed: bool) -> Floats:
    values, least = given.values, -1e100 if signed else 0.0
    if not values.size:
        raise InputError(f"{name} is an empty array. Give it a value for each cell.")
    if not least <= values.min() <= values.max() <= 1e100:
        place = np.unravel_index(np.argmin((values >= least) & (values <= 1e100)), values.shape)
        raise InputError(
            f"{name} is {values[place]:g} at the index {[*map(int, place)]}. It must be finite"
            f"{' and not negative' * (not signed)} in every cell."
        )
    return values
