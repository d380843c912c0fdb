"""The working folder, which a user's code may change or delete."""

import contextlib
import os
from pathlib import Path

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


def return_to(folder: str) -> None:
    with contextlib.suppress(OSError):
        os.chdir(folder)
