"""Takes single steps of the real filter from a state that a test may first displace."""

import numpy as np
from scipy.spatial.transform import Rotation

from cotangent_estimator.core import group, so3
from cotangent_estimator.core.algebra import ZERO, Vec, copy_into, vec
from cotangent_estimator.core.declaration import Declared, States
from cotangent_estimator.core.record import Record, Vector
from cotangent_estimator.filter.assembly import assemble
from cotangent_estimator.filter.records import FIRST_SENSOR, TICK, Filter
from cotangent_estimator.filter.smoothing.tracking import tracked
from cotangent_estimator.filter.timeline.history import History
from cotangent_estimator.models.dynamics import follow_inertia, rate_of
from cotangent_estimator.models.sensors import SENSORS
from cotangent_estimator.models.sensors.kind import Truth
from cotangent_estimator.parameters.config import parse


def derivative(function, size, h=1e-6):
    return np.array([np.subtract(function(d), function(-d)) for d in h * np.eye(size)]).T / (2 * h)


def close(found, expected, tolerance=1e-8):
    np.testing.assert_allclose(np.reshape(found, np.shape(expected)), expected, rtol=0, atol=tolerance)


def displace(belief, error):
    """In place, by an error of the first len(error) states."""
    a, e = vec(error[:3]), vec(error[3:6])
    if belief.on_group:
        belief.attitude_xyzw, belief.momentum = group.displaced((belief.attitude_xyzw, belief.momentum), a, e)
    else:
        belief.attitude_xyzw = (Rotation.from_quat(belief.attitude_xyzw) * Rotation.from_rotvec(a)).as_quat()
        belief.momentum += e
    belief.states[6 : len(error)] += error[6:]


def error_of(belief, other):
    """The inverse of `displace`."""
    a = (Rotation.from_quat(belief.attitude_xyzw).inv() * Rotation.from_quat(other.attitude_xyzw)).as_rotvec()
    e = np.subtract(other.momentum, belief.momentum)
    if belief.on_group:
        e = np.linalg.solve(np.reshape(so3.right_jacobian(vec(a)), (3, 3)), e)
    return np.r_[a, e, (other.states - belief.states)[6 : len(belief.covariance)]]


class Prior(Record):
    memory: Vector


def note_prior(f: Filter) -> None:
    """The first correction ends the transition."""
    f.belief.work.tracking = False
    copy_into(Prior(f.belief.work.notes).memory, f.memory)


class Probe:
    def __init__(self, given, seed=0, state_size=1e-3):
        """The attitude is random, and the uncertain states are `state_size` from their means."""
        self.random = np.random.default_rng(seed)
        start = {"attitude_xyzw": self.random.normal(size=4), "momentum": 0.3 * self.random.normal(size=3)}
        self.config = parse({"initial": {**start, "attitude_std": 0.01, "momentum_std": 0.01}, **given})
        self.space, blocks = assemble(self.config)
        self.learnt = {key: span for key, (span, _) in blocks.items()}
        self.belief = Filter(self.space).belief
        self.n = len(self.belief.covariance)
        self.belief.states[6 : self.n] += state_size * self.random.normal(size=self.n - 6)
        for key in {"body.weight", "body.body_steady", "body.first_push"} & self.learnt.keys():
            self.belief.states[self.learnt[key]] = 0.0  # so that it does not accelerate

    def step(self, dt, source=TICK, value=(0.0, 0.0, 0.0, 0.0), noise=(0.0,) * 9, error=None, keep=False):
        """The step's event, prior, transition and posterior, and the Filter. It is made on a copy, unless kept."""
        notes = Declared(Prior, memory=np.zeros(len(Filter(self.space).memory)))
        space = tracked(self.space, notes, note_prior, note_prior)
        f = Filter(space)
        f.belief.work.transition[:] = np.eye(self.n)
        if error is not None:
            displace(f.belief, error)
        history = History(space, keeps_final=True, capacity=4)
        history.insert(round(1e9 * dt), source, *map(float, value), np.array(noise, float))
        history.finish()
        if keep:
            self.space[:] = space[: len(self.space)]
        prior = Filter(space.copy())
        prior.memory[:] = Prior(f.belief.work.notes).memory
        return history.final[0].events[0], prior.belief, f.belief.work.transition, f.belief, f

    def reading(self, name):
        """The source, value and noise of the sample that a sensor's own simulation makes of the mean."""
        keys, belief = self.config.sensors[name], self.belief
        blocks = keys.blocks() | dict(SENSORS[keys.kind].declare(keys).blocks())
        layout = States(list(blocks.values()))
        own = {item: layout.means[layout.span(block)] for item, block in blocks.items()}
        own |= {key.partition(".")[2]: belief.states[span] for key, span in self.learnt.items() if f"{name}." in key}
        dynamics = Filter(self.space).dynamics
        follow_inertia(dynamics)
        velocity = vec(belief.states[self.learnt["body.velocity"]]) if "body.velocity" in self.learnt else ZERO
        truth = Truth(belief.attitude_xyzw, rate_of(dynamics, belief.momentum), ZERO, own, None, velocity)
        seen, given = SENSORS[keys.kind].simulate(keys, truth), Rotation.from_quat(keys.to_body_xyzw())
        mount = Rotation.from_rotvec(own["mount_rpy"]) * given
        if keys.in_world():
            value = (*Rotation.from_quat(keys.to_world_xyzw()).inv().apply(seen), 0.0)
        elif isinstance(seen, Vec):
            value = (*mount.inv().apply(seen) + given.inv().apply(own["bias"]), 0.0)
        else:
            value = (Rotation.from_quat(keys.to_world_xyzw()).inv() * Rotation.from_quat(seen) * mount).as_quat()
        return FIRST_SENSOR + list(self.config.sensors).index(name), value, np.diag(keys.noise**2).ravel()
