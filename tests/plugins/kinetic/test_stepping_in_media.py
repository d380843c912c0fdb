"""The ap and classical schemes in real media: their coupling, their limit and their engines."""

import math

import attrs
import numpy as np
import pytest

import mlmcore
from mlmcore.testing import check_sampler
from mlmcore_goldstein_taylor import GoldsteinTaylor
from mlmcore_kinetic import BGK, Classical, Ends, Step
from tests import media, truths
from tests.checks import assert_level_mean, assert_mean, assert_reaches, assert_same_mean, sampled

pytestmark = pytest.mark.slow  # Their kernel takes long to compile.


def state(x, v):
    return np.column_stack([x[:, 0], v[:, 0], (x * v).sum(axis=1), v[:, -1] ** 2, x[:, 0] < 0.2])


def steep(x):
    return 2 + 1.9 * np.tanh(8 * x[:, 0])


def persistent(rng, x, v):
    return 0.6 * v + 0.8 * rng.standard_normal(v.shape) * (1 + 0.3 * np.tanh(x))


BOX = {"dim": 2, "domain": (-0.3, 0.4, 0, 0.5), "center": (0, 0.2), "collision_rate": steep}
FOR_BOTH = {
    "steep": {"collision_rate": steep},
    "closed": {**BOX, "walls": "diffuse,specular,diffuse,diffuse", "temperature": steep},
    "open": {**BOX, "walls": "vacuum,diffuse,periodic,periodic", "inflow": "x-", "drift": np.cos},
    "flux": {**BOX, "absorption": steep, "qoi": "flux", "grid": (-0.3, 0.4, 2, 0, 0.5, 2)},
}
FOR_CLASSICAL = {
    "reads v": {"collision_rate": lambda x, v: 2 + 1.9 * np.tanh(8 * x * v)},
    "scattering": {"collision_rate": steep, "scattering": persistent},
    "anisotropy": {**BOX, "velocity": "isotropic", "anisotropy": 0.7, "walls": "specular"},
}
MEDIA = pytest.mark.parametrize(
    ("scheme", "name"),
    [*(("ap", name) for name in FOR_BOTH), *(("classical", n) for n in FOR_BOTH | FOR_CLASSICAL)],
)


def model_of(scheme, name, **more):
    fields = {"epsilon": 1, "t_end": 1, "qoi": state} | (FOR_BOTH | FOR_CLASSICAL)[name]
    return BGK(scheme=scheme, **fields | more)


COUPLINGS = pytest.mark.parametrize("coupling", ["correlated", "clocks"])


@MEDIA
@COUPLINGS
@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_the_coarse_law_is_the_level_below(scheme, name, coupling, engine):
    model = model_of(scheme, name, coupling=coupling, engine=engine)
    assert check_sampler(model, resolutions=[4, 16], samples=60_000) is None


@COUPLINGS
@pytest.mark.parametrize("scheme", ["ap", "classical"])
def test_the_coarse_velocity_is_not_skewed_by_a_steep_medium(scheme, coupling):
    """Taking the last fine collision's velocity, as in a uniform medium, fails this."""
    model = model_of(scheme, "steep", coupling=coupling, collision_rate=lambda x: 4.0 * (x > 0))
    assert check_sampler(model, resolutions=[4, 32], samples=1_000_000) is None


@MEDIA
@COUPLINGS
def test_the_kernel_has_the_law_of_its_twin(scheme, name, coupling):
    kernel, twin = (
        mlmcore.diagnose(
            model_of(scheme, name, coupling=coupling, engine=engine),
            samples=16_000,
            resolutions=[4, 8],
            seed=1,
            n_jobs=1,
        ).levels
        for engine in ("numba", "numpy")
    )
    for ours, theirs in zip(kernel, twin, strict=True):
        assert_same_mean(ours, theirs)
        noise = sum(row.variance**2 * np.nan_to_num(row.kurtosis) for row in (ours, theirs))
        assert_mean(ours.variance, noise, ours.samples, theirs.variance)


@MEDIA
def test_fine_steps_approach_exact_flights(scheme, name):
    exact = sampled(model_of("exact", name), 400_000)
    assert_same_mean(sampled(model_of(scheme, name), 16_000, resolutions=[1024]), exact)


@pytest.mark.parametrize(("case", "epsilon"), [("A", 0.003), ("B", 0.01)])
def test_ap_has_the_diffusion_limit(case, epsilon):
    """Extrapolated from two steps far above epsilon², as the error is of first order."""
    rows = mlmcore.diagnose(
        media.smooth(case, 1e-5), samples=200_000, resolutions=[8, 16], seed=1, n_jobs=1
    ).levels
    variance = rows[0].variance + 4 * rows[1].variance
    assert_mean(rows[0].mean + 2 * rows[1].mean, variance, 200_000, truths.SMOOTH[case][epsilon])


def test_ap_loses_particles_between_its_steps_as_diffusion_does():
    """With four steps, and no bridge, far too many would stay."""
    model = BGK(epsilon=1e-5, domain=(0, math.inf), center=1, qoi="mass")
    assert_level_mean(sampled(model, 100_000, resolutions=[4]), math.erf(math.sqrt(0.5)))


@pytest.mark.parametrize("scheme", ["ap", "classical"])
@pytest.mark.parametrize(
    ("case", "epsilon", "target"),
    [("A", 1, 0.002), ("A", 0.3, 0.003), ("A, two speeds", 0.1, 0.01), ("B", 0.3, 0.003)],
)
def test_smooth_media(case, epsilon, target, scheme):
    result = mlmcore.estimate(media.smooth(case, epsilon, scheme=scheme), target, seed=1, n_jobs=1)
    assert_reaches(result, truths.SMOOTH[case][epsilon], target)


@pytest.mark.parametrize("scheme", ["ap", "classical"])
def test_the_steady_state_of_a_slab(scheme):
    model = GoldsteinTaylor(
        scheme=scheme,
        epsilon=1,
        domain=(0, 1),
        inflow="x-",
        t_end="inf",
        qoi="outflow",
        collision_rate=steep,
    )
    depth = 2 + 1.9 * math.log(math.cosh(8)) / 8
    assert_reaches(
        mlmcore.estimate(model, 0.02, seed=1, n_jobs=1), np.array([depth, 2]) / (2 + depth), 0.02
    )


@pytest.mark.parametrize(
    ("coupling", "variances"), [("correlated", (0.029, 0.016)), ("auto", (0.014, 0.0032))]
)
def test_clocks_keep_a_pair_together_in_a_varying_medium(coupling, variances):
    """The variances are those of a scalar program, to its two digits and its own noise."""
    model = media.varying(coupling=coupling)
    for fine, truth in zip((312, 1248), variances, strict=True):
        sides = model.sample(mlmcore.Level(1, fine, fine // 2), 20_000, np.random.default_rng(1))
        squares = np.subtract(*sides) ** 2
        assert_mean(squares.mean(), squares.var() + 20_000 * (0.03 * truth) ** 2, 20_000, truth)


@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_a_full_queue_of_draws_skews_neither_side(engine):
    """The fine particle has some forty collisions more."""
    model = media.varying(epsilon=0.1, coupling="clocks", qoi=state, engine=engine)
    assert check_sampler(model, resolutions=[32, 128], samples=60_000) is None


def test_a_rate_that_fails_between_mirrors_ends_the_run():
    """Only the second reading of the rate in a step, or a rare particle, finds the gap."""

    def rate(x):
        return np.where(np.abs(x[:, 0] - 0.7123) < 1e-7, np.nan, 1.0)

    model = BGK(epsilon=1e-3, collision_rate=rate, domain=(0, 1), walls="specular", center=0.5)
    with pytest.raises(mlmcore.MLMCError, match="collision_rate"):
        mlmcore.estimate(model, samples=10**6, resolutions=[64], seed=1, n_jobs=1)


def test_no_weak_order_is_declared_in_a_medium():
    model = BGK(collision_rate=lambda x: 1 + (x > 0))
    assert model.hints().rates == mlmcore.Rates()
    assert attrs.evolve(model, coupling="correlated").hints().rates == mlmcore.Rates(None, 0.5)
    assert model_of("classical", "open").hints().rates == mlmcore.Rates()


@pytest.mark.parametrize("name", FOR_CLASSICAL)
def test_ap_names_the_schemes_for_another_limit(name):
    with pytest.raises(mlmcore.InputError, match="Use the scheme exact, or classical"):
        mlmcore.estimate(model_of("ap", name), 0.1)


class OwnSteps(Classical):
    def step(self, epsilon, dt, count):
        return Step(count, dt, 1 / epsilon, -math.expm1(-dt / epsilon**2), 0)


class OwnMoves:
    def couple(self, journey, fine, coarse, n, rng):
        return [Ends(v := journey.law.velocities(rng, n), v)] * 2


@pytest.mark.parametrize(
    ("part", "said"),
    [({"scheme": OwnSteps()}, "Use the scheme exact"), ({"coupling": OwnMoves()}, "cannot see")],
)
def test_a_plugin_for_uniform_media_is_not_run_in_another(part, said):
    sampler = attrs.evolve(model_of("classical", "steep")._sampler, **part)
    with pytest.raises(mlmcore.InputError, match=said):
        sampler.sample(mlmcore.Level(1, 8, 4), 5, np.random.default_rng(1))
