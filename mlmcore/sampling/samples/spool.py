"""Every sample of a run on disk, in the order in which the ledger was credited with it.

The ledger holds the spool's length and checksum. So what lies beyond that length, after a kill or
after samples were taken back, is written over, and each sample stands exactly once.
"""

import collections
import contextlib
import json
import os
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mlmcore.interfaces.errors import InputError, MLMCError
from mlmcore.interfaces.source import Source
from mlmcore.interfaces.storage import PathLike
from mlmcore.sampling.ledger import Ledger
from mlmcore.sampling.merging import Block, Rows

EMPTY = (0, 0)
CHUNK = 2**20

Index = dict[tuple[int, ...], list[tuple[int, int]]]  # By source: first samples, and their places.


class Spool:
    """For each batch, a line of JSON and then its values as little-endian doubles."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        self._file, self._name = file, name

    def append(self, block: Block, state: tuple[int, int] | None) -> tuple[int, int]:
        """The length and the checksum after `block`, from those before it."""
        length, checksum = state or EMPTY
        try:
            self._file.seek(length)
            for start, cost, values in block.rows:
                head = json.dumps([block.first.source.key, start, cost, values.shape]) + "\n"
                for data in (head.encode(), values.astype("<f8", copy=False).tobytes()):
                    length, checksum = length + self._file.write(data), zlib.crc32(data, checksum)
            self._file.flush()
        except OSError as error:
            raise MLMCError(
                f"Cannot keep the samples beside {self._name!r}: {error.strerror}. Free space. A "
                "run with a checkpoint then goes on from where it stopped."
            ) from error
        return length, checksum

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def holds(self, state: tuple[int, int]) -> bool:
        left, checksum = state[0], 0
        self._file.seek(0)
        while data := self._file.read(min(left, CHUNK)):
            left, checksum = left - len(data), zlib.crc32(data, checksum)
        return (left, checksum) == (0, state[1])

    def index(self, length: int) -> Index:
        found: Index = collections.defaultdict(list)
        place = self._file.seek(0)
        while place < length:
            key, start, _, shape = json.loads(self._file.readline())
            found[tuple(key)].append((start, place))
            place = self._file.seek(8 * shape[0] * shape[1], os.SEEK_CUR)
        return found

    def rows(self, index: Index, source: Source) -> Iterator[Rows]:
        """In the order of their numbers."""
        for _, place in sorted(index[source.key]):
            self._file.seek(place)
            _, start, cost, shape = json.loads(self._file.readline())
            values = np.frombuffer(self._file.read(8 * shape[0] * shape[1]), "<f8")
            yield Rows(start, cost, values.reshape(shape))


@contextlib.contextmanager
def opened(
    destination: PathLike | None, checkpoint: PathLike | None, ledger: Ledger, warnings: list[str]
) -> Iterator[Spool | None]:
    """A spool lasts as long as its checkpoint, and grows even in a run that does not ask for it."""
    if checkpoint is None and destination is not None:
        with tempfile.TemporaryFile(dir=Path(destination).parent) as file:
            yield Spool(file, os.fspath(destination))
        return
    path = Path(f"{os.fspath(checkpoint or '')}.samples")
    if ledger.spooled and path.is_file():
        with path.open("r+b") as file:
            if (spool := Spool(file, os.fspath(checkpoint or ""))).holds(ledger.spooled):
                yield spool
                return
    lost = f"{str(path)!r}, which holds the checkpoint's samples, is missing or damaged."
    if destination is None:
        warnings += [f"{lost} The run went on without it."] * bool(ledger.spooled)
        yield None
    elif ledger.finished:
        cause = lost if ledger.spooled else "The checkpoint was begun without save_samples."
        raise InputError(
            f"{cause} So the file would lack the samples drawn so far. Start a new checkpoint, or "
            "leave save_samples out."
        )
    else:
        with path.open("w+b") as file:
            yield Spool(file, os.fspath(checkpoint or ""))
