"""Many flights in one draw."""

import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mlmcore
from mlmcore_goldstein_taylor import GoldsteinTaylor
from mlmcore_kinetic import BGK, Transport, VelocityLaw, VelocityTable
from mlmcore_kinetic.geometry import kernel
from mlmcore_kinetic.physics import bundled_laws, flight_sums
from mlmcore_kinetic.transport.leap_tables import INTERVALS, LARGEST_NORMAL, SIZES, tables_of
from mlmcore_kinetic.transport.particle_kernel import Particle, lanes_of
from tests import media, truths
from tests.checks import assert_level_mean, assert_mean, assert_same_mean, sampled

# With the fourth moment of a component.
LAWS = {
    "maxwellian": (bundled_laws.maxwellian(2), 3),
    "line": (GoldsteinTaylor().law(), 1),
    "circle": (bundled_laws.isotropic(2), 3 / 8),
    "sphere": (bundled_laws.isotropic(3), 1 / 5),
    "slab": (bundled_laws.cosines(), 1 / 5),
}
ENGINES = pytest.mark.parametrize(
    ("engine", "share"), [("numba", 1), pytest.param("numpy", 0.025, marks=pytest.mark.slow)]
)


@pytest.mark.parametrize("name", LAWS)
def test_a_leap_has_the_moments_of_its_flights(name):
    law, fourth = LAWS[name]
    tables, k, second = tables_of(law), 32 * 2.0 ** np.arange(SIZES), law.covariance[0, 0]
    r = np.linspace(0, LARGEST_NORMAL, INTERVALS + 1)
    z = 2 * r - LARGEST_NORMAL
    for power, truth in ((2, 2 * k * second), (4, 24 * k * fourth + 12 * k * (k - 1) * second**2)):
        time = np.average(tables.duration**power, axis=1, weights=stats.norm.pdf(z))
        length = np.average((r * tables.stretch) ** power, axis=1, weights=stats.chi.pdf(r, 3))
        assert time * length / (power + 1) == pytest.approx(truth, rel=3e-6)


@pytest.mark.parametrize("name", LAWS)
def test_the_tail_that_sets_the_reach_is_that_of_real_flights(name):
    (law, _), rng, n, radii = LAWS[name], np.random.default_rng(1), 100_000, np.array([1, 3, 4])
    moves = law.velocities(rng, 32 * n)[:, 0] * rng.standard_exponential(32 * n)
    sums = np.abs(moves.reshape(n, 32).sum(axis=1)) / flight_sums.spread(law, 32)
    tail = flight_sums.displacement_tail(law, 32, 1, radii)
    assert_mean((sums[:, None] > radii).mean(axis=0), tail, n, tail)
    reach = tables_of(law).reach[:1] / flight_sums.spread(law, 32)
    assert flight_sums.displacement_tail(law, 32, 1, reach) == pytest.approx(1e-7, rel=0.02)


@pytest.fixture(scope="module")
def simulation():
    return Transport(problem=media.CUBE)._sampler.simulation


@numba.njit
def compiled_radius(shapes, barriers, particles):
    kernel.locate(shapes, particles[0], (0.0, 0.0, 0.0))
    return kernel.safe_radius(shapes, barriers, particles[0])


@given(place=st.tuples(*[st.floats(0, 0.999)] * 3))
def test_the_cube_of_a_leap_holds_one_material(simulation, place):
    x, geometry = np.array([place]), simulation.prepared.layout.geometry
    low, high = np.reshape(media.CUBE["region"][1]["box"], (3, 2)).T
    if ((low <= x) & (x < high)).all():
        block = np.minimum(x - low, high - x).min()
    else:
        images = x + np.outer([-1, 0, 1], [0, 1, 0])
        block = np.maximum(low - images, images - high).max(axis=1).min()
    truth = min(block, 1 - place[0], place[2], 1 - place[2])
    barriers, particles = simulation.leaps.barriers, lanes_of(Particle, 1)
    particles["x"] = x
    assert geometry.safe_radius(barriers, geometry.locate(x, x), x) == pytest.approx([truth])
    assert compiled_radius(kernel.Shapes.of(geometry), barriers, particles) == pytest.approx(truth)


@ENGINES
def test_the_flux_in_thick_slabs(engine, share):
    cases = [
        (media.thick(100, 99.99, 1, engine=engine), truths.SLAB_100),
        (Transport(problem=media.LAYERS, engine=engine), truths.LAYERS_FLUX),
        (media.thick(1000, 1000, engine=engine), truths.SLAB_1000),  # Too slow for the twin.
    ]
    for model, truth in cases if engine == "numba" else cases[:2]:
        assert_level_mean(sampled(model, 20_000 * share, levels="leaps"), truth)


@ENGINES
def test_a_leap_spreads_its_time_over_the_cells_that_it_passes(engine, share):
    """With no wall, two speeds give the flux exp(-|x|/L)/(2 L a), for L² = 1/(a (a + 1/ε²) ε²)."""
    fields = {"t_end": "inf", "absorption": 1, "qoi": "flux", "grid": (0, 2, 8), "engine": engine}
    row = sampled(GoldsteinTaylor(epsilon=1e-3, scheme="exact", **fields), 100_000 * share)
    assert_level_mean(row, -2 * np.diff(np.exp(-np.arange(9) / 4 * math.sqrt(1 + 1e-6))))


@ENGINES
@pytest.mark.parametrize(("velocity", "dim"), [("maxwellian", 3), ("isotropic", 2)])
def test_leaps_keep_the_time_the_drift_and_the_temperature(velocity, dim, engine, share):
    fields = {"velocity": velocity, "dim": dim, "drift": 1, "temperature": 2, "absorption": 0.5}
    truth = BGK(epsilon=0.004, **fields).reference()
    model = BGK(epsilon=0.004, domain=(-99, 99), scheme="exact", engine=engine, **fields)
    assert_level_mean(sampled(model, 100_000 * share), truth)


@pytest.mark.parametrize("t_end", [20, "inf"])
@pytest.mark.slow
def test_leaps_agree_with_plain_flights_in_three_dimensions(t_end):
    model = Transport(problem=media.CUBE, t_end=t_end)
    assert_same_mean(*(sampled(model, 4000, levels=name) for name in ("leaps", "flights")))


def cost(model):
    hints = model.hints()
    return hints.cost(next(iter(hints.hierarchies.values())).level(0))


def test_the_work_hardly_grows_with_the_thickness():
    def half(total):
        regions = [{"box": [0, 1]}, {"box": [0.2, 0.3], "source": 1}]
        regions = [each | {"total": total, "scattering": total} for each in regions]
        return Transport(problem={"domain": [0, 1], "walls": "specular,vacuum", "region": regions})

    assert cost(half(1e6)) < 3 * cost(half(1e3)) < 30_000


@pytest.mark.parametrize(
    ("model", "default"),
    [
        (Transport(problem="reed"), "flights"),
        (media.thick(1000, 900), "flights"),
        (media.thick(1000, 1000), "leaps"),
        (Transport(problem=media.slab([(1, 1000, 1000, 0)], inflow="x-")), "leaps"),
        (Transport(problem=media.slab([(1, 300, 300, 0.5)], inflow="x-")), "flights"),
        (
            BGK(
                velocity=VelocityTable([-1, 2], [2, 1]),
                domain=(-1, 1),
                epsilon=0.01,
                scheme="exact",
            ),
            "flights",
        ),
    ],
)
def test_leaps_are_the_default_where_they_pay(model, default):
    result = mlmcore.estimate(model, samples=10, n_jobs=1)
    assert result.options["levels"] == default
    assert ("leaps" in result.notes) == (default == "leaps")


def resting(share, stated):
    """A law that has this share at rest, and a transform for the `stated` share."""

    class Law(VelocityLaw):
        def flight_transform(self, z):
            return stated + (1 - stated) / (1 + z * z)

    chances = [(1 - share) / 2, share, (1 - share) / 2]
    return Law(lambda rng, n: rng.choice([-1, 0, 1], n, p=chances), 1 - share)


def test_a_law_from_outside_leaps_if_its_transform_is_sound():
    fields = {"epsilon": 0.004, "scheme": "exact", "domain": (-99, 99)}
    row = sampled(BGK(velocity=resting(0.2, 0.2), **fields), 50_000, levels="leaps")
    assert_level_mean(row, 0.8 * truths.mean_square(0.004, 0.5))
    assert "leaps" not in BGK(velocity=resting(0.9, 0.9), **fields).hints().hierarchies
    with pytest.raises(mlmcore.InputError, match="flight_transform"):
        resting(0.2, 0.25)


@pytest.mark.slow
def test_workers_and_checkpoints_take_leaps(tmp_path):
    model, options = media.thick(300, 300), {"seed": 1, "checkpoint": tmp_path / "c.json"}
    mlmcore.estimate(model, 3, n_jobs=2, **options)
    assert not mlmcore.estimate(media.thick(300, 300), 1, n_jobs=2, **options).warnings
