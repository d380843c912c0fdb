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
    return {
        "mean": "mlmcore.statistics.statistic:Mean",
        "cdf": "mlmcore.statistics.distribution:Cdf",
        "exceeds": "mlmcore.statistics.distribution:Exceeds",
        "quantile": "mlmcore.statistics.distribution:Quantile",
        "std": "mlmcore.statistics.spread:Std",
        "variance": "mlmcore.statistics.spread:Variance",
    }
