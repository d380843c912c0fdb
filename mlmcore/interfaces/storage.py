"""Strict JSON, written atomically and read with clear errors."""

import contextlib
import glob
import importlib
import json
import math
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError

PathLike = str | os.PathLike[str]
PARQUET = (".parquet", ".pq")


def plain(value: Any) -> Any:
    """`value` as JSON data. Numbers that are not finite become None."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if attrs.has(type(value)):
        value = attrs.asdict(value, recurse=False)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def require_writable(path: PathLike) -> None:
    """Fail now, and not after the computing, if `path` cannot be written."""
    target = Path(path).resolve()
    try:
        if target.is_dir():
            raise IsADirectoryError(0, "It is a folder")
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(0, "It is read-only")
        if not _is_stream(path):
            tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(
            f"Cannot write {os.fspath(path)!r}: {error.strerror}. "
            "Choose a file in a folder that exists and is writable."
        ) from error


def _is_stream(path: PathLike) -> bool:
    """Whether `path` is a device or a pipe, which must be written to and never replaced."""
    return Path(path).exists() and not Path(path).is_file()


def write_atomically(path: PathLike, content: str | bytes | Iterable[bytes]) -> None:
    """Replace `path` with `content`, or raise `OSError` and leave it as it was."""
    data = content.encode() if isinstance(content, str) else content
    with replacing(path) as file:
        file.writelines([data] if isinstance(data, bytes) else data)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block ends well."""
    if _is_stream(path):
        with Path(path).open("wb") as file:
            yield file
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name[:200]}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(path: PathLike) -> None:
    """Those that a process left when it was killed while `replacing`."""
    target = Path(path).resolve()
    for draft in target.parent.glob(f".{glob.escape(target.name[:200])}.[0-9]*.tmp"):
        draft.unlink(missing_ok=True)


def extra(module: str, name: str, purpose: str) -> Any:
    """A module that comes with the extra `name`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{purpose} needs an extra: pip install 'mlmcore[{name}]'") from None


def _is_whole(value: object) -> bool:
    """Other programs write 1.0 for 1."""
    return type(value) is int or (type(value) is float and value.is_integer())


@contextlib.contextmanager
def reading(path: PathLike, kind: str, key: str, newest: int) -> Iterator[dict[str, Any]]:
    """The JSON object in `path`, which has `key` if it is a `kind` of file.

    A missing or mistyped entry inside the `with` block is reported as damage.
    """
    name = repr(os.fspath(path))
    try:
        data = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{name} is damaged or is no mlmcore {kind} in JSON ({error}). Choose another file."
        ) from error
    if not isinstance(data, dict) or not _is_whole(data.get("format")):
        raise InputError(f"{name} is not an mlmcore {kind}. Choose another file.")
    if data["format"] > newest:
        raise InputError(
            f"{name} has format {data['format']}, and this mlmcore reads up to {newest}. "
            "Upgrade mlmcore to open it."
        )
    if key not in data or data["format"] < 1:
        raise InputError(f"{name} is not an mlmcore {kind}. Choose another file.")
    try:
        yield data
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{name} is a damaged {kind}: {cause}. Choose another file.") from error
