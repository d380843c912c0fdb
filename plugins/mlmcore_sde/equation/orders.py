"""The rates of convergence, and the other hints, that follow from a scheme and a quantity."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mlmcore import Rates
from mlmcore_sde.functionals.functional import Roughness
from mlmcore_sde.functionals.quantity import Quantity, own_methods
from mlmcore_sde.functionals.watch import Watch
from mlmcore_sde.paths.coupling import Coupling


def rates_of(coupling: Coupling, watches: Sequence[Watch]) -> Rates:
    """The slowest of these quantities', after Giles (2008), and Giles and Szpruch (2014)."""
    scheme, functionals = coupling.stepper.scheme, [watch.functional for watch in watches]
    kinds = [each.roughness for each in functionals if each.roughness is not None]
    if len(kinds) < len(functionals) or any(
        isinstance(each, Quantity) and own_methods(each) for each in functionals
    ):
        return Rates()
    # A higher weak order needs a smooth payoff, which nobody has promised. So the samples show it.
    alpha = scheme.weak_order if scheme.weak_order <= 1 else None
    if coupling.mean_field:
        return Rates(min(scheme.weak_order, 1.0))
    strong = min(scheme.strong_order, 0.5 if coupling.has_clocks else 1.0)
    betas = {
        # With a twin the rate is 2 for a smooth payoff, and 1.5 for one with a kink.
        Roughness.SMOOTH: max(2 * strong, 1.5 * coupling.antithetic),
        Roughness.EXTREME: 2 * strong,
        Roughness.SMOOTHED_JUMP: 1.5 if strong == 1 else strong,
        Roughness.JUMP: strong,
    }
    return Rates(alpha, min(betas[kind] for kind in kinds))


def label_of(watch: Watch) -> str:
    component = getattr(watch.functional, "component", None)
    if callable(component):
        name = getattr(component, "__name__", "")
        return watch.functional.label(f"{name if name.isidentifier() else 'component'}(X)")
    return watch.functional.label("X" if watch.scalar or component is None else f"X[{component}]")


def hints_of(watches: Sequence[Watch], *, twins: bool) -> dict[str, Any]:
    """Those of one output. The values of `twins` are means over several paths."""
    errors = [np.full(watch.layout.size, watch.functional.model_error) for watch in watches]
    return {
        "same_law": not (twins or any(watch.functional.is_smoothed for watch in watches)),
        "quantity": label_of(watches[0]) if len(watches) == 1 else "",
        "model_error": np.concatenate(errors).tolist() if any(map(np.any, errors)) else None,
    }
