"""Tables as recordings."""

import numpy as np
import pytest
from bags import cotangent
from logs import FORCES, HEADER, RATES, TIMES, text

from cotangent_estimator.io.recording import open_recording


def read(path):
    with open_recording(path) as recording:
        messages = [message for _, _, message in recording.messages(["imu"])]
    return np.array(
        [[m.stamp.sec + 1e-9 * m.stamp.nanosec, *m.angular_velocity, *m.linear_acceleration] for m in messages]
    )


def stamps(per_second):
    return [str(1700000000 * per_second + k * per_second // 100) for k in range(400)]


SAVED = {
    "semicolons and decimal commas": text(separator=";").replace(".", ","),
    "tabs, a title, empty rows and CRLF": "My gyro log, day 2\n\n" + text(separator="\t").replace("\n", "\r\n\r\n"),
    "a byte order mark and capitals": "\ufeff" + text(HEADER.upper()),
    "quotes": text(",".join(f'"{name}"' for name in HEADER.split(","))),
    "EuRoC": text(
        "#timestamp [ns],"
        + ",".join(f"{n}_RS_S_{axis} [{u}]" for n, u in (("w", "rad s^-1"), ("a", "m s^-2")) for axis in "xyz"),
        stamps(10**9),
    ),
    "milliseconds with no unit": text("timestamp,gx,gy,gz,ax,ay,az", stamps(1000)),
    "ROS's two columns": text(
        "header.stamp.sec,header.stamp.nanosec,"
        + ",".join(f"{name}.{axis}" for name in ("angular_velocity", "linear_acceleration") for axis in "xyz"),
        [f"{1700000000 + k // 100},{k % 100 * 10**7}" for k in range(400)],
    ),
    "dates": text(times=[f"2023/11/14 22:13:{20 + k / 100:.2f}" for k in range(400)]),
    "dates in another zone": text(
        HEADER.replace("(s)", "(ms)"), [f"2023-11-14T23:43:{20 + k / 100:.2f}+01:30" for k in range(400)]
    ),
    "the newest first": "\n".join([HEADER, *text().splitlines()[:0:-1]]),
    "PX4's arrays": text(
        "timestamp," + ",".join(f"{name}[{k}]" for name in ("gyro_rad", "accelerometer_m_s2") for k in range(3)),
        stamps(10**6),
    ),
    "a gyro that only its unit names, beside other vectors": text(
        "time (s),AsX(°/s),AsY(°/s),AsZ(°/s),ax,ay,az,AngleX(°),AngleY(°),AngleZ(°),gps_x,gps_y,gps_z",
        columns=(np.degrees(RATES), FORCES, RATES, RATES),
    ),
    "z, y, x in other units": text(
        "Time (s),GyrZ (°/s),GyrY (°/s),GyrX (°/s),AccZ (g),AccY (g),AccX (g)",
        columns=(np.degrees(RATES[:, ::-1]), FORCES[:, ::-1] / 9.80665),
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_gives_the_same_however_it_was_saved(tmp_path, name):
    (tmp_path / "log.csv").write_bytes(SAVED[name].encode())
    np.testing.assert_allclose(read(tmp_path / "log.csv"), np.column_stack([TIMES, RATES, FORCES]), rtol=0, atol=1e-6)


def test_a_phones_folder_names_its_sensors_by_their_files(tmp_path):
    (tmp_path / "Gyroscope.csv").write_text(text("Time (s),X (rad/s),Y (rad/s),Z (rad/s)", columns=[RATES]))
    (tmp_path / "Accelerometer.csv").write_text(text("Time (s),X,Y,Z", columns=[FORCES]))
    (tmp_path / "notes.txt").write_text("Taken on the roof.\n")
    assert read(tmp_path)[:, 1:].tolist() == np.hstack([RATES, FORCES]).tolist()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text().partition("\n")[2], "no header row"),
        (text(HEADER.replace("time (s)", "counter"), list(map(str, range(400)))), "no rate"),
        (text(HEADER.replace("gyro_z", "temperature")), "not all three axes"),
        (text(HEADER.replace("acc_x (m/s^2)", "gyro x (dps)")), "keep one"),
        (text(HEADER.replace("rad/s", "rpm")), "is not known"),
        (text(times=["01/02/23 10:00"] * 400), "or a date as in"),
        (text().replace(",0.002,", ",n/a,"), "holds 'n/a'"),
        (HEADER + "\n", "no rows"),
        (text().replace(".", ","), "more cells"),
        (text(times=["1.7E+09"] * 400), "share a time"),
        (text(HEADER.replace("(s)", "(ms)"), [f'"{1000 + 10 * k:,}"' for k in range(400)]), "thousands"),
        ("# rate: 1,000 Hz\n" + text(HEADER.replace("time (s)", "counter"), list(map(str, range(400)))), "1,000 Hz"),
    ],
    ids=lambda value: value[:12],
)
def test_a_table_that_cannot_be_read_gets_one_line(tmp_path, capsys, content, cause):
    (tmp_path / "log.csv").write_text(content)
    assert cotangent("init", tmp_path / "log.csv", "--output", tmp_path / "a.yaml") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not (tmp_path / "a.yaml").exists()


def test_a_devices_ticks_go_by_the_titles_sample_rate_and_may_wrap(tmp_path):
    ticks = [str((2**32 - 20_000 + 100 * k) % 2**32) for k in range(400)]
    title = "// Cutoff frequency: 20 Hz\n// Update Rate: 100.0Hz\n"
    (tmp_path / "log.csv").write_text(title + text(HEADER.replace("time (s)", "SampleTimeFine"), ticks))
    assert np.diff(read(tmp_path / "log.csv")[:, 0]) == pytest.approx(0.01)


def test_a_row_that_has_lost_a_cell_is_not_read_shifted(tmp_path, caplog):
    lines = text(HEADER + ",temperature", columns=(RATES, FORCES, np.full((400, 1), 25.0))).splitlines()
    lines[8] = lines[8].replace(",0.002", "")
    (tmp_path / "log.csv").write_text("\n".join(lines))
    assert read(tmp_path / "log.csv")[:, 4:].tolist() == np.delete(FORCES, 7, axis=0).tolist()
    assert "1 rows with too few" in caplog.text
