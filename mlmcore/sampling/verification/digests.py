"""Short forms of values, code and files, which are equal if they are and hold no secret."""

import contextlib
import hashlib
import time
from pathlib import Path, PurePath
from types import CodeType, FunctionType

import numpy as np

from mlmcore.bytecode import listing

LARGEST_FILE = 2**26  # Bytes. A larger file is known by its size and its date.
_LOADED = time.monotonic()


def digest(data: bytes | memoryview) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def bytes_of(array: np.ndarray) -> memoryview:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def value_digest(value: object) -> object:
    """A number stays as it is, and the name of a file stands for its contents."""
    if isinstance(value, FunctionType):
        return _code_digest(value)
    if isinstance(value, np.ndarray):
        return f"array {value.shape} {hashlib.sha256(bytes_of(value)).hexdigest()}"
    if isinstance(value, str | PurePath):
        return file_digest(str(value)) or digest(repr(str(value)).encode())
    if isinstance(value, int | float) and abs(value) < 1e300:
        return value
    return digest(repr(value).encode())


def _code_digest(function: FunctionType) -> str:
    code = listing(function.__code__)
    constants = (_spelled(each) for each in code.constants if each != function.__doc__)
    return digest(repr([*((c.co_code, c.co_names) for c in code.codes), *constants]).encode())


def instructions_digest(function: FunctionType) -> str:
    """What a result records of a function, and what a checkpoint of format 1 knows it by."""
    steps = listing(function.__code__).instructions
    operands = [_spelled(step.argval) for step in steps if not isinstance(step.argval, CodeType)]
    return digest(repr([[step.opname for step in steps], operands]).encode())


def _spelled(constant: object) -> object:
    """The same in every process, which the order of a set of strings is not."""
    return sorted(map(repr, constant)) if isinstance(constant, frozenset) else repr(constant)


def is_clock(value: object) -> bool:
    """Whether it is a reading of a clock, such as a start time, which no one can restore."""
    if not isinstance(value, float):
        return False
    since_start = time.monotonic() - _LOADED + 60
    recent = any(
        0 <= clock() - value < since_start for clock in (time.monotonic, time.perf_counter)
    )
    return (recent and value > 60 and value != round(value, 4)) or 0 <= time.time() - value < 1e6


def file_digest(name: str) -> str | None:
    with contextlib.suppress(OSError, ValueError):
        if (file := Path(name)).is_file():
            status = file.stat()
            if status.st_size > LARGEST_FILE:
                return f"file {status.st_size} {status.st_mtime_ns}"
            return f"file {digest(file.read_bytes())}"
    return None


def file_stamp(name: str) -> str | None:
    """It changes whenever the file is written."""
    with contextlib.suppress(OSError, ValueError):
        status = Path(name).stat()
        return f"{status.st_size} {status.st_mtime_ns}"
    return None
