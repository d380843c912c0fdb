"""A checkpoint as JSON data in the present format, and back."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from mlmcore.interfaces.layout import Layout
from mlmcore.interfaces.levels import Group, Level, Term
from mlmcore.interfaces.moments import Accumulator, Failures, Moments
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.source import Source
from mlmcore.interfaces.storage import plain
from mlmcore.sampling.checkpoint.arrays import ArrayStore, array_at
from mlmcore.sampling.checkpoint.evidence import Evidence
from mlmcore.sampling.checkpoint.state import Checkpoint
from mlmcore.sampling.checkpoint.witness_log import WitnessLog
from mlmcore.sampling.ledger import Account, Ledger
from mlmcore.sampling.streams import BatchRange
from mlmcore.sampling.verification.witness import Witness
from mlmcore.statistics import sketches
from mlmcore.statistics.folds import Folds

_POWERS = ("mean", "m2", "m3", "m4")


def encode(saved: Checkpoint, store: ArrayStore) -> Any:
    """Long arrays go into `store`."""
    ledger = saved.ledger
    sources = [{"source": s, **_account(entry, store)} for s, entry in ledger.accounts.items()]
    run = {key: value for key, value in saved.run.items() if key != "methods"}
    body = {"run": run, "seed": saved.seed, "seconds": saved.seconds, "evidence": saved.evidence}
    body["trail"] = [_written(witness) for witness in saved.witness_log.witnesses]
    body |= {"summed": ledger.summed, "aliased": ledger.aliased, "memory": ledger.memory}
    tallies = (
        t for entry in ledger.accounts.values() for t in (entry.tally, *entry.blocks.values())
    )
    full_layout = next((tally.full_layout for tally in tallies if tally), None)
    body |= {"outputs": full_layout and [*full_layout.shapes.items()], "spooled": ledger.spooled}
    return plain(body | {"sources": sources})


def decode(body: Mapping[str, Any], arrays: Mapping[str, Floats]) -> Checkpoint:
    shapes, spooled = body["outputs"], body["spooled"]
    full_layout = shapes and Layout({name: tuple(shape) for name, shape in shapes})
    accounts = dict(_read_account(entry, arrays, full_layout) for entry in body["sources"])
    flags = body["summed"], body["aliased"]
    ledger = Ledger(accounts, body["memory"], *flags, spooled and tuple(spooled))
    evidence = body["evidence"] and Evidence(**body["evidence"])
    witnesses = _read_witness_log(body["trail"])
    return Checkpoint(body["run"], body["seed"], body["seconds"], ledger, evidence, witnesses)


def _account(entry: Account, store: ArrayStore) -> dict[str, Any]:
    def moments(part: Moments) -> dict[str, Any]:
        return {"count": part.count, **{name: store.entry(getattr(part, name)) for name in _POWERS}}

    def written(tally: Accumulator) -> dict[str, Any]:
        data: dict[str, Any] = {
            "correction": moments(tally.correction),
            "fine": moments(tally.fine),
        }
        data |= {"cost": tally.cost, "seconds": tally.seconds}
        data |= {"failures": tally.failures} if tally.failures.count else {}
        data |= {"cross": sketches.packed(tally.cross)} if tally.cross else {}
        return data | {"sketch": sketches.packed(tally.sketch)} if tally.sketch else data

    early = {index: written(tally) for index, tally in entry.blocks.items()}
    tally = entry.tally and written(entry.tally)
    counts = {"batches": entry.batches, "goal": entry.goal, "batch_size": entry.batch_size}
    return {"tally": tally, **counts, "early": early}


def _written(witness: Witness) -> dict[str, Any]:
    batches, starts = witness.batches, witness.batches.starts
    where = {"source": batches.source, "index": batches.index}
    where["starts"] = (starts.start, starts.stop, starts.step)
    return where | {"sums": witness.sums, "slack": witness.slack, "seconds": witness.seconds}


def _read_witness_log(entries: Sequence[Mapping[str, Any]]) -> WitnessLog:
    levels: dict[Term, tuple[Witness, ...]] = {}
    for data in entries:
        batches = BatchRange(_read_source(data["source"]), data["index"], range(*data["starts"]))
        witness = Witness(batches, np.array(data["sums"]), np.array(data["slack"]), data["seconds"])
        levels[batches.source.level] = (*levels.get(batches.source.level, ()), witness)
    return WitnessLog(levels)


def _read_source(data: Mapping[str, Any]) -> Source:
    term = (Group if "members" in data["level"] else Level)(**data["level"])
    later = tuple(data["variant"]), data["cross_moments"]
    return Source(term, data["label"], data["sobol"], *later)


def _read_account(
    data: Mapping[str, Any], arrays: Mapping[str, Floats], full_layout: Layout | None
) -> tuple[Source, Account]:
    def moments(part: Mapping[str, Any]) -> Moments:
        return Moments(part["count"], *(array_at(part[name], arrays) for name in _POWERS))

    def tally(own: Mapping[str, Any]) -> Accumulator:
        parts = (moments(own["correction"]), moments(own["fine"]), own["cost"], own["seconds"])
        sketch = sketches.bundled(sketches.unpacked(own["sketch"])) if "sketch" in own else None
        failed = own.get("failures", {"count": 0, "cases": ()})
        cross = cast("Folds", sketches.unpacked(own["cross"])) if "cross" in own else None
        return Accumulator(
            *parts, sketch, full_layout, Failures(failed["count"], tuple(failed["cases"])), cross
        )

    return _read_source(data["source"]), Account(
        tally(data["tally"]) if data["tally"] else None,
        data["batches"],
        data["goal"],
        data["batch_size"],
        {int(index): tally(own) for index, own in data["early"].items()},
    )
