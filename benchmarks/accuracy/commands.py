"""Commands as robots publish them, underwater bodies and a CubeSat's telemetry: each tuned with no file, then blinded.

    python -m benchmarks.accuracy.commands [cases] [bodies] [telemetry]

It exits 1 if a target is missed.
"""

import logging
import math
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from scipy.spatial.transform import Slerp

from benchmarks.accuracy.missions import SIMULATED
from scenarios import commands, telemetry
from scenarios.recorded import Blinded, auv, blinded, command_entries, cotangent, sensor_entries, write

RATIO = 1.5  # times the error of the plain recording
PLAIN = {"dead band": "fans", "limited": "saturated", "yaw": "one axis"}  # else the case that has the vehicle's name
# Degrees that no filter can avoid: the turn from each change of the torque times the 5.8 ms by which its time scatters.
UNAVOIDABLE = {"late by 0 to 20 ms": 1.1}
OF_HOLDING, TRUSTED, NEES = 0.25, 0.9, (0.8, 9.0)
BODIES, BODY_DEGREES, BODY_NEES = 4, 8.0, (1.0, 8.0)
ORBITS = "orbit_a", "orbit_b"

Row = tuple[str, bool, str]  # its name, whether it meets its targets, and its figures


def _cells(result: Blinded) -> str:
    return (
        f"{result.degrees:6.2f}°  holding {result.held:5.1f}°  NEES {result.nees:5.1f}  trusted {result.trusted:4.0%}"
    )


def cases() -> Iterator[Row]:
    """After 1 s. The plain cases come first."""
    results: dict[str, Blinded] = {}
    for name, case in commands.CASES.items():
        with TemporaryDirectory() as folder:
            commands.tuned(name, Path(folder))
            own = results[name] = commands.after_a_second(name, Path(folder))
        plain = results[PLAIN.get(case.vehicle, case.vehicle)].degrees
        most = min(RATIO * math.hypot(plain, UNAVOIDABLE.get(name, 0.0)), OF_HOLDING * own.held)
        met = own.degrees <= most and NEES[0] <= own.nees <= NEES[1] and own.trusted >= TRUSTED
        yield name, met, f"{_cells(own)}  plain {plain:.2f}°"


def _body(seed: int, folder: Path) -> Blinded:
    file, (train, test) = folder / "robot.yaml", (auv(seed).fly(*own) for own in ((0, 60), (1, 150)))
    for k, (name, flight) in enumerate({"train": train, "test": test}.items()):
        write(folder / name, sensor_entries(flight, k, gravity=True), command_entries(flight.times, flight.commands))
    cotangent("tune", folder / "train", "--output", file, "--no-report")
    return blinded(folder / "test", file, Slerp(test.times, test.attitudes), 10.0, 15.0, 15.0)


def bodies() -> Iterator[Row]:
    """After 10 s."""
    for seed in range(BODIES):
        with TemporaryDirectory() as folder:
            own = _body(seed, Path(folder))
        met = own.degrees <= BODY_DEGREES and BODY_NEES[0] <= own.nees <= BODY_NEES[1]
        yield f"underwater body {seed}", met, _cells(own)


def orbits() -> Iterator[Row]:
    for name in ORBITS:
        if not (SIMULATED / name).is_dir():
            print(f"{SIMULATED / name}: is absent, so it is skipped; the orbits are not part of the repository")
            continue
        with TemporaryDirectory() as folder:
            results = telemetry.outages(SIMULATED / name, Path(folder))
        for seconds, own in results.items():
            yield f"{name}, after {seconds} s", own.degrees <= telemetry.TARGETS[seconds], _cells(own)


PARTS: dict[str, Callable[[], Iterator[Row]]] = {"cases": cases, "bodies": bodies, "telemetry": orbits}


def main(*names: str) -> int:
    if unknown := set(names) - set(PARTS):
        sys.exit(f"{min(unknown)}: is no part; choose from {', '.join(PARTS)}")
    logging.disable(logging.WARNING)
    missed = 0
    for part in names or PARTS:
        for name, met, cells in PARTS[part]():
            missed += not met
            print(f"{name:29} {'ok    ' if met else 'MISSED'} {cells}", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
