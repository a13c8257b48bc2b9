"""`--params` and `--set`, for the commands that take them."""

import logging
from argparse import Namespace
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..parameters import parameter_file
from ..parameters.config import Config
from .console import printable

log = logging.getLogger(__name__)


def _overrides(arguments: Namespace) -> list[str]:
    seed = getattr(arguments, "seed", None)
    return arguments.set if seed is None else [*arguments.set, f"simulation.seed={seed}"]


def load(arguments: Namespace, node: str = parameter_file.ESTIMATOR) -> Config:
    return _warned(parameter_file.load(arguments.params, node, _overrides(arguments)))


def overridden(config: Config, arguments: Namespace) -> Config:
    return _warned(config.changed(dict(map(parameter_file.parse_override, _overrides(arguments)))))


def mount_lines(values: Mapping[str, Any]) -> Iterator[str]:
    for key, value in values.items():
        text = printable(value) if isinstance(value, str) else f"[{', '.join(f'{x:.4g}' for x in np.ravel(value))}]"
        by_tf = key.endswith((".mount_xyzw", ".position"))
        yield f"{key}: is {text}, by the recording" + "'s /tf_static" * by_tf


def print_mounts(values: Mapping[str, Any]) -> None:
    for line in mount_lines(values):
        print(line)


def _warned(config: Config) -> Config:
    for warning in config.warnings:
        log.warning("%s", warning)
    return config
