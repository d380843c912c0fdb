"""What every kinetic model inherits: its fields, and the physics that they describe."""

import abc
import copy
import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mlmcore import Hints, InputError, Level, Samples, Sums, fields
from mlmcore.values import Layout, real_outputs
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.domain import FACES
from mlmcore_kinetic.geometry.quadrics import Quadric
from mlmcore_kinetic.geometry.walls import Wall
from mlmcore_kinetic.input import outputs, parsers
from mlmcore_kinetic.input.arrays import CellValues
from mlmcore_kinetic.input.hooks import SOURCES, TALLIES, WALLS
from mlmcore_kinetic.input.parsers import Numbers, numbers, or_array, or_function
from mlmcore_kinetic.input.shapes import parse_domain
from mlmcore_kinetic.input.states import State, parse_states
from mlmcore_kinetic.models import subclassing
from mlmcore_kinetic.models.physics import medium_of, source_of
from mlmcore_kinetic.models.samplers import KineticSampler, MediumSampler, UniformSampler
from mlmcore_kinetic.physics.coefficients import UserFunction
from mlmcore_kinetic.physics.laws import VelocityLaw
from mlmcore_kinetic.physics.scattering import Scattering
from mlmcore_kinetic.physics.sources import Draw, ParticleSource, Pulse
from mlmcore_kinetic.schemes.hooks import COUPLINGS, SCHEMES
from mlmcore_kinetic.schemes.stepping import SteppingScheme
from mlmcore_kinetic.schemes.walk import plain
from mlmcore_kinetic.tallies.choice import TallySetting, tallies_of

MOST_COLLISIONS = 1e18
VECTOR, FIELD = "X[,Y,Z]", "NUMBER|FILE.npy"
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
    "force",
    "states",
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
        "auto", "How fine and coarse particles are coupled.", COUPLINGS.names, formerly="correlated"
    )
    ratio: int = fields.integer(
        2, "The refinement from one level to the next.", least=2, most=10**6
    )
    qoi: outputs.Qoi = outputs.qoi_field("x2", "The quantity.", TALLIES.names)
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
    initial: str | Draw | ParticleSource = fields.custom(
        "point",
        "The source of the particles.",
        parsers.initial,
        metavar="NAME",
        choices=SOURCES.names,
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
    collision_rate: float | UserFunction | CellValues = fields.custom(
        1.0, "Collisions come at this rate over epsilon².", or_array(parsers.size), metavar=FIELD
    )
    drift: Numbers | UserFunction | CellValues = fields.custom(
        0,
        "A velocity added to that of every flight.",
        or_array(numbers(), axes=1),
        metavar=f"{VECTOR}|FILE.npy",
    )
    absorption: float | UserFunction | CellValues = fields.custom(
        0.0, "The rate at which particles vanish.", or_array(parsers.size), metavar=FIELD
    )
    temperature: float | UserFunction | CellValues = fields.custom(
        1.0,
        "Velocities from the law are scaled by its root.",
        or_array(parsers.size),
        metavar=FIELD,
    )
    scattering: Scattering | None = fields.custom(
        None, "The velocities after a collision; in Python only.", _function, metavar="FUNCTION"
    )
    anisotropy: float = fields.custom(
        0.0, "Henyey and Greenstein's mean cosine g.", parsers.anisotropy, metavar="NUMBER"
    )
    force: Numbers | UserFunction | None = fields.custom(
        None,
        "Between collisions, dv/dt is this over epsilon.",
        or_function(numbers()),
        metavar=VECTOR,
    )
    states: Mapping[str, State] | None = fields.custom(
        None,
        "Internal states, of which particles start in the first; in Python only.",
        parse_states,
        metavar="MAPPING",
    )
    domain: Numbers | Quadric | None = fields.custom(
        None, "The walls' places, for each leading coordinate.", parse_domain, metavar="LOW,HIGH"
    )
    walls: tuple[str | Wall, ...] = fields.custom(
        "vacuum",
        "For all faces, or for x-, x+, y-, and so on.",
        parsers.parse_walls,
        metavar="NAME[,...]",
        choices=WALLS.names,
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
    _own_force: ClassVar[object] = None
    _own_states: ClassVar[object] = None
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
        subclassing.context_members(self, KineticModel)
        self._resolve(self.law())

    def _read(self, name: str) -> Any:
        """A field's value, checked even if a subclass has declared the field anew."""
        field = _FIELDS[name]
        value = getattr(self, name)
        if name in OF_THE_MEDIUM and subclassing.is_law_parameter(type(self), KineticModel, name):
            value = field.default
        return field.converter.converter(value, field)  # type: ignore[union-attr]

    def _resolve(self, law: VelocityLaw) -> None:
        medium, source = medium_of(self._read, law, self.epsilon), source_of(self._read, law.dim)
        setting = TallySetting(
            domain=medium.domain,
            times=self._read("times") or (self._read("t_end"),),
            grid=self._read("grid"),
            region=self._read("region"),
            states=[state.name for state in medium.states],
        )
        tallies = tallies_of(outputs.asked(self._read("qoi")), setting)
        if not all(
            1 / MOST_COLLISIONS <= t / self.epsilon / self.epsilon <= MOST_COLLISIONS
            for t in tallies.times
            if 0 < t < math.inf
        ):
            raise InputError(
                "t_end/epsilon² must lie between 1e-18 and 1e18; beyond that, floats cannot tell "
                "the model from its limit. Bring epsilon nearer to 1."
            )
        if self.costs == "paper" and self.scheme == "exact":
            raise InputError("The paper's costs count steps, and the exact scheme has none.")
        face = source.face if isinstance(source, Pulse) else None
        if face is not None and math.isinf((*medium.domain.bounds, *[math.inf] * 6)[face]):
            raise InputError(f"inflow needs a domain that has the face {FACES[face]}.")
        if face is not None and medium.domain.hull:
            raise InputError(
                "inflow needs a box as the domain. Give a source as `initial` instead."
            )
        shared: dict[str, Any] = {
            "medium": medium,
            "tallies": tallies,
            "scheme": SCHEMES.find(self.scheme)(),
            "coupling": COUPLINGS.find(self.coupling)(),
            "engine": self.engine,
        }
        sampler: KineticSampler = MediumSampler(source=source, **shared)
        plain_start = isinstance(source, Pulse) and source.velocity is None
        if (
            isinstance(source, Pulse)
            and plain_start
            and medium.is_uniform
            and tallies.is_of_final_states
        ):
            sampler = UniformSampler(positions=source.start, **shared)
        object.__setattr__(self, "_sampler", sampler)

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples | Sums:
        """A scheme with steps takes `level.fine` of them to each time of observation."""
        return self._sampler.sample(level, n, rng)

    def hints(self) -> Hints:
        self._refresh()
        hints = attrs.evolve(
            self._sampler.hints(self.ratio, self.costs == "paper"),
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
            sums = real_outputs(drawn.correction)
            means = Layout.of(sums, 1).join(sums, 1) / n
            return np.asarray(means[1] - means[0] ** 2)
        values = real_outputs(drawn.fine)
        return np.asarray(np.var(Layout.of(values, 1).join(values, 1), axis=0))

    def paths(
        self, fine: int, coarse: int, n: int = 1, *, seed: int | None = None
    ) -> tuple[plain.Path, plain.Path]:
        """The displacements of `n` correlated pairs up to `t_end`, step by step, for plotting."""
        sampler, scheme = self._sampler, self._sampler.scheme
        if not isinstance(scheme, SteppingScheme) or self.coupling not in ("auto", "correlated"):
            raise InputError("Paths need a scheme with steps and the correlated coupling.")
        if not isinstance(sampler, UniformSampler) or (sampler.rate, sampler.temperature) != (1, 1):
            raise InputError(
                "Paths need a uniform, unbounded medium with unit rate and temperature."
            )
        journey = attrs.evolve(sampler.infinite_media[0], t=self.t_end)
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
            or self.initial not in ("point", "box", "gaussian")
            or not isinstance(self._sampler, UniformSampler)
        ):
            return None
        values = self._sampler.mean_squares(self._sampler.tallies.outputs[0].times)
        return values[0] if len(values) == 1 else np.array(values)


_FIELDS = {field.name: field for field in KineticModel.__attrs_attrs__}
