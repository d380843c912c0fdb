import pytest

import mlmcore
from tests.samplers import declared, toy


def test_diagnose_measures_the_rates():
    found = mlmcore.diagnose(toy, samples=20_000, seed=1)
    assert (found.rates.alpha, found.rates.beta) == pytest.approx((1, 2), abs=0.05)
    assert found.levels[2].kurtosis == pytest.approx(3, abs=4.5 * (24 / 20_000) ** 0.5)
    assert max(found.consistency) < 1


def test_a_forecast_is_near_the_run():
    planned, result = mlmcore.forecast(toy, 0.002, seed=1), mlmcore.estimate(toy, 0.002, seed=1)
    assert 0.5 < planned.cost / result.cost < 2
    assert abs(len(planned.levels) - len(result.levels)) <= 2


def test_a_hopeless_target_is_refused_and_the_limit_can_be_lifted():
    with pytest.raises(mlmcore.RefusedError, match=r"would cost about .* 24 hours.*--max-hours"):
        mlmcore.estimate(toy, 1e-10, seed=1)
    slow = declared(toy, seconds_per_cost=1e6)
    with pytest.raises(mlmcore.RefusedError):
        mlmcore.estimate(slow, 0.1, seed=1, n_jobs=1)
    assert mlmcore.estimate(slow, 0.3, seed=1, n_jobs=1, max_hours=float("inf")).converged


def test_a_sweep_shows_the_saving_grow():
    found = mlmcore.sweep(toy, [0.005, 0.05], seed=1)
    savings = [
        single / run.cost
        for single, run in zip(found.single_level_costs, found.results, strict=True)
    ]
    assert found.targets == (0.05, 0.005)
    assert savings[1] > 3 * savings[0]


def test_no_estimator_can_read_the_reference():
    class Secretive:
        sample = staticmethod(toy)

        @property
        def reference(self):
            pytest.fail("The reference value was read.")

    assert mlmcore.estimate(Secretive(), 0.1, seed=1).converged


@pytest.mark.parametrize(
    ("sampler", "options", "said"),
    [
        ("gbm", {}, "load_model"),
        (lambda level, n: 0, {}, "from_mlmc_fn"),
        (toy, {"rmse": 0}, "above 0"),
        (toy, {"seed": -1}, "seed"),
        (toy, {"n_jobs": 0}, "n_jobs"),
        (toy, {"sed": 1}, "Did you mean 'seed'"),
        (toy, {"estimator": "adaptve"}, "Did you mean 'adaptive'"),
        (toy, {"estimator": "adaptive", "samples": 5}, "option of the adaptive estimator"),
        (toy, {"levels": "geometric", "resolutions": [1]}, "not both"),
        (toy, {"samples": [5, 5], "resolutions": [1, 2, 4]}, "2 sample counts for 3"),
    ],
)
def test_bad_calls_name_the_fix(sampler, options, said):
    with pytest.raises(mlmcore.InputError, match=said):
        mlmcore.estimate(sampler, **options)
