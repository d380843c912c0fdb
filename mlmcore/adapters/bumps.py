"""Before a run with sensitivities: whether the model can be built anew, and the first steps."""

import numbers
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from mlmcore.adapters.varying import Path, find, replaced
from mlmcore.interfaces.errors import InputError, MLMCError
from mlmcore.interfaces.hints import Hints, batch_size_of
from mlmcore.interfaces.moments import Accumulator
from mlmcore.interfaces.source import Source
from mlmcore.sampling.batches import BatchSampler
from mlmcore.sampling.streams import BatchRange
from mlmcore.sampling.verification.witness import LOOSE, Witness
from mlmcore.statistics.differences import DOUBLINGS, Bump, Differences

Prepare = Callable[[Any], tuple[Any, Hints]]  # From a model to its form for the run, with hints.

FIRST_STEP = 0.0309  # Of the parameter, or of 1 if it is zero. A round share could span a period.
TRIAL = 64  # Samples of level 0, or one batch if that is less.
# By how much the step shrinks and to which side it goes, in the order of preference. Zero is often
# a limit that a model does not declare.
TRIES = ((1, 0), (4, 0), (1, 1), (1, -1), (32, 0), (32, 1), (32, -1))
AT_ZERO = ((1, 1), (1, -1), (32, 1), (32, -1))


def differences_for(
    model: object,
    prepare: Prepare,
    derivatives: Mapping[str, tuple[str, ...]],
    steps: Mapping[str, float],
) -> tuple[tuple[Path, ...], Differences]:
    """The place of each parameter, and how it varies."""
    found = {name: find(model, name) for names in derivatives.values() for name in names}
    first = {path: name for name, (path, _) in reversed(found.items())}  # Of its spellings.
    derivatives = {k: tuple(first[found[n][0]] for n in v) for k, v in derivatives.items()}
    found = {name: each for name, each in found.items() if name in first.values()}
    tries_samples = _require_faithful(model, prepare, dict(found.values()))
    bumps = []
    for name, (path, value) in found.items():
        bump = Bump(name, value, steps.get(name) or FIRST_STEP * (abs(value) or 1.0))
        order = max(names.count(name) for names in derivatives.values())
        varied = _Varied(model, path, order, prepare if tries_samples else None)
        bump = varied.admissible(bump)
        longer = attrs.evolve(bump, step=bump.step * 2**DOUBLINGS)
        bumps.append(attrs.evolve(bump, grows=name not in steps and not varied.objection(longer)))
    return tuple(path for path, _ in found.values()), Differences(derivatives, tuple(bumps))


def _trial(sampler: Any, hints: Hints) -> tuple[BatchRange, Accumulator]:
    level = next(iter(hints.hierarchies.values())).level(0)
    size = min(TRIAL, batch_size_of(hints, level) or TRIAL)
    batches = BatchRange(Source(level), 0, range(0, size, size))
    return batches, BatchSampler(sampler, hints).accumulate(batches, 0)


def _require_faithful(model: object, prepare: Prepare, values: Mapping[Path, float]) -> bool:
    """Raises unless a copy with the same `values` is the same model.

    True if samples must show which values it takes, as it runs here and declares little.
    """
    try:
        twin = replaced(model, values)
    except (TypeError, ValueError) as error:
        raise InputError(f"A sensitivity builds the model anew, which fails: {error}") from error
    sampler, hints = prepare(model)
    try:
        batches, tally = _trial(sampler, hints)
    except MLMCError:  # The run itself will tell, unless only workers can draw.
        return False
    same = Witness.of(batches, tally).is_like(Witness.of(*_trial(*prepare(twin))), LOOSE)
    own = getattr(model, "__dict__", {}).items()
    lost = [k for k, v in own if isinstance(v, numbers.Real) and v != getattr(twin, k, None)]
    if not same or (lost and tally.count > 1 and not tally.fine.m2.any()):
        cause = f", as its attribute {lost[0]!r} is not the same" if lost else ""
        raise InputError(
            f"A sensitivity builds the model anew, and that copy draws other samples{cause}. Pass "
            "all that the model reads to its constructor, and take all randomness from `rng`."
        )
    return hints.seconds_per_cost is None


@attrs.frozen
class _Varied:
    """With `prepare`, a value counts as taken only if the model also draws a sample with it."""

    model: object
    path: Path
    order: int
    prepare: Prepare | None

    def admissible(self, bump: Bump) -> Bump:
        faults = []
        for shrink, side in TRIES if bump.value else AT_ZERO:
            trial = attrs.evolve(bump, step=bump.step / shrink, side=side)
            if not (fault := self.objection(trial)):
                return trial
            faults.append(fault)
        raise InputError(
            f"The model takes no other value of {bump.name} near {bump.value:g}: {faults[0]}"
        )

    def objection(self, bump: Bump) -> Exception | None:
        values = bump.weights(self.order, 2)
        try:
            for value in sorted({min(values), max(values)} - {bump.value}):
                copy = replaced(self.model, {self.path: value})
                if self.prepare:
                    with np.errstate(all="ignore"):
                        _trial(*self.prepare(copy))
        except (TypeError, ValueError, ArithmeticError, MLMCError) as error:
            return error
        return None
