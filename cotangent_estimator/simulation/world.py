"""The simulation, tick by tick, as the events that a robot would publish."""

import heapq
import logging
from collections.abc import Sequence

import numpy as np

from ..core.algebra import Array
from ..core.errors import UserError
from ..parameters.config import Config
from .faults import Event, Fault
from .profiles import profile_torque, start_of
from .sensors import TrueSensor
from .surroundings import Sky
from .translation import TrueTranslation
from .truth import TrueBody

log = logging.getLogger(__name__)

TRUE_POSE, TRUE_MOMENTUM = "truth/pose", "truth/momentum"
_BATCH = 1024  # ticks of the profile computed at once


class World:
    def __init__(self, config: Config, start_ns: int) -> None:
        self._config, self.start_ns = config, start_ns
        self.body = TrueBody(config, np.random.default_rng([config.simulation.seed, 0]))
        self.external = config.simulation.profile == "external"
        self._period_ns = 1e9 / config.simulation.rate
        self._ticks = 0
        # Each has its own stream of numbers, so that adding a sensor changes neither the truth nor the others.
        seed, rate = config.simulation.seed, config.simulation.rate
        self.translation = TrueTranslation(config, np.random.default_rng([seed, 4]))
        self._wheel_random = np.random.default_rng([seed, 1])
        self._sensors = {
            name: TrueSensor(sensor, config.simulated[name], rate, np.random.default_rng([seed, 2, *name.encode()]))
            for name, sensor in config.sensors.items()
        }
        self._unsent: list[tuple[int, Event]] = []  # a heap, by the time of sending since the start
        self._commands = self._effective = np.empty((0, 3))
        self._sky = Sky(config) if config.auxiliaries or config.reads() else None
        self._fault = None if config.fault.kind == "none" else Fault(config, np.random.default_rng([seed, 3]))
        self._obeyed: tuple[Array, int] = (np.zeros(config.command_to_torque.shape[1]), 0)
        if self.external and not config.torque.topic:
            raise UserError("simulation.profile: `external` obeys torque.topic, which is empty; give a topic")
        if config.initial.momentum is None and start_of(config)[1].any() and not config.sensors:
            log.warning("initial.momentum: is not set, so the estimate starts at rest but this profile does not")

    @property
    def next_ns(self) -> int:
        """The time of the next tick."""
        return self.start_ns + round(self._ticks * self._period_ns)

    def obey(self, commands: Sequence[float]) -> None:
        """A controller's commands, held from the next tick until they time out."""
        torque = self._config.torque
        self._obeyed = torque.effective(np.array(commands, float)), self.next_ns + round(1e9 * torque.timeout)

    def tick(self) -> list[Event]:
        """What is sent at `next_ns`."""
        now_ns, body = self.next_ns, self.body
        period, sky = 1e-9 * self._period_ns, self._sky
        if self._ticks:
            body.run_until(now_ns - self.start_ns, sky.during(self._ticks - 1) if sky else None)
        self.translation.follow(1e-9 * body.time_ns, body.attitude_xyzw, body.rate)
        body.travel(self.translation.airspeed())
        told = sky.messages(self._ticks) if sky else {}
        events = [Event(name, now_ns, values) for name, values in told.items()]
        if self.external:
            body.drive(self._obeyed[0] * (now_ns < self._obeyed[1]), period)
        else:
            row = self._ticks % _BATCH
            if row == 0:
                self._plan()
            body.drive(self._effective[row], period)
            if self._config.torque.topic:
                events.append(Event("torque", now_ns, self._commands[row].tolist()))
        if body.speeds.size:
            noise = self._config.wheels.noise * self._wheel_random.standard_normal(body.speeds.size)
            delay_ns = round(1e9 * self._config.wheels.delay)
            event = Event("wheels", now_ns + delay_ns, (body.speeds + noise).tolist())
            if delay_ns > 0:
                heapq.heappush(self._unsent, (body.time_ns + delay_ns, event))
            else:
                events.append(event)
        for name, sensor in self._sensors.items():
            is_due = self._ticks % sensor.every == 0
            if is_due and (sample := sensor.sample(body, self.translation, told.get(f"{name}.reference"))):
                event = Event(name, now_ns + sensor.delay_ns, *sample)
                heapq.heappush(self._unsent, (body.time_ns + sensor.sent_after_ns, event))
        while self._unsent and self._unsent[0][0] <= body.time_ns:
            events.append(heapq.heappop(self._unsent)[1])
        if self._fault:
            events = [self._fault.spoil(event, 1e-9 * body.time_ns) for event in events]
        events += [Event(TRUE_POSE, now_ns, body.attitude_xyzw), Event(TRUE_MOMENTUM, now_ns, body.momentum)]
        self._ticks += 1
        return events

    def _plan(self) -> None:
        simulation, torque, scale = self._config.simulation, self._config.torque, self._config.command_to_torque
        times = (self._ticks + 0.5 + np.arange(_BATCH)) / simulation.rate
        wanted = profile_torque(simulation.profile, simulation.torque, self._config.rigid_body, times)
        thrusts = wanted @ np.linalg.pinv(scale).T  # they give less than is wanted, where the actuators cannot give it
        # As a controller's, the commands may pass the limit.
        self._commands = torque.neutral + np.sign(thrusts) * (torque.dead_band + abs(thrusts) ** (1 / torque.exponent))
        self._effective = torque.effective(self._commands)
