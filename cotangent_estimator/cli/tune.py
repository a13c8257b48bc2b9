"""`cotangent tune`."""

import logging
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import UserError
from ..drafting.draft import draft_of
from ..drafting.values import Draft
from ..evaluation.outage_table import aligned
from ..io.fields import wires_of
from ..io.recorded_mounts import recorded_mounts
from ..io.recorded_stamps import recorded_stamps
from ..io.recording import open_recording
from ..io.recording.table import most_lines
from ..io.staging import check_parameter_output, staged_parameters
from ..io.topics import recorded_topics
from ..parameters import parameter_file
from ..parameters.config import Config, parse
from ..parameters.parameter_writer import parameter_text
from ..tuning.report.advice import best_motion
from ..tuning.report.verdict import blind_lines, found_lines, outage_cells, outage_title
from ..tuning.samples import check_count
from ..tuning.tune import Tuning, tune
from . import init
from .console import printable, progress_bar
from .parameters import mount_lines
from .report_file import warn_of_stale_report, write_report

if TYPE_CHECKING:
    from ..evaluation.report import Report

log = logging.getLogger(__name__)

_IMU_ALONE = (
    "This is an IMU alone, with no commands to fit a model to. The file is that of `cotangent init`.",
    "Blind, it can only coast at its last rate. `cotangent replay --hide` shows how far off that is.",
)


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


def _from_file(arguments: Namespace, path: Path) -> tuple[Tuning, list[str]]:
    """With the lines on what was taken for each input."""
    guess, source = (
        parameter_file.load(arguments.params, overrides=arguments.set),
        parameter_file.read(arguments.params),
    )
    with progress_bar("reading"), open_recording(arguments.recordings[0]) as recording:
        topics = set(recorded_topics(wires_of(guess), recording.topics).values())
        check_count(arguments.recordings[0], sum(recording.topics[topic].count for topic in topics))
        mounts = recorded_mounts(guess, recording) | recorded_stamps(guess, recording)
    with progress_bar("tuning") as progress:
        tuning = tune(arguments.recordings, _warn(guess.changed(mounts) if mounts else guess), progress)
    _save(tuning, source, path)
    return tuning, [*(f"{wire.name}: {wire.topic}" for wire in wires_of(tuning.config)), *mount_lines(mounts)]


def _unaided(arguments: Namespace, path: Path) -> tuple[Tuning | Draft, list[str]]:
    """The same, or the draft if there is no model to fit."""
    with progress_bar("reading"):
        draft = draft_of(arguments.recordings[0], dict(map(parameter_file.parse_override, arguments.set)), to_tune=True)
    try:
        if not draft.to_tune:
            init.write(draft, path)
            return draft, draft.notes
        check_count(arguments.recordings[0], draft.messages)
        with progress_bar("tuning") as progress:
            tuning = tune_drafted(arguments.recordings, draft, progress)
    except UserError:  # a wrong choice of topics may be what stopped it
        print(*map(printable, draft.notes), "", sep="\n")
        raise
    _save(tuning, None, path)
    return tuning, draft.notes


def _text(result: Tuning | Draft, inputs: Sequence[str]) -> Iterator[str]:
    if isinstance(result, Draft):
        yield from (*_IMU_ALONE, "", *inputs)
        return
    if result.headline:
        yield from (result.headline, "")
    yield from blind_lines(result)
    if result.scores and result.scores[1].outages:
        yield from ("", f"{outage_title(result)}:", *aligned(outage_cells(*result.scores)))
    yield from ("", *inputs, *found_lines(result))
    yield from ("", best_motion(result.findings.unrevealed, bool(result.headline)))


def _report(recordings: Sequence[Path], result: Tuning | Draft, inputs: Sequence[str]) -> "Report":
    from ..tuning.report.page import add_iron, drafted_report, tuning_report  # matplotlib is slow to load

    name = printable(recordings[0].resolve().name)
    if isinstance(result, Draft):
        values = [(key, value, result.comments.get(key, "")) for key, value in result.values.items()]
        report = drafted_report(name, _IMU_ALONE, inputs, values)
        if result.fields:
            add_iron(report, "compass", *result.fields)
        return report
    return tuning_report(name + f" and {len(recordings) - 1} more" * (len(recordings) > 1), result, inputs)


def run(arguments: Namespace) -> None:
    recordings, output = arguments.recordings, arguments.output
    check_parameter_output(recordings, output)
    for recording in recordings:  # before a table is read, which takes long
        check_count(recording, most_lines(recording))
    edits = bool(arguments.params) and arguments.params.resolve() == output.resolve()
    with staged_parameters(output, arguments.overwrite, edits=edits) as path:
        result, inputs = _from_file(arguments, path) if arguments.params else _unaided(arguments, path)
    print(*map(printable, _text(result, inputs)), "", f"wrote {output}", sep="\n", flush=True)
    if arguments.no_report:
        warn_of_stale_report(output)
    else:
        kept = [*recordings, output, *filter(None, [arguments.params])]
        write_report(output, partial(_report, recordings, result, inputs), kept, arguments.overwrite)
