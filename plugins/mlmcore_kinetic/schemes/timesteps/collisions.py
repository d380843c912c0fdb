"""Which particles collide in a step, and what they draw, compiled. `plain` has both couplings."""

import math

from mlmcore_kinetic.physics.scattering_kernel import turn
from mlmcore_kinetic.schemes.timesteps.particle import SteppingLanes, SteppingParticle
from mlmcore_kinetic.schemes.timesteps.plain import CLOCK, TURN
from mlmcore_kinetic.schemes.timesteps.setting import EMPTY, StepSetting, chance, share
from mlmcore_kinetic.transport import functions_kernel, random_kernel
from mlmcore_kinetic.transport import particle_kernel as particle
from mlmcore_kinetic.transport.context import NOTHING, SCATTERING, SCATTERING_AGAIN, KernelContext
from mlmcore_kinetic.transport.walls import CHOICE, DRAWS
from mlmcore_lanes.compiling import inline, subroutine


@inline
def run_clock(setting: StepSetting, context: KernelContext, p: SteppingParticle) -> None:
    p.clock *= 1 - p.chance
    p.collides = p.clock < 1
    if p.collides:
        _wind(setting, context, p)


@subroutine
def _wind(setting: StepSetting, context: KernelContext, p: SteppingParticle) -> None:
    _draw(context, p)
    p.draws[CLOCK] = random_kernel.uniform(context)
    share(setting, p, 0)
    p.clock = 1 / p.draws[CLOCK]
    _aim(setting, context, p)


@inline
def _draw(context: KernelContext, p: SteppingParticle) -> None:
    random_kernel.draw_velocity(context, 0, p.draws)
    if context.has.states:
        p.draws[CHOICE] = random_kernel.uniform(context)
    if context.has.anisotropy:
        p.draws[TURN] = random_kernel.uniform(context)


@inline
def _aim(setting: StepSetting, context: KernelContext, p: SteppingParticle) -> None:
    g = setting.medium.materials.anisotropy[0]
    if context.has.anisotropy and g:
        turn(p.v, p.draws, g, p.draws[TURN], context.dim, p.outgoing)
    else:
        for axis in range(3):
            p.outgoing[axis] = p.draws[axis]
    if context.has.states:
        row = p.side * len(context.rates) + p.state
        p.next_state = particle.drawn_column(setting.transitions, row, -1, p.draws[CHOICE])


@subroutine
def set_thresholds(setting: StepSetting, coarse: SteppingLanes) -> None:
    plan = setting.plan
    for lane in range(len(coarse)):
        p = coarse[lane]
        passing = math.sqrt(1 - p.chance) if plan.ratio == 2 else (1 - p.chance) ** (1 / plan.ratio)
        p.taking = min(passing, 1 - chance(setting, p.rate, plan.dt)) if p.chance else 2.0
        p.passing, p.collides = passing, 0


@subroutine
def by_steps(
    setting: StepSetting, context: KernelContext, fine: SteppingLanes, coarse: SteppingLanes
) -> None:
    """Those of a fine step, and what the coarse particle takes of them."""
    scatters = context.addresses[SCATTERING] != 0
    for lane in range(len(fine)):
        p, q = fine[lane], coarse[lane]
        p.wants = q.wants = NOTHING
        if p.fate == EMPTY:
            continue
        alpha = random_kernel.uniform(context)
        p.takes = p.collides = alpha >= 1 - p.chance
        q.takes, q.collides = alpha >= q.taking, q.collides | (alpha >= q.passing)
        if not (p.takes or q.takes):
            continue
        _draw(context, p)
        for column in range(DRAWS):
            q.draws[column] = p.draws[column]
        for side in (q, p):
            side.wants = SCATTERING if scatters else NOTHING
            if side.takes:
                _aim(setting, context, side)
    if context.has.anisotropy and scatters:
        _scatter(context, fine, SCATTERING)
        if setting.plan.coupled:
            _scatter(context, coarse, SCATTERING_AGAIN)


@subroutine
def _scatter(context: KernelContext, lanes: SteppingLanes, request: int) -> None:
    if functions_kernel.evaluate(context, SCATTERING, request, lanes):
        for lane in range(len(lanes)):
            p = lanes[lane]
            for axis in range(context.dim if p.wants == SCATTERING and p.takes else 0):
                p.outgoing[axis] = p.value[axis]
