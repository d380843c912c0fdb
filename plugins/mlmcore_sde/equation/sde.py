"""`SDE`: a sampler from a drift, a diffusion and a quantity."""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import attrs
import numpy as np

from mlmcore import Hints, InputError, Level, Rates, RefusedError, Samples, fields
from mlmcore.values import Outputs, each_output
from mlmcore_functions.function import Floats
from mlmcore_lanes.memory import spare_page_faults
from mlmcore_sde.equation.groups import GROUPED_PATHS, group_means, group_size
from mlmcore_sde.equation.hints import hints_of_equation
from mlmcore_sde.equation.jumps import Jumps, parse_jumps
from mlmcore_sde.equation.mean_field import NO_POINTS, require_nested, size_of, systems
from mlmcore_sde.equation.parsers import (
    arguments_field,
    engine_field,
    parse_mean_field,
    parse_state,
    scheme_field,
    time_field,
)
from mlmcore_sde.equation.preparation import PreparedEquation, Requirements, drafted, prepared
from mlmcore_sde.functionals.barriers import ExitTime
from mlmcore_sde.functionals.functional import PathFunctional, function_field
from mlmcore_sde.functionals.observers import parse_quantities
from mlmcore_sde.paths.coupling import ratio_of
from mlmcore_sde.paths.noise import PointNoise
from mlmcore_sde.schemes.scheme import Scheme

MOST_VALUES = 2**18  # In the state of the paths that move together.


@attrs.frozen
class SDE:
    """The Itô equation dX = drift(t, X) dt + diffusion(t, X) dW, from `x0` to `t_end`.

    `qoi` is a function of the final state, a quantity of the path such as `Average`, or a dict of
    those. With a `mean_field`, drift and diffusion also take its mean over the law of X. The manual
    describes the shapes that they may return.
    """

    drift: Callable[..., Any] = function_field()
    diffusion: Callable[..., Any] = function_field()
    x0: Any = fields.custom(attrs.NOTHING, "The initial state.", parse_state, metavar="X[,X...]")
    t_end: float = time_field()
    qoi: Any = fields.custom(None, "", parse_quantities)
    correlation: Any = attrs.field(default=None, kw_only=True, eq=False)
    args: tuple[float, ...] = arguments_field("drift and diffusion")
    scheme: str | Scheme = scheme_field()
    steps: int | None = fields.integer(
        None, "The steps on the coarsest level. [default: enough to be stable]", least=1
    )
    ratio: int = fields.integer(2, "The refinement from one level to the next.", least=2)
    engine: str = engine_field()
    rates: Rates | None = attrs.field(default=None, kw_only=True)
    jumps: Jumps | tuple[Jumps, ...] | None = attrs.field(
        default=None, kw_only=True, converter=parse_jumps
    )
    mean_field: Callable[..., Any] | None = attrs.field(
        default=None,
        kw_only=True,
        converter=parse_mean_field,
        metadata={"optional": True},
    )
    _form: Requirements = attrs.field(init=False, default=Requirements(), eq=False, repr=False)
    _parts: dict[str, PreparedEquation] = attrs.field(
        init=False, factory=dict, eq=False, repr=False
    )

    def __attrs_post_init__(self) -> None:
        drafted(self, self._form)

    @property
    def _ready(self) -> PreparedEquation:
        if not self._parts or not self._parts["ready"].coupling.stepper.is_current:
            self._parts["ready"] = prepared(self, self._form)
        return self._parts["ready"]

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples:
        if self.mean_field:
            return Samples(*self._systems(level.members, n, rng))
        ready = self._ready
        coupling, width = ready.coupling, ratio_of(level) * ready.coupling.stepper.system.noises
        if self._form.grouped:
            size, width = group_size(coupling, level), max(width, MOST_VALUES // GROUPED_PATHS)
            width = max(width, coupling.dimension(level) // 4 * (level.coarse is None))
            means = functools.partial(group_means, ready, level, rng=rng)
            return Samples(*_in_parts(ready, n, width, means, paths=size))
        return Samples(
            *_in_parts(ready, n, width, lambda size: coupling.values(level, size, ready.noise(rng)))
        )

    @property
    def sample_group(self) -> Callable[..., list[Outputs]]:
        """Systems of any sizes on the same noise, for mimc. Only a mean field has this."""
        if not self.mean_field:
            raise AttributeError("sample_group")
        return self._systems

    def _systems(
        self, members: Sequence[int | tuple[int, ...]], n: int, rng: np.random.Generator
    ) -> list[Outputs]:
        ready = self._ready
        sizes, one = [size_of(member, ready.coupling) for member in members], self._form.with_law
        require_nested(sizes)

        def draw(count: int) -> list[Outputs]:
            return systems(ready.coupling, sizes, count, ready.noise(rng), one_particle=one)

        return _in_parts(ready, n, 1, draw, paths=max(sizes)[0])

    def sample_points(self, level: Level, points: Floats) -> Samples:
        """The samples that belong to points in the unit cube, for quasi-Monte Carlo."""
        if self.mean_field:
            raise InputError(NO_POINTS)
        coupling = self._ready.coupling
        stepper = coupling.stepper
        noise = PointNoise(points, level.fine, stepper.system.noises, stepper.observers.laws)
        with np.errstate(all="ignore"):
            return Samples(*coupling.values(level, len(points), noise))

    def with_law(self) -> Self:
        """For statistics other than the mean: no antithetic twin, and exit times that are drawn."""
        qoi = self.qoi
        if isinstance(qoi, PathFunctional) and qoi.is_smoothed and not isinstance(qoi, ExitTime):
            raise RefusedError(
                f"{type(qoi).__name__} is smoothed: each path gives a probability in place of "
                "0 or 1, which has the right mean and another law. For the law of the state, "
                "its extreme or its exit, use a plain qoi, Minimum, Maximum or ExitTime."
            )
        return self._in_form(self._form._replace(with_law=True, grouped=False))

    def in_groups(self) -> Self:
        """A form whose samples are means over groups of paths. It is faster for many components."""
        return self if self.mean_field else self._in_form(self._form._replace(grouped=True))

    @property
    def is_in_groups(self) -> bool:
        return self._form.grouped

    def with_points(self) -> Self:
        """Each point is one path."""
        return self._in_form(self._form._replace(grouped=False)) if self._form.grouped else self

    def as_begun(self, method: str | None) -> Self:
        """A checkpoint that was begun with no guard goes on with none."""
        return self if method else self._in_form(self._form._replace(guarded=False))

    def _in_form(self, form: Requirements) -> Self:
        twin = copy.copy(self)
        object.__setattr__(twin, "_form", form)
        object.__setattr__(twin, "_parts", {})
        return twin

    def hints(self) -> Hints:
        """Each run asks once, and so sees the values that the functions read from outside now."""
        if self._parts and self._parts["ready"].is_foreign:
            self._parts.clear()
        hints = hints_of_equation(self._ready, self._form, self.ratio, self.rates)
        shown = {"x0": self.x0, "t_end": self.t_end, "qoi": None, **(hints.main_parameters or {})}
        return attrs.evolve(hints, main_parameters=shown)


def _in_parts(
    ready: PreparedEquation,
    n: int,
    width: int,
    draw: Callable[[int], list[Outputs]],
    paths: int = 1,
) -> list[Outputs]:
    """`n` samples of so many `paths`, in parts that fit into the cache."""
    spare_page_faults()
    stepper, arrivals = ready.coupling.stepper, ready.coupling.has_clocks * ready.jumps
    width = max(width, stepper.system.sources.size, stepper.rows // 16, int(arrivals) // 8)
    sizes = np.diff([*range(0, n, max(MOST_VALUES // (width * paths), 1)), n]).tolist()
    with np.errstate(all="ignore"):  # A path that overflows is reported as such.
        return joined_parts([*map(draw, sizes)])


def joined_parts(parts: Sequence[list[Outputs]]) -> list[Outputs]:
    if len(parts) == 1:
        return parts[0]
    sides = zip(*parts, strict=True)
    return [each_output(lambda *each: np.concatenate(each), *side) for side in sides]
