"""Splitting and roulette."""

import math

import numpy as np
import pytest
from scipy.special import expn

import mlmcore
from mlmcore_goldstein_taylor import GoldsteinTaylor
from mlmcore_kinetic import Tally, Transport
from tests import media, truths
from tests.checks import BOTH_ENGINES, assert_covers


def deep(model, truth, target=0.05, **options):
    result = mlmcore.estimate(model, rel_rmse=target, seed=1, n_jobs=1, **options)
    assert result.converged, result.warnings
    assert result.options["levels"] == "splitting"
    assert_covers(result, truth)
    return result


@pytest.mark.parametrize(
    ("engine", "target"), [("numba", 0.02), pytest.param("numpy", 0.1, marks=pytest.mark.slow)]
)
def test_a_shield_of_forty_mean_free_paths(engine, target):
    deep(Transport(problem=media.SHIELD, engine=engine), truths.SHIELD, target)


def test_a_sphere_that_only_absorbs():
    place = media.ball(30)
    problem = {"domain": place, "region": place | {"total": 1}, "source": {"point": [0, 0, 0]}}
    deep(Transport(problem=problem, qoi="outflow"), math.exp(-30), 0.1)


def test_a_thin_shield_in_a_long_room():
    problem = {"domain": [0, 1000], "region": [{"box": [700, 700.1], "total": 300}]}
    problem["region"] += [{"box": [990, 1000], "total": 1e6}]
    problem |= {"inflow": media.BEAM, "grid": [800, 900, 2]}
    deep(Transport(problem=problem), math.exp(-30))


def test_a_kinetic_model_with_functions():
    """The steady density of the two-speed model falls exponentially."""
    fields = {"epsilon": 1, "t_end": "inf", "qoi": "flux", "grid": (0, 16, 8), "scheme": "exact"}
    model = GoldsteinTaylor(absorption=lambda x: 1 + 0 * x, **fields)
    deep(model, -np.diff(np.exp(-math.sqrt(2) * np.arange(0, 17, 2))) / 4)


@BOTH_ENGINES
def test_it_leaves_every_kind_of_tally_as_it_was(engine, fewer):
    """Here with groups, fission and a source that lasts."""
    qoi = {"flux": "flux", "mass": "mass", "outflow": "outflow"}
    qoi |= {"hits": Tally(on="collision", by="region"), "late": Tally(on="time", times=[3, 9])}
    fields = {"problem": media.TWO_LAYERS, "qoi": qoi, "t_end": 8, "grid": (0, 5, 3)}
    split, plain = (
        mlmcore.estimate(
            Transport(engine=own, **fields), samples=n, levels=levels, seed=1, n_jobs=1
        )
        for own, n, levels in (
            (engine, 100_000 // fewer, "splitting"),
            ("numba", 200_000, "flights"),
        )
    )
    for name in qoi:
        gap = np.abs(split[name].estimate - plain[name].estimate)
        assert np.all(gap <= 4.5 * np.hypot(split[name].std_error, plain[name].std_error)), name


def test_a_flight_changes_its_weight_between_regions():
    problem = media.slab([(0.37, 1, 0, 0), (0.5, 2, 0, 0)] * 12, inflow=media.BEAM)
    truth = np.exp(-1.37 * np.arange(12)) * (1 - math.exp(-0.37) * (1 + math.exp(-1)) / 2)
    deep(Transport(problem=problem, grid=(0, 10.44, 12)), truth / 0.87, 0.01, levels="splitting")


def test_a_weak_source_behind_the_shield_counts():
    points = [{"point": 0, "strength": 1e12}, {"point": 29}]
    problem = media.slab([(30, 1, 0, 0)], source=points, walls="specular,vacuum", qoi="outflow")
    deep(Transport(problem=problem), [0, 1e12 * expn(2, 30) + expn(2, 1) / 2])


def test_a_faint_background_counts():
    regions = [
        {"box": [0, 40], "total": 1, "source": 1e-8},
        {"box": [0, 1], "total": 1, "source": 1},
    ]
    deep(
        Transport(
            problem={"domain": [0, 40], "walls": "specular", "region": regions}, grid=(30, 40, 1)
        ),
        1e-8,
    )


BLOCK = [-60, 60, -60, 60, 0, 20]
DUCT = {"domain": BLOCK, "walls": ["specular"] * 5 + ["vacuum"], "source": {"point": [0, 0, 0]}}
DUCT["region"] = [{"box": BLOCK, "total": 1}, {"cylinder": {"radius": 0.02}, "total": 0}]
WINDOW = {"domain": [0, 30], "inflow": media.BEAM}
WINDOW["region"] = {"box": [0, 30], "total": [1, 0.01], "scattering": [[0.5, 1e-9], [0, 0]]}


@pytest.mark.parametrize(
    ("problem", "said"),
    [
        pytest.param(DUCT, "the narrow channel", marks=pytest.mark.slow),
        (WINDOW, "into the group 2"),
    ],
)
def test_it_is_off_where_it_would_miss_a_rare_way_through(problem, said):
    result = mlmcore.estimate(
        Transport(problem=problem, qoi="outflow"), rel_rmse=0.1, seed=1, n_jobs=1
    )
    assert (result.options["levels"], result.converged) == ("flights", False)
    assert said in result.notes["splitting"]


def test_it_is_off_where_it_does_not_pay():
    result = mlmcore.estimate(Transport(problem=media.SHIELD), 0.003, seed=1, n_jobs=1)
    assert result.options["levels"] == "flights"


@pytest.mark.slow
def test_a_thick_medium_with_many_cells_is_no_shield():
    """Its first few particles miss many cells, and yet the diffusion solution serves far better."""
    model = media.voxel_cube(100, 8)
    planned = mlmcore.forecast(model, rel_rmse=0.015, seed=1, n_jobs=1)
    assert [row.fine for row in planned.levels][1:] == [2**20]


@pytest.mark.slow
def test_it_is_off_where_only_a_fine_grid_makes_hits_rare():
    model = media.voxel_cube(100, 8, grid=(0, 1, 40) * 3)
    planned = mlmcore.forecast(model, rel_rmse=0.075, seed=1, n_jobs=1)
    assert planned.levels[-1].fine == 2**20


def test_a_run_resumes_with_the_same_windows(tmp_path):
    options = {"checkpoint": tmp_path / "run.json"}
    first = deep(Transport(problem=media.SHIELD), truths.SHIELD, 0.2, **options)
    second = deep(Transport(problem=media.SHIELD), truths.SHIELD, 0.04, **options)
    assert second.levels[0].samples > first.levels[0].samples
