"""A run's samples as a CSV or Parquet file, which is whole at any time."""

import csv
import io
import itertools
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import BinaryIO, NamedTuple

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.layout import Layout
from mlmcore.interfaces.levels import Level, Term
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.source import Source
from mlmcore.interfaces.storage import (
    PARQUET,
    PathLike,
    extra,
    remove_drafts,
    replacing,
    require_writable,
)
from mlmcore.runtime.folders import anchored
from mlmcore.sampling.ledger import Ledger
from mlmcore.sampling.outputs import value_columns
from mlmcore.sampling.samples.spool import Spool

SECONDS, SHARE = 2.0, 0.1  # The least time between two writings, and the most that they take of it.
CHUNK = 2**16  # Values that are formatted at a time,
ROW_GROUP = 2**20  # and that Parquet stores together.
WHOLE = ("level", "sample", "resolution", "scrambling")


def read_destination(given: object, checkpoint: PathLike | None) -> str:
    if not isinstance(given, str | os.PathLike) or Path(given).suffix.lower() not in (
        ".csv",
        *PARQUET,
    ):
        raise InputError(
            f"save_samples must be a file that ends in .csv or .parquet, not {given!r}."
        )
    path = anchored(given)
    if checkpoint and Path(path).resolve() == Path(checkpoint).resolve():
        raise InputError("save_samples and checkpoint must name different files.")
    if Path(path).suffix.lower() in PARQUET:
        extra("pyarrow.parquet", "parquet", "Parquet")
    require_writable(path)
    return path


class _Chunk(NamedTuple):
    """`values` has the fine and the coarse columns, and `last` those that follow them."""

    level: int
    numbers: range
    values: Floats
    last: tuple[float, ...]


@attrs.define
class SampleFile:
    """Is written anew from the spool as the run goes on. `sources` gives those that count."""

    path: PathLike
    spool: Spool
    sources: Callable[[], Mapping[Term, list[Source]]]
    _due: float = attrs.field(factory=lambda: time.monotonic() + SECONDS)

    def refresh(self, ledger: Ledger) -> None:
        if (started := time.monotonic()) >= self._due:
            self.write(ledger, [])
            self._due = time.monotonic() + max(SECONDS, (time.monotonic() - started) / SHARE)

    def write(self, ledger: Ledger, warnings: list[str]) -> None:
        """A failure is added to `warnings`, and leaves the file as it was."""
        if not ledger.spooled:
            return
        finished = ledger.finished
        sources = self.sources() or {source.level: [source] for source in finished}
        layout = next(iter(finished.values())).layout
        sobol = any(source.sobol for own in sources.values() for source in own)
        header = [
            "level",
            "sample",
            *value_columns("fine", layout),
            *value_columns("coarse", layout),
        ]
        header += ["resolution", "cost", *["scrambling"] * sobol]
        write = _parquet if Path(self.path).suffix.lower() in PARQUET else _csv
        try:
            remove_drafts(self.path)
            with replacing(self.path) as file:
                write(file, header, self._chunks(ledger.spooled[0], sources, layout, sobol=sobol))
        except OSError as error:
            warnings.append(
                f"The samples could not be saved in {os.fspath(self.path)!r}: "
                f"{error.strerror or error}. Free space, and repeat or resume the run."
            )

    def _chunks(
        self, length: int, sources: Mapping[Term, list[Source]], layout: Layout, *, sobol: bool
    ) -> Iterator[_Chunk]:
        index, size = self.spool.index(length), layout.size
        order = np.hstack([np.arange(size)[layout.places[name]] for name in layout.shapes])
        order, most = np.append(order, order + size), max(CHUNK // (2 * size), 1)
        for level, own in sources.items():
            assert isinstance(level, Level), "A run that saves its samples draws no groups."
            end = 0
            for source in own:
                before = end  # The samples of several sources are numbered on.
                for start, cost, values in self.spool.rows(index, source):
                    last = (level.fine, cost, *[source.label] * sobol)
                    numbers = range(before + start, end := before + start + len(values))
                    for at in range(0, len(values), most):
                        part = values[at : at + most, order[: values.shape[1]]]
                        yield _Chunk(level.index, numbers[at : at + most], part, last)


def _csv(file: BinaryIO, header: list[str], chunks: Iterable[_Chunk]) -> None:
    """Numbers have the digits that give them back exactly. No name can start as a formula does."""
    csv.writer(text := io.StringIO(), lineterminator="\n").writerow(header)
    file.write(text.getvalue().encode())
    for level, numbers, values, last in chunks:
        blanks = len(header) - 2 - len(last) - values.shape[1]
        line = f"{level},%d{',%r' * values.shape[1]}{',' * blanks},{','.join(map(str, last))}\n"
        cells = np.column_stack([numbers, values]).ravel().tolist()
        file.write((line * len(values) % tuple(cells)).encode())


def _parquet(file: BinaryIO, header: list[str], chunks: Iterable[_Chunk]) -> None:
    import pyarrow
    import pyarrow.parquet

    def block(chunk: _Chunk) -> Floats:
        rows = np.full((len(chunk.values), len(header)), np.nan)
        rows[:, 0], rows[:, 1], rows[:, -len(chunk.last) :] = chunk.level, chunk.numbers, chunk.last
        rows[:, 2 : 2 + chunk.values.shape[1]] = chunk.values
        return rows

    schema = pyarrow.schema([(name, "int64" if name in WHOLE else "float64") for name in header])
    blocks, stored = map(block, chunks), 0

    def group(rows: Floats) -> int:
        nonlocal stored
        stored += rows.size
        return stored // max(ROW_GROUP, 32 * len(header))

    with pyarrow.parquet.ParquetWriter(file, schema, use_dictionary=False) as writer:
        for _, parts in itertools.groupby(blocks, group):
            columns = [pyarrow.array(each, from_pandas=True) for each in np.vstack([*parts]).T]
            writer.write_table(pyarrow.table(columns, names=header).cast(schema))
