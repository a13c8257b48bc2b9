"""Normal numbers from LANES generators side by side, in a form that the compiler vectorises.

Each lane is a xoshiro256+ (Blackman and Vigna). The Box-Muller transform is written as series, because
a call to the C library's log or sin would stop the vectoriser. The tails end at 6.56 σ, one draw in 2e10.
"""

import math

import numpy as np

from ...core.algebra import Array
from ...core.jit import inlined, kernel

LANES = 256
_U = np.uint64
_GOLDEN, _MIX_1, _MIX_2 = _U(0x9E3779B97F4A7C15), _U(0xBF58476D1CE4E5B9), _U(0x94D049BB133111EB)
_LOG_2, _HALF_ROOT = math.log(2.0), math.sqrt(0.5)


@inlined
def _mix(z: np.uint64) -> np.uint64:
    """SplitMix64's output function."""
    z = (z ^ (z >> _U(30))) * _MIX_1
    z = (z ^ (z >> _U(27))) * _MIX_2
    return z ^ (z >> _U(31))


@kernel
def seeded_lanes(key: np.uint64, stream: int) -> Array:
    """The generators' state. Each pair of key and stream gives other numbers."""
    state, start = np.empty(4 * LANES, np.uint64), _mix(key + _mix(_U(stream) + _GOLDEN))
    for k in range(4 * LANES):
        state[k] = _mix(start + _U(k + 1) * _GOLDEN)
    return state


@inlined
def _lift(u: float, doublings: float, count: float, factor: float) -> tuple[float, float]:
    small = u * factor < 2.0 * _HALF_ROOT
    return (u * factor if small else u), (doublings + count if small else doublings)


@inlined
def box_muller(radial: int, angular: int) -> tuple[float, float]:
    """Two normal numbers from two integers of 31 bits."""
    u, doublings = (radial + 1.0) * 2.0**-31, 0.0
    u, doublings = _lift(u, doublings, 16.0, 65536.0)
    u, doublings = _lift(u, doublings, 8.0, 256.0)
    u, doublings = _lift(u, doublings, 4.0, 16.0)
    u, doublings = _lift(u, doublings, 2.0, 4.0)
    u, doublings = _lift(u, doublings, 1.0, 2.0)
    s = (u - 1.0) / (u + 1.0)  # log u = 2 atanh s
    t = s * s
    series = 1.0 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * (1 / 9 + t * (1 / 11)))))
    radius = math.sqrt(2.0 * _LOG_2 * doublings - 4.0 * s * series)
    x = ((angular + 0.5) * 2.0**-31 - 0.5) * (0.5 * math.pi)  # a quarter of the angle
    t = x * x
    sine = x * (1.0 - t * (1 / 6 - t * (1 / 120 - t * (1 / 5040 - t * (1 / 362880 - t * (1 / 39916800))))))
    cosine = 1.0 - t * (1 / 2 - t * (1 / 24 - t * (1 / 720 - t * (1 / 40320 - t * (1 / 3628800 - t / 479001600)))))
    sine, cosine = 2.0 * sine * cosine, 1.0 - 2.0 * sine * sine
    return radius * (1.0 - 2.0 * sine * sine), radius * 2.0 * sine * cosine


@kernel
def fill_normal(state: Array, bits: Array, out: Array) -> None:
    """Six rows of LANES normal numbers into the flat `out`. `bits` is int32 work space of the same size."""
    for row in range(3):
        target = bits[row * LANES :]
        for i in range(LANES):
            a, b, c, d = state[i], state[LANES + i], state[2 * LANES + i], state[3 * LANES + i]
            word = a + d
            c, d = c ^ a, d ^ b
            state[i], state[LANES + i] = a ^ d, b ^ c
            state[2 * LANES + i], state[3 * LANES + i] = c ^ (b << _U(17)), (d << _U(45)) | (d >> _U(19))
            # The two lowest bits, which are this generator's weakest, go unused.
            target[i], target[3 * LANES + i] = word >> _U(33), (word >> _U(2)) & _U(0x7FFFFFFF)
    for i in range(3 * LANES):
        out[i], out[3 * LANES + i] = box_muller(bits[i], bits[3 * LANES + i])
