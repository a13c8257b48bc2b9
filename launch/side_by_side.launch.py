"""Both backends, following one simulator: eom/cotangent_estimator and ekf/cotangent_estimator.

Each estimator keeps its name, so that a `/**/cotangent_estimator` section reaches it, and has a
namespace of its own. Its relative input topics are remapped to the simulator's namespace.
"""

from pathlib import Path

from launch.launch_description_sources import load_python_launch_file_as_module

shared = load_python_launch_file_as_module(str(Path(__file__).with_name("shared.py")))


def relative_topics(block):
    """Each relative name under a key `topic`, nested or dotted."""
    for key, value in block.items():
        if isinstance(value, dict):
            yield from relative_topics(value)
        elif key.split(".")[-1] == "topic" and isinstance(value, str) and value[:1] not in ("", "/", "~"):
            yield value


def names_a_robot(keys):
    return "body.namespace" in keys or "namespace" in keys.get("body", ())


def nodes(context):
    sections = shared.read_sections(shared.params_file(context))
    namespace = context.launch_configurations["namespace"]
    home = shared.full_namespace(context, namespace)
    topics = {"cmd_torque", *(topic for _, keys in sections for topic in relative_topics(keys))}
    remappings = [(topic, f"{home}/{topic}") for topic in sorted(topics)]
    spaces = {backend: f"{namespace.rstrip('/')}/{backend}" if namespace else backend for backend in ("eom", "ekf")}

    # The remappings go by the topics as they are written.
    as_written = {"body.namespace": ""} if any(names_a_robot(keys) for _, keys in sections) else {}
    return [
        shared.simulator(context, as_written, estimators=spaces.values()),
        *(shared.estimator(context, {**as_written, "backend": name}, own, remappings) for name, own in spaces.items()),
        *shared.notes_of_sections(context, spaces.values()),
    ]


def generate_launch_description():
    return shared.description(nodes, {})
