"""`cotangent check`: would both nodes start with this file?"""

import logging
from argparse import Namespace

from ..core.errors import UserError
from ..estimation.parameter_file import ESTIMATOR, SIMULATOR, load, read
from ..estimation.real_time import check_for_nodes
from ..io.fields import parse_path, wires_of

log = logging.getLogger(__name__)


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
        for wire in wires_of(config):
            parse_path(wire, wire.field)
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
