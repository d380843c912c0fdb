"""Which columns of a table in a text file are the velocities, and which the weights."""

import itertools
import os
import re

import numpy as np

from mlmcore import InputError, tables
from mlmcore_functions.function import Floats

LAYOUT = "Each line holds one velocity's components and then its weight, as in `-1.5, 0.25`."
_WEIGHT = ("weight", "prob")
_COMPONENT = re.compile(r"(?:(?:v|vel|velocity)[_ .]?|(?=.\b))([xyz])(?![a-z\d])")
_NAMED = re.compile(r"\b(?:v[_.]?[xyz](?![a-z\d])|weight|prob)")
_KNOWN = re.compile(
    rf"(weights?|prob|probability|velocity|speed|[uvwp]|{_COMPONENT.pattern})"
    r"\s*([(\[/].*)?"
)


def _names_in_titles(table: tables.Table, count: int) -> list[str]:
    """From a line that names several components and is no plain header: `# 1:vy 2:vx 3:weight`."""
    for title in reversed(table.titles):
        names = [*dict.fromkeys(_NAMED.findall(title.lower()))]
        letters = [name[-1] for name in names if not name.startswith(_WEIGHT)]
        if len(letters) == count - 1 > 1:
            return names
        if letters != sorted(letters):
            raise InputError(
                f"{table.name!r} names its columns in {title[:80]!r}, which does not fit its "
                f"{count} columns of numbers. Give each one name, as in `vx, vy, weight`."
            )
    return []


def read_table(path: str | os.PathLike[str]) -> tuple[Floats, Floats]:
    """The velocities and the weights. Titles, a header, and columns of text are passed over."""
    table = tables.read_table(path, "velocity table", knows=_KNOWN.fullmatch)
    if not table.rows:
        raise InputError(f"{table.name!r} holds no velocities. {LAYOUT}")
    names = [name.lower() for name in table.header] + [""] * (table.width - len(table.header))
    # A column that is named as a weight or a component is never passed over.
    wanted = (
        i
        for i, name in enumerate(names)
        if name.startswith(_WEIGHT) or _COMPONENT.match(name) or not table.is_label(i)
    )
    columns = [*itertools.islice(wanted, 100)]
    if sum(bool(_COMPONENT.match(name)) for name in names) < 2:
        for column, name in zip(columns, _names_in_titles(table, len(columns)), strict=False):
            names[column] = name
    others = [i for i in columns if not _COMPONENT.match(names[i])] or columns
    weight = next(
        (i for i in columns if names[i].startswith(_WEIGHT)),
        max(others if len(others) == 1 else columns, default=0),
    )
    velocities = {i: table.numbers(i, "a velocity") for i in columns if i != weight}
    if not 1 <= len(velocities) <= 3:
        table.numbers(weight, "the weight")
        place = f"Line {min(table.rows)} of {table.name!r}"
        raise InputError(f"{place} has {len(columns)} number(s), and needs 2 to 4. {LAYOUT}")
    letters = {i: found[1] for i in velocities if (found := _COMPONENT.match(names[i]))}
    named = len(letters) == len(velocities)
    order = sorted(letters, key=letters.__getitem__) if named else velocities
    weights = table.numbers(weight, "the weight", least=0)
    return np.column_stack([velocities[i] for i in order]), weights
