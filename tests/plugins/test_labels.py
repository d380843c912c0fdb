"""The bundled models say what they estimate, and for which parameters."""

import attrs
import numpy as np
import pytest

import mlmcore
from mlmcore_goldstein_taylor import GoldsteinTaylor
from mlmcore_kinetic import Density, Moment
from mlmcore_sde import SDE, Average, Digital, ExitTime, Maximum, Survival


def energy(x, v):
    return v[:, 0] ** 2


@pytest.mark.parametrize(
    ("model", "fields", "name"),
    [
        ("goldstein-taylor", {}, "E[X²]"),
        ("goldstein-taylor", {"qoi": "region", "region": (0, 2)}, "P(0 <= X < 2)"),
        ("goldstein-taylor", {"qoi": energy}, "E[energy(X, V)]"),
        ("goldstein-taylor", {"qoi": Density(0, 1, 4)}, "density"),
        ("bgk", {"dim": 2}, "E[|X|²]"),
        ("bgk", {"dim": 3, "qoi": Moment((2, 0, 1))}, "E[X^2 Z^1]"),
        ("transport", {}, "scalar flux"),
        ("transport", {"qoi": "absorbed"}, "absorption rate"),
        ("transport", {"qoi": "absorbed", "t_end": 1}, "mean absorption rate since time 0"),
        ("gbm", {}, "European call price"),
        ("merton", {"payoff": "geometric-asian", "option": "put"}, "geometric Asian put price"),
        ("ornstein-uhlenbeck", {"qoi": "x"}, "E[X]"),
    ],
)
def test_a_model_names_its_quantity(model, fields, name):
    assert mlmcore.load_model(model, engine="numpy", **fields).hints().quantity == name


@pytest.mark.parametrize(
    ("qoi", "name"),
    [
        (np.square, "E[square(X)]"),
        (Average(geometric=True), "E[geometric average of X]"),
        (Maximum(lambda top, x: top - x), "E[payoff(maximum of X)]"),
        (Survival(above=0, below=3, fixings=2), "P(0 < X < 3 on all fixings)"),
        (ExitTime(high=2), "E[exit time from X < 2]"),
        (Digital(above=1), "P(X > 1)"),
    ],
)
def test_an_equation_names_its_quantity(qoi, name):
    assert SDE(lambda t, x: 0, lambda t, x: 0.1, 1, 1, qoi, engine="numpy").hints().quantity == name


def test_the_main_parameters_are_a_models_own_and_those_that_were_changed():
    @attrs.frozen(kw_only=True)
    class Cells(GoldsteinTaylor):
        chi: float = 2.0
        domain = (-1, 1)

        def absorption(self, x):
            return self.chi * x**2

    model = Cells(scheme="exact", engine="numpy", center=0.5)
    assert mlmcore.estimate(model, samples=9, seed=1).main_parameters == {
        "chi": "2",
        "epsilon": "0.1",
        "t_end": "0.5",
        "scheme": "exact",
        "center": "0.5",
        "absorption": "a function",
        "domain": "(-1, 1)",
        "engine": "numpy",
    }


def test_a_quantile_is_not_that_of_a_price():
    result = mlmcore.estimate(
        mlmcore.load_model("gbm", engine="numpy"), samples=[99, 99], quantile=0.5, seed=1
    )
    assert result.quantity == "50% quantile of the discounted payoff of the European call"


def test_a_vector_has_its_true_values_printed(cli):
    done = cli("run goldstein-taylor --scheme exact --times 0.25,0.5 --rmse 0.1")
    assert "0.48, 0.98" in done.out.partition("true value")[2].splitlines()[0]
