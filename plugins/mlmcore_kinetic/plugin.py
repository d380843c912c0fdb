"""What this package registers."""

import mlmcore
from mlmcore_kinetic.models.bgk import BGK
from mlmcore_kinetic.models.transport import Transport
from mlmcore_kinetic.schemes.couplings import Correlated, Independent
from mlmcore_kinetic.schemes.exact import Exact
from mlmcore_kinetic.schemes.stepping import AsymptoticPreserving, Classical


@mlmcore.hookimpl
def mlmcore_models() -> dict[str, type]:
    return {"bgk": BGK, "transport": Transport}


@mlmcore.hookimpl
def mlmcore_templates() -> dict[str, str]:
    return {"kinetic": "mlmcore_kinetic.models.template"}


@mlmcore.hookimpl
def mlmcore_kinetic_schemes() -> dict[str, type]:
    return {"ap": AsymptoticPreserving, "classical": Classical, "exact": Exact}


@mlmcore.hookimpl
def mlmcore_kinetic_couplings() -> dict[str, type]:
    return {"correlated": Correlated, "independent": Independent}
