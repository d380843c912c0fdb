"""The core's own estimators and statistics, registered as any plugin's are."""

from mlmcore.registry.hooks import hookimpl


@hookimpl
def mlmcore_estimators() -> dict[str, str]:
    return {
        "adaptive": "mlmcore.estimators.adaptive:Adaptive",
        "budget": "mlmcore.estimators.budget:Budget",
        "fixed": "mlmcore.estimators.fixed:Fixed",
        "mimc": "mlmcore.estimators.mimc:MultiIndex",
        "mlblue": "mlmcore.estimators.mlblue:BestLinearUnbiased",
        "mlqmc": "mlmcore.estimators.mlqmc:QuasiMonteCarlo",
        "single-level": "mlmcore.estimators.single_level:SingleLevel",
        "unbiased": "mlmcore.estimators.unbiased:Unbiased",
    }


@hookimpl
def mlmcore_statistics() -> dict[str, str]:
    names = ("Cdf", "Exceeds", "Quantile", "Std", "Variance")
    others = {name.lower(): f"mlmcore.statistics.functionals:{name}" for name in names}
    return {"mean": "mlmcore.statistics.statistic:Mean", **others}
