"""A velocity law given as a table of velocities and weights, in Python or in a file."""

import itertools
import os
import re
from pathlib import Path
from typing import Any, Self

import attrs
import numpy as np

from mlmcore import InputError, fields
from mlmcore_kinetic.physics.laws import ProvenLaw, VelocityLaw

ROUNDING = 1e-6  # A mean below this share of the typical speed is rounding, and is removed.
LAYOUT = "Each line holds one velocity's components and then its weight, as in `-1.5, 0.25`."
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # A spreadsheet's #N/A or #DIV/0! is no comment.
_NAME = re.compile(r"(?!nan$|inf$)[^\W\d]", re.IGNORECASE)


def _rows(value: Any) -> tuple[tuple[float, ...], ...]:
    rows = fields.parse_list(
        "velocities", value, lambda n, row: fields.parse_list(n, row, fields.parse_number)
    )
    if {len(row) for row in rows} not in ({1}, {2}, {3}):
        raise InputError("All velocities must have the same number of components, from 1 to 3.")
    return rows


def _weights(value: Any) -> tuple[float, ...]:
    return fields.parse_list("weights", value, fields.parse_number, least=0)


@attrs.frozen
class VelocityTable:
    """Discrete velocities. The weights need not add up to 1. `path` is the file it came from."""

    velocities: tuple[tuple[float, ...], ...] = attrs.field(converter=_rows)
    weights: tuple[float, ...] = attrs.field(converter=_weights)
    path: str | None = attrs.field(default=None, kw_only=True, eq=False)

    def __attrs_post_init__(self) -> None:
        if len(self.weights) != len(self.velocities) or not any(self.weights):
            raise InputError("A velocity table needs one weight for each velocity, not all zero.")

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Read a text file. It may have a header line, and comments after `#`."""
        name = os.fspath(path)
        try:
            data = Path(path).read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read {name!r}: {error.strerror}. Check the path.") from error
        encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        lines = data.decode(encoding, errors="replace").replace("−", "-").splitlines()
        texts = (_COMMENT.sub("", line).strip(" \t,;\xa0") for line in lines)
        cells = {number: _cells(text) for number, text in enumerate(texts, 1) if text}
        first, weight = tuple(next(iter(cells.values()), [])), -1
        if first and all(map(_NAME.match, first)):
            del cells[min(cells)]
            named = [
                i for i, cell in enumerate(first) if cell.lower().startswith(("weight", "prob"))
            ]
            weight = named[0] if named else -1
        if not cells:
            raise InputError(f"{name!r} holds no velocities. {LAYOUT}")
        velocities, weights = [], []
        for number, row in cells.items():
            where = f"Line {number} of {name!r}"
            if len(row) != len(first) or not 2 <= len(row) <= 4:
                raise InputError(f"{where} has {len(row)} entries. {LAYOUT}")
            weights.append(fields.parse_number(f"{where}: the weight", row.pop(weight), least=0))
            velocities.append([fields.parse_number(f"{where}: a velocity", cell) for cell in row])
        return cls(velocities, weights, path=name)

    def law(self) -> VelocityLaw:
        velocities, weights = np.array(self.velocities), np.array(self.weights)
        velocities, weights = velocities[weights > 0], weights[weights > 0] / weights.sum()
        mean = weights @ velocities
        if (np.abs(mean) > ROUNDING * np.sqrt(weights @ velocities**2)).any():
            raise InputError(
                f"The velocity table must have mean zero, but its mean is {mean}. Change the "
                "weights or subtract the mean, and give a steady flow as the model's `drift`."
            )
        symmetric = _is_symmetric(velocities, weights)
        velocities = velocities if symmetric else velocities - mean
        covariance = np.einsum("k,ki,kj->ij", weights, velocities, velocities)
        thresholds = np.cumsum(weights)[:-1]
        return ProvenLaw(
            lambda rng, n: velocities.take(thresholds.searchsorted(rng.random(n), "right"), axis=0),
            np.diag(covariance) if symmetric else covariance,
            symmetric,
        )


def _cells(line: str) -> list[str]:
    """Semicolons and tabs separate before commas do, so that `0,5` there is seen as a mistake."""
    separator = next((mark for mark in ";\t," if mark in line), None)
    return [
        cell.strip().strip("\"'").strip()
        for cell in line.split(separator)
        if cell or separator != "\t"
    ]


def _is_symmetric(velocities: Any, weights: Any) -> bool:
    """Whether mirroring any one component leaves the table as it is."""
    mass: dict[tuple[float, ...], float] = {}
    for velocity, weight in zip(velocities.tolist(), weights, strict=True):
        mass[tuple(velocity)] = mass.get(tuple(velocity), 0.0) + weight
    return all(
        abs(mass.get((*v[:i], -v[i], *v[i + 1 :]), 0.0) - mass[v]) <= 1e-12 * mass[v]
        for v, i in itertools.product(mass, range(velocities.shape[1]))
    )
