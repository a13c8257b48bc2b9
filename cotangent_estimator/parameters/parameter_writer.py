"""Writes parameters as a nested ROS 2 parameter file, which ROS and plain YAML read alike."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..core.errors import UserError
from ..core.keys import REQUIRED
from .config import Config, parse
from .parameter_file import ESTIMATOR, SIMULATOR, ParameterFile, reaches

_BY_TOPIC = ("wheels", "magnetorquers", "orbit")  # blocks that a topic switches on


def value_text(value: Any) -> str:
    if isinstance(value, str | dict):
        return json.dumps(value, ensure_ascii=False)  # quoted, or ROS would take "y" for true
    if isinstance(value, list | tuple):
        mixed = {type(item) for item in value} == {int, float}  # which ROS refuses
        return f"[{', '.join(value_text(float(item) if mixed else item) for item in value)}]"
    return yaml.safe_dump(value).split("\n")[0]


def _lines(flat: Mapping[str, Any], depth: int) -> Iterator[str]:
    def start(name: str) -> str:
        return f"{'  ' * depth}{name if name.isidentifier() else value_text(name)}:"

    blocks: dict[str, dict[str, Any]] = {}
    for name, value in flat.items():
        top, dot, rest = name.partition(".")
        if dot and flat.get(top) is None:
            blocks.setdefault(top, {})[rest] = value
        elif value is not None:
            yield f"{start(name)} {value_text(value)}"
    for top, inner in blocks.items():
        if lines := list(_lines(inner, depth + 1)):
            yield start(top)
            yield from lines


def complete(config: Config) -> dict[str, Any]:
    """What is given, as plain values, and the defaults of the blocks in use."""
    unused = ("simulation.", *(f"{name}." for name in _BY_TOPIC if not config.given.get(f"{name}.topic")))
    unused += tuple(f"{name}.position" for name in config.sensors)  # written, it would hide that of /tf_static
    values = {name: key.default for name, key in config.keys.items() if not name.startswith(unused)} | config.given
    for name, value in values.items():
        if isinstance(value, np.ndarray | np.generic):
            values[name] = value.item() if value.ndim == 0 else value.ravel().tolist()
    return {name: value for name, value in values.items() if value is not REQUIRED}


def _simulator_overrides(source: ParameterFile, shared: Mapping[str, Any]) -> dict[str, Any]:
    """Where `source` tells the simulator from the estimator, its body is a truth of its own, and stays as it was."""
    given = source.parameters(SIMULATOR)
    if given == source.parameters(ESTIMATOR):
        return {}
    try:
        truth = parse(given)
    except UserError:  # the simulator will say what is wrong with it
        return {name: value for name, value in given.items() if value != shared.get(name)}
    values = complete(truth)
    for name in truth.sensors:
        if shared.get(f"{name}.mount_xyzw") is not None:  # the two forms of a mount may not meet
            values |= {f"{name}.mount_rpy": None, f"{name}.mount_xyzw": list(truth.sensors[name].own_mount_xyzw())}
    return {name: value for name, value in values.items() if value != shared.get(name)}


def commented_text(values: Mapping[str, Any], comments: Mapping[str, str], heading: str) -> str:
    """Only these values, each on a line with its whole key."""
    lines = [f"# {heading}", "/**:", "  ros__parameters:"]
    for name, value in values.items():
        comment = f"  # {comments[name]}" if comments.get(name) else ""
        lines += [f"    {name}: {value_text(value)}{comment}"] * (value is not None)
    return "\n".join(lines) + "\n"


def parameter_text(config: Config, source: ParameterFile | None, heading: str) -> str:
    """Every parameter under `/**`, defaults included, and after it what `source` has for other nodes."""
    shared = complete(config)
    source = source or ParameterFile(Path(), [("**", shared)])
    sections = [("**", shared), (f"**/{SIMULATOR}", _simulator_overrides(source, shared))]
    ours = [f"{source.namespace(node)}/{node}" for node in (ESTIMATOR, SIMULATOR)]
    sections += [
        (name, keys)
        for name, keys in source.sections
        if not name.endswith((ESTIMATOR, SIMULATOR)) and not any(reaches(name, node) for node in ours)
    ]
    lines = [f"# {heading}"]
    for name, keys in sections:
        if body := list(_lines(keys, 2)):
            lines += [f"/{name}:", "  ros__parameters:", *body]
    return "\n".join(lines) + "\n"
