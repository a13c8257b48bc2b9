"""What the launch files have in common: their arguments, and how each node is started."""

import re
from pathlib import Path

import yaml
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription, LogInfo, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

PACKAGE = "cotangent_estimator"
CONFIG = Path(__file__).absolute().parents[1] / "config"
PAPER = CONFIG / "paper.yaml"
BACKEND = {"backend": "eom or ekf"}
FRAMES = {"world_frame": "odom", "body_frame": "base_link"}
TRUE = ("true", "yes", "y", "on")
RESPAWN_DELAY = 2.0  # s; a node that refuses its parameters must not take a whole core


def description(nodes, own, *, params_file=PAPER, node_name="cotangent_estimator"):
    """The launch arguments, and then what `nodes` makes of them. `own` has the meanings of further ones, by name."""
    declared = [
        DeclareLaunchArgument(
            "params_file",
            default_value=str(params_file),
            description="The parameter file of every node: a path, or the bare name of a file in config/",
        ),
        DeclareLaunchArgument("namespace", default_value="", description="The namespace of every node"),
        DeclareLaunchArgument("node_name", default_value=node_name, description="The name of the estimator's node"),
        DeclareLaunchArgument("frame_prefix", default_value="", description="Goes before each frame, as robot1/ does"),
        DeclareLaunchArgument(
            "use_sim_time",
            default_value="",
            choices=["", "true", "false", "True", "False"],
            description="Follow /clock, which the simulator then publishes if it is launched too; "
            "empty keeps the parameter file's, or else the including launch file's",
        ),
        DeclareLaunchArgument("respawn", default_value="false", description="Start an estimator again when it ends"),
        *(
            DeclareLaunchArgument(name, default_value="", description=f"{meaning}; empty keeps the parameter file's")
            for name, meaning in own.items()
        ),
    ]
    # Outside a group, our defaults would become the values of a robot's own arguments of the same names.
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=nodes)])])


def params_file(context):
    """The parameter file. launch_ros itself would only warn of a missing one, and go on without it."""
    given = context.launch_configurations["params_file"]
    shipped = [] if "/" in given else [CONFIG / given, CONFIG / f"{given}.yaml"]
    for path in (Path(given).expanduser(), *shipped):
        if path.is_file():
            return path
    names = ", ".join(sorted(path.stem for path in CONFIG.glob("*.yaml")))
    raise FileNotFoundError(f"params_file: there is no file '{given}'; give a path, or one of {names}")


def _files(context):
    return [params_file(context)] if context.launch_configurations["params_file"] else []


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


def estimator(context, overrides=(), namespace=None, remappings=None, *, executable="estimator_node", frames=FRAMES):
    """The estimator node. `frames` has the defaults of the keys that take the prefix."""
    arguments, overrides = context.launch_configurations, dict(overrides)
    namespace, name = namespace or arguments["namespace"], arguments["node_name"]
    if arguments["use_sim_time"]:
        overrides["use_sim_time"] = arguments["use_sim_time"].lower() == "true"
    overrides |= _prefixed(context, frames, _given(context, namespace, name) | overrides)
    respawn = IfCondition(LaunchConfiguration("respawn")).evaluate(context)
    return _node(context, executable, name, overrides, namespace, remappings, respawn)


def arguments_given(context, names):
    return {name: value for name in names if (value := context.launch_configurations[name])}


def notes_of_sections(context, namespaces):
    """Of the file's sections for the estimator that miss it, since the launch renames or moves it."""
    name = context.launch_configurations["node_name"]
    nodes = [f"{full_namespace(context, namespace)}/{name}" for namespace in namespaces]
    usual = f"{full_namespace(context, context.launch_configurations['namespace'])}/cotangent_estimator"
    return [
        LogInfo(msg=f"The section '{section}' reaches no estimator here: name it '/**/{name}'")
        for section, _ in read_sections(params_file(context))
        if _reaches(section, usual) and not any(_reaches(section, node) for node in nodes)
    ]


def simulator(context, overrides=(), *, estimators):
    """The simulator node. It is the source of simulated time, so it never waits for /clock itself.

    It does wait for the estimators, whose namespaces are given: one that is still compiling would miss the start.
    """
    arguments, name = context.launch_configurations, "cotangent_simulator"
    overrides = {**dict(overrides), "use_sim_time": False, "simulation.subscribers": len(estimators)}
    theirs = [_given(context, namespace, arguments["node_name"]) for namespace in estimators]
    if any(str(arguments["use_sim_time"] or keys.get("use_sim_time")).lower() in TRUE for keys in theirs):
        overrides["simulation.clock"] = True
    overrides |= _prefixed(context, FRAMES, theirs[0] | _given(context, arguments["namespace"], name))
    return _node(context, "simulator_node", name, overrides, arguments["namespace"])


def _reaches(section, node):
    return re.fullmatch(re.escape(section).replace(r"/\*\*", r"(/\w+)*").replace(r"/\*", r"/\w+"), node)


def _given(context, namespace, name):
    """The top keys that an including launch file, and then the file, give a node."""
    node, given = f"{full_namespace(context, namespace)}/{name}", {}
    for source in (*context.launch_configurations.get("global_params", ()), *_files(context)):
        for section, keys in [("/**", dict([source]))] if isinstance(source, tuple) else read_sections(source):
            given |= keys if _reaches(section, node) else {}
    return given


def _prefixed(context, frames, given):
    """The prefix takes the place of one that a frame has, as that of the robot on which the file was tuned."""
    prefix = context.launch_configurations["frame_prefix"]
    given = {f"{name}.frame": own.get("frame") for name, own in given.items() if isinstance(own, dict)} | given
    frames = frames | {key: own for key, own in given.items() if key.endswith(".frame") and "/" in str(own)}
    bare = {key: str(given.get(key, usual)).removeprefix(prefix).rpartition("/")[2] for key, usual in frames.items()}
    return {key: prefix + frame for key, frame in bare.items() if prefix}


def _node(context, executable, name, overrides, namespace, remappings=None, respawn=False):
    # Given both a name and a namespace, launch_ros files the overrides under the node's full name.
    # Otherwise they would join the file's `/**` section, and lose to the sections after it.
    return Node(
        package=PACKAGE,
        executable=executable,
        name=name,
        namespace=namespace,
        parameters=[*_files(context), *([overrides] if overrides else [])],  # ROS refuses an empty section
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
