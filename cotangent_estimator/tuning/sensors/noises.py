"""Each sensor's noise: from its samples, and then by the filter's innovations."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from ...core.algebra import Array
from ...core.keys import MAX_DELAY
from ...filter.monitor.gate import MAX_NIS
from ...filter.records import OUTLIER, SATURATED, USED
from ...models.sensors.gyro import SATURATED_FRACTION
from ...models.sensors.kind import Observes
from ...parameters.config import Config
from ...signals.blemishes import is_wild
from ...signals.noise import Noise, jitter_of, rough_noise, sample_noise
from ..dynamics.fit import Fit
from ..dynamics.flight import stride_of
from ..dynamics.forecast import SAMPLE
from ..findings import AXES, Findings
from ..samples import FEWEST, Run, Stream, joined, streams_of
from ..validation.rehearsal import innovations

_OF_THE_TURN = Observes.RATE, Observes.ATTITUDE
_ROUNDS = 5
_TOO_MANY_REJECTED = 0.003


def _to_sensor_axes(config: Config, name: str, variances: Array) -> Array:
    return Rotation.from_quat(config.sensors[name].to_body_xyzw()).as_matrix().T ** 2 @ variances


def _sample_noises(runs: Sequence[Run], config: Config) -> dict[str, Noise]:
    noises = {}
    # The filter learns a velocity's noise as it runs, and its axes may be missing.
    for kind in (kind for kind in Observes if kind is not Observes.VELOCITY):
        for name, (times, values, _) in streams_of(runs, config, kind).items():
            unclipped = np.abs(values).max(axis=1) < SATURATED_FRACTION * config.sensors[name].limit()
            unclipped |= unclipped.sum() <= FEWEST
            noise = sample_noise(times[unclipped], values[unclipped], kind is Observes.RATE)
            least = 1e-6 * (1.0 if kind in _OF_THE_TURN else np.abs(values).mean())
            noises[name] = noise._replace(visible=np.maximum(noise.visible, least))
    return noises


def _first_noise(config: Config, name: str, visible: Array, fit: Fit) -> Array:
    """Of the sensor of the motion."""
    fitted = np.sqrt(_to_sensor_axes(config, name, fit.noise.variances[:, SAMPLE]))
    # The fit takes the wheels' speeds as exact, so it lays their noise on the sensor.
    return np.minimum(fitted, visible) if config.wheels.topic else fitted


def _given_noise(config: Config, name: str, stream: Stream) -> Array:
    noise = config.sensors[name].noise
    return np.sqrt(np.median(stream.noises[:, 0:9:4], axis=0)) if noise is None else noise


def _least_noise(config: Config, name: str, stream: Stream, hidden: Array) -> Array:
    """What the innovations cannot show.

    The noise of an accelerometer or a compass also stands for the vehicle's motion and its surroundings, which differ
    on another day.
    """
    kind = config.observes(name)
    if kind is Observes.FORCE or (kind is Observes.FIELD and f"{name}.reference" not in config.auxiliaries):
        return np.maximum(_given_noise(config, name, stream), hidden)
    return hidden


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
        return np.where(counts >= FEWEST, squares.sum(axis=0, where=calm) / np.maximum(counts, 1), 1.0)
    if kind is Observes.RATE:
        return squares.mean(axis=0)
    if kind is Observes.ATTITUDE:
        return _to_sensor_axes(config, name, squares.mean(axis=0))
    return np.full(3, np.minimum(events["nis"], MAX_NIS).sum() / events["dof"].sum())


def _persistence(events: Array) -> float:
    """How many samples one error of a compass or a tracker lasts for; 1 for white noise."""
    size = len(events) // 30
    if size < 2:
        return 1.0
    errors = np.clip(events["innovation"] / events["innovation_std"], -4.0, 4.0)[: 30 * size]
    ratio = (
        size * np.mean(errors.reshape(30, size, 3).mean(axis=1) ** 2, axis=0) / (np.mean(errors**2, axis=0) + 1e-300)
    )
    return float(ratio.max()) if ratio.max() > 2.5 else 1.0


def _add_wheel_noise(findings: Findings, runs: Sequence[Run], guess: Config) -> None:
    if (wheels := joined(runs, "wheels")) and len(wheels.times) >= FEWEST:
        noise = float(np.linalg.norm(rough_noise(wheels.values)) / np.linalg.norm(guess.speeds_to_momentum))
        findings.changes["wheels.noise"] = noise
        findings.add("wheels.noise", [""], guess.wheels.noise, noise, noise / np.sqrt(len(wheels.times)))


def _add_noise(findings: Findings, guess: Config, name: str, noise: Array, events: Array) -> None:
    key, before = f"{name}.noise", guess.sensors[name].noise
    is_drifting = guess.observes(name) is Observes.FIELD or (
        guess.observes(name) is Observes.ATTITUDE and guess.observing(Observes.RATE)
    )
    if is_drifting and (lasts := _persistence(events)) > 1:
        noise = noise * np.sqrt(lasts)
        findings.notes.append(f"{key}: its errors last for {lasts:.0f} samples, so it is set above their size")
    std = np.sqrt(1.0 / max(len(events), FEWEST))  # of a standard deviation, and as much again for the model
    if np.ptp(noise) < 4 * std * noise.mean():
        findings.changes[key] = one = np.sqrt(np.mean(noise**2))
        findings.add(key, [""], None if before is None else before.mean(), one, one * std)
    else:
        findings.changes[key] = noise
        findings.add(key, AXES, before, noise, noise * std)


def _matched(
    runs: Sequence[Run], config: Config, shown: dict[str, Noise], motion_sensor: str
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The noises that make the innovations as large as the filter expects, and each sensor's tested events."""
    first = {name: noise.visible for name, noise in shown.items()}
    streams = {name: stream for name in first if (stream := joined(runs, name))}
    least = {name: _least_noise(config, name, stream, shown[name].hidden) for name, stream in streams.items()}
    noises = {name: np.maximum(first[name], least[name]) for name in first}
    wild_shares = {name: float(np.mean(is_wild(stream.values))) for name, stream in streams.items()}
    for _ in range(_ROUNDS):
        tested = innovations(runs, config.changed({f"{name}.noise": noise for name, noise in noises.items()}))
        earlier = dict(noises)
        for name, events in tested.items():
            # In motion a gravity sensor's innovation is mostly the acceleration that is allowed for.
            if name in noises and len(events) >= FEWEST and config.observes(name) is not Observes.FORCE:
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
    for name, (times, attitudes, _) in streams_of(runs, guess, Observes.ATTITUDE).items():
        if f"{name}.jitter" not in guess.given and 0.0 < (jitter := jitter_of(times, attitudes)) < MAX_DELAY:
            findings.changes[f"{name}.jitter"] = jitter
            findings.add(f"{name}.jitter", [""], 0.0, jitter, np.nan)
    config, motion, gate = findings.applied(guess), joined(runs, motion_sensor), guess.sensors[motion_sensor].gate
    assert motion
    shown = _sample_noises(runs, config)
    if fit:
        own = shown[motion_sensor]
        shown[motion_sensor] = own._replace(visible=_first_noise(config, motion_sensor, own.visible, fit))
    noises, tested = _matched(runs, config, shown, motion_sensor)
    explained = 10 * _share(is_wild(motion.values)) + 1 - gate
    rejected = _share(tested[motion_sensor]["outcome"] == OUTLIER)
    if gate < 1 and rejected > 2 * explained and guess.observes(motion_sensor) is Observes.RATE:
        # After a few rejections the filter widens its model, which hides the rest, and the sensor's noise with them.
        opened = {f"{motion_sensor}.gate": 1.0}
        open_noises, open_tested = _matched(runs, config.changed(opened), shown, motion_sensor)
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
            findings.unrevealed.append(f"{name}.noise: record at least {FEWEST} of its samples")
