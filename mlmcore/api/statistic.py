"""The arguments that ask for another statistic than the mean, and what that needs of a sampler."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from mlmcore import fields
from mlmcore.interfaces.errors import InputError, RefusedError, match_name
from mlmcore.interfaces.sampler import Hints
from mlmcore.statistics.functionals import Distribution, Quantiles, Statistic, Variance

NAMED = {"mean": None, "variance": Variance(), "std": Variance(root=True)}


def read_statistic(name: Any, quantile: Any, cdf: Any) -> tuple[Statistic | None, dict[str, Any]]:
    """The statistic, or None for the mean, and what to record of the request."""
    name = "mean" if name is None else match_name("statistic", name, NAMED)
    if (name != "mean") + (quantile is not None) + (cdf is not None) > 1:
        raise InputError("Give only one of statistic, quantile and cdf.")
    if quantile is not None:
        points = _points("quantile", quantile)
        if not all(0 < p < 1 for p in np.ravel(points)):
            raise InputError(
                f"quantile must lie between 0 and 1, such as 0.05 for 5%, not {quantile!r}."
            )
        return Quantiles(points), {"quantile": points}
    if cdf is not None:
        return Distribution(points := _points("cdf", cdf)), {"cdf": points}
    return NAMED[name], {} if name == "mean" else {"statistic": name}


def _points(name: str, value: Any) -> float | tuple[float, ...]:
    points = fields.parse_list(name, value, fields.parse_number)
    return points[0] if len(points) == 1 and np.ndim(value) == 0 else points


def hints_for(statistic: Statistic, hints: Hints) -> Hints:
    if not hints.same_law:
        raise RefusedError(
            f"The {statistic.name} needs the law of the quantity on each level, and this sampler "
            "declares that its values have only the right mean (same_law=False), as with weights, "
            "antithetic averages or a smoothed payoff. Use a form with plain values."
        )
    axes: Mapping[str, Any] = {**hints.axes, **statistic.axes}
    return attrs.evolve(
        hints,
        rates=statistic.rates(hints.rates),
        axes=axes,
        regions=[] if statistic.axes else hints.regions,
        constant=() if statistic.axes else hints.constant,
        rough_variance=None,
    )
