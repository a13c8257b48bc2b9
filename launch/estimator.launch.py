"""The estimator alone, as on a robot."""

from pathlib import Path

from launch import logging
from launch.launch_description_sources import load_python_launch_file_as_module

shared = load_python_launch_file_as_module(str(Path(__file__).with_name("shared.py")))


def nodes(context):
    if shared.params_file(context) == shared.PAPER:
        logging.get_logger("launch.user").warning(
            "This runs the paper's example body, which hears no sensor and is not your robot. Give your file as "
            "params_file:=FILE, or for an IMU with no file launch imu_filter.launch.py"
        )
    notes = shared.notes_of_sections(context, [context.launch_configurations["namespace"]])
    return [*notes, shared.estimator(context, shared.arguments_given(context, shared.BACKEND))]


def generate_launch_description():
    return shared.description(nodes, shared.BACKEND)
