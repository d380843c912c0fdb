"""From an equation as it is given to one that is ready to run: checked, guarded and compiled."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import attrs
import numpy as np

from mlmcore import InputError
from mlmcore.overrides import owner
from mlmcore_functions.examples import drawing_nothing, quietly
from mlmcore_functions.function import Floats, FunctionError
from mlmcore_lanes.switch import is_disabled
from mlmcore_sde.equation.coarsest import coarsest_steps, steps_for_time
from mlmcore_sde.equation.consistency import require_consistent
from mlmcore_sde.equation.guarding import GuardNeeds, survey
from mlmcore_sde.equation.jumps import CheckedJumps, Jumps, with_states_after_jumps
from mlmcore_sde.equation.mean_field import MeanField
from mlmcore_sde.equation.transitions import FromDateToDate
from mlmcore_sde.equation.trial_run import TrialRun, examined_rate, none_drawing, trial_run
from mlmcore_sde.functionals.barriers import ExitTime
from mlmcore_sde.functionals.fixings import TimeGrid
from mlmcore_sde.functionals.functional import PathFunctional
from mlmcore_sde.functionals.observer import PathObserver
from mlmcore_sde.functionals.observers import PathObservers, with_each
from mlmcore_sde.functionals.ownership import is_bundled
from mlmcore_sde.paths.coupling import CoupledPaths
from mlmcore_sde.paths.noise import RandomNoise
from mlmcore_sde.paths.stepping import StepPattern, Stepper
from mlmcore_sde.paths.system import System
from mlmcore_sde.schemes.bundled import Antithetic, Euler, Milstein
from mlmcore_sde.schemes.scheme import SCHEMES, Scheme

FEWEST_STEPS = 4  # Where rates or means are frozen in a step. Fewer may all miss the same change.
TRIAL_PATHS, TRIAL_STEPS = 32, 1024


class SDEFields(Protocol):
    """The fields of `SDE`."""

    @property
    def drift(self) -> Callable[..., Any]: ...
    @property
    def diffusion(self) -> Callable[..., Any]: ...
    @property
    def x0(self) -> Any: ...
    @property
    def t_end(self) -> float: ...
    @property
    def qoi(self) -> Any: ...
    @property
    def correlation(self) -> Any: ...
    @property
    def args(self) -> tuple[float, ...]: ...
    @property
    def scheme(self) -> str | Scheme: ...
    @property
    def steps(self) -> int | None: ...
    @property
    def engine(self) -> str: ...
    @property
    def jumps(self) -> Jumps | tuple[Jumps, ...] | None: ...
    @property
    def mean_field(self) -> Callable[..., Any] | None: ...


class Requirements(NamedTuple):
    """Whether the default scheme may be guarded, and whether values must have the true law.

    If it is `grouped`, a sample is the mean over several paths.
    """

    guarded: bool = True
    with_law: bool = False
    grouped: bool = False


class NumpyEquation(NamedTuple):
    """In NumPy, from the functions as they behave now. A mean field is frozen in `stepper`."""

    stepper: Stepper
    scheme_name: str
    jumpers: tuple[CheckedJumps, ...]
    mean_field: MeanField | None


@attrs.frozen(eq=False)
class PreparedEquation:
    """From `settled` steps on, its functions are resolved in time. A path has so many `jumps`.

    Each kind comes with one of the `chances`. It `is_foreign` if a user wrote any of the functions.
    """

    coupling: CoupledPaths
    notes: dict[str, str]
    found: GuardNeeds
    settled: int
    jumps: float
    chances: Floats
    is_foreign: bool

    @property
    def is_compiled(self) -> bool:
        return type(self.coupling.stepper) is not Stepper

    def noise(self, rng: np.random.Generator) -> RandomNoise:
        stepper = self.coupling.stepper
        shape = stepper.system.noises, stepper.observers.laws
        return RandomNoise(rng, *shape, compiled=self.is_compiled)


def drafted(sde: SDEFields, form: Requirements) -> NumpyEquation:
    """Raises `InputError` for what shows at the initial state."""
    field = MeanField.of(sde.mean_field, sde.x0) if sde.mean_field else None
    calls = [field.frozen(call) if field else call for call in (sde.drift, sde.diffusion)]
    arguments = "t, x, m" if field else "t, x"
    system = System.of(calls[0], calls[1], sde.x0, sde.args, sde.correlation, arguments)
    qoi = with_each(with_drawn_exits, sde.qoi) if form.with_law else sde.qoi
    observers = PathObservers.of(qoi, system.probes[:, 0], system.scalar, sde.t_end)
    kinds = sde.jumps if isinstance(sde.jumps, tuple) else filter(None, [sde.jumps])
    jumpers = [CheckedJumps.of(each, system, sde.t_end) for each in kinds]
    jumpers = [each for each in jumpers if each.constant != 0]
    name, scheme = _scheme(sde, system, form, has_jumps=bool(jumpers))
    return NumpyEquation(Stepper(system, scheme, observers), name, tuple(jumpers), field)


def with_drawn_exits(functional: PathFunctional) -> PathFunctional:
    smoothed = isinstance(functional, ExitTime) and functional.is_smoothed
    return attrs.evolve(functional, payoff=np.positive) if smoothed else functional  # type: ignore[misc]


def _scheme(
    sde: SDEFields, system: System, form: Requirements, *, has_jumps: bool
) -> tuple[str, Scheme]:
    has_twins = not (has_jumps or sde.mean_field)
    if sde.scheme == "auto":
        if system.commutes(sde.t_end):
            return "milstein", Milstein()
        twins = has_twins and not form.with_law
        return ("antithetic", Antithetic()) if twins else ("euler", Euler())
    if isinstance(scheme := sde.scheme, str):
        name, kind = scheme, SCHEMES.find(scheme)
        scheme = kind() if isinstance(kind, type) and issubclass(kind, Scheme) else kind
        if not isinstance(scheme, Scheme):
            raise InputError(f"The scheme {name!r} must be a subclass of mlmcore_sde.Scheme.")
    else:
        name = type(scheme).__name__
    if scheme.needs_commuting_noise and not system.commutes(sde.t_end):
        raise InputError(
            f"This noise does not commute, so {type(scheme).__name__} would need Lévy areas. "
            "Use the antithetic scheme."
        )
    if scheme.antithetic and not has_twins:
        cause = "jumps cut them unevenly" if has_jumps else "a mean field has twins of its own"
        raise InputError(
            f"The {name} scheme swaps steps of equal length, and {cause}. Use the scheme auto."
        )
    return ("euler", Euler()) if type(scheme) is Antithetic and form.with_law else (name, scheme)


def prepared(sde: SDEFields, form: Requirements) -> PreparedEquation:
    draft, t_end = drafted(sde, form), sde.t_end
    steps = sde.steps or _coarsest(sde, draft)
    trial = trial_run(draft.stepper, t_end, steps) if _is_foreign(draft) else None
    trial = trial or TrialRun(draft.stepper)
    stepper, found = trial.stepper, GuardNeeds(None, steps)
    if not is_bundled(type(stepper.scheme)):
        require_consistent(stepper.scheme, stepper.system, t_end, steps)
    if sde.scheme == "auto" and form.guarded and not stepper.system.trusted:
        found = survey(stepper, t_end, steps, frozen=bool(draft.mean_field))
    stepper, means = attrs.evolve(stepper, guard=found.guard), None
    if draft.mean_field:
        joined = draft.mean_field.joined(stepper.system, trial.clouds, t_end, steps)
        system, means, examples, settled = joined
        first, dim = draft.mean_field.first.reshape(-1, 1), system.dim
        stations = [(t, np.insert(each, [dim], first, axis=0)) for t, each in trial.stations]
        stepper = attrs.evolve(stepper, system=system)
        trial = TrialRun(stepper, examples, settled, stations, trial.clouds)
    jumpers, switches, settled = _examined_jumps(sde, draft.jumpers, trial, steps)
    steps = sde.steps or found.steps
    grid = TimeGrid.of(stepper.observers.dates, t_end, steps, switches)
    coupling = CoupledPaths(
        stepper, grid, jumpers, stepper.scheme.antithetic and not form.with_law, means
    )
    coupling, engine = _compiled(sde, _fitted(sde, coupling, trial, steps), trial)
    jumps, chances = _trial(coupling)
    notes = {"scheme": draft.scheme_name, "engine": engine, **found.notes}
    if error := max(
        observer.functional.model_error for observer in coupling.stepper.observers.each
    ):
        notes["rule"] = (
            f"what was fitted loses up to {error:.2g}, which is counted in the bias; more "
            "`training` paths lower that"
        )
    if slow := _slow(coupling, jumpers):
        notes["slow"] = f"{' and '.join(slow)} cannot take arrays, and so run state by state"
    return PreparedEquation(coupling, notes, found, settled, jumps, chances, _is_foreign(draft))


def _is_foreign(draft: NumpyEquation) -> bool:
    """Whether a user wrote any of what runs along the paths."""
    stepper = draft.stepper
    own = stepper.system.trusted and is_bundled(type(stepper.scheme)) and not draft.mean_field
    own = own and all(each.rate is None and each.effect.trusted for each in draft.jumpers)
    return not (own and all(observer.is_trusted for observer in stepper.observers.each))


def _coarsest(sde: SDEFields, draft: NumpyEquation) -> int:
    system, field = draft.stepper.system, draft.mean_field
    steps = coarsest_steps(system, sde.t_end)
    if field:
        drift, diffusion = (
            attrs.evolve(own, call=field.alone(call), vectorised=False)
            for own, call in ((system.drift, sde.drift), (system.diffusion, sde.diffusion))
        )
        alone = attrs.evolve(system, drift=drift, diffusion=diffusion)
        steps = max(steps, coarsest_steps(alone, sde.t_end), FEWEST_STEPS)
    if rates := [each.rate for each in draft.jumpers if each.rate]:
        steps = steps_for_time(rates, system.probes, sde.t_end, max(steps, FEWEST_STEPS))
    return steps


def _examined_jumps(
    sde: SDEFields, jumpers: Sequence[CheckedJumps], trial: TrialRun, steps: int
) -> tuple[tuple[CheckedJumps, ...], list[float], int]:
    """In their fastest forms, when their rates switch, and the steps that resolve all in time."""
    found, switches, settled = [], list[float](), trial.settled
    for each in jumpers:
        rate = each.rate
        if rate:
            with quietly(), drawing_nothing(rate.name, rate.call):
                clouds = [*with_states_after_jumps(trial.clouds, jumpers)]
                rate, _, times, own = examined_rate(rate, clouds, sde.t_end, steps)
            switches, settled = switches + times, max(settled, own)
        jumper = attrs.evolve(each, rate=rate)
        found.append(jumper if sde.engine == "numpy" else jumper.compiled())
    return tuple(found), switches, settled


def _compiled(sde: SDEFields, coupling: CoupledPaths, trial: TrialRun) -> tuple[CoupledPaths, str]:
    """With the name of its engine."""
    if sde.engine == "numpy":
        return coupling, "numpy"
    from mlmcore_functions.compiled import NotCompiled
    from mlmcore_sde.paths.compiled import CompiledStepper

    stepper = coupling.stepper
    try:
        compiled = CompiledStepper(
            stepper.system, stepper.scheme, stepper.observers, stepper.guard, trial.examples
        )
        compiled.require_traceable(jumps=bool(coupling.jumps) and not coupling.has_clocks)
        compiled.require_agreement(trial.stations, sde.t_end / max(coupling.grid.steps, 32))
    except NotCompiled as error:
        if sde.engine == "numba" and not is_disabled():
            raise InputError(f"{error}. Simplify it, or use engine='numpy'.") from None
        return coupling, f"numpy ({error})"
    return attrs.evolve(coupling, stepper=compiled), "numba"


def _fitted(sde: SDEFields, coupling: CoupledPaths, trial: TrialRun, steps: int) -> CoupledPaths:
    """With each functional in the form that it has learnt."""
    stepper = coupling.stepper
    if all(owner(each.functional, "fitted") is PathFunctional for each in stepper.observers.each):
        return coupling
    bare = attrs.evolve(coupling, stepper=attrs.evolve(stepper, observers=PathObservers()))
    bare, _ = _compiled(sde, bare, attrs.evolve(trial, stations=[]))

    def learnt(observer: PathObserver) -> PathObserver:
        transitions = FromDateToDate(bare, observer.dates, steps)
        return attrs.evolve(observer, functional=observer.functional.fitted(transitions))

    observers = attrs.evolve(stepper.observers, each=tuple(map(learnt, stepper.observers.each)))
    return attrs.evolve(coupling, stepper=attrs.evolve(stepper, observers=observers))


def _trial(coupling: CoupledPaths) -> tuple[float, Floats]:
    """The jumps of a path, and the chance of each kind.

    A few paths show those at varying rates, and try users' methods.
    """
    observers, steps = coupling.stepper.observers.each, coupling.grid.steps
    means = coupling.t_end * np.array([kind.constant or 0.0 for kind in coupling.jumps])
    found = float(means.sum()), -np.expm1(-means)
    methods = any(not each.trusted for observer in observers for each in observer.methods.values())
    if not (coupling.has_clocks or (methods and steps <= TRIAL_STEPS)):
        return found
    shape = coupling.stepper.system.noises, coupling.stepper.observers.laws
    noise = RandomNoise(np.random.default_rng(0), *shape, compiled=False)
    # The run itself will report a path that fails.
    failures = contextlib.suppress(FunctionError, FloatingPointError)
    with quietly(), none_drawing(coupling.stepper.observers), failures:
        (side,) = coupling.paths(steps, [StepPattern(particles=TRIAL_PATHS)], TRIAL_PATHS, noise)
        if side.clocks:
            found = float(side.clocks.counts.sum() / TRIAL_PATHS), side.clocks.chances
    return found


def _slow(coupling: CoupledPaths, jumpers: Sequence[CheckedJumps]) -> list[str]:
    stepper = coupling.stepper
    names = [name for observer in stepper.observers.each for name in observer.slow]
    names += ["effect" for each in jumpers if each.is_slow]
    used = [coupling.mean_field, *(each.rate for each in jumpers)]
    used += [stepper.system.drift, stepper.system.diffusion] if type(stepper) is Stepper else []
    names += [each.short_name for each in used if each and not each.vectorised]
    return [*dict.fromkeys(names)]
