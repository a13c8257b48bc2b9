"""Tables in the styles of other programs, their raw columns, and their damage."""

import shlex
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from bags import cotangent
from logs import ANGLES, FORCES, HEADER, RATES, TIMES, text

from cotangent_estimator.drafting.draft import draft_of
from cotangent_estimator.io.recording import open_recording, table_cells
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.tuning import samples

G, DEGREES, STEPS = 9.80665, np.degrees(RATES), np.arange(400)
QUATERNIONS = np.column_stack([np.sin(ANGLES / 2), 0 * ANGLES, 0 * ANGLES, np.cos(ANGLES / 2)])
LINEAR = np.random.default_rng(0).normal(0, 2, (400, 3))  # an acceleration without gravity
SECONDS = [f"{k / 100:.2f}" for k in STEPS]


def names(*patterns, axes="xyz"):
    return ",".join(pattern.replace("@", axis) for pattern in patterns for axis in axes)


def counts(step, first=0):
    return [str(first + step * k) for k in STEPS]


def saved(folder, content, name="log.csv"):
    (folder / name).write_text(content)
    return folder / name


def read(path):
    with open_recording(path) as recording:
        messages = [message for _, _, message in recording.messages(["imu"])]
    stamps_ns = np.array([m.stamp.sec * 10**9 + m.stamp.nanosec for m in messages])
    values = [[*m.angular_velocity, *m.linear_acceleration] for m in messages]
    return np.column_stack([1e-9 * (stamps_ns - stamps_ns[0]), values])


def assert_is_the_motion(path, rows=slice(None)):
    np.testing.assert_allclose(read(path), np.column_stack([STEPS / 100, RATES, FORCES])[rows], rtol=0, atol=1e-6)


def values_of(path, **given):
    """What the filter gets for each input, from the file that `init` would write."""
    config = parse(draft_of(path, {key.replace("_", ".", 1): value for key, value in given.items()}).values)
    return {name: stream.values for name, stream in samples.read_runs([path], config)[0].items()}


STYLES = {
    "a time of day past midnight": text(
        "id,Time(s)," + names("w@(deg/s)", "a@(g)"),
        [f"0x50\t {'23:59' if k < 200 else '00:00'}:{(58 + k / 100) % 60:06.3f}" for k in STEPS],
        (DEGREES, FORCES / G),
        "\t",
    ),
    "a date beside it": text("rtcDate,rtcTime," + names("g@", "a@"), [f"01/02/2000,0:00:{t}" for t in SECONDS]),
    "ms after a colon": text(
        names("GYROSCOPE @ (rad/s)", "ACCELEROMETER @ (m/s²)").join(["Date and time,", ""]),
        [f"2020-03-04 10:00:{k // 100:02}:{k % 100 * 10:03}" for k in STEPS],
        separator=";",
    ),
    "units in the names, and estimates first": text(
        "timestamp_seconds," + names("est_angular_rate_@_rad_per_s", "raw_angular_rate_@_deg_per_s", "acc_@_gs"),
        columns=(LINEAR, DEGREES, FORCES / G),
    ),
    "units before the axis": text("t_ms," + names("gyro_dps_@", "accel_g_@"), counts(10), (DEGREES, FORCES / G)),
    "thousandths": text(
        "Time [us]," + names("Gyro @ [m°/s]", "A_@ [mg]"), counts(10**4), (1e3 * DEGREES, 1e3 * FORCES / G)
    ),
    "chips' names": text(
        " unit--timestamp[ms]," + names("bma280_@[mg]", "bmi160_g_@[mDeg]", "bmi160_a_@[mg]"),
        counts(10),
        (1e3 * FORCES / G, 1e3 * DEGREES, 1e3 * FORCES / G),
        ";",
    ),
    "the host's clock and the sensor's": text(
        "host_t_us,sensor_t_us," + names("imu_g@", "imu_a@"), [f"{10**9 + k // 4 * 40000},{k * 10**4}" for k in STEPS]
    ),
    "a row of units": '"sep=\t"\n'
    + text(
        "S1_Timestamp_Unix_CAL,"
        + names("S1_Accel_LN_@_CAL", "S1_Accel_WR_@_CAL", "S1_Gyro_@_CAL", axes="XYZ")
        + ",\nms,"
        + names("m/(s^2)", "m/(s^2)", "deg/s"),
        counts(10, 1_600_000_000_000),
        (FORCES, FORCES + 0.1, DEGREES),
        "\t",
    ),
    "four rows, with counts beside the values": text(
        ",".join(["Device"] * 14)
        + "\nTimestamp,Timestamp,"
        + names("Gyroscope @", "Accel @", "Gyroscope @", "Accel @")
        + "\nRAW,CAL,"
        + names("RAW", "RAW", "CAL", "CAL")
        + "\nno units,mSecs,"
        + names("no units", "no units", "deg/sec*", "m/(sec^2)*"),
        [f"{328 * k},{10 * k}" for k in STEPS],
        (LINEAR.round() + 500, FORCES.round() * 80 + 2000, DEGREES, FORCES),
    ),
    "merged cells": text(",Accelerometer (g),,,Gyroscope (dps),,\nTime (s),X,Y,Z,X,Y,Z", None, (FORCES / G, DEGREES)),
    "merged cells with their text in the middle": text(
        ",,Gyro,,,Accel,\nt,x,y,z,x,y,z\ns," + names("[rad/s]", "[m/s2]")
    ),
    "names in another script": text("时间(s)," + names("加速度@(g)", "角速度@(°/s)"), None, (FORCES / G, DEGREES)),
    "names in brackets": ' # Format: "%int(TimeUS),'
    + text(names("%float(Gyro@)", "%float(Accel@)", axes="XYZ") + '"', counts(10**4)),
    "every row six times": HEADER + "\n" + "".join(6 * line for line in text().splitlines(True)[1:]),
    "a long title, and arrays": "".join(f'"setting{k}",{k}\n"pid{k}","1,2,3"\n' for k in range(70))
    + text(
        "loopIteration, time (us)," + names(" gyroADC[@] (deg/s)", " accSmooth[@] (g)", " gyroUnfilt[@]", axes="012"),
        [f"{k}, {10**4 * k}" for k in STEPS],
        (DEGREES, FORCES / G, DEGREES + 1),
    ),
    "ticks of 100 µs": text(
        "PacketCounter,SampleTimeFine," + names("Gyr_@", "Acc_@"), [f"{k},{100 * k + 7}" for k in STEPS]
    ),
    "an empty time beside a counter": "// Update Rate: 100.0Hz\n"
    + text("PacketCounter,SampleTimeFine," + names("Gyr_@", "Acc_@"), [f"{k + 9}," for k in STEPS]),
    "without gravity first": text(
        "time (s)," + names("LinAcc@ (g)", "Gravity @ (m/s^2)", "Acc@ (g)", "Gyro@ (deg/s)", axes="XYZ"),
        columns=(LINEAR / G, 0.99 * FORCES, FORCES / G, DEGREES),
    ),
    "g-forces": text("time," + names("a@ (m/s^2)", "gF@ (g)", "w@"), SECONDS, (LINEAR, FORCES / G, RATES)),
    "rostopic": text(
        "%time,field.header.stamp,field.header.frame_id,"
        + names("field.angular_velocity.@", "field.linear_acceleration.@"),
        [f"{1_600_000_000 * 10**9 + k * 10**7 + k % 7 * 10**5},{1_600_000_000 * 10**9 + k * 10**7},imu" for k in STEPS],
    ),
    "spaces, under a remark": "# an IMU at rest or not\n# " + text("t," + names("w@", "a@"), separator="   "),
    "a title with a rate that the rows do not have": "Gyroscope sample rate = 952 Hz\n"
    + text("time," + names("g@", "a@"), counts(10, 5000)),
    "the same over seconds": "Sample rate: 400 Hz\n" + text("time," + names("g@", "a@")),
    "a title in kHz, with a filter": "Rate: 0.1 kHz, cutoff frequency 20 Hz\n"
    + text("sample," + names("g@", "a@"), counts(1)),
    "microseconds that wrap": text(
        "micros," + names("Gy@", "Ac@", axes="XYZ"), [str((10**4 * k - 10**6) % 2**32) for k in STEPS]
    ),
    "a month's name, and 12 hours": text(
        times=[f"14-Nov-2023 {'12:59' if k < 200 else '1:00'}:{(58 + k / 100) % 60:06.3f} PM" for k in STEPS]
    ),
    "minutes, after the time's step": text(
        "delta_time,run_time_min," + names("g@", "a@"), [f"0.01,{k / 6000:.12f}" for k in STEPS]
    ),
    "a remark in brackets before the unit": text(
        "Time (UTC) (ms)," + names("gyro_@ (body) [deg/s]", "G@ (g)"), counts(10), (DEGREES, FORCES / G)
    ),
    "capitals without spaces": text("T," + names("ANGULARVELOCITY@", "ACCELERATION@", axes="XYZ")),
    "biases beside the rates": text(
        "#timestamp [ns]," + names("b_w_RS_S_@ [rad s^-1]", "w_RS_S_@ [rad s^-1]", "a_RS_S_@ [m s^-2]"),
        counts(10**7),
        (LINEAR, RATES, FORCES),
    ),
}


@pytest.mark.parametrize("name", STYLES)
def test_a_style_gives_the_motion(tmp_path, name):
    assert_is_the_motion(saved(tmp_path, STYLES[name]))


def test_of_a_phones_twins_the_calibrated_gyro_and_the_force_with_gravity_are_taken(tmp_path):
    streams = {"Gyroscope": RATES, "GyroscopeUncalibrated": RATES + 0.1, "Accelerometer": 3 * LINEAR}
    for name, values in (streams | {"AccelerometerUncalibrated": FORCES, "Gravity": 0.99 * FORCES}).items():
        saved(tmp_path, text("time,z,y,x", counts(10**7, 17 * 10**17), [values[:, ::-1]]), f"{name}.csv")
    saved(tmp_path, "", "Annotation.csv")
    saved(tmp_path, text("time,left,right", counts(10**7, 17 * 10**17), [LINEAR[:, :2]]), "wheel speeds-1.csv")
    assert_is_the_motion(tmp_path)
    with open_recording(tmp_path) as recording:
        *_, (_, _, last) = recording.messages(["table_wheel_speeds_1"])
    assert [last.columns["Right"], last.columns[1]] == pytest.approx(LINEAR[-1, 1::-1].tolist())


def test_a_field_in_gauss_is_told_from_a_force_in_g(tmp_path):
    path = saved(tmp_path, text("t," + names("B@ (mG)", "a@ (g)", "g@"), None, (50 * FORCES, FORCES / G, RATES)))
    assert_is_the_motion(path)
    with open_recording(path) as recording:
        np.testing.assert_allclose([m.magnetic_field for *_, m in recording.messages(["mag"])], 5e-6 * FORCES)


def test_motion_capture_names_its_bodies_in_rows_above(tmp_path):
    header = "Format Version,1.23,Take Name,a,Capture Frame Rate,100.0\n\n,Type" + ",Rigid Body" * 7
    header += "\n,Name" + ",Drone" * 7 + "\n,ID" + ",1" * 7 + "\n," + ",Rotation" * 4 + ",Position" * 3
    content = text(
        header + "\nFrame,Time (Seconds),X,Y,Z,W,X,Y,Z", [f"{k},{k / 100}" for k in STEPS], (QUATERNIONS, LINEAR)
    )
    np.testing.assert_allclose(values_of(saved(tmp_path, content))["tracker"], QUATERNIONS, atol=1e-9)


@pytest.mark.parametrize(
    "content",
    [
        text("t," + names("hand_gyro_@ (deg/s)", "foot_gyro_@ (deg/s)", "a@"), None, (DEGREES, LINEAR, FORCES)),
        text("t," + names("gyro_@ (furlongs)", "a@")),
        text("n_samples," + names("g@", "a@"), counts(1)),
        text().partition("\n")[2],
    ],
    ids=["two gyros", "an unknown unit", "no rate", "no header"],
)
def test_a_refusal_prints_flags_that_cure_it(tmp_path, capsys, content):
    command = ["init", saved(tmp_path, content), "--output", tmp_path / "a.yaml"]
    assert cotangent(*command) == 2
    (line,) = capsys.readouterr().err.splitlines()
    words = shlex.split(line[line.index(" --") :].split(" or --set")[0].replace("Hz,", "Hz"))
    pairs = [pair for pair in pairwise(words) if pair[0] in ("--set", "--time")]
    assert cotangent(*command, *(word for pair in pairs if "COLUMN" not in pair[1] for word in pair)) == 0
    assert cotangent("check", tmp_path / "a.yaml") == 0


@pytest.mark.parametrize("field", ["columns[3,2,1]", "columns[3, p q, R.Z (deg/s)]", "columns[r[0],P_Q,r.z]"])
def test_named_columns_are_a_sensor_in_the_unit_of_their_headings(tmp_path, field):
    content = text("t,r.z (deg/s),p q (deg/s),r[0] (deg/s),ax,ay,az", columns=(DEGREES[:, ::-1], FORCES))
    np.testing.assert_allclose(values_of(saved(tmp_path, content), gyro_field=field)["gyro"], RATES, atol=1e-5)


def test_commands_and_wheels_are_read_from_columns_that_are_mostly_empty(tmp_path, caplog):
    commands = np.where(STEPS[:, None] % 4, np.nan, LINEAR)
    path = saved(tmp_path, text(HEADER + ",motor1,motor2,motor3", None, (RATES, FORCES, commands)).replace("nan", ""))
    assert "--set 'torque.field=columns[7,8,9]'" in draft_of(path, {}).notes[0]
    wheels = {
        "wheels_topic": "table",
        "wheels_axes": [0, 0, 1],
        "wheels_inertia": 2.0,
        "wheels_field": "columns[motor2]",
    }
    values = values_of(path, torque_field="columns[7,8,9]", torque_scale=1.0, **wheels)
    np.testing.assert_allclose(values["torque"], LINEAR[::4])
    np.testing.assert_allclose(values["wheels"][:, 2], 2 * LINEAR[::4, 1])
    assert "dropped" not in caplog.text


@pytest.mark.parametrize("field", ["columns[1,2,9]", "columns[a,b,c]", "columns[1,2]"])
def test_a_wrong_column_is_named(tmp_path, capsys, field):
    path = saved(tmp_path, text())
    assert cotangent("init", path, "--set", f"gyro.field={field}", "--output", tmp_path / "a.yaml") == 2
    assert "gyro.field: " in (line := capsys.readouterr().err) and ("6 acc_z" in line or "names 2 columns" in line)


@pytest.mark.parametrize("block_bytes", [3000, 10**6])
def test_a_dash_and_a_repeated_header_cost_only_their_rows(tmp_path, caplog, monkeypatch, block_bytes):
    monkeypatch.setattr(table_cells, "_BLOCK_BYTES", block_bytes)
    lines = text().splitlines()
    lines[-1] = lines[-1].rpartition(",")[0] + ",-"
    assert_is_the_motion(saved(tmp_path, "\n".join([*lines[:50], HEADER, *lines[50:]])), slice(-1))
    assert "2 rows with text" in caplog.text
    assert_is_the_motion(saved(tmp_path, "\n".join([HEADER, *lines[-2:0:-1]])), slice(-1))


def test_a_later_header_in_another_order_is_refused(tmp_path, capsys):
    path = saved(tmp_path, text() + text(HEADER.replace("_x", "_Y").replace("_y", "_x")))
    assert cotangent("info", path) == 2 and "a later header" in capsys.readouterr().err


def test_a_gyro_in_rpm_is_not_taken_for_degrees(tmp_path, capsys):
    path = saved(tmp_path, text("t," + names("g@", "a@"), None, (DEGREES / 6, FORCES)))
    assert cotangent("init", path, "--output", tmp_path / "a.yaml") == 2
    assert "a reading of 1 is about 0.1 rad/s" in capsys.readouterr().err


@pytest.mark.parametrize("heading", ["SensorId,", "sensor_type,"])
def test_the_rows_of_two_devices_are_not_mixed(tmp_path, capsys, heading):
    path = saved(tmp_path, text(heading + HEADER, [f"{k % 2},{k // 2 / 100}" for k in STEPS]))
    assert cotangent("info", path) == 2 and "2 devices" in capsys.readouterr().err


@pytest.mark.parametrize("one_g", [512, 1000, 1990])
def test_an_accelerometers_counts_are_not_taken_for_mg(tmp_path, one_g):
    path = saved(tmp_path, text("t," + names("g@", "a@"), None, (RATES, (one_g * FORCES / 9.81).round())))
    np.testing.assert_allclose(values_of(path)["gravity"], FORCES, atol=0.03)


def test_a_tables_cells_are_not_held_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(table_cells, "_BLOCK_BYTES", 2**16)
    read(saved(tmp_path, text()))  # which loads pandas
    rows = "".join(f"{k},1,2,3,4,5,6{',0.123456789' * 20}\n" for k in range(12000))
    path = saved(tmp_path, HEADER + ",other" * 20 + "\n" + rows)
    tracemalloc.start()
    with open_recording(path) as recording:
        count, peak = sum(1 for _ in recording.messages(["imu"])), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 12000 and peak < 8 * 27 * count  # its cells as doubles


def test_tune_refuses_a_long_table_before_it_reads_a_cell(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(samples, "MAX_MESSAGES", len(TIMES) // 2)
    path = saved(tmp_path, text().replace("time", "no clock"))
    assert cotangent("tune", path, "--output", tmp_path / "a.yaml") == 2
    assert "the limit of `tune`" in capsys.readouterr().err


@pytest.mark.parametrize(("name", "length"), [("witmotion.txt", G), ("rocket.csv", G), ("motive.csv", 1.0)])
def test_a_makers_file_gives_its_sensors_in_si(shared, name, length):
    values = values_of(shared / "user-files" / name)
    assert np.linalg.norm(values["gravity" if length == G else "tracker"][0]) == pytest.approx(length, rel=0.03)
    assert length == 1.0 or 1.0 < abs(values["gyro"]).max() < 15.0


@pytest.mark.parametrize(
    ("heading", "spelt"),
    [
        ("time", lambda t: f"12{59 + t // 60:02.0f}{t % 60:05.2f}".replace("1260", "1300")),
        ("hour,minute,second", lambda t: f"12,{t // 60:.0f},{t % 60:.2f}"),
    ],
    ids=["hhmmss", "three columns"],
)
def test_a_clocks_seconds_go_on_past_the_minute(tmp_path, heading, spelt):
    times = [spelt(round(58 + k / 100, 2)) for k in STEPS]
    content = text(f"{heading},{names('gyro_@ (rad/s)', 'acc_@ (m/s^2)')}", times, (RATES, FORCES))
    assert_is_the_motion(saved(tmp_path, content))


@pytest.mark.parametrize("gyro", [names("gyro_@ (deg/s) x100"), "gyro x (deg/s),gyro -y (deg/s),gyro z (deg/s)"])
def test_a_factor_or_a_sign_in_a_heading_is_not_passed_over(tmp_path, capsys, gyro):
    path = saved(tmp_path, text(f"time (s),{gyro},{names('acc_@ (m/s^2)')}", SECONDS, (DEGREES, FORCES)))
    assert cotangent("init", path, "--output", tmp_path / "robot.yaml") == 2
    assert "a factor or a sign" in capsys.readouterr().err
