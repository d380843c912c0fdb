"""Levels of the limit equation under exact flights."""

import math

import numpy as np
import pytest
from scipy import stats

import mlmcore
from mlmcore.testing import check_sampler
from mlmcore_kinetic import BGK, Region
from mlmcore_kinetic.schemes.limit.normals import normals_of
from mlmcore_kinetic.schemes.simulation import follow, scoring_for
from mlmcore_kinetic.transport.draws import DrawSums
from mlmcore_kinetic.transport.settings import LoopSettings
from tests import media, truths
from tests.calibration.case import plain
from tests.calibration.study import study_while_in_doubt
from tests.checks import assert_mean, assert_reaches, sampled

EXACT = {"scheme": "exact"}
NUMPY = pytest.param("numpy", marks=pytest.mark.slow)
ROUGH = {
    "steep": {"collision_rate": lambda x: 2 + 1.9 * np.tanh(20 * x[:, 0]), "center": 0},
    "walls": {"dim": 2, "velocity": "isotropic", "domain": (0, 0.7), "walls": "diffuse,vacuum"},
    "reads v": {"collision_rate": lambda x, v: 1 + 0.5 * v[:, 0], "velocity": "two-speed"},
}


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["numba", NUMPY])
@pytest.mark.parametrize("name", ROUGH)
def test_the_flights_give_independent_normals_in_any_medium(name, engine):
    """Here many flights end where the rate at their start would not have them end."""
    n, steps, rng = 12_000, 4, np.random.default_rng(1)
    simulation = media.even(t_end=0.06, engine=engine, **ROUGH[name])._sampler.simulation
    prepared = simulation.prepared
    record = DrawSums.of(n, steps, simulation.t, prepared.reads_velocity)
    settings = LoopSettings(np.full((n, 1), simulation.t), record=record)
    follow(prepared, settings, prepared.starts(n, rng), scoring_for(prepared, None, n, rng), rng)
    assert (record.counts > 0).mean() > 1 / 3
    z = normals_of(record, simulation.law, rng).transpose(0, 2, 1).reshape(-1, n)
    assert_mean(z @ z.T / n, 1 + np.eye(len(z)), n, np.eye(len(z)))
    for power, mean, variance in ((1, 0, 1), (3, 0, 15), (4, 3, 96)):
        assert_mean((z**power).mean(), variance, z.size, mean)
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-5


@pytest.mark.parametrize(
    ("case", "epsilon", "target", "engine"),
    [
        ("A", 0.01, 0.003, "numba"),
        pytest.param("A, two speeds", 0.02, 0.003, "numba", marks=pytest.mark.slow),
        pytest.param("B", 0.03, 0.002, "numba", marks=pytest.mark.slow),
        pytest.param("C", 0.02, 0.004, "numba", marks=pytest.mark.slow),
        pytest.param("B", 0.03, 0.003, "numpy", marks=pytest.mark.slow),
    ],
)
def test_smooth_media(case, epsilon, target, engine):
    model = media.smooth(case, epsilon, engine=engine, **EXACT)
    result = mlmcore.estimate(model, target, levels="limit", seed=1, n_jobs=1)
    assert_reaches(result, truths.SMOOTH[case][epsilon], target)
    assert (result.options["levels"], result.bias) == ("limit", 0)
    assert result.levels[-1].variance < 0.25 * result.levels[-1].fine_variance


@pytest.mark.slow
def test_a_mirror_in_three_dimensions():
    model = media.even(dim=3, domain=(0, math.inf), walls="specular")
    result = mlmcore.estimate(model, 0.004, levels="limit", seed=1, n_jobs=1)
    assert_reaches(result, truths.EVEN_MEDIUM, 0.004)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        {"domain": (-0.5, 1), "qoi": "mass", "absorption": 0.5},
        {
            "collision_rate": media.layered,
            "absorption": media.layered,
            "qoi": "density",
            "grid": (-1, 2, 3),
        },
        {"dim": 3, "velocity": "isotropic", "collision_rate": media.lumpy, "qoi": "xx"},
        {"domain": (0, 2), "walls": "diffuse", "inflow": "x-", "times": (0.1, 0.3), "qoi": "x"},
    ],
)
def test_the_sum_is_that_of_plain_flights(fields):
    model = media.even(**fields)
    assert check_sampler(model, levels="limit", samples=20_000) is None
    ours, flights = (
        mlmcore.estimate(model, 0.005, levels=name, seed=1, n_jobs=1)
        for name in ("limit", "flights")
    )
    assert_mean(ours.estimate, ours.std_error**2 + flights.std_error**2, 1, flights.estimate)


@pytest.mark.parametrize(
    "fields",
    [
        {"qoi": "v2"},
        {"t_end": 0.02},
        {"qoi": "flux"},
        {"velocity": "two-speed", "dim": 2},
        {"qoi": "density", "grid": (-1, 1, 2000)},
    ],
)
@pytest.mark.slow
def test_plain_flights_are_the_default_where_nothing_is_cheaper(fields):
    assert next(iter(media.even(**fields).hints().hierarchies)) == "flights"


def test_the_limit_may_go_where_a_function_has_no_value():
    """No particle passes x = -1, where the temperature falls to zero. A long normal step does."""
    model = BGK(
        epsilon=0.02, t_end=0.1, temperature=lambda x: np.sqrt(1 + x) ** 4, qoi="x", **EXACT
    )
    assert_reaches(mlmcore.estimate(model, 0.005, levels="limit", seed=1, n_jobs=1), 0, 0.005)


@pytest.mark.slow
def test_other_estimators_take_the_levels():
    model, truth = media.smooth("A", 0.03, **EXACT), truths.SMOOTH["A"][0.03]
    for options in ({"levels": "auto", "rmse": 0.005}, {"budget": 3e6}, {"samples": 2000}):
        result = mlmcore.estimate(model, seed=1, n_jobs=1, **options)
        assert_mean(result.estimate, result.std_error**2, 1, truth)
    assert sampled(model, 10, levels="flights").coarse is None


@pytest.mark.slow
def test_workers_and_checkpoints_take_the_levels(tmp_path):
    options = {"seed": 1, "checkpoint": tmp_path / "c.json", "n_jobs": 2, "levels": "limit"}
    mlmcore.estimate(media.even(), 0.01, **options)
    assert_reaches(
        result := mlmcore.estimate(media.even(), 0.003, **options), truths.EVEN_MEDIUM, 0.003
    )
    assert (result.options["levels"], list(result.warnings)) == ("limit", [])


def test_the_coarse_limit_path_has_the_law_of_the_level_below():
    assert check_sampler(media.even(), resolutions=[2, 8], samples=20_000) is None


def test_levels_that_a_medium_lacks_are_named():
    with pytest.raises(mlmcore.InputError, match="by name: flights"):
        mlmcore.estimate(media.even(qoi="flux"), resolutions=[4, 2**20])


@pytest.mark.slow
def test_the_error_bars_hold():
    """The last level has few samples, and for a region it differs only in rare ones."""
    model = media.smooth("A", 0.03, qoi=Region(1.5, 9), **EXACT)
    truth = sampled(model, 150_000, levels="flights").mean
    found = study_while_in_doubt(plain("a region", model, truth, 0.01, levels="limit"))
    assert found.ratio <= 1.1
    assert found.coverage >= 0.92
