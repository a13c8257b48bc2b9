"""`cotangent replay`."""

import json
import logging
import math
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from ..evaluation.outage_table import lines_of, title_of
from ..filter.timeline.timeline import Keep
from ..io.bag_writer import write_bag
from ..io.fields import wires_of
from ..io.recorded_mounts import recorded_mounts
from ..io.recording import Recording, open_recording
from ..io.staging import refuse_to_replace, staged
from ..io.topics import topics_of
from ..parameters.config import Config
from ..replay.exports import EstimateBag, append_true_tum, write_tum
from ..replay.headline import replay_headline
from ..replay.hiding import plan_outages
from ..replay.player import Replay, play
from ..replay.review.trace import SMOOTHED, RowTrace, Trace
from ..replay.review.verdict import judge
from ..replay.rows import CSV_HEADER, Rows, write_csv
from ..replay.smoothing import Smoothing
from . import parameters
from .console import printable, progress_bar

log = logging.getLogger(__name__)


def _outputs(arguments: Namespace) -> dict[str, bool]:
    """All that a replay can write, and whether it is asked for."""
    return {
        "estimate.csv": True,
        "summary.json": True,
        "report.html": not arguments.no_report,
        "estimate_bag": arguments.bag,
        "estimate.tum": arguments.tum,
        "truth.tum": arguments.tum,
        "smoothed.csv": arguments.smooth,
        "smoothed_bag": arguments.smooth and arguments.bag,
        "smoothed.tum": arguments.smooth and arguments.tum,
    }


def _writers(arguments: Namespace, config: Config, path: Path, files: ExitStack) -> list[Callable[[Rows], None]]:
    """Of each form that is asked for. `path` has no suffix."""
    csv = files.enter_context(path.with_suffix(".csv").open("w", encoding="ascii", newline=""))
    csv.write(CSV_HEADER)
    writers: list[Callable[[Rows], None]] = [partial(write_csv, csv)]
    if arguments.bag:
        writers.append(EstimateBag(files.enter_context(write_bag(path.with_name(f"{path.name}_bag"))), config).write)
    if arguments.tum:
        tum = files.enter_context(path.with_suffix(".tum").open("w", encoding="ascii", newline=""))
        writers.append(partial(write_tum, tum))
    return writers


def _write(arguments: Namespace, config: Config, recording: Recording, folder: Path) -> dict[str, Any]:
    """Fills the folder, and gives the summary."""
    origin_ns = recording.start_ns() if arguments.hide or not arguments.no_report else 0
    topics = topics_of(wires_of(config), recording.topics)
    outages = plan_outages(arguments.hide, topics, origin_ns, config.sensors)
    other = "ekf" if config.general.backend == "eom" else "eom"
    with ExitStack() as files, progress_bar("replaying") as progress:
        on_scored = partial(append_true_tum, folder / "truth.tum") if arguments.tum else None
        keep = Keep.EVENTS if arguments.smooth or not arguments.no_report else Keep.NOTHING
        replay = Replay(config, _writers(arguments, config, folder / "estimate", files), on_scored, keep)
        smoothing = smoothed = None
        if arguments.smooth:
            writers = _writers(arguments, config, folder / SMOOTHED, files)
            smoothing = files.enter_context(Smoothing(replay, writers, folder))
            smoothed = None if arguments.no_report else RowTrace(SMOOTHED, smoothing.score, origin_ns)
        beside = Replay(config.changed({"backend": other})) if arguments.both_backends else None
        traces = [Trace(player, origin_ns) for player in (replay, beside) if player and not arguments.no_report]
        truths = arguments.truth, arguments.truth_momentum
        summary = play(recording, replay, *truths, progress, outages=outages, beside=beside)
    if smoothing:
        summary[SMOOTHED] = smoothing.score.summary()
    if beside:
        own = {key: value for key, value in beside.finish().items() if key in ("inputs", "outages")}
        summary["other_backend"] = {"backend": other, **own, **beside.score.summary()}
    if headline := replay_headline(summary, outages):
        summary["headline"] = headline
    if arguments.tum and summary["restarts"]:
        log.warning("--tum: the estimate restarts, and evo takes the file as one run; cut it where the stamps jump")
    if traces:
        for trace in traces:
            trace.finish()
        summary["verdict"] = asdict(judge(traces[0]))
    if findings := replay.estimator.findings():  # after the verdict, which may look further
        summary["findings"] = [finding.summary() for finding in findings]
    if traces:
        from ..replay.review.page import replay_report  # matplotlib is slow to load

        name = printable(arguments.recording.resolve().name)
        replay_report(name, topics, traces, summary, outages, smoothed).write(folder / "report.html")
    (folder / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
    return summary


def _scores(summary: dict[str, Any]) -> str:
    """The smoother's beside the filter's."""
    own, parts = summary[SMOOTHED], []
    for key, form, scale in (
        ("attitude_rmse", "attitude RMSE {:.3g}° (the filter's {:.3g}°)", math.degrees(1)),
        ("momentum_rmse", "momentum RMSE {:.3g} N m s ({:.3g})", 1),
        ("nees", f"NEES {{:.3g}} for {own.get('nees_dof')} ({{:.3g}})", 1),
    ):
        if key in own:
            parts.append(form.format(scale * own[key], scale * summary.get(key, math.nan)))
    return ", ".join(parts) or "there is no truth to score it against"


def _outage_lines(tables: list[dict[str, Any]]) -> list[str]:
    """The table of the most sensors in full, and a line for the others."""
    lines = lines_of(tables[0])
    if len(tables) > 1:
        lines.append(f"summary.json also has {'; '.join(map(title_of, tables[1:]))}.")
    return list(map(printable, lines))


def run(arguments: Namespace) -> None:
    config, outputs, output = parameters.load(arguments), _outputs(arguments), arguments.output
    refuse_to_replace([arguments.recording], [output / name for name, wanted in outputs.items() if wanted])
    with (
        open_recording(arguments.recording) as recording,
        staged(output, [name for name, wanted in outputs.items() if wanted], arguments.overwrite) as folder,
    ):
        mounts = recorded_mounts(config, recording)
        summary = _write(arguments, config.changed(mounts) if mounts else config, recording, folder)
        stale = [name for name in outputs if (output / name).exists() and not (folder / name).exists()]
    if stale:
        log.warning("%s: still holds %s from an earlier run", output, ", ".join(stale))
    if "headline" in summary:
        print(*map(printable, summary["headline"]), "", sep="\n")
    parameters.print_mounts(mounts)
    print(f"wrote {summary['rows']} rows to {output}")
    if arguments.smooth:
        print(f"smoothed.csv: {_scores(summary)}")
    if "outages" in summary:
        print(*_outage_lines(summary["outages"]), sep="\n")
    if "verdict" in summary:
        print(*summary["verdict"]["text"], f"The report is {output / 'report.html'}", sep="\n")
