"""Both backends, following one simulator: eom/cotangent_estimator and ekf/cotangent_estimator.

Each estimator keeps its name, so that a `/**/cotangent_estimator` section reaches it, and has a
namespace of its own. Its relative input topics are remapped to the simulator's namespace.
"""

from pathlib import Path

from launch.actions import LogInfo
from launch.launch_description_sources import load_python_launch_file_as_module

shared = load_python_launch_file_as_module(str(Path(__file__).with_name("shared.py")))


def relative_topics(block):
    """Each relative name under a key `topic`, nested or dotted."""
    for key, value in block.items():
        if isinstance(value, dict):
            yield from relative_topics(value)
        elif key.split(".")[-1] == "topic" and isinstance(value, str) and value[:1] not in ("", "/", "~"):
            yield value


def nodes(context):
    sections = shared.read_sections(shared.params_file(context))
    namespace = context.launch_configurations["namespace"]
    home = shared.full_namespace(context, namespace)
    topics = {"cmd_torque", *(topic for _, keys in sections for topic in relative_topics(keys))}
    remappings = [(topic, f"{home}/{topic}") for topic in sorted(topics)]
    spaces = {backend: f"{namespace.rstrip('/')}/{backend}" if namespace else backend for backend in ("eom", "ekf")}

    actions = [shared.simulator(context, estimators=spaces.values())]
    for backend, own in spaces.items():
        actions.append(shared.estimator(context, backend=backend, namespace=own, remappings=remappings))
    actions += [
        LogInfo(msg=f"The section '{name}' reaches neither estimator here: name it '/**/cotangent_estimator'")
        for name, _ in sections
        if name == f"{home}/cotangent_estimator"
    ]
    return actions


def generate_launch_description():
    return shared.description(nodes, backend=False)
