"""What this package registers. Each hook imports only what it is asked for."""

import mlmcore


@mlmcore.hookimpl
def mlmcore_models() -> dict[str, str]:
    return {
        "gbm": "mlmcore_sde.finance.gbm:GBM",
        "heston": "mlmcore_sde.finance.heston:Heston",
        "merton": "mlmcore_sde.finance.gbm:Merton",
        "ornstein-uhlenbeck": "mlmcore_sde.finance.ornstein_uhlenbeck:OrnsteinUhlenbeck",
    }


@mlmcore.hookimpl
def mlmcore_sde_schemes() -> dict[str, type]:
    from mlmcore_sde.schemes.bundled import Antithetic, Euler, Milstein, Tamed

    return {"euler": Euler, "milstein": Milstein, "antithetic": Antithetic, "tamed": Tamed}
