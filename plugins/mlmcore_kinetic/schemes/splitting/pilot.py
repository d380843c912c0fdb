"""Weight windows in proportion to the flux, from runs that each reach deeper than the last.

Particles are then about as many everywhere, and so far cells get the relative error of near ones.
No sample of the pilot counts, and it does not depend on the run's seed.
"""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.geometry.voxels import Voxels
from mlmcore_kinetic.schemes.simulation import START_EVENTS, Simulation
from mlmcore_kinetic.schemes.splitting.mesh import mesh_for
from mlmcore_kinetic.schemes.spreads import Spread, spreads_of
from mlmcore_kinetic.tallies.events import Events
from mlmcore_kinetic.transport.families import Windows

ROUNDS, FAMILIES = 40, (256, 2**16)  # The most, and the bounds on those in a round.
EVENTS, A_CELL = (2e5, 2e6), 60  # The bounds on those in a round, and how many each cell asks for.
KNOWN, SMOOTHED = (
    6,
    30,
)  # Flights from which a cell tells its flux, and from which it does so alone.
RESOLVED = 20  # Families that a component must have seen.
FAINTEST = 1e-60  # Fourth powers of smaller scores would vanish.
SLACK = 1e-6  # Of the narrowest cell.

Spreads = Mapping[str | None, Spread]


class WindowPilot(NamedTuple):
    """With these `windows` a family has so many `events`, and its outputs these `spreads`.

    The windows follow the `flux`, which is by cell and state too. Particles have `reached` some of
    the states.
    """

    windows: Windows
    events: float
    spreads: Spreads
    flux: Floats
    reached: np.ndarray

    @classmethod
    def of(cls, simulation: Simulation, varying: Mapping[str | None, np.ndarray | None]) -> Self:
        """It goes no deeper than is needed to reach the components that are `varying`."""
        flux, rng = _Flux(simulation), np.random.default_rng(0)
        budget = float(np.clip(A_CELL * flux.flights.size, *EVENTS))
        windows, events, last = flux.windows(np.ones(flux.shape)), simulation.events, False
        for _ in range(ROUNDS):
            n, reached = int(np.clip(budget / (events + START_EVENTS), *FAMILIES)), flux.reach
            flown = simulation.flown(n, rng, windows=windows, listener=flux.take)
            drawn = simulation.tallies.joined(simulation.tallies.observe(flown), 1.0)
            flights, (targets, events, seen) = flux.end_round(n), flux.targets()
            states = np.asarray(flux.known.any(axis=(0, 1, 2)))
            found = cls(
                windows, flights, spreads_of(drawn, n), seen.reshape(-1, len(states)), states
            )
            if last:
                break
            hits = (
                n * s.share[own if (own := varying.get(k)) is not None else ...]
                for k, s in found.spreads.items()
            )
            grows = flux.reach[0] > 1.05 * reached[0] or flux.reach[1] < reached[1] / 10
            last = all(np.all(each >= RESOLVED) for each in hits) or not grows
            windows = flux.windows(targets)
        return found


class _Flux:
    """By cell and state, over all rounds, each of which counts by its `flights` there."""

    def __init__(self, simulation: Simulation) -> None:
        prepared = simulation.prepared
        edges, speeds = mesh_for(prepared), prepared.layout.materials.speeds
        widths = [np.nan_to_num(np.diff(each), posinf=1.0) for each in edges]
        self._slack = SLACK * min((w.min() for w in widths if len(w) > 1), default=1.0)
        endless = [np.concatenate([[-math.inf], each[1:-1], [math.inf]]) for each in edges]
        self._mesh, self._medium, self._box = (
            Voxels(prepared.medium.domain, endless),
            prepared.medium,
            edges,
        )
        self.shape = (*self._mesh.shape, len(speeds))
        self._scale = np.multiply.outer(
            1 / functools.reduce(np.multiply.outer, widths), np.where(speeds > 0, speeds, 1)
        )
        # The number of flights, their weights and their weighted times: in this round, and in all.
        self._round, self._sums = np.zeros((2, 3, *self.shape))
        self.flights, self._count = self._sums[0], 0

    def windows(self, targets: Floats) -> Windows:
        return Windows(
            self._mesh, np.ascontiguousarray(targets.reshape(-1, self.shape[-1])), self._slack
        )

    def take(self, events: Events) -> None:
        lasts, weight = events["lasts"], np.abs(events["weight"])
        x = events["x"] + (events["v"] / self._medium.epsilon + events["u"]) * (lasts / 2)[:, None]
        for axis, edges in enumerate(self._box):  # The outer cells go on beyond their volume.
            if len(edges) > 2:
                lasts = lasts * ((edges[0] <= x[:, axis]) & (x[:, axis] <= edges[-1]))
        places = self._mesh.locate(x, x) * self.shape[-1] + events["state"]
        for sums, amounts in zip(self._round, (None, weight, weight * lasts), strict=True):
            sums += np.bincount(places, amounts, sums.size).reshape(self.shape)

    def end_round(self, families: int) -> float:
        """Returns the flights of a family."""
        flights = self._round[0].copy()
        self._sums[0] += flights
        self._sums[1:] += flights * self._round[1:] / families
        self._round[:] = 0
        return float(flights.sum()) / families

    @property
    def known(self) -> np.ndarray:
        return np.asarray((self.flights >= KNOWN) & (self._sums[2] > 0))

    @property
    def _values(self) -> Floats:
        return np.asarray(self._scale * self._sums[2] / np.maximum(self.flights, 1))

    @property
    def reach(self) -> tuple[int, float]:
        """How many cells are known, and the least flux among them."""
        values = self._values[self.known]
        return len(values), max(
            float(values.min(initial=math.inf)), FAINTEST * values.max(initial=0)
        )

    def targets(self) -> tuple[Floats, float, Floats]:
        """With the flights that a family will then have, and the flux over its greatest."""
        from scipy import ndimage

        known, plain = self.known, self._sums[1] / np.maximum(self.flights, 1)
        if not known.any():
            return np.ones(self.shape), float(plain.sum()), np.ones(self.shape)
        logs = np.log(np.where(known, self._values, 1))
        around, share = (
            ndimage.uniform_filter(each, (3, 3, 3, 1), mode="nearest")
            for each in (logs, 1.0 * known)
        )
        trust = self.flights / (self.flights + SMOOTHED)
        logs = trust * logs + (1 - trust) * around / np.maximum(share, 1e-3)
        # A cell that is not known is like the nearest that is, in its own state if possible.
        nearest = ndimage.distance_transform_edt(~known, (1, 1, 1, 1e4), False, True)
        logs = np.maximum(logs[tuple(nearest)] - logs[known].max(), math.log(FAINTEST))
        # Where the flux spreads out, particles are let thin out first, so that families stay small.
        affordable = plain.sum() * (1 - logs.min())
        for shift in np.arange(0, 1 - logs.min(), 0.25):
            targets = np.exp(np.minimum(logs + shift, 0))
            if (flights := float((plain / targets).sum())) <= affordable:
                break
        return targets, flights, np.exp(logs)
