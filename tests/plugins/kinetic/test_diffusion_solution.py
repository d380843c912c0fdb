"""A diffusion solution on a mesh, corrected by true particles."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlmcore
from mlmcore.api.request import read_request
from mlmcore.testing import check_sampler
from mlmcore_kinetic import BGK, Transport, VelocityLaw
from mlmcore_kinetic.schemes.diffusion.deposits import Deposits
from mlmcore_kinetic.schemes.diffusion.deposits_kernel import CompiledDeposits
from mlmcore_kinetic.schemes.diffusion.groups import stand_ins
from mlmcore_kinetic.schemes.diffusion.mesh import Mesh
from mlmcore_kinetic.schemes.diffusion.refinement import Refinement
from mlmcore_kinetic.tallies.events import events_of
from tests import media, truths
from tests.calibration import corrected
from tests.checks import assert_covers, assert_mean, assert_reaches
from tests.diffusive import CASES, COARSE, flat, gas, region, regions

SLOW = pytest.mark.slow
ONE_CORE = {"seed": 1, "n_jobs": 1}


def gain(result):
    row = result.levels[-1]
    return np.sum(row.fine_variance) / np.sum(row.variance)


def diffusion_solution(model, cells=0):
    level = mlmcore.Level(0, 100_000 + cells, None)
    drawn = model.sample(level, 1, np.random.default_rng(0))
    return np.ravel(drawn.correction[0] if isinstance(drawn, mlmcore.Sums) else drawn.fine)


def test_a_thick_slab_takes_it_by_default():
    result = mlmcore.estimate(media.thick(100, 99.99, 1), rel_rmse=5e-4, **ONE_CORE)
    assert_reaches(result, truths.SLAB_100, 0.011)
    assert (result.options["levels"], result.warnings) == ("diffusion", [])
    assert result.terms == ["diffusion solution", "kinetic correction"]
    assert "leaps" not in result.notes
    assert gain(result) > 500
    named = read_request(media.thick(100, 99.99, 1), rel_rmse=5e-4, levels="diffusion")
    assert [*named.hierarchy.start] == [row.fine for row in result.levels]


@SLOW
@pytest.mark.parametrize(("tau", "least"), [(30, 25), (100, 250)])
def test_the_gain_grows_with_the_square_of_the_thickness(tau, least):
    result = mlmcore.estimate(media.smooth_slab(tau), rel_rmse=3e-3, **ONE_CORE)
    assert_covers(result, truths.SMOOTH_SLAB[tau])
    assert gain(result) > least


def assert_agrees(model, samples, least_gain):
    plain = mlmcore.estimate(model, samples=2 * samples, levels="flights", seed=2, n_jobs=1)
    for levels in ({"resolutions": COARSE}, {"levels": "diffusion"}):
        ours = mlmcore.estimate(model, samples=samples, **levels, **ONE_CORE)
        variance = flat(ours, "std_error") ** 2 + flat(plain, "std_error") ** 2
        assert_mean(flat(ours, "estimate"), variance, 1, flat(plain, "estimate"))
    assert ours.converged
    assert max(map(gain, [ours[name] for name in ours] or [ours])) > least_gain


@SLOW
@pytest.mark.parametrize("name", CASES)
def test_any_mesh_gives_the_answer_of_plain_flights(name):
    assert_agrees(CASES[name](), 20_000, 3)


@SLOW
@pytest.mark.parametrize(
    "name", ["a beam and a source", "a void and an absorber", "a rate with zeros"]
)
def test_the_twin_does_too(name):
    assert_agrees(CASES[name](engine="numpy"), 2000, 3)


@SLOW
def test_the_error_bars_hold():
    """Few particles of the beam go deep, so their corrections have a heavy tail."""
    missed, lowest, mean, warned = corrected.seeds("a beam's outflow")
    assert missed <= 1.1
    assert (lowest >= 0.9, mean >= 0.92, warned) == (True, True, 0)


@SLOW
def test_the_solution_is_that_of_the_limit():
    """Particles would hide any fault in it, at the price of variance."""
    slab = diffusion_solution(media.smooth_slab(1000))
    assert slab == pytest.approx(truths.SMOOTH_SLAB[1000], rel=3e-4)
    assert diffusion_solution(corrected.beam("flux")) == pytest.approx(truths.BEAM_FLUX, rel=0.03)
    for case, epsilon in (("B", 0.01), ("C", 0.02)):
        solution = diffusion_solution(media.smooth(case, epsilon, scheme="exact"))
        assert solution == pytest.approx(truths.SMOOTH[case][epsilon], rel=2e-3)


@SLOW
def test_the_solution_spreads_with_the_covariance_of_the_law():
    root = np.array([[1, 0.6], [0, 0.8]])

    class Sheared(BGK):
        def law(self):
            return VelocityLaw(lambda rng, n: rng.standard_normal((n, 2)) @ root, root.T @ root)

    model = Sheared(scheme="exact", epsilon=0.02, domain=(-40, 40), qoi="xx")
    assert diffusion_solution(model, 100) == pytest.approx([1, 0.6, 0.6, 1], rel=0.02)


@SLOW
def test_multigrid_gives_the_solution_of_a_slab():
    """Its grid makes the mesh span all three axes."""
    walls = ["vacuum", "vacuum", *["specular"] * 4]
    cube = regions(
        region([0, 1] * 3, 1000, 1000, 1),
        domain=[0, 1] * 3,
        walls=walls,
        grid=[0, 1, 10, 0, 1, 2, 0, 1, 2],
        qoi="flux",
    )
    assert diffusion_solution(cube, 30)[::4] == pytest.approx(truths.SLAB_1000, rel=0.005)


@SLOW
@pytest.mark.parametrize("name", [name for name in CASES if name != "a user's source"][::2])
def test_the_load_is_the_mean_over_the_starts(name):
    n, levels = 100_000, CASES[name]()._sampler.corrected
    solution, prepared = levels.solutions(5)[0], levels.simulation.prepared
    x = solution.emission.places(prepared, prepared.starts(n, np.random.default_rng(1)).x)
    deposits, zeros = Deposits(solution.refinement.mesh, 1, 1), np.zeros(n, int)
    deposits.add(zeros, zeros, x, np.ones(n))
    load = solution.emission.load
    assert_mean(deposits.loads.ravel() / n, np.abs(load) + 3 / n, n, load)  # A hat is at most 1.


@pytest.mark.parametrize(
    ("model", "options", "levels"),
    [
        (lambda: Transport(problem="reed"), {"rmse": 1e-3}, "flights"),
        (lambda: media.thick(100, 99.99), {"rel_rmse": 0.05}, "leaps"),
        (lambda: media.thick(100, 99.99), {"samples": 1e6}, "leaps"),
        pytest.param(lambda: media.thick(1e5, 1e5), {"rel_rmse": 0.003}, "leaps", marks=SLOW),
        pytest.param(lambda: media.thick(1e4, 1e4), {"seconds": 10}, "leaps", marks=SLOW),
        pytest.param(lambda: media.smooth_slab(1e4), {"rel_rmse": 0.01}, "diffusion", marks=SLOW),
        pytest.param(lambda: media.tissue(1000), {"seconds": 10}, "diffusion", marks=SLOW),
        pytest.param(lambda: media.even(qoi="v2"), {"rmse": 1e-3}, "flights", marks=SLOW),
        pytest.param(lambda: media.even(dim=3, qoi="x2"), {"rmse": 0.01}, "limit", marks=SLOW),
        pytest.param(media.even, {"rmse": 1e-3, "statistic": "std"}, "limit", marks=SLOW),
    ],
)
def test_the_default_follows_the_run(model, options, levels):
    assert read_request(model(), **options).options["levels"] == levels


@SLOW
def test_the_released_name_serves_other_statistics():
    result = mlmcore.estimate(media.even(), 0.01, statistic="std", levels="diffusion", **ONE_CORE)
    plain = mlmcore.estimate(media.even(), 0.01, statistic="std", levels="flights", **ONE_CORE)
    assert_mean(result.estimate, result.std_error**2 + plain.std_error**2, 1, plain.estimate)
    assert result.terms == []


def test_a_scattering_function_has_no_such_levels():
    model = gas(scattering=lambda rng, x, v: -v, engine="numpy", epsilon=0.5)
    with pytest.raises(mlmcore.InputError, match="Choose from: auto, flights"):
        mlmcore.estimate(model, levels="diffusion")


@SLOW
def test_workers_and_checkpoints_change_nothing(tmp_path):
    model, options = media.thick(60, 59.99), {"seed": 1, "rel_rmse": 3e-3, "levels": "diffusion"}
    alone = mlmcore.estimate(model, n_jobs=1, **options)
    options["checkpoint"] = tmp_path / "c.json"
    assert np.array_equal(mlmcore.estimate(model, n_jobs=2, **options).estimate, alone.estimate)
    options |= {"rel_rmse": 1e-3, "levels": None}
    resumed = mlmcore.estimate(model, n_jobs=1, **options)
    assert (resumed.options["levels"], resumed.warnings) == ("diffusion", [])
    assert [row.fine for row in resumed.levels] == [row.fine for row in alone.levels]
    with pytest.raises(mlmcore.InputError, match="another run"):
        mlmcore.estimate(model, **options | {"levels": "flights"})


@SLOW
def test_other_estimators_and_functions_of_means_take_it():
    model, truth = media.smooth("A", 0.03, scheme="exact"), truths.SMOOTH["A"][0.03]
    options = {"levels": "diffusion", **ONE_CORE}
    assert check_sampler(model, levels="diffusion", samples=2000) is None
    for more in ({"budget": 3e6}, {"samples": 2000}, {"estimator": "unbiased", "rmse": 0.002}):
        assert_covers(mlmcore.estimate(model, **more, **options), truth)
    pair = media.smooth("A", 0.03, scheme="exact", qoi={"c": media.cosine, "m": "mass"})
    square = mlmcore.OfMeans(lambda means: means["c"] ** 2 / means["m"])
    assert_reaches(mlmcore.estimate(pair, 0.002, statistic=square, **options), truth**2, 0.002)


def test_a_cell_that_no_particle_reaches_keeps_an_error():
    """The solution is far too small behind the absorber, and no correction shows that."""
    zones = region([0, 1], 30, 30), region([0, 0.1], 30, 30, 1), region([0.4, 0.6], 100, 0)
    model = regions(*zones, qoi="flux", grid=[0, 1, 5])
    ours, plain = (
        mlmcore.estimate(model, samples=2000, levels=name, **ONE_CORE)
        for name in ("diffusion", "flights")
    )
    assert not plain.estimate[3:].any()
    assert (ours.std_error[3:] > plain.std_error[3:] / 20).all()
    assert ours.warnings == []


@st.composite
def meshes(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    axes = sorted(draw(st.sets(st.integers(0, 2), min_size=1)))
    edges = [np.cumsum(rng.uniform(0.5, 1, draw(st.integers(3, 7)))) for _ in axes]
    return Mesh(axes, edges, [draw(st.booleans()) for _ in axes], np.zeros(3)), rng


@given(meshes())
def test_the_kernel_deposits_what_its_twin_does(case):
    (mesh, rng), n = case, 50
    x, v, u, kicks = rng.uniform(-1, 6, (4, n, 3))
    weight, lasts, absorption = rng.random((3, n))
    own = {"weight": weight, "lasts": lasts, "row": range(n), "face": rng.integers(2, size=n)}
    loads = []
    for kind in (Deposits, CompiledDeposits):
        deposits = kind(mesh, 3, 32)
        deposits.add_probes(events_of(x, v, u, **own), kicks.copy(), absorption, 2.0)
        deposits.add(np.zeros(n, int), np.arange(n), x, weight, v)
        loads.append(deposits.loads)
    assert loads[1] == pytest.approx(loads[0], abs=1e-11)
    assert loads[0].sum() == pytest.approx(weight @ (1 + lasts * absorption))  # Hats add up to 1.


@given(meshes())
def test_a_refinement_keeps_a_parabola(case):
    mesh = Mesh(case[0].axes, case[0].edges, [False] * len(case[0].axes), np.zeros(3))
    finer = Refinement.of(mesh, 3, [np.zeros(0)] * len(mesh.axes))
    load = case[1].random((1, finer.mesh.size))

    def parabola(mesh):
        return math.prod(np.meshgrid(*((e - 1) ** 2 for e in mesh.edges), indexing="ij")).ravel()

    assert finer.restricted(load) @ parabola(mesh) == pytest.approx(load @ parabola(finer.mesh))


@pytest.mark.parametrize("n", [2, 32, 45, 320])
def test_stand_ins_have_the_mean_and_the_variance_of_particles(n):
    trials, count = 20_000, min(n, 32)
    values = np.random.default_rng(1).exponential(size=(n, trials))
    totals = np.array([values[group::count].sum(axis=0) for group in range(count)])
    samples = stand_ins(totals, n, summed=False)
    assert samples.mean(axis=0) == pytest.approx(values.mean(axis=0))
    assert stand_ins(totals, n, summed=True)[1] == pytest.approx((samples**2).sum(axis=0))
    variances = samples.var(axis=0, ddof=1)
    assert_mean(variances.mean(), variances.var(), trials, 1)
