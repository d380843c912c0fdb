"""What a model declares, and the time limit before any projection."""

import concurrent.futures
import contextlib
import time

import pytest

import mlmcore
from mlmcore import Hierarchy, Hints, Rates
from mlmcore.runtime import deadline
from tests.samplers import declared, toy


@pytest.mark.parametrize(
    ("notes", "shown"),
    [
        ("Euler", {"note": "Euler"}),
        (["Euler", "no taming"], {"note 1": "Euler", "note 2": "no taming"}),
        ([("scheme", "Euler")], {"scheme": "Euler"}),
        (None, {}),
    ],
)
def test_notes_need_no_names(notes, shown):
    assert mlmcore.estimate(declared(toy, notes=notes), 0.3, seed=1).notes == shown


def test_hints_take_the_obvious_short_forms():
    short = Hints(hierarchies=Hierarchy((4,)), rates=(1, 2), batch_size=1e3)
    assert short == Hints(
        hierarchies={"geometric": Hierarchy((4,))}, rates=Rates(1, 2), batch_size=1000
    )
    assert type(short.batch_size) is int


@pytest.mark.parametrize(
    "hint", [{"cost": 3}, {"axes": [0, 1]}, {"rates": "fast"}, {"hierarchies": [1, 2]}], ids=str
)
def test_a_hint_of_the_wrong_kind_is_named(hint):
    with pytest.raises(mlmcore.InputError, match=f"`{next(iter(hint))}` must be"):
        mlmcore.estimate(declared(toy, **hint))


def for_a_minute(*arguments):
    for _ in range(6000):
        with contextlib.suppress(Exception):
            time.sleep(0.01)


class SlowSetUp:
    sample, hints = staticmethod(toy), for_a_minute


@pytest.mark.parametrize("in_a_thread", [False, True])
@pytest.mark.parametrize("call", [mlmcore.estimate, mlmcore.forecast])
@pytest.mark.parametrize(
    ("sampler", "said"), [(SlowSetUp(), "set-up"), (for_a_minute, "first round")]
)
def test_the_time_limit_holds_before_anything_is_known(
    sampler, said, call, in_a_thread, monkeypatch
):
    monkeypatch.setattr(deadline, "LEAST_SECONDS", 0.2)
    with (
        concurrent.futures.ThreadPoolExecutor() as pool,
        pytest.raises(mlmcore.RefusedError, match=said),
    ):
        if in_a_thread:
            pool.submit(call, sampler, max_hours=1e-6).result()
        else:
            call(sampler, max_hours=1e-6)


def test_an_import_is_not_interrupted_and_does_not_count(modules, monkeypatch):
    monkeypatch.setattr(deadline, "LEAST_SECONDS", 0.5)

    def sample(level, n, rng):
        __import__("heavy")
        return toy(level, n, rng)

    modules(light="", heavy="import time\ntime.sleep(1)")
    assert (
        mlmcore.estimate(sample, samples=2, resolutions=[1], max_hours=1e-6).levels[0].samples == 2
    )
