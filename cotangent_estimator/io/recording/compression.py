"""Decompresses as much as can be of a stream that may be cut or damaged."""

import bz2
import sys
from collections.abc import Callable
from typing import Any, BinaryIO

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}
_PIECE = 4096  # bytes; an error loses the output of the piece that it is in


def unpack_frame(source: BinaryIO, end: int, compression: str, write: Callable[[bytes], object]) -> bool:
    """Whether the frame was whole. `source` is left just after it, or where it broke."""
    decompressor = DECOMPRESSORS[compression]()
    while piece := source.read(max(0, min(_PIECE, end - source.tell()))):
        try:
            data = decompressor.decompress(piece)
        except (OSError, RuntimeError, zstd.ZstdError):
            return False
        write(data)
        if decompressor.eof:
            source.seek(-len(decompressor.unused_data or b""), 1)
            return True
    return False


def unpack(source: BinaryIO, end: int, compression: str, write: Callable[[bytes], object]) -> bool:
    """The same, for all the frames up to `end`."""
    while source.tell() < end:
        if not unpack_frame(source, end, compression, write):
            return False
    return True
