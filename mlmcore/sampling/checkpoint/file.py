"""A run's ledger on disk: versioned JSON with a checksum, one writer at a time."""

import contextlib
import hashlib
import itertools
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.levels import Hierarchy
from mlmcore.interfaces.storage import (
    PathLike,
    reading,
    remove_drafts,
    require_writable,
    write_atomically,
)
from mlmcore.sampling.checkpoint.arrays import ArrayStore, read_arrays
from mlmcore.sampling.checkpoint.encoding import (
    decode,
    encode,
)
from mlmcore.sampling.checkpoint.migrations import FORMAT, migrated
from mlmcore.sampling.checkpoint.state import Checkpoint


@contextlib.contextmanager
def locked(path: PathLike) -> Iterator[None]:
    """Hold the checkpoint against other runs. The system frees it if this process dies."""
    import filelock

    require_writable(path)
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{os.fspath(path)!r} is no regular file. Choose another checkpoint.")
    try:
        lock = filelock.FileLock(target.with_name(f".{target.name}.lock")).acquire(timeout=0.2)
    except filelock.Timeout as error:
        raise InputError(
            f"The checkpoint {os.fspath(path)!r} is in use by another run. Wait for that run, "
            "stop it, or choose another file."
        ) from error
    except OSError as error:
        raise InputError(
            f"Cannot lock the checkpoint {os.fspath(path)!r}: {error.strerror}. Choose another."
        ) from error
    with lock:
        remove_drafts(target)
        yield


def load(path: PathLike) -> Checkpoint | None:
    """None if there is no file."""
    if not Path(path).exists():
        return None
    with reading(path, "checkpoint", "checkpoint", FORMAT) as data:
        body = migrated(_checked(data), data["format"])
        return decode(body, read_arrays(data.get("arrays", {})))


def begun_with(path: PathLike) -> list[str | None]:
    """The hint `method` of the run in `path`, or nothing if it has none yet. `load` checks it."""
    if not Path(path).is_file():
        return []
    with reading(path, "checkpoint", "checkpoint", FORMAT) as data:
        return [data["checkpoint"]["run"].get("method")]


def levels_in(path: PathLike) -> Hierarchy | None:
    """Of the run in `path`, if there is one and its levels are not automatic."""
    if not Path(path).is_file():
        return None
    with reading(path, "checkpoint", "checkpoint", FORMAT) as data:
        levels = _checked(data)["run"]["levels"]
        return None if levels == "auto" else Hierarchy(**levels)


def save(path: PathLike, saved: Checkpoint) -> None:
    body = encode(saved, store := ArrayStore())
    data = {"format": FORMAT, "checksum": _checksum(body), "checkpoint": body}
    head = json.dumps(data, allow_nan=False).removesuffix("}") + ', "arrays": '
    write_atomically(path, itertools.chain([head.encode()], store.json(), [b"}\n"]))


def _checked(data: Mapping[str, Any]) -> Any:
    if data["checksum"] != _checksum(data["checkpoint"]):
        raise ValueError("its checksum does not match")
    return data["checkpoint"]


def _checksum(body: Any) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()
