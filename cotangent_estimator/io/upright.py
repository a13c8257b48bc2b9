"""Watches an accelerometer's first readings for the wrong sign, which no innovation can show."""

import logging
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core import so3
from ..models.translation import G
from ..parameters.config import Config
from . import flat
from .fields import Wire, is_attitude, value_getter
from .frames import absence_test, frame_getter

log = logging.getLogger(__name__)

DOWN_FRAME = re.compile(r"(^|[/_])(ned|frd)($|[/_])", re.IGNORECASE)  # as REP-103 marks axes whose z is down
CLEARLY = 0.5 * G  # m/s²: a mean reading past it, along an axis, points within 60° of that axis
_SAMPLES = 200  # that a mean is taken over
_FEWEST = 20  # samples, before which vibration may pass for a sign


class Upright:
    """Reverses readings that have the body upside down while the attitude in the same message has it upright."""

    def __init__(self, wire: Wire, first: Any, config: Config) -> None:
        sensor = config.sensors[wire.name]
        scale = sensor.scale_matrix()
        self._scale = np.eye(3) if scale is None else scale
        mount = np.reshape(so3.matrix(sensor.to_body_xyzw()), (3, 3))
        self._name, self._up = wire.name, (mount @ self._scale)[2].tolist()
        self._unit = float(np.cbrt(np.linalg.det(self._scale)))
        self._has_tracker = any(is_attitude(own.kind) for own in config.sensors.values())
        # With a sign or an inverting mount, the user has dealt with the axes; the attitude may then be in NED.
        self._get_attitude = None
        is_open = (np.diag(self._scale) > 0).all() and mount[2, 2] > -0.5
        if is_open and hasattr(flat.nested(first), "orientation_covariance"):
            own = Wire(wire.name, "attitude", wire.topic, wire.type, "orientation")
            self._is_absent = absence_test(own, first)
            if not DOWN_FRAME.search(frame_getter(own, first)(first)):
                self._get_attitude = flat.numbers_getter(value_getter(own, flat.nested(first)), first)
        self._count = self._attitudes = 0
        self._in_body = self._in_world = 0.0  # m/s²: the mean reading along each one's z
        self._is_reversed = self._has_warned = False
        self.is_watching = True

    def mended(self, message: Any, values: Sequence[float]) -> Sequence[float]:
        if len(values) != 3 or not 0.0 < self._unit * self._unit * sum(x * x for x in values) < (10.0 * G) ** 2:
            return values
        self._count += 1
        if self._count <= _SAMPLES:
            along = sum(k * x for k, x in zip(self._up, values, strict=True))
            self._in_body += (along - self._in_body) / self._count
        self._compare(message, values)
        is_inverted = self._in_body < -CLEARLY
        if self._is_reversed:
            self._is_reversed = self._in_world < 0.0
        elif self._count <= _SAMPLES:
            self._is_reversed = is_inverted and self._in_world < -CLEARLY
        if self._is_reversed and self._count >= _FEWEST:
            self._warn("the attitude in the same message has it upright, so the readings are reversed")
        elif self._count >= _SAMPLES:
            self.is_watching = False
            if is_inverted and not self._has_tracker:
                self._warn("if it is so, nothing is wrong")
        return [-x for x in values] if self._is_reversed else values

    def _compare(self, message: Any, values: Sequence[float]) -> None:
        if self._get_attitude is None or self._is_absent(message):
            return
        x, y, z, w = self._get_attitude(message)
        if abs(math.hypot(x, y, z, w) - 1.0) < 0.1 and (x or y or z):  # the identity is what an unfilled one holds
            up = 2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y)
            along = self._unit * sum(k * value for k, value in zip(up, values, strict=True))
            self._attitudes += 1
            self._in_world += (along - self._in_world) / min(self._attitudes, _SAMPLES)

    def _warn(self, verdict: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            is_plain = np.array_equal(self._scale, self._scale[0, 0] * np.eye(3))
            scale = f"{-self._scale[0, 0]:g}" if is_plain else str((0.0 - self._scale).ravel().tolist())
            log.warning(
                "%s: by its readings the body starts upside down; %s. If their sign is wrong, write `%s.scale: %s`. "
                "If the IMU's z points down, give its sensors a mount, as in `%s.mount_rpy: [3.1416, 0.0, 0.0]`",
                self._name, verdict, self._name, scale, self._name,
            )  # fmt: skip
