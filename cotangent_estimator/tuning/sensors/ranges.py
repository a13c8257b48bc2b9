"""Each gyro's range, where its readings are clipped."""

from collections.abc import Sequence

import numpy as np

from ...models.sensors.kind import Observes
from ...parameters.config import Config
from ...signals.clipping import clipping_level
from ..findings import Findings
from ..samples import Run, streams_of

_LEAST_RANGE = 2.0  # rad/s: 125°/s is the least that gyros offer


def find_ranges(findings: Findings, runs: Sequence[Run], guess: Config) -> None:
    for name, stream in streams_of(runs, guess, Observes.RATE).items():
        if guess.sensors[name].limit() == np.inf and (limit := clipping_level(stream.values, _LEAST_RANGE)):
            findings.changes[f"{name}.range"] = limit
            findings.add(f"{name}.range", [""], None, limit, np.nan)
