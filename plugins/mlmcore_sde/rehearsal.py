"""A few paths by plain calls alone, which show what the user's functions mean along real ones."""

import contextlib
import math
from collections.abc import Iterator

import attrs
import numpy as np

from mlmcore_functions.examples import Example, agrees, drawing_nothing, examined, quietly, widened
from mlmcore_functions.function import Floats, Function, FunctionError
from mlmcore_sde.coupling import Coupling
from mlmcore_sde.forcing import scan, settled_steps
from mlmcore_sde.payoffs import users_payoff
from mlmcore_sde.quantity import Quantity, reading, started
from mlmcore_sde.stepping import Stepper
from mlmcore_sde.system import System

PATHS = 7
STATIONS = 32  # Times at which the states are kept.
MOST_STEPS = 16  # From one station to the next. A stiffer equation skips the rest of that time.
COMPARED_TIMES = 1024


@attrs.frozen(eq=False)
class Rehearsal:
    """`coupling` calls each function on arrays if that gives its values.

    `examples` are those of drift and diffusion. `settled` is the number of steps from which their
    jumps and pulses in time are resolved, or None if they have none.
    """

    coupling: Coupling
    examples: tuple[list[Example], list[Example]]
    settled: int | None = None


@attrs.frozen(eq=False)
class _Station:
    """The states at time `t`, and what the quantity has read along each path."""

    t: float
    x: Floats
    read: Floats


def rehearse(coupling: Coupling, steps: int) -> Rehearsal:
    """Raises `InputError` for a function that is random, or that ends before the final time."""
    stepper, payoff, t_end = coupling.stepper, coupling.payoff, coupling.t_end
    system, rng = stepper.system, np.random.default_rng(0)
    if system.trusted and payoff.trusted:
        return Rehearsal(coupling, ([], []))
    with quietly(), contextlib.ExitStack() as stack:
        for function in (system.drift, system.diffusion):
            stack.enter_context(drawing_nothing(function.name, function.call))
        stack.enter_context(drawing_nothing(payoff.name, users_payoff(stepper.quantity)))
        stations = [*_stations(stepper, t_end, steps, rng)]
        clouds = [widened(np.vstack([station.read, station.x]), rng) for station in stations]
        if not payoff.trusted:
            payoff, _ = examined(payoff, [(cloud[0], cloud[1:]) for cloud in clouds])
        arguments = [(s.t, cloud[1:]) for s, cloud in zip(stations[:-1], clouds, strict=False)]
        (drift, f, f_scan), (diffusion, g, g_scan) = (
            _examined_in_time(function, arguments, t_end, steps)
            for function in (system.drift, system.diffusion)
        )
    settled = max(settled_steps(values, steps) or 0 for values in (f_scan, g_scan))
    stepper = attrs.evolve(stepper, system=attrs.evolve(system, drift=drift, diffusion=diffusion))
    return Rehearsal(
        attrs.evolve(coupling, stepper=stepper, payoff=payoff), (f, g), settled or None
    )


def first_read(quantity: Quantity, x0: float) -> float:
    """A value that the quantity might read, to try its payoff on."""
    value = float(started(quantity, x0, 1)[0, 0])
    return value if value and math.isfinite(value) else x0


def _examined_in_time(
    function: Function, arguments: list[tuple[float, Floats]], t_end: float, steps: int
) -> tuple[Function, list[Example], list[Example]]:
    """The function, all its examples, and those among them that scan the time closely."""
    if function.trusted:
        return function, [], []
    function, examples = examined(function, arguments)
    scanned = scan(function, examples, t_end, steps)
    some = scanned[:: max(len(scanned) // COMPARED_TIMES, 1)]
    if function.vectorised and not agrees(function, function.on_arrays, some):
        function = attrs.evolve(function, vectorised=False)
    return function, examples + some, scanned


def _stations(
    stepper: Stepper, t_end: float, steps: int, rng: np.random.Generator
) -> Iterator[_Station]:
    """Euler's paths from time 0 to `t_end`. One that cannot go on starts again."""
    system, quantity = stepper.system, stepper.quantity
    stepper = attrs.evolve(stepper, scheme=attrs.evolve(stepper.scheme, milstein=False))
    start, between, mixing = system.probes[:, :1], math.ceil(steps / STATIONS), system.mixing
    dt, count = t_end / (STATIONS * between), min(between, MOST_STEPS)
    x, x0 = start.repeat(PATHS, axis=1), start[quantity.component, 0]
    first = started(quantity, x0, 1)
    running = first.repeat(PATHS, axis=1)
    yield _Station(0.0, system.probes[:, :PATHS], np.full(PATHS, first_read(quantity, x0)))
    for station in range(STATIONS):
        dw = math.sqrt(dt) * rng.standard_normal((count, system.noises, PATHS))
        dw = dw if mixing is None else np.einsum("jk,skn->sjn", mixing, dw)
        draw = rng.standard_exponential if quantity.extra == "exponential" else rng.standard_normal
        extra, t = draw((count, PATHS)), t_end * station / STATIONS
        try:
            stepper.advance(x, running, t, dt, 1, dw, extra)
            lost = ~np.isfinite(x).all(axis=0) | np.isnan(running).any(axis=0)
        except FunctionError:
            lost = np.array([not _is_defined(system, t, state) for state in x.T])
        x[:, lost], running[:, lost] = start, first
        read = reading(quantity, running.copy(), (station + 1) * count * dt)
        if quantity.dates:  # As if this were its only fixing.
            seen = quantity.fix(first[0].repeat(PATHS), x[quantity.component].copy(), 1.0)
            read = reading(quantity, seen[None], t_end)
        yield _Station(t_end * (station + 1) / STATIONS, x.copy(), read)


def _is_defined(system: System, t: float, x: Floats) -> bool:
    try:
        system.drift.plain(t, x), system.diffusion.plain(t, x)
    except FunctionError:
        return False
    return True
