"""Exact flights in media that vary, between walls, from sources and to the steady state."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mlmcore
from mlmcore import Level
from mlmcore_goldstein_taylor import GoldsteinTaylor
from mlmcore_kinetic import BGK, Density, Region, VelocityTable
from tests import media, truths
from tests.checks import assert_level_mean, assert_mean, sampled

ENGINES = pytest.mark.parametrize(
    "engine", ["numba", pytest.param("numpy", marks=pytest.mark.slow)]
)
STEADY = {"scheme": "exact", "t_end": math.inf}


@ENGINES
@pytest.mark.parametrize(
    ("case", "epsilon"),
    [("A", 1), *(pytest.param(case, 0.3, marks=pytest.mark.slow) for case in "BC")],
)
def test_smooth_media(case, epsilon, engine):
    model = media.smooth(case, epsilon, scheme="exact", engine=engine)
    assert_level_mean(sampled(model, 100_000), truths.SMOOTH[case][epsilon])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "epsilon"), [(c, e) for c in truths.SMOOTH for e in truths.SMOOTH[c] if e >= 0.1]
)
def test_smooth_media_closely(case, epsilon):
    model = media.smooth(case, epsilon, scheme="exact")
    row = sampled(model, int(4e6 * epsilon), levels="flights")
    assert_level_mean(row, truths.SMOOTH[case][epsilon])


def thin_layer(x):
    return np.where(np.abs(x - 0.6) < 5e-4, 3000.0, 0.0)


@ENGINES
@pytest.mark.parametrize(("rate", "depth"), [(lambda x: 6 * x * x, 2), (thin_layer, 3)])
@pytest.mark.slow
def test_two_speeds_cross_a_slab_by_its_thickness_alone(rate, depth, engine):
    slab = {"domain": (0, 1), "inflow": "x-", "qoi": "outflow", "epsilon": 0.5}
    model = GoldsteinTaylor(collision_rate=rate, engine=engine, **slab, **STEADY)
    assert_level_mean(sampled(model, 40_000), np.array([depth, 1]) / (depth + 1))


@ENGINES
@pytest.mark.slow
def test_a_bound_that_fails_leaves_no_bias(engine, monkeypatch):
    monkeypatch.setattr("mlmcore_kinetic.physics.majorants.MARGIN", 0.92)
    fields = {"scheme": "exact", "engine": engine, "t_end": 0.5}
    assert_level_mean(sampled(media.smooth("B", 0.3, **fields), 300_000), truths.SMOOTH["B"][0.3])
    fine, _ = media.smooth("A", 0.3, qoi="mass", **fields).sample(
        media.FLIGHTS, 99, np.random.default_rng(1)
    )
    assert fine.min() < 0


@ENGINES
@pytest.mark.parametrize("velocity", ["maxwellian", "isotropic"])
@pytest.mark.parametrize("walls", ["specular", "diffuse", "periodic"])
def test_closed_walls_keep_the_equilibrium(walls, velocity, engine):
    """It is uniform in space, with the law's second moments."""

    def moments(x, v):
        return np.column_stack([x[:, 0] < 0.1, x[:, 1] > 1.5, v**2])

    box = {"domain": [(0, 1), (0, 2)], "initial": "box", "center": (0.5, 1), "width": (1, 2)}
    model = BGK(
        dim=2,
        velocity=velocity,
        walls=walls,
        epsilon=1,
        t_end=3,
        collision_rate=0.3,
        scheme="exact",
        qoi=moments,
        engine=engine,
        **box,
    )
    variance = 1 if velocity == "maxwellian" else 0.5
    assert_level_mean(sampled(model, 30_000), [0.1, 0.25, variance, variance])


@ENGINES
@pytest.mark.parametrize(
    ("velocity", "truth"),
    [("maxwellian", math.sqrt(math.pi / 2)), (VelocityTable([-2, 1, 3], [2, 1, 1]), 2.5)],
)
def test_inflow_is_weighted_by_the_normal_speed(velocity, truth, engine):
    model = BGK(
        velocity=velocity,
        domain=(0, math.inf),
        inflow="x-",
        collision_rate=0,
        temperature=4,
        scheme="exact",
        qoi=lambda x, v: v[:, 0],
        engine=engine,
    )
    assert_level_mean(sampled(model, 20_000), 2 * truth)


@ENGINES
@pytest.mark.parametrize("g", [-0.6, 0.8])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_anisotropy_sets_how_long_a_direction_lasts(dim, g, engine):
    """Harmonics of the direction of order k decay at the rate 1 - g^k."""

    def harmonics(x, v):
        c = v[:, 0]
        return np.column_stack([c, (v**2).sum(axis=1), (dim * c * c - 1) / max(dim - 1, 1)])

    model = BGK(
        dim=dim,
        velocity="isotropic",
        anisotropy=g,
        initial_velocity=np.eye(dim)[0],
        epsilon=1,
        t_end=1.5,
        scheme="exact",
        qoi=harmonics,
        engine=engine,
    )
    truth = [math.exp(1.5 * (g - 1)), 1, math.exp(1.5 * (g * g - 1)) * (dim > 1)]
    assert_level_mean(sampled(model, 30_000), truth)


@ENGINES
def test_a_scattering_function_decides_the_velocity(engine):
    """Reversal at every collision is a fresh draw at twice the rate."""
    model = GoldsteinTaylor(
        scattering=lambda rng, x, v: -v, epsilon=0.5, scheme="exact", engine=engine
    )
    assert_level_mean(sampled(model, 30_000), truths.mean_square(0.5 / math.sqrt(2), 0.5) / 2)


@pytest.mark.parametrize("domain", [None, (-99, 99)])
def test_constants_rescale_the_uniform_medium(domain):
    model = BGK(
        epsilon=0.5,
        collision_rate=4,
        temperature=3,
        absorption=1,
        drift=2,
        scheme="exact",
        domain=domain,
    )
    truth = math.exp(-0.5) * (0.75 * truths.mean_square(0.25, 0.5) + 1)
    assert_level_mean(sampled(model, 100_000), truth)
    assert model.reference() == (None if domain else pytest.approx(truth))


@ENGINES
def test_the_flux_of_a_beam_and_its_variance(engine):
    """A particle's time in the whole grid is exponential, however often it is reflected."""
    beam = {
        "initial_velocity": 1,
        "collision_rate": 0,
        "absorption": 0.5,
        "epsilon": 1,
        "qoi": "flux",
        "engine": engine,
    }
    open_end = sampled(BGK(grid=(0, 4, 4), **beam, **STEADY), 20_000)
    assert_level_mean(open_end, -2 * np.diff(np.exp(-0.5 * np.arange(5))))
    closed = sampled(BGK(domain=(0, 1), walls="specular", grid=(0, 1, 1), **beam, **STEADY), 20_000)
    assert_level_mean(closed, 2)
    assert_mean(closed.variance, 8 * 4**2, closed.samples, 4)


@pytest.mark.parametrize("scheme", ["exact", "ap"])
@pytest.mark.parametrize(
    ("dim", "rate"),
    [(1, lambda x: np.exp(-5 * x[:, 0])), (2, lambda x: np.exp((x * x).sum(axis=1)))],
)
@pytest.mark.slow
def test_a_rate_costs_nothing_where_no_particle_goes(dim, rate, scheme):
    """These particles have about 60 collisions."""
    hints = BGK(dim=dim, epsilon=0.3, t_end=2, collision_rate=rate, scheme=scheme).hints()
    levels = hints.hierarchies["flights" if scheme == "exact" else "geometric"]
    assert hints.cost(levels.level(0)) < (300 if scheme == "exact" else 100_000)


@pytest.mark.parametrize("scheme", ["exact", pytest.param("classical", marks=pytest.mark.slow)])
def test_a_share_that_cannot_vary_meets_any_target(scheme):
    slab = {"domain": (0, 1), "inflow": "x-", "walls": "specular,vacuum", "epsilon": 1}
    model = BGK(qoi="outflow", scheme=scheme, t_end=2, **slab)
    result = mlmcore.estimate(model, rel_rmse=0.05, seed=1, n_jobs=1)
    assert (result.converged, result.estimate[0], result.rmse[0]) == (True, 0, 0)
    result = mlmcore.estimate(BGK(qoi="outflow", scheme=scheme, t_end="inf", **slab), seed=1)
    assert (result.converged, *result.estimate) == (True, 0, 1)


def test_the_default_grid_lies_within_a_half_space():
    x = BGK(domain=(1, "inf"), center=2, qoi="flux").hints().axes["x"]
    assert (x[0], x[-1]) == pytest.approx((1.05, 8.95))


@st.composite
def problems(draw):
    dim, sizes = draw(st.integers(1, 3)), st.floats(0.1, 3)
    axes = draw(st.integers(1, dim))
    kinds = st.sampled_from(["vacuum", "specular", "diffuse"])
    pairs = st.one_of(st.tuples(kinds, kinds), st.just(("periodic", "periodic")))
    scheme = draw(st.sampled_from(["exact", "ap", "classical"]))
    return {
        "dim": dim,
        "velocity": draw(st.sampled_from(["maxwellian", "isotropic", "two-speed"])),
        "domain": [(-draw(sizes), draw(sizes)) for _ in range(axes)],
        "walls": [wall for _ in range(axes) for wall in draw(pairs)],
        "inflow": draw(st.sampled_from([None, "x-", "x+"])),
        "epsilon": draw(st.floats(0.3, 1)),
        "t_end": draw(st.floats(0.1, 2)),
        "drift": draw(st.floats(-0.5, 0.5)),
        "collision_rate": draw(st.one_of(st.floats(0, 2), st.just(wavy))),
        "absorption": draw(st.one_of(st.floats(0, 2), st.just(wavy))),
        "scheme": scheme,
        "engine": draw(st.sampled_from(["numba", "numba", "numpy"])),
    }


def wavy(x):
    return 1 + np.sin(3 * x[:, 0])


@settings(max_examples=8)
@given(problems())
def test_mass_is_conserved(fields):
    assert_conserves_mass(fields if fields["scheme"] == "exact" else fields | {"engine": "numpy"})


@pytest.mark.slow
@settings(max_examples=50)
@given(problems())
def test_mass_is_conserved_in_many_problems(fields):
    assert_conserves_mass(fields)


def assert_conserves_mass(fields):
    level = media.FLIGHTS if fields["scheme"] == "exact" else Level(1, 96, 48)
    low, high = np.array(fields["domain"]).T

    def sides(qoi):
        drawn = BGK(qoi=qoi, **fields).sample(level, 40, np.random.default_rng(1))
        return np.array(
            [np.reshape(side, (40, -1)).sum(axis=1) for side in drawn if side is not None]
        )

    inside = sides("mass")
    assert (inside + sides("absorbed") + sides("outflow") == 1).all()
    assert (sides(Region(low, high)) == inside).all()


@pytest.mark.parametrize("edge", [-0.7, -0.3, 0.1, 0.3, 0.6])
def test_cells_and_regions_agree_about_their_edges(edge):
    x = np.array([[np.nextafter(edge, -1)], [edge], [np.nextafter(edge, 1)]])
    counts = Density(-1, 1, 20).power_sums(0.1, x)[0]
    regions = [Region(round(i / 10 - 1, 1), round(i / 10 - 0.9, 1)) for i in range(20)]
    assert counts == pytest.approx([region(x, x).sum() for region in regions])


SLAB = {"domain": (0, 1), "center": 0.5}
AT_REST = VelocityTable([-1, 0, 1], [1, 1, 1])


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"walls": "specular"}, "walls need a domain"),
        ({"domain": (1, 0)}, "low below high"),
        ({"domain": (0, 1, 0, 1)}, "2 coordinates, and the model 1"),
        ({**SLAB, "walls": "periodic,vacuum"}, r"x\+ must be periodic"),
        ({**SLAB, "walls": "reflective"}, "Choose from: diffuse"),
        ({"inflow": "x-"}, "needs a domain"),
        ({**SLAB, "inflow": "x+", "initial_velocity": 1}, "must point into"),
        ({"domain": (1, 2)}, "starts at x = 0, outside"),
        ({"qoi": "outflow"}, "needs a domain"),
        ({"collision_rate": -1}, "at least 0"),
        ({**SLAB, "absorption": lambda x: 0.9 - x}, r"absorption\(x\) is -.* at x = 0.9"),
        ({"collision_rate": lambda x: 1 + x, "epsilon": 0.5}, r"collision_rate\(x\) is -"),
        ({"temperature": lambda x: np.sqrt(1 - x)}, r"temperature\(x\) is nan"),
        ({"anisotropy": 0.5}, "isotropic"),
        ({"anisotropy": 1, "velocity": "isotropic"}, "below 1"),
        ({"scattering": 0.5}, "set collision_rate"),
        ({"t_end": "inf"}, "nothing absorbs"),
        (
            {**SLAB, "t_end": "inf", "walls": "diffuse", "absorption": lambda x: 0 * x},
            "nothing absorbs",
        ),
        ({"t_end": "inf", "domain": (0, "inf"), "qoi": "outflow"}, "wander off"),
        ({"t_end": "inf", "absorption": lambda x: np.abs(x) < 1}, "wander off"),
        ({**SLAB, "t_end": "inf"}, "Set qoi to flux"),
        (
            {**SLAB, "t_end": "inf", "qoi": "mass", "collision_rate": 0, "velocity": AT_REST},
            "velocity 0 meets no",
        ),
        ({**SLAB, "t_end": "inf", "qoi": "mass", "temperature": 0}, "never move towards"),
        pytest.param(
            {**SLAB, "t_end": "inf", "qoi": "mass", "temperature": lambda x: 1.0 * (x > 0.45)},
            "outlived",
            marks=pytest.mark.slow,
        ),
        ({**SLAB, "t_end": "inf", "qoi": "flux", "collision_rate": 0}, "flux is infinite"),
        (
            {
                "dim": 2,
                "domain": (0, 1, 0, 1),
                "walls": "specular,specular,vacuum,vacuum",
                "center": 0.5,
                "initial_velocity": (1, 0),
                "collision_rate": 0,
                "t_end": "inf",
                "qoi": "outflow",
            },
            "no open wall",
        ),
        ({**SLAB, "walls": "diffuse", "velocity": "two-speed", "drift": 20}, "cannot leave"),
    ],
)
def test_bad_media_name_the_cause(fields, said):
    with pytest.raises(mlmcore.InputError, match=said):
        sampled(BGK(scheme="exact", **fields), 20_000)
