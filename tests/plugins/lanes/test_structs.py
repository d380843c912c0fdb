"""Packed values, and the parts of a kernel that they leave out."""

from typing import NamedTuple

import numpy as np
import pytest

import mlmcore
from mlmcore_kinetic import Transport
from mlmcore_kinetic.transport import loop_kernel
from mlmcore_kinetic.transport.parts import Parts
from mlmcore_lanes.compiling import bare_kernel
from mlmcore_lanes.structs import packed

RECORD = np.dtype([("count", "i4"), ("x", "3f8"), ("on", "?")], align=True)


class Inner(NamedTuple):
    extra: object
    pair: tuple
    table: np.ndarray


class Outer(NamedTuple):
    flag: bool
    inner: Inner
    whole: int
    records: np.ndarray


@bare_kernel
def mixed(given):
    inner, record = given.inner, given.records[len(given.records) - 1]
    record.x[2] = inner.table[1, 0, 2] * inner.pair[1] + record.count
    record.count, record.on = given.whole + inner.table.shape[2], given.flag
    if given.inner.extra:
        record.x[0] = inner.extra.no_such_member


def outer(table):
    records = np.array([(0, 0, False), (-7, 1, False)], RECORD)
    return Outer(True, Inner(None, (0.5, 0.25), table), np.int64(-9), records)


def test_a_kernel_reads_each_kind_of_member_and_never_sees_an_absent_part():
    mixed(packed(given := outer(np.arange(24, dtype=np.uint16).reshape(2, 3, 4))))
    assert given.records["x"].tolist() == [[0, 0, 0], [1, 1, 14 * 0.25 - 7]]
    assert given.records[["count", "on"]].tolist() == [(0, False), (-5, True)]


def test_an_array_with_gaps_is_refused():
    with pytest.raises(ValueError, match="contiguous"):
        packed(outer(np.zeros((2, 3, 8))[..., ::2]))


@pytest.mark.slow
@pytest.mark.parametrize("problem", ["reed", "lattice"])
def test_the_parts_left_out_change_no_digit(problem, monkeypatch):
    def run():
        return mlmcore.estimate(Transport(problem=problem), samples=20_000, seed=1, n_jobs=1)

    lean = run()
    monkeypatch.setattr(loop_kernel, "BUNDLES", [{*Parts._fields}])
    assert np.array_equal(run().estimate, lean.estimate)
