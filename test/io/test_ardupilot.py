"""ArduPilot's logs, as its releases write them, sound and damaged."""

import json
import math
import struct

import numpy as np
import pytest
from bags import cotangent, replay
from pymavlink.DFReader import FORMAT_TO_STRUCT, DFReader_binary
from scipy.spatial.transform import Rotation

from cotangent_estimator.core.errors import UserError
from cotangent_estimator.io.recording import open_recording
from cotangent_estimator.parameters import parameter_file
from cotangent_estimator.signals.euler import Turning
from cotangent_estimator.signals.mixer import mixer_of

IMU, OUTPUTS = "GyrX,GyrY,GyrZ,AccX,AccY,AccZ", range(1, 7)
NEW = {
    "PARM": ("QNf", "TimeUS,Name,Value"),
    "IMU": ("QBffffffBB", f"TimeUS,I,{IMU},GH,AH"),
    "MAG": ("QBhhhB", "TimeUS,I,MagX,MagY,MagZ,Health"),
    "GPS": ("QBBIfff", "TimeUS,I,Status,GMS,Spd,GCrs,VZ"),
    "RCOU": ("QHHHHHH", "TimeUS," + ",".join(f"C{k}" for k in OUTPUTS)),
    "ATT": ("Qfff", "TimeUS,Roll,Pitch,Yaw"),
}
OLD = {
    "PARM": ("Nf", "Name,Value"),
    **dict.fromkeys(("IMU", "IMU2"), ("Iffffff", f"TimeMS,{IMU}")),
    **dict.fromkeys(("MAG", "MAG2"), ("Ihhh", "TimeMS,MagX,MagY,MagZ")),
    **dict.fromkeys(("GPS", "GPS2"), ("BIHEefI", "Status,TimeMS,Week,Spd,GCrs,VZ,T")),
    "RCOU": ("Ihhhhhh", "TimeMS," + ",".join(f"Ch{k}" for k in OUTPUTS)),
    "ATT": ("IccC", "TimeMS,Roll,Pitch,Yaw"),
}
TO_ENU, TO_FLU = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]]), Rotation.from_rotvec([math.pi, 0, 0])
DECLINATION, TRIM = 0.2, Rotation.from_euler("xy", [0.03, -0.04])
PARAMETERS = {"COMPASS_DEC": DECLINATION, "AHRS_TRIM_X": 0.03, "AHRS_TRIM_Y": -0.04, "SERVO5_FUNCTION": 7}
MIXER = 0.01 * np.array([[-1, 1, 1, -1], [1, -1, 1, -1], [0.3, 0.3, -0.3, -0.3]])  # rad/s² a µs, forward-right-down


def log_of(formats, records):
    """Each record is a name and the values by column; one that is left out is 1."""
    chunks, packers = [], {}
    for number, (name, (letters, columns)) in enumerate(formats.items()):
        packers[name] = number, struct.Struct("<" + "".join(FORMAT_TO_STRUCT[own][0] for own in letters))
        texts = (text.encode() for text in (name, letters, columns))
        chunks.append(b"\xa3\x95\x80" + struct.pack("BB4s16s64s", number, 3 + packers[name][1].size, *texts))
    for name, fields in records:
        (number, packer), (letters, columns) = packers[name], formats[name]
        pairs = zip(letters, (fields.get(column, 1) for column in columns.split(",")), strict=True)
        values = [own if letter in "fN" else round(own / (FORMAT_TO_STRUCT[letter][1] or 1)) for letter, own in pairs]
        chunks.append(b"\xa3\x95" + bytes([number]) + packer.pack(*values))
    return b"".join(chunks)


def flight(formats, seconds=30.0, parameters=PARAMETERS):
    """The log, and the attitudes at 50 Hz from 10 s. There is no fix for the first 2 s."""
    times, rng = np.arange(0, seconds, 0.02), np.random.default_rng(0)
    paces = np.array([[1.3, 1.9, 0.7], [4.1, 5.3, 3.1]])
    rates = (0.25 * np.cos(times[:, None, None] * paces)).sum(axis=1)
    slopes = (-0.25 * paces * np.sin((times[:, None, None] + 0.01) * paces)).sum(axis=1)
    pulses = 1500 + slopes @ np.linalg.pinv(MIXER).T + 30 * np.sin(2.3 * times)[:, None]
    swings = np.array([0.8, 0.6, 1.1])
    velocities, pushes = 3 * np.sin(np.outer(times, swings)), 3 * swings * np.cos(np.outer(times, swings))
    attitudes = [Rotation.from_euler("z", 2.0)]
    for turn in Rotation.from_rotvec(0.01 * (rates[1:] + rates[:-1])):
        attitudes.append(attitudes[-1] * turn)
    attitudes = Rotation.concatenate(attitudes)
    to_board, field = TRIM.inv() * attitudes.inv(), [220 * math.cos(DECLINATION), 220 * math.sin(DECLINATION), 420]
    readings = np.hstack([TRIM.inv().apply(rates), to_board.apply(pushes - [0, 0, 9.81])])
    readings += rng.normal(0, [0.003] * 3 + [0.03] * 3, readings.shape)
    fields, angles = to_board.apply(field), attitudes.as_euler("xyz", degrees=True)
    records = [("PARM", {"TimeUS": 1e7, "Name": name.encode(), "Value": own}) for name, own in parameters.items()]
    for k, time in enumerate(10 + times):
        clock = {"TimeUS": 1e6 * time, "TimeMS": 1e3 * time, "T": 1e3 * time}
        north, east, down = velocities[k] * (time >= 12)
        fix = {"Status": 3 if time >= 12 else 1, "TimeMS": 3e8 + 1e3 * time, "VZ": down}
        fix |= {"Spd": math.hypot(north, east), "GCrs": math.degrees(math.atan2(east, north)) % 360}
        sensors = {"IMU": dict(zip(IMU.split(","), readings[k], strict=True))}
        if k % 5 == 0:
            sensors |= {"MAG": dict(zip(("MagX", "MagY", "MagZ"), fields[k], strict=True)), "GPS": fix}
            records.append(("ATT", clock | {"Roll": angles[k, 0], "Pitch": angles[k, 1], "Yaw": angles[k, 2] % 360}))
        for name, own in sensors.items():
            records.append((name, clock | own | {"I": 0}))
            records.append((name + "2" * (formats is OLD), clock | own | {"I": 1}))
        outputs = zip(formats["RCOU"][1].split(",")[1:], [*pulses[k], 1500 + 5 * angles[k, 1], 0], strict=True)
        records.append(("RCOU", clock | dict(outputs)))
    return log_of(formats, records), TO_ENU * attitudes * TO_FLU


def read(path, data):
    """The messages by topic, and the warnings."""
    path.write_bytes(data)
    with open_recording(path) as recording:
        messages = {topic: [] for topic in recording.topics}
        for topic, _, message in recording.messages(messages):
            messages[topic].append(message)
        return messages, " ".join(recording.warnings)


@pytest.mark.parametrize(("formats", "second"), [(NEW, "IMU_1"), (OLD, "IMU2")], ids=["new", "old"])
def test_a_flight_needs_no_file_and_no_edit(tmp_path, capsys, formats, second):
    log, file, (data, attitudes) = tmp_path / "00000001.BIN", tmp_path / "a.yaml", flight(formats)
    log.write_bytes(data)
    assert cotangent("info", log, "--json") == 0
    info = json.loads(capsys.readouterr().out)
    assert info["duration"] == pytest.approx(30, abs=0.1) and info["topics"][second]["count"] == 1500
    assert cotangent("init", log, "--output", file) == 0
    config = parameter_file.load(file)
    assert [own.topic for own in config.sensors.values()] == ["IMU", "IMU", "MAG", "GPS"]
    assert config.sensors["compass"].declination == pytest.approx(DECLINATION)
    assert config.sensors["velocity"].in_world() and config.sensors["velocity"].convention == "enu_flu"
    assert config.torque.field == "channels[0,1,2,3,5]"  # the fifth is a gimbal's
    assert config.command_to_torque[:, :4] == pytest.approx(TO_FLU.as_matrix() @ MIXER, abs=0.003)
    result = replay(log, file, tmp_path / "out", "--set=rate=5", "--truth=ATT")
    rows = result.stamps_ns > 20e9
    truth = attitudes[np.round(result.stamps_ns[rows] / 2e7).astype(int) - 500]
    assert np.degrees((Rotation.from_quat(result.numbers[rows, :4]) * truth.inv()).magnitude()).max() < 1.5
    assert set(np.array(result.statuses)[rows]) == {"ok"}
    assert 270 <= result.summary["inputs"]["velocity"]["used"] <= 280
    onboard = Rotation.from_quat([own.quaternion for own in read(log, data)[0]["ATT"]])
    assert (onboard * attitudes[::5].inv()).magnitude().max() < 3e-4


def test_what_the_autopilot_does_not_trust_is_marked_absent(tmp_path):
    records = [("PARM", {"Name": b"COMPASS_USE2", "Value": 0}), ("IMU", {"I": 0, "GH": 0})]
    records += [("MAG", {"I": 0}), ("MAG", {"I": 0, "Health": 0}), ("MAG", {"I": 1}), ("GPS", {"I": 0, "Status": 2})]
    messages, _ = read(tmp_path / "a.bin", log_of(NEW, records))
    assert [own.magnetic_field_covariance[0] for own in messages["MAG"] + messages["MAG_1"]] == [0, -1, -1]
    (imu,), (fix,) = messages["IMU"], messages["GPS"]
    assert imu.angular_velocity_covariance[0] == fix.velocity_covariance[0] == -1
    assert imu.linear_acceleration_covariance[0] == 0


def test_a_cut_or_damaged_log_gives_every_whole_record(tmp_path):
    data, path = flight(NEW, 1.0)[0], tmp_path / "a.bin"
    whole, warning = read(path, data)
    assert not warning and len(whole["IMU"]) == 50
    for cut in (1, 21, 22):
        messages, warning = read(path, data[:-cut])
        assert messages == {**whole, "RCOU": whole["RCOU"][:-1]} and "is cut off" in warning
    for filling in (b"\0", b"\xff", b"\xa3\x95\x80"):
        messages, warning = read(path, data[:3000] + filling * 100 + data[3100:])
        assert "is damaged" in warning and 47 <= len(messages["IMU"]) < 50
        assert all(own in whole[topic] for topic in ("IMU", "MAG", "GPS", "ATT") for own in messages[topic])
    messages, warning = read(path, data.replace(b"QBhhhB", b"QBh?hB"))
    assert "is damaged" in warning and "MAG" not in messages and messages["IMU"] == whole["IMU"]


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"firmware" * 100, "holds no ArduPilot messages"),
        (b"\xa3\x95", "holds no ArduPilot messages"),
        (log_of(NEW, []), "holds no ArduPilot messages"),
        (log_of(OLD, [("PARM", {"Name": b"A"})]), "none of its messages has a time"),
    ],
    ids=["other", "mark", "formats", "untimed"],
)
def test_a_log_with_nothing_to_read_is_refused(tmp_path, data, reason):
    with pytest.raises(UserError, match=reason):
        read(tmp_path / "a.BIN", data)


def test_a_crash_is_left_out_of_the_mixer_and_motors_rest_at_their_foot():
    rng, times = np.random.default_rng(0), np.arange(0, 60, 0.02)
    pulses = np.where(times[:, None] < 5, 1000.0, 1500 + np.repeat(rng.normal(0, 40, (300, 4)), 10, axis=0))
    rates = np.zeros((len(times), 3))
    for k in range(1, len(times)):
        rates[k] = 0.96 * rates[k - 1] + 0.02 * MIXER @ (pulses[k - 1] - 1000)
    rates[times > 57] += rng.normal(0, 10, ((times > 57).sum(), 3))
    mixer = mixer_of(Turning.of(times, rates), times, pulses, 0.1)
    assert mixer.matrix == pytest.approx(MIXER, abs=0.001) and mixer.neutral == 1000
    assert mixer.wild.ravel() == pytest.approx([57, 60], abs=1)


def test_a_real_logs_fields_are_those_of_pymavlink_and_its_tilt_is_the_autopilots(shared, tmp_path):
    path = shared / "user-files" / "ardusub.BIN"
    with open_recording(path) as recording:
        ours = [message for _, _, message in recording.messages(recording.topics)]
        onboard = Rotation.from_quat([message.quaternion for _, _, message in recording.messages(["ATT"])])
    theirs = [own for own in iter(DFReader_binary(str(path)).recv_msg, None) if own.get_type() != "FMT"]
    for mine, own in zip(ours, theirs, strict=True):
        np.testing.assert_equal(*([getattr(it, name) for name in own.get_fieldnames()] for it in (mine, own)))
    assert cotangent("init", path, "--output", tmp_path / "a.yaml") == 0
    result = replay(path, tmp_path / "a.yaml", tmp_path / "out", "--set=rate=2")
    ups = [turn.inv().apply([0, 0, 1]) for turn in (Rotation.from_quat(result.numbers[-1, :4]), onboard[-1])]
    assert np.degrees(np.linalg.norm(ups[0] - ups[1])) < 0.5 and set(result.statuses[2:]) == {"ok"}


def test_a_parameter_that_is_no_number_does_not_cost_the_imu(tmp_path):
    (path := tmp_path / "a.BIN").write_bytes(flight(NEW, 1.0, PARAMETERS | {"AHRS_TRIM_X": math.nan})[0])
    with open_recording(path) as recording:
        rates = [message.angular_velocity for *_, message in recording.messages(["IMU"])]
    assert len(rates) == 50 and np.isfinite(rates).all()
