"""Holds each file against the one that the user would run without `tune`."""

import math
from functools import cached_property

import numpy as np

from ...core.algebra import Array
from ...evaluation.metrics import attitude_errors
from ...models.sensors.kind import Observes
from ...parameters.config import Config
from ..dynamics.vertical import ups_at
from ..findings import Findings
from .outages import Examiner
from .scores import Score, troubled_fraction

_WORSE = 1.1  # the factor by which an error may grow
_TILT_FRACTION = math.sqrt(_WORSE**2 - 1)  # of a standard deviation: an independent error of that size adds as much
_TURN_FRACTION = math.sqrt(3.0)  # of the whole attitude's. A right model that learns a gyro's bias departs by up to 1
_LEAST_TILT, _LEAST_TURN = 0.0035, 0.02  # rad: departures that integration alone can make, in fast motion
_MORE_TROUBLE = 0.05  # of the time
_WALK_MARGIN = 1.5  # on the rate's usual walk: with no dynamics, that must cover the hardest motion


class Judge:
    def __init__(self, given: Config, examiner: Examiner, is_drafted: bool = False) -> None:
        self.examiner, self.given, self.score = examiner, given, examiner.score(given)
        self._has_seen_all = is_drafted and bool(given.torque.topic or given.wheels.topic)

    def is_matched_by(self, score: Score) -> bool:
        """In outages. A drafted model is a first fit that saw the held-out data too, so only a clear loss counts."""
        may_tie = self._has_seen_all and score.blind.error_over(self.score.blind).may_be_within(0.0)
        return may_tie or score.is_no_worse_than(self.score)

    def without_dynamics(self, config: Config) -> Config:
        """The gyros are believed, and an outage holds the last rate."""
        walk, body = _WALK_MARGIN * self.examiner.rate_walks, config.rigid_body
        noise = np.maximum(walk * np.diag(body.inertia), np.linalg.norm(body.torque_noise, axis=1))
        changes = {f"{name}.gate": 1.0 for name in config.observing(Observes.RATE)}
        unset = dict.fromkeys(("body.disturbance_std", "body.disturbance_walk", "body.disturbance_time"))
        return Findings({**changes, **unset, "torque.topic": "", "body.torque_noise": noise}).applied(config)

    @cached_property
    def _by_sensors_alone(self) -> Array:
        return self.examiner.track(self.without_dynamics(self.given))

    def _departures(self, track: Array) -> Array:
        """From the estimate of the sensors alone, of the attitude and the tilt: RMS, in what each may be."""
        both = np.isfinite(track["attitude_xyzw"][:, 0] + self._by_sensors_alone["attitude_xyzw"][:, 0])
        own, plain = track[both], self._by_sensors_alone[both]
        errors = attitude_errors(plain["attitude_xyzw"], own["attitude_xyzw"])
        spread = plain["covariance"].reshape(-1, 6, 6)[:, :3, :3]
        up = ups_at(plain["attitude_xyzw"])
        whole, heading = np.einsum("kii->k", spread), np.einsum("ki,kij,kj->k", up, spread, up)
        turns = np.square(errors).sum(axis=1) / (_TURN_FRACTION**2 * whole + _LEAST_TURN**2)
        own_up = ups_at(own["attitude_xyzw"])
        tilts = np.square(own_up - up).sum(axis=1) / (_TILT_FRACTION**2 * (whole - heading) + _LEAST_TILT**2)
        senses_tilt = bool(self.given.observing(Observes.FORCE))
        return np.sqrt([turns.mean(), senses_tilt * tilts.mean()])

    def stays_near(self, track: Array) -> bool:
        """With no attitude sensor, nothing shows which of two estimates is right, so a file may not move it far.

        It may depart from the sensors' own estimate as far as the given file does, and by a part of their uncertainty.
        """
        if self.examiner.of_angle:
            return True
        return bool((self._departures(track) <= 1.0 + _WORSE * self._departures(self.score.track)).all())

    def is_trusted_as_often(self, track: Array) -> bool:
        return bool(troubled_fraction(track) <= troubled_fraction(self.score.track) + _MORE_TROUBLE)

    def is_safe(self, score: Score) -> bool:
        """With the sensors live."""
        return score.tracks_as_well_as(self.score) and self.stays_near(score.track)
