"""In the place of imu_filter_madgwick: from imu/data_raw and imu/mag to imu/data, with no file."""

from pathlib import Path

from launch.actions import LogInfo
from launch.launch_description_sources import load_python_launch_file_as_module

shared = load_python_launch_file_as_module(str(Path(__file__).with_name("shared.py")))

FLAGS = {
    "use_mag": "Take the heading from imu/mag (false with no file)",
    "publish_tf": "Publish fixed_frame to the IMU's frame on /tf (true, unless another node publishes that frame)",
    "reverse_tf": "Make the IMU's frame the parent (false)",
    "remove_gravity_vector": "Take gravity out of the acceleration (false)",
}
TEXTS = {"world_frame": "The world's axes: enu, ned or nwu (enu)", "fixed_frame": "The world's name on /tf (odom)"}


def nodes(context):
    flags = shared.arguments_given(context, FLAGS)  # the node explains one that is neither true nor false
    overrides = {name: {"true": True, "false": False}.get(text.lower(), text) for name, text in flags.items()}
    overrides |= shared.arguments_given(context, TEXTS)
    notes = []
    if not shared.arguments_given(context, ["use_mag", "params_file"]):
        overrides["use_mag"] = False
        notes.append(LogInfo(msg="The heading starts at zero and drifts; with a magnetometer, add use_mag:=true"))
    return [*notes, shared.estimator(context, overrides, executable="imu_filter_node", frames={"fixed_frame": "odom"})]


def generate_launch_description():
    return shared.description(nodes, FLAGS | TEXTS, params_file="", node_name="imu_filter")
