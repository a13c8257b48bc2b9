"""Keeps the samples that `--hide` withholds from an attitude sensor, to score the outages where there is no truth."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from ..estimation.inputs import Validator
from ..evaluation.metrics import product
from ..parameters.config import Config
from .hiding import Outage
from .scoring import Truth


class HiddenTracker:
    """A `Sink` for all of that sensor's messages. Those that the filter heard would flatter it, so they stay out."""

    def __init__(self, name: str, config: Config, outages: Sequence[Outage], offset_ns: Callable[[], int]) -> None:
        """`offset_ns` gives how far the stamps are ahead of the times of receipt."""
        self.name, self.truth, self._sensor = name, Truth(4), config.sensors[name]
        self.variance = 0.0  # rad² on each axis, of its latest sample
        self._outages, self._offset_ns = [outage for outage in outages if name in outage.inputs], offset_ns
        self._validator = Validator(config, warns=False)
        self._validator.sensors[name].warns_of_guess = False

    def add(
        self, name: str, stamp_ns: int, values: Sequence[float], covariance: Sequence[float] | None, received_ns: int
    ) -> None:
        if any(outage.hides(received_ns) for outage in self._outages) and (
            sample := self._validator.check(name, stamp_ns, values, covariance, received_ns)
        ):
            stamp_ns = sample.stamp_ns or received_ns + self._offset_ns()
            self.truth.add(stamp_ns - round(1e9 * self._sensor.delay), sample.value)
            self.variance = float(sample.noise[:9:4].mean())

    def drop(self, name: str, reason: str) -> None:
        """The replay counts those."""

    def at(self, stamps_ns: Array, row_period_ns: float) -> Array:
        """The body's attitude xyzw for each row, or NaN."""
        attitude_xyzw = np.full((len(stamps_ns), 4), np.nan)
        known, read_xyzw = self.truth.at(stamps_ns, row_period_ns)
        from_body_xyzw = Rotation.from_quat(self._sensor.to_body_xyzw()).inv().as_quat()
        attitude_xyzw[known] = product(product(np.array(self._sensor.to_world_xyzw()), read_xyzw), from_body_xyzw)
        return attitude_xyzw
