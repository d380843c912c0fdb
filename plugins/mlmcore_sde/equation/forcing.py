"""How a coefficient depends on time: whether it lasts to the end, and where it jumps or pulses.

Levels whose steps all miss a pulse, or all place a jump alike, agree with each other and not with
the truth. No estimator could tell, so the model declares from where their differences count.
"""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from mlmcore import InputError
from mlmcore_functions.examples import Example
from mlmcore_functions.function import Floats, Function, FunctionError

TIMES = 4096  # At least this many are scanned,
MOST_TIMES = 2**15  # unless that many would not refine the coarsest level twice.
SMOOTH_FALL = 0.4  # The trapezoid rule's error falls to 1/4 with the step, and to 1/2 at a jump.
LEFT = 0.01  # The share of a pulse's area that one step may miss, once it counts as resolved.
JUMP = 8  # Times the usual change around it.
JUMP_STEPS = (1024, 2**20)  # The fewest and the most steps from which a jump counts as resolved.
MOST_SWITCHES = 256
NUDGE = 1e-6  # Of a state, to see whether the time of a switch moves with it.
NEGLIGIBLE = 1e-6  # Of the coefficient's range, over the whole time.


class _NoTime:
    """Stands for the time in a function that may not read it."""

    def __eq__(self, other: object) -> bool:
        raise TypeError

    def __bool__(self) -> bool:
        raise TypeError


def scan(
    function: Function, examples: Sequence[Example], t_end: float, steps: int
) -> list[Example]:
    """Values at a few states and at equal steps of time, or none if the time plays no part."""
    count = steps * 2 ** max(math.ceil(math.log2(TIMES / steps)), 2)
    defined = [each for each in (example.defined() for example in examples) if each.x.size]
    if count > MOST_TIMES or not defined or not reads_time(function, defined):
        return []
    x = np.column_stack([*_scanned_states(defined)])
    times = t_end * np.minimum(np.arange(count + 1) / count, 1 - 1e-9)  # No step starts at the end.
    scanned = [Example.of(function, t, x) for t in times.tolist()]
    gaps = np.array([np.isnan(each.values).all() for each in scanned])
    for index in np.flatnonzero(gaps[1:] & ~gaps[:-1])[:1]:
        _require_lasting(function, defined, *times[index : index + 2])
    return scanned


def _scanned_states(examples: Sequence[Example]) -> Iterator[Floats]:
    """The first, the last, and two far corners, since a pulse may act on some states only."""
    yield from (examples[0].x[:, 0], examples[-1].x[:, 0])
    yield from np.quantile(np.hstack([example.x for example in examples]), [0.15, 0.85], axis=1)


def reads_time(function: Function, examples: Sequence[Example]) -> bool:
    try:
        for example in examples:
            for x, value in zip(example.x.T, np.moveaxis(example.values, -1, 0), strict=True):
                found = function.call(
                    _NoTime(), x[0] if function.scalar else x.copy(), *function.args
                )
                if np.asarray(found).tolist() != value.tolist():
                    return True
    except Exception:
        return True
    return False


def _require_lasting(
    function: Function, examples: Sequence[Example], before: float, t: float
) -> None:
    """Raise if the function fails at time `t` at all the states that paths reach by then."""
    x = min(examples, key=lambda example: abs(example.first - t)).x
    x = Example.of(function, before, x).defined().x
    if x.size and not Example.of(function, t, x).defined().x.size:
        try:
            function.plain(t, x[:, 0])
        except FunctionError as error:
            raise InputError(f"{error}.") from error.__cause__


def without_switches(
    function: Function, scanned: Sequence[Example]
) -> tuple[list[float], list[Example]]:
    """The first instant after each jump at a fixed time, and the scan less those jumps."""
    if not scanned:
        return [], []
    values, x = np.array([example.values for example in scanned]), scanned[0].x
    columns = np.nan_to_num(values, posinf=0.0, neginf=0.0).reshape(len(values), -1)
    sizes, found = np.abs([*map(_jumps, columns.T)]), []
    nudged = x + NUDGE * (1 + np.abs(x)) * np.sqrt(np.arange(2, len(x) + 2))[:, None]
    if len(places := np.flatnonzero(sizes.any(axis=0))) > MOST_SWITCHES:
        return [], [*scanned]
    for place in places.tolist():
        (before, after), column = scanned[place : place + 2], sizes[:, place].argmax()
        while before.first < (t := (before.first + after.first) / 2) < after.first and t > 1e-30:
            between = Example.of(function, t, x)
            a, b, c = (each.values.flat[column] for each in (before, between, after))
            before, after = (between, after) if abs(b - a) < abs(c - b) else (before, between)
        near = [Example.of(function, each.first, nudged).values for each in (before, after)]
        if abs((near[1] - near[0]).flat[column]) > sizes[column, place] / 2:
            found.append(after.first)
            values[place + 1 :] -= np.nan_to_num(after.values - before.values, posinf=0, neginf=0)
    pairs = zip(scanned, values, strict=True)
    return found, [attrs.evolve(each, values=own) for each, own in pairs]


def settled_steps(scanned: Sequence[Example], steps: int) -> int | None:
    """The steps from which the time integral of the values converges steadily, if not `steps`."""
    if not scanned:
        return None
    values = np.array([example.values.ravel() for example in scanned])
    values = values[:, np.isfinite(values).all(axis=0)]
    counts = steps * 2 ** np.arange(round(math.log2((len(values) - 1) / steps)))
    errors = np.array([_quadrature_error(values, count) for count in counts.tolist()])
    noticed = errors > NEGLIGIBLE * np.ptp(values, axis=0) + 1e-12 * np.abs(values).max(axis=0)
    stalls = noticed[1:] & (errors[1:] > SMOOTH_FALL * errors[:-1])
    worst = np.where(stalls, errors[1:], 0.0).max(axis=0)
    unresolved = (stalls & (errors[1:] > LEFT * worst)).any(axis=1)
    if not unresolved.any():
        return None
    for_jumps = max(map(_steps_for_jumps, values.T[stalls.any(axis=0)]))
    return max(int(2 * counts[1:][unresolved][-1]), for_jumps)


def _jumps(values: Floats) -> Floats:
    """The changes that stand out from those around them, and zero for the others."""
    changes = np.diff(values)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(np.abs(changes), 2, "constant"), 5)
    least = JUMP * np.median(around, axis=1) + NEGLIGIBLE * np.ptp(values)
    return np.where(np.abs(changes) > least, changes, 0.0)


def _steps_for_jumps(values: Floats) -> int:
    """Several levels in a row may place a jump alike, so only the step bounds its error."""
    jumps = _jumps(values)
    if not jumps.any():
        return 0
    stairs = np.append(0.0, jumps.cumsum())
    area = np.abs(stairs - np.median(stairs)).mean()
    return int(np.clip(np.abs(jumps).max() / (LEFT * area), *JUMP_STEPS))


def _quadrature_error(values: Floats, count: int) -> Floats:
    """The most by which `count` steps miss the running integral of each column.

    It is the trapezoid rule's error; or Euler's if that is less, as for a jump at a step's end.
    """
    each = (len(values) - 1) // count

    def error(rows: Floats, nodes: Floats) -> Floats:
        missed = rows.reshape(count, each, -1).mean(axis=1) - nodes
        return np.asarray(np.abs(missed.cumsum(axis=0)).max(axis=0) / count)

    nodes = values[::each]
    trapezoid = error((values[:-1] + values[1:]) / 2, (nodes[:-1] + nodes[1:]) / 2)
    return np.minimum(trapezoid, error(values[:-1], nodes[:-1]))
