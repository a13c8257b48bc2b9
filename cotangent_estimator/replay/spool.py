"""Rows of numbers in a temporary file, so that a long recording does not fill the memory."""

import tempfile
from pathlib import Path

import numpy as np

from ..core.algebra import Array


class Spool:
    """Read and written by slices. A memory map would count every page that it has touched as the process's own."""

    def __init__(self, dtype: np.dtype, folder: Path | None) -> None:
        """`dtype` is that of a whole row. The file has no name, so nothing is left of it however the process ends."""
        self._dtype, self._count = dtype, 0
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, rows: slice) -> Array:
        first, end, _ = rows.indices(self._count)
        self._file.seek(first * self._dtype.itemsize)
        return np.frombuffer(bytearray(self._file.read((end - first) * self._dtype.itemsize)), self._dtype)

    def put(self, first: int, rows: Array) -> None:
        self._file.seek(first * self._dtype.itemsize)
        self._file.write(rows.tobytes())
        self._count = max(self._count, first + len(rows))

    def append(self, rows: Array) -> None:
        self.put(self._count, rows)

    def clear(self) -> None:
        self._count = 0

    def close(self) -> None:
        self._file.close()
