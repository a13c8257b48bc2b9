"""From attitudes to turns, and from rates to attitudes."""

import numpy as np
from scipy.spatial.transform import Rotation

from ..core import so3
from ..core.algebra import Array, cross, row
from ..core.jit import compiled


def summed_turns(attitudes_xyzw: Array) -> Array:
    """The running sum of the turns from each attitude to the next: nearly the integral of the body rate."""
    rotations = Rotation.from_quat(attitudes_xyzw)
    return np.vstack([np.zeros(3), np.cumsum((rotations[:-1].inv() * rotations[1:]).as_rotvec(), axis=0)])


@compiled
def integrated_attitudes(times: Array, rates: Array, wanted: Array) -> Array:
    """The attitudes, xyzw, at the rising times `wanted`, from the identity at times[0]. Rates are linear between."""
    out, attitude, k = np.empty((len(wanted), 4)), so3.IDENTITY, 0
    for i in range(len(wanted)):
        while True:
            passed = k + 2 < len(times) and times[k + 1] <= wanted[i]
            whole = times[k + 1] - times[k]
            dt = whole if passed else min(max(wanted[i] - times[k], 0.0), whole)
            begin = row(rates, k)
            end = begin + dt / whole * (row(rates, k + 1) - begin)
            turned = so3.turned(attitude, 0.5 * dt * (begin + end) + dt * dt / 12.0 * cross(begin, end))
            if not passed:
                break
            attitude, k = turned, k + 1
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = turned
    return out
