"""The estimator alone, as on a robot."""

from pathlib import Path

from launch.actions import LogInfo
from launch.launch_description_sources import load_python_launch_file_as_module

shared = load_python_launch_file_as_module(str(Path(__file__).with_name("shared.py")))


def nodes(context):
    actions = [shared.estimator(context)]
    if shared.params_file(context) == shared.PAPER:
        note = f"This runs the paper's example body, with no sensors ({shared.PAPER}); give yours as params_file:=FILE"
        actions.insert(0, LogInfo(msg=note))
    return actions


def generate_launch_description():
    return shared.description(nodes, backend=True)
