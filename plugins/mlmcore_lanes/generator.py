"""xoshiro256++ (Blackman and Vigna 2021), with one independent state in each of `LANES` lanes.

A variate takes several short loops, as a processor overlaps those better than one long loop.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlmcore_lanes.compiling import bare_kernel, inline, widen
from mlmcore_lanes.structs import packed
from mlmcore_lanes.variates import U, direction, log, log_from, log_parts, uniform

LANES = 64

Floats = NDArray[np.float64]
LaneStates = NDArray[np.uint64]


def aligned(size: int) -> Floats:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    room = np.empty(size + 8)
    start = -room.__array_interface__["data"][0] % 64 // 8
    return room[start : start + size]


def seeded(rng: np.random.Generator) -> LaneStates:
    """Word k of lane i is at k * LANES + i: constant offsets show LLVM that lanes never meet."""
    state = aligned(4 * LANES).view(np.uint64)
    if type(bits := rng.bit_generator) in (np.random.PCG64, np.random.PCG64DXSM):
        state[:] = bits.random_raw(4 * LANES)  # The same words, several times sooner.
    else:
        state[:] = rng.integers(2**64, size=4 * LANES, dtype=np.uint64)
    return state


@inline
def _rotate(word: Any, by: int) -> Any:
    return (word << U(by)) | (word >> U(64 - by))


@inline
def next_bits(state: LaneStates, lane: int) -> Any:
    a, b = state[lane], state[LANES + lane]
    c, d = state[2 * LANES + lane] ^ a, state[3 * LANES + lane]
    bits = _rotate(a + d, 23) + a
    d ^= b
    state[lane] = a ^ d
    state[LANES + lane] = b ^ c
    state[2 * LANES + lane] = c ^ (b << U(17))
    state[3 * LANES + lane] = _rotate(d, 45)
    return bits


@bare_kernel
def fill_uniforms(state: LaneStates, out: Floats) -> None:
    """Both are packed, and `out` has a multiple of `LANES` entries."""
    widen()
    for start in range(0, len(out), LANES):
        for lane in range(LANES):
            out[start + lane] = uniform(next_bits(state, lane))


@bare_kernel
def fill_exponentials(state: LaneStates, out: Floats) -> None:
    """As `fill_uniforms`."""
    widen()
    for start in range(0, len(out), LANES):
        for lane in range(LANES):
            out[start + lane] = uniform(next_bits(state, lane))
        for lane in range(LANES):
            out[start + lane] = -log(out[start + lane])


@bare_kernel
def fill_normals(state: LaneStates, out: Floats) -> None:
    """The same for a multiple of 2 `LANES` entries (Box and Muller 1958)."""
    widen()
    for start in range(0, len(out), 2 * LANES):
        second = start + LANES
        for lane in range(LANES):
            out[second + lane], out[start + lane] = log_parts(uniform(next_bits(state, lane)))
        for lane in range(LANES):
            out[start + lane] = math.sqrt(-2.0 * log_from(out[second + lane], out[start + lane]))
        for lane in range(LANES):
            radius, (a, b) = out[start + lane], direction(next_bits(state, lane))
            out[start + lane], out[second + lane] = radius * a, radius * b


def _padded(size: int) -> Floats:
    return aligned(-(-size // (2 * LANES)) * 2 * LANES)


def uniforms(state: LaneStates, size: int) -> Floats:
    fill_uniforms(packed(state), packed(out := _padded(size)))
    return out[:size]


def exponentials(state: LaneStates, size: int) -> Floats:
    fill_exponentials(packed(state), packed(out := _padded(size)))
    return out[:size]


def normals(state: LaneStates, *shape: int) -> Floats:
    size = math.prod(shape)
    fill_normals(packed(state), packed(out := _padded(size)))
    return out[:size].reshape(shape)
