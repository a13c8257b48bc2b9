"""What the launch files have in common: their arguments, and how each node is started."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

PACKAGE = "cotangent_estimator"


def arguments(*, backend):
    """The declarations of the launch arguments, with or without `backend`."""
    declared = [
        DeclareLaunchArgument(
            "params_file",
            default_value=str(Path(__file__).absolute().parents[1] / "config" / "paper.yaml"),
            description="The parameter file of every node",
        ),
        DeclareLaunchArgument("namespace", default_value="", description="The namespace of every node"),
        DeclareLaunchArgument(
            "use_sim_time",
            default_value="false",
            choices=["true", "false", "True", "False"],
            description="Follow /clock, which the simulator then publishes if it is launched too",
        ),
    ]
    if backend:
        description = "eom or ekf; empty keeps the parameter file's"
        declared.append(DeclareLaunchArgument("backend", default_value="", description=description))
    return declared


def params_file(context):
    """The parameter file. launch_ros itself would only warn of a missing one, and go on without it."""
    path = Path(context.launch_configurations["params_file"]).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"params_file: there is no file '{path}'")
    return path


def estimator(context, *, backend=None, namespace=None, remappings=None):
    """The estimator node. `backend` and `namespace` default to the launch arguments."""
    overrides = {"use_sim_time": _use_sim_time(context)}
    backend = backend or context.launch_configurations["backend"]
    if backend:
        overrides["backend"] = backend
    return _node(context, "estimator", overrides, namespace, remappings)


def simulator(context, *, estimators):
    """The simulator node. It is the source of simulated time, so it never waits for /clock itself.

    It does wait for its `estimators`: one that is still compiling would miss the start of the path.
    """
    overrides = {"use_sim_time": False, "simulation.subscribers": estimators}
    if _use_sim_time(context):
        overrides["simulation.clock"] = True
    return _node(context, "simulator", overrides)


def _use_sim_time(context):
    return context.launch_configurations["use_sim_time"].lower() == "true"


def _node(context, role, overrides, namespace=None, remappings=None):
    # Given both a name and a namespace, launch_ros files the overrides under the node's full name.
    # Otherwise they would join the file's `/**` section, and lose to the sections after it.
    return Node(
        package=PACKAGE,
        executable=f"{role}_node",
        name=f"cotangent_{role}",
        namespace=namespace or context.launch_configurations["namespace"],
        parameters=[params_file(context), overrides],
        remappings=remappings,
        output="screen",
        on_exit=_end_on_error,
    )


def _end_on_error(event, context):
    """Ends the launch when a node fails. It raises, since after a `Shutdown` action launch exits 0."""

    def fail(_):
        raise RuntimeError(f"{event.process_name} exited with code {event.returncode}")

    return [OpaqueFunction(function=fail)] if event.returncode and not context.is_shutdown else None
