"""The core's own estimators, registered as any plugin's are."""

from mlmcore.estimators.adaptive import Adaptive
from mlmcore.estimators.budget import Budget
from mlmcore.estimators.fixed import Fixed
from mlmcore.estimators.mlqmc import QuasiMonteCarlo
from mlmcore.estimators.single_level import SingleLevel
from mlmcore.estimators.unbiased import Unbiased
from mlmcore.registry.hooks import hookimpl


@hookimpl
def mlmcore_estimators() -> dict[str, type]:
    return {
        "adaptive": Adaptive,
        "budget": Budget,
        "fixed": Fixed,
        "mlqmc": QuasiMonteCarlo,
        "single-level": SingleLevel,
        "unbiased": Unbiased,
    }
