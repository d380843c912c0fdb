import math

import pytest

import mlmcore
from mlmcore_sde import GBM, Heston, OrnsteinUhlenbeck
from tests import truths
from tests.checks import assert_reaches


@pytest.mark.parametrize("payoff", truths.PRICES)
def test_reference_prices(payoff):
    model, target = GBM(payoff=payoff), truths.PRICES[payoff] / 1000
    assert_reaches(mlmcore.estimate(model, target, seed=1), truths.PRICES[payoff], target)
    assert payoff == "asian" or model.reference() == pytest.approx(truths.PRICES[payoff], abs=1e-7)


@pytest.mark.parametrize("payoff", sorted(set(truths.PRICES) - {"asian"}))
@pytest.mark.slow
def test_prices_in_another_market(payoff):
    model = GBM(payoff=payoff, spot=50, strike=40, barrier=45, rate=-0.01, sigma=0.6, t_end=2)
    result = mlmcore.estimate(model, rel_rmse=0.005, seed=1)
    assert_reaches(result, model.reference(), 0.005 * result.estimate)


def test_heston():
    assert truths.heston_call(0.04, 5, 0.04, 0.25, -0.5) == pytest.approx(truths.HESTON_PRICE)
    assert_reaches(mlmcore.estimate(Heston(), 0.02, seed=1), truths.HESTON_PRICE, 0.02)


@pytest.mark.slow
def test_heston_where_fellers_condition_fails():
    parameters = {"v0": 0.09, "kappa": 1, "theta": 0.04, "xi": 1, "rho": -0.7}
    result = mlmcore.estimate(Heston(**parameters), 0.1, seed=1)
    assert_reaches(result, truths.heston_call(**parameters), 0.1)


def test_ornstein_uhlenbeck():
    model = OrnsteinUhlenbeck(kappa=3, theta=2, sigma=1)
    truth = (2 - math.exp(-3)) ** 2 + (1 - math.exp(-6)) / 6
    assert_reaches(mlmcore.estimate(model, 0.005, seed=1), truth, 0.005)
    assert model.reference() == pytest.approx(truth)


@pytest.mark.slow
@pytest.mark.parametrize("payoff", ["european", "asian"])
def test_mlqmc_needs_a_twentieth_of_the_cost(payoff):
    model = GBM(payoff=payoff)
    result = mlmcore.estimate(model, 0.001, estimator="mlqmc", seed=1)
    assert_reaches(result, truths.PRICES[payoff], 0.001)
    assert result.cost < mlmcore.estimate(model, 0.004, seed=1).cost * 4**2 / 20
