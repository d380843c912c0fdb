"""The Python side of a kernel's run: it serves requests, and turns faults into errors."""

import contextlib
from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from mlmcore_functions import frames
from mlmcore_functions.function import Floats, FunctionError, UndefinedError, extremes
from mlmcore_kinetic.physics.coefficients import Coefficient
from mlmcore_kinetic.physics.medium import Medium
from mlmcore_kinetic.physics.scattering import entering, scattered
from mlmcore_kinetic.schemes import faults
from mlmcore_kinetic.schemes.bank import supply as codes
from mlmcore_kinetic.schemes.bank.supply import Supply
from mlmcore_kinetic.schemes.replay import Replay
from mlmcore_lanes.generator import aligned, fill_exponentials, fill_normals, fill_uniforms, seeded

ROLES = {
    "collision_rate": codes.RATE,
    "absorption": codes.ABSORPTION,
    "temperature": codes.TEMPERATURE,
    "drift": codes.DRIFT,
}
LANES, LANES_FOR_PYTHON = 256, 4096
FIRST_STOCK = 256
FILLS = (fill_uniforms, fill_exponentials, fill_normals)


def lanes_for(medium: Medium, compiled: Mapping[str, frames.CompiledRows], n: int) -> int:
    """With no function to wait for, one particle runs to its end before the next starts."""
    if medium.scattering or len(compiled) < len(medium.functions):
        return min(n, LANES_FOR_PYTHON)
    return min(n, LANES if compiled else 1)


class Host:
    """`compiled` has the functions that need no call back."""

    def __init__(
        self,
        medium: Medium,
        compiled: Mapping[str, frames.CompiledRows],
        lanes: int,
        rng: np.random.Generator,
    ) -> None:
        self._medium, self._compiled, self._rng = medium, compiled, rng
        self._functions = {ROLES[name]: each for name, each in medium.functions.items()}
        self._replay = Replay(rng) if medium.scattering else None
        self._sizes = [FIRST_STOCK] * codes.STOCKS
        self._lanes, self._state = lanes, seeded(rng)

    def __enter__(self) -> Supply:
        self._callback = frames.Callback(self._serve)
        python, dim = self._callback.address, self._medium.law.dim
        addresses = np.zeros(codes.NOTHING, np.int64)
        addresses[codes.SCATTERING] = python if self._medium.scattering else 0
        for name in self._medium.functions:
            addresses[ROLES[name]] = (
                self._compiled[name].address if name in self._compiled else python
            )
        self._supply = Supply(
            dim,
            aligned(3 * codes.POOL_SIZE).reshape(3, -1),
            np.zeros((1 + len(self._medium.domain.bounds), codes.STOCK_SIZE, 3)),
            np.zeros(codes.NORMALS + 1, np.int64),
            frames.new_frame(self._lanes, dim),
            addresses,
            python,
            np.zeros(3, np.int64),
            np.zeros((2, 3)),
        )
        return self._supply

    def __exit__(self, kind: type | None, *details: object) -> None:
        callback, supply = self._callback, self._supply
        del self._callback, self._supply  # The callback refers to this object.
        callback.check()
        if kind is None and supply.status[codes.FAULT]:
            self._raise(supply)

    def _serve(self) -> None:
        supply, law = self._supply, self._medium.law
        request = int(supply.frame[frames.REQUEST])
        if (pool := request - codes.STOCK - codes.STOCKS) >= 0:
            FILLS[pool](self._state, supply.pools[pool])
        elif request >= codes.STOCK:
            stock = request - codes.STOCK
            n = self._sizes[stock]
            drawn = (
                entering(law, stock - 1, n, self._rng) if stock else law.velocities(self._rng, n)
            )
            supply.stocks[stock, :n, : law.dim], supply.left[stock] = drawn, n
            self._sizes[stock] = min(4 * n, codes.STOCK_SIZE // (4 if stock else 1))
        elif coefficient := self._functions.get(request):
            x, v, values = frames.blocks(supply.frame, law.dim, coefficient.function.call.width)
            values[:] = coefficient(x, v).reshape(values.shape)
        elif request != codes.POLL and self._replay and self._medium.scattering:
            x, v, values = frames.blocks(supply.frame, law.dim, law.dim)
            rng = (
                self._replay.again() if request == codes.SCATTERING_AGAIN else self._replay.fresh()
            )
            values[:] = scattered(self._medium.scattering, rng, x, v)

    def _raise(self, supply: Supply) -> NoReturn:
        fault, role, _ = supply.status
        x, v = supply.culprit[:, : supply.dim]
        if fault == codes.TOO_HEAVY:
            raise faults.too_heavy(self._functions[role], x, v)
        if fault not in (codes.FAILED, codes.INVALID):
            errors = {
                codes.ENDLESS: faults.endless,
                codes.RESTLESS: faults.restless,
                codes.CRAMPED: faults.cramped,
            }
            raise errors.get(fault, faults.stuck)(x, v)
        coefficient = self._functions[role]
        if fault == codes.INVALID:
            coefficient(x[None], v[None])
        else:
            coefficient(*frames.blocks(supply.frame, supply.dim, 1)[:2])
        function = coefficient.function
        raise FunctionError(
            f"{function.name} fails only when compiled. {function.remedy('when compiled')}"
        )

    def audit(self, x: Floats, v: Floats) -> None:
        """Hold the compiled functions against their plain calls, at the outermost final states."""
        for name, compiled in self._compiled.items():
            coefficient: Coefficient = self._medium.functions[name]
            for state in coefficient.states(x, v).T[sorted(extremes(*x.T)), :, None]:
                # One by one, since a particle may end where no value was needed.
                with contextlib.suppress(UndefinedError):
                    coefficient.function.audit(
                        0.0, state, compiled(0.0, state), [0], "when compiled"
                    )
