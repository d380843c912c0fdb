"""Users' functions of the medium mean what they mean on one row, however they are given and run."""

import math
import signal

import attrs
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import mlmcore
from mlmcore_goldstein_taylor import GoldsteinTaylor
from mlmcore_kinetic import KineticModel, VelocityLaw
from mlmcore_kinetic.physics.independence import require_independent_rows
from tests import media, truths
from tests.checks import assert_level_mean, sampled

# Through this slab, a share 2/(2 + ∫rate) is transmitted.
SLAB = {
    "epsilon": 1,
    "domain": (0, 1),
    "inflow": "x-",
    "t_end": "inf",
    "qoi": "outflow",
    "scheme": "exact",
}
TABLE, ONES = np.array([1.0, 3.0]), np.ones(1)


def assert_thickness(model, depth, engine="numba"):
    result = mlmcore.estimate(model, samples=20_000, seed=1, n_jobs=1)
    assert_level_mean(result.levels[0], np.array([depth, 2]) / (2 + depth))
    assert result.notes["engine"].startswith(engine)
    assert ("numpy" in result.notes["engine"]) == ("numpy" in engine)


def writes(x):
    x *= 4
    return x


@pytest.mark.parametrize(
    ("rate", "engine"),
    [
        (writes, "numba"),
        (lambda x: 4 * x.max(), "numba"),  # Of all rows, it would be near 4.
        (lambda x: 1 if x[0, 0] < 0.5 else 3, "numba"),
        (lambda x: TABLE[(2 * x[:, 0]).astype(np.int64)], "numba"),
        (lambda x, top=4: top * x, "numba"),
        (CubicSpline([0, 1], [0, 4]), "numba, with collision_rate in numpy"),
    ],
)
@pytest.mark.slow
def test_a_rate_means_what_it_does_on_one_row(rate, engine):
    assert_thickness(GoldsteinTaylor(collision_rate=rate, **SLAB), 2, engine)


def test_a_function_needs_no_value_where_particles_only_end():
    """Two speeds are never drawn at the far wall."""

    def temperature(x):
        return ONES[(x[:, 0] + 1e-15).astype(np.int64)]

    assert_thickness(GoldsteinTaylor(temperature=temperature, **SLAB), 1)


def test_a_rate_sees_only_velocities_at_the_temperature():
    """At unit speed this rate would be negative."""
    rate = {"collision_rate": lambda x, v: 3 - 8 * v * v, "temperature": 0.25}
    assert_thickness(GoldsteinTaylor(**rate, **SLAB), 2)


def test_a_rate_follows_the_values_that_it_reads():
    slope = 4.0
    model = GoldsteinTaylor(collision_rate=lambda x: slope * x, **SLAB)
    assert_thickness(model, 2)
    slope = 40.0
    assert_thickness(model, 20)


@pytest.mark.parametrize("engine", [pytest.param("numba", marks=pytest.mark.slow), "numpy"])
@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"collision_rate": lambda x: np.random.random(len(x))}, "draws? .*random numbers"),
        ({"collision_rate": lambda x: 1 + 1j * x}, "complex"),
        ({"collision_rate": lambda x: np.ones(3)}, r"shape \(n,\) or \(n, 1\)"),
        ({"absorption": lambda x, v: 1}, r"absorption must be a function f\(x\)"),
        (
            {"collision_rate": lambda x: TABLE[(3 * x[:, 0]).astype(np.int64)]},
            r"IndexError at x = 0\.[6-9]",
        ),
        (
            {"temperature": lambda x: TABLE[(2.01 * x[:, 0]).astype(np.int64)]},
            "IndexError at x = 0.99",
        ),
        ({"scattering": lambda rng, x, v: np.random.normal(size=v.shape)}, "ignores `rng`"),
        ({"scattering": lambda rng, x, v: v * rng.choice([-1, 1])}, "one random number for many"),
        ({"scattering": lambda rng, x, v: -v if rng.random() < 0.5 else v}, "one random number"),
        ({"scattering": lambda rng, x, v: -v / np.linalg.norm(v)}, "axis=1"),
        ({"initial_velocity": lambda rng, n: np.full(n, 1 + rng.random())}, "one random number"),
        ({"initial_velocity": lambda rng, n: (w := rng.random(n)) / w.sum()}, "axis=1"),
        ({"collision_rate": lambda t, x: 1 + x}, r"not f\(t, x\)"),
        ({"collision_rate": lambda v: 1 + v * v}, r"not f\(v\)"),
        ({"scattering": lambda rng, x, v: v[:1]}, "must return shape"),
        ({"scattering": lambda rng, x, v: np.where(x > 0.9, np.nan, -v)}, "NaN"),
    ],
)
def test_a_bad_function_is_named(fields, said, engine):
    with pytest.raises(mlmcore.MLMCError, match=said):
        sampled(GoldsteinTaylor(engine=engine, **fields, **SLAB), 20_000)


@pytest.mark.parametrize("seed", range(3))
def test_sound_random_functions_pass_for_independent(seed):
    v = np.random.default_rng(seed).normal(size=(64, 2))
    for drawn in (
        lambda rng, rows: v[rows] + rng.standard_cauchy(v[rows].shape),
        lambda rng, rows: v[rows] * np.where(rng.random((len(v[rows]), 1)) < 0.02, -1, 1),
        lambda rng, rows: rng.choice([-1.0, 1.0], v[rows].shape),
        lambda rng, rows: v[rows] @ [[0.6, 0.8], [-0.8, 0.6]],
    ):
        assert require_independent_rows("f", drawn) is None


def test_a_long_kernel_can_be_interrupted():
    model = GoldsteinTaylor(**SLAB | {"walls": "specular", "t_end": 1e12})
    model.hints()
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.1)
    try:
        with pytest.raises(KeyboardInterrupt):
            model.sample(media.FLIGHTS, 1, np.random.default_rng(1))
    finally:
        signal.signal(signal.SIGVTALRM, before)


@attrs.frozen(kw_only=True)
class ByMethod(GoldsteinTaylor):
    slope: float = 4.0
    scheme = "exact"

    def collision_rate(self, x):
        return self.slope * x


@attrs.frozen(kw_only=True)
class ByProperty(ByMethod):
    @property
    def collision_rate(self):
        return lambda x: self.slope * (1 - x)


@attrs.frozen(kw_only=True)
class ByDefault(ByMethod):
    collision_rate: object = attrs.Factory(lambda self: self.slope / 2, takes_self=True)


@pytest.mark.parametrize("kind", [ByMethod, ByProperty, ByDefault])
@pytest.mark.slow
def test_a_subclass_supplies_a_field_from_its_own(kind):
    fields = {key: value for key, value in SLAB.items() if key != "scheme"}
    assert_thickness(model := kind(slope=10, **fields), 5)
    assert model.scheme == "exact"


@pytest.mark.slow
@pytest.mark.parametrize("kind", [ByMethod, ByProperty])
def test_a_supplied_field_follows_a_changed_parameter_to_workers(kind):
    model = attrs.evolve(kind(**SLAB), slope=10)
    alone, shared = (mlmcore.estimate(model, 0.005, seed=1, n_jobs=n) for n in (1, 2))
    assert alone == shared
    assert_level_mean(alone.levels[0], [5 / 7, 2 / 7])


@pytest.mark.slow
def test_a_checkpoint_knows_the_medium(tmp_path):
    def run(slope, target):
        model = GoldsteinTaylor(collision_rate=lambda x: slope * x, **SLAB)
        return mlmcore.estimate(model, target, checkpoint=tmp_path / "c.json", n_jobs=1)

    assert run(4, 0.02).seed == run(4, 0.01).seed
    with pytest.raises(mlmcore.InputError, match="slope"):
        run(5, 0.01)


@attrs.frozen(kw_only=True)
class Hot(KineticModel):
    temperature: float = mlmcore.fields.number(3.0, "The variance of the law.")

    def law(self):
        return VelocityLaw(
            lambda rng, n: rng.normal(0, math.sqrt(self.temperature), n), self.temperature
        )


class Undecorated(KineticModel):
    temperature = 3.0
    law = Hot.law


@pytest.mark.parametrize("kind", [Hot, Undecorated])
def test_a_temperature_that_shapes_the_law_acts_once(kind):
    assert_level_mean(
        sampled(kind(scheme="exact", epsilon=1), 20_000), 3 * truths.mean_square(1, 0.5)
    )
