"""The filter as a stage: valid samples go in at their stamps, in any order, and beliefs come out for any time."""

from enum import Enum, auto

import numpy as np

from ...core.algebra import Array
from ...core.errors import UserError
from ...core.record import address_of
from ...core.so3 import Quat
from ...parameters.config import Config
from ..assembly import assemble, auxiliary_source
from ..mixture.tasks import perform
from ..monitor.model_check import model_is_wrong
from ..records import FIRST_SENSOR, SET_ATTITUDE, TICK, TORQUE, WHEEL_SPEEDS, Alarm, Filter, Health, Sensor
from .history import History, Steps

Value = tuple[float, float, float, float]
NO_NOISE = np.zeros(9)
CLOCK = ""  # the input that only moves time on


class Keep(Enum):
    """What `Timeline.final_steps` hands out."""

    NOTHING = auto()
    EVENTS = auto()


def slots_of(config: Config) -> dict[str, list[tuple[int, int, float]]]:
    """For each event that an input's sample makes: its source, its shift from the stamp in ns, and its axes."""
    delays = [round(1e9 * delay) for delay in config.torque.delay - config.torque.latency - config.torque.lead()]
    torque = [
        (TORQUE + delays.index(delay), delay, float(sum(1 << k for k in range(3) if delays[k] == delay)))
        for delay in sorted(set(delays))
    ]
    slots = {
        CLOCK: [(TICK, 0, 0.0)],
        "torque": torque,
        "wheels": [(WHEEL_SPEEDS, -round(1e9 * config.wheels.delay), 0.0)],
    }
    for name, own in config.auxiliaries.items():
        slots[name] = [(auxiliary_source(config, name), round(1e9 * own.delay), 0.0)]
    for index, (name, sensor) in enumerate(config.sensors.items()):
        slots[name] = [(FIRST_SENSOR + index, -round(1e9 * sensor.delay), 0.0)]
    return slots


class Timeline:
    def __init__(self, config: Config, keep: Keep = Keep.NOTHING) -> None:
        space, self.blocks = assemble(config)
        self._may_split = Filter(space).mixture.most > 1
        self._slots, self._sensors = slots_of(config), list(config.sensors)
        delays = [
            config.torque.latency + config.torque.lead(),
            config.wheels.delay,
            *(sensor.delay for sensor in config.sensors.values()),
        ]
        self.reach_ns = round(1e9 * (config.general.history + max([0.0, *delays]))) + 1  # of a late sample
        lead_ns = max(shift_ns for slots in self._slots.values() for _, shift_ns, _ in slots)
        self.history = History(space, keep is not Keep.NOTHING, reach_ns=self.reach_ns + lead_ns)
        self._has_initial = any(key.startswith("initial.") for key in config.given)
        # Compile now, so that the first input never waits.
        self.history.insert(1, TICK, 0.0, 0.0, 0.0, 0.0, NO_NOISE)
        self.history.predict(1)
        self.reset()

    def load_mixture(self) -> None:
        """Now, for a caller that could not wait for it to compile at the first outage."""
        if self._may_split:
            address_of(perform)

    def reset(self) -> None:
        """The next sample starts anew."""
        self.start_ns: int | None = None  # the first stamp
        self._newest_ns = 0
        self._attitude_to_set: tuple[Quat, Array] | None = None

    def reconfigure(self, config: Config) -> None:
        """For a change of the constants. The states stay."""
        space, blocks = assemble(config)
        if changed := blocks.keys() ^ self.blocks.keys():
            raise UserError(f"{min(changed)}: cannot become exact or uncertain while the estimator runs; start again")
        self.history.change_filter(space)
        self.blocks = blocks

    def add(self, name: str, stamp_ns: int, value: Value, noise: Array) -> str | None:
        """None, or why the sample is not used. A torque is in N m, and the wheels' value is their momentum."""
        history, slots, (x, y, z, w) = self.history, self._slots[name], value
        if self.start_ns is None:
            self.start_ns = self._newest_ns = stamp_ns
            history.start(stamp_ns)
            if self._attitude_to_set:
                self.set_attitude(stamp_ns, *self._attitude_to_set)
        if history.room < 3:
            history.make_room(self._newest_ns - self.reach_ns)
        if stamp_ns > self._newest_ns:
            self._newest_ns = stamp_ns
        earliest_ns = stamp_ns + slots[0][1] if slots[0][1] < 0 else stamp_ns
        if earliest_ns < history.oldest_ns:
            # `initial` holds at the first stamp, so a sample of an earlier moment has no state to correct.
            if history.at_start:
                history.start_earlier(min(stamp_ns, history.oldest_ns) if self._has_initial else earliest_ns)
            if earliest_ns < history.oldest_ns:
                return "before_start" if history.at_start else "late"
        for source, shift_ns, axes in slots:
            if not history.insert(stamp_ns + shift_ns, source, x, y, z, axes or w, noise):
                return "repeat"
        return None

    def set_attitude(self, time_ns: int, attitude_xyzw: Quat, body_covariance: Array) -> None:
        """Before the start, it waits for that."""
        self._attitude_to_set = (attitude_xyzw, body_covariance) if self.start_ns is None else None
        if self.start_ns is not None:
            if self.history.room < 3:
                self.history.make_room(self._newest_ns - self.reach_ns)
            self.history.insert(time_ns, SET_ATTITUDE, *attitude_xyzw, body_covariance)

    def finish(self) -> None:
        """Make every step so far final."""
        if self.start_ns is not None:
            self.history.finish()

    def final_steps(self) -> list[Steps]:
        """Those that have become final since the last call."""
        steps, self.history.final = self.history.final, []
        return steps

    def source_of(self, name: str) -> int:
        """An input's number in the events."""
        return self._slots[name][0][0]

    def seconds_of_wrong_model(self) -> float:
        return 0.0 if self.start_ns is None else self.history.newest().trust.model_alarm.total

    def model_is_wrong(self) -> bool:
        return self.start_ns is not None and model_is_wrong(self.history.newest())

    def motion_alarm(self) -> Alarm:
        """Against `body.motion`. Only after the start."""
        return self.history.newest().vehicle.alarm

    def healths(self) -> tuple[float, dict[str, Health]]:
        """The filter's own time after the newest event, and each input's health then. None has one at the start."""
        if self.start_ns is None:
            return 0.0, {}
        f = self.history.newest()
        healths = {name: Sensor(f.sensors, k).health for k, name in enumerate(self._sensors)}
        return f.clock.now, {"wheels": f.wheels.health, **healths}
