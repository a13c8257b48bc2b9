"""Reading recordings: every format, sound and damaged, against rosbags and pyulog where those can read them."""

import json
import random
import re
import shutil
import sqlite3
import struct
import tempfile
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
import yaml
from bags import CONFIG, array, ns, replay, vector, write
from mcap.writer import Writer
from pyulog import ULog
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from cotangent_estimator.core.errors import UserError
from cotangent_estimator.io.recording import open_recording
from cotangent_estimator.io.recording.compression import zstd

COUNT = 2000
SPIN, SPIN_TEXT = "my_msgs/msg/Spin", "int32 number\nfloat64[3] rate\nstring padding\n"
FORMATS = ["db3", "mcap", "mcap_zstd", "bag", "bag_lz4", "bag_bz2", "ulg"]


def read(path, topics=None):
    with open_recording(path) as recording:
        messages = list(recording.messages(topics or recording.topics))
        assert topics or len(messages) == sum(topic.count for topic in recording.topics.values())
        return messages, " ".join(recording.warnings)


def numbers(messages):
    return [message.number for _, _, message in messages if message]


def copy(source, folder):
    """One that can be changed."""
    target = folder / source.name
    target.mkdir()
    for file in source.iterdir():
        shutil.copyfile(file, target / file.name)
    return target


def record(kind, body):
    return struct.pack("<Hc", len(body), kind) + body


def ulog_start(*formats, flags=0, appended=0):
    start = ULog.HEADER_BYTES + bytes(9) + record(b"B", struct.pack("<8xQQ16x", flags, appended))
    return start + b"".join(record(b"F", text) for text in formats) + record(b"A", b"\0\0\0spin")


def spins(folder, kind, order=range(COUNT), padding=200):
    """A bare file of numbered messages of a custom type, in chunks of a small share of them."""
    if kind == "ulg":
        start = ulog_start(b"spin:uint64_t timestamp;int32_t number;uint64_t[%d] padding;" % (padding // 8))
        data = [record(b"D", struct.pack(f"<HQi{padding}x", 0, 1000 * (k + 1), k)) for k in order]
        (folder / "spins.ulg").write_bytes(start + b"".join(data))
        return folder / "spins.ulg"
    store, noise = get_typestore(Stores.EMPTY), random.Random(0)
    store.register(get_types_from_msg(SPIN_TEXT, SPIN))
    suffix, _, compression = kind.partition("_")
    if suffix == "bag":
        writer, serialize = rosbag1.Writer(folder / "spins.bag"), store.serialize_ros1
        writer.chunk_threshold = 30_000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression.upper()])
    else:
        plugin = rosbag2.StoragePlugin.MCAP if suffix == "mcap" else rosbag2.StoragePlugin.SQLITE3
        writer, serialize = rosbag2.Writer(folder / "spins", version=8, storage_plugin=plugin), store.serialize_cdr
        if compression:
            writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
    with writer:
        connection = writer.add_connection("/spin", SPIN, typestore=store)
        for k in order:
            message = store.types[SPIN](k, np.full(3, 0.5 * k), noise.randbytes(padding // 2).hex())
            writer.write(connection, ns(k / 1000), serialize(message, SPIN))
    return next(folder.rglob(f"*.{suffix}"))


@pytest.fixture(scope="module", params=FORMATS)
def sound(request, tmp_path_factory):
    padding = 2000 if "mcap" in request.param else 200  # its writer's chunks are of 1 MB
    return spins(tmp_path_factory.mktemp("sound"), request.param, padding=padding)


def changed(source, folder, change):
    (folder / source.name).write_bytes(change(source.read_bytes()))
    return folder / source.name


def test_every_count_of_the_bags_that_ros_wrote(shared):
    for name, count in json.loads((shared / "bag-formats" / "counts.json").read_text()).items():
        messages, warnings = read(shared / "bag-formats" / name)
        undecodable = {topic for topic, _, message in messages if message is None}
        assert len(messages) == count, name
        assert all(topic.endswith("_service_event") for topic in undecodable), name
        assert bool(warnings) == bool(undecodable), name


@pytest.mark.parametrize("name", ["ros1_imu_odometry.bag", "mcap_split", "sqlite_old", "zstd_file_split"])
def test_the_messages_are_those_of_rosbags(shared, name):
    path = shared / "bag-formats" / name
    with AnyReader([path], default_typestore=get_typestore(Stores.ROS2_JAZZY)) as reader:
        expected = [(c.topic, t, reader.deserialize(data, c.msgtype)) for c, t, data in reader.messages()]
    messages, _ = read(path)
    assert [m[1] for m in messages] == [m[1] for m in expected]
    messages, expected = (sorted(these, key=lambda m: m[:2]) for these in (messages, expected))
    assert repr(messages[::97]) == repr(expected[::97])


def test_a_ulogs_messages_are_those_of_pyulog(shared):
    path = shared / "recordings" / "px4_quadrotor.ulg"
    messages, warnings = read(path)
    topics = {}
    for topic, _, message in messages:
        topics.setdefault(topic, []).append(message)
    expected = {f"{d.name}_{d.multi_id}" if d.multi_id else d.name: d.data for d in ULog(str(path)).data_list}
    assert not warnings and topics.keys() == expected.keys()
    for topic, columns in expected.items():
        assert [message.timestamp for message in topics[topic]] == columns["timestamp"].tolist()
        for path, column in columns.items():
            if "_padding" not in path:
                value = topics[topic][-1]
                for step in re.findall(r"\w+", path):
                    if isinstance(value, str):
                        value = value.encode().ljust(256, b"\0")
                    value = value[int(step)] if step.isdigit() else getattr(value, step)
                np.testing.assert_equal(value, bool(column[-1]) if isinstance(value, bool) else column[-1])


def test_a_custom_type_is_read_by_the_recordings_definition(sound):
    messages, warnings = read(sound)
    assert numbers(messages) == list(range(COUNT)) and not warnings


@pytest.mark.parametrize("share", [0.45, 0.8])
def test_a_cut_file_gives_its_start_and_says_where(sound, tmp_path, share):
    size = int(share * sound.stat().st_size)
    messages, warnings = read(changed(sound, tmp_path, lambda data: data[:size]))
    found = numbers(messages)
    whole = len(found) - (
        15 if sound.suffix == ".db3" else 0
    )  # SQLite fills a page from its end, so a cut one has holes
    assert found[:whole] == list(range(whole)) and found == sorted(set(found))
    assert (share - 0.1) * COUNT < len(messages) < COUNT
    assert any(size - 2100 < int(byte) <= size for byte in re.findall(r"cut off .*?byte (\d+)", warnings))


REPAIRS = {".db3": ".recover", ".mcap": "mcap recover", ".bag": "rosbag reindex", ".ulg": "write_ulog"}


@pytest.mark.parametrize("fill", [bytes, random.Random(1).randbytes], ids=["zeros", "noise"])
def test_damage_in_the_middle_leaves_what_lies_before_it_and_names_a_repair(sound, tmp_path, fill):
    at = sound.stat().st_size // 3
    path = changed(sound, tmp_path, lambda data: data[:at] + fill(9000) + data[at + 9000 :])
    messages, warnings = read(path, ["/spin", "spin"])
    before = COUNT // 4 if sound.suffix == ".mcap" else int(0.3 * COUNT)  # its first chunk is a quarter of it
    assert numbers(messages)[:before] == list(range(before)) and len(messages) < COUNT
    assert "damaged" in warnings and REPAIRS[sound.suffix] in warnings


@pytest.mark.parametrize(("into", "whole"), [(10, 5), (32, 6)], ids=["within a message", "after one"])
def test_zeros_to_the_end_of_an_mcap_without_chunks(tmp_path, into, whole):
    values, path = [struct.pack("<4d", *[k + 0.1] * 4) for k in range(9)], tmp_path / "plain.mcap"
    with path.open("wb") as file:
        writer = Writer(file, use_chunking=False)
        writer.start("ros2")
        schema = writer.register_schema("my_msgs/msg/Four", "ros2msg", b"float64[4] values")
        channel = writer.register_channel("/four", "cdr", schema)
        for k, data in enumerate(values):
            writer.add_message(channel, ns(k), b"\0\1\0\0" + data, ns(k))
        writer.finish()
    data = path.read_bytes()
    path.write_bytes(data[: data.index(values[5]) + into].ljust(len(data), b"\0"))
    messages, warnings = read(path)
    assert [message.values.tobytes() for _, _, message in messages] == values[:whole] and "cut off" in warnings


def test_no_damage_is_silent_or_raises(sound, tmp_path):
    noise = random.Random(2)
    for at in [0, 9, 20, 70, 4100, *noise.sample(range(sound.stat().st_size), 3), sound.stat().st_size - 30]:
        path = changed(sound, tmp_path, lambda data, at=at: data[:at] + noise.randbytes(16) + data[at + 16 :])
        try:
            with open_recording(path) as recording:
                assert len(list(recording.messages(recording.topics))) == COUNT or recording.warnings
        except UserError as error:
            assert "cannot be read as a recording" in str(error)


@pytest.mark.parametrize("kind", ["bag", "bag_lz4"])
def test_a_ros1_recorder_that_was_killed(tmp_path, kind):
    """It leaves no index, and zeros for the index's place and the last chunk's sizes."""
    data = bytearray(spins(tmp_path, kind).read_bytes())
    place, size = data.index(b"index_pos=") + 10, data.rindex(b"size=") + 5
    end = size + 8 + struct.unpack_from("<I", data, size + 4)[0]
    data[place : place + 8] = data[size : size + 8] = bytes(8)
    (tmp_path / "spins.bag.active").write_bytes(data[:end])
    messages, warnings = read(tmp_path / "spins.bag.active")
    assert numbers(messages) == list(range(COUNT)) and f"ends at byte {end}" in warnings


def test_a_killed_recorders_write_ahead_log_counts_and_is_left_alone(tmp_path):
    path = spins(tmp_path, "db3", range(10))
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        with database:
            database.execute("INSERT INTO messages SELECT id + 10, topic_id, timestamp + 1, data FROM messages")
        (tmp_path / "killed").mkdir()
        bag = copy(path.parent, tmp_path / "killed")
    (bag / "metadata.yaml").unlink()
    before = {file: file.read_bytes() for file in bag.iterdir()}
    messages, warnings = read(bag)
    assert len(messages) == 20 and "was not closed" in warnings and "metadata.yaml: is missing" in warnings
    assert before == {file: file.read_bytes() for file in bag.iterdir()}


def test_large_messages_are_saved_from_a_cut_database(tmp_path):
    path = spins(tmp_path, "db3", range(40), padding=10_000)
    messages, _ = read(changed(path, tmp_path, lambda data: data[: len(data) // 2]))
    assert len(messages) >= 15 and all(len(message.padding) == 10_000 for _, _, message in messages)


@pytest.mark.parametrize("pages", [300, 700, 1000])
def test_a_cut_database_gives_every_whole_row(tmp_path, pages):
    """Past some 500 pages the table gets a third level, whose pages lie after the rows that they lead to."""
    sound = spins(tmp_path, "db3", range(4000), padding=1000)
    path = changed(sound, tmp_path, lambda data: data[: 4096 * pages + 3500])
    held = {text.decode() for text in re.findall(rb"([0-9a-f]{1000})\0", path.read_bytes())}
    expected = [(message.number, message.padding) for _, _, message in read(sound)[0] if message.padding in held]
    assert len(expected) > 2 * pages
    assert [(message.number, message.padding) for _, _, message in read(path)[0]] == expected


def test_a_compressed_file_that_is_cut(tmp_path):
    data = zstd.compress(spins(tmp_path, "db3").read_bytes())
    (tmp_path / "cut.db3.zstd").write_bytes(data[: len(data) * 3 // 4])
    messages, warnings = read(tmp_path / "cut.db3.zstd")
    assert COUNT / 3 < len(messages) < COUNT and "cannot be decompressed past byte" in warnings


@pytest.mark.parametrize("name", ["sqlite_old", "zstd_file_split", "zstd_message", "mcap_split"])
@pytest.mark.parametrize("mode", [0o555, 0o755])
def test_nothing_is_written_beside_a_bag_or_left_behind(shared, tmp_path, monkeypatch, name, mode):
    (scratch := tmp_path / "scratch").mkdir()
    (odd := tmp_path / "a b?c#d%20").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    bag = copy(shared / "bag-formats" / name, odd)
    bag.chmod(mode)
    before = {file: file.stat().st_mtime_ns for file in [odd, bag, *bag.iterdir()]}
    with open_recording(bag) as recording:
        assert next(recording.messages(recording.topics))
    assert before == {file: file.stat().st_mtime_ns for file in [odd, bag, *bag.iterdir()]}
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(("name", "count"), [("mcap_split", 6074), ("zstd_file_split", 775), ("zstd_message", 1127)])
@pytest.mark.parametrize("fault", ["missing", "garbled", "stale"])
def test_the_data_count_and_not_the_metadata(shared, tmp_path, name, count, fault):
    file = copy(shared / "bag-formats" / name, tmp_path) / "metadata.yaml"
    metadata = yaml.safe_load(file.read_text())
    metadata["rosbag2_bagfile_information"]["relative_file_paths"].pop()
    metadata["rosbag2_bagfile_information"]["topics_with_message_count"][1]["message_count"] = 5
    file.write_text(yaml.safe_dump(metadata) if fault == "stale" else "{[")
    if fault == "missing":
        file.unlink()
    messages, warnings = read(file.parent)
    assert len(messages) == count and all(message for _, _, message in messages) and "metadata.yaml" in warnings


def test_a_lost_file_of_a_split_bag_spoils_no_other(shared, tmp_path):
    bag = copy(shared / "bag-formats" / "sqlite_split", tmp_path)
    lost = sum(len(read(bag / name)[0]) for name in ("wbag_1.db3", "wbag_3.db3"))
    (bag / "wbag_1.db3").unlink()
    (bag / "wbag_3.db3").write_bytes(b"")
    messages, warnings = read(bag)
    assert len(messages) == 6074 - lost
    assert all(text in warnings for text in ("missing: wbag_1.db3", "wbag_3.db3: cannot be read", "claims 6074"))


def test_split_files_follow_in_the_order_of_their_numbers(tmp_path):
    (tmp_path / "bag").mkdir()
    for k in (9, 10):
        (tmp_path / str(k)).mkdir()
        spins(tmp_path / str(k), "mcap", [k]).rename(tmp_path / "bag" / f"bag_{k}.mcap")
    assert numbers(read(tmp_path / "bag")[0]) == [9, 10]


@pytest.mark.parametrize("kind", ["db3", "mcap", "bag"])
def test_messages_that_were_written_out_of_order_are_sorted(tmp_path, kind):
    path = spins(tmp_path, kind, [*range(0, 600, 2), *range(1, 600, 2)], padding=4000)
    assert numbers(read(path)[0]) == list(range(600))


@pytest.mark.parametrize("kind", ["mcap", "bag"])
def test_they_are_sorted_without_an_index_too(tmp_path, kind):
    path = spins(tmp_path, kind, [*range(0, 600, 2), *range(1, 600, 2)], padding=4000)
    messages, warnings = read(changed(path, tmp_path, lambda data: data[:-30]))
    assert numbers(messages) == list(range(600)) and "cut off" in warnings


@pytest.mark.parametrize("kind", ["db3", "mcap", "bag", "ulg"])
def test_memory_does_not_grow_with_the_recording(tmp_path, kind):
    peaks = []
    for count in (200, 1000):
        (tmp_path / str(count)).mkdir()
        path = spins(tmp_path / str(count), kind, range(count), padding=12_000)
        tracemalloc.start()
        with open_recording(path) as recording:
            assert sum(1 for _ in recording.messages(recording.topics)) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 2e6  # of 10 MB more


IDL = "module my_msgs { module msg { struct Custom { std_msgs::msg::Header header; double rate[3]; }; }; };"


@pytest.mark.parametrize(
    ("definition", "encoding", "problem"),
    [
        ("std_msgs/Header header\nfloat64[3] rate", "cdr", None),
        (f"{'=' * 80}\nIDL: my_msgs/msg/Custom\n{IDL}", "cdr", None),
        ("", "cdr", "no definition"),
        ("not a definition!", "cdr", "cannot be used"),
        ("Custom itself", "cdr", "cannot be used"),
        ("other_msgs/Unknown thing", "cdr", "cannot be used"),
        ("int8 small", "cdr", "do not fit"),
        ("float64 x", "protobuf", "protobuf"),
    ],
)
def test_a_topic_that_cannot_be_decoded_spoils_no_other(tmp_path, definition, encoding, problem):
    bag = write(tmp_path / "bag", [("custom", ns(0), vector(ns(0), [1, 2, 3])), ("usual", ns(1), array([4]))])
    with closing(sqlite3.connect(bag / "bag.db3")) as database, database:
        database.execute(
            "UPDATE topics SET type = 'my_msgs/msg/Custom', serialization_format = ? WHERE id = 1", [encoding]
        )
        database.execute("INSERT INTO message_definitions VALUES (9, 'my_msgs/msg/Custom', '', ?, '')", [definition])
    with open_recording(bag) as recording:
        (_, _, custom), (_, _, usual) = recording.messages(recording.topics)
    assert usual.data.tolist() == [4] and recording.topics["/custom"].count == 1
    if problem:
        assert custom is None and problem in recording.undecodable["/custom"]
    else:
        assert custom.rate.tolist() == [1, 2, 3] and not recording.undecodable


def test_a_ulogs_nested_types_dropouts_and_appended_data(tmp_path):
    formats = b"pair:int16_t a;uint8_t[2] _padding0;", b"spin:uint64_t timestamp;pair[2] pairs;char[4] name;"
    data = record(b"D", struct.pack("<HQh2xh2x4s", 0, 1_500_000, 1, 2, b"ab"))
    body = data + record(b"O", struct.pack("<H", 250)) + data[:9]
    start = ulog_start(*formats, flags=1, appended=len(ulog_start(*formats) + body))
    (tmp_path / "a.ulg").write_bytes(start + body + data)
    (_, (_, received_ns, message)), warnings = read(tmp_path / "a.ulg")
    assert (received_ns, message.stamp, message.pairs[1].a, message.name) == (1.5e9, (1, 5e8), 2, "ab")
    assert "0.25 s in 1 dropout" in warnings and "damaged" not in warnings


@pytest.mark.parametrize(
    ("name", "data", "reason"),
    [
        ("a.txt", b"some text", "is not a ROS 2 bag"),
        ("a.mcap", b"", "is empty"),
        ("a.bag", b"#ROSBAG V1.2\n", "rosbag fix"),
        ("a.ulg", ulog_start(flags=2), "later version"),
        *(
            (f"a.{suffix}", random.Random(3).randbytes(50_000), "does not start")
            for suffix in FORMATS
            if "_" not in suffix
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_recording_is_refused_with_the_reason(tmp_path, name, data, reason):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(UserError, match=reason):
        read(tmp_path / name)


def test_a_replay_of_a_px4_log_has_px4s_tilt(shared, tmp_path):
    path = shared / "recordings" / "px4_quadrotor.ulg"
    result = replay(path, CONFIG / "px4.yaml", tmp_path / "out", "--set=rate=50")
    onboard = ULog(str(path), ["vehicle_attitude"]).data_list[0].data
    attitude = Rotation.from_quat(np.column_stack([onboard[f"q[{k}]"] for k in (1, 2, 3, 0)]))
    theirs = attitude.inv().apply([0, 0, -1]) * [1, -1, -1]  # up, in forward-left-up axes
    ours = Rotation.from_quat(result.numbers[:, :4]).inv().apply([0, 0, 1])
    ours = np.column_stack([np.interp(1e3 * onboard["timestamp"], result.stamps_ns, axis) for axis in ours.T])

    def rms(vectors):
        return np.degrees(np.sqrt(np.mean(np.sum(vectors**2, axis=1))))

    # The flight is so level that a wrong axis hardly shows in the tilt. It does in the tilt's changes over a second.
    error, change = ours - theirs, theirs[20:] - theirs[:-20]
    print(f"tilt {rms(error):.2f}°; its change {rms(error[20:] - error[:-20]):.2f}° of {rms(change):.2f}°")
    assert rms(error) < 2 and rms(error[20:] - error[:-20]) < 0.25 * rms(change)
    assert result.summary["inputs"]["torque"]["used"] == 4625 and result.summary["restarts"] == 0


def test_px4s_attitude_can_be_added_as_the_file_says(shared, tmp_path):
    text = re.sub(r"(?m)^    # ", "    ", (CONFIG / "px4.yaml").read_text())
    (tmp_path / "px4.yaml").write_text(text.replace("[gyro, gravity]", "[gyro, gravity, onboard]"))
    path = changed(shared / "recordings" / "px4_quadrotor.ulg", tmp_path, lambda data: data[:600_000])
    result = replay(path, tmp_path / "px4.yaml", tmp_path / "out")
    w, x, y, z = read(path, ["vehicle_attitude"])[0][-1][2].q
    north, east, down = Rotation.from_quat([x, y, z, w]).apply([1, 0, 0])
    forward = Rotation.from_quat(result.numbers[-1, :4]).apply([1, 0, 0])
    np.testing.assert_allclose(forward, [east, north, -down], atol=0.03)


def test_a_replay_of_the_ros1_bags_imu_finds_gravity_on_y(shared, tmp_path):
    imu = {"topic": "imu/data", "noise": 1.0}
    parameters = {"body.inertia": 1.0, "body.torque_noise": 1.0, "torque.topic": "", "rate": 5}
    parameters |= {"sensors": ["gyro", "gravity"], "gravity": {"kind": "gravity", **imu}}
    parameters["gyro"] = {**imu, "kind": "gyro", "noise": 0.01}
    result = replay(shared / "bag-formats" / "ros1_imu_odometry.bag", parameters, tmp_path / "out")
    up = Rotation.from_quat(result.numbers[:, :4]).inv().apply([0, 0, 1])
    assert result.summary["inputs"]["gyro"]["received"] == 11865 and np.median(up[:, 1]) > 0.99
