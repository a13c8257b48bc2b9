"""What the launch files have in common: their arguments, and how each node is started."""

import re
from pathlib import Path

import yaml
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

PACKAGE = "cotangent_estimator"
PAPER = Path(__file__).absolute().parents[1] / "config" / "paper.yaml"
RESPAWN_DELAY = 2.0  # s; a node that refuses its parameters must not take a whole core


def description(nodes, *, backend):
    """The launch arguments, with or without `backend`, and then what `nodes` makes of them."""
    declared = [
        DeclareLaunchArgument("params_file", default_value=str(PAPER), description="The parameter file of every node"),
        DeclareLaunchArgument("namespace", default_value="", description="The namespace of every node"),
        DeclareLaunchArgument(
            "use_sim_time",
            default_value="",
            choices=["", "true", "false", "True", "False"],
            description="Follow /clock, which the simulator then publishes if it is launched too; "
            "empty keeps the parameter file's, or else the including launch file's",
        ),
        DeclareLaunchArgument("respawn", default_value="false", description="Start an estimator again when it ends"),
    ]
    if backend:
        meaning = "eom or ekf; empty keeps the parameter file's"
        declared.append(DeclareLaunchArgument("backend", default_value="", description=meaning))
    # Outside a group, our defaults would become the values of a robot's own arguments of the same names.
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=nodes)])])


def params_file(context):
    """The parameter file. launch_ros itself would only warn of a missing one, and go on without it."""
    path = Path(context.launch_configurations["params_file"]).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"params_file: there is no file '{path}'")
    return path


def read_sections(path):
    """The name and the keys of each section, with every value as text. A bad file is for the nodes to explain."""
    try:
        documents = list(yaml.load_all(Path(path).read_bytes(), Loader=yaml.BaseLoader))
    except yaml.YAMLError:
        return []
    return [section for document in documents for section in _sections(document, "")]


def _sections(block, name):
    for key, value in block.items() if isinstance(block, dict) else ():
        if key != "ros__parameters":
            yield from _sections(value, f"{name}/{key.strip('/')}")
        elif isinstance(value, dict):
            yield name, value


def full_namespace(context, namespace):
    """With what an including launch file has pushed, and no slash at the end."""
    pushed = context.launch_configurations.get("ros_namespace")
    return make_namespace_absolute(prefix_namespace(pushed, namespace)).rstrip("/")


def estimator(context, *, backend=None, namespace=None, remappings=None):
    """The estimator node. `backend` and `namespace` default to the launch arguments."""
    overrides = {}
    if use_sim_time := context.launch_configurations["use_sim_time"]:
        overrides["use_sim_time"] = use_sim_time.lower() == "true"
    if backend := backend or context.launch_configurations["backend"]:
        overrides["backend"] = backend
    respawn = IfCondition(LaunchConfiguration("respawn")).evaluate(context)
    return _node(context, "estimator", overrides, namespace, remappings, respawn)


def simulator(context, *, estimators):
    """The simulator node. It is the source of simulated time, so it never waits for /clock itself.

    It does wait for the estimators, whose namespaces are given: one that is still compiling would miss the start.
    """
    overrides = {"use_sim_time": False, "simulation.subscribers": len(estimators)}
    if any(_follows_clock(context, namespace) for namespace in estimators):
        overrides["simulation.clock"] = True
    return _node(context, "simulator", overrides)


def _follows_clock(context, namespace):
    """An estimator's `use_sim_time`: the last that is set by an including launch file, the file or the argument."""
    node, value = f"{full_namespace(context, namespace)}/cotangent_estimator", False
    for source in (*context.launch_configurations.get("global_params", ()), params_file(context)):
        sections = [("/**", dict([source]))] if isinstance(source, tuple) else read_sections(source)
        for name, keys in sections:
            if re.fullmatch(re.escape(name).replace(r"/\*\*", r"(/\w+)*").replace(r"/\*", r"/\w+"), node):
                value = keys.get("use_sim_time", value)
    return str(context.launch_configurations["use_sim_time"] or value).lower() in ("true", "yes", "y", "on")


def _node(context, role, overrides, namespace=None, remappings=None, respawn=False):
    # Given both a name and a namespace, launch_ros files the overrides under the node's full name.
    # Otherwise they would join the file's `/**` section, and lose to the sections after it.
    return Node(
        package=PACKAGE,
        executable=f"{role}_node",
        name=f"cotangent_{role}",
        namespace=namespace or context.launch_configurations["namespace"],
        parameters=[params_file(context), *([overrides] if overrides else [])],  # ROS refuses an empty section
        remappings=remappings,
        output="screen",
        respawn=respawn,
        respawn_delay=RESPAWN_DELAY,
        on_exit=_end_on_error if _is_whole_launch(context) and not respawn else None,
    )


def _is_whole_launch(context):
    """True if `ros2 launch` was given this very file: it then runs a description that includes only that."""
    known = context.get_locals_as_dict()
    root = getattr(known.get("event"), "launch_description", None)
    if root is None or len(root.entities) != 1 or not isinstance(root.entities[0], IncludeLaunchDescription):
        return False
    launched = root.entities[0].launch_description_source.location
    return Path(launched).resolve() == Path(known["current_launch_file_path"]).resolve()


def _end_on_error(event, context):
    """Ends the launch when a node fails. It raises, since after a `Shutdown` action launch exits 0."""

    def fail(_):
        raise RuntimeError(f"{event.process_name} exited with code {event.returncode}")

    return [OpaqueFunction(function=fail)] if event.returncode and not context.is_shutdown else None
