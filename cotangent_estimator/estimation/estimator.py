"""The public face of the pipeline that the node and the replay share."""

import logging
import os
from collections.abc import Mapping, Sequence
from typing import Any

from ..parameters import parameter_file
from ..parameters.config import Config, parse
from .estimate import Estimate
from .pipeline import Pipeline

log = logging.getLogger(__name__)

Parameters = Mapping[str, Any] | str | os.PathLike[str] | Config


def config_of(parameters: Parameters) -> Config:
    if isinstance(parameters, Config):
        return parameters
    config = parse(parameters) if isinstance(parameters, Mapping) else parameter_file.load(os.fspath(parameters))
    for warning in config.warnings:
        log.warning("%s", warning)
    return config


def _by_place(values: Any) -> Any:
    """A row of pandas is indexed by its labels."""
    return values.to_numpy() if hasattr(values, "to_numpy") else values


class Estimator:
    """Takes timed inputs, late or out of order, and gives the estimate for any recent or future time.

    `parameters` is the path of a ROS 2 parameter file, or a mapping with the same keys, nested or dotted.
    Times are integer nanoseconds. The same inputs in the same order give the same bits, however often
    `estimate` is called between them. It is not thread safe.
    """

    def __init__(self, parameters: Parameters) -> None:
        self._pipeline = Pipeline(config_of(parameters))
        self._pipeline.timeline.load_mixture()

    def reset(self) -> None:
        """Back to the state of a new Estimator, counts included. Changed parameters stay."""
        self._pipeline.reset()

    def add(
        self,
        name: str,
        stamp_ns: int | None,
        values: Sequence[float],
        covariance: Sequence[float] | None = None,
        received_ns: int | None = None,
    ) -> None:
        """Offer one sample of "torque", "wheels" or a sensor. A bad one is counted in `report`, never raised.

        It also takes "NAME.reference", "magnetorquers", "orbit", and "change", whose values are not read.
        `values` are as the message has them, and `covariance` is its 9 numbers, or 3×3. `received_ns` is on
        any clock, and by default the stamp. A sample stamped None or 0 takes that time, moved onto the stamps' clock.
        """
        self._pipeline.add(name, stamp_ns, _by_place(values), _by_place(covariance), received_ns)

    def estimate(self, stamp_ns: int | None = None) -> Estimate | None:
        """The prediction for a time on the stamps' clock, by default that of the newest input.

        None before the first input, for a time older than the history, and across more than `max_gap`.
        """
        shift_ns = self._pipeline.clock.steps.common_shift_ns
        estimate = self._pipeline.estimate(None if stamp_ns is None else int(stamp_ns) + shift_ns)
        if estimate:
            estimate.stamp_ns -= shift_ns
        return estimate

    def tick(self, now_ns: int) -> Estimate | None:
        """The prediction for the present, which is `now_ns` on the clock of `received_ns`.

        Stamps rise strictly between restarts: None while the present is not past the last one given.
        With no inputs configured, these calls are what starts the estimate and carries it on.
        """
        return self._pipeline.tick(now_ns)

    def set_attitude(
        self,
        attitude_xyzw: Sequence[float],
        covariance: Sequence[float] | None = None,
        now_ns: int | None = None,
    ) -> None:
        """Set the attitude at the present (see `tick`), by default at the newest input. The momentum stays.

        `covariance` is 9 numbers in the axes of `orientation_covariance`. None or zeros mean unknown.
        """
        self._pipeline.set_attitude(_by_place(attitude_xyzw), _by_place(covariance), now_ns)

    def set_parameters(self, changes: Mapping[str, Any]) -> None:
        """Change those that may change while it runs. Raises ValueError, and then changes nothing."""
        self._pipeline.set_parameters(changes)

    def report(self) -> dict[str, Any]:
        """`restarts`, and for each of the `inputs`: `received`, `used`, `dropped` by reason, and the mean `nis`.

        A sample that waits for later ones to bear its stamp out stands under the reason "held".
        """
        return self._pipeline.report()
