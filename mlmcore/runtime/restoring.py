"""Puts back what a user's code may change in the process: its folder, its output and errstate."""

import contextlib
import sys
import threading
from collections.abc import Iterator

import numpy as np

from mlmcore.runtime.folders import return_to, working_folder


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
