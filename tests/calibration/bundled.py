"""Problems on the bundled models, across their regimes, schemes and estimators."""

import mlmcore
from tests import samplers, truths
from tests.calibration.case import Case


def _words(*settings):
    shown = {
        "epsilon": "ε={}",
        "t_end": "t={}",
        "region": "P(|X|<{0[1]})",
        "costs": "paper's costs",
        "qoi": "",
        "function": "`{}`",
        "dim": "{}D",
        "ratio": "M={}",
        "xi": "Feller fails",
        "kappa": "",
        "rho": "",
        "budget": "budget {:g}",
    }
    items = [item for setting in settings for item in setting.items()]
    words = [
        f"from Δt=t/{value.start[0]}"
        if isinstance(value, mlmcore.Hierarchy)
        else shown.get(key, "{}").format(value)
        for key, value in items
    ]
    return " ".join(filter(None, words))


def _case(model, truth, target, parameters, *, plain=False, long=False, **options):
    label = {"goldstein-taylor": "GT", None: "", "ornstein-uhlenbeck": "OU"}.get(model, model)
    name = f"{label} {_words(parameters, options)}{' plain' * (plain or not model)}".strip()

    def sampler():
        if model is None:
            return getattr(samplers, parameters["function"])
        loaded = mlmcore.load_model(model, **parameters)
        return samplers.undeclared(loaded) if plain else loaded

    return Case(" ".join(name.split()), sampler, truth, target, options, long=long)


def gt(target, epsilon=0.1, t=0.5, *, within=None, extra=None, **options):
    parameters = {"epsilon": epsilon, "t_end": t, **(extra or {})}
    truth = truths.mean_square(epsilon, t)
    if within:
        parameters |= {"qoi": "region", "region": (-within, within)}
        truth = truths.telegraph_probability(-within, within, epsilon, t)
    return _case("goldstein-taylor", truth, target, parameters, **options)


def gbm(target, payoff, extra=None, **options):
    return _case(
        "gbm", truths.PRICES[payoff], target, {"payoff": payoff, **(extra or {})}, **options
    )


def bgk(target, epsilon, parameters, share, **options):
    truth = share * truths.mean_square(epsilon, 0.5)
    return _case("bgk", truth, target, {"epsilon": epsilon, **parameters}, **options)


PAPER = {"costs": "paper", "coupling": "correlated"}
CLASSICAL, EULER = {"scheme": "classical"}, {"scheme": "euler"}
FROM_T, FROM_FIFTH = mlmcore.Hierarchy((1,)), mlmcore.Hierarchy((5,))
ROUGH = {"kappa": 1.5, "xi": 0.8, "rho": -0.7}

CASES = [
    # Where the paper's runs and the textbook driver miss their target.
    gt(0.001, extra=PAPER, long=True),
    gt(0.01, extra=PAPER),
    gt(0.01, extra=PAPER, levels="coarse-first", long=True),
    gt(0.05, extra=PAPER),
    gt(0.05, levels=mlmcore.Hierarchy((50,)), plain=True),
    gt(0.2, 1, 5, levels=FROM_FIFTH),
    gt(0.2, 1, 5, levels=FROM_FIFTH, plain=True),
    gt(0.03, levels=FROM_T),
    gt(0.03, levels=FROM_T, plain=True, long=True),
    # Regimes, schemes and hierarchies, at loose and tight targets.
    gt(0.3),
    gt(0.005, long=True),
    gt(0.02, 0.3, 0.5, levels="coarse-first"),
    gt(0.005, 0.3, 0.5),
    gt(0.5, 1, 5, levels="coarse-first"),
    gt(0.05, 1, 5),
    gt(0.05, 10, 5),
    gt(0.001, 10, 5, long=True),
    gt(0.01, 10, 5, plain=True),
    gt(0.01, extra={"ratio": 4}),
    gt(0.05, extra=CLASSICAL),
    gt(0.01, extra=CLASSICAL),
    gt(0.005, 0.3, 0.5, extra=CLASSICAL),
    gt(0.1, 1, 5, extra=CLASSICAL),
    gt(0.0005, 10, 5, extra=CLASSICAL, levels="coarse-first"),
    gt(0.03, 0.3, 0.5, extra={"coupling": "independent"}),
    gt(0.02, within=1),
    gt(0.003, within=1, long=True),
    gt(0.005, 1, 5, within=2),
    gt(0.01, 1, 5, within=2, plain=True, long=True),
    gt(0.005, 1, 5, within=2.1, extra=CLASSICAL),
    gt(0.01, 1, 1, within=0.8),
    # Other estimators, and other velocity laws.
    gt(0.005, levels="auto", long=True),
    gt(0.01, extra=PAPER, levels="auto", long=True),
    gt(0.02, estimator="single-level"),
    gt(0.02, estimator="unbiased"),
    gt(None, budget=1e7),
    gt(0.01, extra={"scheme": "exact"}),
    bgk(0.003, 0.01, {"scheme": "exact"}, 1),
    bgk(0.01, 0.02, {"scheme": "exact", "velocity": "isotropic", "dim": 3}, 1),
    bgk(0.03, 0.3, {"dim": 2}, 2),
    # Options.
    _case(None, truths.PRICES["european"], 0.05, {"function": "euler_call"}),
    _case(None, truths.PRICES["european"], 0.5, {"function": "euler_call"}),
    _case(None, truths.PRICES["lookback"], 0.3, {"function": "euler_lookback"}),
    *(gbm(0.001 if payoff == "digital" else 0.02, payoff) for payoff in truths.PRICES),
    gbm(0.2, "european"),
    gbm(0.005, "geometric-asian", long=True),
    gbm(0.002, "digital", EULER),
    gbm(0.05, "barrier", EULER),
    gbm(0.05, "lookback", EULER),
    _case("heston", truths.HESTON_PRICE, 0.04, {}),
    _case("heston", truths.heston_call(0.04, theta=0.04, **ROUGH), 0.2, ROUGH),
    gbm(0.02, "asian", levels="auto"),
    gbm(0.005, "geometric-asian", estimator="mlqmc"),
    gbm(0.01, "european", estimator="mlqmc", long=True),
    gbm(0.0005, "digital", estimator="mlqmc", long=True),
    gbm(0.02, "barrier", estimator="mlqmc", long=True),
    gbm(0.03, "european", estimator="unbiased"),
    gbm(0.002, "digital", estimator="unbiased"),
    gbm(0.03, "barrier", estimator="unbiased"),
    gbm(None, "european", budget=1e6),
    gbm(None, "digital", budget=1e5),
]
