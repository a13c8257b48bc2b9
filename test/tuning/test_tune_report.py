"""What `tune` prints, its report, and the care that it takes of other files."""

import errno
import re

import numpy as np
import pytest
from bags import cotangent
from flights import FLIGHT, INERTIA, simulate
from logs import text

from cotangent_estimator.evaluation.report import Report
from cotangent_estimator.parameters import parameter_file
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.signals.series import interpolated
from cotangent_estimator.tuning.findings import Findings
from cotangent_estimator.tuning.report.advice import best_motion
from cotangent_estimator.tuning.report.fit_figure import fit_figure
from cotangent_estimator.tuning.report.page import tuning_report
from cotangent_estimator.tuning.report.predictions import predictions_of
from cotangent_estimator.tuning.samples import read_runs
from cotangent_estimator.tuning.tune import Tuning


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("flight") / "<b>ag", FLIGHT | {"tracker.noise": 0.001}, 10)


def unscored(flight, sensor, **changes):
    """With the true parameters."""
    config = parse(FLIGHT | {"tracker.noise": 0.001} | changes)
    return Tuning(config, Findings(), "", sensor, 0.1, None, {}, sensor, read_runs([flight], config))


def test_the_terminal_is_short_and_the_report_has_the_rest(flight, tmp_path, capsys):
    assert cotangent("tune", flight, "--output", tmp_path / "robot.yaml") == 0
    lines, page = capsys.readouterr().out.splitlines(), (tmp_path / "robot.report.html").read_text()
    assert lines[0].startswith("This vehicle can go blind for ") and len(lines) < 30
    angles = re.search(r"After (\S+ s) it is (\S+)° off.* (\S+)° for holding.* (\S+)° for coasting", lines[1])
    row = next(line.split() for line in lines if line.strip().startswith(angles[1]))
    assert [float(row[k]) for k in (3, 5, 6)] == pytest.approx(list(map(float, angles.groups()[1:])), rel=0.06)
    assert float(row[3]) < float(row[6]) and "tracker: /tracker" in lines
    assert lines[1] in page and "<td>body.inertia yy</td>" in page and page.count("data:image/png") == 2
    assert "&lt;b&gt;ag" in page and "<b>" not in page


@pytest.mark.parametrize("sensor", ["gyro", "tracker"])
def test_the_drawn_predictions_follow_the_data_only_with_a_true_model(flight, sensor):
    def share(found):
        """The error at the outages' ends, over that of holding the rate."""
        seen = found.measured[np.searchsorted(found.times, found.blind_times - 1e-6)]
        return np.linalg.norm(found.blind[:, -1] - seen[:, -1]) / np.linalg.norm(seen[:, 0] - seen[:, -1])

    true = predictions_of(unscored(flight, sensor))
    assert np.ptp(true.blind_times, axis=1) == pytest.approx([0.5] * 8, abs=0.06) and share(true) < 0.2
    heavy = {"body.inertia": (3 * INERTIA).ravel().tolist(), "body.torque_noise": 3.0}
    assert share(predictions_of(unscored(flight, sensor, **heavy))) > 0.5


def test_no_rate_is_drawn_across_a_hole_in_a_tracker(flight):
    tuning = unscored(flight, "tracker")
    (run,), tracker = tuning.runs, tuning.runs[0]["tracker"]
    holed = run | {"tracker": tracker.where((tracker.times - tracker.times[0]) % 3 < 2)}
    found = predictions_of(tuning._replace(runs=[holed]))
    (before,) = np.nonzero(np.diff(found.times) > 0.5)
    predicted = interpolated(found.times[before], found.blind_times.ravel(), found.blind.reshape(-1, 3))
    assert len(before) and found.measured[before] == pytest.approx(predicted, abs=0.08)
    seconds = fit_figure(found).axes[0].lines[0].get_xdata()
    assert np.nanmax(np.diff(seconds)) < 0.1


def test_a_file_without_dynamics_or_a_score_says_so_first(flight, tmp_path):
    tuning = unscored(flight, "gyro")._replace(headline="Without <them>.", findings=Findings(notes=["<script>"]))
    few = [{name: stream.where(slice(9)) for name, stream in run.items()} for run in tuning.runs]
    tuning_report("flight", tuning._replace(runs=few), ["gyro: <i>"]).write(tmp_path / "page")
    page = (tmp_path / "page").read_text()
    first, second, third = re.findall("<p>(.*)</p>", page)
    assert first == "Without &lt;them&gt;." and "too short" in second and "sharp, varied steps" in third
    assert not re.search("<script>|<i>|<img", page)


def test_the_motion_that_matters_most_is_named():
    idle = ["gyro.bias_walk: hours", "body.inertia xx, and with it the body's size: N m", "body.disturbance_std x: -"]
    idle += ["body.righting: a gyro alone cannot show it", "gyro.mount, .bias_std, .bias_walk: record a tracker"]
    ranked = ["torque.scale z", "torque.delay x", "body.inertia zz, xy", "gyro.mount", "body.inertia xy", "body.drag x"]
    for k, values in enumerate(ranked):
        unrevealed = [*idle, *(f"{own}: move" for own in reversed(ranked[k:]))]
        assert best_motion(unrevealed, False) == f"What would help most, to reveal {values}: move."
    assert best_motion(idle, False) == "No further motion is called for."


@pytest.fixture
def imu(tmp_path):
    """Tunes on an IMU alone, and gives the report's path."""

    def run(*options):
        (tmp_path / "log.csv").write_text(text())
        (tmp_path / "robot.yaml").unlink(missing_ok=True)
        assert cotangent("tune", tmp_path / "log.csv", "--output", tmp_path / "robot.yaml", *options) == 0
        assert "gyro" in parameter_file.load(tmp_path / "robot.yaml").sensors
        return tmp_path / "robot.report.html"

    return run


def test_an_imu_alone_gets_a_report_which_a_later_one_replaces(imu, capsys):
    assert not imu("--no-report").exists()
    assert "an IMU alone" in imu().read_text() and not capsys.readouterr().err
    assert "<td>gyro.noise</td><td>0.0123</td>" in imu("--set", "gyro.noise=0.0123").read_text()
    assert imu("--no-report").exists() and "is not of this run" in capsys.readouterr().err


def test_another_file_is_replaced_only_if_asked_and_a_recording_never(imu, tmp_path, capsys):
    (path := tmp_path / "robot.report.html").write_text("mine " * 99)
    assert imu().read_text() == "mine " * 99 and "add --overwrite" in capsys.readouterr().err
    assert "an IMU alone" in imu("--overwrite").read_text()
    path.unlink()
    path.symlink_to(tmp_path / "log.csv")
    assert imu("--overwrite").read_text() == text() and "is an input" in capsys.readouterr().err
    path.unlink()
    path.mkdir()
    (path / "bag.db3").write_text("data")
    assert (imu("--overwrite") / "bag.db3").exists() and "no report was written" in capsys.readouterr().err


def test_a_full_disk_loses_only_the_report(imu, tmp_path, monkeypatch, capsys):
    def write(report, path):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Report, "write", write)
    imu()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "robot.yaml"]
    assert "robot.report.html: cannot be written: No space" in capsys.readouterr().err
