"""A replay with its CSV against decoding the same messages; and ten times the recording against one."""

import io
import json
import time
import tracemalloc
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from benchmarks.timing import Ratio
from cotangent_estimator.cli.main import main

SECONDS = 30  # of the shorter flight: torque, gyro and both truths at 200 Hz, a tracker at 20 Hz, rows at 100 Hz
PARAMETERS = {
    "body": {"inertia": [2.070, 1.532, 1.236], "damping": 1.0, "torque_noise": 0.05},
    "sensors": ["gyro", "tracker"],
    "gyro": {"kind": "gyro", "topic": "imu", "noise": 0.005},
    "tracker": {"kind": "attitude", "topic": "tracker", "noise": 0.01},
    "simulation": {"profile": "sine", "torque": 1.0, "tracker": {"rate": 20.0}},
}


def _cotangent(*arguments: object) -> None:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        status = main([str(argument) for argument in arguments])
    if status:
        raise RuntimeError(errors.getvalue())


def decode(bag: Path) -> None:
    with AnyReader([bag], default_typestore=get_typestore(Stores.ROS2_JAZZY)) as reader:
        for connection, _, data in reader.messages():
            reader.deserialize(data, connection.msgtype)


def cpu_seconds(*jobs: Callable[[], None], rounds: int) -> list[float]:
    """Of each job, summed over interleaved rounds: the best of each would favour the shortest on a busy machine."""
    totals = [0.0] * len(jobs)
    for _ in range(rounds):
        for k, job in enumerate(jobs):
            start = time.process_time()
            job()
            totals[k] += time.process_time() - start
    return [total / rounds for total in totals]


def _peak_megabytes(job: Callable[[], None]) -> float:
    """Of what Python and NumPy allocate. The process's own peak would hide a leak under the size of the libraries."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def measure() -> list[Ratio]:
    with TemporaryDirectory() as name:
        file, short, long, output = (Path(name) / item for item in ("parameters.yaml", "short", "long", "output"))
        file.write_text(json.dumps({"/**": {"ros__parameters": PARAMETERS}}))
        for bag, seconds in ((short, SECONDS), (long, 10 * SECONDS)):
            _cotangent("simulate", "--params", file, "--duration", seconds, "--output", bag)
        options = "--params", file, "--output", output, "--overwrite", "--no-report"
        one, ten = (partial(_cotangent, "replay", bag, *options) for bag in (short, long))
        one()  # compiles
        ours, peer = cpu_seconds(one, partial(decode, short), rounds=10)
        # Short runs on both sides of each long one, so that a drift of the machine's speed cancels.
        shorts = cpu_seconds(*[one] * 5, ten, *[one] * 5, rounds=6)
        longer = shorts.pop(5)
        memory_of_one, memory_of_ten = _peak_megabytes(one), _peak_megabytes(ten)
    return [
        Ratio(f"Replay of {SECONDS} s", ours, "rosbags decoding it", peer, "s", 1.4),
        Ratio("Ten times as long", longer, f"{SECONDS} s", sum(shorts) / len(shorts), "s", 10.0),
        Ratio("Its peak memory", memory_of_ten, f"{SECONDS} s", memory_of_one, "MB", 1.2),
    ]
