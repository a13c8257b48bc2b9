"""`--params` and `--set`, for the commands that take them."""

import logging
from argparse import Namespace

from ..estimation import parameter_file
from ..estimation.config import Config

log = logging.getLogger(__name__)


def load(arguments: Namespace, node: str = parameter_file.ESTIMATOR) -> Config:
    seed = getattr(arguments, "seed", None)
    overrides = arguments.set if seed is None else [*arguments.set, f"simulation.seed={seed}"]
    config = parameter_file.load(arguments.params, node, overrides)
    for warning in config.warnings:
        log.warning("%s", warning)
    return config
