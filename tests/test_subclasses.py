"""Where a fast path stands in for a class, a subclass gets its own behaviour, or a refusal."""

import math
from pathlib import Path
from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from scipy import stats

import mlmcore
from mlmcore.testing import check_sampler
from mlmcore_goldstein_taylor import GoldsteinTaylor
from mlmcore_kinetic import BGK, AsymptoticPreserving, Density, Moment
from mlmcore_kinetic.models import kinetic
from mlmcore_sde import GBM, SDE, Average, Digital, ExitTime, Heston, Minimum, Survival
from tests.checks import assert_level_mean, assert_reaches, sampled
from tests.truths import mean_square

ENGINES = ["numpy", pytest.param("auto", marks=pytest.mark.slow)]


def brownian(quantity, engine):
    return SDE(lambda t, x: 0, lambda t, x: 1, 0, 1, quantity, engine=engine)


class SquareIntegral(Average):
    def update(self, value, a, b, variance, dt, extra):
        a **= 2
        b **= 2
        return value + dt * (a + b) / 2


class Folding(Average):
    def update(self, value, a, b, variance, dt, extra):
        return value + dt * abs(a)


class InTheFirstStyle(Average):
    def start(self, x0):
        return 2.0

    def read(self, running, t_end):
        return running / t_end


class KnockIn(Survival):
    def value(self, read, x):
        return (1 - read) * x**2


class HalfTheTime(ExitTime):
    @staticmethod
    def time_inside(before, after, chance):
        return (before + after) / 4


class Folded(Minimum):
    def value(self, read, x):
        return max(-read, 0.0)


class Moved(Digital):
    barrier = 1.0


# By reflection, a path that touches -1 and ends above is one that ends below, mirrored.
BELOW = stats.norm.expect(lambda x: x**2 + (x + 2) ** 2, ub=-1)
INSIDE = stats.levy.expect(lambda t: min(t, 1), ub=1) + stats.levy.sf(1)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("quantity", "truth"),
    [
        (SquareIntegral(), 0.5),
        (InTheFirstStyle(), 2),
        (KnockIn(above=-1), BELOW),
        (HalfTheTime(low=-1), INSIDE / 2),
        (Folded(), math.sqrt(2 / math.pi)),
        (Moved(above=0), stats.norm.sf(1)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_quantity_keeps_its_own_methods(quantity, truth, engine):
    result = mlmcore.estimate(brownian(quantity, engine), 0.02, seed=1, n_jobs=1)
    assert_reaches(result, truth, 0.02)


def test_an_update_of_ones_own_telescopes():
    """It is not linear, so a coarse step that was filled in would have another mean."""
    assert (
        check_sampler(brownian(Folding(), "numpy"), resolutions=[1, 2, 4], samples=20_000) is None
    )


def test_a_method_that_cannot_be_called_is_named():
    class Sorted(Average):
        def update(self, value, a, b, variance, dt, extra):
            return value + dt * np.sort([a, b], axis=0)[0]

    with pytest.raises(mlmcore.InputError, match="Sorted cannot be compiled"):
        brownian(Sorted(), "numba").hints()
    with pytest.raises(mlmcore.InputError, match="SquareIntegral overrides `update`"):
        brownian(SquareIntegral(fixings=4), "numpy")


def test_the_exact_variance_does_not_stand_in_for_another_equation():
    class Other(Heston):
        def sde(self):
            return attrs.evolve(super().sde(), x0=(50, 0.04))

    with pytest.raises(mlmcore.InputError, match="overrides `sde`"):
        Other(scheme="exact-variance")


def test_points_do_not_stand_in_for_other_samples():
    class Doubled(GBM):
        def sample(self, level, n, rng):
            return [side if side is None else 2 * side for side in super().sample(level, n, rng)]

    with pytest.raises(mlmcore.InputError, match="overrides `sample`"):
        mlmcore.estimate(Doubled(), estimator="mlqmc")


@pytest.mark.parametrize(("method", "shown"), [("sde", False), ("other", True)])
def test_the_true_value_of_another_model_is_not_shown(method, shown, cli):
    source = (
        f"from mlmcore_sde import GBM\nclass M(GBM):\n def {method}(self): return GBM.sde(self)"
    )
    Path("m.py").write_text(source)
    assert ("true value" in cli("run m.py:M --rmse 1 --engine numpy").out) == shown


@pytest.mark.parametrize("model", [GoldsteinTaylor(), BGK()], ids=["two speeds", "maxwellian"])
def test_a_bundled_law_with_other_draws_loses_its_shortcuts(model):
    law = attrs.evolve(model.law(), draw=lambda rng, n: rng.uniform(-3, 3, n), covariance=3)
    own = BGK(velocity=law, scheme="exact", epsilon=1, qoi="v2", engine="numpy")
    assert_level_mean(sampled(own, 4000, levels="flights"), 3)
    assert not hasattr(law, "sum_flights")
    with pytest.raises(mlmcore.InputError, match="covariance"):
        attrs.evolve(model.law(), covariance=3)


class Doubled(Density):
    def power_sums(self, weight, fine, coarse=None):
        return super().power_sums(2 * weight, fine, coarse)


def test_a_density_keeps_its_own_sums():
    model = BGK(qoi=Doubled(-0.5, 0.5, 1), scheme="exact", epsilon=1, t_end=0.01, engine="numpy")
    assert sampled(model, 100, levels="flights").mean == pytest.approx([2])
    with pytest.raises(mlmcore.InputError, match="overrides `power_sums`"):
        sampled(attrs.evolve(model, domain=(-1, 1)), 100)


def test_a_moment_with_other_values_is_not_taken_to_be_smooth():
    class Sign(Moment):
        def __call__(self, x, v):
            return np.sign(super().__call__(x, v))

    assert BGK(qoi=Moment(1)).hints().rates.alpha == 1
    assert BGK(qoi=Sign(1)).hints().rates.alpha is None


@pytest.mark.parametrize("method", ["steps", "ends"])
def test_a_medium_refuses_a_scheme_that_it_would_not_follow(method, monkeypatch):
    inherited = getattr(AsymptoticPreserving, method)
    own = type("Own", (AsymptoticPreserving,), {method: lambda *given: inherited(*given)})
    monkeypatch.setattr(kinetic, "SCHEMES", SimpleNamespace(find=lambda name: own))
    free = BGK(epsilon=1, engine="numpy")
    assert_reaches(mlmcore.estimate(free, 0.02, seed=1, n_jobs=1), mean_square(1, 0.5), 0.02)
    with pytest.raises(mlmcore.InputError, match=r"own steps|overrides `ends`"):
        attrs.evolve(free, domain=(-1, 1)).hints()
