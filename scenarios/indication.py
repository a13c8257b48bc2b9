"""An indication of change: the figures of a few replays, stored so that a commit's diff shows what it moves.

`python -m scenarios.indication` renews them. They are no targets: a change of either sign is for its author to explain.
"""

import csv
import io
import json
import math
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from cotangent_estimator.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
STORED, SHARED = ROOT / "test" / "indication" / "figures.txt", ROOT.parent / "shared"
# Five digits are stored. Another processor's rounding moves a figure by far less than the last of them.
TOLERANCE = 2e-4
_HEADING = "# What a few replays give. `make indication` renews this file, as scenarios/indication.py explains.\n"
_NO_COMPASS = "--set sensors=[gyro,gravity] --set gyro.delay=0.0 --set gravity.delay=0.0"


class Case(NamedTuple):
    parameters: str  # from the repository's folder
    source: str | float  # a recording in the shared folder, or the seconds to simulate
    options: str = ""


CASES = {
    "multirotor": Case("config/multirotor.yaml", 4.0, "--hide sensors 2 2.5 --smooth"),
    "underwater": Case("config/underwater.yaml", 15.0, "--hide sensors 6 12 --smooth"),
    "air_bearing": Case("config/air_bearing.yaml", 10.0),
    "cubesat": Case("config/cubesat.yaml", 200.0),
    "mujoco_rov": Case("../shared/simulated/rov.yaml", "simulated/rov", "--hide sensors 20 22 --smooth"),
    "real_compass": Case("config/imu_only.yaml", "recordings/broad_attached_magnet", "--truth truth --set rate=10"),
    "real_car": Case("config/imu_only.yaml", "real/car_imu_test", f"{_NO_COMPASS} --set rate=10 --smooth"),
    "real_throw": Case("config/quadrotor.yaml", "recordings/throw_test"),
}


def _cotangent(*arguments):
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as said:
        status = main(list(map(str, arguments)))
    if status:
        raise RuntimeError(said.getvalue())


def _scores(prefix, summary, table):
    with table.open() as file:
        rows = list(csv.DictReader(file))
    found = {f"rows_{status}": count for status, count in sorted(Counter(row["status"] for row in rows).items())}
    if "attitude_rmse" in summary:
        found |= {"attitude_rmse_deg": math.degrees(summary["attitude_rmse"]), "nees": summary["nees"]}
    found["attitude_std_deg"] = math.degrees(_rms(rows, "p00", "p11", "p22", power=1))
    found["rate_rms"] = _rms(rows, "wx", "wy", "wz", power=2)
    return {prefix + name: value for name, value in found.items()}


def _rms(rows, *columns, power):
    return math.sqrt(sum(float(row[column]) ** power for row in rows for column in columns) / len(rows))


def figures_of(name):
    parameters, source, options = CASES[name]
    with TemporaryDirectory() as folder:
        given, out = ("--params", ROOT / parameters), Path(folder, "out")
        bag = SHARED / source if isinstance(source, str) else Path(folder, "bag")
        if not isinstance(source, str):
            _cotangent("simulate", *given, "--duration", source, "--output", bag)
        _cotangent("replay", bag, *given, "--output", out, "--no-report", *options.split())
        summary = json.loads((out / "summary.json").read_text())
        found = _scores("", summary, out / "estimate.csv")
        if "smoothed" in summary:
            found |= _scores("smoothed.", summary["smoothed"], out / "smoothed.csv")
    for source, own in summary["inputs"].items():
        found |= {f"{source}.{key}": own[key] for key in ("used", "nis") if own["nis"] is not None}
    return found | {"findings": len(summary.get("findings", []))}


def stored():
    found = {}
    for line in STORED.read_text().splitlines():
        if line and not line.startswith("#"):
            name, figure, value = line.split()
            found.setdefault(name, {})[figure] = float(value)
    return found


def renew():
    """A case whose recording is absent keeps its figures."""
    old, parts = stored(), [_HEADING]
    for name, case in CASES.items():
        is_absent = isinstance(case.source, str) and not (SHARED / case.source).exists()
        figures = old.get(name, {}) if is_absent else figures_of(name)
        parts.append("".join(f"{name:14}{figure:32}{value:.5g}\n" for figure, value in figures.items()))
        print(name, "keeps its figures, since its recording is absent" if is_absent else "is renewed")
    STORED.write_text("\n".join(parts))


if __name__ == "__main__":
    renew()
