"""What this package registers."""

import mlmcore
from mlmcore_goldstein_taylor.model import GoldsteinTaylor


@mlmcore.hookimpl
def mlmcore_models() -> dict[str, type]:
    return {"goldstein-taylor": GoldsteinTaylor}
