"""What a user's function returns, as an array of our own.

NumPy alone would read a masked entry as the number under its mask, drop imaginary parts, and leave
the result in memory that the function may use again.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

__all__ = ["NotReal", "array_of", "real"]

_PLAIN = {float, int, bool, np.float64, np.float32, np.int64, np.bool_}
_ROUNDING = 1e-12  # Of the largest entry: an imaginary part below this is none.


class NotReal(TypeError):
    """Says what stood in place of real numbers, in words that can follow "returned"."""


def real(value: object) -> NDArray[np.float64]:
    """A new array of floats. Raises `NotReal` if an entry is missing, complex or no number."""
    if isinstance(value, float):
        return np.array(value)
    values = array_of(value)
    if isinstance(values, np.ma.MaskedArray):
        raise NotReal("masked or missing values, such as None")
    if values.dtype.kind == "c":
        if (np.abs(values.imag) > _ROUNDING * np.abs(values).max(initial=0.0)).any():
            raise NotReal("complex numbers; give real and imaginary parts apart")
        values = values.real
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise NotReal(f"something that is no number ({error})") from None


def array_of(value: object) -> NDArray[Any]:
    """`value` as an array, which may share its memory, and is masked if any entry is missing.

    Missing are None, NaT and masked entries, however deep in lists they stand.
    """
    if isinstance(value, list | tuple) and not _PLAIN.issuperset(map(type, value)):
        return _joined([*map(array_of, value)])
    given = np.asanyarray(value)
    values = np.asarray(given)
    if type(given) is np.ndarray and values.dtype.kind not in "OmM":
        return values
    missing = np.asarray(getattr(given, "mask", False), dtype=bool)  # Astropy has masks too.
    if values.dtype.kind in "mM":
        missing = missing | np.isnat(values)
    elif values.dtype.kind == "O":
        gaps = [entry is None or np.ma.is_masked(entry) for entry in values.flat]
        missing = missing | np.reshape(gaps, values.shape)
    return np.ma.masked_array(values, missing) if missing.any() else values


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    if any(isinstance(part, np.ma.MaskedArray) for part in parts):
        return np.ma.masked_array([*map(np.ma.getdata, parts)], [*map(np.ma.getmaskarray, parts)])
    return np.array(parts)
