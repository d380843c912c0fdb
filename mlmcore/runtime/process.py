"""Old codes treat the process as their own: they end it, change its folder, redirect its output."""

import contextlib
import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mlmcore.interfaces.errors import SamplerError
from mlmcore.interfaces.storage import PathLike


def working_folder() -> str:
    """Empty if it has been deleted."""
    try:
        return str(Path.cwd())
    except OSError:
        return ""


def anchored(path: PathLike, folder: str | None = None) -> str:
    """A name for `path` that holds after a change of folder."""
    return str(Path(working_folder() if folder is None else folder, path))


@contextlib.contextmanager
def restoring_streams() -> Iterator[None]:
    streams = sys.stdout, sys.stderr
    try:
        yield
    finally:
        sys.stdout, sys.stderr = streams


@contextlib.contextmanager
def restoring() -> Iterator[None]:
    """Put NumPy's error settings, the working folder and the standard streams back.

    The last two belong to the main thread. Underflow is no error within, as statistics rely on it.
    """
    with np.errstate(under="ignore"), contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.enter_context(restoring_streams())
            stack.callback(return_to, working_folder())
        yield


def return_to(folder: str) -> None:
    with contextlib.suppress(OSError):
        os.chdir(folder)


def fault_of(error: BaseException, *callers: object) -> str:
    """What a user's code did, in words that can follow its name.

    An exit that one of the program's signal handlers asks for is no fault, and is raised again.
    So is one from within the `callers`.
    """
    if not isinstance(error, SystemExit):
        return f"raised {type(error).__name__}: {error}"
    handlers = [signal.getsignal(number) for number in signal.valid_signals()]
    codes = {
        getattr(getattr(each, "func", each), "__code__", None) for each in (*handlers, *callers)
    }
    if any(frame.f_code in codes for frame, _ in traceback.walk_tb(error.__traceback__)):
        raise error
    status = "" if error.code is None else repr(error.code)
    return f"called sys.exit({status}), and so gave no value. Let it return one in every case"


@contextlib.contextmanager
def without_exit(who: str, *callers: object) -> Iterator[None]:
    """Raises `SamplerError` where the block would end the program, perhaps as a success."""
    try:
        yield
    except SystemExit as error:
        raise SamplerError(f"{who} {fault_of(error, *callers)}.") from error
