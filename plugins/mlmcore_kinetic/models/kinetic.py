"""What every kinetic model inherits: its fields, and the physics that they describe."""

import abc
import copy
import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mlmcore import Hints, InputError, Level, Samples, Sums, fields
from mlmcore.values import Layout, real_outputs
from mlmcore_functions.function import Floats
from mlmcore_kinetic.models import parsers, subclassing
from mlmcore_kinetic.models.parsers import Numbers, numbers, or_function
from mlmcore_kinetic.models.samplers import MediumSampler, Sampler, UniformSampler
from mlmcore_kinetic.physics.coefficients import Coefficient, UserFunction
from mlmcore_kinetic.physics.domain import FACES, WALLS, Domain, parse_box, parse_walls
from mlmcore_kinetic.physics.laws import VelocityLaw
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.scattering import Scattering
from mlmcore_kinetic.physics.sources import Draw, Positions, Pulse
from mlmcore_kinetic.schemes.hooks import COUPLINGS, SCHEMES
from mlmcore_kinetic.schemes.stepping import SteppingScheme
from mlmcore_kinetic.schemes.walk import plain
from mlmcore_kinetic.tallies.choice import OF_THE_PATH, name_of, tally_of
from mlmcore_kinetic.tallies.grids import Density
from mlmcore_kinetic.tallies.kinds import Quantity
from mlmcore_kinetic.tallies.quantities import NAMED

MOST_COLLISIONS = 1e18
VECTOR = "X[,Y,Z]"
# A subclass may have used these names for parameters of its law.
OF_THE_MEDIUM = (
    "collision_rate",
    "temperature",
    "scattering",
    "anisotropy",
    "initial_velocity",
    "domain",
    "walls",
    "inflow",
)


def _function(name: str, value: object) -> object:
    if not callable(value):
        raise InputError(
            f"{name} must be a function f(rng, x, v), which only Python can give. For the rate of "
            "scattering, set collision_rate."
        )
    return value


@attrs.frozen(kw_only=True)
class KineticModel(abc.ABC):
    """Particles that fly and collide. A subclass gives the velocity law."""

    epsilon: float = fields.number(0.1, "The mean free path.", above=0, most=1e100)
    t_end: float = fields.custom(
        0.5,
        "The time of observation, or inf for the steady state.",
        parsers.end_time,
        metavar="NUMBER",
    )
    times: Numbers | None = parsers.times_field()
    scheme: str = fields.choice("ap", "The particle scheme.", SCHEMES.names)
    coupling: str = fields.choice(
        "correlated", "How fine and coarse particles are coupled.", COUPLINGS.names
    )
    ratio: int = fields.integer(
        2, "The refinement from one level to the next.", least=2, most=10**6
    )
    qoi: str | Quantity | Density = fields.choice(
        "x2", "The quantity.", [*NAMED, "region", "density", *OF_THE_PATH], also=(Callable, Density)
    )
    region: Numbers | None = fields.custom(
        None,
        "The box of the quantity region, by coordinate. [default: -1,1]",
        numbers(),
        metavar="LOW,HIGH",
    )
    grid: Numbers | None = fields.custom(
        None,
        "The grid of density and flux, by coordinate. [default: the domain, or -4,4,80]",
        numbers(),
        metavar="LOW,HIGH,CELLS",
    )
    initial: str | Draw = fields.choice(
        "point", "The law of the starting positions.", ["point", "box", "gaussian"], also=Callable
    )
    center: Numbers = fields.custom(
        0, "The mean of the starting positions.", numbers(), metavar=VECTOR
    )
    width: Numbers = fields.custom(
        1, "The box's edge, or the Gaussian's standard deviation.", numbers(least=0), metavar=VECTOR
    )
    initial_velocity: Numbers | Draw | None = fields.custom(
        None,
        "The first velocity, in place of one from the law.",
        or_function(numbers()),
        metavar=VECTOR,
    )
    collision_rate: float | UserFunction = fields.custom(
        1.0,
        "Collisions come at this rate over epsilon².",
        or_function(parsers.size),
        metavar="NUMBER",
    )
    drift: Numbers | UserFunction = fields.custom(
        0, "A velocity added to that of every flight.", or_function(numbers()), metavar=VECTOR
    )
    absorption: float | UserFunction = fields.custom(
        0.0, "The rate at which particles vanish.", or_function(parsers.size), metavar="NUMBER"
    )
    temperature: float | UserFunction = fields.custom(
        1.0,
        "Velocities from the law are scaled by its root.",
        or_function(parsers.size),
        metavar="NUMBER",
    )
    scattering: Scattering | None = fields.custom(
        None, "The velocities after a collision; in Python only.", _function, metavar="FUNCTION"
    )
    anisotropy: float = fields.custom(
        0.0, "Henyey and Greenstein's mean cosine g.", parsers.anisotropy, metavar="NUMBER"
    )
    domain: Numbers | None = fields.custom(
        None, "The walls' places, for each leading coordinate.", parse_box, metavar="LOW,HIGH"
    )
    walls: tuple[str, ...] = fields.custom(
        "vacuum",
        f"For all faces, or for x-, x+, y-, ...: {', '.join(WALLS)}.",
        parse_walls,
        metavar="NAME[,...]",
    )
    inflow: str | None = fields.choice(None, "The face through which particles enter.", FACES)
    engine: str = parsers.engine_field()
    costs: str = fields.choice(
        "work",
        "Count the engine's work, or steps over t/epsilon² as the paper does.",
        ["work", "paper"],
    )
    _sampler: UniformSampler | MediumSampler = attrs.field(init=False, eq=False, repr=False)

    # A checkpoint watches the members of a subclass that override one of these.
    _own_collision_rate: ClassVar[object] = None
    _own_drift: ClassVar[object] = None
    _own_absorption: ClassVar[object] = None
    _own_temperature: ClassVar[object] = None
    _own_scattering: ClassVar[object] = None
    _own_initial: ClassVar[object] = None
    _own_initial_velocity: ClassVar[object] = None
    _own_qoi: ClassVar[object] = None

    @abc.abstractmethod
    def law(self) -> VelocityLaw:
        """The equilibrium law of the velocities."""

    def __init_subclass__(cls) -> None:
        if "__attrs_attrs__" not in vars(cls):
            subclassing.adopt_members(cls, KineticModel)

    def __attrs_post_init__(self) -> None:
        subclassing.supply_members(self, KineticModel)
        self._resolve(self.law())

    def _read(self, name: str) -> Any:
        """A field's value, checked even if a subclass has declared the field anew."""
        field = _FIELDS[name]
        value = getattr(self, name)
        if name in OF_THE_MEDIUM and subclassing.is_law_parameter(type(self), KineticModel, name):
            value = field.default
        return field.converter.converter(value, field)  # type: ignore[union-attr]

    def _resolve(self, law: VelocityLaw) -> None:
        medium, pulse = self._medium(law), self._pulse(law.dim)
        times, qoi = self._read("times") or (self._read("t_end"),), self._read("qoi")
        if not all(
            1 / MOST_COLLISIONS <= t / self.epsilon / self.epsilon <= MOST_COLLISIONS
            for t in times
            if t < math.inf
        ):
            raise InputError(
                "t_end/epsilon² must lie between 1e-18 and 1e18; beyond that, floats cannot tell "
                "the model from its limit. Bring epsilon nearer to 1."
            )
        if self.costs == "paper" and self.scheme == "exact":
            raise InputError("The paper's costs count steps, and the exact scheme has none.")
        if pulse.face is not None and math.isinf(
            (*medium.domain.bounds, *[math.inf] * 6)[pulse.face]
        ):
            raise InputError(f"inflow needs a domain that has the face {FACES[pulse.face]}.")
        shared: dict[str, Any] = {
            "medium": medium,
            "times": times,
            "scheme": SCHEMES.find(self.scheme)(),
            "coupling": COUPLINGS.find(self.coupling)(),
            "tally": tally_of(qoi, self._read("region"), self._read("grid"), medium.domain),
            "engine": self.engine,
        }
        follows_paths = qoi in OF_THE_PATH or math.inf in times or pulse.velocity is not None
        sampler: Sampler = (
            MediumSampler(source=pulse, **shared)
            if follows_paths or not medium.is_uniform
            else UniformSampler(positions=pulse.start, **shared)
        )
        object.__setattr__(self, "_sampler", sampler)

    def _vector(self, name: str, dim: int) -> Any:
        value = self._read(name)
        if isinstance(value, tuple) and len(value) not in (1, dim):
            raise InputError(
                f"{name} must be one number, or one for each of the {dim} coordinate(s)."
            )
        return value

    def _medium(self, law: VelocityLaw) -> Medium:
        def coefficient(name: str, *, of_v: bool = False) -> Coefficient | float:
            value = self._read(name)
            return (
                Coefficient.of(name, value, law.dim, of_v=of_v) if callable(value) else float(value)
            )

        drift = self._vector("drift", law.dim)
        return Medium(
            law=law,
            epsilon=self.epsilon,
            domain=Domain.of(law.dim, self._read("domain"), self._read("walls")),
            drift=Coefficient.of("drift", drift, law.dim, vector=True)
            if callable(drift)
            else np.zeros(law.dim) + drift,
            collision_rate=coefficient("collision_rate", of_v=True),
            absorption=coefficient("absorption"),
            temperature=coefficient("temperature"),
            scattering=self._read("scattering"),
            anisotropy=self._read("anisotropy"),
        )

    def _pulse(self, dim: int) -> Pulse:
        velocity, inflow = self._read("initial_velocity"), self._read("inflow")
        if isinstance(velocity, tuple) and len(velocity) != dim:
            raise InputError(
                f"initial_velocity must have one number for each of the {dim} coordinate(s)."
            )
        positions = Positions(
            self._read("initial"), self._vector("center", dim), self._vector("width", dim)
        )
        return Pulse(positions, velocity, None if inflow is None else FACES.index(inflow))

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples | Sums:
        """Each time of observation has particles of its own, with `level.fine` steps to it."""
        return self._sampler.sample(level, n, rng)

    def hints(self) -> Hints:
        self._refresh()
        hints = attrs.evolve(
            self._sampler.hints(self.ratio, self.costs == "paper"),
            quantity=name_of(self._read("qoi"), self._read("region"), self._sampler.medium.law.dim),
            main_parameters=self._main_parameters(),
        )
        if hints.exact_at is None and isinstance(self._sampler, UniformSampler):
            return attrs.evolve(hints, rough_variance=self._rough_variance)
        return hints

    def _main_parameters(self) -> dict[str, object]:
        own = [f.name for f in attrs.fields(type(self)) if f.init and f.name not in _FIELDS]
        names = [*own, "epsilon", "times" if self.times else "t_end", "scheme"]
        hidden = [name for name in ("qoi", "region", "grid", "t_end") if name not in names]
        return {name.lstrip("_"): getattr(self, name) for name in names} | dict.fromkeys(hidden)

    def with_law(self) -> Self:
        """For statistics other than the mean: particles are absorbed, and carry no weight."""
        self._refresh()
        twin = copy.copy(self)
        object.__setattr__(twin, "_sampler", self._sampler.with_law())
        return twin

    def _refresh(self) -> None:
        if self._sampler.medium.law.has_changed():  # Its covariance may be out of date.
            self._resolve(attrs.evolve(self.law()))

    def _rough_variance(self) -> Floats:
        """From one AP step, which takes no time however small epsilon is."""
        cheap, n = attrs.evolve(self._sampler, scheme=SCHEMES.find("ap")(), engine="numpy"), 4096
        drawn = cheap.sample(Level(0, 1, None), n, np.random.default_rng(0))
        if isinstance(drawn, Sums):
            means = np.asarray(drawn.correction) / n
            return np.asarray(means[1] - means[0] ** 2)
        values = real_outputs(drawn.fine)
        return np.asarray(np.var(Layout.of(values, 1).join(values, 1), axis=0))

    def paths(
        self, fine: int, coarse: int, n: int = 1, *, seed: int | None = None
    ) -> tuple[plain.Path, plain.Path]:
        """The displacements of `n` correlated pairs up to `t_end`, step by step, for plotting."""
        sampler, scheme = self._sampler, self._sampler.scheme
        if not isinstance(scheme, SteppingScheme) or self.coupling != "correlated":
            raise InputError("Paths need a scheme with steps and the correlated coupling.")
        if not isinstance(sampler, UniformSampler) or (sampler.rate, sampler.temperature) != (1, 1):
            raise InputError(
                "Paths need a uniform, unbounded medium with unit rate and temperature."
            )
        journey = attrs.evolve(sampler.journeys[0], t=self.t_end)
        counts = fields.parse_list(
            "fine, coarse and n", (fine, coarse, n), fields.parse_integer, least=1
        )
        scheme.check_level(journey, Level(1, *counts[:2]))
        steps = [scheme.steps(journey, count) for count in counts[:2]]
        return plain.record(journey.law, steps[0], steps[1], counts[2], np.random.default_rng(seed))

    def reference(self) -> float | Floats | None:
        """The true value of `x2`, for checking. None where there is no closed form."""
        if (
            self.qoi != "x2"
            or callable(self.initial)
            or not isinstance(self._sampler, UniformSampler)
        ):
            return None
        values = self._sampler.mean_squares()
        return values[0] if len(values) == 1 else np.array(values)


_FIELDS = {field.name: field for field in KineticModel.__attrs_attrs__}
