"""The replay's report."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ...estimation.learnt import listed
from ...estimation.status import STATUSES
from ...evaluation.outage_figure import Curve, outage_figure
from ...evaluation.outage_table import cells_of, points_of, title_of
from ...evaluation.report import Report
from ..hiding import Outage
from .commands import DRIVES
from .figures import COLOURS, MAX_PANELS, Figures
from .innovations import REJECTED_RATIO, UNTESTED, USED_RATIO
from .trace import ERROR, SMOOTHED, RowTrace, Trace
from .verdict import checks_of

REASONS = {
    "absent": "the message marks the value as absent, with a covariance of −1",
    "ambiguous_joints": "several sets of joints on the topic could be the wheels; give `wheels.joints`",
    "bad_covariance": "the message's covariance is not positive definite",
    "bad_stamp": "the stamp is negative or absurdly large",
    "before_jump": "it came on the old clock after the stamps had jumped",
    "before_start": "it is of a moment before the estimate starts",
    "disturbed": "the magnetic field differs from the one learnt",
    "free_fall": "the acceleration is too small to show the vertical",
    "hidden": "withheld by --hide",
    "late": "it came more than `history` after its stamp",
    "lone_stamp": "the messages after it did not bear its stamp out",
    "malformed": "the values are not numbers",
    "missing_joint": "the message lacks one of `wheels.joints`",
    "no_reference": "its reference had not come yet, or was older than reference_timeout",
    "no_information": "it shows no heading: the field is vertical, or the tilt is unknown",
    "no_velocity": "the message's `velocity` is empty",
    "blind": "the tracker sent the identity, far from its last pose",
    "not_a_rotation": "the quaternion's length is far from 1",
    "not_finite": "a value is NaN or infinite",
    "out_of_range": "a value is larger than any real one",
    "outlier": "it is too far from the prediction to pass the gate",
    "repeat": "the same stamp and values came before",
    "repeated": "its values are those of the sample before, though noise or motion would have changed them",
    "saturated": "every axis is at the gyro's `range`",
    "undecodable": "its bytes do not match its type",
    "wrong_size": "it has another number of values than the parameters expect",
    "zero_vector": "a vector of no length has no direction",
}
_SENSOR_NOTES = {
    "gravity": " The axes are horizontal, and in units of σ. While the body accelerates the NIS is low by design.",
    "magnetometer": " A noise that is set high on purpose, against errors that persist, gives a low NIS.",
    "direction": " The axes lie across the reference.",
}
_MAX_OUTAGE_FIGURES = 3
_LOG_NOTE = " Where the values differ widely in size, an axis is logarithmic on both sides of a linear middle."


def _outages(report: Report, traces: Sequence[Trace], summary: dict[str, Any]) -> None:
    if "outages" not in summary:
        return
    report.heading("Through the outages")
    others = {tuple(table["sensors"]): table for table in summary.get("other_backend", {}).get("outages", [])}
    for k, table in enumerate(summary["outages"]):
        other = {traces[1].name: found} if (found := others.get(tuple(table["sensors"]))) else {}
        header, *rows = cells_of(table, {name.upper(): found for name, found in other.items()})
        report.paragraph(f"{title_of(table)}:")
        report.table(header, rows)
        if k < _MAX_OUTAGE_FIGURES and len(table["after"]) > 1:
            tables = {traces[0].name: table, **other}
            curves = [Curve(points_of(own), name.upper(), COLOURS[name]) for name, own in tables.items()]
            report.figure(outage_figure(curves), f"{title_of(table)}.")
    report.paragraph(
        "Time counts from the last sample before the silence, whether that was hidden or is in the recording. The "
        "predicted σ is the RMS error that the covariance expects."
        + (
            " An honest NEES is 3, but a mean of few outages scatters widely. “If held” is the error of keeping the "
            "attitude from the outage's start, and “if coasting” of turning it on at the rate that it had then. Each "
            "row takes the outages that last so long."
            if "attitude_rmse" in summary or "hidden_tracker" in summary
            else " The errors need a true attitude; name one with --truth, or hide an attitude sensor."
        )
    )


def _commands(report: Report, figures: Figures, trace: Trace, topics: Mapping[str, str]) -> None:
    shown = {name: commands for name, commands in trace.commands.items() if commands.shown and commands.envelope.has()}
    if shown:
        report.heading("Commands")
    for name, commands in shown.items():
        part = (
            f"the first {commands.shown} of {commands.size} numbers"
            if commands.shown < commands.size
            else "each number"
        )
        report.figure(figures.commands(commands), f"{DRIVES[name]}: {part} on {topics[name]}.")


def _checks(report: Report, trace: Trace) -> None:
    rows = []
    for check in checks_of(trace):
        low, high = (check.dof * ratio for ratio in check.finding.allowed)
        word = "low, not counted" if check.excuse else "too few to tell" if check.word == "unknown" else check.word
        figures = f"{check.dof * check.finding.ratio:.3g}", check.dof, f"{low:.2g} to {high:.3g}"
        rows.append([f"{check.measure} of {check.subject}", *figures, f"{check.finding.independent:,.0f}", word])
    if rows:
        report.heading("The evidence")
        report.table(["", "mean", "ideal", "allowed", "independent values", "finding"], rows)
        report.paragraph(
            "NEES is the squared error against the truth, and NIS the squared difference between a sample and its "
            "prediction, each in units of the covariance. Errors that persist count as few values, which widens "
            "what is allowed. These means cap single spikes, and leave out rare outliers that the gate rejected."
        )


def _status(report: Report, figures: Figures, trace: Trace, summary: dict[str, Any], outages: Sequence[Outage]) -> None:
    report.heading("Status")
    shares = ", ".join(
        f"{status} {trace.status_counts[status] / summary['rows']:.1%}"
        for status in STATUSES
        if trace.status_counts[status]
    )
    coasting = "an input is silent, or a velocity is yet to show the heading"
    caption = f"{summary['rows']:,} rows: {shares}. Coasting: {coasting}. Degraded: the inputs disagree."
    if restarts := summary["restarts"]:
        times = "once" if restarts == 1 else f"{restarts} times"
        caption += f" The stamps jump and the estimate restarts {times}; the runs are drawn one after another."
    if outages:
        caption += f" Hidden: {'; '.join(outage.label for outage in outages)}."
    report.figure(figures.status(), caption)


def _truth(report: Report, figures: Figures, traces: Sequence[Trace], summary: dict[str, Any]) -> None:
    main = traces[0]
    if not (main.attitude.has(ERROR) or main.momentum.has(ERROR)):
        return
    report.heading("Against the truth")
    scores = dict(
        zip((trace.name.upper() for trace in traces), (summary, summary.get("other_backend", {})), strict=False)
    )
    scores |= {SMOOTHED: summary[SMOOTHED]} if SMOOTHED in summary else {}
    measures = {
        "attitude_rmse": ("attitude RMSE, °", math.degrees(1)),
        "momentum_rmse": ("momentum RMSE, N m s", 1),
        "nees": (f"mean NEES of all rows; {summary.get('nees_dof')} is ideal", 1),
    }
    report.table(
        ["", *scores],
        [
            [label, *(f"{scale * score.get(key, math.nan):.4g}" for score in scores.values())]
            for key, (label, scale) in measures.items()
            if key in summary
        ],
    )
    for name in ("attitude", "momentum"):
        if getattr(main, name).has(ERROR):
            caption = f"Error of the {name}, in body axes. An honest one leaves its band about 0.3% of the time."
            report.figure(figures.errors(name), f"{caption}{_LOG_NOTE} Below, the error's length.")
    if main.nees.has(0) or main.nees.has(1):
        report.figure(figures.nees(), "NEES. A mean above the dashed line is overconfident, and below it too cautious.")


def _smoothed(report: Report, figures: Figures, trace: RowTrace) -> None:
    report.heading("Smoothed")
    report.paragraph(
        "Each row of smoothed.csv rests on the samples after it as well as those before. The filter is dashed. The "
        "smoother has the filter's models and parameters, so its bands are no more honest than the verdict says."
    )
    for quantity in ("attitude", "rate"):
        report.figure(figures.quantity(quantity), f"The smoothed {quantity}. Below, the band's half width.")
    for name in ("attitude", "momentum"):
        if getattr(trace, name).has(ERROR):
            report.figure(figures.errors(name), f"Error of the smoothed {name}, in body axes.")
    if trace.nees.has(0) or trace.nees.has(1):
        report.figure(figures.nees(), "NEES of the smoothed rows.")


def _sensors(report: Report, figures: Figures, trace: Trace, topics: Mapping[str, str]) -> None:
    for name, sensor in trace.sensors.items():
        report.heading(f"Sensor {name}: {sensor.kind}, on {topics[name]}")
        if any(map(sensor.envelope.has, (USED_RATIO, REJECTED_RATIO, UNTESTED))):
            caption = "Each sample used minus its prediction, and the NIS for one degree of freedom."
            report.figure(figures.sensor(name), caption + _LOG_NOTE + _SENSOR_NOTES.get(sensor.kind, ""))
        else:
            report.paragraph("None of its samples was tested against a prediction.")


def _learnt(report: Report, figures: Figures, trace: Trace, learnt: dict[str, Any]) -> None:
    if learnt:
        report.heading("What was learnt")
        rows = [[key, *(listed(found[part]) for part in ("value", "std"))] for key, found in learnt.items()]
        report.table(["parameter", "value at the end", "standard deviation"], rows)
    for key, course in trace.learning.courses.items():
        if count := len(course.entries()):
            unit = trace.config.keys[key].unit if key in trace.config.keys else ""
            caption = f"{key}, in {unit}." if unit and "the " not in unit else f"{key}."  # "the value's" names none
            if count > MAX_PANELS:
                caption += f" These are the first {MAX_PANELS} of {count} entries."
            elif count < course.size:
                caption += " Entries that are exact, or mirror another, are left out."
            report.figure(figures.learnt(key), f"{caption} The start may lie outside the plot.")


def _drops(report: Report, topics: Mapping[str, str], inputs: dict[str, Any]) -> None:
    report.heading("What was dropped, and why")
    report.table(
        ["input", "topic", "received", "used", "dropped"],
        [
            [name, topics.get(name, "–"), *(f"{n:,}" for n in (c["received"], c["used"], sum(c["dropped"].values())))]
            for name, c in inputs.items()
        ],
    )
    rows = [
        [name, reason, f"{count:,}", REASONS.get(reason, "")]
        for name, counts in inputs.items()
        for reason, count in counts["dropped"].items()
    ]
    report.paragraph("By reason:" if rows else "Nothing was dropped.")
    if rows:
        report.table(["input", "reason", "messages", "meaning"], rows)


def replay_report(
    name: str,
    topics: Mapping[str, str],
    traces: Sequence[Trace],
    summary: dict[str, Any],
    outages: Sequence[Outage],
    smoothed: RowTrace | None = None,
) -> Report:
    """`topics` has each input's. The first trace is the one that `summary` and its verdict are of."""
    main = traces[0]
    hidden = [(main.seconds(start), main.seconds(end)) for outage in outages for start, end in outage.placed.ends_ns]
    report = Report(f"Replay of {name}", summary.get("headline", ()), summary["verdict"]["text"])
    figures = Figures(traces, hidden)
    if warnings := summary.get("warnings"):
        report.heading("Warnings about the recording")
        for warning in warnings:
            report.paragraph(warning)
    _outages(report, traces, summary)
    _checks(report, main)
    _status(report, figures, main, summary, outages)
    dashed = " The other backend's is dashed." if len(traces) > 1 else ""
    for quantity, caption in (
        ("attitude", "Roll, pitch and yaw. Near a pitch of ±90° the other two, and their bands, mean little."),
        ("rate", "Angular velocity, in body axes."),
        ("momentum", "Angular momentum, in body axes."),
    ):
        report.heading(quantity.capitalize())
        report.figure(figures.quantity(quantity), f"{caption} Below, the band's half width.{dashed}")
    _truth(report, figures, traces, summary)
    if smoothed:
        _smoothed(report, Figures(traces, hidden, smoothed), smoothed)
    _commands(report, figures, main, topics)
    _sensors(report, figures, main, topics)
    _learnt(report, figures, main, summary.get("learnt", {}))
    _drops(report, topics, summary["inputs"])
    report.heading("The parameters given")
    report.table(["", "value"], [item for item in main.config.given.items() if not item[0].startswith("simulation.")])
    return report
