"""What is kept of the joint law of fine and coarse, in memory that does not grow with the samples.

Each sketch is made from values of shape (n, k). Level 0 has no coarse values.
"""

import base64
import functools
import itertools
import math
import zlib
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore.interfaces.layout import Layout
from mlmcore.interfaces.moments import Sketch
from mlmcore.interfaces.sampler import Floats
from mlmcore.statistics.folds import Folds

Integers = NDArray[np.int64]

POWERS = np.arange(5)
_BINOMIALS = np.array([[math.comb(i, j) for j in POWERS] for i in POWERS], float)
BINS = 4096
ATOM = 1 / 1024  # A value that this share of the samples have is kept apart from its bin.
_MAGNITUDE = np.int64(2**63 - 1)


@attrs.frozen(eq=False)
class CoMoments:
    """Of a pair (a, b): `sums[i, j]` is Σ (a − ā)^i (b − b̄)^j, for i and j up to 4.

    There are two pairs: (fine − coarse, fine + coarse), whose covariance is the difference of the
    two variances; and (fine, fine). The last two axes are the pair and the component.
    """

    means: Floats
    sums: Floats

    @classmethod
    def of(cls, fine: Floats, coarse: Floats | None) -> Self:
        pairs = [(fine, fine)] if coarse is None else [(fine - coarse, fine + coarse), (fine, fine)]
        rows = np.array([[values.T for values in side] for side in zip(*pairs, strict=True)])
        means = rows[..., 0] + (rows - rows[..., :1]).mean(axis=-1)
        powers = np.ones((len(POWERS), *rows.shape))
        np.subtract(rows, means[..., None], out=powers[1])
        for power in POWERS[2:]:
            np.multiply(powers[power - 1], powers[1], out=powers[power])
        sums = np.einsum("ipkn,jpkn->ijpk", powers[:, 0], powers[:, 1])
        return cls(*(each.repeat(3 - len(pairs), axis=-2) for each in (means, sums)))

    @property
    def count(self) -> float:
        return float(self.sums.flat[0])

    def about(self, means: Floats) -> Floats:
        """`sums`, with the deviations taken from other means."""
        exponents = np.maximum(POWERS[:, None] - POWERS, 0)[..., None, None]
        a, b = (_BINOMIALS[..., None, None] * gap**exponents for gap in self.means - means)
        return np.asarray(np.einsum("irpk,rspk,jspk->ijpk", a, self.sums, b))

    def merged(self, other: Self) -> Self:
        means = self.means + (other.means - self.means) * (other.count / (self.count + other.count))
        return type(self)(means, self.about(means) + other.about(means))


def _sides(fine: Floats, coarse: Floats | None) -> list[Floats]:
    """Of these three follows how many pairs lie across a threshold, and which way round."""
    return [fine] if coarse is None else [fine, coarse, np.minimum(fine, coarse)]


@attrs.frozen(eq=False)
class Counts:
    """How many values are at most each threshold. Axes: side, component, threshold."""

    below: Integers

    @classmethod
    def of(cls, fine: Floats, coarse: Floats | None, thresholds: Floats) -> Self:
        sides = np.sort([side.T for side in _sides(fine, coarse)])
        return cls(np.array([[row.searchsorted(thresholds, "right") for row in s] for s in sides]))

    def merged(self, other: Self) -> Self:
        return type(self)(self.below + other.below)


@attrs.frozen(eq=False)
class Histogram:
    """The values of one component, as they are until there are too many, and then in bins.

    `keys` are the bits of the values, as integers of the same order. A bin holds all that agree
    but for the last `shift` bits, under the second of their keys. So bins need no range in advance,
    and those of two histograms nest. `counts` has a row for each side, and `powers` one for each
    of the first four powers of fine minus coarse, summed where the fine value lies.
    """

    keys: Integers
    counts: Integers
    powers: Floats
    shift: Integers

    @classmethod
    def of(cls, fine: Floats, coarse: Floats | None) -> Self:
        order = np.empty(0, np.intp) if coarse is None else fine.argsort()
        bits = (np.sort(side + 0.0).view(np.int64) for side in _sides(fine, coarse))
        sides = [_ordered(side) for side in bits]
        keys, own = _distinct(np.sort(np.concatenate(sides[:2]))), sides[0]
        if shift := _shift_for(keys, 0):
            atoms = _distinct(np.sort(np.concatenate([_frequent(side) for side in sides[:2]])))
            keys = _distinct(np.sort(np.append(_distinct(_binned(keys, shift)), atoms)))
            sides = [_binned(side, shift, _among(side, atoms)) for side in sides]
            own, sides = sides[0], [np.sort(side) if atoms.size else side for side in sides]
        counts = [np.diff(side.searchsorted(keys, "right"), prepend=0) for side in sides]
        powers = np.empty((0, len(keys)))
        if coarse is not None:
            steps, places = (fine - coarse)[order], keys.searchsorted(own)
            rows = itertools.accumulate([steps] * 4, np.multiply)
            powers = np.array([np.bincount(places, row, len(keys)) for row in rows])
        return cls(keys, np.array(counts), powers, np.array(shift))

    @functools.cached_property
    def count(self) -> int:
        return int(self.counts[0].sum())

    @functools.cached_property
    def step(self) -> float:
        """The size of those differences that make up their mean square; infinite on level 0."""
        if not len(self.powers):
            return math.inf
        second, fourth = self.powers[1::2].sum(axis=1)
        return math.sqrt(fourth / second) if second else 0.0

    @functools.cached_property
    def in_bins(self) -> NDArray[np.bool_]:
        return np.asarray(self.keys & ((1 << self.shift) - 1) == 1)

    def merged(self, other: Self) -> Self:
        keys, exact = np.append(self.keys, other.keys), ~np.append(self.in_bins, other.in_bins)
        counts, order = np.hstack([self.counts, other.counts]), keys.argsort(kind="stable")
        if shift := _shift_for(keys[order], int(max(self.shift, other.shift))):
            firsts = _firsts(keys[order])
            totals = np.add.reduceat(counts[:2].take(order, axis=1), firsts, axis=1).max(axis=0)
            heavy = keys[order[firsts[totals >= max(ATOM * (self.count + other.count), 3)]]]
            keys = _binned(keys, shift, exact & _among(keys, heavy))
            order = keys.argsort(kind="stable")
        firsts, powers = _firsts(keys[order]), np.hstack([self.powers, other.powers])
        counts, powers = (np.add.reduceat(a.take(order, 1), firsts, 1) for a in (counts, powers))
        return type(self)(keys[order[firsts]], counts, powers, np.array(shift))

    def powers_within(self, low: float, high: float) -> Floats:
        """A bin counts by the share of it that lies within."""
        values = _values(self.keys)
        shares = ((low <= values) & (values <= high)).astype(float)
        left, right = self._edges().reshape(-1, 2).T
        inside = np.minimum(right, high) - np.maximum(left, low)
        shares[self.in_bins] = np.maximum(inside, 0) / (right - left)
        return np.asarray((self.powers * shares).sum(axis=1))

    def knots(self) -> Floats:
        """The values between which `below` is linear."""
        return np.append(_values(self.keys[~self.in_bins]), self._edges())

    def below(self, x: Floats) -> Floats:
        """How many values are under `x`, and how many at most `x`. Then come the side and `x`."""
        binned = self.in_bins
        atoms, totals = _values(self.keys[~binned]), self.counts[:, ~binned].cumsum(axis=1)
        totals = np.pad(totals, ((0, 0), (1, 0))).astype(float)
        found = np.array([totals[:, atoms.searchsorted(x, s)] for s in ("left", "right")])
        if binned.any():
            edges = self._edges()
            for side, counts in enumerate(self.counts[:, binned]):
                found[:, side] += np.interp(x, edges, np.append(0, counts.cumsum().repeat(2)[:-1]))
        return found

    def _edges(self) -> Floats:
        low = self.keys[self.in_bins] - 1
        return _values(np.column_stack([low, low + ((1 << self.shift) - 1)]).ravel())


@attrs.frozen(eq=False)
class Histograms:
    """One for each component."""

    each: tuple[Histogram, ...]

    @classmethod
    def of(cls, fine: Floats, coarse: Floats | None) -> Self:
        columns = range(fine.shape[1])
        return cls(
            tuple(
                Histogram.of(fine[:, k], None if coarse is None else coarse[:, k]) for k in columns
            )
        )

    def merged(self, other: Self) -> Self:
        return type(self)(tuple(map(Histogram.merged, self.each, other.each)))


@attrs.frozen(eq=False)
class Bundle:
    """The sketches of a study's statistics, in the order that the study gives them."""

    each: tuple[Sketch, ...]

    def merged(self, other: Self) -> Self:
        return type(self)(tuple(a.merged(b) for a, b in zip(self.each, other.each, strict=True)))


def bundled(sketch: Sketch) -> Bundle:
    """Checkpoints up to format 3 have one statistic, and its sketch alone."""
    return sketch if isinstance(sketch, Bundle) else Bundle((sketch,))


_KINDS = {"co-moments": CoMoments, "counts": Counts, "groups": Folds, "histogram": Histogram}


def packed(sketch: object) -> Any:
    """As JSON data. Each array is its little-endian bytes, compressed, in base 64."""
    if isinstance(sketch, Histograms):
        return [*map(packed, sketch.each)]
    if isinstance(sketch, Bundle):
        return {"kind": "bundle", "each": [*map(packed, sketch.each)]}
    data: dict[str, Any] = {"kind": next(k for k, kind in _KINDS.items() if kind is type(sketch))}
    for name, array in attrs.asdict(sketch, recurse=False).items():  # type: ignore[arg-type]
        if isinstance(array, Layout):
            data[name] = [*array.shapes.items()]
            continue
        stored = np.asarray(array).astype(f"<{np.asarray(array).dtype.kind}8")
        text = base64.b64encode(zlib.compress(stored.tobytes(), 1)).decode()
        data[name] = {"type": stored.dtype.str, "shape": stored.shape, "bytes": text}
    return data


def unpacked(data: Any) -> Sketch:
    def array(entry: Any) -> NDArray[Any] | Layout:
        if isinstance(entry, list):
            return Layout({name: tuple(shape) for name, shape in entry})
        stored = zlib.decompress(base64.b64decode(entry["bytes"]))
        return np.frombuffer(stored, entry["type"]).reshape(entry["shape"])

    if isinstance(data, list):
        return Histograms(tuple(map(unpacked, data)))  # type: ignore[arg-type]
    if data["kind"] == "bundle":
        return Bundle(tuple(map(unpacked, data["each"])))
    kind = _KINDS[data["kind"]]
    sketch: Sketch = kind(*(array(data[name]) for name in attrs.fields_dict(kind) if name in data))
    return sketch


def _ordered(bits: Integers) -> Integers:
    """Negative floats count the other way. The map is its own inverse."""
    return bits ^ ((bits >> 63) & _MAGNITUDE)


def _values(keys: Integers) -> Floats:
    return _ordered(keys).view(np.float64)


def _firsts(keys: Integers) -> NDArray[np.intp]:
    return np.flatnonzero(np.append(True, keys[1:] != keys[:-1])[: len(keys)])


def _distinct(keys: Integers) -> Integers:
    return keys[_firsts(keys)]


def _frequent(keys: Integers) -> Integers:
    gap = max(math.ceil(ATOM * len(keys)), 3) - 1
    return _distinct(keys[gap:][keys[gap:] == keys[:-gap]])


def _among(keys: Integers, few: Integers) -> NDArray[np.bool_]:
    if not few.size:
        return np.zeros(len(keys), bool)
    return np.asarray(few[np.minimum(few.searchsorted(keys), len(few) - 1)] == keys)


def _binned(keys: Integers, shift: int, spared: NDArray[np.bool_] | bool = False) -> Integers:
    return np.where(spared, keys, keys >> shift << shift | 1)


def _shift_for(keys: Integers, least: int) -> int:
    """The least shift from `least` up that leaves at most `BINS` of the sorted `keys`."""
    if len(keys) <= BINS:
        return least
    changes = (keys[1:] ^ keys[:-1]).view(np.uint64)
    return max(int(np.partition(changes, -BINS)[-BINS]).bit_length(), least)


def as_columns(fine: Any, coarse: Any) -> tuple[Floats, Floats | None]:
    return fine.reshape(len(fine), -1), None if coarse is None else coarse.reshape(len(fine), -1)
