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

import numpy as np
from scipy.spatial.transform import Rotation

from cotangent_estimator.cli.main import main
from cotangent_estimator.parameters.parameter_file import load

ROOT = Path(__file__).resolve().parents[1]
STORED, SHARED = ROOT / "test" / "indication" / "figures.txt", ROOT.parent / "shared"
TOLERANCE = 2e-4  # relative; five digits are stored
# Another processor rounds differently. A nudge of the inertia stands for that, and a figure that it moves by more than
# _STEADY is stored as UNSTEADY and not compared.
_NUDGE, _STEADY, UNSTEADY = 1e-12, 1e-6, "unsteady"
_HEADING = "# What a few replays give. `make indication` renews this file, as scenarios/indication.py explains.\n"
_NO_COMPASS = "--set sensors=[gyro,gravity] --set gyro.delay=0.0 --set gravity.delay=0.0"


class Case(NamedTuple):
    parameters: str  # from the repository's folder
    source: str | float  # a recording in the shared folder, or the seconds to simulate
    options: str = ""
    has_heading: bool = True


CASES = {
    "multirotor": Case("config/multirotor.yaml", 4.0, "--hide sensors 2 2.5 --smooth"),
    "underwater": Case("config/underwater.yaml", 15.0, "--hide sensors 6 12 --smooth"),
    "air_bearing": Case("config/air_bearing.yaml", 10.0),
    "cubesat": Case("config/cubesat.yaml", 100.0),
    "mujoco_rov": Case("../shared/simulated/rov.yaml", "simulated/rov", "--hide sensors 20 22 --set rate=10"),
    "real_compass": Case("config/imu_only.yaml", "recordings/broad_attached_magnet", "--truth truth --set rate=10"),
    "real_drone": Case("config/imu_only.yaml", "real/nano_test_0", f"{_NO_COMPASS} --set rate=10 --smooth", False),
    "real_throw": Case("config/quadrotor.yaml", "recordings/throw_test"),
}


def _cotangent(*arguments):
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as said:
        status = main(list(map(str, arguments)))
    if status:
        raise RuntimeError(said.getvalue())


def _rms(values):
    return math.sqrt(np.mean(values))


def _ups(path):
    """In body axes, by the time."""
    table = np.loadtxt(path)
    return dict(zip(table[:, 0], Rotation.from_quat(table[:, 4:]).as_matrix()[:, 2], strict=True))


def _scores(summary, path, has_heading):
    """`path` is that of the rows, with no suffix."""
    with path.with_suffix(".csv").open() as file:
        rows = list(csv.DictReader(file))
    found = {f"rows_{status}": count for status, count in sorted(Counter(row["status"] for row in rows).items())}
    if "attitude_rmse" in summary:
        ups, true_ups = _ups(path.with_suffix(".tum")), _ups(path.with_name("truth.tum"))
        found["tilt_rmse_deg"] = math.degrees(_rms([np.sum((ups[t] - up) ** 2) for t, up in true_ups.items()]))
        if has_heading:
            found |= {"attitude_rmse_deg": math.degrees(summary["attitude_rmse"]), "nees": summary["nees"]}
    found["attitude_std_deg"] = math.degrees(_rms([sum(float(row[f"p{k}{k}"]) for k in range(3)) for row in rows]))
    return found | {"rate_rms": _rms([sum(float(row[f"w{axis}"]) ** 2 for axis in "xyz") for row in rows])}


def figures_of(name, *more_options):
    parameters, source, options, has_heading = CASES[name]
    with TemporaryDirectory() as folder:
        given, out = ("--params", ROOT / parameters), Path(folder, "out")
        bag = SHARED / source if isinstance(source, str) else Path(folder, "bag")
        if not isinstance(source, str):
            _cotangent("simulate", *given, "--duration", source, "--output", bag)
        _cotangent("replay", bag, *given, "--output", out, "--no-report", "--tum", *options.split(), *more_options)
        summary = json.loads((out / "summary.json").read_text())
        found = _scores(summary, out / "estimate", has_heading)
        if "smoothed" in summary:
            smoothed = _scores(summary["smoothed"], out / "smoothed", has_heading)
            found |= {f"smoothed.{figure}": value for figure, value in smoothed.items()}
    for sensor, own in summary["inputs"].items():
        found |= {f"{sensor}.{key}": own[key] for key in ("used", "nis") if own["nis"] is not None}
    return found | {"findings": len(summary.get("findings", []))}


def stored():
    """As text, by the case and the figure."""
    found = {}
    for line in STORED.read_text().splitlines():
        if line and not line.startswith("#"):
            name, figure, text = line.split()
            found.setdefault(name, {})[figure] = text
    return found


def _texts_of(name):
    inertia = np.multiply(load(ROOT / CASES[name].parameters).given["body.inertia"], 1.0 + _NUDGE)
    nudged = figures_of(name, "--set", f"body.inertia={inertia.tolist()}")
    return {
        figure: f"{value:.5g}" if math.isclose(value, nudged.get(figure, math.nan), rel_tol=_STEADY) else UNSTEADY
        for figure, value in figures_of(name).items()
    }


def renew():
    old, parts = stored(), [_HEADING]
    for name, case in CASES.items():
        is_absent = isinstance(case.source, str) and not (SHARED / case.source).exists()
        texts = old.get(name, {}) if is_absent else _texts_of(name)
        parts.append("".join(f"{name:14}{figure:32}{text}\n" for figure, text in texts.items()))
        print(name, "keeps its figures, since its recording is absent" if is_absent else "is renewed")
    STORED.write_text("\n".join(parts))


if __name__ == "__main__":
    renew()
