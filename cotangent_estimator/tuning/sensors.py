"""The sensors' own parameters: mount, delay and bias by comparing them, and noises by the filter's innovations."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from ..filter.gate import MAX_NIS
from ..filter.records import OUTLIER, SATURATED, USED
from ..models.sensors import SENSORS
from ..models.sensors.gyro import SATURATED_SHARE
from ..models.sensors.gyro import Keys as GyroKeys
from ..parameters.config import Config
from .alignment import LARGEST_TURN_STD, align
from .dynamics import Fit
from .findings import AXES, Findings
from .flight import stride_of
from .noise import SAMPLE
from .rehearsal import innovations
from .samples import Run, Stream, in_body_axes, is_wild, joined, rough_noise, summed_turns

_ROUNDS = 5
_FEWEST = 24  # samples, to tell a noise by
_LEAST_RANGE = 2.0  # rad/s: 125°/s is the least that gyros offer
_STUCK = 8  # samples in a row at the largest value, to tell a range by
_TOO_MANY_REJECTED = 0.003


def streams_of(runs: Sequence[Run], config: Config, kind: str) -> dict[str, Stream]:
    streams = {name: joined(runs, name) for name, sensor in config.sensors.items() if sensor.kind == kind}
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
    for name, stream in streams_of(runs, guess, "gyro").items():
        if guess.sensors[name].limit() == np.inf and (limit := _clips_at(stream.values)):
            findings.changes[f"{name}.range"] = limit
            findings.add(f"{name}.range", [""], None, limit, np.nan)


def align_gyros(findings: Findings, runs: Sequence[Run], guess: Config) -> dict[str, Array]:
    """Against the first attitude sensor, which stands for the body's axes. Gives the gyros' biases."""
    trackers = streams_of(runs, guess, "attitude")
    biases: dict[str, Array] = {}
    for name, stream in streams_of(runs, guess, "gyro").items():
        gyro, tracker = guess.sensors[name], next(iter(trackers), None)
        assert isinstance(gyro, GyroKeys)
        found = tracker and align(in_body_axes(stream, gyro), in_body_axes(trackers[tracker], guess.sensors[tracker]))
        if not found or not tracker:
            cure = f"it and {tracker} were too seldom on together" if tracker else "record an attitude sensor with it"
            findings.unrevealed.append(f"{name}.mount, .bias_std, .bias_walk: {cure}")
            continue
        angle = float(np.linalg.norm(found.turn))
        if angle > max(4 * found.turn_std, 0.003):
            given = Rotation.from_quat(guess.changed({f"{name}.convention": "enu_flu"}).sensors[name].to_body_xyzw())
            mount = (Rotation.from_rotvec(found.turn) * given).as_quat()
            findings.changes.update({f"{name}.mount_xyzw": mount, f"{name}.mount_rpy": None})
            findings.mount_std = max(findings.mount_std, found.turn_std)
            findings.add(f"{name}.mount, turned by (rad)", [""], 0.0, angle, found.turn_std)
        elif not found.turn_std < LARGEST_TURN_STD:
            findings.unrevealed.append(f"{name}.mount: turn back and forth about two axes at least")
        if abs(found.offset) > max(4 * found.offset_std, 5e-4) and not biases:
            late = tracker if found.offset > 0 else name
            findings.changes[f"{late}.delay"] = guess.sensors[late].delay + abs(found.offset)
            findings.add(
                f"{late}.delay", [""], guess.sensors[late].delay, findings.changes[f"{late}.delay"], found.offset_std
            )
        biases[name], size = found.bias, float(np.linalg.norm(found.bias))  # generous: another day has another bias
        if size > max(gyro.bias_std, 2 * found.bias_std):
            findings.changes[f"{name}.bias_std"] = size
            findings.add(f"{name}.bias_std", [""], gyro.bias_std, size, found.bias_std)
        findings.unrevealed.append(f"{name}.bias_walk: it takes hours at rest; use the data sheet's")
    return biases


def _to_sensor_axes(config: Config, name: str, variances: Array) -> Array:
    return Rotation.from_quat(config.sensors[name].to_body_xyzw()).as_matrix().T ** 2 @ variances


def _first_noises(runs: Sequence[Run], config: Config, fit: Fit, motion_sensor: str) -> dict[str, Array]:
    noises = {}
    for kind in SENSORS:
        for name, stream in streams_of(runs, config, kind).items():
            values = stream.values[~is_wild(stream)]
            if (
                unclipped := np.abs(values).max(axis=1) < SATURATED_SHARE * config.sensors[name].limit()
            ).sum() > _FEWEST:
                values = values[unclipped]
            values = summed_turns(values) if kind == "attitude" else values
            least = 1e-6 * (1.0 if kind in ("gyro", "attitude") else np.abs(values).mean())
            noises[name] = np.maximum(rough_noise(values), least)
    fitted = np.sqrt(_to_sensor_axes(config, motion_sensor, fit.noise.variances[:, SAMPLE]))
    # The fit takes the wheels' speeds as exact, so it lays their noise on the sensor.
    noises[motion_sensor] = np.minimum(fitted, noises[motion_sensor]) if config.wheels.topic else fitted
    return noises


def _excess(config: Config, name: str, events: Array, wild_share: float) -> Array:
    """The innovations' variance over the predicted one, for each of the sensor's axes.

    As many large ones are left out as wild samples can explain. The others count as in the reported mean NIS.
    """
    kind, nis = config.sensors[name].kind, events["nis"]
    events = events[nis <= max(30 * np.median(nis), np.quantile(nis, max(0.0, 0.998 - 3 * wild_share)))]
    squares = (events["innovation"] / events["innovation_std"]) ** 2
    squares *= MAX_NIS / np.maximum(events["nis"][:, np.newaxis], MAX_NIS)
    if kind == "gyro" and (events["outcome"] == SATURATED).any():
        # Past the range, and for a while after, the filter widens the rate so far that the noise hardly shows.
        stds = events["innovation_std"]
        calm = (events["outcome"] == USED)[:, np.newaxis] & (stds < 2 * stds.min(axis=0))
        counts = calm.sum(axis=0)
        return np.where(counts >= _FEWEST, squares.sum(axis=0, where=calm) / np.maximum(counts, 1), 1.0)
    if kind == "gyro":
        return squares.mean(axis=0)
    if kind == "attitude":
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
    if guess.sensors[name].kind == "magnetometer" and (lasts := _persistence(events)) > 1:
        noise = noise * np.sqrt(lasts)
        findings.notes.append(f"{key}: its errors last for {lasts:.0f} samples, so it is set above their size")
    std = np.sqrt(1.0 / max(len(events), _FEWEST))  # of a standard deviation, and as much again for the model
    if np.ptp(noise) < 4 * std * noise.mean():
        findings.changes[key] = one = np.sqrt(np.mean(noise**2))
        findings.add(key, [""], None if before is None else before.mean(), one, one * std)
    else:
        findings.changes[key] = noise
        findings.add(key, AXES, before, noise, noise * std)


def _open_gate(findings: Findings, guess: Config, name: str, stream: Stream, events: Array) -> None:
    rejected = np.mean(events["outcome"] == OUTLIER) if len(events) else 0.0
    if rejected > _TOO_MANY_REJECTED + 10 * np.mean(is_wild(stream)) + 1 - guess.sensors[name].gate:
        findings.changes[f"{name}.gate"] = 1.0
        findings.notes.append(
            f"{name}.gate: is turned off. It would reject {rejected:.1%} of the samples, which are smooth: "
            "there the model is wrong, not the sensor"
        )


def fit_sensor_noises(findings: Findings, runs: Sequence[Run], guess: Config, fit: Fit, motion_sensor: str) -> None:
    _add_wheel_noise(findings, runs, guess)
    config, motion = findings.applied(guess), joined(runs, motion_sensor)
    assert motion
    first = _first_noises(runs, config, fit, motion_sensor)
    noises = dict(first)
    wild_shares = {name: float(np.mean(is_wild(stream))) for name in noises if (stream := joined(runs, name))}
    for _ in range(_ROUNDS):
        tested = innovations(runs, guess, config.changed({f"{name}.noise": noise for name, noise in noises.items()}))
        earlier = dict(noises)
        for name, events in tested.items():
            # In motion a gravity sensor's innovation is mostly the acceleration that is allowed for.
            if name in noises and len(events) >= _FEWEST and config.sensors[name].kind != "gravity":
                # The fit has found the motion sensor's white noise. A low-pass filter hides most of the rest from it.
                down, up = (1.5 * stride_of(motion.times), 20.0) if name == motion_sensor else (100.0, 100.0)
                wanted = noises[name] * np.sqrt(_excess(config, name, events, wild_shares[name]))
                noises[name] = np.clip(wanted, first[name] / down, first[name] * up)
        if all(np.allclose(noises[name], earlier[name], rtol=0.03, atol=0) for name in noises):
            break
    for name in guess.sensors:
        if name in noises:
            _add_noise(findings, guess, name, noises[name], tested[name])
        else:
            findings.unrevealed.append(f"{name}.noise: record at least {_FEWEST} of its samples")
    _open_gate(findings, guess, motion_sensor, motion, tested[motion_sensor])
