"""What an equation declares: its costs, and the rates that its scheme and quantities have."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from mlmcore import Hierarchy, Hints, InputError, Level, Rates
from mlmcore_functions.function import Floats
from mlmcore_sde.equation.groups import GROUPED_PATHS, PLAIN, group_size
from mlmcore_sde.equation.mean_field import NO_POINTS, PARTICLES, require_nested, size_of
from mlmcore_sde.equation.preparation import PreparedEquation, Requirements
from mlmcore_sde.equation.sharpness import blurred_from
from mlmcore_sde.functionals.functional import Roughness
from mlmcore_sde.functionals.observer import PathObserver
from mlmcore_sde.functionals.observers import PathObservers
from mlmcore_sde.functionals.quantity import Quantity, own_methods
from mlmcore_sde.paths.coupling import CoupledPaths, ratio_of
from mlmcore_sde.paths.noise import NO_JUMPS
from mlmcore_sde.schemes.bundled import Milstein

STEP_SECONDS, NUMPY_STEP_SECONDS = 3e-9, 1.5e-8
NUMPY_BATCH, SLOW_BATCH = 8192, 512
JUMP_STEPS = 10  # A jump takes as long as this many steps.
CLOCK_STEPS = 5  # A look at the rates or at the means takes as long as this many.
RARE = 0.05  # The first samples of a run show any event with a higher chance.


def hints_of_equation(
    ready: PreparedEquation, form: Requirements, ratio: int, rates: Rates | None
) -> Hints:
    """`rates` replace those of the scheme. The unit of cost is one step of one path."""
    coupling, compiled, slow = ready.coupling, ready.is_compiled, "slow" in ready.notes
    grid, system, observers = coupling.grid, coupling.stepper.system, coupling.stepper.observers
    milstein, jumps = isinstance(coupling.stepper.scheme, Milstein), JUMP_STEPS * ready.jumps
    work = system.sources.size * (1 + milstein * system.noises / 2) + len(observers.tracked)
    work += CLOCK_STEPS * (coupling.has_clocks + bool(coupling.mean_field))
    step_seconds = work * (STEP_SECONDS if compiled else NUMPY_STEP_SECONDS)

    def cost(level: Level) -> float:
        twin = coupling.antithetic * level.fine if level.coarse else 0
        paths = group_size(coupling, level) if form.grouped else 1
        return paths * (sum(steps + jumps for steps in level.members) + twin)

    def check(level: Level) -> None:
        ratio_of(level), grid.refined(level.coarse or level.fine)

    def dimension(level: Level) -> int:
        if coupling.jumps or coupling.mean_field:
            raise InputError(NO_POINTS if coupling.mean_field else NO_JUMPS)
        return coupling.dimension(level)

    def orders(own: Sequence[PathObserver]) -> Rates:
        return rates or (Rates() if ready.found.touches else rates_of(coupling, own))

    dated = len(grid.legs) > 1 or any(observer.dates for observer in observers.each)
    in_python = coupling.jumps or (not slow and (dated or not compiled))  # For each step or leg.
    twins = coupling.antithetic or form.grouped or bool(coupling.mean_field and not form.with_law)
    each = [f"the rate {k.constant:g}" if k.constant else "a varying rate" for k in coupling.jumps]
    paths = PLAIN if form.grouped else PARTICLES if twins and coupling.mean_field else 1
    hints = Hints(
        hierarchies={"geometric": Hierarchy((grid.steps,), ratio)},
        cost=cost,
        seconds_per_cost=None if slow else step_seconds,
        batch_size=(SLOW_BATCH if slow else NUMPY_BATCH) if in_python else None,
        asymptotic_from=ready.settled or None,
        any_pair_from=grid.steps,
        check_level=check,
        dimension=dimension,
        rare_chances=rare_chances(ready.chances * paths),
        method="guarded" if coupling.stepper.guard else None,
        advice="If coarse paths are unstable, more `steps` will help.",
        notes=ready.notes,
        main_parameters={"jumps": f"at {' and '.join(each)}" if each else None},
        **hints_of_outputs(observers, orders, twins=twins),
    )
    if coupling.mean_field:
        return _with_particles(hints, coupling, ratio, jumps)
    if form.grouped:
        hints = attrs.evolve(
            hints,
            batch_size=lambda level: 8 * GROUPED_PATHS // group_size(coupling, level),
            notes={**hints.notes, "samples": "each is the mean over a group of paths"},
        )
    blurred = blurred_from(coupling, step_seconds, ready.jumps, compiled=compiled, slow=slow)
    return attrs.evolve(hints, asymptotic_from=max(ready.settled, blurred or 0) or None)


def rare_chances(chances: Floats) -> list[float]:
    """Those that are rare, to two digits so that all machines agree."""
    return [float(f"{chance:.2g}") for chance in chances if 0 < chance < RARE]


def _with_particles(hints: Hints, coupling: CoupledPaths, ratio: int, jumps: float) -> Hints:
    def sizes(level: Level) -> list[tuple[int, int]]:
        return [size_of(member, coupling) for member in level.members]

    def check(level: Level) -> None:
        require_nested(sizes(level))
        coupling.grid.refined(min(steps for _, steps in sizes(level)))

    return attrs.evolve(
        hints,
        cost=lambda level: max(sizes(level))[0] * sum(own + jumps for _, own in sizes(level)),
        check_level=check,
        batch_size=lambda level: max(2 * NUMPY_BATCH // max(sizes(level))[0], 1),
        directions=[Hierarchy((first,), ratio) for first in (PARTICLES, coupling.grid.steps)],
    )


def rates_of(coupling: CoupledPaths, observers: Sequence[PathObserver]) -> Rates:
    """The slowest of these quantities', after Giles (2008), and Giles and Szpruch (2014)."""
    scheme, functionals = coupling.stepper.scheme, [observer.functional for observer in observers]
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


def label_of(observer: PathObserver) -> str:
    component = getattr(observer.functional, "component", None)
    if callable(component):
        name = getattr(component, "__name__", "")
        return observer.functional.label(f"{name if name.isidentifier() else 'component'}(X)")
    return observer.functional.label(
        "X" if observer.scalar or component is None else f"X[{component}]"
    )


def hints_of_outputs(
    observers: PathObservers, rates: Callable[[Sequence[PathObserver]], Rates], *, twins: bool
) -> dict[str, Any]:
    """The hints that each output has of its own. The values of `twins` are means over paths."""

    def of(own: Sequence[PathObserver]) -> dict[str, Any]:
        errors = np.repeat([w.functional.model_error for w in own], [w.layout.size for w in own])
        return {
            "same_law": not (twins or any(observer.functional.is_smoothed for observer in own)),
            "quantity": label_of(own[0]) if len(own) == 1 else "",
            "model_error": errors.tolist() if errors.any() else None,
            "rates": rates(own),
        }

    def of_output(own: Sequence[PathObserver]) -> dict[str, Any]:
        """A label is that of all the outputs of one functional."""
        shared = {
            "quantity": "",
            "model_error": max(observer.functional.model_error for observer in own),
        }
        return of(own) | (shared if own[0].layout.names else {})

    named = {name: of_output(own) for name, own in observers.by_output().items() if name}
    some_law = {"same_law": any(own["same_law"] for own in named.values())} if named else {}
    return of(observers.each) | some_law | {"outputs": named}
