"""What this package registers."""

import mlmcore
from mlmcore_sde.models import GBM, Heston, OrnsteinUhlenbeck


@mlmcore.hookimpl
def mlmcore_models() -> dict[str, type]:
    return {"gbm": GBM, "heston": Heston, "ornstein-uhlenbeck": OrnsteinUhlenbeck}
