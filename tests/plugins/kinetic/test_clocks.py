"""The coupling by clocks in a uniform medium, and where it is the default."""

import numpy as np
import pytest

import mlmcore
from mlmcore import Level
from mlmcore_kinetic import BGK, State, Tally
from tests.checks import assert_mean

MODELS = {
    "its own kernel": ("goldstein-taylor", {}),
    "any law's kernel": ("bgk", {"velocity": "two-speed"}),
    "numpy": ("goldstein-taylor", {"engine": "numpy"}),
}


def drawn(model, fine, coarse, n, seed=1):
    return model.sample(Level(1, fine, coarse), n, np.random.default_rng(seed))


def products(kind, seed, **more):
    """Of the fine position and velocity, and the coarse ones."""
    name, parameters = MODELS[kind]
    fields = {"epsilon": 1, "t_end": 3, "qoi": lambda x, v: np.hstack([x, v])}
    both = np.hstack(
        drawn(mlmcore.load_model(name, **fields | parameters | more), 12, 4, 10**5, seed)
    )
    return np.einsum("ni,nj->nij", both, both)


def assert_same(first, second):
    assert_mean(first.mean(0), first.var(0) + second.var(0), len(first), second.mean(0))


@pytest.mark.parametrize("scheme", ["ap", "classical"])
@pytest.mark.parametrize("kind", MODELS)
def test_each_side_has_the_law_of_its_own_steps(kind, scheme):
    stepwise = products("numpy", 1, scheme=scheme, coupling="correlated")
    found = products(kind, 2, scheme=scheme, coupling="clocks")
    for own in (slice(0, 2), slice(2, 4)):
        assert_same(found[:, own, own], stepwise[:, own, own])


@pytest.mark.parametrize("kind", MODELS)
def test_each_side_of_ap_forgets_its_velocity_at_its_own_rate(kind):
    """A velocity outlasts j steps with the chance (1 + Δt)^-j, which gives E[XV]."""
    name, parameters = MODELS[kind]
    model = mlmcore.load_model(name, epsilon=1, t_end=3, qoi="xv", coupling="clocks", **parameters)
    for steps, values in zip((12, 4), drawn(model, 12, 4, 10**6), strict=True):
        kept = 1 / (1 + 3 / steps)
        assert_mean(values.mean(), values.var(), len(values), kept * (1 - kept**steps))


@pytest.mark.parametrize("scheme", ["ap", "classical"])
def test_the_kernel_has_the_joint_law_of_its_twin(scheme):
    kinds = enumerate(("numpy", "any law's kernel"))
    assert_same(*(products(kind, i, scheme=scheme, coupling="clocks") for i, kind in kinds))


@pytest.mark.parametrize("kind", MODELS)
def test_a_classical_pair_parts_only_by_the_rounding_of_its_flights(kind):
    """Some twelve flights, each off by under a coarse step, bound the gap of nearly every pair."""
    name, parameters = MODELS[kind]
    model = mlmcore.load_model(name, epsilon=1, t_end=12, scheme="classical", qoi="x", **parameters)
    gaps = np.abs(np.subtract(*drawn(model, 24_000, 12_000, 2000)))
    assert 0 < gaps.max() < 40 * 0.001


class Opaque:
    def __call__(self, x, v):
        return x[:, 0]


@pytest.mark.parametrize(
    ("fields", "coarse", "chosen"),
    [
        ({}, 400, "clocks"),
        ({}, 25, "correlated"),
        ({"scheme": "classical"}, 50, "clocks"),
        ({"qoi": "region"}, 400, "clocks"),
        ({"qoi": lambda x, v: np.sin(x)}, 400, "clocks"),
        ({"qoi": Tally(lambda x, v: x[:, 0], on="time")}, 400, "clocks"),
        ({"qoi": "xv"}, 400, "correlated"),
        ({"qoi": lambda x, v: v[:, 0]}, 400, "correlated"),
        ({"qoi": lambda *state: state[1]}, 400, "correlated"),
        ({"qoi": Opaque()}, 400, "correlated"),
        ({"states": {"run": State(to={"rest": 1}), "rest": State(speed=0)}}, 400, "correlated"),
    ],
)
def test_the_default_takes_clocks_where_they_win(fields, coarse, chosen):
    fields |= {"engine": "numpy"}
    found = {
        name: np.array(drawn(BGK(coupling=name, **fields), 2 * coarse, coarse, 4))
        for name in ("auto", "clocks", "correlated")
    }
    assert [name for name in found if np.array_equal(found[name], found["auto"])] == [
        "auto",
        chosen,
    ]
