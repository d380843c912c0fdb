"""The tallies of the diffusion solution, as a linear map of what is put on its mesh."""

import functools
from collections.abc import Iterable, Iterator
from typing import Self

import attrs
import numpy as np

from mlmcore_functions.function import Floats
from mlmcore_kinetic.schemes.diffusion.emission import Emission
from mlmcore_kinetic.schemes.diffusion.equation import DiffusionEquation
from mlmcore_kinetic.schemes.diffusion.mesh import Matrix, Mesh
from mlmcore_kinetic.schemes.diffusion.readout import readout
from mlmcore_kinetic.schemes.diffusion.refinement import Refinement
from mlmcore_kinetic.schemes.diffusion.steps import ImplicitStepper, times_of
from mlmcore_kinetic.schemes.simulation import Simulation
from mlmcore_kinetic.tallies.tallies import Key, Tallies


@attrs.frozen(eq=False, slots=False)
class Solution:
    """It takes steps between the `times`, and has a matrix for each output of its `tallies`."""

    equation: DiffusionEquation
    refinement: Refinement
    emission: Emission
    tallies: Tallies
    times: Floats
    readouts: list[Matrix]
    step: ImplicitStepper

    @classmethod
    def of(cls, simulation: Simulation, mesh: Mesh, refinement: Refinement, steps: int) -> Self:
        prepared, tallies = simulation.prepared, simulation.tallies
        equation = DiffusionEquation.of(prepared, mesh, simulation.life or 1.0)
        readouts = [readout(equation, each) for each in tallies.outputs]
        emission, times = Emission.of(prepared, refinement.mesh), times_of(tallies, steps)
        return cls(
            equation, refinement, emission, tallies, times, readouts, ImplicitStepper(equation)
        )

    @property
    def lasts(self) -> bool:
        """Whether the source stays on."""
        return self.tallies.outputs[0].filter.lasting and bool(self.times[-1])

    def response(self, start: Floats, loads: Iterable[Floats]) -> dict[Key, Floats]:
        """To what is there at the start, and is added during each step. Each has a row a case."""
        y = self.refinement.restricted(start) / self.equation.mass
        total = np.zeros_like(y)
        read = dict(self._read(0.0, y, total))
        for load, t, dt in zip(loads, self.times[1:], np.diff(self.times), strict=True):
            y, integral = self.step(y, self.refinement.restricted(load), dt)
            read.update(self._read(t, y, total := total + integral))
        found: dict[Key, Floats] = {}
        for each in self.tallies.outputs:
            if each.is_binned:
                totals = np.stack([read[each.name, t] for t in each.filter.edges], axis=1)
                found[each.name, None] = np.diff(totals, axis=1).reshape(len(y), -1)
            else:
                found.update(((each.name, t), read[each.name, t]) for t in each.times)
        return found

    def _read(self, t: float, y: Floats, total: Floats) -> Iterator[tuple[Key, Floats]]:
        for each, matrix in zip(self.tallies.outputs, self.readouts, strict=True):
            if t in (each.filter.edges if each.is_binned else each.times):
                yield (each.name, t), (matrix @ (y if each.is_instant else total).T).T

    @functools.cached_property
    def to_source(self) -> dict[Key, Floats]:
        """The response to one particle of the source."""
        assert self.emission.load is not None
        load, steps = self.emission.load[None], np.diff(self.times)
        shares = steps / self.times[-1] if self.lasts else np.zeros(len(steps))
        return self.response(load * (not self.lasts), (share * load for share in shares))
