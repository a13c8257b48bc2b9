"""Bags of several topics: what their indexes save, the order of ties, and MCAP as other writers make it."""

import random
import struct
from pathlib import Path

import numpy as np
import pytest
from bags import SPHERE, cotangent, ns, write_parameters
from mcap.writer import CompressionType, IndexType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from cotangent_estimator.io.recording import open_recording
from cotangent_estimator.io.standard_messages import new_message

IMU, IMAGE, JOINTS = (f"sensor_msgs/msg/{name}" for name in ("Imu", "Image", "JointState"))
TYPES = get_typestore(Stores.ROS2_JAZZY)
KINDS = ["db3", "mcap", "bag"]
GYRO_ONLY = {**SPHERE, "torque.topic": "", "sensors": ["gyro"], "gyro": {"kind": "gyro", "topic": "imu", "noise": 0.01}}


def encoded(name, stamp_ns=0, /, **fields):
    message = new_message(name)
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp_ns, 10**9)
    vars(message).update(fields)
    return bytes(TYPES.serialize_cdr(message, name))


def write_raw(folder, kind, entries, apart=False):
    """`entries` are topic, type, time and CDR. With `apart`, no chunk holds two topics."""
    if kind == "bag":
        writer, store = rosbag1.Writer(folder / "raw.bag"), get_typestore(Stores.ROS1_NOETIC)
    else:
        plugin = rosbag2.StoragePlugin.MCAP if kind == "mcap" else rosbag2.StoragePlugin.SQLITE3
        writer, store = rosbag2.Writer(folder / "raw", version=8, storage_plugin=plugin), TYPES
    connections, last = {}, None
    with writer:
        for topic, name, time_ns, data in entries:
            if apart and topic != last == "/imu":  # an image ends its chunk by its size
                if kind == "bag":
                    writer.write_chunk(writer.chunks[-1])
                elif kind == "mcap":
                    writer.storage.close_chunk()
            last = topic
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, name, typestore=store)
            writer.write(connections[topic], time_ns, TYPES.cdr_to_ros1(data, name) if kind == "bag" else data)
    return next(folder.rglob(f"*.{kind}"))


def with_images(seconds, images_a_second):
    """An IMU at 200 Hz, and images of 1.1 MB."""
    image = encoded(IMAGE, data=np.frombuffer(random.Random(0).randbytes(1_100_000), np.uint8))
    for second in range(seconds):
        yield from (("/camera", IMAGE, ns(second - 0.5), image) for _ in range(images_a_second))
        yield from (("/imu", IMU, ns(second + k / 200), encoded(IMU, ns(second + k / 200))) for k in range(200))


def bytes_read():
    return int(Path("/proc/self/io").read_text().split()[1])


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="needs Linux's count of the bytes read")
@pytest.mark.parametrize(("kind", "options"), [*((kind, ["--no-report"]) for kind in KINDS), ("mcap", [])])
def test_a_replay_leaves_the_images_on_the_disk(tmp_path, capsys, kind, options):
    parameters, read_bytes = write_parameters(tmp_path / "gyro.yaml", GYRO_ONLY), []
    # The first replay loads the libraries. The second shows what any replay reads, such as the report's fonts.
    for k, images in enumerate([0, 0, 20]):
        (folder := tmp_path / str(k)).mkdir()
        bag, before = write_raw(folder, kind, with_images(2, images), apart=True), bytes_read()
        assert cotangent("replay", bag, "--params", parameters, "--output", folder / "out", *options) == 0
        read_bytes.append(bytes_read() - before)
    assert read_bytes[2] - read_bytes[1] < 0.1 * bag.stat().st_size
    assert capsys.readouterr().out.count("wrote 200 rows") == 3
    with open_recording(bag) as recording:
        assert recording.start_ns() == ns(-0.5)


@pytest.mark.parametrize("kind", KINDS)
def test_messages_of_one_time_come_as_they_were_written(tmp_path, kind):
    topics = random.Random(0).choices(["/a", "/b", "/c"], k=60)
    bag = write_raw(tmp_path, kind, [(topic, IMU, ns(k // 10), encoded(IMU)) for k, topic in enumerate(topics)])
    with open_recording(bag) as recording:
        assert [topic for topic, _, _ in recording.messages(recording.topics)] == topics


def write_mcap(path, name, messages, private=False, **options):
    """By the mcap package. It cannot write a private record, so a message on a channel of its own becomes one."""
    with path.open("wb") as file:
        writer = McapWriter(file, compression=CompressionType.NONE, enable_crcs=False, **options)
        writer.start("ros2")
        definition = TYPES.generate_msgdef(name.replace("/msg/", "/").replace("/", "/msg/"), ros_version=2)[0]
        channel = writer.register_channel("/topic", "cdr", writer.register_schema(name, "ros2msg", definition.encode()))
        for k, data in enumerate(messages):
            writer.add_message(channel, ns(k), data, ns(k))
            if private and k == 3:
                writer.register_channel("/private", "cdr", 0)
        writer.finish()
    data = bytearray(path.read_bytes())
    if private:
        data[data.index(b"/private") - 17] = 0x80  # the opcode of that channel's record
    path.write_bytes(data)
    return path


def read(path):
    with open_recording(path) as recording:
        messages = [message for _, _, message in recording.messages(["/topic"])]
        return messages, recording


WRITERS = pytest.mark.parametrize(
    "options",
    [{}, {"use_chunking": False}, {"index_types": IndexType.CHUNK}, {"index_types": IndexType.NONE}],
    ids=["indexed", "no chunks", "no index of messages", "no index"],
)


@WRITERS
def test_an_mcap_schema_may_leave_msg_out_of_its_name(tmp_path, options):
    path = write_mcap(tmp_path / "a.mcap", "sensor_msgs/Imu", [encoded(IMU, k) for k in range(9)], **options)
    messages, recording = read(path)
    assert [message.header.stamp.nanosec for message in messages] == list(range(9))
    assert recording.topics["/topic"].type == IMU and not recording.warnings


@WRITERS
def test_a_private_mcap_record_is_passed_over(tmp_path, options):
    path = write_mcap(tmp_path / "a.mcap", IMU, [encoded(IMU, k) for k in range(9)], private=True, **options)
    messages, recording = read(path)
    assert [message.header.stamp.nanosec for message in messages] == list(range(9)) and not recording.warnings


@pytest.mark.parametrize("options", [{"use_chunking": False}, {"chunk_size": 1000}], ids=["no chunks", "chunks"])
def test_a_cut_mcap_gives_every_whole_record(tmp_path, options):
    sent = [encoded(IMU, ns(k)) for k in range(9)]
    data = write_mcap(tmp_path / "a.mcap", IMU, sent, **options).read_bytes()
    ends = [data.index(message) + len(message) for message in sent]
    for size in [*range(ends[0], len(data), 23), *ends]:
        (tmp_path / "cut.mcap").write_bytes(data[:size])
        messages, recording = read(tmp_path / "cut.mcap")
        assert len(messages) == sum(end <= size for end in ends) and None not in messages
        assert f"cut off at byte {size}" in recording.warnings[0]


def test_a_joint_state_with_the_bytes_that_rclpy_leaves_after_empty_sequences(tmp_path):
    data = encoded(JOINTS, name=["wheel"], position=np.ones(1), velocity=np.full(1, 2.0))
    messages, _ = read(write_mcap(tmp_path / "a.mcap", JOINTS, [data + struct.pack("<I", 7), data + bytes(100)]))
    assert messages[0].velocity.tolist() == [2.0] and messages[1] is None


def test_joint_states_as_rclpy_serialises_them(tmp_path):
    pytest.importorskip("rclpy")
    from rclpy.serialization import serialize_message
    from sensor_msgs.msg import JointState

    sent = [
        JointState(name=["w" * length] * count, position=[1.0] * count * known, velocity=[2.0] * count)
        for length in range(1, 9)
        for count in range(4)
        for known in (0, 1)
    ]
    messages, recording = read(write_mcap(tmp_path / "a.mcap", JOINTS, map(serialize_message, sent)))
    assert not recording.undecodable
    assert [message.velocity.tolist() for message in messages] == [list(message.velocity) for message in sent]
