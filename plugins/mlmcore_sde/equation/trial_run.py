"""A few paths by plain calls alone, which show what the user's functions mean along real ones."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from mlmcore_functions.examples import Example, agrees, drawing_nothing, examined, quietly, widened
from mlmcore_functions.function import Floats, Function, FunctionError
from mlmcore_sde.equation.forcing import scan, settled_steps, without_switches
from mlmcore_sde.functionals.functional import AtDates
from mlmcore_sde.functionals.observer import PathObserver
from mlmcore_sde.functionals.observers import PathObservers
from mlmcore_sde.functionals.payoffs import users_payoff
from mlmcore_sde.functionals.quantity import Quantity, first_read
from mlmcore_sde.paths.stepping import Increments, StepPattern, Stepper
from mlmcore_sde.paths.system import System
from mlmcore_sde.schemes.bundled import Euler, Tamed

PATHS = 7
STATIONS = 32  # Times at which the states are kept.
MOST_STEPS = 16  # From one station to the next. A stiffer equation skips the rest of that time.
COMPARED_TIMES = 1024

Arguments = list[tuple[float, Floats]]


@attrs.frozen(eq=False)
class TrialRun:
    """`stepper` calls each function on arrays if that gives its values.

    `examples` are those of drift and diffusion. `settled` is the number of steps from which their
    jumps and pulses in time are resolved, or 0 if they have none. `stations` are the times and
    states of the paths, and `clouds` have states further out too.
    """

    stepper: Stepper
    examples: tuple[list[Example], list[Example]] = ([], [])
    settled: int = 0
    stations: Arguments = attrs.field(factory=list)
    clouds: Arguments = attrs.field(factory=list)


def trial_run(stepper: Stepper, t_end: float, steps: int) -> TrialRun:
    """Raises `InputError` for a function that is random, or that ends before the final time."""
    system, rng = stepper.system, np.random.default_rng(0)
    coefficients = [(function.name, function.call) for function in (system.drift, system.diffusion)]
    with quietly(), none_drawing(stepper.observers, *coefficients):
        stations = [*_stations(stepper, t_end, steps, rng)]
        shown = [(t, state[: system.dim], state[stepper.watched]) for t, state in stations]
        observers = examined_observers(stepper.observers, shown, rng)
        clouds = [(t, widened(x, rng)) for t, x, _ in shown[:-1]]
        (drift, f, f_settled), (diffusion, g, g_settled) = (
            examined_in_time(function, clouds, t_end, steps)
            for function in (system.drift, system.diffusion)
        )
    system = attrs.evolve(system, drift=drift, diffusion=diffusion)
    stepper = attrs.evolve(stepper, system=system, observers=observers)
    return TrialRun(stepper, (f, g), max(f_settled, g_settled), stations[:-1], clouds)


@contextlib.contextmanager
def none_drawing(observers: PathObservers, *others: tuple[str, object]) -> Iterator[None]:
    """Refuses a quantity, or one of the named `others`, that draws random numbers in the block."""
    with contextlib.ExitStack() as stack:
        for name, call in itertools.chain(others, *map(_users_code, observers.each)):
            stack.enter_context(drawing_nothing(name, call))
        yield


def _users_code(observer: PathObserver) -> Iterator[tuple[str, object]]:
    functional = observer.functional
    if observer.payoff and isinstance(functional, Quantity):
        yield observer.payoff.name, users_payoff(functional)
    for key, method in observer.methods.items():
        if not method.trusted:
            at_dates = isinstance(functional, AtDates)
            yield method.name, getattr(functional, "f" if at_dates else key)


def examined_observers(
    observers: PathObservers,
    stations: Sequence[tuple[float, Floats, Floats]],
    rng: np.random.Generator,
) -> PathObservers:
    """With each payoff on arrays if that gives its values. A station has t, x and their states."""

    def checked(observer: PathObserver, rows: slice) -> PathObserver:
        quantity, payoff = observer.functional, observer.payoff
        if payoff is None or payoff.trusted or not isinstance(quantity, Quantity):
            return observer
        reads = [
            np.vstack([_read(observer, quantity, t, x, own[rows]), x]) for t, x, own in stations
        ]
        clouds = [widened(each, rng) for each in reads]
        payoff, _ = examined(payoff, [(cloud[0], cloud[1:]) for cloud in clouds])
        return attrs.evolve(observer, payoff=payoff)

    return attrs.evolve(observers, each=tuple(map(checked, observers.each, observers.rows)))


def _read(observer: PathObserver, quantity: Quantity, t: float, x: Floats, state: Floats) -> Floats:
    """What the quantity might read along these paths."""
    seen = np.array(
        [quantity.seen(y[0] if observer.scalar else y, scalar=observer.scalar) for y in x.T]
    )
    if not t:
        return np.full(len(seen), first_read(quantity, seen[0]))
    if observer.dates:  # As if this were its only fixing.
        first = np.full(len(seen), observer.first[0])
        return quantity.reading(quantity.fix(first, seen, 1.0)[None], observer.t_end)
    return quantity.reading(state.copy(), t)


def examined_in_time(
    function: Function, arguments: Arguments, t_end: float, steps: int
) -> tuple[Function, list[Example], int]:
    """The function, its examples, and the steps from which it is resolved in time, or else 0."""
    if function.trusted:
        return function, [], 0
    function, examples, scanned = _scanned(function, arguments, t_end, steps)
    return function, examples, settled_steps(scanned, steps) or 0


def examined_rate(
    rate: Function, arguments: Arguments, t_end: float, steps: int
) -> tuple[Function, list[Example], list[float], int]:
    """As `examined_in_time`, for steps that also end on the times at which the rate switches."""
    rate, examples, scanned = _scanned(rate, arguments, t_end, steps)
    switches, rest = without_switches(rate, scanned)
    return rate, examples, switches, settled_steps(rest, steps) or 0


def _scanned(
    function: Function, arguments: Arguments, t_end: float, steps: int
) -> tuple[Function, list[Example], list[Example]]:
    function, examples = examined(function, arguments)
    scanned = scan(function, examples, t_end, steps)
    some = scanned[:: max(len(scanned) // COMPARED_TIMES, 1)]
    if function.vectorised and not agrees(function, function.on_arrays, some):
        function = attrs.evolve(function, vectorised=False)
    return function, examples + some, scanned


def _stations(
    stepper: Stepper, t_end: float, steps: int, rng: np.random.Generator
) -> Iterator[tuple[float, Floats]]:
    """Euler's paths from time 0 to `t_end`. One that cannot go on starts again."""
    system, laws, first = stepper.system, stepper.observers.laws, stepper.started(1)
    if not isinstance(stepper.scheme, Tamed):
        stepper = attrs.evolve(stepper, scheme=Euler())
    between, state = math.ceil(steps / STATIONS), stepper.started(PATHS)
    dt, count = t_end / (STATIONS * between), min(between, MOST_STEPS)
    yield 0.0, np.vstack([system.probes[:, :PATHS], state[system.dim :]])
    for station in range(STATIONS):
        normals, t = rng.standard_normal((count, system.noises, PATHS)), t_end * station / STATIONS
        extras = np.empty((count, len(laws), PATHS))
        for i, law in enumerate(laws):
            extras[:, i] = getattr(rng, f"standard_{law}")((count, PATHS))
        try:
            stepper.advance(state, t, dt, StepPattern(), Increments(normals, extras))
            lost = ~np.isfinite(state[: system.dim]).all(axis=0) | np.isnan(state).any(axis=0)
        except FunctionError:
            lost = np.array([not _is_defined(system, t, x) for x in state[: system.dim].T])
        state[:, lost] = first
        yield t_end * (station + 1) / STATIONS, state.copy()


def _is_defined(system: System, t: float, x: Floats) -> bool:
    try:
        system.drift.plain(t, x), system.diffusion.plain(t, x)
    except FunctionError:
        return False
    return True
