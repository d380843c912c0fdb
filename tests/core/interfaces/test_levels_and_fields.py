import itertools

import attrs
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlmcore import Hierarchy, InputError, Level, Source, fields


@given(st.sets(st.integers(1, 10**6), min_size=1, max_size=4), st.integers(2, 9))
def test_levels_telescope(start, ratio):
    levels = Hierarchy(sorted(start), ratio).levels(8)
    assert levels[0] == Level(0, min(start), None)
    assert all(a.fine == b.coarse < b.fine for a, b in itertools.pairwise(levels))
    assert levels[-1].fine == ratio * levels[-1].coarse
    assert len({Source(level).key for level in levels}) == 8


@pytest.mark.parametrize("start", [(), (0,), (2, 1), (1, 1), (1.5,)])
def test_bad_resolutions_are_refused(start):
    with pytest.raises(InputError, match="increasing positive integers"):
        Hierarchy(start)


@attrs.frozen
class Sample:
    size: float = fields.number(1.0, "", above=0)
    count: int = fields.integer(1, "", least=1)
    kind: str = fields.choice("two-words", "", ["two-words", "other"])


def test_values_are_read_as_people_type_them():
    assert Sample("1e-3", "1e5", "Two_Words") == Sample(0.001, 100_000, "two-words")
    assert Sample("1_000", "100_000").count == 100_000


@given(st.integers(1, 10**30))
def test_large_integers_stay_exact(value):
    assert Sample(count=str(value)).count == value


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        *(("size", value, "above 0") for value in (0, -1, "nan", "inf", "", None, True)),
        ("size", "0,01", "with a point"),
        ("count", 1.5, "whole number"),
        ("kind", "otter", "Did you mean 'other'"),
    ],
)
def test_bad_values_name_the_field_and_the_fix(name, value, said):
    with pytest.raises(InputError, match=f"{name}.*{said}"):
        Sample(**{name: value})
