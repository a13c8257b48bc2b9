"""Decompresses as much as can be of data that may be cut short."""

import bz2
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}


def unpack_chunk(data: bytes, compression: str) -> bytes:
    return _DECOMPRESSORS[compression]().decompress(data) if compression else data


def unpack_file(source: Path, target: Path) -> list[str]:
    """Gives the damage, as `Part.damage` has it."""
    with source.open("rb") as packed, zstd.ZstdFile(packed) as unpacked, target.open("wb") as file:
        try:
            file.writelines(iter(unpacked.read1, b""))
        except (EOFError, zstd.ZstdError):
            return [f"cannot be decompressed past byte {packed.tell()} of {source.stat().st_size}"]
    return []
