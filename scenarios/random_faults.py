"""One random fault in the arrays of one input. Sizes go by the input's own noise and usual size."""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from cotangent_estimator.core.algebra import Array
from cotangent_estimator.parameters.config import Config
from scenarios.flights import Flight, Samples, in_order
from scenarios.simulated_flights import log_uniform

_SPIKE_SHARE = 0.03
_DROPOUT_SHARE = 0.3  # of the time


class Fault(NamedTuple):
    kind: str
    input: str
    input_kind: str
    size: float
    start_ns: int
    end_ns: int
    seed: int  # of its axis and its noise


def _sizes(random: np.random.Generator, kind: str, values: Array, noise: float) -> dict[str, float]:
    """For each kind of fault that such an input can have."""

    def between(low: float, high: float) -> float:
        return log_uniform(random, low, high)

    usual, is_attitude = float(np.sqrt(np.mean(values**2))), kind == "attitude"
    offset = between(0.05, 1.0) if is_attitude else max(usual * between(0.1, 1.0), 5 * noise)
    sizes = {
        "stuck": 1.0,
        "repeated": float(random.integers(3, 11)),
        "spikes": noise * between(30, 300),
        "noisy": noise * between(5, 30),
        "offset": offset,
        "late": between(0.02, 0.2),
        "drift": between(0.002, 0.02),
        "bursts": float(random.integers(3, 9)),
        "ramp": offset / between(5.0, 50.0),  # a second
        "hum": offset / 3,
        "slower": float(random.choice([2, 2, 4, 10])),
        "dropouts": between(0.05, 1.0),  # s each
        "lag": between(0.02, 0.3),  # s
        "jitter": between(0.002, 0.03),  # s
        "coarse": noise * between(5, 50),
    }
    if not is_attitude:
        sizes |= {"clipped": usual * random.uniform(0.4, 1.0), "axis_stuck": 1.0, "axis_zero": 0.0}
        sizes |= {"axis_reversed": -1.0, "axis_scale": between(1.1, 2.0) ** random.choice([-1, 1])}
        sizes["wrapped"] = float(np.quantile(np.abs(values).max(axis=1), random.uniform(0.7, 0.98))) or 1.0
    if kind in ("gyro", "torque", "wheels", "velocity"):
        sizes["scale"] = float(random.choice([-1.0, 57.3, between(1.1, 2.0), between(0.5, 0.9)]))
    if values.shape[1] > 1:
        sizes["swapped"] = 1.0
    if is_attitude or values.shape[1] == 3:
        sizes["turned"] = between(0.1, 3.0)
    return sizes


def random_fault(config: Config, flight: Flight, seed: int) -> Fault:
    """It begins in the first half of what is scored, and three in ten end again."""
    random = np.random.default_rng([seed, 79])
    name = str(random.choice(sorted(name for name in flight.samples if name not in config.auxiliaries)))
    sensor, values = config.sensors.get(name), flight.samples[name][1]
    if name == "wheels":
        noise = config.wheels.noise
    elif sensor and sensor.noise is not None:
        scale = sensor.scale_matrix()
        noise = float(np.min(sensor.noise) / (1.0 if scale is None else np.linalg.norm(scale, 2)))
    else:
        noise = 0.05 * float(np.sqrt(np.mean(values**2)))
    input_kind = sensor.kind if sensor else name
    sizes = _sizes(random, input_kind, values, noise)
    kind, length_ns = str(random.choice(list(sizes))), np.ptp(flight.truth_ns)
    start_ns = int(flight.truth_ns[0]) + round(length_ns * random.uniform(0.07, 0.45))
    end_ns = start_ns + round(length_ns * random.uniform(0.18, 0.37)) if random.random() < 0.3 else 2**62
    return Fault(kind, name, input_kind, float(sizes[kind]), start_ns, end_ns, seed)


def _stamps(fault: Fault, stamps_ns: Array, times: Array, random: np.random.Generator) -> Array:
    if fault.kind == "bursts":
        return stamps_ns[np.arange(len(times)) // round(fault.size) * round(fault.size)]
    late = {"late": 1.0, "drift": times, "jitter": random.uniform(0.0, 2.0, len(times))}[fault.kind]
    return stamps_ns + np.round(1e9 * fault.size * late).astype(np.int64)


def _one_axis(fault: Fault, values: Array, random: np.random.Generator) -> Array:
    values = values.copy()
    first, *others = random.permutation(3 if fault.input_kind == "attitude" else values.shape[1])
    if fault.kind == "swapped":
        values[:, [first, others[0]]] = values[:, [others[0], first]]
    else:
        values[:, first] = values[0, first] if fault.kind == "axis_stuck" else fault.size * values[:, first]
    return values


def _lagged(fault: Fault, values: Array, times: Array) -> Array:
    if fault.input_kind == "attitude":  # q and -q are the same
        values = values * np.cumprod(np.r_[1.0, np.copysign(1.0, (values[1:] * values[:-1]).sum(axis=1))])[:, None]
    kept = math.exp(-np.ptp(times) / max(1, len(times) - 1) / fault.size)
    return values[0] + lfilter([1 - kept], [1, -kept], values - values[0], axis=0)


def _values(fault: Fault, values: Array, times: Array, random: np.random.Generator) -> Array:
    kind, size, count, is_attitude = fault.kind, fault.size, len(times), fault.input_kind == "attitude"
    if kind in ("stuck", "repeated"):
        held = count if kind == "stuck" else round(size)
        return values[np.arange(count) // held * held]
    if kind.startswith("axis_") or kind == "swapped":
        return _one_axis(fault, values, random)
    if kind == "lag":
        return _lagged(fault, values, times)
    if kind == "clipped":
        return values.clip(-size, size)
    if kind == "wrapped":
        return (values + size) % (2 * size) - size
    if kind == "scale":
        return size * values
    if kind == "coarse":
        step = min(size / 2, 0.2) if is_attitude else size  # a quaternion holds half the angle
        return step * np.round(values / step)
    width = 3 if is_attitude else values.shape[1]
    if kind in ("noisy", "spikes"):
        error = size * random.standard_normal((count, width))
        error *= random.random((count, 1)) < (_SPIKE_SHARE if kind == "spikes" else 1.0)
    else:
        axis, hertz = random.standard_normal(width), log_uniform(random, 0.1, 10.0)
        course = {"ramp": times, "hum": np.sin(2 * np.pi * hertz * times)}.get(kind, np.ones(count))
        error = size * np.outer(course, axis / np.linalg.norm(axis))
    if is_attitude:  # an offset and a ramp are of its world, and all else of its own axes
        turn, seen = Rotation.from_rotvec(error), Rotation.from_quat(values)
        return (turn * seen if kind in ("offset", "ramp") else seen * turn).as_quat()
    return Rotation.from_rotvec(error).apply(values) if kind == "turned" else values + error


def spoil(samples: Samples, fault: Fault) -> Samples:
    stamps_ns, values = (own.copy() for own in samples[fault.input])
    during = np.flatnonzero((stamps_ns >= fault.start_ns) & (stamps_ns < fault.end_ns))
    if not during.size:
        return samples
    times, random = 1e-9 * (stamps_ns[during] - fault.start_ns), np.random.default_rng([fault.seed, 80])
    kept = np.ones(len(stamps_ns), bool)
    if fault.kind == "slower":
        kept[during] = during % round(fault.size) == 0
    elif fault.kind == "dropouts":
        kept[during] = times % (fault.size / _DROPOUT_SHARE) >= fault.size
    elif fault.kind in ("bursts", "late", "drift", "jitter"):
        stamps_ns[during] = _stamps(fault, stamps_ns[during], times, random)
    else:
        values[during] = _values(fault, values[during], times, random)
    return samples | {fault.input: in_order(stamps_ns[kept], values[kept])}
