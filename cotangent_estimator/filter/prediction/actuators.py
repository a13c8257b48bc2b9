"""Declares the filter's record of the commands, from the parameters of the actuators."""

import math

import numpy as np

from ...core.declaration import Block, Declared
from ...models.actuator import EFFORT_TIME
from ...parameters.config import Config
from ..monitor.recovery import UNKNOWN_RATE
from .commands import UNKNOWN_TORQUE_TIME, Axis, Commands, Contributions
from .stepping import settling_rate


def declare_commands(config: Config, gains: Block) -> Declared:
    torque, inertia = config.torque, config.rigid_body.inertia
    timeout = torque.timeout if torque.topic else math.inf
    mixer, lead = config.command_to_torque[:, : gains.size], torque.lead()
    response_time = lead + torque.lag + torque.actuator_lag.max()
    # A body whose motion the sensors must find is under way. Only actuators that take time have a state to doubt.
    is_under_way = bool(torque.topic and config.sensors) and config.initial.momentum is None
    is_starting = float(is_under_way and response_time.any())
    fades = () if (times := config.torques["disturbance"].disturbance_time) is None else times
    return Declared(
        Commands,
        axes=[Declared(Axis, held_for=timeout, is_starting=is_starting) for _ in range(3)],
        timeout=timeout,
        cycle=len(torque.topics()),
        lag=torque.lag,
        lead=lead,
        jitter=torque.jitter,
        response_time=response_time,
        doubt_time=2.0 * response_time,  # so that the noise outlasts the error
        first_due=torque.delay + min(timeout, UNKNOWN_TORQUE_TIME),
        unknown_diffusion=UNKNOWN_RATE**2 / UNKNOWN_TORQUE_TIME * np.diag(inertia @ inertia),
        noise_growth=torque.noise_growth,
        gains=gains,
        mixer=mixer,
        actuator_lags=np.resize(torque.actuator_lag, gains.size),
        exponent=torque.exponent,
        settling=settling_rate(
            [lead, *torque.lag, *torque.actuator_lag, EFFORT_TIME * torque.noise_growth.any(), *fades]
        ),
        contributions=Declared(
            Contributions, **{name: np.zeros(mixer.shape) for name in ("commanded", "speeds", "applied")}
        ),
    )
