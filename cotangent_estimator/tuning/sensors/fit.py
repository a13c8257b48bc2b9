"""The sensors' own parameters: mount, delay and bias by comparing them, and noises by the filter's innovations."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from ...core.algebra import Array
from ...filter.monitor.gate import MAX_NIS
from ...filter.records import OUTLIER, SATURATED, USED
from ...models.sensors.gyro import SATURATED_FRACTION
from ...models.sensors.gyro import Keys as GyroKeys
from ...models.sensors.kind import Observes
from ...parameters.config import Config
from ...signals.noise import rough_noise
from ...signals.turns import summed_turns
from ..dynamics.fit import Fit
from ..dynamics.flight import stride_of
from ..dynamics.forecast import SAMPLE
from ..findings import AXES, Findings
from ..samples import Run, Stream, in_body_axes, is_wild, joined
from ..validation.rehearsal import innovations
from .alignment import LARGEST_TURN_STD, Alignment, align

_OF_THE_TURN = Observes.RATE, Observes.ATTITUDE
_ROUNDS = 5
_FEWEST = 24  # samples, to tell a noise by
_LEAST_RANGE = 2.0  # rad/s: 125°/s is the least that gyros offer
_STUCK = 8  # samples in a row at the largest value, to tell a range by
_TOO_MANY_REJECTED = 0.003
_REFUTED = 4.0  # standard deviations
_STRIDE, _SMOOTH = 4, 2.5  # samples so far apart show the same white noise, twice a random walk's, and more if filtered


def streams_of(runs: Sequence[Run], config: Config, what: Observes) -> dict[str, Stream]:
    streams = {name: joined(runs, name) for name in config.observing(what)}
    return {name: stream for name, stream in streams.items() if stream and len(stream.times) >= _FEWEST}


def _clips_at(values: Array) -> float | None:
    """The reading at which an axis sticks, if one does: noise would not repeat its largest value so often.

    A smooth peak in coarse steps repeats it too, but then dwells as long on the next steps down.
    """
    # The axes have one range, but for their calibration. A few samples beyond it may be wild.
    least = max(_LEAST_RANGE, 0.9 * np.sort(np.abs(values).max(axis=1))[-_STUCK])
    for column in np.abs(values).T:
        stuck, counts = column == column.max(), np.unique(column, return_counts=True)[1]
        piles_up = counts[-1] > 2 * counts[-4:-1].sum()
        if column.max() > least and piles_up and np.convolve(stuck, np.ones(_STUCK), "valid").max() == _STUCK:
            steps = np.abs(np.diff(column))
            noisy = (~stuck).sum() > _FEWEST and rough_noise(column[~stuck, np.newaxis])[0] > 1e-5
            if noisy and np.mean(steps == 0, where=~stuck[1:]) < 0.5:
                return float(column.max())
    return None


def find_ranges(findings: Findings, runs: Sequence[Run], guess: Config) -> None:
    for name, stream in streams_of(runs, guess, Observes.RATE).items():
        if guess.sensors[name].limit() == np.inf and (limit := _clips_at(stream.values)):
            findings.changes[f"{name}.range"] = limit
            findings.add(f"{name}.range", [""], None, limit, np.nan)


class _Share(NamedTuple):
    """What one of two sensors takes of a difference between them."""

    part: float
    std: float  # of its new value
    written: float  # as its `_std`


def _shares(guess: Config, names: tuple[str, str], key: str, miss: float, std: float, wrong: bool) -> dict[str, _Share]:
    """Two sensors differ by `miss` (RMS over its axes) ± `std`. Of those that change, each one's share.

    `key` is the `_std` that says how well each was known. If the guess is `wrong`, the first of `names` is taken to be.
    """
    own, other = (getattr(guess.sensors[name], key) for name in names)
    if wrong:
        return {names[0]: _Share(1.0, math.hypot(std, other), math.hypot(std, other))}
    if not (own or other):  # the value stands, but only a user who wrote the zero has vouched for it
        distance = math.hypot(miss, std)
        return {} if f"{names[0]}.{key}" in guess.given else {names[0]: _Share(0.0, math.nan, distance)}
    shares = {}
    for name, prior in zip(names, (own, other), strict=True):
        part = prior**2 / (own**2 + other**2 + std**2)  # Kalman's gain
        left = prior * math.sqrt(1.0 - part)
        # With both in doubt, one error of both is left. With two smaller `_std`s the filter would average it away.
        if prior:
            shares[name] = _Share(part, left, prior if own and other else left)
    return shares


def _mounted_with(guess: Config, name: str) -> list[str]:
    """The vector sensors in the same message that the guess gives the same mount. Each gyro is aligned by itself."""
    own = guess.sensors[name]
    return [
        other
        for other, sensor in guess.sensors.items()
        if guess.observes(other) not in _OF_THE_TURN
        and sensor.topic.lstrip("/") == own.topic.lstrip("/")
        and abs(np.dot(sensor.to_body_xyzw(), own.to_body_xyzw())) > 1 - 1e-9
    ]


def _add_mounts(findings: Findings, guess: Config, name: str, tracker: str, found: Alignment) -> None:
    gyro, angle = guess.sensors[name], float(np.linalg.norm(found.turn))
    assert isinstance(gyro, GyroKeys)
    # The skew part of a gyro's errors of scale looks like a turn. About each axis it is the mean of two entries.
    std = math.hypot(found.turn_std / math.sqrt(3), gyro.scale_std / math.sqrt(2))
    allowed = math.sqrt(3) * math.hypot(std, gyro.mount_std, guess.sensors[tracker].mount_std)
    wrong = angle > max(_REFUTED * allowed, 0.003)
    for owner, share in _shares(guess, (name, tracker), "mount_std", angle / math.sqrt(3), std, wrong).items():
        findings.changes[f"{owner}.mount_std"] = share.written
        turn = Rotation.from_rotvec((share.part if owner == name else -share.part) * found.turn)
        for other, sensor in guess.sensors.items() if share.part else ():
            if sensor.topic == guess.sensors[owner].topic and guess.given.get(f"{other}.mount_rpy") is None:
                findings.changes.setdefault(f"{other}.mount_xyzw", sensor.own_mount_xyzw())  # or it would follow
        for turned in (owner, *_mounted_with(guess, owner)) if share.part else ():
            mount = (turn * Rotation.from_quat(guess.sensors[turned].own_mount_xyzw())).as_quat()
            findings.changes.update({f"{turned}.mount_xyzw": mount, f"{turned}.mount_rpy": None})
            findings.changes[f"{turned}.mount_std"] = share.written
            findings.add(f"{turned}.mount, turned by (rad)", [""], 0.0, share.part * angle, math.sqrt(3) * share.std)


def _add_delays(findings: Findings, guess: Config, name: str, tracker: str, found: Alignment) -> None:
    allowed = math.hypot(found.offset_std, guess.sensors[name].delay_std, guess.sensors[tracker].delay_std)
    wrong = abs(found.offset) > max(_REFUTED * allowed, 5e-4)
    names = (name, tracker) if wrong and found.offset < 0 else (tracker, name)  # a stamp is seldom early
    for owner, share in _shares(guess, names, "delay_std", found.offset, found.offset_std, wrong).items():
        findings.changes[f"{owner}.delay_std"], before = share.written, guess.sensors[owner].delay
        if share.part:
            after = before + (share.part if owner == tracker else -share.part) * found.offset
            findings.changes[f"{owner}.delay"] = after
            findings.add(f"{owner}.delay", [""], before, after, share.std)


def align_gyros(findings: Findings, runs: Sequence[Run], guess: Config) -> dict[str, tuple[Array, float]]:
    """Against the first attitude sensor. Gives each gyro's bias beyond the given one, and its standard deviation."""
    trackers, timed = streams_of(runs, guess, Observes.ATTITUDE), False
    biases: dict[str, tuple[Array, float]] = {}
    for name, stream in streams_of(runs, guess, Observes.RATE).items():
        guess = findings.applied(guess)  # an earlier gyro may have moved the tracker
        gyro, tracker = guess.sensors[name], next(iter(trackers), None)
        assert isinstance(gyro, GyroKeys)
        found = tracker and align(in_body_axes(stream, gyro), in_body_axes(trackers[tracker], guess.sensors[tracker]))
        if not found or not tracker:
            cure = f"it and {tracker} were too seldom on together" if tracker else "record an attitude sensor with it"
            findings.unrevealed.append(f"{name}.mount, .bias_std, .bias_walk: {cure}")
            biases[name] = np.zeros(3), gyro.bias_std
            continue
        if found.turn_std < LARGEST_TURN_STD or found.turn.any():
            _add_mounts(findings, guess, name, tracker, found)
        else:
            findings.unrevealed.append(f"{name}.mount: turn back and forth about two axes at least")
        if math.isfinite(found.offset_std) and not timed:
            _add_delays(findings, guess, name, tracker, found)
        biases[name], timed = (found.bias, found.bias_std), True
        size = float(np.linalg.norm(found.bias))  # generous: another day has another bias
        if size > max(gyro.bias_std, 2 * found.bias_std):
            findings.changes[f"{name}.bias_std"] = size
            findings.add(f"{name}.bias_std", [""], gyro.bias_std, size, np.nan)
        findings.unrevealed.append(f"{name}.bias_walk: it takes hours at rest; use the data sheet's")
    return biases


def _to_sensor_axes(config: Config, name: str, variances: Array) -> Array:
    return Rotation.from_quat(config.sensors[name].to_body_xyzw()).as_matrix().T ** 2 @ variances


def _first_noises(runs: Sequence[Run], config: Config, fit: Fit | None, motion_sensor: str) -> dict[str, Array]:
    noises = {}
    # The filter learns a velocity's noise as it runs, and its axes may be missing.
    for kind in (kind for kind in Observes if kind is not Observes.VELOCITY):
        for name, stream in streams_of(runs, config, kind).items():
            values = stream.values[~is_wild(stream)]
            unclipped = np.abs(values).max(axis=1) < SATURATED_FRACTION * config.sensors[name].limit()
            if unclipped.sum() > _FEWEST:
                values = values[unclipped]
            values = summed_turns(values) if kind is Observes.ATTITUDE else values
            least = 1e-6 * (1.0 if kind in _OF_THE_TURN else np.abs(values).mean())
            noises[name] = np.maximum(rough_noise(values), least)
    if not fit:
        return noises
    fitted = np.sqrt(_to_sensor_axes(config, motion_sensor, fit.noise.variances[:, SAMPLE]))
    # The fit takes the wheels' speeds as exact, so it lays their noise on the sensor.
    noises[motion_sensor] = np.minimum(fitted, noises[motion_sensor]) if config.wheels.topic else fitted
    return noises


def _given_noise(config: Config, name: str, stream: Stream) -> Array:
    noise = config.sensors[name].noise
    return np.sqrt(np.median(stream.noises[:, 0:9:4], axis=0)) if noise is None else noise


def _least_noise(config: Config, name: str, stream: Stream) -> Array:
    """The given noise, where nothing in the recording could show that a smaller one is safe; and else zero.

    A sensor's own low-pass filter hides its noise from the differences and from the innovations alike. The noise of an
    accelerometer or a compass also stands for the vehicle's motion and its surroundings, which differ on another day.
    """
    kind, kinds = config.observes(name), set(map(config.observes, config.sensors))
    given = _given_noise(config, name, stream)
    if kind is Observes.FORCE or (kind is Observes.FIELD and f"{name}.reference" not in config.auxiliaries):
        return given
    if kind is Observes.RATE and len(kinds) > 1 and Observes.ATTITUDE not in kinds:
        apart = rough_noise(stream.values[::_STRIDE])
        if np.linalg.norm(apart) > _SMOOTH * np.linalg.norm(rough_noise(stream.values)):
            return np.minimum(given, apart)
    return np.zeros(3)


def _excess(config: Config, name: str, events: Array, wild_share: float) -> Array:
    """The innovations' variance over the predicted one, for each of the sensor's axes.

    As many large ones are left out as wild samples can explain. The others count as in the reported mean NIS.
    """
    kind, nis = config.observes(name), events["nis"]
    events = events[nis <= max(30 * np.median(nis), np.quantile(nis, max(0.0, 0.998 - 3 * wild_share)))]
    squares = (events["innovation"] / events["innovation_std"]) ** 2
    squares *= MAX_NIS / np.maximum(events["nis"][:, np.newaxis], MAX_NIS)
    if kind is Observes.RATE and (events["outcome"] == SATURATED).any():
        # Past the range, and for a while after, the filter widens the rate so far that the noise hardly shows.
        stds = events["innovation_std"]
        calm = (events["outcome"] == USED)[:, np.newaxis] & (stds < 2 * stds.min(axis=0))
        counts = calm.sum(axis=0)
        return np.where(counts >= _FEWEST, squares.sum(axis=0, where=calm) / np.maximum(counts, 1), 1.0)
    if kind is Observes.RATE:
        return squares.mean(axis=0)
    if kind is Observes.ATTITUDE:
        return _to_sensor_axes(config, name, squares.mean(axis=0))
    return np.full(3, np.minimum(events["nis"], MAX_NIS).sum() / events["dof"].sum())


def _persistence(events: Array) -> float:
    """How many samples one error of a compass lasts for; 1 for white noise."""
    size = len(events) // 30
    if size < 2:
        return 1.0
    errors = events["innovation"][: 30 * size, 0]
    ratio = size * np.mean(errors.reshape(30, size).mean(axis=1) ** 2) / np.mean(errors**2)
    return float(ratio) if ratio > 2.5 else 1.0


def _add_wheel_noise(findings: Findings, runs: Sequence[Run], guess: Config) -> None:
    if (wheels := joined(runs, "wheels")) and len(wheels.times) >= _FEWEST:
        noise = float(np.linalg.norm(rough_noise(wheels.values)) / np.linalg.norm(guess.speeds_to_momentum))
        findings.changes["wheels.noise"] = noise
        findings.add("wheels.noise", [""], guess.wheels.noise, noise, noise / np.sqrt(len(wheels.times)))


def _add_noise(findings: Findings, guess: Config, name: str, noise: Array, events: Array) -> None:
    key, before = f"{name}.noise", guess.sensors[name].noise
    if guess.observes(name) is Observes.FIELD and (lasts := _persistence(events)) > 1:
        noise = noise * np.sqrt(lasts)
        findings.notes.append(f"{key}: its errors last for {lasts:.0f} samples, so it is set above their size")
    std = np.sqrt(1.0 / max(len(events), _FEWEST))  # of a standard deviation, and as much again for the model
    if np.ptp(noise) < 4 * std * noise.mean():
        findings.changes[key] = one = np.sqrt(np.mean(noise**2))
        findings.add(key, [""], None if before is None else before.mean(), one, one * std)
    else:
        findings.changes[key] = noise
        findings.add(key, AXES, before, noise, noise * std)


def _matched(
    runs: Sequence[Run], config: Config, first: dict[str, Array], motion_sensor: str
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The noises that make the innovations as large as the filter expects, and each sensor's tested events."""
    streams = {name: stream for name in first if (stream := joined(runs, name))}
    least = {name: _least_noise(config, name, stream) for name, stream in streams.items()}
    noises = {name: np.maximum(first[name], least[name]) for name in first}
    wild_shares = {name: float(np.mean(is_wild(stream))) for name, stream in streams.items()}
    for _ in range(_ROUNDS):
        tested = innovations(runs, config.changed({f"{name}.noise": noise for name, noise in noises.items()}))
        earlier = dict(noises)
        for name, events in tested.items():
            # In motion a gravity sensor's innovation is mostly the acceleration that is allowed for.
            if name in noises and len(events) >= _FEWEST and config.observes(name) is not Observes.FORCE:
                # The fit has found the motion sensor's white noise. A low-pass filter hides most of the rest from it.
                down, up = (1.5 * stride_of(streams[name].times), 20.0) if name == motion_sensor else (100.0, 100.0)
                wanted = noises[name] * np.sqrt(_excess(config, name, events, wild_shares[name]))
                noises[name] = np.maximum(np.clip(wanted, first[name] / down, first[name] * up), least[name])
        if all(np.allclose(noises[name], earlier[name], rtol=0.03, atol=0) for name in noises):
            break
    return noises, tested


def _share(chosen: Array) -> float:
    return float(np.mean(chosen)) if len(chosen) else 0.0


def fit_sensor_noises(
    findings: Findings, runs: Sequence[Run], guess: Config, fit: Fit | None, motion_sensor: str
) -> None:
    """Also turns a gyro's gate off, where it would reject what the model fails to foresee."""
    _add_wheel_noise(findings, runs, guess)
    config, motion, gate = findings.applied(guess), joined(runs, motion_sensor), guess.sensors[motion_sensor].gate
    assert motion
    first = _first_noises(runs, config, fit, motion_sensor)
    noises, tested = _matched(runs, config, first, motion_sensor)
    explained = 10 * _share(is_wild(motion)) + 1 - gate
    rejected = _share(tested[motion_sensor]["outcome"] == OUTLIER)
    if gate < 1 and rejected > 2 * explained and guess.observes(motion_sensor) is Observes.RATE:
        # After a few rejections the filter widens its model, which hides the rest, and the sensor's noise with them.
        opened = {f"{motion_sensor}.gate": 1.0}
        open_noises, open_tested = _matched(runs, config.changed(opened), first, motion_sensor)
        rejected = max(rejected, _share(open_tested[motion_sensor]["nis"] > chi2.ppf(gate, 3)))
        if rejected > _TOO_MANY_REJECTED + explained:
            noises, tested = open_noises, open_tested
            findings.changes |= opened
            findings.notes.append(
                f"{motion_sensor}.gate: is turned off. It would reject {rejected:.1%} of the samples, which are "
                "smooth: there the model is wrong, not the sensor"
            )
    for name in guess.sensors:
        stream = joined(runs, name)
        if stream and name in noises and (noises[name] == _given_noise(guess, name, stream)).all():
            findings.unrevealed.append(f"{name}.noise: its samples show no more than is given, and cannot prove less")
        elif name in noises:
            _add_noise(findings, guess, name, noises[name], tested[name])
        elif name not in guess.observing(Observes.VELOCITY):
            findings.unrevealed.append(f"{name}.noise: record at least {_FEWEST} of its samples")
