"""One diagnosis: what each input shows by itself, and then what the others show of it."""

import math
from collections.abc import Generator, Mapping, Sequence

import numpy as np

from ..core.algebra import Array
from ..filter.records import OUTLIER
from ..models.sensors import SENSORS
from ..parameters.config import Config
from .blame import Trial
from .causes import causes_of
from .finding import BODY, UNKNOWN, Finding
from .relations import relations_of
from .signals import signals_of
from .symptoms import symptom_of
from .window import Window

Known = Mapping[str, tuple[Array, Array]]  # the mean and the standard deviation, by key
_FAR = 5.0  # standard deviations
_SURER = 2.0  # times that the filter may be surer of a bias than it should be


def _by_what_was_learnt(
    config: Config, priors: Mapping[str, tuple[float, float]], known: Known, learnt: Known
) -> Finding | None:
    """The filter may have mended a gyro's offset too soon for the inputs' relations to show it."""
    for name, sensor in config.sensors.items():
        key = f"{name}.bias"
        if SENSORS[sensor.kind].is_rate and key in learnt:
            value, std = learnt[key]
            before, std_before = known.get(key, (getattr(sensor, "bias", 0.0), priors[key][0]))
            if np.max(abs(value - before) / np.hypot(std, std_before)) > _FAR:
                says = f"its bias had to be learnt anew, and has moved by {np.linalg.norm(value - before):.3g}"
                return Finding(name, "offset", says, key, value)
    return None


def _unlike_its_reference(config: Config, name: str, window: Window) -> Finding | None:
    if name not in window.references or config.sensors[name].kind != "magnetometer":
        return None
    read, given = (
        np.median(np.linalg.norm(v[:, :3], axis=1)) for v in (window.samples[name].values, window.references[name][1])
    )
    if 0.5 < read / given < 2.0:
        return None
    says = f"it reads a field of {read:.3g}, and its reference is one of {given:.3g}"
    return Finding(name, "unit", says, advice=f"Give both in T. `{name}.scale` converts the readings.")


def _changed_body(config: Config, learnt: Known) -> Finding | None:
    """The filter learns the inertia anew where the model stays wrong."""
    if "body.inertia" not in learnt or config.body.change_topic:
        return None
    value, std = learnt["body.inertia"]
    if np.max(np.diag(abs(value - config.rigid_body.inertia) / np.hypot(std, config.body.inertia_std))) < _FAR:
        return None
    advice = "If the body has changed its shape, announce that on `body.change_topic`."
    return Finding(BODY, "inertia", "its inertia is far from the one that was given", "body.inertia", value, advice)


def diagnose(
    config: Config,
    window: Window,
    priors: Mapping[str, tuple[float, float]],
    known: Known,
    learnt: Known,
    troubled: Sequence[str],
) -> Generator[None, None, list[Finding]]:
    """It yields after each small piece of work, so that a node can go on publishing.

    `priors` has the standard deviation and the walk of each bias and of the disturbance, and `known` what was learnt
    of them before the trouble. `learnt` is the same for now.
    `troubled` are the sensors that the filter complains of.
    """
    symptoms = {}
    for name, samples in window.samples.items():
        if found := symptom_of(config, name, samples, name in troubled) or _unlike_its_reference(config, name, window):
            symptoms[name] = found
        yield
    # A wrong scale makes the noise wrong too, so a noisy input stays in the trial.
    sound = {name: s for name, s in window.samples.items() if name not in symptoms or symptoms[name].cause == "noise"}
    means, walks = {key: known[key][0] for key in priors if key in known}, {k: walk for k, (_, walk) in priors.items()}
    stds = {
        key: math.hypot(min(std, _SURER * known[key][1].max()), walk * math.sqrt(window.duration + 10.0))
        if key in known
        else math.hypot(std, walk * math.sqrt(window.age))
        for key, (std, walk) in priors.items()
    }
    signals = signals_of(config, window._replace(samples=sound), means)
    yield
    relations = relations_of(config, signals, window.duration, walks, {k: v[0] for k, v in {**learnt, **known}.items()})
    trial = Trial(signals, relations, causes_of(config, signals, window.duration, means, stds))
    rejected = {name: float(np.mean(samples.outcomes == OUTLIER)) for name, samples in window.samples.items()}
    blamed = yield from trial.blame(rejected, troubled)
    if troubled and not symptoms and (not blamed or blamed.cause == UNKNOWN):
        blamed = _by_what_was_learnt(config, priors, known, learnt) or _changed_body(config, learnt) or blamed
    if blamed and (blamed.cause != UNKNOWN or not symptoms):
        own = symptoms.pop(blamed.input, blamed)
        also = [own] * (own is not blamed and blamed.cause not in ("unit", "scale", "axis"))
        return [blamed, *also, *symptoms.values()]
    if symptoms or not troubled:
        return list(symptoms.values())
    if drivers := [name for name in ("wheels", "torque") if name in troubled]:
        advice = "The data cannot tell the cause; check it, the inertia and `body.torque_noise`, and then the sensors."
        return [Finding(drivers[0], UNKNOWN, "the body does not move as it says", advice=advice)]
    name = max(troubled, key=lambda name: rejected.get(name, 0.0))
    advice = f"The data cannot tell the cause: a knock, a jump or a disturbance of it, or too small a `{name}.noise`."
    return [Finding(name, UNKNOWN, "it disagrees with the estimate", advice=advice)]
