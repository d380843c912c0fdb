"""A method that is written for one path, called on all paths at once if that gives its values."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from mlmcore import MLMCError
from mlmcore.values import Layout, real_outputs
from mlmcore_functions.function import NO_RANDOMNESS, Floats, FunctionError, real, stacked
from mlmcore_sde.functionals.step import ALL, Paths

Call = Callable[[Paths], Any]  # Calls the method with the arguments of one path, or of all.

EXAMINED = (64, 24)  # In so many first calls, so many paths are compared. Later it is two.
TOLERANCE = 1e-6


@attrs.define(eq=False)
class Pathwise:
    """`layout` is that of one path's value. A `trusted` method is this plugin's, and unchecked."""

    name: str
    layout: Layout
    trusted: bool
    vectorised: bool = True
    _calls: int = 0

    def __call__(self, call: Call, n: int) -> Floats:
        """Flat values, in the shape (size, n)."""
        if self.trusted:
            return self._on_arrays(call, n)
        # With as many paths as entries, an array of either could pass for the other.
        if self.vectorised and n > 1 and not any(n in each for each in self.layout.shapes.values()):
            try:
                values = self._on_arrays(call, n)
            except Exception:
                self.vectorised = False  # The plain calls find a true fault.
            else:
                if self._agrees(call, values):
                    return values
        return np.stack([self._plain(call, path) for path in range(n)], axis=-1)

    def _on_arrays(self, call: Call, n: int) -> Floats:
        value, shapes = call(ALL), self.layout.shapes
        rows = [
            stacked(value if name is None else value[name], shapes[name], n).reshape(-1, n)
            for name in self.layout.places
        ]
        return rows[0] if len(rows) == 1 else np.concatenate(rows)

    def _plain(self, call: Call, path: int) -> Floats:
        try:
            value = call(path)
            outputs = real_outputs(value) if isinstance(value, Mapping) else real(value)
            if (found := Layout.of(outputs)).shapes != self.layout.shapes:
                raise ValueError(f"it returns {found} here, and {self.layout} at first")
        except MLMCError:
            raise
        except Exception as error:
            raise FunctionError(f"{self.name} raised {type(error).__name__}: {error}") from error
        return self.layout.join(outputs)

    def _agrees(self, call: Call, values: Floats) -> bool:
        self._calls += 1
        early, n = self._calls <= EXAMINED[0], values.shape[1]
        extremes = {int(values[0].argmin()), int(values[0].argmax())} if len(values) else set()
        for path in {*range(min(n, EXAMINED[1] * early)), *extremes}:
            if are_close(expected := self._plain(call, path), values[:, path]):
                continue
            if not are_close(self._plain(call, path), expected):
                raise FunctionError(f"{self.name} gives another value each time. {NO_RANDOMNESS}")
            if not early:
                raise FunctionError(
                    f"{self.name} gives {expected} for one path, but {values[:, path]} among "
                    "others. Let no path's value depend on the others: give each reduction, such "
                    "as np.max, its axis"
                )
            self.vectorised = False
            break
        return self.vectorised


def are_close(expected: Floats, found: Floats) -> bool:
    """Where the expected value is not finite, it has no say."""
    finite = np.isfinite(expected)
    slack = TOLERANCE * (np.abs(expected) + 1e-3 * np.abs(expected).max(where=finite, initial=1e-9))
    return bool(((np.abs(found - expected) <= slack) | ~finite).all())


def entries(value: Any) -> list[Any]:
    """The numbers or symbols in the value of one path."""
    if isinstance(value, list | tuple):
        return [each for part in value for each in entries(part)]
    return value.ravel().tolist() if isinstance(value, np.ndarray) else [value]
