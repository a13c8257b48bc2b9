"""Tells a file's format, and opens it with the reader for that."""

from collections.abc import Callable
from pathlib import Path

from ...core.errors import UserError
from . import mcap, ros1, sqlite, table
from .compression import ZSTD_MAGIC, unpack_file
from .part import Part

_ULOG_MAGIC = b"ULog\x01\x12\x35"
_DATAFLASH_MAGIC = b"\xa3\x95"


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _by_index(path: Path, indexed: Callable[[Path], Part], scanned: Callable[[Path], Part]) -> Part:
    try:
        return indexed(path)
    except Exception:  # rosbags lets through whatever its parsing raises
        return scanned(path)


def _open(path: Path, suffix: str, scratch: Callable[[], Path]) -> Part:
    start = _start(path)
    if start.startswith(mcap.MAGIC):
        return _by_index(path, mcap.IndexedMcap, mcap.ScannedMcap)
    if start.startswith(ros1.MAGIC):
        return _by_index(path, ros1.IndexedRos1, ros1.ScannedRos1)
    if start.startswith(sqlite.MAGIC):
        return sqlite.open_sqlite(path, scratch)
    if start.startswith(_ULOG_MAGIC):
        from .ulog import Ulog  # rosdep cannot install pyulog, and the other formats must open without it

        return Ulog(path)
    if start.startswith(_DATAFLASH_MAGIC) or (start and suffix == ".bin"):  # its start may be damaged
        from .dataflash import Dataflash  # nor must they need pymavlink

        return Dataflash(path)
    if not start:
        raise UserError("it is empty")
    if start.startswith(b"#ROSBAG V1."):
        raise UserError("it is a ROS 1 bag older than format 2.0; run `rosbag fix` on it")
    if suffix in (".mcap", ".bag", ".db3", ".ulg"):
        raise UserError(f"it does not start as a {suffix} file does")
    if suffix in table.SUFFIXES:
        return table.Tables(path, [path], scratch)
    raise UserError(
        "it is not a ROS 2 bag (a folder, .db3 or .mcap), a ROS 1 bag, a ULog or an ArduPilot .BIN, "
        "nor named as a table is (.csv, .tsv or .txt)"
    )


def open_part(path: Path, scratch: Callable[[], Path]) -> Part:
    """`scratch` names a new temporary file. Raises UserError with a reason, which leaves out the file's name."""
    suffix, damage = Path(path.name.removesuffix(".zstd")).suffix.lower(), []
    if _start(path).startswith(ZSTD_MAGIC):
        packed, path = path, scratch()
        if (damage := unpack_file(packed, path)) and not _start(path):
            raise UserError(f"it {damage[0]}")
    part = _open(path, suffix, scratch)
    part.damage[:0] = damage
    if part.damage and not part.channels and not part.counts:
        raise UserError(f"it {part.damage[0]}; {part.REPAIR}")
    return part
