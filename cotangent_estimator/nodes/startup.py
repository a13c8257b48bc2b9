"""What both nodes begin with: a context, the log, checked parameters and message types."""

import json
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from importlib import import_module
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from ..core.errors import UserError
from ..core.keys import REQUIRED
from ..io.feed import input_getter
from ..io.fields import wires_of
from ..parameters import parameter_file
from ..parameters.config import Config, parse
from ..parameters.real_time import check_for_nodes


def may_use_private_names() -> bool:
    """COTANGENT_PLAIN_RCLPY=1 keeps the nodes to rclpy's public interface."""
    return os.environ.get("COTANGENT_PLAIN_RCLPY", "") in ("", "0")


class _Node(Node):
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


def _arguments(*flags: str) -> list[str]:
    return [value for flag, value in zip(sys.argv, sys.argv[1:], strict=False) if flag in flags]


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
def started(name: str) -> Iterator[tuple[Node, Config]]:
    # Our reader goes first: ROS's own names neither the key nor the cure.
    files = [parameter_file.read(path) for path in _arguments("--params-file")]
    for file in files:
        if file.refused_by_ros:
            raise UserError(file.refused_by_ros[0])
    for rule in _arguments("-p", "--param"):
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
        config = _configure(node, files, name == parameter_file.SIMULATOR)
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


def _overrides(node: Node, files: list[parameter_file.ParameterFile]) -> dict[str, Any]:
    """The parameters that ROS has resolved for this node."""
    # rclpy's public way to these, declaring them all automatically, raises at `[]`, which arrives as unset.
    private = getattr(node, "_parameter_overrides", None) if may_use_private_names() else None
    if isinstance(private, dict) and all(isinstance(item, Parameter) for item in private.values()):
        return {name: [] if item.value is None else plain(item.value) for name, item in private.items()}
    # So ask for each name that was written anywhere. Here `[]` cannot be told from a key that is left out.
    names = [name for file in files for _, keys in file.sections for name in keys]
    names += [rule.partition(":=")[0].rpartition(":")[2] for rule in _arguments("-p", "--param")]
    values = {}
    for name in names:
        if name and not node.has_parameter(name):
            values[name] = node.declare_parameter(name, None, ParameterDescriptor(dynamic_typing=True)).value
            node.undeclare_parameter(name)
    return {name: plain(value) for name, value in values.items() if value is not None}


def _configure(node: Node, files: list[parameter_file.ParameterFile], is_simulator: bool) -> Config:
    given = _overrides(node, files)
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
            input_getter(wire, message_class(wire.type, f"{wire.name}.type")(), config)
    _declare(node, config, is_simulator)
    return config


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
        unit = f" Unit: {key.unit}." if key.unit else ""
        descriptor = ParameterDescriptor(
            description=key.meaning.replace("`", "") + unit,
            read_only=is_simulator or not key.live,
            dynamic_typing=True,  # so that 100 serves for 100.0, and one number for a matrix
        )
        value = config.given.get(name, None if key.default is REQUIRED else key.default)
        node.declare_parameter(name, None if value == [] else value, descriptor, ignore_override=True)


def message_class(type_name: str, key: str = "type") -> Any:
    package, _, name = type_name.split("/")
    try:
        return getattr(import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError):
        raise UserError(f"{key}: {type_name} is not installed; check its name, and source its workspace") from None
