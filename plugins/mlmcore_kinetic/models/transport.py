"""The bundled model in a transport physicist's units."""

import copy
import math
from collections.abc import Mapping
from typing import Self

import attrs
import numpy as np

from mlmcore import Hints, InputError, Level, RefusedError, Samples, Sums, fields
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.domain import AXES, Domain
from mlmcore_kinetic.geometry.walls import Wall
from mlmcore_kinetic.input import outputs, parsers
from mlmcore_kinetic.input.problem import BENCHMARKS, TransportProblem, parse_problem, quantities
from mlmcore_kinetic.models.samplers import MediumSampler
from mlmcore_kinetic.models.transport_sources import (
    endless_axes,
    require_uniform,
    source_of,
    told_strength,
)
from mlmcore_kinetic.physics.bundled_laws import cosines, isotropic
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.regions import Zone, layout_of
from mlmcore_kinetic.schemes.couplings import Correlated
from mlmcore_kinetic.schemes.criticality.levels import Criticality
from mlmcore_kinetic.schemes.exact import Exact
from mlmcore_kinetic.tallies.choice import (
    Asked,
    Measure,
    TallySetting,
    default_grid,
    takes_grid,
    tallies_of,
)
from mlmcore_kinetic.tallies.tally import Tally
from mlmcore_lanes.switch import is_disabled

MOST_DRAWN, FAR = 1000, 1e15  # Regions in a report, and the place at which an endless one ends.
NAMES = {
    "flux": "scalar flux",
    "absorbed": "mean absorption rate since time 0",
    "outflow": "mean outgoing current since time 0",
    "mass": "particles inside, divided by the time",
    "density": "density divided by the time",
}
STEADY_NAMES = NAMES | {"absorbed": "absorption rate", "outflow": "outgoing current"}


@attrs.frozen(kw_only=True)
class Transport:
    """Multigroup transport through regions of constant cross sections, in 1D, 2D or 3D."""

    problem: TransportProblem = fields.custom(
        "reed",
        f"A TOML file, or one of {', '.join(BENCHMARKS)}.",
        parse_problem,
        metavar="NAME|FILE",
    )
    qoi: outputs.Qoi | None = outputs.qoi_field(
        None, "The quantity. [default: the problem's, or flux]", quantities
    )
    grid: parsers.Numbers | None = fields.custom(
        None,
        "The grid of flux and density, by coordinate. [default: the problem's, or the domain]",
        parsers.numbers(),
        metavar="LOW,HIGH,CELLS",
    )
    t_end: float | None = fields.custom(
        None,
        "The time for which the source is on. [default: the problem's, or inf]",
        parsers.end_time,
        metavar="NUMBER",
    )
    times: parsers.Numbers | None = parsers.times_field()
    scheme: str = fields.choice("exact", "The particle scheme.", ["exact"])
    engine: str = parsers.engine_field()
    _sampler: MediumSampler | Criticality = attrs.field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        problem, qoi = self.problem, self.qoi or self.problem.qoi
        is_k = self._asks_for_k(qoi)
        asked, walls = {} if is_k else outputs.asked(qoi), parsers.walls_of(problem.walls)
        if any(wall.temperature for wall in walls):
            raise InputError(
                "Particles have their group's speed here, so a wall has no temperature."
            )
        domain = Domain.of(3, problem.domain, walls)
        domain = _without_endless_void(domain, problem) if is_k else domain
        turns = any(np.any(z.anisotropy) for z in problem.regions) or any(w.reflect for w in walls)
        counts = all(_counts_along_x(each) for _, each in asked.values())
        along_x = domain.axes == 1 and len(self._grid(asked)) <= 3 and counts and not turns
        law = cosines() if along_x else isotropic(3)
        labels = None if problem.voxels is None else problem.voxels.values
        domain = attrs.evolve(domain, dim=law.dim)
        layout, densities, void = layout_of(domain, problem.regions, labels, problem.speeds)
        for number, zone in enumerate(problem.regions, 1):
            if zone.nu_fission and np.any(zone.nu_fission):
                require_uniform(
                    problem, domain, zone.extent(domain), f"The fission of region {number}"
                )
        medium = Medium(law, 1.0, domain, np.zeros(law.dim), regions=layout)
        sampler = (
            Criticality(medium, self.engine == "numba" and not is_disabled())
            if is_k
            else self._with_source(medium, densities, asked, void)
        )
        object.__setattr__(self, "_sampler", sampler)

    def _asks_for_k(self, qoi: outputs.Qoi) -> bool:
        entries = (
            [*qoi.values()]
            if isinstance(qoi, Mapping)
            else qoi
            if isinstance(qoi, tuple)
            else [qoi]
        )
        if "k" not in entries:
            return False
        if len(entries) > 1:
            raise InputError("k comes from populations that have no source. Ask for it alone.")
        if self.grid or self.times or (self.t_end or math.inf) < math.inf:
            raise InputError("k has no grid and no time. Leave out grid, t_end and times.")
        return True

    def _grid(self, asked: Asked) -> parsers.Numbers:
        """Empty if none is given."""
        wanted = any(takes_grid(each) for _, each in asked.values())
        return self.grid or (wanted and self.problem.grid) or ()

    def _with_source(
        self, medium: Medium, densities: Floats, asked: Asked, void: bool
    ) -> MediumSampler:
        assert medium.regions
        problem, domain, (geometry, materials) = self.problem, medium.domain, medium.regions
        grid, spread = self._grid(asked), densities.any() or problem.inflow
        axes = min([*endless_axes(problem, domain), domain.axes]) if spread else 3
        if not grid and axes < domain.axes and any(takes_grid(each) for _, each in asked.values()):
            grid = default_grid(domain.bounds[: 2 * max(axes, 1)])
        if len(grid) > 3 * axes and spread and axes < domain.axes:
            raise InputError(
                f"The source is uniform along {AXES[axes]} without end, so a grid can have only "
                "the coordinates before that. Give the domain ends there, with specular walls."
            )
        if len(grid) > 3 * axes:
            raise InputError(
                f"grid must be low,high,cells for the domain's {axes} coordinate(s), "
                f"not {list(grid)}."
            )
        source, strength = source_of(problem, medium, densities)
        groups = range(1, materials.states + 1)
        if len(groups) > 1:
            by_group = Tally(on="path", grid=True, by="state")
            asked = {
                name: (key, by_group if key == "flux" else m) for name, (key, m) in asked.items()
            }
        speeds = np.divide.outer(materials.speeds, materials.refraction).T.copy()
        names = [zone.name or f"region {i}" for i, zone in enumerate(problem.regions, 1)]
        setting = TallySetting(
            domain=domain,
            times=self._times,
            grid=grid or None,
            geometry=geometry,
            regions=names + ["void"] * void,
            states=groups,
            state_axis="group",
            factors={"flux": speeds} if (speeds != 1).any() else {},
            lasts=_lasts,
            titles=STEADY_NAMES if self._times == (math.inf,) else NAMES,
        )
        return MediumSampler(
            medium=medium,
            source=source,
            strength=strength,
            tallies=tallies_of(asked, setting),
            scheme=Exact(),
            coupling=Correlated(),
            engine=self.engine,
        )

    @property
    def _times(self) -> parsers.Numbers:
        return self.times or (self.t_end or self.problem.t_end,)

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples | Sums:
        return self._sampler.sample(level, n, rng)

    def with_law(self) -> Self:
        """Results are scaled by the source strength, which would scale a particle's law too."""
        if isinstance(self._sampler, Criticality):
            raise RefusedError("k is one number, and has no law. Estimate it with no statistic.")
        if self._sampler.strength != 1 and not self._sampler.tallies.summed:
            raise RefusedError(
                f"Each particle has the weight {self._sampler.strength:g}, the source strength, "
                "so the quantity has only a mean. Scale the source to a strength of 1."
            )
        twin = copy.copy(self)
        object.__setattr__(twin, "_sampler", self._sampler.with_law())
        return twin

    def hints(self) -> Hints:
        sampler, zones, domain = self._sampler, self.problem.regions, self._sampler.medium.domain
        main: dict[str, object] = {
            "problem": self.problem.path,
            "domain": str(domain.hull) if domain.hull else domain.bounds,
            "regions": len(zones),
        }
        main |= {"groups": len(self.problem.speeds)} if len(self.problem.speeds) > 1 else {}
        hidden = dict.fromkeys(("qoi", "grid"))
        if isinstance(sampler, Criticality):
            return attrs.evolve(sampler.hints(), main_parameters=main | hidden)
        hints = sampler.hints(ratio=2)
        strength = told_strength(sampler.source, sampler.medium, sampler.strength)
        notes = {"source strength": strength, **hints.notes}
        drawn = len(zones) <= MOST_DRAWN and self.problem.voxels is None
        outlines = [_outline(zone, domain) for zone in zones] if drawn else []
        return attrs.evolve(
            hints,
            notes=notes,
            regions=outlines if "x" in hints.axes else [],
            outputs={
                name: {**own, "regions": outlines if "x" in own["axes"] else []}
                for name, own in hints.outputs.items()
            },
            main_parameters=main | {"times" if self.times else "t_end": self._times} | hidden,
        )


def _without_endless_void(domain: Domain, problem: TransportProblem) -> Domain:
    """A particle that has passed the last region causes no fission."""
    bounds, walls = [*domain.bounds], [*domain.walls]
    for face in np.flatnonzero(np.isinf(bounds)) if problem.regions and not domain.hull else ():
        ends = [zone.extent(domain).flat[face] for zone in problem.regions]
        bounds[face], walls[face] = float(max(ends) if face % 2 else min(ends)), Wall()
    return attrs.evolve(domain, bounds=tuple(bounds), walls=tuple(walls))


def _counts_along_x(measure: Measure) -> bool:
    """Then a slab needs only the first component of a direction."""
    if not isinstance(measure, Tally) or measure.score:
        return False
    return isinstance(measure.grid, bool | None) or measure.grid.dim == 1


def _lasts(key: str | None, measure: Measure) -> bool:
    """Whether particles must start at all times. A tally, as the flux is, needs only a pulse.

    What the pulse scores up to a time is the rate at that time of a source that stays on.
    """
    return key in NAMES.keys() - {"flux"} or not isinstance(measure, Tally)


def _outline(zone: Zone, domain: Domain) -> dict[str, object]:
    """An endless region is drawn up to where no picture reaches."""

    def told(value: object) -> str:
        return "/".join(f"{each:g}" for each in np.ravel(np.asarray(value)))

    words = [f"total {told(zone.total)}" if np.any(zone.total) else "void"]
    names = ("scattering", "anisotropy", "source", "nu_fission")
    own = {name: getattr(zone, name) for name in names} | {"index": zone.index * (zone.index != 1)}
    words += [f"{name} {told(value)}" for name, value in own.items() if np.any(value)]
    if any(isinstance(value, tuple) for value in (zone.total, *own.values())):
        words = [zone.name or words[0]]
    ends, shape = zone.extent(domain).clip(-FAR, FAR), zone.shape
    found: dict[str, object] = {"label": ", ".join(words)}
    for axis, at in zip(shape.radial, shape.center, strict=True) if shape else ():
        assert shape
        ends[axis] = at - shape.radius, at + shape.radius
        found["round"] = [AXES[each] for each in shape.radial]
    return found | {"box": dict(zip(AXES, ends.tolist(), strict=False))}
