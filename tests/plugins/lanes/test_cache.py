"""A fault of the cache costs a compilation, and never the run or the answer."""

import importlib
from pathlib import Path

import pytest

KERNEL = """
    from mlmcore_lanes.compiling import kernel
    from own_kernels.helper import FACTOR

    @kernel
    def scaled(x):
        return FACTOR * x
"""


@pytest.fixture
def load(modules):
    """As a new process would, with this factor in a helper's file."""
    from mlmcore_lanes import cache

    modules(own_kernels__helper="FACTOR = 2")
    main = modules(own_kernels__main=KERNEL)

    def load(factor=2):
        cache._sources.cache_clear()
        modules(own_kernels__helper=f"FACTOR = {factor}")
        return importlib.reload(main).scaled

    return load


def hits(function):
    return sum(function.stats.cache_hits.values())


def files(function):
    return sorted(Path(function.stats.cache_path).glob("*.nbc"))


def test_code_is_reused_until_a_helper_changes(load):
    assert load()(3) == 6
    assert ((again := load())(3), hits(again)) == (6, 1)
    assert load(factor=50)(3) == 150


def test_a_helper_in_another_plugin_counts_too(modules):
    from mlmcore_lanes import cache

    for factor in (2, 50):
        cache._sources.cache_clear()
        modules(mlmcore_below__helper=f"FACTOR = {factor}")
        main = modules(above__main=KERNEL.replace("own_kernels", "mlmcore_below"))
        assert main.scaled(3) == 3 * factor


@pytest.mark.parametrize(
    "spoil",
    [lambda own, other: b"", lambda own, other: own[:-9] + b"0" * 9, lambda own, other: other],
)
def test_a_damaged_or_misplaced_file_is_compiled_again(spoil, load):
    first = load()
    assert (first(3), first(0.25)) == (6, 0.5)
    contents = [path.read_bytes() for path in files(first)]
    for path, own, other in zip(files(first), contents, contents[::-1], strict=True):
        path.write_bytes(spoil(own, other))
    assert ((again := load())(3), again(0.25), hits(again)) == (6, 0.5, 0)


def test_a_full_disk_leaves_nothing_behind(load, monkeypatch):
    def full(path, data):
        path.touch()
        raise OSError(28, "No space left on device")

    function = load()
    monkeypatch.setattr(Path, "write_bytes", full)
    assert function(3) == 6
    assert [*Path(function.stats.cache_path).glob("main.scaled*")] == []
