"""Walls of any law and sources of any kind, in both engines and all schemes."""

import math

import numpy as np
import pytest

import mlmcore
from mlmcore.testing import check_sampler
from mlmcore_goldstein_taylor import GoldsteinTaylor
from mlmcore_kinetic import BGK, Tally, Transport, Wall
from tests import media
from tests.checks import assert_level_mean, assert_same_mean, sampled

SLOW = pytest.mark.slow
ENGINES = pytest.mark.parametrize("engine", ["numba", pytest.param("numpy", marks=SLOW)])
SLAB = {"epsilon": 1, "domain": (0, 1), "inflow": "x-", "t_end": "inf", "qoi": "outflow"}


def sticky(x, v, normal, random):
    return np.where(random[:, :1] < 0.5, normal, -normal)


# Each returns three quarters. The slab passes two thirds, so the far wall keeps 2/3 × 1/4 / (3/4).
WALLS = {
    "albedo": {"albedo": 0.75},
    "shares": Wall(specular=0.5, diffuse=0.25),
    "function": Wall(specular=0.5, reflect=sticky),
}


@ENGINES
@pytest.mark.parametrize("name", WALLS)
def test_a_wall_returns_its_share(name, engine):
    model = GoldsteinTaylor(walls=["vacuum", WALLS[name]], scheme="exact", engine=engine, **SLAB)
    assert_level_mean(sampled(model, 40_000), [7 / 9, 2 / 9])
    assert model.hints().notes["engine"] == engine


@SLOW
@pytest.mark.parametrize("engine", ["numba", "numpy"])
@pytest.mark.parametrize("scheme", ["ap", "classical"])
def test_time_steps_meet_the_same_walls(scheme, engine):
    model = GoldsteinTaylor(
        walls=["vacuum", WALLS["function"]], scheme=scheme, engine=engine, **SLAB
    )
    assert_level_mean(sampled(model, 4000, resolutions=[64]), [7 / 9, 2 / 9])
    assert check_sampler(model, resolutions=[2, 8], samples=15_000) is None


@ENGINES
def test_a_wall_with_a_temperature_emits_at_rest(engine):
    """The beam has long arrived, and leaves mirrored, or with a Rayleigh speed and no drift."""
    wall, beam = (
        Wall(specular=0.3, diffuse=0.5, temperature=4),
        {"initial_velocity": -1, "collision_rate": 0},
    )
    qoi = Tally(lambda x, v, u: np.hstack((v, u)), "time")
    medium = {"domain": (0, "inf"), "center": 1, "drift": -50, "temperature": 9, "epsilon": 1}
    model = BGK(walls=wall, qoi=qoi, scheme="exact", engine=engine, **beam, **medium)
    assert_level_mean(sampled(model, 20_000), [0.3 + math.sqrt(math.pi / 2), 0.3 * 50])


def mirror(x, v, normal):
    return v - 2 * (v * normal).sum(axis=1).reshape(-1, 1) * normal


@SLOW
@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_a_function_can_do_what_a_bundled_wall_does(engine):
    box = {"dim": 2, "domain": (0, 1, 0, 0.5), "center": 0.2, "drift": (1, -2), "epsilon": 0.5}
    own, bundled = (
        BGK(walls=walls, scheme="exact", qoi="xx", t_end=1, engine=engine, **box)
        for walls in (mirror, "specular")
    )
    assert_same_mean(sampled(own, 30_000), sampled(bundled, 30_000))


@SLOW
def test_a_wall_that_numba_cannot_take_runs_in_numpy():
    def wall(x, v, normal, random):
        return np.piecewise(random[:, :1], [random[:, :1] < 0.75], [-1, 1])

    model = GoldsteinTaylor(walls=["vacuum", wall], scheme="exact", **SLAB)
    assert_level_mean(sampled(model, 40_000), [7 / 9, 2 / 9])
    assert "the wall x+ in numpy" in model.hints().notes["engine"]


def test_an_albedo_in_a_problem_file():
    """Of an isotropic current, the share 2 E₃(1) passes the absorber, each way."""
    from scipy.special import expn

    problem = media.slab([(1, 1, 0, 0)], inflow="x-", walls=["vacuum", {"albedo": 0.4}])
    passing = 2 * expn(3, 1)
    model = Transport(problem=problem, qoi="outflow")
    assert_level_mean(sampled(model, 100_000), [0.4 * passing**2, 0.6 * passing])


class Jet:
    """From the wall, at rest there."""

    def emit(self, medium, n, rng):
        return np.zeros(n), medium.entering("x-", n, rng), np.zeros(n)


@ENGINES
def test_a_source_gives_positions_velocities_and_drifts(engine):
    free = {"domain": (0, "inf"), "collision_rate": 0, "drift": 7, "epsilon": 1, "t_end": 2}
    model = BGK(initial=Jet(), qoi="x", scheme="exact", engine=engine, **free)
    assert_level_mean(sampled(model, 20_000), math.sqrt(2 * math.pi))


def source(function):
    return type("Own", (), {"emit": lambda self, medium, n, rng: function(rng, n)})()


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        (lambda: {"walls": Wall(specular=0.7, diffuse=0.7)}, "add up to 1.4"),
        (lambda: {"walls": Wall(temperature=2)}, "Set `diffuse` too"),
        (lambda: {"walls": Wall(specular=1, reflect=sticky)}, "leave none"),
        (lambda: {"walls": {"albedo": 2}}, "albedo must be"),
        (lambda: {"walls": {"albdo": 1}}, "Did you mean 'albedo'"),
        (lambda: {"walls": lambda x, v: -v}, r"must be f\(x, v, normal, random\)"),
        (lambda: {"walls": lambda x, v, normal: np.hstack([v, v])}, r"the wall x-\(x, v, normal\)"),
        (lambda: {"walls": lambda x, v, n, r: n * np.sqrt(0.99 - r[:, :1])}, "is nan at x = "),
        (lambda: {"walls": lambda x, v, n: n * np.random.random()}, "random numbers"),
        (lambda: {"walls": mirror, "t_end": "inf"}, "walls have kept none"),
        (lambda: {"initial": "volum"}, "Did you mean 'volume'"),
        (lambda: {"initial": Jet}, "Pass an instance"),
        (lambda: {"initial": Jet(), "inflow": "x-"}, "Leave out center"),
        (lambda: {"initial": "volume", "domain": (0, "inf")}, "ends are all finite"),
        (lambda: {"initial": source(lambda rng, n: rng.random(n))}, "must return the pair"),
        (lambda: {"initial": source(lambda rng, n: (2 * rng.random(n), np.ones(n)))}, "outside"),
        (lambda: {"initial": source(lambda rng, n: (np.random.random(n), np.ones(n)))}, "`rng`"),
        (lambda: {"initial": source(lambda rng, n: (np.full(n, rng.random()),) * 2)}, "one random"),
        (lambda: {"initial": source(lambda rng, n: 1 / 0)}, r"Own.emit.* raised ZeroDivisionError"),
    ],
)
def test_a_bad_wall_or_source_names_the_cause(fields, said):
    slab = {"domain": (0, 1), "qoi": "outflow", "epsilon": 1, "t_end": 9, "engine": "numpy"}
    with pytest.raises(mlmcore.InputError, match=said):
        sampled(BGK(scheme="exact", **slab | fields()), 2000)
