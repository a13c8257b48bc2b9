"""Writes parameters as a nested ROS 2 parameter file, which ROS and plain YAML read alike."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import yaml

from .config import Config
from .parameter_file import ESTIMATOR, ParameterFile
from .schema import REQUIRED


def _text(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)  # quoted, or ROS would take "y" for true
    if isinstance(value, list | tuple):
        numeric = all(type(item) in (int, float) for item in value) and any(type(item) is float for item in value)
        return f"[{', '.join(_text(float(item) if numeric else item) for item in value)}]"
    return yaml.safe_dump(value).split("\n")[0]


def _lines(flat: Mapping[str, Any], depth: int) -> Iterator[str]:
    blocks: dict[str, dict[str, Any]] = {}
    for name, value in flat.items():
        top, dot, rest = name.partition(".")
        if dot and top not in flat:
            blocks.setdefault(top, {})[rest] = value
        elif value is not None and value != []:
            yield f"{'  ' * depth}{name if name.isidentifier() else _text(name)}: {_text(value)}"
    for top, inner in blocks.items():
        if lines := list(_lines(inner, depth + 1)):
            yield f"{'  ' * depth}{top if top.isidentifier() else _text(top)}:"
            yield from lines


def _plain(value: Any) -> Any:
    return (
        value.ravel().tolist()
        if isinstance(value, np.ndarray)
        else value.item()
        if isinstance(value, np.generic)
        else value
    )


def parameter_text(config: Config, source: ParameterFile, heading: str) -> str:
    """Every parameter under `/**`, defaults included, and after it the sections that `source` has for other nodes."""
    unused = ("simulation.", *(() if config.wheels.topic else ("wheels.",)))
    defaults = {name: None if key.default is REQUIRED else key.default for name, key in config.keys.items()}
    values = {name: value for name, value in defaults.items() if not name.startswith(unused)} | config.given
    others = [(name, keys) for name, keys in source.sections if name.split("/")[-1] not in ("**", "*", ESTIMATOR)]
    lines = [f"# {heading}"]
    for name, keys in [("**", values), *others]:
        if body := list(_lines({key: _plain(value) for key, value in keys.items()}, 2)):
            lines += [f"/{name}:", "  ros__parameters:", *body]
    return "\n".join(lines) + "\n"
