"""The two levels: their resolutions, their samples and their costs.

The resolution `MESH` + n stands for the diffusion solution with about n elements along each axis.
With n = 0, the mesh is one that suits a run of some ten seconds.
"""

import functools
import math

import attrs
import numpy as np

from mlmcore import Control, Level
from mlmcore.values import Layout, each_output, real_outputs
from mlmcore_functions.function import Floats
from mlmcore_kinetic.schemes.diffusion import groups
from mlmcore_kinetic.schemes.diffusion.correction import Correction
from mlmcore_kinetic.schemes.diffusion.deposits import GROUPS
from mlmcore_kinetic.schemes.diffusion.emission import is_known
from mlmcore_kinetic.schemes.diffusion.meshing import Extent
from mlmcore_kinetic.schemes.diffusion.refinement import Refinement
from mlmcore_kinetic.schemes.diffusion.solution import Solution
from mlmcore_kinetic.schemes.diffusion.steps import times_of
from mlmcore_kinetic.schemes.simulation import START_EVENTS, STOP_EVENTS, Simulation, scoring_for
from mlmcore_kinetic.tallies.snapshot import Snapshot
from mlmcore_kinetic.tallies.tallies import Key, Observations, Totals

MESH, MOST_CELLS = 100_000, 20_000
MOST_BINS, MOST_LOADS = 2**18, 600_000  # For one group: of the tallies, and nodes times steps.
ACROSS = 5  # Elements along an axis, over the root of a particle's events, that leave no more gain.
FINEST = 3  # Elements for the particles along one of the solver.
STEPS, CELLS_A_STEP = (8, 128), 8  # Steps in time, and the elements on an axis for each.
# What a solve takes for each node, by the number of axes, and what a batch takes for each bin,
# each step or instant, and in any case. They only size the work.
NODE_SECONDS, BIN_SECONDS, STEP_SECONDS, BATCH_SECONDS = (2.5e-8, 8e-8, 2.5e-7), 1e-7, 1e-4, 4e-3
REFINED_SECONDS = 5e-9  # For each load that a refinement adds.
USUAL_SECONDS = 6e-3  # For the solves of one group, if nothing is known of the run.
MOST_VALUES = 2**18  # In a batch whose samples are kept one by one.
HIDDEN = 4  # A batch's particles take this many times as long as its solves.
PROBING, SAMPLED_START = 1.7, 3  # Over a plain event: one with its probe, and a start on level 0.


def is_possible(simulation: Simulation) -> bool:
    """It keeps only a tally's mean, and needs that of the velocity after a collision."""
    outputs = simulation.tallies.outputs
    bins = sum(each.filter.size * len(each.times) for each in outputs)
    medium = simulation.prepared.medium
    return (
        medium.has_plain_limit
        and not (simulation.analog or medium.scattering)
        and bins <= MOST_BINS
    )


def is_mesh(resolution: int | None) -> bool:
    return resolution is not None and MESH <= resolution <= MESH + MOST_CELLS


def uses_mesh(level: Level) -> bool:
    return is_mesh(level.coarse or level.fine)


@attrs.frozen(eq=False, slots=False)
class Corrected:
    """The levels of one simulation. A source that lasts needs particles of its own for each time.

    What it works out is kept, and left behind by a copy, as factors of a matrix cannot travel.
    """

    simulation: Simulation
    _solutions: dict[int, list[Solution]] = attrs.field(init=False, factory=dict)
    _chosen: dict[int, int] = attrs.field(init=False, factory=dict)

    def __reduce__(self) -> tuple[type, tuple[Simulation]]:
        return type(self), (self.simulation,)

    @functools.cached_property
    def survey(self) -> Extent:
        return Extent.of(self.simulation)

    @functools.cached_property
    def parts(self) -> list[Simulation]:
        whole = self.simulation
        return [attrs.evolve(whole, tallies=each) for each in whole.tallies.by_source()]

    @functools.cached_property
    def control(self) -> Control:
        known = is_known(self.simulation.prepared)
        return Control("diffusion solution", "kinetic correction", deterministic=known)

    # The mesh.

    @property
    def _useful(self) -> int:
        return int(np.clip(ACROSS * math.sqrt(self.simulation.events), 16, MOST_CELLS))

    def cells_for(self, seconds: float) -> int:
        """As many as are of use, if the solves of one group then take no longer than this."""
        cells = self._useful
        while cells > 4 and (self.solving(cells) > seconds or self._loads(cells) > MOST_LOADS):
            cells = min(round(0.9 * cells), cells - 1)
        return cells

    def _cells(self, level: Level) -> int:
        cells = (level.coarse or level.fine) - MESH
        if cells not in self._chosen:
            self._chosen[cells] = cells or self.cells_for(USUAL_SECONDS)
        return self._chosen[cells]

    def _steps(self, cells: int) -> int:
        return int(np.clip(cells // CELLS_A_STEP, *STEPS))

    def _times(self, cells: int) -> list[Floats]:
        return [times_of(part.tallies, self._steps(cells)) for part in self.parts]

    def _loads(self, cells: int) -> int:
        return self.survey.mesh(cells).size * max(map(len, self._times(cells)))

    def _factor(self, cells: int) -> int:
        """Of the refinement."""
        room = (MOST_LOADS / self._loads(cells)) ** (1 / len(self.survey.axes))
        return max(int(min(FINEST, self._useful / cells, 1.02 * room)), 1)

    def solving(self, cells: int) -> float:
        """The time for one group."""
        mesh = self.survey.mesh(cells)
        solves = sum(2 * len(times) - 2 - math.isinf(times[-1]) for times in self._times(cells))
        refined = (math.pow(self._factor(cells), len(mesh.axes)) - 1) * self._loads(cells)
        return solves * mesh.size * NODE_SECONDS[len(mesh.axes) - 1] + refined * REFINED_SECONDS

    def solutions(self, cells: int) -> list[Solution]:
        if cells not in self._solutions:
            mesh, steps = self.survey.mesh(cells), self._steps(cells)
            finer = Refinement.of(mesh, self._factor(cells), self.survey.jumps)
            self._solutions[cells] = [Solution.of(part, mesh, finer, steps) for part in self.parts]
        return self._solutions[cells]

    # Costs, in events.

    def overhead(self, cells: int) -> float:
        """Of a batch."""
        outputs = self.simulation.tallies.outputs
        bins = sum(each.filter.size * len(each.times) for each in outputs)
        instants = sum(len(each.times) for each in outputs if each.is_instant)
        turns = GROUPS * instants + sum(map(len, self._times(cells)))
        seconds = GROUPS * (self.solving(cells) + BIN_SECONDS * bins) + STEP_SECONDS * turns
        return (seconds + BATCH_SECONDS) / self.simulation.unit_seconds

    def particle(self, cells: int) -> float:
        whole, times = self.simulation, self._times(cells)
        flights = 2 * START_EVENTS + PROBING * whole.events
        return sum(flights + 2 * STOP_EVENTS * len(each) for each in times)

    def _bare(self, level: Level) -> float:
        if level.coarse:
            return self.particle(self._cells(level))
        return SAMPLED_START * len(self.parts)

    def cost(self, level: Level) -> float:
        if not level.coarse and self.control.deterministic:
            return 1.0
        return self._bare(level) + self.overhead(self._cells(level)) / self.batch_size(level)

    def batch_size(self, level: Level) -> int:
        if not level.coarse and self.control.deterministic:
            return 10**9
        size = HIDDEN * self.overhead(self._cells(level)) / self._bare(level)
        if not (tallies := self.simulation.tallies).summed:
            size = min(
                size, MOST_VALUES / sum(e.filter.size * len(e.times) for e in tallies.outputs)
            )
        return GROUPS * max(int(size / GROUPS), 2)

    # Samples.

    def draw(self, level: Level, n: int, rng: np.random.Generator) -> Observations:
        found: Observations = {}
        for part, solution in zip(self.parts, self.solutions(self._cells(level)), strict=True):
            found |= _drawn(part, solution, level, n, rng)
        return found


def _drawn(
    part: Simulation, solution: Solution, level: Level, n: int, rng: np.random.Generator
) -> Observations:
    summed, sides = part.tallies.summed, list[Totals]()
    if level.coarse:
        fine, flat = Correction(part, solution, n, rng).of_particles(n)
        coarse = _shaped(flat, fine)
        sides = [_less(fine, coarse), fine] if summed else [fine, coarse]
    elif solution.emission.load is None:
        sides = [_shaped(Correction(part, solution, n, rng).of_starts(n), _blank(part))]

    def samples(totals: Floats) -> Floats:
        return (
            groups.stand_ins(totals, n, summed) if sides else groups.repeated(totals[0], n, summed)
        )

    given = sides or [_shaped(solution.to_source, _blank(part))]
    return {key: [each_output(samples, side[key]) for side in given] for key in given[0]}


def _blank(part: Simulation) -> Totals:
    """Totals of the right shapes, from two particles that have not moved."""
    tallies, rng = attrs.evolve(part.tallies, summed=False), np.random.default_rng(0)
    x, v, u = part.prepared.starts(2, rng)[:3]
    scores = [each[0] for each in scoring_for(part.prepared, tallies, 1, rng).results()]
    at = {stop.t: Snapshot(x, v, u=u) for stop in tallies.stops}
    return tallies.at_instants(at, [slice(None)]) | tallies.on_the_way(scores)


def _shaped(flat: dict[Key, Floats], like: Totals) -> Totals:
    return {key: Layout.of(real_outputs(like[key]), 1).split(flat[key]) for key in like}


def _less(fine: Totals, coarse: Totals) -> Totals:
    return {key: each_output(np.subtract, fine[key], coarse[key]) for key in fine}
