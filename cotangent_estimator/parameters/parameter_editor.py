"""Puts our values into a parameter file that exists, and leaves the rest of its text as it is."""

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from ..core.errors import UserError
from .config import parse
from .parameter_file import ESTIMATOR, SIMULATOR, ParameterFile, reaches, read_any, resolve
from .parameter_writer import complete, value_text

_UNSET = "null"  # as `ros2 param dump` writes it
_LINE_END = re.compile("\r\n|[\r\n\x85\u2028\u2029]")  # as YAML has them

Edit = tuple[int, int, str]  # the start and the end of some text, and what takes its place


def _entries(node: yaml.Node, prefix: str = "") -> Iterator[tuple[str, yaml.Node, yaml.Node]]:
    """The dotted name, the key and the value of each block and of each value."""
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        yield f"{prefix}{key.value}", key, value
        yield from _entries(value, f"{prefix}{key.value}.")


def _scalars(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.ScalarNode):
        return [node]
    parts = node.value if isinstance(node, yaml.SequenceNode) else [part for pair in node.value for part in pair]
    return [scalar for part in parts for scalar in _scalars(part)]


class _Text:
    """Makes the edits of one version of a file's text."""

    def __init__(self, text: str) -> None:
        self.text, self._starts = text, [0, *(end.end() for end in _LINE_END.finditer(text)), len(text)]
        self._newline = "\r\n" if "\r\n" in text else "\n"

    def _place(self, mark: Any) -> int:
        return self._starts[mark.line] + mark.column

    def _end(self, node: yaml.Node) -> int:
        """Of its last character. YAML's own end of a block lies past the comments that follow it."""
        if isinstance(node, yaml.CollectionNode) and not node.flow_style:
            return self._end(node.value[-1][1] if isinstance(node, yaml.MappingNode) else node.value[-1])
        end = self._place(node.end_mark)
        return len(self.text[:end].rstrip()) if getattr(node, "style", None) in ("|", ">") else end

    def replaced(self, key: yaml.Node, old: yaml.Node, value: Any) -> list[Edit]:
        """A list keeps its layout if it keeps its length, and else its comments."""
        scalars = _scalars(old)
        if isinstance(old, yaml.SequenceNode) and isinstance(value, list) and len(value) == len(scalars) > 0:
            texts = (value_text(float(item) if float in map(type, value) else item) for item in value)
            return [(self._place(s.start_mark), self._end(s), text) for s, text in zip(scalars, texts, strict=True)]
        start, end = self._end(key), self._end(old)
        bounds = [start, *(place for s in scalars for place in (self._place(s.start_mark), self._end(s))), end]
        gaps = (self.text[first:last] for first, last in zip(bounds[::2], bounds[1::2], strict=True))
        comments = [comment for gap in gaps for comment in re.findall("#[^\r\n]*", gap)]
        below = self._newline + " " * (key.start_mark.column + 2)
        return [(start, end, f": {value_text(value)}" + "".join(f"  {comment}{below}" for comment in comments))]

    def added(self, block: yaml.MappingNode, lines: list[str]) -> Edit:
        if block.flow_style:
            place = self._end(block.value[-1][1]) if block.value else self._place(block.start_mark) + 1
            return place, place, "".join(f", {line}" if block.value else f"{line}, " for line in lines)
        end = _LINE_END.search(self.text, self._end(block))
        place, indent = end.start() if end else len(self.text), " " * block.value[0][0].start_mark.column
        return place, place, "".join(f"{self._newline}{indent}{line}" for line in lines)

    def with_section(self, root: yaml.MappingNode | None, name: str, values: Mapping[str, Any]) -> Edit:
        pairs = [f"{key}: {value_text(value)}" for key, value in values.items()]
        if root and root.flow_style:
            return self.added(root, [f"{name}: {{ros__parameters: {{{', '.join(pairs)}}}}}"])
        lines = [f"{name}:", "  ros__parameters:", *(f"    {pair}" for pair in pairs)]
        if root:
            return self.added(root, lines)
        return len(self.text), len(self.text), self._newline.join([""] * bool(self.text) + lines + [""])

    def edited(self, edits: list[Edit]) -> str:
        text = self.text
        for start, end, new in sorted(edits, key=lambda edit: edit[0])[::-1]:  # those of one place keep their order
            text = text[:start] + new + text[end:]
        return text


def _changes(file: ParameterFile, node: str, wanted: Mapping[str, Any]) -> dict[str, Any]:
    """What the file must say otherwise, for the node to get these values."""
    config, held = parse(wanted), resolve(file.sections, node)
    values, changes = complete(config), {}
    for name, key in ((name, key) for name, key in config.keys.items() if name != "save_file"):
        value, old = values.get(name), held.get(name)
        if (value if value is not None else key.default) != (old if old not in (None, _UNSET) else key.default):
            changes[name] = _UNSET if value is None or value == [] else value
    # A mount or a position that is given as its default still stands before that of TF.
    stated = (name for name in wanted if name.endswith(".position") and name in config.keys and name not in held)
    return changes | {name: values[name] for name in stated}


def _set(file: ParameterFile, node: str, changes: Mapping[str, Any], is_shared: Callable[[str], bool]) -> ParameterFile:
    """Each value goes where it stands, unless a later section names the node; a new one goes beside its block.

    One that `is_shared` with other nodes under a wildcard goes into a section of the node's own.
    """
    text, edits, apart = _Text(file.text), [], {}
    order = [name for name, _ in file.sections if reaches(name, node)]
    sections = [(name, own) for first in order for name, own in file.nodes if name == first]
    sections = [(name, own) for name, own in sections if isinstance(own, yaml.MappingNode)]
    named = [k for k, (name, _) in enumerate(sections) if not name.endswith("*")]
    entries = [{name: (key, value) for name, key, value in _entries(own)} for _, own in sections]
    home = (named or [k for k, own in enumerate(entries) if "body.inertia" in own] or [-1])[-1]
    added: dict[yaml.MappingNode, list[str]] = {}
    for name, value in changes.items():
        holder = max((k for k, own in enumerate(entries) if name in own), default=-1)
        k = max(holder, home)
        if k < 0 or (is_shared(name) and k not in named and node.strip("/") not in order):
            apart[name] = value
        elif k == holder:
            edits += text.replaced(*entries[k][name], value)
        else:
            blocks = {f"{own}.": block for own, (_, block) in entries[k].items() if isinstance(block, yaml.MappingNode)}
            prefix = max((own for own in blocks if name.startswith(own)), key=len, default="")
            block: Any = blocks.get(prefix, sections[k][1])
            added.setdefault(block, []).append(f"{name.removeprefix(prefix)}: {value_text(value)}")
    # Where blocks end on one line, the innermost must be continued first.
    edits += [text.added(block, added[block]) for block in sorted(added, key=lambda own: -own.start_mark.index)]
    edits += [text.with_section(file.root, node, apart)] if apart else []
    return read_any(file.path, text.edited(edits))


def _of_others(file: ParameterFile, nodes: list[str], ours: set[str]) -> list[tuple[str, dict[str, Any]]]:
    """The sections that do not reach these nodes, and the keys that are not `ours` in those that do."""
    sections = (
        (name, {k: own for k, own in keys.items() if k not in ours or not any(reaches(name, n) for n in nodes)})
        for name, keys in file.sections
    )
    return [section for section in sections if section[1]]


def _merged(old: ParameterFile, new: ParameterFile, node: str, edits: bool) -> str:
    node = node or f"{old.namespace(ESTIMATOR)}/{ESTIMATOR}"
    simulator, wanted = f"{node.rpartition('/')[0]}/{SIMULATOR}", new.parameters(ESTIMATOR)
    ours = set(parse(wanted).keys)
    others = _of_others(old, [node, simulator], ours)
    sensors = tuple(key.removesuffix("kind") for key in resolve(old.sections, node) if key.endswith(".kind"))
    foreign = [
        (name, key) for name, own in others for key in own if not (key.startswith(sensors) and reaches(name, node))
    ]
    if not (foreign or (edits and old.text.strip())):
        return new.text
    has_twin = any(key in ours and "." in key and not name.endswith(SIMULATOR) for name, key in foreign)

    def is_shared(key: str) -> bool:
        """Any node may read a key such as `rate` or `publish_tf`, and a second estimator reads them all."""
        return has_twin or (bool(foreign) and "." not in key)

    file = _set(old, node, _changes(old, node, wanted), is_shared)
    if any(name.endswith(SIMULATOR) for name, _ in new.sections):  # its truth must not move with our values
        file = _set(file, simulator, _changes(file, simulator, new.parameters(SIMULATOR)), is_shared)
        file = _set(file, node, _changes(file, node, wanted), is_shared)
    parse(resolve(file.sections, node))
    is_whole = repr(_of_others(file, [node, simulator], ours)) == repr(others)  # by their text, since NaN may be there
    if not is_whole or _changes(file, node, wanted) or len(file.refused_by_ros) > len(old.refused_by_ros):
        raise UserError("its layout has no safe place for them")
    return file.text


def merged_text(path: Path, text: str, node: str, edits: bool) -> str:
    """What the file at `path` is to hold, so that `node` gets the values of `text`.

    Unless it `edits`, that is `text` itself if the file has nothing of other nodes. Raises UserError if something
    would be lost.
    """
    old = None
    try:
        old = read_any(path)
        return _merged(old, read_any(path, text), node, edits)
    except UserError as error:
        if old is None and not edits and b"ros__parameters" not in path.read_bytes():
            return text
        raise UserError(f"{path}: is left as it is, since our values cannot be put into it: {error}") from None
