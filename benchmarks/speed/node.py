"""estimator_node against a plain rclpy node that computes nothing. Both hear the same messages at the same time.

The gyro's reading rises by one step a sample and the filter follows it closely, so the rate in an output
shows which sample was the newest in it. Linux only.
"""

import math
import os
import time
from collections import Counter
from pathlib import Path

import numpy as np
from geometry_msgs.msg import WrenchStamped
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu, MagneticField

from benchmarks.processes import Accounts, Tap, overrides, wait
from benchmarks.soak.simulated import resident_mib
from benchmarks.speed.plain_node import OUTPUTS, RATE
from benchmarks.timing import Ratio
from cotangent_estimator.nodes.cdr import packer
from cotangent_estimator.nodes.sandbox import Sandbox, sandbox
from scenarios.faults import SECOND

GYRO_RATE, TORQUE_RATE = 1000, 200
WARM_UP, DURATION = 2, 18  # s
STEP = 1e-4  # rad/s
NODES = ("cotangent_estimator", "plain")
PARAMETERS = {
    "rate": RATE,
    "body": {"inertia": [2.070, 1.532, 1.236], "torque_noise": 0.1},
    "sensors": ["gyro"],
    "gyro": {"kind": "gyro", "topic": "imu", "noise": 1e-4},
}


IMU_ONLY = Path(__file__).resolve().parents[2] / "config" / "imu_only.yaml"
COMPASS_RATE = 100


def cpu_seconds(process: int) -> float:
    """Of all its threads, in the kernel and out of it."""
    fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Load:
    """Publishes the inputs, and listens to the outputs of both nodes."""

    def __init__(self, box: Sandbox) -> None:
        self._gyro = box.node.create_publisher(Imu, "imu", 100)
        self._second = box.node.create_publisher(WrenchStamped, "cmd_torque", 100)
        self._pack_gyro, self._pack_second = packer("base_link", 37), packer("base_link", 6)
        self._taps = {
            (node, name): Tap(box, kind, f"{node}/{name}", raw=True) for node in NODES for name, kind in OUTPUTS.items()
        }
        self.heard: dict[tuple[str, str], list[tuple[bytes, int]]] = {key: [] for key in self._taps}
        self.sent = Counter[str]()
        self.stamps: list[int] = []

    def is_heard(self) -> bool:
        return min(self._gyro.get_subscription_count(), self._second.get_subscription_count()) == len(NODES)

    def send(self, k: int, stamp: tuple[int, int]) -> None:
        zeros = (0.0,) * 37
        self._gyro.publish(self._pack_gyro(*stamp, *zeros[:15], STEP * self.sent["gyro"], *zeros[16:]))
        self.sent["gyro"] += 1
        if k % (GYRO_RATE // TORQUE_RATE) == 0:
            self._second.publish(self._pack_second(*stamp, *zeros[:6]))
            self.sent["torque"] += 1

    def run(self, seconds: int) -> None:
        began = time.monotonic()
        for k in range(seconds * GYRO_RATE):
            time.sleep(max(0.0, began + k / GYRO_RATE - time.monotonic()))
            self.stamps.append(time.time_ns())
            self.send(k, divmod(self.stamps[-1], SECOND))
            if k % 20 == 19:
                for key, tap in self._taps.items():
                    self.heard[key] += tap


class ImuLoad(Load):
    """A level IMU that turns slowly, with a compass in the place of the torque."""

    def __init__(self, box: Sandbox) -> None:
        super().__init__(box)
        self._second, self._pack_second = box.node.create_publisher(MagneticField, "mag", 100), packer("base_link", 12)
        self._noises = iter(np.random.default_rng(0).normal(size=((WARM_UP + DURATION) * GYRO_RATE, 9)).tolist())

    def send(self, k: int, stamp: tuple[int, int]) -> None:
        n, zeros, heading = next(self._noises), (0.0,) * 13, 0.2e-9 * (self.stamps[-1] - self.stamps[0])
        rate, force = (0.005 * n[0], 0.005 * n[1], 0.2 + 0.005 * n[2]), (0.05 * n[3], 0.05 * n[4], 9.81 + 0.05 * n[5])
        self._gyro.publish(self._pack_gyro(*stamp, *zeros, *rate, *zeros[:9], *force, *zeros[:9]))
        self.sent.update(("gyro", "gravity"))
        if k % (GYRO_RATE // COMPASS_RATE) == 0:
            field = 20 * math.sin(heading) + 0.5 * n[6], 20 * math.cos(heading) + 0.5 * n[7], -40 + 0.5 * n[8]
            self._second.publish(self._pack_second(*stamp, *(1e-6 * own for own in field), *zeros[:9]))
            self.sent["compass"] += 1


def describe(load: Load, seconds: float, memory: list[float]) -> None:
    samples = np.array([deserialize_message(data, Imu).angular_velocity.z for data, _ in load.heard[NODES[0], "imu"]])
    samples /= STEP
    if np.percentile(np.abs(samples - samples.round()), 99) > 0.25:
        raise RuntimeError("the published rate does not show which gyro sample is the newest in it")
    for node, resident in zip(NODES, memory, strict=True):
        times = np.array([time_ns for _, time_ns in load.heard[node, "imu"]])
        rate = min(len(load.heard[node, name]) for name in OUTPUTS) / seconds
        jitter = "{:.2f} ms median, {:.2f} ms 99th percentile".format(
            *np.percentile(np.abs(1e-6 * np.diff(times) - 1e3 / RATE), [50, 99])
        )
        print(f"{node}: {rate:.0f} Hz on each output; jitter of the period {jitter}; {resident:.0f} MiB resident")
        if rate < 0.95 * RATE:
            print("  it fell behind, so its CPU time is not that of the whole work; measure again on an idle machine")
        if node == NODES[0]:
            ages = np.percentile(1e-6 * (times - np.array(load.stamps)[samples.round().astype(int)]), [50, 99])
            print(f"  age of the newest input in it: {ages[0]:.2f} ms median, {ages[1]:.2f} ms 99th percentile")


def _measure(label: str, arguments: list[str], kind: type[Load], target: float) -> list[Ratio]:
    with sandbox("benchmark") as box:
        plain = "compass" if kind is ImuLoad else "torque"
        processes = box.start("estimator", *arguments), box.start(plain, module="benchmarks.speed.plain_node")
        load, accounts = kind(box), Accounts(box)
        # Discovery goes in order: a node that sends us diagnostics knows of our publishers too.
        wait(box, lambda: load.is_heard() and accounts.read(), "both nodes to start")
        load.run(WARM_UP)
        for messages in load.heard.values():
            messages.clear()
        before, began = [cpu_seconds(process) for process in processes], time.monotonic()
        load.run(DURATION)
        after, seconds = [cpu_seconds(process) for process in processes], time.monotonic() - began
        box.check()
        memory = [resident_mib(process) for process in processes]
        wait(box, lambda: accounts.have_caught_up(load.sent, load.stamps[-1]), "the diagnostics")
    if kind is Load:
        describe(load, seconds, memory)
    for name, counts in accounts.inputs.items():
        print(f"{name}: {load.sent[name]} sent, {counts['received']} received, dropped: {counts['dropped'] or 'none'}")
    ours, peer = (100 * (end - start) / seconds for start, end in zip(before, after, strict=True))
    lost = load.sent.total() - sum(counts["used"] for counts in accounts.inputs.values())
    return [
        Ratio(f"{label}, CPU time", ours, "plain rclpy node", peer, "% of a core", target),
        Ratio(f"{label}, inputs lost", lost, "inputs sent", load.sent.total(), "messages", 0.0),
    ]


def measure() -> list[Ratio]:
    bare = ["--params-file", str(IMU_ONLY), *overrides({"rate": RATE})]
    return _measure("node", overrides(PARAMETERS), Load, 0.3) + _measure("imu_only.yaml", bare, ImuLoad, 0.5)
