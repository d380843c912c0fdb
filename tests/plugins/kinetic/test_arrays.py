"""Media that are given as arrays, and the geometries behind media."""

import json
import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlmcore
from mlmcore.testing import check_sampler
from mlmcore_goldstein_taylor import GoldsteinTaylor
from mlmcore_kinetic import BGK, Tally, Transport, Wall
from mlmcore_kinetic.geometry import kernel
from mlmcore_kinetic.geometry.cells import OUTSIDE, Barriers
from mlmcore_kinetic.geometry.domain import Domain
from mlmcore_kinetic.geometry.regions import painted
from mlmcore_kinetic.geometry.voxels import Voxels
from mlmcore_kinetic.transport.particle_kernel import Particle, lanes_of
from tests import media, truths
from tests.checks import assert_covers, assert_level_mean, assert_reaches, assert_same_mean, sampled

SLOW = pytest.mark.slow
ENGINES = pytest.mark.parametrize("engine", ["numba", pytest.param("numpy", marks=SLOW)])
SLAB = {"epsilon": 1, "domain": (0, 1), "inflow": "x-", "t_end": "inf", "qoi": "outflow"}


@ENGINES
def test_a_single_thin_cell_counts_in_full(engine):
    """Two speeds cross a slab with the chance 2/(2 + its thickness)."""
    rate = np.where(np.arange(3000) == 1234, 9000.0, 0.0)
    model = GoldsteinTaylor(collision_rate=rate, scheme="exact", engine=engine, **SLAB)
    assert_level_mean(sampled(model, 20_000), [0.6, 0.4])


def periodic(epsilon, functions=(), **more):
    """The smooth case B on one period, with arrays of several lengths in place of its functions."""

    def middles(cells):
        return 2 * math.pi * (np.arange(cells) + 0.5) / cells

    arrays = {
        "collision_rate": 1 + 0.5 * np.sin(middles(256)),
        "absorption": 1 + np.cos(middles(128)),
        "drift": np.cos(middles(256))[:, None],
        "temperature": 1 + 0.4 * np.cos(middles(192)),
    }
    arrays = {name: array for name, array in arrays.items() if name not in functions}
    return media.smooth("B", epsilon, domain=(0, 2 * math.pi), walls="periodic", **arrays | more)


@pytest.mark.parametrize(
    ("engine", "functions"),
    [
        ("numba", ()),
        pytest.param("numpy", (), marks=SLOW),
        pytest.param("numba", ("collision_rate", "drift"), marks=SLOW),
        pytest.param("numba", ("absorption", "temperature"), marks=SLOW),
    ],
)
def test_every_field_may_be_an_array(engine, functions):
    model = periodic(0.3, functions, scheme="exact", engine=engine)
    assert_level_mean(
        sampled(model, 20_000 if engine == "numpy" else 200_000), truths.SMOOTH["B"][0.3]
    )


@SLOW
@pytest.mark.parametrize("engine", ["numba", "numpy"])
@pytest.mark.parametrize("scheme", ["ap", "classical"])
def test_time_steps_read_arrays(scheme, engine):
    model = periodic(0.3, scheme=scheme, engine=engine)
    assert_reaches(mlmcore.estimate(model, 0.008, seed=1, n_jobs=1), truths.SMOOTH["B"][0.3], 0.008)
    assert check_sampler(model, resolutions=[12, 24], samples=20_000) is None


@SLOW
def test_ap_has_the_diffusion_limit_of_an_array():
    row = sampled(periodic(1e-5), 100_000, resolutions=[128])
    assert_level_mean(row, truths.SMOOTH["B"][0.01])


@SLOW
def test_the_limits_levels_serve_arrays():
    model = periodic(0.03, scheme="exact")
    result = mlmcore.estimate(model, 0.004, seed=1, n_jobs=1, levels="limit")
    assert_reaches(result, truths.SMOOTH["B"][0.03], 0.004)


@SLOW
@pytest.mark.parametrize(("engine", "samples"), [("numba", 50_000), ("numpy", 4000)])
def test_a_leap_takes_the_temperature_and_the_drift_of_its_voxel(engine, samples):
    """Particles stay far from the faces of the voxel that they start in."""
    truth = BGK(epsilon=0.03, drift=1, temperature=2, collision_rate=3).reference()
    arrays = {"drift": [[-5], [1], [0]], "temperature": [9, 2, 1], "collision_rate": [1, 3, 2]}
    model = BGK(epsilon=0.03, domain=(-60, 60), scheme="exact", engine=engine, **arrays)
    assert_level_mean(sampled(model, samples, levels="leaps"), truth)


def as_voxels(problem, shape):
    labels, width = np.zeros(shape, int), np.diff(np.reshape(problem["domain"], (-1, 2))).ravel()
    for label, region in enumerate(problem["region"]):
        ends = np.rint(np.reshape(region["box"], (-1, 2)) * (shape / width)[:, None]).astype(int)
        labels[tuple(slice(*two) for two in ends)] = label
    regions = [{k: v for k, v in region.items() if k != "box"} for region in problem["region"]]
    return problem | {"region": regions, "voxels": labels}


def test_voxels_give_the_answer_of_their_boxes():
    assert_level_mean(
        sampled(Transport(problem=as_voxels(media.LAYERS, (64,))), 4000), truths.LAYERS_FLUX
    )


@pytest.mark.parametrize(
    ("engine", "samples"), [("numba", 200_000), pytest.param("numpy", 20_000, marks=SLOW)]
)
def test_voxels_give_the_answer_of_their_boxes_in_three_dimensions(engine, samples):
    thin = [each | {"total": each["total"] / 30, "scattering": 1} for each in media.CUBE["region"]]
    problem, qoi = media.CUBE | {"region": thin}, {"flux": "flux", "by": Tally(by="region")}
    boxes, voxels = (
        mlmcore.estimate(
            Transport(problem=each, qoi=qoi, engine=engine), samples=samples, seed=seed, n_jobs=1
        )
        for seed, each in enumerate((problem, as_voxels(problem, (10, 20, 30))))
    )
    for name in qoi:
        assert_same_mean(boxes[name].levels[0], voxels[name].levels[0])


def test_an_array_lies_along_the_bounded_coordinates():
    absorption = np.array([[9.0, 9.0, 9.0], [0.5, 1.0, 3.0]])
    beam = {"center": (0.7, 5, 0), "initial_velocity": (0, 1, 1), "collision_rate": 0, "epsilon": 1}
    domain = {"domain": (0, 1, 0, "inf", 0, 1.5), "t_end": 2, "qoi": "absorbed"}
    model = BGK(dim=3, scheme="exact", absorption=absorption, **beam, **domain)
    absorption[:] = 0  # The model has a copy.
    assert_level_mean(sampled(model, 20_000), -math.expm1(-2.25))


def nested(count):
    halves = 1 - np.arange(count) / count
    return np.column_stack([-0.9 * halves, halves] * 3)


def test_nested_boxes_make_few_pieces():
    assert len(painted(Domain.of(3, (-1, 1) * 3, (Wall(),)), nested(200)).leaves) <= 6 * 200 + 1


@SLOW
def test_two_thousand_nested_boxes():
    """A beam on shells of which every other absorbs. A ray's depth follows from its last box."""
    regions = [{"box": box, "total": i % 2} for i, box in enumerate(nested(2000).tolist())]
    model = Transport(
        problem={"domain": [-1, 1] * 3, "region": regions, "inflow": {"face": "z-", "cosine": 1}},
        qoi="absorbed",
    )
    sides = 1.9 * (1 - np.arange(2001) / 2000)
    depths = np.array(
        [-np.diff(sides[: i + 1])[1::2].sum() + sides[i] * (i % 2) for i in range(2000)]
    )
    truth = np.sum(-np.diff(sides**2) * -np.expm1(-depths))
    assert_level_mean(sampled(model, 20_000), truth)


@numba.njit
def compiled_flight(shapes, barriers, particles, c):
    p = particles[0]
    kernel.locate(shapes, p, c)
    first, radius = p.material, kernel.safe_radius(shapes, barriers, p)
    time, face = kernel.distance_to_boundary(shapes, p, c, np.inf)
    for axis in range(3):
        p.x[axis] += c[axis] * time
    return first, radius, time, face, p.material if kernel.cross(shapes, p, face, c) else OUTSIDE


spans = st.lists(st.integers(0, 6), min_size=2, max_size=2, unique=True).map(sorted)


@SLOW
@given(st.lists(st.tuples(spans, spans, spans), max_size=8), st.booleans(), st.integers(0, 99))
def test_each_compiled_geometry_is_its_twin(boxes, voxels, seed):
    rng, domain = np.random.default_rng(seed), Domain.of(3, (0, 6) * 3, (Wall(),))
    geometry = painted(domain, np.array(boxes, float))
    if voxels:
        geometry = Voxels.equal(domain, rng.integers(1, 4, 3).tolist())
    periods = np.array([np.inf, 6, np.inf])
    labels = geometry.labels(rng.integers(2, size=9).astype(float))
    barriers = Barriers(labels, np.array([1, 0, 1, 1, 0, 1], bool), periods)
    x, c, particles = 6 * rng.random((1, 3)), rng.normal(size=(1, 3)), lanes_of(Particle, 1)
    particles["x"], cells = x, geometry.locate(x, c)
    time, face, place = geometry.distance_to_boundary(cells, x, c)
    expected = [geometry.material(cells), geometry.safe_radius(barriers, cells, x), time, face]
    x += c * time
    x[0, face // 2] = place
    beyond = geometry.cross(cells, face, x, c)
    expected.append(beyond if beyond == OUTSIDE else geometry.material(beyond))
    found = compiled_flight(kernel.Shapes.of(geometry), barriers, particles, tuple(c[0]))
    assert found == pytest.approx(np.concatenate(expected))


def test_arrays_from_files(cli, tmp_path):
    np.save(tmp_path / "rate.npy", np.array([1, 5], np.float32))
    flags = "--scheme exact --epsilon 1 --domain 0,1 --inflow x- --t-end inf --qoi outflow --seed 1"
    found = json.loads(cli(f"run goldstein-taylor {flags} --collision-rate rate.npy --json").out)
    assert found["estimate"] == pytest.approx([0.6, 0.4], abs=0.045)

    (folder := tmp_path / "scan").mkdir()
    np.save(folder / "labels.npy", np.array([0, 1, 1, 0], np.uint8))
    lines = [
        "domain = [0, 2]",
        'inflow = { face = "x-", cosine = 1 }',
        'voxels.file = "labels.npy"',
    ]
    (folder / "p.toml").write_text(
        "\n".join(lines) + "\n[[region]]\ntotal = 0\n[[region]]\ntotal = 2"
    )
    model = Transport(problem=folder / "p.toml", qoi="absorbed")
    assert_covers(mlmcore.estimate(model, 0.003, seed=1, n_jobs=1), -math.expm1(-2))


@SLOW
def test_a_checkpoint_and_workers_know_the_array(tmp_path):
    def run(last, target, jobs=1, checkpoint=tmp_path / "c.json"):
        rate = np.append(np.ones(999), last)
        model = GoldsteinTaylor(collision_rate=rate, scheme="exact", **SLAB)
        return mlmcore.estimate(model, target, checkpoint=checkpoint, n_jobs=jobs, seed=1)

    assert run(1, 0.01) == run(1, 0.01, 2, None)
    with pytest.raises(mlmcore.InputError, match="collision_rate"):
        run(1.01, 0.005)


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"domain": None, "absorption": [1, 2]}, "needs a bounded domain"),
        ({"absorption": [[1, 2], [3, 4]]}, r"shape \(2, 2\), and must have the shape \(nx\)"),
        ({"drift": np.ones((4, 3))}, r"must have the shape \(nx, 2\)"),
        ({"drift": np.ones(8)}, "has a last axis"),
        ({"temperature": [1, -2, 3]}, r"temperature is -2 at the index \[1\]"),
        ({"drift": [[0, 0], [0, np.nan]]}, r"drift is nan at the index \[1, 1\]"),
        ({"absorption": np.ma.masked_array([1, 2], [0, 1])}, "masked"),
        ({"absorption": [1, 2j]}, "complex"),
        ({"absorption": [[1, 2], [3]]}, "different lengths"),
        ({"absorption": []}, "empty"),
        ({"absorption": "0,5"}, "decimals with a point"),
        ({"absorption": "missing.npy"}, "cannot read 'missing.npy'"),
        ({"absorption": np.ones(4099), "temperature": np.ones(4111)}, "do not line up"),
    ],
)
def test_a_bad_array_names_the_cause(fields, said):
    with pytest.raises(mlmcore.InputError, match=said):
        BGK(**{"dim": 2, "domain": (0, 1), "center": 0.5, "scheme": "exact"} | fields).hints()


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"voxels": [1, 2]}, "run from 1 to 2, and the 2 regions are counted from 0"),
        ({"voxels": [0.5, 1]}, "whole numbers"),
        ({"voxels": [[0, 1]]}, "an axis for each"),
        ({"voxels": {"path": "a.npy"}}, "Unknown key 'path'"),
        ({"voxels": [1, 1]}, "no voxel has their label"),
        ({"region": [{"total": 1, "name": "a"}] * 2}, "two regions have the name 'a'"),
        ({"region": [{"box": [0, 1], "total": 1}]}, "Remove its box"),
    ],
)
def test_bad_voxels_name_the_cause(changes, said):
    problem = {
        "domain": [0, 1],
        "voxels": [0, 1],
        "region": [{"total": 1, "source": 1}, {"total": 2}],
    }
    with pytest.raises(mlmcore.InputError, match=said):
        Transport(problem=problem | changes)
