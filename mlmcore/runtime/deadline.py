"""The time limit, which holds whatever was projected."""

import contextlib
import ctypes
import signal
import sys
import threading
import time
from collections.abc import Iterator

from mlmcore.interfaces.errors import RefusedError
from mlmcore.runtime.durations import duration
from mlmcore.runtime.origins import package_of
from mlmcore.runtime.signals import INTERRUPTED, heed_interruption, interrupt, sigterm_interrupts

LEAST_SECONDS = 3.0  # However small the limit, so that a refusal can rest on a projection.
TICK = 0.1
AGAIN = 5.0  # Seconds until the next interruption, if the sampler swallows one.
# Time in these is spent once for each process, and an interruption would leave them broken.
LOADERS = {"importlib", "llvmlite", "numba"}
FASTER = "Make the model faster, start from coarser levels"


class TimeUp(RefusedError):
    """The limit was reached in the middle of the work."""


class Deadline:
    """Interrupts the calling thread as Ctrl-C would, since it may be deep in the user's code."""

    def __init__(self, hours: float) -> None:
        self._hours, self._allowed = hours, max(3600 * hours, LEAST_SECONDS)
        self.spent = 0.0

    def extend(self, seconds: float) -> None:
        self._allowed += seconds

    @contextlib.contextmanager
    def during(self, stage: str, remedy: str = FASTER) -> Iterator[None]:
        """Raises `TimeUp` once the blocks under this deadline have used up its time."""
        thread = threading.get_ident()
        ended, expired = threading.Event(), threading.Event()

        def watch() -> None:
            last = time.monotonic()
            while not ended.wait(AGAIN if expired.is_set() else TICK):
                elapsed, last = time.monotonic() - last, time.monotonic()
                if not _is_loading(thread):
                    self.spent += elapsed
                    if self.spent > self._allowed:
                        expired.set()
                        INTERRUPTED.add(thread)
                        _interrupt(thread)

        watcher = threading.Thread(target=watch, daemon=True)
        with sigterm_interrupts():
            try:
                watcher.start()
                try:
                    yield
                    heed_interruption()
                finally:
                    ended.set()
                    watcher.join()
            except KeyboardInterrupt:
                ended.set()
                if not expired.is_set():
                    raise
                raise TimeUp(
                    f"{stage} had not finished after {duration(self.spent)}; the limit is "
                    f"{self._hours:g} hours. {remedy}, or lift the limit with --max-hours inf "
                    "(max_hours in Python)."
                ) from None


def _is_loading(thread: int) -> bool:
    frame = sys._current_frames().get(thread)
    while frame is not None and frame.f_globals.get("__name__") != "mlmcore.api.calls":
        if package_of(frame.f_globals.get("__name__") or "") in LOADERS:
            return True
        frame = frame.f_back
    return False


def _interrupt(thread: int) -> None:
    """A signal also ends a wait, as for a solver's process, but reaches the main thread only."""
    ours = thread == threading.main_thread().ident and signal.getsignal(signal.SIGTERM) is interrupt
    if ours and hasattr(signal, "pthread_kill"):
        signal.pthread_kill(thread, signal.SIGTERM)
    else:
        raise_in = ctypes.pythonapi.PyThreadState_SetAsyncExc
        raise_in(ctypes.c_ulong(thread), ctypes.py_object(KeyboardInterrupt))
