"""Which particles collide in a step, and what they draw, compiled. `plain` has both couplings."""

import math

from mlmcore_kinetic.physics.scattering_kernel import turn
from mlmcore_kinetic.schemes.timesteps.particle import Lanes, SteppingParticle
from mlmcore_kinetic.schemes.timesteps.plain import CLOCK, TURN
from mlmcore_kinetic.schemes.timesteps.setting import EMPTY, Setting, chance, share
from mlmcore_kinetic.transport import particle_kernel as particle
from mlmcore_kinetic.transport import supply as supplies
from mlmcore_kinetic.transport.supply import NOTHING, SCATTERING, SCATTERING_AGAIN, Supply
from mlmcore_kinetic.transport.walls import CHOICE, DRAWS
from mlmcore_lanes.compiling import inline, subroutine


@inline
def run_clock(setting: Setting, supply: Supply, p: SteppingParticle) -> None:
    p.clock *= 1 - p.chance
    p.collides = p.clock < 1
    if p.collides:
        _wind(setting, supply, p)


@subroutine
def _wind(setting: Setting, supply: Supply, p: SteppingParticle) -> None:
    _draw(supply, p)
    p.draws[CLOCK] = supplies.uniform(supply)
    share(setting, p, 0)
    p.clock = 1 / p.draws[CLOCK]
    _aim(setting, supply, p)


@inline
def _draw(supply: Supply, p: SteppingParticle) -> None:
    supplies.draw_velocity(supply, 0, p.draws)
    if supply.has.states:
        p.draws[CHOICE] = supplies.uniform(supply)
    if supply.has.anisotropy:
        p.draws[TURN] = supplies.uniform(supply)


@inline
def _aim(setting: Setting, supply: Supply, p: SteppingParticle) -> None:
    g = setting.medium.materials.anisotropy[0]
    if supply.has.anisotropy and g:
        turn(p.v, p.draws, g, p.draws[TURN], supply.dim, p.outgoing)
    else:
        for axis in range(3):
            p.outgoing[axis] = p.draws[axis]
    if supply.has.states:
        row = p.side * len(supply.rates) + p.state
        p.next_state = particle.drawn_column(setting.transitions, row, -1, p.draws[CHOICE])


@subroutine
def set_thresholds(setting: Setting, coarse: Lanes) -> None:
    plan = setting.plan
    for lane in range(len(coarse)):
        p = coarse[lane]
        passing = math.sqrt(1 - p.chance) if plan.ratio == 2 else (1 - p.chance) ** (1 / plan.ratio)
        p.taking = min(passing, 1 - chance(setting, p.rate, plan.dt)) if p.chance else 2.0
        p.passing, p.collides = passing, 0


@subroutine
def by_steps(setting: Setting, supply: Supply, fine: Lanes, coarse: Lanes) -> None:
    """Those of a fine step, and what the coarse particle takes of them."""
    scatters = supply.addresses[SCATTERING] != 0
    for lane in range(len(fine)):
        p, q = fine[lane], coarse[lane]
        p.wants = q.wants = NOTHING
        if p.fate == EMPTY:
            continue
        alpha = supplies.uniform(supply)
        p.takes = p.collides = alpha >= 1 - p.chance
        q.takes, q.collides = alpha >= q.taking, q.collides | (alpha >= q.passing)
        if not (p.takes or q.takes):
            continue
        _draw(supply, p)
        for column in range(DRAWS):
            q.draws[column] = p.draws[column]
        for side in (q, p):
            side.wants = SCATTERING if scatters else NOTHING
            if side.takes:
                _aim(setting, supply, side)
    if supply.has.anisotropy and scatters:
        _scatter(supply, fine, SCATTERING)
        if setting.plan.coupled:
            _scatter(supply, coarse, SCATTERING_AGAIN)


@subroutine
def _scatter(supply: Supply, lanes: Lanes, request: int) -> None:
    if supplies.evaluate(supply, SCATTERING, request, lanes):
        for lane in range(len(lanes)):
            p = lanes[lane]
            for axis in range(supply.dim if p.wants == SCATTERING and p.takes else 0):
                p.outgoing[axis] = p.value[axis]
