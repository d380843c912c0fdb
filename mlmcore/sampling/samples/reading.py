"""Samples that were drawn elsewhere: the columns of a file or a data frame, chunk by chunk."""

import contextlib
import csv
import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.layout import Layout
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.storage import extra
from mlmcore.sampling.outputs import value_columns
from mlmcore.tables import Table, read_table

PLAIN = ("level", "sample", "resolution", "cost", "scrambling")
CHUNK = 2**17  # Cells that are read at a time.
KIND = "table of samples"
_VALUE = re.compile(r"(fine|coarse)(?:\.(.+?))?((?:\[\d+\])*)", re.IGNORECASE)
_UNIT = re.compile(r"\s+(\([^()]*\)|\[[^\[\]]*\])$")
_MISSING = ("", "-", "na", "n/a", "#n/a", "nan", "-nan", "null", "none")
_NEEDED = "It needs the columns level, fine and coarse, or fine.NAME and coarse.NAME."


class Irregular(Exception):
    """The file is no plain CSV, and must be read again with more care."""


@attrs.frozen
class Header:
    """The numbers of the columns: of the `plain` ones by name, and of the values in flat order."""

    plain: dict[str, int]
    fine: list[int]
    coarse: list[int]
    layout: Layout

    @classmethod
    def of(cls, names: Sequence[object], table: str) -> "Header":
        found: dict[str, int] = {}
        ends: dict[str | None, list[list[int]]] = {}
        for column, given in enumerate(names):
            if (name := _known(str(given))) is None:
                if re.match(r"fine|coarse", str(given), re.IGNORECASE):
                    raise InputError(f"{table} has a column {given!r}, which is unclear. {_NEEDED}")
                continue
            if found.setdefault(name, column) != column:
                raise InputError(f"{table} has the column {name!r} twice. Keep one.")
            if value := _VALUE.fullmatch(name):
                ends.setdefault(value[2], []).append(
                    [int(i) + 1 for i in re.findall(r"\d+", value[3])]
                )
        shapes = {name: tuple(map(max, zip(*own, strict=False))) for name, own in ends.items()}
        layout = Layout(shapes or {None: ()})
        if layout.size > len(found) + 1 or (None in shapes and layout.names):
            raise InputError(f"The columns of {table} make no whole outputs. Number them from [0].")
        flat = Layout({name: layout.shapes[name] for name in layout.places})
        fine, coarse = (value_columns(side, flat) for side in ("fine", "coarse"))
        coarse = coarse if any(name.startswith("coarse") for name in found) else []
        needed = ["level", *fine, *coarse]
        if missing := [name for name in needed if name not in found]:
            raise InputError(f"{table} lacks the column {missing[0]!r}. {_NEEDED}")
        if spare := sorted({*found} - {*needed, *PLAIN}):
            raise InputError(f"The column {spare[0]!r} of {table} fits none of the others.")
        plain = {name: found[name] for name in PLAIN if name in found}
        return cls(plain, [found[name] for name in fine], [found[name] for name in coarse], layout)

    @property
    def used(self) -> list[int]:
        return [*self.plain.values(), *self.fine, *self.coarse]


def _known(given: str) -> str | None:
    """A column's name as we write it, if it is one of ours."""
    name = given.strip()
    name = name if "." in name else _UNIT.sub("", name)
    if value := _VALUE.fullmatch(name):
        return value[1].lower() + name[len(value[1]) :]
    return name.lower() if name.lower() in PLAIN else None


class Chunk(NamedTuple):
    """Some rows, with NaN for what is missing, and the columns that `Header.used` lists.

    `place` says where each row stands, as in "Line 7 of 'x.csv'".
    """

    header: Header
    cells: Floats
    place: Callable[[int], str]

    def column(self, name: str) -> Floats | None:
        return (
            self.cells[:, [*self.header.plain].index(name)] if name in self.header.plain else None
        )

    @property
    def sides(self) -> list[Floats]:
        values, size = self.cells[:, len(self.header.plain) :], len(self.header.fine)
        return [values[:, :size], values[:, size:] if self.header.coarse else values * np.nan]


def chunks_of(table: Any, *, carefully: bool) -> Iterator[Chunk]:
    """Raises `Irregular` for a file that is no plain CSV, unless it is read `carefully`."""
    if not isinstance(table, str | os.PathLike):
        return _of_columns(table)
    with contextlib.suppress(OSError, ValueError), Path(table).expanduser().open("rb") as file:
        if file.read(4) == b"PAR1":
            return _of_parquet(os.fspath(table))
    return _of_text(os.fspath(table)) if carefully else _of_csv(os.fspath(table))


def _of_columns(table: Any) -> Iterator[Chunk]:
    names = getattr(table, "column_names", None) or getattr(
        getattr(table, "dtype", 0), "names", None
    )
    names = names or getattr(table, "columns", table if hasattr(table, "keys") else None)
    if names is None:
        raise InputError(
            f"The table must be a file, a data frame or a dict of columns, not "
            f"{type(table).__name__}."
        )
    header = Header.of(names := [*names], "The table")
    columns = [_column(table[names[i]], names[i]) for i in header.used]
    if len({*map(len, columns)}) > 1:
        raise InputError("The table's columns differ in length. Give each row all its values.")
    for at in range(0, len(columns[0]), step := max(CHUNK // len(columns), 1)):
        cells = np.column_stack([column[at : at + step] for column in columns])
        yield Chunk(header, cells, lambda i, at=at: f"Row {at + i} of the table")  # type: ignore[misc]


def _column(values: Any, name: str) -> Floats:
    given = np.ma.asarray(values.to_numpy() if hasattr(values, "to_numpy") else values)
    if given.ndim == 1 and given.dtype.kind in "biuf":
        return np.asarray(np.ma.filled(given.astype(float, copy=False), np.nan))
    cells = ["" if str(cell) == "<NA>" else str(cell) for cell in np.ravel(given).tolist()]
    if given.ndim != 1:
        raise InputError(f"The column {name!r} must have one number in each row. {_NEEDED}")
    return _numbers(cells, name, lambda i: f"Row {i} of the table")


def _of_parquet(path: str) -> Iterator[Chunk]:
    parquet, done = extra("pyarrow.parquet", "parquet", "Parquet"), 0
    try:
        file = parquet.ParquetFile(Path(path).expanduser(), pre_buffer=False)
        header = Header.of(names := file.schema_arrow.names, repr(path))
        used = [names[i] for i in header.used]
        for batch in file.iter_batches(max(CHUNK // len(used), 32), columns=used):
            columns = (_column(batch[name].to_numpy(zero_copy_only=False), name) for name in used)
            place = lambda i, done=done: f"Row {done + i} of {path!r}"  # noqa: E731
            yield Chunk(header, np.column_stack([*columns]), place)
            done += len(batch)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path!r} is a damaged Parquet file ({error}). Write it again."
        ) from error


def _of_csv(path: str) -> Iterator[Chunk]:
    """Of any length, but only with a header of our names and rows of nothing but numbers."""
    try:
        with Path(path).expanduser().open(encoding="utf-8-sig") as file:
            names = next(csv.reader([file.readline()]), [])
            if len(names) < 2 or not any(_known(name) == "level" for name in names):
                raise Irregular
            header, done = Header.of(names, repr(path)), 2
            while lines := [*itertools.islice(file, max(CHUNK // len(names), 1))]:
                rows = [*csv.reader(lines)]
                if len(rows) != len(lines) or {*map(len, rows)} != {len(names)}:
                    raise Irregular
                cells = np.array([float(row[i] or "nan") for row in rows for i in header.used])
                if np.isnan(cells[:: len(header.used)]).any():  # The level is missing.
                    raise Irregular
                place = lambda i, done=done: f"Line {done + i} of {path!r}"  # noqa: E731
                yield Chunk(header, cells.reshape(len(rows), -1), place)
                done += len(rows)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, csv.Error):
        raise Irregular from None


def _of_text(path: str) -> Iterator[Chunk]:
    table = read_table(path, KIND, knows=_known)
    if not table.header or not table.rows:
        lacks = "a header" if table.rows else "rows of numbers"
        raise InputError(f"{path!r} lacks {lacks}. {_NEEDED}")
    header, lines = Header.of(table.header, repr(path)), [*table.rows]
    table = attrs.evolve(table, rows={n: _filled(table, header, n) for n in lines})

    def place(row: int) -> str:
        return f"Line {lines[row]} of {path!r}"

    def column(i: int) -> Floats:
        cells = table.cells(i)
        cells = [cell.replace(",", ".") for cell in cells] if table.decimal_comma else cells
        return _numbers(cells, table.header[i], place)

    yield Chunk(header, np.column_stack([*map(column, header.used)]), place)


def _filled(table: Table, header: Header, line: int) -> list[str]:
    """Between spaces or tabs, the empty coarse cells of the first level leave no trace."""
    row, width = [*table.rows[line]], len(table.header)
    if len(row) > width:
        raise InputError(
            f"Line {line} of {table.name!r} has more cells than the header has names. Write "
            "decimals with a point, and no commas between thousands."
        )
    if len(row) == width - len(header.coarse) and "" not in row:
        for column in sorted(header.coarse):
            row.insert(column, "")
    return row


def _numbers(cells: Sequence[str], name: str, place: Callable[[int], str]) -> Floats:
    """A sample may go by any text, such as a job's name, which only has to differ from the rest."""
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = np.nan if cell.strip().lower() in _MISSING else float(cell)
        except ValueError:
            if _known(name) != "sample":
                raise InputError(
                    f"{place(row)}: {name} must be a number, not {cell!r}. Leave the cell empty if "
                    "there is none."
                ) from None
            values[row] = hash(cell)
    return values
