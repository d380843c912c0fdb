"""A run's ledger on disk: versioned JSON with a checksum, one writer at a time."""

import contextlib
import hashlib
import itertools
import json
import os
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.layout import Layout
from mlmcore.interfaces.levels import Group, Hierarchy, Level, Term
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.storage import (
    PathLike,
    plain,
    reading,
    remove_drafts,
    require_writable,
    write_atomically,
)
from mlmcore.interfaces.tally import Failures, Moments, Source, Tally
from mlmcore.sampling.arrays import ArrayStore, array_at, read_arrays
from mlmcore.sampling.identity import differences
from mlmcore.sampling.ledger import Account, Ledger
from mlmcore.sampling.streams import Stretch
from mlmcore.sampling.trail import Trail
from mlmcore.sampling.witness import Witness
from mlmcore.statistics import sketches
from mlmcore.statistics.folds import Folds

FORMAT = 5
SAVE_SECONDS = 2.0
SAVE_SHARE = 0.1  # Of the time, at most, so that a large checkpoint is saved less often.
_POWERS = ("mean", "m2", "m3", "m4")


@attrs.frozen
class Evidence:
    """What the sampler was seen to read, and the releases of the packages that it ran on.

    `files` has the digest of each file that it has opened. `state` names the values that it changes
    itself. `doubts` are warnings that stay with the run.
    """

    reads: Mapping[str, object]
    releases: Mapping[str, str]
    files: Mapping[str, str | None] = attrs.field(factory=dict)
    state: Sequence[str] = ()
    doubts: Sequence[str] = ()


@attrs.frozen
class Saved:
    """`run` is what must match for a run to go on: model, parameters, estimator and levels.

    Format 1 has no evidence and no trail, and formats 1 and 2 have all arrays as lists.
    """

    run: Mapping[str, Any]
    seed: int
    seconds: float
    ledger: Ledger
    evidence: Evidence | None = None
    trail: Trail = attrs.field(factory=Trail)


@contextlib.contextmanager
def locked(path: PathLike) -> Iterator[None]:
    """Hold the checkpoint against other runs. The system frees it if this process dies."""
    import filelock

    require_writable(path)
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{os.fspath(path)!r} is no regular file. Choose another checkpoint.")
    try:
        lock = filelock.FileLock(target.with_name(f".{target.name}.lock")).acquire(timeout=0.2)
    except filelock.Timeout as error:
        raise InputError(
            f"The checkpoint {os.fspath(path)!r} is in use by another run. Wait for that run, "
            "stop it, or choose another file."
        ) from error
    except OSError as error:
        raise InputError(
            f"Cannot lock the checkpoint {os.fspath(path)!r}: {error.strerror}. Choose another."
        ) from error
    with lock:
        remove_drafts(target)
        yield


def load(path: PathLike, run: Mapping[str, Any], seed: int | None) -> Saved | None:
    """The state in `path`, if it declares this `run` and `seed`. None if there is no file."""
    if not Path(path).exists():
        return None
    with reading(path, "checkpoint", "checkpoint", FORMAT) as data:
        body = data["checkpoint"]
        if data["checksum"] != _checksum(body):
            raise ValueError("its checksum does not match")
        arrays = read_arrays(data.get("arrays", {}))
        shapes, spooled = body.get("outputs"), body.get("spooled")
        folded = shapes and Layout({name: tuple(shape) for name, shape in shapes})
        accounts = dict(_read_account(entry, arrays, folded) for entry in body["sources"])
        flags = body["summed"], body.get("aliased", False)
        ledger = Ledger(accounts, body["memory"], *flags, spooled and tuple(spooled))
        saved = Saved(body["run"], body["seed"], body["seconds"], ledger)
        if data["format"] > 1:
            trail = _read_trail(body["trail"])
            saved = attrs.evolve(saved, evidence=Evidence(**body["evidence"]), trail=trail)
    then = {"statistic": "mean", **saved.run, "seed": saved.seed}
    now = {"statistic": "mean", **run, "seed": saved.seed if seed is None else seed}
    if saved.evidence:
        del now["methods"]
    found = differences(then, now, witnessed=saved.evidence is not None)
    state = saved.evidence.state if saved.evidence else ()
    if shown := [str(difference) for difference in found if difference.name not in state]:
        raise another_run(path, shown[:1] if shown[0].startswith("model ") else shown)
    return saved


def begun_with(path: PathLike) -> list[str | None]:
    """The hint `method` of the run in `path`, or nothing if it has none yet. `load` checks it."""
    if not Path(path).is_file():
        return []
    with reading(path, "checkpoint", "checkpoint", FORMAT) as data:
        return [data["checkpoint"]["run"].get("method")]


def levels_in(path: PathLike) -> Hierarchy | None:
    """Of the run in `path`, if there is one and its levels are not automatic."""
    if not Path(path).is_file():
        return None
    with reading(path, "checkpoint", "checkpoint", FORMAT) as data:
        if data["checksum"] != _checksum(data["checkpoint"]):
            raise ValueError("its checksum does not match")
        levels = data["checkpoint"]["run"]["levels"]
        return None if levels == "auto" else Hierarchy(**levels)


def another_run(path: PathLike, causes: Sequence[str]) -> InputError:
    return InputError(
        f"The checkpoint {os.fspath(path)!r} belongs to another run: {'; '.join(causes[:4])}. "
        "Restore those settings or choose another file."
    )


def save(path: PathLike, saved: Saved) -> None:
    ledger, store = saved.ledger, ArrayStore()
    sources = [{"source": s, **_account(entry, store)} for s, entry in ledger.accounts.items()]
    run = {key: value for key, value in saved.run.items() if key != "methods"}
    body = {"run": run, "seed": saved.seed, "seconds": saved.seconds, "evidence": saved.evidence}
    body["trail"] = [_written(witness) for witness in saved.trail.witnesses]
    body |= {"summed": ledger.summed, "aliased": ledger.aliased, "memory": ledger.memory}
    tallies = (
        t for entry in ledger.accounts.values() for t in (entry.tally, *entry.early.values())
    )
    folded = next((tally.folded for tally in tallies if tally), None)
    body |= {"outputs": folded and [*folded.shapes.items()], "spooled": ledger.spooled}
    body = plain(body | {"sources": sources})
    data = {"format": FORMAT, "checksum": _checksum(body), "checkpoint": body}
    head = json.dumps(data, allow_nan=False).removesuffix("}") + ', "arrays": '
    write_atomically(path, itertools.chain([head.encode()], store.json(), [b"}\n"]))


@contextlib.contextmanager
def saving(path: PathLike, state: Callable[[], Saved], warnings: list[str]) -> Iterator[None]:
    """Save `state()` every few seconds and at the end, however the block ends.

    A failed save keeps the last good file, and the run goes on. If the last one fails, that is
    added to `warnings`.
    """
    stop = threading.Event()

    def save_if_new(last: weakref.ref[Ledger] | None) -> weakref.ref[Ledger] | None:
        """It holds on to no ledger, which may be large."""
        now = state()
        if not now.ledger.accounts or (last and last() is now.ledger):
            return last
        save(path, now)
        return weakref.ref(now.ledger)

    def keep_saving() -> None:
        last = None
        while not stop.is_set():
            started = time.monotonic()
            with contextlib.suppress(OSError):
                last = save_if_new(last)
            took = time.monotonic() - started
            stop.wait(max(SAVE_SECONDS if last else SAVE_SECONDS / 20, took / SAVE_SHARE))

    writer = threading.Thread(target=keep_saving, daemon=True)
    writer.start()
    try:
        yield
    finally:
        stop.set()
        writer.join()
        try:
            save_if_new(None)
        except OSError as error:
            warnings.append(
                f"The checkpoint {os.fspath(path)!r} could not be saved: {error.strerror}. It "
                "holds the last state that was saved, if any."
            )


def _checksum(body: Any) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _account(entry: Account, store: ArrayStore) -> dict[str, Any]:
    def moments(part: Moments) -> dict[str, Any]:
        return {"count": part.count, **{name: store.entry(getattr(part, name)) for name in _POWERS}}

    def written(tally: Tally) -> dict[str, Any]:
        data: dict[str, Any] = {
            "correction": moments(tally.correction),
            "fine": moments(tally.fine),
        }
        data |= {"cost": tally.cost, "seconds": tally.seconds}
        data |= {"failures": tally.failures} if tally.failures.count else {}
        data |= {"cross": sketches.packed(tally.cross)} if tally.cross else {}
        return data | {"sketch": sketches.packed(tally.sketch)} if tally.sketch else data

    early = {index: written(tally) for index, tally in entry.early.items()}
    tally = entry.tally and written(entry.tally)
    return attrs.asdict(entry, recurse=False) | {"tally": tally, "early": early}


def _written(witness: Witness) -> dict[str, Any]:
    stretch, starts = witness.stretch, witness.stretch.starts
    where = {"source": stretch.source, "index": stretch.index}
    where["starts"] = (starts.start, starts.stop, starts.step)
    return where | {"sums": witness.sums, "slack": witness.slack, "seconds": witness.seconds}


def _read_trail(entries: Sequence[Mapping[str, Any]]) -> Trail:
    levels: dict[Term, tuple[Witness, ...]] = {}
    for data in entries:
        stretch = Stretch(_read_source(data["source"]), data["index"], range(*data["starts"]))
        witness = Witness(stretch, np.array(data["sums"]), np.array(data["slack"]), data["seconds"])
        levels[stretch.source.level] = (*levels.get(stretch.source.level, ()), witness)
    return Trail(levels)


def _read_source(data: Mapping[str, Any]) -> Source:
    term = (Group if "members" in data["level"] else Level)(**data["level"])
    later = tuple(data.get("variant", ())), data.get("cross_moments", False)
    return Source(term, data["label"], data["sobol"], *later)


def _read_account(
    data: Mapping[str, Any], arrays: Mapping[str, Floats], folded: Layout | None
) -> tuple[Source, Account]:
    def moments(part: Mapping[str, Any]) -> Moments:
        return Moments(part["count"], *(array_at(part[name], arrays) for name in _POWERS))

    def tally(own: Mapping[str, Any]) -> Tally:
        parts = (moments(own["correction"]), moments(own["fine"]), own["cost"], own["seconds"])
        sketch = sketches.bundled(sketches.unpacked(own["sketch"])) if "sketch" in own else None
        failed = own.get("failures", {"count": 0, "cases": ()})
        cross = cast("Folds", sketches.unpacked(own["cross"])) if "cross" in own else None
        return Tally(
            *parts, sketch, folded, Failures(failed["count"], tuple(failed["cases"])), cross
        )

    return _read_source(data["source"]), Account(
        tally(data["tally"]) if data["tally"] else None,
        data["batches"],
        data["goal"],
        data["batch_size"],
        {int(index): tally(own) for index, own in data["early"].items()},
    )
