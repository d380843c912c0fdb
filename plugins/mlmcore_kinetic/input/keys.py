"""The tables of a problem file, with errors that say where they are."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mlmcore import InputError, fields
from mlmcore_kinetic.physics.regions import ByGroup

OF_THE_PROBLEM = (
    *("domain", "walls", "region", "inflow", "qoi", "grid", "t_end", "voxels"),
    *("speeds", "source"),
)
LARGEST = 1e50


@contextlib.contextmanager
def at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def table_of(given: object, keys: Sequence[str], required: Sequence[str]) -> dict[str, object]:
    if not isinstance(given, Mapping):
        raise InputError(f"it must be a table with the keys {', '.join(keys)}, not {given!r}.")
    table: dict[str, object] = {}
    for key, value in given.items():
        if key in OF_THE_PROBLEM and key not in keys:
            raise InputError(
                f"the key {key!r} belongs to the whole problem. Move it above all tables."
            )
        name = key if key in keys else fields.parse_choice("key", key, keys)
        if name in table:
            raise InputError(f"the key {name!r} stands twice. Remove one.")
        if value is not None:
            table[name] = value
    if missing := [key for key in required if key not in table]:
        raise InputError(f"the key {missing[0]!r} is missing. Add it.")
    return table


def tables_of(name: str, given: object) -> Sequence[object]:
    tables = [given] if isinstance(given, Mapping) else given
    if not isinstance(tables, list | tuple):
        raise InputError(f"{name} must be a list of tables. Begin each with [[{name}]].")
    return tables


def listed(value: object) -> list[object] | None:
    """The entries of a list or an array."""
    entries = value.tolist() if isinstance(value, np.ndarray) else value
    return [*entries] if isinstance(entries, list | tuple) else None


def by_group(name: str, value: object, groups: int, **bounds: float) -> ByGroup:
    """One number, or a list with one for each group. With one group, it is always a number."""
    bounds = bounds or {"least": 0, "most": LARGEST}
    if (entries := listed(value)) is None:
        return fields.parse_number(name, value, **bounds)
    if len(entries) != groups:
        raise InputError(
            f"{name} has {len(entries)} value(s), and the problem has {groups} group(s), as its "
            "`speeds` or else its first list of cross sections says. Give one for each group."
        )
    numbers = tuple(fields.parse_number(name, entry, **bounds) for entry in entries)
    return numbers if groups > 1 else numbers[0]
