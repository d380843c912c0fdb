"""What a user's function returns, as an array of our own.

NumPy alone would read a masked entry as the number under its mask, drop imaginary parts, and leave
the result in memory that the function may use again.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlmcore.interfaces.layout import Layout, Outputs

__all__ = [
    "Layout",
    "NotReal",
    "Outputs",
    "array_of",
    "each_output",
    "names_of",
    "real",
    "real_outputs",
]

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


def real_outputs(value: object) -> Outputs:
    """As `real`, but a dict stays one, with an array under each name."""
    if isinstance(value, float) or not isinstance(value, Mapping):
        return real(value)
    outputs = {}
    for name in names_of(value):
        try:
            outputs[name] = real(value[name])
        except NotReal as error:
            raise NotReal(f"{error} as {name!r}") from None
    return outputs


def each_output(function: Callable[..., Any], *values: Any) -> Any:
    """`function` of the `values`, or if they are dicts, of what they have under each name."""
    if not isinstance(values[0], Mapping):
        return function(*values)
    return {name: function(*(each[name] for each in values)) for name in values[0]}


def names_of(outputs: Mapping[Any, object]) -> list[str]:
    """Raises `NotReal` unless these are named outputs."""
    if not outputs:
        raise NotReal("an empty dict; give each output under its name")
    for name, value in outputs.items():
        if not (isinstance(name, str) and name.isprintable() and name.strip()):
            raise NotReal(f"an output under the key {name!r}; name it by one line of text")
        if isinstance(value, Mapping):
            raise NotReal(f"a dict within a dict, as {name!r}; give each output a name of its own")
    return [*outputs]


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
