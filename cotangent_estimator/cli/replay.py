"""`cotangent replay`."""

import json
import logging
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from ..filter.timeline import Keep
from ..io.bag_writer import write_bag
from ..io.fields import wires_of
from ..io.recording import Recording, open_recording
from ..io.staging import refuse_to_replace, staged
from ..io.topics import require_topic
from ..parameters.config import Config
from ..replay.exports import EstimateBag, append_true_tum, write_tum
from ..replay.hiding import plan_outages
from ..replay.player import Replay, play
from ..replay.review.trace import Trace
from ..replay.review.verdict import judge
from ..replay.rows import CSV_HEADER, Rows, write_csv
from ..replay.scoring import Scored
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
    }


def _writing_replay(arguments: Namespace, config: Config, folder: Path, files: ExitStack) -> Replay:
    csv = files.enter_context((folder / "estimate.csv").open("w", encoding="ascii", newline=""))
    csv.write(CSV_HEADER)
    on_rows: list[Callable[[Rows], None]] = [partial(write_csv, csv)]
    on_scored: Callable[[Scored], None] | None = None
    if arguments.bag:
        on_rows.append(EstimateBag(files.enter_context(write_bag(folder / "estimate_bag")), config).write)
    if arguments.tum:
        tum = files.enter_context((folder / "estimate.tum").open("w", encoding="ascii", newline=""))
        on_rows.append(partial(write_tum, tum))
        on_scored = partial(append_true_tum, folder / "truth.tum")
    return Replay(config, on_rows, on_scored, Keep.NOTHING if arguments.no_report else Keep.EVENTS)


def _write(arguments: Namespace, config: Config, recording: Recording, folder: Path) -> dict[str, Any]:
    """Fills the folder, and gives the summary."""
    origin_ns = recording.start_ns() if arguments.hide or not arguments.no_report else 0
    topics = {wire.name: require_topic(f"{wire.name}.topic", wire.topic, recording.topics) for wire in wires_of(config)}
    outages = plan_outages(arguments.hide, topics, origin_ns)
    other = "ekf" if config.general.backend == "eom" else "eom"
    with ExitStack() as files, progress_bar("replaying") as progress:
        replay = _writing_replay(arguments, config, folder, files)
        beside = Replay(config.changed({"backend": other})) if arguments.both_backends else None
        traces = [Trace(player, origin_ns) for player in (replay, beside) if player and not arguments.no_report]
        truths = arguments.truth, arguments.truth_momentum
        summary = play(recording, replay, *truths, progress, outages=outages, beside=beside)
    if beside:
        summary["other_backend"] = {"backend": other, "inputs": beside.finish()["inputs"], **beside.score.summary()}
    if arguments.tum and summary["restarts"]:
        log.warning("--tum: the estimate restarts, and evo takes the file as one run; cut it where the stamps jump")
    if traces:
        from ..replay.review.page import replay_report  # matplotlib is slow to load

        for trace in traces:
            trace.finish()
        summary["verdict"] = asdict(judge(traces[0]))
        if findings := replay.estimator.findings():  # the verdict may have looked further
            summary["findings"] = [finding.summary() for finding in findings]
        name = printable(arguments.recording.resolve().name)
        replay_report(name, topics, traces, summary, outages).write(folder / "report.html")
    (folder / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
    return summary


def run(arguments: Namespace) -> None:
    config, outputs, output = parameters.load(arguments), _outputs(arguments), arguments.output
    refuse_to_replace([arguments.recording], [output / name for name, wanted in outputs.items() if wanted])
    with (
        open_recording(arguments.recording) as recording,
        staged(output, [name for name, wanted in outputs.items() if wanted], arguments.overwrite) as folder,
    ):
        summary = _write(arguments, config, recording, folder)
        stale = [name for name in outputs if (output / name).exists() and not (folder / name).exists()]
    if stale:
        log.warning("%s: still holds %s from an earlier run", output, ", ".join(stale))
    print(f"wrote {summary['rows']} rows to {output}")
    if "verdict" in summary:
        print(*summary["verdict"]["text"], f"The report is {output / 'report.html'}", sep="\n")
