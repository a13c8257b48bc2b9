"""The rows of a replay, in batches, and their CSV form."""

from dataclasses import dataclass
from typing import TextIO

import numpy as np
import orjson

from ..core.filter import timeline as out
from ..core.small import Array
from ..core.state import FLAT
from ..estimation.estimate import Estimate, raw

_UPPER = [(i, j) for i in range(6) for j in range(i, 6)]
CSV_HEADER = "stamp_ns,qx,qy,qz,qw,lx,ly,lz,wx,wy,wz,status," + ",".join(f"p{i}{j}" for i, j in _UPPER) + "\n"
_UPPER_COLUMNS = [out.OUT_COVARIANCE + 6 * i + j for i, j in _UPPER]


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of one run between restarts."""

    estimates: list[Estimate]
    stamps_ns: Array
    values: Array
    timeline_ns: Array  # see `Replay.shift_ns`

    @classmethod
    def of(cls, estimates: list[Estimate], shift_ns: int = 0) -> "Rows":
        stamps_ns = np.array([e.stamp_ns for e in estimates])
        return cls(estimates, stamps_ns, np.array([raw(e) for e in estimates]), stamps_ns + shift_ns)

    def _part(self, start: int, size: int) -> Array:
        return self.values[:, start : start + size]

    @property
    def attitude_xyzw(self) -> Array:
        return self._part(out.OUT_ATTITUDE, 4)

    @property
    def expected_momentum(self) -> Array:
        return self._part(out.OUT_MOMENTUM, 3)

    @property
    def group_momentum(self) -> Array:
        return self._part(out.OUT_GROUP_MOMENTUM, 3)

    @property
    def rate(self) -> Array:
        return self._part(out.OUT_RATE, 3)

    @property
    def covariance(self) -> Array:
        return self._part(out.OUT_COVARIANCE, 36).reshape(-1, 6, 6)

    @property
    def rate_covariance(self) -> Array:
        return self._part(out.OUT_RATE_COVARIANCE, 9).reshape(-1, 3, 3)

    @property
    def flat(self) -> Array:
        return self.values[:, out.OUT_STATE + FLAT]


def csv_lines(table: Array) -> list[str]:
    """Each row as the shortest text that reads back to the same doubles. orjson is many times faster than `repr`."""
    lines = orjson.dumps(np.ascontiguousarray(table), option=orjson.OPT_SERIALIZE_NUMPY).decode()[2:-2].split("],[")
    for k in np.flatnonzero(~np.isfinite(table).all(axis=1)):  # JSON has no NaN and no infinity
        lines[k] = ",".join(map(repr, table[k].tolist()))
    return lines


def write_csv(stream: TextIO, rows: Rows) -> None:
    means, covariances = csv_lines(rows.values[:, : out.OUT_COVARIANCE]), csv_lines(rows.values[:, _UPPER_COLUMNS])
    parts = zip(rows.estimates, means, covariances, strict=True)
    stream.write("".join([f"{e.stamp_ns},{mean},{e.status},{covariance}\n" for e, mean, covariance in parts]))
