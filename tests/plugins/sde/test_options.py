"""Strips, baskets, Greeks and early exercise."""

import json
import math

import attrs
import numpy as np
import pytest
from scipy import stats

import mlmcore
from mlmcore_sde import GBM, SDE, Bermudan, Heston, Merton
from mlmcore_sde.finance import exercise
from tests import truths
from tests.calibration.processes import BASKET, PUT
from tests.checks import SIGMAS, assert_covers, assert_reaches

slow = pytest.mark.slow


def priced(model, *target, **options):
    return mlmcore.estimate(model, *target, seed=1, n_jobs=1, **options)


def test_a_strip_has_maturities_by_strikes_in_the_order_given(cli):
    found = json.loads(
        cli("run gbm --strike 100,80,120 --maturities 1,0.3 --rmse 0.01 --seed 1 --json").out
    )
    truth = [[GBM(strike=k, t_end=t).reference() for k in (100, 80, 120)] for t in (1, 0.3)]
    np.testing.assert_allclose(found["estimate"], truth, atol=SIGMAS * 0.01)
    assert found["axes"] == {"maturity": [1, 0.3], "strike": [100, 80, 120]}


@slow
@pytest.mark.parametrize(
    ("model", "terms"),
    [
        (GBM, {"payoff": "digital", "option": "put"}),
        (GBM, {"payoff": "barrier", "barrier": 92}),
        (GBM, {"payoff": "asian", "fixings": 3}),
        (GBM, {"payoff": "barrier", "barrier": 92, "fixings": [0.2, 0.4]}),
        (GBM, {"exercise": 3, "option": "put"}),
        (Merton, {"payoff": "geometric-asian"}),
        (Heston, {"payoff": "digital", "xi": 1}),
        (Heston, {"payoff": "asian", "xi": 1}),
        (Heston, {"payoff": "barrier", "fixings": 2, "xi": 1}),
    ],
)
def test_each_entry_of_a_strip_is_that_option_alone(model, terms):
    strip = priced(model(strike=[95, 105], maturities=[0.5, 1.2], **terms), rel_rmse=0.006)
    for (i, j), value in np.ndenumerate(strip.estimate):
        alone = priced(model(strike=[95, 105][j], t_end=[0.5, 1.2][i], **terms), rel_rmse=0.006)
        assert abs(value - alone.estimate) < SIGMAS * math.hypot(strip.rmse[i, j], alone.rmse)


def test_a_strip_gives_single_paths_for_points_and_for_its_law():
    strip = GBM(strike=[1e-6, 100], engine="numpy")
    assert_covers(priced(strip, 0.05, estimator="mlqmc"), strip.reference())
    spread = priced(strip, rel_rmse=0.02, statistic="std")
    assert spread.estimate[0] == pytest.approx(100 * math.expm1(0.04) ** 0.5, rel=SIGMAS * 0.02)


def test_a_geometric_basket_meets_its_value():
    assert GBM(**BASKET).reference() == pytest.approx(11.148268)
    assert_reaches(priced(GBM(**BASKET), 0.03), 11.148268, 0.03)


def test_a_spread_meets_margrabes_formula():
    matrix = [[1, 0.3], [0.3, 1]]
    assets = {"spot": [100, 95], "sigma": [0.3, 0.2], "correlation": matrix, "basket": "mean"}
    spread = math.sqrt(0.09 + 0.04 - 2 * 0.3 * 0.06)
    d = math.log(100 / 95) / spread + spread / 2
    model = GBM(weights=[1, -1], strike=0, **assets)
    result = priced(model, {"value": 0.05, "d": 0.004}, sensitivity={"d": "spot[0]"})
    assert_covers(result["value"], 100 * stats.norm.cdf(d) - 95 * stats.norm.cdf(d - spread))
    assert_covers(result["d"], stats.norm.cdf(d))


@slow
@pytest.mark.parametrize(
    ("model", "truth"), [(Merton, truths.MERTON_PRICE), (Heston, truths.HESTON_PRICE)]
)
def test_calls_on_the_larger_and_the_smaller_add_up_to_two_calls(model, truth):
    both = [priced(model(spot=[100, 100], correlation=0.4, basket=b), 0.06) for b in ("max", "min")]
    assert both[0].estimate - both[1].estimate > 5
    assert abs(sum(each.estimate for each in both) - 2 * truth) < SIGMAS * 0.12


@pytest.mark.parametrize(
    ("payoff", "truth"),
    [
        ("european", {"value": 10.450584, "delta": 0.636831, "gamma": 0.018762, "vega": 37.524035}),
        pytest.param("digital", {"value": 0.532325, "delta": 0.018762}, marks=slow),
        pytest.param("barrier", {"value": 9.949270, "delta": 0.701605}, marks=slow),
    ],
)
def test_greeks_meet_their_values(payoff, truth):
    every = {"delta": "spot", "gamma": ("spot", "spot"), "vega": "sigma"}
    wanted = {name: by for name, by in every.items() if name in truth}
    result = priced(GBM(payoff=payoff), rel_rmse=0.004, sensitivity=wanted)
    for name, value in truth.items():
        assert_reaches(result[name], value, 0.0041 * value)


def loss_and_gap(model):
    """What the rule truly loses, by quadrature, and its bound."""
    rule = model._sde._ready.coupling.stepper.observers.each[0].functional._rule

    def stops(i, prices):
        return rule.takes(i, prices[None], rule.paid(i, prices[None]))

    terms = model.spot, model.strike, model.rate, model.sigma, model.exercise
    loss = truths.bermudan_put(*terms) - truths.bermudan_put(*terms, stops)
    return loss, model.hints().model_error[0]


def test_a_poor_rule_is_counted_in_the_error(monkeypatch):
    monkeypatch.setattr(exercise, "TERMS", (2, 2))
    loss, gap = loss_and_gap(model := GBM(exercise=5, training=256, **PUT))
    assert 0.003 < loss < gap
    result = priced(model, gap / 2)
    assert not result.converged
    assert result.bias >= gap
    assert "training" in result.notes["rule"]


@slow
@pytest.mark.parametrize(
    "terms", [{"exercise": 50}, {"exercise": 6, "spot": 62}, {"exercise": 12, "sigma": 0.6}]
)
def test_a_fitted_rule_loses_less_than_its_gap_and_that_is_small(terms):
    assert truths.bermudan_put(36, 40, 0.06, 0.2, 50) == pytest.approx(4.47781, abs=2e-5)
    loss, gap = loss_and_gap(model := GBM(**PUT | terms))
    price = truths.bermudan_put(model.spot, 40, 0.06, model.sigma, model.exercise)
    assert 0 <= loss <= gap < 0.003 * price


def test_payoffs_may_be_negative():
    """Stopping on the first of two dates pays X − 1, and waiting has the mean −X − 1."""
    qoi = Bermudan([1, 2], lambda t, x: (x if t < 1.5 else -x) - 1, training=256)
    sde = SDE(lambda t, x: 0, lambda t, x: 1, 0, 2, qoi, engine="numpy")
    assert_reaches(priced(sde, 0.02), math.sqrt(2 / math.pi) - 1, 0.02)


@slow
def test_workers_and_a_checkpoint_have_the_same_rule(tmp_path):
    model = GBM(exercise=4, **PUT)
    alone = priced(model, 0.02)
    assert mlmcore.estimate(model, 0.02, seed=1, n_jobs=2) == alone
    priced(model, 0.05, checkpoint=tmp_path / "c")
    again = priced(attrs.evolve(model), 0.02, checkpoint=tmp_path / "c")
    assert_reaches(again, truths.bermudan_put(36, 40, 0.06, 0.2, 4), 0.02)


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        ({"spot": "100,5"}, "say which price"),
        ({"basket": "max"}, "needs several assets"),
        ({"spot": [1, 2], "sigma": [1, 2, 3], "basket": "max"}, "spot has 2 and sigma has 3"),
        ({"spot": [1, 2, 3], "basket": "max", "correlation": np.eye(2)}, "3×3"),
        ({"spot": [1, 2, 3], "basket": "max", "correlation": -0.9}, "negative eigenvalue"),
        ({"correlation": [1, 0, 1]}, "square matrix"),
        ({"strike": [90, 0]}, "above 0"),
        ({"strike": []}, "one or more"),
        ({"strike": [90, 100], "payoff": "lookback"}, "no strike"),
        ({"maturities": [1, 2], "t_end": 3}, "not both"),
        ({"maturities": [0.1, 1], "fixings": [0.5], "payoff": "asian"}, "before the first"),
        ({"exercise": 4, "payoff": "asian"}, "plain calls and puts"),
        ({"exercise": [0.5, 2]}, "after t_end"),
    ],
)
def test_bad_terms_name_the_fix(terms, said):
    with pytest.raises(mlmcore.InputError, match=said):
        GBM(**terms)
