"""Whether an equation needs a `Guard`, judged from its coefficients far from the start.

Two things make a plain step fail. It may cross an edge that the true path never crosses, beyond
which a root or a logarithm has no value. Or the drift grows faster than linearly, so that a step
overshoots by more each time (Hutzenthaler, Jentzen and Kloeden 2012).
"""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from mlmcore_functions.function import Floats, Function, FunctionError
from mlmcore_sde.paths.guard import Guard
from mlmcore_sde.paths.stepping import Increments, StepPattern, Stepper
from mlmcore_sde.paths.system import System

DISTANCES = np.array([0.25, 0.5, 1.001, 2, 4, 16, 1e2, 1e3, 1e4, 1e6])  # In sizes of the start.
VANISHES = 0.02  # At an edge, as a share of the noise nearby.
FELLER = 2.0  # Feller's ratio at an edge, from which the scheme keeps its orders.
SUPERLINEAR = 3.0  # The rise in |drift| / |x| over two decades.
PATHS, STATIONS, MOST_STEPS = 32, 8, 2**12  # Of the pilot that sizes the steps.
STABLE = 0.5  # The step times the drift's slope, on all of the pilot's paths.


@attrs.frozen(eq=False)
class GuardNeeds:
    """`steps` are enough for level 0. `touches` says that paths come close to an edge."""

    guard: Guard | None
    steps: int
    touches: bool = False
    notes: dict[str, str] = attrs.field(factory=dict)


def survey(stepper: Stepper, t_end: float, steps: int, *, frozen: bool = False) -> GuardNeeds:
    """With `frozen` the coefficients will change, so only an edge of their domain can count."""
    system = stepper.system
    start = system.probes[:, 0]
    size = np.where(start, np.abs(start), 1.0)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (6, system.dim))
    rays = [size, -size, *(signs * size if system.dim > 1 else ())]
    rays += [*np.diag(size)[:8], *-np.diag(size)[:8]] if system.dim > 1 else []
    with np.errstate(all="ignore"):
        grows = any(_grows(system, start, ray) for ray in rays)
        if not grows and all(_is_defined(system, start + d * r) for r in rays for d in DISTANCES):
            return GuardNeeds(None, steps)
        guard, touches = _edges(system, t_end, size, also_zero=grows and not frozen)
        notes = _edge_notes(system, guard)
        if grows:
            stepper = attrs.evolve(stepper, guard=guard)
            steps, reach = _pilot(stepper, t_end, steps)
            guard = guard._replace(reach=reach, explodes=_explodes(system, guard, reach, t_end))
            notes["tamed"] = (
                "the drift grows faster than linearly, so the size of a step is limited"
            )
    return GuardNeeds(guard if notes else None, steps, touches, notes)


def _at(function: Function, x: Floats, t: float = 0.0) -> Floats:
    try:
        return function.plain(t, x)
    except FunctionError:
        return np.full(function.value_shape, np.nan)


def _is_defined(system: System, x: Floats) -> bool:
    return not any(np.isnan(_at(each, x)).any() for each in (system.drift, system.diffusion))


def _grows(system: System, start: Floats, ray: Floats) -> bool:
    near, far = (np.abs(_at(system.drift, start + d * ray)) / d for d in (1e4, 1e6))
    return bool((np.isinf(far) | ((far > SUPERLINEAR * near) & (near > 0))).any())


def _edge(system: System, start: Floats, i: int, step: float) -> float | None:
    """The last value of component `i` with coefficients, going from `start` by `step`."""

    def defined(value: float) -> bool:
        return _is_defined(system, _with(start, i, value))

    good = float(start[i])
    bad = next((v for v in good + step * DISTANCES if not defined(v)), None)
    if bad is None:
        return None
    for _ in range(70):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if defined(middle) else (good, middle)
    rounded = round(good, 12 - math.floor(math.log10(abs(step)))) + 0.0
    return rounded if defined(rounded) else good


def _with(x: Floats, i: int, value: float) -> Floats:
    return np.where(np.arange(len(x)) == i, value, x)


def _local(system: System, x: Floats, i: int, t: float = 0.0) -> tuple[float, float]:
    """The drift and the variance rate of one component."""
    f, g = _at(system.drift, x, t), _at(system.diffusion, x, t)
    row = (g.reshape(system.sources.shape) if g.ndim else np.full(system.sources.shape, g))[i]
    return float(f[i] if f.ndim else f), float(system.variance_rate(row[:, None], i)[0])


def _edges(system: System, t_end: float, size: Floats, *, also_zero: bool) -> tuple[Guard, bool]:
    """An edge counts only if the true path cannot cross it: there is no noise or drift outwards."""
    start, guard, touches = system.probes[:, 0], Guard.none(system.dim), False
    feller = np.full(system.dim, np.inf)
    others = [x for x in system.probes.T[1:4] if _is_defined(system, x)]
    for i, sign in ((i, sign) for i in range(system.dim) for sign in (-1.0, 1.0)):
        edge = _edge(system, start, i, sign * size[i])
        if edge is None and also_zero and sign * start[i] < 0:
            edge = 0.0
        if edge is None:
            continue
        width = abs(start[i] - edge) or size[i]
        there, inner = _with(start, i, edge), _with(start, i, edge - sign * width / 2)
        past = edge + sign * 1e-6 * width
        if any(
            _is_defined(system, _with(x, i, past)) != _is_defined(system, _with(start, i, past))
            or not _is_defined(system, _with(x, i, edge))
            for x in others
        ):  # It is no side of a box.
            guard = guard._replace(blanks=guard.blanks or _fades(system, there, inner, i, past))
            touches = True
        elif _holds(system, [start, *others], i, edge, sign, width, t_end):
            (guard.floor if sign < 0 else guard.ceiling)[i] = edge
            gap = 1e-6 * width
            f, variance = _local(system, _with(start, i, edge - sign * gap), i)
            if variance > 1e-10 * _local(system, inner, i)[1]:  # It fades more slowly than the gap.
                feller[i] = min(feller[i], -2 * sign * f * gap / variance)
    bounces = (feller >= 1) & np.isfinite([guard.floor, guard.ceiling]).any(axis=0)
    return guard._replace(bounces=bounces), touches or bool((feller < FELLER).any())


def _holds(
    system: System,
    states: list[Floats],
    i: int,
    edge: float,
    sign: float,
    width: float,
    t_end: float,
) -> bool:
    for x, t in zip(states, np.linspace(0, 0.9 * t_end, len(states)), strict=True):
        (f, variance), (f_inner, inner) = (
            _local(system, _with(x, i, value), i, t) for value in (edge, edge - sign * width / 2)
        )
        if not (variance <= VANISHES**2 * inner and sign * f <= 1e-6 * abs(f_inner)):
            return False
    return True


def _fades(system: System, there: Floats, inner: Floats, i: int, past: float) -> bool:
    """Whether only noise lacks a value past this edge, and that noise has gone to zero on it."""
    outside = _with(there, i, past)
    lost = np.isnan(_at(system.diffusion, outside))
    on, near = (np.abs(_at(system.diffusion, x))[lost] for x in (there, inner))
    return bool(np.isfinite(_at(system.drift, outside)).all() and (on <= VANISHES * near).all())


def _edge_notes(system: System, guard: Guard) -> dict[str, str]:
    def limits() -> Iterator[str]:
        for i, (low, high) in enumerate(zip(guard.floor, guard.ceiling, strict=True)):
            name = "x" if system.scalar else f"x[{i}]"
            yield from [f"{name} >= {0 if abs(low) < 1e-15 else low:.6g}"] * math.isfinite(low)
            yield from [f"{name} <= {high:.6g}"] * math.isfinite(high)

    found, said = [*limits()], []
    if found:
        listed = ", ".join(found[:6]) + ", ..." * (len(found) > 6)
        said.append(f"the true path keeps to {listed}, so steps beyond are brought back")
    if guard.blanks:
        said.append("noise counts as zero where it has no value")
    return {"truncated": "; ".join(said)} if said else {}


def _pilot(stepper: Stepper, t_end: float, steps: int) -> tuple[int, Floats]:
    """Steps that are stable wherever paths go, and how far each component goes."""
    tried, reach = steps, np.where(start := stepper.system.probes[:, 0], np.abs(start), 1.0)
    while tried <= max(MOST_STEPS, steps):
        states = _visited(stepper, t_end, tried)
        if states is not None and (
            tried >= MOST_STEPS
            or _stiffness(stepper.system, states, t_end) * t_end <= STABLE * tried
        ):
            far = np.abs(states).max(axis=(0, 2))
            return tried, np.where(far > 0, 2 * far, reach)
        tried *= 2
    return steps, np.full_like(reach, np.inf)  # No step is stable, so the run is to fail.


def _visited(stepper: Stepper, t_end: float, steps: int) -> Floats | None:
    """The states of some paths at some times, or None if one is lost."""
    system, rng, dt = stepper.system, np.random.default_rng(0), t_end / steps
    state, states = stepper.started(PATHS), []
    extras = np.ones((1, len(stepper.observers.laws), PATHS))
    for step in range(steps):
        given = Increments(rng.standard_normal((1, system.noises, PATHS)), extras)
        try:
            stepper.advance(state, step * dt, dt, StepPattern(), given)
        except FunctionError:
            return None
        if not (np.abs(state[: system.dim]) < 1e100).all():
            return None
        if (steps - 1 - step) % max(steps // STATIONS, 1) == 0:
            states.append(stepper.seen(state).copy())
    return np.array([system.probes[:, :1].repeat(PATHS, axis=1), *states])


def _stiffness(system: System, states: Floats, t_end: float) -> float:
    """The largest eigenvalue of the drift's slope, by the power method."""
    rates, sizes = [], 1e-6 * np.abs(states).max(axis=(0, 2))[:, None] + 1e-300
    try:
        for t, x in zip(np.linspace(0, 0.999 * t_end, len(states)), states, strict=True):
            f, way, gains = system.f(t, x), np.random.default_rng(0).normal(size=x.shape), []
            if np.isinf(f).any():
                return math.inf
            for _ in range(1 if system.dim == 1 else 6):
                way = way / np.maximum(np.linalg.norm(way, axis=0), 1e-300)
                way = np.nan_to_num((system.f(t, x + sizes * way) - f) / sizes).clip(-1e50, 1e50)
                gains.append(np.linalg.norm(way, axis=0))
            rates.append(np.prod(gains[-4:], axis=0) ** (1 / len(gains[-4:])))
    except FunctionError:
        return 0.0
    return float(np.max(rates))


def _explodes(system: System, guard: Guard, reach: Floats, t_end: float) -> bool:
    """Whether the drift alone takes a far state to infinity, by the midpoint rule."""
    if not np.isfinite(reach).all():
        return True
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (system.dim, 9 if system.dim > 1 else 1))
    x, elapsed = guard.inside(8 * reach[:, None] * np.hstack([signs, -signs])), np.zeros(1)
    try:
        for _ in range(500):
            f = system.f(0.0, x)
            dt = np.minimum(0.05 * ((np.abs(x) + reach[:, None]) / np.abs(f)).min(axis=0), t_end)
            dt = np.where(elapsed < t_end, dt, 0.0)
            x = guard.inside(x + dt * system.f(0.0, guard.inside(x + dt * f / 2)))
            elapsed = elapsed + dt
            if not (np.abs(x) < 1e8 * reach[:, None]).all():
                return True
            if not dt.any():
                break
    except FunctionError:
        return True
    return False
