import dataclasses
import functools
import math

import attrs
import numpy as np
import pytest
from scipy import stats

import mlmcore
from mlmcore import OfMeans, Std
from tests.calibration.studies import wave
from tests.checks import assert_covers, assert_reaches
from tests.samplers import GROWTH, Growth, stop_after
from tests.truths import mean_square

RUN = {"seed": 1, "n_jobs": 1}
EXACT = {"resolutions": [1], "truth": "finest", **RUN}


def cubic(level, n, rng, a=2.0, b=3.0):
    return (a**3 * b) * (1 + rng.standard_normal(n)), None


@attrs.frozen
class Fields:
    a: float = mlmcore.fields.number(2.0, "", least=0, most=2)
    more: tuple = (1.0, 3.0)

    def sample(self, level, n, rng):
        return cubic(level, n, rng, self.a, self.more[1])


@dataclasses.dataclass
class Data:
    a: float = 2

    def sample(self, level, n, rng):
        return cubic(level, n, rng, self.a)


@dataclasses.dataclass
class Pair:
    more: tuple

    def sample(self, level, n, rng):
        return self.more[0].sample(level, n, rng)


class Derived:
    def __init__(self, a):
        self._a, self._cube = a, a**3

    def sample(self, level, n, rng):
        return cubic(level, n, rng, 1, 3 * self._cube)


def solve(steps, rng, a=0.0):
    return 3 * a**3 * (1 + rng.standard_normal())


def level_function(number, n, a):
    values = 3 * a**3 * (1 + np.random.randn(n))
    return [values.sum(), values @ values]


@pytest.mark.parametrize(
    ("model", "by"),
    [
        (cubic, "a"),
        (functools.partial(cubic, a=2), "a"),
        (Fields(), "a"),
        (Data(), "a"),
        (Derived(2), "a"),
        (mlmcore.from_solver(solve, args=(2,)), "a"),
        (mlmcore.from_solver(solve, args={"a": 2}), "a"),
        (
            mlmcore.from_solver(lambda n, x: 3 * x["k"] ** 3, inputs={"k": stats.norm(2, 0.01)}),
            "inputs.k.loc",
        ),
        (mlmcore.from_mlmc_fn(level_function, args=2), "a"),
    ],
)
def test_any_model_has_first_and_second_derivatives(model, by):
    result = mlmcore.estimate(
        model, {"d": 8, "dd": 8}, sensitivity={"d": by, "dd": (by, by)}, **EXACT
    )
    assert [*result] == ["value", "d", "dd"]
    assert_reaches(result["d"], 36, 8)
    assert_reaches(result["dd"], 36, 8)
    for name in ("d", "dd"):  # They share the value's noise, which cancels in the ratio.
        assert result[name].estimate / result["value"].estimate == pytest.approx(1.5, rel=0.01)


def test_each_level_has_the_derivative_of_its_own_correction():
    """The slope of `wave` at the resolution N is cos k + 1/N², with the same noise at any N."""
    result = mlmcore.estimate(wave, samples=[8] * 4, sensitivity={"d": "k"}, **RUN)
    for row in result["d"].levels[1:]:
        assert row.mean == pytest.approx(1 / row.fine**2 - 1 / row.coarse**2)
        assert row.variance < 1e-20


def test_a_mixed_derivative_reaches_into_a_field_and_stays_within_its_limits():
    result = mlmcore.estimate(Fields(), {"m": 0.3}, sensitivity="m=a:more[1]", **EXACT)
    assert_reaches(result["m"], 12, 0.3)
    assert result.notes["steps"].startswith("a - ")


@attrs.frozen
class Percent(Data):
    a: float = 2.0
    b: float = attrs.field(default=300.0, converter=lambda b: b / 100)


class Loaded(Derived):
    load = 1

    def sample(self, level, n, rng):
        return self.load * super().sample(level, n, rng)[0], None


def test_a_model_whose_copy_is_another_model_is_refused():
    with pytest.raises(mlmcore.InputError, match="Percent converts b"):
        mlmcore.estimate(Percent(), sensitivity="a", **EXACT)
    (model := Loaded(2)).load = 11
    with pytest.raises(mlmcore.InputError, match="its attribute 'load'"):
        mlmcore.estimate(model, sensitivity="a", **EXACT)


@pytest.mark.parametrize(
    ("function", "at", "slope"),
    [
        (lambda a: math.exp(-((a - 1000.5) ** 2)), 1000, math.exp(-0.25)),  # Far below the step.
        (math.sin, 64 * math.pi, 1),
        (lambda a: max(a, 0), 0, 1),
        (lambda a: math.sqrt(1 - a * a), 0.99, -0.99 / math.sqrt(0.0199)),
        (lambda a: 6 * round(a * 2**20) / 2**20, 1, 6),
        (lambda a: 5, 1, 0),
    ],
)
def test_awkward_means_have_the_right_slope(function, at, slope):
    def sample(level, n, rng, a=at):
        return function(a) + rng.integers(4, size=n) / 64, None

    result = mlmcore.estimate(sample, {"d": 0.02}, sensitivity={"d": "a"}, **EXACT)
    assert_reaches(result["d"], slope, 0.02)
    assert result["d"].rmse > 0


def test_a_step_that_is_lost_in_rounding_is_refused():
    def tiny(level, n, rng, a=1e-9):
        return math.exp(a) + rng.standard_normal(n), None

    asked = {"rmse": {"d": 0.01}, "sensitivity": "d=a:a", **EXACT}
    with pytest.raises(mlmcore.RefusedError, match="Give a larger `bump`"):
        mlmcore.estimate(tiny, **asked)
    assert_reaches(mlmcore.estimate(tiny, bump="a=0.01", **asked)["d"], 1, 0.01)


def test_a_failure_at_a_shifted_value_names_it():
    def limited(level, n, rng, a=1.0):
        return np.full(n, math.nan if a > 1 and level.fine > 1 else 1) * rng.random(
            n
        ), level.coarse and rng.random(n)

    with pytest.raises(mlmcore.SamplerError, match=r"with a = 1\.03.* smaller `bump`"):
        mlmcore.estimate(limited, sensitivity="a", **RUN)


def test_a_name_that_stands_in_two_places_is_refused():
    with pytest.raises(mlmcore.InputError, match=r"several places: more.0..a, more.1..a"):
        mlmcore.estimate(Pair((Data(), Data())), sensitivity="a")


def test_the_error_of_the_quotient_is_reported_and_counts_towards_the_target():
    def exact(level, n, rng, k=20.0):
        return math.sin(k) + 10 * rng.standard_normal(n), None

    loose = mlmcore.estimate(exact, samples=50, sensitivity={"d": "k"}, **EXACT)["d"]
    assert 0.02 < abs(loose.estimate - math.cos(20)) < loose.bias < 0.05
    tight = mlmcore.estimate(wave, {"d": 0.004}, sensitivity={"d": "k"}, **RUN)
    assert_reaches(tight["d"], math.cos(20), 0.004)
    assert float(tight.notes["steps"].split()[-1]) < 0.2


def test_a_step_shrinks_to_the_scale_of_the_noise():
    """The first two steps both straddle the rise, and their quotients are both near zero."""

    def narrow(level, n, rng, a=1000.0):
        return np.tanh(a - 1000 + 0.1 * rng.standard_normal(n)), None

    truth = stats.norm(0, 0.1).expect(lambda x: 1 - np.tanh(x) ** 2)
    assert_reaches(
        mlmcore.estimate(narrow, {"d": 0.05}, sensitivity={"d": "a"}, **EXACT)["d"], truth, 0.05
    )


def test_a_step_grows_if_the_runs_share_no_noise_unless_it_is_given():
    def unshared(level, n, rng, a=32.0):
        return a + 100 * np.random.default_rng([rng.integers(2**62), int(a * 64)]).normal(
            size=n
        ), None

    free, given = (
        mlmcore.estimate(unshared, {"d": 0.5}, sensitivity={"d": "a"}, bump=bump, **EXACT)
        for bump in (None, {"a": 1})
    )
    assert (free.notes["steps"], given.notes["steps"]) == ("a ± 3.96", "a ± 1")
    assert free.cost < given.cost / 4
    assert_reaches(free["d"], 1, 0.5)


@pytest.mark.slow
def test_named_outputs_have_derivatives_that_statistics_can_read():
    asked = {"spread": Std("x"), "elasticity": OfMeans(lambda m: 0.3 * m["d.x"] / m["x"])}
    result = mlmcore.estimate(
        Growth(), {"elasticity": 0.004, "d": 1}, statistic=asked, sensitivity={"d": "spread"}, **RUN
    )
    assert [*result] == ["spread", "elasticity", "d.x", "d.powers", "d.tail"]
    assert_reaches(result["elasticity"], 0.09, 0.004)
    powers = np.array([[1, 2], [3, 4]])
    assert_reaches(result["d.powers"], 0.3 * powers**2 * np.exp(0.045 * powers**2), 1)
    assert_covers(result["spread"], GROWTH.std())


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"estimator": "mlqmc"}, {"levels": "auto"}, {"n_jobs": 2}], ids=str
)
def test_the_greeks_of_a_call(options):
    truths = {"value": 10.450584, "delta": 0.636831, "gamma": 0.018762, "vega": 37.524035}
    targets = {name: 0.015 * truth for name, truth in truths.items()}
    asked = {"delta": "spot", "gamma": ("spot", "spot"), "vega": "sigma"}
    result = mlmcore.estimate(
        mlmcore.load_model("gbm"), targets, sensitivity=asked, **RUN | options
    )
    for name, truth in truths.items():
        assert_reaches(result[name], truth, targets[name])


@pytest.mark.slow
def test_a_kinetic_model_has_them_at_a_limit_and_for_a_density():
    model = mlmcore.load_model("goldstein-taylor", scheme="exact")
    result = mlmcore.estimate(model, 0.01, sensitivity={"d": "absorption"}, **RUN)
    assert_reaches(result["d"], -0.5 * mean_square(0.1, 0.5), 0.01)
    model = attrs.evolve(model, qoi="density", grid=(-9, 9, 3), absorption=1)
    result = mlmcore.estimate(model, 0.002, sensitivity={"d": "absorption"}, **RUN)
    assert result["d"].estimate.sum() * 6 == pytest.approx(-0.5 * math.exp(-0.5), rel=1e-3)


def test_a_region_is_varied_only_within_what_its_file_allows():
    region = {"box": [0, 1], "total": 1, "scattering": 1, "source": 1}
    model = mlmcore.load_model("transport", problem={"domain": [0, 1], "region": region})
    for changed in ({"total": 0.99}, {"box": (0, 1.01)}):
        with pytest.raises(mlmcore.InputError):
            attrs.evolve(
                model.problem, regions=(attrs.evolve(model.problem.regions[0], **changed),)
            )


def test_a_run_resumes_with_the_steps_that_it_had_reached(tmp_path):
    options = {"rmse": {"d": 0.01}, "sensitivity": {"d": "k"}, **RUN}
    kept = {"checkpoint": tmp_path / "run.json", "save_samples": tmp_path / "s.csv"}
    with pytest.raises(mlmcore.Interrupted) as stop:
        mlmcore.estimate(wave, progress=stop_after(40), **kept, **options)
    assert stop.value.result is None or stop.value.result.notes["steps"] != "k ± 0.618"
    result = mlmcore.estimate(wave, **kept, **options)
    assert result == mlmcore.estimate(wave, **options)
    assert mlmcore.analyse(tmp_path / "s.csv")["d"].estimate == pytest.approx(result["d"].estimate)
    with pytest.raises(mlmcore.InputError, match="another run: sensitivity"):
        mlmcore.estimate(wave, bump={"k": 0.1}, **kept, **options)


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"sensitivity": {"d": "A1"}}, "Choose from: a, more.0., more.1."),
        ({"sensitivity": {"d": "more"}}, "several entries"),
        ({"sensitivity": {"d": ("a", "a", "a")}}, "one parameter or two"),
        ({"sensitivity": {"value": "a"}}, "may not be named"),
        ({"sensitivity": "a", "statistic": "std"}, "derivatives of the mean"),
        ({"sensitivity": "d=a", "statistic": {"s": Std("d")}}, "that of a difference quotient"),
        ({"sensitivity": "a", "bump": {"b": 1}}, "parameter in bump"),
        ({"bump": {"a": 1}}, "Give `sensitivity` too"),
    ],
)
def test_mistakes_are_named(asked, said):
    with pytest.raises(mlmcore.InputError, match=said):
        mlmcore.estimate(Fields(), **asked, **EXACT)
