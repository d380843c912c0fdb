"""`SDE`: a sampler from a drift, a diffusion and a quantity."""

import copy
from collections.abc import Callable, Sized
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from mlmcore import Hierarchy, Hints, InputError, Level, Rates, RefusedError, Samples, fields
from mlmcore_functions.examples import agrees
from mlmcore_functions.function import Floats
from mlmcore_lanes.switch import is_disabled
from mlmcore_sde.coarsest import coarsest_steps
from mlmcore_sde.coupling import Coupling
from mlmcore_sde.fixings import Grid
from mlmcore_sde.jumps import Jumper, Jumps
from mlmcore_sde.noise import NO_JUMPS, PointNoise, RandomNoise
from mlmcore_sde.payoffs import payoff_of
from mlmcore_sde.quantities import Digital, ExitTime, Final
from mlmcore_sde.quantity import Kind, Quantity, own_methods
from mlmcore_sde.rehearsal import first_read, rehearse
from mlmcore_sde.schemes import SCHEMES
from mlmcore_sde.sharpness import blurred_from
from mlmcore_sde.stepping import Stepper
from mlmcore_sde.survey import Findings, survey
from mlmcore_sde.system import System

MOST_VALUES = 2**18  # In the state of the paths that move together.
STEP_SECONDS, NUMPY_STEP_SECONDS = 3e-9, 1.5e-8
NUMPY_BATCH, SLOW_BATCH = 8192, 512
JUMP_STEPS = 10  # A jump takes as long as this many steps.


def _state(name: str, value: Any) -> float | tuple[float, ...]:
    values = fields.parse_list(name, value, fields.parse_number)
    single = len(values) == 1 and (isinstance(value, str) or np.ndim(value) == 0)
    return values[0] if single else values


def _arguments(name: str, value: Any) -> tuple[float, ...]:
    if value is None or (
        isinstance(value, Sized) and getattr(value, "shape", [1]) and not len(value)
    ):
        return ()
    return fields.parse_list(name, value, fields.parse_number)


def _function(name: str, value: Any) -> Any:
    if not callable(value) and not (name == "qoi" and isinstance(value, Quantity)):
        raise InputError(f"{name} must be a function, not {value!r}.")
    return value


def scheme_field(*others: str) -> Any:
    return fields.choice(
        "auto",
        "The scheme; the result's notes say which one auto chose.",
        ["auto", *SCHEMES, *others],
    )


def engine_field() -> Any:
    return fields.choice(
        "auto", "Compiled or NumPy; auto compiles if it can.", ["auto", "numba", "numpy"]
    )


class _Form(NamedTuple):
    """Whether the default scheme may be guarded, and whether values must have the true law."""

    guarded: bool = True
    with_law: bool = False


@attrs.frozen
class SDE:
    """The Itô equation dX = drift(t, X) dt + diffusion(t, X) dW, from `x0` to `t_end`.

    `qoi` is a function of the final state, or a quantity of the path such as `Average`. The
    manual describes the shapes that drift and diffusion may return.
    """

    drift: Callable[..., Any] = fields.custom(attrs.NOTHING, "", _function)
    diffusion: Callable[..., Any] = fields.custom(attrs.NOTHING, "", _function)
    x0: Any = fields.custom(attrs.NOTHING, "The initial state.", _state, metavar="X[,X...]")
    t_end: float = fields.custom(
        attrs.NOTHING,
        "The final time.",
        lambda name, value: fields.parse_number(name, value, above=0),
    )
    qoi: Any = fields.custom(None, "", _function)
    correlation: Any = attrs.field(default=None, kw_only=True, eq=False)
    args: tuple[float, ...] = fields.custom(
        (), "Further arguments of drift and diffusion.", _arguments, metavar="A[,A...]"
    )
    scheme: str = scheme_field()
    steps: int | None = fields.integer(
        None, "The steps on the coarsest level. [default: enough to be stable]", least=1
    )
    ratio: int = fields.integer(2, "The refinement from one level to the next.", least=2)
    engine: str = engine_field()
    rates: Rates | None = attrs.field(default=None, kw_only=True)
    jumps: Jumps | None = attrs.field(default=None, kw_only=True)
    _form: _Form = attrs.field(init=False, default=_Form(), eq=False, repr=False)
    _parts: dict[str, Any] = attrs.field(init=False, factory=dict, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        self._examine()

    def _examine(self) -> tuple[Coupling, dict[str, str]]:
        """The NumPy form, from the functions as they behave now, and notes for the user."""
        system = System.of(self.drift, self.diffusion, self.x0, self.args, self.correlation)
        quantity = self.qoi if isinstance(self.qoi, Quantity) else Final(self.qoi)
        if quantity.component >= system.dim:
            raise InputError(f"component must be below {system.dim}, the length of x0.")
        _require_called(quantity, own_methods(quantity))
        start = first_read(quantity, system.probes[quantity.component, 0])
        if self._form.with_law and isinstance(quantity, ExitTime) and quantity.is_smoothed:
            quantity = attrs.evolve(quantity, payoff=np.positive)
        scalar = np.ndim(self.x0) == 0
        quantity, payoff, layout = payoff_of(quantity, start, system.probes[:, 0], scalar=scalar)
        name = self.scheme
        if name in ("auto", "milstein"):
            name = "milstein" if system.commutes(self.t_end) else "antithetic"
            if self.scheme not in ("auto", name):
                raise InputError(
                    "This noise does not commute, so Milstein would need Lévy areas. "
                    "Use the antithetic scheme."
                )
        jumper = None if self.jumps is None else Jumper.of(self.jumps, system, self.t_end)
        jumper = jumper if jumper and jumper.jumps.rate else None
        if jumper and self.scheme == "antithetic":
            raise InputError(
                "The antithetic scheme swaps steps of equal length, and jumps cut them unevenly. "
                "Use the scheme auto."
            )
        if name == "antithetic" and (jumper or self._form.with_law):
            name = "euler"
        grid = Grid.of(quantity.dates, self.t_end, 1)
        stepper = Stepper(system, SCHEMES[name], quantity)
        return Coupling(stepper, payoff, grid, jumper, layout), {"scheme": name}

    def _prepare(self) -> None:
        coupling, notes = self._examine()
        steps = self.steps or coarsest_steps(coupling.stepper.system, self.t_end)
        rehearsal = rehearse(coupling, steps)
        coupling, notes["engine"] = rehearsal.coupling, "numpy"
        stepper, found = coupling.stepper, Findings(None, steps)
        if self.scheme == "auto" and self._form.guarded and not stepper.system.trusted:
            found = survey(stepper, self.t_end, steps)
        stepper, notes = attrs.evolve(stepper, guard=found.guard), notes | found.notes
        grid = Grid.of(stepper.quantity.dates, self.t_end, self.steps or found.steps)
        if self.engine != "numpy":
            from mlmcore_functions.compiled import NotCompiled
            from mlmcore_sde.compiled import CompiledStepper

            try:
                compiled = CompiledStepper(*attrs.astuple(stepper, recurse=False))
                for form, examples in zip(compiled.functions, rehearsal.examples, strict=True):
                    if not agrees(form.function, form, examples):
                        raise NotCompiled(
                            f"{form.function.short_name} gives other values when compiled"
                        )
                stepper, notes["engine"] = compiled, "numba"
            except NotCompiled as error:
                if self.engine == "numba" and not is_disabled():
                    raise InputError(f"{error}. Simplify it, or use engine='numpy'.") from None
                notes["engine"] = f"numpy ({error})"
        used = {"qoi": coupling.payoff}
        if (jumper := coupling.jumper) and self.engine != "numpy":
            jumper = jumper.compiled()
        if jumper and jumper.is_slow:
            used["effect"] = jumper.effect
        if type(stepper) is Stepper:
            used |= {"drift": stepper.system.drift, "diffusion": stepper.system.diffusion}
        if slow := [name for name, function in used.items() if not function.vectorised]:
            notes["slow"] = f"{' and '.join(slow)} cannot take arrays, and so run state by state"
        coupling = attrs.evolve(coupling, stepper=stepper, grid=grid, jumper=jumper)
        self._parts.update(coupling=coupling, notes=notes, found=found, settled=rehearsal.settled)

    @property
    def _coupling(self) -> Coupling:
        if not self._parts or not self._parts["coupling"].stepper.is_current:
            self._prepare()
        coupling: Coupling = self._parts["coupling"]
        return coupling

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples:
        coupling = self._coupling
        stepper = coupling.stepper
        shape, compiled = (
            (stepper.system.noises, stepper.quantity.extra),
            type(stepper) is not Stepper,
        )
        width = max(stepper.system.sources.size, ratio_of(level) * stepper.system.noises)
        sizes = np.diff([*range(0, n, max(MOST_VALUES // width, 1)), n]).tolist()
        with np.errstate(all="ignore"):  # A path that overflows is reported as such.
            parts = [
                coupling.values(level, size, RandomNoise(rng, *shape, compiled=compiled))
                for size in sizes
            ]
        return coupling.samples(
            parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        )

    def sample_points(self, level: Level, points: Floats) -> Samples:
        """The samples that belong to points in the unit cube, for quasi-Monte Carlo."""
        stepper = self._coupling.stepper
        noise = PointNoise(points, level.fine, stepper.system.noises, stepper.quantity.extra)
        with np.errstate(all="ignore"):
            return self._coupling.samples(self._coupling.values(level, len(points), noise))

    def with_law(self) -> Self:
        """For statistics other than the mean: no antithetic twin, and exit times that are drawn."""
        qoi = self.qoi
        if isinstance(qoi, Quantity) and qoi.is_smoothed and not isinstance(qoi, ExitTime):
            raise RefusedError(
                f"{type(qoi).__name__} is smoothed: each path gives a probability in place of "
                "0 or 1, which has the right mean and another law. For the law of the state, "
                "its extreme or its exit, use a plain qoi, Minimum, Maximum or ExitTime."
            )
        return self._in_form(self._form._replace(with_law=True))

    def as_begun(self, method: str | None) -> Self:
        """A checkpoint that was begun with no guard goes on with none."""
        return self if method else self._in_form(self._form._replace(guarded=False))

    def _in_form(self, form: _Form) -> Self:
        twin = copy.copy(self)
        object.__setattr__(twin, "_form", form)
        object.__setattr__(twin, "_parts", {})
        return twin

    def hints(self) -> Hints:
        """Each run asks once, and so sees the values that the functions read from outside now."""
        self._prepare()
        stepper = self._coupling.stepper
        system, scheme, quantity = stepper.system, stepper.scheme, stepper.quantity
        compiled, slow = type(stepper) is not Stepper, "slow" in self._parts["notes"]
        work = system.sources.size * (1 + scheme.milstein * system.noises / 2) + (
            quantity.kind != Kind.NOTHING
        )

        grid, jumper, found = self._coupling.grid, self._coupling.jumper, self._parts["found"]
        jumps = JUMP_STEPS * jumper.jumps.rate * self.t_end if jumper else 0

        def cost(level: Level) -> float:
            twins = level.coarse + scheme.antithetic * level.fine + jumps if level.coarse else 0
            return level.fine + jumps + twins

        def check(level: Level) -> None:
            ratio_of(level), grid.refined(level.coarse or level.fine)

        def dimension(level: Level) -> int:
            if jumper:
                raise InputError(NO_JUMPS)
            chance = quantity.kind == Kind.EXIT and not quantity.is_smoothed
            return level.fine * (system.noises + bool(quantity.extra)) + chance

        in_python = jumper or (not slow and (grid.dates or not compiled))  # For each step or leg.
        asked = self.qoi if isinstance(self.qoi, Quantity) else Final(self.qoi)
        orders = Rates(scheme.weak_order, scheme.betas[quantity.roughness])
        step_seconds = work * (STEP_SECONDS if compiled else NUMPY_STEP_SECONDS)
        blurred = blurred_from(self._coupling, step_seconds, compiled=compiled, slow=slow)
        return Hints(
            hierarchies={"geometric": Hierarchy((grid.steps,), self.ratio)},
            cost=cost,
            seconds_per_cost=None if slow else step_seconds,
            batch_size=(SLOW_BATCH if slow else NUMPY_BATCH) if in_python else None,
            rates=self.rates or (Rates() if found.touches or stepper.own_methods else orders),
            asymptotic_from=max(self._parts["settled"] or 0, blurred or 0) or None,
            any_pair_from=grid.steps,
            check_level=check,
            dimension=dimension,
            same_law=not (scheme.antithetic or quantity.is_smoothed),
            method="guarded" if stepper.guard else None,
            advice="If coarse paths are unstable, more `steps` will help.",
            notes=self._parts["notes"],
            quantity=asked.label(f"X[{asked.component}]" if np.ndim(self.x0) else "X"),
            main_parameters={"x0": self.x0, "t_end": self.t_end, "qoi": None}
            | {"jumps": jumper and f"at the rate {jumper.jumps.rate:g}"},
        )


def _require_called(quantity: Quantity, own: set[str]) -> None:
    name = type(quantity).__name__
    if quantity.dates and "update" in own and "fix" not in own:
        raise InputError(
            f"{name} overrides `update`, and with fixings only `fix` is called. Override that too, "
            "or leave the fixings out."
        )
    if isinstance(quantity, Digital) and "update" in own:
        raise InputError(
            f"{name} overrides `update`, and a Digital reads the final state alone. Override "
            "`probability`, or subclass Survival."
        )


def ratio_of(level: Level) -> int:
    if level.coarse and level.fine % level.coarse:
        raise InputError(
            f"Each resolution must be a multiple of the one before, and {level.fine} is no "
            f"multiple of {level.coarse}."
        )
    return level.fine // (level.coarse or level.fine)
