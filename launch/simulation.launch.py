"""The estimator, following the simulator."""

from pathlib import Path

from launch.launch_description_sources import load_python_launch_file_as_module

shared = load_python_launch_file_as_module(str(Path(__file__).with_name("shared.py")))


def nodes(context):
    namespace = context.launch_configurations["namespace"]
    return [shared.simulator(context, estimators=[namespace]), shared.estimator(context)]


def generate_launch_description():
    return shared.description(nodes, backend=True)
