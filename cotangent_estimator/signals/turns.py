"""From attitudes to turns, from rates to attitudes, and the rotation between two sets of vectors."""

import numpy as np
from scipy.spatial.transform import Rotation

from ..core import so3
from ..core.algebra import Array, cross, row
from ..core.jit import compiled
from ..core.so3 import Quat


def relative(first_xyzw: Array, last_xyzw: Array) -> Array:
    """Each of the last attitudes in the axes of the first, xyzw. It takes a fraction of the time of SciPy's."""
    return np.column_stack(Quat(*first_xyzw.T).T @ Quat(*last_xyzw.T))


def rotation_vectors(turns_xyzw: Array) -> Array:
    sines = np.maximum(np.linalg.norm(turns_xyzw[:, :3], axis=1), 1e-300)
    angles = np.copysign(2 * np.arctan2(sines, abs(turns_xyzw[:, 3])), turns_xyzw[:, 3])
    return turns_xyzw[:, :3] * (angles / sines)[:, None]


def turns_between(attitudes_xyzw: Array) -> Array:
    """The rotation vector from each attitude to the next, in its own axes."""
    return rotation_vectors(relative(attitudes_xyzw[:-1], attitudes_xyzw[1:]))


def summed_turns(attitudes_xyzw: Array) -> Array:
    """The running sum of the turns from each attitude to the next: nearly the integral of the body rate."""
    return np.cumsum(np.vstack([np.zeros(3), turns_between(attitudes_xyzw)]), axis=0)


def chained_turns(turns: Array) -> Array:
    """Matrices: the identity, and the attitude after each rotation vector along the first axis. It compiles nothing."""
    turns = np.concatenate([np.zeros_like(turns[:1]), turns])
    matrices = Rotation.from_rotvec(turns.reshape(-1, 3)).as_matrix().reshape(*turns.shape, 3)
    for span in 2 ** np.arange(int(np.log2(len(matrices))) + 1):  # each becomes the product of all up to it
        matrices[span:] = matrices[:-span] @ matrices[span:]
    return matrices


def best_rotation(targets: Array, vectors: Array) -> Array:
    """The matrix that turns the rows of `vectors` nearest to those of `targets` (Wahba). Both may be stacks."""
    left, _, right = np.linalg.svd(targets.swapaxes(-1, -2) @ vectors)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return left @ right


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
