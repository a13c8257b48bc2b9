"""The estimator, following the simulator."""

from pathlib import Path

from launch.launch_description_sources import load_python_launch_file_as_module

shared = load_python_launch_file_as_module(str(Path(__file__).with_name("shared.py")))


def nodes(context):
    spaces = [context.launch_configurations["namespace"]]
    return [
        shared.simulator(context, estimators=spaces),
        shared.estimator(context, shared.arguments_given(context, shared.BACKEND)),
        *shared.notes_of_sections(context, spaces),
    ]


def generate_launch_description():
    return shared.description(nodes, shared.BACKEND)
