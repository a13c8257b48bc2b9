"""What both nodes begin with: a context, the log, checked parameters and message types."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from ..core.errors import UserError
from ..estimation import parameter_file
from ..estimation.config import Config, parse
from ..estimation.schema import REQUIRED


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


def _files() -> list[str]:
    return [path for flag, path in zip(sys.argv, sys.argv[1:], strict=False) if flag == "--params-file"]


@contextmanager
def started(name: str) -> Iterator[tuple[Node, Config]]:
    # Our reader goes first: ROS's own names neither the key nor the cure.
    for path in _files():
        file = parameter_file.read(path)
        if file.refused_by_ros:
            raise UserError(file.refused_by_ros[0])
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        node = Node(name, automatically_declare_parameters_from_overrides=True)
    except Exception as error:  # rclpy has no one public type for these
        raise UserError(f"ROS cannot start with these arguments: {' '.join(str(error).split())}") from None
    log, handler = logging.getLogger(__name__.partition(".")[0]), _ToRos(node)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        config = _declare(node, name == parameter_file.SIMULATOR)
        for warning in config.warnings:
            log.warning("%s", warning)
        yield node, config
    finally:
        log.removeHandler(handler)
        node.destroy_node()
        rclpy.try_shutdown()


def plain(value: Any) -> Any:
    """A parameter's value, with ROS's typed arrays as lists."""
    return value.tolist() if hasattr(value, "tolist") else value


def _declare(node: Node, is_simulator: bool) -> Config:
    overrides = {name: plain(node.get_parameter(name).value) for name in node.get_parameters_by_prefix("")}
    given = {name: value for name, value in overrides.items() if value is not None}
    if is_simulator and "body.inertia" not in given:
        for path in _files():
            given = {**parameter_file.read(path).parameters(parameter_file.SIMULATOR), **given}
    config = parse(given)
    for name, key in config.keys.items():
        if name in overrides and node.has_parameter(name):
            node.undeclare_parameter(name)
        unit = f" Unit: {key.unit}." if key.unit else ""
        descriptor = ParameterDescriptor(
            description=key.meaning.replace("`", "") + unit,
            read_only=is_simulator or not key.live,
            dynamic_typing=True,  # so that 100 serves for 100.0, and one number for a matrix
        )
        value = given.get(name, None if key.default is REQUIRED else key.default)
        node.declare_parameter(name, value, descriptor, ignore_override=True)
    return config


def message_class(type_name: str, key: str = "type") -> Any:
    package, _, name = type_name.split("/")
    try:
        return getattr(import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError):
        raise UserError(f"{key}: {type_name} is not installed; check its name, and source its workspace") from None
