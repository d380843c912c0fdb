"""The event loop in NumPy, one event at a time for all particles: the specification of the kernel.

Within a cell, candidates for a collision or an absorption come at the cell's rates. Where those
only bound a function, a candidate is taken with the probability r = rate/majorant. Should r exceed
1, it is taken with the probability r/(2r - 1) and the weight grows by the factor 2r - 1, or else by
minus that (Carter, Cashwell and Taylor 1972). So no majorant, good or bad, leaves a bias.
"""

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.cells import OUTSIDE, Indices
from mlmcore_kinetic.geometry.walls import Kind
from mlmcore_kinetic.physics.coefficients import Coefficient, values_of
from mlmcore_kinetic.physics.flight_sums import FEWEST
from mlmcore_kinetic.physics.materials import looked_up
from mlmcore_kinetic.physics.scattering import scattered, turned
from mlmcore_kinetic.tallies.events import ABSORPTION, COLLISION, PATH, events_of
from mlmcore_kinetic.tallies.scoring import Scoring
from mlmcore_kinetic.tallies.snapshot import ABSORBED, INSIDE
from mlmcore_kinetic.transport import faults, walls
from mlmcore_kinetic.transport.draws import Recorder
from mlmcore_kinetic.transport.leap_tables import Leaps
from mlmcore_kinetic.transport.leaps import Leaper
from mlmcore_kinetic.transport.particle import Particles, States
from mlmcore_kinetic.transport.prepared import PreparedMedium, Starts
from mlmcore_kinetic.transport.probes import surprises
from mlmcore_kinetic.transport.settings import BARREN, LEAP_EVENTS, PATIENCE, THIN, Settings, Work


def follow(
    prepared: PreparedMedium,
    settings: Settings,
    starts: Starts,
    scoring: Scoring,
    rng: np.random.Generator,
) -> tuple[States, Work]:
    """Each particle is stored at each of its stops."""
    particles, rows = _Flying(prepared, settings, starts, scoring, rng), np.arange(len(starts.x))
    states = States.empty(settings.stops.shape[1], *starts.x.shape)
    particles.locate(rows)
    while rows.size:
        particles.fly(rows)
        rows = particles.stop(rows, states)
        particles.require_progress(rows)
    if particles.recorder:
        particles.recorder.finish()
    return states, Work(particles.events, particles.saved, float(particles.t.sum()))


class _Flying(Particles):
    def __init__(
        self,
        prepared: PreparedMedium,
        settings: Settings,
        starts: Starts,
        scoring: Scoring,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(prepared, starts, scoring)
        (self.geometry, self.materials), n = prepared.layout, len(starts.x)
        self.settings, self.rng, self.left = settings, rng, settings.stops[:, 0].copy()
        self.recorder = Recorder(settings.record, self.medium.law, rng) if settings.record else None
        self.cell, self.next_stop = np.zeros((2, n), np.intp)
        self.collision, self.absorption = np.zeros((2, n))
        self.collisions, self.stalls, self.matter, self.instants = np.zeros((4, n))
        self.to_absorption, self.events, self.saved = rng.standard_exponential(n), 0.0, 0.0

    def fly(self, rows: Indices) -> None:
        """To a candidate, a face of the cell or the next stop, whichever comes first."""
        x, c = self.x[rows], self._velocity(rows)
        with np.errstate(divide="ignore", over="ignore"):
            to_collision = self.rng.standard_exponential(len(rows)) / self.collision[rows]
        to_boundary, face, place = self.geometry.distance_to_boundary(self.cell[rows], x, c)
        options = np.array([self.left[rows], self._life(rows), to_collision, to_boundary])
        event, time = options.argmin(axis=0), options.min(axis=0)
        self._watch(rows, c, time)
        self.record(PATH, rows[time > 0], lasts=time[time > 0])
        if self.settings.probes:
            thin = (self.collision[rows] < self._least_rate(rows)) & (time > 0)
            self._probe(rows[thin], time[thin], since=time[thin] * self.rng.random(thin.sum()))
        if self.recorder:
            self.recorder.fly(rows, self.collision[rows], time)
        self.x[rows] += c * time[:, None]
        self._age(rows, time)

        self._absorb(rows[event == 1])
        self._collide(rows[event == 2])
        self._cross(rows[event == 3], face[event == 3], place[event == 3])

    def stop(self, rows: Indices, states: States) -> Indices:
        """Store those that have reached a stop or are gone, and return those that go on."""
        stops, due = self.settings.stops, rows[(self.fate[rows] != INSIDE) | (self.left[rows] <= 0)]
        while due.size:
            self.store(states, self.next_stop[due], due)
            self.next_stop[due] += 1
            due = due[self.next_stop[due] < stops.shape[1]]
            own, due = due[self.fate[due] == INSIDE], due[self.fate[due] != INSIDE]
            self.left[own] = stops[own, self.next_stop[own]] - stops[own, self.next_stop[own] - 1]
        return np.asarray(rows[self.next_stop[rows] < stops.shape[1]])

    def _velocity(self, rows: Indices) -> Floats:
        return self.v[rows] / self.medium.epsilon + self.u[rows]

    def locate(self, rows: Indices) -> None:
        self._enter(rows, self.geometry.locate(self.x[rows], self._velocity(rows)))

    def _enter(self, rows: Indices, cells: Indices) -> None:
        self.cell[rows], self.material[rows] = cells, (own := self.geometry.material(cells))
        self.collision[rows] = looked_up(self.materials.collision, own) / self.medium.epsilon**2
        self.absorption[rows] = looked_up(self.materials.absorption, own)

    def _life(self, rows: Indices) -> Floats:
        """The time to the next candidate for absorption, if the particle stays in its cell."""
        rates, never = self.absorption[rows], np.full(len(rows), np.inf)
        with np.errstate(over="ignore"):
            return np.asarray(np.divide(self.to_absorption[rows], rates, never, where=rates > 0))

    def _age(self, rows: Indices, time: Floats) -> None:
        time = np.minimum(time, self.left[rows])
        self.to_absorption[rows] = np.maximum(
            self.to_absorption[rows] - self.absorption[rows] * time, 0
        )
        self.t[rows] += time
        self.left[rows] -= time

    def _absorb(self, rows: Indices) -> None:
        given, majorants = self.medium.absorption, self.absorption[rows]
        self.to_absorption[rows] = self.rng.standard_exponential(len(rows))
        if self.recorder:
            self.weight[rows] *= 1 - values_of(given, self.x[rows], self.v[rows]) / majorants
            return
        rows = rows[self._taken(rows, given, 1.0, majorants)[0]]
        self.fate[rows] = ABSORBED
        self.record(ABSORPTION, rows)

    def _taken(
        self, rows: Indices, given: object, scale: float, majorants: Floats
    ) -> tuple[np.ndarray, Floats, Floats]:
        """Which of these candidates are; their rates; and their heights below the majorants."""
        heights = self.rng.random(len(rows)) * majorants
        if self.recorder:
            self.recorder.meet(rows, heights)
        if not isinstance(given, Coefficient):
            return np.ones(len(rows), bool), majorants, heights
        rates = scale * given(self.x[rows], self.v[rows])
        excess = np.maximum(2 * rates / majorants - 1, 1)
        taken = heights * excess < rates
        self.weight[rows] *= np.where(taken | (rates <= majorants), excess, -excess)
        if (heavy := rows[np.abs(self.weight[rows]) > faults.HEAVIEST]).size:
            raise faults.too_heavy(given, self.x[heavy[0]], self.v[heavy[0]])
        return taken, rates, heights

    def _collide(self, rows: Indices) -> None:
        medium, scale = self.medium, self.medium.epsilon**-2
        taken, rates, heights = self._taken(
            rows, medium.collision_rate, scale, self.collision[rows]
        )
        least = self._least_rate(rows)
        probed = (self.collision[rows] >= least) & np.isfinite(least)
        idle = probed & ~taken & (np.maximum(heights, rates) < least)
        self._probe(rows[idle], 1 / least[idle])
        rows, rates, least, probed = (each[taken] for each in (rows, rates, least, probed))
        if not rows.size:
            return
        self.record(COLLISION, rows)
        g = looked_up(self.materials.anisotropy, self.material[rows])
        if self.settings.leaps:
            self._leap(self.settings.leaps, rows[g == 0])
        x, v = self.x[rows], self.v[rows]
        self._renew(rows)
        if medium.scattering:
            self.depart(rows, scattered(medium.scattering, self.rng, x, v))
            return
        fresh = medium.law.velocities(self.rng, len(rows))
        if g.any():
            fresh = turned(v, fresh, g, self.rng.random(len(rows)))
        if self.recorder:
            self.recorder.collide(rows, rates, self.left[rows], fresh)
        fresh = medium.heated(x, fresh)
        if probed.any():
            stay = 1 / np.maximum(rates, least)[probed]
            kicks = stay[:, None] / medium.epsilon * surprises(v, fresh, g)[probed]
            self._probe(rows[probed], stay, kicks)
        self.depart(rows, fresh)
        if self.recorder:
            self.recorder.depart(
                rows, lambda own: scale * values_of(medium.collision_rate, self.x[own], self.v[own])
            )

    def _least_rate(self, rows: Indices) -> Floats:
        """Of the probes. With none, no rate is enough."""
        probes = self.settings.probes
        return np.maximum(probes.floor if probes else np.inf, self.absorption[rows])

    def _probe(
        self, rows: Indices, stay: Floats, kicks: Floats | float = 0.0, since: Floats | float = 0.0
    ) -> None:
        if (probes := self.settings.probes) and rows.size:
            x = self.x[rows] + (self._velocity(rows).T * since).T
            own = {"weight": self.weight[rows], "material": self.material[rows], "row": rows}
            own |= {"t": self.t[rows] + since, "lasts": stay, "face": self.next_stop[rows]}
            padded = np.zeros((len(rows), 3))
            padded[:, : x.shape[1]] = kicks
            probes.take(events_of(x, self.v[rows], self.u[rows], **own), padded)

    def _leap(self, leaps: Leaps, rows: Indices) -> None:
        """Once, where there is room."""
        leaper, domain = Leaper(leaps.tables, self.medium.law, self.rng), self.medium.domain
        rates, drift = self.collision[rows], looked_up(self.materials.drift, self.material[rows])
        root = np.sqrt(looked_up(self.materials.temperature, self.material[rows]))
        room = self.geometry.safe_radius(leaps.barriers, self.cell[rows], self.x[rows]) * rates
        horizon = np.minimum(self.left[rows], self._life(rows)) * rates
        sizes = leaper.sizes(root / self.medium.epsilon, drift, room, horizon)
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
        self._age(rows, free * time)
        self.locate(rows)
        self.collisions[rows] += flights
        self.events += LEAP_EVENTS * rows.size
        self.saved += float((flights - LEAP_EVENTS).sum())

    def _renew(self, rows: Indices) -> None:
        self.collisions[rows] += 1
        self.stalls[rows] = self.matter[rows] = 0

    def _cross(self, rows: Indices, faces: Indices, places: Floats) -> None:
        self.x[rows, faces // 2], domain = places, self.medium.domain
        beyond = self.geometry.cross(self.cell[rows], faces, self.x[rows], self._velocity(rows))
        inner = beyond != OUTSIDE
        self._enter(rows[inner], beyond[inner])
        for face in np.unique(faces[~inner]).tolist():
            own, axis, wall = rows[~inner & (faces == face)], face // 2, domain.walls[face]
            self.x[own, axis] = min(domain.bounds[face ^ wall.periodic], domain.top[axis])
            if wall.periodic:
                self.locate(own)
                continue
            walls.meet(self, own, face, walls.draw(self.medium, face, len(own), self.rng))
            if wall.kind is Kind.GENERAL:
                self._renew(own)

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
        leaking = self._velocity(stalled)[:, self.medium.domain.leaking_axes].any(axis=1)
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
