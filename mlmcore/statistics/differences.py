"""Difference quotients, and the study that has them as further outputs.

Each quotient has an error of second order in its step. So that error is a third of the quotient's
change when the step doubles. Half of the change is counted, which leaves room for the next term.
"""

import itertools
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.estimator import Target
from mlmcore.interfaces.layout import Layout, by_name
from mlmcore.interfaces.sampler import Values
from mlmcore.statistics.statistic import Mean, Statistic, is_mean
from mlmcore.statistics.study import Name, Study, output_of
from mlmcore.values import real, real_outputs

VALUE = "value"  # The name that an unnamed output gets beside its derivatives.
STEP_ERROR = " (step error)"  # Ends the name of half the change with a doubled step.
STEP_CHANGE = " (step change)"  # Ends the name of the output's own change over one step.
# The weight of each multiple of the step, for the first and the second derivative.
CENTRAL = ({-1: -0.5, 1: 0.5}, {-1: 1.0, 0: -2.0, 1: 1.0})
ONE_SIDED = ({0: -1.5, 1: 2.0, 2: -0.5}, {0: 2.0, 1: -5.0, 2: 4.0, 3: -1.0})

DOUBLINGS = 2

Point = tuple[float, ...]  # A value for each parameter.


@attrs.frozen
class Bump:
    """How one parameter varies. With a `side` of 1 or -1, the model takes values on that alone.

    `grows` says that the step may be doubled `DOUBLINGS` times.
    """

    name: str
    value: float
    step: float
    side: int = 0
    grows: bool = False

    def weights(self, order: int, scale: float) -> dict[float, float]:
        step = scale * self.step * (self.side or 1)
        stencil = (ONE_SIDED if self.side else CENTRAL)[order - 1] if order else {0: 1.0}
        return {self.value + node * step: weight / step**order for node, weight in stencil.items()}

    def __str__(self) -> str:
        return f"{self.name} {'±+-'[self.side]} {self.step:.3g}"


@attrs.frozen
class Differences:
    """`derivatives` has, under each name, the parameters to differentiate by."""

    derivatives: Mapping[str, tuple[str, ...]]
    bumps: tuple[Bump, ...]

    def halved(self, halvings: tuple[int, ...]) -> "Differences":
        pairs = zip(self.bumps, halvings or [0] * len(self.bumps), strict=True)
        bumps = (attrs.evolve(bump, step=bump.step / 2**count) for bump, count in pairs)
        return Differences(self.derivatives, tuple(bumps))

    @property
    def centre(self) -> Point:
        return tuple(bump.value for bump in self.bumps)

    @property
    def points(self) -> list[Point]:
        """All at which the model is sampled, from the centre on."""
        used = (
            p for name in self.derivatives for scale in (1, 2) for p in self.weights(name, scale)
        )
        return [*dict.fromkeys([self.centre, *used])]

    def weights(self, name: str, scale: float = 1.0) -> dict[Point, float]:
        """Of the quotient `name`, with `scale` times the steps."""
        orders = Counter(self.derivatives[name])
        axes = [bump.weights(orders[bump.name], scale).items() for bump in self.bumps]
        return {
            tuple(value for value, _ in nodes): math.prod(weight for _, weight in nodes)
            for nodes in itertools.product(*axes)
        }

    def volume(self, name: str) -> float:
        """The product of the steps that the quotient `name` divides by."""
        steps = {bump.name: bump.step for bump in self.bumps}
        return math.prod(steps[parameter] for parameter in self.derivatives[name])

    def outputs(self, values: Mapping[Point, Any]) -> dict[str, Any]:
        """The model's own outputs and all their quotients, from its values at the `points`."""
        at = {point: by_name(each) for point, each in values.items()}
        found: dict[str, Any] = {output or VALUE: each for output, each in at[self.centre].items()}
        for name, (output, middle) in itertools.product(self.derivatives, at[self.centre].items()):
            near, far = (
                sum(w * (at[point][output] - middle) for point, w in self.weights(name, k).items())
                for k in (1, 2)
            )
            if self.origin(output):
                raise InputError(f"The model has an output {output!r}. Rename that sensitivity.")
            label = derived(name, output)
            change = at[[*self.weights(name)][-1]][output] - middle
            found |= {
                label: near,
                label + STEP_ERROR: (far - near) / 2,
                label + STEP_CHANGE: change,
            }
        return found

    def origin(self, label: str | None) -> tuple[str, str] | None:
        """The derivative and the output that `label` is the quotient of, if it is one."""
        name, _, output = (label or "").partition(".")
        is_quotient = name in self.derivatives and not output.endswith((STEP_ERROR, STEP_CHANGE))
        return (name, output or VALUE) if is_quotient else None


def derived(derivative: str, output: str | None) -> str:
    return derivative if output is None else f"{derivative}.{output}"


@attrs.frozen
class _StepError(Statistic):
    """Half the change of a statistic of all outputs, when every step doubles."""

    of: Statistic

    @property
    def needs_law(self) -> bool:
        return self.of.needs_law

    def terms(self, values: Any) -> Values:
        far = {k: v + 2 * values.get(k + STEP_ERROR, 0.0) for k, v in values.items()}
        sides = [by_name(real_outputs(self.of.terms(side))) for side in (values, far)]
        return {f"{i}{name or ''}": v for i, side in enumerate(sides) for name, v in side.items()}

    def value(self, means: Any) -> Any:
        sides = ({k[1:]: v for k, v in means.items() if k[0] == side} for side in "01")
        near, far = (real(self.of.value(side.get("", side))) for side in sides)
        return np.subtract(far, near) / 2


@attrs.frozen(kw_only=True)
class WithSensitivities(Study):
    """The mean of each quotient is wanted too, and so is the step error of whatever reads one."""

    differences: Differences

    def _of_outputs(self, layout: Layout) -> dict[Name, Statistic]:
        shown = {
            k: shape
            for k, shape in layout.shapes.items()
            if not str(k).endswith((STEP_ERROR, STEP_CHANGE))
        }
        quotients = [name for name in shown if f"{name}{STEP_ERROR}" in layout.shapes]
        own = Layout({name: shape for name, shape in shown.items() if name not in quotients})
        found = {}
        if isinstance(self.wanted, Statistic):
            found = Study()._of_outputs(own)
        for name, each in self.wanted.items() if isinstance(self.wanted, Mapping) else ():
            among = own if output_of(each) is None else Layout(shown)
            found |= Study({name: each})._of_outputs(among)
        taken = [output_of(each) for each in found.values() if is_mean(each)]
        for label in quotients:
            if label not in taken and found.setdefault(label, Mean(label)) != Mean(label):
                raise InputError(f"A statistic and a sensitivity are both named {label!r}.")
        for key, each in [*found.items()]:
            if not hasattr(each, "output"):
                found[f"{key}{STEP_ERROR}"] = _StepError(each)
            elif each.output in quotients and is_mean(each):
                found[f"{key}{STEP_ERROR}"] = Mean(each.output + STEP_ERROR)
            elif each.output in quotients:
                raise InputError(
                    f"The {each.name} of {each.output!r} would be that of a difference quotient, "
                    "which depends on its step. Ask for its mean."
                )
        return found

    def target(self, name: Name) -> Target | None:
        return None if str(name).endswith(STEP_ERROR) else self.targets.of(name)
