"""A checkpoint's long arrays, which are too dear to write as JSON numbers."""

import base64
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mlmcore.interfaces.sampler import Floats

LONGEST_LIST = 1024
CHUNK = 3 * 2**18  # Bytes. Base 64 needs no padding after a multiple of three.


class ArrayStore:
    """Has each distinct array once, as little-endian doubles, under the SHA-256 of those bytes."""

    def __init__(self) -> None:
        self._arrays: dict[str, memoryview] = {}
        self._names: dict[int, tuple[Floats, str]] = {}

    def entry(self, array: Floats) -> object:
        """What stands for `array` in the checkpoint."""
        if array.size <= LONGEST_LIST:
            return array
        if id(array) not in self._names:
            data = np.ascontiguousarray(array, dtype="<f8").data.cast("B")
            self._arrays[name := hashlib.sha256(data).hexdigest()] = data
            self._names[id(array)] = array, name
        return {"array": self._names[id(array)][1]}

    def json(self) -> Iterator[bytes]:
        """An object from the names to the bytes in base 64, piece by piece."""
        yield b"{"
        for number, (name, data) in enumerate(self._arrays.items()):
            yield f'{", " * (number > 0)}"{name}": "'.encode()
            yield from (
                base64.b64encode(data[at : at + CHUNK]) for at in range(0, len(data), CHUNK)
            )
            yield b'"'
        yield b"}"


def read_arrays(texts: dict[str, str]) -> dict[str, Floats]:
    """Empties `texts` as it goes. Raises `ValueError` for an array that is damaged."""
    arrays = {}
    for name in [*texts]:
        data = base64.b64decode(texts.pop(name))
        if hashlib.sha256(data).hexdigest() != name:
            raise ValueError("the checksum of an array does not match")
        arrays[name] = np.frombuffer(data, "<f8")
    return arrays


def array_at(entry: Any, arrays: Mapping[str, Floats]) -> Floats:
    return arrays[entry["array"]] if isinstance(entry, dict) else np.array(entry, dtype=float)
