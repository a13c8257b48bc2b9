"""The report of `tune`."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ...core.algebra import Array
from ...evaluation.outage_figure import Curve, outage_figure
from ...evaluation.report import ORANGE, Report
from ...parameters.config import Config
from ..dynamics.terms import Verdict
from ..findings import Findings, Line
from ..sensors.iron import fields_of
from ..tune import Tuning
from ..validation.scores import Score, troubled_fraction
from .advice import best_motion, split
from .fit_figure import fit_figure
from .iron_figure import iron_figure
from .predictions import predictions_of
from .verdict import blind_lines, found_lines, outage_cells, outage_title, points_of


def _outages(report: Report, tuning: Tuning, before: Score, after: Score) -> None:
    report.heading("Through outages")
    if len(after.outages) > 1:
        untuned = [point._replace(std=math.nan) for point in points_of(before)]
        curves = Curve(points_of(after), "tuned"), Curve(untuned, "untuned", ORANGE)
        report.figure(outage_figure(curves), f"{outage_title(tuning)}. An honest σ lies on the error.")
    header, *rows = outage_cells(before, after)
    report.table([*header, "NIS"], [[*row, f"{own.nis:.3g}"] for row, own in zip(rows, after.outages, strict=True)])
    report.paragraph(
        "These are of a trial fit, on a fifth of the data that it did not see. They include the noise of "
        f"{tuning.judge}, and an honest NIS is 3. “Untuned” is the file of --params, or else that of cotangent init. "
        "The file that was written is fitted on all of the data."
    )


def _fit(report: Report, tuning: Tuning) -> None:
    if found := predictions_of(tuning):
        report.heading("The fit over the data")
        report.figure(
            fit_figure(found),
            f"The rates that {tuning.motion_sensor} shows, in the liveliest stretch of the data that were fitted. "
            "From each dot to the next, the filter predicts with the written file and no sensor.",
        )


def add_iron(report: Report, name: str, before: Array, after: Array) -> None:
    report.heading(f"The iron of {name}")
    report.figure(
        iron_figure(before, after),
        "Its readings in its own axes, in units of the field's strength. Without the iron they lie on a sphere about "
        "zero, whose outline is grey, and their length holds as the body turns.",
    )


def _value(line: Line, config: Config) -> list[str]:
    interval = "" if math.isnan(line.std) else f"± {2 * line.std:.2g}"
    if line.std > 500 * abs(line.after) + 5e-4:
        interval = "too small to measure"
    before, key = "unset" if line.before is None else f"{line.before:.4g}", line.label.split()[0]
    unit = config.keys[key].unit if key in config.keys and " gain " not in line.label else ""
    return [line.label, before, f"{line.after:.4g}", interval, "" if "the " in unit else unit]  # as in "the value's"


def _outcome(verdict: Verdict) -> str:
    if not verdict.kept:
        return "left as given"
    return "kept" if verdict.ratio < 1 else "kept, as it does no clear harm"


def _findings(report: Report, findings: Findings, config: Config) -> None:
    if findings.lines:
        report.heading("Values")
        rows = [_value(line, config) for line in findings.lines]
        report.table(["parameter", "before", "after", "95% interval", "unit"], rows)
    if findings.verdicts:
        report.heading("Terms that were tried")
        report.table(
            ["term", "outcome", "held-out error, as a share of that without it"],
            [[key, _outcome(v), f"{v.ratio:.3f}"] for key, v in findings.verdicts.items()],
        )
    if findings.unrevealed:
        report.heading("Not revealed by this motion, and left alone")
        report.table(["parameter", "what it takes"], map(split, findings.unrevealed))


def _checks(tuning: Tuning) -> Iterator[list[str]]:
    if scores := tuning.scores:
        if scores[1].gaps.gaps:
            gaps = f"{tuning.motion_sensor} after {scores[1].gaps.gaps} gaps of {tuning.horizon:.2g} s"
            share = f"error against {gaps}, as a share of holding its last reading"
            yield [share, *(f"{own.gaps.share:.3g}" for own in scores)]
            yield [f"NIS of {gaps}; 3 is honest", *(f"{own.gaps.nis:.3g}" for own in scores)]
        if scores[1].live:
            errors = (f"{math.degrees(math.exp(own.live[0].log_errors[0])):.3g}°" for own in scores)
            yield [f"RMS error against the next sample of {tuning.judge}, with every sensor heard", *errors]
        yield ["time in which the inputs disagree", *(f"{troubled_fraction(own.track):.0%}" for own in scores)]
    for name, (mean, dof) in tuning.nis.items():
        yield [f"mean NIS of {name} on all of the data; {dof} is honest", "–", f"{mean:.2f}"]


def tuning_report(name: str, tuning: Tuning, inputs: Sequence[str]) -> Report:
    """`inputs` are the lines on what was taken for each."""
    motion = best_motion(tuning.findings.unrevealed, bool(tuning.headline))
    report = Report(f"Tuning on {name}", [tuning.headline] * bool(tuning.headline), [*blind_lines(tuning), motion])
    if tuning.scores and tuning.scores[1].outages:
        _outages(report, tuning, *tuning.scores)
    _fit(report, tuning)
    for sensor, fields in fields_of(tuning.runs, tuning.config).items():
        add_iron(report, sensor, *fields)
    report.heading("What was found")
    report.items([*inputs, *found_lines(tuning)])
    _findings(report, tuning.findings, tuning.config)
    report.heading("Other checks")
    report.table(["", "untuned", "tuned"], _checks(tuning))
    return report


def drafted_report(name: str, verdict: Sequence[str], inputs: Sequence[str], values: Iterable[Sequence[Any]]) -> Report:
    """Of a file with nothing fitted. `values` has each key, its value and where that is from."""
    report = Report(f"Tuning on {name}", verdict)
    report.heading("What was found")
    report.items(inputs)
    report.heading("Values")
    report.table(["parameter", "value", "comment"], values)
    return report
