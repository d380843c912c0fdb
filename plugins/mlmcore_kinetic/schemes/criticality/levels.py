"""k-effective from independent populations, and the refusal of a supercritical fixed source.

The generations of a population are correlated, so one sample is its mean over all that count. The
resolution is its size. It idles for as long as its start would bias k by more than that size does.
"""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np

from mlmcore import Demand, Hierarchy, Hints, InputError, Level, Samples
from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.schemes.criticality import controls
from mlmcore_kinetic.schemes.criticality.generations import Generations, resampled
from mlmcore_kinetic.schemes.criticality.pilot import GENERATIONS, PopulationPilot, TooSubcritical
from mlmcore_kinetic.schemes.simulation import START_EVENTS, follow, scoring_for
from mlmcore_kinetic.tallies.events import Events
from mlmcore_kinetic.transport.prepared import PreparedMedium
from mlmcore_kinetic.transport.settings import LoopSettings

# Of a population: those that a run chooses from, and that for a run with no target.
SIZES, USUAL = sorted(first << k for first in (256, 384) for k in range(14)), 4096
ACTIVE, FEWEST_ACTIVE = 4, 16  # Generations that count: for each idle one, and in any case.
BIAS = 0.6  # The most of the target that it may take.
POPULATIONS = (
    32,
    130,
)  # That a run needs: in any case, and with an error near its target.
TOGETHER = 2**15  # Sites of several populations that make one batch.
SURE, NEAREST = 4, 1.5e-3  # Standard errors that k must be below 1; the least margin sought.
GROWTH, TRIAL, MOST_EVENTS = 1.25, 64, 1e5  # For a family in a supercritical medium.


@attrs.frozen(eq=False, slots=False)
class Criticality:
    medium: Medium
    compiles: bool

    @functools.cached_property
    def generations(self) -> Generations:
        return Generations.of(self.medium, self.compiles)

    @functools.cached_property
    def pilot(self) -> PopulationPilot:
        return PopulationPilot.of(self.generations)

    def lengths(self, size: int) -> tuple[int, int]:
        """The idle generations, and those that count."""
        pilot, idle = self.pilot, 1
        while (
            pilot.start_bias(idle, active := max(ACTIVE * idle, FEWEST_ACTIVE))
            > pilot.crowding / size
        ):
            idle += 1 + idle // 8
        return idle, active

    def bias(self, size: int) -> float:
        return self.pilot.crowding / size + self.pilot.start_bias(*self.lengths(size))

    def populations(self, size: int, n: int, rng: np.random.Generator) -> Floats:
        """The k of each."""
        pilot, (idle, active), counted = self.pilot, self.lengths(size), np.zeros(n)
        sites = pilot.sites.taken(rng.integers(len(pilot.sites.x), size=n * size))
        add: Callable[..., None] = controls.add
        if self.compiles:
            from mlmcore_kinetic.schemes.criticality.controls_kernel import add

        def flown(flights: Events) -> None:
            add(pilot.controls, flights, pilot.weights, totals)

        totals = np.zeros(n * size)
        for generation in range(idle + active):
            offspring = self.generations.offspring(
                sites, flown if generation >= idle else None, rng
            )
            if generation >= idle:
                counted += np.bincount(offspring.parents // size, offspring.yields, n)
            sites = resampled(sites, offspring, size, rng)
        scores = (1 - pilot.weights[0]) * counted + totals.reshape(n, size).sum(axis=1)
        return np.asarray(scores / (size * active))

    def sample(self, level: Level, n: int, rng: np.random.Generator) -> Samples:
        _check(level)
        return Samples(self.populations(level.fine, n, rng))

    def hints(self) -> Hints:
        simulation = self.generations.simulation
        particle = 2 * START_EVENTS + simulation.events - simulation.saved
        return Hints(
            hierarchies=self._levels(USUAL),
            exact_at=1,
            cost=lambda level: particle * level.fine * sum(self.lengths(level.fine)),
            seconds_per_cost=simulation.unit_seconds,
            batch_size=lambda level: max(TOGETHER // level.fine, 1),
            check_level=_check,
            for_demand=self._for_demand,
            for_levels=self._for_levels,
            quantity="k-effective",
            notes=simulation.prepared.notes,
        )

    def _levels(self, size: int) -> dict[str, Hierarchy]:
        return {"populations": Hierarchy((max(size, self.pilot.least),), None)}

    def _for_demand(self, hints: Hints, demand: Demand) -> Hints:
        """Small populations leave less of the target to noise, and large ones overshoot it."""
        if (asked := demand.tolerance(None, np.array([self.pilot.k]))) is None:
            return hints
        tolerance = float(np.min(asked))

        def particles(size: int) -> float:
            (idle, active), room = self.lengths(size), tolerance - self.bias(size)
            noise = math.sqrt(self.pilot.variance / (size * active)) / room
            count = max(noise**2, POPULATIONS[0], (POPULATIONS[1] * noise) ** (2 / 3))
            return count * size * (idle + active)

        fine = [size for size in SIZES if self.bias(size) < BIAS * tolerance]
        return attrs.evolve(
            hints, hierarchies=self._levels(min(fine, key=particles, default=SIZES[-1]))
        )

    def _for_levels(self, hints: Hints, hierarchy: Hierarchy) -> Hints:
        size = hierarchy.start[0]
        idle, active = self.lengths(size)
        told = f"a population of {size:,} sites, over {active} generations after {idle} idle"
        notes = {"a sample": told, **hints.notes}
        return attrs.evolve(hints, model_error=self.bias(size), notes=notes)


def _check(level: Level) -> None:
    if level.coarse or level.fine > SIZES[-1]:
        raise InputError(
            f"k has one level, whose resolution is the size of a population, up to {SIZES[-1]:,}."
        )


def require_finite_families(prepared: PreparedMedium) -> None:
    """A supercritical medium has no steady state, and can be followed only for a short time."""
    if prepared.layout.materials.yields.max() < 1:
        return
    criticality = Criticality(prepared.medium, prepared.compiled is not None)
    try:
        pilot, rng = criticality.pilot, np.random.default_rng(1)
    except TooSubcritical:
        return
    k, error, bias = pilot.k, pilot.error, pilot.start_bias(1, GENERATIONS[1] // 8)
    size = max(SIZES[0], pilot.least)
    while abs(k - 1) < SURE * error + bias and SURE * error + bias > NEAREST:
        values = criticality.populations(size, POPULATIONS[0] // 2, rng)
        k, error = float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))
        bias, size = criticality.bias(size), 4 * size
    if k + SURE * error + bias < 1:
        return
    sure = k - SURE * error - bias > 1
    state = "supercritical" if sure else "critical or supercritical, as far as can be told"
    found = f"The medium is {state}, with k = {k:.4f} ± {error:.1g}"
    if math.isinf(t := prepared.tallies.times[-1]):
        raise InputError(
            f"{found}, so a fixed source has no steady state. Lower nu_fission, give a finite "
            't_end, or ask for qoi = "k".'
        )
    horizon = 1 / prepared.fastest
    while horizon < t:
        horizon = min(GROWTH * horizon, t)
        settings, scoring = (
            LoopSettings(np.full((TRIAL, 1), horizon)),
            scoring_for(prepared, None, TRIAL, rng),
        )
        work = follow(prepared, settings, prepared.starts(TRIAL, rng), scoring, rng)[1]
        if work.events > TRIAL * MOST_EVENTS:
            raise InputError(
                f"{found}, and by the time {horizon:.3g} a particle has too many descendants to "
                'follow. Give a shorter t_end, lower nu_fission, or ask for qoi = "k".'
            )
