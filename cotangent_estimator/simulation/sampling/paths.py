"""Many paths of the stochastic equation at once.

Paths lie in blocks of LANES, each block a row of 7 × LANES numbers: attitude xyzw, then momentum.
A block's noise depends on the seed, its number and the round alone, so threads cannot change a result.
"""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from ...core import group, so3
from ...core.algebra import ZERO, Array, Mat, Vec, mat, row, vec
from ...core.group import Element
from ...core.jit import compiled, compiled_fused, inlined
from ...core.so3 import Quat
from ...models.body import Motion, RigidBody, packed
from ...models.dynamics import Dynamics
from ..path import path_step
from .normal import LANES, fill_normal, seeded_lanes

T = TypeVar("T")

_TASK = 64  # blocks
_ROUND = 100  # steps: a task then lasts some 30 ms, which bounds the wait after Ctrl-C


@inlined
def _lane(rows: Array, i: int) -> Vec:
    return Vec(rows[i], rows[LANES + i], rows[2 * LANES + i])


@inlined
def path_at(paths: Array, i: int) -> Element:
    attitude = Quat(paths[i], paths[LANES + i], paths[2 * LANES + i], paths[3 * LANES + i])
    return attitude, _lane(paths, 4 * LANES + i)


@inlined
def _put_path(paths: Array, i: int, path: Element) -> None:
    paths[i], paths[LANES + i], paths[2 * LANES + i], paths[3 * LANES + i] = path[0]
    paths[4 * LANES + i], paths[5 * LANES + i], paths[6 * LANES + i] = path[1]


@compiled
def _scatter(blocks: Array, first: int, key: np.uint64, mean: Element, of_a: Vec, of_e: Vec) -> None:
    bits, z = np.empty(6 * LANES, np.int32), np.empty(6 * LANES)
    for index in range(len(blocks)):
        fill_normal(seeded_lanes(key, first + index), bits, z)
        for i in range(LANES):
            _put_path(blocks[index], i, group.displaced(mean, of_a * _lane(z, i), of_e * _lane(z, 3 * LANES + i)))


@inlined
def _step_all(
    paths: Array,
    z: Array,
    torque: Vec,
    noise: Mat,
    w: Mat,
    c: Mat,
    loaded: Dynamics | None,
    own: tuple[Vec, Vec] | None,
    dt: float,
) -> None:
    for i in range(LANES):
        attitude, momentum = path_at(paths, i)
        _put_path(paths, i, path_step(attitude, momentum, ZERO, torque, noise @ _lane(z, i), w, c, loaded, own, dt))


@compiled_fused
def _advance(
    blocks: Array, first: int, key: np.uint64, body: Array, own: tuple[Vec, Vec], noise: Mat, torques: Array, dt: float
) -> None:
    """`own` has the body's righting and drag. If either is there, they are all of its modelled torques."""
    dynamics = Motion(body).dynamics
    w, damping = dynamics.inverse_inertia, dynamics.damping
    bits, normals = np.empty(6 * LANES, np.int32), np.empty(6 * LANES)
    for index in range(len(blocks)):
        paths, lanes = blocks[index], seeded_lanes(key, first + index)
        for k in range(len(torques)):
            if k % 2 == 0:
                fill_normal(lanes, bits, normals)
            torque, z = row(torques, k), normals[k % 2 * 3 * LANES :]
            if own[0] @ own[0] + own[1] @ own[1]:
                _step_all(paths, z, torque, noise, w, damping, None, own, dt)
            elif dynamics.torque_count:
                _step_all(paths, z, torque, noise, w, damping, dynamics, None, dt)
            else:
                _step_all(paths, z, torque, noise, w, damping, None, None, dt)
        for i in range(LANES):
            attitude, momentum = path_at(paths, i)
            _put_path(paths, i, (so3.normalised(attitude), momentum))


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Paths:
    """`count` paths from a Gaussian start with independent (a, e). They take 56 bytes each."""

    def __init__(self, count: int, start: tuple[Array, Array, Array], seed: int, threads: int | None = None) -> None:
        """`start` is the mean attitude xyzw, the mean momentum and the six standard deviations."""
        self.count, self.threads = count, threads or available_cores()
        self._blocks = np.empty((-(-count // LANES), 7 * LANES))
        self._keys = np.random.default_rng(seed)
        key, mean = self._next_key(), (so3.quat(start[0]), vec(start[1]))
        self.each(lambda blocks, first, _: _scatter(blocks, first, key, mean, vec(start[2][:3]), vec(start[2][3:])))

    def _next_key(self) -> np.uint64:
        return self._keys.integers(2**64, dtype=np.uint64)

    def each(self, work: Callable[[Array, int, int], T]) -> list[T]:
        """Call work(blocks, number of the first, paths that count in them) for fixed shares, on all threads."""

        def task(first: int) -> T:
            with np.errstate(over="ignore"):  # uncompiled, the generator's integers wrap
                return work(self._blocks[first : first + _TASK], first, min(_TASK * LANES, self.count - first * LANES))

        firsts = range(0, len(self._blocks), _TASK)
        if len(firsts) == 1:
            return [task(0)]
        pool = ThreadPoolExecutor(self.threads)
        try:
            return list(pool.map(task, firsts))
        finally:
            pool.shutdown(cancel_futures=True)

    def advance(
        self, body: RigidBody, torques: Array, dt: float, on_steps: Callable[[int], None] | None = None
    ) -> None:
        """A step of `dt` for each row of `torques`. Keep |ω| dt under path.MAX_TURN."""
        noise = mat(math.sqrt(dt) * body.torque_noise)
        for start in range(0, len(torques), _ROUND):
            self._round(body, noise, np.array(torques[start : start + _ROUND], float, order="C"), dt)
            if on_steps:
                on_steps(min(_ROUND, len(torques) - start))

    def _round(self, body: RigidBody, noise: Mat, torques: Array, dt: float) -> None:
        key, own = self._next_key(), (vec(body.righting), vec(body.drag))
        self.each(lambda blocks, first, _: _advance(blocks, first, key, packed(body).copy(), own, noise, torques, dt))

    def leading_blocks(self, count: int) -> tuple[Array, int]:
        """The blocks that hold up to `count` paths, and how many those are."""
        count = min(count, self.count)
        return self._blocks[: -(-count // LANES)], count

    def first(self, count: int) -> tuple[Array, Array]:
        """The attitudes (xyzw) and momenta of up to `count` paths."""
        blocks, count = self.leading_blocks(count)
        rows = blocks.reshape(-1, 7, LANES).transpose(0, 2, 1).reshape(-1, 7)[:count]
        return rows[:, :4].copy(), rows[:, 4:].copy()
