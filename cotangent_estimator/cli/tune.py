"""`cotangent tune`."""

import logging
import math
from argparse import Namespace
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..info.draft import draft_of
from ..io.recorded_mounts import recorded_mounts
from ..io.recording import open_recording
from ..io.staging import check_parameter_output, staged_parameters
from ..parameters import parameter_file
from ..parameters.config import Config, parse
from ..parameters.parameter_writer import parameter_text
from ..tuning.findings import Line
from ..tuning.tune import Tuning, tune, tune_either_way
from . import init
from .console import printable, progress_bar
from .parameters import print_mounts

log = logging.getLogger(__name__)


def _row(line: Line, width: int) -> str:
    interval = "" if math.isnan(line.std) else f"± {2 * line.std:.2g}"
    if line.std > 500 * abs(line.after) + 5e-4:
        interval = "too small to measure"
    before = "unset" if line.before is None else f"{line.before:.4g}"
    return f"{line.label:{width}}  {before:>10}  {line.after:10.4g}  {interval}".rstrip()


def _outages(tuning: Tuning) -> Iterator[str]:
    unit = "°" if tuning.config.sensors[tuning.judge].kind == "attitude" else "°/s"
    if tuning.outages:
        yield f"In outages of every sensor there, the RMS error against {tuning.judge}, its noise included, in {unit}:"
        yield f"  {'length':>8}  {'outages':>7}  {'holding':>8}  {'before':>8}  {'after':>8}  NIS after (3 is honest)"
    for old, new in tuning.outages:
        errors = "  ".join(f"{math.degrees(error):8.3g}" for error in (new.held, old.error, new.error))
        yield f"  {new.length:6g} s  {new.number:7}  {errors}  {new.nis:.3g}"


def _text(tuning: Tuning) -> Iterator[str]:
    findings = tuning.findings
    width = max((len(line.label) for line in findings.lines), default=0)
    yield f"{'':{width}}  {'before':>10}  {'after':>10}  95% interval" if width else "No value has changed."
    yield from (_row(line, width) for line in findings.lines)
    if findings.verdicts:
        yield "\nTerms that were tried, with the held-out error as a share of that without each:"
    for key, verdict in findings.verdicts.items():
        yield f"  {key}: {'kept' if verdict.kept else 'left as given'}, {verdict.ratio:.3f}"
    if findings.unrevealed:
        yield "\nNot revealed by this motion, and left alone:"
    yield from (f"  {line}" for line in findings.unrevealed)
    yield from (f"\n{note}" for note in findings.notes)
    if tuning.scores:
        old, new = tuning.scores
        yield f"\nOn held-out data, a fifth that a trial fit did not see, in {new.gaps} gaps of {tuning.horizon:.2g} s:"
        yield f"  error, as a share of holding the last reading: {old.share:.3g} -> {new.share:.3g}"
        yield f"  NIS of {tuning.motion_sensor} at a gap's end (3 is honest): {old.nis:.3g} -> {new.nis:.3g}"
        yield from _outages(tuning)
    else:
        yield "\nThe recording is too short to hold any of it out, so the fit has no score."
    means = ", ".join(f"{name} {mean:.2f} ({dof} is honest)" for name, (mean, dof) in tuning.nis.items())
    yield f"The file is fitted on all of the data. Mean NIS with it: {means}"


def _warn(guess: Config) -> Config:
    for warning in guess.warnings:
        if not warning.startswith("body.torque_noise:"):  # that it is a guess is why we are here
            log.warning("%s", warning)
    return guess


def _from_file(arguments: Namespace) -> Config:
    guess = parameter_file.load(arguments.params, overrides=arguments.set)
    with open_recording(arguments.recordings[0]) as recording:
        mounts = recorded_mounts(guess, recording)
    print_mounts(mounts)
    return _warn(guess.changed(mounts) if mounts else guess)


def _write(arguments: Namespace, path: Path) -> Iterable[str]:
    """Gives what there is to say."""
    if arguments.params:
        guess, source, fit = _from_file(arguments), parameter_file.read(arguments.params), tune
    else:
        draft = draft_of(arguments.recordings[0], dict(map(parameter_file.parse_override, arguments.set)), to_tune=True)
        print(*map(printable, draft.notes), "", sep="\n")
        if not draft.to_tune:
            init.write(draft, path)
            return ["This is an IMU alone, with no commands to fit a model to. The file is that of `cotangent init`."]
        guess, source, fit = _warn(parse(draft.values)), None, tune_either_way if draft.may_be_calibrated else tune
    with progress_bar("tuning") as progress:
        tuning = fit(arguments.recordings, guess, progress)
    path.write_text(parameter_text(tuning.config, source, "Written by `cotangent tune`."), encoding="utf-8")
    return _text(tuning)


def run(arguments: Namespace) -> None:
    check_parameter_output(arguments.recordings, arguments.output)
    edits = bool(arguments.params) and arguments.params.resolve() == arguments.output.resolve()
    with staged_parameters(arguments.output, arguments.overwrite, edits=edits) as path:
        lines = _write(arguments, path)
    print(*lines, f"wrote {arguments.output}", sep="\n")
