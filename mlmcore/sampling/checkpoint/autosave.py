"""Saves a checkpoint in the background while a run goes on."""

import contextlib
import os
import threading
import time
import weakref
from collections.abc import Callable, Iterator

from mlmcore.interfaces.storage import (
    PathLike,
)
from mlmcore.sampling.checkpoint.file import save
from mlmcore.sampling.checkpoint.state import Checkpoint
from mlmcore.sampling.ledger import Ledger

SAVE_SECONDS = 2.0
SAVE_SHARE = 0.1  # Of the time, at most, so that a large checkpoint is saved less often.


@contextlib.contextmanager
def saving(path: PathLike, state: Callable[[], Checkpoint], warnings: list[str]) -> Iterator[None]:
    """Save `state()` every few seconds and at the end, however the block ends.

    A failed save keeps the last good file, and the run goes on. If the last one fails, that is
    added to `warnings`.
    """
    stop = threading.Event()

    def save_if_new(last: weakref.ref[Ledger] | None) -> weakref.ref[Ledger] | None:
        """It holds on to no ledger, which may be large."""
        now = state()
        if not now.ledger.accounts or (last and last() is now.ledger):
            return last
        save(path, now)
        return weakref.ref(now.ledger)

    def keep_saving() -> None:
        last = None
        while not stop.is_set():
            started = time.monotonic()
            with contextlib.suppress(OSError):
                last = save_if_new(last)
            took = time.monotonic() - started
            stop.wait(max(SAVE_SECONDS if last else SAVE_SECONDS / 20, took / SAVE_SHARE))

    writer = threading.Thread(target=keep_saving, daemon=True)
    writer.start()
    try:
        yield
    finally:
        stop.set()
        writer.join()
        try:
            save_if_new(None)
        except OSError as error:
            warnings.append(
                f"The checkpoint {os.fspath(path)!r} could not be saved: {error.strerror}. It "
                "holds the last state that was saved, if any."
            )
