"""Text files as editors, spreadsheets and word processors save them."""

import itertools
import os
import re
from pathlib import Path

from mlmcore.interfaces.errors import InputError

__all__ = ["read_text"]

_CHUNK = 2**16  # One call for all would take the memory of the largest file allowed.
_TYPED = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "“": '"', "”": '"', "‘": "'", "’": "'"})
_TYPED |= {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # Full-width forms.


def read_text(path: str | os.PathLike[str], most: int, kind: str) -> str:
    """With plain line ends, quotes and minus signs. A file of more than `most` bytes is refused."""
    name = os.fspath(path)
    try:
        with Path(path).expanduser().open("rb") as file:
            data = b"".join(
                itertools.islice(iter(lambda: file.read(_CHUNK), b""), 1 + most // _CHUNK)
            )
    except (OSError, ValueError, RuntimeError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"Cannot read {name!r}: {cause}. Check the path.") from error
    if len(data) > most:
        raise InputError(
            f"{name!r} is larger than {most / 1e6:g} MB, the limit for a {kind}. Check that it is "
            "the right file, or describe the same with fewer lines."
        )
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{name!r} is no text file. Save the {kind} as plain text.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    text = re.sub(r"(?m)^```\w*$", "", text)  # Left by copying from a web page.
    return text if text.isascii() else text.translate(_TYPED)
