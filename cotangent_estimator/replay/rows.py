"""The rows of a replay, in batches, and their CSV form."""

from dataclasses import dataclass
from typing import TextIO

import numpy as np
import orjson

from ..core.algebra import Array
from ..estimation.estimate import Estimate, raw
from ..filter.records import Summary

_UPPER = [(i, j) for i in range(6) for j in range(i, 6)]
CSV_HEADER = "stamp_ns,qx,qy,qz,qw,lx,ly,lz,wx,wy,wz,status," + ",".join(f"p{i}{j}" for i, j in _UPPER)
CSV_HEADER += ",components,cluster_weight\n"
_COLUMNS = np.arange(Summary.SIZE)
_MEAN_COLUMNS = np.concatenate(
    [_COLUMNS[Summary.span(name)] for name in ("attitude_xyzw", "expected_momentum", "rate")]
)
_UPPER_COLUMNS = _COLUMNS[Summary.span("covariance")].reshape(6, 6)[np.triu_indices(6)]
_COMPONENTS, _CLUSTER_WEIGHT = (Summary.span(name).start for name in ("components", "cluster_weight"))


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

    def _part(self, name: str) -> Array:
        return self.values[:, Summary.span(name)]

    @property
    def attitude_xyzw(self) -> Array:
        return self._part("attitude_xyzw")

    @property
    def expected_momentum(self) -> Array:
        return self._part("expected_momentum")

    @property
    def group_momentum(self) -> Array:
        return self._part("momentum")

    @property
    def rate(self) -> Array:
        return self._part("rate")

    @property
    def covariance(self) -> Array:
        return self._part("covariance").reshape(-1, 6, 6)

    @property
    def rate_covariance(self) -> Array:
        return self._part("rate_covariance").reshape(-1, 3, 3)

    @property
    def on_group(self) -> Array:
        return self._part("on_group")[:, 0] > 0


def csv_lines(table: Array) -> list[str]:
    """Each row as the shortest text that reads back to the same doubles. orjson is many times faster than `repr`."""
    lines = orjson.dumps(np.ascontiguousarray(table), option=orjson.OPT_SERIALIZE_NUMPY).decode()[2:-2].split("],[")
    for k in np.flatnonzero(~np.isfinite(table).all(axis=1)):  # JSON has no NaN and no infinity
        lines[k] = ",".join(map(repr, table[k].tolist()))
    return lines


def write_csv(stream: TextIO, rows: Rows) -> None:
    means, covariances = csv_lines(rows.values[:, _MEAN_COLUMNS]), csv_lines(rows.values[:, _UPPER_COLUMNS])
    counts, weights = rows.values[:, _COMPONENTS].astype(int).tolist(), rows.values[:, _CLUSTER_WEIGHT].tolist()
    parts = zip(rows.estimates, means, covariances, counts, weights, strict=True)
    stream.write("".join([f"{e.stamp_ns},{mean},{e.status},{p},{n},{weight}\n" for e, mean, p, n, weight in parts]))
