"""Candidates, collisions and new velocities in the compiled event loop."""

from mlmcore_kinetic.physics.scattering_kernel import turn
from mlmcore_kinetic.tallies import events
from mlmcore_kinetic.tallies.snapshot import ABSORBED
from mlmcore_kinetic.transport import draws_kernel as recording
from mlmcore_kinetic.transport import functions_kernel, log_kernel, random_kernel
from mlmcore_kinetic.transport import particle_kernel as particle
from mlmcore_kinetic.transport import probes_kernel as probing
from mlmcore_kinetic.transport.context import (
    DRIFT,
    NOTHING,
    RATE,
    SCATTERING,
    TEMPERATURE,
    TOO_HEAVY,
    KernelContext,
    fail,
)
from mlmcore_kinetic.transport.faults import HEAVIEST
from mlmcore_kinetic.transport.flight_kernel import (
    COLLISION,
    STOPPED,
    FlightSetting,
    FlyingParticle,
    read_rates,
    records,
    transitions_row,
)
from mlmcore_kinetic.transport.particle_kernel import MediumArrays, read, read_entry
from mlmcore_kinetic.transport.tape import EXPONENTIALS, UNIFORMS
from mlmcore_lanes.compiling import inline


@inline
def collide(setting: FlightSetting, context: KernelContext, p: FlyingParticle) -> None:
    medium, has = setting.medium, setting.medium.has
    if has.probes and setting.floor:
        probing.note(setting, p, True)
    if has.states:
        _change_state(medium, context, p)
    if has.functions and context.addresses[SCATTERING]:
        p.wants = SCATTERING
        return
    if has.anisotropy and read_entry(medium.materials.anisotropy, p) != 0:
        random_kernel.own_velocity(context, p, 0, p.value)
        uniform = random_kernel.own(context, p, UNIFORMS) if context.dim == 1 else 0.0
        turn(p.v, p.value, read_entry(medium.materials.anisotropy, p), uniform, context.dim, p.v)
    else:
        random_kernel.own_velocity(context, p, 0, p.v)
        if has.draws and records(setting):
            recording.collide(setting.record, context, p, p.rate)
    heat(medium, context, p)


@inline
def _change_state(medium: MediumArrays, context: KernelContext, p: FlyingParticle) -> None:
    p.to_change -= p.leaving
    if p.to_change <= 0:
        chances, uniform = medium.materials.transitions, random_kernel.own(context, p, UNIFORMS)
        p.state = particle.drawn_column(chances, transitions_row(medium, p), p.state, uniform)
        p.to_change = random_kernel.own(context, p, EXPONENTIALS)
        read_rates(medium, p)


@inline
def heat(medium: MediumArrays, context: KernelContext, p: FlyingParticle) -> None:
    if functions_kernel.calls(context, TEMPERATURE):
        p.wants = TEMPERATURE
    else:
        depart(medium, context, p, read(medium.materials.temperature, p))


@inline
def depart(
    medium: MediumArrays, context: KernelContext, p: FlyingParticle, temperature: float
) -> None:
    particle.heat(p, temperature)
    for axis in range(3):
        p.u[axis] = particle.drift_at(medium.materials, p, axis)
    renew(medium, p)
    p.wants = DRIFT if functions_kernel.calls(context, DRIFT) else NOTHING


@inline
def renew(medium: MediumArrays, p: FlyingParticle) -> None:
    p.collisions, p.stalls, p.matter = p.collisions + 1, 0, 0.0
    if medium.has.forces:
        p.kicks, p.to_kick, p.unkicked = 0, 0.0, 0.0


@inline
def thin(setting: FlightSetting, context: KernelContext, p: FlyingParticle, role: int) -> None:
    """Take a candidate, or let the flight go on."""
    majorant, uniform = (
        p.collision if role == RATE else p.absorption,
        random_kernel.own(context, p, UNIFORMS),
    )
    square = setting.medium.epsilon * setting.medium.epsilon
    p.rate = p.value[0] * (1 / square if role == RATE else 1.0)
    if role == RATE and uniform * majorant < p.guess:
        recording.enter(p)
    taken = uniform * majorant < p.rate
    if p.rate > majorant:
        excess = 2 * p.rate / majorant - 1
        taken = uniform * majorant * excess < p.rate
        p.weight *= excess if taken else -excess
        if abs(p.weight) > HEAVIEST:
            fail(context, TOO_HEAVY, role, p)
    if taken and role == RATE:
        if context.log.wanted[events.COLLISION]:
            log_kernel.record(context, events.COLLISION, p, 1.0, 0.0)
        p.wants = COLLISION
    elif taken:
        p.fate, p.wants = ABSORBED, STOPPED
    elif setting.floor and role == RATE:
        probing.note_rejected(setting, p, uniform * majorant)
