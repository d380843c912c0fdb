"""The bundled model in a transport physicist's units."""

import copy
import math
from typing import Self

import attrs
import numpy as np

from mlmcore import Hints, InputError, Level, RefusedError, Samples, Sums, fields
from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Geometry
from mlmcore_kinetic.geometry.domain import AXES, FACES, Domain
from mlmcore_kinetic.input import outputs, parsers
from mlmcore_kinetic.input.problem import BENCHMARKS, Problem, parse_problem, quantities
from mlmcore_kinetic.models.samplers import MediumSampler
from mlmcore_kinetic.physics.laws import cosines, isotropic
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.regions import Zone, layout_of
from mlmcore_kinetic.physics.sources import Beam, InCells, Mixture, Pulse, Source
from mlmcore_kinetic.schemes.couplings import Correlated
from mlmcore_kinetic.schemes.exact import Exact
from mlmcore_kinetic.tallies.choice import Measure, Setting, takes_grid, tallies_of
from mlmcore_kinetic.tallies.tally import Tally

MOST_DRAWN = 1000  # Regions in a report.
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
    """One-speed transport through regions of constant cross sections, in 1D, 2D or 3D."""

    problem: Problem = fields.custom(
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
    _sampler: MediumSampler = attrs.field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        problem, asked = self.problem, outputs.asked(self.qoi or self.problem.qoi)
        measures, walls = [each for _, each in asked.values()], parsers.walls_of(problem.walls)
        turns = any(zone.anisotropy for zone in problem.regions) or any(w.reflect for w in walls)
        counts = all(_counts_along_x(each) for each in measures)
        law = cosines() if len(problem.domain) == 2 and counts and not turns else isotropic(3)
        if any(wall.temperature for wall in walls):
            raise InputError("Particles have unit speed here, so a wall has no temperature.")
        domain = Domain.of(law.dim, problem.domain, walls)
        grid = self.grid or (problem.grid if any(map(takes_grid, measures)) else None)
        if grid and len(grid) > 3 * domain.axes:
            raise InputError(
                f"grid must be low,high,cells for the domain's {domain.axes} coordinate(s), "
                f"not {list(grid)}."
            )
        labels = None if problem.voxels is None else problem.voxels.values
        layout, densities, void = layout_of(domain, problem.regions, labels)
        source, strength = _source(problem, layout.geometry, densities)
        names = [zone.name or f"region {i}" for i, zone in enumerate(problem.regions, 1)]
        setting = Setting(
            domain=domain,
            times=self._times,
            grid=grid,
            geometry=layout.geometry,
            regions=names + ["void"] * void,
            lasts=_lasts,
            titles=STEADY_NAMES if self._times == (math.inf,) else NAMES,
        )
        sampler = MediumSampler(
            medium=Medium(law, 1.0, domain, np.zeros(law.dim), regions=layout),
            source=source,
            strength=strength,
            tallies=tallies_of(asked, setting),
            scheme=Exact(),
            coupling=Correlated(),
            engine=self.engine,
        )
        object.__setattr__(self, "_sampler", sampler)

    @property
    def _times(self) -> parsers.Numbers:
        return self.times or (self.t_end or self.problem.t_end,)

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples | Sums:
        return self._sampler.sample(level, n, rng)

    def with_law(self) -> Self:
        """Results are scaled by the source strength, which would scale a particle's law too."""
        if self._sampler.strength != 1 and not self._sampler.tallies.summed:
            raise RefusedError(
                f"Each particle has the weight {self._sampler.strength:g}, the source strength, "
                "so the quantity has only a mean. Scale the source to a strength of 1."
            )
        twin = copy.copy(self)
        object.__setattr__(twin, "_sampler", self._sampler.with_law())
        return twin

    def hints(self) -> Hints:
        hints, zones = self._sampler.hints(ratio=2), self.problem.regions
        notes = {"source strength": f"{self._sampler.strength:.6g}", **hints.notes}
        outlines = [
            *map(_outline, zones if len(zones) <= MOST_DRAWN and zones[:1] and zones[0].box else ())
        ]
        return attrs.evolve(
            hints,
            notes=notes,
            regions=outlines if "x" in hints.axes else [],
            outputs={
                name: {**own, "regions": outlines if "x" in own["axes"] else []}
                for name, own in hints.outputs.items()
            },
            main_parameters={
                "problem": self.problem.path,
                "domain": self.problem.domain,
                "regions": len(zones),
                "times" if self.times else "t_end": self._times,
            }
            | dict.fromkeys(("qoi", "grid")),
        )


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


def _source(problem: Problem, geometry: Geometry, densities: Floats) -> tuple[Source, float]:
    """The source and its strength, for each unit of the unbounded coordinates."""
    parts: list[tuple[Source, float]] = []
    domain = geometry.domain
    if densities.any():
        emitting = np.flatnonzero(rates := geometry.integrals(densities))
        strengths = np.cumsum(rates[emitting])
        parts.append((InCells(geometry, emitting, strengths), float(strengths[-1])))
    if inflow := problem.inflow:
        face = FACES.index(inflow.face)
        widths = (domain.high - domain.low)[: domain.axes]
        beam = None if inflow.cosine is None else Beam(face, inflow.cosine, domain.dim)
        parts.append(
            (Pulse(velocity=beam, face=face), math.prod(np.delete(widths, face // 2).tolist()))
        )
    if not parts:
        covered = any(zone.source for zone in problem.regions)
        raise InputError(
            "The problem has no source: "
            + (
                "later regions cover all that have one, or no voxel has their label. Put them last."
                if covered
                else "give a region a `source`, or add an [inflow] with a `face`."
            )
        )
    strength = float(sum(part[1] for part in parts))
    if not 1e-70 < strength < 1e70:
        raise InputError(f"The source strength, {strength:g}, is too extreme. Choose other units.")
    if len(parts) == 1:
        return parts[0][0], strength
    return Mixture(parts[0][0], parts[1][0], parts[0][1] / strength), strength


def _outline(zone: Zone) -> dict[str, object]:
    words = [f"total {zone.total:g}" if zone.total else "void"]
    words += [
        f"{name} {value:g}"
        for name in ("scattering", "anisotropy", "source")
        if (value := getattr(zone, name))
    ]
    spans = {
        name: list(zone.box[2 * i : 2 * i + 2]) for i, name in enumerate(AXES[: len(zone.box) // 2])
    }
    return {"label": ", ".join(words), "box": spans}
