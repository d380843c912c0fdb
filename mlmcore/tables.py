"""Tables of numbers in text files, as people, programs and spreadsheets save them."""

import csv
import functools
import itertools
import os
import re
import statistics
from collections.abc import Callable, Iterator
from typing import NamedTuple

import attrs
import numpy as np

from mlmcore import fields
from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.sampler import Floats
from mlmcore.texts import read_text

__all__ = ["Table", "read_table"]

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # A spreadsheet's #N/A is no comment.
_SEPARATOR = re.compile(r'\s*"?sep=(.)', re.IGNORECASE)
_VALUE = re.compile(r"nan|inf|infinity|na|n/a|null|none", re.IGNORECASE)  # Which is no text.
_WORD = re.compile(rf"(?!({_VALUE.pattern})$)[^\W\d]|$", re.IGNORECASE)
_NUMBER = re.compile(r"[-+(]?[\d.,]++(e[-+]?\d+)?\)?", re.IGNORECASE)
_UNIT = re.compile(rf"[(\[%]|-$|1/\D|{_WORD.pattern}", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_TEXT = ("name", "label", "note", "comment")
_INDEX = ("", "id", "index", "no", "no.", "row", "unnamed: 0")
_SPARE_CELLS = 10**6  # Empty ones, which a few long lines may add to the others.


@attrs.frozen
class Table:
    """The cells of the file `name`, by line number. `header` names the columns, or is empty.

    `titles` are all the lines above the numbers, which may name the columns in other ways.
    """

    name: str
    header: tuple[str, ...]
    rows: dict[int, list[str]]
    decimal_comma: bool = False
    titles: tuple[str, ...] = ()

    @functools.cached_property
    def width(self) -> int:
        return max([len(self.header), *map(len, self.rows.values())])

    def cells(self, column: int) -> list[str]:
        """Empty where a line is too short."""
        return [row[column] if column < len(row) else "" for row in self.rows.values()]

    def is_label(self, column: int) -> bool:
        """Whether it holds only text, or is headed as names, or as the lines' numbers."""
        cells = self.cells(column)
        name = self.header[column].lower() if column < len(self.header) else "?"
        numbered = name in _INDEX and all(map(str.isdigit, cells))
        return name in _TEXT or numbered or all(map(_WORD.match, cells))

    def numbers(self, column: int, what: str, least: float | None = None) -> Floats:
        """Raises `InputError` with the first line whose cell is no finite number."""
        cells = self.cells(column)
        if not all(cells):
            raise self._ragged([*self.rows][cells.index("")])
        if self.decimal_comma:
            cells = [cell.replace(",", ".") if cell.count(",") == 1 else cell for cell in cells]
        try:
            values = np.array([*map(float, cells)])
            if np.isfinite(values).all() and (least is None or values.min() >= least):
                return values
        except ValueError:
            pass
        places = (f"Line {number} of {self.name!r}: {what}" for number in self.rows)
        pairs = zip(places, cells, strict=True)
        return np.array([fields.parse_number(place, cell, least=least) for place, cell in pairs])

    def _ragged(self, suspect: int) -> InputError:
        """Blames the first line that differs in length from the first, or else the `suspect`."""
        width = len(next(iter(self.rows.values())))
        odd = next((number for number, row in self.rows.items() if len(row) != width), suspect)
        return InputError(
            f"Line {odd} of {self.name!r} has more or fewer numbers than the others. Give each "
            "line one number for each column."
        )


class _Line(NamedTuple):
    number: int
    cells: list[str]
    separator: str
    commented: bool


def read_table(
    path: str | os.PathLike[str],
    kind: str = "table",
    *,
    knows: Callable[[str], object] | None = None,
    most_bytes: int = 32 * 10**6,
    most_lines: int = 300_000,
) -> Table:
    """The table in `path`, without titles, units, comments and totals. `kind` is for messages.

    A title or a comment may look like a header. `knows(name)` says whether the caller expects a
    column of that name, in lower case, and so tells them apart.
    """
    name, text = os.fspath(path), read_text(path, most_bytes, kind)
    if text.count("\n") > most_lines:
        raise InputError(
            f"{name!r} has more than {most_lines:,} lines, the limit for a {kind}. Describe the "
            "same with fewer lines."
        )
    lines = [*_lines(text)]
    body = [line for line in lines if not line.commented]
    body = body[_first_row(body) :]
    if len(body) > 1 and _TOTAL.fullmatch(body[-1].cells[0]):
        body.pop()
    if not body:
        return Table(name, (), {})
    above = [line for line in lines if line.number < body[0].number]
    titles = tuple(line.separator.join(line.cells) for line in above)
    rows = {line.number: line.cells for line in body}
    table = Table(name, _header(above, body, knows), rows, _has_decimal_commas(body), titles)
    if table.width * len(rows) > 8 * sum(map(len, rows.values())) + _SPARE_CELLS:
        raise table._ragged(body[0].number)
    return table


def _lines(text: str) -> Iterator[_Line]:
    """Those that hold anything. Comments count until the first line with numbers in front."""
    declared, heading = _SEPARATOR.match(text), True
    lines = text.split("\n")
    usual = _usual_separator(lines)
    for number, line in enumerate(lines, 1):
        line = re.sub(r"^ *%", "#", line) if heading else line
        plain = _COMMENT.sub("", line).strip(" ")
        if commented := heading and not plain.strip(' \t,;"'):
            plain = line.replace("#", "").strip(" ")
        if plain.strip(' \t,;"') and not (declared and number == 1):
            separator = declared[1] if declared else _separator(plain, usual)
            if cells := _cells(plain, separator):
                heading = heading and (commented or not all(map(_NUMBER.fullmatch, cells[:2])))
                yield _Line(number, cells, separator, commented)


def _separator(line: str, usual: str = "") -> str:
    """Semicolons and tabs separate before commas do, so that `0,5` there is one cell."""
    bare = (re.sub(r'"[^"]*"', "", line) if '"' in line else line).strip()
    return next((mark for mark in usual + ";\t," if mark in bare), " ")


def _usual_separator(lines: list[str]) -> str:
    """That of most of the last lines of numbers. Another mark in such a line is part of a cell."""
    plain = (_COMMENT.sub("", line) for line in reversed(lines))
    last = itertools.islice((line for line in plain if re.search(r"\d", line)), 50)
    return statistics.mode([*map(_separator, last)] or " ").strip(" ")


def _cells(line: str, separator: str) -> list[str]:
    cells = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip().strip("'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return [cell for cell in cells if cell] if separator in " \t" else cells


def _first_row(lines: list[_Line]) -> int:
    """Whatever stands above a header is a title, unless it is a full line of numbers."""
    start, last = 0, lines[-1] if lines else _Line(0, [], "", False)
    for place, line in enumerate(lines):
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in line.cells)
        enough = max(min(2, len(last.cells)), len(line.cells) / 2)
        if line.separator == last.separator and numbers >= enough:
            break
        start = place if _is_names(line.cells) and len(line.cells) >= len(last.cells) else start
    rest = range(start, len(lines))
    return next((i for i in rest if not _is_heading(lines[i], i, last)), len(lines))


def _is_heading(line: _Line, place: int, last: _Line) -> bool:
    """A title, a header or units. A mistyped line of numbers is none, or it would be lost."""
    cells, numbers = line.cells, sum(bool(_NUMBER.fullmatch(cell)) for cell in line.cells)
    if _is_names(cells) or (place and not numbers and all(map(_UNIT.match, cells))):
        return True
    if not numbers and all(set(cell) <= set("-=_*") for cell in cells):  # A rule.
        return True
    sentence = line.separator == " " != last.separator and any(map(_WORD.match, cells[1:]))
    odd = numbers < 2 and (len(cells) != len(last.cells) or line.separator != last.separator)
    return bool(_WORD.match(cells[0])) and (sentence or odd)


def _is_names(cells: list[str]) -> bool:
    values = any(_NUMBER.fullmatch(cell) or _VALUE.fullmatch(cell) for cell in cells)
    return bool(_WORD.match(cells[0])) and not values


def _header(
    above: list[_Line], body: list[_Line], knows: Callable[[str], object] | None
) -> tuple[str, ...]:
    """The line with the most known names, and of equals the lowest that is no line of units."""
    width = len(body[-1].cells)
    found: list[tuple[tuple[float, ...], tuple[str, ...]]] = []
    for line in above:
        names = line.cells
        if line.separator == " ":  # Units belong to the name before them.
            names = [name for name in names if name[0] not in "(["]
        if not names or not _is_names(names):
            continue
        known = sum(n.lower() in _INDEX + _TEXT or bool(knows and knows(n.lower())) for n in names)
        if len(names) == width - 1 and known == len(names):  # R gives its row numbers no name.
            names = ["", *names] if _counts([row.cells[0] for row in body]) else [*names, "?"]
        alike = line.separator == body[0].separator
        if alike and not line.commented and line.separator != " ":
            fits = len(names) >= width
        else:  # It may well be a sentence.
            fits = len(names) == width and (2 * known > width if knows else alike)
        if fits:
            units = any("/" in name or name == "-" for name in names)
            found.append(((known, not line.commented, not units, line.number), tuple(names)))
    return max(found)[1] if found else ()


def _counts(cells: list[str]) -> bool:
    first = int(cells[0]) if cells[0] in ("0", "1") else -1
    return all(cell == str(i) for i, cell in enumerate(cells, first))


def _has_decimal_commas(body: list[_Line]) -> bool:
    """Never beside points, nor where they may group thousands, unless semicolons separate."""
    commas = [
        cell for line in body for cell in line.cells if "," in cell and _NUMBER.fullmatch(cell)
    ]
    if not commas or any("." in c and _NUMBER.fullmatch(c) for line in body for c in line.cells):
        return False
    return body[0].separator == ";" or not all(map(_THOUSANDS.fullmatch, commas))
