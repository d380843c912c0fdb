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
from mlmcore.sampling.verification.reader import Reads

MOST_FILES = 256  # Of each kind. A solver may make new files for each sample.
MOST_FOLDERS, MOST_ENTRIES = 128, 10_000
LONGEST_TEXT = 1024
LARGEST_DECK = 2**20  # Bytes. A text file up to this size is searched for the names of others.
DECKS = 3  # How deeply one may include another.
ANCESTORS = 3  # The folders above those that it holds, for code that climbs.
_CLIMBS = {"dirname", "pardir", "parent", "parents"}
_DESCENDS = {"**", "rglob", "walk"}
_NO_DATA = (".py", ".pyc", ".nbi", ".nbc")
_SYSTEM = ("/dev/", "/proc/", "/sys/")
_READER = re.compile(r"(safe_|im)?(read|load)|r?glob$|fromfile|genfromtxt|listdir|iterdir|memmap")
_GAP = re.compile(r"[/\\]|%[-+\d.]*[a-z]|\{[^{}]*\}")  # A separator, or a field to be formatted.
_NUMBER = re.compile(r"\d|(?<=\d)(\.|e[-+]?)\d")
_IN_A_DECK = (r'"([^"\n]+)"', r"'([^'\n]+)'", r"[=:][ \t]*(.*\S)", r"[\w./~$*%{}-]+")


class DataFiles(NamedTuple):
    """The model spells the `named` ones. It may or may not read those `nearby`, which another
    file names, or which only lie in a folder that it holds.
    """

    named: list[str]
    nearby: list[str]


def may_read_files(reads: Reads) -> bool:
    """To open a file for writing alone is no sign of it."""
    opens = "open" in reads.names and not reads.literals & {"a", "ab", "w", "wb"}
    runs = reads.uses_package("subprocess") or "system" in reads.names
    return opens or runs or any(map(_READER.match, reads.names))


def data_files(reads: Reads, folder: str) -> DataFiles:
    """Relative names start from `folder`."""
    texts, seen = {*reads.texts}, set[str]()
    own = found = _search(texts, reads.names, folder)
    for _ in range(DECKS):
        decks = [name for name in found.named[:MOST_FILES] if name not in seen]
        seen.update(decks)
        if not (more := {text for name in decks for text in _texts_in(Path(folder, name))} - texts):
            break
        found = _search(texts := texts | more, reads.names, folder)
    named = own.named[:MOST_FILES]
    nearby = [name for name in (*found.named, *own.nearby, *found.nearby) if name not in named]
    return DataFiles(named, [*dict.fromkeys(nearby)][:MOST_FILES])


def _search(texts: set[str], names: set[str], folder: str) -> DataFiles:
    """Every file of a held folder counts. Elsewhere only what is spelled is followed."""
    whole = (text for text in texts if 0 < len(text) <= LONGEST_TEXT and "\0" not in text)
    parts = (part for text in whole for part in (text, *text.split()))  # It may be a command.
    short = sorted({os.path.expandvars(os.path.expanduser(part)) for part in parts})  # noqa: PTH111
    places = (Path(place) for text in short for place in (text, os.path.dirname(text)))  # noqa: PTH120
    held = [place for place in dict.fromkeys(places) if place.name and _holds_data(folder, place)]
    others = [Path(), *[Path(os.path.expanduser("~"))] * bool(names & {"expanduser", "home"})]  # noqa: PTH111
    if names & _CLIMBS:
        others += [up for each in held for up in Path(folder, each).resolve().parents[:ANCESTORS]]
    spelling, found = _Spelling(short), DataFiles([], [])
    descends = _DESCENDS & (names | spelling.words)
    queue = collections.deque([*((each, True) for each in held), *((e, False) for e in others)])
    seen = set[tuple[Path, bool]]()
    while queue and len(seen) < MOST_FOLDERS:
        place, is_held = queue.popleft()
        if {(real := Path(folder, place).resolve(), True), (real, is_held)} & seen:
            continue
        seen.add((real, is_held))
        for entry in _entries(real):
            is_spelled, path = entry.name in spelling, place / entry.name
            if (is_spelled or is_held or descends) and _holds_data(folder, path):
                (queue.appendleft if is_spelled else queue.append)((path, is_spelled or is_held))
            elif (is_spelled or is_held) and os.path.isfile(entry):  # noqa: PTH113
                (found.named if is_spelled else found.nearby).append(str(path))
    return found


class _Spelling:
    """The names that are made of some texts and of numbers, or that match a text with a `*`."""

    def __init__(self, texts: Iterable[str]) -> None:
        self.words = {word for text in texts for word in _GAP.split(text) if word}
        self._patterns = [word for word in self.words if "*" in word and word.strip("*.?")]

    def __contains__(self, name: str) -> bool:
        reached = {0}
        for start in (start for start in range(len(name)) if start in reached):
            ends = range(start + 1, len(name) + 1)
            reached.update(end for end in ends if name[start:end] in self.words)
            if number := _NUMBER.match(name, start):
                reached.add(number.end())
        return len(name) in reached or any(fnmatch.fnmatch(name, p) for p in self._patterns)


def _holds_data(folder: str, place: Path) -> bool:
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


def _texts_in(deck: Path) -> Iterator[str]:
    """As an input deck names its mesh. Lines of numbers alone name nothing."""
    with contextlib.suppress(OSError):
        data = deck.read_bytes() if deck.stat().st_size <= LARGEST_DECK else b""
        lines = [] if b"\0" in data else data.decode("utf-8", "replace").splitlines()
        wordy = dict.fromkeys(line for line in lines if re.search(r"[^\W\deE]", line))
        text = "\n".join(itertools.islice(wordy, MOST_ENTRIES))
        for pattern in _IN_A_DECK:
            yield from re.findall(pattern, text)
