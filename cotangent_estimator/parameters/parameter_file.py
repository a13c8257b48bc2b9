"""Reads a ROS 2 parameter file as ROS does, without ROS."""

import codecs
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml

from ..core.errors import UserError
from .config import Config, parse

ESTIMATOR, SIMULATOR = "cotangent_estimator", "cotangent_simulator"
LARGEST_FILE = 256 * 1024  # bytes
DEEPEST = 16

_TRUE = {"y", "Y", "yes", "Yes", "YES", "true", "True", "TRUE", "on", "On", "ON"}
_FALSE = {"n", "N", "no", "No", "NO", "false", "False", "FALSE", "off", "Off", "OFF"}
_RESOLVER: Any = yaml.resolver.Resolver()
_FLOAT = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\.?inf|infinity|\.?nan)", re.IGNORECASE | re.ASCII)


@dataclass
class ParameterFile:
    path: Path
    sections: list[tuple[str, dict[str, Any]]] = field(default_factory=list)
    refused_by_ros: list[str] = field(default_factory=list)  # clear to us, but ROS's parser stops at it
    warnings: list[str] = field(default_factory=list)
    text: str = ""
    nodes: list[tuple[str, yaml.Node]] = field(default_factory=list)  # of each section, with their places in `text`
    root: yaml.MappingNode | None = None  # of the last document

    def parameters(self, node: str) -> dict[str, Any]:
        """The keys for one of our nodes, in the namespace that the file is written for."""
        merged = resolve(self.sections, f"{self.namespace(node)}/{node}")
        if node == SIMULATOR and "body.inertia" not in merged:
            return {**self.parameters(ESTIMATOR), **merged}
        if not any(_names(name, node) for name, _ in self.sections):
            found = ", ".join(name for name, _ in self.sections)
            raise UserError(f"{self.path}: has no section for {node}, only for {found}; name the section /**")
        return merged

    def namespace(self, node: str) -> str:
        """The first to give the node a body: one in which a section names it, the root, or that of a wildcard."""
        ours = {name: _namespace(name) for name, _ in self.sections if _names(name, node)}
        named = {space for name, space in ours.items() if name.endswith(node)} - {""}
        literal = {space for space in named if "*" not in space}
        beside = {self.namespace(ESTIMATOR)} if node == SIMULATOR and not named else set()
        for options in (literal, named, beside, {""}, set(ours.values())):
            spaces = sorted(space for space in options if "body.inertia" in resolve(self.sections, f"{space}/{node}"))
            if len(spaces) > 1:
                raise UserError(f"{self.path}: has sections for several namespaces ({', '.join(spaces)}); keep one")
            if spaces:
                return spaces[0]
        return min(named or beside or set(ours.values()), default="")


def _names(section: str, node: str) -> bool:
    return section.split("/")[-1] in ("**", "*", node)


def _namespace(section: str) -> str:
    return "".join(f"/{part}" for part in section.split("/")[:-1] if part != "**")


def reaches(section: str, full_name: str) -> bool:
    """By ROS's wildcards: `*` is one part of a node's full name, and `**` any number of them."""
    wildcards = {"*": "/[^/]+", "**": "(/[^/]+)*"}
    pattern = "".join(wildcards.get(part, re.escape(f"/{part}")) for part in section.split("/"))
    return re.fullmatch(pattern, full_name) is not None


def resolve(sections: Iterable[tuple[str, dict[str, Any]]], full_name: str) -> dict[str, Any]:
    """The keys that reach a node. A later section wins, and as in ROS a repeated one has the place of its first."""
    by_name: dict[str, dict[str, Any]] = {}
    for name, keys in sections:
        if reaches(name, full_name):
            by_name.setdefault(name, {}).update(keys)
    merged = {key: value for keys in by_name.values() for key, value in keys.items()}
    if isinstance(names := merged.get("sensors"), list) and any(isinstance(name, dict) for name in names):
        raise UserError("sensors: takes no block inside its list; list names, and put their blocks beside it")
    return merged


def load(path: str | Path, node: str = ESTIMATOR, overrides: Iterable[str] = ()) -> Config:
    """A checked configuration, with `key=value` overrides on top."""
    file = read(path)
    config = parse({**file.parameters(node), **dict(map(parse_override, overrides))})
    ros = [f"{line} (read here, but a node would refuse it)" for line in file.refused_by_ros]
    return replace(config, warnings=(*ros, *file.warnings, *config.warnings))


def read(path: str | Path) -> ParameterFile:
    file = ParameterFile(Path(path))
    if not _with_sections(file, _text(file)).sections:
        raise UserError(f"{path}: has no parameters; begin it with `/**:` and, indented below, `ros__parameters:`")
    return file


def read_any(path: Path, text: str | None = None) -> ParameterFile:
    """It may have no section. `text` stands for what the file holds."""
    file = ParameterFile(path)
    return _with_sections(file, _text(file) if text is None else text)


def _with_sections(file: ParameterFile, text: str) -> ParameterFile:
    path, file.text = file.path, text
    documents = _compose(text, str(path))
    _check_tabs(file, text)
    for root in documents:
        if isinstance(root, yaml.MappingNode):
            _find_sections(file, root, "")
            file.root = root
        else:
            line = root.start_mark.line + 1
            file.refused_by_ros.append(f"{path}, line {line}: ROS takes no document without a section; remove its ---")
    return file


def _text(file: ParameterFile) -> str:
    try:
        with file.path.open("rb") as stream:
            data = stream.read(LARGEST_FILE + 1)
    except OSError as error:
        raise UserError(f"{file.path}: cannot be read: {error.strerror}") from None
    if len(data) > LARGEST_FILE:
        raise UserError(f"{file.path}: is larger than {LARGEST_FILE // 1024} KiB, the limit of a parameter file")
    try:
        return data.decode("utf-16" if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeDecodeError:
        file.refused_by_ros.append(f"{file.path}: is not UTF-8; save it as UTF-8")
        return data.decode("cp1252", errors="replace")


def _documents(text: str, where: str, loader: Any) -> list[yaml.Node]:
    depth = 0
    for event in yaml.parse(text, loader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        line = event.start_mark.line + 1 if event.start_mark else 0
        if depth > DEEPEST:
            raise UserError(f"{where}, line {line}: is nested deeper than the limit of {DEEPEST} levels")
        if isinstance(event, yaml.AliasEvent):
            raise UserError(f"{where}, line {line}: ROS takes no YAML alias (*{event.anchor}); write the value")
    return list(yaml.compose_all(text, loader))


def _compose(text: str, where: str) -> list[yaml.Node]:
    """The root of each document."""
    # PyYAML, unlike ROS's parser, stops at a tab inside a line.
    text = re.sub(r"(?<=\S)[ \t]*\t[ \t]*|^[ \t]+(?=#|\r?$)", lambda own: " " * len(own[0]), text, flags=re.MULTILINE)
    if yaml.__with_libyaml__:
        with suppress(yaml.YAMLError, UnicodeError):  # it is far faster, but PyYAML's own errors say more
            return _documents(text, where, yaml.CSafeLoader)
    try:
        return _documents(text, where, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 0
        cause = "is indented with a tab; use spaces" if "'\\t'" in str(error.problem) else None
        if pasted := re.search("^[^#\n]*\xa0", text, re.MULTILINE):
            line, cause = text.count("\n", 0, pasted.start()) + 1, "has a no-break space; type a plain one"
        raise UserError(f"{where}, line {line}: {cause or f'is not valid YAML: {error.problem}'}") from None
    except yaml.YAMLError:
        raise UserError(f"{where}: holds characters that are not text; save it as UTF-8") from None


def _check_tabs(file: ParameterFile, text: str) -> None:
    """libyaml, which ROS parses with, takes a tab on a blank line or before a comment in some places only."""
    if "\t" in text and yaml.__with_libyaml__:
        try:
            list(yaml.compose_all(text, yaml.CSafeLoader))
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 0
            file.refused_by_ros.append(f"{file.path}, line {line}: ROS takes no tab there; use spaces")


def _find_sections(file: ParameterFile, node: yaml.MappingNode, name: str) -> None:
    for key, value in node.value:
        if key.value == "ros__parameters" and name:
            _add_section(file, name.strip("/"), value)
        elif isinstance(value, yaml.MappingNode) and not re.fullmatch("(?i)ros_+param.*", str(key.value)):
            _find_sections(file, value, f"{name.rstrip('/')}/{str(key.value).lstrip('/')}")
        else:
            raise UserError(
                f"{file.path}, line {key.start_mark.line + 1}: `{key.value}` is out of place; parameters go under "
                "`/**:` and, indented below it, `ros__parameters:` (two underscores, lower case)"
            )


def _add_section(file: ParameterFile, section: str, node: yaml.Node) -> None:
    if section not in dict(file.sections):  # ROS merges a repeated section into the first of its name
        file.sections.append((section, {}))
    file.nodes.append((section, node))
    keys, own, last = dict(file.sections)[section], section.split("/")[-1], ""
    if (near := get_close_matches(own, (ESTIMATOR, SIMULATOR), 1, 0.85)) and near != [own]:
        file.warnings.append(f"/{section}: reaches only a node of that name; did you mean {near[0]}?")
    if not isinstance(node, yaml.MappingNode):
        file.refused_by_ros.append(f"/{section}: ROS takes no section without a parameter; remove it")
        return
    leaves = list(_leaves(node, ""))
    for place, (name, line, value) in enumerate(leaves, 1):
        if isinstance(value, yaml.MappingNode):
            if place < len(leaves):
                file.refused_by_ros.append(f"{name}: ROS misreads the keys after an empty block; remove the line")
            continue
        # In braces, `noise: 0,005` is a whole number and then a key without a value.
        if type(keys.get(last)) is int and not value.value and re.fullmatch(r".*\.\d+(e-?\d+)?", name):
            raise UserError(f"{last}: has a decimal comma on line {line}; write a point")
        if name in keys:
            file.warnings.append(f"{name}: stands twice; the one on line {line} holds")
        keys[name], last = _value(name, value, file.refused_by_ros), name


def _leaves(node: yaml.MappingNode, prefix: str) -> Iterator[tuple[str, int, yaml.Node]]:
    """The dotted name, the line and the node of each value and of each empty block."""
    for key, value in node.value:
        if isinstance(value, yaml.MappingNode) and value.value:
            yield from _leaves(value, f"{prefix}{key.value}.")
        else:
            yield f"{prefix}{key.value}", key.start_mark.line + 1, value


def _value(name: str, node: yaml.Node, refused: list[str]) -> Any:
    if isinstance(node, yaml.ScalarNode):
        if not node.value and not node.style:
            refused.append(f"{name}: has no value; give one, or remove the line")
        return node.value if node.style or _is_tagged_as_text(node) else _scalar(node.value)
    if isinstance(node, yaml.MappingNode):
        return {str(key.value): _value(name, value, []) for key, value in node.value}
    items = [_value(name, item, []) for item in node.value]
    if blocks := [item for item in items if isinstance(item, dict)]:
        # ROS reads all that follows a block's first key, further keys too, as the items of one list.
        kinds = {type(part) for block in blocks for part in (*list(block)[1:], *block.values())}
        if len(kinds) > 1 and not kinds & {list, dict}:
            refused.append(f"{name}: ROS takes blocks of several keys in a list only if all their values are text")
        return items
    flat = [part for item in items for part in (item if isinstance(item, list) else [item])]
    kinds = {type(item) for item in flat}
    if kinds <= {int, float} and (len(kinds) > 1 or flat != items):
        what = "whole and decimal numbers mixed" if flat == items else "nested list"
        refused.append(f"{name}: ROS takes no {what} in a list; write {[float(item) for item in flat]}")
    elif kinds == {bool, str}:
        refused.append(f"{name}: ROS reads y, n, on and the like as true or false; put each name in quotes")
    elif len(kinds) > 1:
        refused.append(f"{name}: ROS takes only values of one type in a list; write all as numbers, or all as text")
    return flat


def _is_tagged_as_text(node: yaml.ScalarNode) -> bool:
    """As in `!!str 5`."""
    return node.tag.endswith(":str") and node.tag != _RESOLVER.resolve(yaml.ScalarNode, node.value, (True, False))


def _scalar(text: str) -> Any:
    """ROS's reading of an unquoted value. PyYAML's differs: it takes 5e-06 for text, and 1:30 for a number."""
    if text in _TRUE or text in _FALSE:
        return text in _TRUE
    if re.fullmatch(r"[-+]?0[0-7]{1,18}", text):
        return int(text, 8)
    if re.fullmatch(r"[-+]?([1-9][0-9]{0,17}|0|0[xX][0-9a-fA-F]{1,15})", text):
        return int(text, 0)
    if _FLOAT.fullmatch(text):
        return float(re.sub(r"\.(?=[iInN])", "", text))
    return text or None


def parse_override(item: str) -> tuple[str, Any]:
    name, equals, text = item.partition("=")
    if not equals or not name.strip():
        raise UserError(f"--set {item}: write it as key=value, such as rate=50")
    name, documents = name.strip().removesuffix(":"), _compose(text, f"--set {name}")
    if len(documents) > 1 or any(isinstance(node, yaml.MappingNode) for node in documents):
        raise UserError(f"{name}: is given a block; give one value or one list, and each key of a block by itself")
    return name, _value(name, documents[0], []) if documents else ""
