"""`SDE`: a sampler from a drift, a diffusion and a quantity."""

import copy
from collections.abc import Callable, Sequence, Sized
from typing import Any, Self

import attrs
import numpy as np

from mlmcore import Hierarchy, Hints, InputError, Level, Rates, RefusedError, Samples, fields
from mlmcore.values import Outputs, each_output
from mlmcore_functions.function import Floats
from mlmcore_sde.equation.jumps import Jumps, parse_jumps
from mlmcore_sde.equation.mean_field import PARTICLES, Size, require_nested, systems
from mlmcore_sde.equation.orders import hints_of, rates_of
from mlmcore_sde.equation.preparation import Form, Prepared, drafted, prepared
from mlmcore_sde.equation.sharpness import blurred_from
from mlmcore_sde.functionals.functional import PathFunctional
from mlmcore_sde.functionals.quantities import ExitTime
from mlmcore_sde.functionals.watches import parse_quantities
from mlmcore_sde.paths.noise import NO_JUMPS, PointNoise
from mlmcore_sde.schemes.bundled import Milstein
from mlmcore_sde.schemes.scheme import SCHEMES, Scheme

MOST_VALUES = 2**18  # In the state of the paths that move together.
STEP_SECONDS, NUMPY_STEP_SECONDS = 3e-9, 1.5e-8
NUMPY_BATCH, SLOW_BATCH = 8192, 512
JUMP_STEPS = 10  # A jump takes as long as this many steps.
CLOCK_STEPS = 5  # A look at the rates or at the means takes as long as this many.
NO_POINTS = (
    "Quasi-Monte Carlo would need a coordinate for every step of every particle of a mean field. "
    "Use the estimator adaptive or mimc."
)


def parse_state(name: str, value: Any) -> float | tuple[float, ...]:
    values = fields.parse_list(name, value, fields.parse_number)
    single = len(values) == 1 and (isinstance(value, str) or np.ndim(value) == 0)
    return values[0] if single else values


def parse_arguments(name: str, value: Any) -> tuple[float, ...]:
    if value is None or (
        isinstance(value, Sized) and getattr(value, "shape", [1]) and not len(value)
    ):
        return ()
    return fields.parse_list(name, value, fields.parse_number)


def parse_function(name: str, value: Any) -> Any:
    if not callable(value):
        raise InputError(f"{name} must be a function, not {value!r}.")
    return value


def scheme_field(*others: str) -> Any:
    """A name, or a scheme of one's own. The registry is not read for the default."""

    def names() -> list[str]:
        return ["auto", *SCHEMES.names(), *others]

    def parse(name: str, value: Any) -> Any:
        if isinstance(value, type) and issubclass(value, Scheme):
            try:
                return value()
            except TypeError as error:
                raise InputError(f"The scheme {value.__name__} cannot be made: {error}.") from error
        known = isinstance(value, Scheme) or (isinstance(value, str) and value in ("auto", *others))
        return value if known else fields.parse_choice(name, value, names())

    help = "The scheme; the result's notes say which one auto chose."
    return fields.custom("auto", help, parse, metavar="NAME", choices=names)


def engine_field() -> Any:
    return fields.choice(
        "auto", "Compiled or NumPy; auto compiles if it can.", ["auto", "numba", "numpy"]
    )


@attrs.frozen
class SDE:
    """The Itô equation dX = drift(t, X) dt + diffusion(t, X) dW, from `x0` to `t_end`.

    `qoi` is a function of the final state, a quantity of the path such as `Average`, or a dict of
    those. With a `mean_field`, drift and diffusion also take its mean over the law of X. The manual
    describes the shapes that they may return.
    """

    drift: Callable[..., Any] = fields.custom(attrs.NOTHING, "", parse_function)
    diffusion: Callable[..., Any] = fields.custom(attrs.NOTHING, "", parse_function)
    x0: Any = fields.custom(attrs.NOTHING, "The initial state.", parse_state, metavar="X[,X...]")
    t_end: float = fields.custom(
        attrs.NOTHING,
        "The final time.",
        lambda name, value: fields.parse_number(name, value, above=0),
    )
    qoi: Any = fields.custom(None, "", parse_quantities)
    correlation: Any = attrs.field(default=None, kw_only=True, eq=False)
    args: tuple[float, ...] = fields.custom(
        (), "Further arguments of drift and diffusion.", parse_arguments, metavar="A[,A...]"
    )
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
        converter=attrs.converters.optional(lambda value: parse_function("mean_field", value)),
        metadata={"optional": True},
    )
    _form: Form = attrs.field(init=False, default=Form(), eq=False, repr=False)
    _parts: dict[str, Prepared] = attrs.field(init=False, factory=dict, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        drafted(self, self._form)

    @property
    def _ready(self) -> Prepared:
        if not self._parts or not self._parts["ready"].coupling.stepper.is_current:
            self._parts["ready"] = prepared(self, self._form)
        return self._parts["ready"]

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples:
        if self.mean_field:
            return Samples(*self._systems(level.members, n, rng))
        ready = self._ready
        coupling, width = ready.coupling, ratio_of(level) * ready.coupling.stepper.system.noises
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
        sizes, one = [self._size(member) for member in members], self._form.with_law
        require_nested(sizes)

        def draw(count: int) -> list[Outputs]:
            return systems(ready.coupling, sizes, count, ready.noise(rng), one_particle=one)

        return _in_parts(ready, n, 1, draw, paths=max(sizes)[0])

    def _size(self, member: int | tuple[int, ...]) -> Size:
        """On a chain the resolution is the number of steps, and the particles keep pace with it."""
        if isinstance(member, tuple):
            return member[0], member[1]
        first = self._parts["ready"].coupling.grid.steps
        if PARTICLES * member % first:
            raise InputError(
                f"In this mean field each resolution must be a multiple of {first}, and {member} "
                "is not. `steps` changes that."
            )
        return PARTICLES * member // first, member

    def sample_points(self, level: Level, points: Floats) -> Samples:
        """The samples that belong to points in the unit cube, for quasi-Monte Carlo."""
        if self.mean_field:
            raise InputError(NO_POINTS)
        coupling = self._ready.coupling
        stepper = coupling.stepper
        noise = PointNoise(points, level.fine, stepper.system.noises, stepper.watches.laws)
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
        return self._in_form(self._form._replace(with_law=True))

    def as_begun(self, method: str | None) -> Self:
        """A checkpoint that was begun with no guard goes on with none."""
        return self if method else self._in_form(self._form._replace(guarded=False))

    def _in_form(self, form: Form) -> Self:
        twin = copy.copy(self)
        object.__setattr__(twin, "_form", form)
        object.__setattr__(twin, "_parts", {})
        return twin

    def hints(self) -> Hints:
        """Each run asks once, and so sees the values that the functions read from outside now."""
        if self._parts and self._parts["ready"].is_foreign:
            self._parts.clear()
        ready = self._ready
        coupling, compiled, slow = ready.coupling, ready.is_compiled, "slow" in ready.notes
        grid, system, watches = coupling.grid, coupling.stepper.system, coupling.stepper.watches
        milstein = isinstance(coupling.stepper.scheme, Milstein)
        work = system.sources.size * (1 + milstein * system.noises / 2) + len(watches.tracked)
        work += CLOCK_STEPS * (coupling.has_clocks + bool(self.mean_field))
        step_seconds = work * (STEP_SECONDS if compiled else NUMPY_STEP_SECONDS)
        jumps = JUMP_STEPS * ready.jumps

        def cost(level: Level) -> float:
            twin = coupling.antithetic * level.fine if level.coarse else 0
            return sum(steps + jumps for steps in level.members) + twin

        def check(level: Level) -> None:
            ratio_of(level), grid.refined(level.coarse or level.fine)

        def dimension(level: Level) -> int:
            if coupling.jumps or self.mean_field:
                raise InputError(NO_POINTS if self.mean_field else NO_JUMPS)
            return level.fine * (system.noises + len(watches.laws)) + len(watches.uniforms)

        dated = len(grid.legs) > 1 or any(watch.dates for watch in watches.each)
        in_python = coupling.jumps or (
            not slow and (dated or not compiled)
        )  # For each step or leg.
        twins = coupling.antithetic or bool(self.mean_field and not self._form.with_law)
        outputs = {
            name: hints_of(own, twins=twins)
            | {"rates": self.rates or (Rates() if ready.found.touches else rates_of(coupling, own))}
            for name, own in {**watches.by_output(), None: watches.each}.items()
        }
        hints = Hints(
            hierarchies={"geometric": Hierarchy((grid.steps,), self.ratio)},
            cost=cost,
            seconds_per_cost=None if slow else step_seconds,
            batch_size=(SLOW_BATCH if slow else NUMPY_BATCH) if in_python else None,
            asymptotic_from=ready.settled or None,
            any_pair_from=grid.steps,
            check_level=check,
            dimension=dimension,
            method="guarded" if coupling.stepper.guard else None,
            advice="If coarse paths are unstable, more `steps` will help.",
            notes=ready.notes,
            main_parameters={"x0": self.x0, "t_end": self.t_end, "qoi": None}
            | {"jumps": _jumps_in_words(ready)},
            **outputs.pop(None),
            outputs={name: own for name, own in outputs.items() if name},
        )
        if self.mean_field:
            return self._with_particles(hints, jumps)
        blurred = blurred_from(coupling, step_seconds, ready.jumps, compiled=compiled, slow=slow)
        return attrs.evolve(hints, asymptotic_from=max(ready.settled, blurred or 0) or None)

    def _with_particles(self, hints: Hints, jumps: float) -> Hints:
        grid = self._parts["ready"].coupling.grid

        def cost(level: Level) -> float:
            sizes = [*map(self._size, level.members)]
            return max(sizes)[0] * sum(steps + jumps for _, steps in sizes)

        def check(level: Level) -> None:
            require_nested(sizes := [*map(self._size, level.members)])
            grid.refined(min(steps for _, steps in sizes))

        def batch_size(level: Level) -> int:
            return max(2 * NUMPY_BATCH // max(map(self._size, level.members))[0], 1)

        directions = [Hierarchy((first,), self.ratio) for first in (PARTICLES, grid.steps)]
        return attrs.evolve(
            hints, cost=cost, check_level=check, batch_size=batch_size, directions=directions
        )


def _jumps_in_words(ready: Prepared) -> str | None:
    rates = [kind.constant for kind in ready.coupling.jumps]
    each = [f"the rate {rate:g}" if rate else "a varying rate" for rate in rates]
    return f"at {' and '.join(each)}" if each else None


def _in_parts(
    ready: Prepared, n: int, width: int, draw: Callable[[int], list[Outputs]], paths: int = 1
) -> list[Outputs]:
    """`n` samples of so many `paths`, in parts that fit into the cache."""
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


def ratio_of(level: Level) -> int:
    if level.coarse and level.fine % level.coarse:
        raise InputError(
            f"Each resolution must be a multiple of the one before, and {level.fine} is no "
            f"multiple of {level.coarse}."
        )
    return level.fine // (level.coarse or level.fine)
