"""A medium and a source, with the functions checked and compiled, and the cells laid out."""

import contextlib
import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from mlmcore import InputError
from mlmcore_functions.examples import agrees
from mlmcore_functions.function import Floats
from mlmcore_functions.rows import RANDOMS, RowFunction
from mlmcore_kinetic.geometry.walls import WallKind
from mlmcore_kinetic.physics import steady
from mlmcore_kinetic.physics.coefficients import Coefficient, arguments_of, values_of
from mlmcore_kinetic.physics.emitters import Emitters
from mlmcore_kinetic.physics.forces import longest_leg
from mlmcore_kinetic.physics.majorants import layout_of
from mlmcore_kinetic.physics.materials import MaterialMap
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.scan import Scan
from mlmcore_kinetic.physics.sources import InitialStates, ParticleSource
from mlmcore_kinetic.tallies.scores import examined_score
from mlmcore_kinetic.tallies.tallies import Tallies

if TYPE_CHECKING:
    from mlmcore_functions.frames import FrameForm

LANES, LANES_FOR_PYTHON = 256, 4096
REFLECTED = ("x", "v", "normal", "random")


@attrs.frozen(eq=False, kw_only=True)
class PreparedMedium:
    """`reflections` has the functions of walls, by face. `functions` has those and all others.

    `compiled` is None for the NumPy engine, and `in_numpy` says why a function is not among them.
    Per unit time, `collision` is the greatest rate of collisions where particles mostly are, and
    `fastest` that of any event. `longest` is more collisions than a particle needs to be gone.
    `scanned` has the low and the high corner of the box in which the functions were tried.
    A `leg` is the longest time that a force may act in one step.
    """

    medium: Medium
    source: ParticleSource
    tallies: Tallies
    layout: MaterialMap
    reflections: Mapping[int, Coefficient]
    functions: Mapping[str, Coefficient]
    compiled: Mapping[str, "FrameForm"] | None
    in_numpy: Mapping[str, str]
    collision: float
    fastest: float
    longest: float
    speed: float
    scanned: Floats
    reads_velocity: bool
    leg: float

    @classmethod
    def of(cls, medium: Medium, source: ParticleSource, tallies: Tallies, compiles: bool) -> Self:
        scan = Scan.of(medium, source, tallies.times[-1] or 1.0)
        medium, layout = scan.medium, layout_of(scan)
        collision = _peak(scan, layout, "collision_rate")
        absorption, leg = _peak(scan, layout, "absorption"), longest_leg(scan)
        if math.isinf(scan.t):
            steady.require_an_end(scan, layout)
        crossings = scan.cloud.speed / (medium.domain.high - medium.domain.low)

        reflections, scores = _reflections(scan), _scores(scan, tallies)
        flying = (scores.get(each.name) for each in tallies.outputs if not each.is_instant)
        every = (*medium.functions.values(), *reflections.values(), *filter(None, flying))
        functions = {each.function.short_name: each for each in every}
        compiled, in_numpy = _compiled(medium, functions) if compiles else (None, {})
        outputs = [
            attrs.evolve(
                each, score=score, compiled=(compiled or {}).get(score.function.short_name)
            )
            if (score := scores.get(each.name))
            else each
            for each in tallies.outputs
        ]
        return cls(
            medium=medium,
            source=source,
            tallies=attrs.evolve(tallies, outputs=outputs),
            layout=layout,
            reflections=reflections,
            functions=functions,
            compiled=compiled,
            in_numpy=in_numpy,
            collision=collision,
            fastest=float(max(collision, absorption, crossings.max(), 1 / leg)),
            longest=steady.longest_walk(scan, layout, collision),
            speed=float(scan.cloud.speed.max()),
            scanned=scan.box,
            reads_velocity=scan.reads_velocity,
            leg=leg,
        )

    @property
    def is_current(self) -> bool:
        return all(form.is_current for form in (self.compiled or {}).values())

    @property
    def notes(self) -> dict[str, str]:
        """Which code runs the user's functions."""
        notes = {"engine": "numpy" if self.compiled is None else "numba"}
        if self.in_numpy:
            reasons = "; ".join(self.in_numpy.values())
            notes["engine"] += f", with {' and '.join(self.in_numpy)} in numpy ({reasons})"
        slow = [
            name
            for name, each in self.functions.items()
            if not each.function.vectorised and name not in (self.compiled or {})
        ]
        if slow:
            notes["slow"] = f"{' and '.join(slow)} cannot take whole arrays, and so run row by row"
        return notes

    @functools.cached_property
    def leaking(self) -> NDArray[np.bool_]:
        """For each of three axes, whether a particle that moves along it reaches an open wall."""
        return np.isin(range(3), self.medium.domain.leaking_axes)

    @property
    def awaited(self) -> list[Coefficient]:
        """The functions whose values a particle needs before it can go on."""
        return [*self.medium.functions.values(), *self.reflections.values()]

    @property
    def lanes(self) -> int:
        """With no function to wait for, one particle runs to its end before the next starts."""
        names = [each.function.short_name for each in self.awaited]
        if {"scattering", *names} & self.in_numpy.keys():
            return LANES_FOR_PYTHON
        return LANES if names else 1

    def starts(self, n: int, rng: np.random.Generator) -> InitialStates:
        if isinstance(self.source, Emitters):
            return self.source.starts(self.medium, n, rng)
        x, v, *u = map(np.ascontiguousarray, self.source.emit(self.medium, n, rng))
        if not u:
            u = [values_of(self.medium.drift, x, v) if self.medium.flows else np.zeros_like(x)]
        return InitialStates(
            x, v, np.array(u[0], order="C", copy=None if u[0].flags.writeable else True)
        )

    def thinned(self, share: float) -> Self:
        """With an epsilon at which there is this share of the collisions."""
        epsilon = self.medium.epsilon / math.sqrt(share)
        medium, speed = attrs.evolve(self.medium, epsilon=epsilon), self.speed * math.sqrt(share)
        return attrs.evolve(self, medium=medium, speed=speed, collision=share * self.collision)


def _peak(scan: Scan, layout: MaterialMap, name: str) -> float:
    """Per unit time, in any state. A function counts only where particles mostly are."""
    medium, materials = scan.medium, layout.materials
    column, seen = materials.absorption, scan.absorptions
    if name == "collision_rate":
        column, seen = materials.collision, scan.collisions
    peaks = [float(column.max())]
    if medium.states:
        peaks = column.reshape(-1, materials.states).max(axis=0).tolist()
    square = medium.epsilon**2 if name == "collision_rate" else 1.0
    return max(
        scan.peak(own) if isinstance(rate, Coefficient) else min(peak / square, 1e200)
        for rate, own, peak in zip(medium.rates(name), seen, peaks, strict=True)
    )


def _scores(scan: Scan, tallies: Tallies) -> dict[str | None, Coefficient]:
    """By output."""
    groups = [(x, v, v[::-1] * scan.medium.epsilon) for x, v in scan.examples]
    return {
        each.name: examined_score(
            "score" if each.name is None else f"score of {each.name}",
            each.tally.score,
            groups,
        )
        for each in tallies.outputs
        if each.tally.score and not each.observer
    }


def _reflections(scan: Scan) -> dict[int, Coefficient]:
    domain, rng, found = scan.medium.domain, np.random.default_rng(0), {}
    for face in domain.faces(WallKind.GENERAL):
        if (call := domain.walls[face].reflect) is None:
            continue
        name = f"the wall {domain.sides[domain.side_of[face]]}"
        if (count := len(arguments_of(call, REFLECTED))) not in (3, 4):
            raise InputError(f"The function of {name} must be f(x, v, normal, random).")
        x, v = scan.examples[-1]
        x = domain.on_wall(face, x)
        normal = domain.normal(face, x)
        across = (v * normal).sum(axis=1, keepdims=True)
        v = v - across * normal - np.maximum(np.abs(across), 1e-3 * np.abs(v).max()) * normal
        states = x, v, normal, rng.random((len(x), RANDOMS))
        names = REFLECTED[:count]
        function = Coefficient(RowFunction.of(name, call, names, domain.dim, domain.dim), True)
        function.started(*states)
        found[face] = function.examined([states])
    return found


def _compiled(
    medium: Medium, functions: Mapping[str, Coefficient]
) -> tuple[dict[str, "FrameForm"], dict[str, str]]:
    from mlmcore_functions.compiled import NotCompiled
    from mlmcore_functions.compiled_rows import CompiledRows
    from mlmcore_functions.tracing.graph import Untraceable
    from mlmcore_functions.tracing.rows import TracedRows

    forms: dict[str, FrameForm] = {}
    reasons = {"scattering": "it draws from rng"} if medium.scattering else {}
    for name, coefficient in functions.items():
        with contextlib.suppress(Untraceable):
            traced = TracedRows(coefficient.function)
            if agrees(coefficient.function, traced, coefficient.examples):
                forms[name] = traced
                continue
        try:
            form = CompiledRows(coefficient.function)
        except NotCompiled as error:
            reasons[name] = str(error)
            continue
        if agrees(coefficient.function, form, coefficient.examples):
            forms[name] = form
        else:
            reasons[name] = f"{name} gives other values when compiled"
    return forms, reasons
