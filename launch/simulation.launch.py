"""The estimator, following the simulator."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import OpaqueFunction
from launch.launch_description_sources import load_python_launch_file_as_module

shared = load_python_launch_file_as_module(str(Path(__file__).with_name("shared.py")))


def nodes(context):
    return [shared.simulator(context, estimators=1), shared.estimator(context)]


def generate_launch_description():
    return LaunchDescription([*shared.arguments(backend=True), OpaqueFunction(function=nodes)])
