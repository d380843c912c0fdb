"""What this package registers. Each hook imports only what it is asked for."""

import mlmcore


@mlmcore.hookimpl
def mlmcore_models() -> dict[str, str]:
    return {"goldstein-taylor": "mlmcore_goldstein_taylor.model:GoldsteinTaylor"}
