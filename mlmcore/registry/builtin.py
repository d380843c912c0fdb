"""The core's own estimators and statistics, registered as any plugin's are."""

from mlmcore.estimators.adaptive import Adaptive
from mlmcore.estimators.budget import Budget
from mlmcore.estimators.fixed import Fixed
from mlmcore.estimators.mimc import MultiIndex
from mlmcore.estimators.mlblue import BestLinearUnbiased
from mlmcore.estimators.mlqmc import QuasiMonteCarlo
from mlmcore.estimators.single_level import SingleLevel
from mlmcore.estimators.unbiased import Unbiased
from mlmcore.registry.hooks import hookimpl
from mlmcore.statistics.functionals import Cdf, Exceeds, Quantile, Std, Variance
from mlmcore.statistics.statistic import Mean


@hookimpl
def mlmcore_estimators() -> dict[str, type]:
    return {
        "adaptive": Adaptive,
        "budget": Budget,
        "fixed": Fixed,
        "mimc": MultiIndex,
        "mlblue": BestLinearUnbiased,
        "mlqmc": QuasiMonteCarlo,
        "single-level": SingleLevel,
        "unbiased": Unbiased,
    }


@hookimpl
def mlmcore_statistics() -> dict[str, type]:
    return {kind.__name__.lower(): kind for kind in (Cdf, Exceeds, Mean, Quantile, Std, Variance)}
