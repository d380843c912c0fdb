"""A table of velocities and weights in a text file, as people and spreadsheets save it."""

import csv
import os
import re

import numpy as np

from mlmcore import InputError, fields
from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.text import read_text

MOST_BYTES, MOST_LINES = 32 * 10**6, 300_000
LAYOUT = "Each line holds one velocity's components and then its weight, as in `-1.5, 0.25`."
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # A spreadsheet's #N/A is no comment.
_SEPARATOR = re.compile(r'\s*"?sep=(.)', re.IGNORECASE)
_VALUE = re.compile(r"nan|inf|infinity|na|n/a|null|none", re.IGNORECASE)  # Which is no text.
_WORD = re.compile(rf"(?!({_VALUE.pattern})$)[^\W\d]|$", re.IGNORECASE)
_NUMBER = re.compile(r"[-+(]?[\d.,][\d.,]*(e[-+]?\d+)?\)?", re.IGNORECASE)
_WEIGHT = ("weight", "prob")
_COMPONENT = re.compile(r"v?[_ ]?([xyz])\b")
_INDEX = ("", "id", "index", "no", "no.", "row")

Rows = dict[int, list[str]]  # By line number.


def read_table(path: str | os.PathLike[str]) -> tuple[Floats, Floats]:
    """The velocities and the weights. Titles, a header, and columns of text are passed over."""
    name = os.fspath(path)
    rows = _rows(read_text(path, MOST_BYTES, "velocity table"), name)
    header = _take_heading(rows)
    if not rows:
        raise InputError(f"{name!r} holds no velocities. {LAYOUT}")
    width = max(len(header), *map(len, rows.values()))
    table = [row + [""] * (width - len(row)) for row in rows.values()]
    names = [cell.lower() for cell in header] + ["?"] * (width - len(header))
    columns = {
        index: cells
        for index, cells in enumerate(zip(*table, strict=True))
        if _holds_numbers(names[index], cells)
    }
    for number, cells in zip(rows, zip(*columns.values(), strict=True), strict=False):
        if not all(cells):
            place = f"Line {_odd_line(rows, number)} of {name!r}"
            raise InputError(f"{place} has more or fewer numbers than the others. {LAYOUT}")
    if not 2 <= len(columns) <= 4:
        place = f"Line {min(rows)} of {name!r}"
        raise InputError(f"{place} has {len(columns)} number(s), and needs 2 to 4. {LAYOUT}")
    weight = next((i for i in columns if names[i].startswith(_WEIGHT)), max(columns))
    weights = _numbers(columns.pop(weight), rows, name, "the weight", least=0)
    letters = {i: found[1] for i in columns if (found := _COMPONENT.match(names[i]))}
    order = sorted(letters, key=letters.__getitem__) if len(letters) == len(columns) else columns
    velocities = [_numbers(columns[i], rows, name, "a velocity") for i in order]
    return np.column_stack(velocities), weights


def _rows(text: str, name: str) -> Rows:
    if text.count("\n") > MOST_LINES:
        raise InputError(
            f"{name!r} has more than {MOST_LINES:,} lines, the limit for a velocity table. Merge "
            "equal or close velocities, and add their weights."
        )
    lines, declared = text.split("\n"), _SEPARATOR.match(text)
    texts = {
        number: plain
        for number, line in enumerate(lines, 1)
        if (plain := _COMMENT.sub("", line).strip(" ")).strip(' \t,;"')
        and not (declared and number == 1)
    }
    return {
        number: _cells(line, declared[1] if declared else None) for number, line in texts.items()
    }


def _cells(line: str, separator: str | None) -> list[str]:
    """Semicolons and tabs separate before commas do, so that `0,5` there is seen as a mistake."""
    bare = re.sub(r'"[^"]*"', "", line) if '"' in line else line
    separator = separator or next((mark for mark in ";\t," if mark in bare.strip()), " ")
    cells = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip().strip("'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return [cell for cell in cells if cell] if separator in " \t" else cells


def _take_heading(rows: Rows) -> list[str]:
    """Removes the lines above the numbers, and returns the header among them, if there is one."""
    header: list[str] = []
    width = len(next(reversed(rows.values()), []))
    for number, cells in list(rows.items()):
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        is_title = numbers < 2 and len(cells) != width and _WORD.match(cells[0])
        is_header = _WORD.match(cells[0]) and not numbers and not any(map(_VALUE.fullmatch, cells))
        is_units = not numbers and header and all(cell[:1] in "([" for cell in cells)
        if not (is_title or is_header or is_units):
            break
        del rows[number]
        header = header or (cells if len(cells) >= width and is_header else [])
    return header


def _holds_numbers(name: str, cells: tuple[str, ...]) -> bool:
    """Or should: a column that is named as a weight or a component is never passed over."""
    if name.startswith(_WEIGHT) or _COMPONENT.match(name):
        return True
    return not all(map(_WORD.match, cells)) and not _is_index(name, cells)


def _is_index(name: str, cells: tuple[str, ...]) -> bool:
    """A column that only numbers the lines, and that the header says to be no more than that."""
    first = int(cells[0]) if cells[0] in ("0", "1") else -1
    return name in _INDEX and all(cell == str(i) for i, cell in enumerate(cells, first))


def _odd_line(rows: Rows, short: int) -> int:
    """The first line that differs in length from the first, or else `short`."""
    width = len(next(iter(rows.values())))
    return next((number for number, row in rows.items() if len(row) != width), short)


def _numbers(
    cells: tuple[str, ...], rows: Rows, name: str, what: str, least: float | None = None
) -> Floats:
    try:
        values = np.array([*map(float, cells)])
        if np.isfinite(values).all() and (least is None or values.min() >= least):
            return values
    except ValueError:
        pass
    places = (f"Line {number} of {name!r}: {what}" for number in rows)
    pairs = zip(places, cells, strict=True)
    return np.array([fields.parse_number(place, cell, least=least) for place, cell in pairs])
