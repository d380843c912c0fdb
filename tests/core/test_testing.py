import itertools
import threading

import pytest

from mlmcore.testing import ContractError, check_sampler
from tests.samplers import declared, toy


def coarse_changed(change):
    def sample(level, n, rng):
        fine, coarse = toy(level, n, rng)
        return fine, level.coarse and change(coarse, 1 + 1 / level.coarse)

    return sample


def stateful(level, n, rng, calls=itertools.count()):  # noqa: B008
    return tuple(x if x is None else x + next(calls) for x in toy(level, n, rng))


wider = coarse_changed(lambda x, mean: mean + 1.3 * (x - mean))


@pytest.mark.parametrize(
    ("sampler", "said"),
    [
        (coarse_changed(lambda x, mean: x + 0.15), "biased on level"),
        (wider, "law of the coarse values"),
        (stateful, "called twice"),
    ],
)
def test_broken_contracts_are_found(sampler, said):
    with pytest.raises(ContractError, match=said):
        check_sampler(sampler)


def test_shapes_and_pickling_are_checked():
    with pytest.raises(ContractError, match="shape"):
        check_sampler(lambda level, n, rng: toy(level, max(n, 2), rng))
    lock = threading.Lock()
    with pytest.raises(ContractError, match="pickled"):
        check_sampler(lambda level, n, rng: lock and toy(level, n, rng))


@pytest.mark.parametrize("sampler", [toy, declared(wider, same_law=False)])
def test_sound_samplers_pass(sampler):
    assert check_sampler(sampler) is None
