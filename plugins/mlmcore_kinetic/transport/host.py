"""The Python side of a kernel's run: it serves requests, takes events, and raises faults."""

import contextlib
from typing import NoReturn

import numpy as np

from mlmcore_functions import frames
from mlmcore_functions.function import Floats, FunctionError, UndefinedError, extremes
from mlmcore_kinetic.physics.coefficients import Coefficient
from mlmcore_kinetic.physics.medium import RATES
from mlmcore_kinetic.physics.scattering import scattered
from mlmcore_kinetic.tallies.events import EVENT
from mlmcore_kinetic.tallies.scoring import Scoring
from mlmcore_kinetic.transport import context as codes
from mlmcore_kinetic.transport import faults
from mlmcore_kinetic.transport.context import KernelContext, Log
from mlmcore_kinetic.transport.parts import Parts
from mlmcore_kinetic.transport.prepared import PreparedMedium
from mlmcore_kinetic.transport.probes import Probes
from mlmcore_kinetic.transport.replay import Replay
from mlmcore_kinetic.transport.tape import STOCKS, Tape, TapeEnded
from mlmcore_lanes.generator import aligned, fill_exponentials, fill_normals, fill_uniforms, seeded
from mlmcore_lanes.memory import spare_page_faults
from mlmcore_lanes.structs import packed

ROLES = {"temperature": codes.TEMPERATURE, "drift": codes.DRIFT, "force": codes.FORCE}
FIRST_STOCK = 256
FILLS = (fill_uniforms, fill_exponentials, fill_normals)


class KernelHost:
    def __init__(
        self,
        prepared: PreparedMedium,
        has: Parts,
        scoring: Scoring,
        rng: np.random.Generator,
        probes: Probes | None = None,
        tape: Tape | None = None,
    ) -> None:
        spare_page_faults()
        medium, self._has = prepared.medium, has
        self._medium, self._compiled, self._rng = medium, prepared.compiled or {}, rng
        given = {(role, 0): getattr(medium, name) for name, role in ROLES.items()}
        given |= {(codes.REFLECT + face, 0): f for face, f in prepared.reflections.items()}
        for role, name in zip((codes.RATE, codes.ABSORPTION), RATES, strict=True):
            given |= {(role, state): rate for state, rate in enumerate(medium.rates(name))}
        self._functions = {key: f for key, f in given.items() if isinstance(f, Coefficient)}
        self._states, self._tape = prepared.layout.materials.states, tape
        self._replay = Replay(rng) if medium.scattering else None
        self._sizes = [FIRST_STOCK] * STOCKS
        self._scoring, self._state = scoring, packed(seeded(rng))
        self._events, self._probes = np.empty((codes.PROBE + 1, codes.LOG_SIZE), EVENT), probes
        self._kicks = np.empty((codes.LOG_SIZE if probes else 0, 3))

    def __enter__(self) -> KernelContext:
        self._callback = frames.Callback(self._serve)
        python, dim = self._callback.address, self._medium.law.dim
        addresses = np.zeros(codes.NOTHING, np.int64)
        addresses[codes.SCATTERING] = python if self._medium.scattering else 0
        rates, tape = np.zeros((self._states, codes.ABSORPTION + 1), np.int64), self._tape
        for (role, state), each in self._functions.items():
            compiled = self._compiled.get(each.function.short_name)
            addresses[role] = compiled.address if compiled else python
            rates[state, role : role + 1] = addresses[role]
        room = max((form.room for form in self._compiled.values()), default=0)
        edges, counts = self._scoring.edges, np.zeros(len(self._events), np.int64)
        self._context = KernelContext(
            self._has,
            dim,
            aligned(3 * codes.POOL_SIZE).reshape(3, -1),
            np.zeros((1 + len(self._medium.domain.bounds), 3, codes.STOCK_SIZE)),
            np.zeros(codes.NORMALS + 1, np.int64),
            frame := frames.new_frame(self._scoring.batch.lanes, dim, dim, room),
            frame.ctypes.data,
            self._scoring.batch.lanes,
            addresses,
            rates,
            tape.numbers if tape else np.zeros((0, 0)),
            tape.first if tape else np.zeros(0, np.int64),
            python,
            np.zeros(3, np.int64),
            np.zeros((2, 3)),
            Log(self._scoring.wanted, counts, self._events, edges.places, edges.first, self._kicks),
        )
        return self._context

    def __exit__(self, kind: type | None, *details: object) -> None:
        callback, context = self._callback, self._context
        del self._callback, self._context  # The callback refers to this object.
        callback.check()
        if kind is None and context.status[codes.FAULT]:
            self._raise(context)
        for own, count in enumerate(context.log.counts if kind is None else ()):
            self._hand_over(own, count)

    def _hand_over(self, kind: int, count: int) -> None:
        if kind != codes.PROBE:
            self._scoring.take(kind, self._events[kind, :count])
        elif self._probes:
            self._probes.take(self._events[kind, :count], self._kicks[:count])

    def _serve(self) -> None:
        context, law = self._context, self._medium.law
        request = int(context.frame[frames.REQUEST])
        if (pool := request - codes.STOCK - STOCKS) >= 0:
            FILLS[pool](self._state, packed(context.pools[pool]))
        elif request >= codes.STOCK:
            stock = request - codes.STOCK
            n = self._sizes[stock]
            drawn = (
                self._medium.entering(stock - 1, n, self._rng)
                if stock
                else law.velocities(self._rng, n)
            )
            context.stocks[stock, : law.dim, :n], context.left[stock] = drawn.T, n
            self._sizes[stock] = min(4 * n, codes.STOCK_SIZE // (4 if stock else 1))
        elif request >= codes.FLUSH:
            self._hand_over(request - codes.FLUSH, codes.LOG_SIZE)
        elif coefficient := self._function(context, request):
            *states, values = frames.blocks(context.frame, law.dim, coefficient.function.call.width)
            values[:] = coefficient(*states).reshape(values.shape)
        elif request != codes.POLL and self._replay and self._medium.scattering:
            x, v, *_, values = frames.blocks(context.frame, law.dim, law.dim)
            rng = (
                self._replay.again() if request == codes.SCATTERING_AGAIN else self._replay.fresh()
            )
            values[:] = scattered(self._medium.scattering, rng, x, v)

    def _function(self, context: KernelContext, role: int) -> Coefficient | None:
        state = int(context.frame[codes.STATE]) if role <= codes.ABSORPTION else 0
        return self._functions.get((role, state))

    def _raise(self, context: KernelContext) -> NoReturn:
        fault, role, _ = context.status
        x, v = context.culprit[:, : context.dim]
        if fault == codes.TAPE_ENDED:
            raise TapeEnded(int(role))
        if (coefficient := self._function(context, role)) is None:
            errors = {
                codes.ENDLESS: faults.endless,
                codes.RESTLESS: faults.restless,
                codes.CRAMPED: faults.cramped,
            }
            raise errors.get(fault, faults.stuck)(x, v)
        if fault == codes.TOO_HEAVY:
            raise faults.too_heavy(coefficient, x, v)
        if fault == codes.INVALID and role < codes.REFLECT:
            coefficient(x[None], v[None])
        else:
            coefficient(*frames.blocks(context.frame, context.dim, 1)[:4])
        function = coefficient.function
        raise FunctionError(
            f"{function.name} fails only when compiled. {function.remedy('when compiled')}"
        )

    def audit(self, x: Floats, v: Floats) -> None:
        """Hold the compiled functions against their plain calls, at the outermost final states."""
        for name, coefficient in self._medium.functions.items():
            if (compiled := self._compiled.get(name)) is None:
                continue
            for state in coefficient.states(x, v).T[sorted(extremes(*x.T)), :, None]:
                # One by one, since a particle may end where no value was needed.
                with contextlib.suppress(UndefinedError):
                    coefficient.function.audit(
                        0.0, state, compiled(0.0, state), [0], "when compiled"
                    )
