"""Whether the samples in a checkpoint are those of the present model, judged by drawing again."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.hints import Hints, declared_cost
from mlmcore.interfaces.levels import Term
from mlmcore.interfaces.moments import Accumulator, Moments
from mlmcore.interfaces.source import Source
from mlmcore.interfaces.storage import (
    PathLike,
)
from mlmcore.sampling.checkpoint.evidence import Evidence, ModelInputs
from mlmcore.sampling.checkpoint.file import load
from mlmcore.sampling.checkpoint.state import Checkpoint
from mlmcore.sampling.checkpoint.witness_log import WitnessLog
from mlmcore.sampling.streams import BatchRange
from mlmcore.sampling.verification.parameters import differences
from mlmcore.sampling.verification.witness import Witness, witness_size
from mlmcore.statistics.moments import pool

SECONDS, SHARE = 0.3, 0.002  # On each level, a first look may take this, or this of the run.
# The same for one witness of a model that reads files, as the search for them may miss one.
FILE_SECONDS, FILE_SHARE = 5.0, 0.05
LAW_SAMPLES = (100, 4096)  # The fewest that a comparison of means can rest on, and the most.
LAW_SIGMAS = 6.0
LAW_LABEL = 2**31  # Of sources that no estimator uses.


def resumable(path: PathLike, run: Mapping[str, object], seed: int | None) -> Checkpoint | None:
    """The checkpoint in `path`, if it declares this `run` and `seed`. None if there is no file."""
    if (saved := load(path)) is None:
        return None
    then = {"statistic": "mean", **saved.run, "seed": saved.seed}
    now = {"statistic": "mean", **run, "seed": saved.seed if seed is None else seed}
    if saved.evidence:
        del now["methods"]
    found = differences(then, now, witnessed=saved.evidence is not None)
    state = saved.evidence.state if saved.evidence else ()
    if shown := [str(difference) for difference in found if difference.name not in state]:
        raise another_run(path, shown[:1] if shown[0].startswith("model ") else shown)
    return saved


@attrs.frozen
class ResumeCheck:
    """`redraw` gives the sums of some batches, drawn by the present model."""

    inputs: ModelInputs
    hints: Hints
    redraw: Callable[[BatchRange], Accumulator]

    def admit(self, saved: Checkpoint, path: str) -> WitnessLog:
        """Raises `InputError` for another model. Returns the witnesses to go on with."""
        old, log, inputs = saved.evidence, saved.witness_log, self.inputs
        if not log.levels:  # Format 1 has no witnesses.
            self._require_same_law(saved, path)
        if old is None:
            return WitnessLog()
        inputs.follow(old)
        nearby, first = inputs.changes_nearby(old), self._first_look(saved)
        differing, changes = self._first_unlike(first), self._changes(old)
        if (changes or nearby) and not differing:
            differing = self._first_unlike(w for w in log.witnesses if w not in first)
            changes = self._changes(old)
        if differing is None:
            if changes:
                self._weigh(changes, saved, path)
            return log
        if changes or not self._may_differ(old, differing):
            level = differing.batches.source.level
            found = f"on {level} the model draws other samples than those stored"
            unseen = "something that it reads, such as a file or a setting, has changed"
            raise another_run(path, [found, *(changes or nearby or [unseen])])
        self._require_same_law(saved, path)
        return WitnessLog()

    def _changes(self, old: Evidence) -> list[str]:
        """Without what the samples that were just drawn have changed."""
        if self.inputs.changes(old):
            self.inputs.note_state()
        return self.inputs.changes(old)

    def _first_look(self, saved: Checkpoint) -> list[Witness]:
        """A few samples on each level where they are cheap, and on the cheapest in any case."""
        chosen, tallies = [], _by_level(saved)
        cheapest = min(
            saved.witness_log.levels, key=lambda t: declared_cost(self.hints, t), default=None
        )
        for level, tally in tallies.items():
            if not (witnesses := saved.witness_log.levels.get(level)):
                continue
            pace = min(witness.seconds / witness.batches.samples for witness in witnesses)
            most, taken = witness_size(self.hints, tally.count, tally), 0
            affordable = witnesses[0].seconds <= max(FILE_SECONDS, FILE_SHARE * saved.seconds)
            needed = level == cheapest or (self.inputs.reads_files and affordable)
            for witness in witnesses:
                after = taken + witness.batches.samples
                cheap = taken < most and after * pace <= max(SECONDS, SHARE * saved.seconds)
                if not cheap and (taken or not needed):
                    break
                chosen.append(witness)
                taken = after
        return chosen

    def _first_unlike(self, witnesses: Iterable[Witness]) -> Witness | None:
        return next((stored for stored in witnesses if not stored.is_like(self._now(stored))), None)

    def _now(self, stored: Witness) -> Witness:
        return Witness.of(stored.batches, self.redraw(stored.batches))

    def _may_differ(self, old: Evidence, witness: Witness) -> bool:
        """Whether one and the same model could give other digits than it gave then."""
        if self.inputs.declared_in_full or self.inputs.renewed(old):
            return True
        first, batches = self._now(witness), witness.batches
        other = Source(batches.source.level, LAW_LABEL)  # A warm start must not know the answer.
        self.redraw(attrs.evolve(batches.split(1)[0], source=other))
        return not first.is_like(self._now(witness))

    def _weigh(self, changes: list[str], saved: Checkpoint, path: str) -> None:
        """Something has changed, and yet all witnesses agree. They may not cover the run."""
        witnesses = saved.witness_log.witnesses
        drawn = sum(witness.batches.samples for witness in witnesses)
        stored = sum(tally.count for tally in saved.ledger.finished.values())
        if drawn >= stored:
            return
        # Sums that vanish or repeat are those of rare events, where a change would not show.
        sums = [tuple(witness.sums.ravel()) for witness in witnesses]
        if not sums or len(set(sums)) < len(sums) or not all(map(any, sums)):
            raise another_run(path, changes)
        self.inputs.doubt(
            f"Since the checkpoint was begun, {'; '.join(changes[:4])}. {drawn:,} of its "
            f"{stored:,} samples were drawn again and are the same, so the run went on. If the "
            "change matters in rarer cases than that, start a new checkpoint."
        )

    def _require_same_law(self, saved: Checkpoint, path: str) -> None:
        """Where digits cannot be compared, new samples must have the stored means."""
        fewest, most = LAW_SAMPLES
        for level, stored in _by_level(saved).items():
            affordable = max(SECONDS, SHARE * saved.seconds) / max(stored.seconds, 1e-9)
            count = min(int(stored.count * min(affordable, 1.0)), most)
            if count < fewest:
                continue
            size = max(a.batch_size for s, a in saved.ledger.accounts.items() if s.level == level)
            calls = -(-count // size)
            new = self.redraw(BatchRange(Source(level, LAW_LABEL), 0, range(0, calls * size, size)))
            if _apart(stored.correction, new.correction) or _apart(stored.fine, new.fine):
                raise another_run(path, [f"on {level} the model has another mean than is stored"])


def _by_level(saved: Checkpoint) -> dict[Term, Accumulator]:
    finished = {s: tally for s, tally in saved.ledger.finished.items() if not s.variant}
    return {
        level: pool(tally for source, tally in finished.items() if source.level == level)
        for level in dict.fromkeys(source.level for source in finished)
    }


def _apart(a: Moments, b: Moments) -> bool:
    if a.mean.shape != b.mean.shape:
        return True
    variance = np.maximum(a.variance, b.variance) * (1 / a.count + 1 / b.count)
    return bool(
        (np.abs(a.mean - b.mean) > LAW_SIGMAS * np.sqrt(variance) + 1e-9 * abs(a.mean)).any()
    )


def another_run(path: PathLike, causes: Sequence[str]) -> InputError:
    return InputError(
        f"The checkpoint {os.fspath(path)!r} belongs to another run: {'; '.join(causes[:4])}. "
        "Restore those settings or choose another file."
    )
