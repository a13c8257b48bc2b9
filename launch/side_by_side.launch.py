"""Both backends, following one simulator: eom/cotangent_estimator and ekf/cotangent_estimator.

Each estimator keeps its name, so that a `/**/cotangent_estimator` section reaches it, and has a
namespace of its own. Its relative input topics are remapped to the simulator's namespace.
"""

from pathlib import Path

import yaml
from launch import LaunchDescription
from launch.actions import LogInfo, OpaqueFunction
from launch.launch_description_sources import load_python_launch_file_as_module
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

shared = load_python_launch_file_as_module(str(Path(__file__).with_name("shared.py")))


def read_sections(path):
    """The file's sections, with every value as text. A bad file is for the nodes to explain."""
    try:
        sections = yaml.load(path.read_bytes(), Loader=yaml.BaseLoader)
    except yaml.YAMLError:
        return {}
    return sections if isinstance(sections, dict) else {}


def relative_topics(block):
    """Each relative name under a key `topic`, nested or dotted."""
    for key, value in block.items():
        if isinstance(value, dict):
            yield from relative_topics(value)
        elif key.split(".")[-1] == "topic" and isinstance(value, str) and value[:1] not in ("", "/", "~"):
            yield value


def nodes(context):
    sections = read_sections(shared.params_file(context))
    namespace = context.launch_configurations["namespace"]
    pushed = context.launch_configurations.get("ros_namespace")  # by a launch file that includes this one
    home = make_namespace_absolute(prefix_namespace(pushed, namespace)).rstrip("/")
    remappings = [(topic, f"{home}/{topic}") for topic in sorted({"cmd_torque", *relative_topics(sections)})]

    actions = [shared.simulator(context, estimators=2)]
    for backend in ("eom", "ekf"):
        own = f"{namespace.rstrip('/')}/{backend}" if namespace else backend
        actions.append(shared.estimator(context, backend=backend, namespace=own, remappings=remappings))
    actions += [
        LogInfo(msg=f"The section '{name}' reaches neither estimator here: name it '/**/cotangent_estimator'")
        for name in sections
        if "/" + name.lstrip("/") == f"{home}/cotangent_estimator"
    ]
    return actions


def generate_launch_description():
    return LaunchDescription([*shared.arguments(backend=False), OpaqueFunction(function=nodes)])
