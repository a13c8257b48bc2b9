"""Finds the files in a ROS 2 bag's folder. Its metadata.yaml is only compared with them, since it can be stale."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from ...core.errors import UserError

_STORAGE = re.compile(r"(.*?)(?:_\d+)?\.(?:db3|mcap)")  # the group is what the files of a split bag share


@dataclass
class Folder:
    files: list[Path] = field(default_factory=list)  # in recorded order
    claimed: dict[str, int] = field(default_factory=dict)  # messages on each topic, by the metadata
    warnings: list[str] = field(default_factory=list)


def _plain(name: str) -> str:
    """Old metadata has the folder in front of each name."""
    return re.split(r"[/\\]", name)[-1].removesuffix(".zstd")


def _family(name: str) -> str | None:
    return match[1] if (match := _STORAGE.fullmatch(name)) else None


def _in_order(name: str) -> list[Any]:
    """`bag_2` comes before `bag_10`."""
    return [int(piece) if k % 2 else piece for k, piece in enumerate(re.split(r"([0-9]+)", name))]


def _read_metadata(path: Path, folder: Folder) -> list[str]:
    try:
        metadata = yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        metadata = metadata["rosbag2_bagfile_information"]
        names = list(dict.fromkeys(map(_plain, metadata["relative_file_paths"])))
        for entry in metadata.get("topics_with_message_count") or ():
            topic = str(entry["topic_metadata"]["name"])
            folder.claimed[topic] = folder.claimed.get(topic, 0) + int(entry["message_count"])
    except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        problem = "is missing" if isinstance(error, FileNotFoundError) else "cannot be read"
        folder.warnings.append(f"{path}: {problem}, so the recorder may not have finished; the files are read as found")
        folder.claimed.clear()
        return []
    return names


def list_folder(path: Path) -> Folder:
    folder, entries = Folder(), sorted((entry for entry in path.iterdir() if entry.is_file()), reverse=True)
    listed = _read_metadata(path / "metadata.yaml", folder)
    # Where a file is there both plain and compressed, the plain one comes last, and wins.
    found = {
        name: entry
        for entry in entries
        if (name := _plain(entry.name)) in listed or (_family(name) and not name.startswith("."))
    }
    if not found:
        others = [entry.name for entry in reversed(entries) if entry.suffix in (".bag", ".ulg")]
        cure = f"; name one of its files, such as {others[0]}" if others else ""
        raise UserError(f"{path}: cannot be read as a recording: it holds no .db3 or .mcap file{cure}")
    names = [name for name in listed if name in found]
    families = {_family(name) for name in names}
    unlisted = sorted(found.keys() - listed, key=_in_order)
    added = [name for name in unlisted if not names or _family(name) in families]
    for files, problem in (
        ([name for name in listed if name not in found], "metadata.yaml lists files that are missing"),
        (added if listed else [], "metadata.yaml leaves out files, which are read too"),
        ([name for name in unlisted if name not in added], "files of another bag are not read"),
    ):
        if files:
            folder.warnings.append(f"{path}: {problem}: {', '.join(files)}")
    folder.files = [found[name] for name in (sorted(names + added, key=_in_order) if added else names)]
    return folder
