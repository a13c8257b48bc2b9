"""`cotangent tune`."""

import logging
import math
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ..core.errors import UserError
from ..drafting.draft import Draft, draft_of
from ..io.recorded_mounts import recorded_mounts
from ..io.recording import open_recording
from ..io.staging import check_parameter_output, staged_parameters
from ..parameters import parameter_file
from ..parameters.config import Config, parse
from ..parameters.parameter_writer import parameter_text
from ..tuning.findings import Line
from ..tuning.tune import Tuning, tune
from ..tuning.validation.scores import Score, troubled_fraction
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


def _scores(tuning: Tuning, before: Score, after: Score) -> Iterator[str]:
    gaps = f"{after.gaps.gaps} gaps of {tuning.horizon:.2g} s"
    yield f"\nOn held-out data, a fifth that a trial fit did not see, in {gaps}:"
    yield f"  error, as a share of holding the last reading: {before.gaps.share:.3g} -> {after.gaps.share:.3g}"
    yield f"  NIS of {tuning.motion_sensor} at a gap's end (3 is honest): {before.gaps.nis:.3g} -> {after.gaps.nis:.3g}"
    outages = [(old, new) for old in before.outages for new in after.outages if old.length == new.length]
    if outages:
        yield f"In outages of every sensor there, the RMS error against {tuning.judge}, its noise included, in °:"
        yield f"  {'length':>8}  {'outages':>7}  {'holding':>8}  {'before':>8}  {'after':>8}  NIS after (3 is honest)"
    for old, new in outages:
        errors = "  ".join(f"{math.degrees(error):8.3g}" for error in (new.held, old.error, new.error))
        yield f"  {new.length:6g} s  {new.number:7}  {errors}  {new.nis:.3g}"
    yield "With every sensor heard:"
    if after.live:
        errors = " -> ".join(f"{math.degrees(math.exp(own.live[0].log_errors[0])):.3g}°" for own in (before, after))
        yield f"  RMS error against the next sample of {tuning.judge}: {errors}"
    troubled = " -> ".join(f"{troubled_fraction(own.track):.0%}" for own in (before, after))
    yield f"  time in which the inputs disagree: {troubled}"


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
        yield from _scores(tuning, *tuning.scores)
    else:
        yield "\nThe recording is too short to hold any of it out, so the fit has no score."
    means = ", ".join(f"{name} {mean:.2f} ({dof} is honest)" for name, (mean, dof) in tuning.nis.items())
    yield f"The file is fitted on all of the data. Mean NIS with it: {means}"


def _warn(guess: Config) -> Config:
    for warning in guess.warnings:
        if not warning.startswith("body.torque_noise:"):  # that it is a guess is why we are here
            log.warning("%s", warning)
    return guess


def tune_drafted(paths: Sequence[Path], draft: Draft, progress: Callable[[float], None] = lambda share: None) -> Tuning:
    """From a draft that is `to_tune`, and against the file that `init` would write."""
    drafted = None
    with suppress(UserError):  # `init` asks for a mount that a tracker shows to `tune`
        drafted = parse(draft_of(paths[0], draft.given).values)
    return tune(paths, _warn(parse(draft.values)), progress, drafted, draft.may_be_calibrated)


def _save(tuning: Tuning, source: parameter_file.ParameterFile | None, path: Path) -> None:
    path.write_text(parameter_text(tuning.config, source, "Written by `cotangent tune`."), encoding="utf-8")
    if tuning.headline:
        print(printable(tuning.headline), end="\n\n")


def _from_file(arguments: Namespace, path: Path) -> Iterator[str]:
    guess, source = (
        parameter_file.load(arguments.params, overrides=arguments.set),
        parameter_file.read(arguments.params),
    )
    with open_recording(arguments.recordings[0]) as recording:
        mounts = recorded_mounts(guess, recording)
    with progress_bar("tuning") as progress:
        tuning = tune(arguments.recordings, _warn(guess.changed(mounts) if mounts else guess), progress)
    _save(tuning, source, path)
    print_mounts(mounts)
    return _text(tuning)


def _unaided(arguments: Namespace, path: Path) -> Iterable[str]:
    draft = draft_of(arguments.recordings[0], dict(map(parameter_file.parse_override, arguments.set)), to_tune=True)
    try:
        if not draft.to_tune:
            init.write(draft, path)
            print("This is an IMU alone, with no commands to fit a model to. The file is that of `cotangent init`.\n")
            return []
        with progress_bar("tuning") as progress:
            tuning = tune_drafted(arguments.recordings, draft, progress)
        _save(tuning, None, path)
        return _text(tuning)
    finally:  # a wrong choice of topics may be what stopped it
        print(*map(printable, draft.notes), "", sep="\n")


def run(arguments: Namespace) -> None:
    check_parameter_output(arguments.recordings, arguments.output)
    edits = bool(arguments.params) and arguments.params.resolve() == arguments.output.resolve()
    with staged_parameters(arguments.output, arguments.overwrite, edits=edits) as path:
        lines = (_from_file if arguments.params else _unaided)(arguments, path)
    print(*lines, f"wrote {arguments.output}", sep="\n")
