"""k-effective."""

import numpy as np
import pytest

import mlmcore
from mlmcore_kinetic import Transport
from tests import media, truths
from tests.checks import SIGMAS, assert_covers, solved


@pytest.mark.parametrize(
    ("engine", "target"), [("numba", 1e-3), pytest.param("numpy", 4e-3, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(("material", "shape", "size"), truths.CRITICAL)
def test_critical_sizes(material, shape, size, engine, target):
    result = solved(Transport(problem=media.bare(material, shape, size), engine=engine), 1, target)
    assert 0 < result.bias < 0.6 * target


def test_k_leaves_the_source_aside():
    solved(Transport(problem=media.TWO_LAYERS, qoi="k"), truths.TWO_LAYERS_K, 1e-3)


def test_an_endless_medium():
    problem = media.bare(truths.ONE_GROUP, "slab", np.inf)
    solved(Transport(problem=problem), 0.231744 / (0.3264 - 0.225216), 1e-3)


def test_the_bias_of_a_tiny_population_is_seen_and_bounded():
    model = Transport(problem=media.bare(*truths.CRITICAL[2]))
    result = mlmcore.estimate(model, samples=20_000, resolutions=[8], seed=1, n_jobs=1)
    assert SIGMAS * result.std_error < 1 - result.estimate < result.bias


def test_a_small_strong_core_beside_a_large_weak_one():
    """They hardly see each other, and nearly all first sites are in the wrong one."""
    core = {"box": [0, 2 * 2.256751], **truths.ONE_GROUP}
    weak = {"box": [15, 100], "total": 0.3264, "scattering": 0.225216, "nu_fission": 0.08}
    problem = {"domain": [0, 100], "region": [core, {"box": [10, 15], "total": 9}, weak]}
    assert_covers(mlmcore.estimate(Transport(problem=problem, qoi="k"), 2e-3, seed=1, n_jobs=1), 1)


@pytest.mark.slow
def test_a_wide_core_with_a_slightly_hotter_zone():
    """Its pilot cannot settle. The truth is from collision probabilities."""
    regions = [
        {"box": box, "total": 1, "nu_fission": nu}
        for box, nu in (([0, 1000], 1), ([485, 515], 1.01))
    ]
    model = Transport(problem={"domain": [0, 1000], "region": regions, "qoi": "k"})
    assert_covers(mlmcore.estimate(model, 5e-3, seed=1, n_jobs=1), 1.00812)


def test_a_core_in_an_endless_void():
    solved(
        Transport(problem=media.bare(*truths.CRITICAL[2]) | {"domain": [-np.inf, np.inf] * 3}),
        1,
        3e-3,
    )


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"qoi": "k,flux"}, "alone"),
        ({"problem": media.bare(truths.ONE_GROUP, "sphere", 1e-5)}, "too near 0"),
        ({"t_end": 1}, "no grid and no time"),
        ({"problem": "reed", "qoi": "k"}, "k needs fission"),
    ],
)
def test_what_k_cannot_do(fields, said):
    with pytest.raises(mlmcore.InputError, match=said):
        mlmcore.estimate(Transport(**{"problem": media.bare(*truths.CRITICAL[0])} | fields))
