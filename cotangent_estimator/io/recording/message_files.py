"""Finds the .msg files of custom types, for a bag that holds no definitions."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from rosbags.typesys import get_types_from_msg

from ..message_folder import MESSAGE_FOLDER
from .ros_types import is_standard, types_within

_RULE = "=" * 80  # between the types of one definition, as a bag has it


def _files(name: str) -> Iterator[Path]:
    """The likeliest first. In the user's folder, a package's files may lie under any name."""
    package, file = name.partition("/")[0], f"{name.rpartition('/')[2]}.msg"
    if folder := MESSAGE_FOLDER.get():
        found = (Path(top, file) for top, _, files in os.walk(folder.resolve()) if file in files)
        yield from sorted(found, key=lambda path: (package not in path.parts, len(path.parts), path))
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        yield Path(prefix, "share", package, "msg", file)


def definition_of(name: str) -> str:
    """With the custom types that it holds. Empty for a standard type, or where it has no file."""
    names, texts = [name], list[str]()
    for own in names:
        if not is_standard(own) and (path := next(filter(Path.is_file, _files(own)), None)):
            text = path.read_text("utf-8", "replace")
            texts.append(f"{_RULE}\nMSG: {own}\n{text}" if texts else text)
            with suppress(Exception):  # rosbags' parser has no one error. The decoder will name this type
                names += sorted(types_within(get_types_from_msg(text, own)[own][1]).difference(names))
    return "\n".join(texts)
