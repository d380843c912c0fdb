"""A scheduler's SIGTERM stops a run as Ctrl-C does, even if a bare `except:` swallows either."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType

_DEFAULTS: dict[int, Callable[[int, FrameType | None], object] | int] = {
    signal.SIGTERM: signal.SIG_DFL,
    signal.SIGINT: signal.default_int_handler,
}
INTERRUPTED: set[int] = set()  # The threads that have been told to stop.


def interrupt(number: int, frame: object) -> None:
    INTERRUPTED.add(threading.get_ident())
    raise KeyboardInterrupt


def heed_interruption() -> None:
    """After a user's code, whose values are no samples if it took an interruption for a failure."""
    if threading.get_ident() in INTERRUPTED:
        raise KeyboardInterrupt


@contextlib.contextmanager
def sigterm_interrupts() -> Iterator[None]:
    """Turn SIGTERM into `KeyboardInterrupt`, unless the program handles it itself."""
    with contextlib.ExitStack() as stack:
        stack.callback(INTERRUPTED.discard, threading.get_ident())
        if threading.current_thread() is threading.main_thread():
            for number, default in _DEFAULTS.items():
                if signal.getsignal(number) == default:
                    stack.callback(signal.signal, number, signal.signal(number, interrupt))
        yield


def _reset_after_fork() -> None:
    """Process pools end their workers with SIGTERM, so a child must not inherit the handler."""
    INTERRUPTED.clear()
    for number, default in _DEFAULTS.items():
        if signal.getsignal(number) is interrupt:
            signal.signal(number, default)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)
