"""What this package registers."""

import mlmcore
from mlmcore_sde.finance.gbm import GBM, Merton
from mlmcore_sde.finance.heston import Heston
from mlmcore_sde.finance.ornstein_uhlenbeck import OrnsteinUhlenbeck
from mlmcore_sde.schemes.bundled import Antithetic, Euler, Milstein, Tamed


@mlmcore.hookimpl
def mlmcore_models() -> dict[str, type]:
    return {"gbm": GBM, "heston": Heston, "merton": Merton, "ornstein-uhlenbeck": OrnsteinUhlenbeck}


@mlmcore.hookimpl
def mlmcore_sde_schemes() -> dict[str, type]:
    return {"euler": Euler, "milstein": Milstein, "antithetic": Antithetic, "tamed": Tamed}
