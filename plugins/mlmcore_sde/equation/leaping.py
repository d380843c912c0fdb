"""A reaction network made ready to run: its functions checked, and its levels chosen by a pilot."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, Protocol, Self

import attrs
import numpy as np

from mlmcore import Hierarchy, InputError, Level
from mlmcore.values import Layout, Outputs
from mlmcore_functions.examples import Example, quietly
from mlmcore_functions.function import Floats, Function, FunctionError
from mlmcore_lanes.switch import is_disabled
from mlmcore_sde.equation.coarsest import steps_for_time
from mlmcore_sde.equation.forcing import reads_time
from mlmcore_sde.equation.preparation import with_drawn_exits
from mlmcore_sde.equation.trial_run import examined_observers, examined_rate, none_drawing
from mlmcore_sde.functionals.barriers import Digital
from mlmcore_sde.functionals.fixings import Leg, TimeGrid
from mlmcore_sde.functionals.functional import PathFunctional
from mlmcore_sde.functionals.observers import PathObservers, with_each
from mlmcore_sde.functionals.quantities import Final
from mlmcore_sde.paths.network import Events, Network

EXACT = 2**40  # The resolution of the paths that go event by event.
LEAP_EVENTS = 15  # A leap takes as long as this many events.
PATHS, STATIONS = 7, 8  # Of the pilot that finds a stable leap.
FEWEST_STEPS, MOST_STEPS = 4, 2**12
COMPARED = 256  # Pairs of leaping paths, whose variance chooses the levels.
MOST_EVENTS = 10**6  # Of a path, for an exact level.
CLEARLY = 3.0  # Exact paths go alone if they are so many times cheaper than with leaps.

Stations = list[tuple[float, Floats]]


class ReactionFields(Protocol):
    """The fields of `Reactions`."""

    @property
    def changes(self) -> Any: ...
    @property
    def rates(self) -> Callable[..., Any]: ...
    @property
    def x0(self) -> Any: ...
    @property
    def t_end(self) -> float: ...
    @property
    def qoi(self) -> Any: ...
    @property
    def args(self) -> tuple[float, ...]: ...
    @property
    def steps(self) -> int | None: ...
    @property
    def engine(self) -> str: ...


@attrs.frozen
class _OnRows:
    """A function whose last array has a path in each row, as one of components by paths."""

    call: Callable[..., Any]
    place: int

    def __call__(self, *given: Any) -> Any:
        x = given[self.place]
        rows = x.T if x.ndim > 1 else x[None]
        value = self.call(*given[: self.place], rows, *given[self.place + 1 :])

        def turned(each: Any) -> Any:
            if isinstance(each, dict):
                return {name: turned(own) for name, own in each.items()}
            if isinstance(each, list | tuple):
                return [*map(turned, each)]
            return (
                each if not np.ndim(each) else np.moveaxis(each, 0, -1) if x.ndim > 1 else each[0]
            )

        return turned(value)


def network_of(given: ReactionFields, *, with_law: bool) -> Network:
    """Raises `InputError` for what shows at the initial state."""
    changes, x0, scalar = np.array(given.changes), np.atleast_1d(given.x0), not np.ndim(given.x0)
    if changes.shape[1] != len(x0):
        raise InputError(
            f"changes must have a row for each reaction and {len(x0)} column(s), one for each "
            f"species in x0. It has the shape {changes.shape}."
        )
    rates = _rates(given, x0, scalar)
    if math.prod(rates.value_shape) != len(changes) or len(rates.value_shape) > 1:
        raise InputError(
            f"rates(t, x) must return {len(changes)} number(s), one for each row of changes; it "
            f"gave the shape {rates.shape}."
        )
    if not (0 <= (first := rates.plain(0.0, x0)).min() <= first.max() < np.inf):
        raise InputError(f"rates(t, x) gives {first} at x0. Each must be finite and not negative.")

    def usable(functional: PathFunctional) -> PathFunctional:
        if isinstance(functional, Digital):
            raise InputError(
                "A Digital is smoothed by Brownian noise, which a network lacks. Give the event as "
                "a plain function, such as lambda x: x[0] > 100."
            )
        if type(functional) is Final and functional.payoff and not scalar:
            try:
                PathObservers.of(functional, x0, scalar, given.t_end)
            except InputError:
                with contextlib.suppress(InputError):
                    PathObservers.of(
                        turned := Final(_OnRows(functional.payoff, 0)), x0, scalar, given.t_end
                    )
                    return turned
        return with_drawn_exits(functional) if with_law else functional

    observers = PathObservers.of(with_each(usable, given.qoi), x0, scalar, given.t_end)
    return Network(changes, rates, x0, _floor(changes, rates, x0, given.t_end), observers)


def _rates(given: ReactionFields, x0: Floats, scalar: bool) -> Function:
    """It may be written for one state, or for an array with a path in each row."""
    function = Function("rates(t, x)", given.rates, given.args, scalar)
    forms = [function] + [attrs.evolve(function, call=_OnRows(given.rates, 1))] * (not scalar)
    states = x0[:, None] + np.arange(2 + len(x0) + len(given.changes))
    started = []
    for form in forms:
        with contextlib.suppress(Exception), quietly():
            started.append(own := form.started(0.0, x0))
            if np.allclose(own.on_arrays(0.0, states), Example.of(own, 0.0, states).values):
                return own
    return started[0] if started else function.started(0.0, x0)


def _floor(changes: Floats, rates: Function, x0: Floats, t_end: float) -> Floats:
    """Zero for each species that no reaction takes below zero, as far as some states show."""
    floor, rng = np.full(len(x0), -np.inf), np.random.default_rng(0)
    for i in np.flatnonzero((x0 >= 0) & (changes <= 0).any(axis=0)):
        others = np.abs(x0)[:, None] + rng.integers(0, 4, (len(x0), 4)) * 4.0 ** np.arange(4)
        scarce = range(min(math.ceil(-changes[:, i].min()), 64))
        holds = True
        for count, t in itertools.product(scarce, (0.0, 0.61 * t_end)):
            others[i] = count
            with quietly():
                values = Example.of(rates, t, others).values.reshape(len(changes), -1)
            holds &= not (values[count + changes[:, i] < 0] > 0).any()
        floor[i] = 0.0 if holds else -np.inf
    return floor


@attrs.frozen(eq=False)
class Leaping:
    """A path has `count` events, and roughly `counts` of each reaction.

    From `settled` leaps on, the rates are resolved in time.
    """

    events: Events
    grid: TimeGrid
    count: float
    counts: Floats
    settled: int
    notes: dict[str, str]
    hierarchies: dict[str, Hierarchy] = attrs.field(factory=dict)

    @classmethod
    def of(cls, given: ReactionFields, *, with_law: bool) -> Self:
        network, t_end = network_of(given, with_law=with_law), given.t_end
        with quietly(), none_drawing(network.observers, (network.rates.name, given.rates)):
            first = network.x0[:, None].repeat(2, axis=1)
            steps = steps_for_time([network.rates], first, t_end, given.steps or FEWEST_STEPS)
            steps, count, stations = _pilot(network, t_end, given.steps or steps, bool(given.steps))
            clouds = [(t, _around(network, state)) for t, state in stations]
            rates, examples, switches, settled = examined_rate(
                network.rates, clouds[:-1], t_end, steps
            )
            each = [network.rates_at(t * (1 - 1e-9), state) for t, state in stations]
            counts = t_end * np.mean(each, axis=(0, 2))
            shown = [(t, network.seen(state), state[network.dim :]) for t, state in stations]
            observers = examined_observers(network.observers, shown, np.random.default_rng(0))
            timed = reads_time(rates, [each.defined() for each in examples[:STATIONS]])
        network = attrs.evolve(network, rates=rates, observers=observers, most=100 * count + 100)
        notes = {}
        if timed or count > MOST_EVENTS:
            cause = "its rates read the time" if timed else f"a path has {count:.2g} events"
            notes["bias"] = f"{cause}, so the leaps are refined until their bias is small"
        events, notes["engine"] = _engine(given, network, examples, exact=not notes)
        slow = ["rates"] * (not rates.vectorised) + [
            n for each in observers.each for n in each.slow
        ]
        if slow:
            notes["slow"] = f"{' and '.join(slow)} cannot take arrays, and so run state by state"
        grid = TimeGrid.of(observers.dates, t_end, steps, switches)
        leaping = cls(events, grid, count, counts, settled, notes)
        return attrs.evolve(leaping, hierarchies=leaping._hierarchies(chosen=bool(given.steps)))

    @property
    def can_be_exact(self) -> bool:
        return "bias" not in self.notes

    def cost(self, level: Level) -> float:
        own = self.count + 1 if level.fine == EXACT else LEAP_EVENTS * level.fine
        return own if level.coarse is None else 2 * (own + level.coarse)

    def values(self, level: Level, n: int, rng: np.random.Generator) -> list[Outputs]:
        network, exact = self.events.network, level.fine == EXACT
        observers, state = network.observers, network.started(n)
        if observers.uniforms:
            state[network.dim :][observers.uniforms] = 1 - rng.random((len(observers.uniforms), n))
        sides = [(state.copy(), dict[int, Floats]()) for _ in level.members]

        def reach(date: float) -> None:
            for own, results in sides:
                results.update(observers.reach(date, own[network.dim :], network.seen(own), None))

        reach(0.0)
        for leg in self.grid.refined((level.coarse or self.grid.steps) if exact else level.fine):
            states = [own for own, _ in sides]
            if exact:
                self.events.follow(states, leg, rng)
            else:
                network.leap(states, leg, level.fine // (level.coarse or level.fine), rng)
            if leg.fixed:
                reach(leg.end)
        return [observers.outputs(results) for _, results in sides]

    def _hierarchies(self, *, chosen: bool) -> dict[str, Hierarchy]:
        """The cheapest first, if the variance of a pair halves with its leaps."""
        steps = self.grid.steps
        if not self.can_be_exact:
            return {"leaps": Hierarchy((steps,), 2)}
        share = self._share_of_a_pair() if LEAP_EVENTS * steps < 4 * self.count else 1.0

        def effort(resolutions: tuple[int, ...]) -> float:
            return sum(
                math.sqrt(self.cost(level) * variance(level))
                for level in Hierarchy(resolutions, None).levels(len(resolutions))
            )

        def variance(level: Level) -> float:
            both = share * steps / level.coarse * (1 + (level.fine == EXACT)) if level.coarse else 1
            return min(both, 2.0)

        def chains() -> Iterator[tuple[int, ...]]:
            for first, last, ratio in itertools.product(
                range(1 if chosen else 12), range(12), (2, 4)
            ):
                yield (*(steps * 2**first * ratio**k for k in range(last + 1)), EXACT)

        best = min((chain for chain in chains() if chain[-2] < EXACT), key=effort)
        found = {"leaps": Hierarchy(best, None), "exact": Hierarchy((EXACT,), None)}
        alone = not chosen and CLEARLY * effort((EXACT,)) ** 2 < effort(best) ** 2
        return dict(reversed(found.items())) if alone else found

    def _share_of_a_pair(self) -> float:
        """The variance of the first correction, over that of the quantity."""
        level, rng = Level(1, 2 * self.grid.steps, self.grid.steps), np.random.default_rng(0)
        with quietly(), contextlib.suppress(FunctionError):
            sides = self.values(level, COMPARED, rng)
            fine, coarse = (Layout.of(side, 1).join(side, 1) for side in sides)
            if (varies := fine.var(axis=0) > 0).any():
                shares = (fine - coarse).var(axis=0)[varies] / fine.var(axis=0)[varies]
                return max(float(f"{shares.max():.1g}"), 1e-6)  # The same on any machine.
        return 1.0


def _around(network: Network, state: Floats) -> Floats:
    """The counts of these paths, and more that lie some events away."""
    x, rng = network.seen(state), np.random.default_rng(0)
    events = rng.integers(0, 2, (len(network.changes), 16)) * 2.0 ** (np.arange(16) // 2)
    return np.hstack(
        [x, network.seen(x[:, np.arange(16) % x.shape[1]] + network.changes.T @ events)]
    )


def _pilot(network: Network, t_end: float, steps: int, fixed: bool) -> tuple[int, float, Stations]:
    """Leaps that are stable wherever some paths go, their events, and some of their states."""
    while True:
        rng, state, count = np.random.default_rng(0), network.started(PATHS), 0.0
        stations, parts = [(0.0, state.copy())], min(STATIONS, steps)
        own = min(math.ceil(steps / parts), MOST_STEPS)
        for start, end in itertools.pairwise(np.linspace(0, t_end, parts + 1).tolist()):
            try:
                count += network.leap([state], Leg(start, end, own, False), 1, rng)
            except FunctionError as error:
                raise InputError(f"{error}.") from error.__cause__
            stations.append((end, state.copy()))
        stiffness = max(_stiffness(network, t * (1 - 1e-9), each) for t, each in stations)
        if fixed or stiffness * t_end <= steps or steps >= MOST_STEPS:
            # Leaps that are unstable say nothing of the events, and leave all to exact paths.
            is_stable = stiffness * t_end <= 2 * steps
            return steps, count if is_stable else min(count, LEAP_EVENTS * steps / 8), stations
        steps *= 2


def _stiffness(network: Network, t: float, state: Floats) -> float:
    """The largest eigenvalue of the mean change's slope, by steps of one count."""
    x, largest = network.seen(state), 0.0
    for own in x.T[:3]:
        nudged = own[:, None] + np.eye(network.dim, network.dim + 1, 1)
        rates = Example.of(network.rates, t, nudged).values.reshape(len(network.changes), -1)
        slopes = network.changes.T @ np.nan_to_num(
            rates[:, 1:] - rates[:, :1], posinf=1e100, neginf=-1e100
        )
        largest = max(largest, np.abs(np.linalg.eigvals(slopes)).max())
    return largest


def _engine(
    given: ReactionFields, network: Network, examples: list[Example], *, exact: bool
) -> tuple[Events, str]:
    """Only exact paths are compiled."""
    if given.engine == "numpy" or not exact:
        return Events(network), "numpy"
    from mlmcore_functions.compiled import NotCompiled
    from mlmcore_functions.tracing.graph import Untraceable

    try:
        (events := Events(network, tuple(examples))).program(coupled=True)
    except (NotCompiled, Untraceable) as error:
        said = (
            str(error) if isinstance(error, NotCompiled) else f"qoi cannot be compiled, as {error}"
        )
        if given.engine == "numba" and not is_disabled():
            raise InputError(f"{said}. Simplify it, or use engine='numpy'.") from None
        return Events(network), f"numpy ({said})"
    return events, "numba"
