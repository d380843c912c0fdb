"""True particles, and the diffusion solution that their own noise drives.

For a hat function φ, these terms of a particle's path through one time step have the mean zero:

    φ at its end, unless it is absorbed, less φ at its start;
    less the sum over its probes of (c·∇φ - aφ) times the time that each lasts;
    and the sum of their kicks times ∇φ.

Here c is the velocity and a the rate of absorption. They are put on the mesh as a load, and φ where
the particle starts as its first value. So the solution's mean is level 0 on any mesh, and near the
limit it follows each particle's own tallies.
"""

import math
from collections.abc import Sequence

import numpy as np

from mlmcore.values import each_output
from mlmcore_functions.function import Floats
from mlmcore_kinetic.physics.materials import looked_up
from mlmcore_kinetic.physics.sources import InitialStates
from mlmcore_kinetic.schemes.diffusion.deposits import GROUPS, Deposits
from mlmcore_kinetic.schemes.diffusion.properties import properties_at
from mlmcore_kinetic.schemes.diffusion.solution import Solution
from mlmcore_kinetic.schemes.simulation import Simulation, follow
from mlmcore_kinetic.schemes.stops import snapshots
from mlmcore_kinetic.tallies.events import ABSORPTION, COUNTED, UNWANTED, WALL, Events
from mlmcore_kinetic.tallies.filters import ParticleBatch
from mlmcore_kinetic.tallies.scoring import Scoring
from mlmcore_kinetic.tallies.snapshot import INSIDE, Snapshot
from mlmcore_kinetic.tallies.tallies import Key, Totals
from mlmcore_kinetic.transport.particle import States
from mlmcore_kinetic.transport.probes import Probes
from mlmcore_kinetic.transport.settings import LoopSettings

MOST_STORED = 2**19  # Particles times stops.
PROBED = 4  # Times, at least, while a particle crosses the mesh or lives its life.


class Correction(Scoring):
    """One batch, whose tallies and deposits are summed over each group of particles.

    Absorption and the loss to a wall score their chance wherever they might happen. Whether they
    do happen is noise that no diffusion solution could follow.
    """

    def __init__(
        self, simulation: Simulation, solution: Solution, n: int, rng: np.random.Generator
    ) -> None:
        prepared, scored = simulation.prepared, simulation.tallies.scored
        batch = ParticleBatch(
            min(n, GROUPS), 1, False, simulation.epsilon, lanes=min(n, prepared.lanes)
        )
        super().__init__(scored, batch, rng, prepared.compiled is not None)
        self._simulation, self._prepared, self._solution = simulation, prepared, solution
        self._rng, self._births, kind = rng, np.zeros(0), Deposits
        if prepared.compiled is not None:
            from mlmcore_kinetic.schemes.diffusion.deposits_kernel import CompiledDeposits as kind

        self._deposits = kind(solution.refinement.mesh, len(solution.times), batch.n)
        domain = prepared.medium.domain
        self._scores_absorption, self.wanted[ABSORPTION] = self.wanted[ABSORPTION] > 0, UNWANTED
        counts = self.wanted[WALL] <= COUNTED
        self._losses = np.array(
            [
                (1 - w.specular - w.diffuse) * w.leaks if counts and not w.reflect else math.nan
                for w in domain.walls
            ]
        )
        self.wanted[WALL] = max(self.wanted[WALL], COUNTED * bool(domain.leaking_faces))

    def of_starts(self, n: int) -> dict[Key, Floats]:
        """The solution for these particles of the source, with no noise."""
        for size in _sizes(n, 1):
            self._emit(size)
        return self._response()

    def of_particles(self, n: int) -> tuple[Totals, dict[Key, Floats]]:
        """Their tallies, and the solution."""
        simulation, times = self._simulation, self._solution.times
        extent = max(map(np.ptp, self._solution.equation.mesh.edges))
        floor = PROBED * max(self._prepared.speed / extent, 1 / (simulation.life or 1.0))
        probes, found = Probes(float(floor), self._take_probes), Totals()
        for size in _sizes(n, len(times)):
            starts = self._emit(size)
            stops = np.maximum(times[1:] - self._births[:, None], 0)
            settings = LoopSettings(stops, simulation.most_collisions, runs=False, probes=probes)
            states = follow(self._prepared, settings, starts, self, self._rng)[0]
            self._deposit_ends(starts, states)
            for key, own in self._at_instants(starts, states).items():
                found[key] = each_output(np.add, found[key], own) if key in found else own
        scores = [each[0] for each in self.results()]
        return found | simulation.tallies.on_the_way(scores), self._response()

    def _response(self) -> dict[Key, Floats]:
        return self._solution.response(self._deposits.loads[0], self._deposits.loads[1:])

    def _slots(self, t: Floats) -> np.ndarray:
        """Slot 0 is the start, and each step has one."""
        return np.asarray(self._solution.times[1:-1].searchsorted(t, "right") + 1)

    def _emit(self, n: int) -> InitialStates:
        solution, starts = self._solution, self._prepared.starts(n, self._rng)
        self._births, slots = np.zeros(n), np.zeros(n, np.intp)
        if solution.lasts:
            self._births = solution.times[-1] * self._rng.random(n)
            slots = self._slots(self._births)
        x = solution.emission.places(self._prepared, starts.x)
        self._deposits.add(slots, np.arange(n), x, np.ones(n))
        return starts

    def _deposit_ends(self, starts: InitialStates, states: States) -> None:
        """Of each step. A first velocity from the law is a kick too."""
        n, solution, kicks = len(starts.x), self._solution, None
        if solution.emission.centred:
            least = solution.equation.medium.resistance.min()
            rates = np.maximum(properties_at(self._prepared, starts.x).resistance, least)
            kicks = starts.v / (self._simulation.epsilon * rates[:, None])
        born = self._slots(self._births)
        self._deposits.add(born, np.arange(n), starts.x, -np.ones(n), kicks)
        stops, rows = np.nonzero(states.fate == INSIDE)
        stops, rows = (each[stops + 1 >= born[rows]] for each in (stops, rows))
        x, weight = states.x[stops, rows], states.weight[stops, rows]
        self._deposits.add(stops + 1, rows, x, weight)
        on = stops + 1 < len(states.x)
        self._deposits.add(stops[on] + 2, rows[on], x[on], -weight[on])

    def _at_instants(self, starts: InitialStates, states: States) -> Totals:
        domain, n = self._prepared.medium.domain, len(starts.x)
        np.minimum(states.x, domain.top, out=states.x)
        first = Snapshot(starts.x, starts.v, np.ones(n), np.full(n, INSIDE), starts.u)
        at = dict(zip(self._solution.times, [first, *snapshots(states)], strict=True))
        groups = [slice(group, None, GROUPS) for group in range(self.batch.n)]
        return self._simulation.tallies.at_instants(at, groups)

    def take(self, kind: int, events: Events) -> None:
        if kind == WALL:
            loss, weight = self._losses[events["face"]], events["weight"]
            weight *= np.where(np.isnan(loss), 1.0, loss * (events["departs"] == 0))
            slots = self._slots(events["t"] + self._births[events["row"]])
            x = events["x"][:, : self._prepared.medium.law.dim]
            self._deposits.add(slots, events["row"], x, weight)
        events["row"] &= GROUPS - 1
        super().take(kind, events)

    def _take_probes(self, events: Events, kicks: Floats) -> None:
        if not len(events):
            return
        absorption = self._absorption_at(events)
        self._deposits.add_probes(events, kicks, absorption, 1 / self._simulation.epsilon)
        if self._scores_absorption and absorption.any():
            events["weight"] *= absorption * events["lasts"]
            events["lasts"] = events["face"] = 0
            self.take(ABSORPTION, events if absorption.all() else events[absorption > 0])

    def _absorption_at(self, events: Events) -> Floats:
        prepared, column = self._prepared, self._prepared.layout.materials.absorption
        if (function := prepared.medium.functions.get("absorption")) is None:
            return np.array(column) if len(column) == 1 else looked_up(column, events["material"])
        x = events["x"][:, : prepared.medium.law.dim]
        if compiled := (prepared.compiled or {}).get("absorption"):
            rates = compiled(0.0, x.T)[0]
            if 0 <= rates.min() <= rates.max() < math.inf:
                return np.ascontiguousarray(rates)
        return np.array(function(x.copy()))


def _sizes(n: int, stops: int) -> Sequence[int]:
    """Parts of a batch. Each but the last holds as many particles of one group as of another."""
    size = GROUPS * max(MOST_STORED // (GROUPS * stops), 1)
    return [min(size, n - first) for first in range(0, n, size)]
