"""What a checkpoint keeps of the model's inputs, and which of them have changed since."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import attrs

from mlmcore.runtime.folders import anchored, working_folder
from mlmcore.runtime.origins import is_of_a_library, package_of
from mlmcore.sampling.verification.digests import file_digest, file_stamp
from mlmcore.sampling.verification.files import DataFiles, data_files, may_read_files
from mlmcore.sampling.verification.parameters import changed_parameters
from mlmcore.sampling.verification.reader import CODE, FILE, Reads, read
from mlmcore.sampling.verification.releases import is_bundled, releases_of

_NEUTRAL = {"numpy", *sys.stdlib_module_names}


@attrs.frozen
class Evidence:
    """What the sampler was seen to read, and the releases of the packages that it ran on.

    `files` has the digest of each file that it names, and `nearby` the size and date of others that
    it may read. `state` names the values that it changes itself. `doubts` are warnings that stay
    with the run.
    """

    reads: Mapping[str, object]
    releases: Mapping[str, str]
    files: Mapping[str, str | None] = attrs.field(factory=dict)
    state: Sequence[str] = ()
    doubts: Sequence[str] = ()
    nearby: Mapping[str, str | None] = attrs.field(factory=dict)


class ModelInputs:
    """Those of one run's sampler. It is `declared_in_full` if it runs no code but ours."""

    def __init__(self, sampler: object, parameters: Mapping[str, object], checkpoint: str) -> None:
        self._sampler, self._parameters, self._folder = sampler, parameters, working_folder()
        self._checkpoint = Path(anchored(checkpoint)).resolve()
        reads = read(sampler)
        self.declared_in_full = all(
            is_bundled(module) or is_of_a_library(module, _NEUTRAL) for module in reads.modules
        )
        self.reads_files = not self.declared_in_full and may_read_files(reads)
        self._evidence = Evidence(reads.digests(), releases_of(reads.modules))
        self._found = self._data_files(reads)
        self._watch(*self._found)

    @property
    def evidence(self) -> Evidence:
        """A file that changes while the run lasts may be a log, and so counts only as nearby."""
        before = self._evidence
        written = [name for name, then in self._stamps.items() if self._stamp(name) != then]
        state = {*before.state, *(FILE + name for name in written)}
        watched = (*before.nearby, *(name for name in before.files if FILE + name in state))
        nearby = {name: self._stamp(name) for name in watched}
        return attrs.evolve(before, nearby=nearby, state=sorted(state))

    def follow(self, old: Evidence) -> None:
        """Go on from a checkpoint. Files that have come since it was begun may be its output."""
        self._evidence = attrs.evolve(self._evidence, state=old.state, doubts=old.doubts)
        self._watch(old.files, [*self._found.named, *self._found.nearby])
        files = {name: now or old.files[name] for name, now in self._evidence.files.items()}
        self._evidence = attrs.evolve(self._evidence, files=files)  # One that is gone may be back.

    def doubt(self, warning: str) -> None:
        self._evidence = attrs.evolve(self._evidence, doubts=[*self._evidence.doubts, warning])

    def note_state(self) -> None:
        """What has changed since the run began is a work array, a counter or a log."""
        reads, before = read(self._sampler), self._evidence
        now = reads.digests()
        moved = {name for name in {*now, *before.reads} if now.get(name) != before.reads.get(name)}
        moved |= changed_parameters(self._parameters, self._sampler)
        named, nearby = self._data_files(reads)
        others = {name: None for name in (*named, *nearby) if name not in before.files}
        self._evidence = attrs.evolve(before, nearby=others, state=sorted({*before.state, *moved}))

    def renewed(self, old: Evidence) -> set[str]:
        """The packages that are of another release now."""
        releases = self._evidence.releases
        return {name for name, mark in old.releases.items() if releases.get(name, mark) != mark}

    def changes(self, old: Evidence) -> list[str]:
        """A new release may bring new fields. What goes was read by code that has changed."""
        renewed, evidence, found = self.renewed(old), self.evidence, []
        for name, now in evidence.reads.items():
            then = old.reads.get(name, now if renewed else "unset")
            excused = package_of(name) in renewed or (name.endswith(CODE) and "python" in renewed)
            if then != now and not excused and name not in evidence.state:
                shown = name.removeprefix("__main__.").removeprefix("_mlmcore_file_")
                numbers = not isinstance(then, str) and not isinstance(now, str)
                said = f"is {then!r} there and {now!r} here" if numbers else "has changed"
                found.append(f"{shown} {said}")
        for name, then in old.files.items():
            if evidence.files[name] != then and FILE + name not in evidence.state:
                found.append(f"{FILE}{name} has changed")
        return [*dict.fromkeys(found)]

    def changes_nearby(self, old: Evidence) -> list[str]:
        """Of files that the model may never read."""
        edited = (name for name, then in old.nearby.items() if (self._stamp(name) or then) != then)
        return [f"{FILE}{name} has changed" for name in edited]

    def _watch(self, named: Iterable[str], nearby: Iterable[str]) -> None:
        self._stamps = {name: self._stamp(name) for name in named}
        files = {name: file_digest(anchored(name, self._folder)) for name in self._stamps}
        others = {name: None for name in nearby if name not in files}
        self._evidence = attrs.evolve(self._evidence, files=files, nearby=others)

    def _data_files(self, reads: Reads) -> DataFiles:
        def is_input(name: str) -> bool:
            path = str(Path(self._folder, name).resolve())
            return path.removesuffix(".samples") != str(self._checkpoint)

        found = DataFiles([], []) if self.declared_in_full else data_files(reads, self._folder)
        return DataFiles(*([*filter(is_input, names)] for names in found))

    def _stamp(self, name: str) -> str | None:
        return file_stamp(anchored(name, self._folder))
