"""Which levels the exact scheme offers in a medium, and which of them a run takes by default."""

import attrs

from mlmcore import Control, Demand, Hierarchy, Hints, Level
from mlmcore.overrides import overridden
from mlmcore_kinetic.schemes import exact_in_media
from mlmcore_kinetic.schemes.diffusion.levels import (
    MESH,
    Corrected,
    is_mesh,
    is_possible,
    uses_mesh,
)
from mlmcore_kinetic.schemes.diffusion.pilot import Baseline, paying_mesh
from mlmcore_kinetic.schemes.exact import Exact
from mlmcore_kinetic.schemes.exact_in_media import FLIGHTS, LEAPS
from mlmcore_kinetic.schemes.limit.pilot import with_best_levels
from mlmcore_kinetic.schemes.protocols import KineticScheme
from mlmcore_kinetic.schemes.simulation import Simulation


def is_plain(scheme: KineticScheme) -> bool:
    """Levels that follow their particles themselves cannot heed a subclass's `fates`."""
    return isinstance(scheme, Exact) and "fates" not in overridden(scheme, Exact)


def can_correct(scheme: KineticScheme, simulation: Simulation) -> bool:
    return is_plain(scheme) and is_possible(simulation)


def offered(hints: Hints, scheme: KineticScheme, corrected: Corrected, strength: float) -> Hints:
    """Where a mesh cannot serve as well, the name `diffusion` stands for the limit's paths."""
    whole, gain = corrected.simulation, 1.0
    if "limit" in hints.hierarchies and isinstance(scheme, Exact):
        last = attrs.evolve(whole, tallies=whole.tallies.until(whole.t))
        hints, gain = with_best_levels(hints, last, sum(whole.tallies.times) / whole.t)
        named = {**hints.hierarchies, "diffusion": hints.hierarchies["limit"]}
        hints = attrs.evolve(hints, hierarchies=named)
    if not can_correct(scheme, whole):
        return hints
    named = dict(hints.hierarchies)
    if not (gain > 1 and _spans_space(corrected)):
        named["diffusion"] = Hierarchy((MESH, FLIGHTS), None)
    leaps = next(iter(named)) == "leaps" or (gain > 1 and whole.saved > 0)
    rival = Baseline(exact_in_media.cost(whole, Level(0, LEAPS if leaps else FLIGHTS, None)), gain)
    choice = _Choice(corrected, hints, rival, strength)
    return attrs.evolve(
        hints,
        hierarchies=named,
        names={**hints.names, MESH: "mesh"},
        check_level=choice.check_level,
        batch_size=choice.batch_size,
        control=choice.control,
        for_demand=choice.for_demand,
    )


def _spans_space(corrected: Corrected) -> bool:
    """With time steps too, a mesh of three axes is too coarse."""
    if corrected.simulation.law.dim < 3:
        return False
    try:
        return len(corrected.survey.axes) == 3
    except Exception:  # A function fails where the mesh would lie.
        return True


@attrs.frozen(eq=False)
class _Choice:
    """Hints for the levels on a mesh. Those of the `others` hold for all the rest."""

    corrected: Corrected
    others: Hints
    rival: Baseline
    strength: float

    def check_level(self, level: Level) -> None:
        if not (uses_mesh(level) and (not level.coarse or level.fine == FLIGHTS)):
            names = dict.fromkeys([*self.others.hierarchies, "diffusion"])
            exact_in_media.check(self.corrected.simulation, level, names)

    def batch_size(self, level: Level) -> int | None:
        """Flights may need a larger one for their own sake."""
        given, mesh = self.others.batch_size, uses_mesh(level)
        size = given(Level(0, FLIGHTS, None) if mesh else level) if callable(given) else given
        return max(self.corrected.batch_size(level), size or 0) if mesh else size

    def control(self, resolution: int) -> Control | None:
        return self.corrected.control if is_mesh(resolution) else None

    def for_demand(self, hints: Hints, demand: Demand) -> Hints:
        """Named, it gets the mesh that it would get by default, so that a run can be repeated."""
        offers_mesh = is_mesh(hints.hierarchies["diffusion"].start[0])
        if demand.levels not in (None, "diffusion") or not offers_mesh:
            return hints
        try:
            mesh = paying_mesh(self.corrected, self.rival, demand, self.strength)
        except Exception:  # A function fails on the mesh. If it does for flights, they will say so.
            return hints
        if mesh is None:
            return hints
        best = {"diffusion": Hierarchy((mesh, FLIGHTS), None)}
        notes = {name: text for name, text in hints.notes.items() if name != "leaps"}
        named, names = {**best, **hints.hierarchies, **best}, {mesh: f"mesh {mesh - MESH}"}
        return attrs.evolve(hints, hierarchies=named, names={**hints.names, **names}, notes=notes)
