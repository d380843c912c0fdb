"""What every kinetic model inherits: its fields, and the way from a level to samples."""

import abc
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from mlmcore import Hints, InputError, Level, Samples, Sums, fields
from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.laws import VelocityLaw, floats
from mlmcore_kinetic.schemes.hooks import COUPLINGS, SCHEMES
from mlmcore_kinetic.schemes.journey import Journey
from mlmcore_kinetic.schemes.stepping import SteppingScheme
from mlmcore_kinetic.schemes.steps import Ends
from mlmcore_kinetic.schemes.walk import plain
from mlmcore_kinetic.tallies import quantities
from mlmcore_lanes.switch import is_disabled

MOST_COLLISIONS = 1e18


def _numbers(default: Any, help: str, metavar: str = "X[,Y,Z]", **bounds: float) -> Any:
    def parse(name: str, value: Any) -> tuple[float, ...]:
        return fields.parse_list(name, value, fields.parse_number, **bounds)

    return fields.custom(default, help, parse, metavar=metavar)


@attrs.frozen(eq=False)
class _Parts:
    """The fields, resolved once. They travel to workers inside the model."""

    journeys: list[Journey]
    scheme: Any
    coupling: Any
    quantity: Any


@attrs.frozen(kw_only=True)
class KineticModel(abc.ABC):
    """Particles in a uniform, unbounded medium. A subclass gives the velocity law."""

    epsilon: float = fields.number(0.1, "The mean free path.", above=0, most=1e100)
    t_end: float = fields.number(0.5, "The time of observation.", above=0, most=1e100)
    times: tuple[float, ...] | None = _numbers(
        None, "Several times of observation, in place of t_end.", "T,T,...", above=0, most=1e100
    )
    scheme: str = fields.choice("ap", "The particle scheme.", SCHEMES.names)
    coupling: str = fields.choice(
        "correlated", "How fine and coarse particles are coupled.", COUPLINGS.names
    )
    ratio: int = fields.integer(
        2, "The refinement from one level to the next.", least=2, most=10**6
    )
    qoi: Any = fields.choice(
        "x2",
        "The quantity.",
        [*quantities.NAMED, "region", "density"],
        also=(Callable, quantities.Density),
    )
    region: tuple[float, ...] | None = _numbers(
        None, "The box of the quantity region, by coordinate. [default: -1,1]", "LOW,HIGH"
    )
    grid: tuple[float, ...] | None = _numbers(
        None,
        "The grid of the quantity density, by coordinate. [default: -4,4,80]",
        "LOW,HIGH,CELLS",
    )
    initial: Any = fields.choice(
        "point", "The law of the starting positions.", ["point", "box", "gaussian"], also=Callable
    )
    center: tuple[float, ...] = _numbers(0, "The mean of the starting positions.")
    width: tuple[float, ...] = _numbers(
        1, "The box's edge, or the Gaussian's standard deviation.", least=0
    )
    drift: tuple[float, ...] = _numbers(0, "A constant velocity added to every particle.")
    absorption: float = fields.number(0.0, "The rate at which particles vanish.", least=0)
    engine: str = fields.choice(
        "numba", "Compiled kernels, or NumPy step by step.", ["numba", "numpy"]
    )
    costs: str = fields.choice(
        "work", "Count the engine's work, or steps over t/ε² as the paper does.", ["work", "paper"]
    )
    _parts: _Parts = attrs.field(init=False, eq=False, repr=False)

    @abc.abstractmethod
    def law(self) -> VelocityLaw:
        """The equilibrium law of the velocities, which particles also start with."""

    def __attrs_post_init__(self) -> None:
        self._resolve(self.law())

    def _resolve(self, law: VelocityLaw) -> None:
        times = self.times or (self.t_end,)
        compiled = self.engine == "numba" and not is_disabled()
        journeys = [Journey(law, self.epsilon, t, compiled) for t in times]
        if not all(1 / MOST_COLLISIONS <= j.collisions <= MOST_COLLISIONS for j in journeys):
            raise InputError(
                "t_end/epsilon² must lie between 1e-18 and 1e18; beyond that, floats cannot tell "
                "the model from its limit. Bring epsilon nearer to 1."
            )
        quantity = quantities.quantity_of(self.qoi, self.region, self.grid)
        if getattr(quantity, "dim", 1) > law.dim:
            raise InputError(
                f"The quantity reads {quantity.dim} coordinates, and the model has {law.dim}."
            )
        for name in ("center", "width", "drift"):
            if len(getattr(self, name)) not in (1, law.dim):
                raise InputError(
                    f"{name} must be one number, or one for each of the {law.dim} coordinate(s)."
                )
        if self.costs == "paper" and self.scheme == "exact":
            raise InputError("The paper's costs count steps, and the exact scheme has none.")
        parts = _Parts(
            journeys, SCHEMES.find(self.scheme)(), COUPLINGS.find(self.coupling)(), quantity
        )
        object.__setattr__(self, "_parts", parts)

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples | Sums:
        """Each time of observation has particles of its own, with `level.fine` steps to it."""
        parts, observed = self._parts, []
        for journey in parts.journeys:
            ends = self._placed(
                journey, parts.scheme.ends(journey, parts.coupling, level, n, rng), rng
            )
            observed.append(self._observe(ends, math.exp(-self.absorption * journey.t)))
        sides = (
            observed[0]
            if len(observed) == 1
            else [np.column_stack(side) for side in zip(*observed, strict=True)]
        )
        return Sums(*sides) if isinstance(parts.quantity, quantities.Density) else Samples(*sides)

    def _placed(self, journey: Journey, ends: list[Ends], rng: np.random.Generator) -> list[Ends]:
        """From displacements to positions. Fine and coarse start at the same place."""
        shape = ends[0].x.shape
        shift = np.add(self.center, np.multiply(self.drift, journey.t))
        if self.initial == "box":
            shift = shift + self.width * (rng.random(shape) - 0.5)
        elif self.initial == "gaussian":
            shift = shift + self.width * journey.normals(shape[0], rng)
        elif callable(self.initial):
            start = floats("initial(rng, n)", self.initial(rng, shape[0]))
            if start.shape != shape and (*start.shape, 1) != shape:
                raise InputError(f"initial(rng, n) must return shape {shape}, not {start.shape}.")
            shift = shift + start.reshape(shape)
        return [Ends(end.x + shift, end.v) for end in ends] if shift.any() else ends

    def _observe(self, ends: list[Ends], survival: float) -> list[Any]:
        quantity = self._parts.quantity
        if isinstance(quantity, quantities.Density):
            xs = [end.x for end in ends]
            return [quantity.power_sums(survival, *xs), quantity.power_sums(survival, xs[0])]
        if isinstance(self.qoi, str):
            values = [np.asarray(quantity(end.x, end.v)) for end in ends]
        else:  # The user's function may write to its arguments, or return one array twice.
            values = [np.asanyarray(quantity(end.x.copy(), end.v.copy())).copy() for end in ends]
        return [survival * value for value in values] if self.absorption else values

    def hints(self) -> Hints:
        if self._parts.journeys[0].law.has_changed():  # Its covariance may be out of date.
            self._resolve(attrs.evolve(self.law()))
        parts = self._parts
        last, texture = (
            max(parts.journeys, key=lambda j: j.t),
            quantities.texture_of(parts.quantity),
        )
        hints: Hints = parts.scheme.hints(last, parts.coupling, self.ratio, texture)

        def work(level: Level) -> float:
            return float(sum(parts.scheme.cost(j, parts.coupling, level) for j in parts.journeys))

        def papers(level: Level) -> float:
            return len(parts.journeys) * (level.fine + (level.coarse or 0)) / last.collisions

        cost, seconds = work, last.unit_seconds
        if self.costs == "paper":
            first = hints.hierarchies["geometric"].level(0)
            cost, seconds = papers, seconds * work(first) / papers(first)
        axes = quantities.axes_of(parts.quantity, last.law.dim)
        return attrs.evolve(
            hints,
            cost=cost,
            seconds_per_cost=seconds,
            notes={"engine": "numpy (NUMBA_DISABLE_JIT is set)"}
            if self.engine == "numba" and not last.compiled
            else hints.notes,
            rough_variance=self._rough_variance if hints.exact_at is None else None,
            axes={"time": [j.t for j in parts.journeys], **axes}
            if len(parts.journeys) > 1
            else axes,
        )

    def _rough_variance(self) -> Floats:
        """From one AP step, which takes no time however small epsilon is."""
        cheap, n = attrs.evolve(self, scheme="ap", engine="numpy"), 4096
        drawn = cheap.sample(Level(0, 1, None), n, np.random.default_rng(0))
        if isinstance(drawn, Sums):
            means = np.asarray(drawn.correction) / n
            return np.asarray(means[1] - means[0] ** 2)
        return np.asarray(np.var(np.asarray(drawn.fine, dtype=float), axis=0))

    def paths(
        self, fine: int, coarse: int, n: int = 1, *, seed: int | None = None
    ) -> tuple[plain.Path, plain.Path]:
        """The displacements of `n` correlated pairs up to `t_end`, step by step, for plotting."""
        scheme, journey = self._parts.scheme, attrs.evolve(self._parts.journeys[0], t=self.t_end)
        if not isinstance(scheme, SteppingScheme) or self.coupling != "correlated":
            raise InputError("Paths need a scheme with steps and the correlated coupling.")
        counts = fields.parse_list(
            "fine, coarse and n", (fine, coarse, n), fields.parse_integer, least=1
        )
        scheme._check(journey, Level(1, *counts[:2]))
        steps = [scheme.steps(journey, count) for count in counts[:2]]
        return plain.record(journey.law, steps[0], steps[1], counts[2], np.random.default_rng(seed))

    def reference(self) -> float | Floats | None:
        """The true value of `x2`, for checking. None where there is no closed form."""
        if self.qoi != "x2" or callable(self.initial):
            return None
        values, share = [], {"point": 0.0, "box": 1 / 12, "gaussian": 1.0}[self.initial]
        for journey in self._parts.journeys:
            mean = np.add(self.center, np.multiply(self.drift, journey.t))
            moments = (
                journey.spread * np.diag(journey.law.covariance)
                + mean**2
                + share * np.square(self.width)
            )
            values.append(math.exp(-self.absorption * journey.t) * float(moments.sum()))
        return values[0] if len(values) == 1 else np.array(values)
