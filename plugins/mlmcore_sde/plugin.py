"""What this package registers."""

import mlmcore
from mlmcore_sde.models import GBM, Heston, Merton, OrnsteinUhlenbeck


@mlmcore.hookimpl
def mlmcore_models() -> dict[str, type]:
    return {"gbm": GBM, "heston": Heston, "merton": Merton, "ornstein-uhlenbeck": OrnsteinUhlenbeck}
