"""The bundled model in a transport physicist's units."""

import copy
import math
from collections.abc import Callable
from typing import Self

import attrs
import numpy as np

from mlmcore import Hints, InputError, Level, RefusedError, Samples, Sums, fields
from mlmcore_functions.function import Floats
from mlmcore_kinetic.models import parsers
from mlmcore_kinetic.models.problem import BENCHMARKS, QUANTITIES, Problem, parse_problem
from mlmcore_kinetic.models.samplers import MediumSampler
from mlmcore_kinetic.physics.cells import Cells
from mlmcore_kinetic.physics.domain import AXES, FACES, Domain
from mlmcore_kinetic.physics.laws import cosines, isotropic
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.regions import Zone, cells_of
from mlmcore_kinetic.physics.sources import Beam, Boxes, Mixture, Pulse, Source
from mlmcore_kinetic.schemes.couplings import Correlated
from mlmcore_kinetic.schemes.exact import Exact
from mlmcore_kinetic.tallies.choice import name_of, tally_of
from mlmcore_kinetic.tallies.kinds import Quantity
from mlmcore_kinetic.tallies.quantities import Texture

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
    qoi: str | Quantity | None = fields.choice(
        None, "The quantity. [default: the problem's, or flux]", QUANTITIES, also=Callable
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
        problem, qoi = self.problem, self.qoi or self.problem.qoi
        turns = any(zone.anisotropy for zone in problem.regions)
        law = isotropic(3) if len(problem.domain) > 2 or turns or callable(qoi) else cosines()
        domain = Domain.of(law.dim, problem.domain, problem.walls)
        grid = self.grid or (problem.grid if qoi in ("flux", "density") else None)
        if grid and len(grid) > 3 * domain.axes:
            raise InputError(
                f"grid must be low,high,cells for the domain's {domain.axes} coordinate(s), "
                f"not {list(grid)}."
            )
        cells, densities = cells_of(domain, problem.regions)
        source, strength = _source(problem, domain, cells, densities)
        sampler = MediumSampler(
            medium=Medium(law, 1.0, domain, np.zeros(law.dim), regions=cells),
            source=source,
            strength=strength,
            # The flux of a lasting source at a time is that of one pulse, integrated up to it.
            lasting=qoi != "flux",
            times=self.times or (self.t_end or problem.t_end,),
            scheme=Exact(),
            coupling=Correlated(),
            tally=tally_of(qoi, None, grid, domain),
            engine=self.engine,
        )
        object.__setattr__(self, "_sampler", sampler)

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples | Sums:
        return self._sampler.sample(level, n, rng)

    def with_law(self) -> Self:
        """Results are scaled by the source strength, which would scale a particle's law too."""
        if self._sampler.strength != 1 and self._sampler.tally.texture is not Texture.CELLS:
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
        drawn = zones if len(zones) <= MOST_DRAWN and "x" in hints.axes else ()
        qoi, times = self.qoi or self.problem.qoi, self._sampler.times
        names = STEADY_NAMES if times == (math.inf,) else NAMES
        return attrs.evolve(
            hints,
            notes=notes,
            regions=[*map(_outline, drawn)],
            quantity=(isinstance(qoi, str) and names.get(qoi)) or name_of(qoi, None, 3),
            main_parameters={
                "problem": self.problem.path,
                "domain": self.problem.domain,
                "regions": len(zones),
                "times" if self.times else "t_end": times,
            }
            | dict.fromkeys(("qoi", "grid")),
        )


def _source(
    problem: Problem, domain: Domain, cells: Cells, densities: Floats
) -> tuple[Source, float]:
    """The source and its strength, for each unit of the unbounded coordinates."""
    parts: list[tuple[Source, float]] = []
    if (emitting := np.flatnonzero(densities)).size:
        low, high = (cells[side][emitting, : domain.axes].T.copy() for side in ("low", "high"))
        strengths = np.cumsum(densities[emitting] * (high - low).prod(axis=0))
        parts.append((Boxes(low, high - low, strengths), float(strengths[-1])))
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
                "later regions cover all that have one. Put those last."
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
