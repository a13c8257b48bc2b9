"""Says in plain words whether a replay's covariance can be believed, and names a parameter that it proves wrong."""

import math
from dataclasses import dataclass

import numpy as np

from ...diagnosis import finding as diagnosis
from ...models.sensors import SENSORS
from ...models.sensors.kind import Observes
from .evidence import CAUTIOUS, HONEST, OVERCONFIDENT, TOLERANCE, UNKNOWN, Finding
from .trace import NEES_NAMES, Trace

_MODEL_NOISE = "body.torque_noise"
_LOW_BY_DESIGN = {
    Observes.FORCE: "a gravity sensor's NIS is low by design while the body accelerates",
    Observes.FIELD: "a compass's noise is often set high on purpose, as its errors persist",
    Observes.VELOCITY: "a velocity's noise is often set high on purpose, as its errors persist",
}
_AXES_SEEN = {  # of the attitude. A velocity in world axes adds the heading
    Observes.RATE: 0,
    Observes.VELOCITY: 0,
    Observes.FIELD: 1,
    Observes.FORCE: 2,
    Observes.DIRECTION: 2,
    Observes.ATTITUDE: 3,
}
_NOTABLE_REJECTIONS = 0.01
# Once a gyro has proved the model wrong, the filter adds noise for some seconds, which makes the NIS look low.
_SECONDS_FOR_A_RECOVERY = 20.0  # if they come more often, that shapes the whole run
_WIDENED_BY = 3.0  # times too small, at the least, that a variance is if the filter must widen itself for it
_WRONG_MODEL_SHARE = 0.05  # of the time


@dataclass(frozen=True)
class Check:
    """One NEES or NIS."""

    subject: str  # a sensor's name, or what the truth is of
    measure: str  # "NEES" or "NIS"
    dof: int
    finding: Finding
    excuse: str = ""  # why a low value does not count
    caught_out: bool = False  # the NIS is only so low because the filter had to widen itself

    @property
    def word(self) -> str:
        return OVERCONFIDENT if self.caught_out else UNKNOWN if self.excuse else self.finding.word

    @property
    def figures(self) -> str:
        return f"{self.measure} {self.dof * self.finding.ratio:.3g}, where {self.dof} is honest"


@dataclass(frozen=True)
class Verdict:
    word: str
    parameter: str | None
    text: list[str]


def checks_of(trace: Trace) -> list[Check]:
    checks = []
    for name, evidence in trace.evidence.items():
        if finding := evidence.finding():
            checks.append(Check(name, "NEES", evidence.kept.shape[1] // 2, finding))
    for name, sensor in trace.sensors.items():
        if finding := sensor.finding():
            observes = trace.config.observes(name)
            excuse, is_gyro = _LOW_BY_DESIGN.get(observes, ""), observes is Observes.RATE
            if is_gyro and trace.config.sensors[name].gate == 1:
                excuse = "with no gate it is always believed, whatever the model predicts"
            elif is_gyro and not trace.config.torque.topic and sensor.busiest_ratio() > 1 / TOLERANCE:
                excuse = f"with no torque input, {_MODEL_NOISE} must cover the briskest motion, and there it is needed"
            lapses = trace.recoveries(name) - (not is_gyro)  # once, such a sensor may itself have jumped
            often = lapses * _SECONDS_FOR_A_RECOVERY > trace.end - (trace.start or 0.0)
            if name == _first(trace, Observes.RATE, Observes.ATTITUDE):
                often |= trace.seconds_of_wrong_model() > _WRONG_MODEL_SHARE * (trace.end - (trace.start or 0.0))
            caught_out = often and finding.word != OVERCONFIDENT
            excuse = excuse if finding.word == CAUTIOUS and not caught_out else ""
            checks.append(Check(name, "NIS", sensor.dof, finding, excuse, caught_out))
    return checks


def _distance(check: Check) -> float:
    return abs(math.log(max(check.finding.ratio, 1e-300)))


def _first(trace: Trace, *kinds: Observes) -> str | None:
    """The first sensor that was tested, of the first of these kinds that has one."""
    found = (
        name
        for kind in kinds
        for name, s in trace.sensors.items()
        if trace.config.observes(name) is kind and s.finding()
    )
    return next(found, None)


def _noises_behind(trace: Trace, name: str, check: Check) -> list[str]:
    """Its own noise, or that of what predicts it, or both if the data cannot tell."""
    sensor, observes, gyro = trace.sensors[name], trace.config.observes(name), _first(trace, Observes.RATE)
    if observes in _LOW_BY_DESIGN:  # its errors are the vehicle's acceleration or slip, or the room's iron
        return []
    keys = f"{name}.noise", f"{gyro}.noise" if gyro and observes is not Observes.RATE else _MODEL_NOISE
    fit = sensor.noises_that_fit(_WIDENED_BY if check.caught_out else check.finding.ratio, check.caught_out)
    return [key for key, fits in zip(keys, fit, strict=True) if fits]


def _deciding(trace: Trace, failed: list[Check]) -> Check:
    """The one that is nearest to the cause. A fault in the rate spreads to the attitude."""
    sensors = [check for check in failed if check.measure == "NIS"]
    gyros = [check for check in sensors if trace.config.observes(check.subject) is Observes.RATE]
    return max(gyros or sensors or [check for check in failed if check.dof == 3] or failed, key=_distance)


def _wrong_noises(trace: Trace, check: Check) -> list[str]:
    """Those that would make the failed check pass by themselves. Many an error of a model only looks like one."""
    if check.measure == "NIS":
        keys = _noises_behind(trace, check.subject, check)
    elif name := _first(trace, Observes.RATE, Observes.ATTITUDE, Observes.DIRECTION):
        # A true attitude has errors of its own.
        keys = _noises_behind(trace, name, check) * (check.subject != "attitude")
    else:
        keys = [_MODEL_NOISE] * bool(trace.evidence["momentum"].count)
    # With no commands it is a bound on the motion, and another run may need all of it.
    is_bound = check.word == CAUTIOUS and not trace.config.torque.topic
    return [key for key in keys if not (is_bound and key == _MODEL_NOISE)]


def _listed(checks: list[Check]) -> str:
    return "; ".join(f"{c.subject} {c.measure} {c.dof * c.finding.ratio:.3g} for {c.dof}" for c in checks)


def _complaint(check: Check) -> str:
    if check.caught_out:
        return f"Overconfident: {check.subject} proved the estimate wrong, and the filter had to widen its covariance."
    size = math.sqrt(check.finding.ratio)
    if check.measure == "NEES":
        subject, claim = f"the errors of the {check.subject}", "what the covariance claims"
    else:
        subject, claim = f"the innovations of {check.subject}", "what the filter expects"
    return f"{check.word.capitalize()}: {subject} are {size:.3g} times {claim} ({check.figures})."


def _advice(word: str, keys: list[str]) -> str:
    if not keys:
        return "The data single out no parameter as the cause."
    either = " The data cannot tell which." * (len(keys) > 1)
    return f"Look at {' or '.join(keys)}: it seems too {'large' if word == CAUTIOUS else 'small'}.{either}"


def _notes(trace: Trace, checks: list[Check], word: str) -> list[str]:
    notes = []
    truths = [check for check in checks if check.measure == "NEES" and check.dof == 3]
    for check in truths:
        if word != HONEST and check.word not in (word, UNKNOWN):
            notes.append(f"Against the truth, the {check.subject} is {check.word} ({check.figures}).")
    for check in checks:
        if check.excuse:
            notes.append(f"The low NIS of {check.subject} does not count by itself: {check.excuse}.")
    for name, sensor in trace.sensors.items():
        if sensor.rejected_share > _NOTABLE_REJECTIONS:
            notes.append(f"The gate rejected {sensor.rejected_share:.0%} of the samples of {name}.")
        if sensor.saturated_share > _NOTABLE_REJECTIONS:
            notes.append(f"{name} was saturated in {sensor.saturated_share:.0%} of its samples.")
        if count := trace.recoveries(name):
            times = "Once" if count == 1 else f"{count} times"
            notes.append(
                f"{times} the estimate was wrong enough to reject {name}, until it was reinitialised from that."
            )
    if lost := trace.status_counts["lost"]:
        share = lost / sum(trace.status_counts.values())
        if share >= 0.005:
            notes.append(f"The attitude is lost for {share:.0%} of the time, and is not judged there.")
    if word == HONEST and not any(check.subject == "attitude" and check.word == HONEST for check in truths):
        cause = (
            "one run's truth is too little to vouch for" if trace.evidence["attitude"].count else "no truth vouches for"
        )
        notes.append(f"An error that no sensor sees would not show here: {cause} the attitude.")
    return notes


def _is_attitude_checked(trace: Trace, checks: list[Check]) -> bool:
    """By a truth, or by sensors that see every axis of it between them."""
    if any(check.measure == "NEES" and check.subject == "attitude" and check.word == HONEST for check in checks):
        return True
    tested = [trace.config.sensors[check.subject] for check in checks if check.measure == "NIS"]
    seen = {(SENSORS[keys.kind].observes, keys.reveals().vertical, bool(keys.in_world())) for keys in tested}
    return sum(_AXES_SEEN[what] + in_world for what, _, in_world in seen) >= 3


def judge(trace: Trace) -> Verdict:
    """Overconfidence anywhere outweighs caution elsewhere, as it is the one that does harm."""
    checks = checks_of(trace)
    word = next((w for w in (OVERCONFIDENT, CAUTIOUS, HONEST) if any(c.word == w for c in checks)), UNKNOWN)
    deciding, parameter = [check for check in checks if check.word == word], None
    findings = trace.findings(word == OVERCONFIDENT)
    causes = [finding for finding in findings if finding.cause != diagnosis.UNKNOWN]
    if causes:
        parameter, text = causes[0].key or None, [finding.text for finding in causes]
        if word == OVERCONFIDENT:
            text.insert(0, _complaint(_deciding(trace, deciding)))
        else:
            word = UNKNOWN
            text.insert(0, "An input is at fault. The covariance cannot be vouched for until that is mended.")
    elif word == HONEST and not _is_attitude_checked(trace, checks):
        word = UNKNOWN
        text = [
            "Nothing in this recording can tell whether the attitude's covariance is honest.",
            f"Nothing is amiss ({_listed(deciding)}), but the sensors do not see every axis of the attitude, and no "
            "truth vouches for it; name one with --truth, or record for longer.",
        ]
    elif word == HONEST:
        text = [
            "Honest: as far as this run can tell, the errors are as large as the covariance says.",
            f"No parameter stands out ({_listed(deciding)}).",
        ]
    elif word == UNKNOWN:
        cure = "No sensor's sample was tested and no row was scored; add a sensor, or name a truth with --truth."
        if weak := [check for check in checks if not check.excuse]:
            cure = f"Nothing is amiss ({_listed(weak)}), but too few errors are independent; record for longer."
        elif checks:
            cure = "Only a truth could tell; name one with --truth."
        text = ["Nothing in this recording can tell whether the covariance is honest.", cure]
    else:
        check = _deciding(trace, deciding)
        keys = _wrong_noises(trace, check)
        parameter, text = next(iter(keys), None), [_complaint(check), _advice(word, keys)]
        if word == OVERCONFIDENT and check.measure == "NEES" and trace.evidence[check.subject].is_episodic():
            times, means = trace.nees.means(NEES_NAMES.index(check.subject), 100)
            worst = times[np.nanargmax(means)]
            text.append(
                f"Most of it comes from a short stretch, worst near {worst:.1f} s: see what happened there first."
            )
    text += [finding.text for finding in findings if finding not in causes]
    return Verdict(word, parameter, text + _notes(trace, checks, word))
