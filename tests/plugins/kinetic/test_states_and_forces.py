"""Internal states and forces, in every scheme."""

import math

import attrs
import numpy as np
import pytest
from scipy import special

import mlmcore
from mlmcore_kinetic import BGK, State, Tally, VelocityLaw
from mlmcore_kinetic.schemes import simulation
from tests import truths
from tests.checks import (
    BOTH_ENGINES,
    assert_covers,
    assert_level_mean,
    assert_mean,
    sampled,
    solved,
)
from tests.media import RUN_AND_REST, spring

RESTING = {"states": ((1, 1), (0, 3)), "to": ((0, 1), (1, 0))}
SPRING = {0.5: (0.812012, 1.680921), 0.05: (0.735761, 1.408056)}


def moments(x, v):
    return np.column_stack((np.ones(len(x)), x, v, x * x, x * v, v * v))


def test_the_moment_equations_give_the_known_values():
    for epsilon, known in SPRING.items():
        assert truths.linear_moments(epsilon, 1, 2, 1)[0, [1, 3]] == pytest.approx(known, abs=1e-6)
    for epsilon, known in ((1, 1.805461), (0.1, 2.986250)):
        found = truths.linear_moments(epsilon, 2, 0, 0, **RESTING)
        assert found[:, 3].sum() == pytest.approx(known, abs=1e-6)


@BOTH_ENGINES
@pytest.mark.parametrize("epsilon", [1, 0.1])
def test_run_and_rest(epsilon, engine, fewer):
    qoi = Tally(moments, on="time", by="state")
    model = BGK(
        states=RUN_AND_REST, epsilon=epsilon, t_end=2, scheme="exact", qoi=qoi, engine=engine
    )
    result = mlmcore.estimate(model, samples=100_000 // fewer, seed=1, n_jobs=1)
    assert result.axes["state"] == ["run", "rest"]
    assert_covers(result, truths.linear_moments(epsilon, 2, 0, 0, **RESTING))


@BOTH_ENGINES
def test_a_state_has_its_own_functions_and_arrays(engine, fewer):
    """They are constant, so that the chain of states is known."""
    states = {
        "a": State(collision_rate=lambda x, v: 2 + 0 * x[:, 0], to={"a": 0.5, "b": 0.5}),
        "b": State(absorption=lambda x: 0.5 + 0 * x[:, 0], to="c"),
        "c": State(collision_rate=np.array([3.0, 3.0]), absorption=1, to={"a": 0.2, "c": 0.8}),
    }
    fields = {"epsilon": 1, "t_end": "inf", "domain": (-1, 1), "walls": "periodic"}
    model = BGK(states=states, scheme="exact", qoi=Tally(by="state"), engine=engine, **fields)
    losses = [[1, 0, -0.6], [-1, 1.5, 0], [0, -1, 1.6]]
    assert_level_mean(sampled(model, 100_000 // fewer), np.linalg.solve(losses, [1, 0, 0]))


def test_leaps_keep_the_state():
    to = ((0.999, 0.001), (0.002, 0.998))
    states = {
        name: State(speed=speed, collision_rate=rate, to=dict(zip("ab", own, strict=True)))
        for name, speed, rate, own in zip("ab", (1, 3), (1, 2), to, strict=True)
    }
    result = mlmcore.estimate(
        BGK(states=states, epsilon=0.01, scheme="exact"), samples=40_000, seed=1
    )
    assert result.options["levels"] == "leaps"
    assert_covers(
        result, truths.linear_moments(0.01, 0.5, 0, 0, 0, 0, ((1, 1), (3, 2)), to)[:, 3].sum()
    )


@pytest.mark.parametrize(
    ("engine", "target"), [("numba", 0.01), pytest.param("numpy", 0.04, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("epsilon", SPRING)
def test_a_spring(epsilon, engine, target):
    fields = {"center": 2, "t_end": 1, "qoi": "x,x2", "engine": engine}
    model = BGK(force=spring, epsilon=epsilon, scheme="exact", **fields)
    result = mlmcore.estimate(model, target, seed=1, n_jobs=1)
    assert result.converged
    for name, truth in zip(result, SPRING[epsilon], strict=True):
        assert_covers(result[name], truth)


@BOTH_ENGINES
def test_levels_share_their_collisions_and_have_the_order_two(engine, fewer, monkeypatch):
    """The tape is far too short, and so has to grow."""
    monkeypatch.setattr(simulation, "TAPED", (0, 0))
    fields = {"epsilon": 0.3, "t_end": 1, "center": 1, "qoi": "x2", "engine": engine}
    model = BGK(force=lambda x, v: -2 * x - v, scheme="exact", **fields)
    rows = mlmcore.estimate(model, samples=[20_000 // fewer] * 4, seed=1, n_jobs=1).levels
    assert 12 < rows[2].variance / rows[3].variance < 22
    assert 3 < rows[2].mean / rows[3].mean < 5
    truth = truths.linear_moments(0.3, 1, 1, 2, 1)[0, 3]
    assert_mean(rows[3].fine_mean, rows[3].fine_variance, rows[3].samples, truth)


@pytest.mark.parametrize(
    "scheme", ["exact", *(pytest.param(s, marks=pytest.mark.slow) for s in ("ap", "classical"))]
)
@pytest.mark.parametrize(
    ("engine", "target"), [("numba", 0.01), pytest.param("numpy", 0.03, marks=pytest.mark.slow)]
)
def test_states_under_a_force(scheme, engine, target):
    fields = {"epsilon": 0.7, "t_end": 1, "qoi": Tally(lambda x, v: x, "time", by="state")}
    model = BGK(states=RUN_AND_REST, force=2, scheme=scheme, engine=engine, **fields)
    solved(model, truths.linear_moments(0.7, 1, 0, 0, 0, 2, **RESTING)[:, 1], target)


@BOTH_ENGINES
def test_ap_keeps_the_diffusion_limit(engine, fewer):
    """That is Euler's method, with the drift force/σ; and for states, with their stationary mix."""
    level, rng, n = mlmcore.Level(0, 8, None), np.random.default_rng(1), 200_000 // fewer
    fields = {"epsilon": 1e-5, "t_end": 1, "engine": engine}
    found = BGK(force=spring, collision_rate=2, center=2, **fields).sample(level, n, rng).fine
    decay = (1 - 1 / 16) ** 2
    assert_mean(found.mean(), found.var(), n, 4 * decay**8 + (1 - decay**8) / (1 - decay) / 8)
    found = BGK(states=RUN_AND_REST, **fields).sample(level, n, rng).fine
    assert_mean(found.mean(), found.var(), n, 2 * (1 + 7 * 0.75) / 8)


def test_a_magnetic_field_turns_a_free_flight():
    fields = {"dim": 2, "epsilon": 1, "collision_rate": 0, "initial_velocity": (1, 0), "t_end": 2}
    model = BGK(
        force=lambda x, v: v[:, ::-1] * np.array([1.0, -1.0]), scheme="exact", qoi="x", **fields
    )
    solved(model, [math.sin(2), math.cos(2) - 1], 1e-3)


@pytest.mark.parametrize("walls", ["specular", "diffuse"])
def test_gravity_leads_to_the_barometric_law_whatever_the_rate(walls):
    fields = {"epsilon": 0.5, "t_end": 4, "domain": (0, 1), "initial": "volume", "walls": walls}
    fields |= {"collision_rate": lambda x: 1 + x, "qoi": "density", "grid": (0, 1, 4)}
    truth = -4 * np.diff(np.exp(-2 * np.linspace(0, 1, 5))) / (2 * special.exprel(-2))
    solved(BGK(force=-2, scheme="exact", **fields), truth, 0.02)


@BOTH_ENGINES
def test_a_bounce_keeps_the_order(engine, fewer):
    fields = {"epsilon": 1, "collision_rate": 0, "t_end": 3, "domain": (0, "inf"), "center": 1}
    model = BGK(force=-1, walls="specular", scheme="exact", qoi="x", engine=engine, **fields)
    rows = mlmcore.estimate(model, samples=[20_000 // fewer] * 5, seed=1, n_jobs=1).levels
    assert rows[2].variance / rows[4].variance > 64


def test_a_particle_that_a_force_holds_for_ever_is_told():
    fields = {"epsilon": 1, "collision_rate": 0, "t_end": "inf", "domain": (0, 1), "center": 0.5}
    model = BGK(force=-1, walls="specular,vacuum", scheme="exact", qoi="outflow", **fields)
    with pytest.raises(mlmcore.InputError, match="would never end"):
        mlmcore.estimate(model, n_jobs=1)


def test_a_rare_change_of_state_is_sought():
    states = {
        "still": State(speed=0, to={"still": 1 - 1e-5, "fast": 1e-5}),
        "fast": State(speed=99),
    }
    model = BGK(states=states, epsilon=1, t_end=1, scheme="exact")
    truth = truths.linear_moments(1, 1, 0, 0, 0, 0, ((0, 1), (99, 1)), ((1 - 1e-5, 1e-5), (0, 1)))
    solved(model, truth[:, 3].sum(), 0.02)


def test_a_subclass_keeps_a_force_of_its_own_meaning():
    @attrs.frozen(kw_only=True)
    class Pulled(BGK):
        force: float = mlmcore.fields.number(3.0, "")
        states = 7
        scheme, qoi = "exact", "x"

        def drift(self, x):
            return self.force + 0 * self.states * x

    assert_level_mean(sampled(Pulled(engine="numpy", epsilon=1), 2000), 1.5)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: State(to={"a": 0.5}), "add up to 0.5"),
        (lambda: State(speed=-1), "speed must be"),
        (lambda: BGK(states={"a": State(to="b")}), "'a': `to` names 'b'"),
        (lambda: BGK(states=["a"]), "must map names to states"),
        (lambda: BGK(states={"a": {"sped": 1}}), "Did you mean 'speed'"),
        (lambda: BGK(force=(1, 2)), "force must be one number"),
        (lambda: BGK(force=lambda x, v, t: x), r"f\(x\) or f\(x, v\)"),
        (
            lambda: BGK(states={"a": State(collision_rate=np.cosh)}).hints(),
            "another diffusion limit",
        ),
        (lambda: BGK(dim=2, domain={"cylinder": {"radius": 1}}).hints(), "only flat walls"),
        (
            lambda: BGK(force=1, scheme="exact", scattering=lambda rng, x, v: -v).hints(),
            "classical",
        ),
        (lambda: BGK(states=RUN_AND_REST, scattering=lambda rng, x, v: -v), "whole velocity"),
        (
            lambda: BGK(
                dim=2,
                velocity=VelocityLaw(lambda rng, n: rng.uniform(-1, 1, (n, 2)), [1 / 3] * 2),
                domain={"cylinder": {"radius": 1}},
                walls="diffuse",
            ),
            "uniform directions",
        ),
    ],
)
def test_mistakes_are_named(make, said):
    with pytest.raises(mlmcore.InputError, match=said):
        make()
