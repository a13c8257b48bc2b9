"""What the nodes begin with: a context, the log, checked parameters and message types."""

import json
import logging
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from importlib import import_module
from types import MappingProxyType
from typing import Any

import rclpy
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from ..core.errors import UserError
from ..core.keys import REQUIRED
from ..core.values import Limited
from ..io.feed import input_getter
from ..io.fields import wires_of
from ..parameters import parameter_file
from ..parameters.config import Config, parse
from ..parameters.real_time import check_for_nodes
from . import qos


def may_use_private_names() -> bool:
    """COTANGENT_PLAIN_RCLPY=1 keeps the nodes to rclpy's public interface."""
    return os.environ.get("COTANGENT_PLAIN_RCLPY", "") in ("", "0")


class _Node(Node):
    qos_overrides: Mapping[str, Any] = MappingProxyType({})  # none yet while rclpy makes its own topics
    moved: Mapping[str, str] = MappingProxyType({})  # the names that `body.namespace` changes

    def resolve_topic_name(self, topic: str, **options: Any) -> Any:
        return super().resolve_topic_name(self.moved.get(topic, topic), **options)

    def get_publishers_info_by_topic(self, topic: str, *options: Any) -> Any:
        return super().get_publishers_info_by_topic(self.moved.get(topic, topic), *options)

    def create_publisher(self, msg_type: Any, topic: str, qos_profile: Any, **options: Any) -> Any:
        profile = qos.overridden(self, self.qos_overrides, "publisher", topic, qos_profile)
        return super().create_publisher(msg_type, self.moved.get(topic, topic), profile, **options)

    def create_subscription(self, msg_type: Any, topic: str, callback: Any, qos_profile: Any, **options: Any) -> Any:
        profile = qos.overridden(self, self.qos_overrides, "subscription", topic, qos_profile)
        return super().create_subscription(msg_type, self.moved.get(topic, topic), callback, profile, **options)

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """Both parameter services come through here. rclpy's own refusal names no cure, and precedes any callback."""
        for parameter in parameter_list:
            if not self.has_parameter(parameter.name):
                (nearest,) = get_close_matches(parameter.name, self.get_parameters_by_prefix(""), 1, 0.0)
                reason = f"{parameter.name}: is not a parameter; did you mean {nearest}?"
                return SetParametersResult(successful=False, reason=reason)
            if self.describe_parameter(parameter.name).read_only:
                reason = (
                    f"{parameter.name}: is read-only while the node runs; edit the parameter file and start it again"
                )
                return SetParametersResult(successful=False, reason=reason)
        return super().set_parameters_atomically(parameter_list)


class _ToRos(logging.Handler):
    def __init__(self, node: Node) -> None:
        super().__init__()
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        # rclpy ties a severity to the line that logs, so each has its own.
        if record.levelno >= logging.WARNING:
            self._logger.warning(record.getMessage())
        else:
            self._logger.info(record.getMessage())


def _arguments(*flags: str) -> list[tuple[str, str]]:
    """Those flags with their values, in order, from between `--ros-args` and `--`."""
    found, is_ros = [], False
    for flag, value in zip(sys.argv, sys.argv[1:], strict=False):
        is_ros = flag == "--ros-args" or (is_ros and flag != "--")
        if is_ros and flag in flags:
            found.append((flag, value))
    return found


def _check_override(rule: str) -> None:
    name, _, text = rule.partition(":=")
    items = None
    with suppress(ValueError):
        items = json.loads(text)
    if isinstance(items, list) and {type(item) for item in items} == {int, float}:
        cure = [float(item) for item in items]
        raise UserError(f"{name}: ROS takes no whole and decimal numbers mixed in a list; write {cure}")


def _unwritable_log_folder() -> str:
    """Or "". ROS does not start if it cannot write its log file."""
    home = os.environ.get("ROS_HOME") or "~/.ros"
    folder = os.path.expanduser(os.environ.get("ROS_LOG_DIR") or os.path.join(home, "log"))
    with suppress(OSError):
        os.makedirs(folder, exist_ok=True)
    return "" if os.path.isdir(folder) and os.access(folder, os.W_OK) else folder


@contextmanager
def started(
    name: str, translate: Callable[[Node, dict[str, Any]], dict[str, Any]] | None = None
) -> Iterator[tuple[Node, Config]]:
    """`translate` makes the estimator's parameters of those that the node is given."""
    # Our reader goes first: ROS's own names neither the key nor the cure.
    sources = [
        parameter_file.read(value) if flag == "--params-file" else value
        for flag, value in _arguments("--params-file", "-p", "--param")
    ]
    files = [source for source in sources if not isinstance(source, str)]
    for file in files:
        if file.refused_by_ros:
            raise UserError(file.refused_by_ros[0])
    for _, rule in _arguments("-p", "--param"):
        _check_override(rule)
    unwritable = _unwritable_log_folder()
    try:
        more = ["--ros-args", "--disable-external-lib-logs", "--"] if unwritable else []
        rclpy.init(args=[sys.argv[0], *more, *sys.argv[1:]], signal_handler_options=SignalHandlerOptions.NO)
        node = _Node(name)
    except Exception as error:  # rclpy has no one public type for these
        raise UserError(f"ROS cannot start with these arguments: {' '.join(str(error).split())}") from None
    log, handler = logging.getLogger(__name__.partition(".")[0]), _ToRos(node)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        given = _given(node, sources)
        if translate and files and not given:
            log.warning("no section of %s names %s, so it is not used", files[0].path, node.get_fully_qualified_name())
        config = _configure(
            node, translate(node, given) if translate else given, files, name == parameter_file.SIMULATOR
        )
        for warning in (*(line for file in files for line in file.warnings), *config.warnings):
            log.warning("%s", warning)
        if unwritable:
            log.warning("%s cannot be written, so there is no log file; set ROS_LOG_DIR to keep one", unwritable)
        yield node, config
    finally:
        log.removeHandler(handler)
        node.destroy_node()
        rclpy.try_shutdown()


def plain(value: Any) -> Any:
    """A parameter's value, with ROS's typed arrays as lists."""
    return value.tolist() if hasattr(value, "tolist") else value


def _given(node: Node, sources: list[parameter_file.ParameterFile | str]) -> dict[str, Any]:
    """What the files and the `-p` rules give this node.

    ROS's own result is not used. It keeps a key's earlier value beside a later one of another type, and picks by type.
    It also files a rule under `/**`, where it loses to an earlier file's section for the node.
    """
    sections: list[tuple[str, dict[str, Any]]] = []
    for source in sources:
        if not isinstance(source, str):
            sections += [(section, dict(keys)) for section, keys in source.sections]
            continue
        target, _, text = source.partition(":=")
        addressee, _, name = target.rpartition(":")
        if addressee in ("", node.get_name()):
            name, value = parameter_file.parse_override(f"{name}={text}")
            for _, keys in sections:
                keys.pop(name, None)
            sections.append(("**", {name: value}))
    return parameter_file.resolve(sections, node.get_fully_qualified_name())


def _configure(
    node: _Node, given: dict[str, Any], files: list[parameter_file.ParameterFile], is_simulator: bool
) -> Config:
    node.qos_overrides = {name: value for name, value in given.items() if name.startswith(qos.PREFIX)}
    if isinstance(simulated := given.get("use_sim_time"), bool):
        node.set_parameters([Parameter("use_sim_time", value=simulated)])
    if is_simulator and "body.inertia" not in given:
        for file in reversed(files):
            if any("body.inertia" in keys for _, keys in file.sections):  # launch adds a file of overrides alone
                given = {**file.parameters(parameter_file.SIMULATOR), **given}
    if "body.inertia" not in given:
        _explain_missing_body(node, files)
    config = parse(given)
    check_for_nodes(config)
    for wire in wires_of(config):  # before the filter is compiled, so that a slip costs no wait
        if not is_simulator or wire.kind == "torque":
            input_getter(wire, message_class(wire.type, wire.key("type"))(), config)
    _declare(node, config, is_simulator)
    node.moved = _moved_topics(config, node.get_namespace())
    return config


def _moved_topics(config: Config, namespace: str) -> dict[str, str]:
    """In the recorded robot's own namespace, a topic from outside it, as a tracker's, stays where it was recorded."""
    recorded = config.body.namespace.strip("/")
    if not recorded or namespace == "/":
        return {}
    topics = [wire.topic for wire in wires_of(config) if not wire.topic.startswith(("/", "~"))]
    if namespace == f"/{recorded}":
        return {topic: f"/{topic}" for topic in topics}
    return {topic: topic.removeprefix(f"{recorded}/") for topic in topics}


def _explain_missing_body(node: Node, files: list[parameter_file.ParameterFile]) -> None:
    for file in files:
        for section, keys in file.sections:
            if "body.inertia" in keys:
                raise UserError(
                    f"body.inertia: is missing, as the section /{section} of {file.path} does not reach the node "
                    f"{node.get_fully_qualified_name()}; name the section /**"
                )
    if not files and not _arguments("-p", "--param"):
        raise UserError("body.inertia: is missing; give a parameter file with --ros-args --params-file FILE")


def _declare(node: Node, config: Config, is_simulator: bool) -> None:
    for name, key in config.keys.items():
        if node.has_parameter(name):  # imu_filter_node gives it another meaning
            continue
        unit = f" Unit: {key.unit}." if key.unit else ""
        descriptor = ParameterDescriptor(
            description=key.meaning.replace("`", "") + unit,
            read_only=is_simulator or not key.live,
            dynamic_typing=True,  # so that 100 serves for 100.0, and one number for a matrix
        )
        if isinstance(limited := key.parse, Limited):
            descriptor.additional_constraints, (low, high) = limited.allowed, limited.bounds
            if limited.kind is float:
                descriptor.floating_point_range = [FloatingPointRange(from_value=float(low), to_value=float(high))]
            elif limited.kind is int:
                descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high), step=1)]
        value = config.given.get(name, None if key.default is REQUIRED else key.default)
        node.declare_parameter(name, None if value == [] else value, descriptor, ignore_override=True)


def message_class(type_name: str, key: str = "type") -> Any:
    package, _, name = type_name.split("/")
    try:
        return getattr(import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError):
        raise UserError(f"{key}: {type_name} is not installed; check its name, and source its workspace") from None
