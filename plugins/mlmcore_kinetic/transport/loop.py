"""The event loop in NumPy, one event at a time for all particles: the specification of the kernel.

Within a cell, candidates for a collision or an absorption come at the cell's rates. Where those
only bound a function, a candidate is taken with the probability r = rate/majorant. Should r exceed
1, it is taken with the probability r/(2r - 1) and the weight grows by the factor 2r - 1, or else by
minus that (Carter, Cashwell and Taylor 1972). So no majorant, good or bad, leaves a bias.

A particle has three clocks, which are exponential depths: to its next candidate for a collision, to
that for an absorption, and to the collision that changes its state. Leaps end before the last two.
"""

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import Indices
from mlmcore_kinetic.geometry.quadrics import clearance
from mlmcore_kinetic.physics.coefficients import Coefficient
from mlmcore_kinetic.physics.flight_sums import FEWEST
from mlmcore_kinetic.physics.materials import chosen, looked_up
from mlmcore_kinetic.physics.scattering import scattered, turned
from mlmcore_kinetic.physics.sources import InitialStates
from mlmcore_kinetic.tallies.events import ABSORPTION, COLLISION, PATH, TIME, events_of
from mlmcore_kinetic.tallies.scoring import Scoring
from mlmcore_kinetic.tallies.snapshot import ABSORBED, INSIDE
from mlmcore_kinetic.transport import crossings, families, faults, forces
from mlmcore_kinetic.transport.draws import TINY, Recorder
from mlmcore_kinetic.transport.flying import FlyingParticles
from mlmcore_kinetic.transport.leap_tables import Leaps
from mlmcore_kinetic.transport.leaps import LeapSampler
from mlmcore_kinetic.transport.particle import States
from mlmcore_kinetic.transport.prepared import PreparedMedium
from mlmcore_kinetic.transport.probes import surprises
from mlmcore_kinetic.transport.settings import (
    BARREN,
    LEAP_EVENTS,
    PATIENCE,
    THIN,
    LoopSettings,
    Work,
)

STOP, ABSORB, COLLIDE, PAUSE, SURFACE, FACE = range(6)  # What ends a flight. Of two, the first.


def follow(
    prepared: PreparedMedium,
    settings: LoopSettings,
    starts: InitialStates,
    scoring: Scoring,
    rng: np.random.Generator,
) -> tuple[States, Work]:
    """Each particle is stored at each of its stops, for one side after the other."""
    particles = _Loop(prepared, settings, starts, scoring, rng)
    new = States.gone if particles.has_families else States.empty
    states = new(settings.stops.shape[1] * len(settings.steps), *starts.x.shape)
    rows = particles.stop(np.arange(len(particles.x)), states)
    while rows.size:
        rows = particles.play(rows)
        particles.fly(rows)
        rows = particles.stop(particles.breed(rows), states)
        particles.require_progress(rows)
    if particles.recorder:
        particles.recorder.finish()
    return states, Work(particles.events, particles.saved, particles.lived)


class _Loop(FlyingParticles):
    def __init__(
        self,
        prepared: PreparedMedium,
        settings: LoopSettings,
        starts: InitialStates,
        scoring: Scoring,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(prepared, settings, starts, scoring, rng)
        self.recorder = Recorder(settings.record, self.medium.law, rng) if settings.record else None
        self.has_families, self.events, self.saved = settings.has_families(self.materials), 0.0, 0.0

    def play(self, rows: Indices) -> Indices:
        """Splitting and roulette. Returns the rows that go on."""
        if (windows := self.settings.windows) is None:
            return rows
        at = self.x[rows], self.velocity(rows), self.state[rows]
        copies, self.weight[rows] = windows.copies(*at, self.weight[rows], self.uniform(rows))
        return self.multiplied(rows[copies > 0], rows.repeat(np.maximum(copies - 1, 0)))[0]

    def breed(self, rows: Indices) -> Indices:
        """Returns these rows and those of the newborn."""
        if not self.materials.yields.any():
            return rows
        parents = rows[self.fate[rows] == ABSORBED]
        counts = families.births(self.entry(self.materials.yields, parents), self.uniform(parents))
        rows, born = self.multiplied(rows, parents.repeat(counts))
        self.state[born] = chosen(self.materials.spectrum, self.material[born], self.uniform(born))
        self.fate[born] = INSIDE
        self.v[born], self.collisions[born] = self.heated(born, self.velocities(0, born)), 0
        self.locate(born)
        return rows

    def fly(self, rows: Indices) -> None:
        """To a candidate, a pause, a boundary or the next stop, whichever comes first."""
        spent = rows[self.to_collision[rows] <= 0]
        self.to_collision[spent] = self.exponential(spent)
        x, c, cells = self.x[rows], self.velocity(rows), self.cell[rows]
        with np.errstate(divide="ignore", over="ignore"):
            to_collision = self.to_collision[rows] / self.collision[rows]
        due = [self.left[rows], self.life(rows), to_collision]
        to_face, face, place = self.geometry.distance_to_boundary(cells, x, c)
        to_surface, surface = self.geometry.distance_to_surface(cells, self.material[rows], x, c)
        options = np.array([*due, self._pause(rows, c, np.min(due, axis=0)), to_surface, to_face])
        event, time = options.argmin(axis=0), options.min(axis=0)
        self._watch(rows, c, time)
        self.record(
            PATH, rows[time > 0], lasts=time[time > 0], departs=self.departs[rows[time > 0]]
        )
        self.departs[rows] = False
        if self.settings.probes:
            thin = (self.collision[rows] < self._least_rate(rows)) & (time > 0)
            self._probe(rows[thin], time[thin], since=time[thin] * self.rng.random(thin.sum()))
        if self.recorder:
            self.recorder.fly(rows, self.collision[rows], time)
        self.x[rows] += c * time[:, None]
        depth = np.maximum(self.to_collision[rows] - self.collision[rows] * time, TINY)
        self.to_collision[rows] = np.where(event == COLLIDE, 0, depth)
        self.to_kick[rows] -= time
        self.unkicked[rows] += time
        self.age(rows, time)

        self._absorb(rows[event == ABSORB])
        self._collide(rows[event == COLLIDE])
        forces.kick(self, rows[event == PAUSE])
        flat = event == FACE
        self.x[rows[flat], face[flat] // 2] = place[flat]
        crossings.cross(
            self, rows[event >= SURFACE], np.where(flat, face, surface)[event >= SURFACE]
        )

    def _pause(self, rows: Indices, c: Floats, free: Floats) -> Floats:
        """The time to the next kick or window. Nothing else is due for `free`."""
        if self.settings.windows:
            return self.settings.windows.pause(self.x[rows], c)
        if self.medium.force is None:
            return np.full(len(rows), np.inf)
        steps = np.take(self.settings.steps, self.side[rows])
        forces.plan(self, rows, np.minimum(free, self.prepared.leg), steps)
        self.stalls[rows] -= self.kicks[rows] > 0
        return self.to_kick[rows]

    def stop(self, rows: Indices, states: States) -> Indices:
        """Store those that have reached a stop or are gone, and return those that go on."""
        stops, due = self.settings.stops, rows[(self.fate[rows] != INSIDE) | (self.left[rows] <= 0)]
        while due.size:
            seen = due[self.fate[due] == INSIDE] if self.has_families else due
            self.store(states, self.side[seen] * stops.shape[1] + self.next_stop[seen], seen)
            self.record(TIME, seen, face=self.next_stop[seen])
            self.next_stop[due] += 1
            due = due[self.next_stop[due] < stops.shape[1]]
            own, due = due[self.fate[due] == INSIDE], due[self.fate[due] != INSIDE]
            row, stop = self.row[own], self.next_stop[own]
            self.left[own] = stops[row, stop] - stops[row, stop - 1]
        return np.asarray(rows[self.next_stop[rows] < stops.shape[1]])

    def _absorb(self, rows: Indices) -> None:
        majorants, self.to_absorption[rows] = self.absorption[rows], self.exponential(rows)
        if self.recorder:
            self.weight[rows] *= 1 - self.rate("absorption", rows) / majorants
            return
        rows = rows[self._taken(rows, "absorption", 1.0, majorants)[0]]
        self.fate[rows] = ABSORBED
        self.record(ABSORPTION, rows)

    def _taken(
        self, rows: Indices, name: str, scale: float, majorants: Floats
    ) -> tuple[np.ndarray, Floats, Floats]:
        """Which of these candidates are; their rates; and their heights below the majorants."""
        heights = self.uniform(rows) * majorants
        if self.recorder:
            self.recorder.meet(rows, heights)
        if not self.medium.reads(name):
            return np.ones(len(rows), bool), majorants, heights
        given = self.medium.rates(name)
        varies = np.take([isinstance(each, Coefficient) for each in given], self.state[rows])
        rates = np.where(varies, scale * self.rate(name, rows), majorants)
        excess = np.maximum(2 * rates / majorants - 1, 1)
        taken = heights * excess < rates
        self.weight[rows] *= np.where(taken | (rates <= majorants), excess, -excess)
        for row in rows[np.abs(self.weight[rows]) > faults.HEAVIEST]:
            if isinstance(function := given[self.state[row]], Coefficient):
                raise faults.too_heavy(function, self.x[row], self.v[row])
        return taken, rates, heights

    def _collide(self, rows: Indices) -> None:
        medium, scale = self.medium, self.medium.epsilon**-2
        taken, rates, heights = self._taken(rows, "collision_rate", scale, self.collision[rows])
        least = self._least_rate(rows)
        probed = (self.collision[rows] >= least) & np.isfinite(least)
        idle = probed & ~taken & (np.maximum(heights, rates) < least)
        self._probe(rows[idle], 1 / least[idle])
        rows, rates, least, probed = (each[taken] for each in (rows, rates, least, probed))
        if not rows.size:
            return
        self.record(COLLISION, rows)
        g = self.entry(self.materials.anisotropy, rows)
        if self.settings.leaps:
            self._leap(self.settings.leaps, rows[g == 0])
        x, v, self.departs[rows] = self.x[rows], self.v[rows], g == 0
        self.renew(rows)
        self._change_state(rows)
        if medium.scattering:
            self.depart(rows, scattered(medium.scattering, self.rng, x, v))
            return
        fresh = self.velocities(0, rows)
        if g.any():
            fresh = turned(v, fresh, g, self.uniform(rows))
        if self.recorder:
            self.recorder.collide(rows, rates, self.left[rows], fresh)
        fresh = self.heated(rows, fresh)
        if probed.any():
            stay = 1 / np.maximum(rates, least)[probed]
            kicks = stay[:, None] / medium.epsilon * surprises(v, fresh, g)[probed]
            self._probe(rows[probed], stay, kicks)
        self.depart(rows, fresh)
        if self.recorder:
            self.recorder.depart(rows, lambda own: scale * self.rate("collision_rate", own))

    def _change_state(self, rows: Indices) -> None:
        if self.materials.states == 1:
            return
        self.to_change[rows] -= self.leaving(rows)
        rows = rows[self.to_change[rows] <= 0]
        chances = self.materials.chances(self.material[rows], self.state[rows])
        chances[np.arange(len(rows)), self.state[rows]] = 0
        self.state[rows] = chosen(chances, np.arange(len(rows)), self.uniform(rows))
        self.to_change[rows] = self.exponential(rows)
        self.read_rates(rows)

    def _least_rate(self, rows: Indices) -> Floats:
        """Of the probes. With none, no rate is enough."""
        probes = self.settings.probes
        return np.maximum(probes.floor if probes else np.inf, self.absorption[rows])

    def _probe(
        self, rows: Indices, stay: Floats, kicks: Floats | float = 0.0, since: Floats | float = 0.0
    ) -> None:
        if (probes := self.settings.probes) and rows.size:
            x = self.x[rows] + (self.velocity(rows).T * since).T
            own = {"weight": self.weight[rows], "material": self.material[rows], "row": rows}
            own |= {"t": self.t[rows] + since, "lasts": stay, "face": self.next_stop[rows]}
            padded = np.zeros((len(rows), 3))
            padded[:, : x.shape[1]] = kicks
            probes.take(events_of(x, self.v[rows], self.u[rows], **own), padded)

    def _leap(self, leaps: Leaps, rows: Indices) -> None:
        """Once, where there is room."""
        leaper, domain = LeapSampler(leaps.tables, self.medium.law, self.rng), self.medium.domain
        rates, drift = self.collision[rows], looked_up(self.materials.drift, self.material[rows])
        root = np.sqrt(looked_up(self.materials.temperature, self.material[rows]))
        root = root * self.speed(rows)
        room = self.geometry.safe_radius(leaps.barriers, self.cell[rows], self.x[rows])
        if domain.hull:
            room = np.minimum(room, clearance(domain.surface, self.x[rows]))
        horizon = np.minimum(self.left[rows], self.life(rows)) * rates
        with np.errstate(divide="ignore"):
            horizon = np.minimum(horizon, self.to_change[rows] / self.leaving(rows))
        sizes = leaper.sizes(root / self.medium.epsilon, drift, room * rates, horizon)
        if not (fits := sizes >= 0).any():
            return
        rows, sizes = rows[fits], sizes[fits]
        free, drift, root = 1 / rates[fits], drift[fits], root[fits]
        flights = FEWEST * 2.0**sizes

        def reached(time: Floats, by: Floats) -> Floats:
            moved = (root / self.medium.epsilon)[:, None] * by + time[:, None] * drift
            return np.asarray(self.x[rows] + free[:, None] * moved)

        if self.scoring.wanted[[PATH, COLLISION]].any():
            time, by, v = leaper.side_branch(sizes)
            x, t = reached(time, by), self.t[rows] + free * time
            v = root[:, None] * domain.turns(x) * v
            for kind, factor in ((PATH, free * flights), (COLLISION, flights)):
                self.record(kind, rows, factor, x=domain.folded(x), v=v, u=drift, t=t)
        time, by = leaper.leap(sizes)
        self.x[rows] = domain.folded(reached(time, by))
        self.to_change[rows] -= flights * self.leaving(rows)
        self.age(rows, free * time)
        self.locate(rows)
        self.collisions[rows] += flights
        self.events += LEAP_EVENTS * rows.size
        self.saved += float((flights - LEAP_EVENTS).sum())

    def _watch(self, rows: Indices, c: Floats, time: Floats) -> None:
        """Keep the counts by which a particle that would never end is told."""
        if (lost := rows[np.isinf(time)]).size:
            raise faults.endless(self.x[lost[0]], self.v[lost[0]])
        self.events += rows.size
        self.stalls[rows] += 1
        self.matter[rows] += (self.collision[rows] + self.absorption[rows]) * time
        pressed = ((self.x[rows] == self.medium.domain.top) & (c > 0)).any(axis=1)
        self.instants[rows] = np.where((time > 0) & ~pressed, 0, self.instants[rows] + 1)

    def require_progress(self, rows: Indices) -> None:
        stalled = rows[(self.stalls[rows] > PATIENCE) & np.isinf(self.left[rows])]
        leaking = self.velocity(stalled)[:, self.medium.domain.leaking_axes].any(axis=1)
        leaking &= self.medium.force is None
        trapped, matter = stalled[~leaking], self.matter[stalled[~leaking]]
        self.stalls[stalled] = self.matter[stalled] = 0
        for suspects, error in (
            (rows[self.instants[rows] > PATIENCE], faults.stuck),
            (trapped[(matter == 0) | (matter >= BARREN)], faults.endless),
            (trapped[matter < THIN], faults.cramped),
            (rows[self.collisions[rows] > self.settings.most], faults.restless),
        ):
            if suspects.size:
                raise error(self.x[suspects[0]], self.v[suspects[0]])
