"""The few lines that the terminal and the report both lead with."""

from ...evaluation.blindness import Blind, headline
from ...evaluation.outage_table import in_degrees
from ...models.sensors.kind import Observes
from ..tune import Tuning
from ..validation.scores import Score, troubled_fraction

_NOTABLE_TROUBLE = 0.1  # of the time
_UNSCORED = "The recording is too short to hold an outage out, so nothing says how long this vehicle can go blind."


def points_of(score: Score) -> list[Blind]:
    return [Blind(own.length, own.number, own.error, own.std, own.held, own.coasted) for own in score.outages]


def blind_lines(tuning: Tuning) -> list[str]:
    return headline(points_of(tuning.scores[1]) if tuning.scores else []) or [_UNSCORED]


def outage_title(tuning: Tuning) -> str:
    summed = "" if tuning.config.observes(tuning.judge) is Observes.ATTITUDE else "the integral of "
    return f"Outages of every sensor on held-out data, against {summed}{tuning.judge}"


def outage_cells(before: Score, after: Score) -> list[list[str]]:
    """The header and the rows."""
    untuned = {own.length: own.error for own in before.outages}
    cells = [["blind for", "outages", "error RMS, °", "predicted σ, °", "if held, °", "if coasting, °", "untuned, °"]]
    for own in after.outages:
        angles = own.error, own.std, own.held, own.coasted, untuned.get(own.length)
        cells.append([f"{own.length:g} s", f"{own.number:,}", *map(in_degrees, angles)])
    return cells


def found_lines(tuning: Tuning) -> list[str]:
    findings = tuning.findings
    keys = dict.fromkeys(line.label.split()[0].rstrip(",") for line in findings.lines)
    lines = [f"Fitted: {', '.join(keys)}" if keys else "No value has changed."]
    if findings.verdicts:
        kept = "; ".join(key for key, verdict in findings.verdicts.items() if verdict.kept)
        lines.append(f"Terms kept, of {len(findings.verdicts)} tried: {kept or 'none'}")
    lines += findings.notes
    if tuning.scores and (troubled := troubled_fraction(tuning.scores[1].track)) > _NOTABLE_TROUBLE:
        lines.append(f"With every sensor heard, the inputs still disagree for {troubled:.0%} of the time")
    return lines
