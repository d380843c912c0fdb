"""Spheres, cylinders and half-spaces, sources at points, and refraction."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mlmcore
from mlmcore_kinetic import BGK, Tally, Transport, Wall
from mlmcore_kinetic.geometry.domain import Domain
from mlmcore_kinetic.geometry.quadrics import Quadric
from mlmcore_kinetic.physics.pieces import InPieces, in_regions
from mlmcore_kinetic.physics.regions import Zone, layout_of
from tests import truths
from tests.checks import (
    BOTH_ENGINES,
    SIGMAS,
    assert_covers,
    assert_level_mean,
    assert_mean,
    sampled,
)
from tests.media import BEAM, ball

INF = math.inf
ROD = {"cylinder": {"axis": "y", "center": [0.3, 0], "radius": 0.5, "ends": [-0.6, 0.9]}}


def run(problem, samples, engine="numba", levels=None, **fields):
    model = Transport(problem=problem, engine=engine, **fields)
    return mlmcore.estimate(model, samples=samples, levels=levels, seed=1, n_jobs=1)


@BOTH_ENGINES
def test_a_point_in_an_absorbing_sphere(engine, fewer):
    place = ball(2, (1, -3, 5))
    problem = {"domain": place, "region": [place | {"total": 1}], "source": {"point": [1, -3, 5]}}
    result = run(problem, 400_000 // fewer, engine, qoi="outflow")
    assert result.axes == {"face": ["surface"]}
    assert_covers(result, math.exp(-2))


@BOTH_ENGINES
@pytest.mark.parametrize(
    ("domain", "share"), [(ball(1.5), 1), ([-2, 2] * 3, 1), ([0, 2] * 3, 1 / 8), (ball(3), 1)]
)
def test_a_source_in_an_absorbing_sphere(domain, share, engine, fewer):
    problem = {"domain": domain, "region": [ball(1.5) | {"total": 1, "source": 1}]}
    problem["walls"] = ["specular", "vacuum"] * 3 if share < 1 else "vacuum"
    result = run(problem, 200_000 // fewer, engine, qoi="absorbed,outflow")
    strength = share * 4.5 * math.pi
    assert result["absorbed"].estimate + result["outflow"].estimate.sum() == pytest.approx(strength)
    assert_covers(result["absorbed"], strength * (1 - truths.escaping_share(1.5)))


@BOTH_ENGINES
@pytest.mark.parametrize("index", [1, 1.4])
def test_isotropic_light_fills_any_scatterer_evenly(index, engine, fewer):
    """The flux is 4 n² for a unit current, whatever is in the way."""
    matter = [
        ball(2) | {"total": 1, "scattering": 1, "index": index, "name": "bath"},
        ROD | {"total": 4, "scattering": 4, "anisotropy": 0.7, "index": index**2},
        ball(0.4, (-1, 0, 0.5)) | {"total": 0},
        {"box": [-0.5, 0.5, -1.5, -1, -0.5, 0.5], "total": 2, "scattering": 2, "index": index**0.5},
    ]
    problem = {"domain": ball(2), "region": matter, "inflow": "surface"}
    result = run(problem, 200_000 // fewer, engine, qoi=Tally(by="region"))
    volumes = np.array([32 / 3 * math.pi, 0.375 * math.pi, 0.256 / 3 * math.pi, 0.5])
    volumes[0] -= volumes[1:].sum()
    assert result.axes["region"] == ["bath", "region 2", "region 3", "region 4"]
    assert_covers(result, 4 * volumes * index ** np.array([3, 6, 0, 1.5]))


@BOTH_ENGINES
def test_leaps_stop_at_curved_surfaces(engine, fewer):
    """Where the source is the absorption, the flux between mirrors is 1."""
    regions = [
        ball(1) | {"total": 400, "scattering": 399.5, "source": 0.5},
        ball(0.5, (0.2, 0, 0)) | {"total": 800, "scattering": 798, "source": 2},
    ]
    problem = {"domain": ball(1), "walls": "specular", "region": regions}
    result = run(problem, 40_000 // fewer, engine, qoi=Tally(by="region"))
    assert result.options["levels"] == "leaps"
    assert_covers(result, np.array([7, 1]) * math.pi / 6)


@BOTH_ENGINES
@pytest.mark.parametrize("wall", ["specular", "diffuse", lambda x, v, normal: -v])
def test_closed_round_walls_keep_a_flux_even(wall, engine, fewer):
    problem = {"domain": ROD, "walls": wall, "region": [ROD | {"total": 0.5, "source": 1}]}
    result = run(problem, 100_000 // fewer, engine, grid=(0.2, 0.76, 4, -0.6, 0.9, 2, 0, 0.1, 1))
    assert_covers(result, 2)


@BOTH_ENGINES
def test_the_albedo_of_a_round_wall(engine, fewer):
    """In a void, all that the wall returns comes back, after a mean chord of 4R/3."""
    problem = {"domain": ball(3), "walls": {"albedo": 0.75}, "source": {"point": [0, 0, 0]}}
    assert_covers(run(problem, 100_000 // fewer, engine, qoi=Tally()), 3 + 3 * 4)


def test_shapes_that_cross_emit_as_much_as_they_show():
    regions = [ball(1) | {"total": 1, "source": 1}, ball(1, (1, 0, 0)) | {"total": 1}]
    problem = {"domain": [-1, 2, -1, 1, -1, 1], "walls": "specular", "region": regions}
    result = run(problem, 200_000, qoi="absorbed")
    assert_covers(result, 4 / 3 * math.pi - 5 / 12 * math.pi)
    assert result.notes["source strength"] == "about 2.9"


@pytest.mark.parametrize("domain", [ball(1), [0, 1] * 3])
def test_a_thin_shell_emits_evenly(domain):
    regions = [ball(1) | {"total": 0, "source": 1}, ball(1 - 1e-6) | {"total": 0}]
    qoi = Tally(lambda x, v: np.column_stack((1 + 0 * x[:, 0], x[:, 0] ** 2)), "time", times=[1e-9])
    result = run({"domain": domain, "region": regions}, 10_000, "numpy", qoi=qoi)
    assert_covers(
        result, 4e-6 * math.pi / (8 if domain == [0, 1] * 3 else 1) * np.array([1, 1 / 3])
    )


def test_a_lattice_of_pins():
    pins = [
        {"cylinder": {"center": [i + 0.5, j + 0.5], "radius": r}, "total": 1 + r, "source": 1 + r}
        for i in range(6)
        for j in range(6)
        for r in (0.45, 0.2)
    ]
    water = {"box": [0, 6] * 2, "total": 3, "scattering": 2.5, "source": 0.5}
    problem = {"domain": [0, 6] * 2, "walls": "periodic", "region": [water, *pins]}
    assert_covers(run(problem, 200_000, grid=(0, 1.5, 3, 0, 1, 2)), 1)


halves = st.integers(1, 11).map(lambda n: n / 2)
rounds = st.builds(Quadric, st.tuples(halves, halves, halves), halves) | st.builds(
    Quadric,
    st.tuples(halves, halves),
    halves,
    st.sampled_from("xyz"),
    st.sampled_from([None, (1, 4)]),
)
spans = st.lists(st.integers(0, 6), min_size=2, max_size=2, unique=True).map(sorted)
boxes = st.tuples(spans, spans, spans).map(lambda box: tuple(np.ravel(box).tolist()))


@settings(max_examples=30)
@given(st.lists(rounds | boxes, min_size=1, max_size=12))
def test_later_shapes_cover_earlier_ones(shapes):
    domain, x = (
        Domain.of(3, (0, 6) * 3, (Wall(),)),
        np.random.default_rng(0).uniform(0, 6, (4000, 3)),
    )
    zones = [Zone(s, 1.0) if isinstance(s, tuple) else Zone((), 1.0, shape=s) for s in shapes]
    truth = np.full(len(x), len(zones))
    for number, zone in enumerate(zones):
        low, high = zone.extent(domain).T
        holds = ((low <= x) & (x < high)).all(axis=1)
        if shape := zone.shape:
            holds &= np.linalg.norm(x[:, shape.radial] - shape.center, axis=1) < shape.radius
        truth[holds] = number
    geometry = layout_of(domain, zones, None, [1.0])[0].geometry
    assert (geometry.materials_of(x, x) == truth).all()
    found = in_regions(geometry, 1.0 * (np.arange(len(zones) + 1) == 0))
    if not found or not isinstance(found[0], InPieces) or found[0].pieces["known"].all():
        share = (found[1] if found else 0) / 216
        assert abs(np.mean(truth == 0) - share) <= SIGMAS * math.sqrt(share / len(x)) + 1e-3


@BOTH_ENGINES
def test_several_sources_at_once(engine, fewer):
    points = [
        {"point": [1], "strength": [0, 2], "direction": [3, 4, 0]},
        {"point": [1.5, 7, 0], "strength": 0.5, "direction": [-1, 0, 0]},
    ]
    region = {"box": [0, 2], "total": [1, 0.3]}
    problem = {"domain": [0, 2], "region": region, "source": points}
    problem["inflow"] = BEAM | {"strength": [3, 0]}
    result = run(problem, 200_000 // fewer, engine, qoi=Tally(on="wall", by="state"))
    assert_covers(result, [[0.5 * math.exp(-1.5), 3 * math.exp(-2)], [0, 2 * math.exp(-0.5)]])


@BOTH_ENGINES
@pytest.mark.parametrize("source", [{"inflow": BEAM}, {"source": {"point": 0, "direction": 1}}])
def test_a_glossy_half_space(source, engine, fewer):
    region = {"box": [0, INF], "total": 1, "scattering": 0.9, "index": 1.5}
    problem = {"domain": [0, INF], "region": [region], "qoi": "outflow", **source}
    row = sampled(Transport(problem=problem, engine=engine), 500_000 // fewer)
    assert_mean(row.mean[0], row.variance[0] / row.samples + 5e-5**2, 1, truths.GLOSSY)


@BOTH_ENGINES
def test_a_glass_plate_at_brewsters_angle(engine, fewer):
    """Half of the light is not reflected at all, but it counts as unpolarised at each face."""
    cosine, single = 1 / math.hypot(1, 1.5), ((1.5**2 - 1) / (1.5**2 + 1)) ** 2 / 2
    problem = {"domain": [0, 3], "region": [{"box": [1, 2], "total": 0, "index": 1.5}]}
    problem["inflow"] = {"face": "x-", "cosine": cosine}
    first = 2 / cosine + 1.5 / (1.5 * cosine)
    qoi = Tally(on="wall", times=[0, first - 1e-6, first + 1e-6, INF])
    row = sampled(Transport(problem=problem, qoi=qoi, engine=engine), 200_000 // fewer)
    passed = [0, (1 - single) ** 2, (1 - single) / (1 + single) - (1 - single) ** 2]
    assert_mean(row.mean[:, 1], row.variance[:, 1], row.samples, passed)


@BOTH_ENGINES
def test_light_refracts_across_periodic_walls_and_its_flux_counts_lengths(engine, fewer):
    matter = {"total": 1.5, "scattering": 1}
    regions = [
        {"box": [0, 1], "source": 0.5} | matter,
        {"box": [1, 2], "source": 2, "index": 2} | matter,
    ]
    problem = {"domain": [0, 2], "walls": "periodic", "region": regions}
    assert_covers(run(problem, 200_000 // fewer, engine, grid=(0, 2, 4)), [1, 1, 4, 4])


@BOTH_ENGINES
def test_a_kinetic_model_in_a_disc(engine, fewer):
    fields = {"dim": 2, "scheme": "exact", "epsilon": 1, "initial": "volume", "walls": "diffuse"}
    model = BGK(domain=ball(2, (0, 0)), qoi="x2,v2", t_end=3, engine=engine, **fields)
    assert_covers(mlmcore.estimate(model, samples=100_000 // fewer, seed=1, n_jobs=1)["x2"], 2)


def test_a_rate_needs_no_value_beyond_a_round_wall():
    fields = {"dim": 2, "scheme": "exact", "epsilon": 1, "initial": "volume", "walls": "specular"}
    fields |= {"collision_rate": lambda x: 1.01 - x[:, 0] ** 2 - x[:, 1] ** 2, "engine": "numpy"}
    assert_level_mean(sampled(BGK(domain=ball(1, (0, 0)), **fields), 10_000), 0.5)


def test_cells_beyond_a_round_wall_meet_a_relative_target():
    problem = {
        "domain": {"cylinder": {"radius": 1}},
        "inflow": "surface",
        "grid": [-1, 1, 8, 0, 1, 4],
    }
    result = mlmcore.estimate(Transport(problem=problem), rel_rmse=0.1, seed=1, n_jobs=1)
    assert result.converged
    assert (result.estimate == 0).sum() == (result.rmse == 0).sum() == 2


def test_a_beam_through_voxels_in_a_sphere():
    regions = [{"total": 0.25}, {"total": 1}]
    problem = {"domain": ball(1), "region": regions, "voxels": [[[0]], [[1]]], "qoi": "outflow"}
    problem["source"] = {"point": [-0.8, 0.6, 0], "direction": [1, 0, 0]}
    assert_level_mean(sampled(Transport(problem=problem), 100_000), math.exp(-1))
