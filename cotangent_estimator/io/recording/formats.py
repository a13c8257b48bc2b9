"""Tells a file's format, and opens it with the reader for that."""

from collections.abc import Callable
from pathlib import Path

from ...core.errors import UserError
from . import mcap, ros1, sqlite, ulog
from .compression import ZSTD_MAGIC, unpack
from .part import Part

_SUFFIXES = {mcap.MAGIC: ".mcap", ros1.MAGIC: ".bag", sqlite.MAGIC: ".db3", ulog.MAGIC: ".ulg"}
_CONTAINERS: dict[str, Callable[[Path], Part]] = {".mcap": mcap.Mcap, ".bag": ros1.Ros1Bag, ".ulg": ulog.Ulog}


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def open_part(path: Path, scratch: Callable[[], Path]) -> Part:
    """`scratch` names a new temporary file. Raises UserError with a reason, which leaves out the file's name."""
    named, damage = Path(path.name.removesuffix(".zstd")).suffix.lower(), []
    if _start(path).startswith(ZSTD_MAGIC):
        packed, path = path, scratch()
        size = packed.stat().st_size
        with packed.open("rb") as source, path.open("wb") as target:
            if not unpack(source, size, "zstd", target.write):
                damage.append(f"cannot be decompressed past byte {source.tell()} of {size}")
    start = _start(path)
    if not start:
        raise UserError(f"it {damage[0]}" if damage else "it is empty")
    if start.startswith(b"#ROSBAG V1."):
        raise UserError("it is a ROS 1 bag older than format 2.0; run `rosbag fix` on it")
    suffix = next((suffix for magic, suffix in _SUFFIXES.items() if start.startswith(magic)), None)
    if suffix is None:
        if named not in _SUFFIXES.values():
            raise UserError("it is not a ROS 2 bag (a folder, .db3 or .mcap), a ROS 1 bag or a ULog")
        suffix = named
        damage.append(f"does not start as a {suffix} file does, at byte 0")
    part = sqlite.Sqlite(path, scratch) if suffix == ".db3" else _CONTAINERS[suffix](path)
    part.damage[:0] = damage
    if part.damage and not part.channels and not part.counts:
        raise UserError(f"it {part.damage[0]}")
    return part
