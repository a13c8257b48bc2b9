"""`cotangent check`: would both nodes start with this file?"""

import logging
from argparse import Namespace
from difflib import get_close_matches
from importlib.util import find_spec

from ..core.errors import UserError
from ..io.feed import input_getter
from ..io.fields import check_one_type, parse_path, wires_of
from ..parameters.config import Config
from ..parameters.parameter_file import ESTIMATOR, SIMULATOR, load, read
from ..parameters.real_time import check_for_nodes

log = logging.getLogger(__name__)


def _check_wires(config: Config) -> None:
    wires = wires_of(config)
    for wire in wires:
        parse_path(wire, wire.field)
        check_one_type([other for other in wires if other.topic == wire.topic], wire.topic)
    if not find_spec("rosbags"):  # which colcon does not bring
        log.warning("the message types and fields are not checked, since rosbags is not installed")
        return
    from ..io.standard_messages import new_message, standard_types

    standard = standard_types().fielddefs
    for wire in wires:
        package, _, name = wire.type.rpartition("/")
        if wire.type in standard:
            try:
                input_getter(wire, new_message(wire.type), config)
            except UserError as error:
                if wire.key("type") in config.given:
                    raise
                log.warning("%s (a replay goes by the recording's type, but a node would refuse this)", error)
        elif near := get_close_matches(wire.type, [t for t in standard if t.startswith(f"{package}/")], 1, 0.95):
            raise UserError(f"{wire.key('type')}: {package} has no {name}; did you mean {near[0]}?")


def run(arguments: Namespace) -> None:
    file = read(arguments.file)
    if file.refused_by_ros:
        raise UserError(file.refused_by_ros[0])
    configs = [load(arguments.file, node, arguments.set) for node in (ESTIMATOR, SIMULATOR)]
    for _, keys in file.sections:
        if not isinstance(keys.get("use_sim_time", False), bool):
            raise UserError("use_sim_time: ROS takes only true or false here, without quotes")
    for config in configs:
        check_for_nodes(config)
    _check_wires(configs[0])
    for warning in (warning for config in configs for warning in config.warnings):
        log.warning("%s", warning)
    general, body = configs[0].general, configs[0].rigid_body
    print(f"ok: {general.backend} at {general.rate:g} Hz")
    for name in ("inertia", "damping", "torque_noise"):
        matrix = getattr(body, name)
        shown = matrix.diagonal() if abs(matrix).sum() == abs(matrix.diagonal()).sum() else matrix.ravel()
        print(f"body.{name}: {shown.tolist()}")
    for wire in wires_of(configs[0]):
        print(f"{wire.name}: {wire.kind} from {wire.topic} ({wire.type})")
