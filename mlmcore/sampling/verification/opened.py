"""The data files that a sampler opens, which its code need not name. Python's audit hook tells."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Iterator

from mlmcore.runtime.origins import is_installed
from mlmcore.runtime.process import anchored

MOST = 256  # A solver may make new files for each sample.
_WRITES = os.O_WRONLY | os.O_RDWR
_NO_DATA = (".py", ".pyc", ".nbi", ".nbc")
_SYSTEM = ("/dev/", "/proc/", "/sys/")
_THREAD = threading.local()


@contextlib.contextmanager
def noting(files: set[str] | None) -> Iterator[None]:
    """Add to `files` those that this thread opens for reading within the block."""
    if files is not None:
        _listen()
    outer, _THREAD.files = getattr(_THREAD, "files", None), files
    try:
        yield
    finally:
        _THREAD.files = outer


@functools.cache
def _listen() -> None:
    """A hook stays for good, so only a run with a checkpoint adds it."""

    wanders = False  # Whether a sampler has changed folder, so that a relative name says little.

    def hook(event: str, arguments: tuple[object, ...]) -> None:
        nonlocal wanders
        if event == "os.chdir":
            wanders |= getattr(_THREAD, "files", None) is not None
        elif event == "open" and (files := getattr(_THREAD, "files", None)) is not None:
            path, _, flags = arguments
            reading = isinstance(flags, int) and not flags & _WRITES
            if reading and isinstance(path, str | os.PathLike) and len(files) < MOST:
                name = anchored(os.fsdecode(path)) if wanders else os.fsdecode(path)
                if not (name.endswith(_NO_DATA) or name.startswith(_SYSTEM) or is_installed(name)):
                    files.add(name)

    sys.addaudithook(hook)
