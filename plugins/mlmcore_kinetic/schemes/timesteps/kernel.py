"""The ap and classical schemes in any medium, compiled. `plain` says what they are.

All pairs take a coarse step together. One that is over then gives its lane to the next.
"""

import math

import numpy as np

from mlmcore_kinetic.physics.sources import InitialStates
from mlmcore_kinetic.schemes.timesteps import collisions
from mlmcore_kinetic.schemes.timesteps.moves import move, read_medium
from mlmcore_kinetic.schemes.timesteps.particle import SteppingLanes, SteppingParticle
from mlmcore_kinetic.schemes.timesteps.plain import StepPlan, transitions_of
from mlmcore_kinetic.schemes.timesteps.queues import Queues
from mlmcore_kinetic.schemes.timesteps.setting import EMPTY, StepSetting, locate
from mlmcore_kinetic.tallies.scoring import Scoring
from mlmcore_kinetic.tallies.snapshot import INSIDE
from mlmcore_kinetic.transport import particle_kernel as particle
from mlmcore_kinetic.transport import random_kernel
from mlmcore_kinetic.transport.context import (
    FAULT,
    NOTHING,
    RESTLESS,
    KernelContext,
    count_events,
    fail,
)
from mlmcore_kinetic.transport.host import KernelHost
from mlmcore_kinetic.transport.particle import States
from mlmcore_kinetic.transport.particle_kernel import MediumArrays
from mlmcore_kinetic.transport.parts import Parts
from mlmcore_kinetic.transport.prepared import PreparedMedium
from mlmcore_lanes.compiling import bare_kernel, inline
from mlmcore_lanes.structs import call_packed

BUNDLES = [{"walls", "anisotropy", "states", "forces"}]


def step(
    prepared: PreparedMedium,
    plan: StepPlan,
    starts: InitialStates,
    scoring: Scoring,
    rng: np.random.Generator,
) -> States:
    (n, dim), medium, count = starts.x.shape, prepared.medium, scoring.batch.lanes
    law, faces = medium.law, len(medium.domain.bounds)
    sides = [particle.lanes_of(SteppingParticle, count, side) for side in (0, 1)]
    for lanes in sides:
        lanes["fate"], lanes["wants"], lanes["face"] = EMPTY, NOTHING, particle.NO_FACE
        lanes["passing"] = lanes["taking"] = 2.0
    events = scoring.wanted.any()
    has = Parts.of(prepared, BUNDLES, functions=True, walls=events, anisotropy=medium.scattering)
    setting = StepSetting(
        MediumArrays.of(prepared, has),
        np.array([wall.kind for wall in medium.domain.walls], np.int64),
        bool(medium.profiles),
        scoring.reads_times,
        plan,
        np.pad(np.ascontiguousarray(law.correlate(np.eye(dim))), ((0, 0), (0, 3 - dim))),
        np.diag(law.covariance).copy(),
        np.zeros(count, np.int64),
        Queues.of(count, faces),
        np.vstack([transitions_of(prepared, plan.ap, plan.dt * k) for k in (1, plan.ratio)]),
        medium.force is not None,
    )
    states = States.empty(1 + plan.coupled, n, dim)
    with (host := KernelHost(prepared, has, scoring, rng)) as context:
        call_packed(_step, setting, context, *sides, starts, states)
    host.audit(states.x[0], states.v[0])
    return states


@bare_kernel
def _step(
    setting: StepSetting,
    context: KernelContext,
    fine: SteppingLanes,
    coarse: SteppingLanes,
    starts: InitialStates,
    states: States,
) -> None:
    plan, blocks, started, ended = setting.plan, setting.blocks, 0, 0
    while not context.status[FAULT]:
        for lane in range(len(fine)):
            p, q = fine[lane], coarse[lane]
            inside, blocks[lane] = p.fate == INSIDE or q.fate == INSIDE, blocks[lane] + 1
            if inside and blocks[lane] < plan.blocks:
                continue
            if inside and plan.steady:
                fail(context, RESTLESS, NOTHING, p)
            if p.fate != EMPTY:
                for side in range(len(states.fate)):
                    particle.store(q if side else p, states, side)
                p.fate, q.fate, ended = EMPTY, EMPTY, ended + 1
            if started < len(starts.x):
                _start(setting, context, p, q, starts, started)
                started += 1
        if ended == len(starts.x):
            return
        if plan.coupled:
            read_medium(setting, context, coarse, plan.dt * plan.ratio)
            if not plan.clocks:
                collisions.set_thresholds(setting, coarse)
        for part in range(plan.ratio):
            read_medium(setting, context, fine, plan.dt)
            if plan.ap:
                _draw_noise(setting, context, fine, coarse, part > 0)
            if not plan.clocks:
                collisions.by_steps(setting, context, fine, coarse)
            move(setting, context, fine, plan.dt)
            count_events(context, len(fine))
            if context.status[FAULT]:
                return
        if plan.coupled:
            move(setting, context, coarse, plan.dt * plan.ratio)


@inline
def _start(
    setting: StepSetting,
    context: KernelContext,
    fine: SteppingParticle,
    coarse: SteppingParticle,
    starts: InitialStates,
    row: int,
) -> None:
    taken, setting.blocks[fine.lane] = setting.queues.taken, 0
    for track in range(taken.shape[1]):
        taken[fine.lane, track, 0] = taken[fine.lane, track, 1] = 0
    to_absorption, to_exit = random_kernel.exponential(context), random_kernel.exponential(context)
    clock = 1 / random_kernel.uniform(context)
    for side in range(1 + setting.plan.coupled):
        p = coarse if side else fine
        particle.start(p, starts, row)
        locate(setting, p)
        p.to_absorption, p.to_exit, p.clock, p.steps = to_absorption, to_exit, clock, 0
        p.next_state = p.state


@inline
def _draw_noise(
    setting: StepSetting,
    context: KernelContext,
    fine: SteppingLanes,
    coarse: SteppingLanes,
    adds: bool,
) -> None:
    """That of a fine step, which `adds` to the coarse step's or begins it."""
    root, part, kept = setting.root, 1 / math.sqrt(setting.plan.ratio), 1.0 * adds
    for lane in range(len(fine)):
        p, q, a, b, c = fine[lane], coarse[lane], 0.0, 0.0, 0.0
        for column in range(context.dim if p.fate != EMPTY else 0):
            z = random_kernel.normal(context)
            a, b, c = a + root[column, 0] * z, b + root[column, 1] * z, c + root[column, 2] * z
        p.noise[0], p.noise[1], p.noise[2] = a, b, c
        for axis in range(3):
            q.noise[axis] = kept * q.noise[axis] + part * p.noise[axis]
