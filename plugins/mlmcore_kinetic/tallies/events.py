"""What happens to particles, as records. Schemes write them, and tallies read them."""

import functools
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from mlmcore_functions.function import Floats

KINDS = ("path", "collision", "absorption", "wall", "time")
PATH, COLLISION, ABSORPTION, WALL, TIME = range(len(KINDS))
UNWANTED, COUNTED, SCORED = range(3)  # What the tallies make of a kind of event.

Events = NDArray[np.void]


class Event(Protocol):
    """At the time `t`. A flight that `lasts` scores `weight` in each unit of that time.

    Any other event scores `weight` once. A wall has one event for the arrival, and one of negative
    weight for any that `departs`. A flight departs if its direction has just been drawn from the
    law, and nothing about it was known before.

    The `row` numbers the particle from the source, which all its copies and descendants share, and
    `side` is 1 if it is coarse. Rows that share a `lane` follow one another.
    """

    x: Floats
    v: Floats
    u: Floats
    t: float
    lasts: float
    weight: float
    row: int
    lane: int
    side: int
    material: int
    state: int
    face: int
    departs: int


class Segment(Protocol):
    """The part of an event that falls into one bin: from `since` after its start, for `lasts`."""

    since: float
    lasts: float
    event: int
    bin: int


@functools.cache
def record_type(kind: type, integer: str = "i8", **formats: str) -> np.dtype[np.void]:
    """With the fields of a protocol. An array has three floats, unless `formats` says otherwise."""
    fields = {
        k: v
        for base in kind.__mro__[::-1]
        for k, v in vars(base).get("__annotations__", {}).items()
    }
    plain = {float: "f8", int: integer}
    return np.dtype([(k, formats.get(k) or plain.get(v, "3f8")) for k, v in fields.items()], True)


EVENT, PIECE = record_type(Event, "i4"), record_type(Segment, "i4")


def events_of(x: Floats, v: Floats, u: Floats, **more: object) -> Events:
    events, dim = np.zeros(len(x), EVENT), x.shape[1]
    events["x"][:, :dim], events["v"][:, :dim], events["u"][:, :dim] = x, v, u
    for name, values in more.items():
        events[name] = values
    return events
