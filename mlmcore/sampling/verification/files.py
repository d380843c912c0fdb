"""The data files that a model may read, found from the texts that it holds.

Code builds a file's name from its texts and from numbers, as in `folder / f"mesh-{n}.txt"`. So the
folders that the texts lead to are searched for the names that they spell.
"""

import collections
import contextlib
import fnmatch
import itertools
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from mlmcore.runtime.origins import is_installed

MOST_FILES = 256  # Of each kind. A solver may make new files for each sample.
MOST_FOLDERS, MOST_ENTRIES = 64, 10_000
LONGEST_TEXT = 1024
LARGEST_INPUT = 2**16  # Bytes. A named file up to this size is searched for the names of others.
_NO_DATA = (".py", ".pyc", ".nbi", ".nbc")
_SYSTEM = ("/dev/", "/proc/", "/sys/")
_GAP = re.compile(r"[/\\]|%[-+\d.]*[a-z]|\{[^{}]*\}")  # A separator, or a field to be formatted.
_NUMBER = re.compile(r"\d|(?<=\d)(\.|e[-+]?)\d")


class DataFiles(NamedTuple):
    """The model spells the `named` ones. Those `nearby` only lie in a folder that it holds."""

    named: list[str]
    nearby: list[str]


def data_files(texts: Iterable[str], folder: str) -> DataFiles:
    """Relative names start from `folder`."""
    whole_texts = (text for text in texts if 0 < len(text) <= LONGEST_TEXT)
    short = sorted({part for text in whole_texts for part in (text, *text.split())})  # Commands.
    spelling, found = _Spelling(short), DataFiles([], [])
    places = (place for text in short for place in (text, os.path.dirname(text)))  # noqa: PTH120
    held = [p for p in dict.fromkeys(places) if Path(p).name and _holds_data(folder, p)]
    queue, seen = collections.deque(map(Path, [*held, ""])), set[Path]()
    while queue and len(seen) < MOST_FOLDERS:
        if (whole := Path(folder, place := queue.popleft()).resolve()) in seen:
            continue
        seen.add(whole)
        for entry in _entries(whole):
            is_spelled, is_held = entry.name in spelling, place != Path()
            if (is_spelled or is_held) and _holds_data(folder, place / entry.name):
                queue.append(place / entry.name)
            elif (is_spelled or is_held) and os.path.isfile(entry):  # noqa: PTH113
                (found.named if is_spelled else found.nearby).append(str(place / entry.name))
    named = found.named[:MOST_FILES]
    named += [other for name in named for other in _named_in(name, folder)]
    nearby = [name for name in found.nearby if name not in named]
    return DataFiles([*dict.fromkeys(named)][:MOST_FILES], nearby[:MOST_FILES])


class _Spelling:
    """The names that are made of some texts and of numbers, or that match a text with a `*`."""

    def __init__(self, texts: Iterable[str]) -> None:
        self._words = {word for text in texts for word in _GAP.split(text) if word}
        self._patterns = [word for word in self._words if "*" in word and word.strip("*.?")]

    def __contains__(self, name: str) -> bool:
        reached = {0}
        for start in (start for start in range(len(name)) if start in reached):
            ends = range(start + 1, len(name) + 1)
            reached.update(end for end in ends if name[start:end] in self._words)
            if number := _NUMBER.match(name, start):
                reached.add(number.end())
        return len(name) in reached or any(fnmatch.fnmatch(name, p) for p in self._patterns)


def _holds_data(folder: str, place: str | Path) -> bool:
    with contextlib.suppress(OSError, ValueError):
        if (path := Path(folder, place)).is_dir():
            return not (f"{path}/".startswith(_SYSTEM) or is_installed(str(path)))
    return False


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        first = itertools.islice(entries, MOST_ENTRIES)
        kept = (e for e in first if not (e.name.startswith(".") or e.name.endswith(_NO_DATA)))
        return sorted(kept, key=lambda entry: entry.name)
    return []


def _named_in(name: str, folder: str) -> Iterator[str]:
    """As an input deck names its mesh."""
    with contextlib.suppress(OSError, ValueError):
        if (file := Path(folder, name)).stat().st_size <= LARGEST_INPUT:
            words = (
                word.rstrip(".")
                for word in re.findall(r"[\w./-]+", file.read_text("utf-8", "replace"))
            )
            for word in sorted({w for w in words if re.search(r"\w\.[A-Za-z]\w*$", w)}):
                others = (Path(name).parent / word, Path(word))
                is_data = not word.endswith(_NO_DATA)
                yield from (str(p) for p in others if is_data and Path(folder, p).is_file())
